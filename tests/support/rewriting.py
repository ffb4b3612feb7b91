"""Runs the reference interpreter on a graph that the passes have rewritten, and counts the rules that did so.

That needs no code, so it is a hundred times quicker than compiling, and it blames the rewrites alone.
"""

import functools
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest import mock

from gbdsl.compiler import passes
from gbdsl.compiler.analysis.sizes import Sizes
from gbdsl.compiler.ir import graph as g
from gbdsl.compiler.ir.errors import FalseAssumption
from gbdsl.compiler.passes import rounds
from gbdsl.compiler.passes.sums import builder, expansion, search
from gbdsl.runtime.containers.arguments import to_python
from gbdsl.runtime.host.settings import CURRENT
from gbdsl.runtime.lazy.execution import Recipe
from gbdsl.runtime.reference import interpreter

# Each gives something else than its first argument where it applies.
LAWS = {
    expansion: ["_flattened", "_halves", "_unified"],
    builder.Builder: ["_thin", "_line", "_block"],
}
LOOP_RULES = ["keep_candidates", "stop_at_fixed_point", "compare_changes_only", "read_changes_only"]


@contextmanager
def eagerly():
    """Plans that are made meanwhile take every rewrite that is legal, whatever it costs."""
    with (
        mock.patch.object(search.Search, "_is_worthwhile", lambda self, trial: True),
        mock.patch.object(Sizes, "has_graph", lambda self, degree, entries: True),
    ):
        yield


def _name(rule):
    return getattr(rule, "func", rule).__name__


def _snapshot(block):
    return list(g.walk(block))


class Rewritten:
    """A program's plans for some types."""

    def __init__(self, program, inputs, eager):
        self._program, self._eager, self._graphs = program, eager, {}
        self._sizes = [data.sizes for data in program._bind((), inputs)[1]]
        self.fired = Counter()

    def __call__(self, **inputs):
        function, data = self._program._bind((), inputs)
        recipe = Recipe.of_one(function.checked, tuple((x.iso, x.layout) for x in data), True, CURRENT.get().layout)
        try:
            results = interpreter.run(self._graph(recipe, True), data)
        except FalseAssumption:
            self.fired["false assumption"] += 1
            results = interpreter.run(self._graph(recipe, False), data)
        return to_python(results[0]) if len(results) == 1 else tuple(map(to_python, results))

    def _graph(self, recipe, may_assume):
        if (recipe, may_assume) not in self._graphs:
            graph, tried = recipe.composed().graph, Counter()
            with ExitStack() as patches:
                self._watch(patches, tried)
                for rule in passes.pipeline(recipe.request(graph, self._sizes, may_assume)):
                    before = _snapshot(graph.body)
                    rule(graph)
                    self.fired[_name(rule)] += before != _snapshot(graph.body)
            remarks = [origin.remark or "" for node in g.walk(graph.body) for origin in node.origins]
            if any(text.startswith("rewritten") and "Δ" not in text for text in remarks):
                self.fired.update(["regrouped", *tried])
            self.fired["semi-naive"] += any("where Δ is" in text for text in remarks)
            self._graphs[recipe, may_assume] = graph
        return self._graphs[recipe, may_assume]

    def _watch(self, patches, tried):
        def counted(function):
            @functools.wraps(function)
            def law(*args, **kwargs):
                result = function(*args, **kwargs)
                tried.update([function.__name__] if result is not None and result is not args[0] else [])
                return result

            return law

        def compared(function):
            def rule(changes, *args):
                before = _snapshot(changes.body)
                function(changes, *args)
                self.fired[function.__name__] += before != _snapshot(changes.body)

            return rule

        for owner, names in LAWS.items():
            for name in names:
                patches.enter_context(mock.patch.object(owner, name, counted(getattr(owner, name))))
        for name in LOOP_RULES:
            patches.enter_context(mock.patch.object(rounds, name, compared(getattr(rounds, name))))
        if self._eager:
            patches.enter_context(eagerly())

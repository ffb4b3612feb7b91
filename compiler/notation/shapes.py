"""Shape inference: the dimensions of containers that start empty, from the checks that mention them.

A dimension that differs between the paths to a label is a parameter of that label, so a check may mention an unknown
only through the parameters that it flows into.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import renaming
from ..ir.dtypes import MAX_DIMENSION
from ..ir.expr import Call, Expr, Ref, Value
from .emitter import Emitter, Restart, Unknown


class _Use(NamedTuple):
    block: g.Block
    node: g.Node
    scope: set[Value]


def infer(body: g.Block, inputs: list[Value], emitter: Emitter) -> dict[Value, g.Operand]:
    """Replaces each unknown in `body` by a dimension that its uses call for, and returns them."""
    if not emitter.unknowns:
        return {}
    unknowns, local_shapes, relations = emitter.unknowns, emitter.hindsight.local_shapes, _Relations(body, emitter)
    first_uses: dict[Value, list[_Use]] = {}
    _find_first_uses(body, set(inputs), unknowns, first_uses)
    solved: dict[Value, g.Operand] = {}
    for value, uses in first_uses.items():
        unknown = unknowns[value]
        is_local = unknown.span in local_shapes or unknown.starts is not None
        scope = set.intersection(*(use.scope for use in uses)) - unknowns.keys()
        sure, guesses = (_visible(group, solved, scope) for group in relations.candidates(value))
        if not sure and not is_local:  # more is in scope in its own block
            local_shapes.add(unknown.span)
            raise Restart
        found = _first_with_a_shape(list(dict.fromkeys([*sure, *guesses])), emitter.unset)
        if found is None and unknown.starts is None:
            raise _not_inferred(unknown).error()
        solved[value] = found or ex.ZERO
        if found or not unknown.only_read:
            for use in uses:  # the dimension's own check may come later in the program
                check = _within_limit(found, unknown) if found else g.Check(ex.FALSE, _not_inferred(unknown))
                use.block.insert(use.block.index(use.node), check)
    renaming.rename(body, solved)
    return solved


def _visible(candidates: list[Expr], solved: dict[Value, g.Operand], scope: set[Value]) -> list[Expr]:
    renamed = (renaming.renamed_operand(x, solved) for x in candidates)
    return [x for x in renamed if scope.issuperset(x.values)]


def _first_with_a_shape(candidates: list[Expr], unset: dict[Expr, Expr]) -> Expr | None:
    """A name that may not be set lends its shape only if it is."""
    if not candidates or candidates[0] not in unset:
        return next(iter(candidates), None)
    first = candidates[0]
    otherwise = _first_with_a_shape(candidates[1:], unset)
    return ex.choose(unset[first], first, otherwise) if otherwise else first


class _Relations:
    """Which dimensions must be equal, and which flow into each parameter of a label."""

    def __init__(self, body: g.Block, emitter: Emitter) -> None:
        self.unknowns, self.sizes = emitter.unknowns, emitter.sizes
        self.equals: dict[Expr, list[Expr]] = defaultdict(list)
        self.arguments: dict[Expr, list[Expr]] = defaultdict(list)
        self.params: dict[Expr, list[Expr]] = defaultdict(list)
        self.past_loops: dict[Expr, list[Expr]] = defaultdict(list)  # the parameters that it reaches if no round runs
        skips = {node.otherwise[-1] for node in g.walk(body) if isinstance(node, g.If) and node.guards_loop}
        for node in g.walk(body):
            if isinstance(node, g.Check) and node.about == "shape":
                for test in ex.conjuncts(node.test):
                    if isinstance(test, Call) and test.op.name == "eq":
                        self.equals[test.args[0]].append(test.args[1])
                        self.equals[test.args[1]].append(test.args[0])
            elif isinstance(node, g.Jump):
                self._flow(node.args, node.label, self.past_loops if node in skips else self.params)
            elif isinstance(node, g.Loop):
                self._flow(node.inits, node.head, self.params)

    def _flow(self, args: tuple[g.Operand, ...], label: g.Label, params: dict[Expr, list[Expr]]) -> None:
        for arg, param in zip(args, label.params, strict=False):
            if param in self.sizes and isinstance(arg, Expr) and arg is not ex.ZERO:  # 0 stands for no shape
                params[arg].append(ex.ref(param))
                self.arguments[ex.ref(param)].append(arg)

    def _unknown(self, x: Expr) -> Unknown | None:
        return self.unknowns.get(x.value) if isinstance(x, Ref) else None

    def _is_given(self, x: Expr) -> bool:
        return x not in self.arguments and self.unknowns.keys().isdisjoint(x.values)

    def _carriers(self, unknowns: Iterable[Expr]) -> list[Expr]:
        """The unknowns and parameters that hold the same dimension as these."""

        def onward(x: Expr) -> list[Expr]:
            starts = unknown.starts if (unknown := self._unknown(x)) else None
            return [*self.params[x], *filter(self._unknown, self.equals[x]), *(starts or ())]

        return _reach(unknowns, onward)

    def candidates(self, value: Value) -> tuple[list[Expr], list[Expr]]:
        """What an unknown could be, the best first: those to take at once, and those to take if nothing else helps.

        In order, they are what it must equal, here or where it flows; what flows into that; its fallbacks; and the
        shapes that its name has on other paths. If a check ties it to a given dimension, all else is a guess.
        """
        direct, own = _reach([ex.ref(value)], self.equals.__getitem__), self._carriers([ex.ref(value)])

        def behind(demands: list[Expr]) -> list[Expr]:
            return _reach(demands, lambda x: [*self.equals[x], *(() if x in own else self.arguments.get(x, ()))])

        def linked(x: Expr) -> list[Expr]:
            return [*self.equals[x], *self.params[x], *self.past_loops[x], *self.arguments.get(x, ())]

        carriers = self._carriers(filter(self._unknown, demanded := behind(direct)))
        likely = behind([*direct, *(y for x in carriers for y in self.equals[x])])
        likely += [x for other in map(self._unknown, (*likely, *carriers)) if other for x in other.fallbacks]
        guesses = [*likely, *filter(self._is_given, _reach(carriers, linked))]
        return direct if any(map(self._is_given, demanded)) else likely, guesses


def _reach(starts: Iterable[Expr], neighbours: Callable[[Expr], list[Expr]]) -> list[Expr]:
    """Nearest first."""
    queue = list(dict.fromkeys(starts))
    seen = set(queue)
    for current in queue:
        fresh = [other for other in dict.fromkeys(neighbours(current)) if other not in seen]
        seen.update(fresh)
        queue += fresh
    return queue


def _find_first_uses(
    block: g.Block, scope: set[Value], unknowns: dict[Value, Unknown], found: dict[Value, list[_Use]]
) -> None:
    """Each unknown's first use on every path."""
    for node in block:
        for value in node.uses:
            if value in unknowns and value not in scope:
                found.setdefault(value, []).append(_Use(block, node, set(scope)))
                scope.add(value)
        for inner in node.blocks:
            params = node.head.params if isinstance(node, g.Loop) else []
            _find_first_uses(inner, scope | set(params), unknowns, found)
        scope.update(node.defines)


def _not_inferred(unknown: Unknown) -> g.Diagnostic:
    fix = f"declare it first, as in `{unknown.name} = fp64(n)` or `{unknown.name} = fp64(m, n)`"
    return g.Diagnostic(f"the shape of `{unknown.name}` cannot be inferred here", unknown.span, fix)


def _within_limit(size: Expr, unknown: Unknown) -> g.Check:
    message = f"`{unknown.name}` would have the dimension {{0}}; the limit is {MAX_DIMENSION:,}"
    diagnostic = g.DimensionLimit(message, unknown.span, "declare it with a size from 0 to that limit")
    return g.Check(ex.within(size, ex.ZERO, ex.const(MAX_DIMENSION + 1)), diagnostic, (size,))

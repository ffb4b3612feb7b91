"""Weighs ways to do without a cluster against the text's own way."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...analysis import costs, loops
from ...analysis.sizes import NOTHING, Estimate, Sizes
from ...ir import graph as g
from ...ir.expr import Expr, Value
from .builder import Builder, Unsupported
from .clusters import Clusters
from .editing import Editor, Rewrite
from .expansion import Expansion, MustStore
from .formulas import is_view

_LARGEST_CLUSTER = 64


@dataclass
class _Trial:
    virtual: list[Value]
    rewrites: list[Rewrite]
    before: Estimate
    after: Estimate

    @property
    def gains(self) -> Estimate:
        return (self.before + 1) / (self.after + 1)


class Search:
    def __init__(self, clusters: Clusters, sizes: Sizes, may_assume: bool, trials: int) -> None:
        self._clusters, self._sizes, self._may_assume, self.trials_left = clusters, sizes, may_assume, trials
        self._builder, self._depths = Builder(clusters.graph, sizes), loops.depths(clusters.graph)
        self._reasons: dict[Value, str] = {}

    def improve(self, cluster: list[Value]) -> list[Value]:
        """Gives the values that it did without. If there are none, the plan is told why."""
        trials = self._trials(cluster)
        chosen = max(filter(self._is_worthwhile, trials), key=self._saving, default=None)
        editor = Editor(self._clusters, self._builder)
        if chosen:
            editor.replace(chosen.virtual, chosen.rewrites)
            return chosen.virtual
        for value in trials[0].virtual if trials else ():
            self._reasons.setdefault(value, "for these sizes, no other way is clearly less work")
        for value, reason in self._reasons.items():
            editor.explain(value, reason)
        return []

    def _trials(self, cluster: list[Value]) -> list[_Trial]:
        """Without all of it; then with each value that is used more than once; at last without one seed at a time."""
        clusters = self._clusters
        if len(cluster) > _LARGEST_CLUSTER or not (first := self._feasible(cluster)):
            return []
        trials: list[_Trial | None] = [first]
        for value in first.virtual:
            readers, best = clusters.users[value], max(filter(None, trials), key=self._saving)
            reused = len(readers) > 1 or len(clusters.places[readers[0]].nest) > self._depths[value]
            if reused and value in best.virtual and not is_view(clusters.defined[value], clusters.defined):
                trials.append(self._feasible([other for other in best.virtual if other is not value]))
        seeds = list(filter(clusters.is_seed, first.virtual))
        for seed in seeds if len(seeds) > 1 else ():
            if not any(map(self._is_worthwhile, filter(None, trials))):
                trials.append(self._feasible([value for value in first.virtual if value is seed or value not in seeds]))
        return list(filter(None, trials))

    def _saving(self, trial: _Trial) -> float:
        return float(np.log(trial.gains).mean())

    def _is_worthwhile(self, trial: _Trial) -> bool:
        """A loss that is no more than one reading of the inputs does not count."""
        slack = sum((self._sizes.entries(x) for x in self._clusters.graph.inputs if not x.is_scalar), NOTHING)
        tolerable = trial.after <= costs.WORST_LOSS * trial.before + slack
        return bool(self._saving(trial) >= math.log(costs.LEAST_GAIN) and tolerable.all())

    def _feasible(self, virtual: list[Value]) -> _Trial | None:
        """Keeps one more value stored, until the others can all be written out."""
        while self.trials_left > 0 and (seeds := list(filter(self._clusters.is_seed, virtual))):
            virtual = self._clusters.grown(seeds, virtual)
            self.trials_left -= 1
            try:
                return self._trial(virtual)
            except MustStore as stop:
                virtual.remove(stop.value)
                if stop.reader and stop.reader.monoid:
                    self._reasons[stop.value] = f"no law moves the {stop.reader.monoid.name} that reads it into it"
        return None

    def _trial(self, virtual: list[Value]) -> _Trial:
        clusters, rewrites, after = self._clusters, [], dict[g.Op, Estimate]()
        gone = [clusters.defined[value] for value in virtual if value in clusters.avoidable]
        roots = [reader for reader in clusters.readers(virtual) if reader not in gone]
        for root in roots:
            floor = self._floor(root, virtual)
            work = partial(self._new_work, clusters.places[root], floor)
            expansion = Expansion(self._builder, clusters.defined, virtual, work, self._may_assume)
            try:
                result = expansion.result(root)
            except Unsupported:
                opened = [value for value in virtual if value in expansion.opened] or virtual
                raise MustStore(next(filter(clusters.is_seed, opened), opened[0])) from None
            needed = self._builder.needed(g.values_in((*expansion.assumed, result)))
            for value in (node.out for node in gone):
                if value is result or any(value in node.uses for node in needed):  # as an index, which has no formula
                    raise MustStore(value)
            after |= {node: np.maximum(after.get(node, NOTHING), work(node)) for node in needed}
            parts: list[Value | Expr] = [*(node.out for node in needed), *expansion.assumed]
            depths = {part: max(floor, self._depth(list(g.values_in(part)))) for part in parts}
            rewrites.append(Rewrite(root, result, expansion.assumed, list(expansion.opened), depths))
        before = (self._sizes.work(node) * self._rounds(clusters.places[node].nest) for node in (*gone, *roots))
        return _Trial(virtual, rewrites, sum(before, NOTHING), sum(after.values(), NOTHING))

    def _floor(self, root: g.Op, virtual: list[Value]) -> int:
        """New nodes stay inside so many loops: behind the branches and the checks that the old ones were behind."""
        place, defined = self._clusters.places[root], self._clusters.defined
        dims = tuple(dim for value in (*virtual, root.out) for dim in getattr(defined[value], "dims", ()))
        floor = max(place.branch_depth, self._depth(list(g.values_in(dims))))
        for depth, (_, loop) in enumerate(place.nest, 1):
            for node in g.walk(loop.body):
                if isinstance(node, g.Check) and node.about in ("shape", "range"):
                    floor = max(floor, depth) if node.about == "shape" or self._depth(node.uses) < depth else floor
        return min(floor, len(place.nest))

    def _depth(self, values: list[Value]) -> int:
        """How many loops change any of these values."""
        for node in self._builder.needed(value for value in values if value not in self._depths):
            self._depths[node.out] = max((self._depths[value] for value in node.uses), default=0)
        return max((self._depths[value] for value in values), default=0)

    def _rounds(self, nest: Iterable[tuple[g.Block, g.Loop]]) -> Estimate:
        return math.prod((self._sizes.rounds(loop) for _, loop in nest), start=NOTHING + 1)

    def _new_work(self, place: loops.Place, floor: int, node: g.Op) -> Estimate:
        return self._sizes.work(node) * self._rounds(place.nest[: max(floor, self._depth(node.uses))])

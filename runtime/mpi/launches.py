"""One kernel on every rank: its operands' blocks and ghosts, the batches that bound those, and its results."""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...compiler.ir import expr as ex
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import Array
from ...compiler.ir.expr import Expr, Kind, Value
from ...compiler.ir.plan import Fold, Schedule, Update
from ...compiler.mpi.steps import COUNT, FIRST, Exchange, Fetch, Local
from ..containers.storage import Storage
from ..host.settings import Settings
from ..walking.walker import Walker, folded
from . import blocks
from .distributed import Cuts, Distributed, even_cuts
from .fetching import Halo, RowFetch, cuts_for_product, fetch_entries, halo_of, needed_by
from .ranks import Ranks

SMALLEST_BATCH = 1 << 21  # entries that a rank may always fetch at once
_BATCH_SHARE = 1.25  # and so many times its share of the matrix, so that two ranks need one batch
SMALLEST_REBALANCED = 1 << 16  # entries of a left operand. With fewer, sampling its work takes as long as doing it
_FEW_ROWS_ONE_IN = 8  # a left operand with so many times fewer rows has too few to make batches of

Operands = dict[Value, Any]


class BlockWalker(Walker):
    """What a launch needs of the call that it is part of."""

    def __init__(self, schedule: Schedule, world: Ranks, settings: Settings) -> None:
        super().__init__(schedule, settings)
        self.world = world
        self.cuts: dict[int, Cuts] = {}  # for each length of an axis

    def cuts_for(self, nrows: int) -> Cuts:
        return self.cuts.get(nrows) or self.cuts.setdefault(nrows, even_cuts(nrows, self.world.size))

    def container(self, x: Value) -> Distributed:
        """Code is compiled for whether a matrix stores one value or many."""
        held: Distributed = self.values[x]
        return held if x.iso else held.with_values()

    @abstractmethod
    def run(self, node: g.Node, operands: Operands, spent: Sequence[Storage] = ()) -> list[Any]:
        """On this rank. It finds the scalars that are not among the operands."""

    @abstractmethod
    def measuring(self, exchange: Exchange) -> contextlib.AbstractContextManager[None]: ...


class Launch:
    def __init__(self, walker: BlockWalker, step: Local, node: g.Node) -> None:
        self._walker, self._step, self._node, self._world = walker, step, node, walker.world
        self._by_rows = [fetch for fetch in step.fetches if fetch.x.kind is Kind.MATRIX]
        self._cuts = self._balanced(walker.cuts_for(*walker.numbers(step.rows)))
        self._first, end = self._cuts[self._world.rank : self._world.rank + 2]
        self._count = end - self._first
        self._aligned = {x: walker.container(x).recut(self._cuts) for x in step.blocks}
        self._operands: Operands = {x: held.block for x, held in self._aligned.items()}
        if (source := step.kernel.source) and isinstance(source.node, g.MatVec) and not source.feed:
            blocks.keep_orientation(self._operands[source.node.matrix])

    def _balanced(self, usual: Cuts) -> Cuts:
        """A large product of matrices may have blocks of its own."""
        for fetch in self._by_rows:
            naming = self._walker.values[fetch.needs[0]] if isinstance(fetch.needs, tuple) and fetch.needs else None
            y = self._walker.values[fetch.x]
            if naming and naming.shape == (usual[-1], y.shape[0]) and naming.nvals >= SMALLEST_REBALANCED:
                return cuts_for_product(naming, y)
        return usual

    def run(self) -> None:
        """Binds the sinks' results. A partial one is a list of vectors, whose entries are all terms."""
        walker, step = self._walker, self._step
        for fetch in step.fetches:
            if fetch.x.kind is Kind.VECTOR:
                with walker.measuring(fetch):
                    x, halo = walker.values[fetch.x], self._halo(fetch)
                    self._operands[fetch.ghost] = fetch_entries(x, halo, fetch.with_values)
        self._operands |= {FIRST: np.array([self._first]), COUNT: np.array([self._count])}
        made = list(map(list, zip(*self._batches(), strict=True)))
        walker.hold(step.kernel.defines)
        if step.partial:
            walker.values[step.kernel.sinks[0].out] = made[0]
        else:
            self._bind(made)

    def _halo(self, fetch: Fetch, batch: Operands | None = None) -> Halo | None:
        needs, cuts = fetch.needs, self._walker.values[fetch.x].cuts
        if needs is None:
            return None
        if isinstance(needs, Expr):
            named = [index for index in self._walker.numbers(needs) if 0 <= index < cuts[-1] and self._count]
            return Halo.agreed(self._world, cuts, np.array(named, int))
        if len(needs) == 1 and not batch:
            return halo_of(self._aligned[needs[0]], cuts)
        return Halo.agreed(self._world, cuts, needed_by([(batch or self._operands)[x] for x in needs], cuts[-1]))

    def _prepared(self, fetch: Fetch, halo: Halo | None) -> RowFetch:
        assert halo
        return RowFetch(self._walker.container(fetch.x), halo)

    def _fetched(self, batch: Operands | None, must: bool) -> tuple[Operands | None, float]:
        """The ghosts of matrices, unless they would be too large; and the share of the most room that they need."""
        walker, waiting, excess = self._walker, {}, 0.0
        for fetch in self._by_rows:
            with walker.measuring(fetch):
                waiting[fetch] = rows = self._prepared(fetch, self._halo(fetch, batch))
                most = max(SMALLEST_BATCH, _BATCH_SHARE * walker.values[fetch.x].nvals / self._world.size)
                excess = max(excess, self._world.counts("a batch's size", rows.load).max() / most)
        if excess > 1 and not must:
            return None, excess
        ghosts = {}
        for fetch, rows in waiting.items():
            with walker.measuring(fetch):
                ghosts[fetch.ghost] = rows.ghost()
        return ghosts, excess

    def _batches(self) -> Iterator[list[Any]]:
        """The results of each run of the kernel."""
        walker, kernel = self._walker, self._step.kernel
        ghosts, excess = self._fetched(None, must=False)
        if ghosts is not None:
            olds = (sink.old for sink in kernel.sinks if isinstance(sink, Update))
            spent = [
                held.block for x in olds if (held := walker.values[x]).is_fresh and walker.may_change(self._node, x)
            ]
            yield walker.run(kernel, self._operands | ghosts, [x for x in spent if x in self._operands.values()])
        elif self._goes_by_stages():
            yield from self._stages(None, int(excess) + 1)
        else:
            yield from self._by_own_rows(excess)

    def _goes_by_stages(self) -> bool:
        """Each row is then fetched once. But the whole product is stored, so it must be small, or be stored anyway."""
        kernel, y = self._step.kernel, self._walker.values[self._by_rows[0].x]
        if not self._step.stages or not kernel.source or not isinstance(node := kernel.source.node, g.MatMat):
            return False
        is_stored = any(not isinstance(sink, Fold) and sink.present is ex.has(node.out) for sink in kernel.sinks)
        has_few_rows = self._cuts[-1] * _FEW_ROWS_ONE_IN < y.shape[0]
        return kernel.folds_terms or node.mask is not ex.TRUE or is_stored or has_few_rows

    def _stages(self, batch: Operands | None, count: int) -> Iterator[list[Any]]:
        walker, (fetch,), kernel, stages = self._walker, self._by_rows, self._step.kernel, self._step.stages
        with walker.measuring(fetch):
            halo, operands = self._halo(fetch, batch), self._operands | (batch or {})
        assert halo and stages
        shape = int(operands[COUNT][0]), *walker.numbers(kernel.dims[1])
        operands[stages.total] = blocks.empty(shape, stages.total.dtype)
        for k in range(count):
            with walker.measuring(fetch):
                operands[fetch.ghost] = self._prepared(fetch, halo.stage(k, count)).ghost()
            if kernel.folds_terms:
                yield walker.run(kernel, operands)
            else:
                (operands[stages.total],) = walker.run(stages.adding, operands)
            del operands[fetch.ghost]
        if not kernel.folds_terms:
            yield walker.run(stages.ending, operands)

    def _by_own_rows(self, excess: float) -> Iterator[list[Any]]:
        """All ranks go through the same shares of their rows, in strides that follow the size of the last batch."""
        longest = int(np.diff(self._cuts).max())
        done, stride = 0, max(int(longest / excess / 2), 1)
        while done < longest:
            first, end = (self._count * min(place, longest) // longest for place in (done, done + stride))
            batch: Operands = {x: blocks.rows_between(self._operands[x], first, end) for x in self._step.blocks}
            batch |= {FIRST: np.array([self._first + first]), COUNT: np.array([end - first])}
            ghosts, excess = self._fetched(batch, must=stride == 1 and not self._step.stages)
            if ghosts is not None:
                yield self._walker.run(self._step.kernel, self._operands | batch | ghosts)
            elif stride == 1:
                yield from self._stages(batch, int(excess) + 1)
            done += stride if ghosts is not None or stride == 1 else 0
            stride = max(int(stride * min(2, 0.9 / max(excess, 0.1)) / (2 if ghosts is None else 1)), 1)
            del ghosts

    def _bind(self, made: list[list[Any]]) -> None:
        """In one agreement, the ranks learn each other's sums and counts."""
        sinks, values = self._step.kernel.sinks, self._walker.values
        stored = {k: blocks.stacked(made[k]) for k, sink in enumerate(sinks) if not isinstance(sink, Fold)}
        sums = _sums(sinks, {k: np.concatenate(made[k]) for k in range(len(sinks)) if k not in stored})
        own = [np.array([stored[k].nvals]) if k in stored else sums[k] for k in range(len(sinks))]
        table, columns, start = self._world.agree("a kernel", b"".join(x.tobytes() for x in own)), [], 0
        for x in own:
            columns.append(table[:, start : (start := start + x.itemsize)].copy().view(x.dtype)[:, 0])
        for k, total in _sums(sinks, {k: columns[k] for k in sums}).items():
            values[sinks[k].out] = total
        for k, block in stored.items():
            result = Distributed(self._world, self._cuts, block, columns[k].tolist(), blocks.same_value(block))
            values[sinks[k].out], result.is_fresh = result, True


def _sums(sinks: Sequence[Any], parts: dict[int, Array]) -> dict[int, Array]:
    """Of the parts of each fold. Those under `any` have their counts as the last sinks."""
    lacking = [k for k in parts if sinks[k].monoid.name == "any"]
    for k, counted in zip(lacking, range(len(sinks) - len(lacking), len(sinks)), strict=True):
        parts[k] = parts[k][np.argmax(parts[counted] > 0) :][:1]
    return {k: folded(sinks[k].monoid, own) for k, own in parts.items()}

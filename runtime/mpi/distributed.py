"""A container of which each rank holds a block of rows, and where the blocks are cut."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ...compiler.ir.dtypes import Array, index_type
from ...compiler.ir.errors import Error
from ..containers.storage import EntryList, HostVector, ScalarData, Storage, from_sorted, range_of
from . import blocks
from .ranks import Ranks, differing

T = TypeVar("T")
Cuts: TypeAlias = tuple[int, ...]  # rank k has the rows from cuts[k] up to cuts[k + 1]

_SAMPLES = 1 << 12  # entries of each rank, whose rows tell where to cut. Blocks then differ by about 2%
_ROWS_ONE_IN = 16  # of a block's weight goes by its rows, so that the vectors of a lopsided graph are shared out too


def even_cuts(nrows: int, ranks: int) -> Cuts:
    return tuple(nrows * k // ranks for k in range(ranks + 1))


def sample_places(count: int, ranks: int = 1) -> Array:
    """Among so many entries. They are spread evenly but at random, since entries often come in a pattern."""
    wanted = min(count, _SAMPLES * ranks)
    return ((np.arange(wanted) + np.random.default_rng(0).random(wanted)) * (count / max(wanted, 1))).astype(int)


def balanced_cuts(nrows: int, ranks: int, samples: Sequence[tuple[Array, int | Array]]) -> Cuts:
    """Each sample is the rows of some entries, and the work that it stands for: in all, or were each typical."""
    rows = np.concatenate([own for own, _ in samples]).astype(np.int64)
    if not len(rows):
        return even_cuts(nrows, ranks)
    order = np.argsort(rows)
    weights = np.concatenate([np.full(len(own), work / max(len(own), 1)) for own, work in samples])[order]
    rows, below = rows[order], np.r_[0, np.cumsum(weights)] / weights.sum()

    def share(cut: int) -> float:
        return float(below[np.searchsorted(rows, cut)] * (1 - 1 / _ROWS_ONE_IN) + cut / nrows / _ROWS_ONE_IN)

    def nearest(goal: float) -> int:
        cut = bisect.bisect_left(range(nrows), goal, key=share)
        return cut - 1 if goal - share(cut - 1) < share(cut) - goal else cut

    return 0, *(nearest(k / ranks) for k in range(1, ranks)), nrows


def by_owner(cuts: Cuts, rising: Array) -> list[slice]:
    """Each rank's part of some indices."""
    bounds = np.array(cuts, np.promote_types(rising.dtype, index_type(cuts[-1])))  # or NumPy would widen all of those
    return list(itertools.starmap(slice, itertools.pairwise(np.searchsorted(rising, bounds).tolist())))


def grouped(bounds: Sequence[Any] | Array, keys: Array) -> tuple[Array, Array]:
    """The stable order that sorts keys by the ranks that own them, and how many each has. Bounds lie between ranks."""
    owners = np.searchsorted(bounds, keys, "right").astype(np.min_scalar_type(len(bounds)))
    return np.argsort(owners, kind="stable"), np.bincount(owners, minlength=len(bounds) + 1)


class Distributed(EntryList):
    """Its shape and its counts are known to every rank. Reading its entries is collective."""

    world: Ranks

    def __init__(
        self, world: Ranks, cuts: Cuts, block: Storage, counts: Sequence[int], same: Array | None = None
    ) -> None:
        """An iso matrix has the `same` value in each block."""
        super().__init__((cuts[-1], *block.shape[1:]), block.dtype, sum(counts), blocks.iso_of(same))
        self.world, self.cuts, self.block, self.counts, self.same = world, cuts, block, counts, same
        self.first = cuts[world.rank]
        self.name: int | None = None  # what every rank knows it by, once it has left the call that made it
        self.is_fresh = False  # a kernel has made the block, and no other container shares it
        self._known: dict[Hashable, Any] = {}
        self._epoch = world.epoch

    @classmethod
    def of(cls, world: Ranks, cuts: Cuts, block: Storage, same: Array | None = None) -> Distributed:
        """The ranks tell each other their counts."""
        return cls(world, cuts, block, world.counts("counting entries", block.nvals)[:, 0].tolist(), same)

    @property
    def known(self) -> dict[Hashable, Any]:
        """What the ranks have worked out about it together. All have the same keys."""
        if self._epoch != self.world.epoch:
            self._known, self._epoch = {}, self.world.epoch
        return self._known

    def remembered(self, key: Hashable, work_out: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = work_out()
        answer: T = self.known[key]
        return answer

    def own_coordinates(self) -> tuple[Array, ...]:
        rows, *others = self.block.coordinates()
        rows += self.first
        return rows, *others

    def local(self) -> Storage:
        *where, values = self.own_coordinates()
        return from_sorted(self.shape, where, values)

    def gathered(self, root: int | None = None) -> list[Array]:
        """Its coordinates, on every rank or on just one."""
        takers = [root in (None, rank) for rank in range(self.world.size)]
        return self.world.deliver(
            *([field[: None if takes else 0] for takes in takers] for field in self.own_coordinates())
        )[0]

    def coordinates(self) -> tuple[Array, ...]:
        with self.world.together("gathering a container's entries"):
            if differing(self.world.share("what to gather", self.name)):
                raise Error("the ranks are reading different containers", fix="make the same calls on every rank")
            return tuple(self.gathered())

    @property
    def value_range(self) -> tuple[ScalarData, ...]:
        def agreed() -> tuple[ScalarData, ...]:
            own = [x.number for x in self.block.value_range] if self.block.nvals else []
            ranges = filter(None, self.world.share("the range of values", own))
            return range_of(
                np.array([x for low, high, has_nan in ranges for x in (low, high, np.nan if has_nan else low)])
            )

        return self.remembered("range", agreed)

    @property
    def longest_row(self) -> int:
        def agreed() -> int:
            return int(self.world.counts("the longest row", blocks.runs_of(self.block).lengths.max(initial=0)).max())

        return self.remembered("longest row", agreed)

    def sample(self) -> tuple[Array, Array]:
        """The rows and the columns of some of the entries in a matrix's block."""
        runs, places = blocks.runs_of(self.block), sample_places(self.block.nvals)
        ends = np.cumsum(runs.lengths)
        which = np.searchsorted(ends, places, "right")
        within = places - (ends[which] - runs.lengths[which])
        return runs.rows[which] + self.first, runs.columns[runs.starts[which] + within]

    def balanced_cuts(self) -> Cuts:
        samples = self.world.share("rows", (self.sample()[0], self.block.nvals))
        return balanced_cuts(self.shape[0], self.world.size, samples)

    def with_values(self) -> Distributed:
        """With a value for each entry."""
        if self.same is None:
            return self
        return self.remembered(
            "varied", lambda: Distributed(self.world, self.cuts, blocks.with_values(self.block, None), self.counts)
        )

    def recut(self, cuts: Cuts) -> Distributed:
        """With other blocks. If they have more rows or fewer in all, empty ones are added or the last ones dropped."""
        if cuts == self.cuts:
            return self
        if (last := self.known.get("recut")) is None or last.cuts != cuts:
            self.known["recut"] = last = self._moved(cuts)
        moved: Distributed = last
        return moved

    def _moved(self, cuts: Cuts) -> Distributed:
        world = self.world
        first, end = cuts[world.rank : world.rank + 2]
        if len(self.shape) == 1:
            indices, values = self.own_coordinates()
            parts = by_owner(cuts, indices)
            (indices, values), _ = world.deliver([indices[part] for part in parts], [values[part] for part in parts])
            return Distributed.of(world, cuts, HostVector(end - first, indices - first, values))
        runs = blocks.runs_of(self.block)
        each = [runs.among(part) for part in by_owner(cuts, runs.rows + self.first)]
        (rows, lengths), _ = world.deliver(
            [own.rows.astype(np.int64) + self.first for own in each], [own.lengths for own in each]
        )
        fields, _ = world.deliver(*zip(*(own.packed() for own in each), strict=True))
        block = blocks.matrix_of((end - first, self.shape[1]), rows - first, lengths, fields, self.same)
        return Distributed.of(world, cuts, block, self.same)

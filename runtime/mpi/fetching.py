"""Bringing a rank the entries and the rows that its block reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...compiler.analysis import costs
from ...compiler.ir.dtypes import BOOL, INT32, PADDING, UINT8, Array
from ..containers.storage import Storage
from . import blocks
from .distributed import Cuts, Distributed, balanced_cuts, by_owner
from .ranks import Ranks, room, split

_SORTED_ONE_IN = 32  # with fewer indices than one in so many positions, sorting them beats marking them
_LISTED_ONE_IN = 16  # a vector with a smaller share of entries travels as those, and not as a bit and a value each
_PICKED_ONE_IN = 2  # from this share of a block on, all of it travels: picking values costs more than sending them
_OWN_PICKED_ONE_IN = 16  # the same for a rank's own block, which is only copied
_UNEVEN_WORK = 1.25  # times the mean. A product with more on one rank repays moving its rows

Part = Array | slice  # of a block's positions


def distinct(indices: Sequence[Array], size: int) -> Array:
    """In rising order."""
    if sum(map(len, indices)) * _SORTED_ONE_IN < size:
        rising = np.sort(np.concatenate([np.zeros(0, INT32), *indices]))
        return rising.compress(np.diff(rising, prepend=-1) != 0)
    marks = np.zeros(size + PADDING, BOOL)[:size]
    for part in indices:
        blocks.mark(marks, part)
    return blocks.marked(marks, int(np.count_nonzero(marks)))


@dataclass
class Halo:
    """For each rank: the positions of its block that this one wants, and those that it has asked of this one's."""

    cuts: Cuts
    rank: int
    wanted: list[Array]
    asked: list[Array]

    @classmethod
    def agreed(cls, world: Ranks, cuts: Cuts, needed: Array) -> Halo:
        wanted = [
            (needed[part] - first).astype(INT32) for part, first in zip(by_owner(cuts, needed), cuts, strict=False)
        ]
        (asked,), lengths = world.deliver(wanted)
        return cls(cuts, world.rank, wanted, split(asked, lengths))

    @cached_property
    def parts(self) -> tuple[list[Part], list[Part]]:
        """The same, for a vector."""
        sizes = np.diff(self.cuts).tolist()

        def part(positions: Array, size: int, peer: int) -> Part:
            one_in = _OWN_PICKED_ONE_IN if peer == self.rank else _PICKED_ONE_IN
            return slice(None) if len(positions) * one_in >= size else positions.astype(np.intp)

        peers = range(len(sizes))
        return list(map(part, self.wanted, sizes, peers)), [part(self.asked[k], sizes[self.rank], k) for k in peers]

    def stage(self, k: int, stages: int) -> Halo:
        """Every rank has an equal part in each stage."""
        return Halo(self.cuts, self.rank, *([own[k::stages] for own in side] for side in (self.wanted, self.asked)))


def needed_by(own: Sequence[Storage], size: int) -> Array:
    """The values of vectors, and the columns of matrices. A matrix that is being cut down has some beyond the size."""
    size = max([size, *(x.shape[1] for x in own if len(x.shape) == 2)])
    return distinct([blocks.values_of(x) if len(x.shape) == 1 else blocks.columns_of(x) for x in own], size)


def halo_of(naming: Distributed, cuts: Cuts) -> Halo:
    """It stays with the container that names the indices, so a loop that leaves that alone works it out once."""
    return naming.remembered(
        ("halo", cuts), lambda: Halo.agreed(naming.world, cuts, needed_by([naming.block], cuts[-1]))
    )


def fetch_entries(x: Distributed, halo: Halo | None, with_values: bool) -> Storage:
    """A vector's ghost. With no halo it has every entry."""
    world, size = x.world, x.shape[0]
    wanted, asked = halo.parts if halo else [[slice(None)] * world.size] * 2
    if x.nvals * _LISTED_ONE_IN < size:
        return _listed(x, asked, with_values)
    present, values = blocks.spread(x.block)
    marks = np.zeros(size + PADDING, BOOL)[:size] if x.nvals < size else None
    ghost, sizes = room(size, x.dtype), np.diff(x.cuts)
    counts = [count if isinstance(part, slice) else len(part) for part, count in zip(wanted, sizes, strict=True)]
    transfers = []
    if with_values:
        homes = split(ghost, sizes)
        landing = [
            home if isinstance(p, slice) else np.empty(len(p), x.dtype) for p, home in zip(wanted, homes, strict=True)
        ]
        transfers.append(([values[part] for part in asked], landing))
    if marks is not None:
        whole, bits = np.packbits(present), [np.empty(-(-count // 8), UINT8) for count in counts]
        transfers.append(([whole if isinstance(p, slice) else np.packbits(present[p]) for p in asked], bits))
    world.exchange(transfers)
    for peer, part in enumerate(wanted):
        if with_values and not isinstance(part, slice):
            homes[peer][part] = landing[peer]
        if marks is not None:
            marks[x.cuts[peer] : x.cuts[peer + 1]][part] = np.unpackbits(bits[peer], count=counts[peer]).view(BOOL)
    return blocks.DenseVector(ghost, marks, x.nvals)


def _listed(x: Distributed, asked: Sequence[Part], with_values: bool) -> Storage:
    indices, *values = blocks.entries_of(x.block, with_values)

    def among(part: Part) -> Part:
        if isinstance(part, slice) or not len(part):
            return part
        return np.flatnonzero(part.take(np.searchsorted(part, indices), mode="clip") == indices)

    chosen, own = list(map(among, asked)), indices + x.first
    fields = [[field[part] for part in chosen] for field in (own, *values)]
    (arrived, *stored), _ = x.world.deliver(*fields)
    return blocks.vector_of(x.shape[0], arrived, stored[0] if stored else np.zeros(len(arrived), x.dtype))


class RowFetch:
    """First the ranks learn the rows' lengths, so that they can still decide to fetch fewer."""

    def __init__(self, x: Distributed, halo: Halo) -> None:
        self._x, self._halo, world = x, halo, x.world
        self._served = [blocks.runs_of(x.block, rows) for rows in halo.asked]
        self._lengths = [np.empty(len(rows), INT32) for rows in halo.wanted]
        world.exchange([([runs.lengths.astype(INT32) for runs in self._served], self._lengths)])
        self._counts = [int(lengths.sum()) for lengths in self._lengths]
        served = sum(int(runs.lengths.sum()) for runs in self._served)
        self.load = max(sum(self._counts), served) - self._counts[world.rank]  # the entries to receive, or to send

    @property
    def lengths(self) -> Array:
        """Of the wanted rows, in their order."""
        return np.concatenate(self._lengths)

    def ghost(self) -> Storage:
        x, rank = self._x, self._x.world.rank
        own = self._served[rank]
        fields = [room(sum(self._counts), field.dtype) for field in own.fields]
        landing = [split(field, self._counts) for field in fields]
        for homes, field in zip(landing, own.fields, strict=True):
            blocks.copy_runs(homes[rank], blocks.starts_of(own.lengths), field, own.starts, own.lengths)
        outgoing = [(runs.among(slice(0)) if runs is own else runs).packed() for runs in self._served]
        x.world.exchange(list(zip(zip(*outgoing, strict=True), landing, strict=True)))
        del outgoing
        rows = np.concatenate([wanted + first for wanted, first in zip(self._halo.wanted, x.cuts, strict=False)])
        return blocks.matrix_of(x.shape, rows, self.lengths, fields, x.same)


def cuts_for_product(naming: Distributed, y: Distributed) -> Cuts:
    """Those that balance the lengths of the rows of y that a matrix names, unless its own nearly do. A sample tells."""
    world, (rows, columns) = naming.world, naming.sample()
    named = np.unique(columns)
    lengths = RowFetch(y, Halo.agreed(world, y.cuts, named)).lengths[np.searchsorted(named, columns)]
    work = (lengths + float(costs.ROW_JUMP)) * naming.block.nvals
    totals = world.share("the work of a product", float(work.sum()) / max(len(work), 1))
    if max(totals) * world.size <= _UNEVEN_WORK * sum(totals):
        return naming.cuts
    return balanced_cuts(naming.shape[0], world.size, world.share("its rows", (rows, work)))

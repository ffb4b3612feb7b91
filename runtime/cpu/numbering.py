"""The numbering of the indices in use, and the containers that are stored by it. See `passes.renumbering`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compiler.analysis import costs
from ...compiler.cpu import layout
from ...compiler.ir.dtypes import INT32, INT64, MAX_POSITIONS, Array
from ...compiler.ir.errors import OutOfMemory
from ..containers.conversion import position_keys
from ..containers.storage import EntryList, Storage, address_of, from_sorted
from ..host.settings import Settings
from .calls import run_routine

_HEAD = len(layout.Numbering.fields)
_COUNT = layout.Numbering.fields.index("count")
_LEAST_SPARE = 64


def _distinct(indices: Array) -> Array:
    """Of sorted ones."""
    return indices[np.r_[True, indices[1:] != indices[:-1]]] if len(indices) else indices


class Numbering:
    """As `layout.Numbering`. Its first `ordered` positions are in the order of their indices."""

    def __init__(self, used: Sequence[Array], spare: int, settings: Settings) -> None:
        indices = _distinct(np.sort(np.concatenate([np.zeros(0, INT64), *map(_distinct, used)])))
        self.ordered = len(indices)
        self.room = self.ordered + self.ordered // costs.UNNAMED_ONE_IN + spare + _LEAST_SPARE
        if self.room > MAX_POSITIONS:
            raise OutOfMemory(f"a call can use at most {MAX_POSITIONS:,} different indices")
        bits = (2 * self.room).bit_length()
        self.memory = np.zeros(_HEAD + self.room + (1 << bits) // 2, INT64)
        self.address, self.indices = address_of(self.memory), self.memory[_HEAD : _HEAD + self.room]
        self.memory[:_HEAD], self.indices[: self.ordered] = (self.room, bits, self.ordered), indices
        run_routine("numbering", "gb_translate", (self.address, self.ordered, address_of(self.indices), 0), settings)

    @property
    def count(self) -> int:
        return int(self.memory[_COUNT])

    def most(self, needs_order: bool) -> int:
        """The count up to which it serves."""
        return self.ordered if needs_order else self.room - 1

    @property
    def is_mostly_unused(self) -> bool:
        return self.room > costs.ROW_JUMP * self.count + costs.SMALLEST_SCANT

    def positions(self, indices: Array, settings: Settings) -> Array:
        """They mean nothing if it has run out of room."""
        indices, found = np.ascontiguousarray(indices, INT64), np.empty(len(indices), INT32)
        words = self.address, len(indices), address_of(indices), address_of(found)
        run_routine("numbering", "gb_translate", words, settings)
        return found


class Compact(NamedTuple):
    """A container, with positions in the place of the indices along its wide axes."""

    numbering: Numbering
    wide: tuple[bool, ...]
    data: Storage


def _in_order(shape: Sequence[int], where: list[Array], values: Array) -> tuple[list[Array], Array]:
    order = np.argsort(position_keys(shape, *where))
    return [part[order] for part in where], values[order]


def compact(
    x: Storage, entries: Sequence[Array], wide: tuple[bool, ...], numbering: Numbering, settings: Settings
) -> Compact:
    *indices, values = entries
    where = [numbering.positions(part, settings) if flag else part for part, flag in zip(indices, wide, strict=True)]
    shape = tuple(numbering.room if flag else size for size, flag in zip(x.shape, wide, strict=True))
    if numbering.count > numbering.ordered:
        where, values = _in_order(shape, where, values)
    return Compact(numbering, wide, from_sorted(shape, where, values))


class Renumbered(EntryList):
    """A result. It stays compact, so that the next call need not translate it."""

    def __init__(self, shape: tuple[int, ...], form: Compact) -> None:
        super().__init__(shape, form.data.dtype, form.data.nvals, form.data.iso)
        self.renumbered = form

    def stored_values(self) -> Array:
        form: Compact = self.renumbered
        return form.data.stored_values()

    def coordinates(self) -> tuple[Array, ...]:
        numbering, wide, data = self.renumbered
        *positions, values = data.coordinates()
        where = [numbering.indices[part] if flag else part for part, flag in zip(positions, wide, strict=True)]
        if any(flag and part.max(initial=-1) >= numbering.ordered for part, flag in zip(positions, wide, strict=True)):
            where, values = _in_order(self.shape, where, values)
        return *where, values

"""Calls with dimensions far beyond their entries. They run over the positions of a numbering."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...compiler.ir.dtypes import INT64, Array, InputType, Kind
from ..containers.storage import Data, ListData, ScalarData, Storage
from ..cpu.numbering import Compact, Numbering, Renumbered, compact
from ..host.settings import Settings, Watch

_NUMBER = InputType(Kind.SCALAR, INT64)
_FIRST_PATIENCE = 256  # polls: some milliseconds


class Frame:
    """A call's inputs and results, to and from positions."""

    def __init__(self, inputs: Sequence[Data], widest: int, settings: Settings) -> None:
        self._inputs, self._widest, self._settings = inputs, widest, settings
        self.wide = tuple(self._flags(data.shape) for data in inputs)
        self._stored = list(dict.fromkeys(x for x in _containers(inputs) if any(self._flags(x.shape))))
        self._forms: dict[Storage, Compact] = {}
        self._brought: Array = np.zeros(0, INT64)  # the indices that earlier attempts asked for
        self._patience = _FIRST_PATIENCE
        largest = max(self._stored, key=lambda x: x.nvals, default=None)
        known: Compact | None = largest.renumbered if largest else None
        if known and not known.numbering.is_mostly_unused and known.numbering.count < known.numbering.room:
            self._adopt(known.numbering, {})
        else:
            self._start_afresh(0)

    def _flags(self, shape: Sequence[int]) -> tuple[bool, ...]:
        return tuple(size > self._widest for size in shape)

    def _adopt(self, numbering: Numbering, entries: dict[Storage, tuple[Array, ...]]) -> None:
        self.numbering = numbering
        for x in self._stored:
            form, wide = x.renumbered, self._flags(x.shape)
            if not (form and form.numbering is numbering and form.wide == wide):
                form = compact(x, entries.pop(x) if x in entries else x.coordinates(), wide, numbering, self._settings)
                if numbering.count >= numbering.room:
                    self._start_afresh(0)
                    return
            x.renumbered = self._forms[x] = form
        self._count_before = numbering.count

    def _start_afresh(self, spare: int) -> None:
        entries = {x: x.coordinates() for x in self._stored}
        used = [part for x in entries for part, flag in zip(entries[x], self._flags(x.shape), strict=False) if flag]
        self._adopt(Numbering([*used, self._brought], spare, self._settings), entries)

    def serves(self, needs_order: bool) -> bool:
        return self.numbering.count <= self.numbering.most(needs_order)

    def renew(self) -> None:
        """With the indices that were asked for in their order, and room for as many again as did not fit."""
        numbering = self.numbering
        count, last = numbering.count, numbering.room - 1
        self._brought = np.r_[self._brought, numbering.indices[min(self._count_before, last) : min(count, last)]]
        self._patience = min(2 * self._patience, 1 << 40)
        self._start_afresh(count - last + len(self._brought) if count > last else 0)

    def settings(self, needs_order: bool) -> Settings:
        numbering = self.numbering
        watch = Watch(numbering.address, numbering.most(needs_order), self._patience, numbering.memory.nbytes)
        return self._settings._replace(watch=watch)

    def inputs(self) -> list[Data]:
        """As `renumber` orders them."""
        sizes = (size for data in self._inputs for size in data.shape if size > self._widest)
        numbers = self.numbering.address, self.numbering.room, self._widest, *sizes
        return [*map(self._inward, self._inputs), *(ScalarData(number, _NUMBER) for number in numbers)]

    def _inward(self, data: Data) -> Data:
        if isinstance(data, ListData) and data.shape:
            shape = tuple(self.numbering.room if size > self._widest else size for size in data.shape)
            return ListData(shape, data.dtype, list(map(self._inward, data.items))) if shape != data.shape else data
        return self._forms[data].data if isinstance(data, Storage) and data in self._forms else data

    def results(self, computed: Sequence[Data], count: int) -> list[Data]:
        """There are `count`, and then their dimensions."""
        sizes = (int(size.number) for size in computed[count:] if isinstance(size, ScalarData))
        return [self._outward(data, tuple(next(sizes) for _ in data.shape)) for data in computed[:count]]

    def _outward(self, data: Data, shape: tuple[int, ...]) -> Data:
        if isinstance(data, ScalarData) or not any(wide := self._flags(shape)):
            return data
        if isinstance(data, ListData):
            return ListData(shape, data.dtype, [self._outward(item, shape) for item in data.items])
        return Renumbered(shape, Compact(self.numbering, wide, data))


def _containers(inputs: Sequence[Data]) -> Iterator[Storage]:
    for data in inputs:
        yield from (x for x in (data.items if isinstance(data, ListData) else [data]) if isinstance(x, Storage))

"""The containers that generated code hands back, still in the memory where it left them."""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np

from ...compiler.analysis import costs
from ...compiler.cpu import layout
from ...compiler.ir.dtypes import BOOL, INT32, INT64, LANES, UINT8, UINT64, WORD, Array, DType, Kind, Layout
from ..containers import storage
from ..containers.dense import DenseStorage, unpacked
from ..containers.storage import ISO, ONES, HostEntries, Storage
from .headers import Header


def _view(header: Header, address: int, count: int, dtype: DType) -> Array:
    memory: Any = (ctypes.c_char * (count * dtype.itemsize)).from_address(address)
    memory.owner = header
    return np.frombuffer(memory, dtype)


def _words(header: Header, address: int, nrows: int) -> Array:
    row_words = -(-header.record.ncols // WORD)
    return _view(header, address, nrows * row_words, UINT64).reshape(nrows, row_words)


def _iso(header: Header, dtype: DType) -> int:
    x = header.record
    return (ONES if _view(header, x.values, 1, dtype)[0] == 1 else ISO) if x.iso else storage.VARIED


class NativeStorage(Storage):
    """A vector, or a matrix in compressed rows."""

    def __init__(self, header: Header, kind: Kind, dtype: DType) -> None:
        x = header.record
        super().__init__((x.nrows, x.ncols)[:kind], dtype, x.nvals, _iso(header, dtype))
        self.header: Header = header

    def stored_values(self) -> Array:
        header = self.header
        x = header.record
        without_gaps = x.nvals == (x.nrows if len(self.shape) == 1 else x.used)
        count = min(x.nvals, 1) if x.iso else x.nvals
        return _view(header, x.values, count, self.dtype) if without_gaps or x.iso else super().stored_values()

    def write_into(self, array: Array, fill: Array) -> None:
        header, size = self.header, self.shape[0]
        if len(self.shape) == 2 or self.nvals * costs.VISITED_ONE_IN <= size or array.dtype != self.dtype:
            super().write_into(array, fill)
            return
        array[...] = _view(header, header.record.values, size, self.dtype)
        if self.nvals < size:
            array[_view(header, header.record.present, size, UINT8) == 0] = fill

    def arrays(self) -> tuple[Array, ...]:
        header = self.header
        x, view = header.record, functools.partial(_view, header)
        if len(self.shape) == 1:
            if x.listed == layout.UNLISTED:
                indices = np.flatnonzero(view(x.present, x.nrows, UINT8))
            else:
                indices = np.sort(view(x.rows, x.listed, INT32))
            return indices, view(x.values, x.nrows, self.dtype)[indices]
        bounds = view(x.bounds, 2 * x.nrows if x.shift else x.nrows + 1, INT64)
        where: Any = slice(None)
        if x.shift:  # the rows may lie in any order
            starts, lengths = bounds[::2], bounds[1::2] - bounds[::2]
            bounds = np.r_[0, np.cumsum(lengths)]
            where = np.repeat(starts - bounds[:-1], lengths) + np.arange(x.nvals)
        values = view(x.values, 1 if x.iso else x.used, self.dtype)
        columns = view(x.columns, x.used, INT32)[where]
        return bounds, columns, np.broadcast_to(values, x.nvals) if x.iso else values[where]


class NativeEntries(Storage):
    """A vector that left its call as its entries."""

    def __init__(self, header: Header, dtype: DType) -> None:
        super().__init__((header.record.nrows,), dtype, header.record.nvals)
        self._entries = header

    def arrays(self) -> tuple[Array, ...]:
        header, x = self._entries, self._entries.record
        return _view(header, x.rows, x.nvals, INT32), _view(header, x.values, x.nvals, self.dtype)


def copied_entries(header: Header, dtype: DType) -> Storage:
    """Of a matrix that left its call as those."""
    x = header.record
    rows, columns = (_view(header, indices, x.nvals, INT32) for indices in (x.rows, x.columns))
    values = _view(header, x.values, 1 if x.iso else x.nvals, dtype)
    return HostEntries((x.nrows, x.ncols), rows, columns, values, _iso(header, dtype))


class NativeDense(DenseStorage):
    def __init__(self, header: Header, dtype: DType, order: Layout) -> None:
        x = header.record
        super().__init__(tuple(order.stored((x.nrows, x.ncols))), dtype, x.nvals, order)
        self.header: Header = header
        self.words, self.iso = _words(header, x.words, x.nrows), _iso(header, dtype)

    def _occupied(self) -> Array:
        x = self.header.record
        return (
            super()._occupied() if x.listed == layout.UNLISTED else np.sort(_view(self.header, x.rows, x.listed, INT32))
        )

    def cells(self, rows: slice | Array, chunk: int | None = None) -> Array:
        header, x, dtype, columns = self.header, self.header.record, self.dtype, self._columns(chunk)
        chunks, count = slice(None) if chunk is None else slice(chunk, chunk + 1), len(range(x.ncols)[columns])
        if x.iso or not x.nvals:
            same = _view(header, x.values, 1, dtype)
            return np.broadcast_to(same, (len(self.words[rows, :0]), count))
        if dtype == BOOL:
            return unpacked(_words(header, x.cells, x.nrows).view(UINT8)[rows, chunks], count)
        if x.stride:
            return _view(header, x.cells, x.nrows * x.stride, dtype).reshape(x.nrows, x.stride)[rows, columns]
        row_chunks = -(-x.ncols // LANES)
        pages = _view(header, x.columns, x.nrows * row_chunks, INT32).reshape(x.nrows, row_chunks)[rows, chunks]
        stored = _view(header, x.cells, x.used * LANES, dtype).reshape(x.used, LANES)
        return stored.take(pages, axis=0, mode="clip").reshape(len(pages), pages.shape[1] * LANES)[:, :count]


class PackedItem(Storage):
    """A dense matrix that was in a list."""

    def __init__(self, header: Header, shape: tuple[int, ...], dtype: DType, order: Layout) -> None:
        super().__init__(shape, dtype, header.record.nvals)
        self._packed, self._order = header, order

    def arrays(self) -> tuple[Array, ...]:
        header, x = self._packed, self._packed.record
        present = unpacked(_words(header, x.words, x.listed), x.ncols)
        places, columns = np.nonzero(present)
        if self.dtype == BOOL:
            values = unpacked(_words(header, x.values, x.listed), x.ncols)[present]
        else:
            values = _view(header, x.values, x.nvals, self.dtype)
        rows, columns = self._order.stored((_view(header, x.rows, x.listed, INT32)[places], columns))
        order = np.lexsort((columns, rows))
        return storage.from_sorted(self.shape, [rows[order], columns[order]], values[order]).arrays()

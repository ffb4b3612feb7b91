"""The containers that generated code hands back, still in the memory where it left them."""

from __future__ import annotations

import ctypes
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir.dtypes import BOOL, INT32, INT64, LANES, UINT8, UINT64, WORD, Array, DType, InputType, Kind, Layout
from ..containers import storage
from ..containers.dense import Borrowing, DenseStorage, unpacked
from ..containers.storage import ISO, ONES, HostVector, ListData, Storage
from .headers import Header, Record, header_of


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

    def _view(self, address: int, count: int, dtype: DType) -> Array:
        return _view(self.header, address, count, dtype)

    def stored_values(self) -> Array:
        x = self.header.record
        without_gaps = x.nvals == (x.nrows if len(self.shape) == 1 else x.used)
        return self._view(x.values, x.nvals, self.dtype) if without_gaps and not x.iso else super().stored_values()

    def arrays(self) -> tuple[Array, ...]:
        x = self.header.record
        if len(self.shape) == 1:
            if x.listed == layout.UNLISTED:
                indices = np.flatnonzero(self._view(x.present, x.nrows, UINT8))
            else:
                indices = np.sort(self._view(x.rows, x.listed, INT32))
            return indices, self._view(x.values, x.nrows, self.dtype)[indices]
        bounds = self._view(x.bounds, 2 * x.nrows if x.shift else x.nrows + 1, INT64)
        where: Any = slice(None)
        if x.shift:  # the rows may lie in any order
            starts, lengths = bounds[::2], bounds[1::2] - bounds[::2]
            bounds = np.r_[0, np.cumsum(lengths)]
            where = np.repeat(starts - bounds[:-1], lengths) + np.arange(x.nvals)
        values = self._view(x.values, 1 if x.iso else x.used, self.dtype)
        columns = self._view(x.columns, x.used, INT32)[where]
        return bounds, columns, np.broadcast_to(values, x.nvals) if x.iso else values[where]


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


class _PackedItem(Storage):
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


class Adopter:
    """Wraps a call's results. One may be an input, an input's cached transpose, or another result."""

    def __init__(self, inputs: Iterable[tuple[Storage | ListData, Header]]) -> None:
        self._known: dict[int, Header] = {}
        self._borrowed: dict[Header, Borrowing] = {}
        for data, outer in inputs:
            if isinstance(data, Borrowing) and data.is_borrowed and outer is data.header:
                self._borrowed[outer] = data
            for header in (outer, *outer.items):
                self._known[header.address] = header

    def _header(self, address: int) -> Header:
        if address not in self._known:
            parent = next((h for h in self._known.values() if h.record.transposed == address), None)
            if parent and parent.original:  # the transpose of a cached transpose
                return parent.original
            self._known[address] = Header(Record.from_address(address), None, parent)
        return self._known[address]

    def adopt(self, address: int, of: InputType, order: Layout) -> Storage | ListData:
        header = self._header(address)
        if header in self._borrowed:  # no result may change with the user's array
            (data := self._borrowed[header]).own()
            header = header_of(data)
        if header.record.kind == layout.DENSE:
            return NativeDense(header, of.dtype, order)
        if not of.is_list:
            return NativeStorage(header, of.kind, of.dtype)
        x = header.record
        shape, slots = (x.nrows, x.ncols)[: of.kind.value], ctypes.string_at(x.values, 8 * x.nvals)
        if of.kind is Kind.SCALAR:
            return ListData(shape, of.dtype, np.frombuffer(slots, of.dtype)[:: 8 // of.dtype.itemsize].tolist())
        items = [self._item(item, shape, of.dtype, order) for item in np.frombuffer(slots, INT64).tolist()]
        return ListData(shape, of.dtype, items)

    def _item(self, address: int, shape: tuple[int, ...], dtype: DType, order: Layout) -> Storage:
        if not address:
            return storage.empty(shape, dtype)
        if order:
            return _PackedItem(self._header(address), shape, dtype, order)
        matrix = NativeStorage(self._header(address), Kind.MATRIX, dtype)
        return matrix if len(shape) == 2 else HostVector(shape[0], *map(np.array, matrix.arrays()[1:]))

"""Containers as generated code sees them, and the results that it hands back."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...compiler.analysis import costs
from ...compiler.cpu import layout
from ...compiler.ir.dtypes import INT32, INT64, PADDING, UINT8, Array, DType, InputType, Kind
from ..containers import storage
from ..containers.storage import ISO, ONES, VARIED, HostMatrix, HostVector, ListData, Storage, padded
from . import jit

_HEADER_LOCK = threading.RLock()


class Record(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in layout.Container.fields)


class Header:
    """Keeps a record and its arrays alive, and frees what generated code allocated for it."""

    _destroy = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(jit.support("memory")["gb_destroy"])

    def __init__(self, record: Record, arrays: dict[str, Array] | None, original: Header | None = None) -> None:
        self.record, self.address = record, ctypes.addressof(record)
        self.arrays = arrays  # None if generated code made it
        self.items: list[Header] = []  # of a list that Python made
        self.original = original  # the matrix whose cached transpose this is

    def __del__(self) -> None:
        if getattr(self, "original", self) is None:  # Ctrl-C may have cut __init__ short
            if (cached := self.record.transposed) not in (0, self.address):
                type(self)._destroy(cached)
            if self.arrays is None:
                type(self)._destroy(self.address)


def _address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def _header(kind: int, shape: tuple[int, ...], nvals: int, arrays: dict[str, Array]) -> Header:
    record = Record(layout.FROZEN, kind, *(*shape, 1, 1)[:2], nvals, arrays["values"].itemsize)
    record.used, record.listed = nvals, len(arrays["rows"]) if "rows" in arrays else layout.UNLISTED
    for name, array in arrays.items():
        setattr(record, name, _address(array))
    return Header(record, arrays)


def _matrix_header(x: HostMatrix, iso: bool) -> Header:
    values = x.values if iso or x.iso == VARIED else padded(x.arrays()[2], x.dtype)
    arrays = {"values": values, "bounds": x.offsets, "columns": x.columns}
    if x.shape[0] > 4 * costs.LISTED_ONE_IN:
        filled = x.offsets[1:] > x.offsets[:-1]
        if np.count_nonzero(filled) <= x.shape[0] // costs.LISTED_ONE_IN:
            arrays["rows"] = padded(np.flatnonzero(filled), INT32)
    header = _header(layout.MATRIX, x.shape, x.nvals, arrays)
    header.record.iso = iso
    return header


def _vector_header(v: HostVector) -> Header:
    size = v.shape[0]
    arrays = {"values": np.zeros(size + PADDING, v.dtype), "present": np.zeros(size + PADDING, UINT8)}
    where = slice(size) if v.nvals == size else v.indices
    arrays["values"][where], arrays["present"][where] = v.values, 1
    if v.nvals <= size // costs.LISTED_ONE_IN:
        arrays["rows"] = padded(v.indices, INT32)
    return _header(layout.VECTOR, v.shape, v.nvals, arrays)


def _list_header(data: ListData) -> Header:
    """Its items are matrices with a value for each entry. A vector is one of one row."""
    items = []
    for item in data.items:
        arrays = item.arrays()
        if len(data.shape) == 1:
            items.append(_matrix_header(HostMatrix((1, *data.shape), np.array([0, item.nvals]), *arrays), iso=False))
        else:
            items.append(
                header_of(item) if item.iso == VARIED else _matrix_header(HostMatrix(data.shape, *arrays), False)
            )
    addresses = padded(np.array([item.address for item in items], INT64), INT64)
    header = _header(layout.LIST_OF_CONTAINERS, data.shape, len(items), {"values": addresses})
    header.items = items
    return header


def header_of(data: Storage | ListData) -> Header:
    if data.header is None:
        with _HEADER_LOCK:
            if isinstance(data, HostMatrix):
                data.header = data.header or _matrix_header(data, iso=data.iso != VARIED)
            elif isinstance(data, HostVector):
                data.header = data.header or _vector_header(data)
            else:
                assert isinstance(data, ListData)
                data.header = data.header or _list_header(data)
    header: Header = data.header
    return header


class NativeStorage(Storage):
    """A result, still in the memory where generated code left it."""

    def __init__(self, header: Header, kind: Kind, dtype: DType) -> None:
        x = header.record
        super().__init__((x.nrows, x.ncols)[:kind], dtype, x.nvals)
        self.header: Header = header
        if x.iso:
            self.iso = ONES if self._view(x.values, 1, dtype)[0] == 1 else ISO

    def _view(self, address: int, count: int, dtype: DType) -> Array:
        memory: Any = (ctypes.c_char * (count * dtype.itemsize)).from_address(address)
        memory.owner = self.header
        return np.frombuffer(memory, dtype)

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


class Adopter:
    """Wraps a call's results. One may be an input, an input's cached transpose, or another result."""

    def __init__(self, inputs: Iterable[Header]) -> None:
        self._known: dict[int, Header] = {}
        for outer in inputs:
            for header in (outer, *outer.items):
                self._known[header.address] = header

    def _header(self, address: int) -> Header:
        if address not in self._known:
            parent = next((h for h in self._known.values() if h.record.transposed == address), None)
            if parent and parent.original:  # the transpose of a cached transpose
                return parent.original
            self._known[address] = Header(Record.from_address(address), None, parent)
        return self._known[address]

    def adopt(self, address: int, of: InputType) -> Storage | ListData:
        header = self._header(address)
        if not of.is_list:
            return NativeStorage(header, of.kind, of.dtype)
        x = header.record
        shape, slots = (x.nrows, x.ncols)[: of.kind.value], ctypes.string_at(x.values, 8 * x.nvals)
        if of.kind is Kind.SCALAR:
            return ListData(shape, of.dtype, np.frombuffer(slots, of.dtype)[:: 8 // of.dtype.itemsize].tolist())
        items = [self._item(item, shape, of.dtype) for item in np.frombuffer(slots, INT64).tolist()]
        return ListData(shape, of.dtype, items)

    def _item(self, address: int, shape: tuple[int, ...], dtype: DType) -> Storage:
        if not address:
            return storage.empty(shape, dtype)
        matrix = NativeStorage(self._header(address), Kind.MATRIX, dtype)
        return matrix if len(shape) == 2 else HostVector(shape[0], *map(np.array, matrix.arrays()[1:]))

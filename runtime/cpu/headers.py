"""Containers as generated code sees them."""

from __future__ import annotations

import ctypes
import threading
from typing import Any

import numpy as np

from ...compiler.analysis import costs
from ...compiler.cpu import layout
from ...compiler.ir.dtypes import BOOL, INT32, INT64, PADDING, UINT8, Array
from ..containers.dense import DenseStorage, FullVector, HostDense, packed_rows
from ..containers.storage import (
    VARIED,
    HostEntries,
    HostMatrix,
    ListData,
    Storage,
    address_of,
    is_scant,
    padded,
)
from ..host.system import at_fork
from . import jit

HEADER_LOCK = threading.RLock()
at_fork(before=HEADER_LOCK.acquire, after_in_parent=HEADER_LOCK.release, after_in_child=HEADER_LOCK.release)


class Record(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in layout.Container.fields)


class Header:
    """Keeps a record and its arrays alive, and frees what generated code allocated for it."""

    _destroy = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(jit.support("memory")["gb_destroy"])

    def __init__(self, record: Record, arrays: dict[str, Array] | None, original: Header | None = None) -> None:
        self.record, self.address = record, ctypes.addressof(record)
        self.arrays = arrays  # None if generated code made it
        self.items: list[Header] = []  # of a list that Python made
        self.lineage: Any = None  # what `versions` knows of a matrix
        self.original = original  # the matrix whose cached transpose this is

    def __del__(self) -> None:
        if getattr(self, "original", self) is None:  # Ctrl-C may have cut __init__ short
            if (cached := self.record.transposed) not in (0, self.address):
                type(self)._destroy(cached)
            if self.arrays is None:
                type(self)._destroy(self.address)


def _header(kind: int, shape: tuple[int, ...], nvals: int, arrays: dict[str, Array]) -> Header:
    record = Record(layout.FROZEN, kind, *(*shape, 1, 1)[:2], nvals, arrays["values"].itemsize)
    record.used, record.listed = nvals, len(arrays["rows"]) if "rows" in arrays else layout.UNLISTED
    for name, array in arrays.items():
        setattr(record, name, address_of(array))
    return Header(record, arrays)


def _matrix_header(x: HostMatrix, iso: bool) -> Header:
    values = x.values if iso or x.iso == VARIED else padded(x.arrays()[2], x.dtype)
    arrays = {"values": values, "bounds": x.offsets, "columns": x.columns}
    step = x.shape[0] // costs.SAMPLED_POSITIONS | 1
    if x.shape[0] > 4 * costs.LISTED_ONE_IN and np.mean(x.offsets[:-1:step] == x.offsets[1::step]) > 0.5:
        filled = x.offsets[1:] > x.offsets[:-1]
        if np.count_nonzero(filled) <= x.shape[0] // costs.LISTED_ONE_IN:
            arrays["rows"] = padded(np.flatnonzero(filled), INT32)
    header = _header(layout.MATRIX, x.shape, x.nvals, arrays)
    header.record.iso, header.record.capacity = iso, x.nvals + x.spare * (values is x.values)
    return header


def _entries_header(data: Storage) -> Header:
    if len(data.shape) == 2:
        if not isinstance(data, HostEntries):
            rows, columns, values = data.coordinates()
            data = HostEntries(data.shape, rows, columns, values, data.iso)
        arrays = {"rows": data.rows, "columns": data.columns, "values": data.values}
    else:
        indices, values = data.arrays()
        arrays = {"rows": padded(indices, INT32), "values": padded(values, data.dtype)}
    header = _header(layout.ENTRIES, data.shape, data.nvals, arrays)
    header.record.iso = data.iso != VARIED
    return header


def _vector_header(v: Storage) -> Header:
    size, (indices, values) = v.shape[0], v.arrays()
    arrays = {"values": np.zeros(size + PADDING, v.dtype), "present": np.zeros(size + PADDING, UINT8)}
    where = slice(size) if v.nvals == size else indices
    arrays["values"][where], arrays["present"][where] = values, 1
    if v.nvals <= size // costs.LISTED_ONE_IN:
        arrays["rows"] = padded(indices, INT32)
    return _header(layout.VECTOR, v.shape, v.nvals, arrays)


def _full_vector_header(v: FullVector) -> Header:
    return _header(layout.VECTOR, v.shape, v.nvals, {"values": v.values, "present": np.ones(v.nvals + PADDING, UINT8)})


def _dense_header(x: HostDense) -> Header:
    values = x.values if x.dtype != BOOL else packed_rows(x.values) if x.iso == VARIED else padded(np.ones(1), BOOL)
    present = padded(x.row_counts() != 0, UINT8)
    arrays = {"values": values, "cells": values, "words": x.words, "present": present}
    record = (header := _header(layout.DENSE, (x.nrows, x.ncols), x.nvals, arrays)).record
    record.width, record.bits, record.iso = x.dtype.itemsize, x.dtype == BOOL, x.iso != VARIED
    record.stride, record.capacity, record.occupied = x.ncols, values.nbytes, np.count_nonzero(present)
    record.used = 0
    return header


def _compressed_copy(x: Storage, iso: bool) -> Header:
    return _matrix_header(HostMatrix(x.shape, *x.arrays()), iso)


def _list_header(data: ListData) -> Header:
    """Its items are compressed matrices with a value for each entry. A vector is one of one row."""
    items = []
    for item in data.items:
        if len(data.shape) == 1:
            row = HostMatrix((1, *data.shape), np.array([0, item.nvals]), *item.arrays())
            items.append(_matrix_header(row, iso=False))
        else:
            as_it_is = item.iso == VARIED and not is_scant(item.shape, item.nvals)
            items.append(header_of(item, compressed=True) if as_it_is else _compressed_copy(item, iso=False))
    addresses = padded(np.array([item.address for item in items], INT64), INT64)
    header = _header(layout.LIST_OF_CONTAINERS, data.shape, len(items), {"values": addresses})
    header.items = items
    return header


def _new_header(data: Storage | ListData) -> Header:
    if isinstance(data, ListData):
        return _list_header(data)
    if isinstance(data, FullVector):
        return _full_vector_header(data)
    if isinstance(data, HostDense):
        return _dense_header(data)
    if is_scant(data.shape, data.nvals):
        return _entries_header(data)
    if len(data.shape) == 1:
        return _vector_header(data)
    iso = data.iso != VARIED
    return _matrix_header(data, iso) if isinstance(data, HostMatrix) else _compressed_copy(data, iso)


def header_of(data: Storage | ListData, compressed: bool = False) -> Header:
    """In its own layout, or else `compressed`. It is made once."""
    if compressed and isinstance(data, DenseStorage):
        with HEADER_LOCK:
            data.compressed_header = data.compressed_header or _compressed_copy(data, data.iso != VARIED)
        copy: Header = data.compressed_header
        return copy
    own: Header | None = data.header
    if own is None:
        with HEADER_LOCK:
            data.header = own = data.header or _new_header(data)
    return own

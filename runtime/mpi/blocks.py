"""One rank's block of a container: reading it where it lies, and making one from arrays with no further copy."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir.dtypes import BOOL, INT32, INT64, MAX_POSITIONS, PADDING, Array, DType, index_type
from ...compiler.mpi import packing
from ..containers.storage import (
    ISO,
    ONES,
    VARIED,
    HostEntries,
    HostMatrix,
    HostVector,
    Storage,
    address_of,
    is_scant,
    padded,
)
from ..cpu import jit
from ..cpu.headers import Header, _header, header_of
from ..cpu.stored import NativeStorage
from ..host.locks import COMPILER_LOCK
from .ranks import room


@functools.cache
def _packing() -> jit.Library:
    with COMPILER_LOCK:
        return jit.load("packing", lambda: packing.build(jit.TRIPLE), None)


@functools.cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(_packing()[name])


class _Memory:
    def __init__(self, header: Header, address: int, size: int) -> None:
        self.owner = header
        self.__array_interface__ = {"data": (address, False), "shape": (size,), "typestr": "|u1", "version": 3}


def _view(header: Header, address: int, count: int, dtype: DType) -> Array:
    """It keeps the header alive. ctypes would make a new type for each length."""
    return np.asarray(_Memory(header, address, count * dtype.itemsize)).view(dtype) if count else room(0, dtype)


def copy_runs(target: Array, places: Array, source: Array, starts: Array, lengths: Array) -> None:
    tables = [np.ascontiguousarray(table, INT64) for table in (places, starts, lengths)]
    _routine(packing.COPY_RUNS, 7)(*map(address_of, (target, source, *tables)), len(lengths), source.itemsize)


def starts_of(lengths: Array) -> Array:
    """Of runs that lie end to end."""
    return np.asarray(np.cumsum(lengths, dtype=INT64) - lengths)


def iso_of(same: Array | None) -> int:
    return VARIED if same is None else ONES if same[0] == 1 else ISO


class Runs(NamedTuple):
    """Some rows of a matrix, in rising order, and where their entries lie. An iso matrix has no `values`."""

    rows: Array
    starts: Array
    lengths: Array
    columns: Array
    values: Array | None

    @property
    def fields(self) -> list[Array]:
        return [self.columns] if self.values is None else [self.columns, self.values]

    def among(self, which: slice | Array) -> Runs:
        return self._replace(rows=self.rows[which], starts=self.starts[which], lengths=self.lengths[which])

    def packed(self) -> list[Array]:
        """The fields, with the runs end to end. They are copied only if they do not lie so."""
        filled = self.among(self.lengths != 0)
        places, count = starts_of(filled.lengths), int(filled.lengths.sum())
        first = int(filled.starts[0]) if count else 0
        if np.array_equal(filled.starts - first, places):
            return [field[first : first + count] for field in self.fields]
        copies = [room(count, field.dtype) for field in self.fields]
        for copy, field in zip(copies, self.fields, strict=True):
            copy_runs(copy, places, field, filled.starts, filled.lengths)
        return copies


def runs_of(block: Storage, rows: Array | None = None) -> Runs:
    """Those rows, or else the ones that have entries."""
    header = header_of(block, compressed=True)
    x, view = header.record, functools.partial(_view, header)
    columns, values = view(x.columns, x.used, INT32), None if x.iso else view(x.values, x.used, block.dtype)
    if x.kind == layout.ENTRIES:
        own = view(x.rows, x.nvals, INT32)
        rows = own[np.diff(own, prepend=-1) != 0] if rows is None else rows
        starts = np.searchsorted(own, rows)
        return Runs(rows, starts, np.searchsorted(own, rows, "right") - starts, columns, values)
    bounds = view(x.bounds, 2 * x.nrows if x.shift else x.nrows + 1, INT64)
    starts, ends = (bounds[::2], bounds[1::2]) if x.shift else (bounds[:-1], bounds[1:])
    rows = np.flatnonzero(ends != starts) if rows is None else rows
    return Runs(rows, chosen := starts[rows], ends[rows] - chosen, columns, values)


def columns_of(block: Storage) -> Array:
    """Of all its entries, in any order."""
    x = (header := header_of(block, compressed=True)).record
    return _view(header, x.columns, x.nvals, INT32) if x.used == x.nvals else runs_of(block).packed()[0]


def keep_orientation(block: Storage) -> None:
    """The ranks choose between pushing and pulling together, so a kernel must not transpose its block for that."""
    header_of(block, compressed=True).record.regret = -(1 << 62)


def mark(marks: Array, indices: Array) -> None:
    indices = np.ascontiguousarray(indices)
    _routine(packing.MARK, 4)(address_of(marks), address_of(indices), len(indices), indices.itemsize)


def marked(marks: Array, count: int) -> Array:
    """The positions of so many marks."""
    indices = room(count, INT32)
    _routine(packing.LIST_MARKS, 3)(address_of(indices), address_of(marks), len(marks))
    return indices


def same_value(block: Storage) -> Array | None:
    """Of an iso matrix. One that a kernel has made has its value even with no entries."""
    if block.iso == VARIED:
        return None
    if isinstance(block, HostMatrix | HostEntries):
        return block.values
    if not isinstance(block, NativeStorage):
        return np.array(block.arrays()[-1][:1]) if block.nvals and block.iso == ISO else np.ones(1, block.dtype)
    header = header_of(block)
    return padded(_view(header, header.record.values, 1, block.dtype), block.dtype)


class _Rows(HostMatrix):
    def __init__(self, shape: tuple[int, ...], offsets: Array, columns: Array, values: Array, iso: int) -> None:
        Storage.__init__(self, shape, values.dtype, len(columns), iso)
        self.offsets, self.columns, self.values = offsets, columns, values


def matrix_of(
    shape: tuple[int, ...], rows: Array, lengths: Array, fields: Sequence[Array], same: Array | None
) -> Storage:
    """It takes over the padded columns and values of some rows, which rise."""
    columns, values = fields[0], fields[1] if same is None else padded(same, same.dtype)
    if is_scant(shape, len(columns)) or max(shape) > MAX_POSITIONS:
        return HostEntries(shape, np.repeat(rows, lengths), columns, values, iso_of(same))
    offsets = np.zeros(shape[0] + 1 + PADDING, INT64)[:-PADDING]
    offsets[1:][rows] = lengths
    return _Rows(shape, np.cumsum(offsets, out=offsets), columns, values, iso_of(same))


def from_entries(shape: tuple[int, ...], where: Sequence[Array], values: Array, same: Array | None) -> Storage:
    """Copies distinct entries in row-major order. A matrix is iso only if it is given the `same` value."""
    if len(shape) == 1:
        return HostVector(shape[0], where[0].astype(index_type(*shape)), np.array(values))
    starts = np.flatnonzero(np.r_[True, where[0][1:] != where[0][:-1]][: len(values)])
    fields = [padded(where[1], index_type(*shape)), *([padded(values, values.dtype)] if same is None else [])]
    return matrix_of(shape, where[0][starts], np.diff(starts, append=len(values)), fields, same)


def with_values(block: Storage, same: Array | None) -> Storage:
    """The same matrix: iso, or with a value for each entry."""
    runs = runs_of(block)
    columns, *values = runs.packed()
    if same is None and (own := same_value(block)) is not None:
        values = [padded(np.broadcast_to(own, block.nvals), block.dtype)]
    return matrix_of(block.shape, runs.rows, runs.lengths, [columns, *values], same)


def rows_between(block: Storage, first: int, end: int) -> Storage:
    """Numbered from 0."""
    if len(block.shape) == 1:
        indices, values = block.arrays()
        part = slice(*np.searchsorted(indices, (first, end)))
        return HostVector(end - first, (indices[part] - first).astype(INT32), values[part])
    runs = runs_of(block, np.arange(first, end))
    return matrix_of((end - first, block.shape[1]), runs.rows - first, runs.lengths, runs.packed(), same_value(block))


def stacked(parts: list[Storage]) -> Storage:
    """One below the other. It empties the list as it goes, so that the memory of each is freed once it is copied."""
    if len(parts) == 1:
        return parts.pop()
    firsts, (_, *others) = starts_of(np.array([part.shape[0] for part in parts])), parts[0].shape
    shape, count = (sum(part.shape[0] for part in parts), *others), sum(part.nvals for part in parts)
    if not others:
        indices = [part.arrays()[0] + first for part, first in zip(parts, firsts, strict=True)]
        return HostVector(shape[0], np.concatenate(indices), np.concatenate([part.arrays()[1] for part in parts]))
    same, rows, lengths, done = same_value(parts[0]), [], [], 0
    fields = [room(count, INT32), *([room(count, parts[0].dtype)] if same is None else [])]
    for first in firsts:
        runs = runs_of(parts.pop(0))
        for whole, field in zip(fields, runs.fields, strict=True):
            copy_runs(whole, done + starts_of(runs.lengths), field, runs.starts, runs.lengths)
        rows.append(runs.rows + first)
        lengths.append(runs.lengths)
        done += int(runs.lengths.sum())
    return matrix_of(shape, np.concatenate(rows), np.concatenate(lengths), fields, same)


@functools.lru_cache(maxsize=2)
def _marks(size: int) -> Array:
    return np.ones(size + PADDING, BOOL)


class DenseVector(Storage):
    def __init__(self, values: Array, present: Array | None = None, nvals: int = 0) -> None:
        """It takes over padded arrays. It is full unless it is told which `nvals` entries are `present`."""
        size = len(values)
        super().__init__((size,), values.dtype, size if present is None else nvals)
        self._values, self._present = values, _marks(1 << size.bit_length())[:size] if present is None else present
        self.header = _header(layout.VECTOR, self.shape, self.nvals, {"values": values, "present": self._present})

    def arrays(self) -> tuple[Array, ...]:
        indices = np.flatnonzero(self._present)
        return indices, self._values.take(indices)


def vector_of(size: int, indices: Array, values: Array) -> Storage:
    """For a kernel to read. It takes over the arrays."""
    if is_scant((size,), len(indices)):
        return HostVector(size, indices, values)
    present, spread_out = np.zeros(size + PADDING, BOOL)[:size], room(size, values.dtype)
    present[indices], spread_out[indices] = True, values
    return DenseVector(spread_out, present, len(indices))


def spread(block: Storage) -> tuple[Array, Array]:
    """Of a vector: whether each position has an entry, and a value for each."""
    header, size = header_of(block), block.shape[0]
    if (x := header.record).kind == layout.VECTOR:
        return _view(header, x.present, size, BOOL), _view(header, x.values, size, block.dtype)
    present, values = np.zeros(size, BOOL), np.zeros(size, block.dtype)
    indices, stored = block.arrays()
    present[indices], values[indices] = True, stored
    return present, values


def entries_of(block: Storage, with_values: bool = True) -> list[Array]:
    """A vector's rising indices as int32, and perhaps its values."""
    if is_scant(block.shape, block.nvals) or isinstance(block, HostVector):
        indices, values = block.arrays()
        return [indices.astype(INT32, copy=False), values][: 1 + with_values]
    present, values = spread(block)
    indices = marked(present, block.nvals)
    return [indices, values.take(indices)] if with_values else [indices]


def values_of(block: Storage) -> Array:
    """Of a vector's entries, in their order."""
    return spread(block)[1] if block.nvals == block.shape[0] else entries_of(block)[1]


def empty(shape: tuple[int, ...], dtype: DType) -> Storage:
    return from_entries(shape, [np.zeros(0, INT32)] * len(shape), np.zeros(0, dtype), None)

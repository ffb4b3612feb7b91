"""Vectors, matrices and lists in a device's memory, and their way there and back."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...compiler.ir.dtypes import BOOL, INT32, INT64, Array, DType, InputType, Kind, Layout
from ...compiler.ir.expr import Value
from ..containers import storage
from ..containers.dense import DenseStorage, HostDense, aligned_copy, packed_rows, unpacked
from ..containers.storage import ISO, ONES, VARIED, Data, HostMatrix, HostVector, ListData, ScalarData, Storage, padded
from ..host.locks import unlocked_cached_property
from .device import Buffer, Device


@dataclass(eq=False)
class Vector:
    """Every byte of both arrays is initialised. Only a call that made it, and holds it once, may change it."""

    device: Device
    size: int
    dtype: DType
    nvals: int
    present: Buffer
    values: Buffer

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)


@dataclass(eq=False)
class Dense(Vector):
    """A matrix, as a vector of its positions in the order of its layout."""

    nrows: int
    ncols: int
    layout: Layout

    @classmethod
    def of(cls, v: Vector, shape: Sequence[int], layout: Layout) -> Dense:
        return cls(v.device, v.size, v.dtype, v.nvals, v.present, v.values, shape[0], shape[1], layout)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nrows, self.ncols

    @property
    def stride(self) -> int:
        return self.layout.stored(self.shape)[1]

    def position(self, at: Sequence[int]) -> int:
        i, j = self.layout.stored(at)
        return i * self.stride + j


@dataclass(eq=False)
class Matrix:
    """CSR with sorted rows. It never changes, so matrices share their arrays freely."""

    device: Device
    nrows: int
    ncols: int
    nvals: int
    offsets: Buffer
    columns: Buffer
    values: Buffer
    dtype: DType = BOOL
    iso: bool = False  # it stores one value
    transposed: Matrix | None = dataclasses.field(default=None, init=False)
    missed_transpose: bool = dataclasses.field(default=False, init=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nrows, self.ncols

    @property
    def varies(self) -> int:
        """Masks an entry's position to give its value's."""
        return 0 if self.iso else -1

    def holding(self, values: Buffer, dtype: DType, iso: bool = False) -> Matrix:
        return dataclasses.replace(self, values=values, dtype=dtype, iso=iso)


@dataclass(eq=False)
class List:
    """An item that was never written is None. A vector or a dense matrix that a program put here is one row."""

    shape: tuple[int, ...]
    items: list[Any]


Held: TypeAlias = Vector | Matrix | List | Array  # a scalar is an array of one item, on the host


def pattern(device: Device, nrows: int, ncols: int, nvals: int, offsets: Buffer) -> Matrix:
    """Its columns are still to be written."""
    return Matrix(device, nrows, ncols, nvals, offsets, device.empty(nvals, INT32), device.empty(0, BOOL))


def empty(device: Device, shape: tuple[int, ...], dtype: DType, layout: Layout = Layout.COMPRESSED) -> Vector | Matrix:
    if len(shape) == 1 or layout:
        made = Vector(device, size := math.prod(shape), dtype, 0, device.zeros(size, BOOL), device.zeros(size, dtype))
        return Dense.of(made, shape, layout) if layout else made
    return pattern(device, shape[0], shape[1], 0, device.zeros(shape[0] + 1, INT64)).holding(
        device.empty(0, dtype), dtype
    )


def to_device(device: Device, data: Data, layout: Layout = Layout.COMPRESSED) -> Held:
    """A container keeps its copy, so later calls find it there."""
    if isinstance(data, ScalarData):
        return np.asarray([data.number], data.type.dtype)
    if isinstance(data, ListData):
        return List(
            data.shape, [to_device(device, x) if data.shape else np.asarray([x], data.dtype) for x in data.items]
        )
    if data.device is None or data.device.device is not device or isinstance(data.device, Dense) != bool(layout):
        data.device = _uploaded_dense(device, data) if layout else _uploaded(device, data)
    held: Held = data.device
    return held


def _uploaded_dense(device: Device, data: Storage) -> Dense:
    assert isinstance(data, DenseStorage)
    present, cells = unpacked(data.words, data.ncols), data.cells(slice(None))
    absent = cells[present][:1] if data.iso != VARIED and data.nvals else np.zeros(1, data.dtype)
    buffers = (device.holding(array.ravel()) for array in (present, np.where(present, cells, absent)))
    return Dense.of(Vector(device, present.size, data.dtype, data.nvals, *buffers), data.shape, data.layout)


def _uploaded(device: Device, data: Storage) -> Vector | Matrix:
    if len(data.shape) == 1:
        made, (indices, values) = empty(device, data.shape, data.dtype), data.arrays()
        assert isinstance(made, Vector)
        for buffer, items in ((made.present, np.ones(1, BOOL)), (made.values, values)):
            dense = np.zeros(indices[-1] + 1 if data.nvals else 0, items.dtype)
            dense[indices] = items
            buffer.write(dense)
        made.nvals = data.nvals
        return made
    offsets, columns, values = data.arrays()
    iso = data.iso != VARIED
    if iso:
        values = values[:1] if data.nvals else np.ones(1, data.dtype)
    arrays = map(device.holding, (offsets.astype(INT64, copy=False), columns.astype(INT32, copy=False), values))
    return Matrix(
        device, data.shape[0], data.shape[1], data.nvals, next(arrays), next(arrays), next(arrays), data.dtype, iso
    )


def from_device(held: Held, value: Value) -> Data:
    """A container's entries are copied when they are first read."""
    if isinstance(held, np.ndarray):
        return ScalarData(held.item(), InputType(Kind.SCALAR, value.dtype))
    if not isinstance(held, List):
        return _stored(held, value.kind)
    if not held.shape:
        return ListData((), value.dtype, [value.dtype.type(0).item() if x is None else x.item() for x in held.items])

    def item(x: Any, shape: tuple[int, ...]) -> Storage:
        if x is None or not value.is_dense:
            return storage.empty(shape, value.dtype) if x is None else _stored(x, value.kind)
        places, values = _VectorResult(x).arrays()
        rows, columns = value.layout.stored(np.divmod(places, max(value.layout.stored(shape)[1], 1)))
        order = np.lexsort((columns, rows))
        return storage.from_sorted(shape, [rows[order], columns[order]], values[order])

    return ListData(held.shape, value.dtype, [item(x, held.shape) for x in held.items])


def _stored(held: Vector | Matrix, kind: Kind) -> Storage:
    if isinstance(held, Dense):
        return _DenseResult(held)
    return _MatrixResult(held) if kind is Kind.MATRIX and isinstance(held, Matrix) else _VectorResult(held)


class _VectorResult(HostVector):
    def __init__(self, held: Vector | Matrix) -> None:
        Storage.__init__(self, held.shape[-1:], held.dtype, held.nvals)
        self._held, self.device = held, held if isinstance(held, Vector) else None

    @unlocked_cached_property
    def _arrays(self) -> tuple[Array, Array]:
        x = self._held
        with x.device.active():
            if isinstance(x, Matrix):
                return x.columns.read(INT32, x.nvals), x.values.read(x.dtype, x.nvals)
            indices = np.flatnonzero(x.present.read(BOOL, x.size)).astype(INT32)
            return indices, x.values.read(x.dtype, x.size)[indices]

    @unlocked_cached_property
    def indices(self) -> Array:
        return self._arrays[0]

    @unlocked_cached_property
    def values(self) -> Array:
        return self._arrays[1]


class _DenseResult(HostDense):
    def __init__(self, held: Dense) -> None:
        DenseStorage.__init__(self, held.shape, held.dtype, held.nvals, held.layout)
        self._held = self.device = held

    def _read(self, buffer: Buffer, dtype: DType) -> Array:
        with self._held.device.active():
            return buffer.read(dtype, self._held.size).reshape(self.nrows, self.ncols)

    @unlocked_cached_property
    def words(self) -> Array:
        return packed_rows(self._read(self._held.present, BOOL))

    @unlocked_cached_property
    def values(self) -> Array:
        cells = self._read(self._held.values, self.dtype)
        return aligned_copy(np.where(unpacked(self.words, self.ncols), cells, np.zeros(1, self.dtype)))


class _MatrixResult(HostMatrix):
    def __init__(self, held: Matrix) -> None:
        Storage.__init__(self, held.shape, held.dtype, held.nvals)
        self._held = self.device = held
        if held.iso:
            self.iso = ONES if self.values[0] == 1 else ISO

    def _read(self, buffer: Buffer, dtype: DType, count: int) -> Array:
        with self._held.device.active():
            return padded(buffer.read(dtype, count), dtype)

    @unlocked_cached_property
    def offsets(self) -> Array:
        return self._read(self._held.offsets, INT64, self.shape[0] + 1)

    @unlocked_cached_property
    def columns(self) -> Array:
        return self._read(self._held.columns, INT32, self.nvals)

    @unlocked_cached_property
    def values(self) -> Array:
        return self._read(self._held.values, self.dtype, 1 if self._held.iso else self.nvals)

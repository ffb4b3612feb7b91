"""The entries behind a `Matrix` or a `Vector`. They never change."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np

from ...compiler.analysis.costs import MOST_UNROLLED
from ...compiler.analysis.rounding import rounded
from ...compiler.ir.dtypes import FP64, INT32, INT64, PADDING, Array, DType, InputType, Kind, Layout, Number

VARIED, ISO, ONES = range(3)  # code is specialised on which of these a matrix's values are


def padded(values: Array, dtype: DType) -> Array:
    copy = np.empty(len(values) + PADDING, dtype)[: len(values)]
    copy[:] = values
    return copy


def _rounded(*sizes: int) -> tuple[int, ...]:
    return tuple(map(rounded, sizes))


@functools.cache
def _container_type(rank: int, dtype: DType) -> InputType:
    return InputType(Kind(rank), dtype)


class Storage(ABC):
    layout = Layout.COMPRESSED

    def __init__(self, shape: tuple[int, ...], dtype: DType, nvals: int, iso: int = VARIED) -> None:
        self.shape, self.dtype, self.nvals, self.iso = shape, dtype, nvals, iso
        self.type = _container_type(len(shape), dtype)
        self._range: tuple[ScalarData, ...] | None = None
        # Each target keeps here what it makes of the entries on first use.
        self.header: Any = None  # what the CPU's code sees
        self.device: Any = None  # the copy on a GPU

    @property
    def sizes(self) -> tuple[int, ...]:
        """What the optimiser knows of it."""
        return _rounded(*self.shape, self.nvals)

    @property
    def value_range(self) -> tuple[ScalarData, ...]:
        """The least and the greatest value, and whether any is NaN. A plan's assumptions are tested on these."""
        if self._range is None:
            values = self.stored_values()
            ends = (values.min(), values.max()) if values.size else (0, 0)
            has_nan = ends[0] != ends[0]
            ends = (np.fmin.reduce(values, None), np.fmax.reduce(values, None)) if has_nan else ends
            self._range = tuple(ScalarData(float(x), InputType(Kind.SCALAR, FP64)) for x in (*ends, has_nan))
        return self._range

    def stored_values(self) -> Array:
        """In any order. Equal ones may stand just once."""
        return self.arrays()[-1][: None if self.iso == VARIED else 1]

    @abstractmethod
    def arrays(self) -> tuple[Array, ...]:
        """Sorted (indices, values) of a vector, or (offsets, columns, values) of a matrix. Not to be changed."""

    def coordinates(self) -> tuple[Array, ...]:
        """Fresh arrays of (indices, values) or (rows, columns, values)."""
        *where, values = self.arrays()
        if len(where) == 2:
            where[0] = np.repeat(np.arange(self.shape[0]), np.diff(where[0]))
        return *(np.array(part, INT64) for part in where), np.array(values)

    def write_into(self, array: Array, fill: Array) -> None:
        """Writes every position of an array of its shape."""
        *where, values = self.coordinates()
        array[...] = fill
        array[tuple(where)] = values


class HostVector(Storage):
    def __init__(self, size: int, indices: Array, values: Array) -> None:
        """Takes over arrays that nobody else holds."""
        super().__init__((size,), values.dtype, len(values))
        self.indices, self.values = indices, values

    def arrays(self) -> tuple[Array, ...]:
        return self.indices, self.values


class HostMatrix(Storage):
    def __init__(self, shape: tuple[int, ...], offsets: Array, columns: Array, values: Array) -> None:
        """Copies a valid CSR matrix with sorted rows."""
        bits = values.view(f"u{values.itemsize}")
        same = len(bits) > 0 and bits[0] == bits[-1] and not np.count_nonzero(bits != bits[0])
        super().__init__(shape, values.dtype, len(columns), (ONES if values[0] == 1 else ISO) if same else VARIED)
        self.offsets, self.columns = padded(offsets, INT64), padded(columns, INT32)
        self.values = padded(values[:1] if same else values, values.dtype)

    def arrays(self) -> tuple[Array, ...]:
        return self.offsets, self.columns, np.broadcast_to(self.values, self.nvals)


def from_sorted(shape: tuple[int, ...], where: list[Array], values: Array) -> Storage:
    """From distinct coordinates in row-major order."""
    if len(shape) == 1:
        return HostVector(shape[0], where[0].astype(INT32), np.array(values))
    offsets = np.zeros(shape[0] + 1, INT64)
    np.cumsum(np.bincount(where[0], minlength=shape[0]), out=offsets[1:])
    return HostMatrix(shape, offsets, where[1], values)


def empty(shape: tuple[int, ...], dtype: DType) -> Storage:
    return from_sorted(shape, [np.zeros(0, INT64)] * len(shape), np.zeros(0, dtype))


class ListData:
    """A list of scalars, or of containers of one shape and type."""

    iso, layout = VARIED, Layout.COMPRESSED

    def __init__(self, shape: tuple[int, ...], dtype: DType, items: list[Any]) -> None:
        self.shape, self.dtype, self.items = shape, dtype, items
        self.type = InputType(Kind(len(shape)), dtype, is_list=True)
        self.header: Any = None

    @property
    def sizes(self) -> tuple[int, ...]:
        return _rounded(
            *self.shape, sum(item.nvals for item in self.items) // len(self.items) if self.shape and self.items else 0
        )


class ScalarData:
    iso, layout = VARIED, Layout.COMPRESSED
    shape = ()

    def __init__(self, number: Number, of: InputType) -> None:
        self.number, self.type = number, of

    @property
    def sizes(self) -> tuple[int, ...]:
        number = max(int(self.number), 0) if self.type.dtype.kind != "f" else 0
        return (number,) if number <= MOST_UNROLLED else _rounded(number)


Data: TypeAlias = Storage | ListData | ScalarData

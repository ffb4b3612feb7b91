"""The entries behind a `Matrix` or a `Vector`. They never change."""

from __future__ import annotations

import functools
import mmap
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ...compiler.analysis import costs
from ...compiler.analysis.rounding import rounded
from ...compiler.ir.dtypes import (
    FP64,
    INT32,
    INT64,
    MAX_POSITIONS,
    PADDING,
    Array,
    DType,
    InputType,
    Kind,
    Layout,
    Number,
    index_type,
)
from ...compiler.ir.errors import OutOfMemory
from ..host.locks import unlocked_cached_property

VARIED, ISO, ONES = range(3)  # code is specialised on which of these a matrix's values are


def padded(values: Array, dtype: DType, spare: int = 0) -> Array:
    """A copy, with room for `spare` more items behind it. That costs no memory until it is written."""
    copy = _room(len(values), dtype, spare)
    copy[:] = values
    return copy


def _room(count: int, dtype: DType, spare: int) -> Array:
    return np.empty(count + spare + PADDING, dtype)[:count]


def _spare(nvals: int) -> int:
    return nvals // costs.APPENDED_ONE_IN if nvals >= costs.SMALLEST_VERSIONED else 0


def address_of(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def is_padded(array: Array) -> bool:
    """Whether reading PADDING bytes past its end stays within its last page."""
    return -(address_of(array) + array.nbytes) % mmap.PAGESIZE >= PADDING


def is_scant(shape: tuple[int, ...], nvals: int) -> bool:
    """Whether a container is so empty that it is kept as just its entries."""
    return max(shape) >= max(costs.SMALLEST_SCANT, nvals * costs.SCANT_ONE_IN)


def range_of(values: Array) -> tuple[ScalarData, ...]:
    ends = (values.min(), values.max()) if values.size else (0, 0)
    has_nan = ends[0] != ends[0]
    ends = (np.fmin.reduce(values, None), np.fmax.reduce(values, None)) if has_nan else ends
    return tuple(ScalarData(float(x), InputType(Kind.SCALAR, FP64)) for x in (*ends, has_nan))


def _iso_of(values: Array) -> int:
    if values.dtype.names:
        return VARIED
    bits = values.view(f"u{values.itemsize}")
    same = len(bits) > 0 and bits[0] == bits[-1] and not np.count_nonzero(bits != bits[0])
    return (ONES if values[0] == 1 else ISO) if same else VARIED


def _rounded(*sizes: int) -> tuple[int, ...]:
    return tuple(map(rounded, sizes))


@functools.cache
def _container_type(rank: int, dtype: DType) -> InputType:
    return InputType(Kind(rank), dtype)


class Storage:
    layout = Layout.COMPRESSED
    world: Any = None  # the ranks, if each holds only a block of it. Then reading its entries is collective
    _range: tuple[ScalarData, ...] | None = None
    # Each target keeps here what it makes of the entries on first use.
    header: Any = None  # what the CPU's code sees
    device: Any = None  # the copy on a GPU
    renumbered: Any = None  # its form for calls with dimensions far beyond their entries

    def __init__(self, shape: tuple[int, ...], dtype: DType, nvals: int, iso: int = VARIED) -> None:
        self.shape, self.dtype, self.nvals, self.iso = shape, dtype, nvals, iso
        self.type = _container_type(len(shape), dtype)

    @unlocked_cached_property
    def sizes(self) -> tuple[int, ...]:
        """What the optimiser knows of it."""
        *shape, count = _rounded(*self.shape, self.nvals)
        return *shape, min(count, shape[0] - 1) if len(shape) == 1 and self.nvals < self.shape[0] else count

    @unlocked_cached_property
    def signature(self) -> object:
        """All that the choice of a call's code depends on. There is none if that takes more thought."""
        is_plain = not (self.world or self.layout) and max(self.shape) <= costs.ALWAYS_NARROW
        return (self.type, self.iso, self.shape, self.sizes) if is_plain else None

    @property
    def value_range(self) -> tuple[ScalarData, ...]:
        """The least and the greatest value, and whether any is NaN. A plan's assumptions are tested on these."""
        self._range = self._range or range_of(self.stored_values())
        return self._range

    def local(self) -> Storage:
        """This rank's entries."""
        return self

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
    spare = 0  # the entries that its arrays have room for, behind its own

    def __init__(self, shape: tuple[int, ...], offsets: Array, columns: Array, values: Array) -> None:
        """Copies a valid CSR matrix with sorted rows."""
        super().__init__(shape, values.dtype, len(columns), _iso_of(values))
        self.offsets = padded(offsets, INT64)
        self._copy(columns, values)

    def _copy(self, columns: Array, values: Array) -> None:
        spare = _spare(self.nvals)
        kept = padded(values, self.dtype, spare) if self.iso == VARIED else padded(values[:1], self.dtype)
        self.columns, self.values, self.spare = padded(columns, INT32, spare), kept, spare

    @staticmethod
    def unfilled(shape: tuple[int, ...], offsets: Array, value: Array, is_iso: bool) -> HostMatrix:
        """Its maker writes the columns, and the values unless all are the one that is given."""
        made, count = object.__new__(HostMatrix), int(offsets[-1])
        Storage.__init__(made, shape, value.dtype, count, _iso_of(value) if is_iso else VARIED)
        made.offsets, made.spare = padded(offsets, INT64), _spare(count)
        made.columns = _room(count, INT32, made.spare)
        made.values = padded(value, value.dtype) if is_iso else _room(count, value.dtype, made.spare)
        return made

    def arrays(self) -> tuple[Array, ...]:
        return self.offsets, self.columns, np.broadcast_to(self.values, self.nvals)

    def vary(self, values: Array | None = None) -> None:
        """Gives it a value for each entry, equal or not. No call may have read it yet."""
        self.values, self.iso, self.spare = (
            padded(self.arrays()[2] if values is None else values, self.dtype),
            VARIED,
            0,
        )


class EntryList(Storage):
    """A matrix that is kept as its entries, so that its shape costs nothing."""

    @abstractmethod
    def coordinates(self) -> tuple[Array, ...]: ...

    def stored_values(self) -> Array:
        return self.coordinates()[-1]

    def arrays(self) -> tuple[Array, ...]:
        if len(self.shape) == 1:
            return self.coordinates()
        if self.shape[0] > MAX_POSITIONS:
            raise OutOfMemory(f"compressed rows cannot hold {self.shape[0]:,} rows", fix="use `to_coo`")
        rows, columns, values = self.coordinates()
        return _offsets(rows, self.shape[0]), columns, values


class HostEntries(EntryList):
    def __init__(
        self, shape: tuple[int, ...], rows: Array, columns: Array, values: Array, iso: int | None = None
    ) -> None:
        """Copies distinct entries in row-major order."""
        super().__init__(shape, values.dtype, len(rows), _iso_of(values) if iso is None else iso)
        index = index_type(*shape)
        self.rows, self.columns = padded(rows, index), padded(columns, index)
        self.values = padded(values if self.iso == VARIED else values[:1], values.dtype)

    def vary(self) -> None:
        """As for a `HostMatrix`."""
        self.values, self.iso = padded(self.coordinates()[2], self.dtype), VARIED

    def stored_values(self) -> Array:
        return self.values[: self.nvals]

    def coordinates(self) -> tuple[Array, ...]:
        return self.rows.astype(INT64), self.columns.astype(INT64), np.broadcast_to(self.values, self.nvals).copy()


class Borrowing(Storage):
    """It reads a user's arrays in place, until it comes to `own` copies."""

    is_borrowed = False

    @abstractmethod
    def own(self) -> None: ...


class BorrowedMatrix(HostMatrix, Borrowing):
    def __init__(self, shape: tuple[int, ...], offsets: Array, columns: Array, values: Array, same: bool) -> None:
        """The arrays are a valid CSR matrix, and are padded. The offsets are its own."""
        Storage.__init__(self, shape, values.dtype, len(columns), _iso_of(values[:1]) if same else VARIED)
        self.offsets, self.columns, self.is_borrowed = offsets, columns, True
        self.values = padded(values[:1], values.dtype) if same else values

    def own(self) -> None:
        if self.is_borrowed:
            self._copy(self.columns, self.values)
            self.is_borrowed, self.header = False, None


def _offsets(rows: Array, nrows: int) -> Array:
    offsets = np.zeros(nrows + 1, INT64)
    np.cumsum(np.bincount(rows, minlength=nrows), out=offsets[1:])
    return offsets


def from_sorted(shape: tuple[int, ...], where: list[Array], values: Array) -> Storage:
    """From distinct coordinates in row-major order."""
    if len(shape) == 1:
        return HostVector(shape[0], where[0].astype(index_type(*shape)), np.array(values))
    if is_scant(shape, len(values)) or max(shape) > costs.ALWAYS_NARROW + costs.NARROW_PER_ENTRY * len(values):
        return HostEntries(shape, where[0], where[1], values)
    return HostMatrix(shape, _offsets(where[0], shape[0]), where[1], values)


def empty(shape: tuple[int, ...], dtype: DType) -> Storage:
    return from_sorted(shape, [np.zeros(0, INT64)] * len(shape), np.zeros(0, dtype))


class ListData:
    """A list of scalars, or of containers of one shape and type."""

    iso, layout = VARIED, Layout.COMPRESSED

    def __init__(self, shape: tuple[int, ...], dtype: DType, items: list[Any]) -> None:
        self.shape, self.dtype, self.items = shape, dtype, items
        self.type = InputType(Kind(len(shape)), dtype, is_list=True)
        self.header: Any = None
        self.nvals: int = sum(item.nvals for item in items) if shape else 0
        self.sizes = _rounded(*shape, self.nvals // max(len(items), 1))


class ScalarData:
    iso, layout = VARIED, Layout.COMPRESSED
    shape, nvals = (), 0

    def __init__(self, number: Number, of: InputType) -> None:
        self.number, self.type = number, of

    @property
    def sizes(self) -> tuple[int, ...]:
        number = max(int(self.number), 0) if self.type.dtype.kind in "biu" else 0
        return (number,) if number <= costs.MOST_UNROLLED else _rounded(number)


Data: TypeAlias = Storage | ListData | ScalarData


def widest_narrow(inputs: Sequence[Data]) -> int:
    """The longest axis for which a call may have arrays."""
    entries = sum([data.nvals for data in inputs])
    return min(costs.ALWAYS_NARROW + costs.NARROW_PER_ENTRY * entries, MAX_POSITIONS)


def has_wide_axis(inputs: Sequence[Data], widest: int | None = None) -> bool:
    for data in inputs:
        for size in data.shape:
            if size > costs.ALWAYS_NARROW and size > (widest or widest_narrow(inputs)):
                return True
    return False

"""The eleven GraphBLAS types and records of them, as NumPy dtypes; the kinds of value; and what a cast means."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

DType: TypeAlias = np.dtype[Any]
Array: TypeAlias = NDArray[Any]
Number: TypeAlias = bool | int | float
T = TypeVar("T")

BOOL: DType = np.dtype(np.bool_)
INT32: DType = np.dtype(np.int32)
INT64: DType = np.dtype(np.int64)
UINT8: DType = np.dtype(np.uint8)
UINT32: DType = np.dtype(np.uint32)
UINT64: DType = np.dtype(np.uint64)
FP32: DType = np.dtype(np.float32)
FP64: DType = np.dtype(np.float64)

TYPES: dict[str, DType] = {
    "bool": BOOL,
    **{f"{sign}int{bits}": np.dtype(f"{sign}int{bits}") for sign in ("", "u") for bits in (8, 16, 32, 64)},
    "fp32": FP32,
    "fp64": FP64,
}
TYPE_NAMES: dict[DType, str] = {dtype: name for name, dtype in TYPES.items()}

PADDING = 64  # bytes that generated code may read beyond an array's end
LANES = 8  # of vector code. Thanks to the padding, so many values can be read from any position
WORD = 64  # presence bits
MAX_FIELDS = 32  # of a record
MAX_DIMENSION = 2**60
# Kernels' indices are 32 bits wide, so a longer axis is renumbered. Offsets are 64, so nvals has no such limit.
MAX_POSITIONS = 2**31 - 1


class Kind(IntEnum):
    SCALAR = 0
    VECTOR = 1
    MATRIX = 2

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


class Layout(IntEnum):
    """How a matrix is stored. One that is dense by columns lies in memory as its transpose would by rows."""

    COMPRESSED = 0
    BY_ROWS = 1
    BY_COLUMNS = 2

    @property
    def transposed(self) -> Layout:
        return Layout(-self % 3)

    def stored(self, pair: Sequence[T]) -> Sequence[T]:
        """A shape or a position, with its axes in the order of memory."""
        return pair[::-1] if self is Layout.BY_COLUMNS else pair


class InputType(NamedTuple):
    """All that the checker knows of an input."""

    kind: Kind
    dtype: DType
    weak: bool = False
    is_list: bool = False

    @property
    def is_scalar(self) -> bool:
        return self.kind is Kind.SCALAR and not self.is_list


def index_type(*sizes: int) -> DType:
    """The narrower type that holds them."""
    return INT32 if max(sizes) <= MAX_POSITIONS else INT64


def record(names: Iterable[str], types: Iterable[DType]) -> DType:
    """It has no padding, so equal records have equal bytes."""
    return np.dtype(list(zip(names, types, strict=True)))


def fields(dtype: DType) -> dict[str, DType]:
    """There are none unless it is a record."""
    return {name: dtype[name] for name in dtype.names or ()}


def is_record(dtype: DType) -> bool:
    return dtype.names is not None


def has_floats(dtype: DType) -> bool:
    return dtype.kind == "f" or any(part.kind == "f" for part in fields(dtype).values())


def type_name(dtype: DType) -> str:
    return TYPE_NAMES.get(dtype) or f"({', '.join(f'{name}: {type_name(x)}' for name, x in fields(dtype).items())})"


def words(dtype: DType) -> int:
    """The 8-byte slots that a value takes."""
    return -(-dtype.itemsize // 8)


def lowest(dtype: DType) -> Any:
    if is_record(dtype):
        return tuple(map(lowest, fields(dtype).values()))
    return False if dtype == BOOL else -np.inf if dtype.kind == "f" else int(np.iinfo(dtype).min)


def highest(dtype: DType) -> Any:
    if is_record(dtype):
        return tuple(map(highest, fields(dtype).values()))
    return True if dtype == BOOL else np.inf if dtype.kind == "f" else int(np.iinfo(dtype).max)


def zipped(dtype: DType, parts: Iterable[Array]) -> Array:
    """Records, from an array for each field."""
    columns = np.broadcast_arrays(*parts)
    made = np.empty(columns[0].shape, dtype)
    for (name, own), column in zip(fields(dtype).items(), columns, strict=True):
        made[name] = cast(column, own)
    return made


def cast(values: Array, dtype: DType) -> Array:
    """Integers wrap. A float saturates on its way to an integer, and NaN becomes 0. A number fills every field."""
    if is_record(dtype) and values.dtype != dtype:
        return zipped(dtype, [values[name] if is_record(values.dtype) else values for name in fields(dtype)])
    with np.errstate(all="ignore"):
        if values.dtype.kind != "f" or dtype.kind not in "iu":
            return values.astype(dtype, copy=False)
        wide = np.where(np.isnan(values), 0, values).astype(FP64)
        low, high = lowest(dtype), highest(dtype)
        too_high = wide >= float(high + 1)
        inside = np.where(too_high, 0, np.maximum(wide, low)).astype(dtype)
        return np.where(too_high, dtype.type(high), inside)

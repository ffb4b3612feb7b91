"""Checks SciPy's sparse matrices, and copies them into storage."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ...compiler.analysis import costs
from ...compiler.ir.dtypes import BOOL, INT32, INT64, MAX_POSITIONS, Array
from ...compiler.ir.errors import Error
from .conversion import (
    as_indices,
    as_shape,
    as_values,
    check_range,
    checked_coordinates,
    from_coordinates,
    within_memory,
)
from .storage import Borrowing, HostEntries, HostMatrix, Storage, is_scant

TINY = 4096
_last_tiny: tuple[list[Any], Storage] | None = None
T = TypeVar("T")


class ByColumns(Storage):
    """A matrix whose columns are the rows of another."""

    def __init__(self, columns: Storage) -> None:
        super().__init__(columns.shape[::-1], columns.dtype, columns.nvals, columns.iso)
        self.columns = columns

    def arrays(self) -> tuple[Array, ...]:
        return _by_rows(self.shape, *self.columns.arrays())


def _by_rows(shape: tuple[int, ...], offsets: Array, indices: Array, values: Array) -> tuple[Array, Array, Array]:
    """Of a valid CSC matrix."""
    import scipy.sparse

    made = scipy.sparse.csc_array((values, indices.astype(INT64), offsets), shape=(shape[0], shape[1])).tocsr()
    return made.indptr, made.indices, made.data


@within_memory
def owned(data: T) -> T | Storage:
    """The same, once it no longer reads a user's array."""
    if isinstance(data, ByColumns):
        return HostMatrix(data.shape, *data.arrays())
    if isinstance(data, Borrowing):
        data.own()
    return data


def from_scipy(matrix: Any) -> Storage:
    """Checking a tiny matrix takes longer than a call on it, so the last one is remembered by its contents."""
    global _last_tiny
    arrays = (matrix.indptr, matrix.indices, matrix.data) if matrix.format == "csr" else ()
    if not arrays or any(type(array) is not np.ndarray or array.size > TINY for array in arrays):
        return _from_scipy(matrix)
    contents, last = [matrix.shape, *[(array.dtype, array.shape, array.tobytes()) for array in arrays]], _last_tiny
    if last is None or last[0] != contents:
        _last_tiny = last = contents, _from_scipy(matrix)
    return last[1]


@contextlib.contextmanager
def _corruption() -> Iterator[None]:
    try:
        yield
    except (AttributeError, TypeError, ValueError, LookupError, OverflowError) as error:  # a part is not what it was
        missing = getattr(error, "name", None)
        raise Error(f"the SciPy matrix is corrupt: {f'its {missing!r} is missing' if missing else error}") from error


@_corruption()
def checked_entries(matrix: Any, dims: tuple[int, ...]) -> tuple[list[Array], Array]:
    """In the order in which they are stored, repeats and all."""
    if not matrix.data.size and len(matrix.data):
        raise ValueError("its `data` has rows of no length")
    if matrix.format not in ("csr", "csc"):
        where, values = (_blocks if matrix.format == "bsr" else _listed)(matrix, dims)
    else:
        offsets, indices, values = _compressed(matrix, *_axes(matrix, dims))
        where = [np.repeat(np.arange(len(offsets) - 1, dtype=INT32), np.diff(offsets)), indices]
        where = where[::-1] if matrix.format == "csc" else where[-len(dims) :]
    if len(where) != len(dims) or np.ndim(values) != 1:
        raise ValueError("it does not have a list of indices for each dimension, and one of values")
    return checked_coordinates(where, values, dims)[:2]


def _axes(matrix: Any, dims: tuple[int, ...]) -> tuple[int, ...]:
    """The compressed one first."""
    return dims[::-1] if matrix.format == "csc" else (1, *dims)[-2:]


@within_memory
@_corruption()
def _from_scipy(matrix: Any) -> Storage:
    """SciPy's own routines trust the index arrays, so those are checked before any of them runs."""
    dims = as_shape(matrix.shape, matrix.ndim if matrix.ndim == 1 else 2)
    if matrix.format not in ("csr", "csc"):
        return from_coordinates(*(_blocks if matrix.format == "bsr" else _listed)(matrix, dims), dims, "plus")
    major, minor = _axes(matrix, dims)
    offsets, indices, values = _compressed(matrix, major, minor)
    if len(dims) == 1:
        return from_coordinates([indices], values, dims, "plus")
    ascending = np.empty(len(indices) + 1, BOOL)
    np.greater(indices[1:], indices[:-1], out=ascending[1:-1])
    ascending[offsets] = True
    if np.count_nonzero(ascending) < len(ascending):
        where = [np.repeat(np.arange(major), np.diff(offsets)), indices]
        return from_coordinates(where if matrix.format == "csr" else where[::-1], values, dims, "plus")
    if matrix.format == "csc" and dims[0] > costs.NARROW_PER_ENTRY * len(indices):
        return from_coordinates([indices, np.repeat(np.arange(major), np.diff(offsets))], values, dims, None)
    if matrix.format == "csc":
        offsets, indices, values = _by_rows(dims, offsets, indices, values)
    if is_scant(dims, len(indices)) or dims[1] > MAX_POSITIONS:
        return HostEntries(dims, np.searchsorted(offsets, np.arange(len(indices)), "right") - 1, indices, values)
    return HostMatrix(dims, offsets, indices, values)


def _listed(matrix: Any, dims: tuple[int, ...]) -> tuple[Sequence[Any], Any]:
    """The coordinates and values of the formats that are not compressed."""
    if matrix.format == "lil":
        lengths = [len(row) for row in matrix.rows]
        if lengths != [len(row) for row in matrix.data]:
            raise Error("the SciPy matrix is corrupt: its `rows` and `data` differ in length")
        columns, values = ([item for row in part for item in row] for part in (matrix.rows, matrix.data))
        return [np.repeat(np.arange(len(lengths)), lengths), columns], np.array(values, matrix.dtype)
    if matrix.format == "dia":  # its zeros cannot be told from padding
        offsets, diagonals = as_indices(matrix.offsets, "diagonals'").astype(INT64), as_values(matrix.data)
        if diagonals.ndim != 2 or len(diagonals) != len(offsets):
            raise Error("the SciPy matrix is corrupt: its `data` does not have a row for each of its `offsets`")
        k, j = np.nonzero(diagonals[:, : dims[1]])
        i = j - offsets[k]
        inside = (i >= 0) & (i < dims[0])
        return [i[inside], j[inside]], diagonals[k[inside], j[inside]]
    entries = matrix if matrix.format == "coo" else matrix.tocoo()
    return entries.coords, entries.data


def _blocks(matrix: Any, dims: tuple[int, ...]) -> tuple[Sequence[Any], Any]:
    block = matrix.data.shape[1:]
    if len(block) != 2 or not all(block) or dims[0] % block[0] or dims[1] % block[1]:
        raise Error("the SciPy matrix is corrupt: its blocks do not tile its shape")
    offsets, indices, values = _compressed(matrix, dims[0] // block[0], dims[1] // block[1])
    k, i, j = np.indices(values.shape).reshape(3, -1)
    rows = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return [rows[k] * block[0] + i, indices.astype(INT64)[k] * block[1] + j], values.ravel()


def _compressed(matrix: Any, major: int, minor: int) -> tuple[Array, Array, Array]:
    offsets, indices, values = matrix.indptr, matrix.indices, as_values(matrix.data)
    regular = (
        offsets.shape == (major + 1,) and indices.ndim == 1 and {offsets.dtype.kind, indices.dtype.kind} <= {"i", "u"}
    )
    if values.ndim != (3 if matrix.format == "bsr" else 1):
        raise Error(f"the SciPy matrix is corrupt: its `data` is {values.ndim}-D")
    if (
        not regular
        or offsets[0]
        or offsets[-1] > min(len(indices), len(values))
        or np.count_nonzero(offsets[1:] < offsets[:-1])
    ):
        raise Error("the SciPy matrix is corrupt: its `indptr` does not rise from 0 to the number of entries")
    count = offsets[-1]
    check_range(indices[:count], minor, "SciPy matrix's")
    return offsets.astype(INT64, copy=False), indices[:count], values[:count]

"""Checks users' arrays and graphs, and copies them into storage."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..compiler import operators
from ..compiler.dtypes import BOOL, FP32, FP64, INT64, MAX_DIMENSION, TYPE_NAMES, UINT64, Array, DType
from ..compiler.errors import Error
from .storage import HostMatrix, Storage, from_sorted

_DUP_NAMES = ("plus", "times", "min", "max", "lor", "land", "first", "second", "any")
_DUP_SPELLINGS = {"+": "plus", "sum": "plus", "*": "times", "last": "second"}


def as_values(data: Any, what: str = "the values") -> Array:
    """An array of one of the eleven types, in this machine's byte order."""
    if isinstance(data, np.ma.MaskedArray):
        raise Error(f"{what} are a masked array", fix="pass the entries that count to `from_coo`")
    try:
        array = np.asarray(data)
    except ValueError:
        raise Error(f"{what} do not form a regular array", fix="give rows of one length") from None
    if array.dtype == FP64 and array.size and isinstance(data, list | tuple) and np.abs(array).max() >= 2**63:
        exact = np.asarray(data, object)  # NumPy makes floats of a list that mixes small and huge integers
        if all(isinstance(item, int) and item >= 0 for item in exact.flat):
            array = exact.astype(UINT64)
    dtype = FP32 if array.dtype.kind == "f" and array.itemsize == 2 else array.dtype.newbyteorder("=")
    if dtype not in TYPE_NAMES:
        fix = "use bool, integers of up to 64 bits, float32 or float64"
        raise Error(f"{what} have the type {array.dtype}, which GraphBLAS does not", fix=fix)
    if dtype == BOOL:
        return np.asarray(array.view(np.uint8) != 0)  # a bool's byte can hold more than 0 or 1
    return array.astype(dtype.str if dtype.kind in "iu" else dtype, copy=False)


def as_shape(shape: Any, rank: int) -> tuple[int, ...]:
    try:
        dims = tuple(map(operator.index, shape if isinstance(shape, Sequence | np.ndarray) else [shape]))
    except TypeError:
        dims = ()
    if len(dims) != rank:
        raise Error(f"{shape!r} is not a {'size' if rank == 1 else 'shape'}", fix=f"give {rank} whole numbers")
    if min(dims) < 0 or max(dims) > MAX_DIMENSION:
        raise Error(f"a dimension must be between 0 and the limit of {MAX_DIMENSION:,}, but the shape is {dims}")
    return dims


def _as_indices(data: Any, what: str) -> Array:
    indices = as_values(data, f"the {what} indices")
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise Error(f"the {what} indices must be a list of integers, not {indices.ndim}-D {indices.dtype}")
    return indices


def _check_range(indices: Array, bound: int, what: str) -> None:
    if len(indices) and (indices.min() < 0 or indices.max() >= bound):
        culprit = indices.min() if indices.min() < 0 else indices.max()
        raise Error(f"the {what} index {culprit} is out of range", fix=f"use indices from 0 to {bound - 1}")


def from_coordinates(where: Sequence[Any], values: Any, shape: Any, dup: str | None) -> Storage:
    names = ("row", "column") if len(where) == 2 else ("entry",)
    indices = [_as_indices(part, name) for part, name in zip(where, names, strict=True)]
    data = as_values(True if values is None else values)
    if data.ndim == 0:
        data = np.broadcast_to(data, len(indices[0]))
    if any(part.shape != indices[0].shape for part in (*indices, data)):
        lengths = ", ".join("x".join(map(str, part.shape)) for part in (*indices, data))
        raise Error(f"the indices and values must be lists of one length, but have the lengths {lengths}")
    if shape is None:
        shape = [max(int(part.max()) + 1, 0) if len(part) else 0 for part in indices]
    dims = as_shape(shape, len(where))
    for part, bound, name in zip(indices, dims, names, strict=True):
        _check_range(part, bound, name)
    combine = _DUP_SPELLINGS.get(dup, dup) if isinstance(dup, str) else dup
    if combine is not None and combine not in _DUP_NAMES:
        raise Error(f"dup cannot be {dup!r}", fix=f"use one of {', '.join(map(repr, _DUP_NAMES))}")
    keys = indices[0].astype(INT64)
    if len(dims) == 2:
        keys = keys * dims[1] + indices[1].astype(INT64)
    if np.any(keys[1:] <= keys[:-1]):
        order = np.argsort(keys, kind="stable")
        keys, data = _combined(keys[order], data[order], dims, combine)
    return from_sorted(dims, list(np.divmod(keys, max(dims[1], 1))) if len(dims) == 2 else [keys], data)


def _combined(keys: Array, values: Array, dims: tuple[int, ...], dup: str | None) -> tuple[Array, Array]:
    repeats = keys[1:] == keys[:-1]
    if not repeats.any():
        return keys, values
    if dup is None:
        where = ", ".join(str(int(k)) for k in np.unravel_index(keys[repeats.argmax()], dims))
        raise Error(f"the position ({where}) is given twice", fix='say how to combine values, as in dup="plus"')
    starts = np.flatnonzero(np.r_[True, ~repeats])
    if dup in ("first", "any", "second"):
        return keys[starts], values[np.r_[starts[1:], len(keys)] - 1 if dup == "second" else starts]
    ufunc: Any = operators.OPERATORS[dup].numpy
    dtype = BOOL if dup in ("lor", "land") else values.dtype
    with np.errstate(all="ignore"):
        return keys[starts], ufunc.reduceat(values.astype(dtype), starts, dtype=dtype).astype(values.dtype)


def from_dense(data: Any, rank: int) -> Storage:
    array = as_values(data)
    if array.ndim != rank:
        raise Error(f"expected a {rank}-D array, but this one is {array.ndim}-D")
    dims = as_shape(array.shape, rank)
    if rank == 1:
        return from_sorted(dims, [np.arange(dims[0])], array)
    where = np.nonzero(array)
    return from_sorted(dims, list(where), array[where])


def from_scipy(matrix: Any) -> Storage:
    """SciPy's own routines trust the index arrays, so those are checked before any of them runs."""
    dims = as_shape(matrix.shape, matrix.ndim if matrix.ndim == 1 else 2)
    if matrix.format not in ("csr", "csc", "bsr") or matrix.ndim == 1:
        entries = matrix if matrix.format == "coo" else matrix.tocoo()
        return from_coordinates(entries.coords, entries.data, dims, "plus")
    block = matrix.blocksize if matrix.format == "bsr" else (1, 1)
    major, minor = dims[::-1] if matrix.format == "csc" else (dims[0] // block[0], dims[1] // block[1])
    offsets, indices, values = _compressed(matrix, major, minor)
    if matrix.format == "bsr":
        return from_scipy(matrix.tocoo())
    ascending = np.empty(len(indices) + 1, BOOL)
    np.greater(indices[1:], indices[:-1], out=ascending[1:-1])
    ascending[offsets] = True
    if np.count_nonzero(ascending) < len(ascending):
        where = [np.repeat(np.arange(major), np.diff(offsets)), indices]
        return from_coordinates(where if matrix.format == "csr" else where[::-1], values, dims, "plus")
    if matrix.format == "csc":
        by_rows = type(matrix)((values, indices, offsets), shape=dims).tocsr()
        offsets, indices, values = by_rows.indptr, by_rows.indices, by_rows.data
    return HostMatrix(dims, offsets, indices, values)


def _compressed(matrix: Any, major: int, minor: int) -> tuple[Array, Array, Array]:
    offsets, indices, values = matrix.indptr, matrix.indices, as_values(matrix.data)
    regular = (
        offsets.shape == (major + 1,) and indices.ndim == 1 and {offsets.dtype.kind, indices.dtype.kind} <= {"i", "u"}
    )
    if (
        not regular
        or offsets[0]
        or offsets[-1] > min(len(indices), len(values))
        or np.count_nonzero(offsets[1:] < offsets[:-1])
    ):
        raise Error("the SciPy matrix is corrupt: its `indptr` does not rise from 0 to the number of entries")
    count = offsets[-1]
    _check_range(indices[:count], minor, "SciPy matrix's")
    return offsets, indices[:count], values[:count]


def from_networkx(graph: Any) -> tuple[Storage, list[Hashable]]:
    """Vertices are numbered in the graph's order. Values are the weights, or TRUE if no edge has one."""
    labels = list(graph)
    number = {label: k for k, label in enumerate(labels)}
    edges = [(number[u], number[v], weight) for u, v, weight in graph.edges(data="weight")]
    if not graph.is_directed():
        edges += [(v, u, weight) for u, v, weight in edges if u != v]
    weighted = graph.is_multigraph() or any(weight is not None for _, _, weight in edges)
    weights = as_values([1 if w is None else w for _, _, w in edges], "the edge weights") if weighted else None
    where = [np.array([edge[axis] for edge in edges], INT64) for axis in (0, 1)]
    return from_coordinates(where, weights, (len(labels), len(labels)), "plus"), labels


def dense_type(dtype: DType, fill: Any) -> DType:
    """The type of a dense array that holds both the entries and `fill`."""
    filler = as_values(fill, "fill's values")
    if filler.ndim:
        raise Error("fill must be a single number")
    with np.errstate(all="ignore"):
        fits = filler.astype(dtype) == filler or (dtype.kind == "f" and np.isnan(filler))
    return dtype if fits else np.result_type(dtype, filler.dtype)

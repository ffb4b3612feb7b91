"""Checks users' arrays and graphs, and copies them into storage."""

from __future__ import annotations

import functools
import operator
import sys
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...compiler.analysis import costs
from ...compiler.ir.dtypes import (
    BOOL,
    FP32,
    FP64,
    INT64,
    MAX_DIMENSION,
    MAX_POSITIONS,
    TYPE_NAMES,
    UINT64,
    Array,
    DType,
    Kind,
)
from ...compiler.ir.errors import Error, OutOfMemory
from .dense import from_array
from .storage import Borrowing, HostEntries, HostMatrix, Storage, from_sorted, is_scant

TINY = 4096
_last_tiny: tuple[list[Any], Storage] | None = None
_DUP_NAMES = ("plus", "times", "min", "max", "lor", "land", "first", "second", "any")
_DUP_SPELLINGS = {"+": "plus", "sum": "plus", "*": "times", "last": "second"}
DUP_ADVICE = 'pass dup="min" to keep the least, as shortest paths need, or dup="plus" if sums are meant'
PICKLE_FORMAT = 1
P = ParamSpec("P")
T = TypeVar("T")


def _within_memory(function: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except MemoryError as error:
            raise OutOfMemory.of(error) from None

    return guarded


@_within_memory
def as_values(data: Any, what: str = "the values") -> Array:
    """An array of one of the eleven types, in this machine's byte order."""
    if "numpy.ma" in sys.modules and isinstance(data, np.ma.MaskedArray):
        raise Error(f"{what} are a masked array", fix="pass the entries that count to `from_coo`")
    try:
        array = np.asarray(data)
    except (ValueError, TypeError, LookupError):
        raise Error(f"{what} do not form a regular array", fix="give rows of one length") from None
    if array.dtype == FP64 and array.size and isinstance(data, list | tuple):
        array = _with_exact_integers(data, array, what)
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind in "biuf" else array.dtype
    dtype = FP32 if dtype == np.float16 else dtype
    if dtype not in TYPE_NAMES:
        fix = "use bool, integers of up to 64 bits, float32 or float64"
        raise Error(f"{what} have the type {array.dtype}, which GraphBLAS does not", fix=fix)
    if dtype == BOOL:
        return np.asarray(array.view(np.uint8) != 0)  # a bool's byte can hold more than 0 or 1
    return array.astype(dtype.str if dtype.kind in "iu" else dtype, copy=False)


def _with_exact_integers(data: Any, floats: Array, what: str) -> Array:
    """NumPy makes floats of a list that mixes signed and unsigned 64-bit integers."""
    items = np.asarray(data, object)
    if not all(isinstance(item, int | np.integer) for item in items.flat):
        return floats
    exact = [int(item) for item in items.flat]
    if min(exact) < 0 and max(exact) >= 2**63:
        raise Error(f"{what} fit neither int64 nor uint64", fix="pass them as floats")
    return np.array(exact, INT64 if max(exact) < 2**63 else UINT64).reshape(floats.shape)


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
        fix = f"use indices from 0 to {bound - 1}" if bound else "indices count from 0, and stay below the size"
        raise Error(f"the {what} index {culprit} is out of range", fix=fix)


@_within_memory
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
    if combine is not None and not (isinstance(combine, str) and combine in _DUP_NAMES):
        raise Error(f"dup cannot be {dup!r}", fix=f"use one of {', '.join(map(repr, _DUP_NAMES))}")
    indices = [part.astype(INT64, copy=False) for part in indices]
    if not _ascend(*indices):
        order = np.argsort(keys := position_keys(dims, *indices), kind="stable")
        kept, data = _combined(keys[order], data[order], lambda k: [part[order[k]] for part in indices], combine)
        indices = [part[order[kept]] for part in indices]
    return from_sorted(dims, indices, data)


def _ascend(rows: Array, *columns: Array) -> bool:
    rises = rows[1:] > rows[:-1]
    for part in columns:
        rises |= (rows[1:] == rows[:-1]) & (part[1:] > part[:-1])
    return bool(rises.all())


def position_keys(shape: Sequence[int], *where: Array) -> Array:
    """Numbers that compare as the positions do, in row-major order."""
    if len(where) == 1:
        return where[0]
    (nrows, ncols), (rows, columns) = shape, where
    if nrows * ncols > 2**64:  # only the order of the indices matters
        (_, rows), (distinct, columns) = (np.unique(part, return_inverse=True) for part in where)
        ncols = len(distinct)
    return np.asarray(rows.astype(UINT64) * np.uint64(ncols) + columns.astype(UINT64))


def _combined(
    keys: Array, values: Array, position: Callable[[Any], list[Any]], dup: str | None
) -> tuple[Array | slice, Array]:
    """Where each run of equal keys starts, and its one value."""
    repeats = keys[1:] == keys[:-1]
    if not repeats.any():
        return slice(None), values
    if dup is None:
        where = ", ".join(map(str, position(repeats.argmax())))
        raise Error(f"the position ({where}) is given twice", fix='say how to combine values, as in dup="plus"')
    starts = np.flatnonzero(np.r_[True, ~repeats])
    if dup in ("first", "any", "second"):
        return starts, values[np.r_[starts[1:], len(keys)] - 1 if dup == "second" else starts]
    from ...compiler.ir.operators import OPERATORS

    ufunc: Any = OPERATORS[dup].numpy
    dtype = BOOL if dup in ("lor", "land") else values.dtype
    with np.errstate(all="ignore"):
        folded = ufunc.reduceat(values.astype(dtype), starts, dtype=dtype).astype(values.dtype)
    return starts, np.where(np.r_[repeats, False][starts], folded, values[starts])


@_within_memory
def from_dense(data: Any, rank: int, keep_zeros: bool = False) -> Storage:
    """It may go on reading the array, until it is `owned`."""
    array = as_values(data)
    if array.ndim != rank:
        raise Error(f"expected a {rank}-D array, but this one is {array.ndim}-D")
    dims = as_shape(array.shape, rank)
    if in_place := from_array(array, keep_zeros):
        return in_place
    if rank == 1:
        return from_sorted(dims, [np.arange(dims[0])], array)
    where = np.nonzero(np.ones(dims, BOOL) if keep_zeros else array)
    return from_sorted(dims, list(where), array[where])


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


@_within_memory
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


@_within_memory
def _from_scipy(matrix: Any) -> Storage:
    try:
        return _checked_copy(matrix)
    except (AttributeError, TypeError, ValueError, LookupError, OverflowError) as error:  # a part is not what it was
        raise Error(f"the SciPy matrix is corrupt: {error}") from error


def _checked_copy(matrix: Any) -> Storage:
    """SciPy's own routines trust the index arrays, so those are checked before any of them runs."""
    dims = as_shape(matrix.shape, matrix.ndim if matrix.ndim == 1 else 2)
    if matrix.format not in ("csr", "csc", "bsr"):
        return from_coordinates(*_listed(matrix, dims), dims, "plus")
    if matrix.format == "bsr":
        return from_coordinates(*_blocks(matrix, dims), dims, "plus")
    major, minor = dims[::-1] if matrix.format == "csc" else (1, *dims)[-2:]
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
        offsets, diagonals = _as_indices(matrix.offsets, "diagonals'").astype(INT64), as_values(matrix.data)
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
    _check_range(indices[:count], minor, "SciPy matrix's")
    return offsets.astype(INT64, copy=False), indices[:count], values[:count]


def from_networkx(graph: Any, dup: str | None = None) -> tuple[Storage, list[Hashable]]:
    """Vertices are numbered in the graph's order. Values are the weights, or TRUE if no edge has one."""
    labels = list(graph)
    number = {label: k for k, label in enumerate(labels)}
    edges = [(number[u], number[v], weight) for u, v, weight in graph.edges(data="weight")]
    if dup == "error" and (parallel := _parallel_edges(graph)):
        raise Error(parallel, fix=DUP_ADVICE)
    if not graph.is_directed():
        edges += [(v, u, weight) for u, v, weight in edges if u != v]
    weighted = graph.is_multigraph() or any(weight is not None for _, _, weight in edges)
    weights = as_values([1 if w is None else w for _, _, w in edges], "the edge weights") if weighted else None
    if weights is not None and weights.ndim != 1:
        raise Error("the edge weights must be single numbers")
    where = [np.array([edge[axis] for edge in edges], INT64) for axis in (0, 1)]
    shape, rule = (len(labels), len(labels)), "plus" if dup in (None, "error") else dup
    matrix = from_coordinates(where, weights, shape, rule)
    if weights is not None and matrix.nvals < len(edges):
        if weights.dtype.kind in "iu" and _DUP_SPELLINGS.get(str(rule), rule) in ("plus", "times"):
            if wrapped(matrix, from_coordinates(where, weights.astype(FP64), shape, rule)).any():
                cause = f"the weights of parallel edges overflow {TYPE_NAMES[weights.dtype]} when they are combined"
                raise Error(cause, fix='give them as floats, or pass dup="min" to `Matrix.from_networkx`')
        if dup is None:
            added = f"{_parallel_edges(graph)}, whose weights were added up"
            _warn(f"{added}; convert the graph with `Matrix.from_networkx`, and {DUP_ADVICE}")
    return matrix, labels


def _parallel_edges(graph: Any) -> str | None:
    """Says where a graph has some."""
    rows = graph.adjacency() if graph.is_multigraph() else ()
    ends = ((u, v) for u, row in rows for v, edges in row.items() if len(edges) > 1)
    return next((f"there are parallel edges from {u!r} to {v!r}" for u, v in ends), None)


def wrapped(integers: Storage, floats: Storage) -> Array:
    """Which entries wrapped as repeats were combined. Those are far from the same results in floating point."""
    far: Array = np.abs(floats.coordinates()[-1] - integers.coordinates()[-1]) > 2.0 ** (
        8 * integers.dtype.itemsize - 1
    )
    return far


def _warn(message: str) -> None:
    """At the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("gbdsl."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def from_pickle(state: Any, rank: int) -> tuple[Storage, tuple[Hashable, ...] | range | None]:
    """The entries and labels that a container's `__getstate__` gave. Nothing in them is trusted."""
    if not isinstance(state, dict) or type(version := state.get("format")) is not int or version < 1:
        raise Error("the pickle is corrupt: it does not name its format")
    if version > PICKLE_FORMAT:
        raise Error(f"this pickle has format {version}, from a later gbdsl", fix="upgrade gbdsl")
    arrays, shape, labels = (state.get(key) for key in ("coo", "shape", "labels"))
    if not isinstance(arrays, tuple | list) or len(arrays) != rank + 1 or shape is None or arrays[-1] is None:
        raise Error(f"the pickle is corrupt: it does not hold the shape and entries of a {Kind(rank)}")
    try:
        data = from_coordinates(arrays[:-1], arrays[-1], shape, None)
    except Error as error:
        raise error if isinstance(error, OutOfMemory) else Error(f"the pickle is corrupt: {error._message}") from None
    if labels is not None and not _are_labels(labels, data.shape[0]):
        raise Error("the pickle is corrupt: it does not hold one label for each vertex")
    return data, labels


def _are_labels(labels: Any, count: int) -> bool:
    if isinstance(labels, range):
        return len(labels[: count + 1]) == count
    return isinstance(labels, tuple) and len(labels) == count and all(isinstance(x, Hashable) for x in labels)


def dense_type(dtype: DType, fill: Any) -> DType:
    """The type of a dense array that holds both the entries and `fill`."""
    filler = as_values(fill, "fill's values")
    if filler.ndim:
        raise Error("fill must be a single number")
    with np.errstate(all="ignore"):
        fits = filler.astype(dtype) == filler or (dtype.kind == "f" and np.isnan(filler))
    return dtype if fits else np.result_type(dtype, filler.dtype)

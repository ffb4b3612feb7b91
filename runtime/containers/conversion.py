"""Checks users' arrays and graphs, and copies them into storage."""

from __future__ import annotations

import functools
import operator
import sys
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...compiler.ir.dtypes import (
    BOOL,
    FP32,
    FP64,
    INT64,
    MAX_DIMENSION,
    MAX_FIELDS,
    TYPE_NAMES,
    UINT64,
    Array,
    DType,
    Kind,
    fields,
    record,
    zipped,
)
from ...compiler.ir.errors import Error, OutOfMemory
from ...compiler.ir.records import sort_keys
from . import tensors
from .dense import from_array
from .records import field_names
from .storage import Storage, from_sorted

_DUP_NAMES = ("plus", "times", "min", "max", "lor", "land", "first", "second", "any")
_DUP_SPELLINGS = {"+": "plus", "sum": "plus", "*": "times", "last": "second"}
DUP_ADVICE = 'pass dup="min" to keep the least, as shortest paths need, or dup="plus" if sums are meant'
PICKLE_FORMAT = 1
P = ParamSpec("P")
T = TypeVar("T")


def within_memory(function: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except MemoryError as error:
            raise OutOfMemory.of(error) from None

    return guarded


@within_memory
def as_values(data: Any, what: str = "the values") -> Array:
    """An array of one of the eleven types, or of records of them, in this machine's byte order."""
    if names := field_names(data):
        return _as_records(dict(zip(names, data, strict=True)), what)
    if isinstance(data, list | tuple) and data and (names := field_names(data[0])):
        if any(field_names(item) != names for item in data):
            raise Error(f"{what} are not all records with the same fields")
        return _as_records(dict(zip(names, map(list, zip(*data, strict=True)), strict=True)), what)
    if "numpy.ma" in sys.modules and isinstance(data, np.ma.MaskedArray):
        raise Error(f"{what} are a masked array", fix="pass the entries that count to `from_coo`")
    try:
        array = tensors.as_array(data) if tensors.is_tensor(data) else np.asarray(data)
    except (ValueError, TypeError, LookupError):
        raise Error(f"{what} do not form a regular array", fix="give rows of one length") from None
    if array.dtype.names:
        made = _as_records({name: array[name] for name in array.dtype.names}, what)
        if made.shape != array.shape:
            raise Error(f"{what} have arrays as fields", fix="give each number a field of its own")
        return made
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


def _as_records(columns: dict[str, Any], what: str) -> Array:
    parts = [as_values(column, f"the `{name}` fields of {what}") for name, column in columns.items()]
    if not 2 <= len(parts) <= MAX_FIELDS or any(x.dtype.names or x.shape != parts[0].shape for x in parts):
        raise Error(f"{what} are no records", fix=f"give 2 to {MAX_FIELDS} fields, each of which is a single number")
    return zipped(record(columns, (part.dtype for part in parts)), parts)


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


def as_indices(data: Any, what: str) -> Array:
    indices = as_values(data, f"the {what} indices")
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise Error(f"the {what} indices must be a list of integers, not {indices.ndim}-D {indices.dtype}")
    return indices


def check_range(indices: Array, bound: int, what: str) -> None:
    if len(indices) and (indices.min() < 0 or indices.max() >= bound):
        culprit = indices.min() if indices.min() < 0 else indices.max()
        fix = f"use indices from 0 to {bound - 1}" if bound else "indices count from 0, and stay below the size"
        raise Error(f"the {what} index {culprit} is out of range", fix=fix)


def checked_coordinates(where: Sequence[Any], values: Any, shape: Any) -> tuple[list[Array], Array, tuple[int, ...]]:
    names = ("row", "column") if len(where) == 2 else ("entry",)
    indices = [as_indices(part, name) for part, name in zip(where, names, strict=True)]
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
        check_range(part, bound, name)
    return indices, data, dims


@within_memory
def from_coordinates(where: Sequence[Any], values: Any, shape: Any, dup: str | None) -> Storage:
    indices, data, dims = checked_coordinates(where, values, shape)
    combine = _DUP_SPELLINGS.get(dup, dup) if isinstance(dup, str) else dup
    if combine is not None and not (isinstance(combine, str) and combine in _DUP_NAMES):
        raise Error(f"dup cannot be {dup!r}", fix=f"use one of {', '.join(map(repr, _DUP_NAMES))}")
    indices = [part.astype(INT64, copy=False) for part in indices]
    if not _ascend(*indices):
        order = np.argsort(keys := position_keys(dims, *indices), kind="stable")
        kept, data = combined(keys[order], data[order], lambda k: [part[order[k]] for part in indices], combine)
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


def combined(
    keys: Array, values: Array, position: Callable[[Any], list[Any]], dup: str | None
) -> tuple[Array | slice, Array]:
    """Which keys start a run of equal ones, and each run's one value."""
    repeats = keys[1:] == keys[:-1]
    if not repeats.any():
        return slice(None), values
    if dup is None:
        where = ", ".join(map(str, position(repeats.argmax())))
        raise Error(f"the position ({where}) is given twice", fix='say how to combine values, as in dup="plus"')
    starts = np.r_[True, ~repeats]
    if dup in ("first", "any", "second"):
        return starts, values[np.roll(starts, -1) if dup == "second" else starts]
    if values.dtype.names:
        if dup not in ("min", "max"):
            raise Error(f"records cannot be combined by {dup!r}", fix="use 'min', 'max', 'first', 'second' or 'any'")
        return starts, values[np.lexsort((*sort_keys(values, dup == "max"), keys))[starts]]
    from ...compiler.ir.operators import OPERATORS

    ufunc: Any = OPERATORS[dup].numpy
    dtype = BOOL if dup in ("lor", "land") else values.dtype
    kept, follows = values[starts], np.r_[False, repeats]
    runs = np.flatnonzero(follows | np.r_[repeats, False])  # only those of several values are folded
    firsts = np.flatnonzero(~follows[runs])
    with np.errstate(all="ignore"):
        folded = ufunc.reduceat(values[runs].astype(dtype), firsts, dtype=dtype)
    kept[runs[firsts] - (firsts - np.arange(len(firsts)))] = folded
    return starts, kept


@within_memory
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
            warn(f"{added}; convert the graph with `Matrix.from_networkx`, and {DUP_ADVICE}")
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


def warn(message: str) -> None:
    """At the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("gbdsl.", "contextlib")):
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


def filler(dtype: DType, fill: Any) -> Array:
    """`fill`, in the type of a dense array that holds both it and the entries. A number fills every field."""
    if types := fields(dtype):
        given = fill.item() if isinstance(fill, np.void) else fill if isinstance(fill, tuple) else (fill,) * len(types)
        if len(given) != len(types):
            raise Error(f"fill must be a single number, or one for each of {', '.join(types)}")
        parts = list(map(filler, types.values(), given))
        return zipped(record(types, (part.dtype for part in parts)), parts)
    number = as_values(fill, "fill's values")
    if number.ndim or number.dtype.names:
        raise Error("fill must be a single number")
    with np.errstate(all="ignore"):
        fits = number.astype(dtype) == number or (dtype.kind == "f" and np.isnan(number))
    return number.astype(dtype if fits else np.result_type(dtype, number.dtype))

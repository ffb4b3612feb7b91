"""What a reader found, to a matrix or a vector: mirrored if it is undirected, with repeats combined."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....compiler.ir.dtypes import BOOL, FP64, TYPE_NAMES, Array, highest
from ....compiler.ir.errors import Error
from .. import conversion
from ..storage import Storage
from .faults import Fault
from .sorting import stored

DUPS = ("plus", "times", "min", "max", "first", "second", "any", "error")


@dataclass(frozen=True)
class Entries:
    """In the file's order. The indices count from 0, and are within the shape."""

    shape: tuple[int, ...]
    rows: Array
    cols: Array
    values: Array
    line_of: Callable[[int], int | None]
    labels: Sequence[Hashable] | None = None
    mirror: int = 0  # 1 if each entry stands for (j, i) too, and -1 if for its negative there
    dup: str = "plus"
    is_edge_list: bool = False


def check_options(directed: object, dup: object, columns: object) -> None:
    if directed is not None and not isinstance(directed, bool | np.bool_):
        raise Error(f"directed must be True, False or None, not {directed!r}")
    if dup is not None and not (isinstance(dup, str) and dup in DUPS):
        raise Error(f"dup cannot be {dup!r}", fix=f"use one of {', '.join(map(repr, DUPS))}")
    listed = columns if isinstance(columns, list | tuple) else ()
    fits = len(listed) in (2, 3) and all(isinstance(k, str) or (type(k) is int and k >= 0) for k in listed)
    if columns is not None and not fits:
        fix = "give the source, the target and any weight, by name or by position from 0"
        raise Error(f"columns cannot be {columns!r}", fix=fix)


def storage(entries: Entries, directed: bool | None, dup: str | None, doubts: list[Fault]) -> Storage:
    """A sum of repeats that nobody asked for is added to `doubts`."""
    entries, matrix = _as_matrix(entries, directed, dup)
    if dup is None and entries.dup == "plus" and entries.values.dtype != BOOL:
        listed = len(entries.rows) + (np.count_nonzero(entries.rows != entries.cols) if entries.mirror else 0)
        if matrix.nvals < listed:  # finding the line would take another sort
            doubts.append(Fault("some entries are repeated, and their values were added up", conversion.DUP_ADVICE))
    if len(entries.shape) == 2:
        return matrix
    indices, _, values = matrix.coordinates()
    return conversion.from_coordinates([indices], values, entries.shape, None)


def _as_matrix(entries: Entries, directed: bool | None, dup: str | None) -> tuple[Entries, Storage]:
    """The entries as they were understood, and their matrix. A vector's has one column."""
    shape, rule = entries.shape, dup or entries.dup
    if directed is not None and not directed and not entries.mirror:
        if len(shape) != 2 or shape[0] != shape[1]:
            raise Fault(f"only a square matrix can be undirected, and the shape is {'x'.join(map(str, shape))}")
        if not (dup and entries.is_edge_list) and (dup or entries.values.dtype != BOOL):
            if _is_symmetric(as_listed := _combined(entries, rule)):
                return entries, as_listed
        entries = replace(entries, mirror=1)
    return entries, _combined(replace(entries, shape=(*shape, 1)[:2]), rule)


def are_among(shape: Sequence[int], these: tuple[Array, Array], those: tuple[Array, Array]) -> Array:
    """For each of these positions."""
    keys = conversion.position_keys(shape, *map(np.concatenate, zip(these, those, strict=True)))
    return np.isin(keys[: len(these[0])], keys[len(these[0]) :])


def _is_symmetric(matrix: Storage) -> bool:
    rows, cols, values = matrix.coordinates()
    if rows.sum() != cols.sum():
        return False
    pairs = zip((rows, cols, values), stored(matrix.shape, cols, rows, values, "plus").coordinates(), strict=True)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _combined(entries: Entries, dup: str) -> Storage:
    shape, rows, cols, values = entries.shape, entries.rows, entries.cols, entries.values
    if entries.mirror:  # into the lower triangle, where the repeats of an edge meet
        values = np.where(rows < cols, -values, values) if entries.mirror < 0 else values
        rows, cols = np.maximum(rows, cols), np.minimum(rows, cols)
    listed = _mirrored(rows, cols, values, entries.mirror)
    matrix = stored(shape, *listed, "plus" if dup == "error" else dup)
    if matrix.nvals == len(listed[0]):
        return matrix
    if dup == "error":
        order = np.argsort(keys := conversion.position_keys(shape, rows, cols), kind="stable")
        line = entries.line_of(int(order[1:][np.diff(keys[order]) == 0].min()))
        raise Fault("an entry is repeated", 'say how to combine its values, as in dup="plus"', line)
    if values.dtype.kind in "iu" and dup in ("plus", "times"):
        _check_overflow(entries, matrix, listed, dup)
    return matrix


def _mirrored(rows: Array, cols: Array, values: Array, sign: int) -> tuple[Array, Array, Array]:
    if not sign:
        return rows, cols, values
    off = rows != cols
    return np.r_[rows, cols[off]], np.r_[cols, rows[off]], np.r_[values, -values[off] if sign < 0 else values[off]]


def _check_overflow(entries: Entries, matrix: Storage, listed: tuple[Array, Array, Array], dup: str) -> None:
    rows, cols, values = listed
    most_terms = len(values) - matrix.nvals + 1
    if dup == "plus" and max(int(values.max()), -int(values.min())) * most_terms <= highest(values.dtype):
        return
    wrapped = conversion.wrapped(matrix, stored(entries.shape, rows, cols, values.astype(FP64), dup))
    if wrapped.any():
        i, j, _ = matrix.coordinates()
        entry = are_among(entries.shape, (rows, cols), (i[wrapped], j[wrapped]))
        result = "sum" if dup == "plus" else "product"
        cause = f"this entry is repeated, and its {result} is out of range for {TYPE_NAMES[values.dtype]}"
        raise Fault(cause, line=entries.line_of(int(entry.argmax()) % len(entries.values)))

"""What a reader found, to a `Matrix` or a `Vector`: mirrored if it is undirected, with repeats combined."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.ir.dtypes import BOOL, FP64, TYPE_NAMES, Array, highest
from ..runtime.containers import conversion
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.containers.storage import HostMatrix, Storage
from . import progress
from .faults import Fault
from .notes import Note

DUPS = ("plus", "times", "min", "max", "first", "second", "any", "error")
SCIPY_ENTRIES = 1 << 19  # for fewer, importing SciPy takes longer than it saves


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

    def noted(self, note: Note | None) -> Entries:
        if note is None:
            return self
        if (*note.shape, 1)[:2] != self.shape:
            raise Fault("the note of the shape and labels does not fit the matrix", "delete it", note.line)
        return replace(self, shape=note.shape, labels=note.labels)


def container(entries: Entries, directed: bool | None, dup: str | None, doubts: list[Fault]) -> Matrix | Vector:
    """A sum of repeats that nobody asked for is added to `doubts`."""
    progress.report("sorting")
    entries, matrix = _as_matrix(entries, directed, dup)
    if dup is None and entries.dup == "plus" and entries.values.dtype != BOOL:
        listed = len(entries.rows) + (np.count_nonzero(entries.rows != entries.cols) if entries.mirror else 0)
        if matrix.nvals < listed:  # finding the line would take another sort
            doubts.append(Fault("some entries are repeated, and their values were added up", conversion.DUP_ADVICE))
    if len(entries.shape) == 2:
        return Matrix._of(matrix, entries.labels)
    indices, _, values = matrix.coordinates()
    return Vector._of(conversion.from_coordinates([indices], values, entries.shape, None), entries.labels)


def _as_matrix(entries: Entries, directed: bool | None, dup: str | None) -> tuple[Entries, Storage]:
    """The entries as they were understood, and their matrix. A vector's has one column."""
    shape, rule = entries.shape, dup or entries.dup
    if directed is False and not entries.mirror:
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
    pairs = zip((rows, cols, values), _stored(matrix.shape, cols, rows, values, "plus").coordinates(), strict=True)
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _combined(entries: Entries, dup: str) -> Storage:
    shape, rows, cols, values = entries.shape, entries.rows, entries.cols, entries.values
    if entries.mirror:  # into the lower triangle, where the repeats of an edge meet
        values = np.where(rows < cols, -values, values) if entries.mirror < 0 else values
        rows, cols = np.maximum(rows, cols), np.minimum(rows, cols)
    listed = _mirrored(rows, cols, values, entries.mirror)
    matrix = _stored(shape, *listed, "plus" if dup == "error" else dup)
    if matrix.nvals == len(listed[0]):
        return matrix
    if dup == "error":
        order = np.argsort(keys := conversion.position_keys(shape, rows, cols), kind="stable")
        line = entries.line_of(int(order[1:][np.diff(keys[order]) == 0].min()))
        raise Fault("an entry is repeated", 'say how to combine its values, as in dup="plus"', line)
    if values.dtype.kind in "iu" and dup in ("plus", "times"):
        _check_overflow(entries, matrix, listed, dup)
    if values.dtype.kind == "f" and entries.mirror:  # the two halves may have been added in different orders
        rows, cols, values = matrix.coordinates()
        lower = rows >= cols
        return _stored(shape, *_mirrored(rows[lower], cols[lower], values[lower], entries.mirror), "plus")
    return matrix


def _mirrored(rows: Array, cols: Array, values: Array, sign: int) -> tuple[Array, Array, Array]:
    if not sign:
        return rows, cols, values
    off = rows != cols
    return np.r_[rows, cols[off]], np.r_[cols, rows[off]], np.r_[values, -values[off] if sign < 0 else values[off]]


def _stored(shape: tuple[int, ...], rows: Array, cols: Array, values: Array, dup: str) -> Storage:
    if len(values) < SCIPY_ENTRIES or max(shape) > 16 * len(values):
        return conversion.from_coordinates([rows, cols], values, shape, dup)
    import scipy.sparse

    listed = scipy.sparse.coo_array((values, (rows, cols)), shape=(shape[0], shape[1]))
    listed.has_canonical_format = True  # so that the repeats stay, and can be counted by row
    by_row = listed.tocsr()
    assert by_row.nnz == len(values)
    before = np.diff(by_row.indptr)
    summed = scipy.sparse.csr_array((by_row.data, by_row.indices, by_row.indptr), shape=by_row.shape)
    summed.sum_duplicates()
    # SciPy adds repeats up, in any order. The rows for which that will not do are combined again.
    is_exact = values.dtype.kind != "f" if dup == "plus" else values.dtype == BOOL and values.all()
    after, harmless = np.diff(summed.indptr), int(dup == "plus")  # two floats have one sum
    if not is_exact and (again := before - after > harmless).any():
        k = np.flatnonzero(again[rows])
        combined = conversion.from_coordinates([rows[k], cols[k]], values[k], shape, dup)
        summed.data[np.repeat(again, after)] = combined.coordinates()[2]
    return HostMatrix(shape, summed.indptr, summed.indices, summed.data)


def _check_overflow(entries: Entries, matrix: Storage, listed: tuple[Array, Array, Array], dup: str) -> None:
    rows, cols, values = listed
    most_terms = len(values) - matrix.nvals + 1
    if dup == "plus" and max(int(values.max()), -int(values.min())) * most_terms <= highest(values.dtype):
        return
    wrapped = conversion.wrapped(matrix, _stored(entries.shape, rows, cols, values.astype(FP64), dup))
    if wrapped.any():
        i, j, _ = matrix.coordinates()
        entry = are_among(entries.shape, (rows, cols), (i[wrapped], j[wrapped]))
        result = "sum" if dup == "plus" else "product"
        cause = f"this entry is repeated, and its {result} is out of range for {TYPE_NAMES[values.dtype]}"
        raise Fault(cause, line=entries.line_of(int(entry.argmax()) % len(entries.values)))

"""The reference's containers, which are sorted lists of entries, and the NumPy that works on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...compiler.ir import expr as ex
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import INT64, UINT64, Array, DType
from ...compiler.ir.errors import OutOfMemory
from ...compiler.ir.operators import OPERATORS, apply

_TERMS_AT_ONCE = 1 << 22
_UNADDRESSABLE = 1 << 59  # items; about here NumPy raises ValueError in place of MemoryError


@dataclass(frozen=True)
class Sparse:
    """Entries in row-major order. A vector is a matrix of one column."""

    nrows: int
    ncols: int
    rows: Array
    cols: Array
    values: Array

    @staticmethod
    def of(shape: Sequence[int], rows: Array, cols: Array, values: Array) -> Sparse:
        rows, cols, values = np.broadcast_arrays(rows, cols, values)
        order = np.lexsort((cols, rows))
        return Sparse(shape[0], (*shape, 1)[1], rows[order], cols[order], values[order])

    @staticmethod
    def empty(shape: Sequence[int], dtype: DType) -> Sparse:
        return Sparse.of(shape, np.zeros(0, INT64), np.zeros(0, INT64), np.zeros(0, dtype))

    @staticmethod
    def full(values: Array) -> Sparse:
        return Sparse.of([len(values)], np.arange(len(values)), np.zeros(1, INT64), values)

    @property
    def keys(self) -> Array:
        return self.key(self.rows, self.cols)

    def key(self, rows: Array, cols: Array | int) -> Array:
        return position_keys(self.nrows, self.ncols, rows, cols)

    def transposed(self) -> Sparse:
        return Sparse.of((self.ncols, self.nrows), self.cols, self.rows, self.values)

    def lookup(self, rows: Array, cols: Array | int = 0) -> tuple[Array, Array]:
        """Whether there is an entry at each position, and its value or 0."""
        keys = self.key(rows, cols)
        place = np.searchsorted(self.keys, keys)
        found = np.append(self.keys, -1)[place] == keys
        zero = np.zeros(1, self.values.dtype)
        return found, np.where(found, np.append(self.values, zero)[place], zero)

    def in_rows(self, rows: Array) -> tuple[Array, Array]:
        """Each pair of an index into `rows` and an entry of that row."""
        first, end = np.searchsorted(self.rows, rows), np.searchsorted(self.rows, rows, side="right")
        which = np.repeat(np.arange(len(rows)), end - first)
        return which, first[which] + ranks_in(which)


def position_keys(nrows: int, ncols: int, rows: Array, cols: Array | int) -> Array:
    """Positions as single numbers, which are Python's own if int64 cannot hold them."""
    dtype = object if nrows * ncols >= 2**63 else INT64
    return np.asarray(np.asarray(rows).astype(dtype) * ncols + np.asarray(cols).astype(dtype))


def from_keys(keys: Array, ncols: int) -> tuple[Array, Array]:
    return (keys // max(ncols, 1)).astype(INT64), (keys % max(ncols, 1)).astype(INT64)


def ranks_in(groups: Array) -> Array:
    """The place of each item within its run of equal ones."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def every(count: int) -> Array:
    if count >= _UNADDRESSABLE:
        raise OutOfMemory(f"out of memory: the reference interpreter would try {count:,} positions")
    return np.arange(count)


def fold(monoid: g.Monoid, keys: Array, values: Array) -> tuple[Array, Array]:
    """Combines the values of each key, keeping their order."""
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    while True:
        ranks = ranks_in(keys)
        right = np.flatnonzero(ranks % 2 == 1 if monoid.associative else ranks == 1)
        if not len(right):
            return keys, values
        sides = {ex.left(values.dtype): values[right - 1], ex.right(values.dtype): values[right]}
        values[right - 1] = ex.evaluate(monoid.combine, sides.__getitem__)
        keys, values = np.delete(keys, right), np.delete(values, right)


def running(monoid: g.Monoid, groups: Array, values: Array) -> Array:
    """Each value with those before it in its group, by doubling."""
    sums, ranks, reach = values.copy(), ranks_in(groups), 1
    while len(later := np.flatnonzero(ranks >= reach)):
        sides = {ex.left(sums.dtype): sums[later - reach], ex.right(sums.dtype): sums[later]}
        sums[later], reach = ex.evaluate(monoid.combine, sides.__getitem__), 2 * reach
    return sums


def drawn(k: int, length: int, seed: np.uint64) -> set[int]:
    lasts, taken = np.arange(max(length - max(k, 0), 0), length, dtype=UINT64), set[int]()
    for last, bits in zip(lasts.tolist(), apply(OPERATORS["hash"], UINT64, lasts + seed).tolist(), strict=True):
        taken.add(last if bits % (last + 1) in taken else bits % (last + 1))
    return taken


def summary(values: Array, what: str) -> Array:
    if what == "iso value":
        return values[:1] if len(values) else np.zeros(1, values.dtype)
    numbers = values[values == values].astype(float)
    found = {
        "least": numbers.min(initial=np.inf),
        "greatest": numbers.max(initial=-np.inf),
        "has nan": len(numbers) < len(values),
    }
    return np.asarray([found[what] if len(values) else 0], float)


def batches(x: Sparse, y: Sparse) -> Iterator[Array]:
    """x's entries, in runs of whole rows whose terms fit in memory."""
    terms = np.cumsum(np.searchsorted(y.rows, x.cols, side="right") - np.searchsorted(y.rows, x.cols))
    batch = terms[np.searchsorted(x.rows, x.rows)] // _TERMS_AT_ONCE
    yield from np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1)

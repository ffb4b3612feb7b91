"""Containers with a place for each position: matrices with presence bits, and vectors that are arrays."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compiler.analysis import costs
from ...compiler.ir.dtypes import BOOL, INT32, INT64, LANES, PADDING, UINT8, UINT64, WORD, Array, DType, Layout
from .storage import ONES, VARIED, Borrowing, Storage, address_of, is_padded

_BLOCK = 1 << 17  # positions that NumPy works on at once, so that its temporaries stay in the cache
_LINE = 64  # bytes


def _blocks(nrows: int, ncols: int) -> list[slice]:
    step = _BLOCK // max(ncols, 1) + 1
    return [slice(start, start + step) for start in range(0, nrows, step)]


def unpacked(words: Array, ncols: int) -> Array:
    """Rows of words, as rows of bool."""
    return np.unpackbits(words.view(UINT8), axis=1, count=ncols, bitorder="little").view(BOOL)


def aligned_copy(array: Array) -> Array:
    """It starts a cache line, and is padded."""
    memory = np.empty(array.nbytes + _LINE + PADDING, UINT8)
    start = -address_of(memory) % _LINE
    copy = memory[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


class DenseStorage(Storage):
    """`words` and `cells` are as it lies in memory, which is transposed if it is dense by columns."""

    words: Array  # a row of them for each row

    def __init__(self, shape: tuple[int, ...], dtype: DType, nvals: int, layout: Layout) -> None:
        super().__init__(shape, dtype, nvals)
        self.layout = layout
        self.nrows, self.ncols = layout.stored(shape)
        self.compressed_header: Any = None  # for the CPU's plans that take it in compressed rows

    @abstractmethod
    def cells(self, rows: slice | Array, chunk: int | None = None) -> Array:
        """The values of some rows, or of one chunk of each. Where there is no entry they are arbitrary."""

    def row_counts(self) -> Array:
        counts = np.bitwise_count(self.words)
        return counts[:, 0] if counts.shape[1] == 1 else np.einsum("ij->i", counts, dtype=INT64)

    def _occupied(self) -> Array:
        return np.flatnonzero(self.row_counts())

    def _columns(self, chunk: int | None) -> slice:
        return slice(self.ncols) if chunk is None else slice(chunk * LANES, min((chunk + 1) * LANES, self.ncols))

    def arrays(self) -> tuple[Array, ...]:
        occupied, lengths = self._occupied(), np.zeros(self.shape[0] + 1, INT64)
        columns, values = [np.zeros(0, INT32)], [np.zeros(0, self.dtype)]
        for rows, present, cells, numbers in self._pieces(occupied):
            lengths[1:][rows] = np.count_nonzero(present, axis=1)
            columns.append(np.broadcast_to(numbers.astype(INT32), present.shape)[present])
            values.append(cells[present])
        return np.cumsum(lengths), np.concatenate(columns), np.concatenate(values)

    def _pieces(self, occupied: Array) -> Iterator[tuple[slice | Array, Array, Array, Array]]:
        """Some of the matrix's own rows at a time: those, where they have entries, the values, and the columns."""
        if self.layout is Layout.BY_ROWS:
            for rows in (occupied[block] for block in _blocks(len(occupied), self.ncols)):
                yield rows, unpacked(self.words[rows], self.ncols), self.cells(rows), np.arange(self.ncols)
            return
        for chunk in range(-(-self.ncols // LANES)):
            lanes, bits = self._columns(chunk), self.words.view(UINT8)[occupied, chunk]
            rows, shifts = occupied[bits != 0], np.arange(lanes.stop - lanes.start, dtype=UINT8)
            yield lanes, (bits[bits != 0] >> shifts[:, None] & 1).view(BOOL), self.cells(rows, chunk).T, rows

    def stored_values(self) -> Array:
        is_full = 0 < self.nvals == self.nrows * self.ncols
        return self.cells(slice(None)) if is_full and self.iso == VARIED else super().stored_values()

    def write_into(self, array: Array, fill: Array) -> None:
        stored = array.T if self.layout is Layout.BY_COLUMNS else array
        if self.nvals == self.nrows * self.ncols:
            stored[...] = self.cells(slice(None))
            return
        counts = self.row_counts()
        empty, whole_rows = counts == 0, self.nvals == np.count_nonzero(counts) * self.ncols
        for rows in _blocks(self.nrows, self.ncols):
            if whole_rows and array.dtype == self.dtype:
                stored[rows] = self.cells(rows)
                stored[rows][empty[rows]] = fill
            else:
                stored[rows] = np.where(unpacked(self.words[rows], self.ncols), self.cells(rows), fill)


class _InPlace(Borrowing):
    values: Array

    def borrow(self, values: Array) -> None:
        self.values, self.is_borrowed = values, True
        overrun_faults = values.shape[-1] % LANES and not is_padded(values)  # the last chunk is read whole
        if overrun_faults or not (values.flags.c_contiguous and values.flags.aligned):
            self.own()

    def own(self) -> None:
        if self.is_borrowed:
            self.values, self.is_borrowed, self.header = aligned_copy(self.values), False, None


class FullVector(_InPlace):
    def __init__(self, array: Array) -> None:
        super().__init__(array.shape, array.dtype, len(array))
        self.borrow(array)
        if array.dtype == BOOL:  # these are read a word at a time
            self.own()

    def arrays(self) -> tuple[Array, ...]:
        return np.arange(self.nvals, dtype=INT32), self.values

    def stored_values(self) -> Array:
        return self.values


class HostDense(DenseStorage, _InPlace):
    def __init__(self, array: Array, layout: Layout, words: Array, nvals: int, keeps_zeros: bool) -> None:
        super().__init__(array.shape, array.dtype, nvals, layout)
        self.words, self.iso = words, ONES if array.dtype == BOOL and not keeps_zeros else VARIED
        self.borrow(array.T if layout is Layout.BY_COLUMNS else array)

    def cells(self, rows: slice | Array, chunk: int | None = None) -> Array:
        return self.values[rows, self._columns(chunk)]

    def stored_values(self) -> Array:
        """With the zeros that are not entries, which can only widen the range."""
        return self.values


def packed_rows(array: Array, every: bool = False) -> Array:
    """A word for each 64 columns, with the bits of the values that are not 0, or of `every` one."""
    nrows, ncols = array.shape
    row_words, row_bytes = -(-ncols // WORD), -(-ncols // 8)
    words = np.zeros(nrows * row_words + PADDING, UINT64)[:-PADDING].reshape(nrows, row_words)
    bits, whole = words.view(UINT8)[:, :row_bytes], np.zeros(row_words * 8, UINT8)
    whole[:row_bytes] = np.packbits(np.ones(ncols, BOOL), bitorder="little")
    for rows in _blocks(nrows, ncols):
        if every or (tests := array[rows] != 0).all():
            words[rows] = whole.view(UINT64)
        else:  # packing along an axis is slow for short rows
            bits[rows] = np.packbits(tests, 1 if ncols % 8 else None, bitorder="little").reshape(-1, row_bytes)
    return words


def from_array(array: Array, keep_zeros: bool) -> Borrowing | None:
    """It reads the array in place. None stands for records, and for an array too small or too empty to gain by that."""
    if array.size < costs.SMALLEST_DENSE or array.dtype.names:
        return None
    if array.ndim == 1:
        return FullVector(array)
    layout = Layout.BY_COLUMNS if abs(array.strides[0]) < abs(array.strides[1]) else Layout.BY_ROWS
    if 1 in array.shape:
        layout = Layout.BY_ROWS if array.shape[1] == 1 else Layout.BY_COLUMNS
    words = packed_rows(array.T if layout is Layout.BY_COLUMNS else array, keep_zeros)
    nvals = int(np.bitwise_count(words).sum(dtype=INT64))
    return HostDense(array, layout, words, nvals, keep_zeros) if nvals * costs.FILLED_ONE_IN >= array.size else None

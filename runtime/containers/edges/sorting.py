"""Many entries to compressed rows, on several threads: into bands of rows, and then each band within the cache."""

from __future__ import annotations

import numpy as np

from ....compiler.ir.dtypes import BOOL, INT32, INT64, MAX_POSITIONS, UINT8, Array
from .. import conversion
from ..storage import HostMatrix, Storage
from .threads import threads

MANY_ENTRIES = 1 << 16
_PIECE = 1 << 18
_BAND_BITS = 8  # NumPy sorts single bytes by counting


def stored(shape: tuple[int, ...], rows: Array, cols: Array, values: Array, dup: str) -> Storage:
    """As `from_coordinates`, of indices that are known to be in range."""
    if len(values) < MANY_ENTRIES or max(shape) > min(16 * len(values), MAX_POSITIONS):
        return conversion.from_coordinates([rows, cols], values, shape, dup)
    col_bits, band_bits = (shape[1] - 1).bit_length(), min((len(values) // _PIECE).bit_length() + 1, _BAND_BITS)
    row_bits = max((shape[0] - 1).bit_length() - band_bits, 0)  # within a band
    bands = range((shape[0] - 1 >> row_bits) + 1)
    is_pattern = values.dtype == BOOL and values.all()

    def banded(start: int) -> tuple[Array, Array, list[int]]:
        i, j, x = (part[start : start + _PIECE] for part in (rows, cols, values))
        keys, band = i.astype(INT64), (i >> row_bits).astype(UINT8)
        keys <<= col_bits
        keys |= j
        if (band[1:] < band[:-1]).any():
            order = np.argsort(band, kind="stable")
            keys, x, band = keys.take(order), x if is_pattern else x.take(order), band.take(order)
        return keys, x, [*np.searchsorted(band, np.array(bands, UINT8)).tolist(), len(band)]

    def compressed(k: int) -> tuple[Array, Array, Array]:
        keys, x = (np.concatenate([p[part][p[2][k] : p[2][k + 1]] for p in pieces]) for part in (0, 1))
        if (keys[1:] < keys[:-1]).any():
            keys, x = (np.sort(keys), x) if is_pattern else _stably_sorted(keys, x, row_bits + col_bits)
        kept, x = conversion.combined(keys, x, lambda _: [], "first" if is_pattern else dup)
        keys, ends = keys[kept], np.arange(k << row_bits, min(k + 1 << row_bits, shape[0]) + 1)
        return np.diff(np.searchsorted(keys, ends << col_bits)), (keys & (1 << col_bits) - 1).astype(INT32), x

    with threads() as pool:
        pieces = list(pool.map(banded, range(0, len(values), _PIECE)))
        parts = list(pool.map(compressed, bands))
        pieces.clear()
        lengths, columns, values = pool.map(np.concatenate, zip(*parts, strict=True))
    return HostMatrix(shape, np.r_[0, np.cumsum(lengths)], columns, values)


def _stably_sorted(keys: Array, values: Array, bits: int) -> tuple[Array, Array]:
    """The keys differ in their last `bits`. Sorting numbers is several times faster than sorting their places."""
    place_bits = len(keys).bit_length()
    if bits + place_bits > 63:
        order = np.argsort(keys, kind="stable")
    else:
        order = np.sort((keys & (1 << bits) - 1) << place_bits | np.arange(len(keys))) & (1 << place_bits) - 1
    return keys.take(order), values.take(order)

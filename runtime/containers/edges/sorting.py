"""Many entries to compressed rows, on several threads: into bands of rows, and then each band within the cache."""

from __future__ import annotations

import bisect
import itertools

import numpy as np

from ....compiler.ir.dtypes import BOOL, INT64, MAX_POSITIONS, UINT8, UINT32, UINT64, Array
from ...host.threads import threads
from .. import conversion
from ..storage import HostMatrix, Storage

MANY_ENTRIES = 1 << 16
_PIECE = 1 << 18
_BAND_BITS = 8  # NumPy sorts single bytes by counting


def stored(shape: tuple[int, ...], rows: Array, cols: Array, values: Array, dup: str) -> Storage:
    """As `from_coordinates`, of indices that are known to be in range. Rows that are in order are bands already."""
    if len(values) < MANY_ENTRIES or max(shape) > min(16 * len(values), MAX_POSITIONS):
        return conversion.from_coordinates([rows, cols], values, shape, dup)
    col_bits, band_bits = (shape[1] - 1).bit_length(), min((len(values) // _PIECE).bit_length() + 1, _BAND_BITS)
    if band_bits < (wanted := (shape[0] - 1).bit_length() + col_bits - 32) <= min(band_bits + 2, _BAND_BITS):
        band_bits = wanted
    row_bits = max((shape[0] - 1).bit_length() - band_bits, 0)  # within a band
    bands = range((shape[0] - 1 >> row_bits) + 1)
    is_pattern = values.dtype == BOOL and values.all()

    narrow = UINT32 if row_bits + col_bits <= 32 else UINT64  # half the width sorts in under half the time

    def keys_of(part: slice) -> Array:
        """They leave the band out."""
        keys = rows[part].astype(narrow)
        keys &= (1 << row_bits) - 1
        keys <<= col_bits
        np.bitwise_or(keys, cols[part], out=keys, dtype=narrow, casting="unsafe")
        return keys

    def banded(start: int) -> tuple[Array, Array, list[int]]:
        part = slice(start, start + _PIECE)
        order = np.argsort(band := (rows[part] >> row_bits).astype(UINT8), kind="stable")
        starts = np.searchsorted(band.take(order), np.array(bands, UINT8)).tolist()
        return keys_of(part).take(order), values[part] if is_pattern else values[part].take(order), [*starts, len(band)]

    def compressed(k: int) -> tuple[Array, Array, Array]:
        first, last = k << row_bits, min(k + 1 << row_bits, shape[0])
        if pieces:
            keys, x = (np.concatenate([p[part][p[2][k] : p[2][k + 1]] for p in pieces]) for part in (0, 1))
        else:
            band = slice(bisect.bisect_left(rows, first), bisect.bisect_left(rows, last))
            keys, x = keys_of(band), values[band]
        if (keys[1:] < keys[:-1]).any():
            keys, x = (np.sort(keys), x) if is_pattern else _stably_sorted(keys, x, row_bits + col_bits)
        kept, x = conversion.combined(keys, x, lambda _: [], "first" if is_pattern else dup)
        keys = keys[kept]
        return np.bincount((keys >> col_bits).astype(INT64), minlength=last - first), keys & (1 << col_bits) - 1, x

    def place(start: int, columns: Array, x: Array) -> None:
        made.columns[start : start + len(x)] = columns
        if not is_iso:
            made.values[start : start + len(x)] = x

    with threads() as pool:
        pieces = list(pool.map(banded, range(0, len(values), _PIECE))) if (rows[1:] < rows[:-1]).any() else []
        lengths, columns, parts = zip(*pool.map(compressed, bands), strict=True)
        pieces.clear()
        value, bits = next(x[:1] for x in parts if len(x)), f"u{values.itemsize}"
        is_iso = all((x.view(bits) == value.view(bits)).all() for x in parts)
        made = HostMatrix.unfilled(shape, np.r_[0, np.cumsum(np.concatenate(lengths))], value, is_iso)
        list(pool.map(place, itertools.accumulate(map(len, parts), initial=0), columns, parts))
    return made


def _stably_sorted(keys: Array, values: Array, bits: int) -> tuple[Array, Array]:
    """The keys have so many `bits`. Sorting numbers is several times faster than sorting their places."""
    if bits + (place_bits := len(keys).bit_length()) > 63:
        return keys.take(order := np.argsort(keys, kind="stable")), values.take(order)
    both = keys.astype(INT64)
    both <<= place_bits
    both |= np.arange(len(keys))
    both.sort()
    return (both >> place_bits).astype(keys.dtype), values.take(both & (1 << place_bits) - 1)

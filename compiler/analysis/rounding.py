"""Inputs of about one size share a plan."""

from __future__ import annotations

import bisect

from ..ir.dtypes import LANES, WORD


def rounded(size: int) -> int:
    """To the nearest power of two. What may be the length of a short dense row goes up to whole chunks."""
    return -(-size // LANES) * LANES if LANES < size <= WORD else 1 << (size + size // 2).bit_length() >> 1


def unrounded(size: int) -> tuple[int, int]:
    """The least and the greatest that round to it."""
    near = range(2 * size + 1)
    return bisect.bisect_left(near, size, key=rounded), bisect.bisect_right(near, size, key=rounded) - 1

"""The tables that the scanner's native code reads: the form of a tidy line, and the powers of ten."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..compiler.ir.dtypes import INT64, UINT64, Array
from .numbers import Field

MOST_POWER = 280  # of ten, within which nothing overflows or is subnormal


class Cell(IntEnum):
    WHOLE = 0
    NAME = 1  # up to 19 digits, as `str` would write them
    REAL = 2
    ARC = 3  # the letter `a`
    OTHER = 4


@dataclass(frozen=True)
class Form:
    """A tidy line. Its fields and names give a column each."""

    cells: Sequence[Field | Cell]
    comments: str
    delimiter: str = " "  # any run of spaces and tabs
    quotes: bool = False

    @functools.cached_property
    def columns(self) -> list[Field | Cell]:
        return [cell for cell in self.cells if cell not in (Cell.ARC, Cell.OTHER)]

    @functools.cached_property
    def words(self) -> Array:
        decimal = "," if any(isinstance(cell, Field) and cell.decimal == "," for cell in self.cells) else "."
        marks = self.delimiter, "." if decimal == self.delimiter else decimal, self.comments[0], self.comments[-1]
        kinds = (c if isinstance(c, Cell) else Cell.REAL if c.dtype.kind == "f" else Cell.WHOLE for c in self.cells)
        return np.array([*map(ord, marks), self.quotes, len(self.cells), *kinds], INT64)


@functools.cache
def powers_of_ten() -> Array:
    """The top 64 bits of each power of ten, and then what a unit of half a 128-bit product's top word is worth."""
    mantissas, scales = [], []
    for power in range(-MOST_POWER, MOST_POWER + 1):
        wide = (10 ** max(power, 0) << 1024) // 10 ** max(-power, 0)
        mantissas.append(wide >> wide.bit_length() - 64)
        scales.append(math.ldexp(1, wide.bit_length() - 1024 + 1))
    return np.concatenate([np.array(mantissas, UINT64), np.array(scales).view(UINT64)])

"""One word of a file to a number. This defines what is accepted, and words the faults."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np

from ..compiler.ir.dtypes import FP64, INT64, MAX_DIMENSION, TYPE_NAMES, Array, DType, highest, index_type, lowest
from ..runtime.containers.edges.faults import LineFault, quoted
from ..runtime.containers.edges.headings import NUMBER, is_number

MAY_BE_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN_FIX = "write a plain number, with no units or thousands separators"


class OutOfRange(LineFault):
    pass


def decimal_mark(words: Iterable[str]) -> str:
    """A comma, if one of a column's numbers can mean nothing else by it."""
    return "," if any("," in w and is_number(w) and not MAY_BE_THOUSANDS.fullmatch(w) for w in words) else "."


def dimension(word: str, line: int) -> int:
    if int(word) > MAX_DIMENSION:
        raise LineFault(line, f"the dimension {int(word):,} is beyond the limit of {MAX_DIMENSION:,}")
    return int(word)


@dataclass(frozen=True)
class Field:
    name: str
    dtype: DType
    low: float
    high: float
    decimal: str = "."

    @staticmethod
    def index(name: str, size: int) -> Field:
        return Field(name, INT64, 1, size)

    @staticmethod
    def value(dtype: DType, decimal: str = ".", name: str = "value") -> Field:
        if dtype.kind == "f":
            # All that rounds to a finite number: fp32's largest is printed as 3.4028235e38, which lies above it.
            limit = float(np.finfo(FP64).max) if dtype == FP64 else math.nextafter(2.0**128 - 2.0**103, 0)
            return Field(name, dtype, -limit, limit, decimal)
        return Field(name, dtype, int(lowest(dtype)), int(highest(dtype)), decimal)

    @property
    def is_index(self) -> bool:
        return self.low == 1

    @property
    def stored(self) -> DType:
        return index_type(int(self.high)) if self.is_index else self.dtype

    def holds(self, numbers: Array) -> bool:
        return not len(numbers) or bool(self.low <= numbers.min().item() and numbers.max().item() <= self.high)

    def parse(self, word: str, line: int | None) -> float:
        if self.dtype.kind != "f" and len(word) <= 20 and word.isascii() and word.isdigit():
            if self.low <= (plain := int(word)) <= self.high:
                return plain
        if not NUMBER.fullmatch(word):
            raise LineFault(line, self._is(word, "not a number"), _PLAIN_FIX if re.search("[0-9]", word) else None)
        if ("," if self.decimal == "." else ".") in word and MAY_BE_THOUSANDS.fullmatch(word):
            cause = self._is(word, "ambiguous: the mark may be for decimals or for thousands")
            raise LineFault(line, cause, "write decimals with a point, and no thousands separators")
        text = word.lower().replace("d", "e").replace(",", ".").replace("−", "-")  # d is Fortran's exponent
        if self.dtype.kind != "f":
            return self._whole(text, word, line)
        if self.low <= (number := float(text)) <= self.high or text[-1].isalpha():
            return number
        raise OutOfRange(line, self._is(word, f"out of range for {TYPE_NAMES[self.dtype]}"))

    def _whole(self, text: str, word: str, line: int | None) -> int:
        try:
            exact = Decimal(text)
        except InvalidOperation:  # an exponent of many digits
            exact = Decimal("nan")
        if not exact.is_finite() or exact != exact.to_integral_value():
            fix = None if self.is_index else "declare a floating-point type at the top of the file"
            raise LineFault(line, self._is(word, "not a whole number"), fix)
        if self.low <= exact <= self.high:
            return int(exact)
        if self.is_index:
            raise LineFault(line, self._is(word, f"out of range: the header allows 1 to {self.high}"))
        raise OutOfRange(line, self._is(word, f"out of range for {TYPE_NAMES[self.dtype]}"))

    def _is(self, word: str, what: str) -> str:
        return f"the {self.name} {quoted(word)} is {what}"


class Weights:
    """A column of no declared type: int64 if every number is written as a whole one, and otherwise fp64."""

    def __init__(self, dtype: DType | None, decimal: str) -> None:
        self.declared = dtype is not None
        self.real = Field.value(FP64 if dtype is None else dtype, decimal, "weight")
        self.whole = Field.value(INT64, decimal, "weight")

    def parse(self, word: str, line: int | None) -> float:
        return (self.whole if word.lstrip("+-−").isdigit() and not self.declared else self.real).parse(word, line)

    def array(self, numbers: list[float]) -> Array:
        return np.array(numbers, self.real.dtype if self.declared or float in map(type, numbers) else INT64)

    @property
    def cell(self) -> Field | Weights:
        return self.real if self.declared else self

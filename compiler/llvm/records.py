"""Records in generated code. Each field has a register of its own, and in memory they lie side by side."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence

from ..ir.dtypes import BOOL, DType, Number, fields
from .values import Array, Operand, Val, Var


class RecordVal(Val):
    def __init__(self, dtype: DType, parts: Iterable[Val]) -> None:
        self.dtype, self.parts = dtype, list(parts)
        self.builder = self.parts[0].builder

    def each(self, change: Callable[..., Val], *others: Operand) -> RecordVal:
        return RecordVal(self.dtype, map(change, self.parts, *map(self._parts_of, others)))

    def _parts_of(self, other: Operand) -> list[Val]:
        return other.parts if isinstance(other, RecordVal) else [part.like(other) for part in self.parts]

    def field(self, name: str) -> Val:
        return self.parts[list(fields(self.dtype)).index(name)]

    @property
    def lanes(self) -> int:
        return max(part.lanes for part in self.parts)

    def spread(self, lanes: int) -> Val:
        return self.each(lambda part: part.spread(lanes))

    def shuffled(self, order: Sequence[int]) -> Val:
        return self.each(lambda part: part.spread(self.lanes).shuffled(order))

    def lane(self, k: int) -> Val:
        return self.each(lambda part: part.lane(k))

    def to(self, dtype: DType) -> Val:
        return RecordVal(dtype, map(Val.to, self.parts, fields(dtype).values()))

    def where(self, test: Val, otherwise: Val) -> Val:
        return self.each(test.choose, otherwise)

    def _places(self, address: Array) -> Iterator[tuple[Val, Array, int]]:
        offset = 0
        for part in self.parts:
            yield part, address.bytes + offset, math.gcd(offset, self.dtype.itemsize, part.dtype.itemsize)
            offset += part.dtype.itemsize

    def load(self, address: Array, align: int | None = None) -> Val:
        return RecordVal(self.dtype, (part.load(place, own) for part, place, own in self._places(address)))

    def store(self, address: Array, align: int | None = None) -> None:
        for part, place, alignment in self._places(address):
            part.store(place, alignment)

    def _before(
        self, other: Operand, before: Callable[[Val, Val], Val], tied: Callable[[Val, Val], Val], end: bool
    ) -> Val:
        """By the first field that is not tied, or else `end`. The later fields are compared only on a tie."""
        (own, theirs), *later = zip(self.parts, self._parts_of(other), strict=True)

        def by_later() -> Val:
            result = self.builder.const(end, BOOL)
            for x, y in reversed(later):
                result = before(x, y) | (tied(x, y) & result)
            return result

        wins = before(own, theirs)
        if any(part.lanes for pair in [(own, theirs), *later] for part in pair):
            return wins | (tied(own, theirs) & by_later())
        return self.builder.when(tied(own, theirs) & ~wins, by_later, wins)

    def _compare(self, symbol: str, other: Operand) -> Val:
        if symbol in ("==", "!="):
            same: Val = functools.reduce(operator.and_, self.each(Val.eq, other).parts)
            return same if symbol == "==" else ~same
        return self._before(other, operator.lt if "<" in symbol else operator.gt, Val.eq, "=" in symbol)

    def outranks(self, other: Val) -> Val:
        return self._before(other, Val.outranks, lambda x, y: ~y.outranks(x), False)

    def max(self, other: Operand) -> Val:
        return (given := self.like(other)).outranks(self).choose(given, self)

    def min(self, other: Operand) -> Val:
        def lower(x: Val, y: Val) -> Val:
            return (x < y) | (x.eq(x) & y.ne(y))

        given = self.each(lambda _, part: part, other)
        return given._before(self, lower, lambda x, y: ~lower(y, x), False).choose(given, self)


class RecordVar(Var[Val]):
    def __init__(self, first: RecordVal) -> None:
        self._first, self._cells = first, list(map(Var, first.parts))

    @property
    def value(self) -> Val:
        return RecordVal(self._first.dtype, (cell.value for cell in self._cells))

    @value.setter
    def value(self, new: Val | Number) -> None:
        for cell, part in zip(self._cells, self._first._parts_of(new), strict=True):
            cell.value = part

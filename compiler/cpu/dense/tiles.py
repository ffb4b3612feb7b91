"""Expressions over a tile: the positions of one word of a dense row."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Mapping

from ...analysis import patterns
from ...ir import expr as ex
from ...ir.dtypes import BOOL, LANES, UINT64, WORD
from ...ir.expr import At, Call, Choose, Expr, Has, Kind, Value
from ...llvm.expressions import Evaluator
from ...llvm.lanes import as_bits, as_lanes, counting_from
from ...llvm.values import Array, Val
from ..context import KernelContext
from ..support.dense import chunk_bits, each_chunk

_ON_BITS: dict[str, Callable[..., Val]] = {
    **dict.fromkeys(("land", "min"), operator.and_),
    **dict.fromkeys(("lor", "max"), operator.or_),
    **dict.fromkeys(("lxor", "ne"), operator.xor),
    **dict.fromkeys(("lxnor", "eq"), lambda x, y: ~(x ^ y)),
    "lnot": operator.invert,
}


def is_logic(x: Expr) -> bool:
    """Whether an instruction on words does it for 64 positions."""
    on_bool = all(child.dtype == BOOL for child in x.children)
    return on_bool and (isinstance(x, Choose) or (isinstance(x, Call) and x.op.name in _ON_BITS))


def logic(x: Expr, *words: Val) -> Val:
    if isinstance(x, Call):
        return _ON_BITS[x.op.name](*words)
    return (words[0] & words[1]) | (~words[0] & words[2])


def everywhere(test: Val) -> Val:
    return -test.to(UINT64)


class Tile:
    """Word `index` of the dense matrices' row `row`. ROW is that row too, unless `scalars` gives it."""

    def __init__(self, k: KernelContext, row: Val, index: Val, scalars: Mapping[Expr, Val | None] = {}) -> None:
        self.k, self.row, self.index, self.start = k, row, index, index * WORD
        self.scalars = {ex.ROW: row, **scalars}
        self._words: dict[Expr, Val] = {}
        self._made: dict[Value, Array] = {}

    def provide(self, made: Value, present: Val, values: Array | Val | None = None) -> None:
        """The entries of a matrix that is not stored. The values are an array, or a word of bits."""
        self._words[ex.has(made)] = present
        if isinstance(values, Val):
            self._words[ex.at(made)] = values
        elif values is not None:
            self._made[made] = values

    def varies(self, x: Expr) -> bool:
        """Along the row."""
        return any(
            leaf is ex.COL or (isinstance(leaf, Has | At) and (leaf.by_column or leaf.value.kind is Kind.MATRIX))
            for leaf in x.leaves
        )

    def is_exact(self, x: Expr) -> bool:
        """Whether a test can be worked out from words alone."""

        def in_bits(leaf: Expr) -> bool:
            return isinstance(leaf, Has | At) and leaf.dtype == BOOL and (isinstance(leaf, Has) or own_bits(leaf.value))

        def own_bits(value: Value) -> bool:
            return value not in self._made

        parts = ex.walk(x, stop=lambda part: not is_logic(part))
        return x.dtype == BOOL and all(is_logic(part) or in_bits(part) or not self.varies(part) for part in parts)

    def _leaf_word(self, x: Expr) -> Val:
        k = self.k
        if not self.varies(x):
            return everywhere(k.ev.given(self.scalars)(x))
        assert isinstance(x, Has | At)
        if x.value.kind is Kind.MATRIX:
            view = k.dense[x.value]
            return view.word(self.row, self.index) if isinstance(x, Has) else view.truths(self.row, self.index)
        if isinstance(x, Has) and x.value in k.full:
            return k.b.const(-1, UINT64)
        vector = k.vectors[x.value]
        return as_bits(((vector.present if isinstance(x, Has) else vector.values) + self.start).in_lanes(WORD))

    def word(self, x: Expr) -> Val:
        """Of an exact test. It is kept, so the first call must come before any branch that may skip it."""
        for part in ex.walk(x, stop=lambda part: part in self._words or not (is_logic(part) and self.varies(part))):
            if part not in self._words:
                inner = is_logic(part) and self.varies(part)
                words = (self._words[child] for child in part.children)
                self._words[part] = logic(part, *words) if inner else self._leaf_word(part)
        return self._words[x]

    def bounds(self, test: Expr) -> tuple[Val, Val]:
        """Where a test must hold, and where it may, as far as words tell."""
        found: dict[Expr, tuple[Val, Val]] = {}
        for x in ex.walk(test, stop=lambda x: self.is_exact(x) or not is_logic(x)):
            name = x.op.name if isinstance(x, Call) else ""
            parts = [found[child] for child in x.children] if is_logic(x) and not self.is_exact(x) else []
            if self.is_exact(x):
                found[x] = self.word(x), self.word(x)
            elif parts and name in ("land", "lor"):
                found[x] = logic(x, parts[0][0], parts[1][0]), logic(x, parts[0][1], parts[1][1])
            elif parts and name == "lnot":
                found[x] = ~parts[0][1], ~parts[0][0]
            elif parts and isinstance(x, Choose):
                (sure, possible), yes, no = parts
                found[x] = (sure & yes[0]) | (~possible & no[0]), (possible & yes[1]) | (~sure & no[1])
            else:
                found[x] = self.k.b.const(0, UINT64), self.k.b.const(-1, UINT64)
        return found[test]

    def where(self, test: Expr, within: Val) -> Val:
        """The positions `within` at which a test holds. Values are read only where words leave that open."""
        b, (must, may) = self.k.b, self.bounds(test)
        if self.is_exact(test):
            return must & within
        holds, at_chunk = b.var(must), self.chunks(test)
        with each_chunk(b, may & ~must & within) as first:
            holds.value |= as_bits(at_chunk(first)(test).spread(LANES)) << first.to(UINT64)
        return holds.value & within

    def covered(self, covers: patterns.Covers) -> Val:
        word = self.k.b.const(-1, UINT64)
        for cover in covers:
            word &= self.word(ex.either(*map(ex.has, cover)))
        return word

    def fork(self) -> Tile:
        """For use in a branch, whose words must not be kept beyond it."""
        other = copy.copy(self)
        other._words = dict(self._words)
        return other

    def chunks(self, *roots: Expr, whole: bool = False) -> Callable[[Val], Evaluator]:
        """What evaluates these in lanes, given a chunk's first bit.

        Their operands may be known to have it `whole`, and not to be paged.
        """
        k = self.k
        parts = ex.walk(*roots, stop=lambda x: self.is_exact(x) or not self.varies(x))
        words = {x: self.word(x) for x in parts if self.varies(x) and self.is_exact(x)}
        stored = [x.value for x in parts if isinstance(x, At) and x not in words and x.value in k.dense]
        present = {x: self.word(ex.has(x)) for x in stored if not whole}

        def at_chunk(first: Val) -> Evaluator:
            column = self.start + first

            def leaf(x: Expr, ev: Evaluator) -> Val:
                if x is ex.COL:
                    return counting_from(column)
                if not self.varies(x):
                    return k.leaf(x, ev)
                assert isinstance(x, At)
                if x.value in self._made:
                    return (self._made[x.value] + first).in_lanes(LANES)
                if x.value.kind is Kind.MATRIX:
                    exists = chunk_bits(present[x.value], first).ne(0) if x.value in present else None
                    return k.dense[x.value].chunk(self.row, self.index, first, exists, not whole)
                vector = k.vectors[x.value]
                values = (vector.values + column).in_lanes(LANES)
                if x.dtype.kind != "f" or x.value in k.full or whole:
                    return values
                return (vector.present + column).in_lanes(LANES).choose(values, 0.0)  # as in `KernelContext.leaf`

            lanes = {x: as_lanes(word >> first.to(UINT64)) for x, word in words.items()}
            return Evaluator(k.b, leaf).given({**self.scalars, **lanes})

        return at_chunk

"""Nodes as sums over indices: `A +.* B` at (i, k) is Σ_j A(i, j) * B(j, k).

Transposing, extracting and taking a diagonal only change the indices at which an operand is looked up.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...ir import expr as ex
from ...ir import graph as g
from ...ir import monoids
from ...ir.dtypes import BOOL, INT64, DType
from ...ir.expr import COL, INNER, ROW, TRUE, At, Expr, Has, Kind, Value
from ...ir.operators import ALWAYS, Proviso

_DIAGONAL = ex.call("eq", ROW, COL), ex.call("eq", COL, ROW)


@dataclass(frozen=True, eq=False)
class Index(Expr):
    """A variable that runs from 0 to size - 1."""

    number: int
    size: Expr
    dtype: DType


@dataclass(frozen=True, eq=False)
class Lookup(Expr):
    """Whether `of` has an entry `at` a position, or what it is. With no container, that is the identity matrix."""

    of: Value | None
    at: g.Dims
    reads: bool
    dtype: DType

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.at

    def with_children(self, *children: Expr) -> Expr:
        return Lookup(self.of, children, self.reads, self.dtype) if self.of else same(*children)

    @property
    def is_plain(self) -> bool:
        """Whether it runs over its whole container."""
        return all(isinstance(index, Index) for index in self.at) and len(set(self.at)) == len(self.at)


def has(x: Value, *at: Expr) -> Expr:
    return Lookup(x, at, False, BOOL)


def entry(x: Value, *at: Expr) -> Expr:
    return Lookup(x, at, True, x.dtype)


def same(i: Expr, j: Expr) -> Expr:
    """i == j, where both are known to lie within one dimension."""
    return TRUE if i is j else Lookup(None, (i, j), False, BOOL)


def leading(index: Expr) -> Expr:
    """The same number, in a form that does not pass for a whole axis."""
    return ex.call("abs", index) if isinstance(index, Index) else index


def indices(*exprs: Expr) -> list[Index]:
    return list(dict.fromkeys(leaf for x in exprs for leaf in x.leaves if isinstance(leaf, Index)))


def lookups(*exprs: Expr) -> list[Lookup]:
    """The outermost ones."""
    return [x for x in ex.walk(*exprs, stop=lambda x: isinstance(x, Lookup)) if isinstance(x, Lookup)]


def is_covered(test: Expr) -> bool:
    """Whether it holds only at the entries of some matrices."""
    if parts := ex.operands_of(test, "land") or ex.operands_of(test, "lor"):
        return (any if ex.operands_of(test, "land") else all)(map(is_covered, parts))
    return isinstance(test, Lookup) and test.of is not None and not test.reads and len(indices(test)) == 2


@dataclass(frozen=True)
class Sum:
    """⊕ of `value` over the `bound` indices where `present` holds. With none, it is one entry."""

    present: Expr
    value: Expr
    bound: tuple[Index, ...] = ()
    monoid: g.Monoid | None = None
    # What the laws that led here ask for:
    provisos: Proviso = ALWAYS  # of each factor
    exact: tuple[Expr, ...] = ()  # integer parts of the value that must not wrap,
    repeats: tuple[Expr, ...] = ()  # even when added up as many times as the product of these

    def changed(self, change: Callable[[Expr], Expr]) -> Sum:
        exact = tuple(map(change, self.exact))
        return dataclasses.replace(self, present=change(self.present), value=change(self.value), exact=exact)

    def substituted(self, mapping: Mapping[Expr, Expr]) -> Sum:
        return self.changed(lambda x: ex.substitute(x, mapping))


def is_view(node: g.Op | None, defined: Mapping[Value, g.Op]) -> bool:
    """Whether looking up its entries costs no more than looking up its operand's."""
    match node:
        case g.Spread():  # elsewhere `to` may be out of range
            return node.to is ROW or node.to.uniform or node.present is TRUE
        case g.Put():
            return node.out.kind is Kind.VECTOR and not node.out.is_list and isinstance(defined.get(node.x), g.Empty)
    return isinstance(node, g.Transpose | g.AsRow)


def is_outer(node: g.Op | None, defined: Mapping[Value, g.Op]) -> bool:
    if not isinstance(node, g.Kron):
        return False
    column = defined.get(node.x)
    return isinstance(column, g.Spread) and column.dims[1] is ex.ONE and isinstance(defined.get(node.y), g.AsRow)


def is_extraction(node: g.Node, defined: Mapping[Value, g.Op]) -> bool:
    """Its indices have been checked, which those of the `Rows` in a write have not."""
    match node:
        case g.Rows():
            return node.present is TRUE and any(origin.op == "extract" for origin in node.origins)
        case g.MatVec() if node.vector:
            return isinstance(unit := defined.get(node.vector), g.Put) and is_view(unit, defined)
        case g.MatMat():
            return isinstance(picker := defined.get(node.y), g.Spread) and picker.to is not ROW
    return isinstance(node, g.Element) or (isinstance(node, g.Gather) and node.present is TRUE)


def has_formula(node: g.Node, defined: Mapping[Value, g.Op]) -> bool:
    if not isinstance(node, g.Op) or node.has_records:
        return False
    if isinstance(node, g.MatVec | g.MatMat):
        return node.monoid.associative
    simple = isinstance(node, g.Map | g.Reduce | g.Count)
    return simple or is_view(node, defined) or is_outer(node, defined) or is_extraction(node, defined)


def _placed(x: Expr, at: g.Dims, slots: Mapping[Expr, Expr] = {}) -> Expr:
    """An expression of a node, at the position `at`."""
    known = {**dict(zip((ROW, COL), at, strict=False)), **slots}

    def rule(leaf: Expr) -> Expr | None:
        if isinstance(leaf, Has | At):
            where = at if leaf.value.kind is Kind.MATRIX else (at[leaf.by_column],)
            return (has if isinstance(leaf, Has) else entry)(leaf.value, *where)
        return known.get(leaf)

    return ex.rewrite(x, rule)


class Formulas:
    def __init__(self, dims: Callable[[Value], g.Dims], is_square: Callable[[g.Dims], bool]) -> None:
        self._dims, self._is_square, self._numbers = dims, is_square, itertools.count()

    def index(self, size: Expr) -> Index:
        return Index(next(self._numbers), size, INT64)

    def of(self, node: g.Op, *at: Expr) -> Sum:
        """The node's entry at a position. An `Element` gives the entry that it asks about."""
        match node:
            case g.Map():
                on_diagonal = [x for x in ex.conjuncts(node.present) if x in _DIAGONAL and self._is_square(node.dims)]
                present = _placed(node.present, at, {test: same(*at) for test in on_diagonal})
                return Sum(present, _placed(node.value, at))
            case g.Transpose():
                return _looked_up(node.x, *at[::-1])
            case g.AsRow():
                return _looked_up(node.x, at[1])
            case g.Spread():
                to = _placed(node.to, at[:1])
                to = to if node.dims[0] is node.dims[1] else leading(to)
                return Sum(ex.both(_placed(node.present, at[:1]), same(at[1], to)), _placed(node.value, at[:1]))
            case g.Put():
                assert isinstance(node.item, Expr)
                return Sum(same(at[0], node.at[0]), node.item)
            case g.Kron():
                column, row = _looked_up(node.x, at[0], ex.ZERO), _looked_up(node.y, ex.ZERO, at[1])
                return Sum(ex.both(column.present, row.present), _term(node.term, at, column, row))
            case g.Element():
                return _looked_up(node.x, *node.at)
            case g.Gather():
                return _looked_up(node.x, *self._gathered(node, at[0]))
            case g.Rows():
                picked = _placed(node.pick, at[:1]), ex.call("plus", at[1], node.shift)
                where = self._along(node.x, picked, node.dims)
                return Sum(has(node.x, *where), _term(node.term, at, _looked_up(node.x, *where)))
            case g.Reduce() | g.Count():
                bound = tuple(map(self.index, self._dims(node.x)))
                if isinstance(node, g.Count):
                    return Sum(has(node.x, *bound), ex.ONE, bound, monoids.COUNTING)
                return Sum(has(node.x, *bound), entry(node.x, *bound), bound, node.monoid)
        assert isinstance(node, g.MatVec | g.MatMat)
        return self._product(node, at)

    def _product(self, node: g.MatVec | g.MatMat, at: g.Dims) -> Sum:
        turn = -1 if node.transposed else 1
        if isinstance(node, g.MatVec):
            j = self.index(self._dims(node.matrix)[::turn][1])
            operands = [_looked_up(node.matrix, *(at[0], j)[::turn])]
            operands += [_looked_up(node.vector, j)] if node.vector else []
        else:
            j = self.index(self._dims(node.x)[1])
            operands = [_looked_up(node.x, at[0], j), _looked_up(node.y, *(j, at[1])[::turn])]
        present = ex.both(*(operand.present for operand in operands), _placed(node.mask, at))
        return Sum(present, _term(node.term, at, *operands, inner=j), (j,), node.monoid)

    def _gathered(self, node: g.Gather, i: Expr) -> g.Dims:
        where = tuple(_placed(index, (i,)) for index in node.at)
        if node.at == (ROW, ROW) and self._is_square(self._dims(node.x)):
            return where
        return self._along(node.x, where, node.dims * len(where))

    def _along(self, x: Value, where: g.Dims, counts: g.Dims) -> g.Dims:
        """An extraction's indices, each of which takes `count` positions of its axis."""
        axes = zip(where, counts, self._dims(x), strict=True)
        return tuple(index if count is size else leading(index) for index, count, size in axes)


def _looked_up(x: Value, *at: Expr) -> Sum:
    return Sum(has(x, *at), entry(x, *at))


def _term(term: Expr, at: g.Dims, *operands: Sum, inner: Expr = INNER) -> Expr:
    slots = {side(x.value.dtype): x.value for side, x in zip((ex.left, ex.right), operands, strict=False)}
    return _placed(term, at, {**slots, INNER: inner})

"""What the kernels of both back ends compute alike: terms, picked rows and hashes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import INT64, UINT64
from ..ir.expr import Expr
from .builder import Builder
from .expressions import Evaluator
from .values import Val

_GOLDEN_RATIO = 0x9E3779B97F4A7C15  # 2⁶⁴ over it, as in Knuth's multiplicative hashing


class Operands(ABC):
    """Evaluates expressions inside one kernel. A back end says how its operands are read."""

    b: Builder

    @abstractmethod
    def leaf(self, x: Expr, ev: Evaluator) -> Val: ...

    @property
    def ev(self) -> Evaluator:
        return Evaluator(self.b, self.leaf)

    def at(self, row: Val, leaves: Mapping[Expr, Val | None] = {}) -> Evaluator:
        return self.ev.given({ex.ROW: row, **leaves})

    def at_term(self, node: g.MatVec, i: Val, inner: Val, left: Val | None, right: Val | None) -> Evaluator:
        """Where the vector's entry `inner` meets the matrix's, for position i of their product."""
        leaves = {ex.INNER: inner, ex.left(node.matrix.dtype): left}
        return self.at(i, leaves | ({ex.right(node.vector.dtype): right} if node.vector else {}))

    def term(
        self, node: g.MatMat | g.Kron, i: Val, inner: Val | None, j: Val, left: Val | None, right: Val | None
    ) -> Val:
        """Of the entry (i, j) of a product of two matrices."""
        leaves = {ex.INNER: inner, ex.COL: j, ex.left(node.x.dtype): left, ex.right(node.y.dtype): right}
        return self.at(i, leaves)(node.term)

    def sum_of_equal_terms(self, node: g.MatMat | g.MatVec, count: Val) -> Val:
        """For a node that `plan.counts_terms` accepts."""
        return count.to(node.out.dtype) * self.ev(node.term)

    def picked_run(
        self, node: g.Rows, i: Val, ncols: Val, row: Callable[[Val], tuple[Val, Val]], seek: Callable[..., Val]
    ) -> tuple[Val, Val]:
        """The first and the end of the operand's entries that row i takes. The operand has `ncols` columns.

        `row` gives the bounds of one of its rows, and `seek` the first entry in such bounds that reaches a column.
        """
        b, ev = self.b, self.at(i)
        first, end, left_edge = b.var(0), b.var(0), self.ev(node.shift)
        right_edge = left_edge + self.ev(node.dims[1])
        with b.if_(self.at(i)(node.present)):
            first.value, end.value = row(self.at(i)(node.pick))
            with b.if_((left_edge > 0) | (right_edge < ncols)):
                first.value = seek(first.value, end.value, left_edge)
                end.value = seek(first.value, end.value, right_edge)
        if node.limit:
            end.value = first.value + (end.value - first.value).min(ev(node.limit).max(0))
        return first.value, end.value

    def picked_entry(self, node: g.Rows, i: Val, column: Val, value: Val | None) -> tuple[Val, Val]:
        """The column and the value that an entry of that run has in row i."""
        return column - self.ev(node.shift), self.at(i, {ex.left(node.x.dtype): value})(node.term)


def hash_bits(entries: Val) -> Val:
    """The logarithm of the smallest hash table that one or more entries fill at most half of."""
    return entries.like(64) - (entries * 2 - 1).leading_zeros()


def hash_slot(column: Val, bits: Val) -> Val:
    """Where the search for a column starts, in such a table."""
    return ((column.to(UINT64) * _GOLDEN_RATIO) >> (bits.like(64) - bits).to(UINT64)).to(INT64)

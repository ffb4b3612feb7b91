"""The sums of a product of two well-filled dense matrices, a block of rows at a time, as BLAS would make them.

Panels of both operands are copied to where they lie close together. A few rows then share each load of the other
operand, and their sums stay in registers. A missing entry counts as 0, so this serves `+.*`, or full operands.
"""

from __future__ import annotations

from collections.abc import Callable

from ...analysis import costs
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL, LANES, WORD
from ...ir.expr import Expr, Value
from ...llvm.lanes import as_bits, as_lanes
from ...llvm.values import Array, Val
from ..context import DenseView, KernelContext, Scratch
from ..support.dense import chunk_bits
from .visiting import Visit


def can_block(node: g.MatMat) -> bool:
    has_chunks = all(x.is_dense and not x.iso and x.dtype != BOOL for x in (node.x, node.y, node.out))
    sides = {ex.left(node.x.dtype), ex.right(node.y.dtype)}
    by_values = all(leaf in sides or isinstance(leaf, ex.Ref) for leaf in node.term.leaves)
    return (
        has_chunks and by_values and not any(x.is_dense for x in node.mask.values) and node.monoid.neutral is not None
    )


def _zeros_add_nothing(node: g.MatMat) -> bool:
    """Unless they make NaN."""
    factors = ex.operands_of(node.term, "times")
    return node.monoid.name == "plus" and {*map(ex.uncast, factors)} == {ex.left(node.x.dtype), ex.right(node.y.dtype)}


class BlockedSums:
    def __init__(self, k: KernelContext, node: g.MatMat, naming: Value, named: Value, slots: tuple[Expr, Expr]) -> None:
        self.k, self.node, self.slots, self.x, self.y = k, node, slots, k.dense[naming], k.dense[named]
        self.lanes = LANES * (2 if node.out.dtype.itemsize < 8 and named.breadth > LANES else 1)
        x, y = self.x.header, self.y.header
        self.depth, self.stride = x.ncols, self.y.row_words * WORD
        self.exact = x.nvals.eq(x.occupied * x.ncols) & y.nvals.eq(y.nrows * y.ncols)
        filled = (x.nvals * costs.BLOCKED_ONE_IN >= x.occupied * x.ncols) & (y.nvals * 2 >= y.nrows * y.ncols)
        self.pays = (filled if _zeros_add_nothing(node) else self.exact) & (x.occupied >= costs.SHARING_ROWS)
        self.pays &= self.depth > 0

    def sums(self, visit: Visit) -> Array:
        b, sums = self.k.b, Scratch(self.k, self.node.out.dtype)
        place = visit.position % costs.BLOCK_ROWS
        with b.if_(self.pays & place.eq(0)):
            count = (visit.count - visit.position).min(costs.BLOCK_ROWS)
            count = ((count - 1) // costs.SHARING_ROWS + 1) * costs.SHARING_ROWS
            self._block(sums.reserve(count * self.stride), visit.later, count)
        return sums.array + place * self.stride

    def is_right(self, sums: Array, inside: Val) -> Val:
        """Of a tile's sums. NaN may have come of a missing entry."""
        b, doubtful = self.k.b, self.k.b.var(self.k.ev(ex.FALSE).spread(LANES))
        if sums.dtype.kind == "f":
            with b.for_(0, self.exact.choose(0, inside.intrinsic("ctpop").to(self.depth.dtype)), LANES) as first:
                own = (sums + first).in_lanes(LANES)
                doubtful.value |= own.ne(own) & as_lanes(chunk_bits(inside, first))
        return as_bits(doubtful.value).eq(0)

    def _chunk(self, view: DenseView, i: Val, j: Val) -> Val:
        inside = j < view.header.ncols
        index, first = inside.choose(j >> 6, 0), inside.choose(j & (WORD - 1), 0)
        return view.chunk(i, index, first, inside & chunk_bits(view.word(i, index), first).ne(0))

    def _block(self, sums: Array, later: Callable[[Val], Val], count: Val) -> None:
        k, b, lanes, most = self.k, self.k.b, self.lanes, costs.PANEL_DEPTH
        pitch = most + LANES  # so that rows do not compete for the same places in the cache
        left = Scratch(k, self.x.dtype).reserve(count * pitch)
        right = b.stack(self.y.dtype, most * lanes)
        with b.for_(0, self.depth, most) as start:
            depth = (self.depth - start).min(most)
            with b.for_(0, count) as r, b.for_(0, depth, LANES) as inner:
                left[r * pitch + inner] = self._chunk(self.x, later(r), start + inner)
            with b.for_(0, self.y.header.ncols, lanes) as j:
                with b.for_(0, depth) as inner:
                    for offset in range(0, lanes, LANES):
                        right[inner * lanes + offset] = self._chunk(self.y, start + inner, j + offset)
                with b.for_(0, count, costs.SHARING_ROWS) as r:
                    self._add(sums + (r * self.stride + j), left + r * pitch, pitch, right, depth, start.eq(0))
                k.meter.check(count * depth)

    def _add(self, sums: Array, left: Array, pitch: int, right: Array, depth: Val, is_first: Val) -> None:
        k, b, node, lanes = self.k, self.k.b, self.node, self.lanes
        assert node.monoid.neutral
        places = [sums + self.stride * r for r in range(costs.SHARING_ROWS)]
        totals = [b.var(is_first.choose(k.ev(node.monoid.neutral), place.in_lanes(lanes))) for place in places]
        with b.for_(0, depth) as inner:
            named = (right + inner * lanes).in_lanes(lanes)
            for r, total in enumerate(totals):
                term = k.ev.given(dict(zip(self.slots, (left[inner + r * pitch], named), strict=True)))(node.term)
                total.value = k.ev.combine(node.monoid, total.value, term.spread(lanes).reassociable())
        for place, total in zip(places, totals, strict=True):
            place[0] = total.value

"""A product of two dense matrices, at the entries of a sparse mask."""

from __future__ import annotations

from ..analysis import costs
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import LANES, WORD
from ..llvm.expressions import Accumulator
from ..llvm.lanes import as_lanes, counting_from
from ..llvm.values import Val
from .context import KernelContext, scaled
from .row_streams import Row, RowBuffer, RowSource, in_memory
from .support.dense import chunk_bits, each_chunk


class SampledRows:
    """Each entry is the dot product of two rows, as they lie in memory."""

    def __init__(self, k: KernelContext, node: g.MatMat, mask: RowSource) -> None:
        self.k, self.node, self.mask, self.covers = k, node, mask, mask.covers
        self.x, self.y = k.dense[node.x], k.dense[node.y]
        k.record_method(k.ev(ex.TRUE))

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries, work = self.mask.estimate(count)
        return entries, work + scaled(entries, self.x.row_chunks + costs.ROW_JUMP)

    def row(self, i: Val) -> Row:
        k, b, node, x, y = self.k, self.k.b, self.node, self.x, self.y
        mask, chunks = in_memory(k, self.mask.row(i), None), min(node.y.breadth, WORD) // LANES
        out, whole = RowBuffer(k, None if node.out.iso else node.out.dtype, mask.length), (1 << chunks * LANES) - 1
        with b.for_(mask.first, mask.end) as p:
            j, total, found = mask.column(p), Accumulator(k.ev, node.monoid, LANES), b.var(False)

            def terms(index: Val, first: Val, paged: bool) -> Val:
                left, right = x.chunk(i, index, first, paged=paged), y.chunk(j, index, first, paged=paged)
                return k.term(node, i, counting_from(index * WORD + first), j, left, right).spread(LANES).reassociable()

            with b.for_(0, x.row_words) as index:
                rest, start = b.var(x.word(i, index) & y.word(j, index)), index * WORD
                found.value |= rest.value.ne(0)
                with b.if_((rest.value & whole).eq(whole) & ~(x.paged | y.paged)):
                    y.prefetch(mask.ahead(p, costs.NEAR_AHEAD), start, chunks * LANES)
                    for chunk in range(chunks):
                        total.add(terms(index, b.const(chunk * LANES), paged=False))
                    rest.value &= ~whole
                with each_chunk(b, word := rest.value) as first:
                    total.add(terms(index, first, paged=True), as_lanes(chunk_bits(word, first)))
            out.push(j, found.value, total.across_lanes())
        k.meter.count(mask.length * x.row_chunks)
        return out.run

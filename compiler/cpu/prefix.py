"""Running reductions, along a vector or along each row."""

from __future__ import annotations

from ..analysis import costs
from ..ir import graph as g
from ..ir.dtypes import BOOL
from ..llvm.expressions import Accumulator
from ..llvm.values import Val
from .context import KernelContext, VectorView
from .layout import UNLISTED, Container
from .row_streams import Emit, Lazy, Row, RowSource, each
from .support.memory import scratch
from .support.ordering import rows_in_order
from .support.row_lists import SPARE_SLOT
from .support.threads import run


class PrefixRows:
    def __init__(self, k: KernelContext, node: g.Prefix, operand: RowSource) -> None:
        self.k, self.node, self.operand, self.covers = k, node, operand, operand.covers
        self.estimate = operand.estimate

    def row(self, i: Val) -> Row:
        row = self.operand.row(i)

        def sums(emit: Emit) -> None:
            so_far = Accumulator(self.k.ev, self.node.monoid)

            def entry(column: Val, present: Val | None, value: Val | None) -> None:
                assert value is not None
                so_far.add(value, present)
                emit(column, present, so_far.total)

            each(self.k, row, entry)

        return Lazy(row.length, sums)


def running_sums(k: KernelContext, node: g.Prefix, total: Container) -> None:
    """Into an empty vector. Each block is summed first, so that threads know what theirs start from."""
    b, x, dtype, block = k.b, k.containers[node.x], node.out.dtype, costs.SCANNED_BLOCK
    given, made, size = k.vectors[node.x], VectorView(total, dtype), x.nrows
    rows, count = rows_in_order(b, k.worker, x)
    total.nvals, total.listed = x.nvals, x.listed
    with b.if_else(x.listed.ne(UNLISTED)) as (listed, dense):
        with listed:
            so_far = Accumulator(k.ev, node.monoid)
            with b.for_(0, count) as p:
                total.rows[p] = i = rows.index(p)
                so_far.add(given.values[i])
                made.values[i], made.present[i] = so_far.total, True
        with dense:
            blocks, is_full = (size + (block - 1)) // block, x.nvals.eq(size)
            sums = scratch(b, k.worker, SPARE_SLOT, blocks * (dtype.itemsize + 1)).of(dtype)
            filled = (sums + blocks).of(BOOL)

            def add_block(number: Val, so_far: Accumulator, writes: bool) -> None:
                first, end = number * block, ((number + 1) * block).min(size)
                with b.if_else(is_full) as arms:
                    for arm, looks_up in zip(arms, (False, True), strict=True):
                        with arm, b.for_(first, end, vectorize=not writes) as i:
                            so_far.add(given.values[i], given.present[i] if looks_up else None)
                            if writes:
                                made.values[i] = so_far.total
                if writes:
                    b.copy(made.present + first, given.present + first, end - first)

            with k.task("block_sums") as task, b.for_(task.first, task.end) as number:
                add_block(number, own := Accumulator(k.ev, node.monoid), writes=False)
                sums[number], filled[number] = own.total, own.has
            run(b, k.worker, task, (blocks - 1).max(0), size // costs.TESTED_PER_UNIT)
            so_far = Accumulator(k.ev, node.monoid)
            with b.for_(0, blocks - 1) as number:
                so_far.add(sums[number], filled[number])
                sums[number], filled[number] = so_far.total, so_far.has
            with k.task("running_sums") as task, b.for_(task.first, task.end) as number:
                own = Accumulator(k.ev, node.monoid)
                with b.if_(number > 0):
                    own.add(sums[number - 1], filled[number - 1])
                add_block(number, own, writes=True)
            run(b, k.worker, task, blocks, size)

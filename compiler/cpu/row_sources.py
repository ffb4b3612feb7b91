"""The sources that make a matrix one row at a time, other than the product."""

from __future__ import annotations

import functools

import numpy as np

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import INT64, lowest
from ..ir.expr import Has, Kind, Value
from ..llvm.expressions import Evaluator
from ..llvm.kernels import outranks
from ..llvm.values import Array, Val
from .context import KernelContext, Run, Scratch, scaled
from .matmat import ProductRows
from .row_streams import Emit, Lazy, Row, RowSource, Scan, each, in_memory, narrows
from .sampled import SampledRows
from .support.searching import seek


def made_by(k: KernelContext, source: plan.Source | None, folds_terms: bool = False) -> dict[Value, RowSource]:
    if source is None:
        return {}
    node = source.node
    rows: RowSource
    match node:
        case g.MatMat():
            mask = (
                None
                if node.mask is ex.TRUE
                else StreamRows(k, plan.Stream(node.dims, None, node.mask, ex.TRUE), pattern=True)
            )
            if mask and node.x.is_dense:
                rows = SampledRows(k, node, mask)
            else:
                rows = ProductRows(k, node, operand_rows(k, source), mask, folds_terms)
        case g.TopK():
            rows = TopKRows(k, node, operand_rows(k, source))
        case g.Kron():
            rows = KronRows(k, node)
        case g.Rows():
            rows = PickedRows(k, node)
        case _:
            assert isinstance(node, g.Spread)
            rows = SpreadRows(k, node)
    return {node.out: rows}


def operand_rows(k: KernelContext, source: plan.Source) -> RowSource:
    operand = plan.row_operand(source.node)
    assert operand
    pattern = operand.iso and not isinstance(source.node, g.TopK)
    return StreamRows(k, source.feed, pattern) if source.feed else StoredRows(k, operand)


class StoredRows:
    def __init__(self, k: KernelContext, value: Value) -> None:
        self.k, self.value, self.covers = k, value, patterns.itself(value)

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries = self.k.entries_in(self.value, count)
        return entries, entries

    def row(self, i: Val) -> Row:
        return self.k.row(self.value, i)


class StreamRows:
    def __init__(self, k: KernelContext, stream: plan.Stream, pattern: bool = False) -> None:
        """With `pattern`, nobody reads the values."""
        self.k, self.stream, self.pattern = k, stream, pattern
        self.scan = Scan(k, stream.dims[1], [(stream.present, stream.value)], made_by(k, stream.source))
        self.covers = patterns.covers(stream.present, self.scan.rows_of)
        self.estimate = self.scan.estimate

    def row(self, i: Val) -> Row:
        present, value, made = self.stream.present, self.stream.value, self.scan.made
        rest = [test for test in ex.conjuncts(present) if not narrows(test)]
        if len(rest) == 1 and isinstance(rest[0], Has) and (x := rest[0].value).kind is Kind.MATRIX:
            if (value is ex.at(x) or self.pattern) and (x not in made or present is rest[0]):
                return made[x].row(i) if x in made else self.scan.narrowed(x, i)
        bound, loop = self.scan.row(i)
        return Lazy(bound, lambda emit: loop(lambda ev: emit(ev(ex.COL), ev(present), ev(value))))


class KronRows:
    covers: patterns.Covers

    def __init__(self, k: KernelContext, node: g.Kron) -> None:
        self.k, self.node, self.covers = k, node, []
        self.x, self.y = k.matrices[node.x], k.matrices[node.y]
        self.nrows, self.ncols = self.y.header.nrows, self.y.header.ncols

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries = scaled(scaled(self.x.header.nvals, self.y.header.nvals), count, self.k.ev(self.node.dims[0]))
        return entries, entries

    def row(self, i: Val) -> Row:
        k, node = self.k, self.node
        outer, inner = self.x.row(i // self.nrows), self.y.row(i % self.nrows)

        def blocks(emit: Emit) -> None:
            def block(j: Val, _: Val | None, left: Val | None) -> None:
                def entry(m: Val, _: Val | None, right: Val | None) -> None:
                    column = j * self.ncols + m
                    emit(column, None, k.term(node, i, None, column, left, right))

                each(k, inner, entry)
                k.meter.check(inner.length)

            each(k, outer, block)

        return Lazy(outer.length * inner.length, blocks)


class PickedRows:
    def __init__(self, k: KernelContext, node: g.Rows) -> None:
        self.k, self.node, self.covers = k, node, patterns.covers(node.present)
        self.x, self.last_row = k.matrices[node.x], k.ev(node.dims[0]) - 1
        self.width = self.x.header.ncols

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries = scaled(self.x.header.nvals, count * costs.PICKED_ROOM, self.x.header.nrows)
        if self.node.limit:
            entries = entries.min(scaled(count, self.k.ev(self.node.limit).max(0)))
        return entries, entries + count * costs.ROW_JUMP

    def row(self, i: Val) -> Row:
        k, node, x = self.k, self.node, self.x
        if node.present is ex.TRUE:  # then every row has a pick
            ahead = ((i + distance).min(self.last_row) for distance in (costs.FAR_AHEAD, costs.NEAR_AHEAD))
            far, near = (k.at(later)(node.pick) for later in ahead)
            x.prefetch(far, near, values=not node.term.uniform)
        first, end = k.picked_run(node, i, self.width, x.bounds_of, functools.partial(seek, k.b, x.columns))
        run = Run(x.columns, x.values, first, end, x.last, x.iso)

        def shifted(emit: Emit) -> None:
            def entry(j: Val, _: Val | None, stored: Val | None) -> None:
                column, value = k.picked_entry(node, i, j, stored)
                emit(column, None, value)

            each(k, run, entry)

        return Lazy(run.length, shifted)


class SpreadRows:
    def __init__(self, k: KernelContext, node: g.Spread) -> None:
        self.k, self.node, self.covers = k, node, patterns.covers(node.present)

    def estimate(self, count: Val) -> tuple[Val, Val]:
        return count, count * costs.ROW_JUMP

    def row(self, i: Val) -> Row:
        def single(emit: Emit) -> None:
            ev: Evaluator = self.k.at(i)
            with self.k.b.for_(0, ev(self.node.present).to(INT64)):
                emit(ev(self.node.to), None, ev(self.node.value))

        return Lazy(i.like(1), single)


class TopKRows:
    """A heap finds the k-th largest value of the row, and a second pass keeps what reaches it."""

    def __init__(self, k: KernelContext, node: g.TopK, operand: RowSource) -> None:
        self.k, self.node, self.operand, self.covers = k, node, operand, operand.covers
        self.keep = k.ev(node.k).max(0)

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries, work = self.operand.estimate(count)
        return entries.min(scaled(count, self.keep)), work + entries * costs.RANKED_ENTRY

    def row(self, i: Val) -> Row:
        k, b, dtype = self.k, self.k.b, self.node.out.dtype
        run = in_memory(k, self.operand.row(i), dtype)

        def value(p: Val) -> Val:
            found = run.value(p)
            assert found is not None
            return found

        size = self.keep.min(run.length)
        heap = Scratch(k, dtype).reserve(size + 1)
        floor = b.const(np.nan if dtype.kind == "f" else lowest(dtype), dtype)
        with b.for_(0, size + 1) as slot:
            heap[slot] = floor
        with b.for_(run.first, ((size > 0) & (size < run.length)).choose(run.end, run.first)) as p:
            with b.if_(outranks(value(p), heap[0])):
                self._sift(heap, size, value(p))
        threshold, ties = heap[0], b.var(size)
        with b.for_(0, size) as slot:
            ties.value -= outranks(heap[slot], threshold).to(INT64)

        def kept(emit: Emit) -> None:
            with b.for_(run.first, (size > 0).choose(run.end, run.first)) as p:
                above = outranks(value(p), threshold)
                tied = ~above & ~outranks(threshold, value(p)) & (ties.value > 0)
                ties.value -= tied.to(INT64)
                with b.if_(above | tied):
                    emit(run.column(p), None, value(p))

        return Lazy(size, kept)

    def _sift(self, heap: Array, size: Val, value: Val) -> None:
        """Replaces the smallest value."""
        b = self.k.b
        hole = b.var(0)
        with b.while_(lambda: hole.value * 2 + 1 < size):
            left = hole.value * 2 + 1
            child = left + ((left + 1 < size) & outranks(heap[left], heap[left + 1])).to(INT64)
            with b.if_(~outranks(value, heap[child])):
                b.break_()
            heap[hole.value] = heap[child]
            hole.value = child
        heap[hole.value] = value

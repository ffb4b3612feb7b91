"""The sources that make a matrix one row at a time, other than the product."""

from __future__ import annotations

import dataclasses
import functools

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import INT64
from ..ir.expr import Has, Kind, Value
from ..llvm.expressions import Evaluator
from ..llvm.values import Val
from .context import KernelContext, Run, scaled
from .matmat import ProductRows
from .picking import DrawnRows, TopKRows
from .prefix import PrefixRows
from .relabelling import RelabelledRows
from .row_streams import Emit, Lazy, Row, RowSource, Scan, each, narrows
from .sampled import SampledRows
from .support.searching import seek


def made_by(
    k: KernelContext, source: plan.Source | None, folds_terms: bool = False, in_order: bool = True
) -> dict[Value, RowSource]:
    """Unless rows are wanted `in_order`, a source may spare itself the sorting."""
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
        case g.Relabel():
            rows = RelabelledRows(k, node, operand_rows(k, source), in_order)
        case g.TopK():
            rows = TopKRows(k, node, operand_rows(k, source))
        case g.Sample():
            rows = DrawnRows(k, node, operand_rows(k, source))
        case g.Prefix():
            rows = PrefixRows(k, node, operand_rows(k, source))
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
    pattern = operand.iso and not isinstance(source.node, g.TopK | g.Prefix)
    in_order = not (isinstance(source.node, g.MatVec) and source.node.monoid.associative)
    return StreamRows(k, source.feed, pattern, in_order) if source.feed else StoredRows(k, operand)


class StoredRows:
    def __init__(self, k: KernelContext, value: Value) -> None:
        self.k, self.value, self.covers = k, value, patterns.itself(value)

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries = self.k.entries_in(self.value, count)
        return entries, entries

    def row(self, i: Val) -> Row:
        return self.k.row(self.value, i)


class StreamRows:
    def __init__(self, k: KernelContext, stream: plan.Stream, pattern: bool = False, in_order: bool = True) -> None:
        """With `pattern`, nobody reads the values."""
        self.k, self.stream, self.pattern = k, stream, pattern
        merged = list(filter(patterns.if_compressed, patterns.containers(stream.present, stream.value)))
        in_order |= len(merged) > 1 or not patterns.covers(stream.present, patterns.if_compressed)
        made = made_by(k, stream.source, in_order=in_order)
        self.scan = Scan(k, stream.dims[1], [(stream.present, stream.value)], made)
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
        row = i + k.ev(node.first)
        outer, inner = self.x.row(row // self.nrows), self.y.row(row % self.nrows)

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
        if node.present is ex.TRUE and node.pick is not ex.ROW:  # then every row has a pick, which may be anywhere
            ahead = ((i + distance).min(self.last_row) for distance in (costs.FAR_AHEAD, costs.NEAR_AHEAD))
            far, near = (k.at(later)(node.pick) for later in ahead)
            x.prefetch(far, near, values=not node.term.uniform)
        first, end = k.picked_run(node, i, self.width, x.bounds_of, functools.partial(seek, k.b, x.columns))
        run = Run(x.columns, x.values, first, end, x.last, x.iso)
        if node.shift is ex.ZERO and (node.term is ex.left(node.x.dtype) or node.out.iso):
            return dataclasses.replace(run, values=None) if node.out.iso else run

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

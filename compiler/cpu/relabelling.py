"""Rows whose columns are renamed. The entries that get one name are summed."""

from __future__ import annotations

from ..analysis import costs
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import INT32, INT64
from ..llvm.values import Val
from .context import KernelContext, Run, Scratch
from .row_streams import Row, RowBuffer, RowSource, each
from .support.ordering import sort


class RelabelledRows:
    """A table gives each name its place among the row's sums, so no step needs a branch."""

    def __init__(self, k: KernelContext, node: g.Relabel, x: RowSource, in_order: bool) -> None:
        self.k, self.node, self.x, self.covers, self.in_order = k, node, x, x.covers, in_order
        self.ncols = k.ev(node.dims[1])

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries, work = self.x.estimate(count)
        return entries, work + entries * costs.PUSHED_TERM

    def row(self, i: Val) -> Row:
        k, b, node, row = self.k, self.k.b, self.node, self.x.row(i)
        places = Scratch(k, INT32, zeroed=True).reserve(self.ncols)  # from 1
        out = RowBuffer(k, None if node.out.iso else node.out.dtype, row.length + 1)
        sums = out.values

        def add(inner: Val, present: Val | None, left: Val | None) -> None:
            label = k.at(inner)
            with b.if_(label(node.present) if present is None else label(node.present) & present):
                column, fill = label(node.to), out.fill.value
                is_new = places[column].eq(0)
                place = is_new.choose(fill, places.index(column) - 1)
                places[column], out.columns[fill], out.fill.value = place + 1, column, fill + is_new.to(INT64)
                if sums is not None:
                    sides = {ex.left(node.x.dtype): left, ex.right(node.value.dtype): label(node.value)}
                    term = k.at(i, {ex.INNER: inner, ex.COL: column, **sides})(node.term)
                    if node.monoid.neutral:
                        sums[fill] = k.ev(node.monoid.neutral)
                        sums[place] = k.ev.combine(node.monoid, sums[place], term)
                    else:
                        sums[place] = is_new.choose(
                            term, k.ev.combine(node.monoid, is_new.choose(term, sums[place]), term)
                        )

        each(k, row, add)
        count, values = out.fill.value, sums
        if self.in_order:
            sort(b, k.worker, out.columns, count, self.ncols)
            values = None if sums is None else Scratch(k, node.out.dtype).reserve(count + 1)
        with b.for_(0, count) as p:
            if self.in_order and values is not None and sums is not None:
                values[p] = sums[places.index(out.columns.index(p)) - 1]
            places[out.columns.index(p)] = 0
        return Run(out.columns, values, count.like(0), count, count - 1)

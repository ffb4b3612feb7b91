"""Whether a product of a matrix and a vector pushes or pulls, and what both directions read.

The sizes choose at every call. A matrix that is never stored can be read only the one way.
"""

from __future__ import annotations

from ..analysis import costs, patterns
from ..analysis.term_filter import term_filter
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL
from ..ir.monoids import stops_early
from ..llvm.values import Array, Val
from .context import KernelContext, MatrixView, scaled
from .layout import UNLISTED, Container
from .row_sources import operand_rows
from .row_streams import Row
from .sinks import deliver
from .support.transposing import terms_pushed, transpose_of, worth_transposing
from .vector_sinks import VectorSinks


class DirectedProduct:
    def __init__(self, k: KernelContext, node: g.MatVec, source: plan.Source, sinks: VectorSinks) -> None:
        self.k, self.b, self.node, self.sinks = k, k.b, node, sinks
        self.matters = term_filter(node, sinks.specs)
        self.entries_only = sinks.need_only(node.out)
        self.u = k.vectors[node.vector] if node.vector else None
        self.size = k.ev(node.dims[0])
        self.covers = patterns.covers(node.mask)
        self.reads_values = ex.left(node.matrix.dtype) in node.term.leaves
        self.feed = operand_rows(k, source) if source.feed else None
        self.can_pull = not (self.feed and node.transposed)
        self.can_push = node.transposed or not (self.feed or self.u is None)
        self.matrix: MatrixView | None = None
        self.matrix_rows = self.feed.covers if self.feed else patterns.itself(node.matrix)
        self.result_rows = patterns.of_intersection(self.covers, [] if node.transposed else self.matrix_rows)
        if source.feed and self.feed:
            self.nrows = k.ev(source.feed.dims[0])
            self.pulls = k.b.const(self.can_pull, BOOL)
            sending = patterns.itself(node.vector) if node.vector else self.matrix_rows
            rows = k.rows_within(self.result_rows if self.can_pull else sending, self.nrows)
            self.pull_work = self.push_work = self.feed.estimate(rows)[1]
        else:
            self._choose_direction(k.containers[node.matrix])
        k.record_method(self.pulls)

    def _choose_direction(self, x: Container) -> None:
        k, b, node = self.k, self.b, self.node
        terms = self.terms = x.nvals if self.u is None else terms_pushed(b, x, int(not node.transposed), self.u.header)
        steps = x.nvals // self.size.max(1) + 1
        self.push_work = terms * costs.PUSHED_TERM
        if self.matters is not ex.TRUE and self.u:  # but a pull from a full vector looks nothing up
            full = self.u.header.nvals.eq(self.u.header.nrows)
            self.push_work = full.choose(self.push_work, terms * costs.FILTERED_TERM)
        if stops_early(node.monoid):
            steps = self._steps_to_a_term(x, steps, x.nvals // terms.max(1) + 1)
        self.pull_work = scaled(self._open_rows(), steps + costs.PULLED_ROW)
        if not self.covers:  # the mask is tested at every position
            self.pull_work += self.size // costs.TESTED_PER_UNIT
        if not node.transposed:
            listed = self.pull_work.min(x.nvals + x.listed * costs.PULLED_ROW)
            self.pull_work = x.listed.eq(UNLISTED).choose(self.pull_work, listed)
        oriented, flips = b.var(x), b.const(False, BOOL)
        if self.can_push:
            works = self.push_work, self.pull_work
            flips = worth_transposing(b, x, *(works if node.transposed else works[::-1])).ne(0)
            with b.if_(flips):
                oriented.value = transpose_of(b, k.worker, x)
        large = x.nvals > (self.size * costs.STREAMED_ROW).max(costs.STREAMED_ENTRIES)
        self.streams = large & (self.pull_work > x.nvals)
        self.pulls = flips.eq(node.transposed)
        self.matrix, self.nrows = MatrixView(oriented.value, node.matrix), oriented.value.nrows

    def _steps_to_a_term(self, x: Container, most: Val, if_mixed: Val) -> Val:
        """In a mesh most rows lie far from the vector's entries. Where the choice hangs on it, some are tried."""
        k, b, u, steps = self.k, self.b, self.u, self.b.var(most.min(if_mixed))
        if u is None:
            return steps.value
        pulled = x.atomic_pointer("transposed").as_(Container) if self.node.transposed else x
        least_work, most_work = (scaled(self._open_rows(), own + costs.PULLED_ROW) for own in (steps.value, most))
        with b.if_(~pulled.is_null & (least_work < self.push_work) & (self.push_work < most_work)):
            read, tried = b.var(steps.value), b.var(1)
            with b.for_(0, self.size, self.size // costs.SAMPLED_ENTRIES | 1) as i, b.if_(k.at(i)(self.node.mask)):
                tried.value += 1
                first, end = pulled.row(i)
                with b.for_(first, end.min(first + most * 2)) as p:
                    read.value += 1
                    with b.if_(u.present[pulled.columns.index(p)]):
                        b.break_()
            steps.value = read.value // tried.value + 1
        return steps.value

    def _open_rows(self) -> Val:
        """About how many positions the mask allows."""
        masks = [self.k.containers[value].nvals for value in (*self.covers, patterns.containers(self.node.mask))[0]]
        total = sum(masks, self.size.like(0)).min(self.size)
        return total if self.covers else self.size - total

    def row(self, i: Val) -> Row:
        if self.feed:
            row = self.feed.row(i)
            self.k.meter.check(row.length)
            return row
        assert self.matrix
        return self.matrix.row(i)

    def prefetch(self, rows: Array, position: Val, end: Val) -> None:
        if self.matrix:
            with self.b.if_(position < rows.is_null.choose(0, end - costs.FAR_AHEAD)):
                far, near = rows.index(position + costs.FAR_AHEAD), rows.index(position + costs.NEAR_AHEAD)
                self.matrix.prefetch(far, near, self.reads_values)

    def term(self, i: Val, inner: Val, left: Val | None, right: Val | None) -> Val:
        return self.k.at_term(self.node, i, inner, left, right)(self.node.term)

    def take_entry(self, i: Val, value: Val) -> None:
        """The sinks need not test again what the mask has."""
        b, tests = self.b, ex.conjuncts(self.node.mask)
        known = {x: b.const(True, BOOL) for x in (*tests, ex.has(self.node.out))}
        known |= {x: b.const(False, BOOL) for test in tests for x in ex.operands_of(test, "lnot")}
        deliver(self.k, self.sinks.sinks, self.k.at(i, {**known, ex.at(self.node.out): value}))

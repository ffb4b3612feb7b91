"""Pushes each of a vector's entries along a row of a matrix."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from ..analysis import costs
from ..ir import expr as ex
from ..ir.dtypes import BOOL
from ..llvm.builder import Task
from ..llvm.values import Array, Val
from .context import MatrixView, Run, VectorView
from .directions import DirectedProduct
from .layout import UNLISTED, Container, Domain
from .row_streams import Row, each
from .scattering import Add, Listing, scatter
from .support.row_lists import row_at, rows_in_use
from .support.searching import seek
from .support.threads import run, team_size


class Push:
    def __init__(self, product: DirectedProduct) -> None:
        self.product, self.node, self.sinks, self.u = product, product.node, product.sinks, product.u
        self.k, self.b = product.k, product.b
        vector, self.consumes = self.node.vector, self.b.const(False, BOOL)
        if self.u and vector and vector in self.k.spent and not product.feed:
            if not (self.sinks.read(vector) or vector in self.node.mask.values):  # then it may be emptied on the way
                self.consumes = self.u.header.refs.eq(1) & self.u.header.listed.ne(UNLISTED)
        self.rows, self.count = self._senders()

    def into(self, total: Container) -> None:
        def terms(task: Task, add: Add) -> None:
            self._each_pushed(task.first, task.end, self.product.row, add, self.product.matters)

        scatter(self.k, self.node, total, terms, self.count, self.product.push_work, ordered=False)
        self._finish()

    def first_terms(self, stored: VectorView) -> None:
        """Under `any` the first term to reach a position is its entry, and goes to the sinks at once.

        Threads share out the senders, and claim positions with an atomic. But if rows are long, each takes a range of
        positions from every row, and needs none.
        """
        k, b, size, work = self.k, self.b, self.product.size, self.product.push_work
        team, done = team_size(k.worker, work), b.label()
        if matrix := self.product.matrix:
            with b.if_(team > 1), b.if_(self._has_wide_rows(matrix, team)):
                self._claim(stored, team, split=matrix)
                b.goto(done)
        self._claim(stored, team_size(k.worker, work // (size > costs.CACHED_ROWS).choose(1, costs.CONTENDED_GRAINS)))
        b.place(done)
        self._finish()

    def _has_wide_rows(self, matrix: MatrixView, team: Val) -> Val:
        """Whether each may claim many positions, and the middle sender's is spread widely, as a mesh's is not."""
        b, size = self.b, self.product.size

        def is_spread() -> Val:
            row = matrix.row(row_at(b, self.rows, self.count >> 1))
            span = b.when(row.length > 1, lambda: row.column(row.end - 1) - row.column(row.first), size)
            return span * costs.SPREAD_ONE_IN > size

        is_long = (self.count > 0) & (self.product.terms.min(size) > self.count * team * costs.SPLIT_ROW)
        return b.when(is_long, is_spread, b.const(False, BOOL))

    def _claim(self, stored: VectorView, team: Val, split: MatrixView | None = None) -> None:
        k, b, domain, size = self.k, self.b, self.sinks.domain, self.product.size
        domain.rows, domain.count = stored.header.rows, 0
        found = Listing(k, domain.rows, team)
        with self.sinks.task("push") as task, found.adding() as add_to_list:

            def take(i: Val, term: Val) -> None:
                cell = stored.present.bytes + i
                won = b.var(cell.atomic_load("monotonic").eq(0))
                with b.if_(won.value & (team > 1) & (not split)):
                    won.value = cell.atomic("xchg", 1, "monotonic").eq(0)
                with b.if_(won.value):
                    self.product.take_entry(i, term)
                    add_to_list(i)

            if split:
                self._each_pushed(size.like(0), self.count, lambda i: self._part_of(split.row(i), task), take)
            else:
                self._each_pushed(task.first, task.end, self.product.row, take)
        run(b, k.worker, task, size if split else self.count, self.product.push_work, team, size if split else 1)
        domain.count = found.joined()

    def _part_of(self, row: Run, task: Task) -> Run:
        """Its columns in the task's range."""
        b, size = self.b, self.product.size
        first = b.when(task.first > 0, lambda: seek(b, row.columns, row.first, row.end, task.first), row.first)
        end = b.when(task.end < size, lambda: seek(b, row.columns, first, row.end, task.end), row.end)
        self.k.meter.check(end - first)
        return dataclasses.replace(row, first=first, end=end)

    def _each_pushed(self, first: Val, end: Val, row: Callable[[Val], Row], take: Add, test: ex.Expr = ex.TRUE) -> None:
        """Gives `take` the position and the value of each term that the mask allows, and that passes the test."""
        k, b, u, rows = self.k, self.b, self.u, self.rows
        with b.for_(first, end) as position:
            self.product.prefetch(rows, position, end)
            inner = row_at(b, rows, position)
            listed = ~rows.is_null  # then it is present, and the look-up need not miss the cache
            with b.if_(listed | u.present[listed.choose(0, inner)] if u else b.const(True, BOOL)):
                right = u.values[inner] if u else None
                if u:
                    with b.if_(self.consumes):  # the thread that marked it clears it, while it has the line
                        u.present[inner] = False

                def entry(i: Val, present: Val | None, left: Val | None) -> None:
                    allowed = k.at(i)(self.node.mask)
                    with b.if_(allowed if present is None else allowed & present):
                        term = self.product.term(i, inner, left, right)
                        with b.if_(k.at(i, {ex.at(self.node.out): term})(test)):
                            take(i, term)

                each(k, row(inner), entry)

    def _senders(self) -> tuple[Array, Val]:
        """The rows to push along: a list of them, or null for all."""
        if self.u is None:
            self.k.choose_domain(domain := self.b.record(Domain), self.product.nrows, self.product.matrix_rows)
            return domain.rows, domain.count
        return rows_in_use(self.b, self.u.header)

    def _finish(self) -> None:
        if self.u:
            with self.b.if_(self.consumes):
                self.u.header.nvals = self.u.header.listed = 0

"""Pushes each of a vector's entries along a row of a matrix."""

from __future__ import annotations

from collections.abc import Callable

from ..analysis import costs
from ..ir import expr as ex
from ..ir.dtypes import BOOL
from ..llvm.builder import Task
from ..llvm.values import Array, Val
from .context import VectorView
from .directions import DirectedProduct
from .layout import UNLISTED, Container, Domain
from .row_streams import each
from .scattering import Add, Listing, scatter
from .support.row_lists import row_at, rows_in_use
from .support.threads import run, team_size


class Push:
    def __init__(self, product: DirectedProduct) -> None:
        self.product, self.node, self.sinks, self.u = product, product.node, product.sinks, product.u
        self.k, self.b = product.k, product.b
        vector, self.consumes = self.node.vector, self.b.const(False, BOOL)
        if self.u and vector and vector in self.k.spent and not product.feed:
            if not (self.sinks.read(vector) or vector in self.node.mask.values):  # then it may be emptied on the way
                self.consumes = self.u.header.refs.eq(1) & self.u.header.listed.ne(UNLISTED)

    def into(self, total: Container) -> None:
        rows, count = self._senders()

        def terms(task: Task, add: Add) -> None:
            self._each_pushed(task, rows, add, self.product.matters)

        scatter(self.k, self.node, total, terms, count, self.product.push_work, ordered=False)
        self._finish()

    def first_terms(self, stored: VectorView) -> None:
        """Under `any` the first term to reach a position is its entry, and goes to the sinks at once."""
        k, b, domain, (rows, count) = self.k, self.b, self.sinks.domain, self._senders()
        team = team_size(
            k.worker,
            self.product.push_work // (self.product.size > costs.CACHED_ROWS).choose(1, costs.CONTENDED_GRAINS),
        )
        domain.rows, domain.count = stored.header.rows, 0
        found = Listing(k, domain.rows, team)
        with self.sinks.task("push") as task, found.adding() as add_to_list:

            def take(i: Val, term: Val) -> None:
                cell = stored.present.bytes + i
                won = b.var(cell.atomic_load("monotonic").eq(0))
                with b.if_(won.value & (team > 1)):
                    won.value = cell.atomic("xchg", 1, "monotonic").eq(0)
                with b.if_(won.value):
                    self.product.take_entry(i, term)
                    add_to_list(i)

            self._each_pushed(task, rows, take)
        run(b, k.worker, task, count, self.product.push_work, team)
        domain.count = found.joined()
        self._finish()

    def _each_pushed(self, task: Task, rows: Array, take: Callable[[Val, Val], None], test: ex.Expr = ex.TRUE) -> None:
        """Gives `take` the position and the value of each term that the mask allows, and that passes the test."""
        k, b, u = self.k, self.b, self.u
        with b.for_(task.first, task.end) as position:
            self.product.prefetch(rows, position, task.end)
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

                each(k, self.product.row(inner), entry)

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

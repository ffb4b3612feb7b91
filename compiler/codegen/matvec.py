"""The product of a matrix and a vector, and reductions by row or column.

It pushes each of the vector's entries along a row, or pulls each result from a row of the transpose.
The sizes choose at every call. A matrix that is never stored can be read only the one way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .. import expr as ex
from .. import graph as g
from .. import patterns, plan
from ..dtypes import BOOL, INT32, INT64
from .builder import Task
from .context import FAR, NEAR, KernelContext, MatrixView, Run, scaled
from .entries import Accumulator, stops_early
from .layout import UNLISTED, Container, Domain
from .row_sources import operand_rows
from .rows import Emit, Row, each
from .scattering import MOST_SEATS, Add, Sinks, needs_entries_only, plain_store, scatter
from .sinks import VectorSink, all_opened, deliver
from .support.rows import row_at
from .support.threads import run, seats_for
from .support.transposing import terms_pushed, transpose_of, worth_transposing
from .values import Array, Val

_PUSH_COST = 3  # of a term, where a pulled one costs 1
_BLOCK = 1024
_STREAM_AHEAD, _STREAM_ABOVE = 128, 1 << 21  # entries


class MatVecSource:
    def __init__(self, k: KernelContext, node: g.MatVec, source: plan.Source, matters: ex.Expr) -> None:
        """A term that fails the test `matters` need not be added."""
        self.k, self.b, self.node, self.matters = k, k.b, node, matters
        self.u = k.vectors[node.vector] if node.vector else None
        self.size = k.ev(node.dims[0])
        self.covers = patterns.covers(node.mask)
        self.reads_values = ex.left(node.matrix.dtype) in node.term.leaves
        self.feed = operand_rows(k, source) if source.feed else None
        self.can_pull = not (self.feed and node.transposed)
        self.can_push = node.transposed or not (self.feed or self.u is None)
        self.matrix: MatrixView | None = None
        if source.feed and self.feed:
            self.nrows = k.ev(source.feed.dims[0])
            self.pulls = k.b.const(self.can_pull, BOOL)
            self.pull_work = self.push_work = self.feed.estimate(self.nrows)[1]
        else:
            self._choose_direction(k.containers[node.matrix])
        k.record_method(self.pulls)

    def _choose_direction(self, x: Container) -> None:
        k, b, node = self.k, self.b, self.node
        terms = x.nvals if self.u is None else terms_pushed(b, x, int(not node.transposed), self.u.header)
        steps = x.nvals // self.size.max(1) + 1
        if stops_early(node.monoid):
            steps = steps.min(x.nvals // terms.max(1) + 1)
        self.push_work, self.pull_work = (
            terms * (_PUSH_COST if self.matters is ex.TRUE else 1),
            scaled(self._open_rows(), steps + 2),
        )
        self.pull_work += 0 if self.covers else self.size >> 2
        oriented, flips = b.var(x), b.const(False, BOOL)
        if self.can_push:
            costs = self.push_work, self.pull_work
            flips = worth_transposing(b, x, *(costs if node.transposed else costs[::-1])).ne(0)
            with b.if_(flips):
                oriented.value = transpose_of(b, k.worker, x)
        self.streams = ((x.nvals > _STREAM_ABOVE) & (self.pull_work > x.nvals)).choose(-1, 0)
        self.pulls = flips.eq(node.transposed)
        self.matrix, self.nrows = MatrixView(oriented.value, node.matrix), oriented.value.nrows

    def _open_rows(self) -> Val:
        """About how many positions the mask allows."""
        masks = [self.k.containers[value].nvals for value in (*self.covers, patterns.containers(self.node.mask))[0]]
        total = sum(masks, self.size.like(0)).min(self.size)
        return total if self.covers else self.size - total

    def _row(self, i: Val) -> Row:
        if self.feed:
            return self.feed.row(i)
        assert self.matrix
        return self.matrix.row(i)

    def _prefetch(self, rows: Array, position: Val, end: Val) -> None:
        if self.matrix:
            far, near = (rows.index((position + distance).min(end - 1)) for distance in (FAR, NEAR))
            self.matrix.prefetch(far, near, self.reads_values)

    def _term(self, i: Val, inner: Val, left: Val | None, right: Val | None) -> Val:
        node = self.node
        leaves = {ex.INNER: inner, ex.left(node.matrix.dtype): left}
        return self.k.at(i, leaves | ({ex.right(node.vector.dtype): right} if node.vector else {}))(node.term)

    def start(self, sinks: Sinks, domain: Domain) -> tuple[Container, Val]:
        b, node = self.b, self.node
        pushed, pending = b.var(Container.null(b)), b.var(self.pulls)
        self.entries_only, self.reads_pushed = needs_entries_only(sinks, node.out), False
        if self.can_push:
            with b.if_(~self.pulls):
                claims = plain_store(sinks, node) if node.monoid.name == "any" and self.entries_only else None
                if claims:
                    self._push_first_terms(sinks, claims, domain)
                else:
                    pushed.value, self.reads_pushed = self._push(sinks, domain)
                    pending.value = self.reads_pushed
        self.pushed = pushed.value
        self.full = (
            b.const(node.vector in self.k.full, BOOL) | self.u.header.nvals.eq(self.u.header.nrows) if self.u else None
        )
        return self.pushed, pending.value

    def _senders(self) -> tuple[Array, Val]:
        """The rows to push along: the vector's list, or null for all."""
        everything = Array.null(self.b).of(INT32)
        if self.u is None:
            return everything, self.nrows
        u = self.u.header
        return u.listed.eq(UNLISTED).choose(everything, u.rows), u.listed.eq(UNLISTED).choose(u.nrows, u.listed)

    def _each_pushed(self, task: Task, rows: Array, take: Callable[[Val, Callable[[], Val]], None]) -> None:
        k, b, u = self.k, self.b, self.u
        with b.for_(task.first, task.end) as position:
            with b.if_(~rows.is_null):
                self._prefetch(rows, position, task.end)
            inner = row_at(b, rows, position)
            with b.if_(u.present[inner] if u else b.const(True, BOOL)):
                right = u.values[inner] if u else None

                def entry(i: Val, present: Val | None, left: Val | None) -> None:
                    allowed = k.at(i)(self.node.mask)
                    with b.if_(allowed if present is None else allowed & present):
                        take(i, lambda: self._term(i, inner, left, right))

                each(k, self._row(inner), entry)

    def _push(self, sinks: Sinks, domain: Domain) -> tuple[Container, bool]:
        rows, count = self._senders()

        def terms(task: Task, add: Add) -> None:
            def take(i: Val, make_term: Callable[[], Val]) -> None:
                term = make_term()
                with self.b.if_(self.k.at(i, {ex.at(self.node.out): term})(self.matters)):
                    add(i, term)

            self._each_pushed(task, rows, take)

        seats = seats_for(self.k.worker, self.push_work >> 1).min(MOST_SEATS)
        return scatter(self.k, self.node, sinks, domain, terms, (count, self.push_work, seats))

    def _push_first_terms(self, sinks: Sinks, claims: VectorSink, domain: Domain) -> None:
        """Under `any` the first term to claim a position is its entry, and goes to the sinks at once."""
        k, b, out = self.k, self.b, self.node.out
        (rows, count), seats = self._senders(), seats_for(k.worker, self.push_work)
        domain.rows, domain.count = claims.view.header.rows, 0
        with k.task("push") as task, all_opened(sinks, task), self._listing(domain) as add_to_list:

            def take(i: Val, term: Callable[[], Val]) -> None:
                cell = claims.view.present.bytes + i
                won = b.var(cell.atomic_load("monotonic").eq(0))
                with b.if_(won.value & (seats > 1)):
                    won.value = cell.atomic("xchg", 1, "monotonic").eq(0)
                with b.if_(won.value):
                    deliver(k, sinks, k.at(i, {ex.has(out): b.const(True, BOOL), ex.at(out): term()}))
                    add_to_list(i)

            self._each_pushed(task, rows, take)
        run(b, k.worker, task, count, self.push_work, seats)

    @contextmanager
    def _listing(self, domain: Domain) -> Iterator[Callable[[Val], None]]:
        """Adds rows to a list that threads share, a block at a time."""
        b = self.b
        block, fill = b.stack(INT32, _BLOCK), b.var(0)

        def flush() -> None:
            b.copy(domain.rows + domain.cell("count").atomic("add", fill.value, "monotonic"), block, fill.value * 4)
            fill.value = 0

        def add(i: Val) -> None:
            block[fill.value] = i
            fill.value += 1
            with b.if_(fill.value.eq(_BLOCK)):
                flush()

        yield add
        flush()

    def work(self, count: Val) -> Val:
        return self.pulls.choose(self.pull_work + (count >> 1), count * 2)

    def visit(self, task: Task, domain: Domain, take: Callable[[Val, Val, Val], None]) -> None:
        b, dtype, rows, pushed = self.b, self.node.out.dtype, domain.rows, self.pushed
        with self._positions(task, rows) as (i, allowed):
            has, value = b.var(False), b.var(b.const(0, dtype))
            if self.can_pull:
                with b.if_(self.pulls & allowed):
                    total = self._pull(i)
                    has.value, value.value = total.has, total.total
            if self.reads_pushed:
                with b.if_(~self.pulls):
                    has.value = pushed.present.of(BOOL)[i]
                    value.value = has.value.choose(pushed.values.of(dtype)[i], 0)
            take(i, has.value, value.value)

    @contextmanager
    def _positions(self, task: Task, rows: Array) -> Iterator[tuple[Val, Val]]:
        """Loops over the positions, with whether the mask allows each.

        Where only the allowed ones matter, a first pass picks them out without a branch, so that
        the second can prefetch their rows.
        """
        k, b, mask = self.k, self.b, self.node.mask
        if not (self.entries_only and self.matrix and mask is not ex.TRUE):
            with b.for_(task.first, task.end) as position:
                i = row_at(b, rows, position)
                yield i, k.at(i)(mask)
            return
        picked, matrix = b.stack(INT32, _BLOCK), self.matrix
        with b.for_(task.first, task.end, _BLOCK) as start:
            count = b.var(0)
            with b.for_(start, (start + _BLOCK).min(task.end)) as position:
                picked[count.value] = i = row_at(b, rows, position)
                row: Run = matrix.row(self.pulls.choose(i, 0))
                count.value += (k.at(i)(mask) & (~self.pulls | (row.end > row.first))).to(INT64)
            with b.for_(0, count.value) as position:
                with b.if_(self.pulls):
                    self._prefetch(picked, position, count.value)
                yield picked.index(position), b.const(True, BOOL)

    def _pull(self, i: Val) -> Accumulator:
        k, b, u, monoid = self.k, self.b, self.u, self.node.monoid
        total, row = Accumulator(k.ev, monoid), self._row(i)

        def adder(looks_up: bool) -> Callable[[Val, Val | None, Val | None], None]:
            def add(inner: Val, present: Val | None, left: Val | None) -> None:
                found = b.const(True, BOOL) if present is None else present
                found &= u.present[inner] if u and looks_up else True
                if stops_early(monoid):
                    with b.if_(found):
                        total.add_and_stop_if_final(self._term(i, inner, left, u.values[inner] if u else None))
                else:
                    total.add(self._term(i, inner, left, found.choose(u.values[inner], 0) if u else None), found)

            return add

        if self.full is None or self.feed or stops_early(monoid):
            each(k, row, adder(looks_up=True), vectorize=u is None)
        else:
            with b.if_else(self.full) as (full, partial):
                with full:
                    self._stream(row, adder(looks_up=False))
                with partial:
                    self._stream(row, adder(looks_up=True))
        return total

    def _stream(self, row: Row, emit: Emit) -> None:
        """A matrix too large for the caches passes them by, which leaves them to the vector."""
        assert isinstance(row, Run) and row.values is not None
        for array in [row.columns, *[row.values] * self.reads_values]:
            for offset in range(0, 32, 64 // array.dtype.itemsize):
                (array + ((row.first + (_STREAM_AHEAD + offset)) & self.streams)).prefetch(keep=False)
        each(self.k, row, emit)

"""The product of a matrix and a vector, and reductions by row or column.

It pushes each of the vector's entries along a row, or pulls each result from a row of the transpose.
The sizes choose at every call. A matrix that is never stored can be read only the one way.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..analysis import costs, patterns
from ..analysis.term_filter import term_filter
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL, INT32, INT64, LANES, UINT8, UINT32, WORD
from ..ir.monoids import stops_early
from ..llvm.builder import Task
from ..llvm.expressions import Accumulator
from ..llvm.lanes import as_bits, first_lanes, gathered, tested
from ..llvm.values import Array, Val
from .context import KernelContext, MatrixView, Run, VectorView, scaled
from .layout import UNLISTED, Container, Domain
from .row_sources import operand_rows
from .row_streams import Row, each
from .scattering import BLOCK, Add, Listing, scatter
from .sinks import deliver
from .support.memory import new_vector
from .support.row_lists import packed_presence, row_at
from .support.threads import run, team_size
from .support.transposing import terms_pushed, transpose_of, worth_transposing
from .vector_sinks import VectorSinks

_SUMS = 128


class MatVecSource:
    def __init__(self, k: KernelContext, node: g.MatVec, source: plan.Source, sinks: VectorSinks) -> None:
        self.k, self.b, self.node, self.sinks = k, k.b, node, sinks
        self.matters = term_filter(node, sinks.specs)
        self.entries_only = sinks.need_only(node.out)
        self.u = k.vectors[node.vector] if node.vector else None
        self.size = k.ev(node.dims[0])
        self.covers = patterns.covers(node.mask)
        self.reads_values = ex.left(node.matrix.dtype) in node.term.leaves
        self.feed = operand_rows(k, source) if source.feed else None
        self.in_lanes = node.monoid.associative and not (self.feed or stops_early(node.monoid) or node.has_records)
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
        terms = x.nvals if self.u is None else terms_pushed(b, x, int(not node.transposed), self.u.header)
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

    def _row(self, i: Val) -> Row:
        if self.feed:
            row = self.feed.row(i)
            self.k.meter.check(row.length)
            return row
        assert self.matrix
        return self.matrix.row(i)

    def _prefetch(self, rows: Array, position: Val, end: Val) -> None:
        if self.matrix:
            with self.b.if_(position < rows.is_null.choose(0, end - costs.FAR_AHEAD)):
                far, near = rows.index(position + costs.FAR_AHEAD), rows.index(position + costs.NEAR_AHEAD)
                self.matrix.prefetch(far, near, self.reads_values)

    def _term(self, i: Val, inner: Val, left: Val | None, right: Val | None) -> Val:
        return self.k.at_term(self.node, i, inner, left, right)(self.node.term)

    def run(self) -> None:
        k, b, node, sinks = self.k, self.b, self.node, self.sinks
        if not self.can_push:
            sinks.open()
            self._pull_all()
            return
        direct, first_wins = sinks.plain_store(node), node.monoid.name == "any" and self.entries_only
        pushed = b.var(Container.null(b))
        if not direct:
            with b.if_(~self.pulls):
                pushed.value = new_vector(b, k.worker, self.size, node.out.dtype.itemsize)
                self._push(pushed.value)
            if node.vector and not sinks.read(node.vector):
                k.done_with(node.vector, ~self.pulls)
        sinks.open()
        with b.if_else(self.pulls) as (pulling, pushing):
            with pulling:
                if self.can_pull:
                    self._pull_all()
            with pushing:
                if not direct:
                    sinks.drain(node.out, pushed.value)
                elif first_wins:
                    self._push_first_terms(sinks.view_of(direct))
                else:
                    self._push(sinks.view_of(direct).header)
                    sinks.written(node.out, direct)

    def _senders(self) -> tuple[Array, Val]:
        """The rows to push along: a list of them, or null for all."""
        self.consumes = self.b.const(False, BOOL)
        if self.u is None:
            self.k.choose_domain(domain := self.b.record(Domain), self.nrows, self.matrix_rows)
            return domain.rows, domain.count
        u, everything = self.u.header, Array.null(self.b).of(INT32)
        if (vector := self.node.vector) in self.k.spent and not self._reads_elsewhere(vector):
            self.consumes = u.refs.eq(1) & u.listed.ne(UNLISTED)
        return u.listed.eq(UNLISTED).choose(everything, u.rows), u.listed.eq(UNLISTED).choose(u.nrows, u.listed)

    def _reads_elsewhere(self, vector: ex.Value) -> bool:
        return bool(self.feed) or self.sinks.read(vector) or vector in self.node.mask.values

    def _finish_push(self) -> None:
        if self.u:
            with self.b.if_(self.consumes):
                self.u.header.nvals = self.u.header.listed = 0

    def _each_pushed(self, task: Task, rows: Array, take: Callable[[Val, Val], None], test: ex.Expr = ex.TRUE) -> None:
        """Gives `take` the position and the value of each term that the mask allows, and that passes the test."""
        k, b, u = self.k, self.b, self.u
        with b.for_(task.first, task.end) as position:
            self._prefetch(rows, position, task.end)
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
                        term = self._term(i, inner, left, right)
                        with b.if_(k.at(i, {ex.at(self.node.out): term})(test)):
                            take(i, term)

                each(k, self._row(inner), entry)

    def _push(self, total: Container) -> None:
        rows, count = self._senders()

        def terms(task: Task, add: Add) -> None:
            self._each_pushed(task, rows, add, self.matters)

        scatter(self.k, self.node, total, terms, count, self.push_work, ordered=False)
        self._finish_push()

    def _push_first_terms(self, stored: VectorView) -> None:
        """Under `any` the first term to reach a position is its entry, and goes to the sinks at once."""
        k, b, domain, (rows, count) = self.k, self.b, self.sinks.domain, self._senders()
        team = team_size(k.worker, self.push_work // (self.size > costs.CACHED_ROWS).choose(1, costs.CONTENDED_GRAINS))
        domain.rows, domain.count = stored.header.rows, 0
        found = Listing(k, domain.rows, team)
        with self.sinks.task("push") as task, found.adding() as add_to_list:

            def take(i: Val, term: Val) -> None:
                cell = stored.present.bytes + i
                won = b.var(cell.atomic_load("monotonic").eq(0))
                with b.if_(won.value & (team > 1)):
                    won.value = cell.atomic("xchg", 1, "monotonic").eq(0)
                with b.if_(won.value):
                    self._take_entry(i, term)
                    add_to_list(i)

            self._each_pushed(task, rows, take)
        run(b, k.worker, task, count, self.push_work, team)
        domain.count = found.joined()
        self._finish_push()

    def _take_entry(self, i: Val, value: Val) -> None:
        """The sinks need not test again what the mask has."""
        b, tests = self.b, ex.conjuncts(self.node.mask)
        known = {x: b.const(True, BOOL) for x in (*tests, ex.has(self.node.out))}
        known |= {x: b.const(False, BOOL) for test in tests for x in ex.operands_of(test, "lnot")}
        deliver(self.k, self.sinks.sinks, self.k.at(i, {**known, ex.at(self.node.out): value}))

    def _pull_all(self) -> None:
        b, sinks, out, u = self.b, self.sinks, self.node.out, self.u
        sinks.choose_domain(out, self.result_rows)
        rows, count = sinks.domain.rows, sinks.domain.count
        full = u.header.nvals.eq(u.header.nrows) if u else None
        if u and not self.in_lanes:
            self._has = self._look_up(u)
        with sinks.task("pull") as task:
            if self.in_lanes and self.node.mask is ex.TRUE and self.node.vector in self.k.full:
                self._pull_blocks(task, rows, full)
            else:
                with self._positions(task, rows) as (i, allowed):
                    has, value = b.var(False), b.var(b.const(0, out.dtype))
                    with b.if_(allowed):
                        has.value, value.value = self._pull(i, full)
                    if self.entries_only and stops_early(self.node.monoid):  # the branch that ended the sum decides
                        with b.if_(has.value):
                            self._take_entry(i, value.value)
                    else:
                        sinks.take(i, out, has.value, value.value)
        run(b, self.k.worker, task, count, self.pull_work + count // costs.SCANNED_PER_UNIT)

    def _look_up(self, u: VectorView) -> Callable[[Val], Val]:
        """A pull that reads much tests a packed copy of the presence map. One expression reads both forms."""
        b, size = self.b, u.header.nrows
        packs = (size > costs.PACKED_POSITIONS) & (self.pull_work * costs.VISITED_ONE_IN > size)
        packed = functools.partial(packed_presence, b, self.k.worker, u.header, next(self.k.slots))
        table = b.when(packs, packed, u.header.present).of(UINT8, alone=True)
        shift, low = packs.choose(3, 0), packs.choose(7, 0)
        return lambda j: (table.index(j >> shift) >> (j & low) & 1).ne(0)

    def _pull_blocks(self, task: Task, rows: Array, full: Val | None) -> None:
        """The sinks take a block of sums at once, in vector code. Behind each sum they would hold up the next rows."""
        b, out, matrix = self.b, self.node.out, self.matrix
        assert matrix
        has, sums = b.stack(BOOL, _SUMS).of(BOOL, alone=True), b.stack(out.dtype, _SUMS).of(out.dtype, alone=True)
        with b.for_(task.first, task.end, _SUMS) as start:
            end = (start + _SUMS).min(task.end)
            plain = rows.is_null & matrix.shift.eq(0) & ~self.streams
            with b.if_else(plain & (matrix.bounds[plain.choose(end, 0)] + LANES <= matrix.last)) as (lean, general):
                with lean, b.for_(start, end) as i:
                    row = Run(matrix.columns, matrix.values, matrix.bounds[i], matrix.bounds[i + 1], b.const(2**63 - 1), matrix.iso)
                    has[i - start], sums[i - start] = self._in_lanes(i, row, looks_up=False)
                with general, b.for_(start, end) as position:
                    self._prefetch(rows, position, task.end)
                    has[position - start], sums[position - start] = self._pull(row_at(b, rows, position), full)
            self.sinks.visit(rows, start, end, lambda i, p: self.sinks.entry(i, out, has[p - start], sums[p - start]))

    @contextmanager
    def _positions(self, task: Task, rows: Array) -> Iterator[tuple[Val, Val]]:
        """Loops over the positions, with whether the mask allows each.

        Where only the allowed ones matter, a first pass picks them out without a branch, so that
        the second can prefetch their rows.
        """
        k, b, mask = self.k, self.b, self.node.mask
        if not (self.entries_only and self.matrix and mask is not ex.TRUE):
            with b.for_(task.first, task.end) as position:
                self._prefetch(rows, position, task.end)
                i = row_at(b, rows, position)
                yield i, k.at(i)(mask)
            return
        picked, matrix = b.stack(INT32, BLOCK), self.matrix
        with b.for_(task.first, task.end, BLOCK) as start:
            count = b.var(0)
            with b.for_(start, (start + BLOCK).min(task.end), WORD) as first:
                allowed = b.var(k.passing(rows, first, task.end, mask))
                with b.if_(rows.is_null & matrix.shift.eq(0) & allowed.value.ne(0)):
                    bounds, size = matrix.bounds + first, (task.end - first).min(WORD)
                    allowed.value &= tested(b, size, lambda r: bounds[r + 1].ne(bounds[r]), vectorize=True)
                with b.each_bit(allowed.value) as bit:
                    picked[count.value] = row_at(b, rows, first + bit)
                    count.value += 1
            with b.for_(0, count.value) as position:
                self._prefetch(picked, position, count.value)
                yield picked.index(position), b.const(True, BOOL)

    def _pull(self, i: Val, full: Val | None) -> tuple[Val, Val]:
        """Whether there is an entry, and its value."""
        k, b, node, row = self.k, self.b, self.node, self._row(i)
        if not self.in_lanes:
            return self._one_by_one(i, row)
        assert isinstance(row, Run)
        self._read_ahead(row)
        if full is None or node.vector in k.full:
            return self._in_lanes(i, row, looks_up=False)
        has, value = b.var(False), b.var(b.const(0, node.out.dtype))
        with b.if_else(full) as arms:
            for arm, looks_up in zip(arms, (False, True), strict=True):
                with arm:
                    has.value, value.value = self._in_lanes(i, row, looks_up)
        return has.value, value.value

    def _one_by_one(self, i: Val, row: Row) -> tuple[Val, Val]:
        b, u, total = self.b, self.u, Accumulator(self.k.ev, self.node.monoid)

        def add(inner: Val, present: Val | None, left: Val | None) -> None:
            stored = self._has(inner) if u and self.node.vector not in self.k.full else b.const(True, BOOL)
            found = stored if present is None else stored & present
            if stops_early(self.node.monoid):
                with b.if_(found):
                    total.add_and_stop_if_final(self._term(i, inner, left, u.values[inner] if u else None))
            else:
                total.add(self._term(i, inner, left, stored.choose(u.values[inner], 0) if u else None), found)

        each(self.k, row, add, vectorize=u is None and not self.feed)
        return total.has, total.total

    def _in_lanes(self, i: Val, row: Run, looks_up: bool) -> tuple[Val, Val]:
        """The end of a short loop is hard to predict. So a row is read a few entries at a time, the last masked."""
        b, u, lanes = self.b, self.u, costs.PULLED_LANES if self.u else LANES
        total, p = Accumulator(self.k.ev, self.node.monoid, lanes), b.var(row.first)

        def add(columns: Array, inside: Val) -> None:
            left = row.values_from(p.value, lanes)
            places = [columns[k].to(UINT32).to(INT64) for k in range(lanes)]
            found = inside & gathered(u.present, places) if u and looks_up else inside
            right = gathered(u.values, places) if u else None
            right = found.choose(right, 0) if right is not None and looks_up else right
            total.add(self._term(i, columns.in_lanes(lanes).to(INT64), left, right).spread(lanes), found)

        with b.while_(lambda: row.end - p.value > lanes):
            add(row.columns + p.value, b.const(True, BOOL))
            p.value += lanes
        columns = row.columns_from(b, p.value, lanes) if u else row.columns + p.value
        add(columns, first_lanes(row.end - p.value, lanes))
        return as_bits(total.has).ne(0) if looks_up else row.length > 0, total.across_lanes()

    def _read_ahead(self, row: Run) -> None:
        """A matrix too large for the caches passes them by, which leaves them to the vector."""
        assert row.values is not None
        with self.b.if_(self.streams):
            for array in (row.columns, row.values) if self.reads_values else (row.columns,):
                for offset in range(0, 32, 64 // array.dtype.itemsize):
                    (array + (row.first + (costs.STREAM_AHEAD + offset))).prefetch(keep=False)

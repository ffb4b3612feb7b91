"""Pulls each entry of a product from a row of a matrix."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..analysis import costs
from ..ir import expr as ex
from ..ir.dtypes import BOOL, INT32, INT64, LANES, UINT8, UINT32, WORD
from ..ir.monoids import stops_early
from ..llvm.builder import Task
from ..llvm.expressions import Accumulator
from ..llvm.lanes import as_bits, first_lanes, gathered, tested
from ..llvm.values import Array, Val
from .context import Run, VectorView
from .directions import DirectedProduct
from .row_streams import Row, each
from .scattering import BLOCK
from .support.row_lists import packed_presence, row_at
from .support.threads import run

_SUMS = 128  # in a block


class Pull:
    def __init__(self, product: DirectedProduct) -> None:
        self.product, self.node, self.sinks, self.u = product, product.node, product.sinks, product.u
        self.k, self.b = product.k, product.b
        node, u = self.node, None if self.node.vector in self.k.full else self.u
        self.in_lanes = node.monoid.associative and not (product.feed or stops_early(node.monoid) or node.has_records)
        self.full = u.header.nvals.eq(u.header.nrows) if u else None  # None if it is known to be
        self._has = self._look_up(u) if u and not self.in_lanes else None

    def run(self) -> None:
        b, sinks, out = self.b, self.sinks, self.node.out
        sinks.choose_domain(out, self.product.result_rows)
        rows, count = sinks.domain.rows, sinks.domain.count
        with sinks.task("pull") as task:
            if self.in_lanes and self.node.mask is ex.TRUE and self.node.vector in self.k.full:
                self._blocks(task, rows)
            else:
                with self._positions(task, rows) as (i, allowed):
                    has, value = b.var(False), b.var(b.const(0, out.dtype))
                    with b.if_(allowed):
                        has.value, value.value = self._sum(i)
                    if self.product.entries_only and stops_early(self.node.monoid):  # it has branched already
                        with b.if_(has.value):
                            self.product.take_entry(i, value.value)
                    else:
                        sinks.take(i, out, has.value, value.value)
        run(b, self.k.worker, task, count, self.product.pull_work + count // costs.SCANNED_PER_UNIT)

    def _look_up(self, u: VectorView) -> Callable[[Val], Val]:
        """A pull that reads much tests a packed copy of the presence map. One expression reads both forms."""
        b, size = self.b, u.header.nrows
        packs = (size > costs.PACKED_POSITIONS) & (self.product.pull_work * costs.VISITED_ONE_IN > size)
        packed = functools.partial(packed_presence, b, self.k.worker, u.header, next(self.k.slots))
        table = b.when(packs, packed, u.header.present).of(UINT8, alone=True)
        shift, low = packs.choose(3, 0), packs.choose(7, 0)
        return lambda j: (table.index(j >> shift) >> (j & low) & 1).ne(0)

    def _blocks(self, task: Task, rows: Array) -> None:
        """The sinks take a block of sums at once, in vector code. Behind each sum they would hold up the next rows."""
        b, out, matrix = self.b, self.node.out, self.product.matrix
        assert matrix
        has, sums = b.stack(BOOL, _SUMS).of(BOOL, alone=True), b.stack(out.dtype, _SUMS).of(out.dtype, alone=True)
        with b.for_(task.first, task.end, _SUMS) as start:
            end = (start + _SUMS).min(task.end)
            plain = rows.is_null & matrix.shift.eq(0) & ~self.product.streams
            with b.if_else(plain & (matrix.bounds[plain.choose(end, 0)] + LANES <= matrix.last)) as (lean, general):
                with lean, b.for_(start, end) as i:
                    row = Run(
                        matrix.columns, matrix.values, matrix.bounds[i], matrix.bounds[i + 1], matrix.last, matrix.iso
                    )
                    has[i - start], sums[i - start] = self._in_lanes(i, row, looks_up=False, may_be_last=False)
                with general, b.for_(start, end) as position:
                    self.product.prefetch(rows, position, task.end)
                    has[position - start], sums[position - start] = self._sum(row_at(b, rows, position))
            self.sinks.visit(rows, start, end, lambda i, p: self.sinks.entry(i, out, has[p - start], sums[p - start]))

    @contextmanager
    def _positions(self, task: Task, rows: Array) -> Iterator[tuple[Val, Val]]:
        """Loops over the positions, with whether the mask allows each.

        Where only the allowed ones matter, a first pass picks them out without a branch, so that
        the second can prefetch their rows.
        """
        k, b, mask = self.k, self.b, self.node.mask
        if not (self.product.entries_only and self.product.matrix and mask is not ex.TRUE):
            with b.for_(task.first, task.end) as position:
                self.product.prefetch(rows, position, task.end)
                self.sinks.prefetch(rows, position, task.end)
                i = row_at(b, rows, position)
                yield i, k.at(i)(mask)
            return
        picked, matrix = b.stack(INT32, BLOCK), self.product.matrix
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
                self.product.prefetch(picked, position, count.value)
                self.sinks.prefetch(rows.is_null.choose(rows, picked), position, count.value)
                yield picked.index(position), b.const(True, BOOL)

    def _sum(self, i: Val) -> tuple[Val, Val]:
        """Whether there is an entry, and its value."""
        b, node, row = self.b, self.node, self.product.row(i)
        if not self.in_lanes:
            return self._one_by_one(i, row)
        assert isinstance(row, Run)
        self._read_ahead(row)
        if self.full is None:
            return self._in_lanes(i, row, looks_up=False)
        has, value = b.var(False), b.var(b.const(0, node.out.dtype))
        with b.if_else(self.full) as arms:
            for arm, looks_up in zip(arms, (False, True), strict=True):
                with arm:
                    has.value, value.value = self._in_lanes(i, row, looks_up)
        return has.value, value.value

    def _one_by_one(self, i: Val, row: Row) -> tuple[Val, Val]:
        b, u, total = self.b, self.u, Accumulator(self.k.ev, self.node.monoid)

        def add(inner: Val, present: Val | None, left: Val | None) -> None:
            stored = self._has(inner) if self._has else b.const(True, BOOL)
            found = stored if present is None else stored & present
            if stops_early(self.node.monoid):
                with b.if_(found):
                    total.add_and_stop_if_final(self.product.term(i, inner, left, u.values[inner] if u else None))
            else:
                total.add(self.product.term(i, inner, left, stored.choose(u.values[inner], 0) if u else None), found)

        each(self.k, row, add, vectorize=u is None and not self.product.feed)
        return total.has, total.total

    def _in_lanes(self, i: Val, row: Run, looks_up: bool, may_be_last: bool = True) -> tuple[Val, Val]:
        """The end of a short loop is hard to predict. So a row is read a few entries at a time, the last masked."""
        b, u, lanes = self.b, self.u, costs.PULLED_LANES if self.u else LANES
        total, p = Accumulator(self.k.ev, self.node.monoid, lanes), b.var(row.first)

        def add(columns: Array, inside: Val) -> None:
            left = row.values_from(p.value, lanes)
            places = [columns[k].to(UINT32).to(INT64) for k in range(lanes)]
            found = inside & gathered(u.present, places) if u and looks_up else inside
            right = gathered(u.values, places) if u else None
            right = found.choose(right, 0) if right is not None and looks_up else right
            total.add(self.product.term(i, columns.in_lanes(lanes).to(INT64), left, right).spread(lanes), found)

        with b.while_(lambda: row.end - p.value > lanes):
            add(row.columns + p.value, b.const(True, BOOL))
            p.value += lanes
        columns = row.columns_from(b, p.value, lanes) if u and may_be_last else row.columns + p.value
        add(columns, first_lanes(row.end - p.value, lanes))
        return as_bits(total.has).ne(0) if looks_up else row.length > 0, total.across_lanes()

    def _read_ahead(self, row: Run) -> None:
        """A matrix too large for the caches passes them by, which leaves them to the vector."""
        assert row.values is not None
        with self.b.if_(self.product.streams):
            for array in (row.columns, row.values) if self.product.reads_values else (row.columns,):
                for offset in range(0, 32, 64 // array.dtype.itemsize):
                    (array + (row.first + (costs.STREAM_AHEAD + offset))).prefetch(keep=False)

"""The product of two matrices, in two passes: one counts each row's entries, and one computes them.

A warp makes a row in a hash table, in shared memory if it fits. It takes the rows of Y one after
another, so terms are combined in order, and lanes compete only for the keys.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import monoids
from ..ir.dtypes import INT32, INT64, MAX_POSITIONS, DType
from ..ir.expr import Value
from ..ir.monoids import COUNTING
from ..llvm.kernels import hash_bits, hash_slot
from ..llvm.values import Array, Val
from .builder import WARP, WARPS, DeviceBuilder, DeviceKernel
from .context import PATTERN, POSITION, Context, MatrixView
from .matrices import deliver_new
from .sinks import Sinks, folding
from .warps import Step, doubling, scan_lanes, sum_jobs

SHARED_SLOTS = 256  # for each warp
WIDEST_VALUE = 32  # bytes: a block's tables then fit the 48 kB of shared memory that every GPU has
_FREE = MAX_POSITIONS  # no column, and above them all


def slots_for(entries: int, ncols: int) -> int:
    """The size of `_Table`."""
    return min(1 << (2 * max(entries, 1) - 1).bit_length(), ncols)


class _Table:
    """At most half full; or else it has a slot for each column, and so is dense and in order."""

    def __init__(self, b: DeviceBuilder, entries: Val, ncols: Val, dtype: DType | None) -> None:
        self.b, self._bits = b, hash_bits(entries)
        self.size = (b.const(1) << self._bits).min(ncols)
        self.dense = self.size.eq(ncols)
        self.keys = self._memory(INT32, "keys")
        self.values = None if dtype is None else self._memory(dtype, "sums")
        with b.for_(b.lane, self.size, WARP) as slot:
            self.keys[slot] = _FREE
            if self.values is not None:
                self.values[slot] = 0
        b.sync_warp()

    def _memory(self, dtype: DType, name: str) -> Array:
        b = self.b
        near = b.shared(dtype, WARPS * SHARED_SLOTS) + b.warp * SHARED_SLOTS
        far = b.array(dtype, name) + (b.block * WARPS + b.warp) * b.number("room")
        return (self.size <= SHARED_SLOTS).choose(near, far)

    def insert(self, column: Val) -> tuple[Val, Val]:
        """The column's slot, and whether it is new."""
        b, key = self.b, column.to(INT32)
        slot, found = b.var(self.dense.choose(column, hash_slot(column, self._bits))), b.var(key)
        with b.while_():
            found.value = b.compare_and_swap(self.keys + slot.value, key.like(_FREE), key)
            with b.if_(found.value.eq(_FREE) | found.value.eq(key)):
                b.break_()
            slot.value = (slot.value + 1) & (self.size - 1)
        return slot.value, found.value.eq(_FREE)

    def sort(self) -> None:
        """A bitonic network."""
        b = self.b
        with doubling(b, self.dense.choose(0, self.size)) as half, doubling(b, half * 2) as divisor:
            distance = half >> divisor.trailing_zeros()
            with b.for_(b.lane, self.size >> 1, WARP) as pair:
                low = pair * 2 - (pair & (distance - 1))
                high = low + distance
                with b.if_((self.keys[low] > self.keys[high]).eq((low & (half * 2)).eq(0))):
                    for array in (self.keys, self.values):
                        if array is not None:
                            array[low], array[high] = array[high], array[low]
            b.sync_warp()


@contextmanager
def _each_term(x: MatrixView, y: MatrixView, i: Val, in_order: bool) -> Iterator[tuple[Val, Val]]:
    b = x.b
    with b.for_(*x.row(i)) as p:
        first, end = y.row(x.column(p))
        with b.for_(first + b.lane, end, WARP) as q:
            yield p, q
        if in_order:
            b.sync_warp()


@DeviceKernel
def count_terms(b: DeviceBuilder) -> None:
    """A bound on each row's entries, and the largest."""
    k, x, y = Context(b), MatrixView(b, "x"), MatrixView(b, "y")

    def job(i: Val) -> tuple[Val, Step]:
        first, end = x.row(i)

        def step(t: Val, add: Callable[[Val], None]) -> None:
            low, high = y.row(x.column(first + t))
            add(high - low)

        return end - first, step

    with folding(k, monoids.of("max", INT64)) as most, b.each_lane(x.nrows) as (i, inside):
        bound = sum_jobs(k, inside, [i], job, COUNTING).total.min(y.ncols)
        with b.if_(inside):
            b.array(INT64, "bounds")[i] = bound
            most.add(bound)


@DeviceKernel
def count_entries(b: DeviceBuilder) -> None:
    x, y = MatrixView(b, "x"), MatrixView(b, "y")
    with b.each_warp(x.nrows) as i:
        bound, count = b.array(INT64, "bounds")[i], b.var(b.const(0, INT32))
        with b.if_(bound > 0):
            table = _Table(b, bound, y.ncols, None)
            with _each_term(x, y, i, in_order=False) as (_, q):
                count.value += table.insert(y.column(q))[1].to(INT32)
            count.value = scan_lanes(b, count.value)
            b.sync_warp()
        with b.if_(b.lane.eq(WARP - 1)):
            b.array(INT64, "lengths")[i] = count.value


def multiply(node: g.MatMat, rows: Value, k: Context, sinks: Sinks) -> None:
    b, pattern, x, y = k.b, k.matrix(PATTERN), k.matrix(node.x), k.matrix(rows)
    with b.each_warp(x.nrows) as i:
        first, end = pattern.row(i)
        with b.if_(first < end):
            table = _Table(b, end - first, y.ncols, node.out.dtype)
            keys, sums = table.keys, table.values
            assert sums is not None
            with _each_term(x, y, i, in_order=True) as (p, q):
                slot, new = table.insert(y.column(q))
                value = k.term(node, i, x.column(p), y.column(q), x.value(p), y.value(q))
                sums[slot] = new.choose(value, k.ev.combine(node.monoid, sums[slot], value))
            table.sort()
            position = b.var(first)
            with b.for_(0, table.dense.choose(table.size, end - first), WARP) as start:
                slot = start + b.lane
                j = b.when(slot < table.size, lambda: keys.index(slot), b.const(_FREE))
                taken = b.ballot(j.ne(_FREE))
                with b.if_(j.ne(_FREE)):
                    below = (taken & ((taken.like(1) << taken.like(b.lane)) - 1)).intrinsic("ctpop").to(INT64)
                    leaves = {POSITION: position.value + below, ex.ROW: i, ex.COL: j}
                    made = {ex.has(node.out): k.ev.given(leaves)(node.mask), ex.at(node.out): sums[slot]}
                    deliver_new(k, sinks, leaves | made)
                position.value += taken.intrinsic("ctpop").to(INT64)
            b.sync_warp()

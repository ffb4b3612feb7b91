"""The sources that keep k entries of each row: the largest, or some at random."""

from __future__ import annotations

from collections.abc import Callable

from ..analysis import costs
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import monoids
from ..ir.dtypes import BOOL, INT32, INT64, UINT64
from ..ir.operators import OPERATORS
from ..llvm.values import Array, Val
from .context import KernelContext, Run, Scratch, scaled
from .row_streams import Emit, Lazy, Row, RowSource, in_memory
from .support.ordering import sort


def _below(seed: Val, bound: Val) -> Val:
    """A number from 0 up to the bound, at random."""
    drawn: Val = OPERATORS["hash"].emit(seed.to(UINT64))
    return (drawn % bound.to(UINT64)).to(INT64)


class _Picking:
    def __init__(self, k: KernelContext, keep: ex.Expr, operand: RowSource) -> None:
        self.k, self.b, self.operand, self.covers = k, k.b, operand, operand.covers
        self.keep = k.ev(keep).max(0)


class DrawnRows(_Picking):
    def __init__(self, k: KernelContext, node: g.Sample, operand: RowSource) -> None:
        super().__init__(k, node.k, operand)
        self.node = node

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries = self.operand.estimate(count)[0].min(scaled(count, self.keep))
        return entries, count + entries * costs.SEARCHED_ENTRY

    def row(self, i: Val) -> Row:
        k, b, node = self.k, self.b, self.node
        run = in_memory(k, self.operand.row(i), None if node.term.uniform else node.x.dtype)
        length, seed = run.length, k.at(i)(node.seed)
        size = self.keep.min(length)
        stride = (size > 1).to(INT64)  # a single draw needs no marks
        places, taken = Scratch(k, INT32).reserve(size), Scratch(k, BOOL, zeroed=True).reserve(length * stride + 1)
        with b.for_(0, size) as draw:
            last = length - size + draw
            place = _below(seed + last.to(UINT64), last + 1)
            places[draw] = place = taken[place * stride].choose(last, place)
            taken[place * stride] = True
        with b.for_(0, size) as draw:
            taken[places.index(draw) * stride] = False
        with b.if_(size > 1):
            sort(b, k.worker, places, size, length)

        def drawn(emit: Emit) -> None:
            with b.for_(0, size) as draw:
                p = run.first + places.index(draw)
                emit(run.column(p), None, k.at(i, {ex.left(node.x.dtype): run.value(p)})(node.term))

        return Lazy(size, drawn)


class TopKRows(_Picking):
    """A first pass finds the k-th largest value of the row, and a second keeps what reaches it."""

    def __init__(self, k: KernelContext, node: g.TopK, operand: RowSource) -> None:
        super().__init__(k, node.k, operand)
        self.dtype, self.always_few = (
            node.out.dtype,
            isinstance(node.k, ex.Const) and node.k.number <= costs.HEAPED_ENTRIES,
        )

    def estimate(self, count: Val) -> tuple[Val, Val]:
        entries, work = self.operand.estimate(count)
        return entries.min(scaled(count, self.keep)), work + entries * costs.RANKED_ENTRY

    def row(self, i: Val) -> Row:
        k, b = self.k, self.b
        run = in_memory(k, self.operand.row(i), self.dtype)
        size = self.keep.min(run.length)
        ranked = (size > 0) & (size < run.length)
        by_heap = (size <= costs.HEAPED_ENTRIES) | self.always_few
        best = Scratch(k, self.dtype).reserve(by_heap.choose(size, run.length) + 1)
        floor = k.ev(monoids.start_of(monoids.of("max", self.dtype)))
        last, ties = b.var(floor), b.var(size)
        with b.if_(ranked):
            with b.if_else(by_heap) as (few, many):
                with few:
                    last.value = self._by_heap(run, best, size, floor)
                with many:
                    last.value = floor if self.always_few else self._by_partition(run, best, size, floor)
            with b.for_(0, size) as slot:
                ties.value -= best[slot].outranks(last.value).to(INT64)
        threshold = last.value

        def kept(emit: Emit) -> None:
            """Where many are kept a branch on each would mispredict, so their places are listed first."""
            places, count = Scratch(k, INT32).reserve(run.length + 1), b.var(0)
            with b.for_(0, (size > 0).choose(run.length, 0)) as offset:
                places[count.value] = offset
                count.value += (~threshold.outranks(_value(run, run.first + offset))).to(INT64)
            with b.for_(0, count.value) as slot:
                value = _value(run, p := run.first + places.index(slot))
                ties.value -= (tied := ~value.outranks(threshold)).to(INT64)
                with b.if_(~tied | (ties.value >= 0)):
                    emit(run.column(p), None, value)

        return Lazy(size, kept)

    def _by_heap(self, run: Run, heap: Array, size: Val, floor: Val, stride: int = 1) -> Val:
        """Gives the last of the `size` largest values, and leaves those in the array."""
        b = self.b
        with b.for_(0, size + 1) as slot:
            heap[slot] = floor
        with b.for_(run.first, run.end, stride) as p, b.if_((value := _value(run, p)).outranks(heap[0])):
            hole = b.var(0)
            with b.while_(lambda: hole.value * 2 + 1 < size):
                left = hole.value * 2 + 1
                child = left + ((left + 1 < size) & heap[left].outranks(heap[left + 1])).to(INT64)
                with b.if_(~value.outranks(heap[child])):
                    b.break_()
                heap[hole.value] = heap[child]
                hole.value = child
            heap[hole.value] = value
        return heap[0]

    def _by_partition(self, run: Run, values: Array, size: Val, floor: Val) -> Val:
        """The same, by quickselect among those that reach a cut. A sample sets that, and if too few do, it goes."""
        b, low, high, cut = self.b, self.b.var(0), self.b.var(0), self.b.var(floor)
        above_cut = size // costs.SAMPLED_ONE_IN * 5 // 4 + 16
        with b.if_(above_cut * costs.SAMPLED_ONE_IN * 2 < run.length):
            cut.value = self._by_heap(run, values, above_cut, floor, costs.SAMPLED_ONE_IN)
        with b.while_(lambda: high.value < size):
            high.value = 0
            with b.for_(run.first, run.end) as p:
                values[high.value] = value = _value(run, p)
                high.value += (~cut.value.outranks(value)).to(INT64)
            cut.value = floor

        def to_the_front(test: Callable[[Val], Val]) -> Val:
            front = b.var(low.value)
            with b.for_(low.value, high.value) as p:
                value, values[p] = values[p], values[front.value]
                values[front.value] = value
                front.value += test(value).to(INT64)
            return front.value

        with b.while_(lambda: high.value - low.value > 1):
            self.k.meter.check(span := high.value - low.value)
            x, y, z = (values[low.value + _below(span * 3 + draw, span)] for draw in range(3))
            x, y = x.max(y), x.outranks(y).choose(y, x)
            pivot = y.max(x.outranks(z).choose(z, x))
            split = b.var(to_the_front(lambda value: value.outranks(pivot)))
            with b.if_(split.value.eq(low.value)):  # it is the largest, so its equals come next
                split.value = to_the_front(lambda value: ~pivot.outranks(value))
                with b.if_(size <= split.value):
                    b.break_()
            within = size <= split.value
            low.value, high.value = within.choose(low.value, split.value), within.choose(split.value, high.value)
        return values[size - 1]


def _value(run: Run, p: Val) -> Val:
    found = run.value(p)
    assert found is not None
    return found

"""What the code of one kernel can see: its operands, its worker, and scratch memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..analysis import patterns
from ..ir import expr as ex
from ..ir.dtypes import BOOL, FP64, INT32, INT64, LANES, UINT64, WORD, DType, has_floats
from ..ir.expr import At, Expr, Has, Kind, Ref, Value
from ..ir.plan import Schedule
from ..llvm.builder import Builder, Task
from ..llvm.expressions import Evaluator
from ..llvm.kernels import Operands
from ..llvm.lanes import as_lanes, counting_from, first_lanes, tested
from ..llvm.values import Array, Val, Var
from .layout import UNLISTED, Container, Counters, Domain, Worker
from .support.memory import release, scratch
from .support.polling import Meter
from .support.row_lists import FIRST_FREE_SLOT, choose_domain


class VectorView:
    """A vector's arrays, read from its header once."""

    def __init__(self, header: Container, dtype: DType) -> None:
        self.header = header
        self.present, self.values = header.present.of(BOOL, alone=True), header.values.of(dtype, alone=True)


@dataclass(frozen=True)
class Run:
    """A sorted row in memory, from `first` to `end`. Columns up to `last` are safe to read ahead."""

    columns: Array
    values: Array | None
    first: Val
    end: Val
    last: Val
    iso: bool = False

    @property
    def length(self) -> Val:
        return self.end - self.first

    def column(self, p: Val) -> Val:
        return self.columns.index(p)

    def ahead(self, p: Val, distance: int) -> Val:
        return self.column((p + distance).min(self.last))

    def columns_from(self, b: Builder, p: Val, lanes: int) -> Array:
        """So many valid columns, of which the first are the row's. What follows the matrix's last one is no index."""
        columns = b.var(self.columns.of(INT32) + p)
        with b.if_(p > self.last - (lanes - 1), rarely=True):
            columns.value = spare = b.stack(INT32, lanes)
            spare[0] = first_lanes(self.end - p, lanes).choose((self.columns + p).in_lanes(lanes), 0)
        return columns.value

    def values_from(self, p: Val, lanes: int) -> Val:
        assert self.values is not None
        return self.values[0] if self.iso else (self.values + p).in_lanes(lanes)

    def value(self, p: Val) -> Val | None:
        return self.values[0 if self.iso else p] if self.values is not None else None


class MatrixView:
    def __init__(self, header: Container, value: Value) -> None:
        self.header, self.iso = header, value.iso
        self.bounds, self.shift, self.last = header.bounds.of(INT64, alone=True), header.shift, header.used - 1
        self.columns, self.values = header.columns.of(INT32, alone=True), header.values.of(value.dtype, alone=True)

    def bounds_of(self, i: Val) -> tuple[Val, Val]:
        pair = self.bounds + (i << self.shift)
        return pair[0], pair[1]

    def row(self, i: Val) -> Run:
        return Run(self.columns, self.values, *self.bounds_of(i), self.last, self.iso)

    def prefetch(self, far: Val, near: Val, values: bool) -> None:
        """Starts loading the bounds of row `far`, and the entries of row `near`."""
        (self.bounds + (far << self.shift)).prefetch()
        row = self.row(near)
        (self.columns + row.first).prefetch()
        if values and not self.iso:
            for position in (row.first, (row.first + row.end) >> 1, row.end - 1):
                (self.values + position).prefetch()


class DenseView:
    """A dense matrix, as it lies in memory."""

    def __init__(self, b: Builder, header: Container, value: Value) -> None:
        self.b, self.header, self.dtype, self.iso = b, header, value.dtype, value.iso
        self.row_words, self.row_chunks, self.stride = header.row_words, header.row_chunks, header.stride
        self.present, self.words = header.present.of(BOOL, alone=True), header.words.of(UINT64, alone=True)
        self.cells, self.bits = header.cells.of(value.dtype, alone=True), header.cells.of(UINT64, alone=True)
        self.has_chunks = not value.iso and value.dtype != BOOL
        self.paged = self.stride.eq(0) & self.has_chunks
        self.pages, self.same = header.columns.of(INT32, alone=True), header.values.of(value.dtype)
        self._zeros, self._in_order = b.stack(value.dtype, LANES), b.stack(INT32, LANES)
        if self.has_chunks:
            self._zeros[0], self._in_order[0] = b.const(0, value.dtype).spread(LANES), counting_from(b.const(0, INT32))

    def place(self, i: Val, index: Val) -> Val:
        return i * self.row_words + index

    def word(self, i: Val, index: Val) -> Val:
        return self.words[self.place(i, index)]

    def truths(self, i: Val, index: Val) -> Val:
        return -self.same[0].to(UINT64) if self.iso else self.bits[self.place(i, index)]

    def pages_of(self, i: Val, index: Val) -> Array:
        """The numbers of the pages of a word's chunks, if the matrix is paged."""
        return self.pages + (i * self.row_chunks + index * (WORD // LANES))

    def address(self, i: Val, index: Val, first: Val, exists: Val | None = None, paged: bool = True) -> Array:
        """Of the chunk that starts at bit `first` of a word. Given whether it `exists`, one that does not is zeros."""
        in_place = self.cells + (i * self.stride + index * WORD)
        if not paged:
            return in_place + first
        pages = self.paged.choose(self.pages_of(i, index), self._in_order)  # one way for both, so no branch
        found = self.paged.choose(self.cells, in_place) + pages.index(first >> 3) * LANES
        return found if exists is None else exists.choose(found, self._zeros)

    def chunk(self, i: Val, index: Val, first: Val, exists: Val | None = None, paged: bool = True) -> Val:
        """Its lanes that have no entry are 0, unless the matrix is bool or iso."""
        if self.has_chunks:
            return self.address(i, index, first, exists, paged).in_lanes(LANES)
        return self.same[0] if self.iso else as_lanes(self.truths(i, index) >> first.to(UINT64))

    def prefetch(self, i: Val, j: Val, count: int) -> None:
        """So many values from (i, j) on, of a matrix that is not paged."""
        for offset in range(0, count * self.has_chunks, max(64 // self.dtype.itemsize, 1)):
            (self.cells + (i * self.stride + j + offset)).prefetch()

    def prefetch_row(self, i: Val) -> None:
        """All but the values."""
        (self.words + self.place(i, i.like(0))).prefetch()
        if self.has_chunks:
            self.paged.choose(self.pages_of(i, i.like(0)), self._in_order).prefetch()

    def prefetch_chunk(self, i: Val, first: Val) -> None:
        """Of the first word, if it is stored."""
        if self.has_chunks:
            exists = (self.word(i, i.like(0)) >> first.to(UINT64) & ((1 << LANES) - 1)).ne(0)
            self.address(i, i.like(0), first, exists | ~self.paged).prefetch()

    def has(self, i: Val, j: Val) -> Val:
        return (self.word(i, j >> 6) >> (j & (WORD - 1)).to(UINT64) & 1).ne(0)

    def value(self, i: Val, j: Val, exists: Val | None = None) -> Val:
        if self.has_chunks:
            return self.address(i, j >> 6, j & (WORD - LANES), exists)[j & (LANES - 1)]
        return (self.truths(i, j >> 6) >> (j & (WORD - 1)).to(UINT64) & 1).ne(0) if not self.iso else self.same[0]

    def each_entry(self, i: Val, emit: Callable[[Val, None, Val], None]) -> None:
        with self.b.for_(0, self.row_words) as index, self.b.each_bit(self.word(i, index)) as bit:
            emit(j := index * WORD + bit, None, self.value(i, j))


@dataclass
class Held:
    """A value of which only the row in hand exists."""

    covers: patterns.Covers  # of the rows that have entries
    estimate: Callable[[Val], tuple[Val, Val]] | None  # as a source of rows gives it, if it is a matrix
    row: Run = field(init=False)
    entry: tuple[Val, Val] = field(init=False)  # of a vector: whether there is one, and its value


class Scratch:
    """An array that belongs to the thread and grows on demand. A zeroed one must be left zeroed."""

    def __init__(self, k: KernelContext, dtype: DType, zeroed: bool = False) -> None:
        self._k, self._slot = k, next(k.slots) + (1 if zeroed else 0)
        with k.b.at_entry():
            self._memory: Var[Array] = k.b.var(Array.null(k.b).of(dtype, alone=True))
            self._room = k.b.var(-1)

    def reserve(self, count: Val) -> Array:
        b, dtype = self._k.b, self.array.dtype
        with b.if_(count > self._room.value, rarely=True):
            self._room.value = room = count + (count >> 2) + 16
            self._memory.value = scratch(b, self._k.worker, self._slot, room * dtype.itemsize)
        return self.array

    @property
    def array(self) -> Array:
        return self._memory.value


class KernelContext(Operands):
    meter: Meter  # of the task that is being written
    is_last_row: Val  # of that task, if it visits a matrix's rows

    def __init__(
        self,
        b: Builder,
        worker: Worker,
        scalars: Mapping[Value, Val],
        containers: dict[Value, Container],
        schedule: Schedule,
        spent: dict[Value, Container],
        counters: Counters | None,
    ) -> None:
        """`spent` has the operands that nothing needs afterwards. The caller releases what is left in it."""
        self.b = b
        self.full, self.unread, self.spent = schedule.full, schedule.unread, spent
        self.worker, self.scalars, self.containers, self.counters = worker, scalars, containers, counters
        self.vectors = {v: VectorView(c, v.dtype) for v, c in containers.items() if v.kind is Kind.VECTOR}
        self.matrices = {v: MatrixView(c, v) for v, c in containers.items() if v.kind is Kind.MATRIX and not v.is_dense}
        self.dense = {v: DenseView(b, c, v) for v, c in containers.items() if v.is_dense}
        self.held: dict[Value, Held] = {}
        self.slots = itertools.count(FIRST_FREE_SLOT, 2)
        self._tally: Var[Val] | None = None

    def leaf(self, x: Expr, ev: Evaluator) -> Val:
        if isinstance(x, Ref):
            return self.scalars[x.value]
        assert isinstance(x, Has | At), x
        if x.value in self.held:
            return self.held[x.value].entry[isinstance(x, At)]
        if x.value.is_dense:
            view, (i, j) = self.dense[x.value], x.value.layout.stored((ev(ex.ROW), ev(ex.COL)))
            return view.has(i, j) if isinstance(x, Has) else view.value(i, j, ev(ex.has(x.value)))
        vector, index = self.vectors[x.value], ev(ex.COL if x.by_column else ex.ROW)
        if isinstance(x, Has):
            return ev(ex.TRUE) if x.value in self.full else vector.present[index]
        # Stale memory often reads as a denormal, which makes arithmetic a hundred times slower.
        value = vector.values[index]
        return ev(ex.has(x.value, x.by_column)).choose(value, 0.0) if has_floats(x.dtype) else value

    def passing(self, rows: Array, first: Val, end: Val, test: Expr) -> Val:
        """A bit for each of a domain's rows from `first` on, up to a word's worth."""
        b, count = self.b, (end - first).min(WORD)
        word = b.var(b.const(0, UINT64))
        with b.if_else(rows.is_null) as (dense, listed):
            with dense:
                word.value = tested(b, count, lambda k: self.at(first + k)(test), vectorize=True)
            with listed:
                word.value = tested(b, count, lambda k: self.at(rows.index(first + k))(test))
        return word.value

    @contextmanager
    def task(self, name: str) -> Iterator[Task]:
        outer = self.worker
        with self.b.task(name) as task:
            self.worker = task.worker.as_(Worker)
            self._tally, self.meter = self.b.var(0), Meter(self.b, self.worker)
            yield task
            self.record("entries", self._tally.value)
        self.worker, self._tally = outer, None

    def done_with(self, operand: Value, when: Val) -> None:
        """Lets the results reuse an operand's memory, if this kernel is its last reader."""
        if (header := self.spent.get(operand)) is not None:
            release(self.b, self.worker, when.choose(header, Container.null(self.b)))
            self.spent[operand] = when.choose(Container.null(self.b), header)

    def tally(self, entries: Val) -> None:
        """Counts entries for the profile."""
        if self.counters is not None and self._tally is not None:
            self._tally.value += entries.to(INT64)

    def record(self, counter: str, amount: Val) -> None:
        if self.counters is not None:
            self.counters.cell(counter).atomic("add", amount.to(INT64))

    def record_method(self, second: Val) -> None:
        self.record("first_method", ~second)
        self.record("second_method", second)

    def choose_domain(
        self, domain: Domain, nrows: Val, covers: patterns.Covers, extra: Mapping[Value, Container] = {}
    ) -> None:
        members: list[Container] = []
        ends = 0
        for cover in self._stored_covers(covers):
            if cover and len(members) + len(cover) < 63:
                members += ({**self.containers, **extra}[value] for value in cover)
                ends |= 1 << (len(members) - 1)
        choose_domain(self.b, self.worker, domain, nrows, self.b.table(Container, members), ends)

    def rows_within(self, covers: patterns.Covers, nrows: Val) -> Val:
        """At most how many rows a domain for them would have."""
        for cover in self._stored_covers(covers):
            counts = (self.containers[value].listed.to(UINT64).min(nrows.to(UINT64)).to(INT64) for value in cover)
            nrows = nrows.min(sum(counts, nrows.like(0)))
        return nrows

    def _stored_covers(self, covers: patterns.Covers) -> patterns.Covers:
        def of(value: Value) -> patterns.Covers:
            return self._stored_covers(self.held[value].covers) if value in self.held else patterns.itself(value)

        return patterns.of_intersection(*(patterns.of_union(*map(of, cover)) for cover in covers))

    def row(self, value: Value, i: Val) -> Run:
        return self.held[value].row if value in self.held else self.matrices[value].row(i)

    def entries_in(self, value: Value, count: Val) -> Val:
        """About how many entries a matrix has in `count` rows of the domain."""
        if value in self.held and (estimate := self.held[value].estimate):
            return estimate(count)[0]
        x = self.containers[value]
        return x.listed.eq(UNLISTED).choose(scaled(x.nvals, count, x.nrows), x.nvals)


def scaled(amount: Val, times: Val, over: Val | int = 1) -> Val:
    """amount * times / over, for estimates: it neither overflows nor traps."""
    ratio = times.to(FP64) / amount.like(over).max(1).to(FP64)
    return (amount.to(FP64) * ratio).min(2.0**50).to(INT64)

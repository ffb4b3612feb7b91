"""What the code of one kernel can see: its operands, its worker, and scratch memory."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from ..analysis import patterns
from ..ir import expr as ex
from ..ir.dtypes import BOOL, FP64, INT32, INT64, DType
from ..ir.expr import At, Expr, Has, Kind, Ref, Value
from ..ir.plan import Schedule
from ..llvm.builder import Builder, Task
from ..llvm.expressions import Evaluator
from ..llvm.kernels import Operands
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


class Scratch:
    """An array that belongs to the thread and grows on demand. A zeroed one must be left zeroed."""

    def __init__(self, k: KernelContext, dtype: DType, zeroed: bool = False) -> None:
        self._k, self._slot = k, next(k.slots) + (1 if zeroed else 0)
        with k.b.at_entry():
            self._memory: Var[Array] = k.b.var(Array.null(k.b).of(dtype, alone=True))
            self._room = k.b.var(-1)

    def reserve(self, count: Val) -> Array:
        b, dtype = self._k.b, self.array.dtype
        with b.if_(count > self._room.value):
            self._room.value = room = count + (count >> 2) + 16
            self._memory.value = scratch(b, self._k.worker, self._slot, room * dtype.itemsize)
        return self.array

    @property
    def array(self) -> Array:
        return self._memory.value


class KernelContext(Operands):
    meter: Meter  # of the task that is being written

    def __init__(
        self,
        b: Builder,
        worker: Worker,
        scalars: Mapping[Value, Val],
        containers: Mapping[Value, Container],
        schedule: Schedule,
        spent: dict[Value, Container],
        counters: Counters | None,
    ) -> None:
        """`spent` has the operands that nothing needs afterwards. The caller releases what is left in it."""
        self.b = b
        self.full, self.unread, self.spent = schedule.full, schedule.unread, spent
        self.worker, self.scalars, self.containers, self.counters = worker, scalars, containers, counters
        self.vectors = {v: VectorView(c, v.dtype) for v, c in containers.items() if v.kind is Kind.VECTOR}
        self.matrices = {v: MatrixView(c, v) for v, c in containers.items() if v.kind is Kind.MATRIX}
        self.slots = itertools.count(FIRST_FREE_SLOT, 2)
        self._tally: Var[Val] | None = None

    def _leaf(self, x: Expr, ev: Evaluator) -> Val:
        if isinstance(x, Ref):
            return self.scalars[x.value]
        assert isinstance(x, Has | At), x
        vector, index = self.vectors[x.value], ev(ex.COL if x.by_column else ex.ROW)
        if isinstance(x, Has):
            return ev(ex.TRUE) if x.value in self.full else vector.present[index]
        # Stale memory often reads as a denormal, which makes arithmetic a hundred times slower.
        value = vector.values[index]
        return ev(ex.has(x.value, x.by_column)).choose(value, 0.0) if x.dtype.kind == "f" else value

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
        for cover in covers:
            if cover and len(members) + len(cover) < 63:
                members += ({**self.containers, **extra}[value] for value in cover)
                ends |= 1 << (len(members) - 1)
        choose_domain(self.b, self.worker, domain, nrows, self.b.table(Container, members), ends)

    def entries_in(self, value: Value, count: Val) -> Val:
        """About how many entries a matrix has in `count` rows of the domain."""
        x = self.containers[value]
        return x.listed.eq(UNLISTED).choose(scaled(x.nvals, count, x.nrows), x.nvals)


def scaled(amount: Val, times: Val, over: Val | int = 1) -> Val:
    """amount * times / over, for estimates: it neither overflows nor traps."""
    ratio = times.to(FP64) / amount.like(over).max(1).to(FP64)
    return (amount.to(FP64) * ratio).min(2.0**50).to(INT64)

"""Sinks. Each is made before a kernel's tasks, opened and closed in each, and finished after them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Protocol

from ..analysis import costs
from ..ir import expr as ex
from ..ir import plan
from ..ir.dtypes import INT32, INT64, UINT8, words
from ..llvm.builder import Task
from ..llvm.expressions import Accumulator, Evaluator
from ..llvm.values import Val
from .context import KernelContext, Scratch, VectorView
from .layout import UNLISTED, Container, Domain
from .support.editing import splice
from .support.matrices import finish_matrix, flush, new_matrix
from .support.memory import new_vector
from .support.row_lists import NEWLY_PRESENT, finish_update, list_rows
from .support.threads import lock, unlock


class PerTask(Protocol):
    def opened(self, task: Task) -> AbstractContextManager[None]: ...


class Sink(PerTask, Protocol):
    @property
    def spec(self) -> plan.Sink: ...

    def take(self, ev: Evaluator, present: Val, value: Val) -> None: ...

    def finish(self, domain: Domain) -> Val | Container: ...


@contextmanager
def all_opened(sinks: Sequence[PerTask], task: Task) -> Iterator[None]:
    with ExitStack() as stack:
        for sink in sinks:
            stack.enter_context(sink.opened(task))
        yield


def deliver(k: KernelContext, sinks: Sequence[Sink], ev: Evaluator) -> None:
    """Every expression is evaluated before any sink writes, since an update overwrites its operand."""
    entries = [(ev(sink.spec.present), ev(sink.spec.value)) for sink in sinks]
    for sink, entry in zip(sinks, entries, strict=True):
        sink.take(ev, *entry)
    k.tally(entries[0][0])


class FoldSink:
    def __init__(self, k: KernelContext, spec: plan.Fold) -> None:
        self.k, self.spec, self.monoid = k, spec, spec.monoid
        self.total, self.guard = k.b.stack(INT64, words(spec.out.dtype)).of(spec.out.dtype), k.b.stack(INT64, 1)
        self.total[0], self.guard[0] = k.ev(spec.monoid.identity), 0

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        k = self.k
        self.partial = Accumulator(k.ev, self.monoid)
        yield
        with k.b.if_(k.ev(ex.TRUE) if self.monoid.neutral else self.partial.has):
            lock(k.b, self.guard)
            self.total[0] = k.ev.combine(self.monoid, self.partial.total, self.total[0])
            unlock(self.guard)

    def take(self, ev: Evaluator, present: Val, value: Val) -> None:
        self.partial.add(value, present)

    def finish(self, domain: Domain) -> Val:
        return self.total[0]


class VectorSink:
    """Writes every position that it is shown, without a branch."""

    def __init__(self, k: KernelContext, spec: plan.Sink, size: Val, domain: Domain) -> None:
        self.k, self.spec, self.domain = k, spec, domain
        self.old = spec.old if isinstance(spec, plan.Update) else None
        if self.old:
            self.view = k.vectors[self.old]
        else:
            fresh = new_vector(k.b, k.worker, size, spec.out.dtype.itemsize)
            self.view = VectorView(fresh, spec.out.dtype)

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        header = self.view.header
        self.growth = self.k.b.var(0)
        if self.old:
            self.lists_new = ~self.domain.rows.is_null & header.listed.ne(UNLISTED)
        yield
        header.cell("nvals").atomic("add", self.growth.value, "monotonic")

    def take(self, ev: Evaluator, present: Val, value: Val) -> None:
        i, mark = ev(ex.ROW), present.to(UINT8)
        self.growth.value += present.to(INT64)
        if self.old:
            was = ev(ex.has(self.old))
            self.growth.value -= was.to(INT64)
            mark = (self.lists_new & present & ~was).choose(NEWLY_PRESENT, mark)
        if self.spec.out not in self.k.unread:
            self.view.values[i] = value
        if not (self.old in self.k.full and self.spec.out in self.k.full):
            self.view.present.bytes[i] = mark

    def finish(self, domain: Domain) -> Container:
        b, header = self.k.b, self.view.header
        if self.old:
            finish_update(b, header, domain)
        else:
            list_rows(b, header, domain.rows, domain.count)
        return header


class MatrixSink:
    """Collects rows in the thread's buffer. An update makes a matrix of just the domain's rows, to splice in."""

    def __init__(self, k: KernelContext, spec: plan.Sink, dims: list[Val], domain: Domain, room: Val) -> None:
        self.k, self.spec, self.updates, out = k, spec, isinstance(spec, plan.Update), spec.out
        self.own = k.b.record(Domain) if self.updates else domain  # the rows that it writes
        if self.updates:
            self.own.count, dims = domain.count, [domain.count, dims[1]]
        self.rows = self.own.rows
        self.header = new_matrix(k.b, k.worker, *dims, out.dtype.itemsize, int(out.iso), 0, ~self.rows.is_null)
        self.header.expected = room
        self.bounds = self.header.bounds.of(INT64, alone=True)
        if out.iso:
            self.header.values.of(out.dtype)[0] = k.ev(spec.value)

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        k = self.k
        self.columns, self.values = Scratch(k, INT32), Scratch(k, self.spec.out.dtype)
        self.fill, self.unflushed, self.task_end = k.b.var(0), k.b.var(task.first), task.end
        yield

    @contextmanager
    def row(self, position: Val, i: Val, bound: Val) -> Iterator[None]:
        """Row i, which stands at `position` in the domain and has at most `bound` entries."""
        b, start, i = self.k.b, self.fill.value, position if self.updates else i
        self.columns.reserve(start + bound)
        if not self.spec.out.iso:
            self.values.reserve(start + bound)
        yield
        self.bounds[i * 2], self.bounds[i * 2 + 1] = start, self.fill.value
        with b.if_((self.fill.value >= costs.FLUSHED_ENTRIES) | (position + 1).eq(self.task_end)):
            buffer = self.columns.array, self.values.array, self.fill.value
            flush(b, self.k.worker, self.header, *buffer, self.rows, self.unflushed.value, position + 1)
            self.fill.value, self.unflushed.value = 0, position + 1

    def take(self, ev: Evaluator, present: Val, value: Val) -> None:
        # Where speculative store bypass is off, a store whose address awaits a cache miss stalls every later load.
        scattered = any(isinstance(x, ex.Has | ex.At) and x.by_column for x in self.spec.present.leaves)
        with self.k.b.if_(present | (not scattered)):
            fill = self.fill.value
            self.columns.array[fill] = ev(ex.COL)
            if not self.spec.out.iso:
                self.values.array[fill] = value
            self.fill.value = fill + present.to(INT64)

    def finish(self, domain: Domain) -> Container:
        k = self.k
        finish_matrix(k.b, k.worker, self.header, self.own)
        if isinstance(self.spec, plan.Update):
            return splice(k.b, k.worker, k.containers[self.spec.old], self.header, domain)
        return self.header

"""The sinks of a vector kernel, and the loops that show them positions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import INT32
from ..ir.expr import Value
from ..llvm.builder import Task
from ..llvm.expressions import Evaluator
from ..llvm.values import Array, Val
from .context import KernelContext, VectorView
from .layout import UNLISTED, Container, Domain
from .sinks import FoldSink, VectorSink, all_opened, deliver
from .support.memory import new_vector, release
from .support.threads import run


class VectorSinks:
    sinks: list[FoldSink | VectorSink]

    def __init__(self, k: KernelContext, kernel: plan.Kernel) -> None:
        self.k, self.specs = k, kernel.sinks
        self.size, self.domain = k.ev(kernel.dims[0]), k.b.record(Domain)

    def open(self) -> None:
        """Allocates the results. The later that is, the more memory there is to reuse."""
        k = self.k
        self.sinks = [
            FoldSink(k, spec) if isinstance(spec, plan.Fold) else VectorSink(k, spec, self.size, self.domain)
            for spec in self.specs
        ]

    def finish(self) -> dict[Value, Val | Container]:
        return {sink.spec.out: sink.finish(self.domain) for sink in self.sinks}

    def plain_store(self, source: g.Op) -> plan.Sink | None:
        """A sink that stores the source's entries as they are."""
        entry = ex.has(source.out), patterns.iso_value(source) or ex.at(source.out)
        return next((s for s in self.specs if isinstance(s, plan.Store) and (s.present, s.value) == entry), None)

    def view_of(self, spec: plan.Sink) -> VectorView:
        sink = self.sinks[self.specs.index(spec)]
        assert isinstance(sink, VectorSink)
        return sink.view

    def need_only(self, source: Value) -> bool:
        """Whether the sinks do nothing where the source has no entry."""
        return all((source,) in patterns.touched(spec) for spec in self.specs)

    def read(self, value: Value) -> bool:
        return any(value in g.values_in((spec.present, spec.value)) for spec in self.specs)

    @contextmanager
    def task(self, name: str) -> Iterator[Task]:
        with self.k.task(name) as task, all_opened(self.sinks, task):
            yield task

    def entry(self, i: Val, source: Value, present: Val, value: Val) -> Evaluator:
        return self.k.at(i, {ex.has(source): present, ex.at(source): value})

    def take(self, i: Val, source: Value, present: Val, value: Val) -> None:
        deliver(self.k, self.sinks, self.entry(i, source, present, value))

    def prefetch(self, rows: Array, position: Val, end: Val) -> None:
        """What the sinks read and write, some rows further down a list."""
        b, read = self.k.b, g.values_in(tuple((spec.present, spec.value) for spec in self.specs))
        views = {self.k.vectors[x]: x for x in read if x in self.k.vectors}
        views |= {sink.view: sink.spec.out for sink in self.sinks if isinstance(sink, VectorSink)}
        with b.if_(position < (rows.is_null | (self.size <= costs.CACHED_ROWS)).choose(0, end - costs.NEAR_AHEAD)):
            i = rows.index(position + costs.NEAR_AHEAD)
            for view, x in views.items():
                for array in (view.values,) * (x not in self.k.unread) + (view.present,) * (x not in self.k.full):
                    (array + i).prefetch()

    def visit(self, rows: Array, first: Val, end: Val, at: Callable[[Val, Val], Evaluator]) -> None:
        """Shows them a part of the domain. `at` gets a row, and its place there."""
        k, b = self.k, self.k.b
        with b.if_else(rows.is_null) as (dense, listed):
            with dense, b.for_(first, end, vectorize=True) as i:
                deliver(k, self.sinks, at(i, i))
            with listed, b.for_(first, end) as position:
                deliver(k, self.sinks, at(rows.index(position), position))

    def choose_domain(self, source: Value, source_covers: patterns.Covers) -> None:
        """For a source that makes an entry when it is asked, and has none outside its covers."""

        def of(value: Value) -> patterns.Covers:
            return source_covers if value is source else patterns.itself(value)

        self.k.choose_domain(self.domain, self.size, patterns.of_union(*(patterns.touched(s, of) for s in self.specs)))

    def scan(self, at: Callable[[Val], Evaluator], made: dict[Value, Container], mask: ex.Expr = ex.TRUE) -> None:
        """Visits the smallest cover. What the kernel makes itself lies within its pattern in `made`, and the mask."""
        k, b, domain = self.k, self.k.b, self.domain

        def of(value: Value) -> patterns.Covers:
            return patterns.of_intersection(patterns.itself(value), patterns.covers(mask) if value in made else [])

        k.choose_domain(domain, self.size, patterns.of_union(*(patterns.touched(s, of) for s in self.specs)), made)
        rows = domain.rows
        with self.task("scan") as task:
            self.visit(rows, task.first, task.end, lambda i, _: at(i))
        count = domain.count
        run(b, k.worker, task, count, rows.is_null.choose(count // costs.SCANNED_PER_UNIT, count * costs.ROW_JUMP))

    def written(self, source: Value, store: plan.Sink) -> None:
        """Ends a kernel whose source has written one sink itself. The others read that."""
        total = self.view_of(store).header
        if len(self.specs) > 1:
            self.k.vectors[source], every = self.view_of(store), self.sinks
            self.sinks = [sink for sink in every if sink.spec is not store]
            self.scan(self.k.at, {source: total})
            self.sinks = every
            return
        self.domain.rows = total.listed.eq(UNLISTED).choose(Array.null(self.k.b).of(INT32), total.rows)
        self.domain.count = total.nvals
        self.k.record("entries", total.nvals)

    def fed_by(self, source: g.Op, write: Callable[[Container], None]) -> None:
        """For a source that writes all its entries into an empty vector."""
        self.open()
        if store := self.plain_store(source):
            write(self.view_of(store).header)
            self.written(source.out, store)
        else:
            write(total := new_vector(self.k.b, self.k.worker, self.size, source.out.dtype.itemsize))
            self.drain(source.out, total)

    def drain(self, source: Value, total: Container) -> None:
        """Feeds the sinks from a source that has made all its entries, and releases those."""
        self.k.vectors[source] = VectorView(total, source.dtype)
        self.scan(self.k.at, {source: total})
        release(self.k.b, self.k.worker, total)

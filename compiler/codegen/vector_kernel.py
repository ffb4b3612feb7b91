"""A kernel over the positions of a vector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

from .. import expr as ex
from .. import graph as g
from .. import patterns, plan
from ..dtypes import BOOL
from ..expr import Kind, Value
from .builder import Task
from .context import KernelContext
from .entries import Evaluator
from .layout import Container, Domain
from .matvec import MatVecSource
from .scattering import ScatterSource
from .sinks import FoldSink, VectorSink, all_opened, deliver
from .support.editing import find
from .support.memory import release
from .support.rows import row_at
from .support.threads import run
from .values import Val


class VectorSource(Protocol):
    """A source makes its entries ahead of the sinks (it pushes), or at each position (it pulls)."""

    covers: patterns.Covers  # of its entries while it pulls

    def start(self, sinks: Sequence[FoldSink | VectorSink], domain: Domain) -> tuple[Container, Val]:
        """Gives what it pushed, or null; and whether the sinks are still to be fed. If not, it sets `domain`."""

    def work(self, count: Val) -> Val: ...

    def visit(self, task: Task, domain: Domain, take: Callable[[Val, Val, Val], None]) -> None:
        """Loops over a task's positions, and gives `take` each with its presence and value."""


def vector_kernel(k: KernelContext, kernel: plan.Kernel) -> dict[Value, Val | Container]:
    b, size, domain = k.b, k.ev(kernel.dims[0]), k.b.record(Domain)
    sinks = [FoldSink(k, s) if isinstance(s, plan.Fold) else VectorSink(k, s, size, domain) for s in kernel.sinks]
    counted = _row_count(kernel.source)

    def at(i: Val) -> Evaluator:
        if not counted:
            return k.at(i)
        length = k.matrices[counted.matrix].row(i).length
        total = length.to(counted.out.dtype) * k.ev(counted.term)
        return k.at(i, {ex.has(counted.out): (length > 0) & k.at(i)(counted.mask), ex.at(counted.out): total})

    if kernel.source and not counted:
        _sourced(k, kernel, kernel.source, sinks, domain)
    else:
        by_rows = {counted.out: k.containers[counted.matrix]} if counted else {}
        k.choose_domain(domain, size, patterns.of_union(*map(plan.touched, kernel.sinks)), by_rows)
        k.record("second_method", b.const(bool(counted)))
        rows = domain.rows
        with k.task("scan") as task, all_opened(sinks, task), b.if_else(rows.is_null) as (dense, listed):
            with dense, b.for_(task.first, task.end, vectorize=True) as i:
                deliver(k, sinks, at(i))
            with listed, b.for_(task.first, task.end) as position:
                deliver(k, sinks, at(rows.index(position)))
        run(b, k.worker, task, domain.count, rows.is_null.choose(domain.count >> 1, domain.count * 4))
    return {sink.spec.out: sink.finish(domain) for sink in sinks}


def _row_count(source: plan.Source | None) -> g.MatVec | None:
    """A sum of equal terms along stored rows, which needs only their lengths."""
    node = source.node if source and not source.feed else None
    return (
        node
        if isinstance(node, g.MatVec) and not (node.vector or node.transposed) and plan.counts_terms(node)
        else None
    )


def _sourced(
    k: KernelContext, kernel: plan.Kernel, spec: plan.Source, sinks: Sequence[FoldSink | VectorSink], domain: Domain
) -> None:
    b, node, out = k.b, spec.node, spec.node.out
    source: VectorSource
    if isinstance(node, g.MatVec):
        source = MatVecSource(k, node, spec, plan.term_filter(node, kernel.sinks))
    else:
        assert isinstance(node, g.Gather | g.Scatter)
        source = GatherSource(k, node) if isinstance(node, g.Gather) else ScatterSource(k, node)
    pushed, pending = source.start(sinks, domain)

    def of(value: Value) -> patterns.Covers:
        return patterns.of_intersection(patterns.itself(value), source.covers if value is out else [])

    def take(i: Val, present: Val, value: Val) -> None:
        deliver(k, sinks, k.at(i, {ex.has(out): present, ex.at(out): value}))

    with b.if_(pending):
        covers = patterns.of_union(*(plan.touched(sink, of) for sink in kernel.sinks))
        k.choose_domain(domain, k.ev(kernel.dims[0]), covers, {out: pushed})
        with k.task("visit") as task, all_opened(sinks, task):
            source.visit(task, domain, take)
        run(b, k.worker, task, domain.count, source.work(domain.count))
        release(b, k.worker, pushed)


class GatherSource:
    def __init__(self, k: KernelContext, node: g.Gather) -> None:
        self.k, self.node = k, node
        self.covers: patterns.Covers = []

    def start(self, sinks: Sequence[FoldSink | VectorSink], domain: Domain) -> tuple[Container, Val]:
        return Container.null(self.k.b), self.k.b.const(True, BOOL)

    def work(self, count: Val) -> Val:
        return count << 2 * len(self.node.at)

    def visit(self, task: Task, domain: Domain, take: Callable[[Val, Val, Val], None]) -> None:
        k, x, rows = self.k, self.node.x, domain.rows
        with k.b.for_(task.first, task.end) as position:
            i = row_at(k.b, rows, position)
            at = [k.at(i)(index) for index in self.node.at]
            if x.kind is Kind.VECTOR:
                take(i, k.at(at[0])(ex.has(x)), k.at(at[0])(ex.at(x)))
            else:
                take(i, *element(k.containers[x], x, at))


def element(header: Container, x: Value, at: list[Val]) -> tuple[Val, Val]:
    """Whether a container has an entry at a position, and its value or 0."""
    if x.kind is Kind.VECTOR:
        present, address = header.present.of(BOOL)[at[0]], header.values.of(x.dtype) + at[0]
    else:
        found = find(header.builder, header, *at)
        present, address = ~found.is_null, found.is_null.choose(header.values, found).of(x.dtype)
    return present, present.choose(address[0], 0)

"""Accumulating terms that arrive in any order into a vector."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from .. import expr as ex
from .. import graph as g
from .. import patterns, plan
from ..dtypes import BOOL, INT32, INT64
from ..expr import Value
from .builder import Task
from .context import KernelContext, VectorView
from .layout import Container, Domain, containers_at
from .sinks import FoldSink, VectorSink
from .support.memory import new_vector, release
from .support.rows import row_at
from .support.threads import run
from .values import Val

Add: TypeAlias = Callable[[Val, Val], None]
Sinks: TypeAlias = Sequence[FoldSink | VectorSink]
MOST_SEATS = 8  # each has a dense vector of its own


def plain_store(sinks: Sinks, node: g.Op) -> VectorSink | None:
    """A sink that stores the source's entries as they are."""
    entry = ex.has(node.out), patterns.iso_value(node) or ex.at(node.out)
    stores = (s for s in sinks if isinstance(s, VectorSink) and isinstance(s.spec, plan.Store))
    return next((sink for sink in stores if (sink.spec.present, sink.spec.value) == entry), None)


def needs_entries_only(sinks: Sinks, source: Value) -> bool:
    """Whether the sinks do nothing where the source has no entry."""
    return all((source,) in plan.touched(sink.spec) for sink in sinks)


@contextmanager
def _adding(k: KernelContext, target: Container, node: g.Scatter | g.MatVec) -> Iterator[Add]:
    view, rows, count = VectorView(target, node.out.dtype), target.rows.of(INT32, alone=True), k.b.var(target.nvals)

    def add(i: Val, term: Val) -> None:
        with k.b.if_else(view.present[i]) as (again, first):
            with again:
                view.values[i] = k.ev.combine(node.monoid, view.values[i], term)
            with first:
                view.values[i], view.present[i], rows[count.value] = term, True, i
                count.value += 1

    yield add
    target.nvals = target.listed = count.value


def scatter(
    k: KernelContext,
    node: g.Scatter | g.MatVec,
    sinks: Sinks,
    domain: Domain,
    terms: Callable[[Task, Add], None],
    extent: tuple[Val, Val, Val],
) -> tuple[Container, bool]:
    """Sums the `terms` of `extent`'s count, work and seats. Gives the sum, and whether the sinks still need it.

    Each thread adds into a vector of its own, with no atomics, and those are merged afterwards.
    """
    b, (count, work, seats) = k.b, extent
    size, width = k.ev(node.dims[0]), node.out.dtype.itemsize
    direct = plain_store(sinks, node) if len(sinks) == 1 else None
    total = direct.view.header if direct else new_vector(b, k.worker, size, width)
    parts = containers_at(b.stack(INT64, MOST_SEATS))
    parts[0] = total
    with b.for_(1, seats) as seat:
        parts[seat] = new_vector(b, k.worker, size, width)
    with k.task("scatter") as task, _adding(k, parts[k.worker.seat], node) as add:
        terms(task, add)
    run(b, k.worker, task, count, work, seats)
    with b.for_(1, seats) as seat:
        part = parts[seat]
        rows, values = part.rows, part.values.of(node.out.dtype)
        with _adding(k, total, node) as add, b.for_(0, part.nvals) as p:
            add(rows.index(p), values[rows.index(p)])
        release(b, k.worker, part)
    if direct:
        domain.rows, domain.count = total.rows, total.nvals
        k.record("entries", total.nvals)
    return total, direct is None


class ScatterSource:
    """It runs on one thread, because repeated indices are combined in their order."""

    def __init__(self, k: KernelContext, node: g.Scatter) -> None:
        self.k, self.node = k, node
        self.covers: patterns.Covers = []

    def start(self, sinks: Sinks, domain: Domain) -> tuple[Container, Val]:
        k, node = self.k, self.node

        def terms(task: Task, add: Add) -> None:
            with k.b.for_(task.first, task.end) as position:
                ev = k.at(position)
                with k.b.if_(ev(node.present)):
                    add(ev(node.to), ev(node.value))

        count = k.ev(node.count)
        total, pending = scatter(k, node, sinks, domain, terms, (count, count * 2, k.b.const(1)))
        self.total = VectorView(total, node.out.dtype)
        return total, k.b.const(pending, BOOL)

    def work(self, count: Val) -> Val:
        return count * 2

    def visit(self, task: Task, domain: Domain, take: Callable[[Val, Val, Val], None]) -> None:
        rows = domain.rows
        with self.k.b.for_(task.first, task.end) as position:
            i = row_at(self.k.b, rows, position)
            present = self.total.present[i]
            take(i, present, present.choose(self.total.values[i], 0))

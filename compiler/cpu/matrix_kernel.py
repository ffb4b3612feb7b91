"""A kernel over the positions of a matrix. Threads share out its rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir import plan
from ..ir.expr import Kind, Value
from ..llvm.builder import Task
from ..llvm.expressions import Evaluator
from ..llvm.values import Val
from .context import KernelContext
from .held_rows import HeldRows
from .layout import Container, Domain
from .row_sources import made_by
from .row_streams import Scan
from .sinks import FoldSink, MatrixSink, all_opened, deliver
from .support.editing import enlarge
from .support.matrices import like
from .support.memory import retain
from .support.row_lists import row_at
from .support.threads import run

_BLOCK = 64


def matrix_kernel(k: KernelContext, kernel: plan.Kernel) -> dict[Value, Val | Container]:
    """A matrix that only grows keeps its rows where they are."""
    node, (sink, *others) = kernel.source and kernel.source.node, kernel.sinks
    if not (node and plan.resizes(node) and isinstance(sink, plan.Store) and not (others or kernel.held)):
        return _by_rows(k, kernel)
    keeps_values = node.x.iso == sink.out.iso and (node.x.iso or node.term is ex.left(node.x.dtype))
    if not keeps_values or node.x.dtype != sink.out.dtype:
        return _by_rows(k, kernel)
    b, x, (nrows, ncols) = k.b, k.containers[node.x], map(k.ev, kernel.dims)
    made, grows = b.var(x), (nrows >= x.nrows) & (ncols >= x.ncols)
    with b.if_else(grows) as (larger, smaller):
        with larger:
            given = x if node.x in k.spent else retain(b, x)
            made.value = enlarge(b, k.worker, given, int(sink.out.iso), nrows, ncols)
            if sink.out.iso:
                made.value.values.of(sink.out.dtype)[0] = k.ev(sink.value)
        with smaller:
            made.value = _by_rows(k, kernel)[sink.out]
    if node.x in k.spent:
        k.spent[node.x] = grows.choose(Container.null(b), x)
    return {sink.out: made.value}


def _by_rows(k: KernelContext, kernel: plan.Kernel) -> dict[Value, Any]:
    b, dims = k.b, [k.ev(dim) for dim in kernel.dims]
    flat = _ignores_positions(kernel)
    if flat and all(isinstance(sink, plan.Store) and sink.present is ex.has(flat) for sink in kernel.sinks):
        return _same_pattern(k, kernel, flat)
    held, entries = HeldRows(k, kernel.held), [(sink.present, sink.value) for sink in kernel.sinks]
    scan = Scan(k, kernel.dims[1], entries, made_by(k, kernel.source, kernel.folds_terms))
    domain = b.record(Domain)
    k.choose_domain(domain, dims[0], patterns.of_union(*(patterns.touched(s, scan.rows_of) for s in kernel.sinks)))
    rows, count = domain.rows, domain.count
    room, work = scan.estimate(count)
    sinks = [
        FoldSink(k, sink)
        if isinstance(sink, plan.Fold)
        else MatrixSink(k, sink, dims, domain, room.min(costs.LARGEST_GUESS))
        for sink in kernel.sinks
    ]
    if flat and all(isinstance(sink, plan.Fold) for sink in kernel.sinks):
        total = k.containers[flat].nvals
        compact = k.containers[flat].used.eq(total)
        with k.task("entries") as task, all_opened(sinks, task), _streaming(k, flat, task) as p:
            deliver(k, sinks, _entry(k, flat, p))
        run(b, k.worker, task, compact.choose(total, 0), compact.choose(total // costs.TESTED_PER_UNIT, 0))
        count, work = compact.choose(0, count), compact.choose(0, work)
    with k.task("rows") as task, all_opened(sinks, task), b.for_(task.first, task.end) as position:
        i, k.is_last_row = row_at(b, rows, position), (position + 1).eq(task.end)
        held.make(i)
        bound, loop = scan.row(i)
        with ExitStack() as open_rows:
            for sink in sinks:
                if isinstance(sink, MatrixSink):
                    open_rows.enter_context(sink.row(position, i, bound))
            loop(lambda ev: deliver(k, sinks, ev))
        k.meter.check(bound)
    run(b, k.worker, task, count, work + held.work(count))
    return {sink.spec.out: sink.finish(domain) for sink in sinks}


def _ignores_positions(kernel: plan.Kernel) -> Value | None:
    """The one matrix that a kernel reads, if it can take the values as they lie, without the rows."""
    leaves = {leaf for sink in kernel.sinks for x in (sink.present, sink.value) for leaf in x.leaves}
    matrices = [value for value in kernel.uses if not value.is_scalar]
    if kernel.source or kernel.held or len(matrices) != 1 or any(isinstance(leaf, ex.Slot) for leaf in leaves):
        return None
    within = all(patterns.touched(sink) == [(matrices[0],)] for sink in kernel.sinks)
    return matrices[0] if within and matrices[0].kind is Kind.MATRIX else None


@contextmanager
def _streaming(k: KernelContext, x: Value, task: Task) -> Iterator[Val]:
    """Loops over a task's entries, and fetches each block of values while the one before is in use."""
    b, values = k.b, k.matrices[x].values
    with b.for_(task.first, task.end, _BLOCK) as start:
        for offset in range(0, 0 if x.iso else _BLOCK, max(64 // x.dtype.itemsize, 1)):
            (values + (start + (4 * _BLOCK + offset))).prefetch()
        with b.for_(start, (start + _BLOCK).min(task.end), vectorize=True) as p:
            yield p


def _entry(k: KernelContext, x: Value, p: Val) -> Evaluator:
    return k.ev.given({ex.has(x): k.ev(ex.TRUE), ex.at(x): k.matrices[x].values[0 if x.iso else p]})


def _same_pattern(k: KernelContext, kernel: plan.Kernel, x: Value) -> dict[Value, Val | Container]:
    """Each result keeps x's layout, so its columns are copied whole, and its values made in one flat loop."""
    b, original = k.b, k.matrices[x]
    made = {s: like(b, k.worker, original.header, s.out.dtype.itemsize, int(s.out.iso)) for s in kernel.sinks}
    arrays = {sink: (new.columns, new.values.of(sink.out.dtype, alone=True)) for sink, new in made.items()}
    with k.task("entries") as task:
        for sink, (columns, values) in arrays.items():
            b.copy(columns + task.first, original.columns + task.first, (task.end - task.first) * 4)
            if not sink.out.iso:
                with b.for_(task.first, task.end, vectorize=True) as p:
                    values[p] = _entry(k, x, p)(sink.value)
    run(b, k.worker, task, original.header.used, original.header.used)
    for sink, (_, values) in arrays.items():
        if sink.out.iso:
            values[0] = k.ev(sink.value)
    k.record("entries", original.header.nvals)
    return {sink.out: new for sink, new in made.items()}

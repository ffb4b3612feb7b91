"""A kernel over the positions of a matrix. Threads share out its rows."""

from __future__ import annotations

from contextlib import ExitStack

from .. import patterns, plan
from ..expr import Value
from .context import KernelContext
from .layout import Container, Domain
from .row_sources import made_by
from .rows import Scan
from .sinks import FoldSink, MatrixSink, all_opened, deliver
from .support.rows import row_at
from .support.threads import run
from .values import Val

_LARGEST_GUESS = 1 << 28  # entries to make room for at the start; untouched room costs no memory


def matrix_kernel(k: KernelContext, kernel: plan.Kernel) -> dict[Value, Val | Container]:
    b, dims = k.b, [k.ev(dim) for dim in kernel.dims]
    entries = [(sink.present, sink.value) for sink in kernel.sinks]
    scan = Scan(k, kernel.dims[1], entries, made_by(k, kernel.source, kernel.folds_terms))
    domain = b.record(Domain)
    k.choose_domain(domain, dims[0], patterns.of_union(*(plan.touched(s, scan.rows_of) for s in kernel.sinks)))
    rows, count = domain.rows, domain.count
    room, work = scan.estimate(count)
    sinks = [
        FoldSink(k, sink)
        if isinstance(sink, plan.Fold)
        else MatrixSink(k, sink, dims, domain, room.min(_LARGEST_GUESS))
        for sink in kernel.sinks
    ]
    with k.task("rows") as task, all_opened(sinks, task), b.for_(task.first, task.end) as position:
        i = row_at(b, rows, position)
        bound, loop = scan.row(i)
        with ExitStack() as open_rows:
            for sink in sinks:
                if isinstance(sink, MatrixSink):
                    open_rows.enter_context(sink.row(position, i, bound))
            loop(lambda ev: deliver(k, sinks, ev))
    run(b, k.worker, task, count, work)
    return {sink.spec.out: sink.finish(domain) for sink in sinks}

"""Values that a kernel makes one row at a time, and reads more than once before it goes on to the next row."""

from __future__ import annotations

from collections.abc import Sequence

from ..analysis import patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.expr import Expr, Kind, Value
from ..llvm.expressions import Accumulator, Evaluator
from ..llvm.values import Val
from .context import Held, KernelContext
from .row_sources import made_by
from .row_streams import RowBuffer, Scan


class HeldRows:
    def __init__(self, k: KernelContext, steps: Sequence[plan.Kernel]) -> None:
        self.k, self.steps, self.scans = k, steps, dict[plan.Kernel, Scan]()
        for step in steps:
            source, entries = step.source, [(sink.present, sink.value) for sink in step.sinks]
            if step.kind is Kind.MATRIX:
                scan = self.scans[step] = Scan(k, step.dims[1], entries, made_by(k, source))
                for sink in step.sinks:
                    k.held[sink.out] = Held(patterns.covers(sink.present, scan.rows_of), scan.estimate)
                continue
            if source:
                self.scans[step] = self._scan_of_terms(source)
            k.held |= {sink.out: Held([], None) for sink in step.sinks}

    def _scan_of_terms(self, source: plan.Source) -> Scan:
        feed = source.feed
        made = made_by(self.k, feed.source if feed else None)
        return Scan(self.k, feed.dims[1] if feed else ex.ZERO, [_terms(source)], made)  # a stored row bounds itself

    def work(self, count: Val) -> Val:
        return sum((scan.estimate(count)[1] for scan in self.scans.values()), count.like(0))

    def make(self, i: Val) -> None:
        for step in self.steps:
            (self._matrix_row if step.kind is Kind.MATRIX else self._vector_entry)(step, i)

    def _matrix_row(self, step: plan.Kernel, i: Val) -> None:
        bound, loop = self.scans[step].row(i)
        buffers = {sink: RowBuffer(self.k, sink.out.dtype, bound) for sink in step.sinks}

        def push(ev: Evaluator) -> None:
            for sink, buffer in buffers.items():
                buffer.push(ev(ex.COL), ev(sink.present), ev(sink.value))

        loop(push)
        self.k.meter.count(bound)
        for sink, buffer in buffers.items():
            self.k.held[sink.out].row = buffer.run

    def _vector_entry(self, step: plan.Kernel, i: Val) -> None:
        k, made = self.k, dict[Expr, Val | None]()
        if source := step.source:
            node = source.node
            assert isinstance(node, g.MatVec)
            total, (present, term) = Accumulator(k.ev, node.monoid), _terms(source)
            self.scans[step].row(i)[1](lambda ev: total.add(ev(term), ev(present)))
            made = {ex.has(node.out): total.has, ex.at(node.out): total.total}
        ev = k.at(i, made)
        entries: dict[Value, tuple[Val, Val]] = {sink.out: (ev(sink.present), ev(sink.value)) for sink in step.sinks}
        for out, entry in entries.items():
            k.held[out].entry = entry


def _terms(source: plan.Source) -> tuple[Expr, Expr]:
    node, feed = source.node, source.feed
    assert isinstance(node, g.MatVec)
    entry = (feed.present, feed.value) if feed else (ex.has(node.matrix), ex.at(node.matrix))
    return plan.terms_of(node, *entry)[:2]

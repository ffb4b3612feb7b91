"""A kernel over the positions of a vector."""

from __future__ import annotations

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL
from ..ir.expr import Kind, Value
from ..llvm.builder import Builder
from ..llvm.expressions import Evaluator
from ..llvm.values import Val
from .context import DenseView, KernelContext
from .dense.kernel import dense_times_vector
from .layout import Container
from .matvec import matrix_times_vector
from .prefix import running_sums
from .scattering import scatter_entries
from .support.row_lists import row_at, shift_domain
from .support.searching import find
from .support.threads import run
from .vector_sinks import VectorSinks


def vector_kernel(k: KernelContext, kernel: plan.Kernel) -> dict[Value, Val | Container]:
    sinks, source = VectorSinks(k, kernel), kernel.source
    if source is None:
        sinks.open()
        sinks.scan(k.at, {})
    elif isinstance(node := source.node, g.Gather):
        _gather(k, node, sinks)
    elif isinstance(node, g.Scatter):
        scatter_entries(k, node, sinks)
    elif isinstance(node, g.Prefix):
        sinks.fed_by(node, lambda total: running_sums(k, node, total))
    else:
        assert isinstance(node, g.MatVec)
        if node.matrix.is_dense:
            total = dense_times_vector(k, node, source.feed)
            if len(sinks.specs) == 1 and sinks.plain_store(node):
                return {sinks.specs[0].out: total}
            sinks.open()
            sinks.drain(node.out, total)
        elif plan.counts_terms(node) and not (source.feed or node.vector or node.transposed):
            _row_lengths(k, node, sinks)
        else:
            matrix_times_vector(k, node, source, sinks)
    return sinks.finish()


def _row_lengths(k: KernelContext, node: g.MatVec, sinks: VectorSinks) -> None:
    """A sum of equal terms along stored rows reads no entry."""

    def at(i: Val) -> Evaluator:
        length = k.matrices[node.matrix].row(i).length
        total = k.sum_of_equal_terms(node, length)
        return k.at(i, {ex.has(node.out): (length > 0) & k.at(i)(node.mask), ex.at(node.out): total})

    k.record_method(k.b.const(True, BOOL))
    sinks.open()
    sinks.scan(at, {node.out: k.containers[node.matrix]}, node.mask)


def _gather(k: KernelContext, node: g.Gather, sinks: VectorSinks) -> None:
    b, x = k.b, node.x
    sinks.open()
    sinks.choose_domain(node.out, patterns.covers(node.present))
    if x.kind is Kind.VECTOR and sinks.need_only(node.out) and (shift := ex.shift_of(node.at[0])):
        shift_domain(b, k.worker, sinks.domain, k.containers[x], k.ev(shift), sinks.size)
    rows, count = sinks.domain.rows, sinks.domain.count

    def from_vector(i: Val, _: Val) -> Evaluator:
        """With no branch. Position 0 is always safe to read."""
        wanted = (ev := k.at(i))(node.present)
        there = k.at(wanted.choose(ev(node.at[0]), 0))
        return sinks.entry(i, node.out, wanted & there(ex.has(x)), there(ex.at(x)))

    def take_from_matrix(i: Val) -> None:
        has, value = b.var(False), b.var(b.const(0, x.dtype))
        with b.if_(k.at(i)(node.present)):
            has.value, value.value = element(b, k.containers[x], x, [k.at(i)(index) for index in node.at])
        sinks.take(i, node.out, has.value, value.value)

    with sinks.task("gather") as task:
        if x.kind is Kind.VECTOR:
            sinks.visit(rows, task.first, task.end, from_vector)
        else:
            with b.for_(task.first, task.end) as position:
                take_from_matrix(row_at(b, rows, position))
    run(b, k.worker, task, count, count * (costs.ROW_JUMP if x.kind is Kind.VECTOR else costs.SEARCHED_ENTRY))


def row_entry(b: Builder, header: Container, node: g.RowEntry, i: Val, k: Val) -> Val:
    first, end = header.row(i)
    if node.part == "length":
        return end - first
    p, values = first + k, header.values.of(node.x.dtype)
    read = (lambda: header.columns.index(p)) if node.part == "cols" else (lambda: values[0 if node.x.iso else p])
    return b.when((k >= 0) & (p < end), read, b.const(0, node.out.dtype))


def element(b: Builder, header: Container, x: Value, at: list[Val]) -> tuple[Val, Val]:
    """Whether a container has an entry at a position, and its value or 0."""
    if x.is_dense:
        view, (i, j) = DenseView(b, header, x), x.layout.stored(at)
        return (present := view.has(i, j)), present.choose(view.value(i, j, present), 0)
    if x.kind is Kind.VECTOR:
        present, address = header.present.of(BOOL)[at[0]], header.values.of(x.dtype) + at[0]
    else:
        found = find(b, header, *at)
        present, address = ~found.is_null, found.is_null.choose(header.values, found).of(x.dtype)
    return present, present.choose(address[0], 0)

"""Kernels with a thread for each position of a dense matrix, or for each entry that samples a dense product."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Layout
from ..ir.expr import Expr, Value
from ..llvm.expressions import Accumulator
from ..llvm.values import Val
from .context import PATTERN, POSITION, Context
from .matrices import located
from .sinks import Sinks


@contextmanager
def _positions(k: Context, layout: Layout, dims: g.Dims) -> Iterator[dict[Expr, Val]]:
    length = k.ev(layout.stored(dims)[1])
    with k.b.each_thread(k.b.number("count")) as p:
        i, j = layout.stored((p // length, p % length))
        yield {POSITION: p, ex.ROW: i, ex.COL: j}


def _entry(k: Context, x: Value, i: Val, j: Val) -> tuple[Val, Val]:
    ev = k.at(i, {ex.COL: j})
    return ev(ex.has(x)), ev(ex.at(x))


def elementwise(layout: Layout, dims: g.Dims, k: Context, sinks: Sinks) -> None:
    with _positions(k, layout, dims) as leaves:
        sinks.deliver(k.ev.given(leaves))


def picked(node: g.Rows, k: Context, sinks: Sinks) -> None:
    b, x = k.b, node.x
    with _positions(k, node.out.layout, node.dims) as leaves:
        i, j = leaves[ex.ROW], leaves[ex.COL] + k.ev(node.shift)
        has, value = b.var(False), b.var(b.const(0, x.dtype))
        with b.if_((j >= 0) & (j < b.number(x, "ncols"))):
            has.value, value.value = _entry(k, x, k.at(i)(node.pick), j)
        term = k.at(i, {ex.left(x.dtype): value.value})(node.term)
        sinks.deliver(k.ev.given(leaves | {ex.has(node.out): has.value, ex.at(node.out): term}))


def _deliver_sum(k: Context, node: g.MatMat, rows: Value | None, leaves: dict[Expr, Val], sinks: Sinks) -> None:
    """One entry of a product. If an operand is compressed, `rows` has what that one's row or column holds."""
    b, i, j, total = k.b, leaves[ex.ROW], leaves[ex.COL], Accumulator(k.ev, node.monoid)
    sides: list[Callable[[Val], tuple[Val, Val]]] = [
        lambda inner: _entry(k, node.x, i, inner),
        lambda inner: _entry(k, node.y, *((j, inner) if node.transposed else (inner, j))),
    ]
    with b.if_(k.ev.given(leaves)(node.mask)):
        first, end = (
            k.matrix(rows).row(j if node.x.is_dense else i) if rows else (b.const(0), b.number(node.x, "ncols"))
        )
        with b.for_(first, end) as p:
            if rows:
                sides[node.x.is_dense] = lambda _: (k.ev(ex.TRUE), k.matrix(rows).value(p))
            inner = k.matrix(rows).column(p) if rows else p
            (has_left, left), (has_right, right) = (side(inner) for side in sides)
            with b.if_(has_left & has_right):
                total.add_and_stop_if_final(k.term(node, i, inner, j, left, right))
    sinks.deliver(k.ev.given(leaves | {ex.has(node.out): total.has, ex.at(node.out): total.total}))


def product(node: g.MatMat, rows: Value | None, k: Context, sinks: Sinks) -> None:
    with _positions(k, node.out.layout, node.dims) as leaves:
        _deliver_sum(k, node, rows, leaves, sinks)


def sampled(node: g.MatMat, operands: Sequence[Value], k: Context, sinks: Sinks) -> None:
    pattern = k.matrix(PATTERN)
    with k.b.each_thread(pattern.nvals) as p:
        _deliver_sum(k, node, None, located(k, p, pattern.row_of(p), pattern.column(p), operands), sinks)

"""Kernels with a thread for each position of a vector."""

from __future__ import annotations

from collections.abc import Callable

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL
from ..ir.expr import Expr, Kind, Value
from ..llvm.values import Val
from .context import Context
from .sinks import Sinks
from .warps import Step, run_jobs, sum_jobs


def elementwise(k: Context, sinks: Sinks) -> None:
    with k.b.each_thread(k.b.number("count")) as i:
        sinks.deliver(k.at(i))


def gather(node: g.Gather, k: Context, sinks: Sinks) -> None:
    with k.b.each_thread(k.b.number("count")) as i:
        at = list(map(k.at(i), node.at))
        there = k.at(at[0], {ex.COL: at[1]} if node.x.kind is Kind.MATRIX else {})
        sinks.deliver(k.at(i, {ex.has(node.out): there(ex.has(node.x)), ex.at(node.out): there(ex.at(node.x))}))


def _sent(k: Context, node: g.MatVec, inner: Val) -> tuple[Val, dict[Expr, Val]]:
    """Whether the vector has an entry at `inner`, and what a term needs of it."""
    ev, u = k.at(inner), node.vector
    if u is None:
        return k.b.const(True, BOOL), {ex.INNER: inner}
    return ev(ex.has(u)), {ex.INNER: inner, ex.right(u.dtype): ev(ex.at(u))}


def pull(node: g.MatVec, rows: Value, k: Context, sinks: Sinks) -> None:
    """Each position that the mask allows sums its row of `rows`."""
    b, matrix = k.b, k.matrix(rows)

    def job(i: Val) -> tuple[Val, Step]:
        first, end = matrix.row(i)

        def step(t: Val, add: Callable[[Val], None]) -> None:
            found, leaves = _sent(k, node, matrix.column(first + t))
            with b.if_(found):
                add(k.at(i, leaves | {ex.left(rows.dtype): matrix.value(first + t)})(node.term))

        return end - first, step

    with b.each_lane(b.number("count")) as (i, inside):
        allowed = b.when(inside, lambda: k.at(i)(node.mask), inside)
        if node.vector is None and plan.counts_terms(node):
            length = b.when(allowed, lambda: job(i)[0], b.const(0))
            has, value = length > 0, length.to(node.out.dtype) * k.ev(node.term)
        else:
            total = sum_jobs(k, allowed, [i], job, node.monoid)
            has, value = total.has, total.total
        with b.if_(inside):
            sinks.deliver(k.at(i, {ex.has(node.out): has, ex.at(node.out): value}))


def push(node: g.MatVec, rows: Value, k: Context, sinks: Sinks) -> None:
    """Each of the vector's entries sends a term along its row of `rows`, to a sink that adds atomically."""
    b, matrix = k.b, k.matrix(rows)

    def job(inner: Val) -> tuple[Val, Step]:
        (first, end), leaves = matrix.row(inner), _sent(k, node, inner)[1]

        def step(t: Val, _: Callable[[Val], None]) -> None:
            sinks.deliver(k.at(matrix.column(first + t), leaves | {ex.left(rows.dtype): matrix.value(first + t)}))

        return end - first, step

    with b.each_lane(b.number("count")) as (inner, inside):
        run_jobs(b, b.when(inside, lambda: _sent(k, node, inner)[0], inside), [inner], job)

"""Kernels with a thread for each position of a vector."""

from __future__ import annotations

from collections.abc import Callable

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL
from ..ir.expr import Kind, Value
from ..llvm.values import Val
from .context import Context
from .sinks import Sinks
from .warps import Step, run_jobs, sum_jobs


def elementwise(k: Context, sinks: Sinks) -> None:
    with k.b.each_thread(k.b.number("count")) as i:
        sinks.deliver(k.at(i))


def gather(node: g.Gather, k: Context, sinks: Sinks) -> None:
    with k.b.each_thread(k.b.number("count")) as i:
        has, value = k.b.var(False), k.b.var(k.b.const(0, node.x.dtype))
        with k.b.if_(k.at(i)(node.present)):
            at = list(map(k.at(i), node.at))
            there = k.at(at[0], {ex.COL: at[1]} if node.x.kind is Kind.MATRIX else {})
            has.value, value.value = there(ex.has(node.x)), there(ex.at(node.x))
        sinks.deliver(k.at(i, {ex.has(node.out): has.value, ex.at(node.out): value.value}))


def _sent(k: Context, node: g.MatVec, inner: Val) -> tuple[Val, Val | None]:
    """Whether the vector has an entry at `inner`, and its value."""
    ev, u = k.at(inner), node.vector
    return (ev(ex.has(u)), ev(ex.at(u))) if u else (k.b.const(True, BOOL), None)


def pull(node: g.MatVec, rows: Value, k: Context, sinks: Sinks) -> None:
    """Each position that the mask allows sums its row of `rows`."""
    b, matrix = k.b, k.matrix(rows)

    def job(i: Val) -> tuple[Val, Step]:
        first, end = matrix.row(i)

        def step(t: Val, add: Callable[[Val], None]) -> None:
            found, right = _sent(k, node, inner := matrix.column(first + t))
            with b.if_(found):
                add(k.at_term(node, i, inner, matrix.value(first + t), right)(node.term))

        return end - first, step

    with b.each_lane(b.number("count")) as (i, inside):
        allowed = b.when(inside, lambda: k.at(i)(node.mask), inside)
        if node.vector is None and plan.counts_terms(node):
            length = b.when(allowed, lambda: job(i)[0], b.const(0))
            has, value = length > 0, k.sum_of_equal_terms(node, length)
        else:
            total = sum_jobs(k, allowed, [i], job, node.monoid)
            has, value = total.has, total.total
        with b.if_(inside):
            sinks.deliver(k.at(i, {ex.has(node.out): has, ex.at(node.out): value}))


def push(node: g.MatVec, rows: Value, k: Context, sinks: Sinks) -> None:
    """Each of the vector's entries sends a term along its row of `rows`, to a sink that adds atomically."""
    b, matrix = k.b, k.matrix(rows)

    def job(inner: Val) -> tuple[Val, Step]:
        (first, end), right = matrix.row(inner), _sent(k, node, inner)[1]

        def step(t: Val, _: Callable[[Val], None]) -> None:
            sinks.deliver(k.at_term(node, matrix.column(first + t), inner, matrix.value(first + t), right))

        return end - first, step

    with b.each_lane(b.number("count")) as (inner, inside):
        run_jobs(b, b.when(inside, lambda: _sent(k, node, inner)[0], inside), [inner], job)

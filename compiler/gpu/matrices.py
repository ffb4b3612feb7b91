"""Kernels with a thread for each entry of a pattern, so that skewed rows are no burden."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import INT64
from ..ir.expr import Expr, Value
from ..llvm.values import Val
from .context import PATTERN, POSITION, Context, place
from .sinks import Sinks
from .warps import Step, run_jobs, sum_jobs

# A row that is worked out, not stored: its length, and the column and the value of its t-th entry.
Row: TypeAlias = tuple[Val, Callable[[Val], tuple[Val, Val | None]]]


def located(k: Context, p: Val, i: Val, j: Val, operands: Sequence[Value]) -> dict[Expr, Val]:
    """Entry p of the pattern in each operand. One that shares the pattern needs no search."""
    leaves, pattern = {POSITION: p, ex.ROW: i, ex.COL: j}, k.matrix(PATTERN)
    for x in operands:
        found = k.b.var(p)
        with k.b.if_(~k.matrix(x).columns.is_(pattern.columns)):
            found.value = k.ev.given(leaves)(place(x))
        leaves[place(x)] = found.value
    return leaves


def entrywise(operands: Sequence[Value], driver: Value | None, k: Context, sinks: Sinks) -> None:
    """`driver` is the only operand, if its pattern is the one visited."""
    pattern = k.matrix(PATTERN)
    with k.b.each_thread(pattern.nvals) as p:
        if driver:
            sinks.deliver(k.ev.given({POSITION: p, place(driver): p, ex.has(driver): k.ev(ex.TRUE)}))
        else:
            sinks.deliver(k.ev.given(located(k, p, pattern.row_of(p), pattern.column(p), operands)))


def dots(node: g.MatMat, columns: Value, operands: Sequence[Value], k: Context, sinks: Sinks) -> None:
    """Where the mask holds, it walks the shorter of x's row and Y's column, and searches the longer."""
    b, pattern, x, y = k.b, k.matrix(PATTERN), k.matrix(node.x), k.matrix(columns)

    def job(i: Val, j: Val) -> tuple[Val, Step]:
        across, down = x.row(i), y.row(j)
        walks_x = across[1] - across[0] <= down[1] - down[0]
        first, end = (walks_x.choose(*pair) for pair in zip(across, down, strict=True))
        low, high = (walks_x.choose(*pair) for pair in zip(down, across, strict=True))
        walked, searched = walks_x.choose(x.columns, y.columns), walks_x.choose(y.columns, x.columns)

        def step(t: Val, add: Callable[[Val], None]) -> None:
            own, inner = first + t, walked[first + t]
            other = b.search(low, high, lambda q: searched[q] < inner)
            with b.if_(other < high), b.if_(searched[other].eq(inner)):
                left, right = x.value(walks_x.choose(own, other)), y.value(walks_x.choose(other, own))
                add(k.term(node, i, inner.to(INT64), j, left, right))

        return end - first, step

    with b.each_lane(pattern.nvals) as (position, inside):
        p = position.min(pattern.nvals - 1)
        i, j = pattern.row_of(p), pattern.column(p)
        leaves = located(k, p, i, j, operands)
        total = sum_jobs(k, inside & k.ev.given(leaves)(node.mask), [i, j], job, node.monoid)
        with b.if_(inside):
            sinks.deliver(k.ev.given(leaves | {ex.has(node.out): total.has, ex.at(node.out): total.total}))


def terms(node: g.MatMat, rows: Value, k: Context, sinks: Sinks) -> None:
    """The product's terms, unsorted and repeated, for a reduction by the same monoid. The pattern is x's."""
    b, x, y = k.b, k.matrix(node.x), k.matrix(rows)

    def job(i: Val, rank: Val) -> tuple[Val, Step]:
        p = x.offsets[i] + rank
        inner, left = x.column(p), x.value(p)
        first, end = y.row(inner)

        def step(t: Val, _: Callable[[Val], None]) -> None:
            value = k.term(node, i, inner, y.column(first + t), left, y.value(first + t))
            sinks.deliver(k.ev.given({ex.has(node.out): k.ev(ex.TRUE), ex.at(node.out): value}))

        return end - first, step

    with b.each_lane(x.nvals) as (p, inside):
        i = x.row_of(p)
        run_jobs(b, inside, [i, p - x.offsets[i]], job)


def _picked_row(k: Context, node: g.Rows, i: Val) -> Row:
    x = k.matrix(node.x)
    first, end = k.picked_run(node, i, x.ncols, x.row, x.seek)
    return end - first, lambda t: k.picked_entry(node, i, x.column(first + t), x.value(first + t))


def _kronecker_row(k: Context, node: g.Kron, i: Val) -> Row:
    x, y = k.matrix(node.x), k.matrix(node.y)
    outer, inner = x.row(i // y.nrows), y.row(i % y.nrows)
    width = inner[1] - inner[0]

    def entry(t: Val) -> tuple[Val, Val]:
        p, q = outer[0] + t // width, inner[0] + t % width
        j = x.column(p) * y.ncols + y.column(q)
        return j, k.term(node, i, None, j, x.value(p), y.value(q))

    return (outer[1] - outer[0]) * width, entry


def _row(k: Context, node: g.Rows | g.Spread | g.Kron | None, i: Val) -> Row:
    """With no source, a row has every column."""
    match node:
        case g.Rows():
            return _picked_row(k, node, i)
        case g.Kron():
            return _kronecker_row(k, node, i)
        case g.Spread():
            ev = k.at(i)
            return ev(node.present).to(INT64), lambda t: (ev(node.to), ev(node.value))
    return k.b.number(PATTERN, "ncols"), lambda t: (t, None)


def row_lengths(node: g.Rows | g.Spread | g.Kron | None, k: Context) -> None:
    with k.b.each_thread(k.b.number(PATTERN, "nrows")) as i:
        k.b.array(INT64, "lengths")[i] = _row(k, node, i)[0]


def expand(node: g.Rows | g.Spread | g.Kron | None, k: Context, sinks: Sinks) -> None:
    """The entries of rows whose lengths have been summed into the pattern's offsets."""
    pattern = k.matrix(PATTERN)
    with k.b.each_thread(pattern.nvals) as p:
        i = pattern.row_of(p)
        j, value = _row(k, node, i)[1](p - pattern.offsets[i])
        made = {ex.has(node.out): k.ev(ex.TRUE), ex.at(node.out): value} if node else {}
        deliver_new(k, sinks, {POSITION: p, ex.ROW: i, ex.COL: j, **made})


def deliver_new(k: Context, sinks: Sinks, leaves: Mapping[Expr, Val | None]) -> None:
    """An entry whose column the pattern does not have yet. Only a store needs it there."""
    ev = k.ev.given(leaves)
    if any(isinstance(spec, plan.Store) for spec in sinks.specs):
        k.matrix(PATTERN).columns[ev(POSITION)] = ev(ex.COL)
    sinks.deliver(ev)

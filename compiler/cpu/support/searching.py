"""Searching sorted rows."""

from __future__ import annotations

from ...ir.dtypes import INT32, INT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Array, Val
from ..layout import Container
from .matrices import stored_width


@Routine
def seek(b: Builder, columns: Array, first: Val, end: Val, column: Val) -> Val:
    """The first position from `first` on whose column is at least `column`."""
    sorted_columns, low, length = columns.of(INT32), b.var(first), b.var(end - first)
    with b.while_(lambda: length.value > 0):
        half = length.value >> 1
        below = sorted_columns.index(low.value + half) < column
        low.value += below.choose(length.value - half, 0)
        length.value = half
    return low.value


@Routine
def next_common(b: Builder, long: Array, first: Val, end: Val, short: Array, short_first: Val, short_end: Val) -> Val:
    """The first position in the long row whose column the short row has too, or `end`."""
    q, p = b.var(first), b.var(short_first)
    with b.while_(lambda: q.value < end):
        column = long.of(INT32).index(q.value)
        p.value = seek(b, short, p.value, short_end, column)
        with b.if_(p.value.eq(short_end)):
            b.break_()
        wanted = short.of(INT32).index(p.value)
        with b.if_(wanted.eq(column)):
            b.return_(q.value)
        q.value = seek(b, long, q.value, end, wanted)
    return end


@Routine
def count_common(b: Builder, long: Array, first: Val, end: Val, short: Array, short_first: Val, short_end: Val) -> Val:
    q, count = b.var(first), b.var(0)
    with b.for_(short_first, short_end) as p:
        column = short.of(INT32).index(p)
        q.value = seek(b, long, q.value, end, column)
        count.value += ((q.value < end) & long.of(INT32).index(q.value).eq(column)).to(INT64)
    return count.value


@Routine
def find(b: Builder, x: Container, i: Val, j: Val) -> Array:
    """The address of the value x(i, j), or null."""
    first, end = x.row(i)
    p = seek(b, x.columns, first, end, j)
    with b.if_(p < end), b.if_(x.columns.index(p).eq(j)):
        b.return_(x.values + p * stored_width(x))
    return Array.null(b)

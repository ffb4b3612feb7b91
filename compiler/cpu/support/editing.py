"""Changing a matrix in place, at the cost of the rows that change, and single elements."""

from __future__ import annotations

from ...llvm.builder import Builder, Routine
from ...llvm.values import Array, Val
from ..layout import UNLISTED, VECTOR, Container, Domain, Worker
from .matrices import append, new_matrix, stored_width
from .memory import copy_value, forget_transpose, release, scratch
from .polling import Meter, afford
from .row_lists import DOMAIN_SLOT, SPARE_SLOT, list_rows, own_vector, row_at
from .searching import seek


@Routine
def own_matrix(b: Builder, w: Worker, x: Container) -> Container:
    """Takes a reference, and gives a matrix that may be changed, with a value for each entry.

    It is a compact copy if x is shared or iso, or if moved rows have left it half unused.
    """
    wasteful = x.used > x.nvals * 2 + x.nrows + 1024
    with b.if_(x.refs.eq(1) & x.shift.ne(0) & x.iso.eq(0) & ~wasteful):
        forget_transpose(b, w, x)
        b.return_(x)
    width, step, fill = x.width, stored_width(x), b.var(0)
    afford(b, w, x.iso.ne(0).choose(x.nvals * (width + 4), 0))
    meter = Meter(b, w)
    copy = new_matrix(b, w, x.nrows, x.ncols, width, 0, x.nvals, listed := x.listed.ne(UNLISTED))
    rows, count = listed.choose(x.rows, Array.null(b).of(x.rows.dtype)), listed.choose(x.listed, x.nrows)
    with b.for_(0, count) as k:
        i = row_at(b, rows, k)
        first, end = x.row(i)
        b.copy(copy.columns + fill.value, x.columns + first, (end - first) * 4)
        b.copy(copy.values + fill.value * width, x.values + first * step, (end - first) * step)
        copy.bounds[i * 2] = fill.value
        fill.value += end - first
        copy.bounds[i * 2 + 1] = fill.value
        meter.check(end - first + 1)
    with b.for_(0, x.iso.ne(0).choose(x.nvals, 0)) as p:
        copy_value(b, copy.values + p * width, x.values, width)
    copy.nvals, copy.used = x.nvals, x.nvals
    list_rows(b, copy, rows, count)
    release(b, w, x)
    return copy


@Routine
def replace_row(b: Builder, w: Worker, x: Container, i: Val, columns: Array, values: Array, count: Val) -> None:
    """A row that grows moves to the end of the arrays. If it becomes empty, the caller must relist."""
    first, end = x.row(i)
    start = b.var(first)
    with b.if_else(count <= end - first) as (fits, grows):
        with fits:
            b.copy(x.columns + first, columns, count * 4)
            b.copy(x.values + first * x.width, values, count * x.width)
        with grows:
            x.used = (end.eq(x.used) & (end > first)).choose(first, x.used)
            start.value = append(b, w, x, columns, values, count)
            with b.if_(end.eq(first) & x.listed.ne(UNLISTED)):
                x.rows[x.listed] = i
                x.listed += 1
    x.bounds[i * 2], x.bounds[i * 2 + 1] = start.value, start.value + count
    x.nvals += count - (end - first)


@Routine
def splice(b: Builder, w: Worker, old: Container, new: Container, domain: Domain) -> Container:
    """Takes both references, and gives `old` with the domain's rows from `new`."""
    with b.if_(domain.rows.is_null):
        release(b, w, old)
        b.return_(new)
    x, emptied = own_matrix(b, w, old), b.var(False)
    with b.for_(0, domain.count) as k:
        i = domain.rows.index(k)
        (first, end), (old_first, old_end) = new.row(i), x.row(i)
        emptied.value |= end.eq(first) & (old_end > old_first)
        replace_row(b, w, x, i, new.columns + first, new.values + first * x.width, end - first)
    with b.if_(emptied.value & x.listed.ne(UNLISTED)):
        list_rows(b, x, x.rows, x.listed)
    release(b, w, new)
    return x


@Routine
def find(b: Builder, x: Container, i: Val, j: Val) -> Array:
    """The address of the value x(i, j), or null."""
    first, end = x.row(i)
    p = seek(b, x.columns, first, end, j)
    with b.if_(p < end), b.if_(x.columns.index(p).eq(j)):
        b.return_(x.values + p * stored_width(x))
    return Array.null(b)


@Routine
def put(b: Builder, w: Worker, old: Container, i: Val, j: Val, value: Array) -> Container:
    """Takes a reference, and gives the container with one element set."""
    width = old.width
    with b.if_(old.kind.eq(VECTOR)):
        v = own_vector(b, w, old)
        copy_value(b, v.values + i * width, value, width)
        with b.if_(v.present[i].eq(0)):
            v.present[i] = 1
            v.nvals += 1
            with b.if_(v.listed.ne(UNLISTED)):
                v.rows[v.listed] = i
                v.listed += 1
        b.return_(v)
    x = own_matrix(b, w, old)
    existing = find(b, x, i, j)
    with b.if_(~existing.is_null):
        b.copy(existing, value, width)
        b.return_(x)
    first, end = x.row(i)
    before, count = seek(b, x.columns, first, end, j) - first, end - first + 1
    column, row = b.stack(x.columns.dtype, 1), []
    column[0] = j
    for slot, array, item, size in ((DOMAIN_SLOT, x.columns, column, b.const(4)), (SPARE_SLOT, x.values, value, width)):
        source, target = array.as_(Array) + first * size, scratch(b, w, slot, count * size)
        b.copy(target, source, before * size)
        b.copy(target + before * size, item, size)
        b.copy(target + (before + 1) * size, source + before * size, (count - 1 - before) * size)
        row.append(target)
    replace_row(b, w, x, i, *row, count)
    return x

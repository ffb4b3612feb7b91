"""Transposes, their cache, and the choice between two methods that need different orientations."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ...analysis import costs
from ...ir.dtypes import INT32, INT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Val
from ..layout import FROZEN, MATRIX, UNLISTED, Container, Worker
from .matrices import new_matrix, stored_width, value_bytes
from .memory import allocate, copy_value, destroy, new_header, scratch, unlink
from .ordering import rows_in_order
from .polling import Meter, afford
from .row_lists import DOMAIN_SLOT, SPARE_SLOT, row_at
from .symmetry import is_symmetric
from .threads import run, team_size


@contextmanager
def _entries(b: Builder, w: Address, x: Container, first_row: Val, end_row: Val) -> Iterator[tuple[Val, Val]]:
    """Loops over some rows' entries, with the row and the position of each."""
    meter = Meter(b, w.as_(Worker))
    with b.for_(first_row, end_row) as i:
        first, end = x.row(i)
        with b.for_(first, end) as p:
            yield i, p
        meter.check(end - first + 1)


@Routine
def transpose_of(b: Builder, w: Worker, x: Container) -> Container:
    """x', borrowed from x's cache. A counting sort, with one histogram for each thread's block of rows."""
    cached = x.atomic_pointer("transposed").as_(Container)
    with b.if_(~cached.is_null):
        b.return_(cached)
    with b.if_(is_symmetric(b, w, x).ne(0)):
        b.return_(x)
    with b.if_(_has_few(x)):
        b.return_(_cache(b, w, x, _transpose_few(b, w, x)))
    nrows, ncols, nvals, width, null = x.nrows, x.ncols, x.nvals, stored_width(x), Address.null(b)
    t = new_header(b, w, MATRIX, ncols, nrows, x.width)
    t.nvals, t.used, t.iso, t.listed = nvals, nvals, x.iso, UNLISTED
    t.bounds = bounds = allocate(b, w, null, (ncols + 1) * 8, 0).of(INT64)
    t.columns = rows = allocate(b, w, null, nvals * 4, 0).of(INT32)
    t.values = moved = allocate(b, w, null, value_bytes(x, nvals), 0)
    columns, values = x.columns, x.values
    b.copy(moved, values, x.width - width)

    parts = team_size(w, nvals).min(nvals // (ncols + 1) + 1)
    starts, seen, part = scratch(b, w, DOMAIN_SLOT, (parts + 1) * 8).of(INT64), b.var(0), b.var(0)
    with b.for_(0, nrows) as i:
        with b.while_(lambda: (part.value < parts) & (seen.value * parts >= nvals * part.value)):
            starts[part.value] = i
            part.value += 1
        first, end = x.row(i)
        seen.value += end - first
    with b.for_(part.value, parts + 1) as k:
        starts[k] = nrows
    afford(b, w, (parts + 1) * ncols * 8 + nvals * (width + 4))
    cursors = scratch(b, w, SPARE_SLOT, parts * ncols * 8).of(INT64)
    b.fill(cursors, 0, parts * ncols * 8)

    with b.task("count_columns") as task, b.for_(task.first, task.end) as k:
        own = cursors + k * ncols
        with _entries(b, task.worker, x, starts[k], starts[k + 1]) as (_, p):
            own[columns.index(p)] += 1
    run(b, w, task, parts, nvals, parts)
    total = b.var(0)
    with b.for_(0, ncols) as j:
        bounds[j] = total.value
        with b.for_(0, parts) as k:
            cursor = cursors + (k * ncols + j)
            count, cursor[0] = cursor[0], total.value
            total.value += count
    bounds[ncols] = nvals
    with b.task("move_entries") as task, b.for_(task.first, task.end) as k:
        own, last = cursors + k * ncols, x.used - 1
        with _entries(b, task.worker, x, starts[k], starts[k + 1]) as (i, p):
            (own + columns.index((p + costs.FAR_CURSOR).min(last))).prefetch()
            ahead = own[columns.index((p + costs.NEAR_CURSOR).min(last))]
            (rows + ahead).prefetch()
            (moved + ahead * width).prefetch()
            cursor = own + columns.index(p)
            q = cursor[0]
            cursor[0], rows[q] = q + 1, i
            copy_value(b, moved + q * width, values + p * width, width)
    run(b, w, task, parts, nvals, parts)
    return _cache(b, w, x, t)


@Routine
def _transpose_few(b: Builder, w: Worker, x: Container) -> Container:
    """The same sort, where the columns far outnumber the entries. It counts in the result's cleared bounds."""
    width = stored_width(x)
    t = new_matrix(b, w, x.ncols, x.nrows, x.width, x.iso, x.nvals, 1)
    b.copy(t.values, x.values, x.width - width)
    (rows, count), bounds, listed, total = rows_in_order(b, w, x), t.bounds, b.var(0), b.var(0)
    with b.for_(0, count) as k, b.for_(*x.row(row_at(b, rows, k))) as p:
        t.rows[listed.value] = j = x.columns.index(p)
        listed.value += bounds[j * 2 + 1].eq(0).to(INT64)
        bounds[j * 2 + 1] += 1
    with b.for_(0, listed.value) as k:
        pair = bounds + t.rows.index(k) * 2
        length, pair[0], pair[1] = pair[1], total.value, total.value
        total.value += length
    with b.for_(0, count) as k, b.for_(*x.row(i := row_at(b, rows, k))) as p:
        cursor = bounds + (x.columns.index(p) * 2 + 1)
        q = cursor[0]
        cursor[0], t.columns[q] = q + 1, i
        copy_value(b, t.values + q * width, x.values + p * width, width)
    t.nvals, t.used, t.listed = x.nvals, x.nvals, listed.value
    return t


@Routine
def _cache(b: Builder, w: Worker, x: Container, t: Container) -> Container:
    with b.if_(x.refs.eq(FROZEN)):  # it outlives the call, and other threads may be making it too
        unlink(b, w.call.workspace, t)
        t.refs, t.transposed = FROZEN, x
    with b.if_(~x.publish("transposed", Address.null(b), t)):
        destroy(b, t)
    return x.atomic_pointer("transposed").as_(Container)


def _has_few(x: Container) -> Val:
    return (x.nvals + x.listed.eq(UNLISTED).choose(x.nrows, x.listed)) * costs.LISTED_ONE_IN < x.ncols


@Routine
def worth_transposing(b: Builder, x: Container, cost_as_is: Val, cost_transposed: Val) -> Val:
    """Whether to use x'. If it is not cached, that waits until doing without has cost as much as making it."""
    with b.if_(cost_transposed >= cost_as_is):
        b.return_(b.const(0))
    with b.if_(x.atomic_pointer("transposed").is_null):
        regret = x.cell("regret").atomic("add", cost_as_is - cost_transposed) + cost_as_is - cost_transposed
        b.return_((regret > (x.nvals + _has_few(x).choose(0, x.ncols)) * costs.REGRETTED_ENTRY).to(INT64))
    return b.const(1)


@Routine
def terms_pushed(b: Builder, x: Container, by_columns: Val, u: Container) -> Val:
    """About how many entries x has in the rows, or columns, where u has one. A sample of u tells."""
    rows = by_columns.ne(0).choose(x.atomic_pointer("transposed").as_(Container), x)
    count = u.rows_present
    with b.if_(rows.is_null | count.eq(0) | count.eq(u.nrows)):
        b.return_(count * (x.nvals // u.nrows.max(1) + 1))
    total, samples, listed = b.var(0), b.var(0), u.listed.ne(UNLISTED)
    span = listed.choose(count, u.nrows)
    with b.for_(0, span, listed.choose(span // costs.SAMPLED_ENTRIES, span // costs.SAMPLED_POSITIONS) | 1) as k:
        i = b.var(k)
        with b.if_(listed):
            i.value = u.rows.index(k)
        with b.if_(u.present[i.value].ne(0)):
            first, end = rows.row(i.value)
            total.value += end - first
            samples.value += 1
    return count + (total.value * count // samples.value.max(1)).min(x.nvals)  # a hub in the sample inflates it

"""Containers on their way into and out of a call. One that has few entries for its shape crosses as just those."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Val
from ..layout import ENTRIES, FROZEN, LIST_OF_CONTAINERS, MATRIX, UNLISTED, VECTOR, Container, Worker, containers_at
from .matrices import new_matrix, stored_width
from .memory import allocate, copy_value, new_header, new_vector, release, unlink
from .ordering import rows_in_order
from .row_lists import list_rows, row_at
from .symmetry import inherit_symmetry


@Routine
def import_input(b: Builder, w: Worker, x: Container) -> Container:
    """Gives a reference to a container that kernels can read."""
    with b.if_(x.kind.ne(ENTRIES)):
        b.return_(x)
    count, width, rows, listed = x.nvals, x.width, x.rows, b.var(0)
    with b.if_(x.columns.is_null):
        v = new_vector(b, w, x.nrows, width)
        with b.for_(0, count) as p:
            v.rows[p] = i = rows.index(p)
            v.present[i] = 1
            copy_value(b, v.values + i * width, x.values + p * width, width)
        v.nvals, v.listed = count, count
        b.return_(v)
    made = new_matrix(b, w, x.nrows, x.ncols, width, x.iso, count, 1)
    b.copy(made.columns, x.columns, count * 4)
    b.copy(made.values, x.values, x.iso.ne(0).choose(1, count) * width)
    with b.for_(0, count) as p:
        pair = made.bounds + rows.index(p) * 2
        with b.if_(pair[1].eq(0)):
            pair[0], made.rows[listed.value] = p, rows[p]
            listed.value += 1
        pair[1] = p + 1
    made.nvals, made.used, made.listed = count, count, listed.value
    return made


@Routine
def _entries_of(b: Builder, w: Worker, x: Container) -> Container:
    count, width, step, null = x.nvals, x.width, stored_width(x), Address.null(b)
    made = new_header(b, w, ENTRIES, x.nrows, x.ncols, width)
    made.nvals, made.used, made.listed, made.iso = count, count, count, x.iso
    made.rows = allocate(b, w, null, count * 4, 0)
    made.values = allocate(b, w, null, count * step, 0)
    (rows, visited), fill = rows_in_order(b, w, x), b.var(0)
    with b.if_(x.kind.eq(VECTOR)):
        with b.for_(0, count) as p:
            made.rows[p] = i = rows.index(p)
            copy_value(b, made.values + p * width, x.values + i * width, width)
        b.return_(made)
    made.columns = allocate(b, w, null, count * 4, 0)
    b.copy(made.values, x.values, width - step)
    with b.for_(0, visited) as k:
        first, end = x.row(i := row_at(b, rows, k))
        with b.for_(0, end - first) as offset:
            made.rows[fill.value + offset] = i
        b.copy(made.columns + fill.value, x.columns + first, (end - first) * 4)
        b.copy(made.values + fill.value * step, x.values + first * step, (end - first) * step)
        fill.value += end - first
    return made


@Routine
def _freeze(b: Builder, w: Worker, x: Container) -> None:
    with b.if_(x.is_null):
        b.return_()
    with b.if_(x.refs.ne(FROZEN)):
        unlink(b, w.call.workspace, x)
        x.refs, x.transposed = FROZEN, x.transposed.is_(x).choose(x.as_(Address), Address.null(b))
        with b.if_(~x.loan.is_null & x.symmetry.eq(0)):
            inherit_symmetry(b, x)
        with b.for_(0, x.kind.eq(LIST_OF_CONTAINERS).choose(x.nvals, 0)) as k:
            _freeze(b, w, containers_at(x.values)[k])


@Routine
def _outgoing(b: Builder, w: Worker, x: Container) -> Container:
    longer = x.nrows.max(x.ncols)
    scant = (longer >= costs.SMALLEST_SCANT) & (x.nvals * costs.SCANT_ONE_IN <= longer) & x.refs.ne(FROZEN)
    with b.if_(scant & x.kind.eq(VECTOR) & x.listed.eq(UNLISTED)):
        list_rows(b, x, Address.null(b), x.nrows)
    with b.if_(~scant | (x.kind.ne(VECTOR) & x.kind.ne(MATRIX))):
        b.return_(x)
    entries = _entries_of(b, w, x)
    release(b, w, x)
    return entries


@Routine
def export_results(b: Builder, w: Worker, slots: Address, count: Val) -> None:
    """Takes the references in a table, and leaves there what Python is to own. All that may fail comes first."""
    results = containers_at(slots.of(INT64))
    with b.for_(0, count) as k:
        results[k] = _outgoing(b, w, results[k])
    with b.for_(0, count) as k:
        _freeze(b, w, results[k])

"""Changing a matrix in place, at the cost of the rows that change, and single elements."""

from __future__ import annotations

from ...analysis import costs
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
from ..layout import FROZEN, MATRIX, UNLISTED, VECTOR, Container, Domain, Loan, Worker, nth
from .matrices import append, new_matrix, set_capacity, stored_width
from .memory import MOSTLY_UNUSED, allocate, copy_value, forget_transpose, new_header, release, room_for, scratch
from .polling import Meter, afford
from .row_lists import DOMAIN_SLOT, SPARE_SLOT, list_rows, own_vector, row_at, rows_in_use
from .searching import seek
from .symmetry import inherit_symmetry


def _regret_to_pass_on(x: Container) -> Val:
    """So that a graph that keeps changing is found to be symmetric, in time."""
    cached = x.atomic_pointer("transposed")
    return (cached.is_null | cached.is_(x)).choose(x.regret, 0)


@Routine
def _copy(b: Builder, w: Worker, x: Container, iso: Val) -> Container:
    """Takes a reference, and gives the rows in order and with no gaps. A graph that has changed gets room to go on."""
    width, fill, meter = x.width, b.var(0), Meter(b, w)
    step, expands = (iso.ne(0) | x.iso.ne(0)).choose(0, width), x.iso.ne(0) & iso.eq(0)
    afford(b, w, expands.choose(x.nvals * (width + 4), 0))
    copy = new_matrix(b, w, x.nrows, x.ncols, width, iso, x.nvals, x.listed.ne(UNLISTED))
    with b.if_(x.refs.eq(FROZEN) | ~x.loan.is_null):
        set_capacity(b, w, copy, x.nvals + x.nvals // costs.APPENDED_ONE_IN)
    rows, count = rows_in_use(b, x)
    with b.for_(0, count) as k:
        first, end = x.row(i := row_at(b, rows, k))
        b.copy(copy.columns + fill.value, x.columns + first, (end - first) * 4)
        b.copy(copy.values + fill.value * step, x.values + first * step, (end - first) * step)
        copy.bounds[i * 2] = fill.value
        fill.value += end - first
        copy.bounds[i * 2 + 1] = fill.value
        meter.check(end - first + 1)
    with b.for_(0, expands.choose(x.nvals, 0)) as p:
        copy_value(b, copy.values + p * width, x.values, width)
    copy.nvals, copy.used, copy.regret = x.nvals, x.nvals, _regret_to_pass_on(x)
    list_rows(b, copy, rows, count)
    release(b, w, x)
    return copy


def _covers(loan: Loan, used: Val, rows: Val, entries: Val) -> Val:
    return (used + entries <= loan.capacity) & (loan.logged + rows <= loan.log_room)


@Routine
def own_matrix(b: Builder, w: Worker, x: Container, iso: Val, rows: Val, entries: Val) -> Container:
    """Takes a reference, and gives a matrix in which so many rows may be replaced, with so many entries in all.

    That is x, unless it is shared or moved rows have left it half unused; or a version of x, if it is an input that
    comes with a loan; or else a copy. If it is to be `iso`, the caller writes its value.
    """
    own, fit = x.loan.as_(Loan), b.var(x.used <= x.nvals * 2 + x.nrows + 1024)
    with b.if_(~own.is_null & x.refs.eq(1)):
        fit.value = _covers(own, x.used, rows, entries)
    with b.if_(x.refs.eq(1) & x.shift.ne(0) & x.iso.eq(iso) & fit.value):
        forget_transpose(b, w, x)
        b.return_(x)
    with b.for_(0, w.call.loan_count) as k:
        loan = nth(b, w.call.loans, Loan, k).as_(Loan)
        with b.if_(loan.matrix.is_(x) & loan.taken.eq(0) & x.iso.eq(iso) & _covers(loan, loan.shared, rows, entries)):
            new = new_header(b, w, MATRIX, x.nrows, x.ncols, x.width)
            new.loan, new.iso, new.bounds, new.shift, new.columns = loan, iso, loan.bounds, 1, x.columns
            new.nvals, new.used, new.capacity, new.room = x.nvals, loan.shared, loan.capacity, loan.room
            new.listed, new.regret = UNLISTED, _regret_to_pass_on(x)
            new.values, loan.taken = b.when(iso.ne(0), lambda: allocate(b, w, Address.null(b), 0, 0), x.values), 1
            b.return_(new)
    return _copy(b, w, x, iso)


@Routine
def enlarge(b: Builder, w: Worker, old: Container, iso: Val, nrows: Val, ncols: Val) -> Container:
    """Takes a reference, and gives the same entries in a shape that is no smaller."""
    owned = b.var(own_matrix(b, w, old, iso, 0, 0))
    with b.if_((nrows > owned.value.room) & ~owned.value.loan.is_null):
        owned.value = _copy(b, w, owned.value, iso)
    with b.if_(nrows > (x := owned.value).room):
        afford(b, w, ((room := room_for(nrows)) - x.room) * 16)
        x.rows = allocate(b, w, x.rows, room * 4, MOSTLY_UNUSED)
        x.bounds = allocate(b, w, x.bounds, room * 16, 0)
        b.fill(x.bounds + x.room * 2, 0, (room - x.room) * 16)
        x.room = room
    x.nrows, x.ncols = nrows, ncols
    with b.if_(~x.loan.is_null), b.if_(x.loan.as_(Loan).logged.eq(0)):
        inherit_symmetry(b, x)
    return x


def _is_shared(b: Builder, x: Container, first: Val) -> Val:
    """Whether other versions read the row that starts here."""
    return first < b.when(~x.loan.is_null, lambda: x.loan.as_(Loan).shared, b.const(0))


@Routine
def replace_row(b: Builder, w: Worker, x: Container, i: Val, columns: Array, values: Array, count: Val) -> None:
    """A row that grows or is shared moves to the end of the arrays. If it becomes empty, the caller must relist."""
    first, end = x.row(i)
    start, shared, width = b.var(first), _is_shared(b, x, first), stored_width(x)
    with b.if_(~(loan := x.loan.as_(Loan)).is_null):
        record = loan.log + loan.logged * 3
        record[0], record[1], record[2] = i, first, end
        loan.logged += 1
    with b.if_else((count <= end - first) & ~shared) as (fits, moves):
        with fits:
            b.copy(x.columns + first, columns, count * 4)
            b.copy(x.values + first * width, values, count * width)
        with moves:
            x.used = (end.eq(x.used) & (end > first) & ~shared).choose(first, x.used)
            start.value = append(b, w, x, columns, values, count)
            with b.if_(end.eq(first) & x.listed.ne(UNLISTED)):
                x.rows[x.listed] = i
                x.listed += 1
    start.value = count.eq(0).choose(0, start.value)
    x.bounds[i * 2], x.bounds[i * 2 + 1] = start.value, start.value + count
    x.nvals += count - (end - first)


@Routine
def splice(b: Builder, w: Worker, old: Container, new: Container, domain: Domain) -> Container:
    """Takes both references, and gives `old` with the rows of `new` in the place of the domain's."""
    with b.if_(domain.rows.is_null):
        release(b, w, old)
        b.return_(new)
    x, emptied = own_matrix(b, w, old, new.iso, domain.count, new.nvals), b.var(False)
    b.copy(x.values, new.values, x.width - (width := stored_width(new)))
    with b.for_(0, domain.count) as k:
        i = domain.rows.index(k)
        (first, end), (old_first, old_end) = new.row(k), x.row(i)
        emptied.value |= end.eq(first) & (old_end > old_first)
        replace_row(b, w, x, i, new.columns + first, new.values + first * width, end - first)
    with b.if_(emptied.value & x.listed.ne(UNLISTED)):
        list_rows(b, x, x.rows, x.listed)
    with b.if_(~x.loan.is_null), b.if_(x.loan.as_(Loan).logged.eq(domain.count)):  # later ones would repeat the work
        inherit_symmetry(b, x)
    release(b, w, new)
    return x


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
    x = own_matrix(b, w, old, 0, 1, old.row(i)[1] - old.row(i)[0] + 1)
    first, end = x.row(i)
    place = seek(b, x.columns, first, end, j)
    exists = (place < end) & x.columns.index(place).eq(j)
    with b.if_(exists & ~_is_shared(b, x, first)):
        b.copy(x.values + place * width, value, width)
        b.return_(x)
    before, after = place - first, end - place - exists.to(j.dtype)
    count = before + 1 + after
    column, row = b.stack(x.columns.dtype, 1), []
    column[0] = j
    for slot, array, item, size in ((DOMAIN_SLOT, x.columns, column, b.const(4)), (SPARE_SLOT, x.values, value, width)):
        source, target = array.as_(Array) + first * size, scratch(b, w, slot, count * size)
        b.copy(target, source, before * size)
        b.copy(target + before * size, item, size)
        b.copy(target + (before + 1) * size, source + (end - first - after) * size, after * size)
        row.append(target)
    replace_row(b, w, x, i, *row, count)
    return x

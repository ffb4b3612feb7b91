"""Whether a matrix mirrors itself. Each entry is compared with its mirror where that lies, so nothing is built."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT32, INT64, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Array, Val
from ..layout import ASYMMETRIC, DIRECTED, UNDIRECTED, UNLISTED, Container, Loan, Worker
from .matrices import stored_width
from .memory import scratch
from .polling import Meter, afford
from .row_lists import SPARE_SLOT
from .searching import find, seek
from .threads import run, team_size

_LOPSIDED = DIRECTED | ASYMMETRIC


def _differ(b: Builder, value: Array, other: Array, width: Val) -> Val:
    """In their first `width` bytes. Thanks to the padding, a whole word can be read."""
    compared = width.eq(8).choose(-1, (width.like(1) << ((width & 7) * 8)) - 1).to(UINT64)
    in_one_word = ((value.of(UINT64)[0] ^ other.of(UINT64)[0]) & compared).ne(0)
    return b.when(width > 8, lambda: b.call_for_number("memcmp", INT32, value, other, width).ne(0), in_one_word)


@Routine
def _faults_at(b: Builder, x: Container, i: Val, j: Val) -> Val:
    here, there = find(b, x, i, j), find(b, x, j, i)
    with b.if_(here.is_null | there.is_null):
        b.return_(here.is_(there).choose(0, _LOPSIDED))
    return _differ(b, here, there, stored_width(x)).choose(ASYMMETRIC, 0)


@Routine
def _faults_by_search(b: Builder, w: Worker, x: Container) -> Val:
    """For a matrix with a list of rows."""
    faults, meter = b.var(0), Meter(b, w)
    with b.for_(0, x.listed) as k:
        first, end = x.row(i := x.rows.index(k))
        with b.for_(first, end) as p:
            faults.value |= _faults_at(b, x, i, x.columns.index(p))
        with b.if_(faults.value.eq(_LOPSIDED)):
            b.break_()
        meter.check((end - first) * costs.SEARCHED_ENTRY)
    return faults.value


@Routine
def _faults_by_cursors(b: Builder, w: Worker, x: Container, enough: Val) -> Val:
    """Going down the rows, the entries above the diagonal meet their mirrors in order. So a cursor in each row does.

    Each part has the cursors of a block of rows. It stops at any of the faults `enough`.
    """
    n, width, columns, values, last = x.nrows, stored_width(x), x.columns, x.values, x.used - 1
    afford(b, w, n * 8)
    cursors, found = scratch(b, w, SPARE_SLOT, n * 8).of(INT64), b.stack(INT64, 1)
    found[0], team = 0, team_size(w, x.nvals)
    parts = (team * 2 - (team <= 1).to(INT64)).min(x.nvals // (n * 4 + 1) + 2)  # each passes over the rows before it
    with b.task("mirrors") as task, b.for_(task.first, task.end) as k:
        low, high = n * (parts - 1 - k) // parts, n * (parts - k) // parts  # the last block has the most to do
        meter, lone, unequal = Meter(b, task.worker.as_(Worker)), b.var(False), b.var(False)
        with b.for_(low, high) as j:
            cursors[j] = x.row(j)[0]
        with b.for_(0, high) as i:
            first, end = x.row(i)
            p = b.var(end)
            with b.if_else(i >= low) as (own, earlier):
                with own:  # an unmet entry before the diagonal ends the row: its cursor may be another part's
                    head = (cursors[i] < end).choose(columns.index(cursors[i].min(last)), n)
                    lone.value |= (cursors[i] > end) | (head < i)
                    p.value = (head < i).choose(end, cursors[i] + head.eq(i).to(INT64))
                with earlier, b.if_(end > first), b.if_(columns.index(end - 1) >= low):
                    p.value = seek(b, columns, first, end, low)
            with b.while_(lambda: p.value < end):
                with b.if_((j := columns.index(p.value)) >= high):
                    b.break_()
                mirror, cursors[j] = cursors[j].min(last), cursors[j] + 1
                lone.value |= columns.index(mirror).ne(i)
                unequal.value |= _differ(b, values + p.value * width, values + mirror * width, width)
                p.value += 1
            faults = lone.value.choose(_LOPSIDED, unequal.value.choose(ASYMMETRIC, 0))
            with b.if_((faults & ~(known := found.atomic_load("monotonic"))).ne(0)):
                found.atomic("or", faults)
            with b.if_(((faults | known) & enough).ne(0)):
                b.break_()
            meter.check(end - first + 1)
    run(b, w, task, parts, x.nvals + n, team)
    return found[0]


@Routine
def _examine(b: Builder, w: Worker, x: Container, enough: Val) -> None:
    """Finds out whether x has any of the faults `enough`, unless that is known."""
    settled = enough | enough.eq(DIRECTED).choose(UNDIRECTED, 0)
    with b.if_(x.atomic_pointer("transposed").is_(x) | (x.cell("symmetry").atomic_load() & settled).ne(0)):
        b.return_()
    faults = b.var(x.nrows.eq(x.ncols).choose(0, _LOPSIDED))
    with b.if_(faults.value.eq(0) & (x.nvals > 0)):
        few = x.listed.ne(UNLISTED) & (x.nvals * costs.SEARCHED_ENTRY < x.nrows)
        with b.if_else(few) as (search, walk):
            with search:
                faults.value = _faults_by_search(b, w, x)
            with walk:
                faults.value = _faults_by_cursors(b, w, x, enough)
    x.cell("symmetry").atomic("or", (faults.value & enough).eq(0).choose(faults.value | UNDIRECTED, faults.value))
    with b.if_(faults.value.eq(0)):
        x.publish("transposed", Array.null(b), x)


@Routine
def is_undirected(b: Builder, w: Worker, x: Container) -> Val:
    _examine(b, w, x, DIRECTED)
    return (x.cell("symmetry").atomic_load() & DIRECTED).eq(0).to(INT64)


@Routine
def is_symmetric(b: Builder, w: Worker, x: Container) -> Val:
    _examine(b, w, x, ASYMMETRIC)
    return x.atomic_pointer("transposed").is_(x).to(INT64)


@Routine
def inherit_symmetry(b: Builder, x: Container) -> None:
    """A version of an undirected matrix is tested only where the two differ."""
    loan = x.loan.as_(Loan)
    old, width, faults = loan.matrix, stored_width(x), b.var(0)
    symmetric = old.atomic_pointer("transposed").is_(old)
    with b.if_(x.nrows.ne(x.ncols) | ~(symmetric | (old.cell("symmetry").atomic_load() & UNDIRECTED).ne(0))):
        b.return_()
    with b.for_(0, loan.logged) as k:
        i, q, old_end = loan.log[k * 3], b.var(loan.log[k * 3 + 1]), loan.log[k * 3 + 2]
        first, end = x.row(i)
        p = b.var(first)
        with b.while_(lambda: (p.value < end) | (q.value < old_end)):
            here = (p.value < end).choose(x.columns.index(p.value), x.ncols)
            there = (q.value < old_end).choose(x.columns.index(q.value), x.ncols)
            with b.if_(here.ne(there) | _differ(b, x.values + p.value * width, x.values + q.value * width, width)):
                faults.value |= _faults_at(b, x, i, here.min(there))
            p.value += (here <= there).to(INT64)
            q.value += (there <= here).to(INT64)
        with b.if_(faults.value.eq(_LOPSIDED)):
            b.break_()
    x.symmetry = faults.value.eq(_LOPSIDED).choose(_LOPSIDED, faults.value | UNDIRECTED)
    with b.if_(symmetric & faults.value.eq(0) & x.transposed.is_null):
        x.transposed = x

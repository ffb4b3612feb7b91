"""Writing a matrix: threads collect rows in their own buffers, and append them to its arrays in blocks."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT32
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
from .. import layout
from ..layout import MATRIX, Container, Domain, Worker
from .memory import allocate, fail, new_container, resize
from .polling import afford
from .row_lists import list_rows, row_at, rows_in_use
from .threads import lock, unlock, wait_for_zero


def stored_width(x: Container) -> Val:
    """The bytes that each entry takes in `values`."""
    return x.iso.ne(0).choose(0, x.width)


def value_bytes(x: Container, entries: Val) -> Val:
    """Kernels may read one value past the end, and a record can be wider than the padding."""
    return entries * stored_width(x) + x.width


@Routine
def new_matrix(
    b: Builder, w: Worker, nrows: Val, ncols: Val, width: Val, iso: Val, room: Val, cleared: Val
) -> Container:
    x = new_container(b, w, MATRIX, nrows, ncols, width, cleared)
    x.iso, x.capacity, x.expected = iso, room, 0
    x.columns = allocate(b, w, Address.null(b), room * 4, 0)
    x.values = allocate(b, w, Address.null(b), value_bytes(x, room), 0)
    return x


@Routine
def like(b: Builder, w: Worker, x: Container, width: Val, iso: Val) -> Container:
    """A matrix whose rows lie where x's do. Its columns and values are still to be written."""
    listed = x.listed.ne(layout.UNLISTED)
    afford(b, w, listed.choose(0, x.nrows * 16))
    new = new_matrix(b, w, x.nrows, x.ncols, width, iso, x.used, listed)
    new.nvals, new.used, new.listed = x.nvals, x.used, x.listed
    b.copy(new.rows, x.rows, x.listed.max(0) * 4)
    (rows, count), bounds = rows_in_use(b, x), new.bounds
    with b.for_(0, count) as k:
        i = row_at(b, rows, k)
        bounds[i * 2], bounds[i * 2 + 1] = x.row(i)
    return new


@Routine
def set_capacity(b: Builder, w: Worker, x: Container, room: Val) -> Val:
    """Gives 0 if there is no memory for it."""
    columns = resize(b, w, x.columns, room * 4, 0)
    x.columns = columns.is_null.choose(x.columns, columns.of(INT32))
    values = resize(b, w, x.values, value_bytes(x, room), 0)
    x.values = values.is_null.choose(x.values, values)
    failed = columns.is_null | values.is_null
    x.capacity = failed.choose(x.capacity.min(room), room)
    return failed.choose(0, 1)


@Routine
def append(b: Builder, w: Worker, x: Container, columns: Array, values: Array, count: Val) -> Val:
    """Copies entries to the end of x's arrays, and gives their offset. Threads may do so at once."""
    afford(b, w, count * (stored_width(x) + 4))
    lock(b, x.cell("lock"))
    offset = x.used
    with b.if_(offset + count > x.capacity):
        wait_for_zero(b, x.cell("copiers"))  # the arrays are about to move
        room, expected = (offset + count).max(x.capacity + (x.capacity >> 1)), x.expected
        with b.if_((room > costs.FLUSHED_ENTRIES) & (expected > room)):  # a small result maps no large block
            x.expected = 0
            set_capacity(b, w, x, expected)  # only a guess, so it may fail
        with b.if_(offset + count > x.capacity), b.if_(set_capacity(b, w, x, room).eq(0)):
            unlock(x.cell("lock"))
            fail(b, w, layout.NO_MEMORY, room * (stored_width(x) + 4), 0, 0, 0)
    x.used = offset + count
    x.cell("copiers").atomic("add", 1)
    unlock(x.cell("lock"))
    b.copy(x.columns + offset, columns, count * 4)
    b.copy(x.values + offset * stored_width(x), values, count * stored_width(x))
    x.cell("copiers").atomic("add", -1)
    return offset


@Routine
def flush(
    b: Builder, w: Worker, x: Container, columns: Array, values: Array, count: Val, rows: Array, first: Val, end: Val
) -> None:
    """Appends a buffer. It holds a domain's rows `first` to `end`, whose bounds so far count from its start."""
    offset, bounds = append(b, w, x, columns, values, count), x.bounds
    with b.for_(first, (count > 0).choose(end, first)) as k:
        pair = bounds + row_at(b, rows.of(INT32), k) * 2
        pair[0] += offset
        pair[1] += offset


@Routine
def finish_matrix(b: Builder, w: Worker, x: Container, domain: Domain) -> None:
    x.nvals, x.expected = x.used, 0
    with b.if_(x.capacity > x.used * 2 + 4096):
        set_capacity(b, w, x, x.used)
    list_rows(b, x, domain.rows, (x.nvals > 0).choose(domain.count, 0))

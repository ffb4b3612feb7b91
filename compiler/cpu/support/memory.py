"""Failure, allocation, and the life of containers.

A failure jumps straight out of the call, so whatever is allocated must already be reachable from the
call's list of containers or from a worker's buffers.
"""

from __future__ import annotations

import mmap

from ...analysis import costs
from ...ir.dtypes import BOOL, INT32, INT64, PADDING, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
from .. import layout
from ..layout import (
    DENSE,
    FROZEN,
    MATRIX,
    SPARES,
    UNLISTED,
    VECTOR,
    Buffer,
    Container,
    Worker,
    Workspace,
    containers_at,
    nth,
)

_HUGE_PAGE = 2 << 20
_MADV_DONTNEED, _MADV_HUGEPAGE, _MADV_NOHUGEPAGE = 4, 14, 15
_ZEROED, MOSTLY_UNUSED = 1, 2  # the bits of an allocation's manner


@Routine
def fail(b: Builder, w: Worker, status: Val, first: Val, second: Val, third: Val, fourth: Val) -> None:
    call = w.call
    with b.if_(call.cell("failures").atomic("add", 1).eq(0)):
        call.status = status
        call.number0, call.number1, call.number2, call.number3 = first, second, third, fourth
    b.call("_longjmp", w.escape, b.const(1, INT32))


@Routine
def resize(b: Builder, w: Worker, old: Address, size: Val, manner: Val) -> Array:
    """realloc, or calloc if it is to be zeroed. Null means that there was no room."""
    padded, memory = size + PADDING, b.var(Array.null(b))
    with b.if_else((manner & _ZEROED).ne(0)) as (clean, dirty):
        with clean:
            memory.value = b.call_for_address("calloc", padded, 1)
        with dirty:
            memory.value = b.call_for_address("realloc", old, padded)
    if b.on_linux:
        with b.if_((size >= _HUGE_PAGE) & ~memory.value.is_null):  # reused memory has its last user's advice
            offset = memory.value.number & (mmap.PAGESIZE - 1)
            advice = (manner & MOSTLY_UNUSED).ne(0).choose(_MADV_NOHUGEPAGE, _MADV_HUGEPAGE).to(INT32)
            b.call_for_number("madvise", INT32, memory.value + -offset, padded + offset, advice)
    w.call.cell("requested").atomic("add", size, "monotonic")
    with b.if_(w.thread_id.eq(0)):
        w.call.fuel -= size >> 12
    return memory.value


@Routine
def allocate(b: Builder, w: Worker, old: Address, size: Val, manner: Val) -> Array:
    memory = resize(b, w, old, size, manner)
    with b.if_(memory.is_null):
        fail(b, w, layout.NO_MEMORY, size, 0, 0, 0)
    return memory


@Routine
def _untouched_zeros(b: Builder, w: Worker, size: Val) -> Array:
    """Only the pages that come to be written take memory. `calloc` would clear all that it reuses."""
    lazily = b.const(b.on_linux, BOOL) & (size >= _HUGE_PAGE)
    memory = allocate(b, w, Address.null(b), size, lazily.choose(MOSTLY_UNUSED, _ZEROED))
    if b.on_linux:
        with b.if_(lazily):
            head = -memory.number & (mmap.PAGESIZE - 1)
            pages = (size - head) & -mmap.PAGESIZE
            refused = b.call_for_number("madvise", INT32, memory + head, pages, b.const(_MADV_DONTNEED, INT32)).ne(0)
            b.fill(memory, 0, refused.choose(size, head))
            b.fill(memory + (head + pages), 0, size - head - pages)
    return memory


@Routine
def scratch(b: Builder, w: Worker, slot: Val, size: Val) -> Array:
    """A worker's buffer, which lasts for the call.

    An even slot keeps its contents as it grows. An odd one is all zero, and must be left so.
    """
    with b.if_(slot >= w.buffer_count):
        known, wanted = w.buffer_count * 16, (slot + 16) * 16
        table = allocate(b, w, w.buffers, wanted, 0)
        b.fill(table + known, 0, wanted - known)
        w.buffers, w.buffer_count = table, slot + 16
    buffer = nth(b, w.buffers, Buffer, slot).as_(Buffer)
    with b.if_(size >= buffer.size):
        grown = (size + 64).max(buffer.size * 2)
        with b.if_((slot & 1).ne(0)):
            b.call("free", buffer.memory)
            buffer.memory = Array.null(b)
        buffer.memory = allocate(b, w, buffer.memory, grown, slot & 1)
        buffer.size = grown
    return buffer.memory


def link(b: Builder, workspace: Workspace, x: Container) -> None:
    newest = workspace.newest.as_(Container)
    x.previous, x.following, workspace.newest = newest, Address.null(b), x
    with b.if_(~newest.is_null):
        newest.following = x


@Routine
def unlink(b: Builder, workspace: Workspace, x: Container) -> None:
    previous, following = x.previous.as_(Container), x.following.as_(Container)
    with b.if_(~previous.is_null):
        previous.following = following
    with b.if_else(following.is_null) as (newest, older):
        with newest:
            workspace.newest = previous
        with older:
            following.previous = previous


@Routine
def destroy(b: Builder, x: Container) -> None:
    null, own = Array.null(b), x.loan.is_null
    arrays = (own | x.iso.ne(0)).choose(x.values, null), own.choose(x.bounds, null), own.choose(x.columns, null)
    for memory in (*arrays, x.rows, x.present, x.words, x):
        b.call("free", memory)


def spare_bytes(spare: Container) -> Val:
    return spare.room * spare.kind.eq(MATRIX).choose(16, spare.width + 1)


def _is_cheap(spare: Container, work: Val) -> Val:
    """Whether a call that has done so much work can afford to make it afresh."""
    return (spare.nrows * spare.kind.eq(MATRIX).choose(costs.FAULTED_BOUNDS, 1) <= work) | spare.kind.eq(DENSE)


def take_spare(b: Builder, workspace: Workspace, k: Val) -> Container:
    spare, places = workspace.spares[k], workspace.spares.of(INT64) + k
    workspace.spare_count -= 1
    b.copy(places, places + 1, (workspace.spare_count - k) * 8)
    return spare


@Routine
def _drop_spare(b: Builder, workspace: Workspace, k: Val) -> None:
    unlink(b, workspace, spare := take_spare(b, workspace, k))
    destroy(b, spare)


@Routine
def drop_cheap_spares(b: Builder, workspace: Workspace, work: Val) -> None:
    """All but the newest `KEPT_BYTES` of them: mapping a page takes as long as a kernel takes to fill it."""
    count, kept = workspace.spare_count, b.var(0)
    with b.for_(0, count) as later, b.if_(_is_cheap(spare := workspace.spares[k := count - 1 - later], work)):
        total = kept.value + spare_bytes(spare)
        with b.if_else((total > costs.KEPT_BYTES) | spare.kind.eq(DENSE)) as (goes, stays):
            with goes:
                _drop_spare(b, workspace, k)
            with stays:
                kept.value = total


def room_for(nrows: Val) -> Val:
    return nrows + (nrows >= costs.SMALLEST_SCANT).choose(nrows // costs.GROWTH_ONE_IN, 0)


@Routine
def new_container(b: Builder, w: Worker, kind: Val, nrows: Val, ncols: Val, width: Val, cleared: Val) -> Container:
    """An empty container: a released one of the same layout if there is one, in O(1).

    Unless it is to be `cleared`, the caller must write the bounds of every row of a matrix.
    """
    call, workspace = w.call, w.call.workspace
    call.longest = call.longest.max(nrows)
    count, room = workspace.spare_count, kind.eq(DENSE).choose(nrows, room_for(nrows))
    with b.for_(0, count) as later:
        spare = workspace.spares[k := count - 1 - later]  # the last one released is the likeliest to be in the cache
        fits = kind.eq(MATRIX) | (spare.width.eq(width) & spare.ncols.eq(ncols))
        with b.if_(spare.kind.eq(kind) & (nrows <= spare.room) & (spare.room <= room) & fits):
            take_spare(b, workspace, k)
            spare.refs, spare.nrows, spare.ncols, spare.width = 1, nrows, ncols, width
            b.return_(spare)
    with b.if_(call.loops.eq(0)):  # only a loop is likely to want them again
        drop_cheap_spares(b, workspace, call.work)
    x, null = new_header(b, w, kind, nrows, ncols, width), Address.null(b)
    x.room, x.rows = room, allocate(b, w, null, room * 4, MOSTLY_UNUSED)
    with b.if_(kind.eq(MATRIX)):
        with b.if_else(cleared.ne(0)) as (few, every):
            with few:
                x.bounds = _untouched_zeros(b, w, room * 16)
            with every:
                x.bounds = allocate(b, w, null, room * 16, 0)
                b.fill(x.bounds + nrows * 2, 0, (room - nrows) * 16)
        x.shift = 1
        b.return_(x)
    x.present = allocate(b, w, null, room, _ZEROED)
    with b.if_else(kind.eq(VECTOR)) as (vector, dense):
        with vector:
            x.values = allocate(b, w, null, (room + 1) * width, 0)
        with dense:
            x.words = allocate(b, w, null, nrows * x.row_words * 8, _ZEROED | MOSTLY_UNUSED)
    return x


def new_vector(b: Builder, w: Worker, size: Val, width: Val | int) -> Container:
    return new_container(b, w, VECTOR, size, 1, width, 1)


@Routine
def new_header(b: Builder, w: Worker, kind: Val, nrows: Val, ncols: Val, width: Val) -> Container:
    x = allocate(b, w, Address.null(b), 8 * len(Container.fields), 1).as_(Container)
    x.refs, x.kind, x.nrows, x.ncols, x.width = 1, kind, nrows, ncols, width
    link(b, w.call.workspace, x)
    return x


@Routine
def lengthen(b: Builder, w: Worker, entries: Container) -> None:
    """Makes room for more of a vector's ENTRIES."""
    room = entries.capacity * 2 + costs.SMALLEST_SCANT
    entries.rows = allocate(b, w, entries.rows, room * 4, 0)
    entries.values, entries.capacity = allocate(b, w, entries.values, room * entries.width, 0), room


def retain(b: Builder, x: Container) -> Container:
    with b.if_(x.refs.ne(FROZEN)):
        x.refs += 1
    return x


@Routine
def forget_transpose(b: Builder, w: Worker, x: Container) -> None:
    cached = x.transposed.as_(Container)
    x.transposed, x.regret, x.symmetry = Address.null(b), 0, 0
    with b.if_(~cached.is_(x)):
        release(b, w, cached)


@Routine
def release(b: Builder, w: Worker, x: Container) -> None:
    """Drops a reference. The last one clears the container, in O(nvals), and keeps it as a spare."""
    with b.if_(x.is_null):
        b.return_()
    with b.if_(x.refs.ne(1)):
        with b.if_(x.refs.ne(FROZEN)):
            x.refs -= 1
        b.return_()
    workspace, kind, rows, listed = w.call.workspace, x.kind, x.rows, x.listed
    forget_transpose(b, w, x)
    with b.for_(0, kind.eq(layout.LIST_OF_CONTAINERS).choose(x.nvals, 0)) as k:
        release(b, w, containers_at(x.values)[k])
    with b.if_(kind.ne(VECTOR) & kind.ne(DENSE) & (x.shift.eq(0) | listed.eq(UNLISTED))):
        unlink(b, workspace, x)
        destroy(b, x)
        b.return_()
    with b.if_else(kind.ne(MATRIX)) as (mapped, matrix):
        with mapped:
            present, words, row_words = x.present, x.words, kind.eq(DENSE).choose(x.row_words, 0)
            many = listed.to(UINT64) > (x.nrows // costs.CLEARED_ONE_IN).to(UINT64)
            b.fill(present, 0, many.choose(x.nrows, 0))
            with b.for_(0, many.choose(0, listed)) as k:
                present[rows.index(k)] = 0
            with b.if_(kind.eq(DENSE)):
                b.fill(words, 0, many.choose(x.nrows * row_words * 8, 0))
                with b.for_(0, many.choose(0, listed)) as k, b.for_(0, row_words) as word:
                    words[rows.index(k) * row_words + word] = 0
        with matrix:
            bounds = x.bounds
            with b.for_(0, listed) as k:
                b.fill(bounds + rows.index(k) * 2, 0, 16)
            b.call("free", x.columns)
            b.call("free", x.values)
            x.columns, x.values, x.used, x.capacity, x.iso = Array.null(b), Array.null(b), 0, 0, 0
    x.refs, x.nvals, x.listed = 0, 0, 0
    count, cheap, oldest_cheap = workspace.spare_count, b.var(0), b.var(0)
    with b.for_(0, (count >= costs.CHEAP_SPARES).choose(count, 0)) as later:
        with b.if_(_is_cheap(workspace.spares[k := count - 1 - later], w.call.work)):
            cheap.value, oldest_cheap.value = cheap.value + 1, k
    with b.if_((crowded := cheap.value >= costs.CHEAP_SPARES) | count.eq(SPARES)):
        _drop_spare(b, workspace, crowded.choose(oldest_cheap.value, 0))
    workspace.spares[workspace.spare_count] = x
    workspace.spare_count += 1


def copy_value(b: Builder, target: Array, source: Array, width: Val) -> None:
    """Copies one value, or none if the width is 0. The branches go the same way all through a loop."""
    done = b.label()
    for size in (8, 4, 0, 1, 16):
        with b.if_(width.eq(size)):
            b.copy(target, source, size)
            b.goto(done)
    b.copy(target, source, width)
    b.place(done)

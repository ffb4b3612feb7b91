"""The allocation table of a checked call: all the memory that it may touch, in order of address.

`bounds_checks.py` sends every access and allocation here. A wrong access is recorded, and goes to a harmless place.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from ...ir.dtypes import INT64, PADDING
from ...llvm.builder import Builder, Routine
from ...llvm.values import POINTER, Address, Array, Val
from .. import layout
from ..layout import FIXED, HEAP, INPUT, AllocationTable, Container, Region, containers_at, nth
from .threads import lock, unlock

_REGION_BYTES = 8 * len(Region.fields)
_OVERHANG = 8  # compaction without a branch writes one item past the last
_POISON = 0xA5


def _table(b: Builder) -> AllocationTable:
    if layout.ALLOCATIONS not in b.module.globals:
        made = ir.GlobalVariable(
            b.module, words := ir.ArrayType(ir.IntType(64), len(AllocationTable.fields)), layout.ALLOCATIONS
        )
        made.initializer, made.type, made.align = words(None), POINTER, 8
    return AllocationTable(b, b.module.globals[layout.ALLOCATIONS])


@contextmanager
def _opened(b: Builder) -> Iterator[AllocationTable]:
    table = _table(b)
    lock(b, table.cell("lock"))
    yield table
    unlock(table.cell("lock"))


def _region(b: Builder, k: Val) -> Region:
    return nth(b, _table(b).regions, Region, k).as_(Region)


@Routine
def _starting_by(b: Builder, address: Val) -> Val:
    """How many regions start at or before an address. The first region is empty, and starts at 0."""
    return b.search(b.const(1), _table(b).count, lambda k: _region(b, k).start <= address)


def _limit(region: Region) -> Val:
    return region.start + region.size + region.kind.eq(FIXED).choose(0, PADDING)


@Routine
def _report(b: Builder, fault: Val, offset: Val, size: Val, room: Val) -> None:
    table = _table(b)
    with b.if_(table.fault.eq(0)):
        table.fault, table.offset, table.size, table.room = fault, offset, size, room
        table.call.cell("failures").atomic("add", 1)


def _replace(b: Builder, first: Val, end: Val, count: int) -> None:
    """Puts `count` unwritten regions in the place of those from `first` to `end`."""
    table = _table(b)
    b.copy(_region(b, first + count), _region(b, end), (table.count - end) * _REGION_BYTES)
    table.count += first + count - end


@Routine
def _enter(b: Builder, memory: Address, size: Val, kind: Val) -> None:
    """It displaces what it overlaps, such as the stack of a function that has returned."""
    table, start = _table(b), memory.number
    with b.if_(memory.is_null):
        b.return_()
    with b.if_(table.count.eq(layout.MOST_REGIONS)):
        _report(b, layout.TOO_MANY, 0, 0, 0)
        b.return_()
    after = _starting_by(b, start)
    first = after - (_limit(_region(b, after - 1)) > start).to(INT64)
    _replace(b, first, _starting_by(b, start + size + kind.eq(FIXED).choose(0, PADDING) - 1), 1)
    region = _region(b, first)
    region.start, region.size, region.kind = start, size, kind


@Routine
def declare(b: Builder, memory: Address, size: Val) -> None:
    with _opened(b):
        _enter(b, memory, size, FIXED)


@Routine
def _admit(b: Builder, x: Container) -> None:
    """What a frozen container's fields say that it holds, which may only be read."""
    vector, matrix = x.kind.eq(layout.VECTOR), x.kind.eq(layout.MATRIX)
    _enter(b, x, 8 * len(Container.fields), FIXED)
    entries = x.iso.ne(0).choose(1, x.used + (matrix & (x.width > 8)).to(INT64)) * x.width  # as in `value_bytes`
    dense, packed = x.kind.eq(layout.DENSE), x.kind.eq(layout.PACKED)
    listing = x.kind.eq(layout.ENTRIES)
    others = (dense | packed).choose(x.capacity, x.nvals * 8)
    values = vector.choose(x.nrows * x.width, (matrix | listing).choose(entries, others))
    _enter(b, x.values, values, INPUT)
    _enter(b, x.words, packed.choose(x.listed, x.nrows) * x.row_words * 8, INPUT)
    _enter(b, x.rows, x.listed.max(0) * 4, INPUT)
    _enter(b, x.present, x.nrows, INPUT)
    _enter(b, x.bounds, x.shift.ne(0).choose(x.nrows * 16, x.nrows * 8 + 8), INPUT)
    _enter(b, x.columns, dense.choose(x.nrows * x.row_chunks, x.used) * 4, INPUT)


@Routine
def admit_all(b: Builder, table: Address, count: Val) -> None:
    with b.for_(0, count) as k, b.if_(~(x := containers_at(table)[k]).is_null):
        _admit(b, x)
        with b.if_(~(cached := x.atomic_pointer("transposed")).is_null):
            _admit(b, cached)
        admit_all(b, x.values, x.kind.eq(layout.LIST_OF_CONTAINERS).choose(x.nvals, 0))


@Routine
def allows(b: Builder, base: Address, address: Address, size: Val, writes: Val) -> Val:
    """Whether an access stays within the region that its address was computed from."""
    with b.if_(size.eq(0)):
        b.return_(b.const(1))
    with _opened(b) as table:

        def owner() -> Region:
            return _region(b, _starting_by(b, base.number) - 1)

        with b.if_(base.number >= _limit(owner())):  # another thread may have given an input its transpose
            admit_all(b, table.inputs, table.input_count)
        region, writing = owner(), writes.ne(0)
        offset, known = address.number - region.start, base.number < _limit(region)
        room = region.size + region.kind.eq(FIXED).choose(0, writing.choose(_OVERHANG, PADDING))
        inside = (offset >= 0) & (size > 0) & (size <= room - offset)
        within = (writing & region.kind.eq(INPUT)).choose(layout.WRITES_INPUT, 0)
        fault = known.choose(inside.choose(within, writing.choose(layout.WRITES, layout.READS)), layout.STRAY)
        with b.if_(fault.ne(0)):
            _report(b, fault, offset, size, region.size)
    return fault.eq(0).to(INT64)


@Routine
def checked_address(b: Builder, base: Address, address: Address, size: Val, writes: Val) -> Address:
    table = _table(b)
    return allows(b, base, address, size, writes).ne(0).choose(address, writes.ne(0).choose(table.bin, table.zeros))


def _fresh(b: Builder, padded: Val) -> Array:
    """Zeroed memory, or null if this is the allocation that is to fail."""
    memory = b.var(Array.null(b))
    with _opened(b) as table:
        table.allocations += 1
        with b.if_(table.allocations.ne(table.failing)):
            memory.value = b.call_for_address("calloc", padded, 1)
            _enter(b, memory.value, padded - PADDING, HEAP)
    return memory.value


@Routine
def checked_calloc(b: Builder, padded: Val, one: Val) -> Array:
    return _fresh(b, padded)


@Routine
def _withdraw(b: Builder, memory: Address) -> Val:
    """The size of an allocation, which is no longer the call's, or -1 if it never was."""
    size = b.var(-1)
    with b.if_(~memory.is_null), _opened(b):
        k = _starting_by(b, memory.number) - 1
        region = _region(b, k)
        with b.if_else(region.start.eq(memory.number) & region.kind.eq(HEAP)) as (own, foreign):
            with own:
                size.value = region.size
                _replace(b, k, k + 1, 0)
            with foreign:
                _report(b, layout.FREES, 0, 0, 0)
    return size.value


@Routine
def checked_free(b: Builder, memory: Address) -> None:
    with b.if_(_withdraw(b, memory) >= 0):
        b.call("free", memory)


@Routine
def checked_realloc(b: Builder, old: Address, padded: Val) -> Array:
    """It always moves, and starts out as nonsense, so that stale addresses and unwritten values show."""
    memory = _fresh(b, padded)
    with b.if_(~memory.is_null):
        b.fill(memory, _POISON, padded.min(1 << 20))
        with b.if_((size := _withdraw(b, old)) >= 0):
            b.copy(memory, old, padded.min(size + PADDING))
            b.call("free", old)
    return memory

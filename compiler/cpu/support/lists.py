"""Lists, which grow as they are written."""

from __future__ import annotations

from ...llvm.builder import Builder, Routine
from ...llvm.values import Val
from ..layout import LIST_OF_CONTAINERS, Container, Worker, containers_at
from .memory import allocate, new_header, release, retain
from .polling import afford


@Routine
def open_item(b: Builder, w: Worker, old: Container, index: Val) -> Container:
    """Takes a reference, and gives a list that may be changed, whose item `index` exists and is released."""
    items = b.var(old)
    shared = old.refs.ne(1)
    with b.if_(shared):
        items.value = new_header(b, w, old.kind, old.nrows, old.ncols, 8)
    x, length = items.value, old.nvals.max(index + 1)
    with b.if_(length > x.capacity):
        afford(b, w, length * 16 - x.capacity * 8)
        x.values = allocate(b, w, x.values, length * 16, 0)
        b.fill(x.values + x.capacity * 8, 0, length * 16 - x.capacity * 8)
        x.capacity = length * 2
    holds_containers, slots = x.kind.eq(LIST_OF_CONTAINERS), containers_at(x.values)
    with b.if_(shared):
        b.copy(slots, old.values, old.nvals * 8)
        with b.for_(0, holds_containers.choose(old.nvals, 0)) as k, b.if_(~slots[k].is_null):
            retain(b, slots[k])
        release(b, w, old)
    x.nvals = length
    with b.if_(holds_containers):
        release(b, w, slots[index])
    return x

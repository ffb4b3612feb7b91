"""Between the indices of a dimension far beyond its entries, and the positions that kernels know them by."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT64, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.kernels import hash_slot
from ...llvm.values import Val
from ..layout import Numbering, Translation, Worker
from .threads import run


def _at_address(b: Builder, table: Val) -> Numbering:
    return b.address(table).as_(Numbering)


@Routine
def index_at(b: Builder, table: Val, position: Val) -> Val:
    with b.if_(table.eq(0)):
        b.return_(position)
    numbering = _at_address(b, table)
    return numbering.indices[position.to(UINT64).min(numbering.room - 1).to(INT64)]


@Routine
def _position(b: Builder, numbering: Numbering, index: Val, reserved: Val) -> Val:
    """A new index gets the position `reserved`, or if that is -1 the next one. A thread that loses wastes it."""
    indices, slots, last = numbering.indices, numbering.slots, numbering.room - 1
    slot, own = b.var(hash_slot(index, numbering.bits)), b.var(reserved)
    with b.while_():
        found = b.var((slots + slot.value).atomic_load().to(INT64) - 1)
        with b.if_(found.value < 0):
            with b.if_(own.value < 0):
                own.value = numbering.cell("count").atomic("add", 1)
                with b.if_(own.value >= last):
                    b.return_(last)
                indices[own.value] = index
            found.value = (slots + slot.value).replace_if(0, own.value + 1).to(INT64) - 1
            with b.if_(found.value < 0):
                b.return_(own.value)
        with b.if_(indices[found.value].eq(index)):
            b.return_(found.value)
        slot.value = (slot.value + 1) & ((b.const(1) << numbering.bits) - 1)
    return last


@Routine
def position_of(b: Builder, table: Val, index: Val) -> Val:
    return b.when(table.ne(0), lambda: _position(b, _at_address(b, table), index, -1), index)


@Routine
def translate(b: Builder, w: Worker, job: Translation) -> None:
    numbering, indices, positions = job.numbering, job.indices, job.positions
    with b.task("positions") as task, b.for_(task.first, task.end) as k:
        (numbering.slots + hash_slot(indices[(k + costs.FAR_AHEAD).min(task.end - 1)], numbering.bits)).prefetch()
        with b.if_else(positions.is_null) as (own, foreign):
            with own:
                _position(b, numbering, indices[k], k)
            with foreign:
                positions[k] = _position(b, numbering, indices[k], -1)
    run(b, w, task, job.count, job.count * costs.ROW_JUMP)

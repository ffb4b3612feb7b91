"""What a call leaves for the next one.

A vector or a matrix has arrays as long as its dimension. A small query of a large graph cannot afford to allocate
those, so cleared ones stay. A call whose work would pay for them again keeps only `KEPT_BYTES`.
"""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Val
from ..layout import Buffer, Container, Worker, Workspace, nth
from .memory import destroy, drop_cheap_spares, spare_bytes, unlink

WORKER_WORDS = 16  # a worker's record has cache lines of its own


def helper(workspace: Workspace, thread_id: Val) -> Worker:
    return (workspace.helpers.of(INT64) + thread_id * WORKER_WORDS).as_(Worker)


@Routine
def _trim_buffers(b: Builder, buffers: Address, count: Val, work: Val, budget: Val) -> Val:
    """Gives what is left of the budget. With none, the table goes too."""
    left = b.var(budget)
    with b.for_(0, count) as slot:
        buffer = nth(b, buffers, Buffer, slot).as_(Buffer)
        wanted = (buffer.size <= costs.KEPT_BUFFER) | (buffer.size > work * 8)
        with b.if_else(wanted & (buffer.size < left.value)) as (kept, freed):
            with kept:
                left.value -= buffer.size
            with freed:
                b.call("free", buffer.memory)
                buffer.memory, buffer.size = Address.null(b), 0
    b.call("free", budget.eq(0).choose(buffers, Address.null(b)))
    return left.value


@Routine
def trim(b: Builder, workspace: Workspace, work: Val, budget: Val) -> None:
    """Frees all but so many bytes of what a call with so much work could not have afforded."""
    drop_cheap_spares(b, workspace, work)
    left, count, spares, kept = b.var(budget), workspace.spare_count, workspace.spares, b.var(0)
    with b.for_(0, count) as later:
        spare = spares[count - 1 - later]
        stays = (size := spare_bytes(spare)) < left.value
        spare.refs, left.value = (~stays).to(INT64), left.value - stays.choose(size, 0)
    with b.for_(0, count) as k:
        spares[kept.value] = spare = spares[k]
        kept.value += spare.refs ^ 1
    workspace.spare_count, place = kept.value, b.var(workspace.newest.as_(Container))
    with b.while_(lambda: ~place.value.is_null):
        x, place.value = place.value, place.value.previous.as_(Container)
        with b.if_(x.refs.ne(0)):
            unlink(b, workspace, x)
            destroy(b, x)
    left.value = _trim_buffers(b, workspace.buffers, workspace.buffer_count, work, left.value)
    with b.for_(1, workspace.helper_count) as thread_id:
        w = helper(workspace, thread_id)
        left.value = _trim_buffers(b, w.buffers, w.buffer_count, work, left.value)
    with b.if_(budget.eq(0)):
        b.call("free", workspace.helpers)
        workspace.buffers = workspace.helpers = Address.null(b)
        workspace.buffer_count = workspace.helper_count = 0

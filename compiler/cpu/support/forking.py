"""Gives each thread whole rounds of a loop. Each runs them as a call of its own, on one thread.

That is speculative. If a round fails, all are dropped and the caller runs them in order. So the error is that of the
earliest round, and a loop that has memory for one round at a time still ends.
"""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Field, Struct, Val
from ..layout import DIAGNOSTIC, FROZEN, NO_MEMORY, SPARES, Call, Container, Pool, Worker, Workspace, containers_at
from .memory import destroy, fail, link, take_spare, unlink
from .polling import MUCH, PIECE, memory_left
from .threads import attempt, lock, run, unlock
from .workspaces import trim

MOST_FORKS = 64
_ENTRY_BYTES = 13  # a value, an index and a mark


class Rounds(Struct):
    """`round` is a task of a round's number and the address of the reductions. `start` makes those neutral."""

    count = Field(Val)
    round = Field(Address)
    environment = Field(Address)
    start = Field(Address)
    start_environment = Field(Address)
    width = Field(Val)  # the number of reductions
    shares = Field(Array, INT64)  # each fork's reductions
    share_count = Field(Val)
    finished = Field(Array, INT64)  # whether each fork's are there to be merged and released
    shared = Field(Array, INT64)  # for each container that all rounds read: its address, and two words of room
    shared_count = Field(Val)
    vectors = Field(Val)  # that a round makes
    matrices = Field(Val)
    cursor = Field(Val)
    guard = Field(Val)


def _team(b: Builder, call: Call, rounds: Rounds) -> Val:
    entries, longest = b.var(0), b.var(call.longest)
    with b.for_(0, rounds.shared_count) as k:
        x = containers_at(rounds.shared)[k * 3]
        entries.value, longest.value = entries.value + x.nvals, longest.value.max(x.nrows).max(x.ncols)
    worth = entries.value.max(longest.value) > call.grain * costs.FORKED_GRAINS // rounds.count
    team = b.var((worth & (rounds.count * 2 > call.threads) & call.numbering.is_null).choose(call.threads, 1))
    size = (longest.value * (rounds.vectors + rounds.matrices) + entries.value * rounds.matrices) * _ENTRY_BYTES + 1
    team.value = team.value.min(rounds.count).min(MOST_FORKS)
    with b.if_((team.value > 1) & (size * team.value > MUCH)):
        team.value = team.value.min(memory_left(b, call.pool.as_(Pool)) // (size * costs.FORKED_MEMORY_ONE_IN))
    return team.value


def _freeze(b: Builder, rounds: Rounds) -> None:
    """As an input is, so that no thread counts references to them."""
    with b.for_(0, rounds.shared_count * 3, 3) as k:
        x = containers_at(rounds.shared)[k]
        rounds.shared[k + 1], rounds.shared[k + 2] = x.refs, x.atomic_pointer("transposed").number
        with b.if_(x.refs.ne(FROZEN)):
            x.refs = FROZEN


def _thaw(b: Builder, workspace: Workspace, rounds: Rounds) -> None:
    """A transpose that was made meanwhile becomes the call's."""
    with b.for_(0, rounds.shared_count * 3, 3) as k, b.if_((refs := rounds.shared[k + 1]).ne(FROZEN)):
        x = containers_at(rounds.shared)[k]
        x.refs, t = refs, x.transposed.as_(Container)
        with b.if_(t.number.ne(rounds.shared[k + 2]) & ~t.is_(x)):
            t.refs, t.transposed = 1, Address.null(b)
            link(b, workspace, t)


def _move(b: Builder, source: Workspace, target: Workspace, x: Container) -> None:
    unlink(b, source, x)
    link(b, target, x)


def _move_spares(b: Builder, source: Workspace, target: Workspace, count: Val) -> None:
    with b.for_(0, count):
        _move(b, source, target, spare := take_spare(b, source, source.spare_count - 1))
        with b.if_else(target.spare_count < SPARES) as (kept, dropped):
            with kept:
                target.spares[target.spare_count] = spare
                target.spare_count += 1
            with dropped:
                unlink(b, target, spare)
                destroy(b, spare)


@Routine
def _fork(b: Builder, thread: Worker, rounds: Rounds, place: Val, spares: Val) -> None:
    """It borrows the thread's buffers and some spare containers, and leaves all that it has to the outer call."""
    outer, number = thread.call, b.var(rounds.cell("cursor").atomic("add", 1))
    with b.if_(number.value >= rounds.count):
        b.return_()
    w, call, own = b.record(Worker), b.record(Call), b.stack(INT64, len(Workspace.fields) + SPARES).as_(Workspace)
    b.fill(own, 0, 8 * len(Workspace.fields))
    call.threads, call.grain, call.pool, call.workspace, call.outer = 1, outer.grain, outer.pool, own, outer
    call.polls, call.python, call.loops = outer.polls & thread.thread_id.eq(0).to(INT64), outer.python, 1
    call.requested = outer.cell("requested").atomic_load()
    w.call, w.buffers, w.buffer_count = call, thread.buffers, thread.buffer_count
    lock(b, rounds.cell("guard"))
    _move_spares(b, outer.workspace, own, spares.min(outer.workspace.spare_count))
    unlock(rounds.cell("guard"))
    with b.if_(attempt(b, w)):
        share = (rounds.shares + place * rounds.width).number
        b.call_through(rounds.start, w, rounds.start_environment, number.value, share)
        with b.while_(lambda: number.value < rounds.count):
            b.call_through(rounds.round, w, rounds.environment, number.value, share)
            number.value = rounds.cell("cursor").atomic("add", 1)
    with b.if_(call.failures.ne(0)):
        own.buffers, own.buffer_count, thread.buffers, thread.buffer_count = w.buffers, w.buffer_count, own.helpers, 0
        trim(b, own, 0, 0)
        fail(b, thread, call.status, 0, 0, 0, 0)
    thread.buffers, thread.buffer_count, rounds.finished[place] = w.buffers, w.buffer_count, 1
    lock(b, rounds.cell("guard"))
    _move_spares(b, own, outer.workspace, own.spare_count)
    with b.while_(lambda: ~own.newest.is_null):
        _move(b, own, outer.workspace, own.newest.as_(Container))
    outer.work += call.work
    outer.cell("requested").atomic("max", call.requested)
    unlock(rounds.cell("guard"))


@Routine
def fork_rounds(b: Builder, w: Worker, rounds: Rounds) -> Val:
    """Gives how many of the first rounds are in the shares. The last few are left to the whole team."""
    call, escape = w.call, w.escape
    with b.if_((team := _team(b, call, rounds)) < 2):
        b.return_(b.const(0))
    odd, spares = rounds.count % team, call.workspace.spare_count // team + 1
    rounds.count, rounds.share_count = rounds.count - (odd * 2 <= team).choose(odd, 0), team
    b.fill(rounds.finished, 0, team * 8)
    _freeze(b, rounds)
    with b.task("fork") as task, b.for_(task.first, task.end) as place:
        _fork(b, task.worker, rounds, place, spares)
    with b.if_(attempt(b, w)):
        run(b, w, task, team, team * PIECE, team)
    w.escape = escape
    _thaw(b, call.workspace, rounds)
    with b.if_(call.failures.eq(0)):
        b.return_(rounds.count)
    with b.if_(call.signalled.ne(0) | call.status.ne(NO_MEMORY) & (call.status < DIAGNOSTIC)):
        fail(b, w, call.status, 0, 0, 0, 0)
    call.failures = call.status = 0
    return b.const(0)

"""Entering a call, and sharing a kernel among threads.

A job never waits for a worker to arrive: the caller starts on it at once, and waits only for the
workers that took a piece. So sleeping, missing or descheduled workers cost nothing.
"""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT32, INT64
from ...llvm.builder import Builder, Routine, Task
from ...llvm.values import Address, Array, Val
from ..layout import Call, Job, Pool, Worker
from .adaptive_threading import adapt, is_small
from .memory import allocate, fail
from .polling import FUEL, PIECE, now, poll, poll_signals
from .workspaces import WORKER_WORDS, helper, trim

_JUMP_BUFFER_WORDS = 64  # the largest `jmp_buf` of Linux and macOS, on x86-64 and AArch64, has 39
_MOST_RANGES, _LINE_WORDS = 32, 8
_MASK_WORDS = 16  # of a cpu_set_t


def attempt(b: Builder, w: Worker) -> Val:
    """True at first, and false when a failure in the worker has jumped back here."""
    w.escape = b.stack(INT64, _JUMP_BUFFER_WORDS)
    return b.call_for_number("_setjmp", INT32, w.escape).eq(0)


@Routine
def enter(b: Builder, call: Call, program: Address, arguments: Address) -> None:
    """Runs a program without the GIL. After a failure nothing is known to be cleared, so nothing stays."""
    call.python, call.outer = b.call_for_address("PyEval_SaveThread"), call
    w, workspace = b.record(Worker), call.workspace
    with b.if_(workspace.helper_count.ne(0) & (workspace.helper_count < call.threads)):
        trim(b, workspace, 0, 0)
    w.call, w.buffers, w.buffer_count, call.fuel = call, workspace.buffers, workspace.buffer_count, FUEL
    with b.if_(attempt(b, w)):
        b.call_through(program, w, arguments)
    workspace.buffers, workspace.buffer_count = w.buffers, w.buffer_count
    trim(b, workspace, call.work, call.failures.eq(0).choose(workspace.most_bytes, 0))
    b.call("PyEval_RestoreThread", call.python)


@Routine
def wait_for_zero(b: Builder, cell: Array) -> None:
    spins = b.var(0)
    with b.while_(lambda: cell.of(INT64).atomic_load().ne(0)):
        b.relax()
        spins.value += 1
        with b.if_(spins.value > costs.SPINS_BEFORE_YIELD):
            b.call("sched_yield")


def lock(b: Builder, cell: Array) -> None:
    with b.while_(lambda: cell.atomic("xchg", 1).ne(0)):
        wait_for_zero(b, cell)


def unlock(cell: Array) -> None:
    cell.atomic("xchg", 0)


@Routine
def work_on(b: Builder, w: Worker, job: Job) -> None:
    """Takes pieces of a job until none is left, or some thread has failed.

    It starts with a range of its own, so that from kernel to kernel it finds the same rows in its cache.
    """
    outer = w.escape
    with b.if_(attempt(b, w)), b.for_(0, job.ranges) as tried:
        place = (w.thread_id + tried) % job.ranges
        start, cursor = place * job.span, job.cursors + place * _LINE_WORDS
        end = (start + job.span).min(job.count)
        with b.while_(lambda: start + cursor.atomic_load("monotonic") < end):
            with b.if_((first := start + cursor.atomic("add", job.step)) < end):
                b.call_through(job.function, w, job.environment, first, (first + job.step).min(end))
                poll(b, w)
    w.escape = outer


@Routine
def wait_for_helpers(b: Builder, w: Worker, pool: Pool) -> None:
    """It polls for Ctrl-C meanwhile, but must stay until they have left: the job is on this thread's stack."""
    outer, inside, spins = w.escape, pool.cell("inside"), b.var(0)
    with b.if_(attempt(b, w)):
        with b.while_(lambda: inside.atomic_load().ne(0) & w.call.cell("failures").atomic_load().eq(0)):
            b.relax()
            spins.value += 1
            with b.if_(spins.value > costs.SPINS_BEFORE_YIELD):
                b.call("sched_yield")
                poll_signals(b, w, now(b))
    w.escape = outer
    wait_for_zero(b, inside)


def _core(b: Builder) -> Val:
    return b.call_for_number("sched_getcpu", INT32).to(INT64) if b.on_linux else b.const(-1)


def _step_aside(b: Builder, core: Val) -> None:
    """Linux often wakes a thread on its waker's core, and leaves both there for milliseconds while others idle."""
    if not b.on_linux:
        return
    mask, me = b.stack(INT64, _MASK_WORDS), b.const(0, INT32)
    with b.if_(_core(b).eq(core) & (core >= 0)):
        with b.if_(b.call_for_number("sched_getaffinity", INT32, me, 8 * _MASK_WORDS, mask).eq(0)):
            usable = mask[core >> 6]
            for word in (usable & ~(b.const(1) << (core & 63)), usable):
                mask[core >> 6] = word
                b.call_for_number("sched_setaffinity", INT32, me, 8 * _MASK_WORDS, mask)


@Routine
def serve(b: Builder, pool: Pool) -> None:
    """A worker thread: it spins for a moment after each job, and then sleeps."""
    seen = b.var(0)

    def idle() -> Val:
        return pool.cell("epoch").atomic_load().eq(seen.value)

    with b.while_():
        spins = b.var(0)
        with b.while_(lambda: idle() & (spins.value < costs.SPINS_BEFORE_YIELD + costs.YIELDS_BEFORE_SLEEP)):
            b.relax()
            spins.value += 1
            with b.if_(spins.value > costs.SPINS_BEFORE_YIELD):
                b.call("sched_yield")
        with b.if_(idle()):
            b.call("pthread_mutex_lock", pool.mutex)
            pool.cell("sleepers").atomic("add", 1)
            with b.while_(idle):
                b.call("pthread_cond_wait", pool.condition, pool.mutex)
            pool.cell("sleepers").atomic("add", -1)
            waker = pool.waker
            b.call("pthread_mutex_unlock", pool.mutex)
            _step_aside(b, waker)
        seen.value = pool.cell("epoch").atomic_load()
        pool.cell("inside").atomic("add", 1)
        job = pool.atomic_pointer("job").as_(Job)
        with b.if_(~job.is_null):
            thread_id = job.cell("joined").atomic("add", 1) + 1
            with b.if_(thread_id < job.team):
                w = helper(job.call.workspace, thread_id)
                w.call, w.thread_id = job.call, thread_id
                work_on(b, w, job)
        pool.cell("inside").atomic("add", -1)


def team_size(w: Worker, work: Val) -> Val:
    """How many threads this much work is worth."""
    call = w.call
    return (work // call.grain + 1).max(is_small(call, work).choose(call.pairs_up + 1, 1)).min(call.threads)


@Routine
def share(
    b: Builder, w: Worker, function: Address, environment: Address, count: Val, work: Val, team: Val, least: Val
) -> None:
    call = w.call
    call.work += work
    adapt(b, call, work)
    with b.if_((team <= 1) & (work < PIECE * 4)):
        call.fuel -= work >> 6
        b.call_through(function, w, environment, b.const(0), count)
        b.return_()
    job, pool = b.record(Job), call.pool.as_(Pool)
    job.call, job.function, job.environment, job.count, job.team = call, function, environment, count, team
    pieces = (work // PIECE).max(is_small(call, work).choose(team, team * costs.PIECES_PER_THREAD))
    job.step = (count - 1) // pieces + 1
    job.step = job.step.max(least.min((count - 1) // team.max(1) + 1)).max(1)
    job.ranges, job.cursors = team.max(1).min(_MOST_RANGES), b.stack(INT64, _MOST_RANGES * _LINE_WORDS)
    job.span = ((count - 1) // (job.step * job.ranges) + 1) * job.step
    with b.for_(0, job.ranges) as place:
        job.cursors[place * _LINE_WORDS] = 0
    shared = b.var(False)
    with b.if_((team > 1) & (count > 1)):
        with b.if_((workspace := call.workspace).helpers.is_null):
            workspace.helpers = allocate(b, w, Address.null(b), call.threads * (8 * WORKER_WORDS), 1)
            workspace.helper_count = call.threads
        shared.value = pool.cell("busy").atomic("xchg", 1).eq(0)  # if another call has the pool, go alone
    with b.if_(shared.value):
        pool.publish("job", Address.null(b), job)
        pool.cell("epoch").atomic("add", 1)
        with b.if_(pool.cell("sleepers").atomic_load() > 0):
            b.call("pthread_mutex_lock", pool.mutex)
            pool.waker = _core(b)
            b.call("pthread_mutex_unlock", pool.mutex)
            b.call("pthread_cond_broadcast", pool.condition)
    work_on(b, w, job)
    with b.if_(shared.value):
        pool.publish("job", job, Address.null(b))
        wait_for_helpers(b, w, pool)
        unlock(pool.cell("busy"))
    with b.if_(call.failures.ne(0)):
        fail(b, w, call.status, 0, 0, 0, 0)


def run(
    b: Builder, w: Worker, task: Task, count: Val, work: Val, team: Val | int | None = None, least: Val | int = 1
) -> None:
    """Runs a task over 0 to count - 1. `work` is roughly the number of entries that it will touch.

    A piece has at `least` so many positions, unless that would leave a thread none.
    """
    share(b, w, task.function, task.environment, count, work, team_size(w, work) if team is None else team, least)

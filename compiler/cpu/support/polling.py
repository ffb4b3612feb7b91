"""Noticing, in the midst of a call, Ctrl-C, another thread's failure, and memory running out.

Linux grants memory that it does not have, and kills the process that touches it. So a call that has asked for much
polls how much is left, and fails first.
"""

from __future__ import annotations

import os
import time

from ...ir.dtypes import INT32, INT64, UINT8
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
from .. import layout
from ..layout import Call, Gauge, Pool, Worker, nth
from .memory import fail

FUEL = 200  # rounds of a loop between polls
PIECE = 1 << 16  # the work between polls
_POLL_NANOSECONDS = 40_000_000
MUCH = 16 << 20  # bytes
_FASTEST_FILL = 16  # bytes that a thread may touch in a nanosecond
_TEXT = 4096


@Routine
def now(b: Builder) -> Val:
    clock = b.stack(INT64, 2)
    b.call("clock_gettime", b.const(time.CLOCK_MONOTONIC, INT32), clock)
    return clock[0] * 1_000_000_000 + clock[1]


@Routine
def _number_after(b: Builder, text: Array, key: Address) -> Val:
    """It is -1 if the text lacks the key."""
    line = b.call_for_address("strstr", text, key)
    with b.if_(line.is_null):
        b.return_(b.const(-1))
    digits = line + b.call_for_number("strlen", INT64, key)
    return b.call_for_number("strtoll", INT64, digits, Address.null(b), b.const(10, INT32))


@Routine
def memory_left(b: Builder, pool: Pool) -> Val:
    """The least that any gauge shows. One that cannot be read sets no limit."""
    least, text = b.var(1 << 62), b.stack(UINT8, _TEXT)
    with b.for_(0, pool.gauge_count) as k:
        gauge = nth(b, pool.gauges, Gauge, k).as_(Gauge)
        file = b.call_for_number("open", INT32, gauge.path, b.const(os.O_RDONLY | os.O_CLOEXEC, INT32))
        with b.if_(file >= 0):
            text[b.call_for_number("read", INT64, file, text, _TEXT - 1).max(0)] = 0
            b.call("close", file)
            second = gauge.other_key
            with b.if_((shown := _number_after(b, text, gauge.key)) >= 0):
                other = b.when(~second.is_null, lambda: _number_after(b, text, second), b.const(0))
                least.value = least.value.min(gauge.offset + gauge.scale * (shown + other.max(0)))
    return least.value


def afford(b: Builder, w: Worker, size: Val) -> None:
    """Belongs before code that touches this many fresh bytes without a poll."""
    with b.if_(size > MUCH), b.if_(size > memory_left(b, w.call.pool.as_(Pool))):
        fail(b, w, layout.NO_MEMORY, size, 0, 0, 0)


def _poll_memory(b: Builder, w: Worker, moment: Val) -> None:
    """The less is left, the sooner it looks again."""
    call = w.call
    pool = call.pool.as_(Pool)
    due = pool.cell("next_look")
    with b.if_((call.cell("requested").atomic_load("monotonic") > MUCH) & (moment > due.atomic_load("monotonic"))):
        left = memory_left(b, pool)
        with b.if_(left < 0):
            fail(b, w, layout.NO_MEMORY, 0, 0, 0, 0)
        due.atomic_store(moment + (left // (call.threads * _FASTEST_FILL)).min(_POLL_NANOSECONDS))


def poll_signals(b: Builder, w: Worker, moment: Val) -> None:
    """Now and then runs Python's signal handlers, and fails if one of them raises. For the calling thread only."""
    call = w.call
    due = call.next_poll
    with b.if_(call.polls.ne(0) & (moment > due)):
        call.next_poll = moment + _POLL_NANOSECONDS
        with b.if_(due.ne(0)):
            b.call("PyEval_RestoreThread", call.python)
            raised = b.call_for_number("PyErr_CheckSignals", INT32)
            call.python = b.call_for_address("PyEval_SaveThread")
            with b.if_(raised.ne(0)):
                call.outer.as_(Call).signalled = 1
                fail(b, w, layout.INTERRUPTED, 0, 0, 0, 0)


@Routine
def poll(b: Builder, w: Worker) -> None:
    """It may fail, so the thread must hold no lock."""
    own, outer = (call.cell("failures").atomic_load() for call in (w.call, w.call.outer.as_(Call)))
    with b.if_((own | outer).ne(0)):
        fail(b, w, layout.INTERRUPTED, 0, 0, 0, 0)  # the first failure's status stands
    moment = now(b)
    _poll_memory(b, w, moment)
    with b.if_(w.thread_id.eq(0)):
        (call := w.call).fuel = FUEL
        with b.if_(~call.numbering.is_null), b.if_(call.numbering.cell("count").atomic_load() > call.most_numbered):
            call.patience -= 1
            with b.if_(call.patience < 0):
                fail(b, w, layout.OUTGROWN, 0, 0, 0, 0)
        poll_signals(b, w, moment)


def burn_fuel(b: Builder, w: Worker) -> None:
    """Belongs on the back edge of a program's loop."""
    w.call.fuel -= 1
    with b.if_(w.call.fuel < 0):
        poll(b, w)


class Meter:
    """Polls within a piece of work, whose size may be far from its estimate."""

    def __init__(self, b: Builder, w: Worker) -> None:
        self._b, self._w, self._left = b, w, b.var(PIECE)

    def count(self, work: Val) -> None:
        self._left.value -= work

    def check(self, work: Val) -> None:
        self.count(work)
        with self._b.if_(self._left.value < 0):
            self._left.value = PIECE
            poll(self._b, self._w)

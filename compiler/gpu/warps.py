"""Work that the lanes of a warp share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from ..ir import graph as g
from ..ir.dtypes import BOOL, INT32, INT64
from ..ir.monoids import stops_early
from ..llvm.expressions import Accumulator
from ..llvm.values import Val
from .builder import WARP, DeviceBuilder
from .context import Context

# A job is named by indices, such as a row. It gives its number of steps, and what emits one of them.
# A step hands its term, if it has one, to a function.
Step: TypeAlias = Callable[[Val, Callable[[Val], None]], None]
Job: TypeAlias = Callable[..., tuple[Val, Step]]


@contextmanager
def doubling(b: DeviceBuilder, end: Val | int) -> Iterator[Val]:
    """Loops over 1, 2, 4 … below `end`."""
    distance = b.var(1)
    with b.while_(lambda: distance.value < end):
        yield distance.value
        distance.value *= 2


def reduce_lanes(b: DeviceBuilder, total: Accumulator, monoid: g.Monoid) -> None:
    """Afterwards each lane has the sum of them all."""
    anywhere = b.ballot(total.has).ne(0)
    with b.if_(anywhere), doubling(b, WARP) as distance:
        there = anywhere if monoid.neutral else b.shuffle("bfly", total.has, distance)
        total.add(b.shuffle("bfly", total.total, distance), there)


def scan_lanes(b: DeviceBuilder, x: Val) -> Val:
    """The sum of x over this lane and those below it."""
    total = b.var(x)
    with doubling(b, WARP) as distance:
        total.value += (b.lane >= distance).choose(b.shuffle("up", total.value, distance), 0)
    return total.value


@contextmanager
def _each_owner(b: DeviceBuilder, long: Val, indices: Sequence[Val]) -> Iterator[tuple[Val, list[Val]]]:
    """Loops over the lanes whose job is long, and gives the whole warp that job's indices."""
    waiting = b.var(b.ballot(long))
    with b.while_(lambda: waiting.value.ne(0)):
        owner = waiting.value.trailing_zeros().to(INT64)
        waiting.value &= waiting.value - 1
        yield owner, [b.shuffle("idx", index.to(INT32), owner).to(INT64) for index in indices]


def run_jobs(b: DeviceBuilder, wanted: Val, indices: Sequence[Val], job: Job) -> None:
    """A lane does a short job alone, and the warp shares each long one. Every lane must call it."""
    long = b.var(False)
    with b.if_(wanted):
        length, step = job(*indices)
        long.value = length > WARP
        with b.for_(0, long.value.choose(0, length)) as t:
            step(t, lambda term: None)
    with _each_owner(b, long.value, indices) as (_, theirs):
        length, step = job(*theirs)
        with b.for_(b.lane, length, WARP) as t:
            step(t, lambda term: None)


def sum_jobs(k: Context, wanted: Val, indices: Sequence[Val], job: Job, monoid: g.Monoid) -> Accumulator:
    """The same, and each lane gets the sum of its job's terms. A job stops once no further term can matter."""
    b = k.b
    total, long = Accumulator(k.ev, monoid), b.var(False)
    with b.if_(wanted):
        length, step = job(*indices)
        long.value = (length > WARP) & b.const(monoid.associative, BOOL)
        with b.for_(0, long.value.choose(0, length)) as t:
            step(t, total.add_and_stop_if_final)
    if not monoid.associative:
        return total
    with _each_owner(b, long.value, indices) as (owner, theirs):
        (length, step), part = job(*theirs), Accumulator(k.ev, monoid)
        with b.for_(0, length, WARP) as first:
            with b.if_(first + b.lane < length):
                step(first + b.lane, part.add)
            if stops_early(monoid):
                final = part.has & part.total.eq(k.ev(monoid.terminal)) if monoid.terminal else part.has
                with b.if_(b.ballot(final).ne(0)):
                    b.break_()
        reduce_lanes(b, part, monoid)
        total.add(part.total, part.has & b.lane.eq(owner))
    return total

"""Whether a long run of small jobs, as in a search of a road network, gains from a second thread.

That depends on the cost of moving data between the cores, which on a virtual machine changes from second to second.
So a call times stretches of jobs, tries the other way now and then, and keeps the faster.
"""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import FP64, INT64
from ...llvm.builder import Builder
from ...llvm.values import Val
from ..layout import Call
from .polling import now


def is_small(call: Call, work: Val) -> Val:
    return (work > call.grain // costs.SMALLEST_SHARED_ONE_IN) & (work < call.grain * costs.SMALL_JOB_GRAINS)


def adapt(b: Builder, call: Call, work: Val) -> None:
    """Counts a job, and may change `pairs_up` for the later ones."""
    call.stretch_work += work
    with b.if_(is_small(call, work) & (call.threads > 1) & (call.longest > costs.ADAPTIVE_ROWS)):
        with b.if_((call.small_jobs % costs.TIMED_JOBS).eq(0)):
            moment = now(b)
            with b.if_(call.small_jobs > 0):
                elapsed = (moment - call.stretch_start).to(FP64)
                _judge(b, call, (elapsed * 1000.0 / call.stretch_work.to(FP64)).to(INT64))
            call.stretch_start, call.stretch_work = moment, 0
        call.small_jobs += 1


def _judge(b: Builder, call: Call, cost: Val) -> None:
    """A trial is a stretch with `until_trial` below 0. Each one that loses doubles the wait for the next."""
    with b.if_else(call.until_trial < 0) as (trial, usual):
        with trial:
            lost = cost >= call.usual_cost
            with b.if_(lost):
                call.pairs_up ^= 1
            call.until_trial = call.backoff = lost.choose((call.backoff * 2 + 1).min(costs.LONGEST_BACKOFF), 0)
        with usual:
            call.usual_cost = cost
            with b.if_(call.until_trial.eq(0)):
                call.pairs_up ^= 1
            call.until_trial -= 1

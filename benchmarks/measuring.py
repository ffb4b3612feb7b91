"""Timing ours beside a peer. Memory speed drifts, so the two alternate and only their ratio is trusted."""

import ctypes
import gc
import re
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from gbdsl.runtime.cpu import pool

_SETTLE_SECONDS = 0.03  # lets the other side's spinning threads fall asleep


@dataclass
class Race:
    ours: list[float]
    peer: list[float]

    @property
    def ratios(self):
        return sorted(ours / peer for ours, peer in zip(self.ours, self.peer, strict=True))

    @property
    def ratio(self):
        return statistics.median(self.ratios)

    @property
    def spread(self):
        return f"{self.ratio:.2f} ({self.ratios[0]:.2f}–{self.ratios[-1]:.2f})"

    def cells(self):
        return [*(milliseconds(statistics.median(times)) for times in (self.ours, self.peer)), self.spread]


def milliseconds(seconds):
    return f"{seconds * 1e3:,.{0 if seconds >= 0.1 else 1 if seconds >= 0.01 else 2}f}"


def timed(function, *args, settle=True):
    time.sleep(_SETTLE_SECONDS * settle)
    gc.disable()
    try:
        start = time.perf_counter()
        result = function(*args)
        return time.perf_counter() - start, result
    finally:
        gc.enable()


def race(ours, peer, verify, rounds, prepare=lambda k: ((k,), (k,)), warm_up=1):
    """Times both in each round, and has `verify(k, our result, the peer's)` check every answer.

    `prepare(k)` makes the two sides' arguments for round k, outside the timing.
    """
    times = [], []
    for k in range(-warm_up, rounds):
        arguments, results = prepare(k % rounds), [None, None]
        for side in (k % 2, 1 - k % 2):
            seconds, results[side] = timed((ours, peer)[side], *arguments[side])
            times[side].append(seconds)
        verify(k % rounds, *results)
    return Race(times[0][warm_up:], times[1][warm_up:])


def fastest(candidates, *args):
    """The quickest of a peer's ways to do one thing."""
    return min(candidates, key=lambda candidate: min(timed(candidate, *args)[0] for _ in range(2)))


def _status(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def resident_megabytes():
    """It needs Linux and glibc."""
    ctypes.CDLL(None).malloc_trim(0)
    return _status("VmRSS")


def peak_megabytes(function, *args):
    """How far resident memory rises during a call that finds none left by earlier ones. It needs Linux and glibc."""
    pool._idle.clear()
    try:
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (OSError, AttributeError):
        return "not measured"
    before = _status("VmRSS")
    function(*args)
    return f"{max(_status('VmHWM') - before, 0):,.0f}"


def table(title, *headings):
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def summary(groups, within=1, total=False):
    """What docs/performance.md quotes: a row for each group of named ratios, with those that are over `within`."""
    table("In short", "", "geometric mean", "median", "range", f"at most {within}", f"over {within}")
    for title, named in groups.items():
        if named:
            over = sorted((name for name in named if named[name] > within), key=named.get, reverse=True)
            row(
                title, *_statistics(named.values(), within), "; ".join(f"{name} {_ratio(named[name])}" for name in over)
            )
    if total and len(groups) > 1:
        row("all", *_statistics([ratio for named in groups.values() for ratio in named.values()], within), "")


def _statistics(ratios, within):
    means = _ratio(statistics.geometric_mean(ratios)), _ratio(statistics.median(ratios))
    count = sum(ratio <= within for ratio in ratios)
    return *means, f"{_ratio(min(ratios))}–{_ratio(max(ratios))}", f"{count} of {len(ratios)}"


def _ratio(ratio):
    return f"{ratio:,.{0 if ratio >= 10 else 2 if ratio >= 0.01 else 3}f}"

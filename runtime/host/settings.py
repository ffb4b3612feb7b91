"""How a call is to run."""

from __future__ import annotations

import operator
import os
from contextvars import ContextVar
from typing import Any, NamedTuple

from ...compiler.analysis.costs import GRAIN
from ...compiler.ir.dtypes import Layout
from ...compiler.ir.errors import Error
from .machine import usable_cores
from .printing import Transcript

DEVICE_TARGETS = ("cuda", "cuda-sim")
TARGETS = ("cpu", "cpu-checked", "reference", *DEVICE_TARGETS, "mpi")
MOST_THREADS = 1024


class Watch(NamedTuple):
    """A call's numbering, as `layout.Call` has it."""

    address: int = 0
    most: int = 0
    patience: int = 0
    size: int = 0  # in bytes


class Settings(NamedTuple):
    threads: int | None = None
    fuse: bool = True
    target: str = "cpu"
    grain: int = GRAIN  # tests lower it
    cores: int | None = None  # tests pretend to have this many
    layout: Layout | None = None  # tests force this on every matrix that can take it
    failing_allocation: int = 0  # tests make this one of a checked call fail, counting from 1
    renumbers: bool = False  # the program is known to make a dimension that needs it; or tests force it
    watch: Watch = Watch()
    transcript: Transcript | None = None
    world: Any = None  # the ranks, under target="mpi"

    def working_threads(self) -> int:
        """Threads beyond the cores would only get in each other's way."""
        return min(self.threads or _threads_from_environment(), self.cores or usable_cores())


_DEFAULTS = Settings()
CURRENT: ContextVar[Settings] = ContextVar("gbdsl settings", default=_DEFAULTS)


def checked_threads(count: Any, name: str) -> int:
    try:
        number = operator.index(count)
    except TypeError:
        number = 0
    if not 1 <= number <= MOST_THREADS:
        raise Error(f"{name} must be a whole number from 1 to {MOST_THREADS}, not {count!r}")
    return number


def _threads_from_environment() -> int:
    chosen = os.environ.get("GBDSL_THREADS")
    if not chosen:
        return MOST_THREADS
    return checked_threads(int(chosen) if chosen.strip().isdecimal() else chosen, "GBDSL_THREADS")

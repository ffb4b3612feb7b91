"""What calls share: native worker threads, which start on first need and live in generated code, and workspaces."""

from __future__ import annotations

import ctypes
import functools

from ...compiler.cpu import layout
from ...compiler.cpu.layout import Gauge, Pool
from ..host import machine, system
from ..host.locks import COMPILER_LOCK
from . import jit

LIBC = ctypes.CDLL(None)
LIBC.calloc.restype = LIBC.strdup.restype = ctypes.c_void_p
_OPAQUE_BYTES = 256  # room for a pthread mutex or condition, which take up to 48 bytes on Linux and 64 on macOS


class Workers:
    """Its memory is never freed: threads wait on it until the process ends."""

    def __init__(self) -> None:
        self.count = 0
        gauges = machine.memory_gauges()
        self.size = 8 * (len(Pool.fields) + len(gauges) * len(Gauge.fields))
        self.address: int = LIBC.calloc(self.size + 2 * _OPAQUE_BYTES, 1)
        mutex, condition = self.address + self.size, self.address + self.size + _OPAQUE_BYTES
        LIBC.pthread_mutex_init(ctypes.c_void_p(mutex), None)
        LIBC.pthread_cond_init(ctypes.c_void_p(condition), None)
        table = self.address + 8 * len(Pool.fields)
        fields = {"mutex": mutex, "condition": condition, "gauges": table, "gauge_count": len(gauges)}
        words = [fields.get(name, 0) for name in Pool.fields]
        for gauge in gauges:
            other_key = LIBC.strdup(gauge.other_key.encode()) if gauge.other_key else 0
            words += (
                LIBC.strdup(bytes(gauge.path)),
                LIBC.strdup(gauge.key.encode()),
                other_key,
                gauge.scale,
                gauge.offset,
            )
        (ctypes.c_int64 * len(words)).from_address(self.address)[:] = words

    def grow(self, count: int) -> None:
        """If the system refuses a thread, calls go on with those that there are."""
        with COMPILER_LOCK, system.signals_blocked():  # for a checked call, the workers' code is still to be loaded
            serve = ctypes.c_void_p(jit.support("threads")["gb_serve"])
            for _ in range(self.count, count):
                LIBC.pthread_create(ctypes.byref(ctypes.c_void_p()), None, serve, ctypes.c_void_p(self.address))
            self.count = max(self.count, count)


_workers: Workers | None = None


def workers_for(threads: int) -> Workers:
    """The pool, with enough workers for a call on this many threads."""
    global _workers
    workers = _workers = _workers or Workers()
    if workers.count < threads - 1:
        workers.grow(threads - 1)
    return workers


def _start_afresh() -> None:
    global _workers
    _workers = None


system.at_fork(after_in_child=_start_afresh)

_MOST_IDLE = 4  # workspaces
_KEPT_ONE_IN = 32  # of the memory, at most, in each


@functools.cache
def _budget() -> int:
    return int(min(machine.memory_limit() / _KEPT_ONE_IN, 1 << 30))


class Workspace:
    """It serves one call at a time. A forked child inherits the idle ones, which are in order."""

    _trim = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)(
        jit.support("workspaces")["gb_trim"]
    )

    def __init__(self, keeps: bool = True) -> None:
        self.memory = (ctypes.c_int64 * (len(layout.Workspace.fields) + layout.SPARES))(_budget() * keeps)
        self.address = ctypes.addressof(self.memory)

    def __del__(self) -> None:
        if hasattr(self, "address"):
            type(self)._trim(self.address, 0, 0)

    @staticmethod
    def take() -> Workspace:
        try:
            return _idle.pop()
        except IndexError:
            return Workspace()

    def give_back(self) -> None:
        if len(_idle) < _MOST_IDLE:
            _idle.append(self)


_idle: list[Workspace] = []

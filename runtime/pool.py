"""The worker threads. They are native threads, started on first need, and they live in generated code."""

from __future__ import annotations

import ctypes
import os
import signal
import threading

from ..compiler.codegen.layout import Pool
from . import jit

LIBC = ctypes.CDLL(None)
_OPAQUE_WORDS = 32  # room for a pthread mutex or condition


class _Workers:
    def __init__(self) -> None:
        self.count, self._lock = 0, threading.Lock()
        LIBC.calloc.restype = ctypes.c_void_p
        self.address: int = LIBC.calloc(len(Pool.fields) + 2 * _OPAQUE_WORDS, 8)  # never freed: threads wait on it
        fields = (ctypes.c_int64 * len(Pool.fields)).from_address(self.address)
        for k, (name, start) in enumerate((("mutex", LIBC.pthread_mutex_init), ("condition", LIBC.pthread_cond_init))):
            fields[Pool.fields.index(name)] = where = self.address + 8 * (len(Pool.fields) + k * _OPAQUE_WORDS)
            start(ctypes.c_void_p(where), None)

    def grow(self, count: int) -> None:
        """If the system refuses a thread, calls go on with those that there are."""
        serve = ctypes.c_void_p(jit.support("threads")["gb_serve"])
        with self._lock:
            # New threads inherit the mask, which leaves signals to Python's own threads.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGALRM})
            try:
                for _ in range(self.count, count):
                    LIBC.pthread_create(ctypes.byref(ctypes.c_void_p()), None, serve, ctypes.c_void_p(self.address))
                self.count = max(self.count, count)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)


_workers = _Workers()


def pool_for(threads: int) -> int:
    """The address of the pool, with enough workers for a call on this many threads."""
    if _workers.count < threads - 1:
        _workers.grow(threads - 1)
    return _workers.address


def _start_afresh() -> None:
    global _workers
    _workers = _Workers()


os.register_at_fork(after_in_child=_start_afresh)

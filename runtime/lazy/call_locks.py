"""Keeps two threads from computing one pending call at once, which would double the work and might give two answers."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..host.system import at_fork

_held: dict[object, tuple[int, set[int]]] = {}  # each with its thread, and the serial numbers of its calls
_changed = threading.Condition()


@contextmanager
def locked(calls: set[int]) -> Iterator[None]:
    """Waits until no other thread has any of these calls, and takes them all in one step, so it cannot deadlock."""
    token, thread = object(), threading.get_ident()

    def free() -> bool:
        return all(owner == thread or calls.isdisjoint(taken) for owner, taken in list(_held.values()))

    try:
        with _changed:
            _changed.wait_for(free)
            _held[token] = thread, calls
        yield
    finally:
        _held.pop(token, None)
        with _changed:
            _changed.notify_all()


def _forget_other_threads() -> None:
    global _changed
    _changed = threading.Condition()
    _held.clear()


at_fork(after_in_child=_forget_other_threads)

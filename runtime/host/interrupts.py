"""Holds Ctrl-C back until a point where it loses nothing.

Python would raise it anywhere: between an allocation and its owner, or in a finaliser, which swallows it.
Only the thread that has the lock of the device, or of the ranks, comes here.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _Interrupts:
    def __init__(self) -> None:
        self._handler: Callable[[int, Any], Any] | None = None
        self._waiting = self._welcome = False

    def _arrive(self, *_: Any) -> None:
        self._waiting = True
        if self._welcome:
            self.poll()

    def poll(self) -> None:
        if self._waiting and self._handler:
            self._waiting = False
            self._handler(signal.SIGINT, None)

    @contextmanager
    def held(self) -> Iterator[None]:
        in_charge = self._handler is None and threading.current_thread() is threading.main_thread()
        if not in_charge or not callable(handler := signal.getsignal(signal.SIGINT)):
            yield
            return
        signal.signal(signal.SIGINT, self._arrive)
        self._handler = handler
        try:
            yield
        finally:
            self._handler = None
            try:
                signal.signal(signal.SIGINT, handler)
            finally:
                waiting, self._waiting = self._waiting, False
            if waiting:
                handler(signal.SIGINT, None)

    @contextmanager
    def welcome(self) -> Iterator[None]:
        """For long work that allocates nothing on a device, and sends no message."""
        before, self._welcome = self._welcome, True
        try:
            self.poll()
            yield
        finally:
            self._welcome = before


INTERRUPTS = _Interrupts()

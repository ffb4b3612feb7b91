"""Messages and progress, on standard error."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
import time
from collections.abc import Iterator

from ..formats.progress import LISTENER

_QUIET_SECONDS = 0.5
_SECONDS_BETWEEN = 0.1
_BAR = 20
_ERASE = "\r\x1b[K"
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """With no character that a terminal would take for a command."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _is_live() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def say(text: str) -> None:
    print(f"{_ERASE * _is_live()}gbdsl: {printable(text)}", file=sys.stderr)


@contextlib.contextmanager
def progress(task: str) -> Iterator[None]:
    """On a terminal, keeps one line up to date while a slow task lasts, and then erases it."""
    if not _is_live():
        yield
        return
    start, over, stage = time.monotonic(), threading.Event(), ""

    def listen(name: str, fraction: float | None) -> None:
        nonlocal stage
        bar = "" if fraction is None else f" [{'#' * int(fraction * _BAR):{_BAR}}] {fraction:4.0%}"
        stage = "" if task.startswith(name) and not bar else f": {name}{bar}"

    def show() -> None:
        if over.wait(_QUIET_SECONDS):
            return
        with contextlib.suppress(OSError):
            while not over.is_set():
                tail = f"{stage}  {time.monotonic() - start:.1f} s"
                room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1  # a wrapped line is not erased
                line = printable(task)[: max(room - len(tail), 0)] + tail
                print(_ERASE + line[:room], end="", file=sys.stderr, flush=True)
                over.wait(_SECONDS_BETWEEN)
            print(_ERASE, end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    token = LISTENER.set(listen)
    try:
        yield
    finally:
        LISTENER.reset(token)
        over.set()
        thread.join()

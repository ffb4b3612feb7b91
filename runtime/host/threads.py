"""Python threads for NumPy, SciPy and Arrow, which release the GIL. `gb.options` says how many."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .settings import CURRENT

if TYPE_CHECKING:
    from concurrent.futures import Executor


@contextmanager
def threads() -> Iterator[Executor]:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(CURRENT.get().working_threads())
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C need not wait: a task holds all that it writes to
        raise
    pool.shutdown()

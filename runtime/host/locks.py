"""Locks, in a process that may fork or exit at any moment."""

import atexit
import functools
import threading
from typing import Any, Self, TypeVar, overload

from .system import at_fork

T = TypeVar("T")

# Every use of the compiler and of LLVM holds it, their imports too. LLVM has one context.
COMPILER_LOCK = threading.RLock()

# A child must not start in the middle of another thread's compilation.
at_fork(before=COMPILER_LOCK.acquire, after_in_parent=COMPILER_LOCK.release, after_in_child=COMPILER_LOCK.release)


class _LastToCompile:
    """Exit destroys LLVM's tables, which would crash a daemon thread that is compiling. So exit takes the lock."""

    exiting = False  # `multiprocessing` drops a child's handlers without running them

    def __call__(self) -> None:
        self.exiting = True

    def __del__(self) -> None:
        """`atexit` drops its handlers when all have run. Until then, one may wait for a thread that compiles."""
        if self.exiting:
            COMPILER_LOCK.acquire()


atexit.register(_LastToCompile())


class unlocked_cached_property(functools.cached_property[T]):
    """Python 3.11's takes a lock, which a forked child may find held for ever. Here the first value made wins."""

    @overload
    def __get__(self, instance: None, owner: Any = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: Any = None) -> T: ...
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))

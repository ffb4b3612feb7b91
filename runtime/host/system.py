"""What the runtime asks of the operating system, beyond what Python has everywhere.

Without POSIX, as on Windows, there is no forking to prepare for and no cache, and `require_posix` refuses generated
code, whose threads and C library are POSIX's.
"""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from ...compiler.ir.errors import Error

POSIX = hasattr(os, "register_at_fork")


def require_posix() -> None:
    if not POSIX:
        fix = 'on Windows, install gbdsl inside WSL; or for small inputs use target="reference"'
        raise Error("compiled code needs a POSIX system, such as Linux or macOS", fix=fix)


def at_fork(**handlers: Callable[[], object]) -> None:
    """As `os.register_at_fork`."""
    if POSIX:
        os.register_at_fork(**handlers)


def allowed_cores() -> int:
    """macOS and Windows tell Python of no affinity."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def physical_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def return_freed_memory() -> None:
    """Arrow and glibc keep what has been freed, each for itself."""
    import ctypes

    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def can_map(size: int) -> bool:
    import mmap

    try:
        mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE).close()
    except OSError:
        return False
    return True


@contextlib.contextmanager
def signals_blocked() -> Iterator[None]:
    """Threads that start meanwhile inherit the mask, which leaves signals to Python's own threads."""
    import signal

    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGALRM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextlib.contextmanager
def private_folder(path: Path, create: bool) -> Iterator[int]:
    """The descriptor of a folder that only this user can write to."""
    if not POSIX:
        raise PermissionError("this system cannot tell who may write to it")
    if create:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        private_status(descriptor)
        yield descriptor
    finally:
        os.close(descriptor)


def private_status(descriptor: int) -> os.stat_result:
    """Of a file or a folder that only this user can write to."""
    status = os.fstat(descriptor)
    if status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError("other users can write to it")
    if not stat.S_ISREG(status.st_mode) and not stat.S_ISDIR(status.st_mode):
        raise PermissionError("it is not a regular file")
    return status


def open_within(folder: int, name: str, mode: str) -> IO[bytes]:
    """It follows no link, and waits for no pipe."""
    careful = os.O_NOFOLLOW | os.O_NONBLOCK
    return open(name, mode, opener=lambda _, flags: os.open(name, flags | careful, 0o600, dir_fd=folder))


def remove_within(folder: int, name: str) -> None:
    """It leaves a folder alone, which Linux and macOS would refuse with different errors."""
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISDIR(os.stat(name, dir_fd=folder, follow_symlinks=False).st_mode):
            os.unlink(name, dir_fd=folder)

"""Putting a file or a folder in another's place: whole, or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
from collections.abc import Iterator
from typing import IO


def _beside(target: str) -> str:
    return os.path.join(os.path.dirname(target), f".gbdsl-{os.urandom(8).hex()}.part")


@contextlib.contextmanager
def new_file(name: str) -> Iterator[IO[bytes]]:
    try:
        mode = os.stat(name).st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and not stat.S_ISREG(mode):  # a pipe or a device is written to, never replaced
        with open(name, "wb") as file:
            yield file
        return
    if mode is not None and not os.access(name, os.W_OK):
        raise OSError("the file is read-only")
    partial = _beside(target := os.path.realpath(name))  # a link stays a link
    try:
        with open(partial, "xb") as file:
            if mode is not None:
                os.chmod(partial, stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)


@contextlib.contextmanager
def new_folder(name: str) -> Iterator[str]:
    new, old = _beside(target := os.path.realpath(name)), _beside(target)
    try:
        os.mkdir(new)
        yield new
        if os.path.exists(target):
            os.rename(target, old)
        os.rename(new, target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(new, ignore_errors=True)

"""What is wrong with a file, worded before its name is added."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..compiler.ir.errors import Error, OutOfMemory


class Fault(Exception):
    def __init__(self, cause: str, fix: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, fix, line)
        self.cause, self.fix, self.line = cause, fix, line

    def message(self, path: str) -> str:
        return f"{path}{'' if self.line is None else f', line {self.line}'}: {self.cause}"


class LineFault(Fault):
    line: int

    def __init__(self, line: int, cause: str, fix: str | None = None) -> None:
        super().__init__(cause, fix, line)


@contextmanager
def blamed_on(path: str) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise Error(fault.message(path), fix=fault.fix) from None
    except MemoryError:
        raise OutOfMemory(f"{path} does not fit in memory") from None


def warn(path: str, doubts: Sequence[Fault]) -> None:
    """At the line that called `gb.read`."""
    for doubt in doubts:
        warnings.warn(f"{doubt.message(path)}; {doubt.fix}", stacklevel=4)


def quoted(text: str) -> str:
    """A piece of a file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:40] + "...")

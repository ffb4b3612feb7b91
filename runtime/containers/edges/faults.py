"""What is wrong with a file or a table, worded before its name is added."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ....compiler.ir.errors import Error, OutOfMemory
from ..conversion import warn

LINE, ROW = "line {}", "row {} (counting from 0)"  # of a text, and of a table


class Fault(Exception):
    def __init__(self, cause: str, fix: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, fix, line)
        self.cause, self.fix, self.line = cause, fix, line


class LineFault(Fault):
    def __init__(self, line: int | None, cause: str, fix: str | None = None) -> None:
        super().__init__(cause, fix, line)


@contextmanager
def blamed_on(name: str, place: str = LINE) -> Iterator[list[Fault]]:
    """A fault becomes an error. Those that are added to the list are doubts, and become warnings if all ends well."""

    def message(fault: Fault) -> str:
        return f"{name}{'' if fault.line is None else ', ' + place.format(fault.line)}: {fault.cause}"

    doubts: list[Fault] = []
    try:
        yield doubts
    except Fault as fault:
        raise Error(message(fault), fix=fault.fix) from None
    except MemoryError:
        raise OutOfMemory(f"{name} does not fit in memory") from None
    for doubt in doubts:
        warn(f"{message(doubt)}; {doubt.fix}")


def quoted(text: str) -> str:
    """A piece of a file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:40] + "...")

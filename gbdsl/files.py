"""`read`: a graph's file to a `Matrix`."""

from __future__ import annotations

import os

from . import matrix_market, text_files
from .compiler.errors import Error, OutOfMemory
from .runtime.containers import Matrix


def read(path: str | os.PathLike[str]) -> Matrix:
    """Reads a Matrix Market file, plain or gzipped. Repeated entries are summed, and a pattern gives bool."""
    if not isinstance(path, str | os.PathLike):
        raise Error(f"a file's name is a str or a pathlib.Path, not {type(path).__name__}")
    name = os.fsdecode(path)
    try:
        return matrix_market.parse(text_files.content(name))
    except text_files.LineFault as fault:
        raise Error(f"{name}, line {fault.line}: {fault.cause}", fix=fault.fix) from None
    except MemoryError:
        raise OutOfMemory(f"{name} does not fit in memory") from None

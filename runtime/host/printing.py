"""The lines that programs print."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compiler.ir.dtypes import Array

if TYPE_CHECKING:
    from ...compiler.ir.graph import Print


class Transcript:
    """Those of one call, each of which is written once, however often the call starts again."""

    def __init__(self, is_silent: bool = False) -> None:
        self._written, self._seen = math.inf if is_silent else 0, 0
        self._held: list[str] | None = None

    def start(self, in_doubt: bool) -> None:
        """The lines of an attempt that is `in_doubt` wait for `finish`."""
        self._seen, self._held = 0, [] if in_doubt else None

    def add(self, line: str) -> None:
        self._seen += 1
        if self._seen > self._written and self._held is not None:
            self._held.append(line)
        elif self._seen > self._written:
            self._written += 1
            print(line, flush=True)

    def finish(self) -> None:
        for line in self._held or ():
            print(line, flush=True)


def _text(number: Any) -> str:
    if names := number.dtype.names:
        return f"({', '.join(f'{name} = {_text(number[name])}' for name in names)})"
    return str(number).upper() if isinstance(number, np.bool_) else str(number)


def print_line(node: Print, scalars: Iterable[Array], transcript: Transcript | None) -> None:
    numbers = iter(scalars)
    line = " ".join(item if isinstance(item, str) else _text(next(numbers)[0]) for item in node.items)
    (transcript or Transcript()).add(line)

"""The text after `name=`, as a number, a vertex, a list of either, or the rows of a matrix."""

from __future__ import annotations

import csv
import functools
import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ..compiler.ir.errors import Error, did_you_mean

_INTEGER = re.compile(r"[+-]?[0-9]{1,400}")
_FLOAT = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_MATRIX = re.compile(r"\[\s*(\[[^][]*\](?:\s*,\s*\[[^][]*\])*)\s*\]")
_MOST_NAMES_TO_SUGGEST_FROM = 20_000


def is_input(word: str) -> bool:
    name, equals, _ = word.partition("=")
    return bool(equals) and name.isidentifier()


def items(text: str) -> list[str] | None:
    """Those of a list, in which quotes protect a comma. None if it is not a list."""
    if not (text.startswith("[") and text.endswith("]")):
        return None
    try:
        return [item.strip() for item in next(csv.reader([text[1:-1].strip()], skipinitialspace=True), [])]
    except csv.Error:
        return None


def number(word: str) -> bool | int | float | None:
    if word.upper() in ("TRUE", "FALSE"):
        return word.upper() == "TRUE"
    return int(word) if _INTEGER.fullmatch(word) else float(word) if _FLOAT.fullmatch(word) else None


def _vector(entries: list[Any]) -> Any:
    return entries or np.zeros(0, np.int64)


def _rows(text: str) -> list[list[str]] | None:
    """Those of a matrix, such as `[[1,0],[0,1]]`."""
    found = _MATRIX.fullmatch(text)
    return [items(row) or [] for row in re.findall(r"\[[^][]*\]", found[1])] if found else None


def numbers(name: str, text: str, hint: str) -> Any:
    listed, rows = items(text), _rows(text)
    found = [list(map(number, row)) for row in rows or [[text] if listed is None else listed]]
    if any(None in row for row in found):
        fix = f"give a number, TRUE, FALSE, a list such as [0,2], rows such as [[1,0],[0,1]] or a file; {hint}"
        raise Error(f"`{name}` cannot be {text!r}", fix=fix)
    if len(set(map(len, found))) > 1:
        raise Error(f"the rows of `{name}` differ in length", fix="write 0 where there is no entry")
    return found if rows else found[0][0] if listed is None else _vector(found[0])


class Names:
    """Finds vertices by the names that a file gives them."""

    def __init__(self, labels: Sequence[Hashable], file: str) -> None:
        self._labels, self._file = labels, file

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        indices = {str(label): k for k, label in enumerate(self._labels)}
        if len(indices) < len(self._labels):
            raise Error(f"two vertices of {self._file} have names that print alike", fix="pass --by-index")
        return indices

    def _find(self, word: str) -> int | None:
        if not isinstance(self._labels, range):
            return self._indices.get(word)
        return self._labels.index(int(word)) if _INTEGER.fullmatch(word) and int(word) in self._labels else None

    def _each(self, text: str, convert: Callable[[str], Any]) -> Any:
        listed = items(text)
        if listed is None or self._find(text) is not None:  # a name may have brackets
            return convert(text)
        rows = _rows(text)
        return [list(map(convert, row)) for row in rows] if rows else _vector(list(map(convert, listed)))

    def has(self, text: str) -> bool:
        """Whether it is a vertex, or a list of them."""
        return self._find(text) is not None or all(self._find(word) is not None for word in items(text) or [text])

    def placeholder(self, text: str) -> Any:
        """Of the type that `text` will have, before it is known whether it stands for vertices."""

        def typical(word: str) -> bool | int | float:
            found = number(word)
            if type(found) is int:
                return found if abs(found) < 2**63 else 0
            return 0 if found is None or self._find(word) is not None else found

        return self._each(text, typical)

    def vertices(self, name: str, text: str) -> Any:
        def index(word: str) -> int:
            if (found := self._find(word)) is not None:
                return found
            labels = self._labels
            may_suggest = len(labels) <= _MOST_NAMES_TO_SUGGEST_FROM and not _INTEGER.fullmatch(word)
            close = did_you_mean(word, map(str, labels)) if may_suggest else None
            some = ", ".join(map(str, labels if len(labels) <= 5 else [*labels[:3], "...", labels[-1]]))
            raise Error(f"`{name}`: {self._file} has no vertex {word!r}", fix=close or f"it has {some or 'none'}")

        return self._each(text, index)

"""What a format cannot say of a container, as words that other programs take for a comment.

    gbdsl: type=fp32 shape=3x3 labels 7 'Ann 'van%20Dyck ~%5B0%2C1%5D

A label is an integer, `'` and a text, or `~` and JSON. Percent-encoding keeps delimiters and formulas out of it.
"""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..compiler.ir.dtypes import MAX_DIMENSION, TYPE_NAMES, TYPES, DType
from ..compiler.ir.errors import Error
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault

MARK = "gbdsl: "
_COMMENT = re.compile(rf'\s*"?(?:[#%]+|c) ?{MARK}([^,;\t"]*)')
_NOTE = re.compile(r"type=(\w+) shape=([0-9]{1,19}(?:x[0-9]{1,19})?)( labels\b.*)?")


@dataclass(frozen=True)
class Note:
    dtype: DType
    shape: tuple[int, ...]
    labels: Sequence[Hashable] | None
    line: int | None = None

    @cached_property
    def text(self) -> str:
        labels = () if self.labels is None else ("labels", *map(_word, self.labels))
        return " ".join([f"{MARK}type={TYPE_NAMES[self.dtype]} shape={'x'.join(map(str, self.shape))}", *labels])

    def lines(self) -> list[str]:
        """Matrix Market allows a line 1,024 characters."""
        return [MARK + line for line in re.findall(r"\S.{0,998}(?= |$)|\S+", self.text[len(MARK) :])]


def find(comments: Iterable[tuple[int | None, str]]) -> Note | None:
    """Among numbered lines."""
    lines = [(number, marked[1]) for number, line in comments if (marked := _COMMENT.match(line))]
    if not lines or not lines[0][1].startswith("type="):
        return None
    try:
        if not (found := _NOTE.fullmatch(" ".join(word for _, line in lines for word in line.split()))):
            raise ValueError
        shape = tuple(map(int, found[2].split("x")))
        labels = None if found[3] is None else [_label(word) for word in found[3].split()[1:]]
        if max(shape) > MAX_DIMENSION or (labels is not None and {len(labels), len(set(labels)), *shape} != {shape[0]}):
            raise ValueError
        return Note(TYPES[found[1]], shape, labels, lines[0][0])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise Fault("the note of the type, shape and labels is damaged", "delete it", lines[0][0]) from None


def applied(note: Note | None, entries: Entries) -> Entries:
    if note is None:
        return entries
    if (*note.shape, 1)[:2] != entries.shape:
        raise Fault("the note of the shape and labels does not fit the matrix", "delete it", note.line)
    return replace(entries, shape=note.shape, labels=note.labels)


def plain(label: Any) -> Any:
    """A label in Python's own types."""
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    label = label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label
    if label is None or type(label) in (bool, int, float, str):
        return label
    fix = "name the vertices with text, numbers, or tuples of those"
    raise Error(f"the label {label!r} is a {type(label).__name__}, which a file cannot hold", fix=fix)


def _word(label: Hashable) -> str:
    if type(label) is int:
        return str(label)
    mark, text = ("'", label) if isinstance(label, str) else ("~", json.dumps(label, separators=(",", ":")))
    return mark + quote(text, "", errors="surrogatepass")


def _label(word: str) -> Hashable:
    def hashable(item: Any) -> Any:
        return tuple(map(hashable, item)) if isinstance(item, list) else item

    text = unquote(word[1:], errors="surrogatepass")
    return text if word[0] == "'" else hashable(json.loads(text)) if word[0] == "~" else int(word)

"""Containers as text, in the style of the GraphBLAS tutorial: `-` is a position with no entry."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...compiler.ir.dtypes import type_name
from .storage import EntryList, Storage

Labels: TypeAlias = Sequence[Hashable] | None
GAP = "..."
_MOST_WHOLE = 20  # positions along an axis
_AT_EACH_END = 4  # of an axis that is longer
_ENTRIES_AT_EACH_END = 3
_LONGEST_NAME = 24


def name_text(label: Hashable, longest: int | None = None) -> str:
    """On one line, and with nothing that a terminal would obey."""
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(label))
    return text if longest is None or len(text) <= longest else text[: longest - len(GAP)] + GAP


def position_text(index: int, labels: Labels) -> str:
    return str(index) if labels is None else name_text(labels[index], _LONGEST_NAME)


def aligned(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """The cells, padded on the left to their column's width on a terminal."""

    def width(text: str) -> int:
        return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)

    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return [[" " * (most - width(cell)) + cell for cell, most in zip(row, widths, strict=True)] for row in rows]


def title(x: Storage) -> str:
    what = f"Matrix {x.shape[0]}x{x.shape[1]}" if len(x.shape) == 2 else f"Vector {x.shape[0]}"
    return f"{what} {type_name(x.dtype)}, {x.nvals:,} {'entry' if x.nvals == 1 else 'entries'}"


def _value_text(value: Any) -> str:
    if isinstance(value, np.void):
        return f"({', '.join(_value_text(value[name]) for name in value.dtype.names or ())})"
    return f"{value:.6g}" if isinstance(value, np.floating) else str(int(value))


def _ends(count: int, most: int, at_each_end: int) -> list[int | None]:
    """The positions to show. None stands for those left out."""
    return [*range(count)] if count <= most else [*range(at_each_end), None, *range(count - at_each_end, count)]


@dataclass(frozen=True)
class Rows:
    """A container's entries in CSR, but with only the rows `numbers` if those are given. A vector is one row."""

    offsets: Any
    columns: Any
    values: Any
    shape: tuple[int, int]
    is_vector: bool
    numbers: Any = None

    @classmethod
    def of(cls, x: Storage) -> Rows:
        if len(x.shape) == 1:
            indices, values = x.arrays()
            return cls(np.array([0, x.nvals]), indices, values, (1, x.shape[0]), True)
        if isinstance(x, EntryList):
            rows, columns, values = x.coordinates()
            numbers, starts = np.unique(rows, return_index=True)
            return cls(np.r_[starts, x.nvals], columns, values, (x.shape[0], x.shape[1]), False, numbers)
        offsets, columns, values = x.arrays()
        return cls(offsets, columns, values, (x.shape[0], x.shape[1]), False)

    def starts(self, rows: list[int]) -> Any:
        return self.offsets[rows if self.numbers is None else np.searchsorted(self.numbers, rows)]

    def cell(self, row: int | None, col: int | None) -> str:
        if row is None or col is None:
            return GAP
        start, end = self.starts([row, row + 1])
        k = start + np.searchsorted(self.columns[start:end], self.columns.dtype.type(col))
        return _value_text(self.values[k]) if k < end and self.columns[k] == col else "-"

    def listed(self, labels: Labels, at_each_end: int) -> list[list[str]]:
        """The first and the last entries, each as its position and its value."""

        def entry(k: int) -> list[str]:
            row = np.searchsorted(self.offsets, k, "right") - 1
            where = [int(row if self.numbers is None else self.numbers[row]), int(self.columns[k])][self.is_vector :]
            return [*(position_text(index, labels) for index in where), _value_text(self.values[k])]

        shown = _ends(len(self.values), 2 * at_each_end + 1, at_each_end)
        return [[GAP] * (3 - self.is_vector) if k is None else entry(k) for k in shown]


def text(x: Storage, labels: Labels) -> str:
    entries = Rows.of(x)
    rows, cols = (_ends(size, _MOST_WHOLE, _AT_EACH_END) for size in entries.shape)
    cells = [[entries.cell(row, col) for col in cols] for row in rows]
    lines = [f"[ {', '.join(row)}]" for row in aligned(cells)]
    if labels is not None and not entries.is_vector:
        lines = [
            line if row is None else f"{line}  {position_text(row, labels)}"
            for row, line in zip(rows, lines, strict=True)
        ]
    if sum(cell not in ("-", GAP) for row in cells for cell in row) < x.nvals:
        listed = entries.listed(labels, _ENTRIES_AT_EACH_END)
        parts = (GAP if value == GAP else f"({', '.join(where)}) = {value}" for *where, value in listed)
        lines.append(f"entries: {', '.join(parts)}")
    return "\n".join([title(x), *lines])

"""A container to each of the text formats."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from ..compiler.ir.dtypes import BOOL, FP32, FP64, INT64, TYPE_NAMES, UINT8, UINT64, Array, highest
from ..compiler.ir.errors import Error
from ..runtime.containers.edges.headings import is_number
from ..runtime.containers.labels import SortedLabels
from . import names
from .notes import Note

_LINES_AT_ONCE = 1 << 16
_C_TYPES = {BOOL: "bool", FP32: "float", FP64: "double"}
_PLAIN_NAME = re.compile(r"\w[\w.\-@:/+=?&()]*+( [\w.\-@:/+=?&()]++)*+")
_NEEDS_QUOTES = re.compile(r"""[,;|"#%{/]""")


class Rows(NamedTuple):
    """What is to be written. One rank of MPI has only some entries, and a summary of all, on which a head depends."""

    note: Note
    where: Sequence[Array]
    values: Array
    nvals: int
    all_where: Sequence[Array]
    all_values: Array
    has_head: bool = True

    @property
    def is_pattern(self) -> bool:
        return self.all_values.dtype == BOOL and bool(self.all_values.all())

    @property
    def imply_labels(self) -> bool:
        """Whether those are in order, and each has an edge."""
        labels, ends = self.note.labels, self.all_where
        if not labels or len(ends) == 1 or len(labels) > 2 * len(ends[0]):
            return False
        return bool(np.bincount(np.r_[*ends], minlength=len(labels)).all()) and _are_sorted(labels)


def matrix_market(file: IO[bytes], x: Rows) -> None:
    """A vector is written as a column."""
    field = "pattern" if x.is_pattern else "real" if x.note.dtype.kind == "f" else "integer"
    if (note := x.note).dtype == UINT64 and x.all_values.max(initial=0) > highest(INT64):
        field = "unsigned-integer"
    head = [
        f"%%MatrixMarket matrix coordinate {field} general",
        f"%%GraphBLAS type {_C_TYPES.get(note.dtype) or TYPE_NAMES[note.dtype] + '_t'}",
        *(f"%{line}" for line in note.lines() if note.labels is not None or len(x.where) == 1),
        f"{note.shape[0]} {(*note.shape, 1)[1]} {x.nvals}",
    ]
    rows, cols, *_ = *x.where, np.zeros_like(x.where[0])
    write_rows(file, head * x.has_head, " ", [rows + 1, cols + 1, *([] if x.is_pattern else [x.values])])


def dimacs(file: IO[bytes], x: Rows) -> None:
    if (note := x.note).shape != note.shape[:1] * 2:
        raise Error("a DIMACS file holds only a square matrix", fix="write .mtx, .csv or .npz")
    labels, numbers = note.labels, range(1, note.shape[0] + 1)
    are_numbers = labels is not None and (labels == numbers or list(map(repr, labels)) == list(map(repr, numbers)))
    head = [f"c {line}" for line in note.lines() if not (are_numbers and note.dtype == INT64)]
    columns = [np.broadcast_to("a", len(x.values)), x.where[0] + 1, x.where[1] + 1, x.values]
    write_rows(file, [*head, f"p sp {note.shape[0]} {x.nvals}"] * x.has_head, " ", columns)


def edge_list(file: IO[bytes], x: Rows, delimiter: str = " ", has_vertex_file: bool = False) -> None:
    """The note is a last cell of the header, or a comment, and is left out if the rows say it all."""
    note, where, weighted = x.note, x.where, len(x.where) == 1 or not x.is_pattern
    titles = ["index", "value"] if len(where) == 1 else ["source", "target", "weight"][: 2 + weighted]
    implied = _is_implied(x, delimiter, has_vertex_file)
    if delimiter != " ":
        head = [delimiter.join([*titles, *([] if implied else ["#" + note.text])])]
    elif implied and has_vertex_file:
        head = []  # as Graphalytics has it
    else:
        head = [*(f"#{line}" for line in note.lines() if not implied), "# " + " ".join(titles)]
    if note.labels is not None:
        where = list(map(quoted_names(note.labels, delimiter).take, where))
    write_rows(file, head * x.has_head, delimiter, [*where, *([x.values] if weighted else [])])


def _is_implied(x: Rows, delimiter: str, has_vertex_file: bool) -> bool:
    """Whether reading the rows alone gives the same type and labels."""
    is_typed = x.is_pattern or (x.note.dtype in (INT64, FP64) and len(x.all_values))
    if (labels := x.note.labels) is None or len(x.where) == 1 or not is_typed:
        return False
    if not all(type(label) is int and abs(label) < 10**99 for label in labels):
        if delimiter == " " or not all(map(_is_plain_name, labels)):  # with no header row, names could pass for one
            return False
    return _are_sorted(labels) if has_vertex_file else x.imply_labels


def _are_sorted(labels: Sequence[Any]) -> bool:
    return isinstance(labels, SortedLabels) or list(labels) == sorted(labels)


def _is_plain_name(label: Hashable) -> bool:
    if not isinstance(label, str) or not _PLAIN_NAME.fullmatch(label) or label.lower() in ("source", "target"):
        return False
    return not is_number(label) and names.composed(label) == label and any(map(str.isalpha, label))


def quoted_names(labels: Sequence[Hashable], delimiter: str) -> Array:
    def cell(text: str) -> str:
        unsafe = _NEEDS_QUOTES.search(text) or (delimiter == " " and len(text.split()) > 1) or text.count("'") > 1
        return '"' + text.replace('"', '""') + '"' if unsafe else text

    return np.array(list(map(cell, names.cells(labels))), object)


def write_rows(file: IO[bytes], head: Iterable[str], delimiter: str, columns: Sequence[Array]) -> None:
    file.write("".join(line + "\n" for line in head).encode())
    for start in range(0, len(columns[0]), _LINES_AT_ONCE):
        cells = (texts(column[start : start + _LINES_AT_ONCE]) for column in columns)
        file.write("\n".join(itertools.chain(map(delimiter.join, zip(*cells, strict=True)), [""])).encode())


def texts(column: Array) -> Iterable[str]:
    """The shortest that read back the same."""
    if column.dtype == FP32:
        short = column.astype(str).astype(FP64)
        column = np.where(short.astype(FP32) == column, short, column)  # rounding twice can miss
    return map(str, (column.astype(UINT8) if column.dtype == BOOL else column).tolist())

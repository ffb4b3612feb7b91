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


class Summary(NamedTuple):
    """What a head depends on. One rank of MPI has only some entries, and arrays that stand for all of them."""

    nvals: int
    where: Sequence[Array]
    values: Array
    has_head: bool = True


def matrix_market(file: IO[bytes], note: Note, where: Sequence[Array], values: Array, whole: Summary) -> None:
    """A vector is written as a column."""
    pattern = is_pattern(whole.values)
    field = "pattern" if pattern else "real" if note.dtype.kind == "f" else "integer"
    if note.dtype == UINT64 and whole.values.max(initial=0) > highest(INT64):
        field = "unsigned-integer"
    nrows, ncols, *_ = *note.shape, 1
    head = [
        f"%%MatrixMarket matrix coordinate {field} general",
        f"%%GraphBLAS type {_C_TYPES.get(note.dtype) or TYPE_NAMES[note.dtype] + '_t'}",
        *(f"%{line}" for line in note.lines() if note.labels is not None or len(where) == 1),
        f"{nrows} {ncols} {whole.nvals}",
    ]
    rows, cols, *_ = *where, np.zeros_like(where[0])
    write_rows(file, head * whole.has_head, " ", [rows + 1, cols + 1, *([] if pattern else [values])])


def dimacs(file: IO[bytes], note: Note, where: Sequence[Array], values: Array, whole: Summary) -> None:
    if note.shape != note.shape[:1] * 2:
        raise Error("a DIMACS file holds only a square matrix", fix="write .mtx, .csv or .npz")
    numbered = range(1, note.shape[0] + 1)
    implied = (
        note.dtype == INT64
        and note.labels is not None
        and (note.labels == numbered or all(map(_same, note.labels, numbered)))
    )
    head = [
        *(f"c {line}" for line in note.lines() if not implied),
        f"p sp {note.shape[0]} {whole.nvals}",
    ] * whole.has_head
    write_rows(file, head, " ", [np.broadcast_to("a", len(values)), where[0] + 1, where[1] + 1, values])


def _same(label: Hashable, number: int) -> bool:
    return type(label) is int and label == number


def edge_list(
    file: IO[bytes],
    note: Note,
    where: Sequence[Array],
    values: Array,
    whole: Summary,
    delimiter: str,
    has_vertex_file: bool,
) -> None:
    """The note is a last cell of the header, or a comment, and is left out if the rows say it all."""
    weighted = len(where) == 1 or not is_pattern(whole.values)
    titles = ["index", "value"] if len(where) == 1 else ["source", "target", "weight"][: 2 + weighted]
    implied = _is_implied(note, whole.where, whole.values, delimiter, has_vertex_file)
    if delimiter != " ":
        head = [delimiter.join([*titles, *([] if implied else ["#" + note.text])])]
    elif implied and has_vertex_file:
        head = []  # as Graphalytics has it
    else:
        head = [*(f"#{line}" for line in note.lines() if not implied), "# " + " ".join(titles)]
    if note.labels is not None:
        cells = quoted_names(note.labels, delimiter)
        where = [cells[indices] for indices in where]
    write_rows(file, head * whole.has_head, delimiter, [*where, *([values] if weighted else [])])


def vertex_list(file: IO[bytes], note: Note) -> None:
    write_rows(file, [], " ", [np.arange(max(note.shape)) if note.labels is None else quoted_names(note.labels, " ")])


def _is_implied(note: Note, where: Sequence[Array], values: Array, delimiter: str, has_vertex_file: bool) -> bool:
    """Whether reading the rows alone gives the same type and labels."""
    labels: list[Any] = list(note.labels or ())
    if (
        note.labels is None
        or len(where) == 1
        or not (is_pattern(values) or (note.dtype in (INT64, FP64) and len(values)))
    ):
        return False
    if not all(type(label) is int and abs(label) < 10**99 for label in labels):
        if delimiter == " " or not all(map(_is_plain_name, labels)):  # with no header row, names could pass for one
            return False
    return labels == sorted(labels) if has_vertex_file else are_implied(note.labels, where)


def are_implied(labels: Sequence[Any] | None, where: Sequence[Array]) -> bool:
    """Whether they are in order, and each has an edge."""
    if not labels or len(labels) > 2 * len(where[0]) or not np.bincount(np.r_[*where], minlength=len(labels)).all():
        return False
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


def is_pattern(values: Array) -> bool:
    return values.dtype == BOOL and bool(values.all())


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

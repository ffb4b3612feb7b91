"""The Matrix Market format, with LAGraph's `%%GraphBLAS type` line."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.ir.dtypes import BOOL, FP32, FP64, INT64, TYPE_NAMES, TYPES, UINT64, Array, DType, lowest
from ..compiler.ir.errors import did_you_mean
from ..runtime.containers.edges.entries import Entries, are_among
from ..runtime.containers.edges.faults import Fault, LineFault, quoted
from ..runtime.containers.edges.headings import is_number
from . import notes
from .entry_lines import EntryLines, Truncated
from .numbers import Field, OutOfRange, dimension
from .text_files import Body

_FIELDS = {"real": FP64, "double": FP64, "integer": INT64, "unsigned-integer": UINT64, "pattern": BOOL}
_MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1, "hermitian": 1}
_TYPES = {**TYPES, **{f"{name}_t": t for name, t in TYPES.items() if t.kind in "iu"}, "float": FP32, "double": FP64}
# A misspelt banner must not pass for a comment, or a symmetric matrix would lose half of its entries.
_BANNER = re.compile(r"%++matrixmarket\b(.*)|(?:%\S++|%++ \S++)(?: market)? (matrix (?:coordinate|array) \S+ \S+)")
_TYPE_LINE = re.compile(r"%%? ?graphblas type (\S+)|%%graphblas type\b(.*)")
_SIZES = re.compile(r"\s*%++\s*+[0-9]++(\s++[0-9]++){1,2}\s*")
_BANNER_FIX = "a banner reads like `%%MatrixMarket matrix coordinate real general`"


@dataclass
class _Header:
    layout: str = "coordinate"
    field: str | None = None  # None with no banner
    symmetry: str = "general"
    dtype: DType | None = None  # of the type line
    shape: tuple[int, int] = (0, 0)
    count: int = 0
    note: notes.Note | None = None

    @property
    def mirror(self) -> int:
        return _MIRRORS[self.symmetry]


def parse(body: Body, dup: str | None, doubts: list[Fault]) -> Entries:
    """The sizes may be in a comment, as the Network Repository has them, if the first line does not fit as those."""
    head = dict(itertools.takewhile(lambda line: line[1].lstrip().startswith(("%", "#")), body.lines()))
    first, text = next((line for line in body.lines() if line[0] not in head), (0, ""))
    sizes = {k: words for k, line in head.items() if _SIZES.fullmatch(line) and (words := line.strip("% \t").split())}
    if not sizes or text.split() in sizes.values():
        return entries_of(body, dup)
    try:
        found = entries_of(body, dup)
    except Fault as fault:
        try:
            return entries_of(body, dup, max(sizes))
        except Fault as other:
            raise other if isinstance(other, Truncated) or "the sizes" in fault.cause else fault from None
    if sizes[max(sizes)][2:] == [str(len(found.values) + 1)]:
        cause = f"this line was read as the sizes, but it could be an entry, with the sizes in line {max(sizes)}"
        doubts.append(LineFault(first, cause, "delete that comment, or its `%`"))
    return found


def entries_of(body: Body, dup: str | None, line_of_sizes: int = 0) -> Entries:
    header, lines = split(body, line_of_sizes)
    *where, values = columns_of(header, lines)
    rows, cols = where or _array_positions(header)
    entries = Entries(header.shape, rows, cols, values, lines.line_of, mirror=header.mirror)
    if entries.mirror:
        check_triangle(header, lines, entries, dup)
    if header.layout == "array":
        entries = replace(entries, rows=rows[values != 0], cols=cols[values != 0], values=values[values != 0])
    return notes.applied(header.note, entries)


def is_declared(line: str) -> bool:
    """Whether it is a banner or a type line."""
    return "%" in line and bool(_BANNER.fullmatch(_tidy(line)) or _TYPE_LINE.fullmatch(_tidy(line)))


def _tidy(line: str) -> str:
    return " ".join(line.lower().split())


def split(body: Body, line_of_sizes: int = 0) -> tuple[_Header, EntryLines]:
    header, comments = _Header(), list[tuple[int, str]]()
    head = itertools.takewhile(lambda line: not all(map(is_number, line[1].split())), body.lines())
    below_title = next((number for number, line in itertools.islice(head, 20) if is_declared(line)), 0)
    for number, raw in body.lines():
        line = _tidy(raw)
        if number == line_of_sizes or (not line.startswith(("%", "#")) and number > below_title):
            _read_size(header, " ".join(raw.lstrip("% \t").split()), number)
            header.note = notes.find(comments)
            return header, EntryLines(body.from_line(number + 1))
        if header.field is None and (banner := _BANNER.fullmatch(line)):
            _read_banner(header, (banner[banner.lastindex or 0]).split(), number)
        elif declared := _TYPE_LINE.fullmatch(line):
            name = (declared[1] or declared[2]).strip()
            header.dtype = _TYPES[_one_of(name, "type", _TYPES, number)]
        elif notes.MARK in raw:
            comments.append((number, raw))
    raise LineFault(max(body.last_line, 1), "the file ends before the line `rows columns entries`")


def _one_of(word: str, what: str, known: Collection[str], line: int) -> str:
    if "complex" in word:
        raise LineFault(line, "complex values are not supported", "save the real part or the pattern")
    if word not in known:
        fix = did_you_mean(word, known) or f"use one of {', '.join(known)}"
        raise LineFault(line, f"the {what} {quoted(word)} is not supported", fix)
    return word


def _read_banner(header: _Header, found: list[str], line: int) -> None:
    if len(found) != 4:
        raise LineFault(line, f"the banner must have 4 words after its first, but has {len(found)}", _BANNER_FIX)
    _one_of(found[0], "object", ["matrix"], line)
    header.layout = _one_of(found[1], "layout", ["coordinate", "array"], line)
    header.field = _one_of(found[2], "type", _FIELDS, line)
    header.symmetry = _one_of(found[3], "symmetry", _MIRRORS, line)
    if header.field == "pattern" and (header.layout == "array" or header.mirror < 0):
        raise LineFault(line, "a pattern can be neither an array nor skew-symmetric", _BANNER_FIX)


def _read_size(header: _Header, text: str, line: int) -> None:
    expected = "rows columns" if header.layout == "array" else "rows columns entries"
    found = text.partition("%")[0].split()
    if len(found) != len(expected.split()) or not all(re.fullmatch(r"\+?[0-9]{1,30}", word) for word in found):
        fix = None if header.field else 'if it is an edge list, pass format="edges"'
        raise LineFault(line, f"expected the sizes `{expected}`, but the line is {quoted(text)}", fix)
    nrows, ncols, count = dimension(found[0], line), dimension(found[1], line), list(map(int, found[2:]))
    if header.symmetry != "general" and nrows != ncols:
        raise LineFault(line, f"a {header.symmetry} matrix must be square, but this one is {nrows}x{ncols}")
    triangle = nrows * (nrows - 1 if header.mirror < 0 else nrows + 1) // 2
    header.shape = nrows, ncols
    header.count = count[0] if count else nrows * ncols if header.symmetry == "general" else triangle


def columns_of(header: _Header, lines: EntryLines) -> list[Array]:
    """(rows, cols, values), or an array's values alone."""
    where = [Field.index("row", header.shape[0]), Field.index("column", header.shape[1])]
    field = header.field or next(("pattern" if len(found) == 2 else "real" for _, found in lines), "real")
    dtype = _FIELDS[field] if header.dtype is None else header.dtype
    if field == "pattern":
        return [*lines.columns(where, None, header.count), np.ones(header.count, dtype)]
    where = [] if header.layout == "array" else where
    try:
        return lines.columns(where, Field.value(dtype, lines.decimal), header.count)
    except OutOfRange as fault:
        if header.dtype is not None or dtype != INT64:
            raise
        try:
            return lines.columns(where, Field.value(UINT64, lines.decimal), header.count)
        except OutOfRange as other:
            raise max(fault, other, key=lambda each: each.line or 0) from None


def _array_positions(header: _Header) -> tuple[Array, ...]:
    """An array is listed column by column; a symmetric one from the diagonal down."""
    if header.mirror:
        return np.triu_indices(header.shape[0], int(header.mirror < 0))[::-1]
    return np.divmod(np.arange(header.count), max(header.shape[0], 1))[::-1]


def check_triangle(header: _Header, lines: EntryLines, entries: Entries, dup: str | None) -> None:
    rows, cols, values = entries.rows, entries.cols, entries.values

    def refuse(faulty: Array, cause: str, fix: str | None = None) -> None:
        if faulty.any():
            raise LineFault(lines.line_of(int(faulty.argmax())), cause, fix)

    if header.mirror < 0:
        refuse((rows == cols) & (values != 0), "a skew-symmetric matrix has only zeros on its diagonal")
        if values.dtype == BOOL:
            raise LineFault(lines.body.first_line - 1, "a matrix of bool cannot be skew-symmetric")
        if values.dtype.kind != "f":
            unfit = values == lowest(values.dtype) if values.dtype.kind == "i" else values != 0
            refuse(unfit, f"the negative of the value is out of range for {TYPE_NAMES[values.dtype]}")
    above, below = rows < cols, rows > cols
    if dup is None and values.dtype != BOOL and above.any() and below.any():
        twice = above & are_among(header.shape, (cols, rows), (rows[below], cols[below]))
        cause = f"the matrix is {header.symmetry}, but this entry is given on both sides of the diagonal"
        refuse(twice, cause, "declare it `general` in the banner, or keep one triangle")

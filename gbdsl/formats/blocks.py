"""Reads a large text block by block: tidy blocks with Arrow, on several threads, and the others carefully.

A block is tidy if Arrow is sure to find in it what the careful readers would. Those define the formats.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..compiler.ir.dtypes import FP64, INT32, INT64, UINT8, UINT32, Array
from ..runtime.containers.arrow import as_arrow, as_numpy
from ..runtime.containers.edges.faults import LineFault
from ..runtime.host.threads import threads
from . import progress, text_files
from .numbers import Field, Weights
from .text_files import Body

_BLOCKS_AT_ONCE = 4  # a call to Arrow costs as much as 50 kB of parsing
_ODD_SPACE = r"\x0b\x0c\x1c-\x1f\x85\xa0\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}"
_SPACE, _LINE_END, _ZERO = b" \n0"


class Cell(Enum):
    NUMERAL = auto()  # a name that is a natural number, as `str` would write it
    NAME = auto()
    FIXED = auto()  # the `a` of an arc, or an empty cell at the end of a row
    OTHER = auto()


class _Untidy(ValueError):
    pass


@dataclass(frozen=True)
class Form:
    """A tidy line. Each number or numeral gives a NumPy column, and each other name an Arrow one."""

    cells: Sequence[Field | Weights | Cell]
    comments: Sequence[str]
    delimiter: str = " "  # any run of spaces and tabs
    quote: str = ""

    @property
    def has_texts(self) -> bool:
        return Cell.NAME in self.cells or Cell.OTHER in self.cells

    def is_quoted(self, block: bytes) -> bool:
        return bool(self.quote) and self.quote.encode() in block


def columns(body: Body, form: Form, carefully: Callable[[Body], list[Any]]) -> list[Any]:
    """`carefully` reads the blocks that are not tidy, in order."""
    scan, spans = functools.partial(_scan, form, body.text), body.spans(_BLOCKS_AT_ONCE * text_files.BLOCK_BYTES)
    parts, at, line = [], body.start, body.first_line
    with threads() as pool:
        for start, end, part in (block for blocks in pool.map(scan, spans) for block in blocks):
            if part is None:
                at, line = start, line + body.text.count(b"\n", at, start)
                try:
                    part = carefully(Body(body.text, start, end, line))
                except LineFault:
                    if not form.is_quoted(body.text[start:end]):
                        raise
                    part, end = carefully(Body(body.text, start, body.end, line)), body.end  # a cell may go on
            parts.append(part)
            progress.report("parsing", end / body.end)
            if end == body.end:
                break
        return list(pool.map(_joined, zip(*parts, strict=True)))


def _joined(parts: Sequence[Any]) -> Any:
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else pa.chunked_array(parts)


def _scan(form: Form, text: bytes, span: tuple[int, int]) -> list[tuple[int, int, list[Any] | None]]:
    try:
        return [(*span, _parsed(form, text[slice(*span)]))]
    except ValueError:  # Arrow's refusals are that too
        spans = list(Body(text, *span, 0).spans())
    return [(*span, None)] if len(spans) == 1 else [block for each in spans for block in _scan(form, text, each)]


def _parsed(form: Form, block: bytes) -> list[Any]:
    """Numbers need no check beforehand: Arrow refuses all else in their place, but for 0x10 and leading zeros."""
    if not form.has_texts and not form.is_quoted(block):
        with contextlib.suppress(ValueError):
            return _columns(form, block, "\t" if form.delimiter == " " and b" " not in block else form.delimiter)
    return _columns(form, *_tidied(form, block))


def _columns(form: Form, block: bytes, delimiter: str) -> list[Any]:
    first_line = re.search(rb"[^\n]+|$", block)
    assert first_line
    spare = "".join(first_line[0].decode().split(form.quote or "\n")[::2]).count(delimiter) + 1 - len(form.cells)
    if spare < 0 or (spare and form.delimiter == " "):
        raise _Untidy
    is_plain = not any(mark in block for mark in b"xX+")  # Arrow reads 0x10, and not +5
    is_canonical = is_plain and Cell.NUMERAL in form.cells and not _has_leading_zero(block, delimiter)

    def type_of(cell: Field | Weights | Cell) -> Any:
        """A string is converted later, after a closer look."""
        if isinstance(cell, Cell):
            numeral = pa.uint64() if is_canonical else pa.string()
            return {Cell.NUMERAL: numeral, Cell.NAME: pa.string(), Cell.FIXED: pa.null()}.get(cell)
        field = _field(cell, block)
        if field.decimal != "." or (form.has_texts and field is not cell) or not (is_plain or field.dtype.kind == "f"):
            return pa.string()
        return pa.from_numpy_dtype(FP64 if field.dtype.kind == "f" else field.stored if field.is_index else INT64)

    types = {str(k): type_of(cell) for k, cell in enumerate([*form.cells, *[Cell.FIXED] * spare])}
    wanted = {title: of for title, of in types.items() if of is not None}
    fixed = [""] if spare else ["a"] * (Cell.FIXED in form.cells)
    table = pa.csv.read_csv(
        pa.py_buffer(block),
        pa.csv.ReadOptions(use_threads=False, block_size=min(len(block) + 1, 1 << 30), column_names=list(types)),
        pa.csv.ParseOptions(delimiter=delimiter, quote_char=form.quote or False),
        pa.csv.ConvertOptions(check_utf8=False, column_types=wanted, null_values=fixed, include_columns=list(wanted)),
    )
    found = [(table[str(k)], cell) for k, cell in enumerate(form.cells) if cell not in (Cell.OTHER, Cell.FIXED)]
    if any(column.null_count or column.num_chunks != 1 for column, _ in found):
        raise _Untidy
    return [_converted(column.chunk(0), cell) for column, cell in found]


def _tidied(form: Form, block: bytes) -> tuple[bytes, str]:
    """With no comments, and one delimiter between cells, which it gives too."""
    q, d, starts = form.quote, form.delimiter, "|".join(form.comments)
    is_quoted = form.is_quoted(block)
    if has_marks := any(mark[:1] in block and mark in block for mark in map(str.encode, form.comments)):
        block = (
            _compute().replace_substring_regex(_as_text(block), rf"(?m)^[ \t]*({starts}).*\n", "")[0].as_py().encode()
        )
    if d == " ":
        squeezed, d = _squeezed(block)
        if is_quoted and Cell.NAME in form.cells and squeezed != block:
            raise _Untidy
        block, remark = squeezed, rf"(^|[ \t])({starts}|\{{)|[{_ODD_SPACE}]"
        has_marks |= not block.isascii() or any(mark in block for mark in b"{\v\f\x1c\x1d\x1e\x1f")
    else:
        if is_quoted and 2 * q.encode() not in block:
            block = block.replace(f"{d} {q}".encode(), f"{d}{q}".encode())
        remark = rf"^[\s{_ODD_SPACE}]*({starts})|[0-9.eE+\-] +[#%]"
    if has_marks and _compute().match_substring_regex(_as_text(block), f"(?m){remark}")[0].as_py():
        raise _Untidy
    cell = rf"({q}([^{q}\n]|{q}{q})*{q}|[^{q}{d}\n]*)"
    if is_quoted and not _compute().match_substring_regex(_as_text(block), rf"^({cell}[{d}\n])*$")[0].as_py():
        raise _Untidy
    return block, d


def _compute() -> Any:
    """It takes 80 ms to import, and plain numbers do not need it."""
    return importlib.import_module("pyarrow.compute")


def _as_text(block: bytes) -> Any:
    ends = pa.py_buffer(np.array([0, len(block)], np.int64))
    return pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(block)])


def _squeezed(block: bytes) -> tuple[bytes, str]:
    if b"\t" in block and b" " in block:
        block = block.translate(bytes.maketrans(b"\t", b" "))
    blank = "\t" if b"\t" in block else " "
    chars = np.frombuffer(block, UINT8)
    gaps = chars <= _SPACE
    if gaps[:1].any() or (gaps[1:] & gaps[:-1]).any():
        spare = chars == ord(blank)
        spare[1:] &= spare[:-1] | (chars[:-1] == _LINE_END)
        spare = (chars := _without(chars, spare)) == ord(blank)
        spare[:-1] &= chars[1:] == _LINE_END
        block = _without(chars, spare).tobytes()
    return block, blank


def _without(chars: Any, unwanted: Any) -> Any:
    return as_numpy(as_arrow(chars).filter(as_arrow(~unwanted))) if unwanted.any() else chars


def _has_leading_zero(block: bytes, delimiter: str) -> bool:
    chars = np.frombuffer(block, UINT8)
    found = chars[1:] == _ZERO
    found &= chars[:-1] < ord("-") if delimiter < "-" else chars[:-1] - ord("-") > 12  # not within a number
    following = chars[np.flatnonzero(found) + 2]
    return bool(re.match(b"0[0-9]", block) or (following - _ZERO < 10).any())


def _field(cell: Field | Weights, text: bytes) -> Field:
    if isinstance(cell, Field):
        return cell
    return cell.real if any(mark in text for mark in f"{cell.real.decimal}.eE".encode()) else cell.whole


def _converted(column: Any, cell: Field | Weights | Cell) -> Any:
    column = _from_strings(column, cell) if column.type == pa.string() else column
    if cell is Cell.NAME:
        return column
    numbers = as_numpy(column)
    if isinstance(cell, Cell):
        return numbers.astype(UINT32) if numbers.max() < 2**32 else numbers
    if isinstance(cell, Weights):  # among decimals, a whole number may still be too large
        if not -(2**63) < numbers.min().item() <= numbers.max().item() < 2**63:
            raise _Untidy
        return numbers
    if not cell.holds(numbers):
        raise _Untidy
    return numbers.astype(cell.stored, copy=False)


def _from_strings(column: Any, cell: Field | Weights | Cell) -> Any:
    offsets, chars = _buffers(column)
    if chars.view(np.int8).min(initial=127) <= _SPACE:  # signed, so that it finds what is not ASCII too
        offsets, chars = _buffers(column := _compute().utf8_trim_whitespace(column))
    if not (lengths := np.diff(offsets)).all():
        raise _Untidy
    if isinstance(cell, Cell):
        if cell is Cell.NUMERAL and ((chars[offsets[:-1]] == _ZERO) & (lengths > 1)).any():
            raise _Untidy
        return column.cast(pa.uint64()) if cell is Cell.NUMERAL else column
    field = _field(cell, text := chars.tobytes())
    if field.dtype.kind == "f" and (field.decimal == "." or b"." not in text):
        buffers = [None, column.buffers()[1], pa.py_buffer(text.replace(field.decimal.encode(), b"."))]
        return pa.Array.from_buffers(pa.string(), len(column), buffers).cast(pa.float64())
    if field.dtype.kind == "f" or any(mark[:1] in text and mark in text for mark in (b"x", b"X", b"+-", b"++")):
        raise _Untidy
    return (_compute().ascii_ltrim(column, "+") if b"+" in text else column).cast(pa.int64())


def _buffers(strings: Any) -> tuple[Array, Array]:
    offsets = np.frombuffer(strings.buffers()[1], INT32, len(strings) + 1)
    return offsets, np.frombuffer(strings.buffers()[2], UINT8, offsets[-1])

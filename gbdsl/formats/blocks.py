"""Reads a large text block by block: tidy blocks on several threads, and the others carefully.

A block is tidy if it is sure to hold what the careful readers would find. Those define the formats. Generated code
splits it into cells. Arrow converts those that are not whole numbers, and is imported only for them.
"""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ..compiler.cpu.layout import INTEGER, NUMERAL, TEXT
from ..compiler.ir.dtypes import UINT32, UINT64, Array
from ..runtime.containers.edges.faults import LineFault
from ..runtime.host.locks import COMPILER_LOCK
from ..runtime.host.threads import threads
from . import progress
from .numbers import Field, Weights
from .text_files import Body

_ODD_SPACE = r"[\x85\xa0\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}]"


class Cell(Enum):
    NUMERAL = auto()  # a name that is a natural number, as `str` would write it
    NAME = auto()
    ARC = auto()  # its `a`
    OTHER = auto()


@dataclass(frozen=True)
class Form:
    """A tidy line. Each number or numeral gives a NumPy column, and each other name an Arrow one."""

    cells: Sequence[Field | Weights | Cell]
    comments: Sequence[str]
    delimiter: str = " "  # any run of spaces and tabs
    quote: str = ""


def columns(body: Body, form: Form, carefully: Callable[[Body], list[Any]]) -> list[Any]:
    """`carefully` reads the blocks that are not tidy, in order."""
    with COMPILER_LOCK:
        from ..runtime.cpu.splitting import split

    def tidy(span: tuple[int, int]) -> list[Any] | None:
        for kinds in dict.fromkeys(tuple(_kind(cell, weights) for cell in form.cells) for weights in (INTEGER, TEXT)):
            if found := split(body.text, span, kinds, form.delimiter, form.quote, form.comments):
                with contextlib.suppress(ValueError):
                    made = [_converted(form, cell, own) for cell, own in zip(form.cells, found, strict=True)]
                    return [column for column in made if column is not None]
        return None

    parts, at, line, spans = [], body.start, body.first_line, list(body.spans())
    with threads() as pool:
        for (start, end), part in zip(spans, pool.map(tidy, spans), strict=True):
            if part is None:
                at, line = start, line + body.text.count(b"\n", at, start)
                try:
                    part = carefully(Body(body.text, start, end, line))
                except LineFault:
                    if not form.quote or form.quote.encode() not in body.text[start:end]:
                        raise
                    part, end = carefully(Body(body.text, start, body.end, line)), body.end  # a cell may go on
            parts.append(part)
            progress.report("parsing", end / body.end)
            if end == body.end:
                break
        return list(pool.map(_joined, zip(*parts, strict=True)))


def load_arrow() -> Any:
    return importlib.import_module("gbdsl.runtime.containers.arrow")


def _joined(parts: Sequence[Any]) -> Any:
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else load_arrow().pa.chunked_array(parts)


def _kind(cell: Field | Weights | Cell, of_weights: int) -> int:
    if isinstance(cell, Cell):
        return NUMERAL if cell is Cell.NUMERAL else TEXT
    return of_weights if isinstance(cell, Weights) else TEXT if cell.dtype.kind == "f" else INTEGER


def _require(is_tidy: object) -> None:
    if not is_tidy:
        raise ValueError  # as Arrow does


def _converted(form: Form, cell: Field | Weights | Cell, found: Array | tuple[Array, bytes]) -> Any:
    if isinstance(found, tuple):
        return _of_texts(form, cell, *found)
    if isinstance(cell, Field):
        _require(cell.holds(found))
        return found.astype(cell.stored)
    if isinstance(cell, Weights):
        return found.copy()
    return found.astype(UINT32 if found.view(UINT64).max(initial=0) < 2**32 else UINT64)


def _of_texts(form: Form, cell: Field | Weights | Cell, bounds: Array, text: bytes) -> Any:
    if cell is Cell.ARC:
        return _require(text == b"a" * (len(bounds) - 1))
    if isinstance(cell, Cell):
        _require(not any(mark[1:] in text and mark in text for mark in (b" #", b" %")))  # a remark may follow a number
        odd = _ODD_SPACE if form.delimiter == " " else f"^{_ODD_SPACE}|{_ODD_SPACE}$"
        _require(text.isascii() or not load_arrow().matching(load_arrow().strings(bounds, text), odd).any())
        _require(cell is Cell.OTHER or np.diff(bounds).all())
        return load_arrow().strings(bounds, text) if cell is Cell.NAME else None
    field = cell.real if isinstance(cell, Weights) else cell
    _require(field.decimal == "." or b"." not in text)
    text = text.replace(b",", b".") if field.decimal == "," else text
    numbers = load_arrow().as_numpy(load_arrow().strings(bounds, text).cast("float64"))
    if isinstance(cell, Weights):  # some must be decimals, and a whole number among them may still be too large
        _require(any(mark in text for mark in b".eE") and -(2**63) < numbers.min() <= numbers.max() < 2**63)
    _require(field.holds(numbers))
    return numbers.astype(field.stored, copy=False)

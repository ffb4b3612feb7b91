"""Reads a large text block by block: tidy blocks in native code, on several threads, and the others carefully."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.ir.dtypes import FP64, INT32, INT64, UINT64, Array
from ..runtime.host.locks import COMPILER_LOCK
from ..runtime.host.settings import CURRENT
from . import progress
from .numbers import Field
from .text_files import Body

if TYPE_CHECKING:
    from concurrent.futures import Executor

NATIVE_BYTES = 1 << 19  # for less, loading LLVM takes longer than it saves
MOST_POWER = 280  # of ten, within which nothing overflows or is subnormal


class Cell(IntEnum):
    WHOLE = 0
    NAME = 1  # up to 19 digits, as `str` would write them
    REAL = 2
    ARC = 3  # the letter `a`
    OTHER = 4


@dataclass(frozen=True)
class Form:
    """A tidy line. Its fields and names give a column each."""

    cells: Sequence[Field | Cell]
    comments: str
    delimiter: str = " "  # any run of spaces and tabs
    quotes: bool = False

    @functools.cached_property
    def columns(self) -> list[Field | Cell]:
        return [cell for cell in self.cells if cell not in (Cell.ARC, Cell.OTHER)]

    @functools.cached_property
    def words(self) -> Array:
        decimal = "," if any(isinstance(cell, Field) and cell.decimal == "," for cell in self.cells) else "."
        marks = self.delimiter, "." if decimal == self.delimiter else decimal, self.comments[0], self.comments[-1]
        kinds = (c if isinstance(c, Cell) else Cell.REAL if c.dtype.kind == "f" else Cell.WHOLE for c in self.cells)
        return np.array([*map(ord, marks), self.quotes, len(self.cells), *kinds], INT64)


def columns(body: Body, forms: Sequence[Form], carefully: Callable[[Body], list[Array]]) -> list[Array]:
    """`carefully` reads the blocks that have none of the forms, in order."""
    spans, parts, line = list(body.spans()), [], body.first_line
    if not is_large(body):
        return carefully(body)
    scan = functools.partial(_scan, native()[0], _powers(), body.text, forms)
    with threads() as pool:
        for (start, end), scanned in zip(spans, pool.map(scan, spans), strict=True):
            part, lines = scanned or (carefully(Body(body.text, start, end, line)), body.text.count(b"\n", start, end))
            parts.append(part)
            line += lines
            progress.report("parsing", end / body.end)
        return list(pool.map(np.concatenate, zip(*parts, strict=True)))


@contextmanager
def threads() -> Iterator[Executor]:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(CURRENT.get().working_threads())
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C need not wait: a task holds all that it writes to
        raise
    pool.shutdown()


def is_large(body: Body) -> bool:
    return body.end - body.start >= NATIVE_BYTES


def _scan(
    scan: Callable[..., int], powers: Array, text: bytes, forms: Sequence[Form], span: tuple[int, int]
) -> tuple[list[Array], int] | None:
    for form in forms:
        room = (span[1] - span[0]) // (2 * len(form.columns))
        out = np.empty(1 + room * len(form.columns), INT64)
        count = scan(text, *span, form.words.ctypes.data, powers.ctypes.data, out.ctypes.data, room)
        if count >= 0:
            found = [_fitted(out[1 + k * room :][:count], cell) for k, cell in enumerate(form.columns)]
            fitted = [column for column in found if column is not None]
            return (fitted, int(out[0])) if len(fitted) == len(found) else None
    return None


def _fitted(words: Array, cell: Field | Cell) -> Array | None:
    if isinstance(cell, Cell):
        names = words.view(UINT64)
        return names.astype(np.uint32 if names.max(initial=0) < 2**32 else UINT64)
    numbers = words.view(FP64) if cell.dtype.kind == "f" else words
    return numbers.astype(INT32 if cell.is_index else cell.dtype) if cell.holds(numbers) else None


@functools.cache
def _powers() -> Array:
    """The top 64 bits of each power of ten, and then what a unit of half a 128-bit product's top word is worth."""
    mantissas, scales = [], []
    for power in range(-MOST_POWER, MOST_POWER + 1):
        wide = (10 ** max(power, 0) << 1024) // 10 ** max(-power, 0)
        mantissas.append(wide >> wide.bit_length() - 64)
        scales.append(math.ldexp(1, wide.bit_length() - 1024 + 1))
    return np.concatenate([np.array(mantissas, UINT64), np.array(scales).view(UINT64)])


@functools.cache
def native() -> tuple[Callable[..., int], Callable[..., int]]:
    """The two routines of `scanner_code`."""

    def build() -> Any:
        from .scanner_code import build

        return build(jit.TRIPLE)

    source = Path(__file__).read_bytes() + Path(__file__).with_name("scanner_code.py").read_bytes()
    with COMPILER_LOCK:
        from ..runtime.cpu import jit

        library = jit.load(f"scanner {hashlib.sha256(source).hexdigest()}", build, ["gb_scan", "gb_number_names"])
    word, address = ctypes.c_int64, ctypes.c_void_p
    scan: Any = ctypes.CFUNCTYPE(word, ctypes.c_char_p, word, word, *[address] * 3, word)(library["gb_scan"])
    number: Any = ctypes.CFUNCTYPE(word, address, word, *[address] * 4)(library["gb_number_names"])
    scan.library = number.library = library  # the code lasts as long as that does
    return scan, number

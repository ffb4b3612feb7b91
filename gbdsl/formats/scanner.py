"""Reads a large text block by block: tidy blocks in native code, on several threads, and the others carefully."""

from __future__ import annotations

import ctypes
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiler.ir.dtypes import FP64, INT64, UINT64, Array
from ..runtime.host.locks import COMPILER_LOCK
from ..runtime.host.settings import CURRENT
from ..runtime.host.system import POSIX
from . import progress
from .numbers import Field
from .scanner_tables import Cell, Form, powers_of_ten
from .text_files import Body

if TYPE_CHECKING:
    from concurrent.futures import Executor

NATIVE_BYTES = 1 << 19  # for less, loading LLVM takes longer than it saves


def columns(body: Body, forms: Sequence[Form], carefully: Callable[[Body], list[Array]]) -> list[Array]:
    """`carefully` reads the blocks that have none of the forms, in order."""
    spans, parts, line = list(body.spans()), [], body.first_line
    if not is_large(body):
        return carefully(body)
    scan = functools.partial(_scan, native()[0], powers_of_ten(), body.text, forms)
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
    """Whether it is worth native code, and the system can run that."""
    return POSIX and body.end - body.start >= NATIVE_BYTES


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
    return numbers.astype(cell.stored) if cell.holds(numbers) else None


@functools.cache
def native() -> tuple[Callable[..., int], Callable[..., int]]:
    """The two routines of `scanner_code`."""

    def build() -> Any:
        from .scanner_code import build

        return build(jit.TRIPLE)

    source = b"".join(Path(__file__).with_name(name).read_bytes() for name in ("scanner_tables.py", "scanner_code.py"))
    with COMPILER_LOCK:
        from ..runtime.cpu import jit

        library = jit.load(f"scanner {hashlib.sha256(source).hexdigest()}", build, ["gb_scan", "gb_number_names"])
    word, address = ctypes.c_int64, ctypes.c_void_p
    scan: Any = ctypes.CFUNCTYPE(word, ctypes.c_char_p, word, word, *[address] * 3, word)(library["gb_scan"])
    number: Any = ctypes.CFUNCTYPE(word, address, word, *[address] * 4)(library["gb_number_names"])
    scan.library = number.library = library  # the code lasts as long as that does
    return scan, number

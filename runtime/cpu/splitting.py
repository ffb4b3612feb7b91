"""Calls `split_lines`, which releases the GIL."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Sequence

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir.dtypes import INT64, UINT8, Array
from ..containers.storage import address_of
from . import jit

_split = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(jit.support("splitting")["gb_split_lines"])


@functools.cache
def _classes(delimiter: str, quote: str, comments: tuple[str, ...]) -> Array:
    blanks, marks = " \t".replace(delimiter.strip(" "), ""), "".join(mark for mark in comments if len(mark) == 1)
    controls = "".join(map(chr, range(32))).replace("\t", "") + quote
    separators, table = blanks if delimiter == " " else delimiter, np.zeros(256, UINT8)
    for flag, chars in {
        layout.WHITE: " \t",
        layout.BLANK: blanks,
        layout.SEPARATOR: separators,
        layout.ENDS_QUOTED: controls,
        layout.ENDS_PLAIN: controls + separators,
        layout.COMMENT: marks + "\n",
        layout.REMARK: "{",
        layout.DOUBLED: "".join(mark[0] for mark in comments if len(mark) == 2),
    }.items():
        table[list(chars.encode())] |= flag
    return table


def split(
    text: bytes, span: tuple[int, int], kinds: Sequence[int], delimiter: str, quote: str, comments: Sequence[str]
) -> list[Array | tuple[Array, bytes]] | None:
    """For each column its numbers; or where its texts start and end, and their bytes. The span is of whole lines."""
    assert text[span[1] - 1] == ord("\n")
    size, width = span[1] - span[0], len(kinds)
    cells, texts = np.empty((width, size // width + 2), INT64), np.empty((width, size * (layout.TEXT in kinds)), UINT8)
    cells[:, 0], listed = 0, np.array(kinds, UINT8)
    arrays = np.frombuffer(text, UINT8), _classes(delimiter, quote, tuple(comments)), listed, cells, texts
    words = *map(address_of, arrays), *span, ord(delimiter), ord(quote) if quote else -1, width, cells.shape[1]
    if (count := _split((ctypes.c_int64 * len(words))(*words))) < 0:
        return None
    return [
        (own[: count + 1].copy(), chars[: own[count]].tobytes()) if kind == layout.TEXT else own[1 : count + 1]
        for kind, own, chars in zip(kinds, cells, texts, strict=True)
    ]

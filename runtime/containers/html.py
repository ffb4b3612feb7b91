"""Containers as HTML, for notebooks: a table of a small one, and a picture of a large one's pattern."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Sequence
from html import escape

import numpy as np

from ...compiler.ir.dtypes import Array
from .storage import Storage
from .text import Labels, Rows, position_text, title

_MOST_IN_A_TABLE = 20  # positions along an axis
_ENTRIES_AT_EACH_END = 5
_PIXELS = 320  # along an axis
_ENTRIES_AT_ONCE = 1 << 20
_INK = (47, 118, 222)  # shows on light and on dark
_CELL = "padding:2px 8px;text-align:right;white-space:nowrap"


def html(x: Storage, labels: Labels) -> str:
    entries = Rows.of(x)
    if max(entries.shape) <= _MOST_IN_A_TABLE:
        body = _grid(entries, labels)
    elif x.nvals:
        head = ["index", "value"] if entries.is_vector else ["row", "col", "value"]
        rows = ["".join(map(_cell, row)) for row in entries.listed(labels, _ENTRIES_AT_EACH_END)]
        body = _picture(entries) + _table(head, rows)
    else:
        body = ""
    layout = "display:flex;flex-wrap:wrap;gap:8px 24px;align-items:flex-start;margin-top:4px"
    return f'<div><code>{escape(title(x))}</code><div style="{layout}">{body}</div></div>'


def _cell(text: str, tag: str = "td", style: str = "") -> str:
    return f'<{tag} style="{_CELL}{style}">{escape(text)}</{tag}>'


def _table(head: Sequence[str], rows: Sequence[str]) -> str:
    top, body = "".join(_cell(text, "th") for text in head), "".join(f"<tr>{row}</tr>" for row in rows)
    start = (
        '<table class="tex2jax_ignore mathjax_ignore" style="border-collapse:collapse;margin:0">'  # a name's $ stays
    )
    return f"{start}<thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"


def _grid(entries: Rows, labels: Labels) -> str:
    def line(row: int) -> str:
        cells = (entries.cell(row, col) for col in range(entries.shape[1]))
        stored = f";background:rgba{(*_INK, 0.18)}"
        name = "" if entries.is_vector else _cell(position_text(row, labels), "th")
        return name + "".join(_cell(text, style=";opacity:.35" if text == "-" else stored) for text in cells)

    head = [position_text(col, labels) for col in range(entries.shape[1])]
    return _table(head if entries.is_vector else ["", *head], [line(row) for row in range(entries.shape[0])])


def density(entries: Rows) -> Array:
    """The number of entries under each pixel."""
    (nrows, ncols), (height, width) = entries.shape, (min(size, _PIXELS) for size in entries.shape)
    counts = np.zeros((height, width), np.int64)
    bounds, coarser = (
        entries.starts([-(k * -nrows // height) for k in range(height + 1)]),
        max(ncols.bit_length() - 48, 0),
    )
    for band, start, end in zip(counts, bounds, bounds[1:], strict=False):
        for first in range(start, end, _ENTRIES_AT_ONCE):
            columns = entries.columns[first : min(first + _ENTRIES_AT_ONCE, end)].astype(np.int64)
            band += np.bincount((columns >> coarser) * width // -(-ncols >> coarser), minlength=width)
    return counts


def _picture(entries: Rows) -> str:
    counts = density(entries)
    pixels = np.empty((*counts.shape, 4), np.uint8)
    pixels[..., :3] = _INK
    pixels[..., 3] = np.where(counts > 0, 70 + 185 * np.log1p(counts) / np.log1p(counts.max()), 0).round()
    scale = _PIXELS // max(counts.shape) * max(counts.shape) / max(entries.shape)
    height, width = (max(round(size * scale), 24) for size in entries.shape)
    style = f"width:{width}px;height:{height}px;image-rendering:pixelated;border:1px solid #8888"
    source = f"data:image/png;base64,{base64.b64encode(_png(pixels)).decode()}"
    return f'<img alt="where the entries are" style="{style}" src="{source}">'


def _png(pixels: Array) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">2I5B", pixels.shape[1], pixels.shape[0], 8, 6, 0, 0, 0)  # 8 bits each of RGBA
    data = zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", data) + chunk(b"IEND", b"")

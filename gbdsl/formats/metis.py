"""METIS: the line `vertices edges [fmt [ncon]]`, and then a line of neighbours for each vertex.

The digits of `fmt` say whether there are a vertex's size, its `ncon` weights, and a weight after each neighbour.
"""

from __future__ import annotations

import itertools
import re

import numpy as np

from ..compiler.ir.dtypes import BOOL, INT64, MAX_POSITIONS, UINT8, Array
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, LineFault
from .entry_lines import EntryLines
from .numbers import Weights
from .text_files import Body

_HEADER = re.compile(r"\s*([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([01]{1,3})(?:\s+([0-9]{1,9}))?)?\s*")
_FIX = 'if it is an edge list, pass format="edges"'


class _Damaged(LineFault):
    """The rest of the file fits so well that it is no edge list."""


def guessed(body: Body, is_named: bool, doubts: list[Fault]) -> Entries | None:
    """An edge list may have the same suffix. Under another, METIS is read only if it fits and is no edge list."""
    rows = [text for _, text in itertools.islice(body.lines(), 500) if text.lstrip()[0] != "%"]
    if not (rows and (sizes := _HEADER.fullmatch(rows[0]))):
        return None
    if not is_named and (body.is_large or not int(sizes[1]) < body.text.count(b"\n") < 2 * int(sizes[1]) + 100):
        return None
    may_be_edges = len({len(text.split()) for text in rows}) == 1 or any(re.search(r"[^\d\s.]", x) for x in rows)
    try:
        found = parse(body)
    except Fault as fault:
        if is_named and (isinstance(fault, _Damaged) or not may_be_edges):
            raise
        return None
    if is_named or not may_be_edges:
        return found
    doubts.append(Fault("it was read as an edge list, but fits METIS too", 'pass format="metis" or format="edges"'))
    return None


def parse(body: Body) -> Entries:
    first, text = next((line for line in body.lines() if line[1].lstrip()[0] != "%"), (1, ""))
    if not (header := _HEADER.fullmatch(text)) or (size := int(header[1])) > MAX_POSITIONS:
        raise LineFault(first, f"expected the line `vertices edges`, with at most {MAX_POSITIONS:,} vertices", _FIX)
    announced, (has_size, has_weights, is_weighted) = int(header[2]), map(int, (header[3] or "").zfill(3))
    lead, step = has_size + has_weights * (int(header[4] or 0) or 1), 1 + is_weighted
    lines, counts, numbers = _rows(body.from_line(first + 1), size)

    def refuse(faulty: Array, owners: Array, cause: str, kind: type[LineFault] = LineFault) -> None:
        if faulty.any():
            raise kind(int(lines[owners[faulty.argmax()]]), cause, _FIX)

    vertices = np.arange(len(lines))
    refuse(vertices >= size, vertices, f"there are more lines than the {size:,} vertices of the header")
    refuse((counts < lead) | ((counts - lead) % step > 0), vertices, "a weight or a neighbour is missing")
    degrees = (counts - lead) // step
    rows = np.repeat(vertices, degrees)
    places = step * np.arange(len(rows)) + lead * (rows + 1)
    cols, values = numbers[places] - 1, numbers[places + 1] if is_weighted else np.ones(len(rows), BOOL)
    is_whole = 2 * announced in (len(rows), len(rows) + np.count_nonzero(rows == cols))
    kind = _Damaged if is_whole and len(lines) == size else LineFault
    is_vertex = (cols >= 0) & (cols < size) & (cols == np.round(cols))
    refuse(~is_vertex, rows, f"a neighbour is not from 1 to {size}", kind)
    cols = cols.astype(INT64)
    k = np.flatnonzero((cols < len(lines)) | is_whole)  # of a truncated file, the rest cannot be checked
    keys = rows[k] * size + cols[k], cols[k] * size + rows[k]
    out, back = (k[np.lexsort((values[k], key)) if is_weighted else np.argsort(key)] for key in keys)
    unmatched = (rows[out] != cols[back]) | (cols[out] != rows[back]) | (values[out] != values[back])
    culprits = np.where(rows[out] * size + cols[out] < cols[back] * size + rows[back], rows[out], rows[back])
    refuse(unmatched, culprits, "an edge is not listed alike at its other end", kind)
    if not is_whole:
        cause = f"the header announces {announced:,} edges, but {len(lines):,} lines hold {len(rows) / 2:,g}"
        kind = _Damaged if len(lines) == size or 0 < len(rows) < 2 * announced else LineFault
        raise kind(body.last_line, cause, f"it may be truncated: copy it again; {_FIX}")
    return Entries((size, size), rows, cols, values, lambda entry: int(lines[rows[entry]]), range(1, size + 1))


def _rows(body: Body, size: int) -> tuple[Array, Array, Array]:
    """Each vertex's line and count of numbers, and all the numbers. A blank line is a vertex with no neighbours."""
    text, comments = body.text[body.start : body.end], [line - body.first_line for line, _ in body.marked_lines(b"%")]
    text = re.sub(rb"%.*", b"", text) if b"%" in text else text
    chars = np.frombuffer(b" " + text, UINT8)
    starts = np.flatnonzero((chars[1:] > ord(" ")) > (chars[:-1] > ord(" ")))
    ends = np.searchsorted(starts, np.flatnonzero(chars[1:] == ord("\n")))
    counts, kept = np.diff(ends, prepend=0), np.delete(np.arange(len(ends)), comments)
    is_filled = counts[kept] > 0
    kept = kept[is_filled if is_filled.sum() == size else is_filled | (np.arange(len(kept)) < size)]
    text = text.translate(bytes.maketrans(b" \t\v\f", b"\n\n\n\n"))  # now a column, as in Matrix Market's arrays
    try:
        (numbers,) = EntryLines(Body(text, 0, len(text), 0)).parsed([], Weights(None, "."))
    except LineFault as fault:
        at = np.flatnonzero(np.frombuffer(text, UINT8) == ord("\n"))[fault.line or 0]
        raise LineFault(body.first_line + int((chars[: at + 1] == ord("\n")).sum()), fault.cause, _FIX) from None
    if len(numbers) != len(starts):
        raise Fault("there is more than numbers and `%` comments", _FIX)
    return kept + body.first_line, counts[kept], numbers

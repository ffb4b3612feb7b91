"""The graphs of the 9th DIMACS challenge: `p sp vertices arcs`, and then `a tail head weight` for each arc."""

from __future__ import annotations

import re

from ..compiler.ir.dtypes import MAX_DIMENSION
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import LineFault, quoted
from . import notes
from .entry_lines import EntryLines
from .numbers import Field, Weights
from .text_files import Body

PROBLEM = re.compile(r"\s*p\s+(\w+)\s+([0-9]{1,30})\s+([0-9]{1,30})\s*", re.IGNORECASE)
_MOST_TITLE_LINES = 5


def parse(body: Body) -> Entries:
    """Of parallel arcs, only the shortest matters to a path."""
    line, size, count, note = _header(body)
    lines = EntryLines(body.from_line(line + 1), arcs=True)
    weights = Weights(None if note is None else note.dtype, lines.decimal)
    tails, heads, values = lines.columns([Field.index("tail", size), Field.index("head", size)], weights, count)
    entries = Entries((size, size), tails, heads, values, lines.line_of, range(1, size + 1), dup="min")
    return notes.applied(note, entries)


def _header(body: Body) -> tuple[int, int, int, notes.Note | None]:
    comments: list[tuple[int, str]] = []
    titles = []
    for number, line in body.lines():
        if problem := PROBLEM.fullmatch(line):
            if problem[1].lower() != "sp":
                raise LineFault(number, f"the DIMACS problem {quoted(problem[1])} is not supported, only `sp`")
            if (size := int(problem[2])) > MAX_DIMENSION:
                raise LineFault(number, f"the dimension {size:,} is beyond the limit of {MAX_DIMENSION:,}")
            return number, size, int(problem[3]), notes.find(comments)
        if line.lstrip()[0] in "cC#%":
            comments.append((number, line))
            continue
        titles.append((number, line))
        if len(titles) > _MOST_TITLE_LINES or re.match(r"\s*([ap]\s+(\d|sp\b)|\d+\s+\d)", line, re.IGNORECASE):
            break
    if not titles:
        raise LineFault(max(body.last_line, 1), "the file ends before the line `p sp vertices arcs`")
    raise LineFault(titles[0][0], f"expected the line `p sp vertices arcs`, but it is {quoted(titles[0][1])}")

"""The graphs of the 9th DIMACS challenge: `p sp vertices arcs`, and then `a tail head weight` for each arc."""

from __future__ import annotations

import re

from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import LineFault, quoted
from . import notes
from .entry_lines import EntryLines
from .numbers import Field, Weights, dimension
from .text_files import Body

PROBLEM = re.compile(r"\s*p\s+(\w+)\s+([0-9]{1,30})\s+([0-9]{1,30})\s*", re.IGNORECASE)
_MOST_TITLE_LINES = 5


def parse(body: Body) -> Entries:
    """Of parallel arcs, only the shortest matters to a path."""
    comments, titles = list[tuple[int, str]](), list[tuple[int, str]]()
    for number, line in body.lines():
        if problem := PROBLEM.fullmatch(line):
            return _arcs(body, number, problem, notes.find(comments))
        (comments if line.lstrip()[0] in "cC#%" else titles).append((number, line))
        if len(titles) > _MOST_TITLE_LINES or re.match(r"\s*([ap]\s+(\d|sp\b)|\d+\s+\d)", line, re.IGNORECASE):
            break
    if not titles:
        raise LineFault(max(body.last_line, 1), "the file ends before the line `p sp vertices arcs`")
    raise LineFault(titles[0][0], f"expected the line `p sp vertices arcs`, but it is {quoted(titles[0][1])}")


def _arcs(body: Body, line: int, problem: re.Match[str], note: notes.Note | None) -> Entries:
    if problem[1].lower() != "sp":
        raise LineFault(line, f"the DIMACS problem {quoted(problem[1])} is not supported, only `sp`")
    lines, size = EntryLines(body.from_line(line + 1), arcs=True), dimension(problem[2], line)
    weights = Weights(None if note is None else note.dtype, lines.decimal)
    tails, heads, x = lines.columns([Field.index("tail", size), Field.index("head", size)], weights, int(problem[3]))
    return notes.applied(note, Entries((size, size), tails, heads, x, lines.line_of, range(1, size + 1), dup="min"))

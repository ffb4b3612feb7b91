"""Once an edge list is read: signs that it was not read as it was meant."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ..compiler.ir.dtypes import FP64
from . import names
from .edge_table import Edges, Table
from .faults import LineFault, quoted
from .layout import HEADER_FIX, filled
from .numbers import MAY_BE_THOUSANDS
from .text_files import Body

_SHEET_ERROR = r"#(?:N/A|NAME\?|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC)!)"
_SHEET_FIX = "repair the cell in the spreadsheet, or delete the row"
_RULE = re.compile(r":?[-=]{3,}:?")
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}([.,'’\s][0-9]{3})+")


def refuse_misreadings(table: Table, edges: Edges, whole: Body, header: bool | None) -> None:
    """Was an edge taken for a title or a comment, or the reverse?"""
    layout, words = table.layout, _words(edges)
    marked = whole.text.find(b"#"), whole.text.rfind(b"#") + 10
    for found in re.compile(_SHEET_ERROR.encode() + rb"(?=[ \t,;|])").finditer(whole.text, *marked):
        if whole.text[found.start() - 1] == ord("\n"):  # the text ends in a line feed, so this holds at 0 too
            line = whole.text.count(b"\n", 0, found.start()) + 1
            raise LineFault(line, f"{quoted(found[0].decode())} is a spreadsheet's error, not a name", _SHEET_FIX)
    if not words:
        return
    if failed := next(filter(re.compile(_SHEET_ERROR).fullmatch, words), None):
        line = table.line_of_name(edges, words[failed])
        raise LineFault(line, f"{quoted(failed)} is a spreadsheet's error, not a name", _SHEET_FIX)
    rules = [k for name, k in words.items() if _RULE.fullmatch(name)]
    if rules and len(ruled := np.flatnonzero(np.isin(edges.sources, rules) & np.isin(edges.targets, rules))):
        cause = f"{_shown(edges, ruled[0])} looks like a line drawn across the table"
        raise LineFault(table.line_of(int(ruled[0])), cause, "delete it, or put `#` before it")
    for line, cells in layout.guessed:
        if filled(cells) <= layout.width and any(name in words for name in cells[:2]):
            raise LineFault(line, f"{quoted(' '.join(cells))} may be an edge or a title", HEADER_FIX)
    marks = tuple({name[0] for name in words} & set("#%"))
    for line, text in whole.lines() if b"#" in whole.text or b"%" in whole.text else ():
        suspect = text.lstrip().startswith(marks) or (layout.dialect.delimiter != " " and line > layout.first_line)
        if suspect and re.match(r"\s*[#%]\w", text):
            if filled(text.split(layout.dialect.delimiter.strip(" ") or None)) == layout.width:
                fix = "quote the name, or put a space after the comment's mark"
                raise LineFault(line, f"{quoted(text)} may be an edge or a comment", fix)
    alone = _lone_edges(edges)
    odd = [k for k in alone[-1:] if {edges.names[edges.sources[k]], edges.names[edges.targets[k]]} == set(words)]
    if not layout.header and layout.weight is None and layout.dialect.delimiter != " " and alone == [0]:
        odd += [0] * (len(edges.sources) > 5)
    if odd and header is None and len(edges.names) > 4:
        cause = f"{_shown(edges, odd[0])} may be an edge, or a header or title"
        raise LineFault(table.line_of(odd[0]), cause, HEADER_FIX)


def _lone_edges(edges: Edges) -> list[int]:
    """Those whose ends are in no other edge."""
    degrees = np.bincount(np.r_[edges.sources, edges.targets])
    return list(map(int, np.flatnonzero((degrees[edges.sources] == 1) & (degrees[edges.targets] == 1))))


def _shown(edges: Edges, k: int) -> str:
    return quoted(f"{edges.names[edges.sources[k]]} {edges.names[edges.targets[k]]}")


def doubts(table: Table, edges: Edges, header: bool | None) -> Iterator[LineFault]:
    """What has a plain reading, but is more often a slip."""
    words = _words(edges)
    if header is None and not table.layout.header and table.layout.weight is None and len(edges.sources) > 2:
        yield from _first_row(table, edges, words)
    if words:
        yield from _stray_words(table, edges, words)
        yield from _twins(table, edges)
    if table.layout.dialect.delimiter in ";\t" and table.layout.decimal == "." and edges.weights.dtype == FP64:
        yield from _thousands(table)


def _words(edges: Edges) -> dict[str, int]:
    """The names that are not integers, with their numbers."""
    if edges.names and isinstance(edges.names[0], int):
        return {}
    return {name: k for k, name in enumerate(map(str, edges.names)) if not names.is_integer(name)}


def _first_row(table: Table, edges: Edges, words: dict[str, int]) -> Iterator[LineFault]:
    source, target = (str(edges.names[ends[0]]) for ends in (edges.sources, edges.targets))
    if source in words and target in words:
        alone, other = _lone_edges(edges), "a header or title"
        is_odd = alone[:1] == [0] and len(alone) <= 1 + len(edges.sources) // 20
    else:
        vertices, other = (str(len(edges.names) - k) for k in range(3)), "the counts of vertices and edges"
        is_odd = target == str(len(edges.sources) - 1) and source in vertices
    if is_odd:
        yield LineFault(table.line_of(0), f"{_shown(edges, 0)} was read as an edge, but may be {other}", HEADER_FIX)


def undirected(table: Table, comments: list[tuple[int, str]]) -> Iterator[LineFault]:
    """Where the file calls the graph so, as those of SNAP, KONECT and Gephi do."""
    lines = [line for line, text in comments if re.match(r"# ?undirected graph|% sym\b", text, re.IGNORECASE)]
    for line, cells in itertools.islice(table.rows(), 1):
        if ("type", "undirected") in zip(map(str.lower, table.layout.header), map(str.lower, cells), strict=False):
            lines.append(line)
    for line in lines[:1]:
        yield LineFault(line, "the graph is called undirected, but was read as directed", "pass directed=False")


def _stray_words(table: Table, edges: Edges, words: dict[str, int]) -> Iterator[LineFault]:
    strays = {word: k for word, k in words.items() if not (word.isascii() and word.isdigit())}
    if not strays or len(words) == len(edges.names) or isinstance(table.interpreted(edges)[0], int):
        return
    uses = np.isin(np.r_[edges.sources, edges.targets], list(strays.values()))
    if uses.mean() < 1 / 4 or all(map(_GROUPED.fullmatch, strays)):
        word, k = next(iter(strays.items()))
        cause = f"the names were read as text, since {quoted(word)} is not a plain whole number as others are"
        yield LineFault(table.line_of_name(edges, k), cause, "check that it is meant")


def _twins(table: Table, edges: Edges) -> Iterator[LineFault]:
    """Where many names are alike, as in case-sensitive codes, that is taken for their style."""
    first: dict[str, str] = {}
    texts, twins = list(map(str, edges.names)), []
    for k, name in enumerate(texts):
        if (other := first.setdefault(names.folded(name), name)) != name and names.composed(other) != names.composed(
            name
        ):
            twins.append((k, other))
    if 0 < len(twins) <= max(3, len(texts) // 10):
        k, other = twins[0]
        cause = f"{quoted(texts[k])} and {quoted(other)} were read as two vertices"
        yield LineFault(table.line_of_name(edges, k), cause, "if they are one, spell them alike")


def _thousands(table: Table) -> Iterator[LineFault]:
    """Where decimals take a comma, spreadsheets save with semicolons or tabs, and write 1500 as 1.500."""
    first, likely = None, table.layout.dialect.delimiter == ";"
    for line, cells in () if table.layout.weight is None else table.rows():
        word = cells[table.layout.weight or 0]
        if MAY_BE_THOUSANDS.fullmatch(word):
            first = first or (line, word)
        elif len(word.lstrip("+-")) <= 3 and word.lstrip("+-").isdigit():
            likely = True
        else:
            return
    if first and likely:
        cause = f"the weight {quoted(first[1])} was read as a decimal, but its point may mark thousands"
        yield LineFault(first[0], cause, "if it does, save the file with no thousands separators")

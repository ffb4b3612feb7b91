"""Once an edge list is read: signs that it was not read as it was meant."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ..compiler.ir.dtypes import FP64, Array
from ..runtime.containers.edges import headings
from ..runtime.containers.edges.faults import Fault, LineFault, quoted
from ..runtime.containers.edges.numbering import Edges
from . import names
from .edge_table import Table
from .layout import HEADER_FIX, filled, is_amount
from .numbers import MAY_BE_THOUSANDS
from .text_files import Body

_SHEET_ERROR = r"#(?:N/A|NAME\?|(?:DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC)!)"
_SHEET_FIX = "repair the cell in the spreadsheet, or delete the row"
_RULE = r":?[-=]{3,}:?"
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}([.,'’\s][0-9]{3})+")
_MARKED = re.compile(r"\s*([#%]|//)\w")
_SAMPLE = 500


def doubts(table: Table, edges: Edges, whole: Body, header: bool | None) -> Iterator[Fault]:
    """What has a plain reading, but is more often a slip. What has none is raised."""
    layout, is_text = table.layout, bool(edges.names) and isinstance(edges.names[0], str)
    words = ~names.matching(edges.names, names.INTEGER.pattern) if is_text else np.zeros(len(edges.names), bool)
    yield from _comments(table, edges, whole, words)
    if words.any():
        _refuse_misreadings(table, edges, words, header)
    if header is None and not layout.header and layout.weight is None and len(edges.sources) > 2:
        yield from _first_row(edges, words)
    if words.any():
        yield from _cut_names(table)
        yield from _stray_words(edges, words)
        yield from _twins(edges)
    if edges.weights is not None and layout.weight is not None:
        if layout.dialect.delimiter in ";\t" and layout.decimal == "." and edges.weights.dtype == FP64:
            yield from _thousands(table, layout.weight)
        if not layout.is_chosen:
            yield from headings.times(edges.weights, layout.header, (layout.source, layout.target, layout.weight))


def _in_order(edges: Edges, wanted: Array) -> list[int]:
    """Some of the names, as they first come in the file."""
    ends = np.stack([edges.sources, edges.targets], 1).ravel() if wanted.any() else np.zeros(0, int)
    found, first = np.unique(ends[wanted[ends]], return_index=True)
    return list(found[np.argsort(first)].tolist())


def _comments(table: Table, edges: Edges, whole: Body, words: Array) -> Iterator[LineFault]:
    """Was an edge taken for a comment?"""
    layout, lines = table.layout, list(whole.marked_lines(b"#%/", rb"\S"))
    for line, text in lines:
        if failed := re.match(_SHEET_ERROR + r"(?=[ \t,;|])", text):
            raise LineFault(line, f"{quoted(failed[0])} is a spreadsheet's error, not a name", _SHEET_FIX)
    if not (lines := [(line, text) for line, text in lines if _MARKED.match(text)]):
        return
    has_words, delimiter = bool(words.any()), layout.dialect.delimiter.strip(" ") or None
    marks = tuple(mark for mark in "#%" if has_words and names.matching(edges.names, f"{mark}.*").any())
    known, likely = set(edges.names) if isinstance(edges.names, list) else edges.names, []
    for line, text in lines:
        cells, is_below = [cell.strip() for cell in text.split(delimiter)], line > layout.first_line
        if filled(cells) != layout.width or layout.last >= layout.width or layout.header == [cells[0][1:], *cells[1:]]:
            continue
        fix = "quote the name, or put a space after the comment's mark"
        fault = LineFault(line, f"{quoted(text)} may be an edge or a comment", fix)
        if text.lstrip().startswith(marks) or (has_words and delimiter and is_below and cells[0][0] != "/"):
            raise fault
        bare, ends = cells[0].lstrip("#%/"), (cells[layout.source], cells[layout.target])
        is_struck_out = is_amount(bare) or (has_words and bare in known)
        is_joined = is_below or not edges.names or (has_words and any(end in known for end in ends))
        fits = layout.weight is None or is_amount(cells[layout.weight])
        fits = fits and (has_words or not edges.names or any(map(is_amount, ends)))
        if fits and not is_struck_out and (is_joined or _MARKED.match(cells[1])) and not headings.ends(cells, set()):
            likely.append(fault)
    yield from likely[:1]


def _refuse_misreadings(table: Table, edges: Edges, words: Array, header: bool | None) -> None:
    """Was an edge taken for a title, or the reverse?"""
    layout = table.layout
    if (damaged := names.matching(edges.names, f"{_SHEET_ERROR}|{_RULE}")).any():
        rules = names.matching(edges.names, _RULE)
        for k in _in_order(edges, damaged & ~rules):
            cause = f"{quoted(edges.names[k])} is a spreadsheet's error, not a name"
            raise LineFault(edges.line_of_name(k), cause, _SHEET_FIX)
        for k in np.flatnonzero(rules[edges.sources] & rules[edges.targets]).tolist():
            cause = f"{_shown(edges, k)} looks like a line drawn across the table"
            raise LineFault(edges.line_of(k), cause, "delete it, or put `#` before it")
    for line, cells in layout.guessed:
        if filled(cells) <= layout.width and any(x in edges.names and not names.is_integer(x) for x in cells[:2]):
            raise LineFault(line, f"{quoted(' '.join(cells))} may be an edge or a title", HEADER_FIX)
    odd = []
    if words.sum() == 2:
        odd = [k for k in _lone_edges(edges)[-1:] if words[edges.sources[k]] and words[edges.targets[k]]]
    if not layout.header and layout.weight is None and layout.dialect.delimiter != " " and len(edges.sources) > 5:
        odd += [0] * (_is_first_alone(edges) and _lone_edges(edges) == [0])
    if odd and header is None and len(edges.names) > 4:
        cause = f"{_shown(edges, odd[0])} may be an edge, or a header or title"
        raise LineFault(edges.line_of(odd[0]), cause, HEADER_FIX)


def _lone_edges(edges: Edges) -> list[int]:
    """Those whose ends are in no other edge."""
    degrees = np.bincount(np.r_[edges.sources, edges.targets])
    return list(map(int, np.flatnonzero((degrees[edges.sources] == 1) & (degrees[edges.targets] == 1))))


def _is_first_alone(edges: Edges) -> bool:
    sides = edges.sources, edges.targets
    return all(sum(np.count_nonzero(side == ends[0]) for side in sides) == 1 for ends in sides)


def _shown(edges: Edges, k: int) -> str:
    return quoted(f"{edges.names[edges.sources[k]]} {edges.names[edges.targets[k]]}")


def _first_row(edges: Edges, words: Array) -> Iterator[LineFault]:
    source, target = (str(edges.names[ends[0]]) for ends in (edges.sources, edges.targets))
    if words[edges.sources[0]] and words[edges.targets[0]]:
        other = "a header or title"
        is_odd = _is_first_alone(edges) and len(_lone_edges(edges)) <= 1 + len(edges.sources) // 20
    else:
        vertices, other = (str(len(edges.names) - k) for k in range(3)), "the counts of vertices and edges"
        is_odd = target == str(len(edges.sources) - 1) and source in vertices
    if is_odd:
        yield LineFault(edges.line_of(0), f"{_shown(edges, 0)} was read as an edge, but may be {other}", HEADER_FIX)


def undirected(table: Table, comments: list[tuple[int, str]]) -> Iterator[LineFault]:
    """Where the file calls the graph so, as those of SNAP, KONECT and Gephi do."""
    lines = [line for line, text in comments if re.match(r"# ?undirected graph|% sym\b", text, re.IGNORECASE)]
    for line, cells in itertools.islice(table.rows(), 1):
        if ("type", "undirected") in zip(map(str.lower, table.layout.header), map(str.lower, cells), strict=False):
            lines.append(line)
    for line in lines[:1]:
        yield LineFault(line, "the graph is called undirected, but was read as directed", "pass directed=False")


def _cut_names(table: Table) -> Iterator[LineFault]:
    """Words after the second are left out. They pass for an edge's kind only if the first two make a graph."""
    layout = table.layout
    if layout.dialect.delimiter != " " or layout.header or layout.is_chosen or layout.weight or layout.width < 3:
        return
    rows = [row for row in itertools.islice(table.rows(), _SAMPLE) if len(row[1]) > 2]
    first, second, third = ({cells[k] for _, cells in rows} for k in range(3))
    is_kind = 2 * len(third) <= len(rows) or all(word.islower() for word in third)
    if rows and not (first & second and is_kind and not third & (first | second)):
        cause = f"{quoted(' '.join(rows[0][1]))} was read as an edge between its first two words"
        fix = "quote names that have spaces, or put commas or tabs between them; if it is right, pass columns=(0, 1)"
        yield LineFault(rows[0][0], cause, fix)


def _stray_words(edges: Edges, words: Array) -> Iterator[LineFault]:
    if words.all() or not (strays := words & ~names.matching(edges.names, "[0-9]+")).any():
        return
    is_grouped = all(_GROUPED.fullmatch(edges.names[k]) for k in np.flatnonzero(strays).tolist())
    is_rare = strays[edges.sources].mean() + strays[edges.targets].mean() < 1 / 2
    if (is_rare or is_grouped) and isinstance(names.interpreted(edges)[0], str):
        k = _in_order(edges, strays)[0]
        cause = f"the names were read as text, since {quoted(edges.names[k])} is not a plain whole number as others are"
        yield LineFault(edges.line_of_name(k), cause, "check that it is meant")


def _twins(edges: Edges) -> Iterator[LineFault]:
    """Where many names are alike, as in case-sensitive codes, that is taken for their style."""
    first: dict[str, str] = {}
    twins, is_in_order = [], isinstance(edges.names, list)
    for k in range(len(edges.names)) if is_in_order else _in_order(edges, names.alike(edges.names)):
        other = first.setdefault(names.folded(name := edges.names[k]), name)
        if other != name and names.composed(other) != names.composed(name):
            twins.append((k, other))
    if 0 < len(twins) <= max(3, len(edges.names) // 10):
        k, other = twins[0]
        cause = f"{quoted(edges.names[k])} and {quoted(other)} were read as two vertices"
        yield LineFault(edges.line_of_name(k), cause, "if they are one, spell them alike")


def _thousands(table: Table, column: int) -> Iterator[LineFault]:
    """Where decimals take a comma, spreadsheets save with semicolons or tabs, and write 1500 as 1.500."""
    first, likely = None, table.layout.dialect.delimiter == ";"
    for line, cells in table.rows():
        if MAY_BE_THOUSANDS.fullmatch(word := cells[column]):
            first = first or (line, word)
        elif len(word.lstrip("+-")) <= 3 and word.lstrip("+-").isdigit():
            likely = True
        else:
            return
    if first and likely:
        cause = f"the weight {quoted(first[1])} was read as a decimal, but its point may mark thousands"
        yield LineFault(first[0], cause, "if it does, save the file with no thousands separators")

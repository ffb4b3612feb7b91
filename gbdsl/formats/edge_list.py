"""Edge lists: a source, a target and perhaps a weight in each row. SNAP, KONECT and Graphalytics are among them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import BOOL, INT32, Array, index_type
from ..runtime.containers.edges import numbering
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, LineFault, quoted
from ..runtime.containers.edges.numbering import Edges
from ..runtime.containers.labels import SortedLabels
from . import edge_checks, names, notes
from .cells import KONECT, Dialect, is_comment
from .edge_table import Table
from .layout import Layout, layout_of
from .numbers import Weights
from .options import Options
from .text_files import Body

Spelling = Callable[[Sequence[Hashable]], Sequence[Hashable]]  # from a note's labels to the rows' names
Lines = list[tuple[int, str]]
_NOTE_IN_HEADER = re.compile(rb'[^\n]{0,40}?[,;\t]("?#gbdsl: [^\n]*)')
_SNAP_COUNT = re.compile(r"# ?Nodes: \d+,?\s+Edges: (\d{1,30})")
_KONECT_COUNTS = re.compile(r"%\s*(\d{1,30})\s+(\d{1,30})(?:\s+(\d{1,30}))?")


def parse(body: Body, options: Options, vertices: Sequence[Any] | None, doubts: list[Fault]) -> Entries:
    """`vertices` are those of a `.v` file. What is worth a warning is added to `doubts`."""
    comments, kind = head_of(body)
    table, note = table_of(body, comments, options, doubts)
    edges = table.edges()
    if not (len(edges.sources) or note or table.layout.header or comments or vertices is not None):
        raise LineFault(1, "the file is empty")
    check_count(body, comments, edges, is_konect=bool(kind))
    if options.directed is None:
        doubts += edge_checks.undirected(table, comments)
    if note is None:
        doubts += edge_checks.doubts(table, edges, body, options.header)
    entries = entries_of(edges, note, vertices)
    return _bipartite(entries) if kind == "bip" and note is None else entries


def head_of(body: Body) -> tuple[Lines, str | None]:
    """The first comments, and the kind of graph if they are KONECT's."""
    comments = list(itertools.takewhile(lambda line: is_comment(line[1]), body.lines()))
    return comments, next((found[1].lower() for _, text in comments if (found := KONECT.fullmatch(text.strip()))), None)


def table_of(body: Body, comments: Lines, options: Options, doubts: list[Fault]) -> tuple[Table, notes.Note | None]:
    note = notes.find(comments)
    if in_header := _NOTE_IN_HEADER.match(body.text):
        note = notes.find([(1, in_header[1].decode())])
        text = body.text[: in_header.start(1)] + body.text[in_header.end() :]
        body = Body(text, 0, len(text), 1)
    is_vector = note is not None and len(note.shape) == 1
    header = options.header if note is None else bool(in_header)
    layout = layout_of(body, header, (0, 1) if is_vector else options.columns, doubts)
    if is_vector:
        layout = replace(layout, target=0, weight=1, is_chosen=False)
    weights = Weights(None if note is None else note.dtype, layout.decimal)
    return Table(body.from_line(layout.first_line), layout, weights), note


def check_count(body: Body, comments: Lines, edges: Edges, is_konect: bool) -> None:
    count = len(edges.sources)
    for line, text in comments:
        if found := _KONECT_COUNTS.fullmatch(text.strip()):
            announced, left, right = (int(word or 0) for word in found.groups())
            are_within = (str(x).isdigit() and len(str(x)) <= len(str(left + right)) for x in edges.names)
            is_possible = not is_konect and announced <= left * right and count != right and all(are_within)
            if not (is_konect or is_possible) or (edges.weights is not None and edges.weights.sum() == announced):
                continue  # it is some other comment, or it counts each of the parallel edges that a row stands for
        if (found := found or _SNAP_COUNT.fullmatch(text.strip())) and count < int(found[1]):
            cause = f"the file ends after {count:,} of the {int(found[1]):,} edges that line {line} announces"
            raise LineFault(body.last_line, cause, f"it may be truncated: copy it again, or delete line {line}")


def _bipartite(entries: Entries) -> Entries:
    """Each side has its own names, so the labels are (side, name)."""
    known, ends = list(entries.labels or ()), (entries.rows, entries.cols)
    used = np.concatenate([numbering.used(side, len(known)) for side in ends])
    labels = [(k // len(known), known[k % len(known)]) for k in np.flatnonzero(used).tolist()]
    left, right = np.split(np.cumsum(used, dtype=INT32) - 1, 2)
    return replace(entries, shape=(len(labels),) * 2, rows=left[ends[0]], cols=right[ends[1]], labels=labels)


def entries_of(
    edges: Edges, note: notes.Note | None, vertices: Sequence[Any] | None = None, spelt: Spelling = names.cells
) -> Entries:
    labels, places = _numbered(edges, note, vertices, spelt)
    rows, cols = (ends if places is None else places[ends] for ends in (edges.sources, edges.targets))
    values = np.ones(len(rows), note.dtype if note else BOOL) if edges.weights is None else edges.weights
    shape = note.shape if note else (len(labels or ()),) * 2
    cols = np.zeros(len(rows), INT32) if len(shape) == 1 else cols
    if note and note.labels is None and (outside := (rows >= shape[0]) | (cols >= (*shape, 1)[1])).any():
        raise LineFault(edges.line_of(int(outside.argmax())), "an index is beyond the shape that the note gives")
    return Entries(shape, rows, cols, values, edges.line_of, labels, is_edge_list=True)


def _numbered(
    edges: Edges, note: notes.Note | None, vertices: Sequence[Any] | None, spelt: Spelling
) -> tuple[Sequence[Hashable] | None, Array | None]:
    """The labels, and where each of the edges' names is among them, unless they are in place."""
    found, labels = edges.names, note.labels if note else None
    if note and labels is None:
        if isinstance(found, SortedLabels) and found and type(found[0]) is int and 0 <= found[0] <= found[-1] < 2**63:
            return None, found.array.astype(index_type(found[-1]))
        places = [int(name) if names.is_integer(str(name)) and 0 <= int(name) < 2**63 else -1 for name in found]
    else:
        if labels is None:
            found = found if vertices and isinstance(vertices[0], str) else names.interpreted(edges)
            if isinstance(found, SortedLabels) and vertices in (None, found):
                return found, None
            labels = sorted(set(found)) if vertices is None else vertices
        keys = spelt(labels) if note else labels
        if keys and found and type(keys[0]) is not type(found[0]):
            keys, found = list(map(str, keys)), list(map(str, found))
        position = {key: k for k, key in enumerate(keys)}
        places = [position.get(name, -1) for name in found]
    if -1 in places:
        where = "an index" if labels is None else "among the labels of the note" if note else "in the .v file"
        raise LineFault(edges.line_of_name(k := places.index(-1)), f"the vertex {quoted(str(found[k]))} is not {where}")
    return labels, np.array(places, index_type(max(places, default=0)))


def vertex_list(body: Body) -> Sequence[Any]:
    """Of a Graphalytics `.v` file, in order. A name is the first cell of a row."""
    table = Table(body, Layout(dialect=Dialect(), first_line=1, target=0, width=1, numeric=True), Weights(None, "."))
    found = names.interpreted(table.edges())
    return found if isinstance(found, SortedLabels) else sorted(set(found))

"""Edge lists: a source, a target and perhaps a weight in each row. SNAP and Graphalytics are among them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import BOOL, INT32, Array, index_type
from . import edge_checks, names, notes
from .cells import Dialect, is_comment
from .edge_table import Edges, Table
from .entries import Entries
from .faults import Fault, LineFault, quoted
from .layout import Layout, layout_of
from .numbers import Weights
from .text_files import Body

_NOTE_IN_HEADER = re.compile(rb'[^\n]{0,40}?[,;\t]("?#gbdsl: [^\n]*)')
_SNAP_COUNT = re.compile(r"# ?Nodes: \d+,?\s+Edges: (\d{1,30})\s*")


def parse(
    body: Body,
    header: bool | None,
    columns: Sequence[int | str] | None,
    vertices: list[int] | list[str] | None,
    directed: bool | None,
    doubts: list[Fault],
) -> Entries:
    """`vertices` are those of a `.v` file. What is worth a warning is added to `doubts`."""
    comments = list(itertools.takewhile(lambda line: is_comment(line[1]), body.lines()))
    table, note = _table(body, comments, header, columns)
    edges = table.edges()
    count = len(edges.sources)
    if not (count or note or table.layout.header or comments or vertices is not None):
        raise LineFault(1, "the file is empty")
    for line, comment in comments:
        if (announced := _SNAP_COUNT.fullmatch(comment)) and count < int(announced[1]):
            cause = f"the file ends after {count:,} of the {int(announced[1]):,} edges that line {line} announces"
            raise LineFault(body.last_line, cause, f"it may be truncated: copy it again, or delete line {line}")
    if directed is None:
        doubts += edge_checks.undirected(table, comments)
    if note is None:
        edge_checks.refuse_misreadings(table, edges, body, header)
        doubts += edge_checks.doubts(table, edges, header)
    labels, places = _numbered(table, edges, note, vertices)
    rows, cols = (ends if places is None else places[ends] for ends in (edges.sources, edges.targets))
    values = np.ones(count, note.dtype if note else BOOL) if table.layout.weight is None else edges.weights
    shape = note.shape if note else (len(labels or ()),) * 2
    if note and note.labels is None:
        cols = np.zeros(count, INT32) if len(shape) == 1 else cols
        if (outside := (rows >= shape[0]) | (cols >= (*shape, 1)[1])).any():
            raise LineFault(table.line_of(int(outside.argmax())), "an index is beyond the shape that the note gives")
    return Entries(shape, rows, cols, values, table.line_of, labels, is_edge_list=True)


def _table(
    body: Body, comments: list[tuple[int, str]], header: bool | None, columns: Sequence[int | str] | None
) -> tuple[Table, notes.Note | None]:
    note = notes.find(comments)
    if in_header := _NOTE_IN_HEADER.match(body.text):
        note = notes.find([(1, in_header[1].decode())])
        text = body.text[: in_header.start(1)] + body.text[in_header.end() :]
        body = Body(text, 0, len(text), 1)
    is_vector = note is not None and len(note.shape) == 1
    layout = layout_of(body, header if note is None else bool(in_header), (0, 1) if is_vector else columns)
    if is_vector:
        layout = replace(layout, target=0, weight=1)
    weights = Weights(None if note is None else note.dtype, layout.decimal)
    return Table(body.from_line(layout.first_line), layout, weights), note


def _numbered(
    table: Table, edges: Edges, note: notes.Note | None, vertices: list[int] | list[str] | None
) -> tuple[Sequence[Hashable] | None, Array | None]:
    """The labels, and where each of the edges' names is among them, unless they are in place."""
    found: Sequence[int | str] = edges.names
    labels: Sequence[Hashable] | None
    if note and note.labels is None:
        places = [int(name) if names.is_integer(str(name)) and 0 <= int(name) < 2**63 else -1 for name in found]
        labels, where = None, "is not an index"
    else:
        keys: Sequence[Hashable]
        if note and note.labels is not None:
            labels, keys, where = note.labels, names.cells(note.labels), "is not among the labels of the note"
        else:
            if edges.names and isinstance(edges.names[0], int) and vertices in (None, edges.names):
                return edges.names, None
            if not (vertices and isinstance(vertices[0], str)) and found and isinstance(found[0], str):
                found = table.interpreted(edges)
            labels = keys = sorted(set(found)) if vertices is None else vertices
            where = "is not in the .v file"
        if keys and found and type(keys[0]) is not type(found[0]):
            keys, found = list(map(str, keys)), list(map(str, found))
        position = {key: k for k, key in enumerate(keys)}
        places = [position.get(name, -1) for name in found]
    if -1 in places:
        k = places.index(-1)
        raise LineFault(table.line_of_name(edges, k), f"the vertex {quoted(str(found[k]))} {where}")
    return labels, np.array(places, index_type(max(places, default=0)))


def vertex_list(body: Body) -> list[int] | list[str]:
    """Of a Graphalytics `.v` file, in order. A name is the first cell of a row."""
    table = Table(body, Layout(dialect=Dialect(), first_line=1, target=0, width=1, numeric=True), Weights(None, "."))
    edges = table.edges()
    if edges.names and isinstance(edges.names[0], int):
        return edges.names
    found: list[Any] = table.interpreted(edges)
    return sorted(set(found))

"""A rank's entries of a Matrix Market file or an edge list. The layout is told from the head, which all ranks have."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.ir.dtypes import BOOL, Array
from ..formats import edge_checks, edge_list, matrix_market, notes, reading
from ..formats.cells import is_comment
from ..formats.entry_lines import EntryLines, Truncated
from ..formats.numbers import Field, Weights
from ..formats.options import Options
from ..formats.output import suffixes
from ..formats.text_files import Body
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault
from ..runtime.mpi.ranks import Ranks
from .naming import NO_LINE, common_type, with_all_names
from .shares import Indivisible, Text

_NEARLY = 0.9  # of the lines. A first number between this and all of them may be their count


def parse(world: Ranks, path: str, options: Options, doubts: list[Fault]) -> Entries:
    text, suffix = Text(world, path, options.encoding), suffixes(path)[0]
    chosen = options.format or reading.declared_format(text.head)
    is_table = options.header is not None or options.columns is not None
    if not (chosen or is_table) and (suffix in (*reading.MISNAMED, ".graph", ".metis") or _may_start_with_sizes(text)):
        raise Indivisible
    match chosen or reading.BY_SUFFIX.get(suffix, "edges"):
        case "mtx" if not is_table:
            return _matrix_market(world, text, options.dup)
        case "edges":
            return _edge_list(world, text, path, options, doubts)
    raise Indivisible


def _may_start_with_sizes(text: Text) -> bool:
    """As METIS does, and Matrix Market with no banner."""
    first, *second = [
        line.split() for _, line in itertools.islice((x for x in text.head.lines() if not is_comment(x[1])), 2)
    ] or [[]]
    if not all(word.isdecimal() and len(word) < 20 for word in first):
        return False
    return any(len(other) != len(first) for other in second) or any(
        _NEARLY * text.lines <= int(word) <= text.lines for word in first
    )


@dataclass(frozen=True)
class _OwnLines(EntryLines):
    mark: str = "."

    @property
    def decimal(self) -> str:
        return self.mark

    def columns(self, indices: list[Field], value: Field | Weights | None, announced: int) -> list[Array]:
        return self.parsed(indices, value)


def _matrix_market(world: Ranks, text: Text, dup: str | None) -> Entries:
    header, first_lines = matrix_market.split(text.head)
    if header.layout == "array" or header.field is None:
        raise Indivisible
    lines = _OwnLines(text.from_line(first_lines.body.first_line), mark=first_lines.decimal)
    rows, cols, values = matrix_market.columns_of(replace(header, count=1), lines)
    values = np.broadcast_to(values.astype(common_type(world, values), copy=False), len(rows))  # a pattern has just one
    entries = Entries(header.shape, rows, cols, values, NO_LINE, mirror=header.mirror)
    count, above, below = world.counts(
        "the entries", len(rows), bool(np.any(rows < cols)), bool(np.any(rows > cols))
    ).sum(0)
    if count != header.count:
        raise Truncated(text.lines, f"the header announces {header.count:,} entries, but the file has {count:,}")
    if entries.mirror:
        matrix_market.check_triangle(header, lines, entries, dup)
    may_be_twice = entries.mirror and above and below and values.dtype != BOOL
    return notes.applied(header.note, replace(entries, dup="error") if may_be_twice else entries)


def _edge_list(world: Ranks, text: Text, path: str, options: Options, doubts: list[Fault]) -> Entries:
    comments, kind = edge_list.head_of(text.head)
    if text.bad_letters or kind == "bip":
        raise text.bad_letters or Indivisible
    head, note = edge_list.table_of(text.head, comments, options, doubts)
    table = replace(head, body=text.from_line(head.layout.first_line))
    edges = table.edges()
    if options.directed is None:
        doubts += edge_checks.undirected(head, comments)
    if note is None:  # only the first rank's first row could be a header
        doubts += edge_checks.doubts(table, edges, text.own, bool(head.layout.header) if world.rank else options.header)
    edges, lines = with_all_names(world, edges), text.lines
    totals = world.share("the edges", (len(edges.sources), 0 if edges.weights is None else edges.weights.sum()))
    count, weight = map(sum, zip(*totals, strict=True))
    summary = replace(
        edges, sources=np.broadcast_to(0, count), weights=None if edges.weights is None else np.array(weight)
    )
    edge_list.check_count(Body(b"", 0, 0, lines + 1), comments, summary, is_konect=bool(kind))
    beside = reading.vertex_file_of(path)
    return edge_list.entries_of(edges, note, reading.vertices_in(beside, options.encoding) if beside else None)

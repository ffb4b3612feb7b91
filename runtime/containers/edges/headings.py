"""What the words of a header row say about its columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....compiler.ir.dtypes import Array
from ....compiler.ir.errors import did_you_mean
from .faults import Fault, quoted

NUMBER = re.compile(r"[+\-−]?((\d++([.,]\d*+)?|[.,]\d++)([ed][+-]?\d++)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_FILLER = re.compile(r"\(.*|\[.*|node|vertex|name|edge|id(?=[\W_]*$)|^id(?=[\W_])|[\W_]")
_ENDS = [
    *("source target", "source destination", "source dest", "source dst", "source sink", "src dst", "src dest"),
    *("src tgt", "src trg", "src target", "from to", "origin destination", "origin dest", "start end"),
    *("parent child", "sender receiver", "sender recipient", "follower followee", "follower followed"),
    *("citing cited", "caller callee", "user friend", "person friend", "u v", "i j", "row col", "row column"),
]
_NEVER_VERTICES = {("source", "target"), ("src", "dst"), ("from", "to")}
_WEIGHTS = "weight weights w wt value val cost distance dist length capacity count rating score strength sign".split()
_NOT_WEIGHTS = re.compile(
    r"(time|ts|unixts|year|index|key|type|label|kind|class|group|layer|colou?r|.*(date|stamp)|notes?|comments?|extra)?"
)
_IDENTIFIER = re.compile(r"((node|vertex)[\W_]?)?(id|name|label|key|index)?|.*[\W_]id", re.IGNORECASE)
_PROPERTY = re.compile(
    r"((node|vertex)[\W_]?)?(label|name|title|description|age|gender|sex|group|type|kind|category|colou?r|size|value"
    r"|weight|score|rank|lat(itude)?|lon(gitude)?|lng|community|cluster|component|partition|timeset|polygon"
    r"|.*(degree|class|centrality|betweenness|closeness|pagerank|eccentricity))",
    re.IGNORECASE,
)
_TIME_UNITS = "", " in milliseconds", " in microseconds", " in nanoseconds"
_UNIX_YEARS = 6.3e8, 2.2e9  # 1990 to 2039, in seconds


def is_number(word: str) -> bool:
    return NUMBER.fullmatch(word) is not None


def _key(cell: str) -> str:
    return _FILLER.sub("", cell.lower())


def ends(cells: Sequence[str], is_vertex: set[str]) -> tuple[int, int] | None:
    """The columns of the source and the target, if the cells are a header that names them."""
    if any(map(is_number, cells)):
        return None
    keys = [_key(cell) for cell in cells]
    for pair in map(str.split, _ENDS):
        if set(pair) <= set(keys):
            source, target = map(keys.index, pair)
            if tuple(pair) in _NEVER_VERTICES or not is_vertex & {cells[source], cells[target]}:
                return source, target
    return None


def is_numbered_pair(first: str, second: str, following: str) -> bool:
    """As `node1, node2` or `gene_a, gene_b` are, unless the following row goes on in that style."""
    stem, marks = first[:-1].lower(), (first[-1:] + second[-1:]).lower()
    lettered = marks == "ab" and (not stem[-1:].isalpha() or first[-1].isupper())
    alike = len(stem) > 1 and stem == second[:-1].lower() and (marks == "12" or lettered)
    return alike and not following.lower().startswith(stem)


def is_of_vertices(cells: Sequence[str]) -> bool:
    """As `Id, Label, Degree` is."""
    is_described = bool(cells[0] and _IDENTIFIER.fullmatch(cells[0])) and any(map(_PROPERTY.fullmatch, cells[1:3]))
    return (is_described or cells[0].lower() == "id") and not any(map(is_number, cells))


def chosen(
    titles: Sequence[str],
    columns: Sequence[int | str] | None,
    sample: Callable[[int], list[str]],
    is_numeric: Callable[[int], bool],
    doubts: list[Fault],
    line: int | None = None,
) -> tuple[int, int, int | None]:
    """The columns of the source, the target and any weight. `sample` gives a column's first cells."""
    if columns is not None:
        source, target, *weight = (_place(column, titles, line) for column in columns)
        if len({source, target, *weight}) < len(columns):
            raise Fault(f"columns={columns!r} names one column twice")
        return source, target, weight[0] if weight else None
    if not titles:
        return 0, 1, 2 if is_numeric(2) else None
    every = [k for k, title in enumerate(titles) if title]  # pandas and R leave their row numbers unnamed
    is_numbered = len(every) > 2 and titles[every[0]].lower() in ("id", "index", "edge", "edge_id", "unnamed: 0")
    is_numbered = is_numbered and _key(titles[every[2]]) not in _WEIGHTS  # as in `id, friend, weight`
    if len(named := every[is_numbered:]) < 2:
        raise Fault("the header must name a source and a target column", line=line)
    source, target = (said := ends(titles, set())) or named[:2]
    if not said and _IDENTIFIER.fullmatch(titles[every[0]]) and len(set(keys := sample(every[0]))) == len(keys):
        doubts += _vertex_table(
            [titles[source], titles[target]], sample(source), sample(target), (source, target), line
        )
    others = {_key(titles[k]): k for k in reversed(named) if k not in (source, target)}
    weights = [others[key] for key in _WEIGHTS if key in others] + [k for key, k in others.items() if "weight" in key]
    if not weights:
        weights = [k for k in named if k not in (source, target) and _may_be_weight(titles[k]) and is_numeric(k)]
        if len(weights) > 1:
            cause = f"{quoted(titles[weights[0]])} and {quoted(titles[weights[1]])} could each be the weight"
            raise Fault(cause, "call one `weight`, or choose with columns=(source, target, weight)", line)
    return source, target, weights[0] if weights else None


def _place(column: int | str, titles: Sequence[str], line: int | None) -> int:
    if isinstance(column, int):
        return column
    known = [title.lower() for title in titles]
    if column.strip().lower() not in known:
        fix = did_you_mean(column, titles) or (f"there are {quoted(', '.join(titles))}" if titles else "give positions")
        raise Fault(f"no column is called {column!r}", fix, line)
    return titles.index(column) if column in titles else known.index(column.strip().lower())


def _may_be_weight(cell: str) -> bool:
    return not _NOT_WEIGHTS.fullmatch(_key(cell)) and not re.search(r"(\b|_)(id|ID)$|[a-z]I[dD]$", cell)


def _vertex_table(
    titles: list[str], sources: list[str], targets: list[str], places: tuple[int, int], line: int | None
) -> Iterator[Fault]:
    """Of a table in which each row has an identifier of its own, and whose header does not name the ends."""
    fix = f"read the table of edges; if this is it, pass columns={places}"
    is_measure = all(map(is_number, targets)) and any(re.search("[.,][0-9]*[1-9]", cell) for cell in targets)
    is_apart = not set(sources) & set(targets)
    if is_measure or _PROPERTY.fullmatch(titles[1]) or (titles[0].lower() == "label" and is_apart):
        raise Fault(f"this is a table of vertices (nodes) and their {quoted(titles[1])}: it holds no edges", fix, line)
    if is_apart and len(set(sources)) == len(sources) > 2:
        yield Fault(f"{quoted(', '.join(titles))} were read as edges, but this may be a table of vertices", fix, line)


def times(weights: Array, titles: Sequence[str], places: tuple[int, int, int]) -> Iterator[Fault]:
    """Of a column that was taken for the weights only because it holds numbers."""
    some = weights[:: len(weights) // 1000 + 1].astype(float)
    some = some[np.isfinite(some) & (some != 0)]  # 0 is an unknown time
    key = _key(titles[places[2]]) if titles else ""
    if len(some) and key not in _WEIGHTS and "weight" not in key:
        spans = {f"Unix times{unit}": tuple(1000**k * x for x in _UNIX_YEARS) for k, unit in enumerate(_TIME_UNITS)}
        for what, (low, high) in (*spans.items(), ("dates", (19_700_101, 20_391_231))):
            fits = (some >= low) & (some <= high)
            fits &= (some % 100 <= 31) & (some % 10_000 <= 1231) & (some % 1 == 0) if what == "dates" else True
            if fits.mean() > 0.9:
                fix = f"leave them out with columns={places[:2]}, or keep them with columns={places}"
                yield Fault(f"the weights look like {what}, such as {some[0]:.0f}", fix)

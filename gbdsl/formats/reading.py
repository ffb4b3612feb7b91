"""Which format a file has, and its reading from end to end."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from typing import Any

from ..runtime.containers.edges import entries, faults
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, LineFault
from ..runtime.containers.sparse import Matrix, Vector
from . import dimacs, edge_list, matrix_market, metis, pajek, progress, text_files, unpacking
from .cells import KONECT
from .entry_lines import Truncated
from .options import DOCUMENTS, FORMATS, Options
from .output import COLUMNAR, suffixes
from .text_files import Body

BY_SUFFIX = {
    **dict.fromkeys([".mtx", ".mm"], "mtx"),
    **dict.fromkeys([".csv", ".tsv", ".e", ".el", ".wel", ".edges", ".edgelist"], "edges"),
    ".gr": "dimacs",
}
MISNAMED = {
    ".v": ("a .v file lists only vertices", "read the .e file beside it, which uses both"),
    ".gb": ("a .gb file is a program, not a graph", 'if it does list edges, pass format="edges"'),
    **dict.fromkeys(COLUMNAR, ("this is neither Parquet nor Arrow", "it may be damaged: copy it again")),
    ".npz": ("this is not a zip archive, as a .npz file is", "it may be truncated or damaged: copy it again"),
}
_NO_TABLE = "`header` and `columns` apply only to edge lists, and this is not one"
_SIZES = re.compile(r"\s*\+?\d+\s+\+?\d+\s+\+?\d+\s*(%.*)?")
_OTHER_FORMATS = re.compile(
    r"\s*(?:(?P<XML><(\?xml|graphml|gexf|!--|!doctype g))|(?P<HTML><(!doctype|html))"
    r"|(?P<JSON>\{\s*(\"|$)|\[\s*([\[{]|$))"
    r'|(?P<gml>Creator ")|(?P<DOT>(strict )?(di)?graph\b[^{]*\{)|(?P<pajek>\*(vertices|network)\b)'
    r"|(?P<LFS>version https://git-lfs))",
    re.IGNORECASE,
)


def read(path: str, options: Options) -> Matrix | Vector:
    with faults.blamed_on(path):
        paths = unpacking.parts(path) if os.path.isdir(path) else [path]
        contents = list(map(unpacking.unpacked, paths))
    is_columnar = options.format in ("parquet", "arrow") or os.path.isdir(path)
    is_columnar |= options.format is None and _is_columnar(contents[0])
    with faults.blamed_on(path, faults.ROW if is_columnar else faults.LINE) as doubts:
        if is_columnar:
            from . import columnar

            places = (name[len(path) :] for name in paths)
            found = columnar.parse(list(map(columnar.Part, contents, places)), options.columns, doubts)
        else:
            found = _entries(path, contents, options, doubts)
        contents.clear()
        progress.report("sorting")
        data = entries.storage(found, options.directed, options.dup, doubts)
    return (Matrix if len(found.shape) == 2 else Vector)._of(data, found.labels)


def _is_columnar(data: bytes) -> bool:
    """`PAR1` is a gene's name too."""
    is_parquet = data.startswith((b"PAR1", b"PARE")) and b"\0" in data[: 1 << 16] + data[-8:]
    return is_parquet or data.startswith((b"ARROW1\0", b"\xff\xff\xff\xff"))


def _entries(path: str, contents: list[bytes], options: Options, doubts: list[Fault]) -> Entries:
    is_table = options.header is not None or options.columns is not None
    if options.format == "npz" or (options.format is None and contents[0].startswith(b"PK\x03\x04")):
        from . import npz

        if is_table:
            raise Fault(_NO_TABLE)
        return npz.parse(contents.pop())
    body = text_files.decoded(contents.pop(), options.encoding)
    suffix, vertex_file = suffixes(path)[0], vertex_file_of(path)
    chosen, by_name = options.format or declared_format(body), BY_SUFFIX.get(suffix)
    if not (chosen or vertex_file or is_table or by_name == "mtx"):
        found = None if by_name else metis.guessed(body, suffix in (".graph", ".metis"), doubts)
        if found := found or _without_banner(body, options.dup, by_name, doubts):
            return found
    if chosen is None and suffix in MISNAMED:
        raise Fault(*MISNAMED[suffix], None if suffix in COLUMNAR else 1)
    if (chosen := chosen or by_name or "edges") != "edges" and is_table:
        raise Fault(_NO_TABLE)
    if chosen == "mtx":
        return matrix_market.parse(body, options.dup, doubts)
    if chosen in ("dimacs", "metis"):
        return dimacs.parse(body) if chosen == "dimacs" else metis.parse(body)
    body.check_letters()
    if chosen in DOCUMENTS:
        from . import documents

        return documents.parse(body.text.decode(), chosen)
    if chosen == "pajek":
        return pajek.parse(body)
    vertices = vertices_in(vertex_file, options.encoding) if vertex_file else None
    return edge_list.parse(body, options, vertices, doubts)


def declared_format(body: Body) -> str | None:
    """The format that the first lines declare, below any comments and titles."""
    if re.match(rb"(\s*+#.*+)*+\s*+graph\s*+\[", body.text):
        return "gml"
    titles = 0
    for number, line in body.lines():
        if matrix_market.is_declared(line):
            return "mtx"
        if (problem := dimacs.PROBLEM.fullmatch(line)) and problem[1].lower() in ("sp", "edge", "max", "col", "tw"):
            return "dimacs"
        if not titles and (other := _OTHER_FORMATS.match(line)):
            if other.lastgroup in FORMATS:
                return other.lastgroup
            if other.lastgroup == "XML" and (root := re.search(rb"<(?:\w+:)?(graphml|gexf)\b", body.text)):
                return root[1].decode()
            what = "a Git LFS pointer" if other.lastgroup == "LFS" else str(other.lastgroup)
            fix = "for DOT, JSON and the like, read the file with NetworkX and pass the graph"
            raise LineFault(number, f"this looks like {what}, which is not a format that can be read", fix)
        titles += not re.match(r"\s*([#%]|c(\s|$))", line)
        if titles > 5 or number > 100_000:
            break
    return None


def _without_banner(body: Body, dup: str | None, by_name: str | None, doubts: list[Fault]) -> Entries | None:
    """Matrix Market under any name, if the first line's sizes fit all that follows."""
    head = list(itertools.islice((line for line in body.lines() if not line[1].lstrip().startswith("%")), 2))
    if not head or not _SIZES.fullmatch(head[0][1]) or KONECT.fullmatch(next(body.lines())[1].strip()):
        return None
    is_pattern = len(head[-1][1].partition("%")[0].split()) == 2  # no edge list starts so
    fix = 'pass format="mtx" or format="edges"'
    try:
        found = matrix_market.entries_of(body, dup)
    except Fault as fault:
        if is_pattern and not by_name:
            raise
        if isinstance(fault, Truncated) and len(head) > 1 and not by_name:
            cause = "this line was read as an edge, but it could be the sizes of a truncated Matrix Market file"
            doubts.append(LineFault(head[0][0], cause, fix))
        return None
    if not is_pattern:
        cause = "this line was read as the sizes of a Matrix Market file, but it could be an edge"
        doubts.append(LineFault(head[0][0], cause, fix))
    return found


def vertex_file_of(path: str) -> str | None:
    """The `.v` file beside a `.e` file, which may be packed in any way."""
    suffix, packing = suffixes(path)
    stem = path[: -len(suffix + packing)]
    ends = (path[len(stem) + 2 :], "", ".gz", ".bz2", ".xz") if suffix == ".e" else ()
    return next(filter(os.path.exists, (stem + letter + end for end in ends for letter in (".v", ".V"))), None)


def vertices_in(path: str, encoding: str | None) -> Sequence[Any]:
    with faults.blamed_on(path):
        (body := text_files.decoded(unpacking.unpacked(path), encoding)).check_letters()
        return edge_list.vertex_list(body)

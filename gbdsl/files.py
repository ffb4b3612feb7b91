"""`read` and `write`. The formats are imported on first use."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from .compiler.ir.errors import Error, OutOfMemory
from .runtime.containers.sparse import Matrix, Vector, is_networkx, is_scipy
from .runtime.host.settings import CURRENT


def read(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    *,
    dup: str | None = None,
    header: bool | None = None,
    columns: Sequence[int | str] | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> Matrix | Any:
    """Reads a graph from a file, plain or packed with gzip, bz2 or xz, or from a folder of Parquet or Arrow parts.

    It gives a `Matrix`, or the `Vector` that `write` saved. An edge list's vertices are numbered in the sorted order
    of their names, which are kept in `labels`.

    directed: False stores every edge both ways. Otherwise an edge goes one way, unless the format says otherwise.
    dup: how to combine a repeated edge's values: "plus", "times", "min", "max", "first", "second", "any" or "error".
        The default is "plus", with a warning if it adds any weights up, and "min" for DIMACS.
    header: whether an edge list starts with a header row. The default is to tell from the rows.
    columns: an edge list's (source, target) or (source, target, weight), by name or by position from 0.
    encoding: needed only if the text is not UTF-8, UTF-16, UTF-32 or Windows-1252.
    format: "edges", "parquet", "arrow", "mtx", "dimacs", "metis", "graphml", "gexf", "gml", "pajek" or "npz". The
        default is to tell from the content, and then from the name.
    """
    from .formats import reading
    from .formats.options import Options

    def asked() -> tuple[str, Options]:
        return _name(path), Options(directed, dup, header, columns, encoding, format)

    if world := CURRENT.get().world:
        from .parallel_files.reading import read as read_in_shares

        with world.together("read"):
            return read_in_shares(world, *asked())
    return reading.read(*asked())


def write(path: str | os.PathLike[str], data: Matrix | Vector | Any) -> None:
    """Writes a file, whole or not at all, from which `read` gives the same entries, type, shape and labels.

    The name picks the format: .mtx, .csv, .tsv, .txt, .e, .gr, .npz, .parquet or .arrow, and then perhaps .gz, .bz2
    or .xz. A name that ends in `/` is a folder of parts.
    `data` is a `Matrix`, a `Vector`, a SciPy sparse matrix or a NetworkX graph.
    """
    from .formats import writing

    name = _name(path)
    if is_scipy(data) or is_networkx(data):
        data = Matrix.from_scipy(data) if is_scipy(data) else Matrix.from_networkx(data)
    if not isinstance(data, Matrix | Vector):
        fix = "convert an array with `Matrix.from_dense` or `Vector.from_dense`"
        raise Error(f"only a Matrix or a Vector can be written, not {type(data).__name__}", fix=fix)
    try:
        if data._data.world:
            from .parallel_files.writing import write as write_in_shares

            return write_in_shares(data._data.world, name, data)
        writing.write(name, data)
    except MemoryError:
        raise OutOfMemory(f"there is not enough memory to write {name}") from None


def _name(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise Error(f"a file's name is a str or a pathlib.Path, not {type(path).__name__}")
    return os.fsdecode(path)

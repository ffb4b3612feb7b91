"""Which format a name asks for, and its writing from end to end."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import IO

import numpy as np

from ..compiler.ir.errors import Error
from ..runtime.containers.labels import SortedLabels
from ..runtime.containers.sparse import Matrix, Vector
from . import notes, npz, writers
from .output import COLUMNAR, atomic, written_as

WRITERS: dict[str, Callable[[IO[bytes], writers.Rows], None]] = {
    **dict.fromkeys([".mtx", ".mm"], writers.matrix_market),
    ".gr": writers.dimacs,
    ".npz": npz.write,
    ".csv": partial(writers.edge_list, delimiter=","),
    ".tsv": partial(writers.edge_list, delimiter="\t"),
    ".e": partial(writers.edge_list, has_vertex_file=True),
    **dict.fromkeys([".txt", ".el", ".edges", ".edgelist"], writers.edge_list),
}


def described(path: str, data: Matrix | Vector) -> tuple[str, notes.Note]:
    """The suffix that names the format, and what the rows cannot say."""
    suffix = written_as(path)[0]
    if suffix not in (known := [*WRITERS, *COLUMNAR]):
        fix = f"end it in one of {', '.join(known)}, and then perhaps .gz, .bz2 or .xz"
        raise Error(f"the name {path} does not say which format to write", fix=fix)
    data._refuse_records(f"{suffix} files")
    labels = (
        data._labels if isinstance(data._labels, range | SortedLabels | None) else [*map(notes.plain, data._labels)]
    )
    return suffix, notes.Note(data.dtype, data.shape, labels)


def write(path: str, data: Matrix | Vector) -> None:
    (suffix, note), (*where, values) = described(path, data), data.to_coo()
    rows = writers.Rows(note, where, values, len(values), where, values)
    if suffix in COLUMNAR:
        from . import columnar

        return columnar.save(path, columnar.table_of(rows))
    with ExitStack() as files:  # neither of two files is replaced until both are written
        WRITERS[suffix](file := files.enter_context(atomic(path)), rows)
        if suffix == ".e":
            file.flush()
            write_vertices(files, path, note)


def write_vertices(files: ExitStack, path: str, note: notes.Note) -> None:
    """The `.v` file beside a `.e` file."""
    stem = path[: -len("".join(written_as(path)))]
    cells = np.arange(max(note.shape)) if note.labels is None else writers.quoted_names(note.labels, " ")
    writers.write_rows(files.enter_context(atomic(f"{stem}.v{path[len(stem) + 2 :]}")), [], " ", [cells])

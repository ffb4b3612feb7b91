"""Which format a name asks for, and its writing from end to end."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from typing import IO

from ..compiler.ir.dtypes import Array
from ..compiler.ir.errors import Error
from ..runtime.containers.labels import SortedLabels
from ..runtime.containers.sparse import Matrix, Vector
from . import notes, npz, writers
from .output import COLUMNAR, atomic, written_as

_WRITERS = {".mtx": writers.matrix_market, ".mm": writers.matrix_market, ".gr": writers.dimacs}
_DELIMITERS = {".csv": ",", ".tsv": "\t", **dict.fromkeys([".txt", ".e", ".el", ".edges", ".edgelist"], " ")}


def described(path: str, data: Matrix | Vector) -> tuple[str, notes.Note]:
    """The suffix that names the format, and what the rows cannot say."""
    suffix = written_as(path)[0]
    if suffix not in (known := [*_WRITERS, ".npz", *_DELIMITERS, *COLUMNAR]):
        fix = f"end it in one of {', '.join(known)}, and then perhaps .gz, .bz2 or .xz"
        raise Error(f"the name {path} does not say which format to write", fix=fix)
    data._refuse_records(f"{suffix} files")
    labels: Sequence[Hashable] | None = data._labels
    if labels is not None and not isinstance(labels, range | SortedLabels):
        labels = [notes.plain(label) for label in labels]
    return suffix, notes.Note(data.dtype, data.shape, labels)


def write(path: str, data: Matrix | Vector) -> None:
    (suffix, note), (*where, values) = described(path, data), data.to_coo()
    whole = writers.Summary(len(values), where, values)
    if suffix in COLUMNAR:
        from . import columnar

        return columnar.save(path, columnar.table_of(note, where, values, whole))
    with ExitStack() as files:  # neither of two files is replaced until both are written
        write_entries(file := files.enter_context(atomic(path)), suffix, note, where, values, whole)
        if suffix == ".e":
            file.flush()
            write_vertices(files, path, note)


def write_entries(
    file: IO[bytes], suffix: str, note: notes.Note, where: Sequence[Array], values: Array, whole: writers.Summary
) -> None:
    if suffix == ".npz":
        npz.write(file, note, where, values)
    elif suffix in _WRITERS:
        _WRITERS[suffix](file, note, where, values, whole)
    else:
        writers.edge_list(file, note, where, values, whole, _DELIMITERS[suffix], has_vertex_file=suffix == ".e")


def write_vertices(files: ExitStack, path: str, note: notes.Note) -> None:
    """The `.v` file beside a `.e` file."""
    stem = path[: -len("".join(written_as(path)))]
    writers.vertex_list(files.enter_context(atomic(f"{stem}.v{path[len(stem) + 2 :]}")), note)

"""Which format a name asks for, and its writing from end to end."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import ExitStack

from ..compiler.ir.errors import Error
from ..runtime.containers.labels import SortedLabels
from ..runtime.containers.sparse import Matrix, Vector
from . import notes, npz, writers
from .output import COLUMNAR, atomic, written_as

_WRITERS = {".mtx": writers.matrix_market, ".mm": writers.matrix_market, ".gr": writers.dimacs, ".npz": npz.write}
_DELIMITERS = {".csv": ",", ".tsv": "\t", **dict.fromkeys([".txt", ".e", ".el", ".edges", ".edgelist"], " ")}


def write(path: str, data: Matrix | Vector) -> None:
    suffix, packing = written_as(path)
    if suffix not in (known := [*_WRITERS, *_DELIMITERS, *COLUMNAR]):
        fix = f"end it in one of {', '.join(known)}, and then perhaps .gz, .bz2 or .xz"
        raise Error(f"the name {path} does not say which format to write", fix=fix)
    data._refuse_records(f"{suffix} files")
    *where, values = data.to_coo()
    labels: Sequence[Hashable] | None = data._labels
    if labels is not None and not isinstance(labels, range | SortedLabels):
        labels = [notes.plain(label) for label in labels]
    note = notes.Note(data.dtype, data.shape, labels)
    if suffix in COLUMNAR:
        from . import columnar

        return columnar.save(path, columnar.table_of(note, where, values))
    with ExitStack() as files:  # neither of two files is replaced until both are written
        file = files.enter_context(atomic(path))
        if suffix in _WRITERS:
            _WRITERS[suffix](file, note, where, values)
        else:
            writers.edge_list(file, note, where, values, _DELIMITERS[suffix], has_vertex_file=suffix == ".e")
        if suffix == ".e":
            file.flush()
            stem = path[: -len(suffix + packing)]
            writers.vertex_list(files.enter_context(atomic(f"{stem}.v{path[len(stem) + 2 :]}")), note)

"""A distributed container to one file, or to a folder of parts, whole or not at all."""

from __future__ import annotations

import contextlib
import importlib
import io
import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from ..compiler.ir.dtypes import Array
from ..compiler.ir.errors import Error
from ..formats import output, writers, writing
from ..formats.notes import Note
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.host.replacing import new_file
from ..runtime.mpi import moves
from ..runtime.mpi.distributed import Distributed
from ..runtime.mpi.fetching import distinct
from ..runtime.mpi.ranks import Ranks, differing
from .naming import merged

_ROWS_AT_ONCE = 1 << 20


def write(world: Ranks, path: str, data: Matrix | Vector) -> None:
    with world.together("write"):
        x, (suffix, note) = data._storage, writing.described(path, data)
        assert isinstance(x, Distributed)
        if rank := differing(world.share("the file", (path, x.name))):
            fix = "give every rank the same. To write one rank's entries, pass `local()`"
            raise Error(f"ranks 0 and {rank} write different containers, or to different files", fix=fix)
        if suffix == ".npz" or is_stream(world, path):
            whole = moves.to_first_rank(x)
            return None if world.rank else writing.write(path, data._of(whole, data._labels))
        rows = _own_rows(x, note)
        if suffix in output.COLUMNAR:
            return _columnar(world, path, rows)
        with contextlib.ExitStack() as files:  # neither of two files is replaced until both are written
            if suffix == ".e" and not world.rank:
                writing.write_vertices(files, path, note)
            with shared(world, path) as file:
                writing.WRITERS[suffix](file, rows)


def is_stream(world: Ranks, path: str) -> bool:
    """Whether it is a pipe or a device, which only rank 0 can write to."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return world.share("the kind of file", is_special)[0]


def _own_rows(x: Distributed, note: Note) -> writers.Rows:
    *where, values = x.own_coordinates()
    ends = np.array([values.min(), values.max()] if len(values) else [], values.dtype)
    used = x.world.united(distinct(where, len(note.labels)), merged) if note.labels else np.zeros(0, int)
    extremes = np.concatenate(x.world.share("the values", ends))
    return writers.Rows(note, where, values, x.nvals, [used] * len(where), extremes, not x.world.rank)


@contextlib.contextmanager
def shared(world: Ranks, path: str) -> Iterator[IO[bytes]]:
    """What the ranks write goes into one file, in their order. Each packs its own, if the name says so."""
    yield (own := io.BytesIO())
    content: Any = own.getbuffer()
    if packer := output.PACKERS.get(output.suffixes(path)[1]):
        content = importlib.import_module(packer).compress(
            content, **{"compresslevel": 6, "mtime": 0} if packer == "gzip" else {}
        )
    start = int(world.counts("the lengths", len(content))[: world.rank].sum())
    try:
        with contextlib.nullcontext() if world.rank else new_file(path) as first:
            with open(world.share("the partial file", first.name if first else "")[0], "r+b") as file:
                file.seek(start)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            world.agree("all is written")
    except (OSError, ValueError) as error:
        fix = "write to a folder that every rank can reach" if world.rank else None
        raise Error(f"cannot write {path}: {getattr(error, 'strerror', None) or error}", fix=fix) from None


def _columnar(world: Ranks, path: str, rows: writers.Rows) -> None:
    """Each rank writes a part of a folder. A single file has one writer, which takes a row group at a time."""
    from ..formats import columnar

    def table(own: list[Array]) -> Any:
        return columnar.table_of(rows._replace(where=own[:-1], values=own[-1]))

    fields = [*rows.where, rows.values]
    with contextlib.ExitStack() as stack:
        if world.share("the kind of name", output.is_folder(path))[0]:
            folder = world.share("the folder", "" if world.rank else stack.enter_context(output.atomic_folder(path)))[0]
            columnar.write(columnar.part_name(folder, path, world.rank, world.size), table(fields))
            world.agree("all is written")
            return
        empty = table([field[:0] for field in fields])
        writer = None if world.rank else stack.enter_context(columnar.writer(path, empty.schema))
        for rank, count in enumerate(world.counts("the entries", len(fields[0]))[:, 0].tolist()):
            for start in range(0, count, _ROWS_AT_ONCE):
                sent = [field[start : start + _ROWS_AT_ONCE * (rank == world.rank)] for field in fields]
                arrived, _ = world.deliver(*([piece, *[piece[:0]] * (world.size - 1)] for piece in sent))
                if writer:
                    writer.write_table(table(arrived).replace_schema_metadata(empty.schema.metadata))

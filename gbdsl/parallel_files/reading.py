"""A file, to a distributed container."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..compiler.ir.dtypes import BOOL, Array
from ..compiler.ir.errors import Error, Interrupted, OutOfMemory
from ..formats import reading
from ..formats.options import Options
from ..runtime.containers import conversion
from ..runtime.containers.edges import entries, faults
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.host.settings import CURRENT
from ..runtime.host.system import return_freed_memory
from ..runtime.mpi import building, moves
from ..runtime.mpi.distributed import Distributed
from ..runtime.mpi.kernels import alarmed_by
from ..runtime.mpi.ranks import differing
from ..runtime.mpi.world import World
from . import texts
from .naming import NO_LINE
from .shares import Indivisible

SMALLEST_SHARED = 1 << 18  # bytes. Rank 0 is done with a smaller file before the ranks would have agreed on its layout
LARGEST_REREAD = (
    1 << 28
)  # bytes. Rank 0 reads a faulty file up to this size again, to word the error as one machine does

Read = tuple[Distributed, Sequence[Hashable] | None, list[str]]  # with the labels, and the warnings


def read(world: World, path: str, options: Options) -> Matrix | Vector:
    """For ranks that are `together`."""
    with _with_own_cores(world):
        if world.size == 1:
            with alarmed_by(world):
                return reading.read(path, options)
        asked, sizes = zip(*world.share("the file", ((path, options), _size(path))), strict=True)
        if rank := differing(asked):
            fix = "give every rank the same. To join what they read by themselves, use `Matrix.from_parts`"
            raise Error(f"ranks 0 and {rank} read different files, or with different options", fix=fix)
        found = (
            None if differing(sizes) or sizes[0] < SMALLEST_SHARED else _if_divisible(world, path, options, sizes[0])
        )
        data, labels, doubts = found or _by_first_rank(world, path, options)
        return_freed_memory()
        for doubt in doubts:
            conversion.warn(doubt)
        return (Matrix if len(data.shape) == 2 else Vector)._of(world.named(data), labels)


@contextlib.contextmanager
def _with_own_cores(world: World) -> Iterator[None]:
    token = CURRENT.set(world.alone(CURRENT.get()))
    try:
        yield
    finally:
        CURRENT.reset(token)


def _size(path: str) -> int:
    """It is -1 for a pipe, and for what this rank's host does not have."""
    with contextlib.suppress(OSError, ValueError):
        if os.path.isdir(path):
            return sum(
                os.path.getsize(os.path.join(place, name)) for place, _, names in os.walk(path) for name in names
            )
        return os.path.getsize(path) if os.path.isfile(path) else -1
    return -1


@contextlib.contextmanager
def _noting() -> Iterator[list[str]]:
    """The warnings, for all ranks to give."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield texts
    texts += (str(warning.message) for warning in caught if warning.category is UserWarning)


def _by_first_rank(world: World, path: str, options: Options) -> Read:
    whole = None
    with _noting() as doubts, alarmed_by(world):
        if not world.rank:
            whole = reading.read(path, options)
    labels, doubts = world.of_first_rank((whole._labels if whole else None, doubts))
    return moves.from_first_rank(world, whole and whole._storage), labels, doubts


def _if_divisible(world: World, path: str, options: Options, size: int) -> Read | None:
    try:
        with world.together("reading in shares"), _noting() as doubts, faults.blamed_on(path) as own:
            found = [_own_entries(world, path, options, own)]
            labels, data = found[0].labels, _stored(world, found, options, own)
            first = {doubt.fix: doubt for each in world.share("doubts", list(map(_plain, own)))[::-1] for doubt in each}
            own[:] = first.values()
        return data, labels, doubts
    except Error as error:
        if isinstance(error, Interrupted | OutOfMemory) or (
            size > LARGEST_REREAD and not isinstance(error, Indivisible)
        ):
            raise
        return None


def _plain(doubt: Fault) -> Fault:
    return Fault(doubt.cause, doubt.fix, doubt.line)


def _own_entries(world: World, path: str, options: Options, doubts: list[Fault]) -> Entries:
    if os.path.isdir(path) or options.format == "parquet" or (options.format is None and _is_parquet(path)):
        from . import parquet

        return parquet.parse(world, path, options.columns, doubts)
    return texts.parse(world, path, options, doubts)


def _is_parquet(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1" and b"\0" in file.read(1 << 16)


def _stored(world: World, found: list[Entries], options: Options, doubts: list[Fault]) -> Distributed:
    """As `entries.storage`. It empties the list, so that the entries' memory can go as soon as they are sent."""
    own, dup = found[0], options.dup
    if options.directed is not None and not options.directed and not own.mirror:
        if own.shape != own.shape[:1] * 2:
            raise Indivisible
        if not (dup and own.is_edge_list) and (dup or own.values.dtype != BOOL):
            as_listed = _combined(world, [own], dup, aside := list[Fault]())
            if moves.is_symmetric(as_listed, False, CURRENT.get()):
                doubts += aside
                return as_listed
            del as_listed
        found[0] = replace(own, mirror=1)
    del own
    return _combined(world, found, dup, doubts)


def _combined(world: World, found: list[Entries], dup: str | None, doubts: list[Fault]) -> Distributed:
    shape, rule, fields = found[0].shape, found[0].dup, _both_ways(found.pop())
    cuts = building.cuts_of(world, fields[0], shape[0])
    return_freed_memory()
    rows, cols, values = building.routed(world, fields, cuts, shape)
    return_freed_memory()
    whole = entries.storage(Entries(shape, rows, cols, values, NO_LINE, dup=rule), None, dup, doubts)
    del rows, cols, values
    return building.as_block(world, whole, cuts)


def _both_ways(own: Entries) -> list[Array]:
    """Each mirror image follows its entry, so that repeats meet in the file's order on both sides."""
    if not own.mirror:
        return [own.rows, own.cols, own.values]
    kept = np.stack([np.ones(len(own.rows), BOOL), own.rows != own.cols], 1)
    pairs = (own.rows, own.cols), (own.cols, own.rows), (own.values, -own.values if own.mirror < 0 else own.values)
    return [np.stack(pair, 1)[kept] for pair in pairs]

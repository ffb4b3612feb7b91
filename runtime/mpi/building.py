"""A distributed container, from entries of which any rank may have any."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...compiler.ir.dtypes import Array, index_type
from ...compiler.ir.errors import Error
from ..containers import conversion
from ..containers.storage import HostMatrix, Storage
from . import blocks
from .distributed import Cuts, Distributed, balanced_cuts, grouped, sample_places
from .ranks import Ranks, differing, split


def from_parts(world: Ranks, where: Sequence[Any], values: Any, shape: Any, dup: str | None) -> Storage:
    """As `conversion.from_coordinates` of all ranks' entries, in the order of the ranks."""
    if world.size == 1:
        return conversion.from_coordinates(where, values, shape, dup)
    indices, data, dims = conversion.checked_coordinates(where, values, shape)
    parts = world.share("the parts", ((shape is None or dims, dup), dims, data.dtype, len(data)))
    if rank := differing([asked for asked, *_ in parts]):
        raise Error(f"ranks 0 and {rank} give different values of `shape` or `dup`", fix="give every rank the same")
    dims = tuple(map(max, zip(*(own for _, own, _, _ in parts), strict=True)))
    types = [dtype for _, _, dtype, count in parts if count] or [parts[0][2]]
    if len({dtype.names for dtype in types}) > 1:
        raise Error("the ranks' values must be all numbers, or all records with the same fields")
    dtype = np.result_type(*types)
    fields = [*indices, data.astype(dtype, copy=False) if len(data) else np.zeros(0, dtype)]
    cuts = cuts_of(world, indices[0], dims[0])
    del indices, data
    *where, values = routed(world, fields, cuts, dims)
    whole = conversion.from_coordinates(where, values, dims, dup)
    del where, values
    return as_block(world, whole, cuts)


def cuts_of(world: Ranks, rows: Array, nrows: int) -> Cuts:
    """Balanced ones, from the rows of each rank's entries."""
    counts = world.counts("the entries", len(rows))[:, 0]
    sample = rows[sample_places(len(rows), -(-world.size * len(rows) // max(counts.sum(), 1)))]
    return balanced_cuts(nrows, world.size, world.share("rows", (sample, len(rows))))


def routed(world: Ranks, fields: list[Array], cuts: Cuts, shape: tuple[int, ...]) -> list[Array]:
    """The entries of this rank's rows, in their order. It empties the list, and frees each field once it is sent."""
    index = index_type(*shape)
    order, counts = grouped(cuts[1:-1], fields[0].astype(index, copy=False))
    arrived = []
    while fields:
        field = fields.pop(0)
        arrived += world.deliver(split((field.astype(index, copy=False) if fields else field)[order], counts))[0]
    return arrived


def as_block(world: Ranks, whole: Storage, cuts: Cuts) -> Distributed:
    """Of a container of the whole shape that has just this rank's rows. It is iso if all ranks' values are the same."""
    first, end = cuts[world.rank : world.rank + 2]
    own = blocks.same_value(whole)
    kinds = set(world.share("the values", (own is not None and own[:1].tobytes()) if whole.nvals else None))
    kind, *others = (kinds - {None}) or [False]
    same = np.frombuffer(kind, whole.dtype).copy() if isinstance(kind, bytes) and not others else None
    if isinstance(whole, HostMatrix) and (own is None) == (same is None):
        return Distributed.of(world, cuts, blocks.rows_between(whole, first, end), same)
    rows, *columns, values = whole.coordinates()
    block = blocks.from_entries((end - first, *whole.shape[1:]), [rows - first, *columns], values, same)
    return Distributed.of(world, cuts, block, same)

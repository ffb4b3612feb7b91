"""The operations that are mostly messages: transposing, sorting, and bringing containers to one rank and back."""

from __future__ import annotations

import functools
import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from ...compiler.ir import expr as ex
from ...compiler.ir import graph as g
from ...compiler.ir import monoids
from ...compiler.ir.dtypes import INT32, INT64, UINT64, DType, Kind
from ...compiler.ir.expr import Expr, Value
from ...compiler.ir.plan import Fold, Kernel
from ...compiler.mpi.steps import COUNT, FIRST
from ..containers.storage import ListData, Storage, padded
from ..host.settings import Settings
from . import blocks
from .building import cuts_of
from .distributed import Cuts, Distributed, by_owner, grouped
from .kernels import BlockProgram
from .ranks import Ranks, room, split

_SORT_SAMPLES = 256  # for each rank
_SALT, _WIDTH = Value(Kind.SCALAR, UINT64), Value(Kind.SCALAR, INT64)


@functools.cache
def _transposing(dtype: DType, iso: bool) -> BlockProgram:
    return BlockProgram.of(g.Transpose(*(Value(Kind.MATRIX, dtype, iso=iso) for _ in range(2))))


@functools.cache
def _ordering(dtype: DType) -> BlockProgram:
    return BlockProgram.of(g.Tuples(Value(Kind.VECTOR, INT64), Value(Kind.VECTOR, dtype), "order"))


@functools.cache
def _mirroring(dtype: DType, by_pattern: bool) -> BlockProgram:
    """Σ hash(i, j, value) - hash(j, i, value), over a block's entries."""
    x = Value(Kind.MATRIX, dtype, iso=by_pattern)
    row, column = ex.cast(ex.call("plus", ex.ROW, ex.ref(FIRST)), UINT64), ex.cast(ex.COL, UINT64)

    def hashed(i: Expr, j: Expr) -> Expr:
        mixed = ex.call(
            "hash", ex.call("plus", ex.call("bor", ex.call("shl", i, ex.const(32, UINT64)), j), ex.ref(_SALT))
        )
        for word in () if by_pattern else ex.fields_of(ex.at(x)).values() or [ex.at(x)]:
            mixed = ex.call("hash", ex.call("bxor", mixed, ex.cast(word, UINT64)))
        return mixed

    difference = ex.call("minus", hashed(row, column), hashed(column, row))
    total = Fold(Value(Kind.SCALAR, UINT64), ex.has(x), difference, monoids.of("plus", UINT64))
    return BlockProgram.of(Kernel((ex.ref(COUNT), ex.ref(_WIDTH)), None, (total,), ()))


def _as_bits(dtype: DType) -> DType:
    return np.dtype([(name, _as_bits(dtype[name])) for name in dtype.names] if dtype.names else f"u{dtype.itemsize}")


def is_symmetric(x: Distributed, by_pattern: bool, settings: Settings) -> bool:
    """No entry travels: the ranks add up hashes under a fresh random key. A wrong yes has a chance of about 2⁻⁶⁴."""
    by_pattern |= x.same is not None

    def tested() -> bool:
        program, salt = _mirroring(_as_bits(x.dtype), by_pattern), x.world.agree("a key", secrets.token_bytes(8))[0]
        numbers = {FIRST: x.first, COUNT: x.block.shape[0], _WIDTH: x.shape[1]}
        operands = dict.fromkeys(program.graph.inputs, x.block) | {key: np.array([n]) for key, n in numbers.items()}
        (total,), _ = program.run(x.world, operands | {_SALT: salt.view(UINT64)}, settings)
        return not x.world.agree("sums of hashes", total.tobytes()).view(UINT64).sum()

    return x.shape[0] == x.shape[1] and (
        x.known.get(("symmetric", False)) or x.remembered(("symmetric", by_pattern), tested)
    )


def known_transpose(x: Distributed) -> Distributed | None:
    return x if x.known.get(("symmetric", x.same is not None)) else x.known.get("transpose")


def transposed(x: Distributed, cuts: Cuts, settings: Settings) -> Distributed:
    """It stays with the matrix."""
    return x if is_symmetric(x, False, settings) else x.remembered("transpose", lambda: _transposed(x, cuts, settings))


def _transposed(x: Distributed, cuts: Cuts, settings: Settings) -> Distributed:
    """Each rank transposes its block. A row of the result is then a run from each rank, in their order."""
    world, program = x.world, _transposing(x.dtype, x.same is not None)
    own = blocks.with_values(x.block, x.same)  # the block itself would keep its transpose
    runs = blocks.runs_of(program.run(world, {program.graph.inputs[0]: own}, settings)[0][0])
    each = [runs.among(part) for part in by_owner(cuts, runs.rows)]
    (rows, lengths), _ = world.deliver([part.rows.astype(INT32) for part in each], [part.lengths for part in each])
    arrived, counts = world.deliver(*zip(*(part.packed() for part in each), strict=True))
    del own, runs, each
    for columns, first in zip(split(arrived[0], counts), x.cuts, strict=False):
        columns += first
    order, places = np.argsort(rows, kind="stable"), np.empty(len(rows), INT64)
    places[order] = blocks.starts_of(lengths[order])
    fields = []
    while arrived:
        fields.append(room(len(source := arrived.pop(0)), source.dtype))
        blocks.copy_runs(fields[-1], places, source, blocks.starts_of(lengths), lengths)
    first, end = cuts[world.rank : world.rank + 2]
    firsts = order[np.diff(rows[order], prepend=-1) != 0]
    sizes = np.diff(places[firsts], append=len(fields[0]))
    block = blocks.matrix_of((end - first, x.shape[0]), rows[firsts] - first, sizes, fields, x.same)
    return Distributed.of(world, cuts, block, x.same)


def in_sequence(world: Ranks, block: Storage) -> Distributed:
    """The full vector that has each rank's items after those of the one before."""
    counts = world.counts("counting items", block.nvals)[:, 0].tolist()
    return Distributed(world, (0, *np.cumsum(counts).tolist()), block, counts)


def ordered(x: Distributed, settings: Settings) -> Distributed:
    """A vector's rows by rising value, by sample sort. Equal values meet on one rank, in the order of their rows."""
    world, (rows, values) = x.world, x.own_coordinates()
    step = max(x.nvals // (world.size * _SORT_SAMPLES), 1)
    sample = np.sort(np.concatenate(world.share("a sample of values", values[::step])))
    bounds = sample[np.arange(1, world.size) * len(sample) // world.size] if len(sample) else np.zeros(world.size - 1)
    order, counts = grouped(bounds, values)
    (rows, values), _ = world.deliver(split(rows[order], counts), split(values[order], counts))
    program = _ordering(x.dtype)
    (places,), _ = program.run(world, {program.graph.inputs[0]: blocks.DenseVector(values)}, settings)
    return in_sequence(world, blocks.DenseVector(padded(rows[blocks.values_of(places)], INT64)))


def as_row(x: Distributed, cuts: Cuts) -> Distributed:
    world = x.world
    columns, values = x.gathered(root=cuts.index(1) - 1)
    shape = cuts[world.rank + 1] - cuts[world.rank], x.shape[0]
    return Distributed.of(world, cuts, blocks.from_entries(shape, [np.zeros_like(columns), columns], values, None))


def check_indices(x: Distributed, bound: int, node: g.Indices) -> None:
    """It names the same culprit as one machine would: the largest, as unsigned numbers go."""
    if isinstance(node, g.Roots) and x.nvals < x.shape[0]:
        raise node.not_full.error(x.nvals, x.shape[0])

    def largest() -> int:
        own = blocks.values_of(x.block).view(_as_bits(x.dtype)).max(initial=0, keepdims=True)
        return int(x.world.agree("the largest index", own.tobytes()).view(own.dtype).max(0).view(x.dtype)[0])

    if x.nvals and not 0 <= (culprit := x.remembered("largest", largest)) < bound:
        raise node.outside.error(culprit, bound, bound - 1)


def to_first_rank(data: Any) -> Any:
    """A distributed container, or a list of them, as an ordinary one on rank 0. Elsewhere it is empty."""
    if isinstance(data, ListData) and data.shape:
        return ListData(data.shape, data.dtype, list(map(to_first_rank, data.items)))
    if not isinstance(data, Distributed):
        return data
    *where, values = data.gathered(root=0)
    return blocks.from_entries(data.shape, where, values, data.same)


def from_first_rank(world: Ranks, data: Any, cuts_for: Callable[[int], Cuts] | None = None) -> Any:
    """The reverse. What the other ranks pass is ignored. By default the blocks are balanced."""
    outline = data
    if isinstance(data, ListData) and data.shape:
        outline = ListData(data.shape, data.dtype, []), len(data.items)
    elif isinstance(data, Storage):
        outline = data.shape, data.dtype, blocks.same_value(data)
    match outline := world.of_first_rank(outline):
        case ListData() as items, count:
            given = [None] * count if world.rank else data.items
            return ListData(items.shape, items.dtype, [from_first_rank(world, item, cuts_for) for item in given])
        case shape, dtype, same:
            fields = (blocks.empty(shape, dtype) if world.rank else data).coordinates()
            cuts = cuts_for(shape[0]) if cuts_for else cuts_of(world, fields[0], shape[0])
            parts = by_owner(cuts, fields[0])
            (rows, *columns, values), _ = world.deliver(*([field[part] for part in parts] for field in fields))
            first, end = cuts[world.rank : world.rank + 2]
            block = blocks.from_entries((end - first, *shape[1:]), [rows - first, *columns], values, same)
            return Distributed.of(world, cuts, block, same)
    return outline

"""The launches that make up a scan, a compaction, a union, a sort and a transposition."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...compiler.gpu import routines as kernels
from ...compiler.gpu.builder import BLOCK
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import BOOL, INT32, INT64, MAX_POSITIONS, Array, DType
from ...compiler.ir.errors import OutOfMemory
from .containers import Matrix, Vector, empty, pattern
from .device import Buffer, Device


def filled(device: Device, count: int, item: Array) -> Buffer:
    made = device.empty(count, item.dtype)
    device.launch(kernels.fill, count, target=made, count=count, width=item.itemsize, word=item)
    return made


def scan(device: Device, items: Buffer, count: int, dtype: DType) -> Buffer:
    """The sum before each item, and then the sum of all."""
    tiles, starts = count // kernels.TILE + 1, None
    given = {"items": items, "count": count, "width": dtype.itemsize}
    if tiles > 1:
        device.launch(kernels.sum_tiles, tiles * BLOCK, sums=(sums := device.empty(tiles, INT64)), **given)
        starts = scan(device, sums, tiles, INT64)
    device.launch(
        kernels.scan_tiles, tiles * BLOCK, sums=(sums := device.empty(count + 1, INT64)), starts=starts, **given
    )
    return sums


def offsets_of(device: Device, lengths: Buffer, nrows: int) -> tuple[Buffer, int]:
    offsets = scan(device, lengths, nrows, INT64)
    return offsets, int(offsets.read(INT64, first=nrows)[0])


def _permuted(device: Device, source: Buffer, dtype: DType, order: Buffer, count: int) -> Buffer:
    made = device.empty(count, dtype)
    device.launch(kernels.permute, count, source=source, target=made, order=order, count=count, width=dtype.itemsize)
    return made


def _pack(made: Matrix, x: Matrix | Vector, present: Buffer, places: Buffer) -> Matrix:
    count, columns, iso = (x.size, None, False) if isinstance(x, Vector) else (x.nvals, x.columns, x.iso)
    values = x.values if iso else x.device.empty(made.nvals, x.dtype)
    moves = {"source": x.values, "target": values, "width": 0 if iso else x.dtype.itemsize}
    x.device.launch(
        kernels.compact, count, count=count, present=present, places=places, columns=columns, kept=made.columns, **moves
    )
    return made.holding(values, x.dtype, iso)


def compacted(x: Matrix, present: Buffer, nvals: int) -> Matrix:
    """The `nvals` entries that are present."""
    if nvals == x.nvals:
        return x
    places = scan(x.device, present, x.nvals, BOOL)
    offsets = _permuted(x.device, places, INT64, x.offsets, x.nrows + 1)
    return _pack(pattern(x.device, x.nrows, x.ncols, nvals, offsets), x, present, places)


def as_row(v: Vector) -> Matrix:
    if v.size > MAX_POSITIONS:
        raise OutOfMemory(f"a list on the GPU cannot hold a dense matrix of {v.size:,} positions")
    made = pattern(v.device, 1, v.size, v.nvals, v.device.holding(np.array([0, v.nvals], INT64)))
    return _pack(made, v, v.present, scan(v.device, v.present, v.size, BOOL))


def as_vector(x: Matrix) -> Vector:
    made = empty(x.device, (x.ncols,), x.dtype)
    assert isinstance(made, Vector)
    moves = {"source": x.values, "target": made.values, "width": x.dtype.itemsize}
    x.device.launch(kernels.unpack, x.nvals, x=x, present=made.present, **moves)
    made.nvals = x.nvals
    return made


def union(x: Matrix, y: Matrix) -> Matrix:
    """Of the patterns. The larger one should come first."""
    device = x.device
    if x.columns is y.columns or not y.nvals:
        return x
    device.launch(kernels.mark_extras, y.nvals, x=x, y=y, extra=(extra := device.empty(y.nvals, BOOL)))
    places = scan(device, extra, y.nvals, BOOL)
    if not (extras := int(places.read(INT64, first=y.nvals)[0])):
        return x
    made = pattern(device, x.nrows, x.ncols, x.nvals + extras, device.empty(x.nrows + 1, INT64))
    device.launch(kernels.unite, max(x.nrows + 1, x.nvals, y.nvals), x=x, y=y, union=made, places=places)
    return made


def _sort_rows(x: Matrix, keys: Buffer, dtype: DType, descending: bool, order: Buffer | None) -> tuple[Buffer, Buffer]:
    device, run = x.device, kernels.FIRST_RUN
    longest = device.total(kernels.longest_row, x.nrows, x=x)
    while True:
        made = {"sorted": device.empty(x.nvals, dtype), "reordered": device.empty(x.nvals, INT64)}
        device.launch(kernels.sort_pass(dtype, descending), x.nvals, x=x, keys=keys, order=order, run=run, **made)
        keys, order = made.values()
        if run >= longest:
            return keys, order
        run *= 2


def _each_value(x: Matrix) -> Buffer:
    return filled(x.device, x.nvals, x.values.read(x.dtype)) if x.iso else x.values


def ranks(x: Matrix) -> Matrix:
    order, made = _sort_rows(x, _each_value(x), x.dtype, True, None)[1], x.device.empty(x.nvals, INT32)
    x.device.launch(kernels.rank_entries, x.nvals, x=x, order=order, ranks=made)
    return x.holding(made, INT32)


def _same(device: Device, x: Buffer, y: Buffer, dtype: DType) -> bool:
    count = x.size // dtype.itemsize
    return x.size == y.size and not device.total(kernels.differ, count, x=x, y=y, count=count, width=dtype.itemsize)


def transposed(x: Matrix) -> Matrix:
    """It stays with x, and shares x's pattern if that is symmetric."""
    if x.transposed is None:
        device, counts = x.device, x.device.zeros(x.ncols, INT64)
        device.launch(kernels.count_columns, x.nvals, x=x, counts=counts)
        made = pattern(device, x.ncols, x.nrows, x.nvals, scan(device, counts, x.ncols, INT64))
        order = device.empty(x.nvals, INT64)
        device.launch(kernels.deal_columns, x.nvals, x=x, turned=made, counts=counts, order=order)
        made.columns, order = _sort_rows(made, made.columns, INT32, False, order)
        if _same(device, x.offsets, made.offsets, INT64) and _same(device, x.columns, made.columns, INT32):
            made = x
        made = made.holding(x.values if x.iso else _permuted(device, x.values, x.dtype, order, x.nvals), x.dtype, x.iso)
        made.transposed, x.transposed = dataclasses.replace(x), made  # a copy, since a cycle would delay freeing
    return x.transposed


def is_undirected(x: Matrix) -> bool:
    return x.nrows == x.ncols and transposed(x).columns is x.columns


def is_symmetric(x: Matrix) -> bool:
    """Only values of one or two words are compared, so this may miss one."""
    comparable = x.dtype.itemsize in (4, 8)
    return is_undirected(x) and (x.iso or (comparable and _same(x.device, x.values, transposed(x).values, x.dtype)))


def tuples(x: Matrix | Vector, part: str) -> Vector:
    device, rows = x.device, part == "rows" and isinstance(x, Matrix)
    x = as_row(x) if isinstance(x, Vector) else x
    if part == "values":  # a vector can change, so it shares no array
        values, dtype = _each_value(x) if x.iso else device.copy_of(x.values), x.dtype
    else:
        values, dtype = device.empty(x.nvals, INT64), INT64
        device.launch(kernels.coordinates, x.nvals, x=x, rows=rows, target=values)
    return Vector(device, x.nvals, dtype, x.nvals, filled(device, x.nvals, np.ones(1, BOOL)), values)


def element(x: Matrix | Vector, at: list[int], part: str) -> Array:
    """Whether there is an entry, or its value or 0."""
    if isinstance(x, Vector):
        place = at[0] if x.nvals == x.size or x.present.read(BOOL, first=at[0])[0] else -1
    else:
        place = x.device.total(kernels.find_entry, 1, x=x, row=at[0], column=at[1])
    if part == "has":
        return np.asarray([place >= 0])
    if place < 0:
        return np.zeros(1, x.dtype)
    return x.values.read(x.dtype, first=place & x.varies if isinstance(x, Matrix) else place)


def row_entry(x: Matrix, row: int, k: int, part: str) -> Array:
    first, end = x.offsets.read(INT64, 2, row).tolist()
    if part == "length" or not 0 <= k < end - first:
        return np.zeros(1, x.dtype) if part == "values" else np.asarray([(end - first) * (part == "length")], INT64)
    if part == "cols":
        return x.columns.read(INT32, first=first + k).astype(INT64)
    return x.values.read(x.dtype, first=(first + k) & x.varies)


def with_entry(x: Matrix, at: list[int], item: Array) -> Matrix:
    """A copy in which one entry is set."""
    device, (row, column) = x.device, at
    place = device.total(kernels.find_entry, 1, x=x, row=row, column=column)
    iso = x.iso and x.values.read(x.dtype).tobytes() == item.tobytes()
    values = x.values if iso else _each_value(x)
    if place >= 0:
        made = x.holding(device.copy_of(values) if not x.iso else values, x.dtype, iso)
    else:
        place, made = ~place, pattern(device, x.nrows, x.ncols, x.nvals + 1, device.empty(x.nrows + 1, INT64))
        made = made.holding(values if iso else device.empty(made.nvals, x.dtype), x.dtype, iso)
        moves = {"source": values, "target": made.values, "width": 0 if iso else x.dtype.itemsize}
        device.launch(kernels.open_gap, max(x.nrows + 1, x.nvals), x=x, wider=made, row=row, place=place, **moves)
        made.columns.write(np.array([column], INT32), place)
    if not iso:
        made.values.write(item, place)
    return made


def check_indices(v: Vector, bound: int, node: g.Indices) -> None:
    if isinstance(node, g.Roots) and v.nvals < v.size:
        raise node.not_full.error(v.nvals, v.size)
    given = {"indices": v.values, "present": v.present, "count": v.size, "width": v.dtype.itemsize}
    largest = v.device.total(kernels.largest_index, v.size, **given)
    if v.nvals and not 0 <= largest < bound:
        raise node.outside.error(largest, bound, bound - 1)


def roots(forest: Vector, node: g.Roots) -> Vector:
    device, size, reached = forest.device, forest.size, forest.values
    given = {"parents": forest.values, "count": size, "width": forest.dtype.itemsize}
    for _ in range(size.bit_length() + 1):
        source, reached = reached, device.empty(size, forest.dtype)
        if not device.total(kernels.jump_pointers, size, source=source, target=reached, **given):
            return dataclasses.replace(forest, present=device.copy_of(forest.present), values=reached)
    raise node.cycle.error()

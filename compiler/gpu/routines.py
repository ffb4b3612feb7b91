"""Kernels that depend on no program: scan, compaction, union, sorting and transposition.

Those that only move values take their width in bytes as a parameter, so one serves every type.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..ir import monoids
from ..ir.dtypes import BOOL, INT32, INT64, TYPE_NAMES, UINT8, UINT64, DType, fields, record
from ..llvm.values import Val
from .builder import BLOCK, WARP, WARPS, DeviceBuilder, DeviceKernel
from .context import Context, MatrixView
from .sinks import folding
from .warps import scan_lanes

_STRIP = 8  # the items of a scan that one thread takes
TILE = BLOCK * _STRIP
FIRST_RUN = 16  # a sort first orders runs of this length


def _widths(b: DeviceBuilder, widths: tuple[int, ...] = (1, 2, 4, 8)) -> Iterator[DType]:
    """Emits the loop's body once for each width."""
    for width in widths:
        with b.if_(b.number("width").eq(width)):
            yield np.dtype(f"u{width}")


def _move(b: DeviceBuilder, source: Val, target: Val) -> None:
    for dtype in _widths(b):
        b.array(dtype, "target")[target] = b.array(dtype, "source")[source]
    width = b.number("width")
    with b.for_(0, ((width > 8) | (width & (width - 1)).ne(0)).choose(width, 0)) as byte:  # of a record
        b.array(UINT8, "target")[target * width + byte] = b.array(UINT8, "source")[source * width + byte]


@DeviceKernel
def fill(b: DeviceBuilder) -> None:
    for dtype in _widths(b):
        with b.each_thread(b.number("count")) as p:
            b.array(dtype, "target")[p] = b.number("word")


@DeviceKernel
def permute(b: DeviceBuilder) -> None:
    with b.each_thread(b.number("count")) as p:
        _move(b, b.array(INT64, "order")[p], p)


@DeviceKernel
def differ(b: DeviceBuilder) -> None:
    with folding(Context(b), monoids.of("lor", BOOL)) as found, b.each_thread(b.number("count")) as p:
        for dtype in _widths(b, (4, 8)):
            found.add(b.array(dtype, "x")[p].ne(b.array(dtype, "y")[p]))


def _item(b: DeviceBuilder, p: Val) -> Val:
    """A scan's items are bytes or int64. There is one more than `count`, which is 0."""
    item = b.var(0)
    with b.if_(p < b.number("count")):
        for dtype in _widths(b, (1, 8)):
            item.value = b.array(dtype, "items")[p]
    return item.value


@contextmanager
def _each_tile(b: DeviceBuilder) -> Iterator[tuple[Val, Val, Val, Val]]:
    """Gives the tile, the thread's first item, and the sums of the tile's items before and within the thread's."""
    warp_sums = b.shared(INT64, WARPS)
    with b.for_(b.block, b.number("count") // TILE + 1, b.blocks) as tile:
        first, own = tile * TILE + b.thread * _STRIP, b.var(0)
        with b.for_(first, first + _STRIP) as p:
            own.value += _item(b, p)
        through = b.var(scan_lanes(b, own.value))
        with b.if_(b.lane.eq(WARP - 1)):
            warp_sums[b.warp] = through.value
        b.sync_block()
        with b.for_(0, b.warp) as warp:
            through.value += warp_sums[warp]
        b.sync_block()
        yield tile, first, through.value - own.value, own.value


@DeviceKernel
def sum_tiles(b: DeviceBuilder) -> None:
    with _each_tile(b) as (tile, _, before, own), b.if_(b.thread.eq(BLOCK - 1)):
        b.array(INT64, "sums")[tile] = before + own


@DeviceKernel
def scan_tiles(b: DeviceBuilder) -> None:
    with _each_tile(b) as (tile, first, before, _):
        total = b.var(before + b.when(tile > 0, lambda: b.array(INT64, "starts")[tile], b.const(0)))
        with b.for_(first, (first + _STRIP).min(b.number("count") + 1)) as p:
            b.array(INT64, "sums")[p] = total.value
            total.value += _item(b, p)


@DeviceKernel
def compact(b: DeviceBuilder) -> None:
    """Moves each item that is present to its place. With no `columns`, an item's column is its position."""
    columns = b.array(INT32, "columns")
    with b.each_thread(b.number("count")) as p, b.if_(b.array(BOOL, "present")[p]):
        place = b.array(INT64, "places")[p]
        b.array(INT32, "kept")[place] = b.when(~columns.is_null, lambda: columns.index(p), p)
        _move(b, p, place)


@DeviceKernel
def unpack(b: DeviceBuilder) -> None:
    """A matrix of one row, into an empty vector."""
    x = MatrixView(b, "x")
    with b.each_thread(x.nvals) as p:
        b.array(UINT8, "present")[x.column(p)] = 1
        _move(b, p, x.column(p))


@DeviceKernel
def mark_extras(b: DeviceBuilder) -> None:
    """The entries of y that x lacks."""
    x, y = MatrixView(b, "x"), MatrixView(b, "y")
    with b.each_thread(y.nvals) as q:
        b.array(BOOL, "extra")[q] = x.find(*x.row(y.row_of(q)), y.column(q)) < 0


@DeviceKernel
def unite(b: DeviceBuilder) -> None:
    """An entry's place in the union is the number of x's entries and of y's extras before it."""
    x, y, union, extras = MatrixView(b, "x"), MatrixView(b, "y"), MatrixView(b, "union"), b.array(INT64, "places")
    with b.each_thread(x.nrows + 1) as i:
        union.offsets[i] = x.offsets[i] + extras[y.offsets[i]]
    with b.each_thread(x.nvals) as p:
        union.columns[p + extras[y.seek(*y.row(x.row_of(p)), x.column(p))]] = x.column(p)
    with b.each_thread(y.nvals) as q, b.if_(extras[q] < extras[q + 1]):
        union.columns[x.seek(*x.row(y.row_of(q)), y.column(q)) + extras[q]] = y.column(q)


@DeviceKernel
def count_columns(b: DeviceBuilder) -> None:
    x = MatrixView(b, "x")
    with b.each_thread(x.nvals) as p:
        b.atomic("add", b.array(INT64, "counts") + x.column(p), 1)


@DeviceKernel
def deal_columns(b: DeviceBuilder) -> None:
    """Puts each entry of x somewhere in its row of the transpose, and notes where it came from."""
    x, turned = MatrixView(b, "x"), MatrixView(b, "turned")
    with b.each_thread(x.nvals) as p:
        j = x.column(p)
        place = turned.offsets[j] + b.atomic("add", b.array(INT64, "counts") + j, -1) - 1
        turned.columns[place], b.array(INT64, "order")[place] = x.row_of(p), p


@DeviceKernel
def longest_row(b: DeviceBuilder) -> None:
    x = MatrixView(b, "x")
    with folding(Context(b), monoids.of("max", INT64)) as most, b.each_thread(x.nrows) as i:
        first, end = x.row(i)
        most.add(end - first)


def sort_pass(dtype: DType, descending: bool) -> DeviceKernel:
    """The names of a record's fields make no difference."""
    types = fields(dtype).values()
    return _sort_pass(record(map(str, range(len(types))), types) if types else dtype, descending)


@functools.cache
def _sort_pass(dtype: DType, descending: bool) -> DeviceKernel:
    """One pass of a stable merge sort of each row's keys. NaN is the smallest.

    It orders runs of `run` keys. A thread finds its key's rank: by counting in the first pass, and later
    by a search in the other half of its run. With no `order`, the keys start at their own positions.
    """

    def precedes(x: Val, y: Val) -> Val:
        return x.outranks(y) if descending else y.outranks(x)

    def body(b: DeviceBuilder) -> None:
        x, keys, order, run = MatrixView(b, "x"), b.array(dtype, "keys"), b.array(INT64, "order"), b.number("run")
        with b.each_thread(x.nvals) as p:
            (start, stop), key = x.row(x.row_of(p)), keys[p]
            first = start + ((p - start) & -run)
            end, place = (first + run).min(stop), b.var(first)

            def before(q: Val) -> Val:
                other = keys[q]
                return (q < p).choose(~precedes(key, other), precedes(other, key))

            with b.if_else(run.eq(FIRST_RUN)) as (counting, merging):
                with counting, b.for_(first, end) as q:
                    place.value += before(q).to(INT64)
                with merging:
                    middle = (first + (run >> 1)).min(end)
                    early = p < middle
                    place.value = p - middle + b.search(early.choose(middle, first), early.choose(end, middle), before)
            b.array(dtype, "sorted")[place.value] = key
            b.array(INT64, "reordered")[place.value] = b.when(~order.is_null, lambda: order[p], p)

    name = "_".join(TYPE_NAMES[own] for own in fields(dtype).values() or [dtype])
    return DeviceKernel(body, f"sort_{'down' if descending else 'up'}_{name}")


@DeviceKernel
def rank_entries(b: DeviceBuilder) -> None:
    x = MatrixView(b, "x")
    with b.each_thread(x.nvals) as p:
        b.array(INT32, "ranks")[b.array(INT64, "order")[p]] = p - x.offsets[x.row_of(p)]


@DeviceKernel
def coordinates(b: DeviceBuilder) -> None:
    x = MatrixView(b, "x")
    with b.each_thread(x.nvals) as p:
        b.array(INT64, "target")[p] = b.when(b.number("rows").ne(0), lambda: x.row_of(p), x.column(p))


@DeviceKernel
def find_entry(b: DeviceBuilder) -> None:
    """Its place; or else the complement of the place that it would take."""
    x, column = MatrixView(b, "x"), b.number("column")
    with b.each_thread(b.const(1)):
        first, end = x.row(b.number("row"))
        p = x.seek(first, end, column)
        b.array(INT64, "totals")[0] = b.when(p < end, lambda: x.column(p).eq(column).choose(p, ~p), ~p)


@DeviceKernel
def open_gap(b: DeviceBuilder) -> None:
    """Copies x, leaving room for one entry at `place`, in `row`."""
    x, wider = MatrixView(b, "x"), MatrixView(b, "wider")
    with b.each_thread(x.nrows + 1) as i:
        wider.offsets[i] = x.offsets[i] + (i > b.number("row")).to(INT64)
    with b.each_thread(x.nvals) as p:
        moved = p + (p >= b.number("place")).to(INT64)
        wider.columns[moved] = x.column(p)
        _move(b, p, moved)


@DeviceKernel
def largest_index(b: DeviceBuilder) -> None:
    """A negative index is a huge one."""
    with folding(Context(b), monoids.of("max", UINT64)) as most, b.each_thread(b.number("count")) as p:
        for dtype in _widths(b, (4, 8)):
            most.add(b.array(np.dtype(f"i{dtype.itemsize}"), "indices")[p].to(UINT64), b.array(BOOL, "present")[p])


@DeviceKernel
def jump_pointers(b: DeviceBuilder) -> None:
    """Doubles each pointer's reach, and finds whether any is still short of a root."""
    with folding(Context(b), monoids.of("lor", BOOL)) as short, b.each_thread(b.number("count")) as i:
        for dtype in _widths(b, (4, 8)):
            source = b.array(dtype, "source")
            b.array(dtype, "target")[i] = reached = source[source.index(i)]
            short.add(b.array(dtype, "parents")[reached.to(INT64)].ne(reached))


SCAN = (sum_tiles, scan_tiles)
PACK = (*SCAN, compact)
COMPACT = (*PACK, permute)
UNION = (*SCAN, mark_extras, unite)
TRANSPOSE = (*SCAN, count_columns, deal_columns, longest_row, sort_pass(INT32, False), permute, differ)

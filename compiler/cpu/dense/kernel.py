"""A kernel over the positions of a dense matrix. Threads share out its rows, as they lie in memory."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from ...analysis import costs, patterns
from ...ir import expr as ex
from ...ir import graph as g
from ...ir import plan
from ...ir.dtypes import BOOL, INT64, LANES, UINT64, WORD, Layout
from ...ir.expr import Value
from ...llvm.lanes import low_bits
from ...llvm.values import Val
from ..context import KernelContext
from ..held_rows import HeldRows
from ..layout import Container, Domain
from ..sinks import all_opened
from ..support.dense import each_chunk
from ..support.memory import release
from ..support.threads import run
from .product import DenseProduct
from .sinks import ColumnSums, DenseSink, RowSums, StoreSink, TotalSink, all_in_row, deliver
from .tiles import Tile
from .visiting import visiting

S = TypeVar("S", bound=plan.Sink)


def dense_kernel(k: KernelContext, kernel: plan.Kernel) -> dict[Value, Val | Container]:
    specs = [_as_stored(spec, kernel.layout) for spec in kernel.sinks]
    sinks = [TotalSink(k, spec) if isinstance(spec, plan.Fold) else StoreSink(k, spec) for spec in specs]
    return _run(k, kernel.layout, kernel.dims, kernel.source, sinks, HeldRows(k, kernel.held))


def dense_times_vector(k: KernelContext, node: g.MatVec, feed: plan.Stream | None) -> Container:
    """Each entry of the matrix gives a term, which goes to the sum of its row or of its column."""
    x, layout = node.matrix, node.matrix.layout
    present, term, target = plan.terms_of(node, *((feed.present, feed.value) if feed else (ex.has(x), ex.at(x))))
    spec = _as_stored(plan.Fold(node.out, present, term, node.monoid), layout)
    sink = (RowSums if target is layout.stored((ex.ROW, ex.COL))[0] else ColumnSums)(k, spec)
    k.record_method(k.b.const(isinstance(sink, RowSums), BOOL))
    made = _run(k, layout, feed.dims if feed else x, feed.source if feed else None, [sink], HeldRows(k, ()))[node.out]
    assert isinstance(made, Container)
    return made


def _as_stored(spec: S, layout: Layout) -> S:
    if layout is Layout.BY_ROWS:
        return spec
    return dataclasses.replace(spec, present=ex.transposed(spec.present), value=ex.transposed(spec.value))


def _run(
    k: KernelContext,
    layout: Layout,
    dims: g.Dims | Value,
    source: plan.Source | None,
    sinks: Sequence[DenseSink],
    held: HeldRows,
) -> dict[Value, Val | Container]:
    """A stored matrix may stand for its dimensions."""
    b, node, domain = k.b, source.node if source else None, k.b.record(Domain)
    if isinstance(dims, Value):
        nrows, ncols = k.containers[dims].nrows, k.containers[dims].ncols
    else:
        nrows, ncols = layout.stored([k.ev(dim) for dim in dims])
    product = DenseProduct(k, node, source) if source and isinstance(node, g.MatMat) else None

    def rows_of(value: Value) -> patterns.Covers:
        if node and value is node.out:
            return product.covers if product else []
        return patterns.itself(value)

    covers = patterns.of_union(*(patterns.touched(sink.spec, rows_of) for sink in sinks))
    found = {product.node.out: product.reached} if product else {}
    k.choose_domain(domain, nrows, covers, found)
    rows, count = domain.rows, domain.count
    entries, work = product.estimate(count) if product else (nrows * ncols, count.like(0))
    for sink in sinks:
        sink.allocate(
            (nrows, ncols), domain, _entries(k, sink.spec, nrows * ncols, {node.out: entries} if node else {})
        )
    most = _entries(k, sinks[0].spec, count * ncols, {node.out: entries} if node else {})
    work += count * ((ncols >> 6) + costs.PULLED_ROW) + most // (LANES // costs.CHUNK)
    marks = {x: view.present for x, view in k.vectors.items()} | {x: view.present for x, view in k.dense.items()}

    def matters(i: Val) -> Val:
        test = b.const(True, BOOL)
        for cover in covers:
            if all(value in marks or value in found for value in cover):
                has = (_is_marked(k, found[x], i) if x in found else marks[x][i] for x in cover)
                test &= functools.reduce(operator.or_, has, b.const(False, BOOL))
        return test

    with k.task("rows") as task, all_opened(sinks, task), visiting(b, task, rows, nrows, matters) as visit:
        with b.if_(visit.is_scattered):
            _prefetch(k, sinks, product, visit.later(costs.FAR_AHEAD), visit.later(costs.NEAR_AHEAD))
        with all_in_row(sinks, visit.left, i := visit.row):
            held.make(i)
            with product.tiles(visit) if product else _tiles(k, i, ncols, node) as (tile, inside):
                deliver(k, sinks, tile, inside)
            k.meter.check(ncols >> 3)
    run(b, k.worker, task, count, work + held.work(count), least=costs.BLOCK_ROWS if product and product.blocks else 1)
    if product:
        release(b, k.worker, product.reached)
    return {sink.spec.out: sink.finish(domain) for sink in sinks}


def _prefetch(k: KernelContext, sinks: Sequence[DenseSink], product: DenseProduct | None, far: Val, near: Val) -> None:
    """Rows that are far apart would each wait for memory several times in turn."""
    exprs = [x for sink in sinks for x in (sink.spec.present, sink.spec.value)] + ([product.mask] if product else [])
    stores = [sink.view for sink in sinks if isinstance(sink, StoreSink)]
    read = [k.dense[x] for x in patterns.containers(*exprs) if x in k.dense]
    for view in dict.fromkeys((*read, *stores)):
        view.prefetch_row(far)
    for view in stores:
        (view.present + far).prefetch()
    covers = patterns.of_union(*(patterns.touched(sink.spec, patterns.if_matrix) for sink in sinks))
    stored = [cover for cover in (*covers, *(product.covers if product else ())) if all(x in k.dense for x in cover)]
    word = Tile(k, near, near.like(0)).covered([x for x in stored if not product or product.naming not in x])
    if product:
        product.prefetch(far, near)
        with k.b.if_(~product.reached.is_null):
            (product.reached.words + far * k.dense[product.named].row_words).prefetch()
        word = product.reached_in(near, near.like(0), word)
    first = word.trailing_zeros().to(INT64) & (WORD - LANES)
    values = [k.dense[x.value] for e in exprs for x in e.leaves if isinstance(x, ex.At) and x.value in k.dense]
    for view in dict.fromkeys((*values, *stores)):
        view.prefetch_chunk(near, first)


def _is_marked(k: KernelContext, x: Container, i: Val) -> Val:
    """Null stands for all rows."""
    return k.b.when(~x.is_null, lambda: x.present.of(BOOL)[i], k.b.const(True, BOOL))


def _entries(k: KernelContext, spec: plan.Sink, positions: Val, made: dict[Value, Val]) -> Val:
    """About the most that a sink can be shown."""
    for cover in patterns.touched(spec, patterns.if_matrix):
        counts = (made[value] if value in made else k.containers[value].nvals for value in cover)
        positions = positions.min(sum(counts, positions.like(0)))
    return positions


@contextmanager
def _tiles(k: KernelContext, i: Val, ncols: Val, node: g.Node | None) -> Iterator[tuple[Tile, Val]]:
    with k.b.for_(0, (ncols + (WORD - 1)) >> 6) as index:
        tile = Tile(k, i, index)
        inside = low_bits(ncols - tile.start)
        if node:
            assert isinstance(node, g.Rows)
            _pick(k, node, tile, inside)
        yield tile, inside


def _pick(k: KernelContext, node: g.Rows, tile: Tile, inside: Val) -> None:
    """Rows that lie whole in memory are copied by the chunk. Otherwise each position is looked up."""
    b, x, values = k.b, node.x, k.b.stack(node.out.dtype, WORD)
    term = ex.substitute(node.term, {ex.left(x.dtype): ex.at(x)})
    width = x.layout.stored((k.containers[x].nrows, k.containers[x].ncols))[1]
    if x.layout is node.out.layout is Layout.BY_ROWS and node.shift is ex.ZERO:
        exists = tile.start < width  # the result may be the wider
        picked = Tile(k, k.at(tile.row)(node.pick), exists.choose(tile.index, 0))
        word, at_chunk = exists.choose(picked.word(ex.has(x)) & inside, 0), picked.chunks(term)
        with each_chunk(b, word) as first:
            values[first] = at_chunk(first)(term).spread(LANES)
    else:
        found = b.var(b.const(0, UINT64))
        with b.for_(0, inside.intrinsic("ctpop").to(INT64)) as lane:
            row, column = node.out.layout.stored((tile.row, tile.start + lane))
            shifted = column + k.ev(node.shift)
            with b.if_((shifted >= 0) & (shifted < width)):
                ev = k.at(k.at(row)(node.pick), {ex.COL: shifted})
                found.value |= ev(ex.has(x)).to(UINT64) << lane.to(UINT64)
                values[lane] = ev(term)
        word = found.value
    tile.provide(node.out, word, values)

"""A product with a dense result. Row i of it combines the rows of a dense operand that row i of the other one names.

The names are those of a result that is dense by rows. By columns, the two operands change places.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...analysis import costs, patterns
from ...ir import expr as ex
from ...ir import graph as g
from ...ir import plan
from ...ir.dtypes import BOOL, INT32, INT64, LANES, UINT64, WORD, Layout
from ...llvm.builder import Builder
from ...llvm.expressions import Accumulator
from ...llvm.lanes import as_lanes, low_bits
from ...llvm.values import Array, Val
from ..context import DenseView, KernelContext, MatrixView, Run, scaled
from ..layout import UNLISTED, Container
from ..row_sources import operand_rows
from ..row_streams import Emit, Lazy, Row, each, in_memory
from ..scattering import Listing
from ..support.dense import live_columns, new_dense
from ..support.threads import run, team_size
from ..support.transposing import terms_pushed, transpose_of, worth_transposing
from .blocked import BlockedSums, can_block
from .tiles import Tile, is_logic, logic
from .visiting import Visit, visiting

_BOOL_SLOTS = ex.left(BOOL), ex.right(BOOL)


class DenseProduct:
    """A push finds the positions that the dense operand's few rows reach. Values, if there are any, are then pulled."""

    def __init__(self, k: KernelContext, node: g.MatMat, source: plan.Source) -> None:
        self.k, self.b, self.node, layout = k, k.b, node, node.out.layout
        self.nrows, self.ncols = layout.stored([k.ev(dim) for dim in node.dims])
        self.naming, self.named = layout.stored((node.x, node.y))
        self.slot, named_slot = layout.stored((ex.left(node.x.dtype), ex.right(node.y.dtype)))
        turn = ex.transposed if layout is Layout.BY_COLUMNS else lambda x: x
        self.term, self.mask = turn(ex.substitute(node.term, {named_slot: ex.at(self.named)})), turn(node.mask)
        self.feed = operand_rows(k, source) if source.feed or self.naming in k.held else None
        self.covers = patterns.covers(self.mask)
        self.matrix: MatrixView | None = None
        self.reached = Container.null(k.b)  # what a push found
        self.live = Array.null(k.b).of(UINT64)  # or else the columns in which a pull can find anything
        if self.feed:
            self.covers = patterns.of_intersection(self.covers, self.feed.covers)
            self.names, self.own_work = self.feed.estimate(self.nrows)
        else:
            self.names = self.own_work = k.containers[self.naming].nvals
            self.covers = patterns.of_intersection(self.covers, [(self.naming if self.naming.is_dense else node.out,)])
        if not (self.feed or self.naming.is_dense):
            self._choose_direction(k.containers[self.naming], layout is Layout.BY_COLUMNS and not node.transposed)
        self.blocks = (
            BlockedSums(k, node, self.naming, self.named, (self.slot, named_slot)) if can_block(node) else None
        )
        k.record_method(self.reached.is_null)

    def _choose_direction(self, x: Container, turned: bool) -> None:
        """A matrix that is `turned` has the rows to push along, and its transpose those to pull from."""
        k, b, named = self.k, self.b, self.k.containers[self.named]
        masks = [k.containers[value].rows_present for value in (*patterns.covers(self.mask), ())[0]]
        open_rows = sum(masks[1:], masks[0]).min(self.nrows) if masks else self.nrows
        terms, row = terms_pushed(b, x, int(not turned), named), x.nvals // self.nrows.max(1) + costs.PULLED_ROW
        words = named.row_words.min(named.nvals // named.occupied.max(1))  # that a row pushes, each by itself
        pull, push = scaled(open_rows, row), scaled(terms, words.max(1) * costs.PUSHED_WORD, words // 4 + 1)
        if not self.node.out.iso:
            push += scaled(terms.min(open_rows), row)
        pushes = push < pull
        if not turned:
            pushes = worth_transposing(b, x, pull, push).ne(0)
        elif self.node.out.iso:
            pushes = worth_transposing(b, x, push, pull).eq(0)
        pulled = b.when(~(pushes & self.node.out.iso), lambda: transpose_of(b, k.worker, x), x) if turned else x
        self.matrix = MatrixView(pulled, self.naming)
        self.live = b.when(~pushes, lambda: live_columns(b, k.worker, named, next(k.slots)), Array.null(b)).of(UINT64)
        self.reached = b.when(
            pushes, lambda: self._push(x if turned else transpose_of(b, k.worker, x), terms), self.reached
        )

    def _push(self, along: Container, terms: Val) -> Container:
        k, b, named, matrix = self.k, self.b, self.k.dense[self.named], MatrixView(along, self.naming)
        header = new_dense(b, k.worker, self.nrows, self.ncols, 1, 1, 1, 0, 0)
        reached, listed = DenseView(b, header, self.node.out), named.header.listed.ne(UNLISTED)
        rows = listed.choose(named.header.rows, Array.null(b).of(INT32))
        team = team_size(k.worker, work := terms * costs.PUSHED_WORD)

        def mark(cell: Array, bits: Val, operation: str) -> Val:
            """Sets bits that are missing, and says whether the cell was 0."""
            before = b.var(cell.atomic_load("monotonic"))
            with b.if_((bits & ~before.value).ne(0)), b.if_else(team > 1) as (shared, alone):
                with shared:
                    before.value = cell.atomic(operation, bits, "monotonic")
                with alone:
                    cell[0] = before.value | bits
            return before.value.eq(0)

        def prefetch(later: Callable[[int], Val]) -> None:
            matrix.prefetch(far := later(costs.FAR_AHEAD), later(costs.NEAR_AHEAD), values=False)
            named.prefetch_row(far)
            soon = matrix.row(later(costs.NEAR_AHEAD // 2))
            for p in (soon.first, (soon.end - 1).max(soon.first)):
                for view in (reached, *(k.dense[x] for x in self.mask.values if x.is_dense)):
                    (view.words + view.place(soon.column(p), p.like(0))).prefetch()

        found = Listing(k, header.rows, team)
        with k.task("push") as task, found.adding() as add_to_list:
            with visiting(b, task, rows, named.header.nrows, named.present.__getitem__) as visit:
                with b.if_(visit.is_scattered):
                    prefetch(visit.later)
                j = visit.row
                with b.for_(0, named.row_words) as index, b.if_((word := named.word(j, index)).ne(0)):
                    row = matrix.row(j)
                    with b.for_(row.first, row.end) as p:
                        bits = word & Tile(k, i := row.column(p), index).bounds(self.mask)[1]
                        with b.if_(bits.ne(0)), b.if_(mark(reached.words + reached.place(i, index), bits, "or")):
                            first = b.var(True)
                            with b.if_else(named.row_words > 1) as (several, one):
                                with several:
                                    first.value = mark(cell := reached.present.bytes + i, cell[0].like(1), "xchg")
                                with one:
                                    reached.present[i] = True
                            with b.if_(first.value):
                                add_to_list(i)
        run(b, k.worker, task, listed.choose(named.header.listed, named.header.nrows), work, team)
        header.listed = header.occupied = found.joined()
        return header

    def estimate(self, count: Val) -> tuple[Val, Val]:
        """The result's entries, and the work of so many rows."""
        named = self.k.containers[self.named]
        names, terms = scaled(self.names, count, self.nrows), scaled(self.names, named.nvals, named.nrows)
        pulled = names * named.row_words + (0 if self.node.out.iso else scaled(terms, count, self.nrows * LANES))
        work = (self.reached.is_null | (not self.node.out.iso)).choose(pulled, 0)
        return terms >> 1, work + scaled(self.own_work, count, self.nrows)

    def prefetch(self, far: Val, near: Val) -> None:
        if self.matrix:
            with self.b.if_(self.reached.is_null | (not self.node.out.iso)):
                self.matrix.prefetch(far, near, self.slot in self.term.leaves)

    def _names(self, i: Val) -> Row:
        """A row that can be walked again and again, by code that is written once."""
        if self.feed:
            return in_memory(self.k, self.feed.row(i), self.naming.dtype if self.slot in self.term.leaves else None)
        if self.matrix:
            pulls = self.reached.is_null | (not self.node.out.iso)  # if not, the matrix may have other rows
            row = self.matrix.row(pulls.choose(i, 0))
            return Run(row.columns, row.values, row.first, pulls.choose(row.end, row.first), row.last, row.iso)
        view = self.k.dense[self.naming]
        return Lazy(view.header.ncols, lambda emit: view.each_entry(i, emit))

    def reached_in(self, i: Val, index: Val, within: Val) -> Val:
        place = self.k.dense[self.named].place(i, index)
        within = self.b.when(~self.live.is_null, lambda: self.live[index], within)
        return self.b.when(~self.reached.is_null, lambda: self.reached.words[place], within)

    def _wanted(self, tile: Tile, inside: Val) -> Val:
        return tile.where(self.mask, self.reached_in(tile.row, tile.index, inside))

    @contextmanager
    def tiles(self, visit: Visit) -> Iterator[tuple[Tile, Val]]:
        """Loops over a row's tiles, each with the product's entries, and the word of its positions."""
        k, b, out, i = self.k, self.b, self.node.out, visit.row
        names, sums = self._names(i), self.blocks.sums(visit) if self.blocks else None
        row_words, group = k.dense[self.named].row_words, self.named.breadth // WORD
        k.meter.count(names.length * row_words)
        if out.iso and group > 1:
            words = b.stack(UINT64, group)
            with b.for_(0, row_words, group) as start:
                words[0] = b.const(0, UINT64).spread(group)
                with b.for_(start, end := row_words.min(start + group)) as index:
                    words[index - start] = self._wanted(Tile(k, i, index), low_bits(self.ncols - index * WORD))
                words[0] = self._pattern(names, start, words.in_lanes(group))
                with b.for_(start, end) as index:
                    (tile := Tile(k, i, index)).provide(out, words[index - start])
                    yield tile, low_bits(self.ncols - tile.start)
            return
        with b.for_(0, row_words) as index:
            tile = Tile(k, i, index)
            wanted = self._wanted(tile, inside := low_bits(self.ncols - tile.start))
            if out.iso:
                tile.provide(out, self._pattern(names, index, wanted))
            elif tile.is_exact(self.term) and self._monoid_on_bits():
                tile.provide(out, *self._truths(tile, names, wanted))
            elif self.blocks and sums is not None:
                has, values, blocks = b.var(wanted), b.var(sums + tile.start), self.blocks
                with b.if_else(b.when(blocks.pays, lambda: blocks.is_right(values.value, inside), blocks.pays)) as arms:
                    with arms[0]:
                        has.value = self._pattern(names, index, wanted)
                    with arms[1]:
                        has.value, values.value = self._values(tile, names, wanted)
                tile.provide(out, has.value, values.value.of(out.dtype))
            else:
                tile.provide(out, *self._values(tile, names, wanted))
            yield tile, inside

    def _pattern(self, names: Row, index: Val, wanted: Val) -> Val:
        """Of one word, or of several in lanes. It stops once all that is wanted has been found."""
        b, named, missing = self.b, self.k.dense[self.named], self.b.var(wanted)

        def take(*inners: Val) -> None:
            for inner in inners:
                words = named.words + named.place(inner, index)
                missing.value &= ~(words.in_lanes(wanted.lanes) if wanted.lanes else words[0])
            with b.if_(missing.value.is_zero):
                b.goto(done)

        done = b.label()
        with b.if_(self.reached.is_null & ~wanted.is_zero):
            if isinstance(names, Run):  # a name may be taken twice, so a short last step needs no loop
                with b.for_(names.first, names.end, costs.PULLED_LANES) as p:
                    take(*(names.column((p + ahead).min(names.end - 1)) for ahead in range(costs.PULLED_LANES)))
            else:
                names.each(lambda inner, *_: take(inner))
        b.place(done)
        return self.reached.is_null.choose(wanted & ~missing.value, wanted)

    def _named_tile(self, tile: Tile, inner: Val, value: Val | None) -> Tile:
        return Tile(self.k, inner, tile.index, {ex.ROW: tile.row, ex.INNER: inner, self.slot: value})

    def _monoid_on_bits(self) -> bool:
        combine = self.node.monoid.combine
        return self.node.monoid.name == "any" or (is_logic(combine) and combine.children == _BOOL_SLOTS)

    def _truths(self, tile: Tile, names: Row, wanted: Val) -> tuple[Val, Val]:
        b, monoid = self.b, self.node.monoid
        has, truths = (b.var(b.const(0, UINT64)) for _ in range(2))

        def take(inner: Val, _: Val | None, value: Val | None) -> None:
            named = self._named_tile(tile, inner, value)
            word, terms, old = named.word(ex.has(self.named)), named.word(self.term), truths.value
            met = old if monoid.name == "any" else logic(monoid.combine, old, terms)
            truths.value = (word & ((has.value & met) | (~has.value & terms))) | (~word & old)
            has.value |= word
            final = has.value if monoid.name == "any" else None
            if monoid.terminal:
                final = has.value & (truths.value if monoid.terminal.number else ~truths.value)
            if final is not None:
                with b.if_((wanted & ~final).eq(0)):
                    b.goto(done)

        done = b.label()
        with b.if_(wanted.ne(0)):
            each(self.k, names, take)
        b.place(done)
        return has.value & wanted, truths.value

    def _values(self, tile: Tile, names: Row, wanted: Val) -> tuple[Val, Array]:
        """The sums of a strip of the tile stay in registers. Its length is what the rows' is expected to be."""
        b, length = self.b, min(self.named.breadth, WORD)
        sums, has = b.stack(self.node.out.dtype, WORD), b.var(b.const(0, UINT64))
        with b.for_(0, WORD, length) as step:
            start = step.min(WORD - length)  # the last strip may overlap the one before
            strip = (wanted >> start.to(UINT64)) & ((1 << length) - 1)
            with b.if_((wanted >> step.to(UINT64)).eq(0)):
                b.break_()
            with b.if_(strip.ne(0)):
                first = start if length < WORD else b.const(0)
                totals = [Accumulator(self.k.ev, self.node.monoid, LANES) for _ in range(length // LANES)]
                has.value |= (self._add_rows(tile, names, first, strip, totals) & strip) << start.to(UINT64)
                for chunk, total in enumerate(totals):
                    sums[first + chunk * LANES] = total.total
        return has.value, sums

    def _add_rows(self, tile: Tile, names: Row, start: Val, wanted: Val, totals: list[Accumulator]) -> Val:
        """Gives the positions of the strip that got a term. No branch depends on which of them a named row has."""
        b, view, monoid, length = self.b, self.k.dense[self.named], self.node.monoid, len(totals) * LANES
        has, done, whole = b.var(b.const(0, UINT64)), b.label(), (1 << length) - 1
        header = view.header
        full_rows = header.nvals.eq(header.occupied * header.ncols) & ~view.paged
        full_rows &= tile.start + start + length <= view.row_chunks * LANES
        on_zero = ex.substitute(self.term, {ex.at(self.named): ex.const(0, self.named.dtype)})
        zeros_add_nothing = ex.FALSE
        if view.has_chunks and monoid.neutral and on_zero is not self.term and not tile.varies(on_zero):
            zeros_add_nothing = ex.call("eq", on_zero, monoid.neutral)

        def bits_of(inner: Val) -> Val:
            return view.word(inner, tile.index) >> start.to(UINT64) & wanted

        def add_whole(inner: Val, ahead: Val | None, value: Val | None) -> None:
            with b.if_(view.present[inner]):
                if ahead is not None and on_zero is not self.term:
                    view.prefetch(ahead, tile.start + start, length)
                at_chunk = self._named_tile(tile, inner, value).chunks(self.term, whole=True)
                for chunk, total in enumerate(totals):
                    total.add(at_chunk(start + chunk * LANES)(self.term).spread(LANES).reassociable())
                has.value = whole
                if monoid.name == "any":
                    b.goto(done)

        def add_part(inner: Val, _: Val | None, value: Val | None) -> None:
            named, word = self._named_tile(tile, inner, value), bits_of(inner)
            named.provide(self.named, word << start.to(UINT64))
            at_chunk = named.chunks(self.term)
            has.value |= word
            with b.if_else(self.k.ev.given(named.scalars)(zeros_add_nothing)) as arms:
                for arm, impossible in zip(arms, (ex.FALSE, ex.TRUE), strict=True):
                    with arm:
                        for chunk, total in enumerate(totals if zeros_add_nothing is not impossible else ()):
                            terms = at_chunk(start + chunk * LANES)(self.term).spread(LANES).reassociable()
                            total.add(terms, None if impossible is ex.FALSE else as_lanes(word >> chunk * LANES))
            if monoid.name == "any":
                with b.if_(has.value.eq(wanted)):
                    b.goto(done)

        with b.if_else(full_rows) as (full, partial):
            with full:
                if isinstance(names, Run):
                    with b.for_(names.first, names.end) as p:
                        add_whole(names.column(p), names.ahead(p, costs.NEAR_AHEAD), names.value(p))
                else:
                    names.each(add_whole)
            with partial:
                each(self.k, _having(b, names, bits_of) if isinstance(names, Run) else names, add_part)
        b.place(done)
        return has.value


def _having(b: Builder, run: Run, bits_of: Callable[[Val], Val]) -> Lazy:
    """The entries whose columns have bits. They are picked a block at a time, so that the look-ups overlap."""

    def loop(emit: Emit) -> None:
        picked = b.stack(INT64, WORD)
        with b.for_(run.first, run.end, WORD) as start:
            count = b.var(0)
            with b.for_(start, (start + WORD).min(run.end)) as p:
                picked[count.value] = p
                count.value += bits_of(run.column(p)).ne(0).to(INT64)
            with b.for_(0, count.value) as k:
                emit(run.column(picked[k]), None, run.value(picked[k]))

    return Lazy(run.length, loop)

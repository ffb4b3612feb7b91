"""The matrix product, one row at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import BOOL, INT32, INT64, UINT8, UINT64
from ..ir.monoids import stops_early
from ..llvm.expressions import Accumulator
from ..llvm.kernels import hash_bits, hash_slot
from ..llvm.lanes import tested
from ..llvm.values import Array, Val
from .context import KernelContext, MatrixView, Run, Scratch, scaled
from .counting import ShortPairs, count_marks
from .row_streams import Emit, Lazy, Row, RowBuffer, RowSource, in_memory
from .support.ordering import drain_bits, sort
from .support.pairs import FEW, is_lopsided
from .support.searching import next_common
from .support.transposing import transpose_of, worth_transposing

_REACHED = 3  # the mark of a column that has a term. Each mark is odd


class ProductRows:
    """Without a mask, row i sums the rows of Y that x(i,:) names, in a dense or a hash accumulator.

    With one, the sizes decide between that, filtered by the mask's row, and a dot product for each of
    the mask's entries. Both mark one row in a byte map and look the other rows up in it.
    """

    def __init__(self, k: KernelContext, node: g.MatMat, x: RowSource, mask: RowSource | None, folds: bool) -> None:
        self.k, self.b, self.node, self.x, self.mask, self.folds = k, k.b, node, x, mask, folds
        self.covers = patterns.of_intersection(x.covers, mask.covers if mask else [])
        y = k.containers[node.y]
        self.nrows, self.ncols = map(k.ev, node.dims)
        self.inner, self.y_entries = y.ncols if node.transposed else y.nrows, y.nvals
        self.reads_left = ex.left(node.x.dtype) in node.term.leaves
        self.reads_right = ex.right(node.y.dtype) in node.term.leaves
        self.dtype = None if node.out.iso else node.out.dtype
        flips = k.b.const(node.transposed, BOOL)
        if mask:
            row_wise, dots = self._costs(k.rows_within(self.covers, self.nrows))
            if not folds:  # then a dot product has fewer branches, and needs no accumulator
                dots = dots // costs.COUNTED_PER_TERM if plan.counts_terms(node) else dots - dots // 8
            flips = worth_transposing(k.b, y, *((dots, row_wise) if node.transposed else (row_wise, dots))).ne(0)
        self.dot = flips.ne(node.transposed)
        k.record_method(self.dot)
        oriented = k.b.var(y)
        if mask or node.transposed:
            with k.b.if_(flips):
                oriented.value = transpose_of(k.b, k.worker, y)
        self.y = MatrixView(oriented.value, node.y)

    def _costs(self, count: Val) -> tuple[Val, Val]:
        """Of the row-wise method and of the dot products."""
        named = self.x.estimate(count)[0]
        wanted = self.mask.estimate(count)[0] if self.mask else count.like(0)
        row_wise = scaled(named, self.y_entries, self.inner) + named * costs.ROW_JUMP + wanted
        return row_wise, scaled(wanted, self.y_entries, self.ncols) + wanted * costs.ROW_JUMP + named

    def estimate(self, count: Val) -> tuple[Val, Val]:
        row_wise, dots = self._costs(count)
        work = self.dot.choose(dots, row_wise) + self.x.estimate(count)[1]
        return self.mask.estimate(count)[0] if self.mask else row_wise.min(count * self.ncols), work

    def row(self, i: Val) -> Row:
        k = self.k
        if not self.mask:
            x = in_memory(k, self.x.row(i), self.node.x.dtype if self.reads_left else None)
            return self._terms(i, x) if self.folds else self._accumulated(i, x)
        mask = in_memory(k, self.mask.row(i), None)
        x = in_memory(k, self.x.row(i), self.node.x.dtype if self.reads_left else None)
        if self.folds:
            return self._counted(mask, x)
        out = RowBuffer(k, self.dtype, mask.length)
        with self.b.if_((mask.length > 0) & (x.length > 0)), self.b.if_else(self.dot) as (dots, row_wise):
            with dots:
                self._dots(i, x, mask, out)
            with row_wise:
                self._filtered(i, x, mask, out)
        return out.run

    def _prefetch(self, run: Run, p: Val) -> None:
        self.y.prefetch(run.ahead(p, costs.FAR_AHEAD), run.ahead(p, costs.NEAR_AHEAD), self.reads_right)

    @contextmanager
    def _rows_named(self, run: Run) -> Iterator[tuple[Val, Run]]:
        """Loops over the rows of Y that a run names."""
        with self.b.for_(run.first, run.end) as p:
            self._prefetch(run, p)
            named = self.y.row(run.column(p))
            self.k.meter.count(named.length)
            yield p, named

    def _each_term(self, i: Val, x: Run, take: Callable[[Val, Callable[[], Val]], None]) -> None:
        with self._rows_named(x) as (p, named):
            inner, left = x.column(p), x.value(p)
            with self.b.for_(named.first, named.end) as q:
                column = named.column(q)
                take(column, lambda: self.k.term(self.node, i, inner, column, left, named.value(q)))

    def _terms(self, i: Val, x: Run) -> Lazy:
        """The terms themselves, unsorted and repeated, which only a reduction by the same monoid can take."""
        return Lazy(i.like(0), lambda emit: self._each_term(i, x, lambda column, term: emit(column, None, term())))

    def _add(self, values: Array | None, slot: Val, seen: Val, term: Callable[[], Val]) -> None:
        if values is not None:
            new = term()
            values[slot] = seen.choose(self.k.ev.combine(self.node.monoid, seen.choose(values[slot], new), new), new)

    def _accumulated(self, i: Val, x: Run) -> Run:
        b, terms = self.b, self.b.var(0)
        with self._rows_named(x) as (_, named):
            terms.value += named.length
        out = RowBuffer(self.k, self.dtype, terms.value.min(self.ncols))
        with b.if_else((x.length <= 1) | terms.value.eq(0)) as (in_order, mixed):
            with in_order:
                self._each_term(i, x, lambda column, term: out.push(column, None, term()))
            with mixed, b.if_else(terms.value * costs.HASHED_ONE_IN < self.ncols) as (few, many):
                with few:
                    self._hashed(i, x, terms.value, out)
                with many:
                    self._dense(i, x, out)
        return out.run

    def _dense(self, i: Val, x: Run, out: RowBuffer) -> None:
        """Two levels of bits record the columns, so that they come out sorted at little cost."""
        k, b = self.k, self.b
        words = Scratch(k, UINT64, zeroed=True).reserve((self.ncols >> 6) + 1)
        summary = Scratch(k, UINT64, zeroed=True).reserve((self.ncols >> 12) + 1)
        values = None if self.dtype is None else Scratch(k, self.dtype).reserve(self.ncols)

        def bit(index: Val) -> Val:
            return b.const(1, UINT64) << (index & 63).to(UINT64)

        def take(column: Val, term: Callable[[], Val]) -> None:
            word = words[column >> 6]
            words[column >> 6] = word | bit(column)
            summary[column >> 12] |= bit(column >> 6)
            self._add(values, column, (word & bit(column)).ne(0), term)

        self._each_term(i, x, take)
        out.fill.value = drain_bits(b, words, summary, self.ncols, out.columns)
        if values is not None and out.values is not None:
            with b.for_(0, out.fill.value) as p:
                out.values[p] = values[out.columns.index(p)]

    def _hashed(self, i: Val, x: Run, terms: Val, out: RowBuffer) -> None:
        k, b = self.k, self.b
        bits = hash_bits(terms)
        size = b.const(1) << bits
        keys = Scratch(k, INT32, zeroed=True).reserve(size)
        values = None if self.dtype is None else Scratch(k, self.dtype).reserve(size)

        def find(column: Val) -> Val:
            slot = b.var(hash_slot(column, bits))
            with b.while_(lambda: keys[slot.value].ne(0) & keys.index(slot.value).ne(column + 1)):
                slot.value = (slot.value + 1) & (size - 1)
            return slot.value

        def take(column: Val, term: Callable[[], Val]) -> None:
            slot = find(column)
            seen, keys[slot] = keys[slot].ne(0), column + 1
            out.push(column, ~seen, None)
            self._add(values, slot, seen, term)

        self._each_term(i, x, take)
        sort(b, k.worker, out.columns, out.fill.value, self.ncols)
        if values is not None and out.values is not None:
            with b.for_(0, out.fill.value) as p:
                out.values[p] = values[find(out.columns.index(p))]
        b.fill(keys, 0, size * 4)

    @contextmanager
    def _marked(self, run: Run, size: Val) -> Iterator[Array]:
        marks = Scratch(self.k, UINT8, zeroed=True).reserve(size)
        with self.b.for_(run.first, run.end) as p:
            marks[run.column(p)] = 1
        yield marks
        with self.b.for_(run.first, run.end) as p:
            marks[run.column(p)] = 0

    def _each_match(self, marks: Array, marked: Run, other: Run, take: Callable[[Val], None], batch: int = 64) -> None:
        """Gives `take` each position in `other` whose column is marked. A much longer row is searched, not read.

        The matches of a batch of columns are collected in a word, since a branch on each would often mispredict.
        With batches of one, `take` may leave the loop.
        """
        b, q = self.b, self.b.var(other.first)
        searches = is_lopsided(marked.length, other.length)
        with b.while_(lambda: q.value < other.end):
            with b.if_(searches):
                q.value = next_common(b, other.columns, q.value, other.end, marked.columns, marked.first, marked.end)
                with b.if_(q.value.eq(other.end)):
                    b.break_()
            first = q.value
            q.value = (first + searches.choose(first.like(1), batch)).min(other.end)
            if batch == 1:
                with b.if_(marks[other.column(first)].ne(0)):
                    take(first)
                return
            matches = tested(b, q.value - first, lambda offset: (marks[other.column(first + offset)] & 1).ne(0))
            with b.each_bit(matches) as offset:
                take(first + offset)

    def _counted(self, mask: Run, x: Run) -> Lazy:
        """The sum of some rows, when all terms are equal. The two methods differ only in which row is marked."""
        b, dot, count = self.b, self.dot, self.b.var(0)

        def either(yes: Run, no: Run) -> Run:
            first, end, last = (
                dot.choose(*pair) for pair in ((yes.first, no.first), (yes.end, no.end), (yes.last, no.last))
            )
            return Run(dot.choose(yes.columns, no.columns).of(INT32), None, first, end, last)

        marked, naming = either(x, mask), either(mask, x)
        pairs, is_short = ShortPairs(self.k, self.y), marked.length <= FEW
        with b.if_(is_short | self.k.is_last_row):
            count.value = pairs.add(marked, naming, is_short & (marked.length > 0))
        with b.if_(~is_short & (naming.length > 0) & (self.y_entries > 0)):
            with (
                self._marked(marked, dot.choose(self.inner, self.ncols)) as marks,
                self._rows_named(naming) as (_, row),
            ):
                count.value += count_marks(self.k, marks, marked, row)
        self.k.tally(count.value - (count.value > 0).to(INT64))  # the sink counts the one that it is given

        def total(emit: Emit) -> None:
            emit(count.value.like(0), count.value > 0, self.k.sum_of_equal_terms(self.node, count.value))

        return Lazy(count.value.like(0), total)

    def _dots(self, i: Val, x: Run, mask: Run, out: RowBuffer) -> None:
        k, b, node = self.k, self.b, self.node
        spread = Scratch(k, node.x.dtype).reserve(self.inner) if self.reads_left else None
        if spread is not None:
            with b.for_(x.first, x.end) as p:
                left = x.value(p)
                assert left is not None
                spread[x.column(p)] = left
        with b.if_(self.y_entries > 0), self._marked(x, self.inner) as marks, self._rows_named(mask) as (p, other):
            column = mask.column(p)
            if plan.counts_terms(node):
                count = count_marks(self.k, marks, x, other)
                out.push(column, count > 0, self.k.sum_of_equal_terms(self.node, count))
                return
            total, early = Accumulator(k.ev, node.monoid), stops_early(node.monoid)

            def term(inner: Val, q: Val) -> Val:
                return self.k.term(
                    self.node, i, inner, column, None if spread is None else spread[inner], other.value(q)
                )

            def take(q: Val) -> None:
                (total.add_and_stop_if_final if early else total.add)(term(other.column(q), q))

            with b.if_else(x.length.eq(self.inner) & other.length.eq(self.inner)) as (full, sparse):
                with full, b.for_(0, self.inner, vectorize=True) as inner:
                    total.add(term(inner, other.first + inner))
                with sparse:
                    self._each_match(marks, x, other, take, 1 if early else 64)
            out.push(column, total.has, total.total)

    def _filtered(self, i: Val, x: Run, mask: Run, out: RowBuffer) -> None:
        k, b = self.k, self.b
        values = None if self.dtype is None else Scratch(k, self.dtype).reserve(self.ncols)
        with self._marked(mask, self.ncols) as marks:
            with self._rows_named(x) as (p, named):
                inner, left = x.column(p), x.value(p)

                def take(q: Val) -> None:
                    column = named.column(q)
                    seen = marks[column].eq(_REACHED)
                    self._add(values, column, seen, lambda: k.term(self.node, i, inner, column, left, named.value(q)))
                    marks[column] = _REACHED

                self._each_match(marks, mask, named, take)
            with b.for_(mask.first, mask.end) as p:
                column = mask.column(p)
                out.push(column, marks[column].eq(_REACHED), None if values is None else values[column])

"""The sinks of a dense kernel. Each is shown a tile's word of entries, and then the chunks that have any."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager

from ...analysis import costs, patterns
from ...ir import expr as ex
from ...ir import plan
from ...ir.dtypes import BOOL, INT64, LANES, UINT8, UINT64, WORD
from ...llvm.builder import Task
from ...llvm.expressions import Accumulator
from ...llvm.lanes import as_lanes
from ...llvm.values import Array, Val
from ..context import DenseView, KernelContext, Scratch, VectorView
from ..layout import UNLISTED, Container, Domain
from ..sinks import FoldSink
from ..support.dense import chunk_bits, each_chunk, new_dense, own_dense
from ..support.memory import new_vector
from ..support.row_lists import NEWLY_PRESENT, finish_update, list_rows
from ..support.threads import lock, unlock
from .tiles import Tile


def _count(word: Val) -> Val:
    return word.intrinsic("ctpop").to(INT64)


class DenseSink:
    in_chunks = True  # whether it wants values so
    in_bits = False  # or as a word

    def __init__(self, k: KernelContext, spec: plan.Sink) -> None:
        self.k, self.spec = k, spec

    def allocate(self, shape: Sequence[Val], domain: Domain, entries: Val) -> None:
        """`entries` is about how many it will be shown."""

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        yield

    @contextmanager
    def row(self, left: Val, i: Val) -> Iterator[None]:
        """Row i. The task has at most so many `left`, with that one."""
        yield

    def enter(self, tile: Tile) -> Val:
        """Gives the positions that it must be shown."""
        return tile.covered(patterns.touched(self.spec))

    def changed(self, present: Val) -> Val:
        """The positions whose chunks it wants."""
        return present

    def take_chunk(self, tile: Tile, first: Val, present: Val, values: Val) -> None:
        """`present` has a bit for each lane."""

    def take_whole_chunk(self, tile: Tile, first: Val, inside: Val, values: Val) -> None:
        """The same, if the lanes that it lacks lie beyond the row's end."""
        self.take_chunk(tile, first, inside, values)

    def take_word(self, tile: Tile, touched: Val, present: Val, truths: Val | None) -> None:
        """It comes after the chunks. Both words are true of the positions `touched`, and 0 elsewhere."""

    def finish(self, domain: Domain) -> Val | Container:
        raise NotImplementedError


def deliver(k: KernelContext, sinks: Sequence[DenseSink], tile: Tile, inside: Val) -> None:
    """Every expression is evaluated before any sink writes, since an update overwrites its operand."""
    touched = {sink: sink.enter(tile) & inside for sink in sinks}
    present = {sink: tile.where(sink.spec.present, touched[sink]) for sink in sinks}
    truths = {sink: tile.where(sink.spec.value, present[sink]) for sink in sinks if sink.in_bits}
    if valued := {sink: present[sink] for sink in sinks if sink.in_chunks}:
        _deliver_chunks(k, valued, tile, inside)
    for sink in sinks:
        sink.take_word(tile, touched[sink], present[sink], truths.get(sink))
    k.tally(_count(present[sinks[0]]))


def _deliver_chunks(k: KernelContext, present: Mapping[DenseSink, Val], tile: Tile, inside: Val) -> None:
    """Where every operand and every result has all of a tile, in place, no lane needs a test."""
    b, values, wanted = k.b, [sink.spec.value for sink in present], k.b.const(0, UINT64)
    entries = (x for value in values for x in value.leaves if isinstance(x, ex.Has | ex.At) and tile.varies(x))
    tests = dict.fromkeys((ex.has(x.value, x.by_column) for x in entries), ex.TRUE)
    everything, at_chunk, in_place = tile.word(ex.both(*tests)), tile.chunks(*values), b.const(True, BOOL)
    for sink, word in present.items():
        everything, wanted = everything & word, wanted | sink.changed(word)
    for view in (
        *(k.dense[x] for x in patterns.containers(*values) if x in k.dense),
        *(sink.view for sink in present if isinstance(sink, StoreSink)),
    ):
        in_place &= ~view.paged
    with b.if_else((everything & inside).eq(inside) & in_place) as (whole, partial):
        with whole, b.for_(0, _count(inside), LANES) as first:
            plain = [ex.substitute(value, tests) for value in values]
            ev = tile.fork().chunks(*plain, whole=True)(first)
            for sink, lanes in zip(present, [ev(value).spread(LANES) for value in plain], strict=True):
                sink.take_whole_chunk(tile, first, chunk_bits(inside, first), lanes)
        with partial, each_chunk(b, wanted) as first:
            ev = at_chunk(first)
            for sink, lanes in zip(present, [ev(value).spread(LANES) for value in values], strict=True):
                sink.take_chunk(tile, first, chunk_bits(present[sink], first), lanes)


@contextmanager
def all_in_row(sinks: Sequence[DenseSink], left: Val, i: Val) -> Iterator[None]:
    with ExitStack() as stack:
        for sink in sinks:
            stack.enter_context(sink.row(left, i))
        yield


class StoreSink(DenseSink):
    """Writes only the words and chunks that change, so the rest of a sparse result costs no memory."""

    def __init__(self, k: KernelContext, spec: plan.Sink) -> None:
        super().__init__(k, spec)
        self.old = spec.old if isinstance(spec, plan.Update) else None
        self.in_bits = spec.out.dtype == BOOL and not spec.out.iso
        self.in_chunks = spec.out.dtype != BOOL and not spec.out.iso

    def allocate(self, shape: Sequence[Val], domain: Domain, entries: Val) -> None:
        k, out, self.domain = self.k, self.spec.out, domain
        room = domain.rows.is_null.choose(entries, 0), domain.count * ((shape[1] + (LANES - 1)) >> 3)
        if self.old:
            header = k.containers[self.old] = own_dense(k.b, k.worker, k.containers[self.old], *room)
        else:
            header = new_dense(k.b, k.worker, *shape, out.dtype.itemsize, int(out.dtype == BOOL), int(out.iso), *room)
        if out.iso:
            header.values.of(out.dtype)[0] = k.ev(self.spec.value)
        self.view = DenseView(k.b, header, out)
        if self.old:
            k.dense[self.old] = self.view

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        b, header = self.k.b, self.view.header
        self.growth, self.new_rows, self.next_page, self.end_page = (b.var(0) for _ in range(4))
        self.lists_new = ~self.domain.rows.is_null & header.listed.ne(UNLISTED) & bool(self.old)
        yield
        header.cell("nvals").atomic("add", self.growth.value, "monotonic")
        header.cell("occupied").atomic("add", self.new_rows.value, "monotonic")

    @contextmanager
    def row(self, left: Val, i: Val) -> Iterator[None]:
        b, marks, self.rows_left = self.k.b, self.view.present, left
        self.union = b.var(b.const(0, UINT64))
        yield
        was, now = marks[i] if self.old else b.const(False, BOOL), self.union.value.ne(0)
        self.new_rows.value += now.to(INT64) - was.to(INT64)
        now.ne(was).choose(marks.bytes + i, b.stack(UINT8, 1))[0] = (self.lists_new & now).choose(
            NEWLY_PRESENT, now.to(UINT8)
        )

    def enter(self, tile: Tile) -> Val:
        self.before = tile.word(ex.has(self.old)) if self.old else self.k.b.const(0, UINT64)
        self.touched = super().enter(tile)
        return self.touched

    def changed(self, present: Val) -> Val:
        return present | (self.before & self.touched)  # an entry that goes leaves a 0

    def take_chunk(self, tile: Tile, first: Val, present: Val, values: Val) -> None:
        b, view, column = self.k.b, self.view, tile.start + first
        before, after = chunk_bits(self.before, first), present | chunk_bits(self.before & ~self.touched, first)
        with b.if_(after.ne(0)):
            with b.if_(view.paged & before.eq(0)):
                view.pages_of(tile.row, tile.index)[first >> 3] = self._new_page(column)
            view.address(tile.row, tile.index, first)[0] = as_lanes(after).choose(values, 0)

    def take_whole_chunk(self, tile: Tile, first: Val, inside: Val, values: Val) -> None:
        self.view.address(tile.row, tile.index, first, paged=False)[0] = values

    def _new_page(self, column: Val) -> Val:
        """A thread takes several at once, but no more than the rest of its task could need."""
        b, view = self.k.b, self.view
        with b.if_(self.next_page.value.eq(self.end_page.value)):
            count = (self.rows_left * view.row_chunks - (column >> 3)).min(costs.PAGES_TAKEN)
            self.next_page.value = view.header.cell("used").atomic("add", count, "monotonic")
            self.end_page.value = self.next_page.value + count
        self.next_page.value += 1
        return self.next_page.value - 1

    def take_word(self, tile: Tile, touched: Val, present: Val, truths: Val | None) -> None:
        view, before = self.view, self.before
        after, place = (before & ~touched) | present, view.place(tile.row, tile.index)
        self.union.value |= after
        self.growth.value += _count(after) - _count(before)
        changes, spare = after.ne(before), self.k.b.stack(UINT64, 1)  # a branch would often be mispredicted
        changes.choose(view.words + place, spare)[0] = after
        if truths is not None:
            bits = present.ne(0).choose(view.bits + place, spare)
            bits[0] = (bits[0] & ~touched) | truths if self.old else truths

    def finish(self, domain: Domain) -> Container:
        if self.old:
            finish_update(self.k.b, self.view.header, domain)
        else:
            list_rows(self.k.b, self.view.header, domain.rows, domain.count)
        return self.view.header


class _Summing(DenseSink):
    """Adds entries up in lanes. Equal ones are only counted, if the monoid allows."""

    def __init__(self, k: KernelContext, spec: plan.Fold) -> None:
        super().__init__(k, spec)
        self.monoid = spec.monoid
        self.in_chunks = not (spec.value.uniform and (self.monoid.name == "plus" or self.monoid.idempotent))

    @contextmanager
    def summing(self) -> Iterator[None]:
        self.lanes = Accumulator(self.k.ev, self.monoid, LANES)
        self.count = self.k.b.var(0)
        yield

    def take_chunk(self, tile: Tile, first: Val, present: Val, values: Val) -> None:
        self.lanes.add(values, as_lanes(present))

    def take_word(self, tile: Tile, touched: Val, present: Val, truths: Val | None) -> None:
        self.count.value += _count(present)

    def sum(self) -> Val:
        """Of one entry or more."""
        if self.in_chunks:
            return self.lanes.across_lanes()
        each = self.k.ev(self.spec.value)
        return each if self.monoid.idempotent else self.count.value.to(each.dtype) * each


class TotalSink(_Summing):
    def __init__(self, k: KernelContext, spec: plan.Fold) -> None:
        super().__init__(k, spec)
        self.fold = FoldSink(k, spec)

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        with self.fold.opened(task), self.summing():
            yield
            self.fold.partial.add(self.sum(), self.count.value > 0)

    def finish(self, domain: Domain) -> Val:
        return self.fold.finish(domain)


class RowSums(_Summing):
    """A vector of each row's sum."""

    def allocate(self, shape: Sequence[Val], domain: Domain, entries: Val) -> None:
        dtype = self.spec.out.dtype
        self.view = VectorView(new_vector(self.k.b, self.k.worker, shape[0], dtype.itemsize), dtype)

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        self.growth = self.k.b.var(0)
        yield
        self.view.header.cell("nvals").atomic("add", self.growth.value, "monotonic")

    @contextmanager
    def row(self, left: Val, i: Val) -> Iterator[None]:
        with self.summing():
            yield
            with self.k.b.if_(self.count.value > 0):
                self.view.values[i], self.view.present[i] = self.sum(), True
                self.growth.value += 1

    def finish(self, domain: Domain) -> Container:
        list_rows(self.k.b, self.view.header, domain.rows, domain.count)
        return self.view.header


class ColumnSums(DenseSink):
    """A vector of each column's sum. Each task has sums of its own, and adds them in at its end."""

    def __init__(self, k: KernelContext, spec: plan.Fold) -> None:
        super().__init__(k, spec)
        self.monoid = spec.monoid

    def allocate(self, shape: Sequence[Val], domain: Domain, entries: Val) -> None:
        dtype = self.spec.out.dtype
        self.view = VectorView(new_vector(self.k.b, self.k.worker, shape[1], dtype.itemsize), dtype)

    @contextmanager
    def opened(self, task: Task) -> Iterator[None]:
        k, b, view = self.k, self.k.b, self.view
        words = view.header.nrows // WORD + 1
        self.sums = Scratch(k, self.spec.out.dtype).reserve(words * WORD)
        self.had = Scratch(k, UINT64, zeroed=True).reserve(words)
        yield
        lock(b, view.header.cell("lock"))
        with b.for_(0, words) as index:
            with b.each_bit(self.had[index]) as bit:
                j = index * WORD + bit
                seen, own = view.present[j], self.sums[j]
                view.values[j] = seen.choose(k.ev.combine(self.monoid, seen.choose(view.values[j], own), own), own)
                view.present[j] = True
                view.header.nvals += (~seen).to(INT64)
            self.had[index] = 0
        unlock(view.header.cell("lock"))

    def take_chunk(self, tile: Tile, first: Val, present: Val, values: Val) -> None:
        sums, had = self.sums + (tile.start + first), as_lanes(chunk_bits(self.had[tile.index], first))
        old = had.choose(sums.in_lanes(LANES), values)
        sums[0] = (had & as_lanes(present)).choose(self.k.ev.combine(self.monoid, old, values), old)

    def take_word(self, tile: Tile, touched: Val, present: Val, truths: Val | None) -> None:
        self.had[tile.index] |= present

    def finish(self, domain: Domain) -> Container:
        list_rows(self.k.b, self.view.header, Array.null(self.k.b), self.view.header.nrows)
        return self.view.header

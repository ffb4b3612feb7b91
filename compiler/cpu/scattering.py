"""Accumulating terms that arrive in any order into a vector."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from ..analysis import costs, patterns
from ..ir import graph as g
from ..ir.dtypes import INT32, INT64, WORD
from ..ir.expr import right, shift_of
from ..ir.monoids import in_any_order
from ..llvm.builder import Task
from ..llvm.values import Array, Val
from .context import KernelContext, VectorView
from .layout import ENTRIES, UNLISTED, Container, Domain, containers_at
from .support.memory import lengthen, new_header, new_vector, release, scratch
from .support.ordering import sort
from .support.row_lists import row_at
from .support.threads import run, team_size
from .vector_sinks import VectorSinks

Add: TypeAlias = Callable[[Val, Val], None]
Terms: TypeAlias = Callable[[Task, Add], None]
BLOCK = 1024  # rows that a thread lists at a time
_PART_WORDS = 16  # so that threads' counts share no cache line


class Listing:
    """A list of rows that a team makes. They stand in the order of the threads, so each gets its own again."""

    def __init__(self, k: KernelContext, rows: Array, team: Val) -> None:
        self.k, self.rows, self.team, self.slot = k, rows, team, next(k.slots)
        self.parts = scratch(k.b, k.worker, next(k.slots), team * (8 * _PART_WORDS)).of(INT64)
        with k.b.for_(0, team) as thread_id:
            self._part(thread_id).count = 0

    def _part(self, thread_id: Val) -> Domain:
        return (self.parts + thread_id * _PART_WORDS).as_(Domain)

    @contextmanager
    def adding(self) -> Iterator[Callable[[Val], None]]:
        b, w = self.k.b, self.k.worker
        part, first = self._part(w.thread_id), w.thread_id.eq(0)
        own, count, room = b.var(self.rows.of(INT32, alone=True)), b.var(part.count), b.var(first.choose(1 << 62, 0))

        def add(i: Val) -> None:
            with b.if_(count.value >= room.value, rarely=True):
                room.value = count.value * 2 + BLOCK
                own.value = part.rows = scratch(b, w, self.slot, room.value * 4).of(INT32)
            own.value[count.value] = i
            count.value += 1

        yield add
        part.count = count.value

    def joined(self) -> Val:
        """Gives its length."""
        b, count = self.k.b, self.k.b.var(self._part(self.team.like(0)).count)
        with b.for_(1, self.team) as thread_id, b.if_((part := self._part(thread_id)).count > 0):
            b.copy(self.rows + count.value, part.rows, part.count * 4)
            count.value += part.count
        return count.value


@contextmanager
def _adding(k: KernelContext, target: Container, monoid: g.Monoid) -> Iterator[Add]:
    view = VectorView(target, monoid.identity.dtype)
    rows, count = target.rows.of(INT32, alone=True), k.b.var(target.nvals)

    def add(i: Val, term: Val) -> None:
        with k.b.if_else(view.present[i]) as (again, first):
            with again:
                view.values[i] = k.ev.combine(monoid, view.values[i], term)
            with first:
                view.values[i], view.present[i], rows[count.value] = term, True, i
                count.value += 1

    yield add
    target.nvals = target.listed = count.value


@contextmanager
def _sending(k: KernelContext, target: Container, monoid: g.Monoid) -> Iterator[Add]:
    """Into a vector, or to the end of a list of terms."""
    b, lists = k.b, target.kind.eq(ENTRIES)
    with _adding(k, target, monoid) as add:

        def send(i: Val, term: Val) -> None:
            with b.if_else(lists) as (later, now):
                with later:
                    with b.if_((count := target.used).eq(target.capacity), rarely=True):
                        lengthen(b, k.worker, target)
                    target.rows[count], target.values.of(term.dtype)[count], target.used = i, term, count + 1
                with now:
                    add(i, term)

        yield send


def scatter(
    k: KernelContext, node: g.Scatter | g.MatVec, total: Container, terms: Terms, count: Val, work: Val, ordered: bool
) -> None:
    """Sums terms into the empty vector `total`, with no atomics.

    Each further thread adds into a vector of its own. If the terms are few, it only lists them, and spares that memory.
    """
    b, parts = k.b, containers_at(k.b.stack(INT64, costs.LARGEST_SCATTER_TEAM))
    team = b.const(1) if ordered else team_size(k.worker, work // costs.SCATTER_GRAINS).min(costs.LARGEST_SCATTER_TEAM)
    parts[0], few = total, work * costs.VISITED_ONE_IN < total.nrows
    with b.for_(1, team) as thread_id, b.if_else(few) as (lists, sums):
        with lists:
            parts[thread_id] = new_header(b, k.worker, ENTRIES, total.nrows, 1, total.width)
        with sums:
            parts[thread_id] = new_vector(b, k.worker, total.nrows, total.width)
    with k.task("scatter") as task, _sending(k, parts[k.worker.thread_id], node.monoid) as add:
        terms(task, add)
    run(b, k.worker, task, count, work, team)
    with b.for_(1, team) as thread_id:
        merge(k, node.monoid, total, parts[thread_id])
        release(b, k.worker, parts[thread_id])


def merge(k: KernelContext, monoid: g.Monoid, total: Container, part: Container) -> None:
    """Adds a vector, or a list of terms, to a vector."""
    b, lists, (into, other) = k.b, part.kind.eq(ENTRIES), (VectorView(x, monoid.identity.dtype) for x in (total, part))
    short = total.listed.ne(UNLISTED) & part.listed.ne(UNLISTED) & (part.nvals <= total.nrows // costs.LISTED_ONE_IN)
    with b.if_else(lists | short) as (few, many):
        with few, _adding(k, total, monoid) as add, b.for_(0, lists.choose(part.used, part.nvals)) as p:
            add(i := part.rows.index(p), other.values[lists.choose(p, i)])
        with many:
            with b.task("merge") as task:
                fresh = b.var(0)
                with b.for_(task.first, task.end, vectorize=True) as i:
                    here, there = into.present[i], other.present[i]
                    x, y = here.choose(into.values[i], 0), there.choose(other.values[i], 0)
                    into.values[i] = here.choose(there.choose(k.ev.combine(monoid, x, y), x), y)
                    into.present[i] = here | there
                    fresh.value += (there & ~here).to(INT64)
                total.cell("nvals").atomic("add", fresh.value, "monotonic")
            run(b, k.worker, task, total.nrows, total.nrows // costs.SCANNED_PER_UNIT)
            total.listed = UNLISTED


def scatter_entries(k: KernelContext, node: g.Scatter, sinks: VectorSinks) -> None:
    """Repeated indices are combined in their order, on one thread, wherever that order could show."""
    count, sources = k.ev(node.count), k.b.record(Domain)
    all_equal = node.value.uniform and node.monoid.combine is right(node.out.dtype)
    sources.count, ordered = count, not (in_any_order(node.monoid) or shift_of(node.to) or all_equal)
    if covers := patterns.covers(node.present):
        k.choose_domain(sources, count, covers)
        with k.b.if_(~sources.rows.is_null & ordered):
            sort(k.b, k.worker, sources.rows, sources.count, count)
    rows, visited = sources.rows, sources.count

    def terms(task: Task, add: Add) -> None:
        b = k.b
        with (
            b.for_(task.first, task.end, WORD) as start,
            b.each_bit(k.passing(rows, start, task.end, node.present)) as p,
        ):
            ev = k.at(row_at(b, rows, start + p))
            add(ev(node.to), ev(node.value))

    sinks.fed_by(node, lambda total: scatter(k, node, total, terms, visited, visited * costs.SCATTERED_ENTRY, ordered))

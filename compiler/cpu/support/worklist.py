"""Lowering keys along edges until none falls, the lowest first: delta-stepping, with no delta to choose.

Each thread has a pile of (key, vertex) pairs. A phase takes those up to a limit, which is a quantile of a sample, as in
ρ-stepping (Dong et al., 2021). What then falls within the limit goes to the thread's own queue, with no barrier, as in
bucket fusion (Zhang et al., 2020). The quantile shrinks while vertices are being lowered again, and grows otherwise.

Vertices and terms go through each step in batches, and tests are collected in words. So cache misses overlap, and
there is one branch for each term that lowers a key, rather than for each term.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...analysis import costs
from ...ir.dtypes import INT32, INT64, LANES, UINT64, WORD
from ...llvm.builder import Builder, Routine
from ...llvm.lanes import low_bits
from ...llvm.values import Address, Array, Field, Struct, Val
from ..layout import Container, Worker, nth
from .memory import scratch
from .polling import Meter
from .row_lists import DOMAIN_SLOT, FIRST_FREE_SLOT, row_at, rows_in_use
from .threads import run, team_size

TERMS = 512  # in a batch
_QUEUE_SLOT, _PILE_SLOT = FIRST_FREE_SLOT, FIRST_FREE_SLOT + 2  # and the one after, by turns
_WHOLE = 1024  # the share of a pile that is all of it


class Worklist(Struct):
    keys = Field(Array, INT64)
    matrix = Field(Container)
    expand = Field(Address)  # a task, whose first position is the address of a Batch
    environment = Field(Address)
    declined = Field(Val)  # it sets this where an edge is not safe
    terms = Field(Val)


class Batch(Struct):
    """`senders` has a key and the bounds of a row for each. `expand` goes on from `done` until the terms are many."""

    senders = Field(Array, INT64)
    count = Field(Val)
    done = Field(Val)
    columns = Field(Array, INT32)
    keys = Field(Array, INT64)
    terms = Field(Val)


class _Pile(Struct):
    """One thread's, which others help with. It fills a cache line."""

    pairs = Field(Array, INT64)
    count = Field(Val)
    cursor = Field(Val)
    visits = Field(Val)  # of the phase that made it
    terms = Field(Val)
    repeats = Field(Val)  # the keys that fell though they were within the limit
    unused0 = Field(Val)
    unused1 = Field(Val)


class _Pairs:
    """A growing list in a thread's scratch memory."""

    def __init__(self, b: Builder, w: Worker, slot: Val, count: Val) -> None:
        self._b, self._w, self._slot = b, w, slot
        self.memory, self.count, self._room = b.var(Array.null(b).of(INT64)), b.var(count), b.var(-1)

    def reserve(self, further: int) -> None:
        with self._b.if_(self.count.value + further > self._room.value, rarely=True):
            self._room.value = room = self.count.value * 2 + further
            self.memory.value = scratch(self._b, self._w, self._slot, room * 16).of(INT64)

    @property
    def end(self) -> Array:
        return self.memory.value + self.count.value * 2


def _tests(b: Builder, count: Val, test: Callable[[Val], Val]) -> Val:
    """Bit k tells of place k, for up to a word's worth. Places up to the next multiple of LANES are tried too."""
    word = b.var(b.const(0, UINT64))
    with b.for_(0, count, LANES) as start:
        byte = b.const(0, UINT64)
        for k in reversed(range(LANES)):
            byte = byte + byte + test(start + k).to(UINT64)
        word.value |= byte << start.to(UINT64)
    return word.value & low_bits(count)


class _Phase:
    """One thread's part."""

    def __init__(self, b: Builder, w: Worker, work: Worklist, limit: Val, turn: Val, made: _Pile, shared: Val) -> None:
        self.b, self.w, self.work, self.limit, self.made, self.shared = b, w, work, limit, made, shared
        self.keys, self.matrix, self.meter = work.keys, work.matrix, Meter(b, w)
        self.queue, self.head = _Pairs(b, w, b.const(_QUEUE_SLOT), b.const(0)), b.var(0)
        self.pile = _Pairs(b, w, turn * 2 + _PILE_SLOT, made.count)
        self.visits, self.terms, self.repeats = b.var(0), b.var(0), b.var(0)
        self.batch = batch = b.record(Batch)
        batch.senders, batch.keys = b.stack(INT64, 3 * 2 * WORD), b.stack(INT64, TERMS + 2 * LANES)
        batch.columns = b.stack(INT32, TERMS + 2 * LANES)

    def run(self, piles: Address, pile_count: Val) -> None:
        b, queue, head = self.b, self.queue, self.head
        due, count, tried, budget = b.stack(INT64, 2 * 2 * WORD), b.var(0), b.var(0), b.var(costs.LEAST_PHASE)
        with b.while_(lambda: self.work.cell("declined").atomic_load("monotonic").eq(0)):
            count.value = 0
            with b.while_(lambda: (tried.value < pile_count) & (count.value < costs.SENDERS_AT_ONCE)):
                pile = nth(b, piles, _Pile, (self.w.thread_id + tried.value) % pile_count).as_(_Pile)
                first = pile.cell("cursor").atomic("add", WORD, "monotonic")
                with b.if_else(first < pile.count) as (some, none):
                    with some:
                        count.value += self._split(pile.pairs + first * 2, pile.count - first, due + count.value * 2)
                    with none:
                        tried.value += 1
            budget.value += count.value * costs.QUEUED_PER_TAKEN
            with b.if_(count.value.eq(0)):
                count.value = (queue.count.value - head.value).min(WORD)
                with b.if_(count.value.eq(0) | (head.value > budget.value)):
                    b.break_()
                b.copy(due, queue.memory.value + head.value * 2, count.value * 16)
                head.value += count.value
            self._send(due, count.value)
        with b.for_(head.value, queue.count.value, TERMS) as first:
            self.pile.reserve(TERMS)
            count.value = (queue.count.value - first).min(TERMS)
            b.copy(self.pile.end, queue.memory.value + first * 2, count.value * 16)
            self.pile.count.value += count.value
        self.pile.reserve(0)
        made = self.made
        made.pairs, made.count = self.pile.memory.value, self.pile.count.value
        made.visits += self.visits.value
        made.terms += self.terms.value
        made.repeats += self.repeats.value

    def _split(self, pairs: Array, available: Val, due: Array) -> Val:
        """Moves up to a word's worth of pairs to `due` or to the new pile, and gives the number that are due."""
        b, count, taken = self.b, available.min(WORD), self.b.var(0)
        self.pile.reserve(WORD)
        later = self.pile.end
        with b.for_(0, count * 2, 2) as k:
            due[taken.value] = later[k - taken.value] = (pairs + k).in_lanes(2)
            taken.value += (pairs[k] <= self.limit).to(INT64) * 2
        self.pile.count.value += count - (taken.value >> 1)
        return taken.value >> 1

    def _send(self, due: Array, count: Val) -> None:
        b, batch, x = self.b, self.batch, self.matrix
        senders, bounds, shift, columns, values, live = batch.senders, x.bounds, x.shift, x.columns, x.values, b.var(0)
        width = x.iso.ne(0).choose(0, x.width)
        with b.for_(0, count) as k:
            (self.keys + due[k * 2 + 1]).prefetch()
            (bounds + (due[k * 2 + 1] << shift)).prefetch()
        with b.for_(0, count) as k:
            key, vertex, sender = due[k * 2], due[k * 2 + 1], senders + live.value * 3
            current = (self.keys + vertex).atomic_load("monotonic").eq(key)
            first, end = (bounds + (vertex << shift))[0], (bounds + (vertex << shift))[1]
            (columns + current.choose(first, 0)).prefetch()
            (values + current.choose(first, 0) * width).prefetch()
            sender[0], sender[1], sender[2] = key, first, end
            live.value += (current & (end > first)).to(INT64)
        self.visits.value += live.value
        batch.count, batch.done = live.value, 0
        with b.while_(lambda: batch.done < live.value):
            b.call_through(self.work.expand, self.w, self.work.environment, batch.number, b.const(0))
            self._lower(batch.columns, batch.keys, batch.terms)

    def _lower(self, columns: Array, keys: Array, count: Val) -> None:
        b, queue, pile = self.b, self.queue, self.pile
        self.terms.value += count
        self.meter.check(count)
        queue.reserve(TERMS + LANES)
        pile.reserve(TERMS + LANES)
        columns[count] = b.const(0, INT32).spread(LANES)
        words = b.stack(UINT64, TERMS // WORD + 1)
        with b.for_(0, count, WORD) as start:
            words[start >> 6] = _tests(
                b, (count - start).min(WORD), lambda k: keys[start + k] < self.keys[columns.index(start + k)]
            )
        hits, found = b.stack(INT32, TERMS + LANES), b.var(0)
        with b.for_(0, count, WORD) as start, b.each_bit(words[start >> 6]) as k:
            (self.keys + columns.index(start + k)).prefetch(write=True)  # each atomic would wait for its line in turn
            hits[found.value] = start + k
            found.value += 1
        with b.for_(0, found.value) as k:
            key, vertex = keys[hits.index(k)], columns.index(hits.index(k))
            old = b.var(self.keys[vertex])
            with b.if_else(self.shared) as (together, alone):
                with together:
                    old.value = (self.keys + vertex).atomic("min", key, "monotonic")
                with alone:
                    self.keys[vertex] = key.min(old.value)
            fell, soon = key < old.value, key <= self.limit
            with b.if_(fell):
                pair = soon.choose(queue.end, pile.end)
                pair[0], pair[1] = key, vertex
                queue.count.value += soon.to(INT64)
                pile.count.value += (~soon).to(INT64)
                self.repeats.value += (old.value <= self.limit).to(INT64)


@contextmanager
def _each_pile(b: Builder, piles: Address, count: Val) -> Iterator[_Pile]:
    with b.for_(0, count) as k:
        yield nth(b, piles, _Pile, k).as_(_Pile)


def _quantile(b: Builder, piles: Address, pile_count: Val, total: Val, share: Val) -> Val:
    sample, count, place = b.stack(INT64, 2 * costs.SMALLEST_PHASE_ONE_IN), b.var(0), b.var(0)
    step = (total - 1) // (b.const(_WHOLE) // share).max(costs.SAMPLED_KEYS) + 1
    with _each_pile(b, piles, pile_count) as pile:
        with b.while_(lambda: place.value < pile.count):
            sample[count.value] = pile.pairs[place.value * 2]
            count.value, place.value = count.value + 1, place.value + step
        place.value -= pile.count
    rank, limit = (count.value - 1) * share // _WHOLE, b.var(sample[0])
    with b.for_(0, count.value) as k:
        limit.value = limit.value.min(sample[k])
    with b.for_(0, count.value) as k:
        below = b.var(0)
        with b.for_(0, count.value, vectorize=True) as other:
            below.value += (sample[other] < sample[k]).to(INT64)
        limit.value = (below.value <= rank).choose(limit.value.max(sample[k]), limit.value)
    return limit.value


@Routine
def settle(b: Builder, w: Worker, work: Worklist, frontier: Container) -> None:
    """Starts from the keys of the frontier's vertices."""
    threads, line = w.call.threads, 8 * len(_Pile.fields)
    memory = scratch(b, w, DOMAIN_SLOT, (threads * 2 + 1) * line)
    tables, turn, share = memory + (-memory.number & (line - 1)), b.var(0), b.var(_WHOLE // costs.SMALLEST_PHASE_ONE_IN)
    b.fill(tables, 0, threads * line)
    start, (rows, count), total = tables.as_(_Pile), rows_in_use(b, frontier), b.var(0)
    start.pairs = pairs = scratch(b, w, _PILE_SLOT, frontier.nvals * 16).of(INT64)
    with b.for_(0, count) as k, b.if_(frontier.present[i := row_at(b, rows, k)].ne(0)):
        pairs[total.value * 2], pairs[total.value * 2 + 1] = work.keys[i], i
        total.value += 1
    start.count, degree = total.value, b.var(work.matrix.nvals // work.matrix.nrows + 1)
    with b.while_(lambda: (total.value > 0) & work.declined.eq(0)):
        piles, after = tables + turn.value * threads * line, turn.value ^ 1
        made, limit = tables + after * threads * line, _quantile(b, piles, threads, total.value, share.value)
        b.fill(made, 0, threads * line)
        cost = total.value + (total.value * share.value // _WHOLE + 1) * (
            degree.value * costs.PUSHED_TERM + costs.WORKLIST_VISIT
        )
        team = team_size(w, cost)
        with b.task("phase") as task:
            own = task.worker.as_(Worker)
            _Phase(b, own, work, limit, after, nth(b, made, _Pile, own.thread_id).as_(_Pile), team > 1).run(
                piles, threads
            )
        run(b, w, task, team, cost, team)
        visits, terms, repeats, total.value = b.var(0), b.var(0), b.var(0), 0
        with _each_pile(b, made, threads) as pile:
            total.value += pile.count
            visits.value, terms.value = visits.value + pile.visits, terms.value + pile.terms
            repeats.value += pile.repeats
        work.terms += terms.value
        degree.value = (visits.value > 0).choose(terms.value // visits.value.max(1), degree.value)
        wasteful = repeats.value * costs.REPEATED_ONE_IN > visits.value
        most = (b.const(_WHOLE * costs.WHOLE_PHASE_DEGREE) // (degree.value + 1)).min(_WHOLE)
        share.value = wasteful.choose(share.value * 2 // 3, share.value * 5 // 4).min(most)
        share.value, turn.value = share.value.max(_WHOLE // costs.SMALLEST_PHASE_ONE_IN), after

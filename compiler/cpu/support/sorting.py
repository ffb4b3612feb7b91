"""Sorting a vector's entries by value: a stable radix sort, from the highest digit in which its keys differ."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...analysis import costs
from ...ir.dtypes import FP64, INT32, INT64, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
from ..layout import UNLISTED, Container, Worker
from .memory import new_vector, scratch
from .ordering import rows_in_order
from .polling import PIECE, afford, poll
from .row_lists import SPARE_SLOT, list_present
from .threads import run, team_size

KINDS = "uif"  # of the values, which are 64 bits wide
_DIGITS = 1 << costs.RADIX_BITS
_SIGN = 1 << 63


class _Entries(NamedTuple):
    keys: Array
    indices: Array

    @staticmethod
    def at(keys: Address, indices: Address) -> _Entries:
        return _Entries(keys.of(UINT64), indices.of(INT32))

    def after(self, count: Val) -> _Entries:
        return _Entries(self.keys + count, self.indices + count)


class _Digit(NamedTuple):
    low: Val
    shift: Val

    @staticmethod
    def spanning(low: Val, high: Val, bits: Val) -> _Digit:
        return _Digit(low, (bits.like(64) - (high - low).leading_zeros().to(INT64) - bits).max(0).to(UINT64))

    def of(self, key: Val) -> Val:
        return ((key - self.low) >> self.shift).to(INT64)


def _key(bits: Val, kind: Val) -> Val:
    """Keys rise as the values do. The two zeros are one, and NaN is the greatest."""
    real = bits.reinterpreted(FP64)
    plain = (real + 0.0).reinterpreted(UINT64)
    of_real = real.ne(real).choose(-1, plain ^ ((plain.to(INT64) >> 63).to(UINT64) | _SIGN))
    return kind.eq(KINDS.index("f")).choose(of_real, bits ^ kind.eq(KINDS.index("i")).choose(bits.like(_SIGN), 0))


def _count(b: Builder, entries: _Entries, first: Val | int, end: Val, digit: _Digit, counts: Array) -> None:
    with b.for_(first, end) as p:
        counts[digit.of(entries.keys[p])] += 1


def _deal(
    b: Builder, entries: _Entries, first: Val | int, end: Val, digit: _Digit, cursors: Array, to: _Entries
) -> None:
    with b.for_(first, end) as p:
        cursor = cursors + digit.of(key := entries.keys[p])
        q = cursor.index(0)
        cursor[0], to.keys[q], to.indices[q] = q + 1, key, entries.indices[p]


@Routine
def _insert(b: Builder, keys: Address, indices: Address, out: Array, count: Val) -> None:
    """For keys that are near their places."""
    own, order = _Entries.at(keys, indices), out.of(INT64)
    with b.for_(0, count) as p:
        key, hole = own.keys[p], b.var(p)
        with b.while_(lambda: hole.value > 0):
            with b.if_((before := own.keys[hole.value - 1]) <= key):
                b.break_()
            own.keys[hole.value], order[hole.value] = before, order[hole.value - 1]
            hole.value -= 1
        own.keys[hole.value], order[hole.value] = key, own.indices[p]


@Routine
def _order(
    b: Builder, w: Worker, keys: Address, indices: Address, spare_keys: Address, spare: Address, out: Array, count: Val
) -> None:
    """Writes the indices in the order of their keys."""
    own, other, order = _Entries.at(keys, indices), _Entries.at(spare_keys, spare), out.of(INT64)
    low, high = b.var(b.const(-1, UINT64)), b.var(b.const(0, UINT64))
    with b.for_(0, count) as p:
        low.value, high.value = low.value.min(own.keys[p]), high.value.max(own.keys[p])
    with b.if_((count <= costs.LEAF_KEYS) | low.value.eq(high.value)):
        _insert(b, *own, order, count)
        b.return_()
    with b.if_(count > PIECE):
        poll(b, w)
    bits = (count.like(64) - count.leading_zeros()).min(costs.RADIX_BITS)
    digit, ends, total = _Digit.spanning(low.value, high.value, bits), b.stack(INT32, _DIGITS), b.var(0)
    digits = digit.of(high.value) + 1
    b.fill(ends, 0, digits * 4)
    _count(b, own, 0, count, digit, ends)
    with b.for_(0, digits) as d:
        size, ends[d] = ends.index(d), total.value
        total.value += size
    _deal(b, own, 0, count, digit, ends, other)
    start, done = b.var(0), b.var(0)
    with b.for_(0, digits) as d:
        first, start.value = start.value, ends.index(d)
        with b.if_(start.value - first > costs.LEAF_KEYS):
            _insert(b, *other.after(done.value), order + done.value, first - done.value)
            _order(b, w, *other.after(first), *own.after(first), order + first, start.value - first)
            done.value = start.value
    _insert(b, *other.after(done.value), order + done.value, count - done.value)


@Routine
def argsort(b: Builder, w: Worker, v: Container, kind: Val) -> Container:
    """Threads share the first pass by parts of the vector, and the others by its digits."""
    count, parts = v.nvals, team_size(w, v.nvals).max(v.nvals // (PIECE * 64))
    afford(b, w, count * 33)
    result, (rows, _) = new_vector(b, w, count, 8), rows_in_order(b, w, v)
    result.nvals, result.listed = count, UNLISTED
    b.fill(result.present, 1, count)
    memory = scratch(b, w, SPARE_SLOT, count * 24 + parts * (_DIGITS * 4))
    own, other = (_Entries.at(memory + count * (8 * k), memory + count * (16 + 4 * k)) for k in (0, 1))
    tables, is_full, values = (memory + count * 24).of(INT32), count.eq(v.nrows), v.values.of(UINT64)
    with b.if_(~is_full), b.if_else(rows.is_null) as (dense, listed):
        with dense:
            list_present(b, v.present, v.nrows, own.indices)
        with listed:
            b.copy(own.indices, rows, count * 4)

    @contextmanager
    def each_part(name: str) -> Iterator[tuple[Val, Val, Array]]:
        with b.task(name) as task, b.for_(task.first, task.end) as k:
            yield count * k // parts, count * (k + 1) // parts, tables + k * _DIGITS
        run(b, w, task, parts, count)

    extremes = b.stack(UINT64, 2)  # the lowest key's complement, and the highest
    extremes[0] = extremes[1] = 0
    with each_part("keys") as (first, end, _):
        low, high = b.var(b.const(-1, UINT64)), b.var(b.const(0, UINT64))
        with b.for_(first, end) as p:
            own.indices[p] = i = b.when(~is_full, lambda: own.indices.index(p), p)
            own.keys[p] = key = _key(values[i], kind)
            low.value, high.value = low.value.min(key), high.value.max(key)
        extremes.atomic("umax", ~low.value)
        (extremes + 1).atomic("umax", high.value)
    order = result.values.of(INT64)
    with b.if_(count < _DIGITS * 4):
        _order(b, w, *own, *other, order, count)
        b.return_(result)
    digit, total = _Digit.spanning(~extremes[0], extremes[1], b.const(costs.RADIX_BITS)), b.var(0)
    b.fill(tables, 0, parts * (_DIGITS * 4))
    with each_part("count") as (first, end, counts):
        _count(b, own, first, end, digit, counts)
    with b.for_(0, _DIGITS) as d, b.for_(0, parts) as k:
        size, tables[k * _DIGITS + d] = tables.index(k * _DIGITS + d), total.value
        total.value += size
    with each_part("deal") as (first, end, cursors):
        _deal(b, own, first, end, digit, cursors, other)
    ends = tables + (parts - 1) * _DIGITS
    with b.task("digits") as task, b.for_(task.first, task.end) as d:
        first = (d > 0).choose(ends.index((d - 1).max(0)), 0)
        _order(b, task.worker, *other.after(first), *own.after(first), order + first, ends.index(d) - first)
    run(b, w, task, b.const(_DIGITS), count * costs.TRANSPOSED_ENTRY)
    return result

"""Putting columns in order, and the conversions that need it."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT32, INT64, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Array, Val
from ..layout import UNLISTED, Container, Worker
from .matrices import new_matrix, stored_width
from .memory import copy_value, new_vector, scratch
from .polling import Meter, afford
from .row_lists import DOMAIN_SLOT, SPARE_SLOT, list_present, row_at
from .threads import run


@Routine
def sort(b: Builder, w: Worker, memory: Array, count: Val, bound: Val) -> None:
    """Sorts int32 keys that are below `bound`: by insertion if they are few, else by radix."""
    keys = memory.of(INT32)
    with b.if_(count <= costs.INSERTION_SORTED):
        with b.for_(1, count) as k:
            key, hole = keys[k], b.var(k)
            with b.while_(lambda: hole.value > 0):
                with b.if_(keys[hole.value - 1] <= key):
                    b.break_()
                keys[hole.value] = keys[hole.value - 1]
                hole.value -= 1
            keys[hole.value] = key
        b.return_()
    source, target = b.var(keys), b.var(scratch(b, w, SPARE_SLOT, count * 4).of(INT32))
    starts, meter = b.stack(INT32, 256), Meter(b, w)
    with b.for_(0, b.const(64) - (bound - 1).leading_zeros(), 8) as shift:
        b.fill(starts, 0, 1024)
        with b.for_(0, count) as k:
            starts[(source.value.index(k) >> shift) & 255] += 1
        total = b.var(0)
        with b.for_(0, 256) as digit:
            size, starts[digit] = starts.index(digit), total.value
            total.value += size
        with b.for_(0, count) as k:
            cursor = starts + ((source.value.index(k) >> shift) & 255)
            target.value[cursor.index(0)] = source.value[k]
            cursor[0] += 1
        source.value, target.value = target.value, source.value
        meter.check(count)
    b.copy(keys, source.value, count * 4)


@Routine
def drain_bits(b: Builder, words: Array, summary: Array, ncols: Val, memory: Array) -> Val:
    """Lists the set bits in order, and clears them. `summary` has a bit for each word that is not zero."""
    count, columns = b.var(0), memory.of(INT32)

    def take(bits: Array, index: Val) -> Val:
        word, bits.of(UINT64)[index] = bits.of(UINT64)[index], 0
        return word

    with b.for_(0, (ncols + 4095) >> 12) as block, b.each_bit(take(summary, block)) as word:
        with b.each_bit(take(words, index := block * 64 + word)) as bit:
            columns[count.value] = index * 64 + bit
            count.value += 1
    return count.value


@Routine
def _as_row(b: Builder, w: Worker, v: Container, in_order: Val) -> Container:
    count, width = v.nvals, v.width
    afford(b, w, count * (width + 4))
    x = new_matrix(b, w, 1, v.nrows, width, 0, count, 0)
    columns, values, source = x.columns, x.values, v.values
    x.bounds[0], x.bounds[1], x.nvals, x.used, x.listed = 0, count, count, count, UNLISTED
    with b.if_(count.eq(v.nrows)):
        with b.for_(0, count, vectorize=True) as p:
            columns[p] = p
        b.copy(values, source, count * width)
        b.return_(x)
    with b.if_else(v.listed.eq(UNLISTED)) as (dense, listed):
        with dense:
            list_present(b, v.present, v.nrows, columns)
        with listed:
            b.copy(columns, v.rows, count * 4)
            sort(b, w, columns, in_order * count, v.nrows)
    with b.for_(0, count) as p:
        copy_value(b, values + p * width, source + columns.index(p) * width, width)
    return x


def as_row(b: Builder, w: Worker, v: Container) -> Container:
    return _as_row(b, w, v, 1)


def as_item(b: Builder, w: Worker, v: Container) -> Container:
    """For a list. It is a matrix of one row, but for the order of its entries."""
    return _as_row(b, w, v, 0)


@Routine
def as_vector(b: Builder, w: Worker, x: Container) -> Container:
    """The reverse of `as_item`."""
    count, width = x.nvals, x.width
    v = new_vector(b, w, x.ncols, width)
    present, values, columns, source = v.present, v.values, x.columns, x.values
    b.copy(v.rows, columns, count * 4)
    with b.for_(0, count) as p:
        present[columns.index(p)] = 1
        copy_value(b, values + columns.index(p) * width, source + p * width, width)
    v.nvals, v.listed = count, count
    return v


@Routine
def _sorted_list(b: Builder, w: Worker, x: Container) -> Array:
    with b.if_(x.listed.eq(UNLISTED)):
        b.return_(Array.null(b))
    rows = scratch(b, w, DOMAIN_SLOT, x.listed * 4)
    b.copy(rows, x.rows, x.listed * 4)
    sort(b, w, rows, x.listed, x.nrows)
    return rows


def rows_in_order(b: Builder, w: Worker, x: Container) -> tuple[Array, Val]:
    """Those in use, as a domain."""
    return _sorted_list(b, w, x).of(INT32), x.listed.eq(UNLISTED).choose(x.nrows, x.listed)


ROWS, COLUMNS, VALUES = range(3)


@Routine
def tuples(b: Builder, w: Worker, x: Container, part: Val) -> Container:
    """One part of a matrix's entries, as a full vector."""
    count, width, step = x.nvals, part.eq(VALUES).choose(x.width, 8), stored_width(x)
    afford(b, w, count * (width + 1))
    v = new_vector(b, w, count, width)
    v.nvals, v.listed = count, UNLISTED
    domain, nrows = rows_in_order(b, w, x)
    offsets, total = scratch(b, w, SPARE_SLOT, nrows * 8).of(INT64), b.var(0)
    with b.for_(0, nrows) as k:
        first, end = x.row(row_at(b, domain, k))
        offsets[k] = total.value
        total.value += end - first
    with b.task("tuples") as task, b.for_(task.first, task.end) as k:
        first, end = x.row(i := row_at(b, domain, k))
        length, out, columns = end - first, v.values + offsets[k] * width, x.columns + first
        with b.for_(0, part.eq(VALUES).choose(0, length)) as p:
            out.of(INT64)[p] = part.eq(ROWS).choose(i, columns.index(p))
        with b.if_(part.eq(VALUES)):
            b.copy(out, x.values + first * step, length * step)
            with b.for_(0, step.eq(0).choose(length, 0)) as p:
                copy_value(b, out + p * width, x.values, width)
    run(b, w, task, nrows, count + nrows)
    b.fill(v.present, 1, count)
    return v

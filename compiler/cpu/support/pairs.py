"""Counts the columns that a batch of pairs of rows have in common. One row of each pair has only a FEW."""

from __future__ import annotations

import functools
import operator

from ...analysis import costs
from ...ir.dtypes import INT32, INT64, LANES
from ...llvm.builder import Builder, Routine
from ...llvm.lanes import as_bits, low_bits
from ...llvm.values import Array, Val
from ..layout import Container
from .searching import count_common

FEW = 4  # columns, which fit half a register. A shorter row ends in -1


def is_lopsided(short: Val, long: Val) -> Val:
    """Of two rows' lengths."""
    return long > short * costs.SEARCHED_RATIO + costs.SEARCHED_EXCESS


def _among(few: Array, columns: Array) -> Val:
    """A bit for each of LANES columns."""
    return as_bits(functools.reduce(operator.or_, map(columns.in_lanes(LANES).eq, (few[k] for k in range(FEW)))))


@Routine
def _count_in_long(b: Builder, few: Array, columns: Array, length: Val) -> Val:
    few, count = few.of(INT32), b.var(0)
    with b.if_(is_lopsided(length.like(FEW), length)):
        held = as_bits(few.in_lanes(FEW) >= 0).to(INT64).intrinsic("ctpop")
        b.return_(count_common(b, columns, 0, length, few, 0, held))
    with b.for_(0, length, LANES) as p:
        count.value += (_among(few, columns.of(INT32) + p) & low_bits(length - p)).to(INT64).intrinsic("ctpop")
    return count.value


@Routine
def count_pairs(b: Builder, y: Container, named: Array, owners: Array, shorts: Array, pairs: Val) -> Val:
    """Pair k is the row named[k] of y, and the short row that starts at owners[k]."""
    count, bounds, shift, columns = b.var(0), y.bounds, y.shift, y.columns
    with b.for_(0, pairs) as k:
        row, few = bounds + (named.of(INT32).index(k) << shift), shorts.of(INT32) + owners.of(INT32).index(k)
        own, length = columns + row[0], row[1] - row[0]
        with b.if_else(length <= LANES) as (short, long):
            with short:
                count.value += (_among(few, own).to(INT64) & ((length.like(1) << length) - 1)).intrinsic("ctpop")
            with long:
                count.value += _count_in_long(b, few, own, length)
    return count.value

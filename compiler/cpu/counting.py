"""Counts the columns that pairs of rows have in common, which is all that a masked product of equal terms needs."""

from __future__ import annotations

from ..analysis import costs
from ..ir.dtypes import INT32, INT64, LANES
from ..llvm.lanes import first_lanes
from ..llvm.values import Array, Val
from .context import KernelContext, MatrixView, Run
from .support.pairs import FEW, count_pairs, is_lopsided
from .support.searching import count_common

_PAIRS = 256  # in a batch


def count_marks(k: KernelContext, marks: Array, marked: Run, run: Run) -> Val:
    b, count, p = k.b, k.b.var(0), k.b.var(run.first)
    with b.if_(is_lopsided(marked.length, run.length), rarely=True):
        count.value = count_common(b, run.columns, run.first, run.end, marked.columns, marked.first, marked.end)
        p.value = run.end
    with b.while_(lambda: p.value + 4 <= run.end):
        first, *others = (marks[run.column(p.value + step)] for step in range(4))
        count.value += sum(others, first).to(INT64)
        p.value += 4
    for step in range(3):  # no branch for the rest: the columns that follow are safe to look up
        count.value += marks.index(run.ahead(p.value, step)) & (p.value + step < run.end).to(INT64)
    return count.value


class ShortPairs:
    """A row of FEW columns is not worth marking: it is compared with many columns at once.

    Pairs of such a row and a row of `y` wait in a batch. One loop over that has no branch that depends on a short row's
    length, so little is mispredicted, and cache misses overlap.
    """

    def __init__(self, k: KernelContext, y: MatrixView) -> None:
        self.k, self.b, self.y = k, k.b, y
        self._named, self._owners, self._few = (
            k.b.stack(INT32, size).of(INT32, alone=True) for size in (_PAIRS + LANES, _PAIRS + LANES, _PAIRS * FEW)
        )
        with k.b.at_entry():
            self._fill = k.b.var(0)

    def add(self, few: Run, naming: Run, wanted: Val) -> Val:
        """Gives the count of the batches that this completes. The task's last row completes one."""
        b, fill, count = self.b, self._fill, self.b.var(0)
        p, left = b.var(naming.first), b.var(wanted.choose(naming.length, 0))
        with b.while_():
            own = (few.columns + few.first).in_lanes(FEW)
            self._few[fill.value * FEW] = first_lanes(few.length, FEW).choose(own, -1)
            self._named[fill.value] = (naming.columns + p.value).in_lanes(LANES)
            self._owners[fill.value] = (fill.value * FEW).to(INT32).spread(LANES)
            fill.value += left.value.min(LANES)
            with b.if_((fill.value >= _PAIRS) | self.k.is_last_row, rarely=True):
                count.value += count_pairs(b, self.y.header, self._named, self._owners, self._few, fill.value)
                self.k.meter.check(fill.value * costs.SEARCHED_ENTRY)
                fill.value = 0
            p.value, left.value = p.value + LANES, left.value - LANES
            with b.if_(left.value <= 0):
                b.break_()
        return count.value

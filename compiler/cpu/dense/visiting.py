"""The loop over a task's rows, which knows the coming ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...analysis import costs
from ...ir.dtypes import INT32, INT64
from ...llvm.builder import Builder, Task
from ...llvm.values import Array, Val
from ..scattering import BLOCK


@dataclass(frozen=True)
class Visit:
    """A row, at a `position` in a block of `count` rows."""

    picked: Array
    position: Val
    count: Val
    left: Val  # the task has at most so many rows left, with this one
    is_scattered: Val  # whether the block's rows lie so far apart that each would wait for memory

    @property
    def row(self) -> Val:
        return self.picked.index(self.position)

    def later(self, ahead: Val | int) -> Val:
        """The row so many further on, or the block's last."""
        return self.picked.index((self.position + ahead).min(self.count - 1))


@contextmanager
def visiting(b: Builder, task: Task, rows: Array, nrows: Val, matters: Callable[[Val], Val]) -> Iterator[Visit]:
    """The rows of the list, or else all that matter. Those are picked a block at a time, without a branch."""
    picked = b.stack(INT32, BLOCK)
    with b.for_(task.first, task.end, BLOCK) as start:
        count, end = b.var(0), (start + BLOCK).min(task.end)
        with b.if_else(rows.is_null) as (every, listed):
            with every, b.for_(start, end) as i:
                picked[count.value] = i
                count.value += matters(i).to(INT64)
            with listed:
                count.value = end - start
                b.copy(picked, rows + start, count.value * 4)
        is_scattered = (nrows > costs.CACHED_ROWS) & (~rows.is_null | (count.value * 2 < end - start))
        with b.for_(0, count.value) as k:
            yield Visit(picked, k, count.value, task.end - start - k, is_scattered)

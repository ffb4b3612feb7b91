"""Vectors of indices, which are int32 or int64."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...analysis import costs
from ...ir.dtypes import BOOL, INT32, INT64, LANES, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.lanes import as_bits, gathered, packed
from ...llvm.values import Array, Val
from ..layout import Container, Worker
from .memory import fail
from .row_lists import rows_in_use
from .threads import run


def typed(b: Builder, indices: Array, width: Val) -> Iterator[Array]:
    """Emits the loop's body once for each width."""
    for dtype in (INT32, INT64):
        with b.if_(width.eq(dtype.itemsize)):
            yield indices.of(dtype)


@Routine
def check_indices(b: Builder, w: Worker, v: Container, bound: Val, outside: Val) -> None:
    largest, (rows, count), present = b.stack(UINT64, 1), rows_in_use(b, v), v.present.of(BOOL)
    largest[0] = 0  # a negative index is a huge one
    for indices in typed(b, v.values, v.width):
        with b.task("largest") as task:
            own = b.var(b.const(0, np.dtype(f"u{indices.dtype.itemsize}")))
            with b.if_else(rows.is_null) as (dense, listed):
                with dense, b.for_(task.first, task.end, vectorize=True) as i:
                    own.value = own.value.max(present[i].choose(indices[i], 0).to(own.value.dtype))
                with listed, b.for_(task.first, task.end) as k:
                    own.value = own.value.max(indices[rows.index(k)].to(own.value.dtype))
            largest.atomic("umax", own.value.to(indices.dtype).to(UINT64), "monotonic")
        run(b, w, task, count, count // costs.TESTED_PER_UNIT)
    with b.if_((v.nvals > 0) & (largest[0] >= bound.to(UINT64))):
        fail(b, w, outside, largest[0], bound, bound - 1, 0)


@Routine
def point_at_roots(b: Builder, w: Worker, forest: Container, outside: Val, cycle: Val) -> None:
    """Pointer jumping, in place. Threads write only true roots, so it does not matter whose write wins."""
    n, faults = forest.nrows, b.stack(INT64, 1)
    faults[0] = 0
    for parents in typed(b, forest.values, forest.width):
        with b.task("roots") as task:
            trees = _Forest(b, parents, n, faults)
            with b.for_(task.first, task.end, LANES) as first, b.if_(~trees.flatten_near(first, task.end)):
                with b.for_(first, (first + LANES).min(task.end)) as i:
                    trees.compress(i)
        run(b, w, task, n, n * costs.FOLLOWED_POINTER)
    with b.if_(faults[0].ne(0)):
        check_indices(b, w, forest, n, outside)
        fail(b, w, cycle, 0, 0, 0, 0)


class _Forest:
    """At a cycle, or a parent that is no position, its task notes a fault and ends."""

    def __init__(self, b: Builder, parents: Array, n: Val, faults: Array) -> None:
        self.b, self.parents, self.n, self.faults = b, parents, n, faults

    def _require(self, test: Val) -> None:
        with self.b.if_(~test):
            self.faults.atomic_store(1)
            self.b.return_()

    def _parent(self, child: Val) -> Val:
        parent = (self.parents + child).atomic_load("monotonic").to(INT64)
        self._require(parent.to(UINT64) < self.n.to(UINT64))
        return parent

    def flatten_near(self, first: Val, end: Val) -> Val:
        """Does LANES positions at once, if all lie within two steps of a root."""
        b, done = self.b, self.b.var(False)
        parents = self.parents.of(np.dtype(f"u{self.parents.dtype.itemsize}"))

        def are_inside(lanes: Val) -> Val:
            return as_bits(lanes >= self.n.to(parents.dtype)).eq(0)

        with b.if_(first + LANES <= end), b.if_(are_inside(old := (parents + first).in_lanes(LANES))):
            above = [parents[parents.index(first + k)] for k in range(LANES)]
            done.value = as_bits((new := packed(above)).ne(old)).eq(0)
            with b.if_(~done.value & are_inside(new)):
                done.value = as_bits(gathered(parents, [x.to(INT64) for x in above]).ne(new)).eq(0)
                with b.if_(done.value):
                    parents[first] = new
        return done.value

    def compress(self, i: Val) -> None:
        b, below = self.b, self.b.var(self._parent(i))
        root, steps = b.var(self._parent(below.value)), b.var(0)
        with b.while_():
            with b.if_((above := self._parent(root.value)).eq(root.value)):
                b.break_()
            root.value, steps.value = above, steps.value + 1
            self._require(steps.value <= self.n)
        (self.parents + i).atomic_store(root.value)
        with b.for_(0, steps.value):
            above = self._parent(below.value)
            (self.parents + below.value).atomic_store(root.value)
            below.value = above

"""Vectors of indices, which are int32 or int64."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...analysis import costs
from ...ir.dtypes import BOOL, INT32, INT64, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Address, Array, Val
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
def point_at_roots(b: Builder, w: Worker, forest: Container, cycle: Val) -> None:
    """Pointer jumping, in place. Threads write only true roots, so it does not matter whose write wins."""
    for parents in typed(b, forest.values, forest.width):
        n = forest.nrows
        with b.task("roots") as task, b.for_(task.first, task.end) as i:
            _compress(b, task.worker, parents, i, n, cycle)
        run(b, w, task, n, n * costs.FOLLOWED_POINTER)


def _compress(b: Builder, w: Address, parents: Array, i: Val, n: Val, cycle: Val) -> None:
    def parent(child: Val) -> Val:
        return (parents + child).atomic_load("monotonic").to(INT64)

    below = b.var(parent(i))
    root, steps = b.var(parent(below.value)), b.var(0)
    with b.while_(lambda: parent(root.value).ne(root.value)):
        root.value = parent(root.value)
        steps.value += 1
        with b.if_(steps.value > n):
            fail(b, w, cycle, 0, 0, 0, 0)
    (parents + i).atomic_store(root.value)
    with b.for_(0, steps.value):
        above = parent(below.value)
        (parents + below.value).atomic_store(root.value)
        below.value = above

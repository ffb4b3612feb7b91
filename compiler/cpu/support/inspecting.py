"""Checks a matrix in another library's compressed rows, so that kernels can read it where it lies."""

from __future__ import annotations

from ...analysis import costs
from ...ir.dtypes import INT32, INT64, UINT32, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.values import Array, Val
from ..layout import Inspection, Worker
from .indices import typed
from .threads import run

_BLOCK = 1 << 12  # bytes of values that are compared at once


@Routine
def inspect_rows(b: Builder, w: Worker, x: Inspection) -> None:
    bounds, columns, nvals, faults = x.bounds, x.columns, x.nvals, x.cell("faults")
    for offsets in typed(b, x.offsets, x.offset_width):
        with b.task("offsets") as task:
            falls = b.var(False)
            with b.for_(task.first, task.end, vectorize=True) as i:
                bounds[i + 1] = offsets.index(i + 1)
                falls.value |= offsets[i + 1] < offsets[i]
            faults.atomic("or", falls.value)
        run(b, w, task, x.nrows, x.nrows // costs.SCANNED_PER_UNIT)
    with b.if_(x.faults.ne(0)):
        b.return_()
    with b.task("rows") as task:
        first, end = bounds[task.first], bounds[task.end]
        with b.if_(~columns.is_(x.indices)):
            faults.atomic("or", _narrow(b, x.indices.of(INT64, alone=True), columns.of(INT32, alone=True), first, end))
        with b.if_(end > first):
            faults.atomic("or", _is_out_of_order(b, x, task.first, task.end))
        width, place = x.width, b.var(first.max(1))  # a run of equal values equals itself one place on
        with b.while_(lambda: (place.value < end) & x.cell("varied").atomic_load("monotonic").eq(0)):
            start, size = x.values + place.value * width, ((end - place.value) * width).min(_BLOCK)
            with b.if_(b.call_for_number("memcmp", INT32, start, start + -width, size).ne(0)):
                x.cell("varied").atomic_store(1)
            place.value += size // width
    run(b, w, task, x.nrows, (nvals + x.nrows) // costs.TESTED_PER_UNIT)


def _narrow(b: Builder, indices: Array, columns: Array, first: Val, end: Val) -> Val:
    """Says whether any did not fit."""
    bits = b.var(0)
    with b.for_(first, end, vectorize=True) as p:
        columns[p] = indices[p]
        bits.value |= indices[p]
    return (bits.value.to(UINT64) >> 31).ne(0)


def _is_out_of_order(b: Builder, x: Inspection, first_row: Val, end_row: Val) -> Val:
    """Or out of range. The columns may fall only where a row starts, so the two counts must agree."""
    bounds, columns = x.bounds, x.columns.of(UINT32)
    first, end = bounds[first_row], bounds[end_row]
    falls, largest = b.var(b.const(0, UINT32)), b.var(columns[first])
    with b.for_(first + 1, end, vectorize=True) as p:
        falls.value += (columns[p] <= columns[p - 1]).to(UINT32)
        largest.value = largest.value.max(columns[p])
    with b.for_(first_row, end_row) as i:
        p = bounds[i]
        starts = (p > first) & (bounds[i + 1] > p)
        falls.value -= (starts & (columns[p] <= columns[(p - 1).max(0)])).to(UINT32)
    return falls.value.ne(0) | (largest.value.to(INT64) >= x.ncols) | (end - first >= 1 << 32)

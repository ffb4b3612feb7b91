"""The routines that pack messages, where NumPy would make a 64-bit index for each entry."""

from __future__ import annotations

from ..ir.dtypes import INT32, INT64
from ..llvm.builder import Builder
from ..llvm.values import Array, Val

COPY_RUNS, MARK, LIST_MARKS = "gb_copy_runs", "gb_mark", "gb_list_marks"


def build(triple: str) -> Builder:
    b = Builder("packing", triple)
    with b.function(COPY_RUNS, None, Array, Array, Array, Array, Array, Val, Val) as arguments:
        # Run k has lengths[k] items, and goes from starts[k] in the source to places[k] in the target.
        target, source, *tables, count, width = arguments
        places, starts, lengths = (table.of(INT64) for table in tables)
        with b.for_(0, count) as k:
            b.copy(target + places[k] * width, source + starts[k] * width, lengths[k] * width)
    with b.function(MARK, None, Array, Array, Val, Val) as (marks, indices, count, width):
        for dtype in INT32, INT64:
            with b.if_(width.eq(dtype.itemsize)), b.for_(0, count) as k:
                marks[indices.of(dtype)[k].to(INT64)] = 1
    with b.function(LIST_MARKS, None, Array, Array, Val) as (indices, marks, count):
        # Eight marks at a time, with no branch on any one. Both arrays are padded.
        fill = b.var(0)
        with b.for_(0, count, 8) as first, b.if_((marks + first).of(INT64)[0].ne(0)):
            for bit in range(8):
                indices.of(INT32)[fill.value] = first + bit
                fill.value += (marks[first + bit].ne(0) & (first + bit < count)).to(INT64)
    return b

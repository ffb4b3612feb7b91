"""The one routine that packs and unpacks rows. NumPy would need an index for each entry."""

from __future__ import annotations

from ..ir.dtypes import INT64
from ..llvm.builder import Builder
from ..llvm.values import Array, Val

COPY_RUNS = "gb_copy_runs"


def build(triple: str) -> Builder:
    """Run k has lengths[k] items of `width` bytes, and goes from starts[k] in the source to places[k] in the target."""
    b = Builder("packing", triple)
    with b.function(COPY_RUNS, None, Array, Array, Array, Array, Array, Val, Val) as arguments:
        target, source, *tables, count, width = arguments
        places, starts, lengths = (table.of(INT64) for table in tables)
        with b.for_(0, count) as k:
            b.copy(target + places[k] * width, source + starts[k] * width, lengths[k] * width)
    return b

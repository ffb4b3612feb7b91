"""What the host does for one node of the plan: a few launches, and the routines between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from ..analysis import patterns
from ..ir import graph as g
from ..ir import plan
from ..ir.expr import Kind, Value
from . import hashing, routines
from .builder import DeviceKernel
from .sinks import Push


@dataclass(frozen=True, eq=False)
class Launch:
    """A kernel that feeds sinks. As it stands, it visits each position of a vector or of a dense matrix."""

    role: str
    kernel: DeviceKernel
    dims: g.Dims
    sinks: tuple[plan.Sink, ...]


@dataclass(frozen=True, eq=False)
class OverEntries(Launch):
    """Visits the union of the patterns of the smallest cover."""

    covers: patterns.Covers


@dataclass(frozen=True, eq=False)
class OverNewRows(Launch):
    """Visits a new pattern, whose rows are as long as another kernel says."""

    lengths: DeviceKernel


@dataclass(frozen=True, eq=False)
class OverProduct(Launch):
    """Visits the pattern of x times y, with tables for sums like `out`'s."""

    x: Value
    y: Value
    out: Value


@dataclass(frozen=True, eq=False)
class Rank:
    """`out` has each entry's place in its row of x, counting from the largest."""

    out: Value
    x: Value


@dataclass(frozen=True, eq=False)
class PushOrPull:
    node: g.MatVec
    push: list[Step]
    pull: list[Step]


@dataclass(frozen=True, eq=False)
class OnCpu:
    node: g.Node
    reason: str


Step: TypeAlias = Launch | Rank | PushOrPull | OnCpu | g.Op


def kernels_of(step: Step) -> Iterator[DeviceKernel]:
    """Every kernel that a step can launch."""
    match step:
        case Launch():
            yield step.kernel
            if any(isinstance(sink, Push) for sink in step.sinks):
                yield routines.fill
            if any(patterns.if_compressed(sink.out) for sink in step.sinks):
                yield from routines.COMPACT
            if isinstance(step, OverEntries) and any(len(cover) > 1 for cover in step.covers):
                yield from routines.UNION
            elif isinstance(step, OverNewRows):
                yield from (step.lengths, *routines.SCAN)
            elif isinstance(step, OverProduct):
                yield from (hashing.count_terms, hashing.count_entries, *routines.SCAN)
        case PushOrPull():
            yield from (kernel for inner in (*step.push, *step.pull) for kernel in kernels_of(inner))
        case Rank():
            yield from (routines.fill, routines.longest_row, routines.sort_pass(step.x.dtype, True))
            yield routines.rank_entries
        case g.Transpose() | g.Element() if step.x.is_dense:
            pass
        case g.Put() if step.x.is_dense:
            yield from routines.PACK if step.x.is_list else ()
        case g.Item() if step.x.is_dense:
            yield routines.unpack
        case g.Transpose() | g.Property(what="undirected" | "symmetric"):
            yield from routines.TRANSPOSE
        case g.Tuples():
            yield from (routines.fill, routines.coordinates)
            if step.x.kind is Kind.VECTOR:
                yield from routines.PACK
        case g.AsRow() | g.Put(x=Value(kind=Kind.VECTOR, is_list=True)):
            yield from routines.PACK
        case g.Put(x=Value(kind=Kind.MATRIX, is_list=False)):
            yield from (routines.find_entry, routines.fill, routines.open_gap)
        case g.Item(out=Value(kind=Kind.VECTOR)):
            yield routines.unpack
        case g.Element(x=Value(kind=Kind.MATRIX)):
            yield routines.find_entry
        case g.Roots():
            yield from (routines.largest_index, routines.jump_pointers)
        case g.Indices():
            yield routines.largest_index

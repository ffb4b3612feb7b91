"""The plan: the graph's control flow, with kernels at its leaves.

A kernel has at most one source, which makes entries, and one or more sinks, which consume them. The
stages in between are the sinks' expressions, in which the source appears as an operand like any other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeGuard

from . import expr as ex
from . import graph as g
from .dtypes import Layout
from .expr import Expr, Kind, Value

SourceNode: TypeAlias = (
    g.MatVec | g.MatMat | g.Relabel | g.Kron | g.Gather | g.Scatter | g.Rows | g.Spread | g.TopK | g.Sample | g.Prefix
)


def row_operand(node: g.Node) -> Value | None:
    """The operand that a source reads one row at a time, and so does not need stored."""
    if isinstance(node, g.MatMat | g.Relabel | g.TopK | g.Sample | g.Prefix):
        return None if node.x.is_dense or node.x.kind is Kind.VECTOR else node.x
    return node.matrix if isinstance(node, g.MatVec) else None


def resizes(node: g.Node) -> TypeGuard[g.Rows]:
    """Whether it gives a matrix a new shape, in which each entry that fits keeps its position."""
    in_place = isinstance(node, g.Rows) and node.pick is ex.ROW and node.shift is ex.ZERO and node.limit is None
    return isinstance(node, g.Rows) and in_place and ex.operands_of(node.present, "lt")[:1] == (ex.ROW,)


def terms_of(node: g.MatVec, present: Expr, value: Expr) -> tuple[Expr, Expr, Expr]:
    """Whether an entry of the matrix gives a term, that term, and where it goes. The arguments are the entry."""
    u, across = node.vector, not node.transposed
    target, inner = (ex.ROW, ex.COL) if across else (ex.COL, ex.ROW)
    slots = {ex.ROW: target, ex.INNER: inner, ex.left(node.matrix.dtype): value}
    slots |= {ex.right(u.dtype): ex.at(u, across)} if u else {}

    def at_entry(x: Expr) -> Expr | None:
        if isinstance(x, ex.Has | ex.At):
            return (ex.has if isinstance(x, ex.Has) else ex.at)(x.value, node.transposed)
        return slots.get(x)

    gives = ex.both(present, ex.has(u, across) if u else ex.TRUE, ex.rewrite(node.mask, at_entry))
    return gives, ex.rewrite(node.term, at_entry), target


@dataclass(frozen=True, eq=False)
class Stream:
    """A matrix that exists one row at a time."""

    dims: g.Dims
    source: Source | None
    present: Expr
    value: Expr


@dataclass(frozen=True, eq=False)
class Source:
    node: SourceNode
    feed: Stream | None = None  # stands in for the node's row operand

    def chain(self) -> Iterator[Source]:
        yield self
        if self.feed and self.feed.source:
            yield from self.feed.source.chain()

    @property
    def reads(self) -> list[Value]:
        """The stored values that it reads, at positions other than the one that it makes."""
        made = {link.node.out for link in self.chain()} | {row_operand(s.node) for s in self.chain() if s.feed}
        feeds = [link.feed for link in self.chain() if link.feed]
        fed = g.values_in(tuple((feed.dims, feed.present, feed.value) for feed in feeds))
        read = (*(value for link in self.chain() for value in link.node.uses), *fed)
        return [value for value in dict.fromkeys(read) if value not in made]


@dataclass(frozen=True, eq=False)
class Sink:
    out: Value
    present: Expr
    value: Expr


class Store(Sink):
    pass


@dataclass(frozen=True, eq=False)
class Update(Sink):
    """Stores `out` in the memory of `old`, visiting only the positions that can change."""

    old: Value


@dataclass(frozen=True, eq=False)
class Fold(Sink):
    monoid: g.Monoid


@dataclass(frozen=True, eq=False)
class Kernel(g.Node):
    dims: g.Dims
    source: Source | None
    sinks: tuple[Sink, ...]
    unstored: tuple[str, ...]  # the names that exist only inside it
    layout: Layout = Layout.COMPRESSED  # of the matrices whose positions it visits
    held: tuple[Kernel, ...] = ()  # these run first for each row, and keep just that row of their results

    @property
    def kind(self) -> Kind:
        return Kind(len(self.dims))

    @property
    def defines(self) -> list[Value]:
        return [sink.out for sink in self.sinks]

    @cached_property
    def uses(self) -> list[Value]:
        read = [*g.values_in((self.dims, *((sink.present, sink.value) for sink in self.sinks)))]
        if self.source:
            read = [value for value in (*self.source.reads, *read) if value is not self.source.node.out]
        made = {out for step in self.held for out in step.defines}
        read = [*(value for step in self.held for value in step.uses), *read]
        return [value for value in dict.fromkeys(read) if value not in made]

    @property
    def folds_terms(self) -> bool:
        """Whether the product's terms go straight to a reduction, so that no entry is ever formed."""
        node, sink = self.source and self.source.node, self.sinks[0]
        if not isinstance(node, g.MatMat) or not isinstance(sink, Fold) or len(self.sinks) > 1:
            return False
        if node.x.is_dense or node.y.is_dense:
            return False
        plain = sink.monoid == node.monoid and (sink.present, sink.value) == (ex.has(node.out), ex.at(node.out))
        return plain and (node.mask is ex.TRUE or counts_terms(node))


def counts_terms(node: g.MatMat | g.MatVec) -> bool:
    """Whether a sum of terms is their number times one value."""
    return node.monoid.name == "plus" and node.term.uniform


class Relaxation(NamedTuple):
    """A loop whose steps may be taken in any order, as `analysis/relaxation.py` finds."""

    kernel: Kernel
    product: g.MatVec
    state: Value
    frontier: Value  # the entries that the last round improved
    edge_is_safe: Expr  # of `left` and SIZE. Where both tests hold, no term improves on its sender, wraps or is NaN
    start_is_safe: Expr  # of `right`
    rounds: Expr | None  # at most, if they are counted


class ParallelLoop(NamedTuple):
    """A `for` loop whose rounds are independent, as `analysis/independence.py` finds."""

    counter: Value
    step: Expr
    rounds: Expr
    reductions: dict[Value, g.Monoid]  # all else that it carries
    results: tuple[g.Operand, ...]  # what it leaves, in terms of those
    shared: tuple[Value, ...]  # the containers that it reads from outside
    vectors: int  # that a round makes
    matrices: int


class Variant(NamedTuple):
    """What the runtime must know to pick a plan and to call it. The numbers are places among the inputs."""

    sized_by: tuple[int, ...] = ()  # it was chosen for their sizes
    fingerprint: str = ""  # then this tells it from the function's other plans
    measured: tuple[int, ...] = ()  # it takes the range of each one's values, after the inputs
    has_dense: bool = False  # then a plan that assumes nothing may need less memory


@dataclass(frozen=True, eq=False)
class Schedule:
    graph: g.Graph
    live_after: dict[g.Node, frozenset[Value]]  # the containers that are still needed
    live_at: dict[g.Label | int, frozenset[Value]]  # at a label, or at the start of the block with this id
    full: frozenset[Value]  # the vectors that are known to have every entry
    unread: frozenset[Value]  # the vectors whose values nothing reads, so that only their pattern need be stored
    remarks: dict[g.Node, list[str]] = field(default_factory=dict)
    variant: Variant = field(default_factory=Variant)
    relaxations: dict[g.Node, Relaxation] = field(default_factory=dict)
    parallel_loops: dict[g.Node, ParallelLoop] = field(default_factory=dict)

    @cached_property
    def passes(self) -> list[g.Node]:
        """The nodes that run over entries, in the order of the plan."""
        kinds = Kernel | g.Transpose | g.Convert | g.Tuples | g.Roots
        nodes = (node for node in g.walk(self.graph.body) if isinstance(node, kinds))
        return [node for node in nodes if not (isinstance(node, g.Transpose) and node.x.is_dense)]

    @cached_property
    def prints(self) -> list[g.Print]:
        """Generated code names one by its index here."""
        return g.prints(self.graph.body)

    @cached_property
    def avoided(self) -> frozenset[str]:
        """The names whose values the optimiser found a way round."""
        return frozenset(name for node in g.walk(self.graph.body) for origin in node.origins for name in origin.avoided)

    @cached_property
    def diagnostics(self) -> list[g.Diagnostic]:
        """Generated code reports an error by its index here."""
        found = (part for node in g.walk(self.graph.body) for part in vars(node).values())
        return list(dict.fromkeys(part for part in found if isinstance(part, g.Diagnostic)))

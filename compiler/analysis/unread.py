"""Which vectors are needed only for their pattern."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Expr, Kind, Value
from ..ir.plan import Fold, Kernel, Update


def unread_vectors(graph: g.Graph) -> frozenset[Value]:
    """Values are read by the results, by whatever needs a container whole, and by the making of values that are."""
    made_from = {param: list(g.values_in(args)) for param, args in dataflow.arrivals(graph.body).items()}
    pending = list(graph.exit.params)
    for node in g.walk(graph.body):
        if isinstance(node, Kernel):
            pending += (*_read_by_source(node), *(value for step in node.held for value in step.uses))
            own = node.source.node.out if node.source else None  # a sink sees it in passing, not as it is stored
            for sink in node.sinks:
                made_from[sink.out] = [*_read_in(sink.value, own), *([sink.old] if isinstance(sink, Update) else [])]
                always = isinstance(sink, Fold) or sink.out.kind is Kind.MATRIX
                pending += [*_read_in(sink.present, own), *[sink.out] * always]
        elif not isinstance(node, g.Jump | g.Loop | g.Count | g.Property):
            pending += node.uses
    read: set[Value] = set()
    while pending:
        if (value := pending.pop()) not in read:
            read.add(value)
            pending += made_from.get(value, ())
    return frozenset(value for value in made_from if value.kind is Kind.VECTOR and value not in read)


def _read_in(x: Expr, but: Value | None = None) -> list[Value]:
    return [leaf.value for leaf in x.leaves if isinstance(leaf, ex.At) and leaf.value is not but]


def _read_by_source(kernel: Kernel) -> Iterator[Value]:
    if not (source := kernel.source):
        return
    if isinstance(node := source.node, g.MatVec):
        yield from _read_in(node.mask)
        vector = node.vector if node.vector and ex.right(node.vector.dtype) in node.term.leaves else None
        source = dataclasses.replace(source, node=dataclasses.replace(node, mask=ex.TRUE, vector=vector))
    yield from source.reads

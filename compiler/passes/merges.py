"""Which of the matrices that a map merges is the graph, and which are batches."""

from __future__ import annotations

from ..analysis import costs, patterns
from ..analysis.sizes import Sizes
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Kind


def mark_minor_operands(graph: g.Graph, sizes: Sizes) -> None:
    """`B + A` can update either at the cost of the other. That matters where an input is far larger than the rest."""
    estimated = False
    for node in g.walk(graph.body):
        if isinstance(node, g.Map) and node.out.kind is Kind.MATRIX:
            merged = [x for x in patterns.containers(node.present) if x.kind is Kind.MATRIX]
            if any(x in graph.inputs and patterns.changes(node.present, ex.at(x), x) for x in merged[1:]):
                estimated = estimated or bool(sizes.of_graph(graph))
                for x in sizes.far_smaller(merged, costs.VISITED_ONE_IN):
                    x.is_minor = True

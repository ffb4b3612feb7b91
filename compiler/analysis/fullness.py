"""Which vectors have every entry, so that their presence maps need not be read."""

from __future__ import annotations

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Kind, Value


def full_vectors(graph: g.Graph) -> frozenset[Value]:
    """It starts from all of them, and strikes out each that might lack an entry, until none does."""
    defined, sent = dataflow.definitions(graph.body), dataflow.arrivals(graph.body)
    full = {value for value in (*defined, *sent) if value.kind is Kind.VECTOR and not value.is_list}

    def holds(value: Value) -> bool:
        match node := defined.get(value):
            case None:
                return full.issuperset(sent[value])
            case g.Map():
                return ex.substitute(node.present, {ex.has(x): ex.TRUE for x in node.uses if x in full}) is ex.TRUE
            case g.Put() | g.Gather():
                return node.x in full
        return isinstance(node, g.Tuples | g.Indices)

    while doubtful := {value for value in full if not holds(value)}:
        full -= doubtful
    return frozenset(full)

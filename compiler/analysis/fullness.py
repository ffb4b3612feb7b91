"""Which vectors have every entry, so that their presence maps need not be read."""

from __future__ import annotations

from collections.abc import Collection

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Expr, Kind, Value


def full_vectors(graph: g.Graph, inputs: Collection[Value] = ()) -> frozenset[Value]:
    """It starts from all of them, and strikes out each that might lack an entry, until none does.

    The `inputs` are known to be full.
    """
    defined, sent = dataflow.definitions(graph.body), dataflow.arrivals(graph.body)
    full = {value for value in (*inputs, *defined, *sent) if value.kind is Kind.VECTOR and not value.is_list}

    def everywhere(test: Expr) -> bool:
        return ex.substitute(test, {ex.has(x): ex.TRUE for x in test.values if x in full}) is ex.TRUE

    def holds(value: Value) -> bool:
        match node := defined.get(value):
            case None:
                return full.issuperset(sent.get(value, ()))
            case g.Map():
                return everywhere(node.present)
            case g.Gather():
                return node.x in full and everywhere(node.present)
            case g.Put() | g.Prefix():
                return node.x in full
            case g.Indices():
                return node.is_full or node.x in full
        return isinstance(node, g.Tuples)

    while doubtful := {value for value in full if not holds(value)}:
        full -= doubtful
    return frozenset(full)

"""Vectors with an entry at every index of a wide axis.

Such a vector is filled at the positions of the numbering. Those that no index has yet stand for all the other indices,
so it works as long as nothing tells those apart, counts them or returns them. Shortest paths that start at `inf`, and
end by selecting what is less, need no more.
"""

from __future__ import annotations

from ...analysis import patterns
from ...ir import dataflow
from ...ir import graph as g
from ...ir.dtypes import MAX_POSITIONS
from ...ir.errors import Error, NeedsEveryPosition, Span
from ...ir.expr import ROW, Expr, Kind, Value
from .axes import Axes


class _EveryPosition(g.Diagnostic):
    def error(self, *numbers: int) -> Error:
        error = NeedsEveryPosition(self.message.format(*numbers), self.span, self.fix)
        error.size = numbers[0]
        return error


def every_position(kind: Kind, statement: Span) -> g.Diagnostic:
    """Its number is the dimension."""
    what = "a full vector" if kind is Kind.VECTOR else "a full matrix"
    message = (
        f"this needs {what}, with an entry at each of {{0:,}} positions, and the limit for that is {MAX_POSITIONS:,}"
    )
    return _EveryPosition(message, statement, "write only under a mask, or number the vertices compactly")


def covers_without(fills: dict[Value, Span], test: Expr) -> patterns.Covers:
    return patterns.covers(test, lambda x: [] if x in fills else patterns.itself(x))


def blamed(fills: dict[Value, Span], node: g.Map) -> Span:
    inherited = [fills[x] for x in node.uses if x in fills and patterns.covers(node.present)]
    return inherited[0] if inherited else node.origins[-1].statement


def possible_fills(graph: g.Graph, axes: Axes) -> dict[Value, Span]:
    """The vectors that may be such, each with the statement that filled it."""
    fills: dict[Value, Span] = {}
    sent, before = dataflow.arrivals(graph.body), -1
    while before != (before := len(fills)):
        for node in g.walk(graph.body):
            if isinstance(node, g.Map) and node.out.kind is Kind.VECTOR and not axes.are_narrow(*node.dims):
                if ROW not in (*node.present.leaves, *node.value.leaves) and not covers_without(fills, node.present):
                    fills.setdefault(node.out, blamed(fills, node))
            elif isinstance(node, g.Put) and node.x in fills:
                fills.setdefault(node.out, fills[node.x])
        for param, args in sent.items():
            for arg in (arg for arg in args if isinstance(arg, Value) and arg in fills):
                fills.setdefault(param, fills[arg])
    return fills

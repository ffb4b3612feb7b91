"""Each container's dimensions, as expressions, where the graph tells them."""

from __future__ import annotations

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Expr, Value


def known_dims(graph: g.Graph) -> dict[Value, g.Dims]:
    """A parameter has them if all that arrives there has the same, from outside its region."""
    asked: dict[Value, dict[str, Expr]] = {}
    for node in graph.body:
        if isinstance(node, g.Property) and node.x in graph.inputs:
            asked.setdefault(node.x, {}).setdefault(node.what, ex.ref(node.out))
    axes = {x: g.AXES[: x.kind] for x in asked}
    dims = {x: tuple(asked[x][axis] for axis in axes[x]) for x in asked if asked[x].keys() >= set(axes[x])}
    sent = dataflow.arrivals(graph.body)
    for node in g.walk(graph.body):
        match node:
            case g.Shaped() if not node.out.is_scalar:
                dims[node.out] = node.dims
            case g.Transpose() if node.x in dims:
                dims[node.out] = dims[node.x][::-1]
            case g.AsRow() if node.x in dims:
                dims[node.out] = ex.ONE, *dims[node.x]
            case g.Put() | g.Indices() if node.x in dims:
                dims[node.out] = dims[node.x]
    for region in g.walk(graph.body):
        for param in (param for label in dataflow.labels_of(region) for param in label.params if not param.is_scalar):
            shapes = {dims.get(x) for x in sent.get(param, ()) if isinstance(x, Value) and x is not param}
            if len(shapes) == 1 and (shape := shapes.pop()):
                if dataflow.defined_within(region).isdisjoint(g.values_in(shape)):
                    dims[param] = shape
    return dims

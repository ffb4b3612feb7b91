"""Other spellings of products, which let a dense one fuse with what reads it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

from ...analysis import patterns
from ...ir import dataflow
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.expr import Value
from ..cleanup import remove_dead
from ..loops import hoist_invariants


def as_map(node: g.Node, defined: Mapping[Value, g.Op]) -> g.Map | None:
    """u ⊗ v' = u(row) ⊗ v(col)"""
    if not isinstance(node, g.Kron):
        return None
    column, row = defined.get(node.x), defined.get(node.y)
    if not isinstance(column, g.Spread) or column.dims[1] is not ex.ONE or not isinstance(row, g.AsRow):
        return None
    present = ex.both(column.present, ex.has(row.x, by_column=True))
    sides = {ex.left(node.x.dtype): column.value, ex.right(node.y.dtype): ex.at(row.x, by_column=True)}
    value = ex.substitute(node.term, sides)
    return g.Map(node.out, node.dims, present, value, origins=node.origins, absorbed=node.absorbed)


def _turned(node: g.Transpose, product: g.MatMat) -> g.Block:
    """(X Y)' = Y' X'"""
    x, y = product.x, product.y
    sides = {ex.left(x.dtype): ex.right(x.dtype), ex.right(y.dtype): ex.left(y.dtype)}
    first = y if product.transposed else dataclasses.replace(y, name=None, layout=y.layout.transposed)
    origins = (g.Origin(product.origins[-1].statement, "transpose"),)
    remarks = (dataclasses.replace(origin, op=None) for origin in node.origins)
    term, mask = ex.transposed(ex.substitute(product.term, sides)), ex.transposed(product.mask)
    turned = dataclasses.replace(product, out=node.out, dims=product.dims[::-1], x=first, y=x, transposed=True)
    return [
        *[g.Transpose(first, y, origins=origins)] * (first is not y),
        dataclasses.replace(turned, term=term, mask=mask, origins=(*product.origins, *remarks)),
    ]


def respell_dense_products(graph: g.Graph) -> None:
    defined, users = dataflow.definitions(graph.body), dataflow.users(graph.body)

    def respelled(node: g.Node) -> g.Block:
        if isinstance(node, g.Kron) and node.out.is_dense:
            return [as_map(node, defined) or node]
        if isinstance(node, g.Transpose) and node.out.is_dense and len(users[node.x]) == 1:
            product = defined.get(node.x)
            if isinstance(product, g.MatMat) and not any(map(patterns.if_matrix, product.mask.values)):
                return _turned(node, product)
        return [node]

    for block in dataflow.blocks_in(graph.body):
        block[:] = [new for node in block for new in respelled(node)]
    remove_dead(graph)
    hoist_invariants(graph)

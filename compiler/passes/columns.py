"""Columns that a loop takes from one matrix are rows of its transpose, which is made once."""

from __future__ import annotations

import dataclasses

from ..analysis import costs, loops, patterns
from ..analysis.dimensions import known_dims
from ..analysis.sizes import Sizes
from ..ir import dataflow, monoids
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL
from ..ir.expr import ROW, TRUE, Const, Expr, Kind, Value
from ..notation.unparser import Unparser
from .sums.formulas import is_extraction


def columns_as_rows(graph: g.Graph, sizes: Sizes) -> None:
    """A(:, J) = A'(J, :)', in a loop that leaves A alone; or for a few columns of an input, which keeps A'."""
    dims, depths, defined = known_dims(graph), loops.depths(graph), dataflow.definitions(graph.body)
    names = Unparser(defined)
    for node, place in loops.places(graph.body).items():
        if not isinstance(node, g.Gather | g.Rows | g.MatMat) or not is_extraction(node, defined):
            continue
        if node.x.kind is not Kind.MATRIX or node.x not in dims:
            continue
        if depths[node.x] >= len(place.nest):
            if not (node.x in graph.inputs and _takes_few_columns(node, graph, sizes)):
                continue
            brief = False
        else:
            counted = len(place.nest) == 1 and loops.counted(place.nest[-1][1])
            brief = bool(counted and isinstance(counted.rounds, Const) and counted.rounds.number <= costs.FEW_ROUNDS)
        steps: g.Block = []
        if isinstance(node, g.Gather):
            steps = _line(node, dims[node.x], names)
        elif isinstance(node, g.MatMat) and isinstance(picker := defined[node.y], g.Spread) and not brief:
            steps = (
                _block(node, picker.to, dims[node.x], names)
                if node.transposed and picker.present is TRUE and node.monoid.name == "any"
                else []
            )
        elif isinstance(node, g.Rows) and node.pick is ROW and node.dims[0] is dims[node.x][0] and not brief:
            steps = _block(node, ex.call("plus", ROW, node.shift), dims[node.x], names)
        if steps:
            k = place.block.index(node)
            place.block[k : k + 1] = steps


def _takes_few_columns(node: g.Gather | g.Rows | g.MatMat, graph: g.Graph, sizes: Sizes) -> bool:
    """Of a large graph."""
    if isinstance(node, g.Rows) or (isinstance(node, g.Gather) and not (node.at[0] is ROW and node.at[1].uniform)):
        return False
    sizes.of_graph(graph).have_decided = True
    count, (nrows, ncols) = 1 if isinstance(node, g.Gather) else sizes.shape(node.out)[1].min(), sizes.shape(node.x)
    return bool(min(nrows.min(), ncols.min()) >= max(count * costs.SCANT_ONE_IN, costs.SMALLEST_SCANT))


def _remark(node: g.Gather | g.Rows | g.MatMat, names: Unparser, transposed: bool) -> tuple[g.Origin, ...]:
    text = f"reads rows of {names.operand(node.x, transposed)}, and searches none"
    return *node.origins, g.Origin(node.origins[-1].statement, remark=text)


def _line(node: g.Gather, dims: g.Dims, names: Unparser) -> g.Block:
    """As a product with a unit vector, which has the transpose made once doing without has cost as much."""
    fixed = [axis for axis, index in enumerate(node.at) if index.uniform]
    if len(fixed) != 1 or patterns.containers(along := node.at[1 - fixed[0]]):
        return []
    (axis,), dtype, plain = fixed, node.out.dtype, (g.Origin(node.origins[-1].statement),)
    empty = g.Empty(Value(Kind.VECTOR, BOOL), (dims[axis],), origins=plain)
    unit = g.Put(Value(Kind.VECTOR, BOOL), empty.out, (node.at[axis],), TRUE, origins=plain)
    whole = along is ROW and node.dims[0] is dims[1 - axis]
    out = node.out if whole else Value(Kind.VECTOR, dtype)
    fields = node.x, not axis, unit.out, ex.left(dtype), monoids.any_of(dtype)
    line = g.MatVec(out, (dims[1 - axis],), *fields, origins=_remark(node, names, bool(axis)), absorbed=node.absorbed)
    return [empty, unit, line, *([] if whole else [dataclasses.replace(node, x=out, at=(along,))])]


def _block(node: g.Rows | g.MatMat, pick: Expr, dims: g.Dims, names: Unparser) -> g.Block:
    """The transposition of the whole matrix is cached with it, so only the first round pays."""
    if (isinstance(node, g.MatMat) and node.mask is not TRUE) or not (
        node.term.uniform or node.term is ex.left(node.x.dtype)
    ):
        return []
    origins = (g.Origin(node.origins[-1].statement, "transpose"),)
    turned = g.Transpose(Value(Kind.MATRIX, node.x.dtype), node.x, origins=origins)
    fields = turned.out, TRUE, pick, ex.ZERO, node.term
    rows = g.Rows(
        Value(Kind.MATRIX, node.out.dtype), (node.dims[1], dims[0]), *fields, origins=_remark(node, names, True)
    )
    return [turned, rows, g.Transpose(node.out, rows.out, origins=origins)]

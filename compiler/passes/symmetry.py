"""Half of a symmetric product is enough."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

from ..analysis import costs, patterns
from ..analysis.sizes import Sizes
from ..ir import dataflow, monoids
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT32, INT64
from ..ir.expr import COL, ROW, TRUE, Call, Expr, Kind, Value
from ..notation.unparser import Unparser

_OFF_DIAGONAL = {ex.call("ne", ex.call("minus", COL, ROW), ex.ZERO), ex.call("ne", ROW, COL), ex.call("ne", COL, ROW)}


def halve_symmetric_products(graph: g.Graph, sizes: Sizes) -> None:
    """(X ⊕.⊗ X')<M> = T ∪ T', where T has just one of each pair of entries, if M is symmetric and ⊗ commutes.

    A dot product marks one row and walks the other, so T takes the entry whose own row is the longer. Where degrees
    are skewed that saves far more than half. Whether X and M are symmetric is asked as the code runs.
    """
    defined, sent = dataflow.definitions(graph.body), dataflow.arrivals(graph.body)

    def may_be_symmetric(x: Value) -> bool:
        match node := defined.get(x):
            case None if x in sent:
                return isinstance(first := sent[x][0], Value) and may_be_symmetric(first)
            case g.Map():
                return _ignores_sides(node.present, node.value)
        return node is None or isinstance(node, g.MatMat | g.Transpose | g.Item)

    for block in dataflow.blocks_in(graph.body):
        for node in [node for node in block if isinstance(node, g.MatMat)]:
            if not (square := _of_one_matrix(node, defined)):
                continue
            k, node = block.index(node), square
            masked = patterns.covers(node.mask, patterns.if_matrix) and _ignores_sides(node.mask)
            if masked and _commutes(node) and all(map(may_be_symmetric, (node.x, *patterns.containers(node.mask)))):
                if sizes.has_graph(costs.HALVED_DEGREE, costs.HALVED_ENTRIES):
                    block[k : k + 1] = _halved(node, Unparser(defined))


def _of_one_matrix(node: g.MatMat, defined: Mapping[Value, g.Op]) -> g.MatMat | None:
    """The same product with one value for both operands, if they differ by no more than a transposition."""
    if isinstance(turned := defined.get(node.x), g.Transpose) and turned.x is node.y:
        return dataclasses.replace(node, y=node.x, transposed=not node.transposed)
    return node if node.x is node.y else None


def _ignores_sides(*exprs: Expr) -> bool:
    """Whether they are the same at (i, j) and (j, i), if the matrices that they read are."""
    leaves = [leaf for x in ex.walk(*exprs, stop=_OFF_DIAGONAL.__contains__) if not x.children for leaf in x.leaves]
    return all(isinstance(x, ex.Ref) or (isinstance(x, ex.Has | ex.At) and x.value.kind is Kind.MATRIX) for x in leaves)


def _commutes(node: g.MatMat) -> bool:
    left, right, term = ex.left(node.x.dtype), ex.right(node.x.dtype), ex.uncast(node.term)
    if not node.monoid.associative or {ROW, COL} & set(term.leaves):
        return False
    mirrored = (
        isinstance(term, Call)
        and term.op.commutative
        and ex.substitute(term.args[0], {left: right, right: left}) is term.args[1]
    )
    return mirrored or not {left, right} & set(term.leaves)


def _halved(node: g.MatMat, names: Unparser) -> g.Block:
    x, out, statement = node.x, node.out, node.origins[-1].statement
    plain, size = (g.Origin(statement),), node.dims[:1]
    by_value = {leaf.value for leaf in node.mask.leaves if isinstance(leaf, ex.At)}
    by_value |= {x} if ex.left(x.dtype) in node.term.leaves and not node.transposed else set()
    asked = dict.fromkeys([*patterns.containers(node.mask), *([] if node.transposed else [x])])
    tests = [
        g.Property(Value(Kind.SCALAR, BOOL), m, "symmetric" if m in by_value else "undirected", origins=plain)
        for m in asked
    ]
    symmetric = ex.both(*(ex.ref(test.out) for test in tests))
    counts = g.MatVec(
        Value(Kind.VECTOR, INT64),
        size,
        x,
        False,
        None,
        ex.ONE,
        monoids.COUNTING,
        origins=(g.Origin(statement, "reduce"),),
    )
    narrow = ex.choose(ex.has(counts.out), ex.cast(ex.at(counts.out), INT32), ex.const(0, INT32))
    lengths = g.Map(Value(Kind.VECTOR, INT32), size, TRUE, narrow, origins=plain)
    own, other = ex.at(lengths.out), ex.at(lengths.out, by_column=True)
    longer = ex.either(ex.call("gt", own, other), ex.both(ex.call("eq", own, other), ex.call("ge", ROW, COL)))
    text = f"if {' and '.join(map(names.value, asked))} {'is' if len(asked) == 1 else 'are'} symmetric"
    remark = g.Origin(
        statement, remark=f"rewritten as T + T', {text}: T is the half of {names.node(node)} that is less work"
    )
    mask = ex.both(node.mask, ex.either(ex.negate(symmetric), longer))
    half = dataclasses.replace(
        node, out=Value(out.kind, out.dtype), mask=mask, origins=(*node.origins, remark), absorbed=()
    )
    mirror = g.Transpose(Value(out.kind, out.dtype), half.out, origins=(g.Origin(statement, "transpose"),))
    present = ex.either(ex.has(half.out), ex.both(symmetric, ex.has(mirror.out)))
    value = patterns.iso_value(node) or ex.choose(ex.has(half.out), ex.at(half.out), ex.at(mirror.out))
    return [
        *tests,
        counts,
        lengths,
        half,
        mirror,
        g.Map(out, node.dims, present, value, origins=plain, absorbed=node.absorbed),
    ]

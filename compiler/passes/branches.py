"""A costly branch that the inputs' dimensions rule out is not compiled."""

from __future__ import annotations

import numpy as np

from ..analysis.sizes import Sizes
from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import INT64, Array
from ..ir.expr import Expr, Ref
from .assumptions import assumption


def drop_ruled_out_branches(graph: g.Graph, sizes: Sizes) -> None:
    """if size(u) > 16 then X else Y = Y, if X has a loop and the test fails for all the sizes that share this plan."""
    defined = dataflow.definitions(graph.body)

    def is_dimension(leaf: Expr) -> bool:
        node = defined.get(leaf.value) if isinstance(leaf, Ref) else None
        return isinstance(node, g.Property) and node.what in g.AXES and node.x in graph.inputs

    def extremes(leaf: Expr) -> Array:
        assert isinstance(leaf, Ref)
        node = defined[leaf.value]
        assert isinstance(node, g.Property)
        return np.asarray(sizes.dimension_range(node.x, node.what == "ncols"), INT64)

    def has_loop(block: g.Block) -> bool:
        return any(isinstance(node, g.Loop) for node in g.walk(block))

    for block in dataflow.blocks_in(graph.body):
        for node in list(block):
            if not isinstance(node, g.If) or node.guards_loop or not any(map(has_loop, node.blocks)):
                continue
            if len(node.test.leaves) != 1 or not is_dimension(node.test.leaves[0]):
                continue
            least, most = ex.evaluate(node.test, extremes)
            kept, dropped = node.blocks if least else node.blocks[::-1]
            reached = {x.label for x in set(g.walk(graph.body)) - set(g.walk(dropped)) if isinstance(x, g.Jump)}
            if least == most and has_loop(dropped) and reached.issuperset([node.exit, *dataflow.escapes(node)]):
                holds, k = node.test if least else ex.negate(node.test), block.index(node)
                check = assumption(holds, "the sizes rule a branch out", node.origins[0].statement)
                is_empty = len(kept) == 1 and not node.exit.params and not dataflow.escapes(g.Scope(node.exit, kept))
                block[k : k + 1] = [check] if is_empty else [check, g.Scope(node.exit, kept, origins=node.origins)]

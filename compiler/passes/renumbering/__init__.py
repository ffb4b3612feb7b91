"""Dimensions far beyond the entries.

An axis is *wide* if it is longer than a call's `widest`. All wide axes share one *numbering*, which gives a position
to each index in use. This pass turns a program over indices into an ordinary one over positions, so no later pass and
no kernel knows the difference. Scalars, and so dimensions and the indices that a program computes, stay as they were.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from ...ir import dataflow
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import MAX_POSITIONS
from ..cleanup import remove_dead
from .axes import Axes
from .nodes import Renumbering


def renumber(graph: g.Graph, wide: Sequence[Sequence[bool]]) -> bool:
    """`wide` tells of each input's axes. It says whether the result relies on positions being in the indices' order.

    The graph takes further inputs: the numbering's address, its room, `widest`, and each wide dimension of an input.
    It gives further results: the dimensions of each container.
    """
    remove_dead(graph)
    renumbering = Renumbering(Axes(graph, wide), graph)
    renumbering.block(graph.body)
    return renumbering.needs_order


def stay_narrow(graph: g.Graph) -> None:
    """Without renumbering, a program stops at a dimension that kernels cannot index."""
    for block in dataflow.blocks_in(graph.body):
        for k, node in enumerate(block):
            if isinstance(node, g.Check) and isinstance(node.diagnostic, g.DimensionLimit):
                block[k] = dataclasses.replace(
                    node, test=ex.within(node.numbers[0], ex.ZERO, ex.const(MAX_POSITIONS + 1))
                )

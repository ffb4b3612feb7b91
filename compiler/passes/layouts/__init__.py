"""Chooses how each matrix is stored: in compressed rows, or dense by rows or by columns."""

from __future__ import annotations

from collections.abc import Mapping

from ...analysis.sizes import Sizes
from ...ir import graph as g
from ...ir.dtypes import Layout
from ...ir.expr import Value
from ..algebra import push_masks
from .choice import Chooser, is_open
from .conversions import convert_operands
from .products import respell_dense_products


def choose_layouts(
    graph: g.Graph, inputs: Mapping[Value, Layout], sizes: Sizes, forced: Layout | None, may_assume: bool, fuse: bool
) -> None:
    """`inputs` has the dense ones. Tests can have one layout `forced` on every matrix that can take it."""
    if forced is Layout.COMPRESSED or not (forced or inputs or is_open(graph)):
        return
    if Chooser(graph, inputs, sizes.of_graph(graph), forced, may_assume).run():
        respell_dense_products(graph)
        convert_operands(graph, sizes.of_graph(graph))
        push_masks(graph, across_operations=fuse)

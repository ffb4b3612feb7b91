"""Rewrites for lists of indices, and for the lists of a row's entries."""

from __future__ import annotations

import dataclasses
from typing import Literal

from ..analysis import patterns
from ..analysis.fullness import full_vectors
from ..analysis.sizes import Sizes
from ..ir import dataflow, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import TRUE, ZERO, Expr, Kind, Value


def know_full_lists(graph: g.Graph, sizes: Sizes) -> None:
    """has(I) = TRUE, for a list of indices that has every entry."""
    lists = [node.out for node in g.walk(graph.body) if isinstance(node, g.Indices)]
    if not lists:
        return
    full, vectors = full_vectors(graph), [x for x in graph.inputs if x.kind is Kind.VECTOR and not x.is_list]
    if vectors and not full.issuperset(full_vectors(graph, vectors).intersection(lists)):
        full = full_vectors(graph, list(filter(sizes.is_full, vectors)))
    everywhere = {ex.has(x): TRUE for x in lists if x in full}
    for block in dataflow.blocks_in(graph.body):
        for k, node in enumerate(block):
            if isinstance(node, g.Indices):
                block[k] = dataclasses.replace(node, is_full=node.out in full)
            elif any(ex.has(x) in everywhere for x in node.uses):
                block[k] = renaming.substituted(node, everywhere)


def read_rows_in_place(graph: g.Graph) -> None:
    """With r = A(i, :), nvals(r), the k-th of r's tuples, and r as a matrix all come from A's own row.

    Not where that would keep A from being changed in place, or have it stored.
    """
    defined, full = dataflow.definitions(graph.body), full_vectors(graph)
    rows: dict[Value, tuple[g.MatVec, Expr]] = {}
    for block in dataflow.blocks_in(graph.body):
        for k, node in enumerate(block):
            if isinstance(node, g.MatVec) and (i := _row_taken(node, defined)):
                is_stored = defined.get(node.matrix) not in block
                if is_stored and not any(_changes(later, node.matrix) for later in g.walk(block[k:])):
                    rows[node.out] = node, i

    def rewritten(node: g.Node) -> g.Node:
        if isinstance(node, g.Element) and node.part == "has" and node.x in full:
            return g.Let(node.out, TRUE, origins=node.origins)
        listing = defined.get(node.x) if isinstance(node, g.Element) else None
        if isinstance(node, g.Element) and isinstance(listing, g.Tuples) and listing.x in rows:
            taken, i = rows[listing.x]
            if listing.part == "values" and taken.term.uniform:
                return g.Let(node.out, taken.term, origins=node.origins)
            if listing.part != "order":
                part: Literal["cols", "values"] = "values" if listing.part == "values" else "cols"
                return g.RowEntry(node.out, taken.matrix, i, node.at[0], part, origins=node.origins)
        elif isinstance(node, g.Count) and node.x in rows:
            return g.RowEntry(node.out, rows[node.x][0].matrix, rows[node.x][1], ZERO, "length", origins=node.origins)
        elif isinstance(node, g.AsRow) and node.x in rows:
            taken, i = rows[node.x]
            return g.Rows(
                node.out, (ex.ONE, *taken.dims), taken.matrix, TRUE, i, ZERO, taken.term, origins=taken.origins
            )
        return node

    for block in dataflow.blocks_in(graph.body):
        block[:] = map(rewritten, block)


def _row_taken(node: g.MatVec, defined: dict[Value, g.Op]) -> Expr | None:
    unit = defined.get(node.vector) if node.vector else None
    as_it_is = node.term.uniform or node.term is ex.left(node.matrix.dtype)
    if isinstance(unit, g.Put) and isinstance(defined.get(unit.x), g.Empty) and as_it_is:
        return unit.at[0] if node.transposed and node.mask is TRUE and node.monoid.name == "any" else None
    return None


def _changes(node: g.Node, x: Value) -> bool:
    return patterns.overwritten(node) is x or (isinstance(node, g.Loop) and x in node.inits)

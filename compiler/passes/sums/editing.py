"""Puts an accepted rewrite into the graph, with what the plan is to say of it."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from ...ir import expr as ex
from ...ir import graph as g
from ...ir import renaming
from ...ir.expr import Expr, Value
from ...notation.unparser import Unparser
from ..assumptions import assumption, checking
from .builder import Builder
from .clusters import Clusters
from .formulas import is_extraction

_OPERATIONS = {
    g.Map: "apply",
    g.Spread: "diag",
    g.MatMat: "mxm",
    g.Kron: "mxm",
    g.Reduce: "reduce",
    g.Gather: "extract",
    g.Rows: "extract",
    g.Transpose: "transpose",
}


class Rewrite(NamedTuple):
    """How one reader of a cluster would be computed instead."""

    root: g.Op
    result: g.Operand
    assumed: dict[Expr, str]
    opened: list[Value]
    depths: dict[Value | Expr, int]  # how many of the root's loops each new value and each test stands in


class Editor:
    def __init__(self, clusters: Clusters, builder: Builder) -> None:
        self._clusters, self._builder = clusters, builder
        self._defined = {**clusters.defined, **builder.made}
        self._names = Unparser(self._defined)

    def replace(self, virtual: list[Value], rewrites: list[Rewrite]) -> None:
        gone = [self._defined[value] for value in virtual if value in self._clusters.avoidable]
        for rewrite in rewrites:
            self._insert(rewrite, [node for node in gone if node.out in rewrite.opened])
        for node in gone:
            self._clusters.places[node].block.remove(node)

    def explain(self, value: Value, reason: str) -> None:
        """Says why a costly value is still computed, if it is."""
        node = self._defined[value]
        block = self._clusters.places[node].block
        if not isinstance(node, g.MatMat | g.Kron) or is_extraction(node, self._defined):
            return
        remark = g.Origin(node.origins[-1].statement, remark=f"{self._names.node(node)} stays as written: {reason}")
        block[block.index(node)] = noted = dataclasses.replace(node, origins=(*node.origins, remark))
        self._builder.sizes.define(noted)

    def _insert(self, rewrite: Rewrite, gone: list[g.Op]) -> None:
        """Each new node goes before the outermost loop that does not change it."""
        root, result, steps = rewrite.root, rewrite.result, self._steps(rewrite, gone)
        place, origins = self._clusters.places[root], (g.Origin(root.origins[-1].statement),)
        final: g.Op
        if isinstance(result, Value):
            final = g.Map(root.out, self._builder.dims(result), ex.has(result), ex.at(result), origins=origins)
        else:
            final = g.Let(root.out, result, origins=origins)
        renames: dict[Value, g.Operand] = {}
        copies = renaming.clone([*steps], renames, {})
        place.block[place.block.index(root)] = final = renaming.renamed(final, renames)
        for step, node in zip(steps, copies, strict=True):
            depth = steps[step]
            block, anchor = place.nest[depth] if depth < len(place.nest) else (place.block, final)
            block.insert(block.index(anchor), node)
        for node in (*copies, final):
            if isinstance(node, g.Op):
                self._builder.sizes.define(node)

    def _steps(self, rewrite: Rewrite, gone: list[g.Op]) -> dict[g.Node, int]:
        """The checks and then the work, each with its depth."""
        statement, work = rewrite.root.origins[-1].statement, self._builder.needed(g.values_in(rewrite.result))
        nodes: dict[Value | Expr, g.Node] = {}

        def add(node: g.Op, *remarks: g.Origin) -> None:
            origins = g.Origin(statement, self._operation(node)), *remarks
            nodes.setdefault(node.out, dataclasses.replace(node, origins=origins))

        for test, text in rewrite.assumed.items():
            for node in self._builder.needed(test.values):
                add(node, *([checking(text, statement)] if isinstance(node, g.Reduce) and node not in work else []))
            nodes[test] = assumption(test, text, statement)
        kernels = [node for node in work if self._operation(node)]
        for node in work:
            is_step = isinstance(node, g.MatVec | g.MatMat) and node is not kernels[-1]
            add(node, *([g.Origin(statement, remark=f"computes {self._names.node(node)}")] if is_step else []))
        for last in kernels[-1:]:
            nodes[last.out] = self._described(nodes[last.out], rewrite, gone)
        return {node: rewrite.depths[key] for key, node in nodes.items()}

    def _described(self, node: g.Node, rewrite: Rewrite, gone: list[g.Op]) -> g.Op:
        """The last kernel stands for the lines that were rewritten, and shows what they became."""
        assert isinstance(node, g.Op)
        root, result = rewrite.root, rewrite.result
        text = self._names.value(result) if isinstance(result, Value) else self._names.expression(result)
        target = f"{root.out.name} = " if root.out.name else ""
        avoided = tuple(name for old in gone for name in (*old.absorbed, old.out.name) if name)
        remark = g.Origin(root.origins[-1].statement, remark=f"rewritten as {target}{text}", avoided=avoided)
        lines = (g.Origin(origin.statement) for old in (*gone, root) for origin in old.origins)
        return dataclasses.replace(node, origins=(*lines, *node.origins, remark), absorbed=(*avoided, *root.absorbed))

    def _operation(self, node: g.Op) -> str | None:
        if isinstance(node, g.MatVec | g.MatMat) and is_extraction(node, self._defined):
            return "extract"
        if isinstance(node, g.MatVec):
            return "reduce" if node.vector is None else "vxm" if node.transposed else "mxv"
        return _OPERATIONS.get(type(node))

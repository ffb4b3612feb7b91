"""The layout in which each node takes each operand, and the conversions that bring it there."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

from ...analysis import costs, loops, patterns
from ...analysis.sizes import Sizes
from ...ir import dataflow, renaming
from ...ir import graph as g
from ...ir.dtypes import LANES, WORD, Layout
from ...ir.expr import Expr, Kind, Value

COMPRESSED, BY_ROWS, BY_COLUMNS = Layout


def is_matrix(part: object) -> bool:
    return isinstance(part, Value) and part.kind is Kind.MATRIX


def operand_layouts(node: g.MatMat, layout: Layout) -> tuple[Layout, Layout]:
    """Of a dense x and y, for a dense result."""
    return layout, layout.transposed if node.transposed else layout


def _looked_up(test: Expr, x: Value) -> Layout:
    """A kernel over compressed rows looks a dense operand up, if others say where."""
    return x.layout if patterns.covers(test, patterns.if_compressed) else COMPRESSED


def _for_product(node: g.MatMat, field: str, x: Value) -> Layout:
    layout = node.out.layout
    if field == "mask":
        return layout or _looked_up(node.mask, x)
    if layout:
        names_rows = field == layout.stored("xy")[0]
        return COMPRESSED if names_rows and not x.is_dense else operand_layouts(node, layout)["xy".index(field)]
    sampled = node.x.is_dense and node.y.is_dense and patterns.covers(node.mask, patterns.if_compressed)
    if not (sampled and node.monoid.associative):
        return COMPRESSED
    return BY_ROWS if field == "x" or node.transposed else BY_COLUMNS


def _only_returned(graph: g.Graph) -> set[Value]:
    """The parameters that nothing reads but the caller, who takes compressed rows whatever the layout is said to be."""
    users, found = dataflow.users(graph.body), {x for x in graph.exit.params if not x.is_list}

    def passes_on(node: g.Node, x: Value) -> bool:
        return isinstance(node, g.Jump) and all(
            p in found for p, y in zip(node.label.params, node.args, strict=True) if y is x
        )

    params = [x for node in g.walk(graph.body) if isinstance(node, g.Region) for x in node.exit.params]
    while fresh := [x for x in params if x not in found and all(passes_on(node, x) for node in users.get(x, ()))]:
        found.update(fresh)
    return {x for x in found if not x.is_list}


class Needs:
    def __init__(self, graph: g.Graph, sizes: Sizes) -> None:
        self._sizes, self.places, self.depths = sizes, loops.places(graph.body), loops.depths(graph)
        self.results = _only_returned(graph)

    def of(self, node: g.Node) -> Iterator[tuple[str | int, Value, Layout]]:
        """Each matrix operand, after its field or its place among the arguments, and before the layout for it."""
        if isinstance(node, g.Jump | g.Loop):
            label, args = (node.label, node.args) if isinstance(node, g.Jump) else (node.head, node.inits)
            for k, (param, arg) in enumerate(zip(label.params, args, strict=True)):
                if isinstance(arg, Value) and is_matrix(arg):
                    yield k, arg, COMPRESSED if param in self.results and not arg.is_dense else param.layout
            return
        for field, part in node.parts().items():
            yield from ((field, x, self._layout(node, field, x)) for x in g.values_in(part) if is_matrix(x))

    def _layout(self, node: g.Node, field: str, x: Value) -> Layout:
        match node:
            case g.Property():
                return COMPRESSED if node.what in ("undirected", "symmetric") else x.layout
            case g.Count() | g.Element() | g.Gather() | g.Item() | g.Transpose() | g.Reduce():
                return x.layout
            case g.Put():
                return node.out.layout
            case g.Map():
                return node.out.layout or _looked_up(node.present, x)
            case g.MatMat() if not node.has_records:
                return _for_product(node, field, x)
            case g.MatVec() if node.monoid.associative and not (node.has_records or self._would_push(node)):
                return x.layout
            case g.Rows() if node.out.is_dense:
                return x.layout
        return COMPRESSED

    def _would_push(self, node: g.MatVec) -> bool:
        """Whether a loop may multiply one matrix by many sparse vectors, each of which would visit all its rows."""
        x, u = node.matrix, node.vector
        if not u or node.transposed != (x.layout is BY_COLUMNS) or self.depths[x] >= len(self.places[node].nest):
            return False
        wide = x.layout.stored(self._sizes.shape(x))[1].max() > costs.WIDEST_BATCH
        return bool(wide and not self._sizes.is_filled(u))


def convert_operands(graph: g.Graph, sizes: Sizes) -> None:
    """A conversion stands before the outermost loop that leaves its operand alone, and serves all that follow it."""
    needs = Needs(graph, sizes)
    needed = {node: list(needs.of(node)) for node in g.walk(graph.body)}
    last = [origin for node in needed for origin in node.origins]  # the jump to the results has no statement
    _compress_inputs(graph, needed)
    _store_each_value(graph, needs.results)

    def visit(block: g.Block, outer: list[tuple[g.Block, dict[tuple[Value, Layout], Value]]]) -> None:
        """`outer` has the blocks from the top down, as far as they are made, with the conversions in each."""
        nodes, block[:] = list(block), []
        scopes = [*outer, (block, {})]

        def converted(x: Value, layout: Layout, node: g.Node) -> Value:
            if found := next((made[x, layout] for _, made in scopes if (x, layout) in made), None):
                return found
            loops_around = needs.places[node].nest[needs.depths[x] :]
            home, made = next(scope for scope in scopes if scope[0] is (loops_around[0][0] if loops_around else block))
            made[x, layout] = out = dataclasses.replace(x, layout=layout, breadth=breadth(sizes, x, layout))
            home.append(g.Convert(out, x, origins=(g.Origin((node.origins or last)[-1].statement, "convert"),)))
            return out

        for node in nodes:
            wanted = [(where, x, converted(x, layout, node)) for where, x, layout in needed[node] if x.layout != layout]
            for inner in node.blocks:
                visit(inner, scopes)
            for where, x, new in wanted:
                node = _reading(node, where, x, new)
            block.append(node)

    visit(graph.body, [])


def _reading(node: g.Node, where: str | int, old: Value, new: Value) -> g.Node:
    field = where if isinstance(where, str) else "args" if isinstance(node, g.Jump) else "inits"
    part: Any = getattr(node, field)
    if isinstance(where, int):
        return dataclasses.replace(node, **{field: (*part[:where], new, *part[where + 1 :])})
    return dataclasses.replace(node, **{field: renaming.renamed_operand(part, {old: new})})


def _compress_inputs(graph: g.Graph, needed: dict[g.Node, list[tuple[str | int, Value, Layout]]]) -> None:
    """An input that is of no use dense is compressed by the runtime, which keeps that copy for later calls."""
    users = dataflow.users(graph.body)
    for x in graph.inputs:
        readers = (node for node in users.get(x, ()) if not isinstance(node, g.Property | g.Count))
        if x.is_dense and not any(layout for node in readers for _, own, layout in needed[node] if own is x):
            x.layout = COMPRESSED
            for node in users.get(x, ()):
                needed[node] = [need for need in needed[node] if need[1] is not x]


def _store_each_value(graph: g.Graph, results: set[Value]) -> None:
    """A dense map that goes where values can differ writes them itself, which saves a copy."""
    defined, sent = dataflow.definitions(graph.body), dataflow.arrivals(graph.body)
    stay_iso = {x for param, args in sent.items() if param.iso and param not in results for x in args}
    stay_iso |= {node.x for node in defined.values() if isinstance(node, g.Transpose)}
    for param, args in sent.items():
        for x in g.values_in(args) if param.is_dense and not (param.iso or param in results) else ():
            x.iso &= not (x.is_dense and isinstance(defined.get(x), g.Map)) or x in stay_iso


def breadth(sizes: Sizes, x: Value, layout: Layout) -> int:
    """Only a few figures are told apart, since each has its own code."""
    if not layout:
        return 0
    expected = int(layout.stored(sizes.shape(x))[1].max())
    if expected > WORD and (x.iso or x.dtype.kind == "b"):
        return min(1 << (expected - 1).bit_length(), costs.WIDEST_BATCH)
    return min(max(-(-expected // LANES), 1) * LANES, WORD)

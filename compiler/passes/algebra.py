"""Rewrites that follow from what the operations mean."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TypeVar

from ..analysis import patterns
from ..analysis.fullness import full_vectors
from ..ir import dataflow, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL
from ..ir.expr import FALSE, TRUE, Const, Expr, Has, Kind, Slot, Value

MOST_OPERANDS = {Kind.VECTOR: 16, Kind.MATRIX: 8}
_DEEPEST = 600
O = TypeVar("O", bound=g.Op)


def _absorbing(node: O, first: g.Op, second: g.Op) -> O:
    """`node`, which now does the work of `first` and then `second`."""
    names = (*first.absorbed, *([first.out.name] if first.out.name else []), *second.absorbed)
    return dataclasses.replace(node, out=second.out, origins=first.origins + second.origins, absorbed=names)


def _can_wait(node: g.Node, between: g.Block) -> bool:
    """Whether `node` can run after `between`, without keeping alive what they overwrite."""
    return not any(isinstance(other, g.Region) or patterns.overwritten(other) in node.uses for other in between)


def _operations(node: g.Node) -> set[g.Origin]:
    return {origin for origin in node.origins if origin.op}


def _one_operation(first: g.Node, second: g.Node) -> bool:
    """Whether a GraphBLAS library would do both in one call."""
    selects = any(origin.op == "select" for origin in second.origins)
    together = first.origins[-1].statement == second.origins[-1].statement
    return together and (selects or not _operations(first) or not _operations(second))


def merge_maps(graph: g.Graph, across_operations: bool) -> None:
    """f(g(x)) = (f ∘ g)(x), for element-wise g that nothing else reads."""
    readers = {value: len(nodes) for value, nodes in dataflow.users(graph.body).items()}
    for block in dataflow.blocks_in(graph.body):
        kept: g.Block = []
        maps: dict[Value, g.Map] = {}
        for node in block:
            if isinstance(node, g.Map | g.Scatter | g.Spread):
                for inner in [maps[value] for value in node.uses if value in maps and readers[value] == 1]:
                    later = kept[kept.index(inner) + 1 :]
                    if (across_operations or _one_operation(inner, node)) and _can_wait(inner, later):
                        if merged := _composed(node, inner):
                            for shared in set(inner.uses) & set(node.uses):
                                readers[shared] -= 1
                            kept.remove(inner)
                            node = merged
            if isinstance(node, g.Map):
                maps[node.out] = node
            kept.append(node)
        block[:] = kept


def _composed(outer: O, inner: g.Map) -> O | None:
    kind = outer.out.kind if isinstance(outer, g.Map) else Kind.VECTOR
    if inner.out.kind is not kind:
        return None
    entry = {ex.has(inner.out): inner.present, ex.at(inner.out): inner.value}
    merged = renaming.substituted(outer, entry)
    exprs = [part for part in merged.parts().values() if isinstance(part, Expr)]
    if len(patterns.containers(*exprs)) > MOST_OPERANDS[kind] or max(x.depth for x in exprs) > _DEEPEST:
        return None
    return _absorbing(merged, inner, outer)


def drop_copies(graph: g.Graph) -> None:
    """A map that changes nothing is its operand."""
    users, defined = dataflow.users(graph.body), dataflow.definitions(graph.body)
    renames: dict[Value, g.Operand] = {}

    def visit(block: g.Block) -> None:
        kept: g.Block = []
        for node in block:
            node = renaming.renamed(node, renames)
            for inner in node.blocks:
                visit(inner)
            if isinstance(node, g.Op):
                defined[node.out] = node
            if not isinstance(node, g.Map) or not (x := _copied(node, defined)):
                kept.append(node)
            elif len(users[x]) == 1 and x in defined and defined[x] in kept:
                defined[node.out] = kept[kept.index(defined[x])] = _absorbing(defined[x], defined[x], node)
            else:
                renames[node.out] = x
                users[x] += users.get(node.out, [])
                x.name = x.name or node.out.name
        block[:] = kept

    visit(graph.body)


def _copied(node: g.Map, defined: Mapping[Value, g.Op]) -> Value | None:
    if not isinstance(node.present, Has) or (x := node.present.value).kind is not node.out.kind:
        return None
    same = patterns.equals(node.present, node.value, x)
    return x if same or (x in defined and node.value is patterns.iso_value(defined[x])) else None


def push_masks(graph: g.Graph, across_operations: bool) -> None:
    """f(A ⊕.⊗ B) = f((A ⊕.⊗ B)<M>), if every reader f ignores the product wherever M is false.

    M comes from the readers' own expressions, so `C<M> = A +.* B` and `(A +.* B) * M` are one case.
    """
    always = {ex.has(vector): TRUE for vector in full_vectors(graph)}
    for block in dataflow.blocks_in(graph.body):
        for out in [node.out for node in block if isinstance(node, g.MatVec | g.MatMat)]:
            start = next(k for k, node in enumerate(block) if out in node.defines)
            product = block[start]
            assert isinstance(product, g.MatVec | g.MatMat)
            places = [k for k in range(start + 1, len(block)) if out in dataflow.all_uses(block[k])]
            readers = [reader for k in places if isinstance(reader := block[k], g.Map)]
            if not places or len(readers) < len(places) or any(r.out.kind is not out.kind for r in readers):
                continue
            if any(reader.out.layout is not out.layout for reader in readers):
                continue
            if not across_operations and not all(_one_operation(product, reader) for reader in readers):
                continue
            # The product moves down to its first reader, past the mask's definition and shape check.
            between = block[start + 1 : places[0]]
            late = {value for node in block[places[0] :] for value in node.defines}
            tests = [test for test in _conditions(readers, out) if late.isdisjoint(test.values)]
            tests = [test for test in tests if ex.substitute(test, always) is not TRUE]
            mask = ex.both(product.mask, *tests)
            narrows = isinstance(product, g.MatVec) or out.is_dense or patterns.covers(mask, patterns.if_compressed)
            if tests and narrows and not any(isinstance(node, g.Region) for node in between):
                for k, reader in zip(places, readers, strict=True):
                    block[k] = _knowing_mask(reader, out, tests)
                block[start : places[0]] = [*between, dataclasses.replace(product, mask=mask)]


def _conditions(readers: list[g.Map], product: Value) -> list[Expr]:
    """Tests that do not involve the product, and hold wherever it matters to a reader."""

    def independent(x: Expr) -> bool:
        return product not in x.values

    def ignores_unless(reader: g.Map, test: Expr) -> bool:
        present = ex.assume(reader.present, [ex.negate(test)])
        value = ex.assume(ex.assume(reader.value, [ex.negate(test)]), [present])
        return present is FALSE or (independent(present) and independent(value))

    parts = ex.walk(readers[0].present, readers[0].value, stop=independent)
    tests = [x for x in parts if x.dtype == BOOL and independent(x) and not isinstance(x, Const | Slot)]
    candidates = dict.fromkeys(signed for test in tests for signed in (test, ex.negate(test)))
    return [test for test in candidates if all(ignores_unless(reader, test) for reader in readers)]


def _knowing_mask(reader: g.Map, product: Value, tests: list[Expr]) -> g.Map:
    has = ex.has(product)
    inside = ex.assume(ex.substitute(reader.present, {has: TRUE}), tests)
    present = ex.choose(has, inside, ex.substitute(reader.present, {has: FALSE}))
    value = ex.assume(reader.value, [has, *tests]) if has in ex.conjuncts(present) else reader.value
    return dataclasses.replace(reader, present=present, value=value)


def stream_kronecker(graph: g.Graph) -> None:
    """A Kronecker product costs no more to make than to read, so each reader that streams makes its own."""
    users, defined = dataflow.users(graph.body), dataflow.definitions(graph.body)

    def recipe(value: Value) -> g.Block:
        node = defined.get(value)
        if isinstance(node, g.Map) and len(operands := patterns.containers(node.present, node.value)) == 1:
            inner = recipe(operands[0]) if len(users[operands[0]]) == 1 else []
            return inner and [*inner, node]
        return [node] if isinstance(node, g.Kron) else []

    for block in dataflow.blocks_in(graph.body):
        for node in list(block):
            if isinstance(node, g.MatVec | g.Reduce | g.Count):
                matrix = node.matrix if isinstance(node, g.MatVec) else node.x
                streamed = all(isinstance(user, g.MatVec | g.Reduce | g.Count) for user in users[matrix])
                if streamed and (steps := recipe(matrix)):
                    renames: dict[Value, g.Operand] = {}
                    copies, k = renaming.clone(steps, renames, {}), block.index(node)
                    block[k : k + 1] = [*copies, renaming.renamed(node, renames)]


def relabel_columns(graph: g.Graph) -> None:
    """A product with a matrix that has one entry in a row only renames columns, and needs no such matrix."""
    for block in dataflow.blocks_in(graph.body):
        spreads = {node.out: node for node in block if isinstance(node, g.Spread)}
        for k, node in enumerate(block):
            if isinstance(node, g.MatMat) and (y := spreads.get(node.y)) and node.mask is TRUE and not node.transposed:
                if not (node.x.is_dense or node.out.is_dense) and _can_wait(y, block[block.index(y) : k]):
                    parts = node.x, y.present, y.to, y.value, node.term, node.monoid
                    block[k] = g.Relabel(node.out, node.dims, *parts, origins=node.origins, absorbed=node.absorbed)


def inline_fills(graph: g.Graph) -> None:
    """f(g) = (f ∘ g), for each reader f of a full vector g that is a scalar, or its own positions."""
    fills: dict[Value, g.Map] = {}
    for node in g.walk(graph.body):
        if isinstance(node, g.Map) and node.out.kind is Kind.VECTOR and node.present is TRUE:
            if not patterns.containers(node.value) and (node.value.uniform or node.value.depth <= 2):
                fills[node.out] = node
    for block in dataflow.blocks_in(graph.body):
        for k, node in enumerate(block):
            if isinstance(node, g.Map | g.Scatter | g.Spread):
                for fill in [fills[value] for value in node.uses if value in fills]:
                    node = _composed(node, fill) or node
                block[k] = node

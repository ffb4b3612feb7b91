"""Local simplification, common subexpressions and dead code."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from ..ir import dataflow, monoids, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import INT64
from ..ir.expr import FALSE, TRUE, Value

Definitions: TypeAlias = Mapping[Value, g.Op]


def _is_empty(value: Value, defined: Definitions) -> bool:
    return isinstance(defined.get(value), g.Empty) and not value.is_list


def empty_operands(node: g.Node, defined: Definitions) -> g.Node:
    """An empty container has no entry anywhere, and a map that is present nowhere is empty."""
    if empties := [value for value in node.uses if _is_empty(value, defined)]:
        leaves = [(value, by_column) for value in empties for by_column in (False, True)]
        absent = {ex.has(*leaf): FALSE for leaf in leaves} | {ex.at(*x): ex.const(0, x[0].dtype) for x in leaves}
        node = renaming.substituted(node, absent)
    if isinstance(node, g.Map) and node.present is FALSE:
        return g.Empty(node.out, node.dims, origins=node.origins)
    return node


def fold_transposes(node: g.Node, defined: Definitions) -> g.Node:
    """f(A') = f′(A), where f′ reads its operand the other way, or does not care."""
    for value in node.uses:
        if not isinstance(transpose := defined.get(value), g.Transpose):
            continue
        match node:
            case g.MatVec() if node.matrix is value:
                node = dataclasses.replace(node, matrix=transpose.x, transposed=not node.transposed)
            case g.MatMat() if node.y is value:
                node = dataclasses.replace(node, y=transpose.x, transposed=not node.transposed)
            case g.Element() | g.Gather() if node.x is value:
                node = dataclasses.replace(node, x=transpose.x, at=node.at[::-1])
            case g.Reduce():
                node = dataclasses.replace(node, x=transpose.x, dims=node.dims[::-1])
            case g.Count():
                node = dataclasses.replace(node, x=transpose.x)
    return node


def any_of_equals(node: g.Node) -> g.Node:
    """x ⊕ x = x, so an idempotent sum of equal terms is final at its first, as `any` is."""
    if (
        isinstance(node, g.MatVec | g.MatMat)
        and node.monoid.idempotent
        and node.term.uniform
        and node.monoid.name != "any"
    ):
        return dataclasses.replace(node, monoid=monoids.any_of(node.out.dtype))
    return node


def known_result(node: g.Op, defined: Definitions) -> g.Operand | None:
    """(A')' = A, nvals(empty) = 0, and a name for a leaf is that leaf."""
    match node:
        case g.Transpose() if isinstance(inner := defined.get(node.x), g.Transpose):
            return inner.x
        case g.Count() if _is_empty(node.x, defined):
            return ex.ZERO
        case g.Let() if not node.value.children:
            return node.value
    return None


def simplify(graph: g.Graph) -> None:
    """Applies the rules above, and drops whatever repeats an earlier node or parameter."""
    _simplify(graph.body, {}, {}, {})
    while _drop_constant_parameters(graph):
        _simplify(graph.body, {}, {}, {})


def ask_dimensions(graph: g.Graph) -> None:
    """Has the graph start by asking for its inputs' dimensions. After `simplify`, each then has one expression."""
    axes = [(x, axis) for x in graph.inputs for axis in g.AXES[: x.kind]]
    graph.body[:0] = [g.Property(Value(ex.Kind.SCALAR, INT64), x, axis) for x, axis in axes]


def _simplify(
    block: g.Block, renames: dict[Value, g.Operand], defined: dict[Value, g.Op], earlier: dict[object, g.Node]
) -> None:
    kept: g.Block = []
    for node in _without_decided_branches(block, renames):
        node = any_of_equals(fold_transposes(empty_operands(renaming.renamed(node, renames), defined), defined))
        if isinstance(node, g.Check):
            if node.test is TRUE or earlier.setdefault(node.test, node) is not node:
                continue
        elif isinstance(node, g.Op):
            same = known_result(node, defined)
            if same is None and not isinstance(node, g.Empty):
                key = type(node), node.out.dtype, node.out.kind, *_parts(node, defined)
                if (twin := earlier.setdefault(key, node)) is not node:
                    same = g.operand_of(twin.defines[0])
            if same is not None:
                renames[node.out] = same
                continue
            defined[node.out] = node
        for inner in node.blocks:
            _simplify(inner, renames, defined, dict(earlier))
        kept.append(node)
    block[:] = kept


def _without_decided_branches(block: g.Block, renames: dict[Value, g.Operand]) -> Iterator[g.Node]:
    """if TRUE then X = X, where X only leaves at its end. A loop that never runs keeps its shape checks."""
    for node in block:
        if isinstance(node, g.If) and (node.test is TRUE or (node.test is FALSE and not node.guards_loop)):
            *steps, last = node.then if node.test is TRUE else node.otherwise
            if isinstance(last, g.Jump) and last.label is node.exit and not any(map(dataflow.escapes, steps)):
                yield from _without_decided_branches(steps, renames)
                renames.update(zip(node.exit.params, renaming.renamed(last, renames).args, strict=True))
                continue
        yield node


def _parts(node: g.Op, defined: Definitions) -> Iterable[object]:
    """Empty containers are not shared, since each may be written. But the one that picks a row never is."""
    if isinstance(node, g.Put) and not node.out.name and isinstance(empty := defined.get(node.x), g.Empty):
        return empty.dims, empty.out.is_list, node.at, node.item
    return node.parts().values()


def _drop_constant_parameters(graph: g.Graph) -> bool:
    """A label's parameter that always gets the same operand, from outside its region, is that operand.

    One that always gets what another gets is that other.
    """
    arrivals, read = dataflow.arrivals(graph.body), dataflow.users(graph.body)
    renames: dict[Value, g.Operand] = {}
    for region in g.walk(graph.body):
        if not isinstance(region, g.Region):
            continue
        inside = dataflow.defined_within(region)
        for label in dataflow.labels_of(region):
            twins: dict[object, Value] = {}
            for param in label.params:
                operands = set(arrivals.get(param, ())) - {g.operand_of(param)}
                if param in read and len(operands) == 1 and inside.isdisjoint(g.values_in(tuple(operands))):
                    renames[param] = renaming.renamed_operand(operands.pop(), renames)
                elif param in read and (twin := twins.setdefault(arrivals.get(param, param), param)) is not param:
                    renames[param] = g.operand_of(twin)
    renaming.rename(graph.body, renames)
    return bool(renames)


@dataclass
class Liveness:
    """What the results, the checks and the printed lines depend on."""

    nodes: set[g.Node] = field(default_factory=set)
    values: set[Value] = field(default_factory=set)


def find_live(graph: g.Graph) -> Liveness:
    parents: dict[g.Node, g.Node] = {}
    jumps: dict[g.Label, list[g.Jump]] = {}
    makers: dict[Value, g.Node] = {}
    for node in g.walk(graph.body):
        parents |= {child: node for block in node.blocks for child in block}
        makers |= dict.fromkeys([*node.defines, *(node.head.params if isinstance(node, g.Loop) else ())], node)
        if isinstance(node, g.Jump):
            jumps.setdefault(node.label, []).append(node)
    sent = dataflow.arrivals(graph.body)

    live = Liveness()
    pending: list[g.Node | Value] = [*graph.exit.params, *jumps.get(graph.exit, ())]
    pending += (node for node in g.walk(graph.body) if isinstance(node, g.Check | g.Print))
    while pending:
        item = pending.pop()
        if isinstance(item, Value) and item not in live.values:
            live.values.add(item)
            pending += [*g.values_in(sent.get(item)), *([makers[item]] if item in makers else [])]
        elif isinstance(item, g.Node) and item not in live.nodes:
            live.nodes.add(item)
            pending += [parents[item]] if item in parents else []
            pending += [] if isinstance(item, g.Jump | g.Loop) else item.uses
            pending += (jump for label in dataflow.labels_of(item) for jump in jumps.get(label, ()))
    return live


def remove_dead(graph: g.Graph) -> None:
    """A value that reaches no result and no check is not computed."""
    live = find_live(graph)
    available = live.values | set(graph.inputs)

    def wanted(label: g.Label, args: tuple[g.Operand, ...]) -> tuple[g.Operand, ...]:
        return tuple(arg for arg, param in zip(args, label.params, strict=True) if param in live.values)

    def sweep(block: g.Block) -> None:
        block[:] = [n for n in block if n in live.nodes or (isinstance(n, g.Note) and available.issuperset(n.uses))]
        for k, node in enumerate(block):
            for inner in node.blocks:
                sweep(inner)
            if isinstance(node, g.Jump):
                block[k] = dataclasses.replace(node, args=wanted(node.label, node.args))
            elif isinstance(node, g.Loop):
                block[k] = dataclasses.replace(node, inits=wanted(node.head, node.inits))
            for label in dataflow.labels_of(node):
                label.params = [param for param in label.params if param in live.values]

    sweep(graph.body)

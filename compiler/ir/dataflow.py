"""Questions about a graph: who defines and reads each value, and where jumps go."""

from __future__ import annotations

from .expr import Value
from .graph import Block, Jump, Label, Loop, Node, Op, Operand, Region, walk


def all_uses(node: Node) -> list[Value]:
    """The values read by a node or anywhere in its blocks."""
    return list(dict.fromkeys(value for inner in walk([node]) for value in inner.uses))


def users(block: Block) -> dict[Value, list[Node]]:
    """The nodes that read each value, at any depth."""
    found: dict[Value, list[Node]] = {}
    for node in walk(block):
        for value in node.uses:
            found.setdefault(value, []).append(node)
    return found


def definitions(block: Block) -> dict[Value, Op]:
    return {node.out: node for node in walk(block) if isinstance(node, Op)}


def arrivals(block: Block) -> dict[Value, tuple[Operand, ...]]:
    """The arguments that reach each parameter of a label, in the program's order."""
    found: dict[Value, tuple[Operand, ...]] = {}
    for node in walk(block):
        if isinstance(node, Jump | Loop):
            label, args = (node.label, node.args) if isinstance(node, Jump) else (node.head, node.inits)
            for param, arg in zip(label.params, args, strict=True):
                found[param] = (*found.get(param, ()), arg)
    return found


def labels_of(node: Node) -> list[Label]:
    return [node.exit, *([node.head] if isinstance(node, Loop) else [])] if isinstance(node, Region) else []


def defined_within(region: Node) -> set[Value]:
    inner = list(walk([region]))
    params = (param for node in inner for label in labels_of(node) for param in label.params)
    return {*params, *(value for node in inner for value in node.defines)}


def escapes(node: Node) -> list[Label]:
    """The labels outside a node that it can jump to."""
    inner = list(walk([node]))
    own = {label for region in inner for label in labels_of(region)}
    return [jump.label for jump in inner if isinstance(jump, Jump) and jump.label not in own]


def blocks_in(block: Block) -> list[Block]:
    """Every block at any depth, inner ones first."""
    return [*(deep for node in block for inner in node.blocks for deep in blocks_in(inner)), block]

"""Copies of nodes and blocks that read other values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from . import expr as ex
from .expr import At, Expr, Has, Ref, Value
from .graph import Block, Jump, Label, Node, Op, Operand, operand_of

N = TypeVar("N", bound=Node)


def substituted(node: N, mapping: Mapping[Expr, Expr]) -> N:
    return _map_parts(node, lambda part: ex.substitute(part, mapping) if isinstance(part, Expr) else part)


def _map_parts(node: N, change: Callable[[Any], Any]) -> N:
    old = node.parts()
    new = {k: tuple(map(change, v)) if isinstance(v, tuple) else change(v) for k, v in old.items()}
    return node if new == old else dataclasses.replace(node, **new)


def renamed_operand(part: Any, mapping: Mapping[Value, Operand]) -> Any:
    def rule(x: Expr) -> Expr | None:
        if not isinstance(x, Ref | Has | At) or x.value not in mapping:
            return None
        new = mapping[x.value]
        if isinstance(new, Expr):
            return new
        assert not isinstance(x, Ref)
        return (ex.has if isinstance(x, Has) else ex.at)(new, x.by_column)

    if isinstance(part, Expr):
        return ex.rewrite(part, rule)
    return mapping.get(part, part) if isinstance(part, Value) else part


def renamed(node: N, mapping: Mapping[Value, Operand]) -> N:
    """The node, reading other values. Its blocks are shared, not changed."""
    if not any(value in mapping for value in node.uses):
        return node
    return _map_parts(node, lambda part: renamed_operand(part, mapping))


def rename(block: Block, mapping: Mapping[Value, Operand]) -> None:
    block[:] = [renamed(node, mapping) for node in block]
    for node in block:
        for inner in node.blocks:
            rename(inner, mapping)


def clone(block: Block, mapping: dict[Value, Operand], labels: dict[Label, Label]) -> Block:
    """A copy with fresh values and labels. It adds them to `mapping` and `labels`."""

    def fresh(value: Value) -> Value:
        copy = dataclasses.replace(value)
        mapping[value] = operand_of(copy)
        return copy

    copies: Block = []
    for node in block:
        changes: dict[str, Any] = {}
        for f in dataclasses.fields(node):
            part = getattr(node, f.name)
            if isinstance(part, Label):
                if not isinstance(node, Jump):
                    labels[part] = Label([fresh(param) for param in part.params])
                changes[f.name] = labels[part]
            elif isinstance(part, list):
                changes[f.name] = clone(part, mapping, labels)
        if isinstance(node, Op):
            changes["out"] = fresh(node.out)
        copies.append(dataclasses.replace(renamed(node, mapping), **changes))
    return copies

"""Infers the dimensions of containers that were never declared, from the checks that mention them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import renaming
from ..ir.dtypes import MAX_DIMENSION
from ..ir.errors import Error
from ..ir.expr import Call, Expr, Ref, Value
from .emitter import Emitter, Restart, Unknown


class _Use(NamedTuple):
    block: g.Block
    node: g.Node
    scope: set[Value]


def infer(body: g.Block, inputs: list[Value], emitter: Emitter) -> dict[Value, g.Operand]:
    """Replaces each unknown in `body` by a dimension that it must equal, and returns them."""
    unknowns, local_shapes, equals = emitter.unknowns, emitter.hindsight.local_shapes, _equals(body)
    first_uses: dict[Value, list[_Use]] = {}
    _find_first_uses(body, set(inputs), unknowns, first_uses)
    solved: dict[Value, g.Operand] = {}
    for value, uses in first_uses.items():
        unknown = unknowns[value]
        candidates = [renaming.renamed_operand(x, solved) for x in _candidates(value, unknowns, equals)]
        known = [x for x in candidates if uses[0].scope.issuperset(x.values) and unknowns.keys().isdisjoint(x.values)]
        found = next((x for x in known if all(use.scope.issuperset(x.values) for use in uses)), None)
        if found is None:
            if (known or unknown.overwritten) and unknown.span not in local_shapes:
                local_shapes.add(unknown.span)
                raise Restart
            fix = f"declare it first, as in `{unknown.name} = fp64(n)` or `{unknown.name} = fp64(m, n)`"
            raise Error(f"the shape of `{unknown.name}` cannot be inferred here", unknown.span, fix)
        solved[value] = found
        for use in uses:  # the dimension's own check may come later in the program
            use.block.insert(use.block.index(use.node), _within_limit(found, unknown))
    renaming.rename(body, solved)
    return solved


def _equals(body: g.Block) -> dict[Expr, list[Expr]]:
    equals: dict[Expr, list[Expr]] = {}
    for node in g.walk(body):
        if isinstance(node, g.Check) and node.about == "shape":
            for test in ex.conjuncts(node.test):
                if isinstance(test, Call) and test.op.name == "eq":
                    equals.setdefault(test.args[0], []).append(test.args[1])
                    equals.setdefault(test.args[1], []).append(test.args[0])
    return equals


def _find_first_uses(
    block: g.Block, scope: set[Value], unknowns: dict[Value, Unknown], found: dict[Value, list[_Use]]
) -> None:
    """Each unknown's first use on every path."""
    for node in block:
        for value in node.uses:
            if value in unknowns and value not in scope:
                found.setdefault(value, []).append(_Use(block, node, set(scope)))
                scope.add(value)
        for inner in node.blocks:
            params = node.head.params if isinstance(node, g.Loop) else []
            _find_first_uses(inner, scope | set(params), unknowns, found)
        scope.update(node.defines)


def _candidates(value: Value, unknowns: dict[Value, Unknown], equals: dict[Expr, list[Expr]]) -> list[Expr]:
    """The dimensions that `value` must equal. Only if all of them are unknown, also their fallbacks."""
    related = list(_related(ex.ref(value), equals))
    open_ones = [unknowns[x.value] for x in related if isinstance(x, Ref) and x.value in unknowns]
    settled = len(open_ones) < len(related)
    return related if settled else [*related, *(x for other in open_ones for x in other.fallbacks)]


def _within_limit(size: Expr, unknown: Unknown) -> g.Check:
    message = f"`{unknown.name}` would have the dimension {{0}}; the limit is {MAX_DIMENSION:,}"
    diagnostic = g.Diagnostic(message, unknown.span, "declare it with a size from 0 to that limit")
    return g.Check(ex.within(size, ex.ZERO, ex.const(MAX_DIMENSION + 1)), diagnostic, (size,))


def _related(start: Expr, equals: dict[Expr, list[Expr]]) -> Iterator[Expr]:
    """The dimensions that must equal `start`, nearest first."""
    queue, seen = [start], {start}
    for current in queue:
        yield current
        fresh = [other for other in equals.get(current, ()) if other not in seen]
        seen.update(fresh)
        queue += fresh

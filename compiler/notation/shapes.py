"""Infers the dimensions of containers that were never declared, from the checks that mention them."""

from __future__ import annotations

from collections.abc import Iterator

from .. import expr as ex
from .. import graph as g
from ..dtypes import MAX_DIMENSION
from ..errors import Error
from ..expr import Call, Expr, Ref, Value
from .emitter import Unknown


def infer(body: g.Block, inputs: list[Value], unknowns: dict[Value, Unknown]) -> dict[Value, g.Operand]:
    """Replaces each unknown in `body` by a dimension that it must equal, and returns them."""
    equals: dict[Expr, list[Expr]] = {}
    for node in g.walk(body):
        if isinstance(node, g.Check) and node.about == "shape":
            for test in ex.conjuncts(node.test):
                if isinstance(test, Call) and test.op.name == "eq":
                    equals.setdefault(test.args[0], []).append(test.args[1])
                    equals.setdefault(test.args[1], []).append(test.args[0])
    solved: dict[Value, g.Operand] = {}
    _solve(body, set(inputs), unknowns, equals, solved)
    g.rename(body, solved)
    return solved


def _solve(
    block: g.Block,
    scope: set[Value],
    unknowns: dict[Value, Unknown],
    equals: dict[Expr, list[Expr]],
    solved: dict[Value, g.Operand],
) -> None:
    """Settles each unknown where it is first used, from what is in scope there."""
    guarded: g.Block = []
    for node in block:
        for value in node.uses:
            if value in unknowns and value not in solved:
                solved[value] = _dimension(value, scope, unknowns, equals, solved, guarded)
        guarded.append(node)
        for inner in node.blocks:
            params = node.head.params if isinstance(node, g.Loop) else []
            _solve(inner, scope | set(params), unknowns, equals, solved)
        scope |= set(node.defines)
    block[:] = guarded


def _dimension(
    value: Value,
    scope: set[Value],
    unknowns: dict[Value, Unknown],
    equals: dict[Expr, list[Expr]],
    solved: dict[Value, g.Operand],
    before: g.Block,
) -> Expr:
    unknown = unknowns[value]
    related = list(_related(ex.ref(value), equals))
    open_ones = [unknowns[x.value] for x in related if isinstance(x, Ref) and x.value in unknowns]
    settled = len(open_ones) < len(related)
    for candidate in related if settled else [*related, *(x for other in open_ones for x in other.fallbacks)]:
        found: Expr = g.renamed_operand(candidate, solved)
        if all(used in scope for used in found.values):
            # Its own check may come later in the program than this use.
            message = f"`{unknown.name}` would have the dimension {{0}}; the limit is {MAX_DIMENSION:,}"
            complaint = g.Complaint(message, unknown.span, "declare it with a size from 0 to that limit")
            before.append(g.Check(ex.within(found, ex.ZERO, ex.const(MAX_DIMENSION + 1)), complaint, (found,)))
            return found
    fix = f"declare it first, as in `{unknown.name} = fp64(n)` or `{unknown.name} = fp64(m, n)`"
    raise Error(f"the shape of `{unknown.name}` cannot be inferred here", unknown.span, fix)


def _related(start: Expr, equals: dict[Expr, list[Expr]]) -> Iterator[Expr]:
    """The dimensions that must equal `start`, nearest first."""
    queue, seen = [start], {start}
    for current in queue:
        yield current
        fresh = [other for other in equals.get(current, ()) if other not in seen]
        seen.update(fresh)
        queue += fresh

"""What the presence test of a `Map` says about where its entries can be."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import FALSE, TRUE, Call, Choose, Const, Expr, Has, Kind, Value
from ..ir.plan import Sink, Update

# A cover is a set of containers whose patterns, taken together, include every position of interest.
# A list of covers offers a choice. The empty list offers none: every position must be visited.
Cover: TypeAlias = tuple[Value, ...]
Covers: TypeAlias = list[Cover]
_MOST_CHOICES = 4


def _pruned(choices: Covers) -> Covers:
    kept: Covers = []
    for cover in sorted(choices, key=len):
        if not any(set(smaller) <= set(cover) for smaller in kept):
            kept.append(cover)
    return kept[:_MOST_CHOICES]


def of_union(*parts: Covers) -> Covers:
    result: Covers = [()]
    for part in parts:
        result = _pruned([tuple(dict.fromkeys(x + y)) for x, y in itertools.product(result, part)])
    return result


def of_intersection(*parts: Covers) -> Covers:
    return _pruned([cover for part in parts for cover in part])


def itself(value: Value) -> Covers:
    return [(value,)]


def if_matrix(value: Value) -> Covers:
    """Within a row, only a matrix narrows down the columns."""
    return itself(value) if value.kind is Kind.MATRIX else []


def if_compressed(value: Value) -> Covers:
    """And only compressed rows can be walked. A dense matrix is looked up."""
    return [] if value.is_dense else if_matrix(value)


def covers(test: Expr, of: Callable[[Value], Covers] = itself) -> Covers:
    """Covers of the positions where `test` holds. `of` gives those of each container in it."""

    @cache
    def visit(x: Expr, truth: bool) -> Covers:
        match x:
            case Const():
                return [] if x.number == truth else [()]
            case Has(by_column=False) if truth:
                return of(x.value)
            case Call() if x.op.name == "lnot":
                return visit(x.args[0], not truth)
            case Call() if x.op.name in ("land", "lor"):
                combine = of_intersection if (x.op.name == "land") == truth else of_union
                return combine(*(visit(arg, truth) for arg in x.args))
            case Choose():
                yes = of_intersection(visit(x.test, True), visit(x.yes, truth))
                return of_union(yes, of_intersection(visit(x.test, False), visit(x.no, truth)))
        return []

    for part in ex.walk(test):  # bottom up, so that the recursion stays shallow
        if part.dtype == TRUE.dtype:
            visit(part, True)
            visit(part, False)
    return visit(test, True)


def containers(*exprs: Expr) -> list[Value]:
    return list(dict.fromkeys(value for x in exprs for value in x.values if not value.is_scalar))


def without(x: Expr, absent: Cover) -> Expr:
    """`x`, at the positions where none of `absent` has an entry."""
    return ex.substitute(x, {ex.has(value): FALSE for value in absent})


def equals(present: Expr, value: Expr, old: Value) -> bool:
    return present is ex.has(old) and ex.assume(value, [present]) is ex.at(old)


def changes(present: Expr, value: Expr, old: Value) -> Covers:
    """Covers of the positions where a map's result differs from `old`."""
    others = tuple(other for other in containers(present, value) if other is not old)

    def suffices(cover: Cover) -> bool:
        return equals(without(present, cover), without(value, cover), old)

    if value.dtype != old.dtype or not others or not suffices(others):
        return []
    if singles := [(other,) for other in others if suffices((other,))]:
        return _pruned(list(singles))
    for other in others:
        rest = tuple(kept for kept in others if kept is not other)
        others = rest if suffices(rest) else others
    return [others]


def changes_of(sink: Sink, old: Value) -> Covers:
    """The same for a sink. One iso matrix takes another's place by a change of pattern, and of its one value."""
    by_pattern = old.iso and sink.out.iso and old.dtype == sink.out.dtype
    return changes(sink.present, ex.at(old) if by_pattern else sink.value, old)


def touched(sink: Sink, of: Callable[[Value], Covers] = itself) -> Covers:
    """Covers of the positions that a sink must be shown. `of` gives those of each container."""
    if not isinstance(sink, Update):
        return covers(sink.present, of)
    changed = changes_of(sink, sink.old)
    if not changed:
        return of_union(covers(sink.present, of), of(sink.old))
    return of_intersection(*(of_union(*map(of, cover)) for cover in changed))


def overwritten(node: g.Node) -> Value | None:
    """The earlier value of the name that `node` changes in part, if that is what it does."""
    if isinstance(node, g.Put):
        return node.x
    if isinstance(node, g.Map):
        for old in containers(node.present):
            if old.name and old.name == node.out.name and changes(node.present, node.value, old):
                return old
    return None


def iso_value(node: g.Node) -> Expr | None:
    """The value that every entry of the node's result has, if that is known. Records are always stored."""
    match node:
        case g.Map() | g.Spread():
            value = node.value
        case g.Kron() | g.Rows() | g.Sample():
            value = node.term
        case g.MatVec() | g.MatMat() | g.Relabel() if node.monoid.idempotent:
            value = node.term
        case _:
            return None
    return value if value.uniform and not value.dtype.names else None

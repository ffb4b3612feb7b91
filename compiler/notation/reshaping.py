"""Which names change their shape from one round of a loop to the next.

Most only seem to: `q = q +.* A` goes from `nrows(A)` to `ncols(A)`. Rewrites rely on a steady shape, so a function is
first checked for inputs whose sizes keep it so. A call with others has it checked again.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Const, Expr, Ref, Value
from .emitter import Emitter, Restart

# An input's place, and its axis or else None for its value; or no place, and a constant.
Size: TypeAlias = tuple[int | None, int | None]


def sizes_taken_as_equal(body: g.Block, inputs: Sequence[Value], emitter: Emitter, may_take: bool) -> list[list[Size]]:
    """Groups of them, under which each name keeps its shape. If one may not even so, the check starts again."""
    checks = [node for node in g.walk(body) if isinstance(node, g.Check) and node.diagnostic in emitter.kept_shapes]
    sent, groups = dataflow.arrivals(body) if checks else {}, list[list[Size]]()
    given: dict[Expr, Size] = {ex.ref(x): (k, None) for k, x in enumerate(inputs) if x.is_scalar}
    for node in body:
        if isinstance(node, g.Property) and node.x in inputs and node.what in g.AXES:
            given[ex.ref(node.out)] = inputs.index(node.x), int(node.what == "ncols")
    known = len(emitter.hindsight.reshaped)
    for check in checks:
        rank = len(check.numbers) // 2
        for pair in zip(check.numbers[:rank], check.numbers[rank:], strict=True):
            roots = _roots(pair, sent, emitter.unset)
            sizes = [(None, x.number) if isinstance(x, Const) else given[x] for x in roots if _is_given(x, given)]
            if len(roots) > 1 and may_take and len(sizes) == len(roots):
                groups += [] if sizes in groups else [sizes]
            elif len(roots) > 1:
                emitter.hindsight.reshaped.add((check.diagnostic.span, emitter.kept_shapes[check.diagnostic]))
    if len(emitter.hindsight.reshaped) > known:
        raise Restart
    return groups


def _is_given(size: Expr, given: dict[Expr, Size]) -> bool:
    return isinstance(size, Const) or size in given


def _roots(sizes: Sequence[Expr], sent: dict[Value, tuple[g.Operand, ...]], unset: dict[Expr, Expr]) -> list[Expr]:
    """All that they may be copies of."""

    def sources(x: Expr) -> list[Expr]:
        if isinstance(x, Ref):
            return [y for y in sent.get(x.value, ()) if isinstance(y, Expr) and (y is not ex.ZERO or x not in unset)]
        if isinstance(x, ex.Choose) and isinstance(x.test, Ref):  # the shape of a name if it is set
            return [x.yes, x.no]
        clamped = ex.operands_of(x, "max")  # as by `range`
        return [clamped[0]] if clamped[1:] == (ex.ZERO,) else []

    found = list(dict.fromkeys(sizes))
    for x in found:
        found += (y for y in dict.fromkeys(sources(x)) if y not in found)
    return [x for x in found if not sources(x)]

"""Which loops only relax a vector along edges until nothing improves, so that the order of the steps cannot show.

Each round of such a loop sends the entries that improved along a matrix, under `min` or `max`, and keeps the terms that
improve others. If a better entry never gives a worse term, every fair order of the steps ends at the same values. That
is chaotic iteration (Cousot, 1977). As in `absorption`, the kernel's sinks are tried rather than matched.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection

import numpy as np

from ..ir import dataflow, monoids
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT64, DType
from ..ir.expr import Call, Const, Expr, Value
from ..ir.plan import Fold, Kernel, Relaxation, Sink
from . import loops

SIZE: Expr = ex.Slot("size", INT64)
_COMPARISONS = {"lnot", "eq", "ne", "lt", "le", "gt", "ge"}
_ORDERINGS = _COMPARISONS | {"land", "lor", "min", "max", "isnan"}


def relaxations(graph: g.Graph, full: Collection[Value]) -> dict[g.Node, Relaxation]:
    return {loop: found for _, loop in loops.all_loops(graph) if (found := _relaxation(loop, full))}


def _relaxation(loop: g.Loop, full: Collection[Value]) -> Relaxation | None:
    following, kernels = loops.next_values(loop), [node for node in loop.body if isinstance(node, Kernel)]
    vectors = [param for param in following if not param.is_scalar]
    counted = loops.counted(loop, or_sooner=True)
    if len(kernels) != 1 or len(vectors) != 2 or len(following) != 2 + bool(counted):
        return None
    kernel, varying = kernels[0], dataflow.defined_within(loop)
    if not kernel.source or kernel.source.feed or not isinstance(product := kernel.source.node, g.MatVec):
        return None
    fixed = varying.isdisjoint((product.matrix, *product.term.values)) and product.mask is ex.TRUE
    if not fixed or product.matrix.is_dense or product.matrix.dtype.names or not (tests := _safety(product)):
        return None
    for state, frontier in itertools.permutations(vectors):
        roles: dict[g.Operand, str | None] = {x.out: _role(x, product, state, state in full) for x in kernel.sinks}
        counts = {sink.out for sink in kernel.sinks if isinstance(sink, Fold)}
        made = roles.get(following[state]), roles.get(following[frontier])
        if made == ("state", "frontier") and len(roles) == len(counts) + 2:
            found = Relaxation(kernel, product, state, frontier, *tests, counted.rounds if counted else None)
            return found if _hides_rounds(loop, found, {x: roles[x] for x in counts}, counted) else None
    return None


def _safety(product: g.MatVec) -> tuple[Expr, Expr] | None:
    """For a term that is the sender's value, combined with a weight so as to keep its order."""
    dtype, monoid, term = product.out.dtype, product.monoid, product.term
    if monoid.name not in ("min", "max") or dtype.kind not in "iuf":
        return None
    own, falls = ex.right(dtype), monoid.name == "min"

    def counts(x: Expr) -> Expr:
        return ex.call("lt" if falls else "gt", x, monoid.identity)

    def between(low: float, x: Expr, high: Expr | float) -> Expr:
        top = high if isinstance(high, Expr) else ex.const(high, dtype)
        return ex.both(ex.call("le", ex.const(low, dtype), x), ex.call("le", x, top))

    if term is own:
        return ex.TRUE, counts(own)
    if not isinstance(term, Call) or len(term.args) != 2 or own not in term.args:
        return None
    weight, half = term.args[term.args[0] is own], _largest(dtype) // 2
    if not all(isinstance(x, ex.Ref) or x is ex.left(product.matrix.dtype) for x in weight.leaves):
        return None
    if term.op.name == ("max" if falls else "min"):
        return counts(weight), counts(own)
    if term.op.name == "times" and not falls and dtype.kind == "f":
        return between(0, weight, 1), between(0, own, half)
    if term.op.name == "plus" and (falls or dtype.kind != "u"):  # no path has more edges than there are vertices
        heaviest = np.inf if dtype.kind == "f" else ex.cast(ex.call("idiv", ex.const(half), SIZE), dtype)
        cost = weight if falls else ex.call("ainv", weight)
        return between(0, cost, heaviest), between(0 if dtype.kind == "u" else -half, own, half)
    return None


def _largest(dtype: DType) -> int | float:
    return float(np.finfo(dtype).max) if dtype.kind == "f" else int(np.iinfo(dtype).max) - 1


def _role(sink: Sink, product: g.MatVec, state: Value, is_full: bool) -> str | None:
    """What it makes of the product and the state, which hold no NaN: one of the two vectors, or a count."""
    leaves = ex.has(state), ex.at(state), ex.has(product.out), ex.at(product.out)
    counts = isinstance(sink, Fold)
    if isinstance(sink, Fold) and not (sink.monoid is monoids.COUNTING and sink.value is ex.ONE):
        return None
    parts = [sink.present] if counts else [sink.present, sink.value]
    if state.dtype != product.out.dtype or not all(x in leaves or _only_orders(x) for x in ex.walk(*parts)):
        return None
    numbers = np.arange(2, dtype=state.dtype)
    axes = np.meshgrid(np.array([True, is_full]), numbers, np.array([True, False]), numbers)
    had, old, sent, new = columns = [axis.ravel() for axis in axes]
    present, *value = (ex.evaluate(x, dict(zip(leaves, columns, strict=True)).__getitem__) for x in parts)
    improves = sent & (~had | (new < old if product.monoid.name == "min" else new > old))
    if counts:
        return "progress" if (present == improves).all() else None if present.any() else "zero"
    if ((present == improves) & (~improves | (value[0] == new))).all():
        return "frontier"
    holds = (present == had | improves) & (~present | (value[0] == np.where(improves, new, old)))
    return "state" if holds.all() else None


def _only_orders(x: Expr) -> bool:
    if isinstance(x, Call):
        return x.op.name in _ORDERINGS
    return isinstance(x, ex.Choose) or (isinstance(x, Const) and x.dtype == BOOL)


def _hides_rounds(
    loop: g.Loop, found: Relaxation, counts: dict[Value, str | None], counted: loops.Counted | None
) -> bool:
    """Whether all that the loop shows is its last state, and it goes on until that is reached or its count ends."""
    following, first, varying = loops.next_values(loop), loops.first_values(loop), dataflow.defined_within(loop)
    frontiers, states = (found.frontier, following[found.frontier]), [following[found.state]]
    progress = {x for x, role in counts.items() if role == "progress"}
    progress |= {node.out for node in loop.body if isinstance(node, g.Count) and node.x in frontiers}
    zeros = {ex.ref(x): ex.ZERO for x, role in counts.items() if role == "zero"}
    senders = [found.frontier]
    for node in loop.body[:-1]:
        if jump := loops.exit_jump(node):
            assert isinstance(node, g.If)
            reasons = _alternatives(ex.substitute(node.test, zeros))[bool(counted and node is counted.closing) :]
            shown = set(g.values_in(jump.args)) & varying
            if jump.label is loop.head or not shown <= {*states, *([] if counted else [found.state])}:
                return False
            if not all(varying.isdisjoint(x.values) or _means_none(x, progress) for x in reasons):
                return False
        elif isinstance(node, g.If):  # where the first round sends all of the state, its other entries stay spent
            arms = [block[0] for block in node.blocks]
            picks = [arm.args for arm in arms if isinstance(arm, g.Jump) and arm.label is node.exit]
            if picks != [(found.state,), (found.frontier,)] or first[found.state] is not first[found.frontier]:
                return False
            senders += node.exit.params
        elif isinstance(node, g.Check):
            if not varying.isdisjoint(ex.substitute(node.test, zeros).values):
                return False
        elif not isinstance(node, Kernel | g.Count | g.Property | g.Note):
            return False
    return found.product.vector in senders


def _alternatives(test: Expr) -> list[Expr]:
    return [x for part in parts for x in _alternatives(part)] if (parts := ex.operands_of(test, "lor")) else [test]


def _means_none(test: Expr, counts: Collection[Value]) -> bool:
    """Whether it says that one of these is 0."""
    if len(test.values) != 1 or test.values[0] not in counts:
        return False
    count = ex.ref(test.values[0])
    plain = (
        x in (count, ex.ZERO, ex.ONE) or (isinstance(x, Call) and x.op.name in _COMPARISONS) for x in ex.walk(test)
    )
    return all(plain) and [ex.substitute(test, {count: ex.const(k)}) for k in range(3)] == [ex.TRUE, ex.FALSE, ex.FALSE]

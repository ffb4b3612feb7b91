"""Noticing that a loop has settled, at the cost of what changed."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...analysis import costs, loops, patterns
from ...ir import dataflow, renaming
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import INT64, Array
from ...ir.expr import FALSE, TRUE, Const, Expr, Kind, Value
from ..assumptions import assumption, of_entries
from .changes import Changes


def stop_at_fixed_point(changes: Changes) -> None:
    """A counted loop that never looks at its counter ends after a round that changes nothing: the rest would too."""
    counted, body = loops.counted(changes.loop), changes.body
    if not counted or (isinstance(counted.rounds, Const) and counted.rounds.number <= 2 * costs.FEW_ROUNDS):
        return
    read = {*(value for node in body[:-2] for value in dataflow.all_uses(node)), *counted.leave.uses}
    read.update(g.values_in(tuple(x for param, x in changes.following.items() if param is not counted.counter)))
    state = {param: x for param, x in changes.following.items() if param in read and x is not g.operand_of(param)}
    if any(param.is_scalar or param.is_list for param in state) or changes.checks_shapes:
        return
    if any(map(dataflow.escapes, body[:-2])) or g.prints(body):  # it has a test of its own, or no round is idle
        return
    deltas: list[Value | None] = []
    for param, following in state.items():
        steps = changes.updates(param, following)
        deltas += [changes.delta(*step) for step in steps or ()] or [
            changes.differences(param, following, deleted=True)
        ]
    if deltas and all(deltas):
        settled = ex.both(*(ex.call("eq", changes.count(delta), ex.ZERO) for delta in deltas if delta))
        test = ex.either(counted.closing.test, settled)
        changes.replace(counted.closing, dataclasses.replace(counted.closing, test=test))
        _remark(changes, deltas[-1], "the loop ends early, once a round changes nothing")


def _remark(changes: Changes, value: Value | None, text: str) -> None:
    node = changes.maker(value) if value else None
    assert node
    remark = g.Origin(node.origins[-1].statement, remark=text)
    changes.replace(node, dataclasses.replace(node, origins=(*node.origins, remark)))


def compare_changes_only(changes: Changes) -> None:
    """f(new, old) need be computed only where they differ, if elsewhere it is absent, or one value that is reduced.

    Whether x == x, or x - x is 0, depends on x. So that is assumed, and tested once for each value that enters.
    """
    for out in [node.out for node in changes.body if isinstance(node, g.Map)]:
        node = changes.maker(out)
        assert isinstance(node, g.Map)
        operands = patterns.containers(node.present, node.value)
        for old, new in (operands, operands[::-1]) if len(operands) == 2 else ():
            if old.kind is out.kind and (steps := changes.updates(old, new)):
                if len(steps) == 1 or changes.following.get(old) is new:
                    _compare(changes, node, steps)


def _compare(changes: Changes, node: g.Map, steps: list[tuple[Value, Value]]) -> None:
    (old, _), (_, new) = steps[0], steps[-1]
    readers = dataflow.users(changes.body).get(node.out, [])
    only = readers[0] if len(readers) == 1 and readers[0] in changes.body else None
    reduction = only if isinstance(only, g.Reduce) else None
    unchanged = {ex.has(old): TRUE, ex.has(new): TRUE, ex.at(new): ex.at(old)}
    present, value = (ex.substitute(x, unchanged) for x in (node.present, node.value))
    others = set(node.uses) - {old, new}
    if patterns.without(node.present, (old, new)) is not FALSE or others & changes.varying:
        return
    usual = _usual(value, old) if _usual(present, old) is TRUE else None
    if usual and reduction and (usual is reduction.monoid.identity or reduction.monoid.idempotent):
        expected = ex.both(present, ex.call("eq", value, usual))
    elif _usual(present, old) is FALSE:
        expected, usual = ex.negate(present), None
    else:
        return
    if expected is not TRUE and not (changes.may_assume and changes.following.get(old) is new):
        return
    delta = changes.union([changes.delta(*step) for step in steps], new)
    there = {ex.has(new): TRUE, ex.at(new): ex.at(delta)}
    present, value = ex.both(ex.has(delta), ex.substitute(node.present, there)), ex.substitute(node.value, there)
    part = dataclasses.replace(node, present=present, value=value)
    if len(steps) == 1:
        update = changes.maker(new)
        assert update
        changes.body.remove(node)
        changes.insert(update, part)
    else:  # the older value is gone by now, so a copy of it follows one round behind
        caught_up = Value(old.kind, old.dtype, f"{old.name}_before")
        copy = changes.carry(caught_up.name, loops.first_values(changes.loop)[old], caught_up)
        changes.replace(node, renaming.renamed(part, {old: copy}), changes.applied(delta, copy, caught_up, node))
    _remark(changes, part.out, f"the comparison looks only at {delta.name}, what the round changed")
    if usual and reduction and usual is not reduction.monoid.identity:
        total, monoid = Value(Kind.SCALAR, usual.dtype), reduction.monoid
        whole = ex.substitute(monoid.combine, {ex.left(usual.dtype): ex.ref(total), ex.right(usual.dtype): usual})
        any_unchanged = ex.call("gt", changes.count(new), changes.count(delta))
        result = g.Let(reduction.out, ex.choose(any_unchanged, whole, ex.ref(total)), origins=reduction.origins)
        changes.replace(reduction, dataclasses.replace(reduction, out=total), result)
    if expected is not TRUE:
        _assume_of_entries(changes, expected, old, delta, node)


def _usual(x: Expr, old: Value) -> Const | None:
    """What an expression of one entry gives for ordinary numbers, if that is one value."""
    samples = np.array([1, 2, 3])

    def leaf(part: Expr) -> Array:
        return (samples if part is ex.at(old) else np.ones(1)).astype(part.dtype)

    results = np.unique(ex.evaluate(x, leaf))
    return ex.const(results[0].item(), x.dtype) if len(results) == 1 and results[0] == results[0] else None


def _assume_of_entries(changes: Changes, test: Expr, param: Value, delta: Value, node: g.Map) -> None:
    """Each entry of the parameter came with its first value, or with some round's changes."""
    statement, first = node.origins[-1].statement, loops.first_values(changes.loop)[param]
    assert isinstance(first, Value)

    def of(value: Expr) -> Expr:
        return ex.substitute(test, {ex.at(param): value})

    def check(x: Value, dims: g.Dims) -> g.Block:
        return of_entries(x, dims, of(ex.at(x)), text, statement)

    text, origins = f"each entry of {param.name} compares as unchanged with itself", (g.Origin(statement),)
    defined, k = dataflow.definitions(changes.graph.body), changes.block.index(changes.loop)
    put = defined.get(first)
    if isinstance(put, g.Put) and isinstance(defined.get(put.x), g.Empty) and not {ex.ROW, ex.COL} & set(test.leaves):
        assert isinstance(put.item, Expr)
        changes.block.insert(k, assumption(of(put.item), text, statement))
    else:
        sizes = [g.Property(Value(Kind.SCALAR, INT64), first, axis, origins=origins) for axis in g.AXES[: first.kind]]
        changes.block[k:k] = [*sizes, *check(first, tuple(ex.ref(size.out) for size in sizes))]
    maker, (*measure, holds) = changes.maker(delta), check(delta, node.dims)
    assert maker
    changes.insert(maker, *measure, after=True)
    exits = [x for x in changes.body[changes.body.index(maker) :] if isinstance(x, g.Region | g.Jump)]
    changes.insert(exits[0], holds)

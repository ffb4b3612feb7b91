"""A selection whose lower bound rises from round to round looks only at the entries that are still above it.

Loops that work through a vector in order of value are of this kind: buckets, levels and sweeps. An entry that has
fallen below the bound cannot be selected again unless it changes, and neither can one that waits at inf.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ...analysis import loops, patterns
from ...ir import dataflow, dtypes
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL
from ...ir.expr import TRUE, Call, Expr, Kind, Value
from ..assumptions import assumption
from .changes import Changes, change


def keep_candidates(changes: Changes) -> None:
    """Beside each version of the vector goes a set: its entries that are at least the last bound, or new since."""
    for param in [x for x in changes.following if x.kind is Kind.VECTOR and not (x.is_list or x.dtype.names)]:
        versions = _versions(changes, param)
        maps = [node for node in changes.body if isinstance(node, g.Map) and node.out not in versions]
        bounds = {node: found for node in maps for x in versions if (found := _lower_bound(changes, node, x))}
        first = next(iter(bounds), None)
        if not first or len(versions) < 2 or bounds[first][0] is not param or not _rises(changes, bounds[first][1]):
            continue
        if versions.keys().isdisjoint(
            x for node in changes.body[: changes.body.index(first)] for x in dataflow.defined_within(node)
        ):
            _rewrite(changes, param, versions, bounds)


def _versions(changes: Changes, param: Value) -> dict[Value, Value | None]:
    """The values between a parameter and its next one, each with the one that it updates, or none for a join.

    There are none if anything but an update leads to it.
    """
    defined, sent = dataflow.definitions(changes.body), dataflow.arrivals(changes.body)
    found: dict[Value, Value | None] = {param: None}
    pending = [changes.following[param]]
    while pending:
        if (value := pending.pop()) in found or not isinstance(value, Value):
            continue
        node = defined.get(value)
        old = patterns.overwritten(node) if isinstance(node, g.Map) else None
        if old and isinstance(node, g.Map) and ex.assume(node.present, [ex.has(old)]) is TRUE:
            found[value], pending = old, [*pending, old]
        elif value in sent and value not in changes.following:
            found[value], pending = None, [*pending, *sent[value]]
        else:
            return {}
    return found


def _sides(test: Expr, x: Value) -> tuple[Expr, Expr, bool] | None:
    """The lesser and the greater side of a comparison of x's entry with a scalar, and whether it is strict."""
    if not isinstance(test, Call) or test.op.name not in ("lt", "le", "gt", "ge") or ex.at(x) not in test.args:
        return None
    low, high = test.args if test.op.name[0] == "l" else test.args[::-1]
    return (low, high, test.op.name[1] == "t") if low.uniform or high.uniform else None


def _lower_bound(changes: Changes, node: g.Map, x: Value) -> tuple[Value, Expr, bool] | None:
    """With it, whether the map leaves out the type's greatest value."""
    tests = ex.conjuncts(node.present)
    sides = [found for test in tests if (found := _sides(test, x))] if ex.has(x) in tests else []
    bounds = [low for low, _, _ in sides if low.uniform and not changes.varying.isdisjoint(low.values)]
    return (x, bounds[0], any(strict and high.uniform for _, high, strict in sides)) if bounds else None


def _rises(changes: Changes, bound: Expr) -> bool:
    """A guess, from ordinary numbers. The code checks it."""
    scalars = {ex.ref(param): x for param, x in changes.following.items() if isinstance(x, Expr)}
    now, later = (ex.evaluate(x, lambda leaf: np.ones(1, leaf.dtype)) for x in (bound, ex.substitute(bound, scalars)))
    return bool(later > now)


def _rewrite(
    changes: Changes, param: Value, versions: dict[Value, Value | None], bounds: dict[g.Map, tuple[Value, Expr, bool]]
) -> None:
    (first, (_, floor, _)), *_ = bounds.items()
    statement, start = first.origins[-1].statement, loops.first_values(changes.loop)[param]
    assert isinstance(start, Value)
    origins, name = (g.Origin(statement),), f"ahead_{param.name}"
    sets = {value: Value(Kind.VECTOR, BOOL, name) for value in versions}
    top = ex.const(dtypes.highest(param.dtype), param.dtype)
    finite = all(capped for _, _, capped in bounds.values())

    def listed(x: Value) -> Expr:
        return ex.both(ex.has(x), ex.call("lt", ex.at(x), top) if finite else TRUE)

    size = g.Property(Value(Kind.SCALAR, dtypes.INT64), start, "nrows", origins=origins)
    initial = g.Map(Value(Kind.VECTOR, BOOL, name), (ex.ref(size.out),), listed(start), TRUE, origins=origins)
    k = changes.block.index(changes.loop)
    changes.block[k:k] = [size, initial]
    following = changes.following[param]
    assert isinstance(following, Value)
    carried = changes.carry(name, initial.out, sets[following])
    last_floor = ex.ref(changes.carry(None, ex.const(dtypes.lowest(param.dtype), param.dtype), floor))
    remark = g.Origin(
        statement, remark=f"reads only {name}, the entries of {param.name} that the rising bound has not passed"
    )
    above = ex.both(ex.has(carried), ex.call("ge", ex.at(param), floor))
    pruning = g.Map(sets[param], first.dims, above, TRUE, origins=(*origins, remark))
    changes.insert(first, pruning)
    for node, (x, bound, _) in bounds.items():
        rises = ex.call("ge", bound, last_floor if node is first else floor)
        changes.insert(pruning if node is first else node, assumption(rises, "the bound rises", statement))
        changes.replace(node, dataclasses.replace(node, present=ex.both(ex.has(sets[x]), node.present)))
    _follow(changes.body, versions, sets, changes.loop.head)


def _follow(body: g.Block, versions: dict[Value, Value | None], sets: dict[Value, Value], head: g.Label) -> None:
    """Each update adds what it changes to the set, and each join passes the set on."""
    labels = [label for node in g.walk(body) for label in dataflow.labels_of(node)]
    places = {label: [k for k, param in enumerate(label.params) if param in versions] for label in labels}

    def beside(label: g.Label, args: tuple[g.Operand, ...]) -> tuple[g.Operand, ...]:
        return *args, *(sets[x] for k in places.get(label, ()) if isinstance(x := args[k], Value))

    for block in dataflow.blocks_in(body):
        for node in list(block):
            k = block.index(node)
            if isinstance(node, g.Jump) and node.label is not head:
                block[k] = dataclasses.replace(node, args=beside(node.label, node.args))
            elif isinstance(node, g.Loop):
                block[k] = dataclasses.replace(node, inits=beside(node.head, node.inits))
            elif isinstance(node, g.Map) and (old := versions.get(node.out)):
                present, origins = (
                    ex.either(ex.has(sets[old]), change(node, old)[0]),
                    (g.Origin(node.origins[-1].statement),),
                )
                kept = ex.choose(ex.has(sets[old]), ex.at(sets[old]), TRUE)  # so that it is an update, in place
                block.insert(k, g.Map(sets[node.out], node.dims, present, kept, origins=origins))
    for label, own in places.items():
        label.params += [sets[label.params[k]] for k in own]

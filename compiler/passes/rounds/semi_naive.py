"""Semi-naive evaluation: d ⊕ (x ⊕.⊗ A) = d ⊕ (Δx ⊕.⊗ A), where Δx is what has changed in x since the last round.

The other entries of x would give the terms that they gave then, and d has absorbed those. That takes no law of ⊗, so
it is exact for integers that wrap, for NaN and for inf.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from ...analysis import costs, loops
from ...analysis.absorption import Entry, absorbs
from ...ir import dataflow, renaming
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import INT64
from ...ir.expr import TRUE, Expr, Kind, Value
from ...ir.monoids import stops_early
from ...notation.unparser import Unparser
from ..assumptions import of_entries
from .changes import Changes

Product = g.MatVec | g.MatMat


class Verdict(NamedTuple):
    obstacle: str | None  # why the rule does not apply
    shift: Expr | None = None  # the product plus a constant, where it is that which is absorbed


def judge(changes: Changes, full: Collection[Value]) -> dict[Value, Verdict]:
    """For each product that reads a value which builds up over the rounds."""
    products = [node for node in changes.body if isinstance(node, Product) and node.monoid.idempotent]
    operands = {product: _varying_operands(changes, product) for product in products}
    return {
        product.out: _verdict(changes, product)
        for product, varying in operands.items()
        if varying and _accumulates(changes, _source(changes, varying[0]), full)
    }


def read_changes_only(changes: Changes, verdicts: Mapping[Value, Verdict]) -> None:
    for out, (obstacle, shift) in verdicts.items():
        product = changes.maker(out)
        assert isinstance(product, Product)
        x, new = _varying_operands(changes, product)[0], product
        is_stored = _source(changes, x) is x  # or else all of it would have to be made in each round
        if not obstacle and not (delta := _changed_part(changes, x)):
            continue
        names = Unparser(dataflow.definitions(changes.graph.body))
        if obstacle:
            remark = f"each round reads all of {names.value(x)}: {obstacle}"
        else:
            if delta and shift and shift.dtype.kind != "f":
                _no_wrap(changes, product, shift, delta)
            operand: dict[str, Any] = {name: delta for name, part in product.parts().items() if part is x}
            new = dataclasses.replace(product, **operand)
            remark = f"rewritten as {names.node(new)}, where Δ is what the last round changed"
            if (
                isinstance(new, g.MatVec)
                and new.vector is delta
                and delta
                and is_stored
                and not stops_early(new.monoid)
            ):
                new = dataclasses.replace(new, vector=_whole_if_most_changed(changes, product, x, delta))
        origins = (*new.origins, g.Origin(new.origins[-1].statement, remark=remark))
        changes.replace(product, dataclasses.replace(new, origins=origins))


def _whole_if_most_changed(changes: Changes, product: Product, x: Value, delta: Value) -> Value:
    """Spent terms are harmless, so any part of x that holds the changes will do."""
    origins = (g.Origin(product.origins[-1].statement),)
    size = g.Property(Value(Kind.SCALAR, INT64), x, "nrows", origins=origins)
    entries, changed = (g.Count(Value(Kind.SCALAR, INT64), value, origins=origins) for value in (x, delta))
    most = ex.call("gt", ex.call("times", ex.ref(changed.out), ex.const(costs.WHOLE_ROUND_ONE_IN)), ex.ref(size.out))
    test = ex.both(ex.call("eq", ex.ref(entries.out), ex.ref(size.out)), most)
    join = g.Label([Value(x.kind, x.dtype, delta.name)])
    changes.insert(product, size, entries, changed, g.If(join, test, [g.Jump(join, (x,))], [g.Jump(join, (delta,))]))
    return join.params[0]


def _varying_operands(changes: Changes, product: Product) -> list[Value]:
    operands = (product.vector, product.matrix) if isinstance(product, g.MatVec) else (product.x, product.y)
    return [x for x in operands if x and x in changes.varying]


def _verdict(changes: Changes, product: Product) -> Verdict:
    if len(_varying_operands(changes, product)) > 1:
        return Verdict("both of the product's operands change")
    users = dataflow.users(changes.body).get(product.out, [])
    reads_values = any(
        ex.at(product.out) in x.leaves for node in users if isinstance(node, g.Map) for x in (node.present, node.value)
    )
    if reads_values and not changes.varying.isdisjoint(product.term.values):
        return Verdict("the product's terms change from round to round")
    for state in changes.following:
        if state.kind is product.out.kind and not state.is_list and (entries := _made_of(changes, product.out, state)):
            shifted = {shift: ex.at(product.out)} if (shift := _shift(changes, product)) else {}
            entries = [(ex.substitute(present, shifted), ex.substitute(value, shifted)) for present, value in entries]
            if absorbs(product, state, entries, changes.varying):
                return Verdict(None, shift)
    return Verdict("what it is added to does not absorb a term that comes again")


def _shift(changes: Changes, product: Product) -> Expr | None:
    """P + c, if that is all that is read of a min or max product P. It is the same product of terms plus c.

    An integer must not wrap, which can be tested where the terms are the entries of the operand that changes.
    """
    own, readers = ex.at(product.out), dataflow.users(changes.body).get(product.out, [])
    parts = ex.walk(*(x for node in readers if isinstance(node, g.Map) for x in (node.present, node.value)))
    parents = [x for x in parts if own in x.children]
    if (
        product.monoid.name not in ("min", "max")
        or len(parents) != 1
        or any(getattr(x, "value", None) is own for x in readers)
    ):
        return None
    if not any(isinstance(c, ex.Const) and math.isfinite(c.number) for c in ex.operands_of(parents[0], "plus")):
        return None
    (x,) = _varying_operands(changes, product)
    is_left = x is (product.matrix if isinstance(product, g.MatVec) else product.x)
    testable = changes.may_assume and product.term is (ex.left if is_left else ex.right)(x.dtype)
    return parents[0] if own.dtype.kind == "f" or testable else None


def _no_wrap(changes: Changes, product: Product, shift: Expr, delta: Value) -> None:
    moved, own = ex.substitute(shift, {ex.at(product.out): ex.at(delta)}), ex.at(delta)
    rises = any(isinstance(c, ex.Const) and c.number > 0 for c in shift.children)
    origins = (g.Origin(product.origins[-1].statement),)
    sizes = [g.Property(Value(Kind.SCALAR, INT64), delta, axis, origins=origins) for axis in g.AXES[: delta.kind]]
    test, dims = ex.call("ge" if rises else "le", moved, own), tuple(ex.ref(size.out) for size in sizes)
    changes.insert(product, *sizes, *of_entries(delta, dims, test, "no integer wraps", origins[0].statement))


def _source(changes: Changes, x: Value) -> Value:
    """The one changing container that `x` is a function of, entry by entry."""
    node = changes.maker(x)
    if isinstance(node, g.Map) and len(operands := [value for value in node.uses if value in changes.varying]) == 1:
        by_entry = ex.has(operands[0]) in ex.conjuncts(node.present)
        if by_entry and operands[0].kind is x.kind:
            return _source(changes, operands[0])
    return x


def _owner(changes: Changes, x: Value) -> Value | None:
    """The parameter that updates make `x` of, and then its own next value."""
    for param, following in changes.following.items():
        if changes.updates(param, x) is not None and changes.updates(x, following) is not None:
            return param
    return None


def _accumulates(changes: Changes, x: Value, full: Collection[Value]) -> bool:
    """Whether most of its entries may be last round's. Those of a frontier never are."""
    if x in changes.following and (x in full or isinstance(changes.maker(changes.following[x]), g.Gather)):
        return True
    return _owner(changes, x) is not None


def _made_of(changes: Changes, product: Value, state: Value) -> list[Entry]:
    """The next state, and all else through which the product is seen, in terms of it and of this round's state."""
    users, following = dataflow.users(changes.body), changes.following[state]
    maps = {node.out: node for node in changes.body if isinstance(node, g.Map) and node.out.kind is product.kind}
    readers = users.get(product, [])
    if following not in maps or not isinstance(following, Value) or not all(node in maps.values() for node in readers):
        return []
    needed = {following, *(value for node in readers for value in node.defines)}
    for out, node in reversed(maps.items()):
        needed |= set(node.uses) if out in needed else set()
    inlined: dict[Expr, Expr] = {}
    derived = {product}
    for out, node in maps.items():
        if out in needed and any(x is state or x is product or ex.has(x) in inlined for x in node.uses):
            inlined |= {
                ex.has(out): ex.substitute(node.present, inlined),
                ex.at(out): ex.substitute(node.value, inlined),
            }
            derived |= set() if derived.isdisjoint(node.uses) else {out}
    if following not in derived:
        return []
    entries = [(inlined[ex.has(following)], inlined[ex.at(following)])]
    for out in (out for out in maps if out in derived and out is not following):
        present, value = inlined[ex.has(out)], inlined[ex.at(out)]
        for reader in users.get(out, ()):
            if isinstance(reader, g.Reduce):
                entries.append((TRUE, ex.choose(present, value, reader.monoid.identity)))
            elif not (isinstance(reader, g.Map) and reader.out in derived):
                entries.append((present, TRUE if isinstance(reader, g.Count) else value))
    return entries


def _changed_part(changes: Changes, x: Value) -> Value | None:
    """At least those entries of `x` that it did not have in the last round."""
    if (source := _source(changes, x)) is not x:
        node = changes.maker(x)
        assert isinstance(node, g.Map)
        (operand,) = (value for value in node.uses if value in changes.varying)
        if not (delta := _changed_part(changes, operand)):
            return None
        part = dataclasses.replace(renaming.renamed(node, {operand: delta}), out=Value(x.kind, x.dtype))
        changes.insert(node, part)
        return part.out
    param, name = _owner(changes, source) or x, f"Δ{x.name or ''}"
    first, following = loops.first_values(changes.loop)[param], changes.following[param]
    assert isinstance(first, Value) and isinstance(following, Value)
    if (later := changes.updates(x, following)) is None:
        delta = changes.differences(x, following, last=changes.checks_shapes)
        return delta and changes.carry(name, first, delta)
    earlier = [changes.delta(*step) for step in changes.updates(param, x) or ()]
    carried = changes.carry(name, first, changes.union([changes.delta(*step) for step in later], following))
    return changes.union([*earlier, carried], x) if earlier else carried

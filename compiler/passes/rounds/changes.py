"""The entries that a loop's maps change, as containers of their own."""

from __future__ import annotations

import dataclasses

from ...analysis import loops, patterns
from ...analysis.dimensions import known_dims
from ...ir import dataflow
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import INT64, has_floats
from ...ir.expr import FALSE, TRUE, Call, Choose, Expr, Kind, Value

_ORDERS = {"min": "lt", "max": "gt"}


class Changes:
    """Edits one loop. An update is a map of its body that changes or adds some entries of an older value."""

    def __init__(self, graph: g.Graph, block: g.Block, loop: g.Loop, may_assume: bool) -> None:
        self.may_assume = may_assume
        self.graph, self.block, self.loop, self.body = graph, block, loop, loop.body
        self._deltas: dict[Value, tuple[Value, Value]] = {}  # by an update's result: the older value, and the changes

    @property
    def following(self) -> dict[Value, g.Operand]:
        return loops.next_values(self.loop)

    @property
    def varying(self) -> set[Value]:
        return dataflow.defined_within(self.loop)

    def maker(self, value: g.Operand) -> g.Node | None:
        return next((node for node in self.body if value in node.defines), None)

    def insert(self, anchor: g.Node, *nodes: g.Node, after: bool = False) -> None:
        k = self.body.index(anchor) + after
        self.body[k:k] = nodes

    def replace(self, old: g.Node, *new: g.Node) -> None:
        k = self.body.index(old)
        self.body[k : k + 1] = new

    def carry(self, name: str | None, first: g.Operand, following: g.Operand) -> Value:
        """A new parameter."""
        param, jump = Value(first.kind if isinstance(first, Value) else Kind.SCALAR, first.dtype, name), self.body[-1]
        assert isinstance(jump, g.Jump)
        self.loop.head.params.append(param)
        self.replace(jump, dataclasses.replace(jump, args=(*jump.args, following)))
        k = self.block.index(self.loop)
        self.block[k] = self.loop = dataclasses.replace(self.loop, inits=(*self.loop.inits, first))
        return param

    def count(self, x: Value) -> Expr:
        maker = self.maker(x)
        assert maker
        origins = (g.Origin(maker.origins[-1].statement),)
        self.insert(maker, count := g.Count(Value(Kind.SCALAR, INT64), x, origins=origins), after=True)
        return ex.ref(count.out)

    def updates(self, old: Value, new: g.Operand) -> list[tuple[Value, Value]] | None:
        """The steps from one value to the other, if updates lead all the way."""
        if new is old:
            return []
        if isinstance(node := self.maker(new), g.Map):
            for before in (
                [self._deltas[node.out][0]] if node.out in self._deltas else patterns.containers(node.present)
            ):
                grows = before.kind is old.kind and ex.assume(node.present, [ex.has(before)]) is TRUE
                if grows and patterns.changes(node.present, node.value, before):
                    if (earlier := self.updates(old, before)) is not None:
                        return [*earlier, (before, node.out)]
        return None

    def delta(self, old: Value, new: Value) -> Value:
        """The new entries where an update changes something, and perhaps where it leaves NaN. It then applies those."""
        if new not in self._deltas:
            node = self.maker(new)
            assert isinstance(node, g.Map)
            changed, value = change(node, old)
            out = Value(new.kind, new.dtype, f"Δ{old.name or new.name or ''}")
            delta = dataclasses.replace(node, out=out, present=changed, value=value)
            self.replace(node, delta, self.applied(out, old, new, node))
            self._deltas[new] = old, out
        return self._deltas[new][1]

    def union(self, deltas: list[Value], of: Value) -> Value:
        """The entries that `of` has at the positions of any of these. A single one has its values already."""
        if len(deltas) == 1:
            return deltas[0]
        maker = self.maker(of)
        assert isinstance(maker, g.Map)
        out, origins = Value(of.kind, of.dtype, f"Δ{of.name or ''}"), (g.Origin(maker.origins[-1].statement),)
        self.insert(
            maker, g.Map(out, maker.dims, ex.either(*map(ex.has, deltas)), ex.at(of), origins=origins), after=True
        )
        return out

    def applied(self, delta: Value, old: Value, out: Value, like: g.Map) -> g.Map:
        present, value = ex.either(ex.has(old), ex.has(delta)), ex.choose(ex.has(delta), ex.at(delta), ex.at(old))
        return g.Map(out, like.dims, present, value, origins=(g.Origin(like.origins[-1].statement),))

    @property
    def checks_shapes(self) -> bool:
        """If so, a value is known to have kept its shape only at the round's very end."""
        return any(isinstance(node, g.Check) and node.about == "shape" for node in g.walk(self.body))

    def differences(self, old: Value, new: g.Operand, deleted: bool = False, last: bool = False) -> Value | None:
        """Of a parameter and its next value: the entries of the new one that the old lacks, and `deleted` ones too."""
        maker = self.maker(new)
        if not isinstance(new, Value) or maker is None or not (dims := known_dims(self.graph).get(new)):
            return None
        test = ex.both(ex.has(new), ex.either(ex.negate(ex.has(old)), _differ(ex.at(new), ex.at(old))))
        test = ex.either(test, ex.both(ex.has(old), ex.negate(ex.has(new)))) if deleted else test
        out, origins = Value(new.kind, new.dtype, f"Δ{old.name or ''}"), (g.Origin(maker.origins[-1].statement),)
        self.insert(self.body[-2] if last else maker, g.Map(out, dims, test, ex.at(new), origins=origins), after=True)
        return out

    def update_in_place(self) -> None:
        """What still reads the older value goes before its update, which then needs no copy."""
        for new, (old, delta) in self._deltas.items():
            update, anchor = self.maker(new), self.maker(delta)
            assert update and anchor
            for node in self.body[self.body.index(update) :]:
                if isinstance(node, g.Count | g.Reduce) and node.x is old:
                    self.body.remove(node)
                    self.insert(anchor, node)
            later = self.body[self.body.index(update) + 1 :]
            free = next((k for k, node in enumerate(later) if new in dataflow.all_uses(node)), 0)
            if readers := [node for node in later[:free] if old in dataflow.all_uses(node)]:
                self.body.remove(update)
                self.insert(readers[-1], update, after=True)


def _differ(x: Expr, y: Expr) -> Expr:
    """NaN counts as different from itself, and -0.0 from 0.0."""
    if x is y:
        return FALSE
    if x.dtype.names:
        return ex.either(*map(_differ, ex.fields_of(x).values(), ex.fields_of(y).values()))
    if x.dtype.kind != "f":
        return ex.call("ne", x, y)
    return ex.either(ex.call("ne", x, y), ex.call("ne", ex.call("minv", x), ex.call("minv", y)))


def change(update: g.Map, old: Value) -> tuple[Expr, Expr]:
    """Where an update's entry is new or different, and what it is there.

    The tests are those that the later rules look for: a mask where the old value decides, a bound where order does.
    """
    arrives = ex.either(*map(ex.has, patterns.changes(update.present, update.value, old)[0]))
    present, value = ex.assume(update.present, [arrives]), ex.assume(update.value, [arrives])
    has, was = ex.has(old), ex.at(old)
    absent, fresh = ex.negate(has), ex.assume(present, [ex.negate(has)])
    met, alone = ex.assume(value, [has]), ex.assume(value, [absent, fresh])
    name, other = (
        (met.op.name, met.args[met.args[0] is was]) if isinstance(met, Call) and was in met.args else ("", met)
    )
    if name in _ORDERS:
        is_nan = ex.call("isnan", was) if has_floats(was.dtype) else FALSE
        tests = [ex.either(ex.call(_ORDERS[name], other, was), is_nan)]
        met = met if was.dtype.names and is_nan is not FALSE else other  # a record with a NaN may still be the better
    elif name in ("lor", "land"):
        tests, met = [ex.negate(was), other] if name == "lor" else [was, ex.negate(other)], other
    else:
        tests = [_differs(met, was)]
    tests = [ex.either(absent, test) if fresh is TRUE else ex.choose(has, test, fresh) for test in tests]
    return ex.both(arrives, *tests), ex.choose(has, met, alone)


def _differs(value: Expr, was: Expr) -> Expr:
    if isinstance(value, Choose):
        return ex.choose(value.test, _differs(value.yes, was), _differs(value.no, was))
    if isinstance(value, ex.Const) and value.dtype == TRUE.dtype:
        return ex.negate(was) if value is TRUE else was
    return _differ(value, was)

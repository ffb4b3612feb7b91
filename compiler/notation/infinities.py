"""Finds integers that stand for an infinity and are then used as one, where they overflow or compare as finite.

A cast takes `inf` to the integer type's largest value. Each value of the graph gets the set of the infinities that it
may hold. A comparison with anything else is decided, so `select(d < far)` holds none.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, TYPE_NAMES, DType, highest, lowest
from ..ir.errors import Caveat, Error, Span
from ..ir.expr import At, Call, Cast, Choose, Const, Expr, Ref, Slot, Value


class _Infinity(NamedTuple):
    sign: int
    passed: tuple[str, float] | None = None  # it is one only if this input has this value
    cast: tuple[Span, DType] | None = None  # where it became an integer


_Set: TypeAlias = frozenset[_Infinity]
_NONE: _Set = frozenset()
_HOLDS_FOR_INF = {"lt": False, "le": False, "eq": False, "gt": True, "ge": True, "ne": True}  # against a finite number


def misused(body: g.Block, inputs: Mapping[str, Value]) -> list[Caveat]:
    fields = (field for node in g.walk(body) for field in node.parts().values())
    parts = {x for field in fields for x in (field if isinstance(field, tuple) else [field]) if isinstance(x, Expr)}
    if not any(isinstance(x, Cast) and x.dtype.kind in "iu" and x.arg.dtype.kind == "f" for x in ex.walk(*parts)):
        return []
    return list(_Flow(body, inputs).caveats.values())


def _flipped(infinities: _Set) -> _Set:
    return frozenset(each._replace(sign=-each.sign) for each in infinities)


class _Flow:
    def __init__(self, body: g.Block, inputs: Mapping[str, Value]) -> None:
        self.caveats: dict[_Infinity, Caveat] = {}
        self.definitions = dataflow.definitions(body)
        self.held: dict[Value, _Set] = defaultdict(frozenset)
        for name, value in inputs.items():
            if value.is_scalar and value.dtype.kind == "f":
                self.held[value] = frozenset(_Infinity(sign, (name, sign * math.inf)) for sign in (1, -1))
        arrivals, before = dataflow.arrivals(body), -1
        while before != (before := sum(map(len, self.held.values()))):
            for node in g.walk(body):
                if node.origins:
                    self.statement = node.origins[0].statement
                    self._visit(node)
                for param in (param for label in dataflow.labels_of(node) for param in label.params):
                    self.held[param] = self.held[param].union(*map(self._any, arrivals.get(param, ())))

    def _visit(self, node: g.Node) -> None:
        found = _NONE
        match node:
            case g.If() | g.Check(about="user"):
                self._entries(node.test)
            case g.Let() | g.Note():
                found = self._entries(node.value)
            case g.Map() | g.Spread() | g.Scatter():
                found = self._entries(node.value, node.present)
            case g.Put():
                found = self._of(node.x) | self._any(node.item)
            case g.MatVec():
                found = self._entries(node.term, left=self._of(node.matrix), right=self._of(node.vector or ex.ZERO))
            case g.MatMat() | g.Kron():
                found = self._entries(node.term, left=self._of(node.x), right=self._of(node.y))
            case g.Element(part="value") | g.Tuples(part="values") | g.Item() | g.Gather() | g.Rows() | g.Reduce():
                found = self._of(node.x)
            case g.TopK() | g.Sample() | g.Prefix() | g.Transpose() | g.AsRow():
                found = self._of(node.x)
        if isinstance(node, g.MatVec | g.MatMat | g.Reduce | g.Scatter | g.Prefix):
            self._entries(node.monoid.combine, left=found, right=found)
        if isinstance(node, g.Op):
            self.held[node.out] |= found

    def _any(self, x: g.Operand) -> _Set:
        return self.held[x] if isinstance(x, Value) else self._entries(x)

    def _entries(self, value: Expr, present: Expr = ex.TRUE, **slots: _Set) -> _Set:
        """Tries each infinity in the tests, to see whether an entry that holds it is kept, or is computed with."""
        present, value = self._with_tests(present), self._with_tests(value)
        leaves = dict.fromkeys((*present.leaves, *value.leaves))
        held = {x: slots.get(x.name, _NONE) if isinstance(x, Slot) else self._part(x, {}) for x in leaves}
        self._of(present)
        found = self._of(value, dict.fromkeys(leaves, _NONE))
        for leaf in leaves:
            for each in held[leaf]:
                kept, result = (self._decided(x, leaf, each.sign) for x in (present, value))
                if kept is not ex.FALSE:
                    found |= self._of(ex.assume(result, [kept]), {leaf: frozenset([each])})
        return found

    def _with_tests(self, root: Expr) -> Expr:
        """The comparisons themselves, in place of the bool containers that hold their results."""

        def rule(x: Expr) -> Expr | None:
            made = self.definitions.get(x.value) if isinstance(x, At) and not x.by_column else None
            is_test = isinstance(made, g.Map) and x.dtype == BOOL and made.value.depth < 20
            return made.value if is_test and isinstance(made, g.Map) else None

        for _ in range(3):  # as deep as `not (a < d and d < b)`
            root = ex.rewrite(root, rule)
        return root

    def _decided(self, root: Expr, leaf: Expr, sign: int) -> Expr:
        def rule(x: Expr) -> Expr | None:
            if isinstance(x, Call) and x.op.name in _HOLDS_FOR_INF:
                for side, (own, other) in enumerate((x.args, x.args[::-1])):
                    if (own.arg if isinstance(own, Cast) else own) is leaf:
                        is_same = any(each.sign == sign and not each.passed for each in self._of(other))
                        if is_same and own.dtype.kind == "f" and leaf.dtype.kind != "f":
                            return None
                        is_same |= own.dtype.kind != "f" and x.op.name in ("eq", "ne") and not _is_finite(other)
                        if is_same:
                            return ex.const(x.op.name in ("eq", "le", "ge"), BOOL)
                        swapped = (side == 1) != (sign < 0) and x.op.name not in ("eq", "ne")
                        return ex.const(_HOLDS_FOR_INF[x.op.name] != swapped, BOOL)
            return None

        return ex.rewrite(root, rule)

    def _of(self, root: g.Operand, given: Mapping[Expr, _Set] | None = None) -> _Set:
        if isinstance(root, Value):
            return self.held[root]
        found: dict[Expr, _Set] = {}
        for x in ex.walk(root):
            found[x] = given[x] if given and x in given else self._part(x, found)
        return found[root]

    def _part(self, x: Expr, found: Mapping[Expr, _Set]) -> _Set:
        match x:
            case Const() if x.dtype.kind == "f" and math.isinf(x.number):
                return frozenset([_Infinity(1 if x.number > 0 else -1)])
            case Ref() | At():
                return self.held[x.value]
            case Choose():
                return found[x.yes] | found[x.no]
            case Cast() if x.dtype.kind in "iu":
                kept = (each for each in found[x.arg] if each.sign > 0 or x.dtype.kind == "i")
                return frozenset(each._replace(cast=each.cast or (self.statement, x.dtype)) for each in kept)
            case Cast() if x.dtype.kind == "f":
                return found[x.arg]
            case Call():
                return self._call(x, found[x.args[0]], found[x.args[-1]])
        return _NONE

    def _call(self, x: Call, left: _Set, right: _Set) -> _Set:
        name = x.op.name
        if name in ("min", "max"):
            loses = 1 if name == "min" else -1  # unless both sides hold it
            is_shared = all(any(each.sign == loses for each in side) for side in (left, right))
            return frozenset(each for each in left | right if each.sign != loses or is_shared)
        if name in _HOLDS_FOR_INF and x.args[0].dtype.kind == "f":
            for own, other in (left, right), (right, left):
                real = {each.sign for each in other if not each.cast}
                self._warn((each for each in own if each.sign in real), "compares it with the real one")
        if name in ("isinf", "isfinite"):
            self._warn(left, "finds it finite")
        if name in ("ainv", "abs"):
            return _flipped(left) if name == "ainv" else frozenset(each._replace(sign=1) for each in left)
        if name not in ("plus", "minus", "times"):
            return _NONE
        right = _flipped(right) if name == "minus" else right
        if x.dtype.kind == "f":
            return left | right
        for own, operand, sign in (left, x.args[1], -1 if name == "minus" else 1), (right, x.args[0], 1):
            step = sign * operand.number if isinstance(operand, Const) and name != "times" else None
            harmed = (each for each in own if step is None or step * each.sign > 0)
            self._warn(harmed, "computes with it, which overflows")
        return _NONE

    def _warn(self, infinities: Iterable[_Infinity], use: str) -> None:
        for each in infinities:
            if each.cast:
                span, dtype = each.cast
                written, monoid = ("-inf", "max") if each.sign < 0 else ("inf", "min")
                number = lowest(dtype) if each.sign < 0 else highest(dtype)
                name, place = TYPE_NAMES[dtype], self.statement.place
                message = f"{name} has no {written}, so it becomes {number}, and {place} {use}"
                fix = f"write `fp64` for `{name}`, or leave those entries out: to `{monoid}` an absent one is {written}"
                self.caveats.setdefault(each._replace(sign=0), Caveat(Error(message, span, fix), value=each.passed))


def _is_finite(x: Expr) -> bool:
    """Whether it is sure not to be the integer that an infinity becomes."""
    return isinstance(x, Const) and lowest(x.dtype) < x.number < highest(x.dtype)

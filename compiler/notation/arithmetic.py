"""Operators applied to scalars and entries: promotion, users' operators, monoids."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..ir import dtypes, monoids, records
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import operators as table
from ..ir.dtypes import BOOL, FP64, INT64, TYPE_NAMES, UINT64, DType, highest, is_record, lowest
from ..ir.errors import Error, Span
from ..ir.expr import Const, Expr, Ref, Value
from ..ir.operators import OPERATORS, Typing
from . import advice
from . import syntax as s
from .emitter import Emitter
from .terms import Scalar, Strength, size

Positions: TypeAlias = tuple[Expr, Expr, Expr, Expr]  # firsti, firstj, secondi, secondj
Inliner: TypeAlias = Callable[[s.Expression, dict[str, Scalar]], Scalar]
_TAKE_RECORDS = {*records.MEANINGS, *table.PICKS, *table.POSITIONAL, "identity"} - {"isnan"}


def _fits(x: Scalar, dtype: DType) -> bool:
    return isinstance(x.expr, Const) and lowest(dtype) <= x.expr.number <= highest(dtype)


def promoted(x: Scalar, y: Scalar) -> DType:
    """NumPy 2's promotion, but an integer that may not fit is never narrowed. Fields widen one by one."""
    if x.dtype.names != y.dtype.names:
        raise ex.mismatch(x.dtype, y.dtype)
    if names := x.dtype.names:
        return dtypes.record(names, (np.result_type(x.dtype[name], y.dtype[name]) for name in names))
    if (x.strength is Strength.STRONG) == (y.strength is Strength.STRONG):
        return np.result_type(x.dtype, y.dtype)
    strong, weak = (x.dtype, y) if x.strength is Strength.STRONG else (y.dtype, x)
    if strong.kind == "f":
        return strong
    if weak.dtype.kind == "f" or strong == BOOL:
        return weak.dtype
    if strong == UINT64:
        return FP64 if isinstance(weak.expr, Const) and weak.expr.number < 0 else strong
    return strong if weak.strength is Strength.WEAK and _fits(weak, strong) else INT64


def widened(old: Scalar, new: Scalar) -> DType:
    """The type of a name that holds both. One that starts empty is bool, until it gets a record."""
    if BOOL in (old.dtype, new.dtype) and is_record(wider := new.dtype if old.dtype == BOOL else old.dtype):
        return wider
    return promoted(old, new)


def counting(dtype: DType) -> DType:
    """The type in which sums and products accumulate."""
    return {"b": INT64, "i": INT64, "u": UINT64}.get(dtype.kind, dtype)


def positions_here(dims: g.Dims) -> Positions:
    col = ex.COL if len(dims) == 2 else ex.ZERO
    return ex.ROW, col, ex.ROW, col


class Arithmetic:
    def __init__(self, emitter: Emitter, defined: dict[str, s.OperatorDefinition], inline: Inliner) -> None:
        self.emitter, self.defined, self.inline = emitter, defined, inline
        self.assumed_ranges: dict[Value, tuple[int, int]] = {}
        self._expanding: list[str] = []

    def names(self) -> set[str]:
        return {*table.BINARY_NAMES, *table.UNARY_NAMES, *self.defined}

    def arity(self, op: s.Op) -> int:
        if op.name in self.defined:
            return len(self.defined[op.name].params)
        if op.name not in self.names():
            fix = advice.for_an_operator(op.name, self.names()) or f"define it: `operator {op.name}(x, y) = …`"
            monoid, _, rest = op.name.partition("_")
            if monoid in table.MONOID_NAMES and rest in table.BINARY_NAMES:
                fix = f"write a product with a dot: `{monoid}.{rest}`"
            raise Error(f"there is no operator `{op.span.text}`", op.span, fix)
        return 2 if op.name in table.BINARY_NAMES else 1

    def works_on_union(self, op: s.Op) -> bool:
        self.arity(op)  # an unknown name is reported ahead of its operands' shapes
        return op.name == "any" or (op.name in OPERATORS and OPERATORS[op.name].union)

    def apply(self, op: s.Op, *args: Scalar, positions: Positions | None = None) -> Scalar:
        if (arity := self.arity(op)) != len(args):
            message = f"`{op.span.text}` takes {arity} operand{'s' * (arity != 1)}, but has {len(args)} here"
            fix = f"write it as `{op.name}({', '.join('xyzuvw'[:arity])})`"
            if len(args) == 1 and op.name in table.MONOID_NAMES:
                fix = f"write `[{'lor' if op.name == 'any' else op.name} u]` to reduce entries, or else {fix}"
            raise Error(message, op.span, fix)
        if op.name in self.defined:
            return self._expand(op, args, positions)
        if (kinds := [x.dtype for x in args if is_record(x.dtype)]) and op.name not in _TAKE_RECORDS:
            first, *_ = dtypes.fields(kinds[0])
            fix = f"take a field, as in `x.{first}`, or define what it means with `operator` or `monoid`"
            raise Error(f"`{op.span.text}` does not work on the record {dtypes.type_name(kinds[0])}", op.span, fix)
        if op.name in table.POSITIONAL:
            if positions is None:
                raise Error(f"`{op.name}` gives an entry's position", op.span, "apply it to a vector or matrix")
            return Scalar(positions[table.POSITIONAL.index(op.name)])
        if op.name in table.TYPED_TESTS:
            test = self.apply(s.Op(op.span, table.TYPED_TESTS[op.name]), *args)
            x, y = args
            return Scalar(ex.cast(test.expr, promoted(self.fitted(x, y.dtype), self.fitted(y, x.dtype))))
        match op.name:
            case "first" | "identity":
                return args[0]
            case "second":
                return args[1]
            case "any":
                return Scalar(ex.cast(args[0].expr, promoted(*args)))
            case "pair":
                return Scalar(ex.TRUE)
            case "one":
                return Scalar(ex.const(1, args[0].dtype), args[0].strength)
        return self._tabled(op, args)

    def fitted(self, x: Scalar, dtype: DType) -> Scalar:
        """A Python int that was passed in is taken to fit `dtype`. A call where it does not is checked anew."""
        passed = x.strength is Strength.WEAK and x.dtype == INT64 and isinstance(x.expr, Ref) and x.expr.value.name
        if not passed or not isinstance(x.expr, Ref) or dtype.kind not in "iu" or dtype == INT64:
            return x
        low, high = self.assumed_ranges.get(x.expr.value, (lowest(INT64), highest(INT64)))
        self.assumed_ranges[x.expr.value] = int(max(low, lowest(dtype))), int(min(high, highest(dtype)))
        return Scalar(ex.cast(x.expr, dtype))

    def _tabled(self, op: s.Op, args: tuple[Scalar, ...]) -> Scalar:
        typing, dtype = OPERATORS[op.name].typing, promoted(args[0], args[-1])
        if typing is Typing.TEST and {arg.dtype for arg in args} == {INT64, UINT64}:
            return Scalar(self._mixed_comparison(op.name, args[0].expr, args[1].expr))
        if typing is Typing.BITS and dtype.kind == "f":
            message = f"`{op.span.text}` works on integers, but its operands are {TYPE_NAMES[dtype]}"
            raise Error(message, op.span, "convert them, as in `cast(u, int64)`")
        if typing is Typing.LOGIC:
            dtype = BOOL
        elif typing is Typing.REAL and dtype.kind != "f":
            dtype = FP64
        elif typing in (Typing.ARITHMETIC, Typing.BITS) and dtype == BOOL:
            dtype = INT64
        elif typing is not Typing.TEST:
            dtype = self._yielding(args, dtype, op.span)
        result = ex.call(op.name, *(ex.cast(arg.expr, dtype) for arg in args))
        strengths = {arg.strength for arg in args}
        if Strength.STRONG in strengths or result.dtype == BOOL:
            return Scalar(result)
        return Scalar(result, Strength.SIZE if Strength.SIZE in strengths else Strength.WEAK)

    def _yielding(self, args: tuple[Scalar, ...], dtype: DType, span: Span) -> DType:
        """As in NumPy, a Python integer takes the other operand's type, and must fit it."""
        for weak, other in (args, args[::-1]) if len(args) == 2 else ():
            passed = weak.strength is Strength.WEAK and weak.dtype == INT64 and not isinstance(weak.expr, Const)
            if passed and other.strength is Strength.STRONG and other.dtype.kind in "iu" and other.dtype != INT64:
                low, high = lowest(other.dtype), min(highest(other.dtype), highest(INT64))
                fits = ex.both(ex.call("ge", weak.expr, ex.const(low)), ex.call("le", weak.expr, ex.const(high)))
                message = f"{{0}} does not fit {TYPE_NAMES[other.dtype]}, the type of the other operand"
                self.emitter.check(fits, g.Diagnostic(message, span, "widen it with `cast(u, int64)`"), weak.expr)
                return other.dtype
        return dtype

    def _mixed_comparison(self, name: str, x: Expr, y: Expr) -> Expr:
        """int64 against uint64, exactly."""
        order = (ex.ZERO, ex.ONE) if x.dtype == INT64 else (ex.ONE, ex.ZERO)
        negative = ex.call("lt", x if x.dtype == INT64 else y, ex.ZERO)
        return ex.choose(negative, ex.call(name, *order), ex.call(name, ex.cast(x, UINT64), ex.cast(y, UINT64)))

    def _expand(self, op: s.Op, args: tuple[Scalar, ...], positions: Positions | None) -> Scalar:
        if op.name in self._expanding:
            raise Error(f"`{op.name}` is defined in terms of itself", op.span, "operators cannot recurse")
        definition = self.defined[op.name]
        names = {"row": size(positions[0]), "col": size(positions[3])} if positions else {}
        self._expanding.append(op.name)
        try:
            return self.inline(definition.body, names | dict(zip(definition.params, args, strict=True)))
        finally:
            self._expanding.pop()

    def term(self, monoid: s.Op, op: s.Op, x: Scalar, y: Scalar, at: Positions) -> tuple[Expr, g.Monoid]:
        """One term of a product, in the type of the monoid that adds the terms up."""
        counts = monoid.name in ("plus", "times") and op.name in OPERATORS
        if counts and OPERATORS[op.name].typing is Typing.ARITHMETIC and not (x.dtype.names or y.dtype.names):
            x, y = (Scalar(ex.cast(side.expr, counting(promoted(x, y)))) for side in (x, y))
        value = self.apply(op, x, y, positions=at)
        adder = self.monoid(monoid, value.dtype)
        return ex.cast(value.expr, adder.identity.dtype), adder

    def monoid(self, op: s.Op, dtype: DType) -> g.Monoid:
        """The monoid `op`, for values of `dtype`. It may work in a wider type."""
        if op.name == "any":
            return monoids.any_of(dtype)
        if op.name in self.defined and (identity := self.defined[op.name].identity):
            combine, start = self._closed(op, dtype), self.inline(identity, {}).expr
            start = ex.cast(start, combine.dtype)
            assert isinstance(start, Const)
            return g.Monoid(op.name, combine, start)
        row = OPERATORS.get(op.name)
        if row is None or row.identity is None:
            known = table.MONOID_NAMES | {name for name, d in self.defined.items() if d.identity}
            fix = f"use one of {', '.join(sorted(known))}, or define your own with `monoid`"
            fix = fix if op.name in self.names() else advice.for_an_operator(op.name, known) or fix
            raise Error(f"`{op.span.text}` is not a monoid, so it cannot add terms up", op.span, fix)
        return monoids.of(
            op.name, self._closed(op, counting(dtype) if row.typing is Typing.ARITHMETIC else dtype).dtype
        )

    def folder(self, accumulator: s.Op | None, dtype: DType) -> g.Monoid:
        """What combines the values that repeated indices send to one position."""
        combine = ex.right(dtype)
        if accumulator:
            name = {"minus": "plus", "div": "times"}.get(accumulator.name, accumulator.name)
            combine = self._closed(s.Op(accumulator.span, name), dtype)
        return g.Monoid("repeats", combine, ex.const(0, combine.dtype), associative=False)

    def _closed(self, op: s.Op, dtype: DType) -> Expr:
        """op(left, right), in a type that holds its own result."""
        for _ in range(4):
            combine = self.apply(op, Scalar(ex.left(dtype)), Scalar(ex.right(dtype))).expr
            if combine.dtype == dtype:
                return combine
            dtype = combine.dtype
        return ex.cast(combine, dtype)

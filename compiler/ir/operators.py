"""The operator table. One row gives an operator's types, laws, NumPy meaning and code."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, Flag, auto
from typing import Any, TypeAlias

import numpy as np

from . import records
from .dtypes import FP64, UINT64, Array, DType, Number, cast, highest, is_record, lowest

Val: TypeAlias = Any  # a value of generated code, as `llvm.values` defines it


class Typing(Enum):
    """How an operator's operand type and result type follow from the promoted type T."""

    SAME = auto()  # T -> T
    ARITHMETIC = auto()  # T -> T, but bool counts as int64
    REAL = auto()  # T -> T, but bool and the integers count as fp64
    BITS = auto()  # T -> T, for integers only
    LOGIC = auto()  # bool -> bool
    TEST = auto()  # T -> bool


class Proviso(Flag):
    """What a law asks of its operands."""

    NO_OVERFLOW = auto()  # no integer wraps
    NO_NEGATIVE = auto()
    NO_NAN = auto()
    NO_PLUS_INF = auto()
    NO_MINUS_INF = auto()

    def of(self, dtype: DType) -> Proviso:
        """The part of it that values of this type can break."""
        if dtype.kind == "f":
            return self & ~NO_OVERFLOW
        return self & {"b": ALWAYS, "u": NO_OVERFLOW, "i": NO_OVERFLOW | NO_NEGATIVE}[dtype.kind]


NO_OVERFLOW, NO_NEGATIVE, NO_NAN, NO_PLUS_INF, NO_MINUS_INF = Proviso
ALWAYS = Proviso(0)


@dataclass(frozen=True, eq=False)
class Operator:
    """A law holds exactly, except that floating-point `plus` and `times` round, and so may overflow, differently."""

    name: str
    arity: int
    typing: Typing
    numpy: Callable[..., Any]
    emit: Callable[..., Val]
    identity: Callable[[DType], Number] | None = None  # given for the associative, commutative ones
    terminal: Callable[[DType], Number | None] = lambda dtype: None  # z with f(z, x) = z for every x
    idempotent: bool = False  # f(x, x) = x
    union: bool = False  # between two containers it works on the union of their patterns
    commutes: bool = False  # f(x, y) = f(y, x), though it is no monoid
    over: Mapping[str, Proviso] = field(default_factory=dict)  # the other monoids that it distributes over

    @property
    def associative(self) -> bool:
        return self.identity is not None

    @property
    def commutative(self) -> bool:
        return self.associative or self.commutes

    def distributes(self, monoid: str, dtype: DType) -> Proviso | None:
        """When f(x, y ⊕ z) = f(x, y) ⊕ f(x, z) for operands of this type, if ever. `any` may pick to suit."""
        if self.associative and (monoid == "any" or (monoid == self.name and self.idempotent)):
            return ALWAYS
        return self.over[monoid].of(dtype) if monoid in self.over else None

    def __repr__(self) -> str:
        return self.name


def _idiv(x: Array, y: Array) -> Array:
    """Rounds toward zero. As in SuiteSparse, an integer x/0 saturates and 0/0 is 0."""
    if x.dtype.kind == "f":
        return np.asarray(np.trunc(x / y))
    divisor = np.where(y == 0, 1, y)
    quotient = (x - np.fmod(x, divisor)) // divisor
    return np.where(y == 0, cast(x / np.float64(0), x.dtype), quotient)


def _emit_idiv(x: Val, y: Val) -> Val:
    if x.dtype.kind == "f":
        return (x / y).intrinsic("trunc")
    by_zero = (x.to(FP64) / 0.0).to(x.dtype)
    negates = y.eq(-1) & (x.dtype.kind == "i")  # the lowest integer over -1 would trap
    return y.eq(0).choose(by_zero, negates.choose(-x, x // (y.eq(0) | negates).choose(x.like(1), y)))


def _emit_mod(x: Val, y: Val) -> Val:
    if x.dtype.kind == "f":
        rest = x % y
        rest = rest.eq(0).choose(rest.intrinsic("copysign", y), rest)
    else:
        rest = x % (y.eq(0) | (y.eq(-1) & (x.dtype.kind == "i"))).choose(x.like(1), y)
    return (rest.ne(0) & (rest < 0).ne(y < 0)).choose(rest + y, rest)


def _pow(x: Array, y: Array) -> Array:
    """An integer to a negative power is `1 idiv x^-y`."""
    if x.dtype.kind == "f":
        return np.asarray(np.power(x, np.array(y)))
    inverse = np.where((x == 1) | (x + 1 == 0), np.where(y % 2 == 0, 1, x), _idiv(np.ones_like(x), x))
    return np.where(y < 0, inverse, np.power(x, np.maximum(y, 0)))


def _emit_pow(x: Val, y: Val) -> Val:
    if x.dtype.kind == "f":
        return x.intrinsic("pow", y)
    if x.lanes or y.lanes:
        return x.lane_by_lane(_emit_pow, y)
    b = x.builder
    result, square, rest = b.var(x.like(1)), b.var(x), b.var(y.to(UINT64))
    with b.while_(lambda: rest.value.ne(0)):
        result.value = (rest.value & 1).ne(0).choose(result.value * square.value, result.value)
        square.value *= square.value
        rest.value >>= 1
    fraction = (y < 0) & x.ne(1) & x.ne(-1)
    return fraction.choose(x.eq(0).choose(x.like(highest(x.dtype)), 0), result.value)


def _shift_left(x: Array, y: Array) -> Array:
    return np.where((y < 0) | (y >= 8 * x.dtype.itemsize), 0, x << y)


def _emit_shift(x: Val, y: Val, left: bool) -> Val:
    """A negative count, or one beyond the width, shifts every bit out."""
    top = 8 * x.dtype.itemsize - 1
    inside = (y >= 0) & (y <= top)
    if left:
        return inside.choose(x << (y & top), 0)
    return inside.choose(x >> (y & top), x >> top if x.dtype.kind == "i" else 0)


def _mix(x: Any) -> Any:
    """The SplitMix64 finaliser, on a uint64."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


def _real(name: str, numpy: Callable[..., Any]) -> Operator:
    return Operator(name, 1, Typing.REAL, numpy, lambda x: x.intrinsic(name))


def _rounding(name: str, numpy: Callable[..., Any], intrinsic: str) -> Operator:
    return Operator(
        name,
        1,
        Typing.SAME,
        lambda x: numpy(x) if x.dtype.kind == "f" else x,
        lambda x: x.intrinsic(intrinsic) if x.dtype.kind == "f" else x,
    )


SAME, ARITHMETIC, REAL, BITS, LOGIC, TEST = Typing

_PLUS_OVER = {"min": NO_OVERFLOW | NO_MINUS_INF, "max": NO_OVERFLOW | NO_PLUS_INF}  # inf - inf is NaN, which they skip
_RISING = NO_OVERFLOW | NO_NEGATIVE | NO_PLUS_INF  # 0 * inf is NaN too
_TIMES_OVER = {"plus": NO_PLUS_INF | NO_MINUS_INF, "min": _RISING, "max": _RISING}

# fmt: off
_TABLE = [
    Operator("plus", 2, ARITHMETIC, np.add, operator.add, lambda t: 0, union=True, over=_PLUS_OVER),
    Operator("minus", 2, ARITHMETIC, np.subtract, operator.sub, union=True),
    Operator("times", 2, ARITHMETIC, np.multiply, operator.mul, lambda t: 1, over=_TIMES_OVER),
    Operator("div", 2, REAL, np.divide, operator.truediv),
    Operator("idiv", 2, ARITHMETIC, _idiv, _emit_idiv),
    Operator("mod", 2, ARITHMETIC, np.mod, _emit_mod),
    Operator("pow", 2, ARITHMETIC, _pow, _emit_pow),
    Operator("min", 2, SAME, np.fmin, lambda x, y: x.min(y), highest, lowest, idempotent=True, union=True,
             over={"max": NO_NAN}),
    Operator("max", 2, SAME, np.fmax, lambda x, y: x.max(y), lowest, highest, idempotent=True, union=True,
             over={"min": NO_NAN}),
    Operator("land", 2, LOGIC, np.logical_and, operator.and_, highest, lowest, idempotent=True,
             over={"lor": ALWAYS, "lxor": ALWAYS}),
    Operator("lor", 2, LOGIC, np.logical_or, operator.or_, lowest, highest, idempotent=True, union=True,
             over={"land": ALWAYS, "lxnor": ALWAYS}),
    Operator("lxor", 2, LOGIC, np.logical_xor, operator.xor, lowest, union=True),
    Operator("lxnor", 2, LOGIC, np.equal, lambda x, y: x.eq(y), highest),
    Operator("eq", 2, TEST, np.equal, lambda x, y: x.eq(y), commutes=True),
    Operator("ne", 2, TEST, np.not_equal, lambda x, y: x.ne(y), commutes=True),
    Operator("lt", 2, TEST, np.less, operator.lt),
    Operator("le", 2, TEST, np.less_equal, operator.le),
    Operator("gt", 2, TEST, np.greater, operator.gt),
    Operator("ge", 2, TEST, np.greater_equal, operator.ge),
    Operator("band", 2, BITS, np.bitwise_and, operator.and_, lambda t: -1, lambda t: 0, idempotent=True,
             over={"bor": ALWAYS, "bxor": ALWAYS}),
    Operator("bor", 2, BITS, np.bitwise_or, operator.or_, lambda t: 0, lambda t: -1, idempotent=True,
             over={"band": ALWAYS, "bxnor": ALWAYS}),
    Operator("bxor", 2, BITS, np.bitwise_xor, operator.xor, lambda t: 0),
    Operator("bxnor", 2, BITS, lambda x, y: ~(x ^ y), lambda x, y: ~(x ^ y), lambda t: -1),
    Operator("shl", 2, BITS, _shift_left, lambda x, y: _emit_shift(x, y, left=True)),
    Operator("shr", 2, BITS, np.right_shift, lambda x, y: _emit_shift(x, y, left=False)),
    Operator("ainv", 1, ARITHMETIC, np.negative, operator.neg),
    Operator("minv", 1, REAL, np.reciprocal, lambda x: x.like(1) / x),
    Operator("abs", 1, SAME, np.abs, abs),
    Operator("sign", 1, ARITHMETIC, np.sign, lambda x: (x > 0).choose(x.like(1), (x < 0).choose(-1, abs(x)))),
    Operator("lnot", 1, LOGIC, np.logical_not, operator.invert),
    Operator("bnot", 1, BITS, np.invert, operator.invert),
    Operator("hash", 1, BITS, lambda x: _mix(x.astype(UINT64)), lambda x: _mix(x.to(UINT64)).to(x.dtype)),
    Operator("popcount", 1, BITS, lambda x: np.bitwise_count(x.astype(f"u{x.itemsize}")),
             lambda x: x.intrinsic("ctpop")),
    Operator("isnan", 1, TEST, np.isnan, lambda x: x.ne(x)),
    Operator("isinf", 1, TEST, np.isinf, lambda x: abs(x.to(FP64)).eq(np.inf)),
    Operator("isfinite", 1, TEST, np.isfinite, lambda x: abs(x.to(FP64)) < np.inf),
    _rounding("floor", np.floor, "floor"),
    _rounding("ceil", np.ceil, "ceil"),
    _rounding("trunc", np.trunc, "trunc"),
    _rounding("round", np.rint, "roundeven"),
    _real("sqrt", np.sqrt),
    _real("exp", np.exp),
    _real("exp2", np.exp2),
    _real("log", np.log),
    _real("log2", np.log2),
    _real("log10", np.log10),
    _real("sin", np.sin),
    _real("cos", np.cos),
    _real("tan", np.tan),
    _real("tanh", np.tanh),
]
# fmt: on
OPERATORS: dict[str, Operator] = {row.name: row for row in _TABLE}


def _through_numbering(name: str) -> Operator:
    def emit(table: Val, x: Val) -> Val:
        table.builder.units.add("numbering")
        return table.builder.call_for_number(f"gb_{name}", x.dtype, table, x)

    return Operator(name, 2, SAME, lambda table, x: x, emit)


# Between an index and its position in the numbering at an address, or in none if that is 0. Only a pass writes these.
RENUMBERING = {name: _through_numbering(name) for name in ("index_at", "position_of")}

# These need no code: the checker writes them as an operand, a constant, a position or a cast test.
PICKS = ("first", "second", "any", "pair")
POSITIONAL = ("firsti", "firstj", "secondi", "secondj")
TYPED_TESTS = {f"is{name}": name for name in ("eq", "ne", "lt", "le", "gt", "ge")}
UNARY_PICKS = ("identity", "one")

SYMBOLS = {"+": "plus", "-": "minus", "*": "times", "/": "div"}
COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
BINARY_NAMES = frozenset((*(row.name for row in _TABLE if row.arity == 2), *PICKS, *POSITIONAL, *TYPED_TESTS))
UNARY_NAMES = frozenset((*(row.name for row in _TABLE if row.arity == 1), *UNARY_PICKS))
MONOID_NAMES = frozenset((*(row.name for row in _TABLE if row.identity), "any"))


def apply(op: Operator, dtype: DType, *operands: Array) -> Array:
    """The NumPy meaning of `op`, on operands that already have its operand type."""
    with np.errstate(all="ignore"):
        alike = operands if operands[0].shape == operands[-1].shape else np.broadcast_arrays(*operands)
        meaning = records.MEANINGS[op.name] if is_record(alike[0].dtype) else op.numpy
        return np.asarray(meaning(*alike)).astype(dtype, copy=False)

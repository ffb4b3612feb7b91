"""exp, log, pow and fmod from arithmetic alone. NVPTX has none of them without NVIDIA's libdevice.

They work in fp64, and carry the leading terms as pairs of a value and its rounding error. So a result
is within one unit in the last place, and exact whenever the true one can be represented.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ..ir.dtypes import FP64, INT64
from ..llvm.builder import Builder
from ..llvm.values import Val

Pair: TypeAlias = tuple[Val, Val]

LACKING = frozenset(("sin", "cos", "tan", "tanh"))
_DIGITS = decimal.Context(prec=50)
_LN2, _LN10 = _DIGITS.ln(2), _DIGITS.ln(10)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(INT64))
_EXP_RANGE = 760.0  # beyond it every result is 0 or inf


def _constant(model: Val, number: decimal.Decimal) -> Pair:
    high = float(number)
    return model.like(high), model.like(float(_DIGITS.subtract(number, decimal.Decimal(high))))


def _fma(x: Val, y: Val, z: Val) -> Val:
    return x.intrinsic("fma", y, z)


def _sum(x: Val, y: Val) -> Pair:
    total = x + y
    part = total - x
    return total, (x - (total - part)) + (y - part)


def _plus(x: Pair, y: Pair) -> Pair:
    high, low = _sum(x[0], y[0])
    return _sum(high, low + (x[1] + y[1]))


def _times(x: Pair, y: Pair) -> Pair:
    high = x[0] * y[0]
    return high, _fma(x[0], y[1], _fma(x[1], y[0], _fma(x[0], y[0], -high)))


def _polynomial(x: Val, coefficients: Sequence[float]) -> Val:
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _fma(total, x, x.like(coefficient))
    return total


def _exp(x: Pair) -> Val:
    """2^k e^r, with |r| <= ln(2) / 2."""
    far = abs(x[0]) > _EXP_RANGE
    high = far.choose(x[0].like(_EXP_RANGE).intrinsic("copysign", x[0]), x[0])
    low = far.choose(0.0, x[1])
    k, ln2 = (high * (1 / math.log(2))).intrinsic("roundeven"), _constant(high, _LN2)
    r, error = _sum(_fma(-k, ln2[0], high), _fma(-k, ln2[1], low))
    head, tail = _sum(r.like(1), r)
    curve = r * r * _polynomial(r, [1 / math.factorial(n) for n in range(2, 15)])
    result = head + (tail + _fma(error, head, curve))
    whole = k.to(INT64)
    for part in (whole >> 1, whole - (whole >> 1)):  # each half is the exponent of a normal number
        result *= ((part + 1023) << 52).reinterpreted(FP64)
    return result


def _log(x: Val) -> Pair:
    """k ln(2) + 2 atanh(s), for a finite x > 0 that is 2^k m, and s = (m - 1) / (m + 1)."""
    tiny = x < 2.0**-1022
    bits = tiny.choose(x * 2.0**54, x).reinterpreted(INT64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = (bits - (k << 52)).reinterpreted(FP64)
    above, below = m - 1, _sum(m, m.like(1))
    high = above / below[0]
    s = high, _fma(-high, below[1], _fma(-high, below[0], above)) / below[0]
    square, zero = _times(s, s), x.like(0)
    rest = square[0] * _polynomial(square[0], [2 / n for n in range(5, 31, 2)])
    series = _times(_times(square, s), _plus(_constant(x, _DIGITS.divide(2, 3)), (rest, zero)))
    octaves = _times(((k - tiny.choose(54, 0)).to(FP64), zero), _constant(x, _LN2))
    return _plus(_plus(octaves, (s[0] * 2, s[1] * 2)), series)


def _at_the_ends(x: Val, logarithm: Val) -> Val:
    return (x > 0).choose((x < math.inf).choose(logarithm, x), x.eq(0).choose(x.like(-math.inf), math.nan))


def _log_to(x: Val, ln_base: decimal.Decimal) -> Val:
    high, low = _times(_log(x), _constant(x, _DIGITS.divide(1, ln_base)))
    return _at_the_ends(x, high + low)


def _pow(x: Val, y: Val) -> Val:
    size = abs(x)
    high, low = _log(size)
    result = _exp(_times((_at_the_ends(size, high), low), (y, y.like(0))))
    whole, half = y.intrinsic("trunc").eq(y), y * 0.5
    result = (whole & half.intrinsic("trunc").ne(half)).choose(result.intrinsic("copysign", x), result)
    result = ((x < 0) & (size < math.inf) & ~whole).choose(x.like(math.nan), result)
    return (y.eq(0) | x.eq(1) | size.eq(1) & abs(y).eq(math.inf)).choose(x.like(1), result)


FUNCTIONS: dict[str, Callable[..., Val]] = {
    "exp": lambda x: _exp((x, x.like(0))),
    "exp2": lambda x: _exp(_times((x, x.like(0)), _constant(x, _LN2))),
    "log": lambda x: _at_the_ends(x, _log(x)[0]),
    "log2": lambda x: _log_to(x, _LN2),
    "log10": lambda x: _log_to(x, _LN10),
    "pow": _pow,
}


def evaluate(name: str, *operands: Val) -> Val:
    return FUNCTIONS[name](*(x.to(FP64) for x in operands)).to(operands[0].dtype)


def remainder(b: Builder, x: Val, y: Val) -> Val:
    """Long division, in which each subtraction is exact. NVPTX's own `frem` rounds."""
    divisor = abs(y)
    rest, multiple, defined = b.var(abs(x)), b.var(divisor), (abs(x) < math.inf) & (divisor > 0)
    with b.if_(defined & (rest.value >= divisor)):
        with b.while_(lambda: multiple.value * 2 <= rest.value):
            multiple.value *= 2
        with b.while_(lambda: rest.value >= divisor):
            rest.value = (rest.value >= multiple.value).choose(rest.value - multiple.value, rest.value)
            multiple.value *= 0.5
    return defined.choose(rest.value.intrinsic("copysign", x), math.nan)

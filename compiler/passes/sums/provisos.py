"""The tests that generated code makes of the data, before it relies on a law that has provisos."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ...ir import dtypes, monoids, operators
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL, FP64
from ...ir.expr import TRUE, Call, Cast, Expr
from ..assumptions import meets
from .builder import Builder, Unsupported
from .formulas import Lookup, Sum, indices, lookups

_FORBIDDEN = {
    operators.NO_NEGATIVE: "negative",
    operators.NO_NAN: "NaN",
    operators.NO_PLUS_INF: "inf",
    operators.NO_MINUS_INF: "-inf",
}
_MARGIN = 0.999  # bounds are worked out in floating point


def assumptions(builder: Builder, whole: Sum, factors: list[Expr]) -> Iterator[tuple[Expr, str]]:
    """Each scalar test, with what it says."""
    forbidden = " or ".join(text for proviso, text in _FORBIDDEN.items() if proviso in whole.provisos)
    for factor in map(_beneath_exact_casts, factors):
        provisos = whole.provisos.of(factor.dtype)
        if isinstance(factor, Lookup) and factor.of in builder.inputs:
            yield meets(provisos, *_value_range(builder, factor)), f"no factor is {forbidden}"
        elif (test := meets(provisos, factor, factor, ex.call("isnan", factor))) is not TRUE:
            yield _over_entries(builder, whole, test, "land"), f"no factor is {forbidden}"
    repeats = [ex.cast(count, FP64) for count in whole.repeats]
    for part in dict.fromkeys((*whole.exact, *([whole.value] if operators.NO_OVERFLOW in whole.provisos else []))):
        most = reduce(lambda x, y: ex.call("times", x, y), repeats, _magnitude(builder, whole, part))
        yield ex.call("le", most, ex.const(_MARGIN * dtypes.highest(part.dtype), FP64)), "no integer can wrap"


def _beneath_exact_casts(x: Expr) -> Expr:
    """Those that make no infinity and change no sign."""
    while isinstance(x, Cast) and (np.can_cast(x.arg.dtype, x.dtype) or x.arg.dtype.kind != "f" == x.dtype.kind):
        x = x.arg
    return x


def _value_range(builder: Builder, of_input: Lookup) -> tuple[Expr, Expr, Expr]:
    least, greatest, nan = (builder.scalar(g.Property, FP64, of_input.of, what) for what in g.VALUE_RANGE)
    return least, greatest, ex.cast(nan, BOOL)


def _magnitude(builder: Builder, whole: Sum, x: Expr) -> Expr:
    """At least 1, and at least the size of an integer expression and of each of its parts, however they are grouped."""
    one = ex.const(1, FP64)
    if x.dtype == BOOL:
        return one
    if isinstance(x, Cast) and np.can_cast(x.arg.dtype, x.dtype):
        return _magnitude(builder, whole, x.arg)
    signed = ("minus", "ainv") if x.dtype.kind == "i" else ()
    if isinstance(x, Call) and x.op.name in ("plus", "times", *signed) and indices(x):
        name = "times" if x.op.name == "times" else "plus"
        return reduce(lambda a, b: ex.call(name, a, b), (_magnitude(builder, whole, arg) for arg in x.args))
    if isinstance(x, Lookup) and x.of in builder.inputs:
        least, greatest, _ = _value_range(builder, x)
    else:
        least, greatest = (ex.cast(_over_entries(builder, whole, x, end), FP64) for end in ("min", "max"))
    return ex.call("max", ex.call("max", ex.call("ainv", least), greatest), one)


def _over_entries(builder: Builder, whole: Sum, x: Expr, monoid: str) -> Expr:
    """Reduces `x` over at least the positions where the sum reads it."""
    read = {(lookup.of, lookup.at) for lookup in lookups(x)}
    tests = [test for test in ex.conjuncts(whole.present) if lookups(test)]
    present = ex.both(*(test for test in tests if read.issuperset((each.of, each.at) for each in lookups(test))))
    over = indices(x)
    if len(over) > 2:
        raise Unsupported
    present = ex.both(*(test for test in ex.conjuncts(present) if set(over).issuperset(indices(test))))
    return builder.reduced(builder.stored(present, x, *over), monoids.of(monoid, x.dtype)) if over else x

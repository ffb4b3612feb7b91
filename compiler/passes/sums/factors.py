"""A sum's value as a product of factors, under an operator that distributes over its monoid."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL, DType
from ...ir.expr import Call, Cast, Expr
from ...ir.operators import ALWAYS, OPERATORS, Proviso

_SPELLINGS = {"div": "times", "ainv": "times", "minus": "plus"}  # x * (1 / y), -1 * x and x + -y


@dataclass
class Product:
    times: str | None  # there is none for a single factor that no law can take apart
    factors: list[Expr] = field(default_factory=list)
    proviso: Proviso = ALWAYS  # for moving a factor into or out of the sum
    exact: list[Expr] = field(default_factory=list)  # integer parts that are now computed in a wider type

    def of(self, factors: list[Expr]) -> Expr:
        return reduce(lambda x, y: ex.call(self.times or "", x, y), factors)


def keeps_sums(cast: Cast, monoid: g.Monoid) -> bool:
    """cast(x ⊕ y) = cast(x) ⊕ cast(y), unless an integer sum wraps or a float rounds."""
    widens = cast.dtype.kind == "f" or bool(np.can_cast(cast.arg.dtype, cast.dtype))
    return widens and (monoid.idempotent or (monoid.name == "plus" and cast.arg.dtype != BOOL))


def beneath_casts(x: Expr, monoid: g.Monoid) -> tuple[Expr, list[Expr]]:
    """What a factor is a cast of, as far as the casts keep sums, and the integers that they start from."""
    integers = []
    while isinstance(x, Cast) and keeps_sums(x, monoid):
        x = x.arg
        integers += [x] if monoid.name == "plus" and x.dtype.kind != "f" else []
    return x, integers


def factorised(value: Expr, monoid: g.Monoid) -> Product:
    top = beneath_casts(value, monoid)[0]
    name = _SPELLINGS.get(top.op.name, top.op.name) if isinstance(top, Call) else None
    times = "times" if monoid.name == "plus" else name
    proviso = OPERATORS[times].distributes(monoid.name, value.dtype) if times and times in OPERATORS else None
    if times is None or proviso is None:
        return Product(None, [value])
    product = Product(times, [], proviso)
    pending: list[tuple[Expr, tuple[DType, ...]]] = [(value, ())]
    while pending:
        x, casts = pending.pop()
        if isinstance(x, Cast) and (keeps_sums(x, monoid) or x.arg.dtype == BOOL) and _opens(x.arg, times, monoid):
            pending.append((x.arg, (x.dtype, *casts)))
            product.exact += [x.arg] if x.arg.dtype.kind in "iu" and times in ("plus", "times") else []
        elif parts := _parts(x, times, is_cast=bool(casts)):
            pending += [(part, casts) for part in reversed(parts)]
        else:
            product.factors.append(reduce(ex.cast, casts, x))
    return product


def _opens(x: Expr, times: str, monoid: g.Monoid) -> bool:
    return bool(_parts(beneath_casts(x, monoid)[0], times, is_cast=True))


def _parts(x: Expr, times: str, is_cast: bool) -> tuple[Expr, ...]:
    """The operands that `times` makes `x` from. A negated unsigned integer is only right in its own type."""
    if not isinstance(x, Call) or x.uniform:
        return ()
    if x.op.name == times or (x.op.name, times) == ("land", "times"):
        return x.args
    if _SPELLINGS.get(x.op.name) != times or (x.dtype.kind == "u" and (is_cast or times == "plus")):
        return ()
    if x.op.name == "ainv":
        return ex.const(-1, x.dtype), *x.args
    return x.args[0], ex.call("minv" if x.op.name == "div" else "ainv", x.args[1])

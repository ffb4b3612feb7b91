"""What a monoid's laws allow a kernel to do, on any hardware."""

from __future__ import annotations

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT64, DType
from ..ir.operators import OPERATORS


def integer_monoid(name: str, dtype: DType) -> g.Monoid:
    row = OPERATORS[name]
    assert row.identity
    start = ex.const(row.identity(dtype), dtype)
    return g.Monoid(name, ex.call(name, ex.left(dtype), ex.right(dtype)), start, start)


COUNTING = integer_monoid("plus", INT64)


def start_of(monoid: g.Monoid) -> ex.Const:
    """What a sum holds before its first term."""
    return monoid.neutral or monoid.identity


def stops_early(monoid: g.Monoid) -> bool:
    """Whether a sum is likely to be final before its last term, so that each term is worth a test."""
    return monoid.name == "any" or (monoid.terminal is not None and monoid.terminal.dtype == BOOL)


def in_any_order(fold: g.Monoid) -> g.Monoid | None:
    """A monoid that gives exactly what a fold of repeated indices gives in their order, if there is one.

    An operator of the table that has an identity will do, except on floats, whose rounding shows the order.
    """
    combine, dtype = fold.combine, fold.combine.dtype
    if isinstance(combine, ex.Call) and combine.op.identity and combine.args == (ex.left(dtype), ex.right(dtype)):
        return None if dtype.kind == "f" else integer_monoid(combine.op.name, dtype)
    return None


def any_of(dtype: DType) -> g.Monoid:
    return g.Monoid("any", ex.left(dtype), ex.const(0, dtype), idempotent=True)

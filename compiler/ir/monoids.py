"""The table's monoids, and what a monoid's laws allow a kernel to do, on any hardware."""

from __future__ import annotations

import math
from typing import Any

from . import expr as ex
from . import graph as g
from .dtypes import BOOL, INT64, DType, fields, is_record
from .operators import OPERATORS


def of(name: str, dtype: DType) -> g.Monoid:
    row = OPERATORS[name]
    assert row.identity
    identity, terminal = row.identity, None if is_record(dtype) else row.terminal(dtype)

    def neutral(own: DType) -> Any:
        if is_record(own):
            return tuple(map(neutral, fields(own).values()))
        return identity(own) if own.kind != "f" or name == "times" else -0.0 if name == "plus" else math.nan

    combine, stop = (
        ex.call(name, ex.left(dtype), ex.right(dtype)),
        None if terminal is None else ex.const(terminal, dtype),
    )
    return g.Monoid(
        name, combine, ex.const(identity(dtype), dtype), ex.const(neutral(dtype), dtype), stop, row.idempotent
    )


COUNTING = of("plus", INT64)


def start_of(monoid: g.Monoid) -> ex.Const:
    """What a sum holds before its first term."""
    return monoid.neutral or monoid.identity


def stops_early(monoid: g.Monoid) -> bool:
    """Whether a sum is likely to be final before its last term, so that each term is worth a test."""
    return monoid.name == "any" or (monoid.terminal is not None and monoid.terminal.dtype == BOOL)


def in_any_order(fold: g.Monoid) -> g.Monoid | None:
    """A monoid that gives exactly what a fold of repeated indices gives in their order, if there is one.

    An operator of the table that has an identity will do, except a sum or a product of floats, which rounds.
    """
    if fold.associative:
        return fold
    combine, dtype = fold.combine, fold.combine.dtype
    if isinstance(combine, ex.Call) and combine.op.identity and combine.args == (ex.left(dtype), ex.right(dtype)):
        return None if dtype.kind == "f" and not combine.op.idempotent else of(combine.op.name, dtype)
    return None


def any_of(dtype: DType) -> g.Monoid:
    return g.Monoid("any", ex.left(dtype), ex.const(0, dtype), idempotent=True)

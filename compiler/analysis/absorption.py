"""Whether a loop's state absorbs a product's terms: once a term has been added, adding it again changes nothing.

The maps between the product and the next round's state can be spelled in many ways, with accumulators, masks and
selects. So they are not matched against patterns, but tried. If they only compare values and pick among them, what
they do depends only on how the values are ordered, and a few numbers show every order that there is.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np

from ..ir import dtypes
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, Array, DType
from ..ir.expr import Call, Cast, Choose, Const, Expr, Value

Entry: TypeAlias = tuple[Expr, Expr]  # where there is one, and its value
_Sample: TypeAlias = tuple[Array, Array]
_LOGIC = {"land", "lor", "lnot", "lxor", "lxnor", "eq", "ne"}
_FAMILIES = (_LOGIC | {"min", "max", "lt", "le", "gt", "ge", "isnan"}, _LOGIC | {"band", "bor"})
_MOST_CASES = 200_000


def absorbs(product: g.MatVec | g.MatMat, state: Value, entries: list[Entry], varying: Collection[Value]) -> bool:
    """`entries` are all that is made of the product, in terms of it and of the state. The first is the next state.

    Call a term spent if it would change none of them by itself. Then a spent term must change nothing beside other
    terms either; a round must leave each of its terms spent; and a spent term must stay so. That is induction.
    """
    out, monoid = product.out, product.monoid
    masked = {ex.has(out): ex.both(ex.has(out), product.mask)}
    exprs = [ex.substitute(x, masked) for entry in entries for x in entry]
    own = {ex.has(state), ex.at(state), ex.has(out), ex.at(out)}
    parts = ex.walk(*exprs, stop=lambda x: own.isdisjoint(x.leaves) and not _is_logic(x))
    others = [x for x in parts if own.isdisjoint(x.leaves) and not _is_logic(x) and not isinstance(x, Const)]
    steps = [x for x in parts if x not in others]
    if not monoid.idempotent or not any(
        all(_only_orders(x, names) for x in (*steps, *ex.walk(monoid.combine))) for names in _FAMILIES
    ):
        return False
    if not _are_sampled([state.dtype, out.dtype, *(x.dtype for x in others)], steps):
        return False
    numbers = _numbers(steps, 3 + sum(x.dtype != BOOL for x in others))
    types = [t for x in (state, out, out) for t in (BOOL, x.dtype)] + [x.dtype for x in others]
    axes = [_samples(numbers, dtype) for dtype in types]
    if np.prod([len(axis) for axis in axes], dtype=float) > _MOST_CASES:
        return False
    grid = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    before, fresh, term = (grid[0], grid[1]), (grid[2], grid[3]), (grid[4], grid[5])
    now, nothing = dict(zip(others, grid[6:], strict=True)), (np.zeros_like(grid[0]), grid[5])
    # What changes from round to round is given some fixed part in being spent: it is absent.
    idle = now | {
        x: dtypes.cast(term[1], x.dtype) if x.dtype != BOOL else nothing[0]
        for x in others
        if not set(varying).isdisjoint(x.values)
    }

    def made(old: _Sample, new: _Sample, rest: Mapping[Expr, Array]) -> list[_Sample]:
        given = {ex.has(state): old[0], ex.at(state): old[1], ex.has(out): new[0], ex.at(out): new[1], **rest}
        results = [_evaluate(x, given) for x in exprs]
        return list(zip(results[::2], results[1::2], strict=True))

    def spent(old: _Sample) -> Array:
        return _same(made(old, term, idle), made(old, nothing, idle))

    combined = ex.evaluate(monoid.combine, {ex.left(out.dtype): fresh[1], ex.right(out.dtype): term[1]}.__getitem__)
    both = fresh[0] | term[0], np.where(fresh[0], np.where(term[0], combined, fresh[1]), term[1])
    with_term, without = made(before, both, now), made(before, fresh, now)
    harmless = _same(with_term, without) & spent(without[0])
    return bool((spent(with_term[0]) & (~spent(before) | harmless)).all())


def _are_sampled(types: list[DType], steps: list[Expr]) -> bool:
    """Whether the samples of any records show every order: they are of one type, not all bool, and meet no constant."""
    kinds = {dtype for dtype in types if dtype != BOOL}
    if not any(dtype.names for dtype in kinds):
        return True
    has_numbers = any(own != BOOL for dtype in kinds for own in dtypes.fields(dtype).values())
    return len(kinds) == 1 and has_numbers and not any(isinstance(x, Const) and x.dtype.names for x in steps)


def _is_logic(x: Expr) -> bool:
    return isinstance(x, Choose) or (isinstance(x, Call) and x.op.name in ("land", "lor", "lnot"))


def _only_orders(x: Expr, operators: set[str]) -> bool:
    """A cast must keep the order, though it may make neighbours equal, or be a test against 0."""
    if isinstance(x, ex.Record | ex.Field) or (isinstance(x, Cast) and x.dtype.names):
        return False
    if isinstance(x, Cast):
        return x.dtype.kind in "bf" or bool(np.can_cast(x.arg.dtype, x.dtype))
    return not isinstance(x, Call) or x.op.name in operators


def _numbers(steps: list[Expr], count: int) -> Array:
    """Enough for so many variables to lie in any order, among the constants that they are compared with."""
    marks = {float(x.number) for x in steps if isinstance(x, Const) and x.dtype != BOOL and x.number == x.number}
    marks |= {0.0 for x in steps if isinstance(x, Cast) and BOOL in (x.dtype, x.arg.dtype)}
    marks |= {1.0 for x in steps if isinstance(x, Cast) and x.arg.dtype == BOOL}
    finite = sorted(x for x in marks if np.isfinite(x))
    numbers = [np.nan, *marks, *range(1, count + 1)] if not finite else [np.nan, *marks]
    for mark, k in itertools.product(finite, range(1, count + 1)):
        numbers += [mark - k, mark + k] if abs(mark) < 2**20 else [mark * (1 - k / 64), mark * (1 + k / 64)]
    for low, high in itertools.pairwise(finite):
        numbers += list(np.linspace(low, high, count + 2)) if high - low <= count else []
    if any(isinstance(x, Call) and x.op.name in ("band", "bor") for x in steps):
        numbers += [*range(8)]
    if any(isinstance(x, Cast) and x.dtype.kind == "f" and not np.can_cast(x.arg.dtype, x.dtype) for x in steps):
        numbers += [2 - 2.0**-40, 2, 2 + 2.0**-40, 2.0**30, 2.0**30 + 1]  # which rounding makes equal
    return np.array(numbers, float)


def _samples(numbers: Array, dtype: DType) -> Array:
    """A record has one number in all its fields; or NaN in its last float, where it is neither less nor greater."""
    if not dtype.names:
        return np.unique(dtypes.cast(numbers, dtype)) if dtype != BOOL else np.array([False, True])
    records = dtypes.cast(numbers, dtype)
    for name in [name for name in dtype.names if dtype[name].kind == "f"][-1:]:
        records = np.concatenate([records, records])
        records[name][: len(numbers)] = np.nan
    return records


def _evaluate(x: Expr, given: Mapping[Expr, Array]) -> Array:
    slots: dict[Expr, Expr] = {part: ex.Slot(str(k), part.dtype) for k, part in enumerate(given)}
    values = {slots[part]: array for part, array in given.items()}
    return np.broadcast_to(ex.evaluate(ex.substitute(x, slots), values.__getitem__), len(next(iter(given.values()))))


def _same(these: list[_Sample], those: list[_Sample]) -> Array:
    agree = ((p == q) & (~p | (x == y) | ((x != x) & (y != y))) for (p, x), (q, y) in zip(these, those, strict=True))
    return np.asarray(np.logical_and.reduce(list(agree)))

"""Variable elimination: a sum over several indices as products and reductions, in the cheapest order found.

Summing out an index takes the tests and factors that mention it. With two, one or no other indices among them, that
is a matrix product, a product with a vector, or a reduction. Its result stands in for them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from ...ir import expr as ex
from ...ir import graph as g
from ...ir import monoids
from ...ir.dtypes import BOOL, INT64
from ...ir.expr import COL, INNER, ROW, TRUE, Expr, Value
from .builder import Builder, Unsupported, parts_within
from .factors import Product
from .formulas import Index, Lookup, entry, has, indices, is_covered, lookups

_ORDERS_KEPT = 3  # at each step, which tries every order of up to three indices


@dataclass(frozen=True)
class Partial:
    """A sum, of which some indices have been summed out."""

    bound: tuple[Index, ...]
    tests: tuple[Expr, ...]
    factors: tuple[Expr, ...]
    distributed: bool = False  # some factor has stayed outside a sum


class Eliminator:
    def __init__(self, builder: Builder, monoid: g.Monoid, product: Product, cost: Callable[..., float]) -> None:
        self._builder, self._monoid, self._product, self._cost = builder, monoid, product, cost

    def cheapest(self, start: Partial) -> Partial:
        """A beam search. Orders that have summed out the same indices compete with each other first."""
        levels: list[dict[frozenset[Index], tuple[float, Partial]]] = [{} for _ in range(len(start.bound) + 1)]
        levels[-1][frozenset(start.bound)] = 0, start
        for level in levels[:0:-1]:
            for _, partial in sorted(level.values(), key=lambda found: found[0])[:_ORDERS_KEPT]:
                for step in self._steps(partial):
                    cost, rivals = self._cost(*step.tests, *step.factors), levels[len(step.bound)]
                    if frozenset(step.bound) not in rivals or cost < rivals[frozenset(step.bound)][0]:
                        rivals[frozenset(step.bound)] = cost, step
        if not levels[0]:
            raise Unsupported
        return levels[0][frozenset()][1]

    def _steps(self, partial: Partial) -> Iterator[Partial]:
        groups = [(j,) for j in partial.bound] + ([partial.bound] if len(partial.bound) == 2 else [])
        for group in groups:
            inside = [x for x in (*partial.tests, *partial.factors) if not set(group).isdisjoint(indices(x))]
            others = sorted((i for i in indices(*inside) if i not in group), key=lambda index: index.number)
            if len(others) <= (2 if len(group) == 1 else 0):
                for kept in dict.fromkeys((tuple(others), tuple(others[::-1]))):
                    with suppress(Unsupported):
                        yield self._summed(partial, group, kept)

    def _summed(self, partial: Partial, group: tuple[Index, ...], kept: tuple[Index, ...]) -> Partial:
        def mentions(x: Expr) -> bool:
            return not set(group).isdisjoint(indices(x))

        # With scalars alone for factors, they are the first step's term. But counts that several sums share are better.
        monoid, counts = (
            self._monoid,
            self._monoid.name == "plus" and self._product.times and len(partial.bound) > len(group),
        )
        constant = not indices(*partial.factors) and not counts
        inside = [x for x in partial.factors if constant or mentions(x)]
        outside = [x for x in partial.factors if not (constant or mentions(x))]
        tests, rest = [x for x in partial.tests if mentions(x)], [x for x in partial.tests if not mentions(x)]
        only_pattern = not inside and monoid.idempotent
        if only_pattern:
            inside, monoid = [TRUE], monoids.any_of(BOOL)
        elif not inside:
            if monoid.name != "plus" or not self._product.times:
                raise Unsupported
            inside = [ex.const(1, monoid.identity.dtype)]
        if not kept:
            present, value = self._reduction(tests, self._product.of(inside), monoid, group)
        else:
            mask = [x for x in rest if indices(x) and set(kept).issuperset(indices(x))]
            if len(kept) == 2 and not any(map(is_covered, mask)):
                tests, mask = tests + [x for x in mask if indices(x) == [kept[0]]], []
            make = self._matvec if len(kept) == 1 else self._matmat
            made = make(tests, inside, monoid, ex.both(*mask), group[0], *kept)
            present, value = has(made, *kept), entry(made, *kept)
            read = {has(x.of, *x.at) for x in lookups(*outside) if x.of}
            rest = [x for x in rest if x not in mask or x in read]
        bound = tuple(j for j in partial.bound if j not in group)
        distributed = partial.distributed or (bool(outside) and not only_pattern)
        return Partial(bound, (*rest, present), (*outside, *([] if only_pattern else [value])), distributed)

    def _reduction(self, tests: list[Expr], term: Expr, monoid: g.Monoid, over: tuple[Index, ...]) -> tuple[Expr, Expr]:
        terms = self._builder.stored(ex.both(*tests), term, *(_as_stored(tests, over) if len(over) == 2 else over))
        total = self._builder.reduced(terms, dataclasses.replace(monoid, identity=monoids.start_of(monoid)))
        return ex.call("gt", self._builder.scalar(g.Count, INT64, terms), ex.ZERO), total

    def _matvec(
        self, tests: list[Expr], factors: list[Expr], monoid: g.Monoid, mask: Expr, j: Index, i: Index
    ) -> Value:
        own = [x for x in tests if i in indices(x)]
        at, term = _as_stored(own, (i, j)), self._gathered(factors, i)
        matrix, term = self._operand(own, term, ex.left, at, i)
        vector = None
        if (shared := [x for x in tests if x not in own]) or lookups(term):
            vector, term = self._operand(shared, term, ex.right, (j,))
        fields = (
            matrix,
            at[0] is j,
            vector,
            _with_slots(term, {i: ROW, j: INNER}),
            monoid,
            self._builder.lowered(mask, i),
        )
        return self._builder.container(g.MatVec, term.dtype, (self._builder.dims(matrix)[at.index(i)],), *fields)

    def _matmat(
        self, tests: list[Expr], factors: list[Expr], monoid: g.Monoid, mask: Expr, j: Index, i: Index, k: Index
    ) -> Value:
        right = [x for x in tests if k in indices(x)]
        if i in indices(*right):
            raise Unsupported
        at = _as_stored(right, (j, k))
        y, term = self._operand(right, self._gathered(factors, k), ex.right, at, k)
        x, term = self._operand([x for x in tests if x not in right], term, ex.left, (i, j))
        fields = (
            x,
            y,
            at[0] is k,
            _with_slots(term, {i: ROW, j: INNER, k: COL}),
            monoid,
            self._builder.lowered(mask, i, k),
        )
        dims = self._builder.dims(x)[0], self._builder.dims(y)[at.index(k)]
        return self._builder.container(g.MatMat, term.dtype, dims, *fields)

    def _gathered(self, factors: list[Expr], i: Index) -> Expr:
        """Their product, with those that have the index i together, and those that lack it."""
        groups = ([x for x in factors if (i in indices(x)) is having] for having in (True, False))
        return self._product.of([self._product.of(group) for group in groups if group])

    def _operand(
        self,
        tests: list[Expr],
        term: Expr,
        side: Callable[..., Expr],
        at: tuple[Index, ...],
        needs: Index | None = None,
    ) -> tuple[Value, Expr]:
        """One operand of a product, and the term with a slot for its entry."""
        present, parts = ex.both(*tests), parts_within(term, set(at), needs)
        if isinstance(present, Lookup) and present.of and set(present.at) == set(at):
            own = entry(present.of, *present.at)
            cheap = len(parts) != 1 or ex.uncast(parts[0]) is own or len(at) == 2
            if cheap and set(lookups(*parts)) <= {own}:
                return self._builder.stored(present, own, *at), ex.substitute(term, {own: side(own.dtype)})
        if len(parts) > 1:
            raise Unsupported
        value = parts[0] if parts else TRUE
        return self._builder.stored(present, value, *at), ex.substitute(
            term, {part: side(part.dtype) for part in parts}
        )


def _as_stored(tests: list[Expr], pair: tuple[Index, ...]) -> tuple[Index, ...]:
    """The two indices, in the order in which the first matrix among the tests has them."""
    turned = next((x.at != pair for x in lookups(*tests) if x.of and len(x.at) == 2), False)
    return pair[::-1] if turned else pair


def _with_slots(term: Expr, slots: dict[Expr, Expr]) -> Expr:
    if lookups(term):
        raise Unsupported
    return ex.substitute(term, slots)

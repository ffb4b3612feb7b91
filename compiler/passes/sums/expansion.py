"""Writes one node's formula out in terms of stored values, and then as the cheapest nodes found for that."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from ...analysis.sizes import NOTHING, Estimate
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.expr import TRUE, Choose, Expr, Value
from ...ir.operators import ALWAYS, MONOID_NAMES, OPERATORS
from .builder import Builder, Unsupported, values_in
from .elimination import Eliminator, Partial
from .factors import Product, beneath_casts, factorised
from .formulas import Formulas, Index, Lookup, Sum, entry, has, indices, is_covered, is_view, lookups, same
from .provisos import assumptions

_MOST_INDICES = 12
_MOST_STEPS = 400  # of one expansion. Repeated squaring doubles a formula at each line
_DEEPEST = 200


class MustStore(Exception):
    """A value cannot be written out where it is read. `reader` is the sum that it would have had to join, if any."""

    def __init__(self, value: Value, reader: Sum | None = None) -> None:
        self.value, self.reader = value, reader


class Expansion:
    """Of a node that stays. The values in `virtual`, and views, are looked into, not up."""

    def __init__(
        self,
        builder: Builder,
        defined: Mapping[Value, g.Op],
        virtual: Collection[Value],
        work: Callable[[g.Op], Estimate],
        may_assume: bool,
    ) -> None:
        self._builder, self._defined, self._virtual, self._work = builder, defined, virtual, work
        self._may_assume, self._formulas, self._steps = may_assume, Formulas(builder.dims, self._is_square), 0
        self.assumed: dict[Expr, str] = {}
        self.opened: dict[Value, None] = {}

    def result(self, node: g.Op) -> g.Operand:
        at = () if node.out.is_scalar else tuple(map(self._formulas.index, self._builder.dims(node.out)))
        whole = self._evaluated(self._formulas.of(node, *at))
        if at:
            return self._builder.stored(whole.present, whole.value, *at)
        if isinstance(node, g.Element) and node.part == "has":
            return self._builder.lowered(whole.present)
        if isinstance(node, g.Reduce):
            start = node.monoid.identity
            total = ex.choose(whole.present, _combined(node.monoid, whole.value, start), start)
        else:
            total = ex.choose(whole.present, whole.value, ex.const(0, node.out.dtype))
        return self._builder.lowered(total)

    def _is_square(self, dims: g.Dims) -> bool:
        self._builder.sizes.have_decided |= dims[0] is not dims[1]
        rows, columns = map(self._builder.sizes.number, dims)
        likely = self._may_assume and np.array_equal(rows, columns)
        if likely and dims[0] is not dims[1]:
            self.assumed[ex.call("eq", *dims)] = "the matrix is square"
        return likely or dims[0] is dims[1]

    def _evaluated(self, whole: Sum) -> Sum:
        """The same entry, with no index left to sum and only plain look-ups."""
        total, *others = (self._contracted(term) for term in list(self._terms(whole)))
        for other in others:
            assert whole.monoid
            x, y = self._kept(total), self._kept(other)
            value = ex.choose(y.present, _combined(whole.monoid, x.value, y.value), x.value)
            total = Sum(ex.either(x.present, y.present), ex.choose(x.present, value, y.value))
        return total

    def _kept(self, term: Sum) -> Sum:
        at = sorted(indices(term.present, term.value), key=lambda index: index.number)
        if not at:
            return term
        stored = self._builder.stored(term.present, term.value, *at)
        return Sum(has(stored, *at), entry(stored, *at))

    def _formula(self, lookup: Lookup) -> Sum:
        assert lookup.of
        self._steps += 1
        self.opened[lookup.of] = None
        if self._steps > _MOST_STEPS:
            raise Unsupported
        return self._inlined(self._formulas.of(self._defined[lookup.of], *lookup.at))

    def _open_lookups(self, whole: Sum) -> list[Lookup]:
        """Each as the test for its entry."""
        found = (x for x in lookups(whole.present, whole.value) if x.of and self._is_open(x.of))
        return list(dict.fromkeys(Lookup(x.of, x.at, False, TRUE.dtype) for x in found))

    def _is_open(self, x: Value) -> bool:
        return x in self._virtual or is_view(self._defined.get(x), self._defined)

    def _inlined(self, whole: Sum) -> Sum:
        """With each operand written out that sums over nothing, which needs no law."""
        sums: set[Lookup] = set()
        whole = _unified(whole)
        while lookup := next((x for x in self._open_lookups(whole) if x not in sums), None):
            if (operand := self._formula(lookup)).bound:
                sums.add(lookup)
            else:
                whole = _unified(_replaced(whole, lookup, operand))
            if max(whole.present.depth, whole.value.depth) > _DEEPEST:
                raise Unsupported
        return whole

    def _terms(self, whole: Sum) -> Iterator[Sum]:
        """Sums of stored values that together make this one."""
        whole = self._inlined(whole)
        remaining = self._open_lookups(whole)
        if halves := _split(whole, remaining):
            self._steps += _MOST_STEPS // 40
            for half in halves:
                yield from self._terms(half)
        elif remaining:
            yield from self._terms(self._without(whole, remaining[0]))
        else:
            yield whole
        if self._steps > _MOST_STEPS:
            raise Unsupported

    def _without(self, whole: Sum, lookup: Lookup) -> Sum:
        """A sum inside it becomes part of it, or else is computed by itself, only where it is read."""
        assert lookup.of
        inner = self._formula(lookup)
        if flat := _flattened(whole, lookup, inner):
            return flat
        own, waiting = set(indices(lookup)), {x.of for x in self._open_lookups(whole)}
        tests = [
            x for x in ex.conjuncts(whole.present) if own.issuperset(indices(x)) and waiting.isdisjoint(values_in(x))
        ]
        masked = getattr(self._defined[lookup.of], "mask", TRUE) is not TRUE
        mask = [x for x in tests if not masked and (is_covered(x) or (lookups(x) and not whole.bound))]
        if lookup.is_plain and not mask:
            raise MustStore(lookup.of, whole if whole.bound else None)
        part = self._evaluated(dataclasses.replace(inner, present=ex.both(inner.present, *mask)))
        return _replaced(whole, lookup, part)

    def _contracted(self, whole: Sum) -> Sum:
        whole = whole.changed(self._builder.extracted)
        if not whole.monoid or not (whole.bound or whole.provisos or whole.exact):
            return whole
        product = factorised(whole.value, whole.monoid)
        ways = [Product(None, [whole.value])] if len(whole.bound) <= 2 and len(product.factors) > 1 else []
        found = []
        for way in (*ways, product):
            with suppress(Unsupported):
                found.append(self._eliminated(whole, way, product.factors))
        if not found:
            raise Unsupported
        done, assumed = min(found, key=lambda one: self._cost(one[0].present, one[0].value, *one[1]))
        self.assumed |= assumed
        return done

    def _eliminated(self, whole: Sum, way: Product, factors: list[Expr]) -> tuple[Sum, dict[Expr, str]]:
        assert whole.monoid
        start = Partial(whole.bound, tuple(ex.conjuncts(whole.present)), tuple(way.factors))
        done = Eliminator(self._builder, whole.monoid, way, self._cost).cheapest(start)
        provisos = whole.provisos | (way.proviso if done.distributed else ALWAYS)
        relied = dataclasses.replace(whole, provisos=provisos, exact=(*whole.exact, *way.exact))
        assumed = {test: text for test, text in assumptions(self._builder, relied, factors) if test is not TRUE}
        if assumed and (not self._may_assume or ex.FALSE in assumed):
            raise Unsupported
        return Sum(ex.both(*done.tests), way.of(list(done.factors))), assumed

    def _cost(self, *exprs: Expr) -> float:
        """Of the new nodes that these read: the geometric mean over the scenarios."""
        return float(np.log1p(sum(map(self._work, self._builder.needed(values_in(*exprs))), NOTHING)).mean())


def _combined(monoid: g.Monoid, x: Expr, y: Expr) -> Expr:
    return ex.substitute(monoid.combine, {ex.left(x.dtype): x, ex.right(y.dtype): y})


def _replaced(whole: Sum, lookup: Lookup, by: Sum) -> Sum:
    assert lookup.of
    if lookup in ex.conjuncts(whole.present):
        whole = dataclasses.replace(whole, value=ex.substitute(whole.value, {lookup: TRUE}))
    return whole.substituted({lookup: by.present, entry(lookup.of, *lookup.at): by.value})


def _unified(whole: Sum) -> Sum:
    """Σ_j [j = e] f(j) = f(e). Where j is not summed over, the test stays."""
    tests = ex.conjuncts(whole.present)
    for test in tests:
        if not isinstance(test, Lookup) or test.of:
            continue
        rest = dataclasses.replace(whole, present=ex.both(*(other for other in tests if other is not test)))
        sides = [(j, e) for j, e in (test.at, test.at[::-1]) if isinstance(j, Index) and j not in indices(e)]
        for j, e in sorted(sides, key=lambda side: (side[0] not in whole.bound, -side[0].number))[:1]:
            if j in whole.bound:
                bound = tuple(index for index in whole.bound if index is not j)
                return _unified(dataclasses.replace(rest.substituted({j: e}), bound=bound))
            if j in indices(rest.present, rest.value) and set(whole.bound).isdisjoint(indices(e)):
                rest = _unified(rest.substituted({j: e}))
                return dataclasses.replace(rest, present=ex.both(rest.present, same(j, e)))
    return whole


def _linear(whole: Sum, depends: Callable[[Expr], bool]) -> tuple[Expr, Sum] | None:
    """The one factor that `depends` on something, and the sum with what it takes to distribute over that factor."""
    assert whole.monoid
    product = factorised(whole.value, whole.monoid)
    if len(found := list(filter(depends, product.factors))) != 1:
        return None
    factor, integers = beneath_casts(found[0], whole.monoid)
    provisos = whole.provisos | (product.proviso if len(product.factors) > 1 else ALWAYS)
    return factor, dataclasses.replace(whole, provisos=provisos, exact=(*whole.exact, *product.exact, *integers))


def _alike(outer: g.Monoid, inner: g.Monoid) -> bool:
    """The table's monoids are one in every type. Users' own may share a name across files."""
    return outer.name == inner.name and (outer.name in MONOID_NAMES or outer.combine is inner.combine)


def _flattened(whole: Sum, lookup: Lookup, inner: Sum) -> Sum | None:
    """Σ_k u(k) ⊗ (Σ_j f(j, k)) = Σ_jk u(k) ⊗ f(j, k). An idempotent sum can take any whose value it ignores."""
    assert lookup.of and inner.monoid
    read, tests = entry(lookup.of, *lookup.at), ex.conjuncts(whole.present)
    if not whole.monoid or not whole.bound or len(whole.bound + inner.bound) > _MOST_INDICES or lookup not in tests:
        return None
    if {lookup, read} & set(lookups(*(test for test in tests if test is not lookup))):
        return None
    monoid, whole = whole.monoid, dataclasses.replace(whole, value=ex.substitute(whole.value, {lookup: TRUE}))
    if read in lookups(whole.value):
        linear = _linear(whole, lambda factor: read in lookups(factor)) if _alike(monoid, inner.monoid) else None
        if not linear or linear[0] is not read:
            return None
        repeats = tuple(j.size for j in inner.bound if monoid.name == "plus" and read.dtype.kind != "f")
        whole = dataclasses.replace(linear[1], repeats=whole.repeats + repeats)
    elif not monoid.idempotent:
        return None
    return dataclasses.replace(_replaced(whole, lookup, inner), bound=whole.bound + inner.bound)


def _split(whole: Sum, sums: Collection[Lookup]) -> tuple[Sum, Sum] | None:
    """Σ u ⊗ (A ⊕ B) = Σ u ⊗ A ⊕ Σ u ⊗ B, for a union with a sum inside it, or one that would be dense."""
    tests = ex.conjuncts(whole.present) if whole.bound else []
    unions = [(test, *sides) for test in tests if (sides := ex.operands_of(test, "lor"))]
    unions += [(TRUE, x.test, TRUE) for x in ex.walk(whole.value) if isinstance(x, Choose) and whole.bound]
    for union, p, q in unions:
        over = set(indices(p, q))
        dense = not any(is_covered(test) and set(indices(test)) == over for test in tests)
        if len(over) == 2 and (dense or not set(sums).isdisjoint(lookups(union))):
            rest = dataclasses.replace(whole, present=ex.both(*(test for test in tests if test is not union)))
            if halves := _halves(rest, p, q):
                return halves
    return None


def _halves(whole: Sum, p: Expr, q: Expr) -> tuple[Sum, Sum] | None:
    """The sum where p holds and the sum where q does, if its value where both do is theirs combined."""
    monoid, cases = whole.monoid, ([p, q], [p, ex.negate(q)], [ex.negate(p), q])
    assert monoid

    def depends(factor: Expr) -> bool:
        return any(ex.assume(factor, facts) is not factor for facts in cases)

    if not depends(whole.value):
        values, part = [whole.value] * 2 if monoid.idempotent else None, whole.value
    elif linear := _linear(whole, depends):
        part, whole = linear
        if part not in ex.walk(whole.value):  # it has taken in a cast that stands further out
            return None
        met, left, right = (ex.assume(part, facts) for facts in cases)
        values = _addends(monoid.name, met, left, right, everywhere=q is TRUE)
        whole = dataclasses.replace(whole, repeats=whole.repeats + ((ex.const(2),) if monoid.name == "plus" else ()))
    else:
        return None
    if not values:
        return None
    first, second = (
        dataclasses.replace(
            whole.changed(partial(ex.substitute, mapping={part: value})), present=ex.both(whole.present, test)
        )
        for test, value in zip((p, q), values, strict=True)
    )
    return first, second


def _addends(monoid: str, both: Expr, first: Expr, second: Expr, everywhere: bool) -> list[Expr] | None:
    """x and y with x ⊕ y = both. They are the values of each side alone, but a second side that is `everywhere`
    leaves the first never alone.
    """
    pairs = [ex.operands_of(both, monoid), ex.operands_of(both, monoid)[::-1]]
    if monoid == "plus" and (sides := ex.operands_of(both, "minus")):
        pairs += [(sides[0], ex.call("ainv", sides[1])), (ex.call("ainv", sides[1]), sides[0])]
    if monoid == "plus" and everywhere and isinstance(both, ex.Const) and isinstance(second, ex.Const):
        pairs.append((ex.call("minus", both, second), second))
    if (
        monoid in OPERATORS
        and not everywhere
        and both in (ex.call(monoid, first, second), ex.call(monoid, second, first))
    ):
        pairs.append((first, second))
    if monoid == "any" and not everywhere and both in (first, second):
        pairs.append((first, second))
    return next((list(pair) for pair in pairs if pair and pair[1] is second and (everywhere or pair[0] is first)), None)

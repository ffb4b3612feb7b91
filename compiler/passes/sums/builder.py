"""Makes nodes from expressions over indices. They are on trial: none is in the graph until a rewrite is accepted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...analysis.dimensions import known_dims
from ...analysis.sizes import Sizes
from ...ir import dataflow, monoids
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL, INT64, DType
from ...ir.expr import COL, ROW, TRUE, ZERO, Expr, Kind, Value
from .formulas import Index, Lookup, entry, has, indices, is_covered, leading, lookups


class Unsupported(Exception):
    """No kernel computes this."""


class Builder:
    """Asked twice for one node, it gives the same value."""

    def __init__(self, graph: g.Graph, sizes: Sizes) -> None:
        self.sizes, self.inputs = sizes, graph.inputs
        self._dims, self._defined = known_dims(graph), dataflow.definitions(graph.body)
        self.made: dict[Value, g.Op] = {}
        self._known: dict[object, Value] = {}

    def _add(self, kind: type[g.Op], out: Value, *fields: Any) -> Value:
        key = kind, out.dtype, *fields
        if key not in self._known:
            self._known[key], self.made[out] = out, kind(out, *fields)
            self.sizes.define(self.made[out])
        return self._known[key]

    def scalar(self, kind: type[g.Op], dtype: DType, *fields: Any) -> Expr:
        return ex.ref(self._add(kind, Value(Kind.SCALAR, dtype), *fields))

    def container(self, kind: type[g.Op], dtype: DType, dims: g.Dims, *fields: Any) -> Value:
        shaped = (dims,) if issubclass(kind, g.Shaped) else ()
        out = self._add(kind, Value(Kind(len(dims)), dtype), *shaped, *fields)
        self._dims.setdefault(out, dims)
        return out

    def dims(self, x: Value) -> g.Dims:
        if x in self._dims:
            return self._dims[x]
        match node := self._defined.get(x):
            case g.Transpose():
                return self.dims(node.x)[::-1]
            case g.AsRow():
                return ex.ONE, *self.dims(node.x)
        return tuple(self.scalar(g.Property, INT64, x, axis) for axis in g.AXES[: x.kind])

    def _dims_for(self, present: Expr, at: tuple[Index, ...]) -> g.Dims:
        """In an operand's terms, so that the same work over other indices is the same node."""
        found = [x for x in lookups(present) if x.of in self._dims and x.is_plain]
        sizes = {i: size for x in reversed(found) if x.of for i, size in zip(x.at, self._dims[x.of], strict=True)}
        return tuple(sizes.get(i, i.size) for i in at)

    def needed(self, values: Iterable[Value]) -> list[g.Op]:
        """The new nodes that these values come from, each after its operands."""
        found: dict[Value, g.Op] = {}

        def visit(value: Value) -> None:
            if value in self.made and value not in found:
                for operand in self.made[value].uses:
                    visit(operand)
                found[value] = self.made[value]

        for value in values:
            visit(value)
        return list(found.values())

    def transposed(self, x: Value) -> Value:
        return self.container(g.Transpose, x.dtype, self.dims(x)[::-1], x)

    def reduced(self, x: Value, monoid: g.Monoid) -> Expr:
        return self.scalar(g.Reduce, x.dtype, self.dims(x), x, monoid)

    def lowered(self, x: Expr, *at: Index) -> Expr:
        """An expression of plain look-ups, as a node over the indices `at` would hold it."""
        slots: dict[Expr, Expr] = dict(zip(at, (ROW, COL), strict=False))

        def rule(part: Expr) -> Expr | None:
            if not isinstance(part, Lookup):
                return slots.get(part)
            if part.of is None:
                return ex.call("eq", *(ex.rewrite(index, rule) for index in part.at))
            read = ex.at if part.reads else ex.has
            if part.of.kind is Kind.VECTOR:
                return read(part.of, part.at[0] is not at[0])
            return read(part.of if part.at == at else self.transposed(part.of))

        return ex.rewrite(x, rule)

    def stored(self, present: Expr, value: Expr, *at: Index) -> Value:
        """The container with this entry at each position."""
        dims = self._dims_for(present, at)
        if isinstance(present, Lookup) and present.of and value is entry(present.of, *present.at):
            if set(present.at) == set(at):
                return present.of if present.at == at else self.transposed(present.of)
        if len(at) == 2 and not is_covered(present) and (thin := self._thin(present, value, *at)):
            return thin
        return self.container(g.Map, value.dtype, dims, self.lowered(present, *at), self.lowered(value, *at))

    def _thin(self, present: Expr, value: Expr, i: Index, j: Index) -> Value | None:
        """A matrix that vectors describe: one with at most an entry in each row, or an outer product."""
        tests, dims = ex.conjuncts(present), (i.size, j.size)
        for test in tests:
            if isinstance(test, Lookup) and test.of is None and j in test.at:
                to, rest = test.at[test.at[0] is j], ex.both(*(other for other in tests if other is not test))
                if j not in indices(to, rest, value):
                    return self.container(g.Spread, value.dtype, dims, *(self.lowered(x, i) for x in (rest, to, value)))
        if any(len(indices(test)) > 1 for test in tests) or not any(indices(test) == [j] for test in tests):
            return None
        parts = [parts_within(value, {index}) for index in (i, j)]
        if any(len(own) > 1 for own in parts):
            return None
        (x, y), along = (own[0] if own else TRUE for own in parts), [test for test in tests if j in indices(test)]
        term = ex.substitute(
            value,
            {part: side(part.dtype) for own, side in zip(parts, (ex.left, ex.right), strict=True) for part in own},
        )
        if lookups(term):
            return None
        down = self.lowered(ex.both(*(test for test in tests if test not in along)), i)
        column = self.container(g.Spread, x.dtype, (i.size, ex.ONE), down, ZERO, self.lowered(x, i))
        row = self.container(g.AsRow, y.dtype, (ex.ONE, j.size), self.stored(ex.both(*along), y, j))
        return self.container(g.Kron, value.dtype, dims, column, row, self.lowered(term, i, j))

    def extracted(self, x: Expr) -> Expr:
        """`x`, in which each look-up of part of a container has become a plain one of that part."""

        def rule(part: Expr) -> Expr | None:
            if not isinstance(part, Lookup) or part.of is None or part.is_plain:
                return None
            at, over = tuple(map(self.extracted, part.at)), indices(part)
            if not over:
                return self.scalar(g.Element, part.dtype, part.of, at, "value" if part.reads else "has")
            made = self._line(part.of, at, *over) if len(over) == 1 else self._block(part.of, at, *over)
            return (entry if part.reads else has)(made, *over)

        return ex.rewrite(x, rule)

    def _line(self, x: Value, at: g.Dims, i: Index) -> Value:
        for axis in (0, 1) if x in self.inputs and x.kind is Kind.MATRIX else (0,):  # an input keeps its transpose
            if at[axis].uniform and at[1 - axis :][:1] == (i,):
                size = (self.dims(x)[axis],)
                unit = self.container(g.Put, BOOL, size, self.container(g.Empty, BOOL, size), (at[axis],), TRUE)
                fields = x, not axis, unit, ex.left(x.dtype), monoids.any_of(x.dtype)
                return self.container(g.MatVec, x.dtype, (i.size,), *fields)
        return self.container(g.Gather, x.dtype, (i.size,), x, tuple(self._position(index, i) for index in at))

    def _block(self, x: Value, at: g.Dims, i: Index, j: Index) -> Value:
        start, *offset = ex.operands_of(at[1], "plus") or (at[1],)
        is_range = start in (j, leading(j)) and all(shift.uniform for shift in offset)
        if at[0] is not i or is_range:
            dims = i.size, j.size if is_range else self.dims(x)[1]
            shift = offset[0] if is_range and offset else ZERO
            x = self.container(g.Rows, x.dtype, dims, x, TRUE, self._position(at[0], i), shift, ex.left(x.dtype))
        if is_range:
            return x
        picker = self.container(g.Spread, BOOL, (j.size, self.dims(x)[1]), TRUE, self._position(at[1], j), TRUE)
        return self.container(
            g.MatMat, x.dtype, (i.size, j.size), x, picker, True, ex.left(x.dtype), monoids.any_of(x.dtype)
        )

    def _position(self, index: Expr, i: Index) -> Expr:
        return ex.substitute(self.lowered(index, i), {ex.call("abs", ROW): ROW})


def parts_within(x: Expr, over: set[Index], needs: Index | None = None) -> list[Expr]:
    """The largest parts of `x` that look something up, only at these indices. Each look-up there has `needs`."""

    def is_part(part: Expr) -> bool:
        alone = over.issuperset(indices(part)) and not any(isinstance(leaf, ex.Slot) for leaf in part.leaves)
        found = lookups(part) if alone else []
        return bool(found) and (needs is None or all(needs in indices(lookup) for lookup in found))

    return [part for part in ex.walk(x, stop=lambda part: isinstance(part, Lookup) or is_part(part)) if is_part(part)]


def values_in(*exprs: Expr) -> list[Value]:
    """The containers that they look up, and the scalars that they read."""
    containers = [x.of for x in ex.walk(*exprs) if isinstance(x, Lookup) and x.of]
    return [*containers, *g.values_in(exprs)]

"""Each node, over positions."""

from __future__ import annotations

import dataclasses
from typing import Any

from ...analysis import patterns
from ...ir import expr as ex
from ...ir import graph as g
from ...ir import monoids, renaming
from ...ir.dtypes import BOOL, INT64, MAX_POSITIONS, DType
from ...ir.errors import Span
from ...ir.expr import COL, INNER, ONE, ROW, TRUE, ZERO, Expr, Kind, Value
from .axes import Axes
from .fills import blamed, covers_without, every_position, possible_fills

# The tests of a position that come out the same for any numbering, and for any that keeps the order
_DIAGONAL = ex.call("minus", COL, ROW)
_SIDES = (ROW, COL), (COL, ROW)
_BY_IDENTITY = {ex.call("ne", _DIAGONAL, ZERO), *(ex.call(name, *pair) for name in ("eq", "ne") for pair in _SIDES)}
_BY_ORDER = {ex.call(name, *pair) for name in ("lt", "le", "gt", "ge") for pair in _SIDES}
_BY_ORDER |= {ex.call(name, _DIAGONAL, ex.const(k)) for name, k in (("le", -1), ("le", 0), ("ge", 0), ("ge", 1))}


class Renumbering:
    def __init__(self, axes: Axes, graph: g.Graph) -> None:
        self.axes, self.dims, self.exit = axes, axes.dims, graph.exit
        self.fills = possible_fills(graph, axes)
        self.needs_order = False
        self._ranges: dict[Expr, Expr] = {}  # a test for each look-up in the marks of a range
        self._made: g.Block = []
        self._origins: tuple[g.Origin, ...] = ()

    def block(self, block: g.Block) -> None:
        made: g.Block = []
        for node in block:
            for inner in node.blocks:
                self.block(inner)
            self._made, self._origins = made, tuple(g.Origin(origin.statement) for origin in node.origins[-1:])
            made += filter(None, [self._node(renaming.substituted(node, self._ranges) if self._ranges else node)])
        block[:] = made

    def _emit(self, kind: type[g.Op], rank: int, dtype: DType, *fields: Any) -> Value:
        self._made.append(kind(out := Value(Kind(rank), dtype), *fields, origins=self._origins))
        return out

    def _check(self, test: Expr, diagnostic: g.Diagnostic, *numbers: Expr) -> None:
        if test is not TRUE:
            self._made.append(g.Check(test, diagnostic, numbers, "user", origins=self._origins))

    def _need_all(self, size: Expr, kind: Kind) -> None:
        self._check(ex.negate(self.axes.is_wide(size)), every_position(kind, self._origins[0].statement), size)

    def _need_finite(self, x: Value, size: Expr, filler: Span) -> None:
        self._origins, wide = self._origins or (g.Origin(filler),), self.axes.is_wide(size)
        others = ex.choose(wide, ex.call("minus", self.axes.room, ONE), ZERO)
        filled = ex.ref(self._emit(g.Element, 0, BOOL, x, (others,), "has"))
        self._check(ex.negate(ex.both(wide, filled)), every_position(Kind.VECTOR, filler), size)

    def _keeps_order(self, *sizes: Expr) -> None:
        self.needs_order |= not self.axes.are_narrow(*sizes)

    def _indexed(self, x: Expr, *sizes: Expr, inner: Expr = ZERO) -> Expr:
        """An expression of a node whose `row`, `col` and inner index run over such axes."""
        axes = self.axes
        slots = {slot: axes.index(size, slot) for slot, size in (*zip((ROW, COL), sizes, strict=False), (INNER, inner))}
        alike = len(sizes) == 2 and axes.is_wide(sizes[0]) is axes.is_wide(sizes[1])

        def rule(part: Expr) -> Expr | None:
            if alike and part in _BY_ORDER:
                self._keeps_order(*sizes)
            return part if alike and (part in _BY_ORDER or part in _BY_IDENTITY) else slots.get(part)

        return ex.rewrite(x, rule)

    def _node(self, node: g.Node) -> g.Node | None:
        axes = self.axes
        for x in self._read_whole(node):
            if x in self.fills:
                self._need_finite(x, self.dims[x][0], self.fills[x])
        if not isinstance(node, g.Op):
            return node
        match node:
            case g.Property(what="undirected"):
                mirrored = ex.ref(self._emit(g.Property, 0, BOOL, node.x, node.what))
                return g.Let(node.out, ex.both(mirrored, ex.call("eq", *self.dims[node.x])), origins=node.origins)
            case g.Element() | g.Put() if not node.x.is_list:
                return dataclasses.replace(node, at=tuple(map(axes.position, self.dims[node.x], node.at)))
            case g.Tuples():
                return self._tuples(node)
            case g.Roots():
                count, (size,) = ex.ref(self._emit(g.Count, 0, INT64, node.x)), self.dims[node.x]
                self._check(ex.negate(axes.is_wide(size)), node.not_full, count, size)
            case g.Shaped():
                shaped = self._shaped(node)
                return shaped and dataclasses.replace(
                    shaped, out=node.out, dims=axes.positions(*node.dims), origins=node.origins
                )
        return node

    def _read_whole(self, node: g.Node) -> list[Value]:
        match node:
            case g.Jump():
                return node.uses if node.label is self.exit else []
            case g.Put():
                return node.uses if node.x.is_list else []
        return [] if isinstance(node, g.Map | g.MatVec | g.Element | g.Gather | g.Region) else node.uses

    def _shaped(self, node: g.Shaped) -> g.Shaped | None:
        axes, dims = self.axes, node.dims
        match node:
            case g.Map():
                self._bound(node)
                return dataclasses.replace(
                    node, present=self._indexed(node.present, *dims), value=self._indexed(node.value, *dims)
                )
            case g.MatVec():
                inner = self.dims[node.matrix][not node.transposed]
                return dataclasses.replace(node, term=self._indexed(node.term, *dims, inner=inner))
            case g.MatMat():
                self._keeps_order(*self.dims[node.x][1:] * (not monoids.in_any_order(node.monoid)))
                return dataclasses.replace(node, term=self._indexed(node.term, *dims, inner=self.dims[node.x][1]))
            case g.Kron() if self.dims[node.x][1] is ONE and self.dims[node.y][0] is ONE:
                return dataclasses.replace(node, term=self._indexed(node.term, *dims))
            case g.Kron():
                return self._kronecker(node)
            case g.Gather():
                return self._gather(node)
            case g.Scatter() if node.present is TRUE and (first := ex.shift_of(node.to)) and not axes.are_narrow(*dims):
                for by_column, slot in enumerate((ROW, COL)):  # the marks of a range, which may be too many to store
                    inside = ex.within(ex.call("minus", slot, first), ZERO, node.count)
                    self._ranges[ex.has(node.out, bool(by_column))] = inside
                return None
            case g.Scatter():
                self._keeps_order(*[node.count] * (not monoids.in_any_order(node.monoid) and not ex.shift_of(node.to)))
                present, to = (self._indexed(x, node.count) for x in (node.present, node.to))
                (count,) = axes.positions(node.count)
                return dataclasses.replace(node, count=count, present=present, to=axes.position(dims[0], to))
            case g.Spread():
                return dataclasses.replace(node, to=axes.position(dims[1], self._indexed(node.to, dims[0])))
            case g.Rows():
                return self._rows(node)
            case g.Sample():
                self._keeps_order(dims[1])
                return dataclasses.replace(node, seed=self._indexed(node.seed, *dims))
            case g.TopK() | g.Prefix():
                self._keeps_order(dims[-1])
        return node

    def _bound(self, node: g.Map) -> None:
        """Makes sure that a map has no entries at unnumbered indices, unless those are all alike."""
        if node.out.kind is Kind.MATRIX:
            for size in () if patterns.covers(node.present, patterns.if_matrix) else node.dims:
                self._need_all(size, Kind.MATRIX)
        elif not (
            node.out in self.fills or self.axes.are_narrow(*node.dims) or covers_without(self.fills, node.present)
        ):
            anywhere = ex.both(*(test for test in ex.conjuncts(node.present) if ROW not in test.leaves))
            if anywhere is TRUE and not patterns.covers(node.present):
                self._need_all(node.dims[0], Kind.VECTOR)
                return
            anywhere = ex.either(*map(ex.has, patterns.covers(node.present)[0])) if anywhere is TRUE else anywhere
            bound = self._emit(g.Map, 1, BOOL, self.axes.positions(*node.dims), anywhere, TRUE)
            self._need_finite(bound, node.dims[0], blamed(self.fills, node))

    def _tuples(self, node: g.Tuples) -> g.Op:
        sizes, (count,) = self.dims[node.x], self.dims[node.out]
        self._keeps_order(*sizes)
        self._need_all(count, Kind.VECTOR)
        if node.part == "values" or self.axes.are_narrow(size := sizes[node.part == "cols"]):
            return node
        self._made.append(places := dataclasses.replace(node, out=Value(Kind.VECTOR, INT64)))
        index = self.axes.index(size, ex.at(places.out))
        return g.Map(node.out, (count,), ex.has(places.out), index, origins=self._origins)

    def _gather(self, node: g.Gather) -> g.Shaped:
        axes, x, sizes, (count,) = self.axes, node.x, self.dims[node.x], node.dims
        runs = [(axis, first) for axis, index in enumerate(node.at) if (first := ex.shift_of(index))]
        if len(runs) == 2:  # a wide diagonal keeps its positions
            at = tuple(axes.position(ex.choose(axes.is_wide(count), ZERO, size), ROW) for size in sizes)
            return dataclasses.replace(node, at=at)
        at = tuple(map(axes.position, sizes, node.at))
        if not runs or (x in self.fills and axes.are_narrow(count)):
            return dataclasses.replace(node, at=at)
        ((axis, first),), dtype = runs, x.dtype
        if axes.are_narrow(count, sizes[axis]) or (first is ZERO and axes.are_same(count, sizes[axis])):
            if x in self.fills:
                self._need_finite(x, count, self.fills[x])
            return dataclasses.replace(
                node, at=tuple(ROW if k == axis and first is ZERO else i for k, i in enumerate(at))
            )
        if x.kind is Kind.MATRIX:
            empty = self._emit(g.Empty, 1, BOOL, axes.positions(sizes[1 - axis]))
            unit = self._emit(g.Put, 1, BOOL, empty, (at[1 - axis],), TRUE)
            line = x, bool(axis), unit, ex.left(dtype), monoids.any_of(dtype)
            x = self._emit(g.MatVec, 1, dtype, axes.positions(sizes[axis]), *line)
        elif x in self.fills:
            self._need_finite(x, sizes[0], self.fills[x])
        (length,), (present, to) = axes.positions(sizes[axis]), self._shifted(x, sizes[axis], first, count)
        return g.Scatter(node.out, node.dims, length, present, to, ex.at(x), monoids.any_of(dtype))

    def _shifted(self, used: Value, size: Expr, first: Expr, count: Expr) -> tuple[Expr, Expr]:
        """Whether a position that is used lies in a range, and its position there. A range is never walked."""
        index = ex.call("minus", self.axes.index(size, ROW), first)
        return ex.both(ex.has(used), ex.within(index, ZERO, count)), self.axes.position(count, index)

    def _rows(self, node: g.Rows) -> g.Shaped:
        axes, x, (nrows, ncols), first = self.axes, node.x, self.dims[node.x], ex.shift_of(node.pick)
        if node.limit:
            self._keeps_order(ncols)
            return node
        if axes.are_narrow(nrows, ncols, *node.dims):
            return node
        if first is None:
            picked = x, node.present, axes.position(nrows, node.pick), ZERO, node.term
            x = self._emit(g.Rows, 2, x.dtype, axes.positions(node.dims[0], ncols), *picked)
            self._made[-1] = dataclasses.replace(self._made[-1], origins=node.origins)
        else:
            x = self._moved(x, (nrows, ncols), 0, first, node.dims[0])
        x = self._moved(x, (node.dims[0], ncols), 1, node.shift, node.dims[1])
        return g.Map(node.out, node.dims, ex.has(x), ex.at(x))

    def _moved(self, x: Value, sizes: g.Dims, axis: int, first: Expr, count: Expr) -> Value:
        """The range of `count` indices from `first` along one axis, by a product with a selection matrix."""
        axes, size, dtype = self.axes, sizes[axis], x.dtype
        if first is ZERO and axes.are_same(count, size):
            return x
        used = self._emit(g.MatVec, 1, BOOL, axes.positions(size), x, bool(axis), None, TRUE, monoids.any_of(BOOL))
        moves = self._emit(
            g.Spread, 2, BOOL, axes.positions(size, count), *self._shifted(used, size, first, count), TRUE
        )
        if axis:
            product = x, moves, False, ex.left(dtype), monoids.any_of(dtype)
            return self._emit(g.MatMat, 2, dtype, axes.positions(sizes[0], count), *product)
        return self._emit(g.MatMat, 2, dtype, axes.positions(count, sizes[1]), *self._placing(moves, x))

    def _placing(self, moves: Value, x: Value) -> tuple[Value, Value, bool, Expr, g.Monoid]:
        return self._emit(g.Transpose, 2, BOOL, moves), x, False, ex.right(x.dtype), monoids.any_of(x.dtype)

    def _kronecker(self, node: g.Kron) -> g.Shaped:
        """It is built from the list of all pairs of entries."""
        axes, operands = self.axes, (node.x, node.y)
        counts = [ex.ref(self._emit(g.Count, 0, INT64, x)) for x in operands]
        message = (
            f"a Kronecker product with such dimensions may have {MAX_POSITIONS:,} entries, not {{0:,}} times {{1:,}}"
        )
        fits = ex.call("le", counts[0], ex.call("idiv", ex.const(MAX_POSITIONS), counts[1]))
        self._check(fits, g.Diagnostic(message, self._origins[0].statement), *counts)
        pairs, sides = ex.call("times", *counts), []
        for x, name in zip(operands, ("idiv", "mod"), strict=True):
            which = ex.at(self._emit(g.Map, 1, INT64, (pairs,), TRUE, ex.call(name, ROW, counts[1])))
            types = {"rows": INT64, "cols": INT64, "values": x.dtype}
            lists = (self._emit(g.Tuples, 1, dtype, x, part) for part, dtype in types.items())
            i, j, value = (ex.at(self._emit(g.Gather, 1, each.dtype, (pairs,), each, (which,))) for each in lists)
            sides.append((*map(axes.index, self.dims[x], (i, j)), value))
        (*outer, left), (*inner, right) = sides
        at = [ex.call("plus", ex.call("times", outer[k], self.dims[node.y][k]), inner[k]) for k in (0, 1)]
        value = ex.substitute(
            node.term, {ROW: at[0], COL: at[1], ex.left(left.dtype): left, ex.right(right.dtype): right}
        )
        moves, by_pair = (
            self._emit(g.Spread, 2, item.dtype, (pairs, *axes.positions(size)), TRUE, axes.position(size, index), item)
            for size, index, item in zip(node.dims, at, (TRUE, value), strict=True)
        )
        return g.MatMat(node.out, node.dims, *self._placing(moves, by_pair))

"""Estimates of each value's size and each node's work, from the sizes of a call's inputs.

What the inputs do not tell, such as how much a `select` keeps or how long a `while` runs, is guessed both ways. So an
estimate is an array with a figure for each of four scenarios, and a rewrite has to be tolerable in all of them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..ir import dataflow, dtypes
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Array
from ..ir.expr import Call, Choose, Const, Expr, Has, Kind, Ref, Value
from . import costs, loops, patterns
from .rounding import unrounded

Estimate: TypeAlias = NDArray[np.float64]
# A container's dimensions and then its number of entries, or an integer's value. Each is rounded, but a
# vector's two are equal only if it is full.
InputSizes: TypeAlias = Mapping[Value, tuple[int, ...]]

_SPARSE, _BRIEF = np.array([True, False, True, False]), np.array([True, True, False, False])
NOTHING: Estimate = np.zeros(4)


def _sparse_or_dense(sparse: Estimate | float, dense: Estimate | float) -> Estimate:
    return np.where(_SPARSE, sparse, dense) + NOTHING


def _distinct(terms: Estimate, positions: Estimate) -> Estimate:
    """The positions that so many terms reach, if each lands anywhere."""
    return np.asarray(-positions * np.expm1(-terms / np.maximum(positions, 1)))


class Sizes:
    def __init__(self, inputs: InputSizes) -> None:
        self._inputs = inputs
        self._shapes: dict[Value, tuple[Estimate, ...]] = {}
        self._entries: dict[Value, Estimate] = {}
        self._numbers: dict[Value, Estimate] = {}
        self._work: dict[g.Node, Estimate] = {}
        self._rounds: dict[g.Label, Estimate] = {}
        self._largest = 2.0
        self._consulted: set[Value] = set()  # the scalar inputs that an estimate has depended on
        self.have_decided = False  # whether any estimate has been acted on
        self._sources: dict[Value, set[Value]] = {}
        for value, numbers in inputs.items():
            if value.is_scalar:
                self._numbers[value], self._sources[value] = NOTHING + numbers[0], {value}
            else:
                self._shapes[value] = tuple(NOTHING + size for size in numbers[:-1])
                self._entries[value] = np.minimum(NOTHING + numbers[-1], self.positions(value))
                self._largest = max(self._largest, 0, *numbers[:-1])

    @property
    def deciding(self) -> set[Value]:
        """The inputs whose sizes a plan has depended on."""
        return {x for x in self._inputs if not x.is_scalar or x in self._consulted} if self.have_decided else set()

    def has_graph(self, degree: int, entries: int) -> bool:
        """Whether some matrix among the inputs has at least so many entries in a mean row, and in all."""
        self.have_decided = True
        matrices = [numbers for x, numbers in self._inputs.items() if x.kind is Kind.MATRIX]
        return any(count >= max(entries, degree * rows) for rows, _, count in matrices)

    def far_smaller(self, containers: list[Value], factor: int) -> list[Value]:
        """Those with so many times fewer entries than another, in the sparse scenarios."""
        self.have_decided = True
        most = max(self.entries(x).min() for x in containers)
        return [x for x in containers if self.entries(x).min() * factor < most]

    def is_full(self, vector: Value) -> bool:
        """Whether an input has every entry."""
        self.have_decided = True
        size, entries = self._inputs[vector]
        return entries == size

    def dimension_range(self, x: Value, axis: int) -> tuple[int, int]:
        """The least and the greatest that round to an input's."""
        self.have_decided = True
        return unrounded(self._inputs[x][axis])

    def small_number(self, scalar: Value) -> int | None:
        """An integer input's value, if it is too small to have been rounded."""
        self.have_decided = True
        self._consulted.add(scalar)
        (number,) = self._inputs[scalar]
        return number if scalar.dtype.kind in "iu" and 0 < number <= costs.MOST_UNROLLED else None

    def of_graph(self, graph: g.Graph) -> Sizes:
        sent = dataflow.arrivals(graph.body)

        def visit(block: g.Block) -> None:
            for node in block:
                for param in node.head.params if isinstance(node, g.Loop) else ():
                    self._carry(param, sent[param][0])
                if isinstance(node, g.Loop) and (counted := loops.counted(node)):
                    self._guess_counter(counted, sent[counted.counter])
                for inner in node.blocks:
                    visit(inner)
                if isinstance(node, g.Loop):
                    self._rounds[node.head] = self._count_rounds(node)
                if isinstance(node, g.Op):
                    self.define(node)
                for param in node.exit.params if isinstance(node, g.Region) else ():
                    self._join(param, sent.get(param, ()))

        visit(graph.body)
        return self

    def _guess_counter(self, counted: loops.Counted, arrivals: tuple[g.Operand, ...]) -> None:
        """It is at its first value, or half way."""
        first, following = arrivals[0], arrivals[-1]
        assert isinstance(first, Expr) and isinstance(following, Expr)
        step = 1 if ex.ONE in following.children else -1
        self._numbers[counted.counter] = self._evaluate(first) + step * _sparse_or_dense(
            0, self._evaluate(counted.rounds) // 2
        )
        self._sources[counted.counter] = {x for value in counted.rounds.values for x in self._sources.get(value, ())}

    def _carry(self, param: Value, first: g.Operand) -> None:
        """A container that a loop changes may stay as sparse as it starts, or fill up."""
        if isinstance(first, Value):
            self._shapes[param] = self.shape(first)
            self._entries[param] = _sparse_or_dense(np.maximum(self.entries(first), 1), self.positions(param))

    def _join(self, param: Value, arrivals: tuple[g.Operand, ...]) -> None:
        if containers := [x for x in arrivals if isinstance(x, Value)]:
            self._shapes[param] = tuple(map(np.maximum.reduce, zip(*map(self.shape, containers), strict=True)))
            self._entries[param] = np.maximum.reduce([self.entries(x) for x in containers])

    def shape(self, x: Value) -> tuple[Estimate, ...]:
        return self._shapes.get(x, (NOTHING + self._largest,) * x.kind)

    def positions(self, x: Value) -> Estimate:
        return math.prod(self.shape(x), start=NOTHING + 1)

    def entries(self, x: Value) -> Estimate:
        return self._entries[x] if x in self._entries else _sparse_or_dense(1, self.positions(x))

    def density(self, x: Value) -> Estimate:
        return self.entries(x) / np.maximum(self.positions(x), 1)

    def is_filled(self, x: Value, one_in: int = costs.FILLED_ONE_IN) -> bool:
        """In every scenario."""
        return bool(self.density(x).min() * one_in >= 1)

    def number(self, x: Expr) -> Estimate:
        self._consulted.update(*(self._sources.get(value, ()) for value in x.values))
        return np.clip(np.nan_to_num(self._evaluate(x)), 0, dtypes.MAX_POSITIONS)

    def _evaluate(self, x: Expr) -> Estimate:
        unknown = _sparse_or_dense(1, self._largest // 2)

        def leaf(ref: Expr) -> Array:
            assert isinstance(ref, Ref)
            return dtypes.cast(self._numbers.get(ref.value, unknown), ref.dtype)

        return np.asarray(ex.evaluate(x, leaf) + NOTHING)

    def rounds(self, loop: g.Loop) -> Estimate:
        return self._rounds[loop.head]

    def _count_rounds(self, loop: g.Loop) -> Estimate:
        most = self.number(counted.rounds) if (counted := loops.counted(loop)) else NOTHING + self._largest
        most = np.maximum(most, 1)
        ends_early = not counted or any(dataflow.escapes(node) for node in loop.body[:-2])
        return np.where(_BRIEF & ends_early, np.minimum(most, costs.FEW_ROUNDS), most)

    def share(self, test: Expr) -> Estimate:
        """Of the positions, those where a test holds."""
        shares: dict[Expr, Estimate] = {}

        def is_logic(x: Expr) -> bool:
            return isinstance(x, Choose) or (isinstance(x, Call) and x.op.name in ("land", "lor", "lnot"))

        for x in ex.walk(test, stop=lambda x: not is_logic(x)):
            parts = [shares[child] for child in x.children] if is_logic(x) else []
            match x:
                case Const():
                    share = NOTHING + bool(x.number)
                case Has():
                    share = self.density(x.value)
                case Choose():
                    share = parts[0] * parts[1] + (1 - parts[0]) * parts[2]
                case Call() if x.op.name == "land":  # independent, or one inside the other
                    share = _sparse_or_dense(parts[0] * parts[1], np.minimum(*parts))
                case Call() if x.op.name == "lor":
                    share = parts[0] + parts[1] - parts[0] * parts[1]
                case Call() if x.op.name == "lnot":
                    share = _sparse_or_dense(np.maximum(1 - parts[0], costs.SELECTIVE), 1)
                case _ if any(isinstance(leaf, ex.At) for leaf in x.leaves):
                    share = _sparse_or_dense(costs.SELECTIVE, 1)
                case _:
                    share = NOTHING + (1 if x.uniform else 0.5)
            shares[x] = share
        return shares[test]

    def define(self, node: g.Op) -> None:
        """Estimates a node whose operands have been."""
        out = node.out
        if out.is_scalar:
            self._work[node] = self._scalar(node)
            return
        self._shapes[out] = self._shape_of(node)
        entries, work = self._container(node)
        self._entries[out] = np.minimum(entries, self.positions(out))
        rows = self.shape(out)[0] * costs.MADE_ROW if out.kind is Kind.MATRIX else 0
        self._work[node] = work + rows + costs.KERNEL

    def work(self, node: g.Node) -> Estimate:
        self.have_decided = True
        return self._work[node]

    def _scalar(self, node: g.Op) -> Estimate:
        match node:
            case g.Let() if not node.out.dtype.names:
                self._numbers[node.out] = self._evaluate(node.value)
                self._sources[node.out] = {x for value in node.uses for x in self._sources.get(value, ())}
            case g.Property(what="nrows" | "ncols"):
                self._numbers[node.out] = self.shape(node.x)[node.what == "ncols"]
            case g.Count():
                self._numbers[node.out] = self.entries(node.x)
            case g.Reduce():
                return self.entries(node.x) / costs.TESTED_PER_UNIT + costs.KERNEL
            case g.Element():
                return NOTHING + (costs.SEARCHED_ENTRY if node.x.kind is Kind.MATRIX else 1)
        return NOTHING

    def _shape_of(self, node: g.Op) -> tuple[Estimate, ...]:
        match node:
            case g.Shaped():
                return tuple(map(self.number, node.dims))
            case g.Transpose():
                return self.shape(node.x)[::-1]
            case g.AsRow():
                return NOTHING + 1, *self.shape(node.x)
            case g.Tuples():
                return (self.entries(node.x),)
        assert isinstance(node, g.Put | g.Indices)
        return self.shape(node.x)

    def _container(self, node: g.Op) -> tuple[Estimate, Estimate]:
        """Its entries, and the work of making them."""
        positions = self.positions(node.out)
        match node:
            case g.Empty():
                return NOTHING, NOTHING
            case g.Put():
                return self.entries(node.x) + 1, NOTHING
            case g.Map():
                return self._map(node, positions)
            case g.MatVec():
                return self._matvec(node, positions)
            case g.MatMat():
                return self._matmat(node, positions)
            case g.Kron():
                entries = self.entries(node.x) * self.entries(node.y)
                return entries, entries * costs.MADE_ENTRY
            case g.Gather():
                each = costs.SEARCHED_ENTRY if node.x.kind is Kind.MATRIX else 1
                diagonal, positions = node.at == (ex.ROW, ex.ROW), positions * self.share(node.present)
                return positions * _sparse_or_dense(
                    self.density(node.x), diagonal or self.density(node.x)
                ), positions * each
            case g.Rows():
                entries = positions * self.density(node.x) * self.share(node.present)
                return entries, entries * costs.MADE_ENTRY
            case g.Spread():
                entries = self.shape(node.out)[0] * self.share(node.present)
                return entries, entries * costs.MADE_ENTRY
            case g.Scatter():
                terms = self.number(node.count) * self.share(node.present)
                return _distinct(terms, positions), terms * costs.SCATTERED_ENTRY
            case g.TopK() | g.Sample():
                entries = np.minimum(self.entries(node.x), self.shape(node.out)[0] * self.number(node.k))
                return entries, (self.entries(node.x) if isinstance(node, g.TopK) else entries) * costs.RANKED_ENTRY
            case g.Transpose():  # an input keeps its transpose for later calls
                return self.entries(node.x), self.entries(node.x) * (
                    1 if node.x in self._inputs else costs.TRANSPOSED_ENTRY
                )
            case g.AsRow() | g.Indices() | g.Prefix():
                return self.entries(node.x), self.entries(node.x)
            case g.Tuples():
                return positions, positions
            case g.Item() if node.x in self._inputs:
                return self.entries(node.x), NOTHING
        return _sparse_or_dense(1, positions), NOTHING

    def _map(self, node: g.Map, positions: Estimate) -> tuple[Estimate, Estimate]:
        def of(value: Value) -> patterns.Covers:
            return patterns.itself(value) if value.kind is node.out.kind else []

        totals = [sum(map(self.entries, cover), NOTHING) for cover in patterns.covers(node.present, of)]
        visited = np.minimum.reduce([positions, *totals])
        entries = np.minimum(positions * self.share(node.present), visited)
        if node.out.kind is Kind.VECTOR:
            return entries, visited / costs.SCANNED_PER_UNIT
        rows = [x for x in ex.conjuncts(node.present) if isinstance(x, Has) and x.value.kind is Kind.VECTOR]
        visited = visited * self.share(ex.both(*(x for x in rows if not x.by_column)))
        merged = sum(value.kind is Kind.MATRIX for value in node.uses)
        return entries, visited * (costs.MERGED_ENTRY if merged > 1 else 1)

    def _matvec(self, node: g.MatVec, positions: Estimate) -> tuple[Estimate, Estimate]:
        stored, allowed = self.entries(node.matrix), self.share(node.mask)
        terms = stored * (self.density(node.vector) if node.vector else 1)
        pushed, pulled = terms * costs.SUMMED_TERM, (stored + positions * costs.PULLED_ROW) * allowed
        keeps_transpose = node.matrix in self._inputs
        work = np.minimum(pushed, pulled) if keeps_transpose or not node.transposed else pushed
        return _distinct(terms, positions) * allowed, work

    def _matmat(self, node: g.MatMat, positions: Estimate) -> tuple[Estimate, Estimate]:
        x, y, (_, inner) = self.entries(node.x), self.entries(node.y), self.shape(node.x)
        terms = x * y / np.maximum(inner, 1)
        entries = _distinct(terms, positions)
        filled = [operand for operand in (node.x, node.y) if self.is_filled(operand, costs.CONVERTED_ONE_IN)]
        large = max(positions.max(), x.max(), y.max()) >= costs.SMALLEST_DENSE
        if node.mask is ex.TRUE and filled and large and np.all(entries * costs.FILLED_ONE_IN >= positions):
            return entries, terms * costs.DENSE_TERM[len(filled) - 1] + entries / costs.SCANNED_PER_UNIT
        if node.mask is ex.TRUE:
            turned = y * costs.TRANSPOSED_ENTRY if node.transposed and node.y not in self._inputs else 0
            return entries, x * costs.ROW_JUMP + terms * costs.SUMMED_TERM + entries * costs.MADE_ENTRY + turned
        wanted = positions * self.share(node.mask)
        dots = wanted * (y / np.maximum(self.shape(node.out)[1], 1) + costs.ROW_JUMP) + x
        row_wise = terms + x * costs.ROW_JUMP + wanted
        return _sparse_or_dense(entries * self.share(node.mask), np.minimum(entries, wanted)), np.minimum(
            dots, row_wise
        )

"""The reference interpreter: the unrewritten graph in plain NumPy, slowly and obviously."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...compiler.analysis import patterns
from ...compiler.ir import expr as ex
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import INT64, Array, DType, InputType
from ...compiler.ir.errors import OutOfMemory
from ...compiler.ir.expr import COL, INNER, ROW, At, Expr, Has, Kind, Ref, Value
from ...compiler.ir.records import sort_keys
from ..containers.storage import Data, ListData, ScalarData, Storage, from_sorted
from ..host.printing import print_line
from .entries import Sparse, batches, drawn, every, fold, from_keys, position_keys, ranks_in, running, summary

_SHORT = 1 << 20  # a longer axis is not walked, where its entries tell what matters


def run(graph: g.Graph, inputs: Sequence[Data]) -> list[Data]:
    interpreter = _Interpreter(dict(zip(graph.inputs, map(_imported, inputs), strict=True)))
    interpreter.block(graph.body)
    return [_exported(interpreter.values[value], value) for value in graph.exit.params]


def _imported(data: Data) -> Any:
    if isinstance(data, ScalarData):
        return np.asarray([data.number], data.type.dtype)
    if isinstance(data, ListData):
        return (data.shape, *map(_imported, data.items))
    rows, *cols, values = data.coordinates()
    return Sparse.of(data.shape, rows, cols[0] if cols else np.zeros(1, INT64), values)


def _exported(result: Any, value: Value) -> Data:
    def storage(x: Sparse) -> Storage:
        return from_sorted((x.nrows, x.ncols)[: value.kind], [x.rows, x.cols][: value.kind], x.values)

    if value.is_list:
        shape, *items = result
        return ListData(shape, value.dtype, [storage(item) if shape else item.item() for item in items])
    return ScalarData(result.item(), InputType(value.kind, value.dtype)) if value.is_scalar else storage(result)


class _Interpreter:
    """A scalar is an array of one item. A list is a tuple: its items' shape, then the items."""

    def __init__(self, values: dict[Value, Any]) -> None:
        self.values = values

    def evaluate(self, x: Expr, slots: Mapping[Expr, Array] = {}) -> Array:
        def leaf(leaf: Expr) -> Array:
            if isinstance(leaf, Ref):
                return np.asarray(self.values[leaf.value])
            if not isinstance(leaf, Has | At):
                return slots[leaf]
            container: Sparse = self.values[leaf.value]
            where = slots[COL if leaf.by_column else ROW]
            return container.lookup(where, slots[COL] if leaf.value.kind is Kind.MATRIX else 0)[isinstance(leaf, At)]

        return np.broadcast_to(ex.evaluate(x, leaf), len(next(iter(slots.values()))) if slots else 1)

    def numbers(self, *exprs: Expr) -> list[int]:
        return [int(self.evaluate(x)[0]) for x in exprs]

    def operand(self, operand: g.Operand) -> Any:
        return self.values[operand] if isinstance(operand, Value) else self.evaluate(operand)

    def send(self, label: g.Label, args: tuple[g.Operand, ...]) -> g.Label:
        self.values.update(zip(label.params, list(map(self.operand, args)), strict=True))
        return label

    def block(self, block: g.Block) -> g.Label:
        """Gives the label that the block jumps to."""
        for node in block:
            match node:
                case g.Jump():
                    return self.send(node.label, node.args)
                case g.Region() if (label := self.region(node)) is not node.exit:
                    return label
                case g.Check() if not self.evaluate(node.test)[0]:
                    raise node.diagnostic.error(*self.numbers(*node.numbers))
                case g.Print():
                    print_line(node, map(self.evaluate, node.scalars), None)
                case g.Op():
                    self.values[node.out] = self.computed(node)
        raise AssertionError("a block ends in a jump")

    def computed(self, node: g.Op) -> Any:
        try:
            return self.scalar(node) if node.out.is_scalar else self.container(node)
        except MemoryError as error:
            failure = OutOfMemory.of(error)
        failure.blame(node.origins[-1].statement)
        raise failure

    def region(self, node: g.Region) -> g.Label:
        if isinstance(node, g.Loop):
            label = self.send(node.head, node.inits)
            while label is node.head:
                label = self.block(node.body)
            return label
        return self.block(
            node.otherwise if isinstance(node, g.If) and not self.evaluate(node.test)[0] else node.blocks[0]
        )

    def scalar(self, node: g.Op) -> Any:
        values = self.values
        match node:
            case g.Let():
                return self.evaluate(node.value)
            case g.Property():
                x = values[node.x]
                if node.what in ("undirected", "symmetric"):
                    t = x.transposed()
                    same_values = node.what == "undirected" or x.values.tobytes() == t.values.tobytes()
                    return np.asarray([x.nrows == x.ncols and np.array_equal(x.keys, t.keys) and same_values])
                if node.what in ("iso value", *g.VALUE_RANGE):
                    return summary(x.values, node.what)
                if node.what == "length":
                    return np.asarray([len(x) - 1])
                return np.asarray([(x[0] if node.x.is_list else (x.nrows, x.ncols))[node.what == "ncols"]])
            case g.Count():
                return np.asarray([len(values[node.x].values)])
            case g.Reduce():
                terms, identity = values[node.x].values, self.evaluate(node.monoid.identity)
                return fold(node.monoid, np.zeros(len(terms) + 1, INT64), np.append(terms, identity))[1]
            case g.Element():
                return values[node.x].lookup(*map(self.evaluate, node.at))[node.part == "value"]
            case g.RowEntry():
                x, (row, k) = values[node.x], self.numbers(node.row, node.k)
                own = getattr(x, "cols" if node.part == "length" else node.part)[x.rows == row]
                found = own[k : k + 1] if 0 <= k < len(own) else np.zeros(1, own.dtype)
                return np.asarray([len(own)]) if node.part == "length" else found
        assert isinstance(node, g.Item)
        return self.item(values[node.x], self.numbers(node.index)[0], node.out.dtype)

    def item(self, items: tuple[Any, ...], index: int, dtype: DType) -> Any:
        unwritten = Sparse.empty(items[0], dtype) if items[0] else np.zeros(1, dtype)
        return items[index + 1] if index + 1 < len(items) else unwritten

    def container(self, node: g.Op) -> Any:
        x: Any = self.values[vars(node)["x"]] if "x" in vars(node) else None
        shape, dtype = self.numbers(*node.dims) if isinstance(node, g.Shaped) else [], node.out.dtype
        column = np.zeros(1, INT64)
        match node:
            case g.Empty():
                return (tuple(shape),) if node.out.is_list else Sparse.empty(shape, dtype)
            case g.Item():
                return self.item(x, self.numbers(node.index)[0], dtype)
            case g.Put() if node.x.is_list:
                (index,) = self.numbers(*node.at)
                return (x[0], *(self.item(x, k, dtype) for k in range(index)), self.operand(node.item), *x[index + 2 :])
            case g.Put():
                i, j = (*self.numbers(*node.at), 0)[:2]
                others = (x.rows != i) | (x.cols != j)
                parts = zip((x.rows, x.cols, x.values), ([i], [j], self.operand(node.item)), strict=True)
                return Sparse.of((x.nrows, x.ncols), *(np.append(old[others], new) for old, new in parts))
            case g.Map():
                return self.map(node, shape)
            case g.MatVec() | g.MatMat():
                return self.product(node, shape)
            case g.Relabel():
                spread, product = node.written_out(ex.const(x.ncols))
                self.values[spread.out] = self.container(spread)
                return self.product(product, shape)
            case g.Kron():
                y = self.values[node.y]
                p, q = (part.ravel() for part in np.indices((len(x.values), len(y.values))))
                at = {ROW: x.rows[p] * y.nrows + y.rows[q], COL: x.cols[p] * y.ncols + y.cols[q]}
                sides = {ex.left(node.x.dtype): x.values[p], ex.right(node.y.dtype): y.values[q]}
                return Sparse.of(shape, at[ROW], at[COL], self.evaluate(node.term, at | sides))
            case g.Gather():
                walked = shape[0] < _SHORT or node.present is not ex.TRUE
                rows = self.rows_where(
                    node.present, shape[0], None if walked else self.shifted_entries(x, node.at, shape[0])
                )[ROW]
                found, values = x.lookup(*(self.evaluate(index, {ROW: rows}) for index in node.at))
                return Sparse.of(shape, rows[found], column, values[found])
            case g.Scatter():
                at = self.rows_where(node.present, self.numbers(node.count)[0])
                rows, values = fold(node.monoid, self.evaluate(node.to, at), self.evaluate(node.value, at))
                return Sparse.of(shape, rows, column, values)
            case g.Spread():
                at = self.rows_where(node.present, shape[0])
                return Sparse.of(shape, at[ROW], self.evaluate(node.to, at), self.evaluate(node.value, at))
            case g.Rows():
                moved = shape[0] >= _SHORT and ex.shift_of(node.pick)
                reached = self.shifted_entries(x, (node.pick,), shape[0]) if moved else None
                at = self.rows_where(node.present, shape[0], reached)
                which, p = x.in_rows(self.evaluate(node.pick, at))
                cols = x.cols[p] - self.evaluate(node.shift)
                inside = (cols >= 0) & (cols < shape[1])
                inside &= ranks_in(which) < self.evaluate(node.limit) if node.limit else True
                values = self.evaluate(node.term, {ex.left(dtype): x.values[p][inside]})
                return Sparse.of(shape, at[ROW][which][inside], cols[inside], values)
            case g.TopK():
                order = np.lexsort((x.cols, *sort_keys(x.values, descending=True), x.rows))
                best = order[ranks_in(x.rows[order]) < self.numbers(node.k)[0]]
                return Sparse.of(shape, x.rows[best], x.cols[best], x.values[best])
            case g.Sample():
                rows, starts, lengths = np.unique(x.rows, return_index=True, return_counts=True)
                draws = zip(starts, lengths, self.evaluate(node.seed, {ROW: rows}), strict=True)
                (k,) = self.numbers(node.k)
                p = np.array([start + place for start, *row in draws for place in drawn(k, *row)], INT64)
                return Sparse.of(
                    shape, x.rows[p], x.cols[p], self.evaluate(node.term, {ex.left(x.values.dtype): x.values[p]})
                )
            case g.Prefix():
                return Sparse.of(shape, x.rows, x.cols, running(node.monoid, x.rows * (len(shape) - 1), x.values))
            case g.Transpose() | g.AsRow():
                return x.transposed()
            case g.Convert():
                return x
            case g.Tuples():
                return Sparse.full(
                    x.rows[np.argsort(x.values, kind="stable")] if node.part == "order" else getattr(x, node.part)
                )
        assert isinstance(node, g.Indices)
        (bound,) = self.numbers(node.bound)
        if isinstance(node, g.Roots) and len(x.values) < x.nrows:
            raise node.not_full.error(len(x.values), x.nrows)
        if len(x.values) and (x.values.min() < 0 or x.values.max() >= bound):
            culprit = x.values[x.values < 0].max() if x.values.min() < 0 else x.values.max()
            raise node.outside.error(int(culprit), bound, bound - 1)
        if not isinstance(node, g.Roots):
            return x
        ends = x.values
        for _ in range(bound.bit_length()):
            ends = ends[ends]
        if np.any(x.values[ends] != ends):
            raise node.cycle.error()
        return Sparse.full(ends)

    def shifted_entries(self, x: Sparse, at: g.Dims, count: int) -> Array:
        """Of so many rows, those that indices such as `row + k` may lead from to an entry of x."""
        for indices, index in zip((x.rows, x.cols), at, strict=False):
            if shift := ex.shift_of(index):
                rows = np.unique(indices) - self.numbers(shift)[0]
                return np.asarray(rows[(rows >= 0) & (rows < count)])
        return every(count)

    def rows_where(self, present: Expr, count: int, rows: Array | None = None) -> dict[Expr, Array]:
        """Among these rows, if any are given."""
        vectors = [test.value for test in ex.conjuncts(present) if isinstance(test, Has)]
        if rows is None and count >= _SHORT and vectors:
            rows = self.values[vectors[0]].rows
        rows = every(count) if rows is None else rows[rows < count]
        return {ROW: rows[self.evaluate(present, {ROW: rows})]}

    def map(self, node: g.Map, shape: list[int]) -> Sparse:
        """Tries the positions where an operand has an entry, or all of them if that might miss some."""
        operands = [value for value in patterns.containers(node.present) if value.kind is node.out.kind]
        if patterns.without(node.present, tuple(operands)) is ex.FALSE:
            runs = [np.zeros(0, INT64), *(self.values[x].keys for x in operands)]
            keys = np.sort(np.concatenate(runs), kind="stable")  # it merges sorted runs, where `np.unique` would hash
            keys = keys[np.diff(keys, prepend=-1) != 0]
        else:
            keys = every(math.prod(shape))
        rows, cols = from_keys(keys, (*shape, 1)[1])
        present = self.evaluate(node.present, {ROW: rows, COL: cols})
        rows, cols = rows[present], cols[present]
        return Sparse.of(shape, rows, cols, self.evaluate(node.value, {ROW: rows, COL: cols}))

    def product(self, node: g.MatVec | g.MatMat, shape: list[int]) -> Sparse:
        if isinstance(node, g.MatMat):
            x, y = self.values[node.x], self.values[node.y]
            y = y.transposed() if node.transposed else y
        else:
            x = self.values[node.matrix].transposed() if node.transposed else self.values[node.matrix]
            y = (
                self.values[node.vector]
                if node.vector
                else Sparse.of([x.ncols], np.unique(x.cols), np.zeros(1, INT64), np.ones(1, bool))
            )
        parts = [(np.zeros(0, INT64), np.zeros(0, node.out.dtype))]
        for batch in batches(x, y):
            which, q = y.in_rows(x.cols[batch])
            p = batch[which]
            slots = {ROW: x.rows[p], INNER: x.cols[p], COL: y.cols[q]}
            slots |= {ex.left(x.values.dtype): x.values[p], ex.right(y.values.dtype): y.values[q]}
            parts.append(
                fold(
                    node.monoid, position_keys(x.nrows, y.ncols, x.rows[p], y.cols[q]), self.evaluate(node.term, slots)
                )
            )
        keys, values = map(np.concatenate, zip(*parts, strict=True))
        rows, cols = from_keys(keys, y.ncols)
        allowed = self.evaluate(node.mask, {ROW: rows, COL: cols})
        return Sparse.of(shape, rows[allowed], cols[allowed], values[allowed])

"""The true dimensions of every container, which of them are wide, and the way between indices and positions."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from ...analysis import costs
from ...ir import dataflow, renaming
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import INT64, MAX_POSITIONS
from ...ir.expr import FALSE, TRUE, Const, Expr, Kind, Ref, Value


def _number(name: str | None = None) -> Value:
    return Value(Kind.SCALAR, INT64, name)


class Axes:
    def __init__(self, graph: g.Graph, wide: Sequence[Sequence[bool]]) -> None:
        """It makes the graph carry each container's dimensions wherever it carries the container."""
        given = [_number(name) for name in ("numbering", "room", "widest")]
        self._table, self.room, self._widest = map(ex.ref, given)
        self.dims: dict[Value, g.Dims] = {}
        self._of_inputs: dict[Expr, tuple[bool, Expr]] = {}  # whether it is wide, and its number of positions
        asked: g.Block = []
        for x, flags in zip(graph.inputs, wide, strict=True):
            self.dims[x] = ()
            for axis, is_wide in zip(g.AXES, flags, strict=False):
                asked.append(stored := g.Property(_number(), x, axis))
                given += [_number(f"{axis}({x.name})")] * is_wide
                self.dims[x] += (size := ex.ref(given[-1] if is_wide else stored.out),)
                self._of_inputs[size] = is_wide, ex.ref(stored.out)
        sizes = [node for node in g.walk(graph.body) if isinstance(node, g.Property) and node.what in g.AXES]
        for block in dataflow.blocks_in(graph.body):
            block[:] = [node for node in block if node not in sizes]
        renaming.rename(graph.body, {node.out: self.dims[node.x][node.what == "ncols"] for node in sizes})
        self._receive(graph.exit)
        self._follow(graph.body)
        graph.inputs += given
        graph.body[:0] = asked
        self._sources: dict[Value, Sequence[g.Operand]] = {**dataflow.arrivals(graph.body)}
        self._sources |= {node.out: [node.value] for node in g.walk(graph.body) if isinstance(node, g.Let)}

    def _receive(self, label: g.Label) -> None:
        for param in list(label.params):
            label.params += (sizes := [_number() for _ in range(param.kind)])
            self.dims[param] = tuple(map(ex.ref, sizes))

    def _with_dims(self, args: tuple[g.Operand, ...]) -> tuple[g.Operand, ...]:
        return *args, *(size for arg in args if isinstance(arg, Value) for size in self.dims[arg])

    def _follow(self, block: g.Block) -> None:
        made: g.Block = []
        for node in block:
            match node:
                case g.Jump():
                    node = dataclasses.replace(node, args=self._with_dims(node.args))
                case g.Loop():
                    node = dataclasses.replace(node, inits=self._with_dims(node.inits))
                case g.Shaped():
                    self.dims[node.out] = node.dims
                case g.Transpose():
                    self.dims[node.out] = self.dims[node.x][::-1]
                case g.AsRow():
                    self.dims[node.out] = ex.ONE, *self.dims[node.x]
                case g.Put() | g.Indices():
                    self.dims[node.out] = self.dims[node.x]
                case g.Tuples():
                    made.append(count := g.Count(_number(), node.x, origins=node.origins))
                    self.dims[node.out] = (ex.ref(count.out),)
            for label in dataflow.labels_of(node):
                self._receive(label)
            for inner in node.blocks:
                self._follow(inner)
            made.append(node)
        block[:] = made

    def _roots(self, size: Expr) -> list[Expr]:
        """All that it may be a copy of."""
        found: list[g.Operand] = [size]
        for x in found:
            found += (y for y in self._sources.get(x.value, ()) if y not in found) if isinstance(x, Ref) else ()
        return [x for x in found if isinstance(x, Expr) and not (isinstance(x, Ref) and x.value in self._sources)]

    def _surely(self, size: Expr) -> bool | None:
        if isinstance(size, Const):
            return True if size.number > MAX_POSITIONS else False if size.number <= costs.ALWAYS_NARROW else None
        return self._of_inputs[size][0] if size in self._of_inputs else None

    def is_wide(self, size: Expr) -> Expr:
        known = {self._surely(root) for root in self._roots(size)}
        return TRUE if known == {True} else FALSE if known == {False} else ex.call("gt", size, self._widest)

    def are_narrow(self, *sizes: Expr) -> bool:
        return all(self.is_wide(size) is FALSE for size in sizes)

    def are_same(self, size: Expr, other: Expr) -> bool:
        roots = {*self._roots(size), *self._roots(other)}
        return size is other or (len(roots) == 1 and self._surely(roots.pop()) is not None)

    def positions(self, *sizes: Expr) -> g.Dims:
        """The dimensions that kernels see."""
        return tuple(
            self._of_inputs[size][1] if size in self._of_inputs else ex.choose(self.is_wide(size), self.room, size)
            for size in sizes
        )

    def _through(self, name: str, size: Expr, x: Expr) -> Expr:
        wide = self.is_wide(size)
        return x if wide is FALSE else ex.call(name, ex.choose(wide, self._table, ex.ZERO), x)

    def index(self, size: Expr, position: Expr) -> Expr:
        return self._through("index_at", size, position)

    def position(self, size: Expr, index: Expr) -> Expr:
        """An index that has none yet is given one."""
        if (parts := ex.operands_of(index, "index_at")) and index is self.index(size, parts[1]):
            return parts[1]
        return self._through("position_of", size, index)

"""Which inputs and results of a function stand for a graph's vertices, so that they can go by name.

Each value gets the set of the sources that it may be a copy of, and each axis the same for its positions. Copies are
made by assignment, indexing, casts between integers, `min`, `max` and `any`. Arithmetic makes a mere number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import fields
from ..ir.expr import Expr, Value
from ..notation.checker import Checked


class _From(Enum):
    VERTEX = auto()  # a position along an axis of the graph
    SIZE = auto()  # the number of vertices
    CONSTANT = auto()
    NUMBER = auto()
    TALLY = auto()  # an axis that was written at mere numbers, as a histogram's is


_Sources: TypeAlias = frozenset[_From | str]  # a text is an input's name
_NONE: _Sources = frozenset()
_VERTEX, _SIZE, _CONSTANT, _NUMBER, _TALLY = (_NONE | {source} for source in _From)
_VALUES = -1  # beside the axes 0 and 1


@dataclass(frozen=True)
class Roles:
    inputs: frozenset[str]  # those that index the graph's vertices, or are compared with one
    axes: dict[str, tuple[bool, ...]]  # of each output, whether they run over the vertices
    values: frozenset[str]  # the outputs whose values are vertices, and the fields, as `output.field`


def roles(function: Checked, *graphs: str) -> Roles:
    """The inputs `graphs` share their vertices."""
    flow = _Flow(function, graphs)
    inputs = frozenset(source for source in flow.used_as_vertices if isinstance(source, str))
    axes, values = {}, set()
    for name, output in function.outputs.items():
        tallies = [isinstance(output.operand, Value) and _TALLY <= flow.known[output.operand, k] for k in (0, 1)]
        axes[name] = tuple(flow.positions(dim) == _VERTEX and not tallies[k] for k, dim in enumerate(output.dims))
        dtype = output.operand.dtype
        parts = {f"{name}.{field}": (own, flow.fields[dtype.names, field]) for field, own in fields(dtype).items()}
        for title, (own, sources) in (parts or {name: (dtype, flow.of(output.operand))}).items():
            sources -= _CONSTANT | _SIZE  # those mark the lack of a vertex
            if sources and sources <= _VERTEX | inputs and own.kind in "iu":
                values.add(title)
    return Roles(inputs, axes, frozenset(values))


class _Flow:
    def __init__(self, function: Checked, graphs: tuple[str, ...]) -> None:
        self.graphs = {function.inputs[name] for name in graphs}
        self.known: dict[tuple[Value, int], _Sources] = defaultdict(frozenset)
        self.fields: dict[tuple[object, str], _Sources] = defaultdict(frozenset)  # by the names of a record's
        self.used_as_vertices = _NONE
        for name, value in function.inputs.items():
            self.known[value, _VALUES] = _NUMBER if value in self.graphs else _NONE | {name}
            self.fields |= {(value.dtype.names, field): _NUMBER for field in fields(value.dtype)}
            self.known[value, 0] = self.known[value, 1] = _VERTEX if value in self.graphs else _NUMBER
        arrivals, before = dataflow.arrivals(function.body), -1
        while before != (before := sum(map(len, (*self.known.values(), *self.fields.values())))):
            for node in g.walk(function.body):
                self._visit(node)
                for param in (param for label in dataflow.labels_of(node) for param in label.params):
                    for argument in arrivals.get(param, ()):
                        self._copy(param, argument)

    def of(self, x: g.Operand, slots: Mapping[str, _Sources] | None = None) -> _Sources:
        """The sources of `x`. On the way it notes what is compared with a vertex."""
        if isinstance(x, Value):
            return self.known[x, _VALUES]
        found: dict[Expr, _Sources] = {}
        for part in ex.walk(x):
            found[part] = self._of_part(part, [found[child] for child in part.children], slots or {})
        return found[x]

    def _of_part(self, x: Expr, args: list[_Sources], slots: Mapping[str, _Sources]) -> _Sources:
        match x:
            case ex.Const():
                return _CONSTANT
            case ex.Ref() | ex.At():
                return self.of(x.value)
            case ex.Slot():
                return slots.get(x.name, _NUMBER)
            case ex.Cast() if x.dtype.kind != "b":
                return args[0]
            case ex.Record():
                for name, sources in zip(fields(x.dtype), args, strict=True):
                    self.fields[x.dtype.names, name] |= sources
            case ex.Field():
                return self.fields[x.arg.dtype.names, x.name]
            case ex.Choose():
                return args[1] | args[2]
            case ex.Call() if x.op.name in ("min", "max"):
                return args[0] | args[1]
            case ex.Call() if x.op.name in ("eq", "ne"):
                for side, other in (args, args[::-1]):
                    self.used_as_vertices |= other if _VERTEX <= side and not _NUMBER <= side else _NONE
        return _NUMBER if any(args) or not args else _NONE

    def positions(self, size: Expr) -> _Sources:
        """Those along an axis of this size."""
        sources = self.of(size)
        return _VERTEX if sources - _CONSTANT == _SIZE else _NUMBER if sources else _NONE

    def _add(self, value: Value, parts: Mapping[int, _Sources]) -> None:
        for part, sources in parts.items():
            self.known[value, part] |= sources

    def _copy(self, value: Value, x: g.Operand) -> None:
        axes = {k: self.known[x, k] for k in (0, 1)} if isinstance(x, Value) else {}
        self._add(value, {_VALUES: self.of(x), **axes})

    def _visit(self, node: g.Node) -> None:
        match node:
            case g.Check(about="range", numbers=(index, bound, _)) | g.Indices(x=index, bound=bound):
                self.used_as_vertices |= self.of(index) if self.positions(bound) == _VERTEX else _NONE
        match node:
            case g.If():
                self.of(node.test)
            case g.Put():
                self._copy(node.out, node.x)
                self._add(node.out, {_VALUES: self.of(node.item)})
            case g.Indices():
                self._copy(node.out, node.x)
            case g.Transpose():
                self._add(node.out, {_VALUES: self.of(node.x), 0: self.known[node.x, 1], 1: self.known[node.x, 0]})
            case g.AsRow():
                self._add(node.out, {_VALUES: self.of(node.x), 0: _NUMBER, 1: self.known[node.x, 0]})
            case g.Shaped():
                self._add(node.out, {k: self.positions(dim) for k, dim in enumerate(node.dims)})
                self._add(node.out, {_VALUES: self._entries(node)})
            case g.Op():
                self._add(node.out, {_VALUES: self._computed(node), 0: _NUMBER})

    def _computed(self, node: g.Op) -> _Sources:
        match node:
            case g.Let():
                return self.of(node.value)
            case g.Property(what="nrows" | "ncols") if node.x in self.graphs:
                return _SIZE
            case g.Element(part="value"):
                return self.of(node.x)
            case g.Tuples():
                return self.known[node.x, {"rows": 0, "order": 0, "cols": 1, "values": _VALUES}[node.part]]
        return _NUMBER

    def _entries(self, node: g.Shaped) -> _Sources:
        slots = {"row": self.known[node.out, 0], "col": self.known[node.out, 1]}
        match node:
            case g.Empty():
                return _NONE
            case g.Item() | g.Gather() | g.TopK() | g.Sample():
                return self.of(node.x)
            case g.Map() | g.Spread():
                for operand in (value for value in node.uses if value.kind is node.out.kind):
                    self._add(node.out, {k: self.known[operand, k] & _TALLY for k in (0, 1)})
                self.of(node.present, slots)
                return self.of(node.value, slots)
            case g.Rows():
                return self.of(node.term, {"left": self.of(node.x)})
            case g.Reduce() | g.Prefix():
                return self._folded(node.monoid, self.of(node.x))
            case g.Scatter():
                slots = {"row": self.positions(node.count)}
                self._add(node.out, {0: _TALLY if _NUMBER <= self.of(node.to, slots) else _NONE})
                return self._folded(node.monoid, self.of(node.value, slots))
            case g.MatVec():
                slots |= {"left": self.of(node.matrix), "right": self.of(node.vector) if node.vector else _NONE}
                slots["inner"] = self.known[node.matrix, 0 if node.transposed else 1]
                return self._folded(node.monoid, self.of(node.term, slots))
            case g.MatMat():
                slots |= {"left": self.of(node.x), "right": self.of(node.y), "inner": self.known[node.x, 1]}
                return self._folded(node.monoid, self.of(node.term, slots))
        return _NUMBER

    def _folded(self, monoid: g.Monoid, terms: _Sources) -> _Sources:
        return self.of(monoid.combine, {"left": terms, "right": terms})

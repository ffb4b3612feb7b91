"""Appends nodes to the graph that the checker is building."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT64, MAX_DIMENSION, MAX_POSITIONS, DType, is_record
from ..ir.errors import Span
from ..ir.expr import Call, Const, Expr, Kind, Ref, Value
from .limits import MAX_STEPS, too_many_steps
from .terms import Container

_DEEPEST_SCALAR = 12


@dataclasses.dataclass
class Unknown:
    """A dimension that is still to be inferred, and what it falls back on."""

    name: str
    span: Span
    fallbacks: list[Expr]
    # Only for a name that starts empty if it turns out not to be set: this dimension, wherever the name starts empty.
    starts: list[Expr] | None = None
    only_read: bool = False  # so it can be 0 if nothing says otherwise


@dataclasses.dataclass
class Hindsight:
    """What earlier attempts at checking a program found out."""

    list_types: dict[object, DType] = dataclasses.field(default_factory=dict)
    local_shapes: set[Span] = dataclasses.field(default_factory=set)  # known only inside their own block
    reshaped: set[tuple[Span, str]] = dataclasses.field(
        default_factory=set
    )  # a loop, and a name whose shape it changes
    steps: int = 0
    checked: set[object] = dataclasses.field(default_factory=set)  # the expressions that had no fault


class Restart(Exception):
    """A guess turned out wrong. The check starts again, with hindsight."""


def quoted(span: Span) -> str:
    """Program text, fit to stand in a diagnostic."""
    text = span.text if len(span.text) < 40 else span.text[:36] + " …"
    return "`" + text.replace("{", "{{").replace("}", "}}") + "`"


class Emitter:
    def __init__(self, start: Span, hindsight: Hindsight) -> None:
        self.hindsight = hindsight
        self.blocks: list[g.Block] = [[]]
        self.statement = start
        self.unknowns: dict[Value, Unknown] = {}
        self.sizes: set[Value] = set()  # the values that are dimensions on every path
        self.unset: dict[Expr, Expr] = {}  # dimensions that mean nothing unless their name is set, with that test
        self.kept_shapes: dict[g.Diagnostic, str] = {}  # the checks that a loop keeps a name's shape
        self.lists: set[Value] = set()  # the vectors that are written out, and so full
        self.ranges: set[Value] = set()  # the vectors that `range` made
        self._homes: dict[Value, g.Block] = {}
        self._checked_sizes: list[tuple[Expr, g.Block]] = []

    def step(self) -> None:
        self.hindsight.steps += 1
        if self.hindsight.steps > MAX_STEPS:
            raise too_many_steps(self.statement)

    @contextmanager
    def inside(self, block: g.Block) -> Iterator[g.Block]:
        self.blocks.append(block)
        try:
            yield block
        finally:
            self.blocks.pop()

    def define(self, *values: Value) -> None:
        self._homes.update(dict.fromkeys(values, self.blocks[-1]))

    def splice(self, block: g.Block) -> None:
        for node in block:
            self.blocks[-1].append(node)
            self.define(*node.defines)

    def in_scope(self, *operands: g.Operand) -> bool:
        homes = (self._homes[value] for value in g.values_in(operands) if value in self._homes)
        return all(map(self._is_open, homes))

    def _is_open(self, block: g.Block) -> bool:
        return any(block is other for other in self.blocks)

    def emit(self, node: g.Node, op: str | None = None) -> None:
        self.step()
        self.splice([dataclasses.replace(node, origins=(g.Origin(self.statement, op),))])

    def scalar(self, kind: type[g.Op], dtype: DType, *fields: Any, op: str | None = None) -> Expr:
        out = Value(Kind.SCALAR, dtype)
        self.emit(kind(out, *fields), op)
        return ex.ref(out)

    def container(self, kind: type[g.Op], dtype: DType, dims: g.Dims, *fields: Any, op: str | None = None) -> Container:
        out = Value(Kind(len(dims)), dtype)
        self.emit(kind(out, *([dims] if issubclass(kind, g.Shaped) else []), *fields), op)
        return Container(out, dims, self.statement)

    def map(self, dims: g.Dims, present: Expr, value: Expr, op: str | None = None) -> Container:
        return self.container(g.Map, value.dtype, dims, present, value, op=op)

    def empty(self, dtype: DType, dims: g.Dims, is_list: bool = False) -> Container:
        made = self.container(g.Empty, dtype, dims)
        made.value.is_list = is_list
        return made

    def cast(self, x: Container, dtype: DType, op: str | None = None) -> Container:
        if x.dtype == BOOL and is_record(dtype):  # as a name that starts empty is
            unfit = ex.mismatch(BOOL, dtype)
            count = self.scalar(g.Count, INT64, x.value)
            self.check(
                ex.call("eq", count, ex.ZERO), g.Diagnostic(unfit._message, self.statement, unfit._fix), about="user"
            )
            return self.empty(dtype, x.dims)
        return x if x.dtype == dtype else self.map(x.dims, x.has, ex.cast(x.entry.expr, dtype), op)

    def converted(self, x: Expr, dtype: DType) -> Expr:
        """A cast that the program asks for. That of an infinity is not folded, so that its uses can be followed."""
        if isinstance(x, Const) and x.dtype.kind == "f" and math.isinf(x.number) and dtype.kind in "iu":
            return self.scalar(g.Let, dtype, ex.Cast(x, dtype))
        return ex.cast(x, dtype)

    def shallow(self, value: Expr) -> Expr:
        return self.scalar(g.Let, value.dtype, value) if value.depth > _DEEPEST_SCALAR else value

    def unknown(self, unknown: Unknown) -> Expr:
        value = Value(Kind.SCALAR, INT64)
        self.unknowns[value] = unknown
        self.sizes.add(value)
        if unknown.span in self.hindsight.local_shapes or unknown.starts is not None:
            self.define(value)
        return ex.ref(value)

    def check(
        self,
        test: Expr,
        diagnostic: g.Diagnostic,
        *numbers: Expr,
        about: Literal["shape", "range", "user"] = "range",
    ) -> None:
        if test is ex.FALSE and about == "shape" and all(isinstance(n, Const) for n in numbers):
            raise diagnostic.error(*(int(n.number) for n in numbers if isinstance(n, Const)))
        if test is not ex.TRUE:
            self.emit(g.Check(test, diagnostic, numbers, about))

    def dimension(self, size: Expr, span: Span) -> Expr:
        message = f"a dimension must be between 0 and the limit of {MAX_DIMENSION:,}, but this one is {{0}}"
        fits = ex.within(size, ex.ZERO, ex.const(MAX_DIMENSION + 1))
        if not (isinstance(size, Const) and self.is_dimension(size)):
            self.emit(g.Check(fits, g.DimensionLimit(message, span, "give a size in that range"), (size,)))
        self._checked_sizes.append((size, self.blocks[-1]))
        return size

    def is_dimension(self, size: Expr) -> bool:
        """Whether it is known here to be within the limits, and not only in the branch that checked it."""
        if isinstance(size, Const):
            return bool(0 <= size.number <= MAX_POSITIONS)
        if isinstance(size, Call) and size.op.name in ("min", "max") and all(map(self.is_dimension, size.args)):
            return True
        homes = (home for checked, home in self._checked_sizes if checked is size)
        return (isinstance(size, Ref) and size.value in self.sizes) or any(map(self._is_open, homes))

    def agree(self, pairs: list[tuple[Expr, Expr]], shapes: list[tuple[str, g.Dims]], span: Span, fix: str) -> None:
        """Checks that each pair of dimensions is equal. The error describes the named `shapes`."""
        test, numbers = ex.both(*(ex.call("eq", *pair) for pair in pairs)), (x for _, dims in shapes for x in dims)
        self.check(test, unfit_shapes(shapes, span, fix), *numbers, about="shape")

    def same_shape(self, x: tuple[str, g.Dims], y: tuple[str, g.Dims], span: Span, fix: str) -> None:
        if len(x[1]) != len(y[1]):
            message = f"{x[0]} is a {Kind(len(x[1]))}, but {y[0]} is a {Kind(len(y[1]))}"
            raise g.Diagnostic(message, span, fix).error()
        self.agree(list(zip(x[1], y[1], strict=True)), [x, y], span, fix)


def unfit_shapes(shapes: list[tuple[str, g.Dims]], span: Span, fix: str) -> g.Diagnostic:
    """Its numbers are all the dimensions."""
    described, k = [], 0
    for name, dims in shapes:
        described.append(f"{name} has size {{{k}}}" if len(dims) == 1 else f"{name} is {{{k}}}x{{{k + 1}}}")
        k += len(dims)
    return g.Diagnostic("the shapes do not fit: " + ", but ".join(described), span, fix)


def shape_of(x: Container) -> tuple[str, g.Dims]:
    return quoted(x.span), x.dims

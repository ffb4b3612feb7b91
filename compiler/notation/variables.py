"""Names, and how their values meet where control flow joins."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT64, DType
from ..ir.expr import FALSE, TRUE, Expr, Kind, Value
from .arithmetic import widened
from .emitter import Emitter
from .terms import Container, Scalar, Strength, Term, describe, is_list


@dataclass(frozen=True, eq=False)
class Variable:
    term: Term
    declared: bool = False  # it keeps its type
    is_set: Expr = TRUE

    @property
    def operand(self) -> g.Operand:
        return self.term.expr if isinstance(self.term, Scalar) else self.term.value

    @property
    def dims(self) -> g.Dims:
        return () if isinstance(self.term, Scalar) else self.term.dims

    def has_shape(self, emitter: Emitter) -> bool:
        """Whether its dimensions mean something even if it is not set."""
        return self.is_set is TRUE or emitter.unset.keys().isdisjoint(self.dims)


@dataclass(frozen=True)
class Conflict:
    """A name that is of different kinds on different paths. Only reading it is an error."""

    kinds: str


Names: TypeAlias = dict[str, Variable | Conflict]


@dataclass(frozen=True)
class Form:
    """What holds of a name on every path to a label. What varies becomes a parameter of the label."""

    kind: Kind
    is_list: bool
    dtype: DType
    strength: Strength
    dims: g.Dims | None
    declared: bool
    always_set: bool

    @staticmethod
    def of(variable: Variable, emitter: Emitter) -> Form:
        term = variable.term
        strong = isinstance(term, Container) or term.strength is Strength.STRONG
        return Form(
            term.kind,
            is_list(term),
            term.dtype,
            Strength.STRONG if strong else Strength.SIZE,
            variable.dims if emitter.in_scope(*variable.dims) and variable.has_shape(emitter) else None,
            variable.declared,
            variable.is_set is TRUE,
        )

    def same_kind(self, other: Form) -> bool:
        """Whether the two can merge. A list cannot be cast, so its type counts too."""
        alike = self.dtype.names == other.dtype.names or BOOL in (self.dtype, other.dtype)
        castable = self.dtype == other.dtype if self.is_list else alike
        return castable and (self.kind, self.is_list) == (other.kind, other.is_list)

    def perhaps_unset(self, emitter: Emitter) -> Form:
        """On the path that does not set it, a container needs dimensions that are valid there."""
        is_valid = all(map(emitter.is_dimension, self.dims or ()))
        return dataclasses.replace(self, always_set=False, dims=self.dims if is_valid else None)

    def merged(self, other: Form) -> Form:
        return dataclasses.replace(
            self,
            dtype=widened(*(Scalar(ex.left(form.dtype), form.strength) for form in (self, other))),
            strength=self.strength if self.strength is other.strength else Strength.STRONG,
            dims=self.dims if self.dims == other.dims else None,
            declared=self.declared and other.declared,
            always_set=self.always_set and other.always_set,
        )

    def bind(self, name: str, label: g.Label, emitter: Emitter) -> Variable:
        """Adds the parameters to `label`, and gives the variable that they make."""
        value = Value(self.kind, self.dtype, None if name.startswith("#") else name, self.is_list)
        sizes = [Value(Kind.SCALAR, INT64) for _ in range(self.kind.value if self.dims is None else 0)]
        flags = [] if self.always_set else [Value(Kind.SCALAR, BOOL)]
        label.params += [value, *sizes, *flags]
        emitter.define(value, *sizes, *flags)
        emitter.sizes.update(sizes)
        emitter.unset.update({ex.ref(size): ex.ref(flag) for size in sizes for flag in flags})
        dims = tuple(map(ex.ref, sizes)) if self.dims is None else self.dims
        term = Scalar(ex.ref(value), self.strength) if value.is_scalar else Container(value, dims, emitter.statement)
        return Variable(term, self.declared, ex.ref(flags[0]) if flags else TRUE)

    def arguments(self, variable: Variable | None, emitter: Emitter) -> list[g.Operand]:
        """The arguments for those parameters, on a path where the name is `variable`, or unset."""
        if variable is None:
            unset: Term = Scalar(ex.const(0, self.dtype))
            if self.kind is not Kind.SCALAR or self.is_list:
                unset = emitter.empty(self.dtype, self.dims or (ex.ZERO,) * self.kind.value, self.is_list)
            variable = Variable(unset, is_set=FALSE)
        term = variable.term
        first = ex.cast(term.expr, self.dtype) if isinstance(term, Scalar) else emitter.cast(term, self.dtype).value
        return [first, *(variable.dims if self.dims is None else ()), *([] if self.always_set else [variable.is_set])]


class Join:
    """A label that paths jump forward to. The jumps are made once every path is known."""

    def __init__(self, emitter: Emitter) -> None:
        self.emitter = emitter
        self.label = g.Label()
        self.paths: list[tuple[g.Block, Names]] = []

    def arrive(self, names: Names | None) -> None:
        if names is not None:
            self.paths.append((self.emitter.blocks[-1], dict(names)))

    def close(self) -> Names | None:
        """The names after the label, or None if nothing reaches it."""
        joined: Names = {}
        arguments: list[list[g.Operand]] = [[] for _ in self.paths]
        for name in dict.fromkeys(name for _, names in self.paths for name in names):
            arriving = [names.get(name) for _, names in self.paths]
            settled = self._settle(arriving)
            if not isinstance(settled, Form):
                joined[name] = settled
                continue
            joined[name] = settled.bind(name, self.label, self.emitter)
            for (block, _), variable, args in zip(self.paths, arriving, arguments, strict=True):
                assert not isinstance(variable, Conflict)
                with self.emitter.inside(block):
                    args += settled.arguments(variable, self.emitter)
        for (block, _), args in zip(self.paths, arguments, strict=True):
            block.append(g.Jump(self.label, tuple(args)))
        return joined if self.paths else None

    def _settle(self, arriving: Sequence[Variable | Conflict | None]) -> Variable | Conflict | Form:
        if conflict := next((item for item in arriving if isinstance(item, Conflict)), None):
            return conflict
        variables = [item for item in arriving if isinstance(item, Variable)]
        first = variables[0]
        if all(item is first for item in arriving):
            if self.emitter.in_scope(first.operand, first.is_set, *first.dims):
                return first
        form = Form.of(first, self.emitter)
        for variable in variables[1:]:
            other = Form.of(variable, self.emitter)
            if not form.same_kind(other):
                return Conflict(f"{describe(first.term)} on one path and {describe(variable.term)} on another")
            form = form.merged(other)
        return form if len(variables) == len(arriving) else form.perhaps_unset(self.emitter)

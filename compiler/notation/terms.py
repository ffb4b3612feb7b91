"""What an expression stands for while a program is being checked."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, TypeAlias

from ..ir import expr as ex
from ..ir.dtypes import DType, type_name
from ..ir.errors import Span
from ..ir.expr import Expr, Kind, Value
from ..ir.graph import Dims


class Strength(Enum):
    """How far a scalar's own type counts when it meets another."""

    STRONG = auto()
    SIZE = auto()  # sizes, counters and what varies: they yield to fp32, but not to a narrow integer
    WEAK = auto()  # literals and Python numbers: they yield to any type of their kind


@dataclass(frozen=True)
class Scalar:
    expr: Expr
    strength: Strength = Strength.STRONG

    @property
    def dtype(self) -> DType:
        return self.expr.dtype

    @property
    def kind(self) -> Kind:
        return Kind.SCALAR


@dataclass(frozen=True)
class PerEntry(Scalar):
    """A scalar that depends on an entry's position, such as `u(row)`. It needs a container to apply to."""

    has: Expr = ex.TRUE
    vectors: tuple[tuple[int, Container], ...] = ()  # those it reads, each with the axis that indexes it


@dataclass(frozen=True)
class Container:
    """A vector, a matrix or a list."""

    value: Value
    dims: Dims
    span: Span  # where it was written, to name it in errors
    spelling: Literal["transposed", "row", "column"] | None = None  # tells an outer product from an inner
    subject: Container | None = None  # of a comparison: what `select` keeps

    @property
    def dtype(self) -> DType:
        return self.value.dtype

    @property
    def kind(self) -> Kind:
        return self.value.kind

    @property
    def has(self) -> Expr:
        return ex.has(self.value)

    @property
    def entry(self) -> Scalar:
        return Scalar(ex.at(self.value))


Term: TypeAlias = Scalar | Container


def is_list(term: Term) -> bool:
    return isinstance(term, Container) and term.value.is_list


def describe(term: Term) -> str:
    records = f" of the record {type_name(term.dtype)}" if term.dtype.names else ""
    return f"a list with {type_name(term.dtype)} {term.kind} items" if is_list(term) else f"a {term.kind}{records}"


def size(expr: Expr) -> Scalar:
    return Scalar(expr, Strength.SIZE)

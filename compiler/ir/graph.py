"""The graph: typed, pure SSA values, with loops and branches as nested blocks.

A block is a list of nodes that ends in a jump. Every element-wise operation, and every write with
a mask, an accumulator or replace, is a `Map`. Shapes are scalar expressions, and the `Check`s that
stand before a node are what make it safe to run.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal, TypeAlias

from . import expr as ex
from .dtypes import MAX_DIMENSION, is_record
from .errors import Error, FalseAssumption, Span, TooWide
from .expr import Const, Expr, Value

Dims: TypeAlias = tuple[Expr, ...]
Operand: TypeAlias = Value | Expr  # a container or a list; a scalar
Block: TypeAlias = list["Node"]
AXES: tuple[Literal["nrows", "ncols"], ...] = ("nrows", "ncols")
VALUE_RANGE = ("least", "greatest", "has nan")


@dataclass(frozen=True)
class Origin:
    """The statement that a node comes from, and the GraphBLAS operation that it is part of."""

    statement: Span
    op: str | None = None
    remark: str | None = None  # what the optimiser has to say of it, for the plan
    avoided: tuple[str, ...] = ()  # the names that it has done without


@dataclass(frozen=True)
class Monoid:
    name: str
    combine: Expr  # of the slots `left` and `right`
    identity: Const
    neutral: Const | None = None  # z with combine(z, x) = x exactly, for every x
    terminal: Const | None = None
    idempotent: bool = False
    associative: bool = True  # not so for the operator that folds repeated indices, in their order


@dataclass(frozen=True)
class Diagnostic:
    """An error in waiting. `{0}`, `{1}` … in its texts stand for numbers known at run time."""

    message: str
    span: Span
    fix: str | None = None

    def error(self, *numbers: int) -> Error:
        return Error(self.message.format(*numbers), self.span, self.fix and self.fix.format(*numbers))


class Assumption(Diagnostic):
    """What the optimiser took for granted. Where it is false, the call starts again on a plan that assumes nothing."""

    def error(self, *numbers: int) -> Error:
        return FalseAssumption(self.message, self.span)


class DimensionLimit(Diagnostic):
    """Its number is a dimension that the program makes. Most plans have a lower limit than the notation."""

    def error(self, *numbers: int) -> Error:
        return TooWide(self.message, self.span) if 0 <= numbers[0] <= MAX_DIMENSION else super().error(*numbers)


@dataclass(eq=False)
class Label:
    """Where jumps go. Their arguments become its parameters."""

    params: list[Value] = field(default_factory=list)


@cache
def _operand_fields(kind: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(kind) if f.name not in ("origins", "out", "absorbed")]


@dataclass(frozen=True, eq=False)
class Node:
    origins: tuple[Origin, ...] = field(default=(), kw_only=True)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    @property
    def defines(self) -> list[Value]:
        return []

    def parts(self) -> dict[str, Any]:
        """The fields that hold operands and settings."""
        kind: Any = type(self)
        named = ((name, getattr(self, name)) for name in _operand_fields(kind))
        return {name: part for name, part in named if not isinstance(part, (list, Label))}

    @cached_property
    def uses(self) -> list[Value]:
        """The values that the node itself reads, without those read in its blocks."""
        return list(dict.fromkeys(values_in(tuple(self.parts().values()))))

    @cached_property
    def has_records(self) -> bool:
        parts = ex.walk(*(part for part in self.parts().values() if isinstance(part, Expr)))
        return any(is_record(x.dtype) for group in (self.uses, self.defines, parts) for x in group)


@dataclass(frozen=True, eq=False)
class Op(Node):
    """A node that computes one value."""

    out: Value
    absorbed: tuple[str, ...] = field(default=(), kw_only=True)  # names of values merged into this one

    @property
    def defines(self) -> list[Value]:
        return [self.out]


@dataclass(frozen=True, eq=False)
class Shaped(Op):
    dims: Dims


@dataclass(frozen=True, eq=False)
class Let(Op):
    """Names an expression, so that expressions stay shallow."""

    value: Expr


@dataclass(frozen=True, eq=False)
class Property(Op):
    """An undirected matrix has a symmetric pattern. Those of `VALUE_RANGE` are fp64, and asked only of inputs."""

    x: Value
    what: Literal["nrows", "ncols", "length", "iso value", "undirected", "symmetric", "least", "greatest", "has nan"]


@dataclass(frozen=True, eq=False)
class Count(Op):
    x: Value


@dataclass(frozen=True, eq=False)
class Reduce(Shaped):
    """The scalar ⊕ of x's entries. `dims` are those of x."""

    x: Value
    monoid: Monoid


@dataclass(frozen=True, eq=False)
class Element(Op):
    """Whether `x` has an entry `at` a position, or its value (0 if there is none)."""

    x: Value
    at: Dims
    part: Literal["has", "value"]


@dataclass(frozen=True, eq=False)
class RowEntry(Op):
    """The length of a row of `x`; or the column or the value of that row's k-th entry (0 if there is none)."""

    x: Value
    row: Expr
    k: Expr
    part: Literal["length", "cols", "values"]


@dataclass(frozen=True, eq=False)
class Item(Shaped):
    """`x[index]` of a list. An item that was never written is empty, or 0."""

    x: Value
    index: Expr


@dataclass(frozen=True, eq=False)
class Put(Op):
    """`x`, with one element or list item set."""

    x: Value
    at: Dims
    item: Operand


@dataclass(frozen=True, eq=False)
class Empty(Shaped):
    pass


@dataclass(frozen=True, eq=False)
class Map(Shaped):
    """Has `value` at each position where `present` holds."""

    present: Expr
    value: Expr


@dataclass(frozen=True, eq=False)
class MatVec(Shaped):
    """out(row) = ⊕ term(left = M(row, inner), right = vector(inner)), where `mask` holds.

    M is `matrix` or its transpose. Without a vector it reduces each row of M.
    """

    matrix: Value
    transposed: bool
    vector: Value | None
    term: Expr
    monoid: Monoid
    mask: Expr = ex.TRUE


@dataclass(frozen=True, eq=False)
class MatMat(Shaped):
    """out(row, col) = ⊕ term(left = x(row, inner), right = Y(inner, col)), where `mask` holds.

    Y is `y` or its transpose. Terms are combined in the order of `inner`.
    """

    x: Value
    y: Value
    transposed: bool
    term: Expr
    monoid: Monoid
    mask: Expr = ex.TRUE


@dataclass(frozen=True, eq=False)
class Relabel(Shaped):
    """x ⊕.⊗ S, for a `Spread` S that is never stored: `present`, `to` and `value` are those of S, at its own rows."""

    x: Value
    present: Expr
    to: Expr
    value: Expr
    term: Expr
    monoid: Monoid

    def written_out(self, inner: Expr) -> tuple[Spread, MatMat]:
        """Given the number of x's columns."""
        out = Value(self.out.kind, self.value.dtype)
        spread = Spread(out, (inner, self.dims[1]), self.present, self.to, self.value)
        return spread, MatMat(self.out, self.dims, self.x, out, False, self.term, self.monoid)


@dataclass(frozen=True, eq=False)
class Kron(Shaped):
    """The rows of x ⊗ y from the `first` on. Only a rank's block starts elsewhere than at 0."""

    x: Value
    y: Value
    term: Expr
    first: Expr = ex.ZERO


@dataclass(frozen=True, eq=False)
class Gather(Shaped):
    """The vector out(row) = x(at), in the rows where `present` holds."""

    x: Value
    at: Dims
    present: Expr = ex.TRUE


@dataclass(frozen=True, eq=False)
class Scatter(Shaped):
    """The vector out(to) = ⊕ value, over each row < count where `present` holds, in order."""

    count: Expr
    present: Expr
    to: Expr
    value: Expr
    monoid: Monoid


@dataclass(frozen=True, eq=False)
class Rows(Shaped):
    """out(row, col) = term(left = x(pick, col + shift)), in the rows where `present` holds.

    With a `limit`, a row keeps only its first so many entries.
    """

    x: Value
    present: Expr
    pick: Expr
    shift: Expr
    term: Expr
    limit: Expr | None = None


@dataclass(frozen=True, eq=False)
class Spread(Shaped):
    """The matrix with the one entry out(row, to) = value in each row where `present` holds."""

    present: Expr
    to: Expr
    value: Expr


@dataclass(frozen=True, eq=False)
class TopK(Shaped):
    """The k largest entries of each row. Ties go to the lower column; NaN is the smallest."""

    x: Value
    k: Expr


@dataclass(frozen=True, eq=False)
class Sample(Shaped):
    """term(left = x's entry), for k entries of each row, which the row's own uint64 `seed` draws by Floyd's method.

    Of m entries: for each t from m - k to m - 1, entry `hash(seed + t) mod (t + 1)` is taken, or else entry t.
    """

    x: Value
    k: Expr
    seed: Expr
    term: Expr


@dataclass(frozen=True, eq=False)
class Prefix(Shaped):
    """Each entry is the ⊕ of those up to it, in a vector or in its row."""

    x: Value
    monoid: Monoid


@dataclass(frozen=True, eq=False)
class Transpose(Op):
    x: Value


@dataclass(frozen=True, eq=False)
class Convert(Op):
    """The same matrix, in the layout of `out`."""

    x: Value


@dataclass(frozen=True, eq=False)
class AsRow(Op):
    """A vector as a matrix of one row."""

    x: Value


@dataclass(frozen=True, eq=False)
class Tuples(Op):
    """The rows, columns or values of x's entries, in row-major order, as a full vector.

    The `order` of a vector of 64-bit numbers is its rows by rising value, and then by row. NaN goes last.
    """

    x: Value
    part: Literal["rows", "cols", "values", "order"]


@dataclass(frozen=True, eq=False)
class Indices(Op):
    """The int32 or int64 vector x itself, once its entries are known to lie within 0 to bound - 1."""

    x: Value
    bound: Expr
    outside: Diagnostic
    is_full: bool  # that is known


@dataclass(frozen=True, eq=False)
class Roots(Indices):
    """Where following x leads from each position: out(i) = r with x(r) = r."""

    not_full: Diagnostic
    cycle: Diagnostic


@dataclass(frozen=True, eq=False)
class Check(Node):
    """Stops the program unless `test` holds. A shape check is also made for a loop that never runs."""

    test: Expr
    diagnostic: Diagnostic
    numbers: Dims = ()
    about: Literal["shape", "range", "user", "assumption"] = "range"


@dataclass(frozen=True, eq=False)
class Note(Node):
    """Marks a scalar statement or a jump, for the plan to show. It computes nothing."""

    value: Expr


@dataclass(frozen=True, eq=False)
class Print(Node):
    items: tuple[str | Expr, ...]

    @property
    def scalars(self) -> list[Expr]:
        return [item for item in self.items if isinstance(item, Expr)]


@dataclass(frozen=True, eq=False)
class Jump(Node):
    label: Label
    args: tuple[Operand, ...]


@dataclass(frozen=True, eq=False)
class Region(Node):
    """A node with blocks. It is left by a jump to `exit`, or to a label further out."""

    exit: Label

    @property
    def defines(self) -> list[Value]:
        return self.exit.params


@dataclass(frozen=True, eq=False)
class If(Region):
    test: Expr
    then: Block
    otherwise: Block
    guards_loop: bool = False  # it is the test before a loop's first round

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.then, self.otherwise)


@dataclass(frozen=True, eq=False)
class Scope(Region):
    """A block that can be left early: a function's body, or one round of a loop."""

    body: Block

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.body,)


@dataclass(frozen=True, eq=False)
class Loop(Region):
    """Runs `body` with `head.params` set to `inits`, and again at each jump to `head`."""

    head: Label
    inits: tuple[Operand, ...]
    body: Block
    reshapes: bool = False  # a round may change the shape of a container that the next one reads

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.body,)


@dataclass(eq=False)
class Graph:
    """`body` ends by jumping to `exit` with the results."""

    inputs: list[Value]
    body: Block
    exit: Label


def values_in(part: object) -> Iterator[Value]:
    if isinstance(part, Value):
        yield part
    elif isinstance(part, Expr):
        yield from part.values
    elif isinstance(part, tuple):
        for item in part:
            yield from values_in(item)


def operand_of(value: Value) -> Operand:
    return ex.ref(value) if value.is_scalar else value


def prints(block: Block) -> list[Print]:
    return [node for node in walk(block) if isinstance(node, Print)]


def walk(block: Block) -> Iterator[Node]:
    pending = block[::-1]
    while pending:
        yield (node := pending.pop())
        for inner in node.blocks[::-1]:
            pending += inner[::-1]

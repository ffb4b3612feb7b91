"""The syntax tree. Operators appear by name: `+` is `plus`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from ..ir.dtypes import Number
from ..ir.errors import Span

# Programs were written before these builtins were there, and may use their names for anything.
LATER_WORDS = frozenset("argsort concat full popcount reshape resize sample scan typemax typemin".split())


@dataclass(frozen=True, eq=False)
class Syntax:
    span: Span


class Expression(Syntax):
    pass


class Statement(Syntax):
    """Its span is one line: for a statement with a block, the line that opens it."""


@dataclass(frozen=True, eq=False)
class Literal(Expression):
    number: Number


@dataclass(frozen=True, eq=False)
class Name(Expression):
    name: str


@dataclass(frozen=True, eq=False)
class Slice(Expression):
    """`first:last`, or a bare `:`."""

    first: Expression | None = None
    last: Expression | None = None


@dataclass(frozen=True, eq=False)
class Call(Expression):
    """A call or an extract. What the name stands for decides."""

    callee: Expression
    args: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Item(Expression):
    name: Name
    index: Expression


@dataclass(frozen=True, eq=False)
class Transposed(Expression):
    operand: Expression


@dataclass(frozen=True, eq=False)
class Record(Expression):
    """`(a = x, b = y)`"""

    names: tuple[str, ...]
    values: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Field(Expression):
    operand: Expression
    name: str


@dataclass(frozen=True, eq=False)
class Op(Syntax):
    name: str


@dataclass(frozen=True, eq=False)
class Unary(Expression):
    op: Op
    operand: Expression


@dataclass(frozen=True, eq=False)
class Binary(Expression):
    op: Op
    left: Expression
    right: Expression


@dataclass(frozen=True, eq=False)
class Logic(Binary):
    """`and` or `or`. Between scalars the right side is evaluated only if it matters."""


@dataclass(frozen=True, eq=False)
class Comparison(Expression):
    ops: tuple[Op, ...]
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Product(Expression):
    monoid: Op
    op: Op
    left: Expression
    right: Expression


@dataclass(frozen=True, eq=False)
class Reduction(Expression):
    monoid: Op
    subscripts: str
    operand: Expression


@dataclass(frozen=True, eq=False)
class Brackets(Expression):
    """`[1, 2, 3]`"""

    items: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Braces(Expression):
    """`{I, J, X}`"""

    items: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Mask(Syntax):
    operand: Expression
    structural: bool
    complement: bool
    replace: bool


@dataclass(frozen=True, eq=False)
class Target(Syntax):
    name: str
    item: Expression | None = None
    mask: Mask | None = None
    indices: tuple[Expression, ...] | None = None
    subassign: bool = False  # the mask follows the indices


@dataclass(frozen=True, eq=False)
class Assign(Statement):
    value: Expression
    target: Target
    accumulator: Op | None = None


@dataclass(frozen=True, eq=False)
class Unpack(Statement):
    """`{I, J, X} <- A` takes `tuples`; `a, b = F(x)` takes a function's results."""

    value: Expression
    targets: tuple[Target, ...]
    tuples: bool


@dataclass(frozen=True, eq=False)
class If(Statement):
    test: Expression
    then: tuple[Statement, ...]
    otherwise: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class For(Statement):
    first: Expression
    last: Expression
    counter: Target
    step: int
    body: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class ForEach(Statement):
    """`for i, x in u do`"""

    container: Expression
    targets: tuple[Target, ...]
    body: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class While(Statement):
    test: Expression
    body: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Repeat(Statement):
    """`repeat … until test`, or `do … while test`."""

    body: tuple[Statement, ...]
    test: Expression
    until: bool
    closing: Span


class Break(Statement):
    pass


class Continue(Statement):
    pass


@dataclass(frozen=True, eq=False)
class Return(Statement):
    values: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Require(Statement):
    test: Expression
    message: str


@dataclass(frozen=True, eq=False)
class Print(Statement):
    items: tuple[Expression | str, ...]


@dataclass(frozen=True, eq=False)
class OperatorDefinition(Syntax):
    name: str
    params: tuple[str, ...]
    body: Expression
    identity: Expression | None  # a monoid has one


@dataclass(frozen=True, eq=False)
class Parameter(Syntax):
    name: str
    default: Expression | None


@dataclass(frozen=True, eq=False)
class Function(Syntax):
    name: str | None  # bare statements have none
    params: tuple[Parameter, ...] | None
    body: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Use(Syntax):
    file: str  # without its folder and `.gb`
    function: str | None  # None stands for the file's last


@dataclass(frozen=True, eq=False)
class Module:
    functions: tuple[Function, ...]
    operators: dict[str, OperatorDefinition]  # by lower-case name
    uses: dict[str, Use]  # by the name that calls give
    # These two are set once the files that it uses have been found.
    used: dict[str, Module] = field(default_factory=dict)  # by `Use.file`
    identity: str = ""  # stands for its text and theirs

    def used_function(self, name: str) -> tuple[Module, Function]:
        use = self.uses[name]
        home = self.used[use.file]
        return home, [f for f in home.functions if f.name and use.function in (None, f.name)][-1]


def children(node: Syntax) -> Iterator[Syntax]:
    """The nodes directly below `node`, in the order in which they are evaluated."""
    for part in vars(node).values():
        if isinstance(part, tuple):
            yield from (item for item in part if isinstance(item, Syntax))
        elif isinstance(part, Syntax):
            yield part


def walk(*roots: Syntax) -> Iterator[Syntax]:
    stack = list(reversed(roots))
    while stack:
        node = stack.pop()
        yield node
        stack += reversed(list(children(node)))


def written(*roots: Syntax) -> list[str]:
    return list(dict.fromkeys(node.name for node in walk(*roots) if isinstance(node, Target)))

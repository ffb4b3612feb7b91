"""The steps that the ranks take for a node of the plan. Every rank takes the same ones.

A rank holds a block of each container's rows, numbered from 0. Columns keep their numbers. What a kernel reads of other
ranks' blocks comes as a *ghost*: a container of the whole shape, with the entries that the kernel needs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..ir import graph as g
from ..ir.dtypes import INT64
from ..ir.expr import Expr, Kind, Value
from ..ir.plan import Kernel

FIRST, COUNT = Value(Kind.SCALAR, INT64), Value(Kind.SCALAR, INT64)  # of the rows of the block in hand

# The indices that a block reads: the columns of some matrices' entries, or the values of a vector; one index; or all.
Needs: TypeAlias = tuple[Value, ...] | Expr | None


@dataclass(frozen=True, eq=False)
class Exchange:
    """Messages between ranks, beyond the few bytes by which they agree after each kernel."""

    x: Value


@dataclass(frozen=True, eq=False)
class Fetch(Exchange):
    """Makes the ghost of some of a vector's entries, or of a matrix's rows."""

    ghost: Value
    needs: Needs
    with_values: bool


@dataclass(frozen=True, eq=False)
class Local:
    """A kernel on each rank's block of so many `rows`. Its `partial` result has the whole shape, and stays there."""

    kernel: Kernel
    rows: Expr
    blocks: tuple[Value, ...]  # the operands that it reads in its own rows
    fetches: tuple[Fetch, ...]
    partial: bool = False
    stages: Stages | None = None


@dataclass(frozen=True, eq=False)
class Stages:
    """A product as a sum over parts of the rows that it fetches: `total` += a part, and then the sinks read `total`."""

    total: Value
    adding: Kernel
    ending: Kernel


@dataclass(frozen=True, eq=False)
class Route(Exchange):
    """Sends terms to the ranks that own their positions, where they become `count` items of `places` and `terms`.

    They are the entries of the partial vector x; or, given `to`, the values of x and the positions that go with them.
    """

    to: Value | None
    size: Expr
    count: Value
    places: Value
    terms: Value | None


@dataclass(frozen=True, eq=False)
class Carry(Exchange):
    """The sum of the earlier ranks' last entries of x, and whether there is any."""

    monoid: g.Monoid
    exists: Value
    total: Value


@dataclass(frozen=True, eq=False)
class Move(Exchange):
    """An operation that is mostly its messages."""

    node: g.Transpose | g.AsRow | g.Tuples | g.Property | g.Indices


@dataclass(frozen=True, eq=False)
class AtOwner(Exchange):
    """The rank that owns a row of x runs `node` on its block."""

    row: Expr
    node: g.Element | g.RowEntry | g.Put


@dataclass(frozen=True, eq=False)
class Jumping:
    """`roots`, by doubling in the `forest` of the positions that have children. In the `ending` all look theirs up.

    A `round` has these `results`: the next forest, how many pointers moved, and the number of roots before and after.
    """

    node: g.Roots
    forest: Value
    round: tuple[Step, ...]
    results: tuple[Value, ...]
    ending: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class PushOrPull:
    node: g.MatVec
    push: tuple[Step, ...]
    pull: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Sequential(Exchange):
    """A loop over single elements of x and other containers. Once it has run for long, it goes on on one rank.

    `graph` is the rest of the loop. It gives the place in `exits` of the label that it leaves by, and then the
    parameters of them all.
    """

    graph: g.Graph
    exits: tuple[g.Label, ...]
    inputs: tuple[Value, ...]  # as the plan calls them


Step: TypeAlias = Local | Exchange | Jumping | PushOrPull | g.Op
Way: TypeAlias = Literal["push", "pull"] | None


def exchanges(steps: Sequence[Step], way: Way = None) -> Iterator[tuple[Exchange, Way]]:
    """Each with the direction that takes it, if only one does."""
    for step in steps:
        match step:
            case Exchange():
                yield step, way
            case Local():
                yield from ((fetch, way) for fetch in step.fetches)
            case Jumping():
                yield from exchanges((*step.round, *step.ending), way)
            case PushOrPull():
                yield from exchanges(step.push, "push")
                yield from exchanges(step.pull, "pull")

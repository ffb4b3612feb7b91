"""The host's part in a call: control flow, scalars, and how long each container lives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...compiler.analysis.blame import statement_of
from ...compiler.ir import expr as ex
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import Array
from ...compiler.ir.errors import OutOfMemory
from ...compiler.ir.expr import Const, Expr, Ref, Value
from ...compiler.ir.plan import Kernel, Schedule
from ..host.interrupts import INTERRUPTS
from ..host.printing import print_line
from ..host.settings import Settings


class Frame:
    """The values of a running call. A scalar is an array of one item."""

    def __init__(self) -> None:
        self.values: dict[Value, Any] = {}

    def scalar(self, x: Expr) -> Array:
        def leaf(ref: Expr) -> Array:
            assert isinstance(ref, Ref)
            number: Array = self.values[ref.value]
            return number

        if isinstance(x, Const):
            return np.asarray([x.number], x.dtype)
        return leaf(x) if isinstance(x, Ref) else ex.evaluate(x, leaf)

    def numbers(self, *exprs: Expr) -> list[int]:
        return [int(self.scalar(x)[0]) for x in exprs]


def folded(monoid: g.Monoid, values: Array) -> Array:
    """The sum of one or more values, in their order."""
    while pairs := len(values) // 2:
        sides = {ex.left(values.dtype): values[: 2 * pairs : 2], ex.right(values.dtype): values[1::2]}
        values = np.append(np.broadcast_to(ex.evaluate(monoid.combine, sides.__getitem__), pairs), values[2 * pairs :])
    return values


class Walker(Frame, ABC):
    """A target says what its containers are, and how it computes a node."""

    def __init__(self, schedule: Schedule, settings: Settings) -> None:
        Frame.__init__(self)
        self.schedule, self.settings = schedule, settings
        self.given: set[int] = set()  # the identities of the inputs' containers, which must not change
        self._held: set[Value] = set()  # the containers among `values`

    @abstractmethod
    def compute(self, node: Kernel | g.Op) -> None:
        """Binds what the node defines."""

    def hold(self, values: Iterable[Value]) -> None:
        """These go once the plan no longer needs them."""
        self._held.update(value for value in values if not value.is_scalar)

    def _keep_only(self, live: frozenset[Value], made: Iterable[Value]) -> None:
        self.hold(made)
        for value in self._held - live:
            self.values.pop(value, None)
        self._held &= live

    def may_change(self, node: g.Node, old: Value) -> bool:
        """Whether nothing else can see a container that the node updates."""
        x, live = self.values[old], self.schedule.live_after[node]
        others = (value for value in (*live, *node.uses) if value is not old)
        return id(x) not in self.given and old not in live and all(self.values.get(value) is not x for value in others)

    def operand(self, operand: g.Operand) -> Any:
        return self.scalar(operand) if isinstance(operand, Expr) else self.values[operand]

    def arrive(self, label: g.Label, sent: Iterable[Any]) -> g.Label:
        self.values.update(zip(label.params, list(sent), strict=True))
        self._keep_only(self.schedule.live_at[label].union(label.params), label.params)
        return label

    def block(self, block: g.Block) -> g.Label:
        """Gives the label that the block jumps to."""
        self._keep_only(self.schedule.live_at[id(block)], ())
        INTERRUPTS.poll()
        for node in block:
            match node:
                case g.Jump():
                    return self.arrive(node.label, map(self.operand, node.args))
                case g.Region() if (label := self._region(node)) is not node.exit:
                    return label
                case g.Check() if not self.scalar(node.test)[0]:
                    raise node.diagnostic.error(*self.numbers(*node.numbers))
                case g.Print():
                    with INTERRUPTS.welcome():
                        print_line(node, map(self.scalar, node.scalars), self.settings.transcript)
                case g.Let():
                    self.values[node.out] = self.scalar(node.value)
                case Kernel() | g.Op():
                    try:
                        self.compute(node)
                    except MemoryError as error:
                        (failure := OutOfMemory.of(error)).blame(statement_of(node))
                        raise failure from None
            self._keep_only(self.schedule.live_after[node], node.defines)
        raise AssertionError("a block ends in a jump")

    def _region(self, node: g.Region) -> g.Label:
        if isinstance(node, g.Loop):
            self.arrive(node.head, map(self.operand, node.inits))
            return self.rounds(node)
        if isinstance(node, g.If):
            return self.block(node.then if self.scalar(node.test)[0] else node.otherwise)
        return self.block(node.blocks[0])

    def rounds(self, loop: g.Loop) -> g.Label:
        """From the loop's head, to the label by which it is left."""
        while (label := self.block(loop.body)) is loop.head:
            pass
        return label

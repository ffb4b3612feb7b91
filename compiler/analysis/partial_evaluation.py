"""What the inputs' shapes and scalars alone decide: the results' shapes, and the checks that must fail."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Array, Number
from ..ir.expr import Call, Const, Expr, Ref, Value
from ..ir.operators import COMPARISONS


class PartialEvaluation:
    def __init__(
        self,
        body: g.Block,
        scalars: Mapping[Value, Number],
        shapes: Mapping[Value, tuple[int, ...]],
        assumed: Iterable[Value] = (),
    ) -> None:
        """Raises the error of the first check that is sure to fail, whatever the `assumed` inputs really are."""
        self._assumed = set(assumed)  # and what is computed from them
        self._known = {value: np.asarray([number], value.dtype) for value, number in scalars.items()}
        self._shapes = shapes
        self._loop_exits = {node.exit for node in g.walk(body) if isinstance(node, g.Loop)}
        self._block(body, certain=True)

    def number(self, x: Expr) -> int | None:
        return int(self._evaluate(x)[0]) if all(value in self._known for value in x.values) else None

    def _evaluate(self, x: Expr) -> Array:
        def leaf(ref: Expr) -> Array:
            assert isinstance(ref, Ref)
            return self._known[ref.value]

        return ex.evaluate(x, leaf)

    def _is_given(self, x: Expr) -> bool:
        return self._assumed.isdisjoint(x.values)

    def _must_fail(self, test: Expr) -> bool:
        """A comparison such as `n < n` fails for any assumed `n`."""
        if self._is_given(test):
            return self.number(test) == 0
        parts = (x for x in ex.conjuncts(test) if self._is_given(x) or _compares_with_itself(x))
        return any(self.number(x) == 0 for x in parts)

    def _block(self, block: g.Block, certain: bool) -> None:
        """Shape checks count in a loop that may not run, or may end first. None counts in an undecided `if`."""
        for node in block:
            escapes, decided = dataflow.escapes(node), False
            if self._assumed and not self._assumed.isdisjoint(node.uses):
                self._assumed.update(node.defines)
            match node:
                case g.Property(what="nrows" | "ncols") if node.x in self._shapes:
                    self._known[node.out] = np.asarray([self._shapes[node.x][node.what == "ncols"]], node.out.dtype)
                case g.Let() if all(value in self._known for value in node.value.values):
                    self._known[node.out] = self._evaluate(node.value)
                case g.Check() if (certain or node.about == "shape") and self._must_fail(node.test):
                    numbers = [self.number(x) for x in node.numbers]
                    if None not in numbers:
                        raise node.diagnostic.error(*(number or 0 for number in numbers))
                case g.If() if node.guards_loop:
                    self._block(node.then, certain and self.number(node.test) == 1)
                case g.If() if self._is_given(node.test) and (taken := self.number(node.test)) is not None:
                    path = node.then if taken else node.otherwise
                    self._block(path, certain)
                    escapes, decided = dataflow.escapes(g.Scope(node.exit, path)), True
                case g.Loop() | g.Scope():
                    self._block(node.body, certain)
            if escapes:
                if decided or not self._loop_exits.issuperset(escapes):
                    return
                certain = False


def _compares_with_itself(test: Expr) -> bool:
    """Whether its two sides differ only by constants."""

    def base(x: Expr) -> Expr:
        if isinstance(x, Call) and x.op.name in ("plus", "minus") and isinstance(x.args[1], Const):
            return base(x.args[0])
        return x

    return isinstance(test, Call) and test.op.name in COMPARISONS.values() and base(test.args[0]) is base(test.args[1])

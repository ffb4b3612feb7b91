"""What the inputs' shapes and scalars alone decide: the results' shapes, and the checks that must fail."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Array, Number
from ..ir.expr import Expr, Ref, Value


class PartialEvaluation:
    def __init__(self, body: g.Block, scalars: Mapping[Value, Number], shapes: Mapping[Value, tuple[int, ...]]) -> None:
        """Raises the error of the first check that is sure to fail."""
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

    def _block(self, block: g.Block, certain: bool) -> None:
        """Shape checks count in a loop that may not run, or may end first. None counts in an undecided `if`."""
        for node in block:
            escapes, decided = dataflow.escapes(node), False
            match node:
                case g.Property(what="nrows" | "ncols") if node.x in self._shapes:
                    self._known[node.out] = np.asarray([self._shapes[node.x][node.what == "ncols"]], node.out.dtype)
                case g.Let() if all(value in self._known for value in node.value.values):
                    self._known[node.out] = self._evaluate(node.value)
                case g.Check() if (certain or node.about == "shape") and self.number(node.test) == 0:
                    numbers = [self.number(x) for x in node.numbers]
                    if None not in numbers:
                        raise node.diagnostic.error(*(number or 0 for number in numbers))
                case g.If() if node.guards_loop:
                    self._block(node.then, certain and self.number(node.test) == 1)
                case g.If() if (taken := self.number(node.test)) is not None:
                    path = node.then if taken else node.otherwise
                    self._block(path, certain)
                    escapes, decided = dataflow.escapes(g.Scope(node.exit, path)), True
                case g.Loop() | g.Scope():
                    self._block(node.body, certain)
            if escapes:
                if decided or not self._loop_exits.issuperset(escapes):
                    return
                certain = False

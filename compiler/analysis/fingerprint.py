"""A digest of a graph, which is the same in every process and differs wherever its code would."""

from __future__ import annotations

import dataclasses
import hashlib

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.errors import Span
from ..ir.expr import Expr, Value
from ..ir.operators import Operator


def fingerprint(graph: g.Graph) -> str:
    numbers: dict[object, int] = {}
    words: list[object] = []

    def visit(part: object) -> None:
        if isinstance(part, Value | Expr | g.Label):  # shared, so each is spelled out once
            known = part in numbers
            words.append(numbers.setdefault(part, len(numbers)))
            if known:
                return
        if isinstance(part, Span):
            words.append((part.start, part.end))
        elif isinstance(part, list | tuple):
            words.append(len(part))
            for item in part:
                visit(item)
        elif dataclasses.is_dataclass(part) and not isinstance(part, Operator):
            words.append(type(part).__name__)
            for field in dataclasses.fields(part):
                own = getattr(part, field.name)
                for inner in ex.walk(own, stop=numbers.__contains__) if isinstance(own, Expr) else [own]:
                    visit(inner)  # children first, so that the recursion stays shallow
        else:
            words.append(part)

    visit(graph)
    return hashlib.sha256(repr(words).encode()).hexdigest()

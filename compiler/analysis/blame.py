"""Which statement an error should name when a node of the plan runs out of memory."""

from __future__ import annotations

from ..ir import graph as g
from ..ir import plan
from ..ir.errors import Span


def statement_of(node: g.Node) -> Span | None:
    """Of the statements that a kernel fuses, that of its source, which makes the entries; or else the last."""
    maker = node.source.node if isinstance(node, plan.Kernel) and node.source else node
    origins = maker.origins or node.origins
    return origins[-1].statement if origins else None


def statements(schedule: plan.Schedule) -> list[Span | None]:
    """Generated code reports a statement by its index here. It starts at 0, which is none."""
    return list(dict.fromkeys([None, *map(statement_of, g.walk(schedule.graph.body))]))

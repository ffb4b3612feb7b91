"""What a plan says about where each kernel runs, and what is copied for it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from ..gpu.lowering import DevicePlan
from ..gpu.steps import Launch, OnCpu, PushOrPull, Rank, Step
from ..ir import graph as g
from ..ir import plan
from ..ir.expr import Kind, Value
from .render import Placement

_METHODS = {
    "map": "one pass",
    "entries": "one pass",
    "positions": "dense, one pass",
    "sums": "dense, a sum for each position",
    "rows": "new rows",
    "hash": "row-wise in hash tables",
    "terms": "row-wise",
}


def _names(values: Iterable[Value]) -> tuple[str, ...]:
    return tuple(value.name or "a temporary" for value in values if not value.is_scalar)


def _methods(steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        if isinstance(step, Launch):
            yield _METHODS.get(step.role, step.role)
        elif isinstance(step, PushOrPull):
            yield "push or pull"
        elif isinstance(step, Rank):
            yield "sort each row"


def placements(device: DevicePlan) -> dict[g.Node, Placement]:
    placed = {}
    for node in device.schedule.passes:
        steps = device.steps[node]
        if isinstance(steps[0], OnCpu):
            placed[node] = Placement(why_cpu=steps[0].reason, to_host=_names(node.uses), back=_names(node.defines))
        elif isinstance(node, plan.Kernel):
            method, stored = "; ".join(_methods(steps)), _names(device.stored[node])
            placed[node] = Placement(method, stored, in_place=node.kind is Kind.VECTOR)
        else:
            placed[node] = Placement()
    return placed

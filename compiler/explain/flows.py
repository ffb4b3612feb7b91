"""The edges of a plan's picture: which kernel or input makes each value that is read."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..ir import dataflow
from ..ir import graph as g
from ..ir.expr import Kind, Value
from ..ir.plan import Schedule
from .render import KernelSummary

RESULT = "result"


class Flow(NamedTuple):
    maker: str
    reader: str
    name: str


def node_of(kernel: KernelSummary) -> str:
    return f"kernel{kernel._number}"


def input_nodes(schedule: Schedule) -> dict[Value, str]:
    return {value: f"input{k}" for k, value in enumerate(schedule.graph.inputs)}


def flows(schedule: Schedule, kernels: Sequence[KernelSummary]) -> list[Flow]:
    graph = schedule.graph
    makers = input_nodes(schedule) | {value: node_of(kernel) for kernel in kernels for value in kernel._node.defines}
    passed_on = {node.out: node.uses for node in g.walk(graph.body) if isinstance(node, g.Op)}
    passed_on |= {param: [*g.values_in(args)] for param, args in dataflow.arrivals(graph.body).items()}

    def into(reader: str, value: Value) -> Iterator[Flow]:
        trail = [value]
        for source in trail:
            if source in makers:
                yield Flow(makers[source], reader, value.name or source.name or "")
            else:
                earlier = passed_on.get(source, ())
                trail += (v for v in earlier if v not in trail and (v.kind is Kind.SCALAR) == value.is_scalar)

    reads = [(node_of(kernel), value) for kernel in kernels for value in kernel._node.uses]
    reads += ((RESULT, value) for value in graph.exit.params)
    return list(dict.fromkeys(flow for read in reads for flow in into(*read)))


def visible(text: str) -> str:
    """Neither DOT nor HTML can hold every character."""
    return re.sub("[\0-\x08\x0a-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)

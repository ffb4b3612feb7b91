"""A part of a plan, as a CPU program of its own."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from ...compiler.analysis import lifetimes
from ...compiler.analysis.fingerprint import fingerprint
from ...compiler.ir import graph as g
from ...compiler.ir.expr import Value
from ..host.locks import COMPILER_LOCK

if TYPE_CHECKING:
    from ...compiler.ir.plan import Schedule
    from ..cpu.native import Executable


def graph_of(node: g.Node) -> g.Graph:
    """It takes what the node uses, and gives what it defines."""
    leave = g.Label([dataclasses.replace(value) for value in node.defines])
    return g.Graph(node.uses, [node, g.Jump(leave, tuple(map(g.operand_of, node.defines)))], leave)


class Alone:
    """It is compiled when it first runs. An input that it updates is copied."""

    def __init__(self, graph: g.Graph, full: frozenset[Value]) -> None:
        self.graph, self._full = graph, full
        self._executables: dict[bool, Executable] = {}

    def executable(self, profile: bool) -> Executable:
        if profile not in self._executables:
            with COMPILER_LOCK:
                schedule = lifetimes.schedule(self.graph, self._full)
                known = [x in self._full for node in g.walk(self.graph.body) for x in (*node.uses, *node.defines)]
                self._executables[profile] = self._load(f"part {fingerprint(self.graph)} {known}", schedule, profile)
        return self._executables[profile]

    def _load(self, identity: str, schedule: Schedule, profile: bool) -> Executable:
        from ..cpu.native import Executable

        return Executable(identity, lambda: schedule, profile)

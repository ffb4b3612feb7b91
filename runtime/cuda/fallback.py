"""A node that has no device form, as a CPU program of its own."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...compiler.analysis import lifetimes
from ...compiler.ir import graph as g
from ...compiler.ir.expr import Value
from ...compiler.ir.plan import Kernel, Schedule, Store, Update
from ..containers.storage import VARIED, Data, HostEntries, HostMatrix, Storage
from ..host.locks import COMPILER_LOCK
from ..host.settings import Settings
from .containers import Held, from_device, to_device
from .device import Device
from .interrupts import INTERRUPTS

if TYPE_CHECKING:
    from ..cpu.native import Executable


class CpuNode:
    def __init__(self, identity: str, node: g.Node, schedule: Schedule) -> None:
        self._identity, self._node, self._full = identity, node, schedule.full
        self._executables: dict[bool, Executable] = {}

    def _alone(self) -> Schedule:
        node = self._node
        if isinstance(node, Kernel):  # its operands are inputs now, which may not be changed
            sinks = tuple(Store(s.out, s.present, s.value) if isinstance(s, Update) else s for s in node.sinks)
            node = dataclasses.replace(node, sinks=sinks)
        leave = g.Label([dataclasses.replace(value) for value in node.defines])
        body = [node, g.Jump(leave, tuple(map(g.operand_of, node.defines)))]
        return lifetimes.schedule(g.Graph(node.uses, body, leave), self._full)

    def _executable(self, profile: bool) -> Executable:
        if profile not in self._executables:
            with COMPILER_LOCK:
                from ..cpu.native import Executable

                self._executables[profile] = Executable(self._identity, functools.cache(self._alone), profile)
        return self._executables[profile]

    def run(
        self, device: Device, values: Mapping[Value, Any], settings: Settings, profile: bool
    ) -> tuple[dict[Value, Held], Sequence[int]]:
        """The node's results, and its counters."""
        inputs = [_on_host(values[value], value) for value in self._node.uses]
        for data in inputs:
            if isinstance(data, Storage):
                data.arrays()  # copied now, while Ctrl-C is held back
        with INTERRUPTS.welcome():
            results, counters = self._executable(profile).run(inputs, settings)
        made = zip(self._node.defines, results, strict=True)
        return {value: to_device(device, data, value.layout) for value, data in made}, counters


def _on_host(held: Held, value: Value) -> Data:
    """The CPU's code knows whether a matrix stores one value or many, and the device's does not."""
    data = from_device(held, value)
    if isinstance(data, HostMatrix | HostEntries) and data.iso != VARIED and not value.iso:
        data.vary()
    return data

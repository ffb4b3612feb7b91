"""A node that has no device form, as a CPU program of its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...compiler.ir import graph as g
from ...compiler.ir.expr import Value
from ...compiler.ir.plan import Schedule
from ..containers.storage import VARIED, Data, HostEntries, HostMatrix, Storage
from ..host.interrupts import INTERRUPTS
from ..host.settings import Settings
from ..walking.alone import Alone, graph_of
from .containers import Held, from_device, to_device
from .device import Device


class CpuNode(Alone):
    def __init__(self, node: g.Node, schedule: Schedule) -> None:
        super().__init__(graph_of(node), schedule.full)
        self._node = node

    def run(
        self, device: Device, values: Mapping[Value, Any], settings: Settings, profile: bool
    ) -> tuple[dict[Value, Held], Sequence[int]]:
        """The node's results, and its counters."""
        inputs = [_on_host(values[value], value) for value in self._node.uses]
        for data in inputs:
            if isinstance(data, Storage):
                data.arrays()  # copied now, while Ctrl-C is held back
        with INTERRUPTS.welcome():
            results, counters = self.executable(profile).run(inputs, settings)
        made = zip(self._node.defines, results, strict=True)
        return {value: to_device(device, data, value.layout) for value, data in made}, counters


def _on_host(held: Held, value: Value) -> Data:
    """The CPU's code knows whether a matrix stores one value or many, and the device's does not."""
    data = from_device(held, value)
    if isinstance(data, HostMatrix | HostEntries) and data.iso != VARIED and not value.iso:
        data.vary()
    return data

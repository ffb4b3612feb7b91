"""Walks a plan on the host. Containers stay on the device."""

from __future__ import annotations

import dataclasses
import functools
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...compiler.analysis import costs
from ...compiler.explain.placement import placements
from ...compiler.explain.render import methods_of
from ...compiler.gpu import steps
from ...compiler.gpu.builder import DeviceKernel
from ...compiler.gpu.lowering import DevicePlan
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import BOOL, INT64
from ...compiler.ir.expr import Expr, Kind, Value
from ...compiler.ir.monoids import stops_early
from ...compiler.ir.plan import Kernel, Schedule
from ..containers.storage import Data
from ..host.settings import Settings
from ..walking.walker import Walker
from . import routines
from .containers import Dense, Held, List, Matrix, Vector, empty, from_device, to_device
from .device import Device, device_for
from .fallback import CpuNode
from .launches import launch


class DeviceProgram:
    def __init__(self, schedule: Schedule) -> None:
        self.plan = plan = DevicePlan(schedule)
        on_cpu = (step.node for inner in plan.steps.values() for step in inner if isinstance(step, steps.OnCpu))
        self.on_cpu = {node: CpuNode(node, schedule) for node in on_cpu}
        self.placements = placements(plan)
        self._loaded: dict[Device, Mapping[DeviceKernel, Any]] = {}

    def run(self, inputs: Sequence[Data], settings: Settings, profile: bool = False) -> tuple[list[Data], list[int]]:
        """The results, and for each pass its nanoseconds, calls, entries and uses of each method."""
        device = device_for(settings.target)
        walker, results = _Walker(self, device, settings, profile), []
        try:
            with device.active():
                if device not in self._loaded:
                    self._loaded[device] = device.driver.load(self.plan.kernels)
                with device.active(self._loaded[device]):
                    results += walker.call(inputs)
        except BaseException:
            results.clear()  # an error's traceback must not keep the memory
            raise
        return results, [number for counters in walker.counters.values() for number in counters]


class _Walker(Walker):
    def __init__(self, program: DeviceProgram, device: Device, settings: Settings, profile: bool) -> None:
        super().__init__(program.plan.schedule, settings)
        self.program, self.device = program, device
        self.counters = {node: [0] * 5 for node in self.schedule.passes} if profile else {}
        self._entries = 0  # of the latest launch
        self._by_cpu: Sequence[int] = ()  # the counters of the latest node that ran there
        self._roles: set[str] = set()  # of the node's launches

    def call(self, inputs: Sequence[Data]) -> list[Data]:
        graph = self.schedule.graph
        try:
            for value, data in zip(graph.inputs, inputs, strict=True):
                self.values[value] = held = to_device(self.device, data, value.layout)
                self.given |= {id(held), *map(id, held.items if isinstance(held, List) else ())}
            self.block(graph.body)
            self.device.driver.synchronize()
            return [from_device(self.values[value], value) for value in graph.exit.params]
        finally:
            self.values.clear()

    def compute(self, node: Kernel | g.Op) -> None:
        if node not in self.counters:
            self._steps(node, self.program.plan.steps[node])
            return
        self.device.driver.synchronize()
        started, counters, self._roles = time.perf_counter_ns(), self.counters[node], set()
        self._steps(node, self.program.plan.steps[node])
        self.device.driver.synchronize()
        entries = self.values[node.out].nvals if isinstance(node, g.Op) else self._entries
        second = (methods_of(node) or ("", ""))[1] in self._roles
        counts = self._by_cpu[2:] if node in self.program.on_cpu else (entries, not second, second)
        seen = time.perf_counter_ns() - started, 1, *counts
        counters[:] = map(sum, zip(counters, seen, strict=True))

    def _steps(self, node: g.Node, inner: Sequence[steps.Step]) -> None:
        values = self.values
        for step in inner:
            match step:
                case steps.Launch():
                    self._entries = launch(self, self.device, step, functools.partial(self._to_change, node))
                    self._roles.add(step.role)
                    self.hold(sink.out for sink in step.sinks)
                case steps.PushOrPull():
                    self._steps(node, step.pull if self._pulls(step.node) else step.push)
                case steps.OnCpu():
                    cpu = self.program.on_cpu[node]
                    made, self._by_cpu = cpu.run(self.device, values, self.settings, bool(self.counters))
                    values.update(made)
                case _:
                    values[step.out] = (
                        routines.ranks(values[step.x]) if isinstance(step, steps.Rank) else self._op(step)
                    )
                    self.hold([step.out])

    def _pulls(self, node: g.MatVec) -> bool:
        """A missing transpose is built the second time that it would help."""
        x, u = self.values[node.matrix], node.vector and self.values[node.vector]
        one_in = costs.GPU_EARLY_PUSH_ONE_IN if stops_early(node.monoid) else costs.GPU_PUSH_ONE_IN
        pulls = not u or u.nvals * one_in >= u.size
        if pulls == node.transposed and x.transposed is None and not x.missed_transpose:
            x.missed_transpose, pulls = True, not pulls
        return pulls

    def _to_change(self, node: g.Node, old: Value) -> Any:
        """A vector or a list that the node may change: the old one if nothing else can see it, or else a copy."""
        x = self.values[old]
        if self.may_change(node, old):
            return x
        return List(x.shape, list(x.items)) if isinstance(x, List) else self._copy(x)

    def _copy(self, x: Vector) -> Vector:
        return dataclasses.replace(x, present=self.device.copy_of(x.present), values=self.device.copy_of(x.values))

    def _op(self, node: g.Op) -> Held:
        x: Any = self.values[vars(node)["x"]] if "x" in vars(node) else None
        match node:
            case g.Property(what="iso value"):
                return np.asarray(x.values.read(x.dtype))
            case g.Property(what="undirected"):
                return np.asarray([routines.is_undirected(x)])
            case g.Property(what="symmetric"):
                return np.asarray([routines.is_symmetric(x)])
            case g.Property(what="length"):
                return np.asarray([len(x.items)], INT64)
            case g.Property(what="ncols"):
                return np.asarray([(*x.shape, 1)[1]], INT64)
            case g.Property():
                return np.asarray([(*x.shape, 1)[0]], INT64)
            case g.Count():
                return np.asarray([x.nvals], INT64)
            case g.Element():
                return routines.element(x, self._position(node, x), node.part)
            case g.RowEntry():
                row, k = self.numbers(node.row, node.k)
                return routines.row_entry(x, row, k, node.part)
            case g.Empty():
                shape = tuple(self.numbers(*node.dims))
                return (
                    List(shape, []) if node.out.is_list else empty(self.device, shape, node.out.dtype, node.out.layout)
                )
            case g.Item():
                return self._item(node, x)
            case g.Put():
                return self._put_item(node) if node.x.is_list else self._put_element(node, x)
            case g.Transpose() if isinstance(x, Dense):
                return Dense.of(self._copy(x), x.shape[::-1], x.layout.transposed)
            case g.Transpose():
                return routines.transposed(x)
            case g.AsRow():
                return routines.as_row(x)
            case g.Tuples():
                return routines.tuples(x, node.part)
        assert isinstance(node, g.Indices) and isinstance(x, Vector), node
        routines.check_indices(x, self.numbers(node.bound)[0], node)
        return routines.roots(x, node) if isinstance(node, g.Roots) else x

    def _item(self, node: g.Item, x: List) -> Held:
        (index,), out = self.numbers(node.index), node.out
        item: Held | None = x.items[index] if index < len(x.items) else None
        shape = tuple(self.numbers(*node.dims))
        if item is None:
            return np.zeros(1, out.dtype) if out.is_scalar else empty(self.device, shape, out.dtype, out.layout)
        if isinstance(item, Matrix) and out.is_dense:
            return Dense.of(routines.as_vector(item), shape, out.layout)
        return routines.as_vector(item) if out.kind is Kind.VECTOR and isinstance(item, Matrix) else item

    def _position(self, node: g.Element | g.Put, x: Matrix | Vector) -> list[int]:
        at = self.numbers(*node.at)
        return [x.position(at)] if isinstance(x, Dense) else at

    def _put_item(self, node: g.Put) -> List:
        (index,), item = self.numbers(*node.at), node.item
        made: List = self._to_change(node, node.x)
        made.items += [None] * (index + 1 - len(made.items))
        held = self.operand(item)
        made.items[index] = routines.as_row(held) if isinstance(held, Vector) else held
        return made

    def _put_element(self, node: g.Put, x: Matrix | Vector) -> Matrix | Vector:
        assert isinstance(node.item, Expr)
        if isinstance(x, Matrix):
            return routines.with_entry(x, self.numbers(*node.at), self.scalar(node.item))
        made: Vector = self._to_change(node, node.x)
        (index,) = self._position(node, made)
        if not routines.element(made, [index], "has")[0]:
            made.present.write(np.ones(1, BOOL), index)
            made.nvals += 1
        made.values.write(self.scalar(node.item), index)
        return made

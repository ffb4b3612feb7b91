"""Compiles a recipe once, and runs it on its target."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...compiler import passes
from ...compiler.analysis import sizes as estimates
from ...compiler.ir import expr as ex
from ...compiler.ir.dtypes import Layout
from ...compiler.ir.graph import Graph
from ...compiler.ir.plan import Schedule
from ...compiler.notation.checker import Checked
from ...compiler.passes.compose import Composed, Result, Step, compose
from ..containers.storage import ONES, VARIED, Data
from ..host.locks import COMPILER_LOCK, unlocked_cached_property
from ..host.settings import DEVICE_TARGETS, Settings
from ..reference import interpreter
from .variants import Form, Sizes, Variants

if TYPE_CHECKING:
    from ..cpu.native import Executable
    from ..cuda.walker import DeviceProgram


class Recipe(NamedTuple):
    """All that generated code depends on."""

    steps: tuple[Step, ...]
    wanted: tuple[Result, ...]
    welcome: tuple[Result, ...]
    forms: tuple[Form, ...]  # of each input
    fuse: bool
    layout: Layout | None = None  # as in `Settings`

    @classmethod
    def of_one(cls, function: Checked, forms: tuple[Form, ...], fuse: bool, layout: Layout | None = None) -> Recipe:
        """All the results of one call."""
        step, wanted = Step(function, tuple(range(len(forms)))), tuple(Result(0, name) for name in function.outputs)
        return cls((step,), wanted, (), forms, fuse, layout)

    def composed(self) -> Composed:
        with COMPILER_LOCK:
            return compose(self.steps, self.wanted, self.welcome)

    def identity(self) -> str:
        """The same in every process."""
        return repr(([(step.function.identity, *step[1:]) for step in self.steps], *self[1:]))

    def request(self, graph: Graph, sizes: Sizes, may_assume: bool) -> passes.Request:
        forms = dict(zip(graph.inputs, self.forms, strict=True))
        iso = {x: ex.const(1, x.dtype) if kind == ONES else None for x, (kind, _) in forms.items() if kind != VARIED}
        dense = {x: layout for x, (_, layout) in forms.items() if layout}
        known = dict(zip(graph.inputs, sizes, strict=True))
        return passes.Request(iso, dense, estimates.Sizes(known), self.fuse, may_assume, self.layout)

    def plan(self, sizes: Sizes, may_assume: bool) -> Schedule:
        graph = self.composed().graph
        with COMPILER_LOCK:
            return passes.optimise(graph, self.request(graph, sizes, may_assume))


class Compiled:
    """One plan, and its code for each target."""

    def __init__(self, identity: str, schedule: Callable[[], Schedule]) -> None:
        self._identity, self.schedule = identity, schedule()

    @unlocked_cached_property
    def executable(self) -> Executable:
        return self.load(profile=False)

    @unlocked_cached_property
    def on_device(self) -> DeviceProgram:
        with COMPILER_LOCK:
            from ..cuda.walker import DeviceProgram

            return DeviceProgram(self._identity, self.schedule)

    @unlocked_cached_property
    def checked(self) -> Executable:
        schedule = self.schedule
        with COMPILER_LOCK:
            from ..cpu.checked import CheckedExecutable

            return CheckedExecutable(self._identity, lambda: schedule, profile=False)

    def runner(self, target: str) -> Executable | DeviceProgram:
        if target in DEVICE_TARGETS:
            return self.on_device
        return self.checked if target == "cpu-checked" else self.executable

    def profile(self, inputs: Sequence[Data], settings: Settings) -> Sequence[int]:
        """Runs the plan, and gives each pass's counters."""
        if settings.target in DEVICE_TARGETS:
            return self.on_device.run(inputs, settings, profile=True)[1]
        return self.load(profile=True).run(inputs, settings)[1]

    def load(self, profile: bool) -> Executable:
        schedule = self.schedule
        with COMPILER_LOCK:
            from ..cpu.native import Executable  # the first use of LLVM

            return Executable(self._identity, lambda: schedule, profile)


@functools.lru_cache(maxsize=256)
def compiled(recipe: Recipe) -> tuple[Variants[Compiled], list[Result]]:
    """Its plans, and what each gives."""
    return Variants(recipe.identity(), recipe.plan, Compiled), recipe.composed().results


_as_written = functools.lru_cache(maxsize=8)(Recipe.composed)  # the interpreter leaves its graph alone


def execute(recipe: Recipe, inputs: Sequence[Data], settings: Settings) -> tuple[dict[Result, Data], frozenset[str]]:
    """The results, and the names that did not have to be computed for them."""
    if settings.target == "reference":
        composed = _as_written(recipe)
        return dict(zip(composed.results, interpreter.run(composed.graph, inputs), strict=True)), frozenset()
    variants, results = compiled(recipe)
    plan, (computed, _) = variants.run(inputs, lambda x, given: (x, x.runner(settings.target).run(given, settings)))
    return dict(zip(results, computed, strict=True)), plan.schedule.avoided

"""Compiles a recipe once, and runs it on its target."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...compiler import passes
from ...compiler.ir import expr as ex
from ...compiler.ir.plan import Schedule
from ...compiler.notation.checker import Checked
from ...compiler.passes.compose import Composed, Result, Step, compose
from ..containers.storage import ONES, VARIED, Data
from ..host.locks import COMPILER_LOCK, unlocked_cached_property
from ..host.settings import DEVICE_TARGETS, Settings
from ..reference import interpreter

if TYPE_CHECKING:
    from ..cpu.native import Executable
    from ..cuda.walker import DeviceProgram


class Recipe(NamedTuple):
    """All that generated code depends on."""

    steps: tuple[Step, ...]
    wanted: tuple[Result, ...]
    welcome: tuple[Result, ...]
    iso: tuple[int, ...]  # of each input
    fuse: bool

    @classmethod
    def of_one(cls, function: Checked, iso: tuple[int, ...], fuse: bool) -> Recipe:
        """All the results of one call."""
        step, wanted = Step(function, tuple(range(len(iso)))), tuple(Result(0, name) for name in function.outputs)
        return cls((step,), wanted, (), iso, fuse)

    def composed(self) -> Composed:
        with COMPILER_LOCK:
            return compose(self.steps, self.wanted, self.welcome)

    def identity(self) -> str:
        """The same in every process."""
        return repr(([(step.function.identity, *step[1:]) for step in self.steps], *self[1:]))


class Compiled:
    def __init__(self, recipe: Recipe) -> None:
        composed = recipe.composed()
        self.recipe, self.results = recipe, composed.results
        kinds = zip(composed.graph.inputs, recipe.iso, strict=True)
        iso = {value: ex.const(1, value.dtype) if kind == ONES else None for value, kind in kinds if kind != VARIED}
        with COMPILER_LOCK:
            self.schedule: Schedule = passes.optimise(composed.graph, iso, recipe.fuse)

    @unlocked_cached_property
    def executable(self) -> Executable:
        return self.load(profile=False)

    @unlocked_cached_property
    def on_device(self) -> DeviceProgram:
        with COMPILER_LOCK:
            from ..cuda.walker import DeviceProgram

            return DeviceProgram(self.recipe.identity(), self.schedule)

    @unlocked_cached_property
    def checked(self) -> Executable:
        schedule = self.schedule
        with COMPILER_LOCK:
            from ..cpu.checked import CheckedExecutable

            return CheckedExecutable(self.recipe.identity(), lambda: schedule, profile=False)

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

            return Executable(self.recipe.identity(), lambda: schedule, profile)


compiled = functools.lru_cache(maxsize=256)(Compiled)


def execute(recipe: Recipe, inputs: Sequence[Data], settings: Settings) -> dict[Result, Data]:
    if settings.target == "reference":
        composed = recipe.composed()
        return dict(zip(composed.results, interpreter.run(composed.graph, inputs), strict=True))
    program = compiled(recipe)
    return dict(zip(program.results, program.runner(settings.target).run(inputs, settings)[0], strict=True))

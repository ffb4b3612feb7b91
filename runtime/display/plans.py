"""`Plan`: what a call would run."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import TypeVar

from ...compiler.explain import dot, page, render
from ...compiler.explain.listing import listing
from ...compiler.ir import graph as g
from ...compiler.ir.errors import Error, Source, TooWide
from ...compiler.passes.cleanup import remove_dead, simplify
from ..containers.storage import Data
from ..host.locks import COMPILER_LOCK
from ..host.settings import DEVICE_TARGETS, Settings
from ..lazy.execution import Action, Compiled, Recipe, agreed, attempt
from ..lazy.variants import Variants
from .plan_formats import FORMATS

T = TypeVar("T")
_GATHERED = "an axis is far longer than the entries, so the call gathers its inputs to rank 0"


def _first_choice(variants: Variants[Compiled], inputs: Sequence[Data], settings: Settings) -> tuple[Compiled, str]:
    return variants.first_choice(inputs), settings.target


def _profiled(
    variants: Variants[Compiled], inputs: Sequence[Data], settings: Settings
) -> tuple[tuple[Compiled, str], Sequence[int]]:
    return variants.run(inputs, lambda x, given: ((x, settings.target), x.profile(given, settings)))


class Plan:
    """A program's kernels and control flow, for given inputs. Printing it gives the annotated program."""

    def __init__(
        self,
        recipe: Recipe,
        inputs: Sequence[Data],
        settings: Settings,
        counted: Sequence[int] | None = None,
        variant: tuple[Compiled, str] | None = None,
    ) -> None:
        """`variant` is the plan to show, and the target that runs it. `counted` are the counters of its profile."""
        self._recipe, self._inputs, self._settings = recipe, inputs, settings
        self._compiled, target = variant or self._attempt(_first_choice)
        schedule, self._on_device = self._compiled.schedule, target in DEVICE_TARGETS
        placements = self._compiled.on_device.placements if self._on_device else {}
        self._exchanges: list[render.ExchangeSummary] = []
        if target == "mpi":
            placements, self._exchanges = self._compiled.on_ranks.placements, self._compiled.on_ranks.exchanges
        elif settings.world:
            placements = dict.fromkeys(schedule.passes, render.Placement(why_cpu=_GATHERED, on="ranks"))
        measured = None if counted is None else self._measurements(iter(counted))
        self.kernels = render.summarise(schedule, measured, placements, self._exchanges)

    def _attempt(self, action: Action[T]) -> T:
        try:
            return attempt(self._recipe, self._inputs, self._settings, action)[0]
        except TooWide:  # for the ranks
            return attempt(self._recipe, self._inputs, self._settings._replace(target="cpu", world=None), action)[0]

    def _measurements(self, counters: Iterator[int]) -> list[render.Measurement]:
        """Of the kernels. The exchanges' come after those, and are put in their summaries."""
        measured = []
        for node in self._compiled.schedule.passes:
            nanoseconds, calls, entries, *methods = itertools.islice(counters, 5)
            directions = dict(zip(render.methods_of(node) or (), methods, strict=False))
            measured.append(render.Measurement(nanoseconds / 1e9, calls, entries, directions))
        self._exchanges = [
            dataclasses.replace(exchange, profile=render.Traffic(next(counters) / 1e9, *itertools.islice(counters, 3)))
            for exchange in self._exchanges
        ]
        return measured

    def dump(self, format: str = "text", *, arch: str | None = None) -> str:
        """The plan as "text", "json", "dot" or "html"; the graph before fusion as "dag"; the code as "llvm" or "asm".

        "ptx" gives the GPU's kernels as one module, under any target. `arch` is its architecture, sm_75 by default.
        Under a GPU target, "llvm" and "asm" give those kernels too.
        """
        if format not in FORMATS:
            raise Error(f"the format {format!r} is not available", fix=f"use one of {', '.join(FORMATS)}")
        if arch is not None and format != "ptx":
            raise Error(f"the format {format!r} has no architecture to choose", fix='use the format "ptx"')
        schedule = self._compiled.schedule
        with COMPILER_LOCK:
            if writer := {"text": render.as_text, "json": render.as_json}.get(format):
                return writer(schedule, self.kernels, self._exchanges)
            if format == "dot":
                return dot.as_dot(schedule, self.kernels)
            if format == "html":
                return page.as_page(schedule, self.kernels, self._sources())
            if format == "dag":
                graph = self._recipe.composed().graph
                simplify(graph)
                remove_dead(graph)
                return listing(graph)
            if format == "ptx" or self._on_device:
                from ...compiler.gpu import ptx

                kernels = self._compiled.on_device.plan.kernels
                return str(ptx.linked(kernels)) if format == "llvm" else ptx.assembly(kernels, arch)
            from ..cpu import jit, native

            code = native.lowered(schedule, profile=False)
            return jit.assembly(code) if format == "asm" else str(jit.optimised(code))

    def profile(self) -> Plan:
        """Runs the plan, and gives it again with each kernel's time, calls, entries and directions."""
        world = self._settings.world
        with world.together("a profile") if world else contextlib.nullcontext():
            if world:
                self._recipe = agreed(world, self._recipe, self._inputs)
            variant, counted = self._attempt(_profiled)
        return Plan(self._recipe, self._inputs, self._settings, counted, variant)

    def _sources(self) -> list[Source]:
        """The texts of the calls that it joins."""
        nodes = (node for step in self._recipe.steps for node in g.walk(step.function.body))
        return list(dict.fromkeys(origin.statement.source for node in nodes for origin in node.origins))

    def _repr_html_(self) -> str:
        with COMPILER_LOCK:
            return page.as_fragment(self._compiled.schedule, self.kernels, self._sources())

    def __str__(self) -> str:
        return self.dump()

    __repr__ = __str__

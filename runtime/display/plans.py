"""`Plan`: what a call would run."""

from __future__ import annotations

from collections.abc import Sequence

from ...compiler.explain import dot, page, render
from ...compiler.explain.listing import listing
from ...compiler.ir import graph as g
from ...compiler.ir.errors import Error, Source
from ...compiler.passes.cleanup import remove_dead, simplify
from ..containers.storage import Data
from ..host.locks import COMPILER_LOCK
from ..host.settings import DEVICE_TARGETS, Settings
from ..lazy.execution import Compiled, Recipe, attempt
from ..lazy.variants import Variants
from .plan_formats import FORMATS


def _first_choice(variants: Variants[Compiled], inputs: Sequence[Data], settings: Settings) -> tuple[Compiled, bool]:
    return variants.first_choice(inputs), settings.target in DEVICE_TARGETS


def _profiled(
    variants: Variants[Compiled], inputs: Sequence[Data], settings: Settings
) -> tuple[Compiled, Sequence[int]]:
    return variants.run(inputs, lambda x, given: (x, x.profile(given, settings)))


class Plan:
    """A program's kernels and control flow, for given inputs. Printing it gives the annotated program."""

    def __init__(
        self,
        recipe: Recipe,
        inputs: Sequence[Data],
        settings: Settings,
        measured: Sequence[render.Measurement] | None = None,
        variant: tuple[Compiled, bool] | None = None,
    ) -> None:
        """`variant` is the plan to show, and whether it runs on a GPU."""
        self._recipe, self._inputs, self._settings = recipe, inputs, settings
        self._compiled, self._on_device = variant or attempt(recipe, inputs, settings, _first_choice)[0]
        placements = self._compiled.on_device.placements if self._on_device else {}
        self.kernels = render.summarise(self._compiled.schedule, measured, placements)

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
            if writer := {"text": render.as_text, "json": render.as_json, "dot": dot.as_dot}.get(format):
                return writer(schedule, self.kernels)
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
        (variant, counted), frame = attempt(self._recipe, self._inputs, self._settings, _profiled)
        counters, measured = iter(counted), []
        for node in variant.schedule.passes:
            nanoseconds, calls, entries, *methods = (next(counters) for _ in range(5))
            directions = dict(zip(render.methods_of(node) or (), methods, strict=False))
            measured.append(render.Measurement(nanoseconds / 1e9, calls, entries, directions))
        return Plan(self._recipe, self._inputs, self._settings, measured, (variant, self._on_device and not frame))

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

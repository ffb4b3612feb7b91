"""Compiles a recipe once, and runs it on its target."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

from ...compiler import passes
from ...compiler.analysis import sizes as estimates
from ...compiler.ir import expr as ex
from ...compiler.ir.dtypes import MAX_POSITIONS, Layout
from ...compiler.ir.errors import Error, NeedsEveryPosition, TooWide
from ...compiler.ir.graph import Graph
from ...compiler.ir.plan import Schedule
from ...compiler.notation.checker import Checked
from ...compiler.passes.compose import Composed, Result, Step, compose, take_transposed
from ...compiler.passes.renumbering import renumber, stay_narrow
from ..containers.storage import ONES, VARIED, Data, has_wide_axis, widest_narrow
from ..host.locks import COMPILER_LOCK, unlocked_cached_property
from ..host.printing import Transcript
from ..host.settings import DEVICE_TARGETS, Settings
from ..reference import interpreter
from .variants import Form, Sizes, Variants

if TYPE_CHECKING:
    from ..cpu.native import Executable
    from ..cuda.walker import DeviceProgram
    from ..mpi.walker import RankProgram
    from ..mpi.world import World
    from .hypersparse import Frame

T = TypeVar("T")


class Recipe(NamedTuple):
    """All that generated code depends on."""

    steps: tuple[Step, ...]
    wanted: tuple[Result, ...]
    welcome: tuple[Result, ...]
    forms: tuple[Form, ...]  # of each input
    fuse: bool
    layout: Layout | None = None  # as in `Settings`
    transposed: tuple[int, ...] = ()  # the inputs that come as their transposes
    wide: tuple[tuple[bool, ...], ...] | None = None  # of each input's axes, if indices are renumbered

    @classmethod
    def of_one(cls, function: Checked, forms: tuple[Form, ...], fuse: bool, layout: Layout | None = None) -> Recipe:
        """All the results of one call."""
        step, wanted = Step(function, tuple(range(len(forms)))), tuple(Result(0, name) for name in function.outputs)
        return cls((step,), wanted, (), forms, fuse, layout)

    def composed(self) -> Composed:
        with COMPILER_LOCK:
            composed = compose(self.steps, self.wanted, self.welcome)
            take_transposed(composed.graph, self.transposed)
            if self.wide is not None:
                return dataclasses.replace(composed, needs_order=renumber(composed.graph, self.wide))
            return composed

    @property
    def prints(self) -> bool:
        """Then its plan assumes nothing, since a line cannot be taken back."""
        return any(step.function.prints for step in self.steps)

    def identity(self) -> str:
        """The same in every process."""
        return repr(([(step.function.identity, *step[1:]) for step in self.steps], *self[1:]))

    def request(self, graph: Graph, sizes: Sizes, may_assume: bool) -> passes.Request:
        forms = dict(zip(graph.inputs, self.forms, strict=True))
        iso = {x: ex.const(1, x.dtype) if kind == ONES else None for x, (kind, _) in forms.items() if kind != VARIED}
        dense = {x: layout for x, (_, layout) in forms.items() if layout}
        known = dict(zip(graph.inputs, sizes, strict=True))
        return passes.Request(
            iso, dense, estimates.Sizes(known), self.fuse, may_assume and not self.prints, self.layout
        )

    def plan(self, sizes: Sizes, may_assume: bool) -> Schedule:
        graph = self.composed().graph
        with COMPILER_LOCK:
            if self.wide is None:
                stay_narrow(graph)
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

            return DeviceProgram(self.schedule)

    @unlocked_cached_property
    def on_ranks(self) -> RankProgram:
        with COMPILER_LOCK:
            from ..mpi.walker import RankProgram

            return RankProgram(self.schedule)

    @unlocked_cached_property
    def checked(self) -> Executable:
        schedule = self.schedule
        with COMPILER_LOCK:
            from ..cpu.checked import CheckedExecutable

            return CheckedExecutable(self._identity, lambda: schedule, profile=False)

    def runner(self, target: str) -> Executable | DeviceProgram | RankProgram:
        if target == "mpi":
            return self.on_ranks
        if target in DEVICE_TARGETS:
            return self.on_device
        return self.checked if target == "cpu-checked" else self.executable

    def profile(self, inputs: Sequence[Data], settings: Settings) -> Sequence[int]:
        """Runs the plan, and gives each pass's counters."""
        if settings.target in DEVICE_TARGETS:
            return self.on_device.run(inputs, settings, profile=True)[1]
        if settings.world:
            return self.on_ranks.run(inputs, settings, profile=True)[1]
        return self.load(profile=True).run(inputs, settings)[1]

    def load(self, profile: bool) -> Executable:
        schedule = self.schedule
        with COMPILER_LOCK:
            from ..cpu.native import Executable  # the first use of LLVM

            return Executable(self._identity, lambda: schedule, profile)


@functools.lru_cache(maxsize=256)
def compiled(recipe: Recipe) -> tuple[Variants[Compiled], list[Result], bool]:
    """Its plans, what each gives, and whether they need a numbering to be in order."""
    composed = recipe.composed()
    return Variants(recipe.identity(), recipe.plan, Compiled), composed.results, composed.needs_order


_as_written = functools.lru_cache(maxsize=8)(Recipe.composed)  # the interpreter leaves its graph alone
Action: TypeAlias = Callable[[Variants[Compiled], Sequence[Data], Settings], T]


def on_blocks(recipe: Recipe) -> Recipe:
    return recipe._replace(forms=tuple([(iso, Layout.COMPRESSED) for iso, _ in recipe.forms]), layout=Layout.COMPRESSED)


def attempt(recipe: Recipe, inputs: Sequence[Data], settings: Settings, action: Action[T]) -> tuple[T, Frame | None]:
    """Does the action with the plans that the dimensions call for, again and again until its outcome counts.

    The ranks of MPI have compressed matrices only, and raise `TooWide` in place of renumbering.
    """
    widest, renumbers = widest_narrow(inputs), settings.renumbers
    if settings.world:
        if renumbers or has_wide_axis(inputs, widest):
            raise TooWide("an axis must be renumbered")
        return action(compiled(on_blocks(recipe))[0], inputs, settings), None
    while True:
        try:
            if renumbers or has_wide_axis(inputs, widest):
                return _renumbered(recipe, inputs, widest, settings, action)
            return action(compiled(recipe)[0], inputs, settings), None
        except TooWide:
            renumbers = True
        except NeedsEveryPosition as error:
            if error.size > MAX_POSITIONS:
                raise Error(*error.args) from None
            widest = error.size


def _renumbered(
    recipe: Recipe, inputs: Sequence[Data], widest: int, settings: Settings, action: Action[T]
) -> tuple[T, Frame]:
    """It runs on the CPU. Once the numbering no longer serves, neither a result nor an error means anything."""
    with COMPILER_LOCK:
        from .hypersparse import Frame

    frame = Frame(inputs, widest, settings._replace(target="cpu") if settings.target in DEVICE_TARGETS else settings)
    while True:
        given = frame.inputs()
        forms = tuple([(x.iso, x.layout) for x in given])
        variants, _, needs_order = compiled(recipe._replace(forms=forms, layout=Layout.COMPRESSED, wide=frame.wide))
        try:
            if frame.serves(needs_order):
                outcome = action(variants, given, frame.settings(needs_order))
                if frame.serves(needs_order):
                    return outcome, frame
        except Error:
            if frame.serves(needs_order):
                raise
        frame.renew()


def _run(variants: Variants[Compiled], inputs: Sequence[Data], settings: Settings) -> tuple[Compiled, list[Data]]:
    if settings.transcript:
        settings.transcript.start(in_doubt=bool(settings.watch.address))
    return variants.run(inputs, lambda x, given: (x, x.runner(settings.target).run(given, settings)[0]))


def execute(recipe: Recipe, inputs: Sequence[Data], settings: Settings) -> tuple[dict[Result, Data], frozenset[str]]:
    """The results, and the names that did not have to be computed for them."""
    if settings.target == "reference":
        composed = _as_written(recipe)
        return dict(zip(composed.results, interpreter.run(composed.graph, inputs), strict=True)), frozenset()
    if recipe.prints:
        settings = settings._replace(transcript=Transcript(is_silent=bool(settings.world and settings.world.rank)))
    if not settings.world:
        return _named(*_execute(recipe, inputs, settings))
    with settings.world.together("computing a result"):
        return _named(*_on_ranks(settings.world, recipe, inputs, settings))


Outcome: TypeAlias = tuple[list[Data], tuple[list[Result], frozenset[str]]]


def _named(
    computed: list[Data], about: tuple[list[Result], frozenset[str]]
) -> tuple[dict[Result, Data], frozenset[str]]:
    return dict(zip(about[0], computed, strict=True)), about[1]


def agreed(world: World, recipe: Recipe, inputs: Sequence[Data]) -> Recipe:
    """The results that are still held depend on each rank's garbage collector. All else must be the same already."""
    held = world.share("the results in hand", recipe.welcome)
    recipe = recipe._replace(welcome=tuple(sorted({result for own in held for result in own})))
    world.check_same(recipe.identity(), inputs)
    return recipe


def _on_ranks(world: World, recipe: Recipe, inputs: Sequence[Data], settings: Settings) -> Outcome:
    """One rank needs no exchange, so it runs the CPU's code. So does rank 0, for a call with a wide axis."""
    alone = world.alone(settings)
    if world.size > 1:
        recipe = agreed(world, recipe, inputs)
        with contextlib.suppress(TooWide):
            return _execute(recipe, inputs, settings)

    def whole(given: Sequence[Data]) -> Outcome:
        return _execute(recipe._replace(forms=tuple([(x.iso, x.layout) for x in given])), given, alone)

    return world.on_first_rank(inputs, whole)


def _execute(recipe: Recipe, inputs: Sequence[Data], settings: Settings) -> Outcome:
    try:
        (plan, computed), frame = attempt(recipe, inputs, settings, _run)
    finally:
        if settings.transcript:
            settings.transcript.finish()
    results = compiled(recipe)[1]
    return frame.results(computed, len(results)) if frame else computed, (results, plan.schedule.avoided)

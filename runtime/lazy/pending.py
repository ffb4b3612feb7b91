"""Calls whose results are computed when they are read, together with the pending calls that they read."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

from ...compiler.analysis import costs
from ...compiler.analysis.partial_evaluation import PartialEvaluation
from ...compiler.ir.dtypes import InputType, Number
from ...compiler.ir.errors import Error, Interrupted, OutOfMemory
from ...compiler.ir.expr import Kind, Value
from ...compiler.notation.checker import Checked
from ...compiler.passes.compose import Result, Step
from ..containers.deferred import Deferred
from ..containers.storage import Data, ListData, ScalarData, Storage
from ..host.settings import Settings
from .call_locks import locked
from .execution import Recipe, execute

_MOST_CALLS_FUSED = 8
_SERIAL_NUMBERS = itertools.count()


class _CallResult(Deferred):
    """It keeps its call, and so the call's inputs, only until it is computed."""

    def __init__(self, call: Call, name: str, of: InputType, known_shape: tuple[int, ...] | None) -> None:
        super().__init__(name, of, known_shape)
        self.call: Call | None = call
        self.world = world if (world := call.settings.world) and world.size > 1 else None

    def compute(self) -> Data:
        if call := self.call:
            call.compute([self.name])
        assert self.result is not None
        return self.result


class Call:
    def __init__(self, function: Checked, inputs: Sequence[Data | Deferred], settings: Settings) -> None:
        """Where the CPU is asked to take a distributed input, the call goes to the input's ranks."""
        if settings.target == "cpu" and (world := next(filter(None, map(_world_of, inputs)), None)):
            settings = settings._replace(target="mpi", world=world)
        self.function, self.inputs, self.settings = function, list(inputs), settings
        self.serial = next(_SERIAL_NUMBERS)
        self.ran = self.printed = False
        self.results: Mapping[str, _CallResult] = {}

    def check_early(self, assumed: Sequence[str] = ()) -> PartialEvaluation:
        """Raises the errors that the inputs' shapes and scalars already decide."""
        given = list(zip(self.function.inputs.values(), self.inputs, strict=True))
        scalars: dict[Value, Number] = {value: data.number for value, data in given if isinstance(data, ScalarData)}
        shapes = {value: data.shape for value, data in given}
        return PartialEvaluation(self.function.body, scalars, shapes, [self.function.inputs[name] for name in assumed])

    def defer(self) -> Mapping[str, Deferred]:
        known, results = self.check_early(), {}
        for name, output in self.function.outputs.items():
            dims = [size for size in map(known.number, output.dims) if size is not None]
            operand = output.operand
            kind, is_list = (operand.kind, operand.is_list) if isinstance(operand, Value) else (Kind.SCALAR, False)
            of = InputType(kind, operand.dtype, is_list=is_list)
            results[name] = _CallResult(self, name, of, tuple(dims) if len(dims) == len(output.dims) else None)
        if self.function.prints and not results:  # nothing could ever ask for it
            _run(_last_segment(self), [])
        self.results = weakref.WeakValueDictionary(results)
        if numbers := [name for name, x in results.items() if x.world and x.type.kind is Kind.SCALAR]:
            self._settle(numbers)
        return results

    def _settle(self, names: Sequence[str]) -> None:
        """Often only one rank reads a scalar, so all compute it now. An error waits for whoever does read it."""
        try:
            self.compute(names)
        except Error as error:
            if isinstance(error, Interrupted):
                raise

    def compute(self, names: Sequence[str]) -> list[Data]:
        with locked({call.serial for call in _ancestry(self)}):
            known = [data for name in names if (held := self.results.get(name)) and (data := held.result)]
            if len(known) == len(names):  # by the thread that this one waited for
                return known
            return _run(_last_segment(self), [(self, name) for name in names])

    def recipe(self, names: Sequence[str]) -> tuple[Recipe, list[Data]]:
        """What would compute these results. Of more pending calls than one function takes, the earlier ones run."""
        wanted = [(self, name) for name in names]
        if len(calls := _ancestry(self)) <= _MOST_CALLS_FUSED:
            return _recipe_for(calls, wanted)
        with locked({call.serial for call in calls}):
            del calls  # each holds its inputs
            return _recipe_for(_last_segment(self), wanted)

    def pending_inputs(self) -> list[tuple[_CallResult, Call]]:
        waiting = ((data, data.call) for data in self.inputs if isinstance(data, _CallResult))
        return [(data, call) for data, call in waiting if call]


def _world_of(data: Data | Deferred) -> Any:
    held = data.items if isinstance(data, ListData) else [data]
    return next((x.world for x in held if isinstance(x, Storage | Deferred) and x.world), None)


def _ancestry(final: Call) -> list[Call]:
    """A call, and the pending ones that it reads, earliest first."""
    found, stack = {final}, [final]
    while stack:
        fresh = {call for _, call in stack.pop().pending_inputs()} - found
        found |= fresh
        stack += fresh
    return sorted(found, key=lambda call: call.serial)


def _last_segment(final: Call) -> list[Call]:
    """The calls that run as one function with `final`. Those before them are computed now, a few at a time."""
    order = _ancestry(final)
    readers: dict[Call, list[tuple[_CallResult, int]]] = {call: [] for call in order}
    for reader in order:
        for deferred, call in reader.pending_inputs():
            readers[call].append((deferred, reader.serial))
    order.reverse()
    while True:
        segment = [order.pop()]
        while order and len(segment) < _MOST_CALLS_FUSED and _compatible(order[-1], segment[0]):
            segment.append(order.pop())
        if not order:
            return segment
        needed = [d for call in segment for d, serial in readers.pop(call) if serial > segment[-1].serial]
        _run(segment, [(maker, d.name) for d in dict.fromkeys(needed) if (maker := d.call)])


def _compatible(call: Call, other: Call) -> bool:
    return all(getattr(call.settings, name) == getattr(other.settings, name) for name in ("target", "fuse", "world"))


def _takes_batch(call: Call) -> bool:
    """A matrix with fewer entries than rows is likely to change a graph. The new version costs little to keep."""
    known = (data.result if isinstance(data, Deferred) else data for data in call.inputs)
    matrices = (data for data in known if isinstance(data, Storage) and len(data.shape) == 2)
    return any(data.shape[0] >= max(data.nvals, costs.SMALLEST_SCANT) for data in matrices)


def _recipe_for(calls: Sequence[Call], wanted: Sequence[tuple[Call, str]]) -> tuple[Recipe, list[Data]]:
    """What to compile, and the data to run it on."""
    leaves: list[Data] = []

    def argument(data: Data | Deferred) -> int | Result:
        if isinstance(data, _CallResult) and (call := data.call) in calls and call:
            return Result(calls.index(call), data.name)
        if isinstance(data, Deferred):
            data = data.compute()
        if len(calls) == 1 or data not in leaves:  # across calls, one input is one value
            leaves.append(data)
            return len(leaves) - 1
        return leaves.index(data)

    steps = tuple(
        [
            Step(call.function, tuple(map(argument, call.inputs)), call.ran or _takes_batch(call), call.printed)
            for call in calls
        ]
    )
    results = tuple([Result(calls.index(call), name) for call, name in wanted])
    held = [Result(k, name) for k, call in enumerate(calls) for name, d in list(call.results.items()) if d.call]
    welcome = tuple([result for result in held if result not in results])
    forms, settings = tuple([(leaf.iso, leaf.layout) for leaf in leaves]), calls[-1].settings
    return Recipe(steps, results, welcome, forms, settings.fuse, settings.layout), leaves


def _run(calls: Sequence[Call], wanted: Sequence[tuple[Call, str]]) -> list[Data]:
    """Runs the calls as one function, hands each deferred result its data, and gives the wanted ones."""
    recipe, leaves = _recipe_for(calls, wanted)
    try:
        computed, avoided = execute(recipe, leaves, calls[-1].settings)
    except MemoryError as error:
        raise OutOfMemory.of(error) from None
    for (step, name), data in computed.items():
        deferred = calls[step].results.get(name)
        if deferred and deferred.result is None:
            deferred.result, deferred.call = data, None
    for call in calls:
        call.printed = call.function.prints
        call.ran |= avoided.isdisjoint(call.function.outputs)
    return [computed[result] for result in recipe.wanted]

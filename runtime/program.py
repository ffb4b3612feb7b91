"""`compile` and `run`, and the programs that they give."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..compiler.ir.dtypes import InputType
from ..compiler.ir.errors import Error, OutOfMemory, TooWide, did_you_mean
from . import sources
from .containers.arguments import is_large_compressed, signature_of, to_data, to_python
from .containers.deferred import Deferred
from .containers.scipy_formats import ByColumns, owned
from .containers.storage import Data, ScalarData, has_wide_axis
from .frontend import Text, Typed, lone_call, warn
from .host.interrupts import INTERRUPTS
from .host.locks import COMPILER_LOCK
from .host.settings import CURRENT, Settings

if TYPE_CHECKING:
    from ..compiler.notation import syntax
    from .cpu.native import Executable
    from .cpu.prepared import PreparedCall
    from .display.plans import Plan
    from .lazy.pending import Call
    from .lazy.variants import Variants


class Program:
    """A function in the notation. It is compiled for each set of input types when first called with them."""

    __module__ = "gbdsl"

    def __init__(self, text: Text, index: int) -> None:
        self._text, self._index = text, index
        self._name, self._inputs, self._params = text.outlines[index]
        required = [name for name, needed in self._inputs.items() if needed]
        self._positional = required * (len(required) == 1) if self._params is None else list(self._params)
        self._places = functools.lru_cache(maxsize=256)(self._find_places)
        self._typed = functools.lru_cache(maxsize=256)(self._with_types)
        self._prepared: PreparedCall | None = None

    @property
    def source(self) -> str:
        return self._text.source.text

    @property
    def _module(self) -> syntax.Module:
        return self._text.module

    @property
    def _function(self) -> syntax.Function:
        return self._module.functions[self._index]

    def __getitem__(self, name: str) -> Program:
        """Another function of the same text."""
        functions = {outline.name: k for k, outline in enumerate(self._text.outlines) if outline.name}
        if not isinstance(name, str) or name not in functions:
            fix = did_you_mean(str(name), functions) or f"it has {', '.join(functions) or 'none'}"
            raise Error(f"the program has no function {name!r}", fix=fix)
        return _program(self._text, functions[name])

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Gives what the function returns. With no `return`, gives a lazy mapping of the names that it writes."""
        settings, given, last = CURRENT.get(), (*args, *kwargs.values()), self._prepared
        key = *map(signature_of, given), settings, *kwargs
        repeats = last and last.is_for(key)
        if last and repeats and (results := last.run(given, settings)):
            return _returned(results)
        if world := settings.world:
            with world.together("a call"):
                return self._call_on_ranks(args, kwargs, settings)
        function, inputs = self._bind(args, kwargs, settings if settings.target == "cpu" else None)
        result = self._call(function, inputs, settings)
        if None not in key and not repeats:
            places = self._places(spelling := (len(args), *kwargs)).values()
            if self._typed(spelling, *[to_data(given[place]).type for place in places]).takes_any_numbers:
                self._prepared = _prepared(function, inputs, list(places), settings, key)
        return result

    def _call_on_ranks(self, args: tuple[Any, ...], kwargs: dict[str, Any], settings: Settings) -> Any:
        """A single rank takes the CPU's short way, and reads SciPy's matrices in place."""
        world = settings.world
        alone = world.alone(settings) if world.size == 1 else None
        function, inputs = self._bind(args, kwargs, alone)
        world.check_same(f"{function.identity} {settings.fuse}", inputs, list(self._places((len(args), *kwargs))))
        if not (alone and function.returns):
            return self._call(function, inputs, settings)
        with INTERRUPTS.welcome():
            return self._call(function, inputs, alone)

    def _call(self, function: Typed, inputs: list[Data | Deferred], settings: Settings) -> Any:
        if not function.returns:
            call = _pending(function, inputs, settings)
            from .results import Results

            return Results(call)
        try:
            results = _at_once(function, inputs, settings)
        except TooWide:
            results, settings = None, settings._replace(renumbers=True)
        except MemoryError as error:
            raise OutOfMemory.of(error) from None
        if results is None:
            call = _pending(function, inputs, settings)
            if settings.target != "cpu" or call.pending_inputs():  # else generated code makes the checks as soon
                call.check_early()
            results = call.compute(list(call.function.outputs))
        return _returned(results)

    def plan(self, /, *args: Any, **kwargs: Any) -> Plan:
        """What a call with these inputs would run. It runs only the start of a long chain of pending inputs."""
        return self._plan(args, kwargs)

    def _plan(self, args: tuple[Any, ...], kwargs: dict[str, Any], assumed: Sequence[str] = ()) -> Plan:
        """The sizes and values of the inputs that are only `assumed` cause no error."""
        call = _pending(*self._bind(args, kwargs), CURRENT.get())
        call.check_early(assumed)
        from .display.plans import Plan

        return Plan(*call.recipe(list(call.function.outputs)), call.settings)

    def _bind(
        self, args: tuple[Any, ...], kwargs: dict[str, Any], in_place: Settings | None = None
    ) -> tuple[Typed, list[Data | Deferred]]:
        """Given the settings to check them with, it leaves SciPy's matrices where they lie."""
        spelling, given = (len(args), *kwargs), (*args, *kwargs.values())
        inputs = [self._data(name, given[place], in_place) for name, place in self._places(spelling).items()]
        while True:
            function, widened = self._typed(spelling, *[data.type for data in inputs]), False
            for k, (low, high) in function.assumes.items():
                if isinstance(data := inputs[k], ScalarData) and not low <= data.number <= high:
                    inputs[k], widened = ScalarData(data.number, data.type._replace(weak=False)), True
            if not widened:
                break
        if any(len({_size(inputs, *size) for size in group}) > 1 for group in function.equal_sizes):
            function = function.for_any_sizes
        for caveat in function.caveats:
            numbers = zip(self._places(spelling), inputs, strict=True)
            if caveat.value in (None, *((name, x.number) for name, x in numbers if isinstance(x, ScalarData))):
                warn(caveat)
        return function, inputs

    def _find_places(self, spelling: tuple[Any, ...]) -> dict[str, int]:
        """Where each input stands among the arguments. `spelling` is the count of positional ones, then the keywords.

        Bare statements may be given more inputs than they read, so that one set can serve several texts.
        """
        count, *keywords = spelling
        if count > len(self._positional):
            takes = f"takes {len(self._positional)} inputs by position, but got {count}"
            raise Error(f"{self._title} {takes}", fix=f"pass them by name: {self._usage}")
        names = [*self._positional[:count], *keywords]
        for name in keywords:
            if names.count(name) > 1:
                raise Error(f"{self._title} got `{name}` twice", fix=f"call it as {self._usage}")
            if name not in self._inputs and self._params is not None:
                fix = did_you_mean(name, self._inputs.keys() - names) or f"call it as {self._usage}"
                raise Error(f"{self._title} has no input `{name}`", fix=fix)
        return {name: names.index(name) for name in self._inputs if name in names}

    def _data(self, name: str, argument: Any, in_place: Settings | None) -> Data | Deferred:
        try:
            if in_place and is_large_compressed(argument) and (data := _borrower()(argument, in_place)):
                return data
            return to_data(argument)
        except Error as error:
            raise type(error)(f"the input `{name}`: {error._message}", fix=error._fix) from None

    def _with_types(self, spelling: tuple[Any, ...], *types: InputType) -> Typed:
        places = self._places(spelling)
        unused = tuple(name for name in spelling[1:] if name not in places)
        return Typed(self._text, self._index, dict(zip(places, types, strict=True)), unused)

    @property
    def _title(self) -> str:
        return f"`{self._name}`" if self._name else "the program"

    @property
    def _usage(self) -> str:
        names = [name for name, needed in self._inputs.items() if needed or name in self._positional]
        return f"{self._name or 'program'}({', '.join(f'{name}=…' for name in names)})"

    def __repr__(self) -> str:
        return f"<gbdsl.Program {self._usage}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (sources.packed(self._text), self._name)


def _size(inputs: list[Data | Deferred], place: int | None, axis: int | None) -> object:
    if place is None:
        return axis
    data = inputs[place]
    return data.number if isinstance(data, ScalarData) else data.shape[axis or 0]


def _returned(results: Sequence[Data]) -> Any:
    return to_python(results[0]) if len(results) == 1 else tuple(map(to_python, results))


def _at_once(function: Typed, inputs: list[Data | Deferred], settings: Settings) -> list[Data] | None:
    found = _own_code(function, inputs, settings)
    return found[0].run(found[1], lambda code, given: code.run(given, settings))[0] if found else None


def _own_code(
    function: Typed, inputs: list[Data | Deferred], settings: Settings
) -> tuple[Variants[Executable], list[Data]] | None:
    """And what to give it. That is for a call on the CPU with ordinary dimensions and no pending input."""
    ready: list[Data] = []
    transposed: tuple[int, ...] = ()
    for data in inputs:
        if isinstance(data, ByColumns):
            data, transposed = data.columns, (*transposed, len(ready))
        elif isinstance(data, Deferred) or getattr(data, "world", None):
            return None
        ready.append(data)
    if settings.target != "cpu" or settings.renumbers or function.prints or has_wide_axis(ready):
        return None
    return lone_call(function, settings.fuse, settings.layout, transposed, *[(x.iso, x.layout) for x in ready]), ready


def _prepared(
    function: Typed, inputs: list[Data | Deferred], places: list[int], settings: Settings, key: Sequence[object]
) -> PreparedCall | None:
    if not function.returns or function.caveats or not (found := _own_code(function, inputs, settings)):
        return None
    chosen = found[0].for_any_numbers(found[1])
    return _prepared_type()(chosen[0], places, chosen[1], key) if chosen and chosen[0].only_reads else None


@functools.cache
def _prepared_type() -> type[PreparedCall]:
    with COMPILER_LOCK:
        from .cpu.prepared import PreparedCall

        return PreparedCall


@functools.cache
def _borrower() -> Callable[[Any, Settings], Data | None]:
    with COMPILER_LOCK:
        from .cpu.borrowing import borrowed

        return borrowed


def _pending(function: Typed, inputs: list[Data | Deferred], settings: Settings) -> Call:
    return _call_type()(function.checked, list(map(owned, inputs)), settings)


@functools.cache
def _call_type() -> type[Call]:
    """Imports all that pending calls need, under the lock, since a forked child cannot finish another's import."""
    with COMPILER_LOCK:
        from . import results  # noqa: F401
        from .display import plans  # noqa: F401
        from .lazy import pending

        return pending.Call


@functools.lru_cache(maxsize=256)
def _program(text: Text, index: int) -> Program:
    return Program(text, index)


@functools.lru_cache(maxsize=256)
def _of_string(source: str) -> Program:
    return _last_function(sources.from_string(source))


def _last_function(text: Text) -> Program:
    return _program(text, len(text.outlines) - 1)


def _unpickled(texts: sources.Packed, function: str | None) -> Program:
    """Pickles name this function, so it must stay here and keep its parameters."""
    whole = _last_function(sources.unpacked(texts))
    return whole[function] if function else whole


def compile(source: str | os.PathLike[str]) -> Program:
    """Parses a text, or the file at a `pathlib.Path`. Calls go to its last function."""
    if isinstance(source, os.PathLike):
        program = _last_function(sources.from_file(Path(source)))
    elif not isinstance(source, str):
        raise Error(f"a program is a str or a pathlib.Path, not {type(source).__name__}")
    elif source.endswith(".gb") and not any(mark in source for mark in "=\n"):
        raise Error(f"{source!r} looks like a file's name, not a program", fix=f"pass `pathlib.Path({source!r})`")
    else:
        program = _of_string(source)
    for caveat in program._text.caveats:
        warn(caveat)
    return program


def run(source: str | os.PathLike[str], /, *args: Any, **kwargs: Any) -> Any:
    """`compile(source)(*args, **kwargs)`"""
    return compile(source)(*args, **kwargs)

"""`compile`, `run`, and the programs and lazy results that they give."""

from __future__ import annotations

import codecs
import functools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..compiler.errors import Error, Source, did_you_mean
from ..compiler.notation import syntax
from ..compiler.notation.checker import Checked, check, free_names
from ..compiler.notation.parser import parse
from ..compiler.notation.terms import InputType
from . import lazy
from .arguments import to_data, to_python
from .execution import COMPILER_LOCK
from .options import CURRENT
from .plans import Plan
from .storage import Data, ScalarData


class Program:
    """A function in the notation. It is compiled for each set of input types when first called with them."""

    __module__ = "gbdsl"

    def __init__(self, module: syntax.Module, function: syntax.Function) -> None:
        self._module, self._function = module, function
        self._inputs = free_names(module, function)
        required = [name for name, needed in self._inputs.items() if needed]
        listed = function.params is not None
        self._positional = [p.name for p in function.params or ()] if listed else required * (len(required) == 1)
        self._places = functools.lru_cache(maxsize=256)(self._find_places)
        self._checked = functools.lru_cache(maxsize=256)(self._check)

    @property
    def source(self) -> str:
        return self._function.span.source.text

    def __getitem__(self, name: str) -> Program:
        """Another function of the same text."""
        functions = {function.name: function for function in self._module.functions if function.name}
        if name not in functions:
            fix = did_you_mean(str(name), functions) or f"it has {', '.join(functions) or 'none'}"
            raise Error(f"the program has no function {name!r}", fix=fix)
        return _program(self._module, functions[name])

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        """Gives what the function returns. With no `return`, gives a lazy mapping of the names that it writes."""
        function, inputs = self._bind(args, kwargs)
        if not function.returns:
            return Results(lazy.Call(function, inputs, CURRENT.get()))
        results = lazy.call_now(function, inputs, CURRENT.get())
        return to_python(results[0]) if len(results) == 1 else tuple(map(to_python, results))

    def plan(self, /, *args: Any, **kwargs: Any) -> Plan:
        """What a call with these inputs would run. It runs nothing."""
        call = lazy.Call(*self._bind(args, kwargs), CURRENT.get())
        call.foresee()
        return _plan(call, list(call.function.outputs))

    def _bind(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[Checked, list[Data | lazy.Deferred]]:
        spelling, given = (len(args), *kwargs), (*args, *kwargs.values())
        inputs = [self._data(name, given[place]) for name, place in self._places(spelling).items()]
        while True:
            function, widened = self._checked(spelling, *[data.type for data in inputs]), False
            for k, (low, high) in function.assumes.items():
                if isinstance(data := inputs[k], ScalarData) and not low <= data.number <= high:
                    inputs[k], widened = ScalarData(data.number, data.type._replace(weak=False)), True
            if not widened:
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
            if name not in self._inputs and self._function.params is not None:
                fix = did_you_mean(name, self._inputs.keys() - names) or f"call it as {self._usage}"
                raise Error(f"{self._title} has no input `{name}`", fix=fix)
        return {name: names.index(name) for name in self._inputs if name in names}

    def _data(self, name: str, argument: Any) -> Data | lazy.Deferred:
        try:
            return to_data(argument)
        except Error as error:
            raise Error(f"the input `{name}`: {error._message}", fix=error._fix) from None

    def _check(self, spelling: tuple[Any, ...], *types: InputType) -> Checked:
        places = self._places(spelling)
        unused = tuple(name for name in spelling[1:] if name not in places)
        with COMPILER_LOCK:
            return check(self._module, self._function, dict(zip(places, types, strict=True)), unused)

    @property
    def _title(self) -> str:
        return f"`{self._function.name}`" if self._function.name else "the program"

    @property
    def _usage(self) -> str:
        names = [name for name, needed in self._inputs.items() if needed or name in self._positional]
        return f"{self._function.name or 'program'}({', '.join(f'{name}=…' for name in names)})"

    def __repr__(self) -> str:
        return f"<gbdsl.Program {self._usage}>"

    def __reduce__(self) -> tuple[Any, ...]:
        whole = compile(self.source)
        return (
            (compile, (self.source,))
            if whole._function.name == self._function.name
            else (Program.__getitem__, (whole, self._function.name))
        )


class Results(Mapping[str, Any]):
    """The names that a program writes. Each is computed when it is read; a container, when its contents are."""

    def __init__(self, call: lazy.Call) -> None:
        self._call, self._results = call, call.defer()

    def _deferred(self, name: str) -> lazy.Deferred:
        if name not in self._results:
            fix = did_you_mean(str(name), self._results) or f"it writes {', '.join(self._results) or 'nothing'}"
            raise _NoSuchName(f"the program does not write {name!r}", fix=fix)
        return self._results[name]

    def __getitem__(self, name: str) -> Any:
        return to_python(self._deferred(name))

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def plan(self, *names: str) -> Plan:
        """What reading these names would run, or all of them if none is given."""
        chosen = [self._deferred(name) for name in names or self._results]
        return _plan(self._call, [deferred.name for deferred in chosen])

    def __repr__(self) -> str:
        return f"<gbdsl results: {', '.join(self._results)}>"


class _NoSuchName(Error, KeyError):
    pass


def _plan(call: lazy.Call, names: list[str]) -> Plan:
    return Plan(*lazy.recipe_for(lazy.ancestry(call), [(call, name) for name in names]), call.settings)


@functools.lru_cache(maxsize=256)
def _program(module: syntax.Module, function: syntax.Function) -> Program:
    return Program(module, function)


@functools.lru_cache(maxsize=256)
def _parsed(text: str, file: str | None) -> Program:
    module = parse(Source(text.replace("\r\n", "\n").replace("\r", "\n"), file))
    return _program(module, module.functions[-1])


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise Error(f"{path} is not UTF-8 or UTF-16 text", fix="save it as UTF-8") from None


def compile(source: str | os.PathLike[str]) -> Program:
    """Parses a text, or the file at a `pathlib.Path`. Calls go to its last function."""
    if isinstance(source, os.PathLike):
        return _parsed(_read(Path(source)), os.fspath(source))
    if not isinstance(source, str):
        raise Error(f"a program is a str or a pathlib.Path, not {type(source).__name__}")
    if source.endswith(".gb") and not any(mark in source for mark in "=\n"):
        raise Error(f"{source!r} looks like a file's name, not a program", fix=f"pass `pathlib.Path({source!r})`")
    return _parsed(source, None)


def run(source: str | os.PathLike[str], /, *args: Any, **kwargs: Any) -> Any:
    """`compile(source)(*args, **kwargs)`"""
    return compile(source)(*args, **kwargs)

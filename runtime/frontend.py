"""What a call needs to know from the parser and the checker.

Their answers are kept in the cache, so a process that finds its code there imports no compiler at all.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ..compiler.ir.dtypes import InputType, Number
from ..compiler.ir.errors import Source
from .host import cache
from .host.locks import COMPILER_LOCK

if TYPE_CHECKING:
    from ..compiler.ir.plan import Schedule
    from ..compiler.notation import syntax
    from ..compiler.notation.checker import Checked
    from .cpu.native import Executable


class Outline(NamedTuple):
    """A function, seen from outside."""

    name: str | None  # bare statements have none
    inputs: dict[str, bool]  # whether each must be passed
    params: dict[str, Number | str | None] | None  # each with its default, or the text that computes one


class Text:
    """A program that is known to parse."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._module: syntax.Module | None = None
        self.outlines = [Outline(*parts) for parts in cache.remembered(f"text {source.text}", self._outlined)]

    @property
    def module(self) -> syntax.Module:
        with COMPILER_LOCK:
            from ..compiler.notation.parser import parse

            self._module = self._module or parse(self.source)
            return self._module

    def _outlined(self) -> list[tuple[Any, ...]]:
        with COMPILER_LOCK:
            from ..compiler.notation import syntax
            from ..compiler.notation.checker import free_names

        def default(param: syntax.Parameter) -> Number | str | None:
            given = param.default
            return None if given is None else given.number if isinstance(given, syntax.Literal) else given.span.text

        return [
            (f.name, free_names(self.module, f), None if f.params is None else {p.name: default(p) for p in f.params})
            for f in self.module.functions
        ]


class Typed:
    """A function that is known to check, for one set of input types."""

    returns: bool
    assumes: dict[int, tuple[int, int]]

    def __init__(self, text: Text, index: int, types: Mapping[str, InputType], unused: tuple[str, ...]) -> None:
        self._text, self._index, self._types, self._unused = text, index, types, unused
        self._identity = f"typed {text.source.text!r} {index} {types}"
        self._checked: Checked | None = None
        self.returns, self.assumes = cache.remembered(
            self._identity, lambda: (self.checked.returns, self.checked.assumes)
        )

    @property
    def checked(self) -> Checked:
        if self._checked is None:
            with COMPILER_LOCK:
                from ..compiler.notation.checker import check

                module = self._text.module
                function = module.functions[self._index]
                self._checked = self._checked or check(module, function, self._types, self._unused)
        return self._checked

    def load(self, fuse: bool, iso: tuple[int, ...]) -> Executable:
        def schedule() -> Schedule:
            from .lazy.execution import Recipe, compiled

            return compiled(Recipe.of_one(self.checked, iso, fuse)).schedule

        with COMPILER_LOCK:
            from .cpu.native import Executable  # the first use of LLVM

            return Executable(f"{self._identity} {fuse} {iso}", schedule, profile=False)


@functools.lru_cache(maxsize=256)
def lone_call(function: Typed, fuse: bool, *iso: int) -> Executable:
    """The short way to the code of a call that has no pending input."""
    return function.load(fuse, iso)

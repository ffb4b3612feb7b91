"""What a call needs to know from the parser and the checker.

Their answers are kept in the cache, so an eager call that finds its code there imports no stage of the compiler.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ..compiler.ir.dtypes import InputType, Layout, Number
from ..compiler.ir.errors import Caveat, Error, Source, Span, did_you_mean
from . import library
from .host import cache
from .host.locks import COMPILER_LOCK, unlocked_cached_property
from .lazy.variants import Form, Sizes, Variants

if TYPE_CHECKING:
    from ..compiler.ir.plan import Schedule
    from ..compiler.notation import syntax
    from ..compiler.notation.checker import Checked
    from ..compiler.notation.reshaping import Size
    from .cpu.native import Executable


class Outline(NamedTuple):
    """A function, seen from outside."""

    name: str | None  # bare statements have none
    inputs: dict[str, bool]  # whether each must be passed
    params: dict[str, Number | str | None] | None  # each with its default, or the text that computes one


class Use(NamedTuple):
    file: str  # without its folder and `.gb`
    function: str | None  # None stands for the file's last
    span: Span


class Parsed:
    """One text that is known to parse."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._module: syntax.Module | None = None
        outlines, uses, caveats = cache.remembered(f"text {source.text}", self._summary)
        self.outlines = [Outline(*parts) for parts in outlines]
        self.uses = [Use(file, function, Span(source, *place)) for file, function, place in uses]
        self.caveats = _restored(caveats, [source])

    @property
    def module(self) -> syntax.Module:
        with COMPILER_LOCK:
            from ..compiler.notation.parser import parse

            self._module = self._module or parse(self.source)
            return self._module

    def _summary(self) -> tuple[list[tuple[Any, ...]], ...]:
        with COMPILER_LOCK:
            from ..compiler.notation import syntax
            from ..compiler.notation.checker import free_names
            from ..compiler.notation.comments import divisions

        def default(param: syntax.Parameter) -> Number | str | None:
            given = param.default
            return None if given is None else given.number if isinstance(given, syntax.Literal) else given.span.text

        outlines = [
            (f.name, free_names(self.module, f), None if f.params is None else {p.name: default(p) for p in f.params})
            for f in self.module.functions
        ]
        uses = [(use.file, use.function, _place(use.span)) for use in self.module.uses.values()]
        return outlines, uses, _storable(divisions(self.source), [self.source])


def _place(span: Span) -> tuple[int, int, int]:
    return span.start, span.end, span.line


def _storable(caveats: Iterable[Caveat], sources: list[Source]) -> list[tuple[Any, ...]]:
    """As the cache keeps them: without the files' names, which are no part of a key."""
    return [
        (error._message, error._fix, sources.index(span.source), _place(span), unused, value)
        for error, unused, value in caveats
        if (span := error._span)
    ]


def _restored(stored: list[tuple[Any, ...]], sources: list[Source]) -> list[Caveat]:
    return [
        Caveat(Error(message, Span(sources[k], *place), fix), *conditions)
        for message, fix, k, place, *conditions in stored
    ]


def warn(caveat: Caveat) -> None:
    """At the line that called into gbdsl."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "gbdsl":
        frame, level = frame.f_back, level + 1
    warnings.warn(str(caveat.wording), stacklevel=level)


class Text:
    """A whole program: a text, and those that it uses, by the names of their files."""

    def __init__(self, own: Parsed, *used: tuple[str, Text]) -> None:
        self.own, self.source, self.outlines, self.used = own, own.source, own.outlines, dict(used)
        self._module: syntax.Module | None = None
        parts = repr((own.source.text, [text.identity for text in self.used.values()]))
        self.identity: str = hashlib.sha256(parts.encode()).hexdigest()
        for use in own.uses:
            self.used[use.file]._check_offers(use)
        self.caveats: list[Caveat] = [x for text in self.with_used() for x in text.own.caveats if not x.unused]

    def _check_offers(self, use: Use) -> None:
        names = [outline.name for outline in self.outlines if outline.name]
        if not names:
            raise Error(f"{self.source.file} has no `Function` to use", use.span, "put its statements in one")
        if use.function and use.function not in names:
            fix = did_you_mean(use.function, names) or f"it has {', '.join(names)}"
            raise Error(f"{self.source.file} has no function `{use.function}`", use.span, fix)

    def with_used(self) -> list[Text]:
        """All the program's texts, each after those that it uses."""
        found: dict[Text, None] = {}

        def visit(text: Text) -> None:
            for other in text.used.values():
                if other not in found:
                    visit(other)
            found[text] = None

        visit(self)
        return list(found)

    @property
    def module(self) -> syntax.Module:
        with COMPILER_LOCK:
            if self._module is None:
                used = {file: text.module for file, text in self.used.items()}
                self._module = dataclasses.replace(self.own.module, used=used, identity=self.identity)
            return self._module


parsed = functools.lru_cache(maxsize=256)(Parsed)
linked = functools.lru_cache(maxsize=256)(Text)


class Typed:
    """A function that is known to check, for one set of input types."""

    returns: bool
    prints: bool
    assumes: dict[int, tuple[int, int]]
    equal_sizes: list[list[Size]]
    caveats: list[Caveat]  # beyond those of the text

    def __init__(
        self, text: Text, index: int, types: Mapping[str, InputType], unused: tuple[str, ...], any_sizes: bool = False
    ) -> None:
        self._text, self._index, self._types, self._unused, self._any_sizes = text, index, types, unused, any_sizes
        self.identity = f"typed {text.identity} {index} {types} {any_sizes}"
        self._checked: Checked | None = None
        sources = [each.source for each in text.with_used()]

        def summary() -> tuple[Any, ...]:
            own = self.checked
            return own.returns, own.prints, own.assumes, own.equal_sizes, _storable(own.caveats, sources)

        self.returns, self.prints, self.assumes, self.equal_sizes, caveats = cache.remembered(self.identity, summary)
        self.caveats = _restored(caveats, sources)
        self.caveats += [x for x in text.own.caveats if x.unused and set(x.unused) <= set(unused)]

    @unlocked_cached_property
    def takes_any_numbers(self) -> bool:
        """Whether it holds, with no warning, whatever the values of the scalar inputs."""
        kinds = [of.kind for of in self._types.values()]
        by_number = any(k is not None and not kinds[k] for group in self.equal_sizes for k, _ in group)
        return not (self.assumes or self.caveats or by_number)

    @unlocked_cached_property
    def for_any_sizes(self) -> Typed:
        return Typed(self._text, self._index, self._types, self._unused, any_sizes=True)

    @property
    def checked(self) -> Checked:
        if self._checked is None:
            with COMPILER_LOCK:
                from ..compiler.notation.checker import check

                module = self._text.module
                function = module.functions[self._index]
                self._checked = self._checked or check(
                    module, function, self._types, self._unused, library.names(), self._any_sizes
                )
        return self._checked

    def variants(
        self, fuse: bool, layout: Layout | None, transposed: tuple[int, ...], forms: tuple[Form, ...]
    ) -> Variants[Executable]:
        def plan(sizes: Sizes, may_assume: bool) -> Schedule:
            with COMPILER_LOCK:
                from .lazy.execution import Recipe

            return (
                Recipe.of_one(self.checked, forms, fuse, layout)._replace(transposed=transposed).plan(sizes, may_assume)
            )

        def load(identity: str, schedule: Callable[[], Schedule]) -> Executable:
            with COMPILER_LOCK:
                from .cpu.native import Executable  # the first use of LLVM

                return Executable(identity, schedule, profile=False)

        return Variants(f"{self.identity} {fuse} {layout} {transposed} {forms}", plan, load)


@functools.lru_cache(maxsize=256)
def lone_call(
    function: Typed, fuse: bool, layout: Layout | None, transposed: tuple[int, ...], *forms: Form
) -> Variants[Executable]:
    """The short way to the code of a call that has no pending input."""
    return function.variants(fuse, layout, transposed, forms)

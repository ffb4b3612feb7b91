"""Places in a program's text, and the error that points at them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

MAX_LENGTH = 1_000_000  # characters of a program
_WIDEST = 160  # characters of a line that an error shows


@dataclass(frozen=True)
class Source:
    text: str
    file: str | None = None
    is_used: bool = False  # by the program that is called, and so not its own text

    def __post_init__(self) -> None:
        if len(self.text) > MAX_LENGTH:
            raise too_long()


@dataclass(frozen=True)
class Span:
    """The characters `start` to `end` of a source; `line` counts from 1."""

    source: Source
    start: int
    end: int
    line: int

    @property
    def text(self) -> str:
        return " ".join(self.source.text[self.start : self.end].split())

    @property
    def place(self) -> str:
        """How a plan refers to it."""
        return f"line {self.line} of {self.source.file}" if self.source.is_used else f"line {self.line}"

    def to(self, last: Span) -> Span:
        return Span(self.source, self.start, last.end, self.line)

    def underlined(self) -> str:
        """The first line of the span, with carets below it."""
        text = self.source.text
        first = text.rfind("\n", 0, self.start) + 1
        line = text[first:].partition("\n")[0].replace("\t", " ").rstrip()
        shown = line.lstrip()
        column = max(self.start - first - (len(line) - len(shown)), 0)
        if len(shown) > _WIDEST:
            cut = max(column - _WIDEST // 2, 0)
            shown = "… " * (cut > 0) + shown[cut : cut + _WIDEST] + " …" * (cut + _WIDEST < len(shown))
            column += 2 * (cut > 0) - cut
        width = max(min(self.end - self.start, len(shown) - column), 1)
        return f"    {shown}\n    {' ' * column}{'^' * width}"


class Error(Exception):
    """A fault in a program or in its inputs. It shows the line, a caret and the fix."""

    __module__ = "gbdsl"
    _progress = 0  # how many of the program's expressions had been checked by then

    def __init__(self, message: str, span: Span | None = None, fix: str | None = None) -> None:
        super().__init__(message, span, fix)
        self._message, self._span, self._fix = message, span, fix

    def __str__(self) -> str:
        text = self._message
        if span := self._span:
            file = f"{span.source.file}, " if span.source.file else ""
            text = f"{file}line {span.line}: {text}\n{span.underlined()}"
        return f"{text}\nfix: {self._fix}" if self._fix else text

    def blame(self, span: Span | None) -> None:
        """Names the place, where the code that raised the error did not know it."""
        self._span = self._span or span
        self.args = self._message, self._span, self._fix


class OutOfMemory(Error, MemoryError):
    @staticmethod
    def of(error: MemoryError) -> OutOfMemory:
        """NumPy's error says how much was asked for."""
        return error if isinstance(error, OutOfMemory) else OutOfMemory(f"out of memory: {error}".rstrip(": "))


class Interrupted(Error, KeyboardInterrupt):
    """Ctrl-C on one of the ranks of MPI, as all of them raise it."""


class Caveat(NamedTuple):
    """A warning about a program that runs, but perhaps not as it was meant to. It reads as an error does."""

    wording: Error
    unused: tuple[str, ...] = ()  # it holds only for a call that passes these names, which the program does not read
    value: tuple[str, float] | None = None  # it holds only for a call that gives this input this value


class FalseAssumption(Error):
    """The data breaks the proviso of a law that a plan relies on. Users never see it."""


class TooWide(Error):
    """A program makes a dimension that only a plan with renumbered indices can have. Users never see it."""


class Outgrown(Error):
    """A call has brought indices that its numbering cannot take. Users never see it."""


class NeedsEveryPosition(Error):
    """Of a dimension of which a plan has numbered only the indices in use."""

    size = 0


def too_long() -> Error:
    return Error(f"the program is longer than the limit of {MAX_LENGTH:,} characters")


def did_you_mean(name: str, known: Iterable[str], cutoff: float = 0.65) -> str | None:
    import difflib

    by_lower = {candidate.lower(): candidate for candidate in sorted(known) if candidate != name}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=cutoff)
    return f"did you mean `{by_lower[close[0]]}`?" if close else None

"""Makes a `.gb` file of this folder a Python callable."""

from __future__ import annotations

import inspect
import itertools
from dataclasses import dataclass

from ..compiler.ir.dtypes import Number
from ..compiler.ir.errors import did_you_mean
from ..runtime import library, sources
from ..runtime.program import Program


@dataclass(frozen=True)
class _Computed:
    """A default that the program works out from its other inputs."""

    text: str

    def __repr__(self) -> str:
        return self.text


def names() -> list[str]:
    return library.names()


def no_such_algorithm(name: str, known: list[str]) -> AttributeError:
    return AttributeError(f"there is no algorithm {name!r}; {did_you_mean(name, known) or 'dir() lists them'}")


def load(name: str) -> Program:
    parsed = sources.from_file(library.FOLDER / f"{name}.gb")
    program = Program(parsed, len(parsed.outlines) - 1)
    signature = inspect.Signature([_parameter(*param) for param in (parsed.outlines[-1].params or {}).items()])
    header = itertools.takewhile(lambda line: line.startswith("//"), program.source.splitlines())
    contract = "\n".join(line[3:] for line in header)
    vars(program).update(__name__=name, __signature__=signature, __doc__=f"{name}{signature}\n\n{contract}")
    return program


def _parameter(name: str, default: Number | str | None) -> inspect.Parameter:
    shown = inspect.Parameter.empty if default is None else _Computed(default) if isinstance(default, str) else default
    return inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=shown)

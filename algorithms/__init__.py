"""Graph algorithms, each written in the notation. `help(gbdsl.algorithms.NAME)` gives its contract."""

from __future__ import annotations

from ..runtime.program import Program as _Program
from . import _loader

__all__ = _loader.names()


def __getattr__(name: str) -> _Program:
    if name not in __all__:
        raise _loader.no_such_algorithm(name, __all__)
    globals()[name] = program = _loader.load(name)
    return program


def __dir__() -> list[str]:
    return __all__

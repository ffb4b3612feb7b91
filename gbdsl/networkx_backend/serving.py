"""The table of functions that the backend serves, and the calls of them that it declines.

What the arguments decide is declined by `can_run`. What takes a pass over the edges to see is declined by the
function, which raises NotImplementedError before it draws from a seed or an iterator. NetworkX treats both alike.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .graph import NETWORKX, Converted, is_convertible

_Function = TypeVar("_Function", bound=Callable[..., Any])
Objection = Callable[[Mapping[str, Any]], str | None]

_NUMBERS = ("alpha", "cutoff", "depth_limit", "k", "max_iter", "max_level", "resolution", "threshold", "tol")
_UNSERVED = ("sort_neighbors", "neighbors", "sp", "e")

SERVED: dict[str, Served] = {}


class Served:
    """A function as NetworkX calls it."""

    def __init__(self, function: Callable[..., Any], objections: tuple[Objection, ...]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._objections = function, (_general, *objections)
        self._signature = inspect.signature(function)

    def arguments(self, args: Any, kwargs: Mapping[str, Any]) -> Mapping[str, Any]:
        """The graph is under `G`, whatever NetworkX calls it."""
        bound = self._signature.bind_partial(*args, **kwargs).arguments
        return {"G" if name == "flowG" else name: value for name, value in bound.items()}

    def objection(self, args: Any, kwargs: Mapping[str, Any]) -> str | None:
        try:
            arguments = self.arguments(args, kwargs)
        except TypeError as error:
            return str(error)
        return next(filter(None, (objection(arguments) for objection in self._objections)), None)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # NetworkX adds its defaults after `can_run`, and a later release may have more parameters.
        if objection := self.objection(args, kwargs):
            raise NotImplementedError(objection)
        G = (arguments := dict(self.arguments(args, kwargs))).pop("G")
        return self._function((G if isinstance(G, Converted) else Converted(G)).graph, **arguments)


def serves(*objections: Objection) -> Callable[[_Function], _Function]:
    """Serves NetworkX's function of the same name. An objection sees the arguments given, and may give a reason."""

    def register(function: _Function) -> _Function:
        SERVED[function.__name__] = Served(function, objections)
        return function

    return register


def is_number(value: object) -> bool:
    """Whether it is an int or a float that fp64 can stand for."""
    if isinstance(value, int | np.integer):
        return int(value).bit_length() < 1024
    return isinstance(value, float | np.floating) and not np.isnan(value)


def _general(arguments: Mapping[str, Any]) -> str | None:
    for name, value in arguments.items():
        if name == "G" and not is_convertible(value):
            return f"a {type(value).__name__} does not read its edges as NetworkX's own classes do"
        if name in ("weight", "distance", "capacity") and callable(value):
            return f"`{name}` must name an edge attribute, not be a function"
        if name in _NUMBERS and value is not None and not is_number(value):
            return f"`{name}` must be an int or a float"
        if name in _UNSERVED and value is not None:
            return f"`{name}` is not supported"
    return None


def given(name: str) -> Objection:
    return lambda arguments: None if arguments.get(name) is None else f"`{name}` is not supported"


def only(**served: object) -> Objection:
    def objection(arguments: Mapping[str, Any]) -> str | None:
        others = (name for name, value in served.items() if arguments.get(name, value) != value)
        return next((f"`{name}` must be {served[name]!r}" for name in others), None)

    return objection


def simple(arguments: Mapping[str, Any]) -> str | None:
    return "the graph must not be a multigraph" if arguments["G"].is_multigraph() else None


def undirected(arguments: Mapping[str, Any]) -> str | None:
    return "the graph must be undirected" if arguments["G"].is_directed() else None


def before(*release: int, when: Callable[[Mapping[str, Any]], bool] = lambda _: True) -> Objection:
    """For a result that was different until that release of NetworkX."""
    reason = f"this call needs NetworkX {'.'.join(map(str, release))} or later"
    return lambda arguments: reason if NETWORKX < release and when(arguments) else None

"""Records as Python sees them: named tuples, and NumPy's structured arrays."""

from __future__ import annotations

import collections
import functools
import operator
from collections.abc import Callable
from typing import Any

from ...compiler.ir.dtypes import Array


@functools.lru_cache(maxsize=256)
def _tuple_type(names: tuple[str, ...]) -> Any:
    """A field may have a name that `namedtuple` refuses, such as `from`."""
    make: Callable[..., Any] = collections.namedtuple
    made = make("Record", names, rename=True)
    for k, name in enumerate(names):
        if not hasattr(made, name):
            setattr(made, name, property(operator.itemgetter(k)))
    made._fields, made.__reduce__ = names, lambda self: (named_tuple, (names, tuple(self)))
    return made


def named_tuple(names: tuple[str, ...], values: Any) -> Any:
    """Pickles name this function, so it must stay here and keep its parameters."""
    return _tuple_type(names)._make(values)


def field_names(item: object) -> tuple[str, ...] | None:
    """Of a named tuple."""
    return getattr(item, "_fields", None) if isinstance(item, tuple) else None


def as_list(values: Array) -> list[Any]:
    items: list[Any] = values.tolist()
    return list(map(_tuple_type(names)._make, items)) if (names := values.dtype.names) else items

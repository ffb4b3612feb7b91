"""Vertices' names that stay in an array until Python asks for them all."""

from __future__ import annotations

import bisect
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...compiler.ir.errors import Error, did_you_mean
from ..host.locks import unlocked_cached_property

_MOST_TO_SUGGEST_FROM = 20_000


class SortedLabels(Sequence[Any]):
    """Distinct and in order: integers in a NumPy array, or texts in an Arrow one."""

    def __init__(self, array: Any) -> None:
        self.array = array

    @unlocked_cached_property
    def _items(self) -> tuple[Any, ...]:
        return tuple(self.array.tolist())

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice) or "_items" in vars(self):
            return self._items[key]
        k = range(len(self))[key]
        return self.array[k : k + 1].tolist()[0]

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, SortedLabels | tuple) and self._items == tuple(other))

    def __repr__(self) -> str:
        return repr(self._items)

    def __contains__(self, label: Any) -> bool:
        return self.find(label) is not None

    def find(self, label: Any) -> int | None:
        try:
            k = bisect.bisect_left(self, label)
        except TypeError:
            return None
        return k if k < len(self) and self[k] == label else None


def place_of(name: Any, labels: Sequence[Hashable], places: Mapping[Hashable, int] | None) -> int:
    """`places` is needed unless the labels are in order."""

    def find(label: Any) -> int | None:
        if isinstance(labels, SortedLabels):
            return labels.find(label)
        if isinstance(labels, range):
            return labels.index(label) if type(label) is int and label in labels else None
        return (places or {}).get(label)

    name = name.item() if isinstance(name, np.generic) else name
    try:
        if (found := find(name)) is not None:
            return found
    except (TypeError, ValueError):
        raise Error(f"a {type(name).__name__} is not a vertex's name", fix="look up one name at a time") from None
    other = int(name) if isinstance(name, str) and name.isascii() and name.isdigit() and len(name) < 100 else str(name)
    if other != name and find(other) is not None:
        raise Error(f"there is no vertex {name!r}", fix=f"did you mean {other!r}?")
    close = isinstance(name, str) and len(labels) <= _MOST_TO_SUGGEST_FROM and did_you_mean(name, map(str, labels))
    raise Error(f"there is no vertex {name!r}", fix=close or (f"the first is {labels[0]!r}" if labels else None))

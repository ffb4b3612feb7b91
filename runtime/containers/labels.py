"""Vertices' names that stay in an array until Python asks for them all."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence
from typing import Any

from ..host.locks import unlocked_cached_property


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

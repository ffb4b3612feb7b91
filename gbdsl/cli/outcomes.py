"""What a run gave, as columns of entries."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import Array
from ..compiler.ir.records import reversed_order
from ..runtime.containers.records import field_names
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.containers.storage import from_sorted


@dataclass(frozen=True)
class Column:
    title: str
    cells: Array
    labels: Sequence[Hashable] | None = None  # if the cells are vertices that have names


@dataclass(frozen=True)
class Outcome:
    """One result. `axes` and `holds_vertices` say which of its positions and values go by `labels`."""

    name: str
    value: Any
    labels: Sequence[Hashable] | None = None
    axes: tuple[bool, ...] = (False, False)
    holds_vertices: bool = False
    top: int | None = None

    @property
    def rank(self) -> int:
        return len(self.value.shape) if isinstance(self.value, Matrix | Vector) else 0

    def item(self, k: int) -> Outcome:
        return replace(self, name=f"{self.name}[{k}]", value=self.value[k])

    def flattened(self) -> Iterator[Outcome]:
        """A list's items, or else itself."""
        yield from map(self.item, range(len(self.value))) if isinstance(self.value, list) else [self]

    def by_field(self) -> dict[str, Outcome]:
        """Records as one result for each field, under `.field`. Anything else stands under no key."""
        first = self.value[0] if isinstance(self.value, list) and self.value else self.value
        names = first.dtype.names if isinstance(first, Matrix | Vector) else field_names(first)
        parts = {f".{x}": replace(self, name=f"{self.name}.{x}", value=_field(self.value, x)) for x in names or ()}
        return parts or {"": self}

    def columns(self) -> list[Column]:
        """One for each axis, and then the values."""
        *where, values = self.value.to_coo() if self.rank else [np.array([self.value])]
        kept = slice(None) if self.top is None else largest(values, self.top)
        axes = self.axes[: self.rank]
        titles = {(False,): ["index"], (True,): ["vertex"], (True, True): ["source", "target"]}.get(axes)
        titles = titles or ["vertex" if named else title for title, named in zip(("row", "col"), axes, strict=False)]
        parts = zip([*titles, "value"], [*where, values], [*axes, self.holds_vertices], strict=True)
        return [Column(title, cells[kept], self.labels if named else None) for title, cells, named in parts]


class Shape(Enum):
    ALONE = auto()
    SIDE_BY_SIDE = auto()
    STACKED = auto()


def arranged(outcomes: Sequence[Outcome]) -> tuple[Shape, list[Outcome]]:
    """In a table, one result has its own columns, vectors over one axis stand side by side, and the rest is stacked."""
    items = [item for outcome in outcomes for item in outcome.flattened()]
    if len(items) == 1 and items[0] is outcomes[0]:
        return Shape.ALONE, items
    is_aligned = all(x.rank == 1 and not x.top for x in items) and len({(x.value.shape, x.axes) for x in items}) == 1
    return Shape.SIDE_BY_SIDE if is_aligned else Shape.STACKED, items


def _field(x: Any, name: str) -> Any:
    if isinstance(x, Matrix | Vector):
        *where, values = x.to_coo()
        return x._of(from_sorted(x.shape, where, values[name]))
    return [_field(item, name) for item in x] if isinstance(x, list) else x[x._fields.index(name)]


def largest(values: Array, count: int) -> Array:
    """Their places, in falling order. Ties keep their order, and NaN is last."""
    return np.argsort(reversed_order(values), kind="stable")[:count]


def named(columns: Sequence[Column], spell: Callable[[list[Any]], Sequence[str]], missing: str) -> list[Array]:
    """The columns' cells, with a text for each vertex. `missing` stands for a number that is no vertex."""
    vertices = [column for column in columns if column.labels is not None]
    if not vertices:
        return [column.cells for column in columns]
    labels = vertices[0].labels or ()
    used = np.unique(np.concatenate([column.cells.astype(np.int64) for column in vertices]))
    valid = (used >= 0) & (used < len(labels))
    texts = np.full(len(used), missing, object)
    texts[valid] = np.array(spell([labels[k] for k in used[valid].tolist()]), object)
    return [c.cells if c.labels is None else texts[np.searchsorted(used, c.cells.astype(np.int64))] for c in columns]

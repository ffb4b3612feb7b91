"""Entries by their vertices' names, as a dict or a table."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Mapping, Sequence, Set
from typing import Any

from ...compiler.ir.dtypes import Array
from ...compiler.ir.errors import Error
from .labels import SortedLabels

Labels = Sequence[Hashable]


def named_axes(labels: Any, shape: tuple[int, ...]) -> list[Labels | None]:
    """The labels apply to each axis that has their length. The others go by index."""
    if labels is not None and not isinstance(labels, list | tuple | range | SortedLabels):
        if isinstance(labels, str | bytes | Mapping | Set) or not hasattr(labels, "__len__"):
            raise Error(f"labels must be a list of names, not {type(labels).__name__}", fix="pass labels=A.labels")
        convert = getattr(labels, "to_pylist", None) or getattr(labels, "tolist", None)
        labels = convert() if convert else list(labels)
    if labels is not None and len(labels) not in shape:
        cause = f"there are {len(labels):,} labels, but the shape is {'x'.join(map(str, shape))}"
        raise Error(cause, fix="pass the labels of the graph that this came from")
    return [labels if labels is not None and len(labels) == size else None for size in shape]


def keys(indices: Array, labels: Labels | None) -> list[Any]:
    if labels is None:
        return list(indices.tolist())
    return list(map((tuple(labels) if isinstance(labels, SortedLabels) else labels).__getitem__, indices.tolist()))


def _titles(axes: list[Labels | None], values: Array) -> tuple[list[str], dict[str, Array]]:
    """Of the positions; and the values by their title, or a record's fields."""
    places = ["source", "target"] if len(axes) == 2 else ["index" if axes[0] is None else "vertex"]
    fields = {name + "_" * (name in places): values[name] for name in values.dtype.names or ()}
    return places, fields or {"weight" if len(axes) == 2 else "value": values}


def arrow_names(indices: Array, labels: Labels | None) -> Any:
    """None, unless all are integers or all are texts."""
    import pyarrow as pa

    from .arrow import as_arrow

    if labels is None or (isinstance(labels, range) and labels.stop < 2**62):
        return as_arrow(indices if labels is None else labels.start + labels.step * indices)
    if isinstance(labels, SortedLabels) and isinstance(labels.array, pa.Array):
        return labels.array.take(as_arrow(indices))
    kinds = set(map(type, labels))
    for of in [pa.large_string()] if kinds <= {str} else [pa.int64(), pa.uint64()] if kinds == {int} else []:
        with contextlib.suppress(OverflowError, ValueError):
            return pa.array(list(labels), of).take(as_arrow(indices))
    return None


def arrow_column(indices: Array, labels: Labels | None) -> Any:
    """Labels that Arrow has no one type for become text."""
    import pyarrow as pa

    if (found := arrow_names(indices, labels)) is not None:
        return found
    names = keys(indices, labels)
    with contextlib.suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        return pa.array(names)
    return pa.array([str(name).encode(errors="replace") for name in names], pa.large_string())


def to_arrow(coo: Sequence[Array], axes: list[Labels | None]) -> Any:
    import pyarrow as pa

    from .arrow import as_arrow

    places, values = _titles(axes, coo[-1])
    return pa.table([*map(arrow_column, coo, axes), *map(as_arrow, values.values())], [*places, *values])


def to_pandas(coo: Sequence[Array], axes: list[Labels | None]) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise Error("`to_pandas` needs pandas", fix="pip install pandas, or use `to_arrow` or `to_dict`") from None

    def index(title: str, indices: Array, labels: Labels | None) -> Any:
        found = arrow_names(indices, labels)
        return pd.Index(keys(indices, labels) if found is None else found.to_pandas(), name=title, tupleize_cols=False)

    places, values = _titles(axes, coo[-1])
    where = list(map(index, places, coo, axes))
    if len(axes) == 2:
        return pd.DataFrame(dict(zip(places, where, strict=True)) | values)
    return pd.DataFrame(values, where[0]) if coo[-1].dtype.names else pd.Series(coo[-1], where[0], name="value")

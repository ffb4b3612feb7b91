"""Whole results to Parquet or Arrow, in the columns that CSV has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..compiler.ir.dtypes import Array
from ..formats import columnar
from ..runtime.containers import exports
from ..runtime.containers.arrow import as_arrow
from .outcomes import Column, Outcome, Shape, arranged


def save(path: str, outcomes: Sequence[Outcome], with_names: bool) -> None:
    shape, items = arranged(outcomes)
    if shape is Shape.ALONE:
        columns = items[0].columns()
        titles = [*(column.title for column in columns[:-1]), items[0].name if with_names else "value"]
        table = pa.table(list(map(_typed, columns)), titles)
    elif shape is Shape.SIDE_BY_SIDE:
        pairs = [item.columns() for item in items]
        index = replace(pairs[0][0], cells=np.unique(np.concatenate([where.cells for where, _ in pairs])))
        parts = [_spread(_typed(x), np.isin(index.cells, where.cells)) for where, x in pairs]
        table = pa.table([_typed(index), *parts], [index.title, *(item.name for item in items)])
    else:
        table = _stacked(items)
    columnar.save(path, table)


def _typed(column: Column) -> Any:
    """A number that is no vertex is null."""
    if column.labels is None:
        return as_arrow(column.cells)
    cells = column.cells.astype(np.int64)
    is_vertex = (cells >= 0) & (cells < len(column.labels))
    return _spread(exports.arrow_column(cells[is_vertex], column.labels), is_vertex)


def _spread(cells: Any, is_there: Array) -> Any:
    return cells if is_there.all() else cells.take(pa.array(np.cumsum(is_there) - 1, mask=~is_there))


def _stacked(items: Sequence[Outcome]) -> Any:
    """A column whose types have no common one is text."""
    titles, parts = ["result", *["row", "col"][: max((item.rank for item in items), default=0)], "value"], []
    for item in items:
        *places, last = map(_typed, item.columns())
        parts.append(
            [pa.repeat(item.name, len(last)), *places, *[pa.nulls(len(last))] * (len(titles) - 2 - item.rank), last]
        )

    def joined(cells: list[Any]) -> Any:
        try:
            return pa.concat_tables(
                [pa.table([x], ["x"]) for x in cells or [pa.nulls(0)]], promote_options="permissive"
            )[0]
        except pa.ArrowException:
            return pa.chunked_array([x.cast(pa.large_string()) for x in cells])

    return pa.table([joined([part[k] for part in parts]) for k in range(len(titles))], titles)

"""Results as short text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..compiler.ir.dtypes import TYPE_NAMES
from ..runtime.containers.text import aligned, name_text
from .outcomes import Column, Outcome, named

MOST_ROWS = 40
_ROWS_AT_EACH_END = 10  # of what is longer


def show(outcomes: Sequence[Outcome], with_names: bool) -> str:
    parts = [_outcome(outcome if with_names else replace(outcome, name="")) for outcome in outcomes]
    return ("\n\n" if any("\n" in part for part in parts) else "\n").join(parts)


def _outcome(outcome: Outcome) -> str:
    if outcome.rank:
        text = _container(outcome)
    elif isinstance(outcome.value, list):
        items = ["..." if k is None else _outcome(outcome.item(k)) for k in _shown(len(outcome.value))]
        text = "\n".join([f"list of {len(outcome.value):,}", *items])
    else:
        return f"{outcome.name} = " * bool(outcome.name) + _rows(outcome.columns(), [0])[0][0]
    return f"{outcome.name}: {text}" if outcome.name else text


def _shown(count: int) -> list[int | None]:
    """The positions to print. None stands for those left out."""
    if count <= MOST_ROWS:
        return list(range(count))
    return [*range(_ROWS_AT_EACH_END), None, *range(count - _ROWS_AT_EACH_END, count)]


def _number(number: Any) -> str:
    text = str(number)
    return text.upper() if text in ("True", "False") else text


def _rows(columns: Sequence[Column], shown: Sequence[int | None]) -> list[list[str]]:
    picked = [replace(column, cells=column.cells[[k for k in shown if k is not None]]) for column in columns]
    cells = named(picked, lambda labels: list(map(name_text, labels)), "(none)")
    rows = zip(
        *(map(_number if c.labels is None else str, x) for c, x in zip(columns, cells, strict=True)), strict=True
    )
    return [["..."] * len(columns) if k is None else list(next(rows)) for k in shown]


def _container(outcome: Outcome) -> str:
    x = outcome.value
    what = f"{x.shape[0]}x{x.shape[1]} matrix" if outcome.rank == 2 else f"vector of size {x.shape[0]}"
    title = f"{what}, {TYPE_NAMES[x.dtype]}, {x.nvals:,} {'entry' if x.nvals == 1 else 'entries'}"
    if not x.nvals:
        return title
    columns = outcome.columns()
    count = len(columns[0].cells)
    rows = _rows(columns, range(count) if outcome.top else _shown(count))
    title += f"; top {count:,} by value" * (bool(outcome.top) and count < x.nvals)
    return "\n".join([title, *(f"  {'  '.join(row)}" for row in aligned([[c.title for c in columns], *rows]))])

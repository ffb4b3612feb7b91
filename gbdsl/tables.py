"""Results as short text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .compiler.dtypes import TYPE_NAMES
from .runtime.containers import Matrix, Vector

_MOST_ROWS = 40
_ROWS_AT_EACH_END = 10  # of what is longer


def show(result: Any) -> str:
    """What a call gave: one value, a tuple of them, or a mapping of names."""
    if isinstance(result, Mapping):
        return _joined([_value(value, name) for name, value in result.items()])
    return _joined([_value(value) for value in (result if isinstance(result, tuple) else [result])])


def _joined(parts: list[str]) -> str:
    return ("\n\n" if any("\n" in part for part in parts) else "\n").join(parts)


def _value(value: Any, name: str | None = None) -> str:
    if isinstance(value, Matrix | Vector):
        text = _container(value)
    elif isinstance(value, list):
        items = ["..." if k is None else _value(value[k], f"{name or ''}[{k}]") for k in _shown(len(value))]
        text = "\n".join([f"list of {len(value):,}", *items])
    else:
        return f"{name} = {_scalar(value)}" if name else _scalar(value)
    return f"{name}: {text}" if name else text


def _scalar(number: Any) -> str:
    text = str(number)
    return text.upper() if text in ("True", "False") else text


def _shown(count: int) -> list[int | None]:
    """The positions to print. None stands for those left out."""
    if count <= _MOST_ROWS:
        return list(range(count))
    return [*range(_ROWS_AT_EACH_END), None, *range(count - _ROWS_AT_EACH_END, count)]


def _container(x: Matrix | Vector) -> str:
    is_matrix = isinstance(x, Matrix)
    what = f"{x.shape[0]}x{x.shape[1]} matrix" if is_matrix else f"vector of size {x.shape[0]}"
    title = f"{what}, {TYPE_NAMES[x.dtype]}, {x.nvals:,} {'entry' if x.nvals == 1 else 'entries'}"
    if not x.nvals:
        return title
    columns = x.to_coo()
    rows = [["row", "col", "value"] if is_matrix else ["index", "value"]]
    rows += [["..." if k is None else _scalar(column[k]) for column in columns] for k in _shown(x.nvals)]
    widths = [max(map(len, cells)) + 2 for cells in zip(*rows, strict=True)]
    return "\n".join([title, *("".join(map(str.rjust, row, widths)) for row in rows)])

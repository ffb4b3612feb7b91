"""The order of records, in NumPy: by their first field, and then by the next."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .dtypes import Array, fields


def reversed_order(values: Array) -> Array:
    """Numbers that rise as these fall. NaN stays."""
    return -values if values.dtype.kind == "f" else ~values


def sort_keys(values: Array, descending: bool = False) -> list[Array]:
    """For `np.lexsort`, of records or of numbers. Either way NaN goes last."""
    columns = [values[name] for name in reversed(fields(values.dtype))] or [values]
    return list(map(reversed_order, columns)) if descending else columns


def _first(y: Array, x: Array, descending: bool) -> Array:
    before = np.zeros(x.shape, bool)
    for own, other in zip(sort_keys(x, descending), sort_keys(y, descending), strict=True):
        lost, other_lost = own != own, other != other
        before = np.where((own == other) | (lost & other_lost), before, (own < other) | other_lost)
    return np.where(before, x, y)


def _less(x: Array, y: Array, or_equal: bool) -> Array:
    """As Python compares tuples, so NaN is neither less nor greater."""
    less = np.full(x.shape, or_equal)
    for own, other in zip(sort_keys(x), sort_keys(y), strict=True):
        less = (own < other) | ((own == other) & less)
    return less


MEANINGS: dict[str, Callable[..., Array]] = {
    "min": partial(_first, descending=False),
    "max": partial(_first, descending=True),
    "eq": lambda x, y: x == y,
    "ne": lambda x, y: x != y,
    "lt": lambda x, y: _less(x, y, or_equal=False),
    "le": lambda x, y: _less(x, y, or_equal=True),
    "gt": lambda x, y: _less(y, x, or_equal=False),
    "ge": lambda x, y: _less(y, x, or_equal=True),
    "isnan": lambda x: x != x,  # only rewrites ask this
}

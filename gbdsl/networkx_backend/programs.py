"""The backend's own programs, for where NetworkX's definition differs from the library's, and their inputs."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import Array
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.containers.storage import HostMatrix
from ..runtime.program import Program, compile


@functools.cache
def program(file: str, function: str) -> Program:
    return compile(Path(__file__).with_name(f"{file}.gb"))[function]


class _OneVariant(HostMatrix):
    """Code is specialised on whether a matrix's values are all equal. Here that follows from the type alone."""

    def __init__(self, offsets: Array, columns: Array, values: Array | None) -> None:
        n = len(offsets) - 1
        super().__init__((n, n), offsets, columns, np.ones(1, bool) if values is None else values[:0])
        if values is not None:
            self.vary(values)


def matrix(n: int, tails: Array, heads: Array, values: Array | None = None) -> Matrix:
    """The matrix of distinct edges whose tails are sorted. It is a pattern if there are no values."""
    keys = tails.astype(np.int64) << 32 | heads
    if values is None or (values == values[:1]).all():
        keys.sort()
    else:
        order = np.argsort(keys)
        keys, values = keys[order], values[order]
    offsets = np.searchsorted(tails, np.arange(n + 1, dtype=tails.dtype))
    return Matrix._of(_OneVariant(offsets, keys.astype(np.int32), values))


def values(vector: Vector) -> Array:
    return vector.to_coo()[1]


def run(file: str, function: str, *inputs: Any) -> Any:
    """Calls a program whose vector results are full, and gives those as arrays."""
    results = program(file, function)(*inputs)
    if isinstance(results, tuple):
        return tuple(values(result) if isinstance(result, Vector) else result for result in results)
    return values(results) if isinstance(results, Vector) else results

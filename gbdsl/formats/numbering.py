"""Numbers an edge list's integer names in their sorted order."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from ..compiler.ir.dtypes import BOOL, INT32, INT64, UINT64, Array
from ..runtime.host.system import POSIX
from . import scanner

if TYPE_CHECKING:
    from concurrent.futures import Executor

MANY_EDGES = 1 << 17
_PIECE = 1 << 16  # NumPy widens indices to 64 bits, which costs little within the cache


def distinct(sources: Array, targets: Array) -> tuple[Array, Array, Array]:
    """The unsigned names in order, and where each source and each target is among them. It may overwrite both."""
    if len(sources) < MANY_EDGES or not POSIX:
        names, places = np.unique(np.r_[sources, targets], return_inverse=True)
        return names, places[: len(sources)], places[len(sources) :]
    targets = targets.copy() if targets is sources else targets  # a list of vertices has one column
    with scanner.threads() as pool:
        high = int(max(pool.map(np.max, (sources, targets))))
        if high < 4 * len(sources):
            return _by_slot(pool, sources, targets, high + 1)
        return _by_hash(pool, sources, targets)


def _by_slot(pool: Executor, sources: Array, targets: Array, size: int) -> tuple[Array, Array, Array]:
    def marked(ends: Array) -> Array:
        used = np.zeros(size, BOOL)
        for start in range(0, len(ends), _PIECE):
            used[ends[start : start + _PIECE].astype(INT64)] = True
        return used

    names, ranks = np.flatnonzero(np.logical_or(*pool.map(marked, (sources, targets)))), np.empty(size, INT32)
    ranks[names] = np.arange(len(names))
    first, second = pool.map(_looked_up, (ranks, ranks), (sources, targets))
    return names, first, second


def _by_hash(pool: Executor, sources: Array, targets: Array) -> tuple[Array, Array, Array]:
    table, other = _NameTable(), _NameTable()
    numbers = list(pool.map(_NameTable.numbers, (table, other), (sources, targets)))
    in_table = table.numbers(other.names)
    order = np.argsort(table.names)
    ranks = np.empty(len(order), INT32)
    ranks[order] = np.arange(len(order))
    first, second = pool.map(_looked_up, (ranks, ranks[in_table]), numbers)
    return table.names[order], first, second


def _looked_up(ranks: Array, indices: Array) -> Array:
    """In the place of `indices`, if they take 32 bits."""
    found = indices.view(INT32) if indices.itemsize == 4 else np.empty(len(indices), INT32)
    for start in range(0, len(indices), _PIECE):
        piece = slice(start, start + _PIECE)
        ranks.take(indices[piece].astype(INT64), out=found[piece], mode="clip")  # "raise" would copy `out`
    return found


class _NameTable:
    def __init__(self) -> None:
        multiplier = int.from_bytes(os.urandom(8)) | 1  # so that no file can be made to collide
        self._state, self._seen = np.array([0, 11, multiplier], UINT64), np.zeros(0, UINT64)
        self._grow()

    @property
    def names(self) -> Array:
        return self._seen[: int(self._state[0])]

    def numbers(self, names: Array) -> Array:
        names, numbers, done = names.astype(UINT64, copy=False), np.empty(len(names), INT32), 0
        while done < len(names):
            if len(self.names) == len(self._seen):
                self._grow()
            done += self._enter(names[done:], numbers[done:])
        return numbers

    def _enter(self, names: Array, numbers: Array) -> int:
        arrays = numbers, self._slots, self._state, self._seen
        return scanner.native()[1](names.ctypes.data, len(names), *(array.ctypes.data for array in arrays))

    def _grow(self) -> None:
        names, bits = self.names, int(self._state[1]) + 1
        self._slots, self._seen = np.zeros(2 << bits, UINT64), np.empty(1 << bits - 1, UINT64)
        self._state[:2] = 0, bits
        self._enter(names, np.empty(len(names), INT32))

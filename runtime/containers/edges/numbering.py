"""Numbers the names at the ends of edges, in their sorted order."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ....compiler.ir.dtypes import BOOL, INT32, INT64, UINT64, Array
from ...host.threads import threads
from ..labels import SortedLabels
from .entries import Entries

MANY_EDGES = 1 << 14
_PIECE = 1 << 16  # NumPy widens indices to 64 bits, which costs little within the cache
Numbered: TypeAlias = tuple[Sequence[Any], Array, Array]  # the names, and where each source and target is among them


@dataclass(frozen=True)
class Edges:
    names: Sequence[Any]
    sources: Array
    targets: Array
    weights: Array | None
    line_of: Callable[[int], int]

    def line_of_name(self, name: int) -> int:
        return self.line_of(int(((self.sources == name) | (self.targets == name)).argmax()))

    def entries(self) -> Entries:
        values = np.ones(len(self.sources), BOOL) if self.weights is None else self.weights
        return Entries(
            (len(self.names),) * 2, self.sources, self.targets, values, self.line_of, self.names, is_edge_list=True
        )


def integers(sources: Array, targets: Array) -> Numbered:
    if len(sources) < MANY_EDGES:
        names, places = np.unique(np.r_[sources, targets], return_inverse=True)
        return SortedLabels(names), places[: len(sources)], places[len(sources) :]
    ends = sources, targets
    with threads() as pool:
        size = int(max(pool.map(np.max, ends))) + 1
        if size <= 4 * len(sources) and all(x.dtype.kind == "u" or x.min() >= 0 for x in ends):
            names = np.flatnonzero(np.logical_or(*pool.map(used, ends, (size, size))))
            ranks = np.empty(size, INT32)
            ranks[names] = np.arange(len(names))
            first, second = pool.map(_looked_up, (ranks, ranks), ends)
        else:
            names = _distinct(np.concatenate(list(pool.map(_distinct, ends))))
            first, second = pool.map(_PerfectHash(names, np.arange(len(names))).ranks_of, ends)
    return SortedLabels(names), first, second


def used(indices: Array, size: int) -> Array:
    found = np.zeros(size, BOOL)
    for start in range(0, len(indices), _PIECE):
        found[indices[start : start + _PIECE].astype(INT64)] = True
    return found


def _distinct(names: Array) -> Array:
    names = np.sort(names)  # `np.unique` hashes, which is several times slower
    return names[np.r_[True, names[1:] != names[:-1]]]


def _looked_up(ranks: Array, keys: Array, slots: Callable[[Array], Array] = lambda k: k.astype(INT64)) -> Array:
    found = np.empty(len(keys), INT32)
    for start in range(0, len(keys), _PIECE):
        piece = slice(start, start + _PIECE)
        ranks.take(slots(keys[piece]), out=found[piece], mode="clip")  # "raise" would copy `out`
    return found


class _PerfectHash:
    """Only known names are looked up, so a slot need not hold one. Names that share a slot go to a further table."""

    def __init__(self, names: Array, ranks: Array) -> None:
        self._bits = (4 * len(names)).bit_length()
        self._multiplier = np.uint64(int.from_bytes(os.urandom(8)) | 1)  # so that no file can be made to collide
        self._ranks, slots = np.empty(1 << self._bits, INT32), self._slots(names)
        self._ranks[slots] = ranks
        self._ranks[slots[self._ranks[slots] != ranks]] = -1
        shared = self._ranks[slots] < 0
        self._further = _PerfectHash(names[shared], ranks[shared]) if shared.any() else None

    def _slots(self, names: Array) -> Array:
        slots = names.astype(UINT64)
        slots *= self._multiplier
        slots >>= 64 - self._bits
        return slots.view(INT64)

    def ranks_of(self, names: Array) -> Array:
        found = _looked_up(self._ranks, names, self._slots)
        if self._further:
            shared = np.flatnonzero(found < 0)
            found[shared] = self._further.ranks_of(names[shared])
        return found


def texts(sources: Any, targets: Any) -> Numbered:
    """Of chunked Arrow columns, which may be dictionaries. UTF-8 sorts as Python's strings do."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from ..arrow import as_arrow, as_numpy

    def encoded(column: Any) -> list[tuple[Any, Array]]:
        """The names and the indices of each run of chunks that share a dictionary."""
        is_encoded, runs = pa.types.is_dictionary(column.type), []
        chunks = (column if is_encoded else column.cast(pa.large_string()).dictionary_encode()).chunks
        for _, run in itertools.groupby(filter(len, chunks), lambda chunk: _identity(chunk.dictionary)):
            indices = np.concatenate([as_numpy((last := chunk).indices) for chunk in run])
            names = last.dictionary.cast(pa.large_string())
            if is_encoded and not (kept := used(indices, len(names))).all():
                names, indices = names.filter(as_arrow(kept)), _looked_up(np.cumsum(kept, dtype=INT32) - 1, indices)
            runs.append((names, indices))
        return runs

    if not len(sources):
        return [], np.zeros(0, INT32), np.zeros(0, INT32)
    with threads() as pool:
        these, those = pool.map(encoded, (sources, targets))
        names, indices = zip(*these, *those, strict=True)
        every = pa.concat_arrays(names).dictionary_encode()
        order = pc.sort_indices(every.dictionary)
        ranks = np.empty(len(order), INT32)
        ranks[as_numpy(order)] = np.arange(len(order))
        tables = np.split(ranks[as_numpy(every.indices)], np.cumsum(list(map(len, names)))[:-1])
        found = list(pool.map(_looked_up, tables, indices))
    first, second = (np.concatenate(x) if len(x) > 1 else x[0] for x in (found[: len(these)], found[len(these) :]))
    return SortedLabels(every.dictionary.take(order)), first, second


def _identity(array: Any) -> tuple[int, ...]:
    return array.offset, len(array), *(buffer.address for buffer in array.buffers() if buffer)


def objects(sources: Sequence[Hashable], targets: Sequence[Hashable]) -> Numbered:
    """Names that have no order stay as they first come."""
    names: list[Any] = list(dict.fromkeys(name for edge in zip(sources, targets, strict=True) for name in edge))
    try:
        names = sorted(names)
    except TypeError:
        pass
    place = {name: k for k, name in enumerate(names)}
    return names, np.array([place[name] for name in sources], INT32), np.array([place[name] for name in targets], INT32)

"""One numbering for the names that the ranks have found. Every rank ends with all of them, once each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..compiler.ir.dtypes import INT64, Array, DType, index_type
from ..runtime.containers.edges.numbering import Edges
from ..runtime.containers.labels import SortedLabels
from ..runtime.mpi.ranks import Ranks
from .shares import Indivisible

NO_LINE = cast(Callable[[int], int], lambda _: None)  # of an entry that has left the rank which read it


def common_type(world: Ranks, own: Array) -> DType:
    """Of the ranks that have any values."""
    found = world.share("the types", (own.dtype, len(own)))
    types = [dtype for dtype, count in found if count] or [found[0][0]]
    if (common := np.result_type(*types)).kind == "f" and all(dtype.kind in "iu" for dtype in types):
        raise Indivisible
    return common


def merged(*rising: Array) -> Array:
    both = np.sort(np.concatenate(rising), kind="stable")
    return both.compress(np.r_[True, both[1:] != both[:-1]][: len(both)])


def _integers(world: Ranks, own: Array) -> tuple[Any, Array]:
    own = own.astype(common_type(world, own), copy=False)
    every = world.united(own, merged)
    return every, np.searchsorted(every, own)


def _texts(world: Ranks, names: Any) -> tuple[Any, Array]:
    """Where some rank has found a word, the numerals that others have found are texts too."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from ..runtime.containers.arrow import as_arrow, as_numpy

    if isinstance(names, SortedLabels):
        own = (as_arrow(names.array) if isinstance(names.array, np.ndarray) else names.array).cast(pa.large_string())
    else:
        own = pa.array(names, pa.large_string())
    every = world.united(own, lambda *both: pc.unique(pa.concat_arrays(both)))
    every = every.take(pc.sort_indices(every))
    return every, as_numpy(pc.index_in(own, every))


def with_all_names(world: Ranks, edges: Edges) -> Edges:
    names = edges.names
    numbers = names.array if isinstance(names, SortedLabels) and isinstance(names.array, np.ndarray) else None
    if not isinstance(names, SortedLabels) and not all(isinstance(name, str) for name in names):
        raise Indivisible
    are_numbers = all(world.share("the kinds of name", numbers is not None or not names))
    every, places = (
        _integers(world, np.zeros(0, INT64) if numbers is None else numbers) if are_numbers else _texts(world, names)
    )
    places, weights = places.astype(index_type(len(every))), edges.weights
    if weights is not None:
        weights = weights.astype(common_type(world, weights), copy=False)
    return Edges(SortedLabels(every), places[edges.sources], places[edges.targets], weights, NO_LINE)

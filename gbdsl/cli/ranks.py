"""The command under `mpiexec`: every rank runs it, and rank 0 speaks for all."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import Array
from ..parallel_files import writing
from ..runtime.containers.sparse import Matrix, Vector
from ..runtime.containers.storage import EntryList
from ..runtime.mpi import moves
from ..runtime.mpi.distributed import Distributed
from ..runtime.mpi.ranks import Ranks
from . import saving, tables
from .outcomes import Outcome, Shape, arranged, largest


def finish(world: Ranks, outcomes: Sequence[Outcome], with_names: bool, path: str | None) -> str:
    """Gives the text to print. One whole result goes to a text file in parallel. Anything else goes by rank 0."""
    with world.together("showing the results"):
        shape, (only, *_) = arranged(outcomes) if outcomes else (None, [None])
        if path not in (None, saving.STANDARD_OUTPUT) and path and shape is Shape.ALONE and only and not only.top:
            suffix = saving.format_of(path)
            if (
                only.rank
                and only.value._data.world
                and suffix in (".mtx", *saving.DELIMITERS)
                and not writing.is_stream(world, path)
            ):
                _save_in_shares(world, path, only, with_names)
                return ""
        gathered = [replace(x, value=_for_first_rank(x.value, x.top, is_shown=path is None)) for x in outcomes]
        if world.rank:
            return ""
        if path is None:
            return tables.show(gathered, with_names)
        saving.save(path, gathered, with_names)
        return ""


def _save_in_shares(world: Ranks, path: str, outcome: Outcome, with_names: bool) -> None:
    if (suffix := saving.format_of(path)) == ".mtx":
        return saving.save(path, [outcome], with_names)
    own = io.BytesIO()
    saving.write_table(own, [replace(outcome, value=outcome.value.local())], saving.DELIMITERS[suffix], with_names)
    with writing.shared(world, path) as file:
        file.write(own.getvalue().partition(b"\n")[2] if world.rank else own.getvalue())  # one header will do


def _for_first_rank(value: Any, top: int | None, is_shown: bool) -> Any:
    """Of a container, only the entries that could be among the largest, or among those shown."""
    if isinstance(value, list):
        return [_for_first_rank(item, top, is_shown) for item in value]
    if not isinstance(value, Matrix | Vector) or not isinstance(x := value._storage, Distributed):
        return value
    if not (top or is_shown):
        return value._of(moves.to_first_rank(x))
    fields, count = x.own_coordinates(), x.block.nvals
    ends = np.r_[: min(tables.MOST_ROWS, count), max(count - tables.MOST_ROWS, 0) : count]
    kept = np.unique(largest(fields[-1], top) if top else ends)
    *where, values = map(
        np.concatenate, zip(*x.world.share("an excerpt", [field[kept] for field in fields]), strict=True)
    )
    return value._of(_Excerpt(x, (*where, values)))


class _Excerpt(EntryList):
    """It has the count of the whole."""

    def __init__(self, whole: Distributed, entries: tuple[Array, ...]) -> None:
        super().__init__(whole.shape, whole.dtype, whole.nvals)
        self._entries = entries

    def coordinates(self) -> tuple[Array, ...]:
        return self._entries

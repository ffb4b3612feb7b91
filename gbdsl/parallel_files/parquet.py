"""A rank's rows of a Parquet file, or of a folder of them."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from ..formats import columnar, edge_list, unpacking
from ..runtime.containers.edges import tables
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault
from ..runtime.host.system import return_freed_memory
from ..runtime.mpi.ranks import Ranks
from .naming import with_all_names
from .shares import Indivisible, Mapped

_SAMPLE = 500  # rows


@dataclass(frozen=True)
class _Rows(columnar.Part):
    """A range of the rows of its groups."""

    first: int = 0
    end: int = 0

    def chunks(self, title: str) -> Iterator[Any]:
        done = 0
        for chunk in super().chunks(title):
            if done + len(chunk) > self.first:
                yield chunk[max(self.first - done, 0) : self.end - done]
            if (done := done + len(chunk)) >= self.end:
                return


@dataclass(frozen=True)
class _Share(tables.Columns):
    """Every rank must take the same columns for the ends and the weights, so all look at the table's first rows."""

    head: tables.Columns | None = None

    def sample(self, k: int) -> list[Any]:
        assert self.head
        return self.head.sample(k)


def _between(parts: Sequence[_Rows], sizes: Sequence[Sequence[int]], first: int, end: int) -> Iterator[_Rows]:
    for part, own in zip(parts, sizes, strict=True):
        starts = list(itertools.accumulate(own, initial=0))
        groups = [k for k in range(len(own)) if max(starts[k], first) < min(starts[k + 1], end)]
        rows = [max(first, 0), min(end, starts[-1])]
        own_first, own_end = (row - starts[groups[0]] if groups else 0 for row in rows)
        yield replace(part, groups=groups, first=own_first, end=own_end)
        first, end = first - starts[-1], end - starts[-1]


def parse(world: Ranks, path: str, columns: Sequence[int | str] | None, doubts: list[Fault]) -> Entries:
    """Ranks that share a row group each unpack it up to their own rows, a batch at a time."""
    names, free = unpacking.parts(path) if os.path.isdir(path) else [path], unpacking.free_memory()
    parts = [_Rows(cast(bytes, Mapped.of(name)), name[len(path) :], free=free) for name in names]
    if not all(part.data.startswith(b"PAR1") for part in parts):
        raise Indivisible
    with columnar.damage():
        footers = [part._parquet().metadata for part in parts]
        sizes = [[footer.row_group(k).num_rows for k in range(footer.num_row_groups)] for footer in footers]
        first, end = (sum(map(sum, sizes)) * k // world.size for k in (world.rank, world.rank + 1))
        (own, note), (head, _) = (
            columnar.columns_of(list(_between(parts, sizes, *rows))) for rows in [(first, end), (0, _SAMPLE)]
        )
        is_vector = note is not None and len(note.shape) == 1
        edges = tables.edges_of(_Share(**vars(own), head=head), columns, doubts, is_vector)
    del own, head, parts
    return_freed_memory()
    edges = with_all_names(world, edges)
    return edges.entries() if note is None else edge_list.entries_of(edges, note, spelt=columnar.spelt)

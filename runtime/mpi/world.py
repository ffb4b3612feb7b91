"""The ranks of a communicator, as calls see them: their inputs, their cores, and the containers that they build."""

from __future__ import annotations

import atexit
import hashlib
import os
import socket
import weakref
import zlib
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ...compiler.ir.dtypes import INT32, UINT8
from ...compiler.ir.errors import Error
from ..containers.deferred import Deferred
from ..containers.storage import VARIED, Data, HostMatrix, HostVector, ListData, ScalarData, Storage, padded
from ..host.machine import usable_cores
from ..host.settings import Settings
from . import blocks, building, moves
from .distributed import Cuts, Distributed, balanced_cuts, even_cuts, sample_places
from .kernels import alarmed_by, listen_for_alarms
from .ranks import Ranks, differing

T = TypeVar("T")
_LOPSIDED = 1.5  # times the mean: a matrix with a larger block is cut anew
_KEY = MPI.Comm.Create_keyval()


def world_of(comm: Any) -> World:
    """There is one for each communicator. Getting it does not communicate."""
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Comm) or comm == MPI.COMM_NULL or MPI.Is_finalized() or comm.Is_inter():
        what = "one that is null, freed or between two groups" if isinstance(comm, MPI.Comm) else type(comm).__name__
        raise Error(f"comm must be an mpi4py communicator, not {what}", fix="pass one such as `MPI.COMM_WORLD`")
    if (world := comm.Get_attr(_KEY)) is None:
        comm.Set_attr(_KEY, world := World(MPI.Intracomm(comm)))
        atexit.register(world.leave)
    assert isinstance(world, World)
    return world


class World(Ranks):
    def __init__(self, comm: MPI.Intracomm) -> None:
        super().__init__(comm)
        self._cores = 0  # this rank's share, once it is known
        self._last_name = 0
        self._digests: weakref.WeakKeyDictionary[Storage, Hashable] = weakref.WeakKeyDictionary()
        self._blocks: weakref.WeakKeyDictionary[Storage, Distributed] = weakref.WeakKeyDictionary()

    def alone(self, settings: Settings) -> Settings:
        """For what this rank runs by itself. The ranks that may run on the same cores share them out."""
        if not self._cores:
            own = socket.gethostname(), os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
            sharing = [host == own[0] and bool(cores & own[1]) for host, cores in self.share("the hosts", own)]
            cores, spare = divmod(usable_cores(), sum(sharing))
            self._cores, self.is_crowded = max(cores + (sum(sharing[: self.rank]) < spare), 1), not cores
            if self.size > 1:
                listen_for_alarms()
        return settings._replace(target="cpu", world=None, cores=settings.cores or self._cores)

    def _new_name(self) -> int:
        """A failure may leave the ranks at different counts, so each epoch starts afresh."""
        self._last_name = max(self._last_name, self.epoch << 40) + 1
        return self._last_name

    def named(self, data: T) -> T:
        """For a container that is handed to the user."""
        for x in data.items if isinstance(data, ListData) else [data]:
            if isinstance(x, Distributed) and x.name is None:
                x.name = self._new_name()
        return data

    def from_parts(self, where: Sequence[Any], values: Any, shape: Any, dup: str | None) -> Storage:
        with self.together("from_parts"):
            return self.named(building.from_parts(self, where, values, shape, dup))

    def _digest(self, data: Data | Deferred) -> Hashable:
        """An ordinary container is read once for this."""
        if isinstance(data, Deferred):
            return (data.name, data.type) if data.world and data.result is None else self._digest(data.compute())
        if isinstance(data, ScalarData):
            return repr(data.number)
        if isinstance(data, ListData):
            return tuple(map(self._digest, data.items)) if data.shape else repr(data.items)
        if isinstance(data, Distributed):
            if data.world is not self:
                raise Error("an input is distributed over the ranks of another communicator", fix="use the same `comm`")
            return data.name
        if data not in self._digests:
            arrays = data.arrays() if data.shape[0] <= 16 * data.nvals else data.coordinates()
            stored = (*arrays[:-1], arrays[-1][: None if data.iso == VARIED else 1])
            wide = (part.astype(np.int64) if k == 0 else part for k, part in enumerate(stored))
            self._digests[data] = (
                data.shape,
                *(zlib.crc32(np.ascontiguousarray(part).view(UINT8).data) for part in wide),
            )
        return self._digests[data]

    def check_same(self, program: str, inputs: Sequence[Data | Deferred], names: Sequence[str] = ()) -> None:
        """Ranks that went different ways would wait for each other, or compute nonsense."""
        if self.size == 1 and not any(isinstance(data, Distributed) for data in inputs):
            return
        digests = list(map(self._digest, inputs))
        own = hashlib.blake2b(repr((program, digests)).encode(errors="replace"), digest_size=16).digest()
        if (rank := differing(self.agree("the program", own).tolist())) is None:
            return
        programs, each = zip(*self.share("the inputs", (program, digests)), strict=True)
        fix = "make the same call on every rank. To give each rank its own entries, use `Matrix.from_parts`"
        for k, (ours, theirs) in enumerate(zip(each[0], each[rank], strict=False)):
            if ours != theirs and (programs[0] == programs[rank] or names):
                name = f"`{names[k]}`" if names else "an input"
                detail = f": {ours} and {theirs}" if isinstance(ours, str) and isinstance(theirs, str) else ""
                raise Error(f"ranks 0 and {rank} pass different values of {name}{detail}", fix=fix)
        raise Error(f"ranks 0 and {rank} run different programs, or pass other types or options", fix=fix)

    def distributed(self, inputs: Sequence[Data], cuts: dict[int, Cuts]) -> list[Data]:
        """It fills in the cuts of each length, from the largest container that has so many rows."""
        lists = (data.items if isinstance(data, ListData) and data.shape else [data] for data in inputs)
        stored = [x for items in lists for x in items if isinstance(x, Storage)]
        kept = ((stored.index(x), x in self._blocks and self._blocks[x].name) for x in stored)
        states = self.share("the blocks in hand", list(kept))
        made: dict[int, Distributed] = {}
        for k, x in sorted(enumerate(stored), key=lambda item: (-len(item[1].shape), -item[1].nvals)):
            if differing([own[k] for own in states]):  # equal inputs need not be the same objects on each rank
                self._blocks.pop(x, None)
            made[k] = held = x if isinstance(x, Distributed) else self._block_of(x, cuts.get(x.shape[0]))
            if x.shape[0] not in cuts:
                lopsided = len(x.shape) == 2 and max(held.counts) > _LOPSIDED * held.nvals / self.size + 1000
                cuts[x.shape[0]] = held.remembered("cuts", held.balanced_cuts) if lopsided else held.cuts

        in_order = (made[k] for k in range(len(stored)))

        def form(data: Any) -> Any:
            if isinstance(data, ListData) and data.shape:
                return ListData(data.shape, data.dtype, list(map(form, data.items)))
            return next(in_order) if isinstance(data, Storage) else data

        return list(map(form, inputs))

    def _block_of(self, x: Storage, cuts: Cuts | None) -> Distributed:
        """Of a container that every rank has whole. It stays with that."""
        if (kept := self._blocks.get(x)) and cuts in (None, kept.cuts):
            return kept
        nrows, (index, *columns, values) = x.shape[0], x.arrays()
        if columns and not cuts:
            rows = np.searchsorted(index, sample_places(x.nvals, self.size), "right") - 1
            cuts = balanced_cuts(nrows, self.size, [(rows, x.nvals)])
        cuts = cuts or even_cuts(nrows, self.size)
        places, same = index[list(cuts)] if columns else np.searchsorted(index, cuts), blocks.same_value(x)
        (first, end), own = cuts[self.rank : self.rank + 2], slice(*places[self.rank : self.rank + 2])
        block: Storage
        if columns:
            fields = [field[own] for field in (*columns, values)[: 1 + (same is None)]]
            fields = fields if type(x) is HostMatrix else list(map(padded, fields, (INT32, x.dtype)))
            lengths = np.diff(index[first : end + 1])
            block = blocks.matrix_of((end - first, x.shape[1]), np.arange(end - first), lengths, fields, same)
        else:
            block = HostVector(end - first, index[own] - first, np.array(values[own]))
        self._blocks[x] = made = Distributed(self, cuts, block, np.diff(places).tolist(), same)
        made.name = self._new_name()
        return made

    def on_first_rank(
        self, inputs: Sequence[Data], work: Callable[[list[Data]], tuple[list[Data], T]]
    ) -> tuple[list[Data], T]:
        """The work gets the inputs whole. Its containers are shared out, and every rank gets the rest."""
        if self.size == 1:
            with alarmed_by(self):
                return work(list(inputs))
        whole, results, rest = list(map(moves.to_first_rank, inputs)), list[Any](), None
        if not self.rank:
            with alarmed_by(self):
                results, rest = work(whole)
        count, agreed = self.share("the outcome", (len(results), rest))[0]
        results += [None] * (count - len(results))
        assert agreed is not None
        return [self.named(moves.from_first_rank(self, x)) for x in results], agreed

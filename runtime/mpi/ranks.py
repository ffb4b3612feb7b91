"""Agreement among the ranks, and the messages between them.

No rank sends or awaits data until all have just agreed that they are at the same point and that none has failed, and
nothing that can fail lies between the agreement and the messages. A rank that does fail, anywhere, says so in the next
agreement, which is the one that the others will come to. So every rank raises, and none is left waiting.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import struct
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ...compiler.ir.dtypes import INT64, PADDING, UINT8, Array, DType
from ...compiler.ir.errors import Error, FalseAssumption, Interrupted, OutOfMemory
from ..host.interrupts import INTERRUPTS

T = TypeVar("T")

LARGEST_MESSAGE = 1 << 30  # bytes. MPI before version 4 counts in 32 bits
_READY, _FAILED, _LEAVING = range(3)
_HEAD = struct.Struct("=IIq")  # of a rank's record in an agreement: its status, where it is, and its payload's length
_RECORD = 96  # bytes
_DATA, _ALARM = 1, 2  # tags
_SPIN, _CROWDED_SPIN, _LONGEST_NAP = 1e-3, 2e-5, 2e-3  # seconds
_PATIENCE = 60  # seconds, before a rank says that it is waiting
_LAST_WAIT = 10  # seconds, of a rank that ends where the others may never look for it


class Alarm(BaseException):
    """Another rank has failed, so this one need not finish its kernel."""


@dataclass
class Traffic:
    """What this rank has sent. An agreement counts as the messages of recursive doubling."""

    bytes: int = 0
    messages: int = 0
    agreements: int = 0


def room(count: int, dtype: DType) -> Array:
    """An array that generated code may read."""
    return np.empty(count + PADDING, dtype)[:count]


def split(array: Array, counts: Sequence[int] | Array) -> list[Array]:
    ends = list(itertools.accumulate(counts.tolist() if isinstance(counts, np.ndarray) else counts))
    return [array[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _pieces(array: Array) -> list[Array]:
    raw = array.view(UINT8)
    return [raw[start : start + LARGEST_MESSAGE] for start in range(0, len(raw), LARGEST_MESSAGE)]


class Ranks:
    def __init__(self, comm: MPI.Intracomm) -> None:
        """It does not communicate yet."""
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        self.traffic = Traffic()
        self.epoch = 0  # rises with each failure, after which the ranks' caches may differ
        self.is_crowded = False  # the host has more ranks than cores
        self._given, self._comm = comm, MPI.COMM_NULL
        self._own, self._all = bytearray(_RECORD), np.zeros((self.size, _RECORD), UINT8)
        self._lock, self._doing = threading.RLock(), list[str]()
        self._failure: BaseException | None = None  # of which this rank has sounded the alarm
        self._alarms: list[MPI.Request] = []
        self._ended: str | None = None  # why no agreement is possible any more

    @contextlib.contextmanager
    def together(self, doing: str) -> Iterator[None]:
        """What is raised inside, on any rank, is raised on all."""
        with self._lock, INTERRUPTS.held():
            if self._ended:
                raise self._error_of_ending()
            if self._comm == MPI.COMM_NULL:
                self._meet()
            self._doing.append(doing)
            try:
                yield
                self.agree("its end")
            except BaseException as error:
                if self._ended or getattr(error, "_is_agreed", False):
                    raise
                self._sound_alarm(error)
                self._round(_FAILED)
                raise self._settled()  # noqa: B904
            finally:
                self._doing.pop()

    def _meet(self, patience: float | None = None) -> bool:
        """Our messages go through a communicator of their own, where the user's cannot match them."""
        comm, request = self._given.Idup()
        if met := self._wait([request], patience):
            self._comm = comm
        return met

    def _wait(self, requests: list[MPI.Request], patience: float | None = None, naps: bool = True) -> bool:
        """MPI's own wait spins, which starves a rank that shares the core. A nap is a twentieth of the wait so far."""
        started, spin, told = time.monotonic(), _CROWDED_SPIN if self.is_crowded else _SPIN, False
        while not MPI.Request.Testall(requests):
            if (waited := time.monotonic() - started) > spin and naps:
                time.sleep(min(waited / 20, _LONGEST_NAP))
                if self._doing and waited > _SPIN:
                    self._notice_interrupt()
            elif waited > _CROWDED_SPIN:
                os.sched_yield()
            if patience is not None and waited > patience:
                return False
            if waited > _PATIENCE and not told and self._doing:
                advice = "every rank must make the same calls, and read the same results"
                print(
                    f"gbdsl: rank {self.rank} still waits for the others in {self._doing[0]}; {advice}", file=sys.stderr
                )
                told = True
        return True

    def _round(self, status: int, place: int = 0, payload: bytes = b"", patience: float | None = None) -> bool:
        _HEAD.pack_into(self._own, 0, status, place, len(payload))
        if _HEAD.size + len(payload) <= _RECORD:
            self._own[_HEAD.size : _HEAD.size + len(payload)] = payload
        self._count(_RECORD)
        self.traffic.agreements += 1
        return self._wait([self._comm.Iallgather(self._own, self._all)], patience)

    def _count(self, size: int) -> None:
        self.traffic.bytes += size * (self.size - 1)
        self.traffic.messages += (self.size - 1).bit_length()

    def agree(self, point: str, payload: bytes = b"") -> Array:
        """Gives each rank's payload as a row of bytes. The shorter ones are followed by arbitrary bytes."""
        INTERRUPTS.poll()
        place = zlib.crc32(f"{self._doing} {point}".encode())
        self._round(_READY, place, payload)
        heads = self._all.view(INT64)[:, :2].tolist()
        if any(head != heads[0][0] for head, _ in heads):
            raise self._settled()
        if self._failure:
            raise self._failure
        longest = max(length for _, length in heads)
        if _HEAD.size + longest <= _RECORD:
            return self._all[:, _HEAD.size : _HEAD.size + longest].copy()
        table = np.zeros((self.size, longest), UINT8)
        own = np.frombuffer(payload.ljust(longest), UINT8)
        if table.nbytes > LARGEST_MESSAGE:
            self.exchange([([own] * self.size, list(table))])
        else:
            self.agree("a long payload")
            self._count(longest)
            self._wait([self._comm.Iallgather(own, table)], naps=False)
        return table

    def share(self, point: str, own: T) -> list[T]:
        """Each rank's object."""
        return [pickle.loads(row) for row in self.agree(point, pickle.dumps(own))]

    def of_first_rank(self, own: T) -> T:
        """Rank 0's object, which may be large."""
        packed = np.frombuffer(b"" if self.rank else pickle.dumps(own), UINT8)
        sent: T = pickle.loads(self.deliver([packed] * self.size)[0][0].data)
        return sent

    def counts(self, point: str, *numbers: int) -> Array:
        """A row of each rank's numbers."""
        return self.agree(point, np.array(numbers, INT64).tobytes()).view(INT64)

    def exchange(self, transfers: Sequence[tuple[Sequence[Array], Sequence[Array]]]) -> None:
        """Each transfer has an array for each rank, and an array to fill from each. Empty ones cost no message."""
        sends, receives = list[tuple[Array, int]](), list[tuple[Array, int]]()
        for outgoing, incoming in transfers:
            incoming[self.rank][: len(outgoing[self.rank])] = outgoing[self.rank]
            for peer in (*range(self.rank + 1, self.size), *range(self.rank)):
                sends += ((piece, peer) for piece in _pieces(np.ascontiguousarray(outgoing[peer])))
                receives += ((piece, peer) for piece in _pieces(incoming[peer]))
        self.agree("an exchange")
        requests = [self._comm.Irecv(piece, peer, _DATA) for piece, peer in receives]
        self._wait(requests + [self._comm.Isend(piece, peer, _DATA) for piece, peer in sends], naps=False)
        self.traffic.bytes += sum(len(piece) for piece, _ in sends)
        self.traffic.messages += len(sends)

    def announce(self, lengths: Sequence[int] | Array) -> Array:
        """From a number for each rank, the number that each has for this one."""
        own, theirs = np.array(lengths, INT64), np.empty(self.size, INT64)
        if _HEAD.size + own.nbytes <= _RECORD:
            return self.agree("the lengths of messages", own.tobytes()).view(INT64)[:, self.rank]
        self.agree("the lengths of messages")
        self._count(INT64.itemsize)
        self._wait([self._comm.Ialltoall(own, theirs)], naps=False)
        return theirs

    def deliver(self, *fields: Sequence[Array]) -> tuple[list[Array], Array]:
        """Each field has an array for each rank, as long as the other fields'. Gives what arrives, and its lengths."""
        lengths = self.announce([len(part) for part in fields[0]])
        arrived = [room(int(lengths.sum()), field[0].dtype) for field in fields]
        self.exchange([(field, split(whole, lengths)) for field, whole in zip(fields, arrived, strict=True)])
        return arrived, lengths

    def united(self, own: T, union: Callable[[T, T], T]) -> T:
        """Of every rank's set. Each round brings in the one from twice as far, so no rank holds more than two."""
        for distance in (1 << k for k in range((self.size - 1).bit_length())):
            packed, taker = np.frombuffer(pickle.dumps(own), UINT8), (self.rank + distance) % self.size
            (arrived,), _ = self.deliver([packed[: None if peer == taker else 0] for peer in range(self.size)])
            own = union(own, pickle.loads(arrived.data))
        return own

    def has_alarm(self) -> bool:
        return self._comm.Iprobe(MPI.ANY_SOURCE, _ALARM)

    def _sound_alarm(self, error: BaseException) -> None:
        if self._failure is None and not isinstance(error, Alarm):
            self._failure = error
            self._alarms = [self._comm.Isend(b"", peer, _ALARM) for peer in range(self.size) if peer != self.rank]

    def _notice_interrupt(self) -> None:
        """While this rank waits for one that is in a long kernel. It is raised once the round is over."""
        try:
            INTERRUPTS.poll()
        except BaseException as error:
            self._sound_alarm(error)

    def _settled(self) -> BaseException:
        """The error for all, after a round in which they did not agree. It is that of the lowest rank that failed."""
        own, self._failure, statuses = self._failure, None, self._all.view(np.uint32)[:, 0].tolist()
        if _LEAVING in statuses:
            self._ended = f"rank {statuses.index(_LEAVING)} has ended"
            return self._error_of_ending()
        failed = [rank for rank, has_failed in enumerate(self._comm.allgather(own is not None)) if has_failed]
        self._wait(
            self._alarms + [self._comm.Irecv(bytearray(), k, _ALARM) for k in failed if k != self.rank], naps=False
        )
        error: BaseException
        if failed:
            error = self._comm.bcast(self._as_shared(own, len(failed)) if own else None, failed[0])
            if own and type(own) is type(error) and str(own) == str(error):
                error = own
            elif own and not isinstance(own, MemoryError | KeyboardInterrupt):
                error.__cause__ = own
            if len(failed) < self.size:
                error.add_note(f"It was raised on rank {failed[0]}.")
        else:
            error = self._disagreement()
        self.epoch += not (isinstance(error, FalseAssumption) and len(failed) == self.size)
        vars(error)["_is_agreed"] = error.__suppress_context__ = True
        return error

    def _as_shared(self, error: BaseException, failures: int) -> Error:
        who = "every rank" if failures == self.size else f"rank {self.rank}"
        if isinstance(error, KeyboardInterrupt):
            return Interrupted(f"{who} was interrupted")
        if isinstance(error, MemoryError):
            return OutOfMemory.of(error)
        return error if isinstance(error, Error) else Error(f"{who} failed: {type(error).__name__}: {error}")

    def _disagreement(self) -> Error:
        doings = self._comm.allgather(self._doing[0])
        other = next((rank for rank, doing in enumerate(doings) if doing != doings[0]), None)
        where = (
            f"rank 0 is in {doings[0]}, and rank {other} in {doings[other]}" if other else f"they part in {doings[0]}"
        )
        fix = "make the same calls on every rank. `repr`, `shape` and `local()` of a computed result need no other rank"
        return Error(f"the ranks are not doing the same: {where}", fix=fix)

    def _error_of_ending(self) -> Error:
        return Error(f"{self._ended}, so the others cannot go on", fix="make the same calls on every rank")

    def leave(self) -> None:
        """As the process ends. If that is by an exception, and the others do not come, it ends the whole job."""
        if self._ended or self.size == 1 or MPI.Is_finalized() or not self._lock.acquire(blocking=False):
            return
        crashed, self._ended = hasattr(sys, "last_value"), "this rank has ended"
        if self._comm == MPI.COMM_NULL and self._given == MPI.COMM_NULL:
            return
        met = self._comm != MPI.COMM_NULL or self._meet(_LAST_WAIT)
        if not (met and self._round(_LEAVING, patience=_LAST_WAIT if crashed else None)) and crashed:
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)


def differing(items: Sequence[Any]) -> int | None:
    """The first rank whose item is not rank 0's."""
    return next((rank for rank, item in enumerate(items) if item != items[0]), None)

"""A driver whose device is this CPU. It refuses whatever a GPU would punish, or would get wrong by chance.

Each thread is a fibre, and a block's threads are interleaved at random at each barrier, shuffle, vote and atomic.
A race is two threads that touch a byte with no barrier between them, unless both read or both are atomic. One earlier
access is remembered for each byte, so whether a race shows can depend on the seed.
"""

from __future__ import annotations

import ctypes
import itertools
import os
import random
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...compiler.gpu.builder import WARP, DeviceKernel
from ...compiler.ir.dtypes import INT64, UINT8, Array
from ...compiler.ir.errors import Error, OutOfMemory
from ..host.interrupts import INTERRUPTS
from ..host.locks import COMPILER_LOCK, unlocked_cached_property
from ..host.machine import memory_gauges
from ..host.system import physical_bytes
from . import fibres, rehosting
from .driver import OUT_OF_MEMORY_FIX
from .fibres import Fault

_HOST_BYTES = 9  # for each of the device's: itself and its stamp
_BY_HOST = fibres.WRITE  # a stamp from before any epoch
_MOST_SHARED_BYTES = 48 << 10
_DEEDS = {fibres.READ: "read", fibres.ATOMIC: "atomically changed", fibres.WRITE: "wrote"}
_FAULTS = {
    Fault.FOREIGN: "which is not device memory",
    Fault.FREED: "which has been freed",
    Fault.OUTSIDE: "which is out of bounds",
    Fault.MISALIGNED: "which is misaligned",
    Fault.UNINITIALISED: "which is uninitialised",
    Fault.RACE: "in a race with another thread",
}


class _Record(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in fibres.State.fields)


class _Function:
    def __init__(self, kernel: DeviceKernel) -> None:
        self.name, self._kernel = kernel.name, weakref.ref(kernel)

    @unlocked_cached_property
    def code(self) -> rehosting.Rehosted:
        kernel = self._kernel()
        assert kernel
        with COMPILER_LOCK:
            return rehosting.rehosted(kernel)


def _seed() -> int:
    chosen = os.environ.get("GBDSL_SIM_SEED") or "0"
    try:
        return int(chosen)
    except ValueError:
        raise Error(f"GBDSL_SIM_SEED must be a whole number, not {chosen!r}") from None


class Simulator:
    """A process has one. Blocks run one after another, in a shuffled order."""

    def __init__(self) -> None:
        with COMPILER_LOCK:
            runtime = rehosting.runtime()
        self._state = _Record.from_address(ctypes.CFUNCTYPE(ctypes.c_void_p)(runtime["sim_state"])())
        self._run_block = ctypes.CFUNCTYPE(None)(runtime["sim_block"])
        self._table = np.zeros((fibres.MOST_ALLOCATIONS, 3), INT64)
        arrays = {"allocations": self._table, "stacks": np.empty(fibres.MOST_THREADS * fibres.STACK_BYTES, UINT8)}
        arrays["jumps"] = np.empty((fibres.MOST_THREADS + 1) * fibres.JUMP_BYTES, UINT8)
        for name in ("started", "ready", "waiting", "sites", "offered", "shown", "synced"):
            arrays[name] = np.zeros(fibres.MOST_THREADS, INT64)
        for name, array in arrays.items():
            setattr(self._state, name, array.ctypes.data)
        self._arrays, self._random = arrays, random.Random()
        self._numbers = itertools.cycle(range(rehosting.MOST_SHARED + 1, fibres.MOST_ALLOCATIONS))
        self._functions: weakref.WeakKeyDictionary[DeviceKernel, _Function] = weakref.WeakKeyDictionary()
        self._live: dict[int, tuple[Array, Array]] = {}
        limits = (group.offset for group in memory_gauges()[1:])
        self.capacity = min([physical_bytes(), *limits]) // (2 * _HOST_BYTES)
        self.used = 0

    @contextmanager
    def active(self) -> Iterator[None]:
        self._random.seed(_seed())
        yield

    def _place(self, number: int, size: int) -> None:
        both = np.zeros(_HOST_BYTES * size, UINT8)
        start, stamps, memory = both.ctypes.data, both[: 8 * size].view(INT64), both[8 * size :]
        self._live[number], self._table[number] = (memory, stamps), (start + 8 * size, start, size)

    def allocate(self, size: int) -> int:
        """A number is not used again for a million allocations, so that a use after freeing is seen."""
        try:
            if (
                self.used + size > self.capacity
                or len(self._live) >= fibres.MOST_ALLOCATIONS - 2 * rehosting.MOST_SHARED
            ):
                raise MemoryError
            self._place(number := next(n for n in self._numbers if n not in self._live), size)
        except MemoryError:
            message = f"the simulated GPU is out of memory: the program needed a further {size:,} bytes"
            free = f"{self.capacity - self.used:,} of {self.capacity:,} are free"
            raise OutOfMemory(f"{message}, and {free}", fix=OUT_OF_MEMORY_FIX) from None
        self.used += size
        return rehosting.address_of(number)

    def free(self, address: int, size: int) -> None:
        self._region(address, size, "freed")
        number = self._located(address)[0]
        self._table[number, 2] = fibres.FREED
        del self._live[number]
        self.used -= size

    def _located(self, address: int) -> tuple[int, int]:
        """An allocation's number, and an offset in it."""
        number, rest = divmod(address - fibres.TAG, 1 << fibres.NUMBER_SHIFT)
        return number, rest - fibres.ORIGIN

    def _refusal(self, who: str, deed: str, size: int, address: int, fault: Fault) -> Error:
        number, offset = self._located(address)
        where = f"{address & (1 << 64) - 1:#x}"
        if number in self._live:
            kind = "a shared array" if number <= rehosting.MOST_SHARED else "an allocation"
            where = f"offset {offset:,} of {kind} of {len(self._live[number][0]):,}"
        return Error(f"cuda-sim: {who} {deed} {size:,} {'byte' if size == 1 else 'bytes'} at {where}, {_FAULTS[fault]}")

    def _region(self, address: int, size: int, deed: str) -> tuple[Array, Array]:
        number, offset = self._located(address)
        if number not in self._live:
            freed = 0 <= number < fibres.MOST_ALLOCATIONS and self._table[number, 2] == fibres.FREED
            raise self._refusal("the host", deed, size, address, Fault.FREED if freed else Fault.FOREIGN)
        memory, stamps = self._live[number]
        if not 0 <= offset <= len(memory) - size:
            raise self._refusal("the host", deed, size, address, Fault.OUTSIDE)
        return memory[offset : offset + size], stamps[offset : offset + size]

    def upload(self, address: int, source: Array) -> None:
        memory, stamps = self._region(address, source.nbytes, "wrote")
        memory[:], stamps[:] = source.view(UINT8), _BY_HOST

    def download(self, target: Array, address: int) -> None:
        memory, stamps = self._region(address, target.nbytes, "read")
        if np.count_nonzero(stamps) < len(stamps):
            raise self._refusal("the host", "read", target.nbytes, address, Fault.UNINITIALISED)
        target.view(UINT8)[:] = memory

    def copy(self, target: int, source: int, size: int) -> None:
        for new, old in zip(self._region(target, size, "wrote"), self._region(source, size, "read"), strict=True):
            new[:] = old

    def clear(self, address: int, size: int) -> None:
        memory, stamps = self._region(address, size, "wrote")
        memory[:], stamps[:] = 0, _BY_HOST

    def synchronize(self) -> None:
        """Every launch has finished when it returns."""

    def grid_for(self, blocks: int) -> int:
        """So few that even small inputs make a grid stride, but enough that Ctrl-C is soon seen."""
        return min(blocks, max(3, blocks // 8))

    def load(self, kernels: Sequence[DeviceKernel]) -> Mapping[DeviceKernel, Any]:
        """A kernel is compiled when it is first launched."""
        return {kernel: self._functions.setdefault(kernel, _Function(kernel)) for kernel in kernels}

    def launch(self, function: _Function, blocks: int, threads: int, parameters: int) -> None:
        state, (library, shared) = self._state, function.code
        if blocks < 1 or threads % WARP or not 0 < threads <= fibres.MOST_THREADS or sum(shared) > _MOST_SHARED_BYTES:
            shape = f"{blocks} blocks of {threads} threads and {sum(shared):,} bytes of shared memory"
            raise Error(f"cuda-sim: {function.name} cannot be launched with {shape}")
        state.kernel, state.parameters, state.blocks, state.threads = (
            library[rehosting.ENTRY],
            parameters,
            blocks,
            threads,
        )
        state.launch_epoch, state.random = state.epoch + 1, self._random.getrandbits(63)
        for block in self._random.sample(range(blocks), blocks):
            INTERRUPTS.poll()
            for number, size in enumerate(shared, 1):
                self._place(number, size)
            state.block = block
            self._run_block()
            if state.finished < threads:
                raise self._failure(f"{function.name}, block {block}")

    def _failure(self, where: str) -> Error:
        state, fault = self._state, Fault(self._state.fault)
        who = f"{where}, thread {state.thread}"
        if fault in _FAULTS:
            return self._refusal(who, _DEEDS[state.detail % 4], state.detail // 4, state.address, fault)
        if fault is Fault.PARTIAL_WARP:
            return Error(f"cuda-sim: {who} named only part of its warp in a shuffle or a vote")
        return Error(f"cuda-sim: {where} diverged: not all of its threads reached the same barrier, shuffle or vote")

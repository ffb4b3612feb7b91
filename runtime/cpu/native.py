"""Calls a plan's native function."""

from __future__ import annotations

import ctypes
import struct
import threading
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir.dtypes import InputType, Kind, Layout, Number
from ...compiler.ir.errors import OutOfMemory
from ..containers.storage import Data, ListData, ScalarData, Storage
from ..host import cache
from ..host.locks import COMPILER_LOCK
from ..host.settings import Settings
from . import jit
from .headers import Header, header_of
from .pool import Workers, workers_for
from .results import Adopter

if TYPE_CHECKING:
    from ...compiler.ir.plan import Schedule
    from ...compiler.llvm.builder import Builder

Memory: TypeAlias = "ctypes.Array[ctypes.c_char]"  # a `Call`, then the slots of `lower`
_CALL_BYTES = 8 * len(layout.Call.fields)
_SETTINGS = struct.Struct("4q")
_OUTCOME = struct.Struct(f"{8 * layout.Call.fields.index('status')}x{2 + layout.MOST_NUMBERS}q")
# Python's calling convention: generated code releases the GIL itself, and may leave an exception set.
_ENTER = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def lowered(schedule: Schedule, profile: bool) -> Builder:
    from ...compiler.cpu.program import lower  # not needed when the code is cached

    return lower(schedule, jit.TRIPLE, profile)


def _interface(schedule: Schedule) -> tuple[Any, ...]:
    """The types of the inputs and of the results, and the number of passes, as the cache can keep them."""
    graph = schedule.graph
    types = (
        [(int(v.kind), v.dtype.str, v.is_list, int(v.layout)) for v in values]
        for values in (graph.inputs, graph.exit.params)
    )
    return *types, len(schedule.passes)


def _slots(types: Sequence[InputType]) -> struct.Struct:
    return struct.Struct("".join(f"{t.dtype.char}{8 - t.dtype.itemsize}x" if t.is_scalar else "q" for t in types))


class Executable:
    checks = False

    def __init__(self, identity: str, schedule: Callable[[], Schedule], profile: bool) -> None:
        """The schedule is asked for only if the cache lacks the code, or to word an error."""
        *types, passes = cache.remembered(f"interface {identity}", lambda: _interface(schedule()))
        inputs, outputs = ([InputType(Kind(k), np.dtype(t), is_list=many) for k, t, many, _ in part] for part in types)
        self._schedule, self._compressed = schedule, [not order for *_, order in types[0]]
        self._outputs = [(of, of.is_scalar, Layout(order)) for of, (*_, order) in zip(outputs, types[1], strict=True)]
        key = f"{profile} {identity}"
        self._library = jit.load(key, lambda: lowered(schedule(), profile), [layout.ENTRY], checks=self.checks)
        self._program = self._library[layout.ENTRY]
        self._enter = _ENTER(jit.support("threads", self.checks)["gb_enter"])
        self._arguments, self._results = _slots(inputs), _slots(outputs)
        self._counters = struct.Struct(f"{passes * len(layout.Counters.fields) if profile else 0}q")
        self._memory = ctypes.c_char * (_CALL_BYTES + self._arguments.size + self._results.size + self._counters.size)

    def run(self, inputs: Sequence[Data], settings: Settings) -> tuple[list[Data], tuple[int, ...]]:
        """The results, and the profile's counters."""
        memory, threads = self._memory(), settings.working_threads()
        polls, workers = threading.get_ident() == threading.main_thread().ident, workers_for(threads)
        _SETTINGS.pack_into(memory, 0, threads, settings.grain, workers.address, polls)
        headers: list[tuple[Storage | ListData, Header]] = []
        words: list[Number] = []
        for data, compressed in zip(inputs, self._compressed, strict=True):
            if isinstance(data, ScalarData):
                words.append(data.number)
            else:
                headers.append((data, header := header_of(data, compressed)))
                words.append(header.address)
        self._arguments.pack_into(memory, _CALL_BYTES, *words)
        self._call(memory, [header for _, header in headers], workers, settings)
        status, *numbers, statement = _OUTCOME.unpack_from(memory)
        if status == layout.NO_MEMORY:
            raise self._out_of_memory(numbers[0], statement)
        if status != layout.OK:
            raise self._schedule().diagnostics[status - layout.DIAGNOSTIC].error(*numbers)
        start = _CALL_BYTES + self._arguments.size
        adopter = Adopter(headers)
        results = [
            ScalarData(word, of) if scalar else adopter.adopt(word, of, order)
            for (of, scalar, order), word in zip(self._outputs, self._results.unpack_from(memory, start), strict=True)
        ]
        return results, self._counters.unpack_from(memory, start + self._results.size)

    def _out_of_memory(self, size: int, statement: int) -> OutOfMemory:
        with COMPILER_LOCK:
            from ...compiler.analysis import blame

        need = f"needed a further {size:,} bytes" if size else "used all that there was"
        fix = "mask the largest product, or reduce it so that it is never stored"
        return OutOfMemory(f"out of memory: the program {need}", blame.statements(self._schedule())[statement], fix)

    def _call(self, memory: Memory, inputs: Collection[Header], workers: Workers, settings: Settings) -> None:
        address = ctypes.addressof(memory)
        self._enter(address, self._program, address + _CALL_BYTES)

    def _containers_made(self, memory: Memory) -> list[int]:
        """They are null after a failure."""
        words = self._results.unpack_from(memory, _CALL_BYTES + self._arguments.size)
        return [word for (_, scalar, _), word in zip(self._outputs, words, strict=True) if not scalar]

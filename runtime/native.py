"""Calls a plan's native function."""

from __future__ import annotations

import ctypes
import struct
import threading
from collections.abc import Sequence

from ..compiler.codegen import layout
from ..compiler.codegen.builder import Builder
from ..compiler.errors import OutOfMemory
from ..compiler.expr import Value
from ..compiler.notation.terms import InputType
from ..compiler.plan import Schedule
from . import jit
from .headers import Adopter, header_of
from .options import Settings, default_threads
from .pool import pool_for
from .storage import Data, ScalarData

_CALL_BYTES = 8 * len(layout.Call.fields)
_SETTINGS = struct.Struct("4q")
_OUTCOME = struct.Struct(f"{8 * layout.Call.fields.index('status')}x{1 + layout.MOST_NUMBERS}q")
# Python's calling convention: generated code releases the GIL itself, and may leave an exception set.
_ENTER = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def lowered(schedule: Schedule, profile: bool) -> Builder:
    from ..compiler.codegen.program import lower  # not needed when the code is cached

    return lower(schedule, jit.TRIPLE, profile)


def _slots(values: Sequence[Value]) -> struct.Struct:
    codes = (f"{v.dtype.char}{8 - v.dtype.itemsize}x" if v.is_scalar else "q" for v in values)
    return struct.Struct("".join(codes))


class Executable:
    def __init__(self, schedule: Schedule, identity: str, profile: bool) -> None:
        self._schedule, outputs = schedule, schedule.graph.exit.params
        self._outputs = [(value, InputType(value.kind, value.dtype) if value.is_scalar else None) for value in outputs]
        self._library = jit.load(f"{profile} {identity}", lambda: lowered(schedule, profile), [layout.ENTRY])
        self._program, self._enter = self._library[layout.ENTRY], _ENTER(jit.support("threads")["gb_enter"])
        self._arguments, self._results = _slots(schedule.graph.inputs), _slots(outputs)
        self._counters = struct.Struct(f"{len(schedule.passes) * len(layout.Counters.fields) * profile}q")
        self._memory = ctypes.c_char * (_CALL_BYTES + self._arguments.size + self._results.size + self._counters.size)

    def run(self, inputs: Sequence[Data], settings: Settings) -> tuple[list[Data], tuple[int, ...]]:
        """The results, and the profile's counters."""
        memory, threads = self._memory(), settings.threads or default_threads()
        polls = threading.get_ident() == threading.main_thread().ident
        _SETTINGS.pack_into(memory, 0, threads, settings.grain, pool_for(threads), polls)
        headers = {data: header_of(data) for data in inputs if not isinstance(data, ScalarData)}
        words = [data.number if isinstance(data, ScalarData) else headers[data].address for data in inputs]
        self._arguments.pack_into(memory, _CALL_BYTES, *words)
        address = ctypes.addressof(memory)
        self._enter(address, self._program, address + _CALL_BYTES)
        status, *numbers = _OUTCOME.unpack_from(memory)
        if status == layout.NO_MEMORY:
            fix = "mask the largest product, or reduce it so that it is never stored"
            raise OutOfMemory(f"out of memory: the program needed a further {numbers[0]:,} bytes", fix=fix)
        if status != layout.OK:
            raise self._schedule.complaints[status - layout.COMPLAINT].error(*numbers)
        start = _CALL_BYTES + self._arguments.size
        adopter = Adopter(headers.values())
        results = [
            ScalarData(word, of) if of else adopter.adopt(word, value)
            for (value, of), word in zip(self._outputs, self._results.unpack_from(memory, start), strict=True)
        ]
        return results, self._counters.unpack_from(memory, start + self._results.size)

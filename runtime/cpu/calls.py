"""Entering generated code."""

from __future__ import annotations

import ctypes
import functools
import struct
import threading
from collections.abc import Callable, Sequence
from typing import TypeAlias

from ...compiler.cpu import layout
from ...compiler.ir.errors import OutOfMemory
from ..host.settings import Settings
from ..host.system import allowed_cores
from . import jit
from .pool import LIBC, Workers, Workspace, workers_for

Memory: TypeAlias = "ctypes.Array[ctypes.c_char]"  # a `Call`, then the slots of the function that it runs
CALL_BYTES = 8 * len(layout.Call.fields)
OUTCOME = struct.Struct(f"{8 * layout.Call.fields.index('status')}x{2 + layout.MOST_NUMBERS}q")
PRINTER_AT = 8 * layout.Call.fields.index("printer")
_SETTINGS = struct.Struct("10q")
# Python's calling convention: generated code releases the GIL itself, and may leave an exception set.
_ENTER = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_getenv = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.c_char_p)(("getenv", LIBC))  # `os.environ` takes five times as long


@functools.cache
def entrance(checks: bool) -> Callable[[int, int, int], None]:
    return _ENTER(jit.support("threads", checks)["gb_enter"])


@functools.lru_cache(maxsize=64)
def _threads(wanted: int | None, cores: int | None, *surroundings: object) -> int:
    return Settings(threads=wanted, cores=cores).working_threads()


def prepare(memory: Memory, settings: Settings, workspace: Workspace, loans: int = 0, loan_count: int = 0) -> Workers:
    threads = _threads(settings.threads, settings.cores, _getenv(b"GBDSL_THREADS"), allowed_cores())
    polls, workers = threading.get_ident() == threading.main_thread().ident, workers_for(threads)
    words = threads, settings.grain, workers.address, polls, workspace.address, loans, loan_count
    _SETTINGS.pack_into(memory, 0, *words, *settings.watch[:3])
    return workers


def run_routine(unit: str, name: str, words: Sequence[int], settings: Settings) -> Sequence[int]:
    """Runs a support routine as a program, and gives its slots as it leaves them."""
    slots, workspace = struct.Struct(f"{len(words)}q"), Workspace.take()
    memory = (ctypes.c_char * (CALL_BYTES + slots.size))()
    prepare(memory, settings, workspace)
    slots.pack_into(memory, CALL_BYTES, *words)
    entrance(False)(address := ctypes.addressof(memory), jit.support(unit)[name], address + CALL_BYTES)
    workspace.give_back()
    if OUTCOME.unpack_from(memory)[0] != layout.OK:
        raise OutOfMemory("out of memory while reading an input")
    return slots.unpack_from(memory, CALL_BYTES)

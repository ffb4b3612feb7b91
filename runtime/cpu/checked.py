"""The target "cpu-checked": the CPU's code, with every access to memory and every allocation accounted for."""

from __future__ import annotations

import ctypes
import mmap
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir.dtypes import PADDING
from ...compiler.ir.errors import Error
from ..host.settings import Settings
from ..host.system import at_fork
from . import jit
from .calls import CALL_BYTES, Memory, prepare
from .headers import Header, Record
from .native import Executable
from .pool import Workspace
from .results import Inputs
from .versions import Lending

_FAULTS = {
    layout.READS: "read {size} bytes at offset {offset} of an array of {room}",
    layout.WRITES: "wrote {size} bytes at offset {offset} of an array of {room}",
    layout.WRITES_INPUT: "wrote to an input",
    layout.STRAY: "used memory that it does not hold",
    layout.FREES: "freed memory that it does not hold",
}
_FIX = "this is a fault in gbdsl: please report it, with the program"


class _Table(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in layout.AllocationTable.fields)


ALLOCATIONS = _Table.from_address(jit.support("allocations")[layout.ALLOCATIONS])
_turns = threading.Lock()  # there is one allocation table


def _new_turns() -> None:
    global _turns
    _turns = threading.Lock()


at_fork(after_in_child=_new_turns)


def _routine(name: str, address: int, count: int) -> None:
    ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(jit.support("allocations")[name])(address, count)


def _table(addresses: Sequence[int]) -> ctypes.Array[ctypes.c_int64]:
    return (ctypes.c_int64 * len(addresses))(*addresses)


class CheckedExecutable(Executable):
    checks = True

    def _call(self, memory: Memory, inputs: Inputs, loans: Sequence[Lending], settings: Settings) -> None:
        workspace, start = Workspace(keeps=False), ctypes.addressof(memory)
        workers = prepare(memory, settings, workspace, loans[0].address if loans else 0, len(loans))
        own = (
            (start, len(memory)),
            (workers.address, workers.size),
            (workspace.address, ctypes.sizeof(workspace.memory)),
        )
        with _fresh_table(memory, [header for _, header in inputs], settings) as regions:
            for address, size in (*own, *_lent(loans), (settings.watch.address, settings.watch.size)):
                _routine("gb_declare", address, size)
            self._enter(start, self._program, start + CALL_BYTES)
            if ALLOCATIONS.fault == layout.TOO_MANY:
                raise Error(f"a checked call can hold at most {layout.MOST_REGIONS:,} arrays")
            if ALLOCATIONS.fault:
                facts = {name: getattr(ALLOCATIONS, name) for name in ("size", "offset", "room")}
                raise Error(f"generated code {_FAULTS[ALLOCATIONS.fault].format(**facts)}", fix=_FIX)
            kept = _table([*(header.address for _, header in inputs), *self._containers_made(memory)])
            _routine("gb_admit_all", ctypes.addressof(kept), len(kept))
            _, sizes, kinds = regions[1 : ALLOCATIONS.count].T
            if len(lost := sizes[kinds == layout.HEAP]):
                raise Error(f"generated code lost {len(lost)} allocations, of {lost.sum():,} bytes", fix=_FIX)


def _lent(loans: Sequence[Lending]) -> Iterator[tuple[int, int]]:
    """The memory that a call may write to make versions of its inputs."""
    for loan in (lending.record for lending in loans):
        x = Record.from_address(loan.matrix)
        yield loans[0].address, len(loans) * ctypes.sizeof(loan)
        yield from ((loan.bounds, 16 * loan.room), (loan.log, 24 * loan.log_room))
        yield x.columns, 4 * loan.capacity + PADDING
        if not x.iso:
            yield x.values, x.width * (loan.capacity + 1) + PADDING


@contextmanager
def _fresh_table(
    memory: Memory, inputs: Collection[Header], settings: Settings
) -> Iterator[np.typing.NDArray[np.int64]]:
    """An empty allocation table but for the inputs, and its regions."""
    width = len(layout.Region.fields)
    regions = np.frombuffer(mmap.mmap(-1, 8 * width * layout.MOST_REGIONS), np.int64).reshape(-1, width)
    regions[0] = 0, 0, layout.FIXED
    table, zeros, waste = _table([header.address for header in inputs]), _table([0] * 8), _table([0] * 8)
    with _turns:
        ctypes.memset(ctypes.addressof(ALLOCATIONS), 0, ctypes.sizeof(ALLOCATIONS))
        ALLOCATIONS.call = ctypes.addressof(memory)
        ALLOCATIONS.inputs, ALLOCATIONS.zeros, ALLOCATIONS.bin = map(ctypes.addressof, (table, zeros, waste))
        ALLOCATIONS.regions, ALLOCATIONS.count, ALLOCATIONS.input_count = regions.ctypes.data, 1, len(table)
        ALLOCATIONS.failing = settings.failing_allocation
        _routine("gb_admit_all", ALLOCATIONS.inputs, len(table))
        yield regions

"""Running a part of the plan on this rank's blocks."""

from __future__ import annotations

import _thread
import contextlib
import ctypes
import fcntl
import functools
import signal
import threading
import time
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir import graph as g
from ...compiler.ir.dtypes import InputType, Kind
from ...compiler.ir.expr import Value
from ...compiler.ir.plan import Schedule
from ..containers.storage import Data, ScalarData, Storage
from ..cpu.calls import CALL_BYTES, Memory, prepare
from ..cpu.headers import Header, Record
from ..cpu.native import Executable
from ..cpu.pool import Workspace
from ..cpu.results import Inputs
from ..cpu.stored import NativeStorage
from ..cpu.versions import Lending
from ..host import cache, system
from ..host.interrupts import INTERRUPTS
from ..host.settings import Settings
from ..walking.alone import Alone, graph_of
from .ranks import Alarm, Ranks

_LOOKS = 0.25  # seconds between looks for an alarm
_NEWEST = layout.Workspace.fields.index("newest")


class _Running(threading.local):
    ranks: Ranks | None = None  # while this thread is in a kernel of theirs
    spent: Collection[Header] = ()  # the inputs that this kernel may overwrite


_RUNNING = _Running()


@functools.cache
def listen_for_alarms() -> None:
    """A kernel polls only for signals. So a thread pretends, now and then, that an unused one has come."""

    def look(*_: object) -> None:
        if (ranks := _RUNNING.ranks) and ranks.has_alarm():
            _RUNNING.ranks = None
            raise Alarm

    def remind() -> None:
        while signal.getsignal(signal.SIGURG) is look:
            _thread.interrupt_main(signal.SIGURG)
            time.sleep(_LOOKS)

    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
        signal.signal(signal.SIGURG, look)
        threading.Thread(target=remind, name="gbdsl alarms", daemon=True).start()


@contextlib.contextmanager
def alarmed_by(ranks: Ranks) -> Iterator[None]:
    """For long work that sends no message. Ctrl-C ends it, and so does another rank's failure."""
    try:
        with INTERRUPTS.welcome():
            _RUNNING.ranks = ranks
            yield
    finally:
        _RUNNING.ranks = None


@contextlib.contextmanager
def _turn_to_compile(identity: str) -> Iterator[None]:
    """One rank compiles, and those that share its cache sleep and then find the code there."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            folder = stack.enter_context(system.private_folder(cache.directory(), create=True))
            turns = stack.enter_context(system.open_within(folder, "gbdsl.turns", "ab"))
            fcntl.lockf(turns, fcntl.LOCK_EX, 1, zlib.crc32(identity.encode()) >> 1)
        yield


class _InPlace(Executable):
    def _call(self, memory: Memory, inputs: Inputs, loans: Sequence[Lending], settings: Settings) -> None:
        """A spent vector becomes the call's own, as though the call had made it. Its header then stands for nothing."""
        workspace, address = Workspace.take(), ctypes.addressof(memory)
        prepare(memory, settings, workspace, loans[0].address if loans else 0, len(loans))
        for header in _RUNNING.spent:
            x, own, newest = header.record, header.address, workspace.memory[_NEWEST]
            header.arrays, header.record, header.address = {}, Record(), 0
            x.refs, x.previous, x.following, workspace.memory[_NEWEST] = 1, newest, 0, own
            if newest:
                Record.from_address(newest).following = own
        self._enter(address, self._program, address + CALL_BYTES)
        workspace.give_back()


class BlockProgram(Alone):
    @classmethod
    def of(cls, node: g.Node, full: frozenset[Value] = frozenset()) -> BlockProgram:
        return cls(graph_of(node), full)

    def _load(self, identity: str, schedule: Schedule, profile: bool) -> Executable:
        with _turn_to_compile(identity):
            return _InPlace(identity, lambda: schedule, profile)

    def run(
        self,
        ranks: Ranks,
        operands: Mapping[Value, Any],
        settings: Settings,
        spent: Collection[Storage] = (),
        profile: bool = False,
    ) -> tuple[list[Any], Sequence[int]]:
        """The results, and the counters. Scalars come and go as arrays of one item."""
        executable, inputs = self.executable(profile), [as_data(operands[x]) for x in self.graph.inputs]
        try:
            _RUNNING.spent = [x.header for x in spent if type(x) is NativeStorage and len(x.shape) == 1]
            with alarmed_by(ranks):
                results, counters = executable.run(inputs, settings)
        finally:
            _RUNNING.spent = ()
        return list(map(as_operand, results)), counters


@functools.cache
def _scalar_type(dtype: np.dtype[Any]) -> InputType:
    return InputType(Kind.SCALAR, dtype)


def as_data(operand: Any) -> Any:
    return ScalarData(operand.item(), _scalar_type(operand.dtype)) if isinstance(operand, np.ndarray) else operand


def as_operand(data: Data) -> Any:
    return np.array([data.number], data.type.dtype) if isinstance(data, ScalarData) else data

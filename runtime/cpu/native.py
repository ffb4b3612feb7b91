"""Calls a plan's native function."""

from __future__ import annotations

import ctypes
import functools
import os
import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...compiler.analysis import costs
from ...compiler.cpu import layout
from ...compiler.ir.dtypes import DType, InputType, Kind, Layout, Number, words
from ...compiler.ir.errors import Outgrown, OutOfMemory
from ..containers.storage import Data, ListData, ScalarData, Storage
from ..host import cache
from ..host.locks import COMPILER_LOCK
from ..host.printing import print_line
from ..host.settings import Settings
from . import jit
from .calls import CALL_BYTES, OUTCOME, PRINTER_AT, Memory, entrance, prepare
from .headers import Header, header_of
from .pool import Workspace
from .results import Adopter, Inputs
from .versions import Lending, LoanRecord, lend

if TYPE_CHECKING:
    from ...compiler.ir.plan import Schedule
    from ...compiler.llvm.builder import Builder


def lowered(schedule: Schedule, profile: bool) -> Builder:
    from ...compiler.cpu.program import lower  # not needed when the code is cached

    return lower(schedule, jit.TRIPLE, profile)


def _interface(schedule: Schedule) -> tuple[Any, ...]:
    """The types of the inputs and results, the number of passes, the inputs that it may change, and if it prints."""
    from ...compiler.analysis.lifetimes import changed_inputs

    graph = schedule.graph
    types = (
        [(int(v.kind), v.dtype.descr if v.dtype.names else v.dtype.str, v.is_list, int(v.layout)) for v in values]
        for values in (graph.inputs, graph.exit.params)
    )
    return *types, len(schedule.passes), changed_inputs(schedule), bool(schedule.prints)


def _slots(types: Sequence[InputType]) -> struct.Struct:
    """A record passes as its bytes."""

    def code(dtype: DType) -> str:
        return f"{f'{dtype.itemsize}s' if dtype.names else dtype.char}{-dtype.itemsize % 8}x"

    return struct.Struct("".join(code(t.dtype) if t.is_scalar else "q" for t in types))


def _loans(changed: Sequence[Data], headers: Inputs) -> list[Lending]:
    """Their records lie side by side. A matrix gets none if every other input is as costly to read as it is to copy."""
    records, loans = (LoanRecord * len(changed))(), list[Lending]()
    for data, header in headers:
        if data in changed and (count := header.record.nvals) >= costs.SMALLEST_VERSIONED:
            smallest = min((other.record.nvals for _, other in headers if other is not header), default=0)
            if smallest * costs.VISITED_ONE_IN < count and len(loans) < len(records):
                loans += filter(None, [lend(data, header, records[len(loans)])])
    return loans


class Executable:
    checks = False

    def __init__(self, identity: str, schedule: Callable[[], Schedule], profile: bool) -> None:
        """The schedule is asked for only if the cache lacks the code, or to word an error."""
        *types, passes, self._changed, prints = cache.remembered(
            f"interface {identity}", lambda: _interface(schedule())
        )
        inputs, outputs = ([InputType(Kind(k), np.dtype(t), is_list=many) for k, t, many, _ in part] for part in types)
        self._prints = schedule().prints if prints else []
        self._schedule, self._compressed = schedule, [not order for *_, order in types[0]]
        self._outputs = [(of, of.is_scalar, Layout(order)) for of, (*_, order) in zip(outputs, types[1], strict=True)]
        key = f"{profile} {identity}"
        quick = self.checks or "GBDSL_TEST_QUICK" in os.environ  # a checked program's time goes to the checks
        self._library = jit.load(key, lambda: lowered(schedule(), profile), [layout.ENTRY], None, self.checks, quick)
        self._program = self._library[layout.ENTRY]
        self._enter = entrance(self.checks)
        self._arguments, self._results = _slots(inputs), _slots(outputs)
        status, counters = 8 * layout.Call.fields.index("status"), passes * len(layout.Counters.fields) * profile
        between = CALL_BYTES - status - 8 + self._arguments.size
        self._outcome = struct.Struct(f"{status}xq{between}x{self._results.format}{counters}q")
        self._memory = ctypes.c_char * self._outcome.size
        self.only_reads = not self._changed and all(self._compressed)  # and takes its inputs as they lie

    def run(self, inputs: Sequence[Data], settings: Settings) -> tuple[list[Data], Sequence[int]]:
        """The results, and the profile's counters."""
        headers: list[tuple[Storage | ListData, Header]] = []
        slots: list[Number | bytes] = []
        for data, compressed in zip(inputs, self._compressed, strict=True):
            if isinstance(data, ScalarData):
                slots.append(np.array(data.number, data.type.dtype).tobytes() if data.type.dtype.names else data.number)
            else:
                headers.append((data, header := header_of(data, compressed)))
                slots.append(header.address)
        loans = _loans([inputs[k] for k in self._changed], headers) if self._changed else []
        try:
            return self.run_with(slots, headers, loans, settings)
        finally:
            for loan in loans:
                loan.close()

    def run_with(
        self, slots: Sequence[Number | bytes], headers: Inputs, loans: Sequence[Lending], settings: Settings
    ) -> tuple[list[Data], Sequence[int]]:
        memory = self._memory()
        self._arguments.pack_into(memory, CALL_BYTES, *slots)
        if self._prints:
            printer = functools.partial(self._print, settings)
            struct.pack_into("q", memory, PRINTER_AT, id(printer))
        self._call(memory, headers, loans, settings)
        status, *words = self._outcome.unpack_from(memory)
        if status != layout.OK:
            raise self._failure(memory)
        adopter = Adopter(headers, loans)
        results: list[Data] = []
        for (of, scalar, order), word in zip(self._outputs, words, strict=False):
            if scalar:
                results.append(ScalarData(np.frombuffer(word, of.dtype).item() if of.dtype.names else word, of))
            else:
                results.append(adopter.adopt(word, of, order))
        return results, words[len(results) :]

    def _print(self, settings: Settings, number: int, address: int) -> None:
        node, scalars = self._prints[number], []
        for x in node.scalars:
            scalars.append(np.frombuffer(ctypes.string_at(address, x.dtype.itemsize), x.dtype))
            address += 8 * words(x.dtype)
        print_line(node, scalars, settings.transcript)

    def _failure(self, memory: Memory) -> Exception:
        status, *numbers, statement = OUTCOME.unpack_from(memory)
        if status == layout.NO_MEMORY:
            return self._out_of_memory(numbers[0], statement)
        if status == layout.OUTGROWN:
            return Outgrown("the numbering has run out")
        return self._schedule().diagnostics[int(status) - layout.DIAGNOSTIC].error(*numbers)

    def _out_of_memory(self, size: int, statement: int) -> OutOfMemory:
        with COMPILER_LOCK:
            from ...compiler.analysis import blame

        need = f"needed a further {size:,} bytes" if size else "used all that there was"
        fix = "mask the largest product, or reduce it so that it is never stored"
        return OutOfMemory(f"out of memory: the program {need}", blame.statements(self._schedule())[statement], fix)

    def _call(self, memory: Memory, inputs: Inputs, loans: Sequence[Lending], settings: Settings) -> None:
        workspace, address = Workspace.take(), ctypes.addressof(memory)
        prepare(memory, settings, workspace, loans[0].address if loans else 0, len(loans))
        self._enter(address, self._program, address + CALL_BYTES)
        workspace.give_back()

    def _containers_made(self, memory: Memory) -> list[int]:
        """They are null after a failure."""
        slots = self._results.unpack_from(memory, CALL_BYTES + self._arguments.size)
        return [word for (_, scalar, _), word in zip(self._outputs, slots, strict=True) if not scalar]

"""The builder for device code: a kernel's parameters, its threads, and what they share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir

from ..ir.dtypes import BOOL, INT32, INT64, UINT64, DType, fields
from ..ir.expr import Value
from ..llvm.builder import Builder
from ..llvm.records import RecordVal
from ..llvm.values import POINTER, Array, Operand, Val, llvm_type, pointing_at
from . import mathematics

TRIPLE = "nvptx64-nvidia-cuda"
WARP, BLOCK = 32, 128  # threads
WARPS = BLOCK // WARP
UINT32: DType = np.dtype(np.uint32)

# What the host passes for a parameter: an operand or something that the launch names, or a field of that.
Owner: TypeAlias = Value | str
Parameter: TypeAlias = tuple[Owner, str | None]

_RELAXED = 'syncscope("device") monotonic'
_SHARED_SPACE = 3


def unsigned(dtype: DType) -> DType:
    return np.dtype(f"u{dtype.itemsize}")


class DeviceBuilder(Builder):
    """A module of one kernel. Each parameter is 8 bytes, and is declared by its first use."""

    def __init__(self, name: str) -> None:
        super().__init__(name, TRIPLE)
        self.parameters: dict[Parameter, Any] = {}
        self._kernel = self._declare(name, ir.VoidType(), [])
        self._kernel.calling_convention = "ptx_kernel"

    def define(self, body: Callable[[DeviceBuilder], None]) -> None:
        with self._body(self._kernel):
            body(self)
        self._kernel.args = tuple(self.parameters.values())

    def _parameter(self, key: Parameter, typ: Any) -> Any:
        if key not in self.parameters:
            self.parameters[key] = ir.Argument(self._kernel, typ)
        return self.parameters[key]

    def number(self, owner: Owner, field: str | None = None, dtype: DType = INT64) -> Val:
        if dtype.names:
            return RecordVal(dtype, (self.number(owner, name, own) for name, own in fields(dtype).items()))
        bits = Val(self, self._parameter((owner, field), llvm_type(INT64)), UINT64).to(unsigned(dtype))
        return bits.ne(0) if dtype == BOOL else bits.reinterpreted(dtype)

    def array(self, dtype: DType, owner: Owner, field: str | None = None) -> Array:
        return Array(self, self._parameter((owner, field), POINTER), dtype)

    def shared(self, dtype: DType, count: int) -> Array:
        """An array that each block has one of."""
        typ = ir.ArrayType(ir.IntType(8), count * dtype.itemsize)
        name = self.module.get_unique_name(f"{self._kernel.name}_shared{len(self.module.globals)}")
        memory = ir.GlobalVariable(self.module, typ, name, _SHARED_SPACE)
        memory.linkage, memory.align, memory.initializer = "internal", 8, ir.Constant(typ, ir.Undefined)
        return Array(self, self.ir.addrspacecast(memory, POINTER), dtype)

    def intrinsic(self, name: str, x: Val, *others: Val) -> Val:
        if name in mathematics.FUNCTIONS:
            return mathematics.evaluate(name, x, *others)
        return super().intrinsic(name, x, *others)

    def remainder(self, x: Val, y: Val) -> Val:
        return mathematics.remainder(self, x, y)

    def _register(self, name: str) -> Val:
        return self.call_for_number(f"llvm.nvvm.read.ptx.sreg.{name}.x", UINT32).to(INT64)

    @property
    def thread(self) -> Val:
        """Within its block."""
        return self._register("tid")

    @property
    def lane(self) -> Val:
        return self.thread & (WARP - 1)

    @property
    def warp(self) -> Val:
        """Within its block."""
        return self.thread >> 5

    @property
    def block(self) -> Val:
        return self._register("ctaid")

    @property
    def blocks(self) -> Val:
        return self._register("nctaid")

    @contextmanager
    def each_thread(self, count: Val) -> Iterator[Val]:
        """The grid strides over `count` positions."""
        with self.for_(self.block * BLOCK + self.thread, count, self.blocks * BLOCK) as position:
            yield position

    @contextmanager
    def each_lane(self, count: Val) -> Iterator[tuple[Val, Val]]:
        """The same, but a warp's lanes stay together. It also gives whether the position is below `count`."""
        with self.for_(self.block * BLOCK + self.warp * WARP, count, self.blocks * BLOCK) as first:
            position = first + self.lane
            yield position, position < count

    @contextmanager
    def each_warp(self, count: Val) -> Iterator[Val]:
        with self.for_(self.block * WARPS + self.warp, count, self.blocks * WARPS) as position:
            yield position

    def sync_block(self) -> None:
        self.call("llvm.nvvm.barrier0")

    def sync_warp(self) -> None:
        """Unlike a shuffle or a vote, it orders the lanes' reads and writes."""
        self.call("llvm.nvvm.bar.warp.sync", self.const(-1, INT32))

    def ballot(self, test: Val) -> Val:
        return self.call_for_number("llvm.nvvm.vote.ballot.sync", UINT32, self.const(-1, INT32), test)

    def shuffle(self, mode: str, x: Val, operand: Val) -> Val:
        """x in the lane `operand` ("idx"), so many lanes lower ("up"), or in this lane xor `operand` ("bfly")."""

        def word(part: Val) -> Val:
            everyone, edge = self.const(-1, INT32), self.const(0 if mode == "up" else WARP - 1, INT32)
            name = f"llvm.nvvm.shfl.sync.{mode}.i32"
            return self.call_for_number(name, UINT32, everyone, part.to(UINT32), operand.to(INT32), edge)

        if isinstance(x, RecordVal):
            return x.each(lambda part: self.shuffle(mode, part, operand))
        if x.dtype.itemsize < 4:
            return word(x).to(x.dtype)
        bits = x.reinterpreted(unsigned(x.dtype))
        moved = word(bits) if x.dtype.itemsize == 4 else word(bits).to(UINT64) | word(bits >> 32).to(UINT64) << 32
        return moved.reinterpreted(x.dtype)

    # Atomics are relaxed: no kernel reads what another thread has combined, but for the value that it gets back.

    def atomic(self, operation: str, cell: Array, value: Operand) -> Val:
        return cell.atomic(operation, value, _RELAXED)

    def atomic_load(self, cell: Array) -> Val:
        return cell.atomic_load(_RELAXED)

    def atomic_store(self, cell: Array, value: Val) -> None:
        self.ir.store_atomic(value.raw, pointing_at(value.raw.type, cell.raw), _RELAXED, value.dtype.itemsize)

    def compare_and_swap(self, cell: Array, expected: Val, new: Val) -> Val:
        """Gives the value from before."""
        pair = self.ir.cmpxchg(cell.raw, expected.raw, new.raw, _RELAXED, "monotonic")
        return new.wrap(self.ir.extract_value(pair, 0))


class DeviceKernel:
    """A kernel, whose code is written when it is first needed."""

    def __init__(self, body: Callable[[DeviceBuilder], None], name: str | None = None) -> None:
        self._body, self.name = body, name or body.__name__

    @functools.cached_property
    def _written(self) -> tuple[str, tuple[Parameter, ...]]:
        b = DeviceBuilder(self.name)
        b.define(self._body)
        return str(b.module), tuple(b.parameters)

    @property
    def code(self) -> str:
        return self._written[0]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._written[1]

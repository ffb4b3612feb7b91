"""The simulator's native half: a block's threads as fibres, and the check of every access to memory.

A device address is a tag, an allocation's number and an offset, so it means nothing to the host, and
each allocation has a terabyte of guard zone on either side. Each byte has a stamp, which is 0 until it
is written, and otherwise tells the epoch, the thread and the kind of an earlier access. An epoch begins
with each block, barrier and `bar.warp.sync`.
"""

from __future__ import annotations

from enum import IntEnum

from llvmlite import ir

from ...compiler.gpu.builder import UINT32, WARP
from ...compiler.ir.dtypes import BOOL, INT64, UINT64
from ...compiler.llvm.builder import Builder
from ...compiler.llvm.values import POINTER, Address, Array, Field, Struct, Val

TAG, NUMBER_SHIFT, ORIGIN = 1 << 62, 41, 1 << 40
MOST_ALLOCATIONS, MOST_THREADS = 1 << 20, 1024
FREED = -1  # as a size
STACK_BYTES = (256 << 10) + 320  # staggered, so that the stacks' tops do not share cache sets
JUMP_BYTES = 512  # of a jmp_buf, at most
READ, ATOMIC, WRITE = 1, 2, 3
_EPOCH_SHIFT = 12

SHUFFLES = ("idx", "up", "bfly")
REGISTERS = {"tid": "thread", "ctaid": "block", "nctaid": "blocks"}
CALLS = ("access", "barrier", "sync", "ballot", *SHUFFLES, *REGISTERS)
EXPORTS = tuple(f"sim_{name}" for name in (*CALLS, "state", "block"))


class Fault(IntEnum):
    NONE = 0
    FOREIGN = 1
    FREED = 2
    OUTSIDE = 3
    MISALIGNED = 4
    UNINITIALISED = 5
    RACE = 6
    DIVERGED = 7
    PARTIAL_WARP = 8


class State(Struct):
    allocations = Field(Array, INT64)  # memory, stamps and size of each
    kernel = Field(Address)
    parameters = Field(Address)
    block = Field(Val)
    blocks = Field(Val)
    threads = Field(Val)
    thread = Field(Val)
    finished = Field(Val)
    random = Field(Val)
    stacks = Field(Array)
    jumps = Field(Array)  # where each thread goes on, and then where the block ends
    started = Field(Array, INT64)
    ready = Field(Array, INT64)
    ready_count = Field(Val)
    waiting = Field(Array, INT64)  # threads, for each warp and then for the block
    sites = Field(Array, INT64)  # the instruction that they wait at
    offered = Field(Array, INT64)  # by each thread, to a shuffle or a vote
    shown = Field(Array, INT64)  # the same, once the whole warp has
    epoch = Field(Val)
    launch_epoch = Field(Val)
    block_epoch = Field(Val)
    synced = Field(Array, INT64)  # the epoch of each warp's latest barrier, and then of the block's
    fault = Field(Val)
    address = Field(Val)
    detail = Field(Val)


_WHOLE_BLOCK = MOST_THREADS // WARP


class _Writer:
    def __init__(self, triple: str) -> None:
        self.b = b = Builder("simulator", triple)
        typ = ir.ArrayType(ir.IntType(64), len(State.fields))
        self._memory = ir.GlobalVariable(b.module, typ, "state")
        self._memory.linkage, self._memory.initializer, self._memory.type = "internal", ir.Constant(typ, None), POINTER
        self.s = State(b, self._memory)
        self.scheduling()
        self.collectives()
        self.access()

    def _jump_buffer(self, thread: Val) -> Array:
        return self.s.jumps + thread * JUMP_BYTES

    def _jump(self, thread: Val) -> None:
        self.b.call("_longjmp", self._jump_buffer(thread), self.b.const(1, UINT32))
        self.b.unreachable()

    def _below(self, bound: Val) -> Val:
        self.s.random = state = self.s.random * 6364136223846793005 + 1442695040888963407
        return ((state.to(UINT64) >> 33).to(INT64) * bound) >> 31

    def _make_ready(self, thread: Val) -> None:
        self.s.ready[self.s.ready_count] = thread
        self.s.ready_count += 1

    def _fail_if(self, test: Val, fault: Fault, address: Val | int = 0, detail: Val | int = 0) -> None:
        with self.b.if_(test):
            self.s.fault, self.s.address, self.s.detail = int(fault), address, detail
            self._jump(self.s.threads)

    def scheduling(self) -> None:
        """Any thread that is ready may be next, so warps interleave, and so do a warp's lanes."""
        b, s = self.b, self.s
        with b.function("sim_state", Address):
            b.return_(s)
        with b.function("sim_thread", None):
            b.call_through(s.kernel, s.parameters)
            s.finished += 1
            b.call("sim_next")
        with b.function("sim_next", None):
            with b.if_(s.ready_count.eq(0)):
                self._jump(s.threads)
            chosen, s.ready_count = self._below(s.ready_count), s.ready_count - 1
            s.thread = thread = s.ready[chosen]
            s.ready[chosen] = s.ready[s.ready_count]
            with b.if_(s.started[thread].ne(0)):
                self._jump(thread)
            s.started[thread] = 1
            b.call("llvm.stackrestore.p0", s.stacks + (thread + 1) * STACK_BYTES)
            b.call("sim_thread")
            b.unreachable()
        with b.function("sim_pause", None, Val) as (thread,):
            with b.if_(b.call_for_number("_setjmp", UINT32, self._jump_buffer(thread)).eq(0)):
                b.call("sim_next")
        for name in ("sim_thread", "sim_next", "sim_pause"):
            b.module.globals[name].attributes.add("noinline")
        with b.function("sim_block", None):
            s.epoch = s.block_epoch = s.epoch + 1
            s.ready_count = s.finished = s.fault = 0
            with b.for_(0, s.threads) as thread:
                s.started[thread] = 0
                self._make_ready(thread)
            with b.for_(0, _WHOLE_BLOCK + 1) as group:
                s.waiting[group] = 0
            b.call("sim_pause", s.threads)
        for register, field in REGISTERS.items():
            with b.function(f"sim_{register}", Val, Val):
                b.return_(getattr(s, field))

    def _converge(self, site: Val, group: Val, first: Val, size: Val, orders_memory: bool) -> None:
        """Waits until all of a group's threads are at this same instruction."""
        b, s = self.b, self.s
        self._fail_if((s.waiting[group] > 0) & s.sites[group].ne(site), Fault.DIVERGED)
        s.sites[group] = site
        s.waiting[group] += 1
        with b.if_(s.waiting[group].eq(size)):
            s.waiting[group] = 0
            if orders_memory:
                s.epoch = s.synced[group] = s.epoch + 1
            with b.for_(first, first + size) as thread:
                s.shown[thread] = s.offered[thread]
                self._make_ready(thread)
        b.call("sim_pause", s.thread)

    def _converge_warp(self, site: Val, members: Val, offer: Val, orders_memory: bool = False) -> Array:
        s = self.s
        self._fail_if(members.to(UINT32).ne(0xFFFFFFFF), Fault.PARTIAL_WARP)
        s.offered[s.thread], first = offer, s.thread & -WARP
        self._converge(site, s.thread >> 5, first, first.like(WARP), orders_memory)
        return s.shown + first

    def collectives(self) -> None:
        """Their arguments are those of NVVM's intrinsics, after the instruction's number. Narrow ones are padded."""
        b, s = self.b, self.s
        with b.function("sim_barrier", None, Val) as (site,):
            self._converge(site, b.const(_WHOLE_BLOCK), b.const(0), s.threads, orders_memory=True)
        with b.function("sim_sync", None, Val, Val) as (site, members):
            self._converge_warp(site, members, b.const(0), orders_memory=True)
        with b.function("sim_ballot", Val, Val, Val, Val) as (site, members, vote):
            votes, bits = self._converge_warp(site, members, vote & 1), b.var(0)
            with b.for_(0, WARP) as lane:
                bits.value |= votes[lane] << lane
            b.return_(bits.value)
        for mode in SHUFFLES:
            with b.function(f"sim_{mode}", Val, Val, Val, Val, Val, Val) as (site, members, x, operand, edge):
                self._fail_if(edge.to(UINT32).ne(0 if mode == "up" else WARP - 1), Fault.PARTIAL_WARP)
                offers, lane, operand = (
                    self._converge_warp(site, members, x),
                    s.thread & (WARP - 1),
                    operand & (WARP - 1),
                )
                source = {"idx": operand, "up": lane - operand, "bfly": lane ^ operand}[mode]
                b.return_(offers[(source < 0).choose(lane, source)])

    def _concurrent(self, stamp: Val) -> Val:
        """Whether nothing orders the stamped access before this thread's next."""
        s, epoch, other = self.s, stamp >> _EPOCH_SHIFT, (stamp >> 2) & (MOST_THREADS - 1)
        ordered = (epoch < s.synced[_WHOLE_BLOCK]) | (
            (other >> 5).eq(s.thread >> 5) & (epoch < s.synced[s.thread >> 5])
        )
        return (epoch < s.block_epoch) | ~(other.eq(s.thread) | ordered)

    def access(self) -> None:
        b, s = self.b, self.s
        with b.function("sim_access", Address, Val, Val, Val) as (address, width, kind):
            with b.if_(kind.eq(ATOMIC)), b.if_(self._below(b.const(2)).eq(0)):  # so that a compare-and-swap can lose
                self._make_ready(s.thread)
                b.call("sim_pause", s.thread)
            detail = width * 4 + kind
            self._fail_if((address & -(MOST_ALLOCATIONS << NUMBER_SHIFT)).ne(TAG), Fault.FOREIGN, address, detail)
            record = s.allocations + ((address >> NUMBER_SHIFT) & (MOST_ALLOCATIONS - 1)) * 3
            offset = (address & (2 * ORIGIN - 1)) - ORIGIN
            self._fail_if(record[2].eq(FREED), Fault.FREED, address, detail)
            self._fail_if((offset < 0) | (offset + width > record[2]), Fault.OUTSIDE, address, detail)
            self._fail_if((offset & (width - 1)).ne(0), Fault.MISALIGNED, address, detail)
            memory, stamps = (Array(b, b.ir.load((record + k).raw, typ=POINTER)) for k in (0, 1))
            stamps, own = stamps.of(INT64) + offset, s.epoch << _EPOCH_SHIFT | s.thread << 2 | kind
            with b.for_(0, width) as byte:
                stamp, keeps = stamps[byte], b.var(b.const(False, BOOL))
                self._fail_if(stamp.eq(0) & kind.ne(WRITE), Fault.UNINITIALISED, address, detail)
                with b.if_(stamp >> _EPOCH_SHIFT >= s.launch_epoch):
                    earlier, concurrent = stamp & 3, self._concurrent(stamp)
                    self._fail_if(concurrent & (earlier.ne(kind) | kind.eq(WRITE)), Fault.RACE, address, detail)
                    keeps.value = concurrent | (kind.eq(READ) & earlier.ne(READ))
                stamps[byte] = keeps.value.choose(stamp, own)
            b.return_(memory + offset)


def build(triple: str) -> Builder:
    return _Writer(triple).b

"""Rewrites finished IR so that the allocation table approves each access to memory, and makes each allocation."""

from __future__ import annotations

from typing import Any

from llvmlite import ir

from ..llvm.builder import Builder, Routine
from ..llvm.values import POINTER, pointing_at
from .support import allocations

_WORD = ir.IntType(64)
_ALLOCATORS: dict[str, Routine[Any]] = {
    "calloc": allocations.checked_calloc,
    "realloc": allocations.checked_realloc,
    "free": allocations.checked_free,
}
# Which operand is the address, and whether it is written
_ACCESSES = {
    "load": (0, False),
    "load atomic": (0, False),
    "store": (1, True),
    "store atomic": (1, True),
    "atomicrmw": (0, True),
    "cmpxchg": (0, True),
}
# Functions whose third argument is a size, and whether each address before it is written
_RANGES = {"llvm.memset.p0.i64": [True], "llvm.memmove.p0.p0.i64": [True, False], "memcmp": [False, False]}


def add_checks(b: Builder) -> None:
    b.units.add(allocations.allows.unit)
    for function in list(b.module.functions):
        steps = [step for block in function.blocks for step in block.instructions]
        escaping = {id(x) for step in steps for k, x in enumerate(step.operands) if not _is_address(step, k)}
        for block in function.blocks:
            old, block.instructions, ending, block.terminator = block.instructions, [], block.terminator, None
            code = ir.IRBuilder(block)
            for step in old:
                _check(code, step)
                block.instructions.append(step)
                code.position_at_end(block)
                if step.opname == "alloca" and (step.operands or id(step) in escaping):
                    count = step.operands[0].constant if step.operands else 1
                    _call(code, allocations.declare, ir.VoidType(), step, _WORD(count * _size(step.allocated_type)))
            block.terminator = ending


def _is_address(step: Any, k: int) -> bool:
    return step.opname in _ACCESSES and _ACCESSES[step.opname][0] == k


def _check(code: Any, step: Any) -> None:
    operands = step.operands = list(step.operands)
    if step.opname in _ACCESSES:
        k, writes = _ACCESSES[step.opname]
        address, item = operands[k], operands[1 - k].type if writes else step.type
        if not isinstance(address, ir.AllocaInstr) or address.operands:  # a variable cannot be missed
            checked = _call(code, allocations.checked_address, POINTER, *_access(address, _WORD(_size(item)), writes))
            operands[k] = checked if address.type.is_opaque else pointing_at(item, checked)
    elif step.opname == "call" and (name := getattr(step.callee, "name", "assembly")) in _RANGES:
        size = operands[3]
        for address, writes in zip(operands[1:], _RANGES[name], strict=False):
            allowed = _call(code, allocations.allows, _WORD, *_access(address, size, writes))
            size = code.select(code.icmp_unsigned("!=", allowed, _WORD(0)), size, _WORD(0))
        operands[3] = size
    elif step.opname == "call" and name in _ALLOCATORS:
        step.callee = _declared(code, _ALLOCATORS[name], step.callee.ftype)


def _access(address: Any, size: Any, writes: bool) -> tuple[Any, ...]:
    base = address
    while isinstance(base, ir.GEPInstr):
        base = base.pointer
    return _plain(base), _plain(address), size, _WORD(int(writes))


def _plain(address: Any) -> Any:
    return address if address.type.is_opaque else ir.FormattedConstant(POINTER, address.get_reference())


def _size(item: Any) -> int:
    if isinstance(item, ir.VectorType):
        return int(item.count) * _size(item.element)
    return max(item.width // 8, 1) if isinstance(item, ir.IntType) else 4 if isinstance(item, ir.FloatType) else 8


def _declared(code: Any, routine: Routine[Any], signature: Any) -> Any:
    return code.module.globals.get(routine.symbol) or ir.Function(code.module, signature, routine.symbol)


def _call(code: Any, routine: Routine[Any], returns: Any, *args: Any) -> Any:
    return code.call(_declared(code, routine, ir.FunctionType(returns, [arg.type for arg in args])), args)

"""Comparing several columns in one instruction."""

from __future__ import annotations

import functools
from typing import Any

from llvmlite import ir

from ..ir.dtypes import INT32, INT64, MAX_DIMENSION, UINT8
from .values import Array, Emitter, Val, llvm_type

LANES = 8  # arrays are padded, so this many columns can be read from any position
_COLUMNS = ir.VectorType(llvm_type(INT32), LANES)


def _load(columns: Array) -> Any:
    return columns.builder.ir.load(columns.raw, typ=_COLUMNS, align=4)


def _spread(column: Val) -> Any:
    code, zeros = column.builder.ir, ir.Constant(_COLUMNS, None)
    return code.shuffle_vector(code.insert_element(zeros, column.to(INT32).raw, llvm_type(INT32)(0)), zeros, zeros)


def _bits(b: Emitter, tests: Any) -> Val:
    """Bit k tells of lane k."""
    return Val(b, b.ir.bitcast(tests, llvm_type(UINT8)), UINT8).to(INT64)


def leading_below(columns: Array, count: Val, column: Val) -> Val:
    """How many of up to LANES ascending columns are below `column`."""
    b = columns.builder
    reached = _bits(b, b.ir.icmp_signed(">=", _load(columns), _spread(column.max(0).min(MAX_DIMENSION))))
    return (reached | (count.like(1) << count)).trailing_zeros()


class FewColumns:
    """One to FEW columns, held in registers."""

    FEW = 4

    def __init__(self, columns: Array, count: Val) -> None:
        self._columns = [_spread(columns[(count - 1).min(k)]) for k in range(self.FEW)]

    def among(self, columns: Array, count: Val) -> Val:
        """How many of them the first `count` columns have, as far as LANES go."""
        code, lanes = columns.builder.ir, _load(columns)
        tests = functools.reduce(code.or_, (code.icmp_signed("==", lanes, own) for own in self._columns))
        return (_bits(columns.builder, tests) & ((count.like(1) << count.min(LANES)) - 1)).intrinsic("ctpop")

"""Several columns in one instruction: comparing them, and tests of them as the bits of a number."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from llvmlite import ir

from ..ir.dtypes import BOOL, INT32, INT64, LANES, MAX_POSITIONS, UINT64, WORD, DType
from .builder import Builder
from .values import Array, Emitter, Val, llvm_type


def _constants(b: Emitter, numbers: list[int], dtype: DType) -> Val:
    return Val(b, ir.Constant(llvm_type(dtype, len(numbers)), numbers), dtype)


def counting_from(first: Val) -> Val:
    return _constants(first.builder, list(range(LANES)), first.dtype) + first


def first_lanes(count: Val, lanes: int) -> Val:
    """True in the first `count` of so many lanes."""
    return _constants(count.builder, list(range(lanes)), INT32) < count.to(INT32)


def packed(numbers: Sequence[Val]) -> Val:
    """One in each lane."""
    b, dtype = numbers[0].builder, numbers[0].dtype
    lanes = ir.Constant(llvm_type(dtype, len(numbers)), None)
    for k, number in enumerate(numbers):
        lanes = b.ir.insert_element(lanes, number.raw, llvm_type(INT32)(k))
    return Val(b, lanes, dtype)


def gathered(array: Array, indices: Sequence[Val]) -> Val:
    """By one load for each lane: AVX2's own gather measured no faster."""
    stored = array.bytes if array.dtype == BOOL else array
    return packed([stored[index] for index in indices]).to(array.dtype)


def as_bits(tests: Val) -> Val:
    """Bit k tells of lane k."""
    code, word = tests.builder.ir, llvm_type(UINT64)
    return Val(tests.builder, code.zext(code.bitcast(tests.raw, ir.IntType(tests.lanes)), word), UINT64)


def as_word(chars: Val) -> Val:
    """Of eight bytes. The first is the lowest, on every CPU that is supported."""
    return Val(chars.builder, chars.builder.ir.bitcast(chars.raw, llvm_type(UINT64)), UINT64)


def low_bits(count: Val) -> Val:
    """A word with the first `count` bits set, or all. There must be one."""
    return count.builder.const(-1, UINT64) >> (count.like(WORD) - count.min(WORD)).to(UINT64)


def tested(b: Builder, count: Val, test: Callable[[Val], Val], vectorize: bool = False) -> Val:
    """Bit k tells of place k, for up to a word's worth. A branch on each test would often mispredict."""
    if vectorize:
        results = b.stack(BOOL, WORD).of(BOOL, alone=True)
        b.fill(results, 0, WORD)
        with b.for_(0, count, vectorize=True) as k:
            results[k] = test(k)
        return as_bits(results.in_lanes(WORD))
    word = b.var(b.const(0, UINT64))
    with b.for_(0, count) as back:
        word.value = word.value * 2 + test(count - 1 - back).to(UINT64)
    return word.value


def as_lanes(bits: Val) -> Val:
    """The reverse, for the lowest LANES bits. LLVM's own cast would often take them one at a time."""
    own = _constants(bits.builder, [1 << k for k in range(LANES)], INT32)
    return (own & bits.to(INT32)).eq(own)


def leading_up_to(columns: Array, count: Val, column: Val) -> Val:
    """How many of up to LANES ascending columns are at most `column`."""
    beyond = as_bits(columns.in_lanes(LANES) > column.max(-1).min(MAX_POSITIONS).to(INT32)).to(INT64)
    return (beyond | (count.like(1) << count)).trailing_zeros()

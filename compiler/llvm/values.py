"""Typed values of generated code. Python's operators on them emit instructions."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, Protocol, Self, TypeAlias, TypeVar, overload

from llvmlite import ir

from ..ir.dtypes import BOOL, INT32, INT64, UINT8, DType, Number, is_record

POINTER = ir.PointerType()
Operand: TypeAlias = "Val | Number"
T = TypeVar("T", bound="Handle")


def llvm_type(dtype: DType, lanes: int = 0) -> Any:
    if lanes:
        return ir.VectorType(llvm_type(dtype), lanes)
    if is_record(dtype):
        return ir.ArrayType(ir.IntType(8), dtype.itemsize)
    if dtype.kind == "f":
        return ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return ir.IntType(1 if dtype == BOOL else 8 * dtype.itemsize)


def mangled(dtype: DType, lanes: int = 0) -> str:
    """A type, as the name of an intrinsic has it."""
    return f"{f'v{lanes}' if lanes else ''}{llvm_type(dtype).intrinsic_name}"


def pointing_at(pointee: Any, pointer: Any) -> Any:
    """The same pointer, for the places where llvmlite still wants to know what it points at."""
    typed = copy.copy(pointer)
    typed.type = ir.PointerType(pointee)
    return typed


class Emitter(Protocol):
    """What a value needs of the builder that made it."""

    @property
    def frame(self) -> Any: ...
    @property
    def ir(self) -> Any: ...
    def reach(self, raw: Any, home: Any) -> Any: ...
    def const(self, number: Number, dtype: DType = INT64) -> Val: ...
    def allocate(self, typ: Any) -> Any: ...
    def when(self, test: Val, make: Callable[[], T], otherwise: T) -> T: ...
    def alias_tag(self) -> Any: ...
    def external(self, name: str, returns: Any, *args: Handle | int) -> Any: ...
    def intrinsic(self, name: str, x: Val, *others: Val) -> Val: ...
    def remainder(self, x: Val, y: Val) -> Val: ...


class Handle:
    """An LLVM value. A task may use the handles of the function around it."""

    def __init__(self, builder: Emitter, raw: Any) -> None:
        self.builder, self._raw = builder, raw
        self._home = builder.frame

    @property
    def raw(self) -> Any:
        return self.builder.reach(self._raw, self._home)

    def wrap(self, raw: Any) -> Self:
        """Another handle of the same type."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _raw=raw, _home=self.builder.frame)
        return other

    def __bool__(self) -> bool:
        raise TypeError("a run-time value has no truth while code is being generated")


class Val(Handle):
    """A number, or several in the lanes of a vector register. Where the two meet, the number stands in every lane."""

    def __init__(self, builder: Emitter, raw: Any, dtype: DType = INT64) -> None:
        super().__init__(builder, raw)
        self.dtype = dtype

    @property
    def lanes(self) -> int:
        """It is 0 for a number."""
        return int(self._raw.type.count) if isinstance(self._raw.type, ir.VectorType) else 0

    def spread(self, lanes: int) -> Val:
        if self.lanes or not lanes:
            return self
        vector = llvm_type(self.dtype, lanes)
        if isinstance(self._raw, ir.Constant):
            return self.wrap(ir.Constant(vector, [self._raw] * lanes))
        first = self.builder.ir.insert_element(ir.Constant(vector, None), self.raw, llvm_type(INT32)(0))
        return self.wrap(first).shuffled([0] * lanes)

    def shuffled(self, order: Sequence[int]) -> Val:
        picks = ir.Constant(llvm_type(INT32, len(order)), list(order))
        return self.wrap(self.builder.ir.shuffle_vector(self.raw, self.raw, picks))

    def lane(self, k: int) -> Val:
        return self.wrap(self.builder.ir.extract_element(self.raw, llvm_type(INT32)(k))) if self.lanes else self

    def lane_by_lane(self, function: Callable[[Val, Val], Val], other: Val) -> Val:
        """For a function that has branches."""
        result = self.like(0).spread(lanes := max(self.lanes, other.lanes)).raw
        for k in range(lanes):
            own = function(self.lane(k), other.lane(k))
            result = self.builder.ir.insert_element(result, own.raw, llvm_type(INT32)(k))
        return self.wrap(result)

    def like(self, other: Operand) -> Val:
        return other.to(self.dtype) if isinstance(other, Val) else self.builder.const(other, self.dtype)

    def _binary(self, other: Operand, signed: str, unsigned: str = "", real: str = "") -> Val:
        assert not isinstance(other, Val) or other.dtype == self.dtype, (self.dtype, other.dtype)
        name = {"i": signed, "f": real}.get(self.dtype.kind, unsigned or signed)
        return self.wrap(getattr(self.builder.ir, name)(*_raws(self, self.like(other))))

    def _compare(self, symbol: str, other: Operand) -> Val:
        assert not isinstance(other, Val) or other.dtype == self.dtype, (self.dtype, other.dtype)
        real = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
        name = {"i": "icmp_signed", "f": real}.get(self.dtype.kind, "icmp_unsigned")
        return Val(self.builder, getattr(self.builder.ir, name)(symbol, *_raws(self, self.like(other))), BOOL)

    def __add__(self, other: Operand) -> Val:
        return self._binary(other, "add", real="fadd")

    def __sub__(self, other: Operand) -> Val:
        return self._binary(other, "sub", real="fsub")

    def __mul__(self, other: Operand) -> Val:
        return self._binary(other, "mul", real="fmul")

    def __truediv__(self, other: Operand) -> Val:
        return self._binary(other, "", real="fdiv")

    def __floordiv__(self, other: Operand) -> Val:
        """Rounds toward zero."""
        return self._binary(other, "sdiv", "udiv")

    def __mod__(self, other: Operand) -> Val:
        """Has the sign of the dividend."""
        if self.dtype.kind == "f":
            return self.builder.remainder(*alike(self, self.like(other)))
        return self._binary(other, "srem", "urem")

    def __and__(self, other: Operand) -> Val:
        return self._binary(other, "and_")

    def __or__(self, other: Operand) -> Val:
        return self._binary(other, "or_")

    def __xor__(self, other: Operand) -> Val:
        return self._binary(other, "xor")

    def __lshift__(self, other: Operand) -> Val:
        return self._binary(other, "shl")

    def __rshift__(self, other: Operand) -> Val:
        return self._binary(other, "ashr", "lshr")

    def __invert__(self) -> Val:
        return self ^ -1

    def __neg__(self) -> Val:
        return self.wrap(self.builder.ir.fneg(self.raw)) if self.dtype.kind == "f" else self.like(0) - self

    def __abs__(self) -> Val:
        return self.intrinsic("fabs") if self.dtype.kind == "f" else (self < 0).choose(-self, self)

    def __lt__(self, other: Operand) -> Val:
        return self._compare("<", other)

    def __le__(self, other: Operand) -> Val:
        return self._compare("<=", other)

    def __gt__(self, other: Operand) -> Val:
        return self._compare(">", other)

    def __ge__(self, other: Operand) -> Val:
        return self._compare(">=", other)

    def eq(self, other: Operand) -> Val:
        return self._compare("==", other)

    def ne(self, other: Operand) -> Val:
        return self._compare("!=", other)

    def min(self, other: Operand) -> Val:
        return self.intrinsic({"i": "smin", "f": "minnum"}.get(self.dtype.kind, "umin"), self.like(other))

    def max(self, other: Operand) -> Val:
        return self.intrinsic({"i": "smax", "f": "maxnum"}.get(self.dtype.kind, "umax"), self.like(other))

    @property
    def is_zero(self) -> Val:
        """Of an integer, or of all its lanes."""
        whole = ir.IntType(8 * self.dtype.itemsize * max(self.lanes, 1))
        raw = self.builder.ir.icmp_unsigned("==", self.builder.ir.bitcast(self.raw, whole), whole(0))
        return Val(self.builder, raw, BOOL)

    def trailing_zeros(self) -> Val:
        return self.intrinsic("cttz", self.builder.const(False, BOOL))

    def leading_zeros(self) -> Val:
        return self.intrinsic("ctlz", self.builder.const(False, BOOL))

    def intrinsic(self, name: str, *others: Val) -> Val:
        return self.builder.intrinsic(name, *alike(self, *others))

    def reinterpreted(self, dtype: DType) -> Val:
        """The same bits, as a type of the same width."""
        return Val(self.builder, self.builder.ir.bitcast(self.raw, llvm_type(dtype, self.lanes)), dtype)

    def reassociable(self) -> Val:
        """Lets LLVM reorder the float sum or product that made this value, and in lanes fuse it with its like."""
        if getattr(self._raw, "opname", None) in ("fadd", "fmul"):
            self._raw.flags[:] = ["reassoc", "contract"] if self.lanes else ["reassoc"]
        return self

    @overload
    def choose(self, yes: Operand, no: Operand) -> Val: ...
    @overload
    def choose(self, yes: T, no: T) -> T: ...
    def choose(self, yes: Any, no: Any) -> Any:
        model = yes if isinstance(yes, Handle) else no if isinstance(no, Handle) else self.builder.const(0)
        if isinstance(model, Val):
            return model.like(yes).where(self, model.like(no))
        return model.wrap(self.builder.ir.select(self.raw, yes.raw, no.raw))

    def where(self, test: Val, otherwise: Val) -> Val:
        return self.wrap(self.builder.ir.select(*(x.raw for x in alike(test, self, otherwise))))

    def outranks(self, other: Val) -> Val:
        """The order of `topk` and `max`, in which NaN is the smallest."""
        return (self > other) | (self.eq(self) & other.ne(other))

    def load(self, address: Array, align: int | None = None) -> Val:
        """A value of this type."""
        raw = self.builder.ir.load(address.raw, typ=llvm_type(_stored(self.dtype)), align=align)
        return Val(self.builder, address.tagged(raw), _stored(self.dtype)).to(self.dtype)

    def store(self, address: Array, align: int | None = None) -> None:
        align = self.dtype.itemsize if self.lanes else align
        address.tagged(self.builder.ir.store(self.to(_stored(self.dtype)).raw, address.raw, align=align))

    def to(self, dtype: DType) -> Val:
        """The cast of `dtypes.cast`."""
        if dtype == self.dtype:
            return self
        if dtype == BOOL:
            return self.ne(0)
        target, builder = llvm_type(dtype, self.lanes), self.builder
        if self.dtype.kind == "f" and dtype.kind != "f":
            types = f"{mangled(dtype, self.lanes)}.{mangled(self.dtype, self.lanes)}"
            name = f"llvm.fpto{'s' if dtype.kind == 'i' else 'u'}i.sat.{types}"
            return Val(builder, builder.external(name, target, self), dtype)
        signed, narrows = self.dtype.kind == "i", dtype.itemsize < self.dtype.itemsize
        if dtype.kind == "f":
            name = ("fptrunc" if narrows else "fpext") if self.dtype.kind == "f" else "sitofp" if signed else "uitofp"
        else:
            name = "trunc" if narrows else "sext" if signed else "zext"
        return Val(builder, getattr(builder.ir, name)(self.raw, target), dtype)


def _stored(dtype: DType) -> DType:
    return UINT8 if dtype == BOOL else dtype


def alike(*values: Val) -> list[Val]:
    """All as numbers, or else all in lanes."""
    lanes = max(value.lanes for value in values)
    return [value.spread(lanes) for value in values]


def _raws(x: Val, y: Val) -> tuple[Any, Any]:
    return x.spread(y.lanes).raw, y.spread(x.lanes).raw


class Address(Handle):
    @classmethod
    def null(cls, builder: Emitter) -> Self:
        return cls(builder, ir.Constant(POINTER, None))

    def is_(self, other: Address) -> Val:
        return Val(self.builder, self.builder.ir.icmp_unsigned("==", self.raw, other.raw), BOOL)

    @property
    def is_null(self) -> Val:
        return self.is_(Address.null(self.builder))

    @property
    def number(self) -> Val:
        return Val(self.builder, self.builder.ir.ptrtoint(self.raw, llvm_type(INT64)))

    def of(self, dtype: DType, alone: bool = False) -> Array:
        """The memory here as an array. `alone` promises that no other `alone` array writes or reads it."""
        return Array(self.builder, self.raw, dtype, self.builder.alias_tag() if alone else None)

    def as_(self, kind: type[T]) -> T:
        return kind(self.builder, self.raw)


class Array(Address):
    def __init__(self, builder: Emitter, raw: Any, dtype: DType = UINT8, tag: Any = None) -> None:
        super().__init__(builder, raw)
        self.dtype, self._tag = dtype, tag

    @property
    def _stored(self) -> DType:
        return _stored(self.dtype)

    @property
    def bytes(self) -> Array:
        """A bool array's own bytes."""
        return Array(self.builder, self.raw, UINT8, self._tag)

    def __add__(self, offset: Val | int) -> Self:
        if isinstance(offset, int) and not offset:
            return self
        index = self.builder.const(0).like(offset)
        return self.wrap(self.builder.ir.gep(self.raw, [index.raw], source_etype=llvm_type(self._stored)))

    def tagged(self, access: Any) -> Any:
        if self._tag is not None:
            access.set_metadata("tbaa", self._tag)
        return access

    def __getitem__(self, index: Val | int) -> Val:
        return self.builder.const(0, self.dtype).load(self + index)

    def __setitem__(self, index: Val | int, value: Operand) -> None:
        self.builder.const(0, self.dtype).like(value).store(self + index)

    def in_lanes(self, lanes: int) -> Val:
        """So many elements from here on."""
        raw = self.builder.ir.load(self.raw, typ=llvm_type(self._stored, lanes), align=self.dtype.itemsize)
        return Val(self.builder, self.tagged(raw), self._stored).to(self.dtype)

    def _item(self, value: Operand) -> Any:
        return self.builder.const(0, self.dtype).like(value).to(self._stored).raw

    def index(self, position: Val | int) -> Val:
        """An element that is an index, widened for arithmetic."""
        return self[position].to(INT64)

    def prefetch(self, keep: bool = True, write: bool = False) -> None:
        """Without `keep`, the line is to be read once, and should not displace others."""
        hints = (self.builder.const(number, INT32) for number in (write, 3 if keep else 0, 1))
        self.builder.external("llvm.prefetch.p0", ir.VoidType(), self, *hints)

    def atomic_load(self, order: str = "seq_cst") -> Val:
        raw = self.builder.ir.load_atomic(self.raw, order, self.dtype.itemsize, typ=llvm_type(self._stored))
        return Val(self.builder, raw, self._stored)

    def atomic_store(self, value: Operand) -> None:
        address = pointing_at(llvm_type(self._stored), self.raw)
        self.builder.ir.store_atomic(self._item(value), address, "monotonic", self.dtype.itemsize)

    def replace_if(self, expected: Operand, new: Operand) -> Val:
        """Atomically. It gives the value from before."""
        pair = self.builder.ir.cmpxchg(self.raw, self._item(expected), self._item(new), "seq_cst", "seq_cst")
        return Val(self.builder, self.builder.ir.extract_value(pair, 0), self._stored)

    def atomic(self, operation: str, value: Operand, order: str = "seq_cst") -> Val:
        """Applies "add", "or", "min", "umax" or "xchg", and gives the value from before."""
        return Val(
            self.builder, self.builder.ir.atomic_rmw(operation, self.raw, self._item(value), order), self._stored
        )


class Var(Generic[T]):
    """A local variable, of the type of its first value."""

    def __init__(self, first: T) -> None:
        self._model, self._type = first, first.raw.type
        self._cell = Address(first.builder, first.builder.allocate(self._type))
        self.value = first

    @property
    def value(self) -> T:
        return self._model.wrap(self._model.builder.ir.load(self._cell.raw, typ=self._type))

    @value.setter
    def value(self, new: T | Number) -> None:
        model: Any = self._model
        numeric = isinstance(model, Val) and isinstance(new, Val | Number)
        handle: Any = model.like(new).spread(model.lanes) if numeric else new
        model.builder.ir.store(handle.raw, self._cell.raw)


class Pointers(Address, Generic[T]):
    """An array of addresses."""

    def __init__(self, builder: Emitter, raw: Any, kind: type[T]) -> None:
        super().__init__(builder, raw)
        self._kind = kind

    def __getitem__(self, index: Val | int) -> T:
        return self._kind(self.builder, self.builder.ir.load((self.of(INT64) + index).raw, typ=POINTER))

    def __setitem__(self, index: Val | int, value: Address) -> None:
        self.builder.ir.store(value.raw, (self.of(INT64) + index).raw)


class Struct(Address):
    """A record of 8-byte fields, declared as `Field`s. The runtime reads the same declarations."""

    fields: ClassVar[list[str]]

    def __init_subclass__(cls) -> None:
        cls.fields = [name for name, part in vars(cls).items() if isinstance(part, Field)]

    def cell(self, name: str) -> Array:
        """The memory of one field, for atomics."""
        return self.of(INT64) + self.fields.index(name)

    def atomic_pointer(self, name: str) -> Address:
        return Address(self.builder, self.builder.ir.load_atomic(self.cell(name).raw, "seq_cst", 8, typ=POINTER))

    def publish(self, name: str, expected: Address, new: Address) -> Val:
        """Sets a pointer field if it still holds `expected`, and says whether it did."""
        pair = self.builder.ir.cmpxchg(self.cell(name).raw, expected.raw, new.raw, "seq_cst", "seq_cst")
        return Val(self.builder, self.builder.ir.extract_value(pair, 1), BOOL)


class Field(Generic[T]):
    """An int64, an array of `dtype`, or an address."""

    def __init__(self, kind: type[T], dtype: DType | None = None) -> None:
        self._kind, self._extra = kind, () if dtype is None else (dtype,)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, record: Struct, owner: type) -> T:
        typ = llvm_type(INT64) if self._kind is Val else POINTER
        return self._kind(record.builder, record.builder.ir.load(record.cell(self._name).raw, typ=typ), *self._extra)

    def __set__(self, record: Struct, value: T | Address | int) -> None:
        handle = record.builder.const(0).like(value) if isinstance(value, Val | int) else value
        record.builder.ir.store(handle.raw, record.cell(self._name).raw)

"""Structured control flow over `llvmlite.ir`, so that a kernel reads like its pseudocode."""

from __future__ import annotations

import functools
import inspect
import typing
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, overload

from llvmlite import ir

from ..ir.dtypes import BOOL, INT32, INT64, DType, Number, fields
from .records import RecordVal, RecordVar
from .values import POINTER, Address, Array, Handle, Pointers, Struct, Val, Var, llvm_type, mangled, pointing_at

T = TypeVar("T", bound=Handle)
S = TypeVar("S", bound=Struct)
R = TypeVar("R")
_WORD = llvm_type(INT64)
_ATTRIBUTES = {
    "_setjmp": ["returns_twice"],
    "_longjmp": ["noreturn"],
    "gb_fail": ["noreturn", "cold"],
    "gb_poll": ["cold"],
    "gb_seek": ["readonly"],
}


@dataclass(eq=False)
class _Frame:
    function: Any
    entry: Any  # an IRBuilder for the first block, which holds the variables
    ir: Any
    exits: list[Any] = field(default_factory=list)
    captured: dict[Any, tuple[_Frame | None, Any]] = field(default_factory=dict)


@dataclass
class Task:
    """A function of a range of positions, with the values that it takes from its maker."""

    worker: Address
    first: Val
    end: Val
    function: Address = field(init=False)
    environment: Address = field(init=False)


class Builder:
    def __init__(self, name: str, triple: str) -> None:
        self.module = ir.Module(name)
        self.module.triple = triple
        self.units: set[str] = set()  # the support modules that the code calls
        self.wants_vectors = False
        self._frames: list[_Frame] = []
        self._alias_root = self.module.add_metadata(["arrays"])
        self._scalar_loop = self.module.add_metadata(["scalar loop"])
        width = self.module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(1)])
        self._scalar_loop.operands = (self._scalar_loop, width)

    @property
    def frame(self) -> _Frame | None:
        return self._frames[-1] if self._frames else None

    @property
    def ir(self) -> Any:
        return self._frames[-1].ir

    @property
    def on_linux(self) -> bool:
        """Other systems get only what POSIX has."""
        return "-linux" in self.module.triple

    def reach(self, raw: Any, home: _Frame | None) -> Any:
        """`raw` as the current function sees it: a task loads what it captures from its environment."""
        frame = self._frames[-1]
        if home is frame or isinstance(raw, ir.Constant | ir.GlobalValue):
            return raw
        if raw not in frame.captured:
            cell = frame.entry.gep(frame.function.args[1], [_WORD(len(frame.captured))], source_etype=_WORD)
            frame.captured[raw] = home, frame.entry.load(cell, typ=raw.type)
        return frame.captured[raw][1]

    def const(self, number: Number | tuple[Number, ...], dtype: DType = INT64) -> Val:
        if (parts := fields(dtype).values()) or isinstance(number, tuple):
            return RecordVal(
                dtype, map(self.const, number if isinstance(number, tuple) else [number] * len(parts), parts)
            )
        plain = float(number) if dtype.kind == "f" else int(number) & 1 if dtype == BOOL else int(number)
        return Val(self, ir.Constant(llvm_type(dtype), plain), dtype)

    @overload
    def var(self, first: int) -> Var[Val]: ...
    @overload
    def var(self, first: T) -> Var[T]: ...
    def var(self, first: Any) -> Any:
        if isinstance(first, RecordVal):
            return RecordVar(first)
        return Var(
            first if isinstance(first, Handle) else self.const(first, BOOL if isinstance(first, bool) else INT64)
        )

    @contextmanager
    def at_entry(self) -> Iterator[None]:
        """Emits straight-line code at the start of the current function."""
        frame = self._frames[-1]
        here, frame.ir = frame.ir, frame.entry
        yield
        frame.ir = here

    def allocate(self, typ: Any, count: int | None = None) -> Any:
        cell = self._frames[-1].entry.alloca(typ, count)
        cell.type, cell.align = POINTER, 16 if count else None
        return cell

    def stack(self, dtype: DType, count: int) -> Array:
        return Array(self, self.allocate(ir.IntType(8 * dtype.itemsize), count), dtype)

    def record(self, kind: type[S]) -> S:
        """A zeroed struct on the stack."""
        memory = self.stack(INT64, len(kind.fields))
        self.fill(memory, 0, 8 * len(kind.fields))
        return memory.as_(kind)

    def table(self, kind: type[T], addresses: Sequence[Address]) -> Pointers[T]:
        made = Pointers(self, self.stack(INT64, max(len(addresses), 1)).raw, kind)
        for k, address in enumerate(addresses):
            made[k] = address
        return made

    def address(self, number: Val) -> Address:
        return Address(self, self.ir.inttoptr(number.raw, POINTER))

    def alias_tag(self) -> Any:
        kind = self.module.add_metadata([self.module.get_unique_name("array"), self._alias_root, _WORD(0)])
        return self.module.add_metadata([kind, kind, _WORD(0)])

    def _declare(self, name: str, returns: Any, params: Sequence[Any]) -> Any:
        if name not in self.module.globals:
            function = ir.Function(self.module, ir.FunctionType(returns, params), name)
            for attribute in ["nounwind", *_ATTRIBUTES.get(name, ())]:
                function.attributes.add(attribute)
        return self.module.globals[name]

    def external(self, name: str, returns: Any, *args: Handle | int) -> Any:
        raws = [(arg if isinstance(arg, Handle) else self.const(arg)).raw for arg in args]
        return self.ir.call(self._declare(name, returns, [raw.type for raw in raws]), raws)

    def call(self, name: str, *args: Handle | int) -> None:
        """A C function whose result, if it has one, is not wanted."""
        self.external(name, ir.VoidType(), *args)

    def call_for_number(self, name: str, dtype: DType, *args: Handle | int) -> Val:
        return Val(self, self.external(name, llvm_type(dtype), *args), dtype)

    def call_for_address(self, name: str, *args: Handle | int) -> Array:
        return Array(self, self.external(name, POINTER, *args))

    def intrinsic(self, name: str, x: Val, *others: Val) -> Val:
        return x.wrap(self.external(f"llvm.{name}.{mangled(x.dtype, x.lanes)}", x.raw.type, x, *others))

    def remainder(self, x: Val, y: Val) -> Val:
        """C's `fmod`."""
        return x.wrap(self.ir.frem(x.raw, y.raw))

    def call_through(self, function: Address, *args: Handle) -> None:
        raws = [arg.raw for arg in args]
        self.ir.call(pointing_at(ir.FunctionType(ir.VoidType(), [raw.type for raw in raws]), function.raw), raws)

    def fill(self, memory: Address, byte: int, size: Val | int) -> None:
        byte_value = Val(self, ir.IntType(8)(byte))
        self.call("llvm.memset.p0.i64", memory, byte_value, size, self.const(False, BOOL))

    def copy(self, target: Address, source: Address, size: Val | int) -> None:
        """The two may overlap."""
        self.call("llvm.memmove.p0.p0.i64", target, source, size, self.const(False, BOOL))

    def relax(self) -> None:
        """One turn of a spin loop."""
        if self.module.triple.startswith("x86"):
            self.call("llvm.x86.sse2.pause")
        elif self.module.triple.startswith(("aarch64", "arm64")):
            self.call("llvm.aarch64.hint", self.const(1, INT32))  # yield

    @contextmanager
    def _body(self, function: Any) -> Iterator[_Frame]:
        first, second = function.append_basic_block(), function.append_basic_block()
        frame = _Frame(function, ir.IRBuilder(first), ir.IRBuilder(second))
        self._frames.append(frame)
        yield frame
        self._frames.pop()
        frame.entry.branch(second)
        if isinstance(function.ftype.return_type, ir.VoidType):
            frame.ir.ret_void()
        else:
            frame.ir.unreachable()

    @contextmanager
    def function(self, name: str, returns: type[Handle] | None, *params: type[Handle]) -> Iterator[list[Any]]:
        function = self._declare(name, _kind_type(returns), [_kind_type(param) for param in params])
        with self._body(function):
            yield [kind(self, arg) for kind, arg in zip(params, function.args, strict=True)]

    @contextmanager
    def task(self, name: str) -> Iterator[Task]:
        function = self._declare(self.module.get_unique_name(name), ir.VoidType(), [POINTER, POINTER, _WORD, _WORD])
        function.linkage = "internal"
        with self._body(function) as frame:
            worker, _, first, end = function.args
            made = Task(Address(self, worker), Val(self, first), Val(self, end))
            yield made
        environment = self.stack(INT64, max(len(frame.captured), 1))
        for k, (raw, (home, _)) in enumerate(frame.captured.items()):
            self.ir.store(self.reach(raw, home), (environment + k).raw)
        made.function, made.environment = Address(self, function), environment

    def label(self) -> Any:
        return self.ir.append_basic_block()

    def place(self, label: Any) -> None:
        """Continues at `label`, which the code so far falls into."""
        self.ir.branch(label)
        self.ir.position_at_end(label)

    def goto(self, label: Any) -> None:
        self.ir.branch(label)
        self.ir.position_at_end(self.label())

    def unreachable(self) -> None:
        self.ir.unreachable()
        self.ir.position_at_end(self.label())

    def return_(self, result: Handle | None = None) -> None:
        self.ir.ret_void() if result is None else self.ir.ret(result.raw)
        self.ir.position_at_end(self.label())

    def break_(self) -> None:
        self.goto(self._frames[-1].exits[-1])

    @contextmanager
    def if_(self, test: Val, rarely: bool = False) -> Iterator[None]:
        """What happens `rarely` gets no registers from the code around it."""
        inside, after = self.label(), self.label()
        branch = self.ir.cbranch(test.raw, inside, after)
        if rarely:
            branch.set_weights([1, 200])
        self.ir.position_at_end(inside)
        yield
        self.place(after)

    @contextmanager
    def if_else(self, test: Val) -> Iterator[tuple[AbstractContextManager[None], AbstractContextManager[None]]]:
        yes, no, after = self.label(), self.label(), self.label()
        self.ir.cbranch(test.raw, yes, no)

        @contextmanager
        def arm(block: Any) -> Iterator[None]:
            self.ir.position_at_end(block)
            yield
            self.ir.branch(after)

        yield arm(yes), arm(no)
        self.ir.position_at_end(after)

    @contextmanager
    def while_(self, test: Callable[[], Val] | None = None, vectorize: bool = False) -> Iterator[None]:
        head, body, after = self.label(), self.label(), self.label()
        self.place(head)
        self.ir.cbranch((test() if test else self.const(True, BOOL)).raw, body, after)
        self.ir.position_at_end(body)
        self._frames[-1].exits.append(after)
        yield
        self._frames[-1].exits.pop()
        back = self.ir.branch(head)
        self.wants_vectors |= vectorize
        if not vectorize:  # vector code is costly to compile, so only the loops that gain get it
            back.set_metadata("llvm.loop", self._scalar_loop)
        self.ir.position_at_end(after)

    @contextmanager
    def for_(self, first: Val | int, end: Val | int, step: Val | int = 1, vectorize: bool = False) -> Iterator[Val]:
        counter = self.var(self.const(0).like(first))
        with self.while_(lambda: counter.value < end, vectorize):
            current = counter.value
            yield current
            counter.value = current + step

    @contextmanager
    def each_bit(self, word: Val) -> Iterator[Val]:
        """Loops over the places of the bits that are set, from the lowest."""
        rest = self.var(word)
        with self.while_(lambda: rest.value.ne(0)):
            place = rest.value.trailing_zeros().to(INT64)
            rest.value &= rest.value - 1
            yield place

    def when(self, test: Val, make: Callable[[], T], otherwise: T) -> T:
        """`make` is evaluated only if the test holds, so it may read memory."""
        result = self.var(otherwise)
        with self.if_(test):
            result.value = make()
        return result.value

    def search(self, first: Val, end: Val, before: Callable[[Val], Val]) -> Val:
        """The first position that `before` does not hold for, by bisection."""
        low, high = self.var(first), self.var(end)
        with self.while_(lambda: low.value < high.value):
            middle = (low.value + high.value) >> 1
            passed = before(middle)
            low.value, high.value = passed.choose(middle + 1, low.value), passed.choose(high.value, middle)
        return low.value


def _kind_type(kind: type[Handle] | None) -> Any:
    return ir.VoidType() if kind is None else _WORD if kind is Val else POINTER


class Routine(typing.Generic[R]):
    """A support function. It is compiled once, with the rest of its module, and shared by all programs.

    Its first parameter is the builder. The others, and its result, are int64 or addresses.
    """

    def __init__(self, body: Callable[..., R]) -> None:
        self._body, self.symbol = body, f"gb_{body.__name__}"
        self.unit = body.__module__.rpartition(".")[2]

    @functools.cached_property
    def _kinds(self) -> tuple[type[Handle] | None, list[type[Handle]]]:
        hints = inspect.get_annotations(self._body, eval_str=True)
        return hints.pop("return"), list(hints.values())[1:]

    def __call__(self, b: Builder, *args: Handle | int) -> R:
        returns, params = self._kinds
        assert len(args) == len(params), self.symbol
        b.units.add(self.unit)
        words = (arg.to(INT64) if isinstance(arg, Val) else arg for arg in args)
        raw = b.external(self.symbol, _kind_type(returns), *words)
        return typing.cast(R, returns and returns(b, raw))

    def define(self, b: Builder) -> None:
        returns, params = self._kinds
        with b.function(self.symbol, returns, *params) as args:
            b.module.globals[self.symbol].attributes.add("noinline")
            result = self._body(b, *args)
            if isinstance(result, Handle):
                b.return_(result)

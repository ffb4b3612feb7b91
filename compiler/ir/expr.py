"""Scalar expressions: what is computed for one entry, or between kernels.

They are pure and total, so they may be evaluated anywhere that their leaves are in scope. They
are interned, so `is` compares them, and the constructors below fold and simplify as they build.
"""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from . import dtypes, operators
from .dtypes import BOOL, INT64, Array, DType, Layout, Number
from .dtypes import Kind as Kind
from .errors import Error
from .operators import OPERATORS, Operator, Typing


@dataclass(eq=False)
class Value:
    """A value of the graph, defined once. With `is_list`, kind and dtype are those of the items."""

    kind: Kind
    dtype: DType
    name: str | None = None
    is_list: bool = False
    iso: bool = False  # a matrix that stores one value for all of its entries
    layout: Layout = Layout.COMPRESSED
    breadth: int = 0  # of a dense matrix: about how long its rows are in memory. Code is shaped for that, and takes any
    is_minor: bool = False  # of a matrix: it is merged with a far larger one, which is the one to update

    @property
    def is_dense(self) -> bool:
        return self.layout is not Layout.COMPRESSED

    @property
    def is_scalar(self) -> bool:
        return self.kind is Kind.SCALAR and not self.is_list


_INTERNED: weakref.WeakValueDictionary[tuple[Any, ...], Any] = weakref.WeakValueDictionary()
_INTERNING: dict[int, threading.RLock] = {}  # a lock for each process, since a fork may leave its holder behind


class _Interned(type):
    def __call__(cls, *fields: Any) -> Any:
        # repr tells 0.0 from -0.0, and makes NaN equal to itself
        key = (cls, repr(fields[0]), *fields[1:]) if cls is Const else (cls, *fields)
        found = _INTERNED.get(key)
        if found is None:
            with _INTERNING.setdefault(os.getpid(), threading.RLock()):
                found = _INTERNED.setdefault(key, super().__call__(*fields))
        return found


class Expr(metaclass=_Interned):
    dtype: DType
    leaves: tuple[Expr, ...]  # the distinct leaves other than constants, from left to right
    depth: int

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    def with_children(self, *children: Expr) -> Expr:
        return self

    def __post_init__(self) -> None:
        below = dict.fromkeys(leaf for child in self.children for leaf in child.leaves)
        object.__setattr__(self, "leaves", tuple(below) if self.children or isinstance(self, Const) else (self,))
        object.__setattr__(self, "depth", 1 + max((child.depth for child in self.children), default=0))

    @property
    def values(self) -> list[Value]:
        return list(dict.fromkeys(leaf.value for leaf in self.leaves if isinstance(leaf, Ref | Has | At)))

    @property
    def uniform(self) -> bool:
        """Whether it is the same for every entry."""
        return all(isinstance(leaf, Ref) for leaf in self.leaves)


@dataclass(frozen=True, eq=False)
class Const(Expr):
    number: Any  # a tuple, if it is a record
    dtype: DType


@dataclass(frozen=True, eq=False)
class Ref(Expr):
    """A scalar value of the graph."""

    value: Value
    dtype: DType


@dataclass(frozen=True, eq=False)
class Has(Expr):
    """Whether a container has an entry here. A vector is looked up by row, or `by_column`."""

    value: Value
    by_column: bool
    dtype: DType


@dataclass(frozen=True, eq=False)
class At(Expr):
    """The value of that entry. Where there is none it is arbitrary, and must not reach a result."""

    value: Value
    by_column: bool
    dtype: DType


@dataclass(frozen=True, eq=False)
class Slot(Expr):
    """What the node around the expression supplies: a position, or an operand's value."""

    name: str
    dtype: DType


@dataclass(frozen=True, eq=False)
class Call(Expr):
    op: Operator
    args: tuple[Expr, ...]
    dtype: DType

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.args

    def with_children(self, *children: Expr) -> Expr:
        return call(self.op.name, *children)


@dataclass(frozen=True, eq=False)
class Cast(Expr):
    arg: Expr
    dtype: DType

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.arg,)

    def with_children(self, *children: Expr) -> Expr:
        return cast(children[0], self.dtype)


@dataclass(frozen=True, eq=False)
class Choose(Expr):
    test: Expr
    yes: Expr
    no: Expr
    dtype: DType

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.test, self.yes, self.no)

    def with_children(self, *children: Expr) -> Expr:
        return choose(*children)


@dataclass(frozen=True, eq=False)
class Record(Expr):
    parts: tuple[Expr, ...]
    dtype: DType

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.parts

    def with_children(self, *children: Expr) -> Expr:
        return record(dict(zip(dtypes.fields(self.dtype), children, strict=True)))


@dataclass(frozen=True, eq=False)
class Field(Expr):
    arg: Expr
    name: str
    dtype: DType

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.arg,)

    def with_children(self, *children: Expr) -> Expr:
        return field(children[0], self.name)


def const(number: Number | tuple[Number, ...], dtype: DType = INT64) -> Const:
    return _const(repr(number), number, dtype)


@lru_cache(maxsize=1024)
def _const(spelling: str, number: Number | tuple[Number, ...], dtype: DType) -> Const:
    given = dtypes.zipped(dtype, map(np.asarray, number)) if isinstance(number, tuple) else np.asarray(number)
    return Const(dtypes.cast(given, dtype).item(), dtype)


def record(parts: Mapping[str, Expr]) -> Expr:
    dtype, (first, *_) = dtypes.record(parts, (x.dtype for x in parts.values())), parts.values()
    if len(numbers := tuple(x.number for x in parts.values() if isinstance(x, Const))) == len(parts):
        return const(numbers, dtype)
    if isinstance(first, Field) and first.arg.dtype == dtype and fields_of(first.arg) == parts:
        return first.arg
    return Record(tuple(parts.values()), dtype)


def field(x: Expr, name: str) -> Expr:
    dtype, k = x.dtype[name], list(dtypes.fields(x.dtype)).index(name)
    match x:
        case Const():
            return const(x.number[k], dtype)
        case Record():
            return x.parts[k]
        case Cast():
            return cast(field(x.arg, name), dtype)
    return Field(x, name, dtype)


def fields_of(x: Expr) -> dict[str, Expr]:
    """There are none unless it is a record."""
    return {name: field(x, name) for name in dtypes.fields(x.dtype)}


def mismatch(one: DType, other: DType) -> Error:
    """Of two types that do not go together. The checker gives it a place."""
    own, theirs = (one, other) if dtypes.is_record(one) else (other, one)
    if dtypes.is_record(theirs):
        message = f"the records {dtypes.type_name(own)} and {dtypes.type_name(theirs)} do not go together"
        return Error(message, fix="give both the same fields, in the same order")
    first, *_ = names = dtypes.fields(own)
    fix = f"take a field, as in `x.{first}`, or make a record: `({', '.join(f'{name} = …' for name in names)})`"
    return Error(
        f"the record {dtypes.type_name(own)} and a plain {dtypes.type_name(theirs)} do not go together", fix=fix
    )


def ref(value: Value) -> Expr:
    return Ref(value, value.dtype)


def has(value: Value, by_column: bool = False) -> Expr:
    return Has(value, by_column, BOOL)


def at(value: Value, by_column: bool = False) -> Expr:
    return At(value, by_column, value.dtype)


def left(dtype: DType) -> Expr:
    return Slot("left", dtype)


def right(dtype: DType) -> Expr:
    return Slot("right", dtype)


TRUE: Expr = const(True, BOOL)
FALSE: Expr = const(False, BOOL)
ZERO, ONE = const(0), const(1)
ROW: Expr = Slot("row", INT64)
COL: Expr = Slot("col", INT64)
INNER: Expr = Slot("inner", INT64)


def cast(x: Expr, dtype: DType) -> Expr:
    if x.dtype == dtype:
        return x
    if x.dtype.names != dtype.names and x is not FALSE:  # which a name holds until it is set
        raise mismatch(x.dtype, dtype)
    if isinstance(x, Record):
        return record({name: cast(part, dtype[name]) for name, part in fields_of(x).items()})
    if isinstance(x, Const):
        return Const(dtypes.cast(np.asarray(x.number, x.dtype), dtype).item(), dtype)
    if isinstance(x, Cast) and x.arg.dtype == BOOL:
        return cast(x.arg, dtype)
    return Cast(x, dtype)


def choose(test: Expr, yes: Expr, no: Expr) -> Expr:
    if test is TRUE or yes is no:
        return yes
    if test is FALSE:
        return no
    if isinstance(test, Call) and test.op.name == "lnot":
        return choose(test.args[0], no, yes)
    if yes.dtype == BOOL and (isinstance(yes, Const) or isinstance(no, Const)):
        if isinstance(yes, Const):
            return either(test, no) if yes is TRUE else both(negate(test), no)
        return either(negate(test), yes) if no is TRUE else both(test, yes)
    return Choose(test, yes, no, yes.dtype)


def call(name: str, *args: Expr) -> Expr:
    """An operator of the table, on operands that already have its operand type."""
    op = OPERATORS.get(name) or operators.RENUMBERING[name]
    dtype = BOOL if op.typing is Typing.TEST else args[0].dtype
    if all(isinstance(arg, Const) for arg in args):
        numbers = (np.asarray([arg.number], arg.dtype) for arg in args if isinstance(arg, Const))
        return Const(operators.apply(op, dtype, *numbers).item(), dtype)
    return _simplified(op, args) or Call(op, args, dtype)


def _simplified(op: Operator, args: tuple[Expr, ...]) -> Expr | None:
    x, y = args[0], args[-1]
    exact = not dtypes.has_floats(x.dtype)
    if op.name == "lnot":
        return x.args[0] if isinstance(x, Call) and x.op is op else None
    if op.name in ("eq", "le", "ge") and exact and x is y:
        return TRUE
    if x is y and (op.name in ("lt", "gt") or (op.name == "ne" and exact)):
        return FALSE
    if op.name in ("lt", "ge") and x in (ROW, COL) and isinstance(y, Const) and y.number <= 0:
        return FALSE if op.name == "lt" else TRUE
    if op.name == "minus" and exact and y in (x, zero := const(0, y.dtype)):
        return x if y is zero else zero
    if op.identity is None or not (exact or op.name == "times"):
        return None
    if op.idempotent and x is y:
        return x
    terminal = op.terminal(x.dtype)
    for one, other in ((x, y), (y, x)):
        if isinstance(one, Const):
            if one is const(op.identity(x.dtype), x.dtype):
                return other
            if terminal is not None and one is const(terminal, x.dtype):
                return one
        if op.name in ("land", "lor") and isinstance(one, Call) and one.op.name == "lnot":
            if one.args[0] is other:
                return FALSE if op.name == "land" else TRUE
    return None


def both(*tests: Expr) -> Expr:
    return reduce(lambda x, y: call("land", x, y), tests, TRUE)


def either(*tests: Expr) -> Expr:
    return reduce(lambda x, y: call("lor", x, y), tests, FALSE)


def negate(test: Expr) -> Expr:
    return call("lnot", test)


def within(x: Expr, low: Expr, high: Expr) -> Expr:
    """low <= x < high"""
    return both(call("le", low, x), call("lt", x, high))


def operands_of(x: Expr, name: str) -> tuple[Expr, ...]:
    """There are none unless `x` is a call of that operator."""
    return x.args if isinstance(x, Call) and x.op.name == name else ()


def shift_of(index: Expr) -> Expr | None:
    """The k of an index that is `row + k`, or the same as a difference."""
    if (parts := operands_of(index, "minus"))[:1] == (ROW,):
        return call("ainv", parts[1]) if parts[1].uniform else None
    row, shift = operands_of(index, "plus") or (index, ZERO)
    return shift if row is ROW and shift.uniform else None


def uncast(x: Expr) -> Expr:
    return uncast(x.arg) if isinstance(x, Cast) else x


def conjuncts(test: Expr) -> list[Expr]:
    def is_part(x: Expr) -> bool:
        return not (isinstance(x, Call) and x.op.name == "land")

    return [x for x in walk(test, stop=is_part) if is_part(x) and x is not TRUE]


def walk(*roots: Expr, stop: Callable[[Expr], object] = lambda x: False) -> list[Expr]:
    """Every distinct subexpression, children first. It does not look below those that `stop` it."""
    seen: dict[Expr, None] = {}
    stack: list[tuple[Expr | None, Iterator[Expr]]] = [(None, iter(roots))]
    while stack:
        for x in stack[-1][1]:
            if x not in seen:
                if not stop(x) and (children := x.children):
                    stack.append((x, iter(children)))
                    break
                seen[x] = None
        else:
            if (finished := stack.pop()[0]) is not None:
                seen[finished] = None
    return list(seen)


def rewrite(root: Expr, rule: Callable[[Expr], Expr | None]) -> Expr:
    """Replaces the outermost subexpressions that `rule` has an answer for, and simplifies."""
    if not root.children:
        return rule(root) or root
    done: dict[Expr, Expr] = {}

    def answered(x: Expr) -> bool:
        if (answer := rule(x)) is not None:
            done[x] = answer
        return answer is not None

    for x in walk(root, stop=answered):
        if x not in done:
            children = tuple([done[child] for child in x.children])
            done[x] = x if children == x.children else x.with_children(*children)
    return done[root]


def substitute(root: Expr, mapping: Mapping[Expr, Expr]) -> Expr:
    return rewrite(root, mapping.get)


def transposed(root: Expr) -> Expr:
    """The same expression of an entry of a matrix, for when rows and columns have changed places."""

    def rule(x: Expr) -> Expr | None:
        if isinstance(x, Has | At) and x.value.kind is Kind.VECTOR:
            return type(x)(x.value, not x.by_column, x.dtype)
        return COL if x is ROW else ROW if x is COL else None

    return rewrite(root, rule)


def assume(root: Expr, facts: Iterable[Expr]) -> Expr:
    """`root`, simplified for the positions where all of `facts` hold."""
    known: dict[Expr, Expr] = {}
    stack = [(fact, True) for fact in facts if not isinstance(fact, Const)]
    while stack:
        x, truth = stack.pop()
        if x in known:
            continue
        known[x] = TRUE if truth else FALSE
        if isinstance(x, Call) and x.op.name == "lnot":
            stack.append((x.args[0], not truth))
        elif isinstance(x, Call) and x.op.name == ("land" if truth else "lor"):
            stack += [(arg, truth) for arg in x.args]
    return substitute(root, known)


def evaluate(root: Expr, leaf: Callable[[Expr], Array]) -> Array:
    """The NumPy meaning of an expression. Arrays have one axis, and those of length 1 broadcast."""
    done: dict[Expr, Array] = {}
    for x in walk(root):
        match x:
            case Const():
                done[x] = np.asarray([x.number], x.dtype)
            case Call():
                done[x] = operators.apply(x.op, x.dtype, *(done[arg] for arg in x.args))
            case Cast():
                done[x] = dtypes.cast(done[x.arg], x.dtype)
            case Choose():
                done[x] = np.where(done[x.test], done[x.yes], done[x.no])
            case Record():
                done[x] = dtypes.zipped(x.dtype, (done[part] for part in x.parts))
            case Field():
                done[x] = done[x.arg][x.name]
            case _:
                done[x] = leaf(x)
    return done[root]

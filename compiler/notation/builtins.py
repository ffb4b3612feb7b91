"""The functions that the notation comes with, and operators called by name."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, TYPES, DType, highest, lowest
from ..ir.errors import Error
from ..ir.expr import COL, ROW, TRUE, Kind
from . import advice
from . import syntax as s
from .arithmetic import Positions, positions_here, promoted
from .expressions import Evaluator, given
from .terms import Container, PerEntry, Scalar, Strength, Term, describe, is_list, size


@dataclass(frozen=True)
class Builtin:
    usage: str
    counts: tuple[int, ...]
    evaluate: Callable[..., Term]
    on_scalars: bool  # an operator's body may use it


BUILTINS: dict[str, Builtin] = {}
_BY_DIAGONAL = {"tril": "le", "triu": "ge", "offdiag": "ne"}  # how col - row compares with k


def _builtin(usage: str, *counts: int, on_scalars: bool = False) -> Callable[[Callable[..., Term]], None]:
    def register(evaluate: Callable[..., Term]) -> None:
        BUILTINS[usage.partition("(")[0]] = Builtin(usage, counts, evaluate, on_scalars)

    return register


def is_builtin(name: str, operators: Iterable[str]) -> bool:
    return name.lower() in BUILTINS or name.lower() in TYPES or name.lower() in operators


def call_builtin(ev: Evaluator, name: str, node: s.Call, functions: Iterable[str]) -> Term:
    key, callee = name.lower(), node.callee.span
    if key in ev.arithmetic.names():
        op, args = s.Op(callee, key), [ev.operand(arg) for arg in node.args]
        return ev.operations.binary(op, *args) if len(args) == 2 else ev.operations.intersection(op, *args)
    builtin = BUILTINS.get(key)
    if not builtin and key not in TYPES:
        if name in ev.frame.names:
            fix = f"write `*` to multiply; to fill a vector with one number, write `{name}(:) = …`"
            raise Error(f"`{name}` is a scalar, so it takes no index", node.span, fix)
        own = [*ev.arithmetic.defined, *functions, *ev.frame.names, *ev.frame.unused_inputs]
        fix = advice.for_a_name(name, own, [*BUILTINS, *TYPES, *ev.arithmetic.names()]) or (
            f"define it above with `Function`, or pass `{name}=…`"
        )
        raise Error(f"there is no function, vector or matrix `{name}`", callee, fix)
    if ev.frame.function is None and not (builtin and builtin.on_scalars):
        raise Error("an operator works on scalars only", node.span, "make it a `Function`")
    if builtin is None:
        return _new(ev, node, TYPES[key])
    if len(node.args) not in builtin.counts:
        raise Error(f"`{name}` cannot take {len(node.args)} arguments", node.span, f"write `{builtin.usage}`")
    return builtin.evaluate(ev, node, *node.args)


def _new(ev: Evaluator, node: s.Call, dtype: DType) -> Term:
    terms = [ev.term(arg) for arg in node.args]
    if len(terms) > 2 or any(isinstance(term, Container) for term in terms):
        name = node.callee.span.text
        fix = f"write `{name}(n)` or `{name}(m, n)`; `cast(u, {name})` converts"
        raise Error(f"`{name}(…)` makes an empty container, and takes its dimensions", node.span, fix)
    dims = tuple(ev.emitter.dimension(ev.integer(arg, "a dimension"), arg.span) for arg in node.args)
    return ev.emitter.empty(dtype, dims) if dims else Scalar(ex.const(0, dtype))


def _operator(node: s.Expression) -> s.Op:
    if not isinstance(node, s.Name):
        raise Error("expected the name of an operator", node.span, "name one, such as `plus` or `min`")
    return s.Op(node.span, node.name.lower())


@_builtin("nvals(A)", 1)
def _nvals(ev: Evaluator, node: s.Call, x: s.Expression) -> Term:
    return size(ev.operations.count(ev.container(x)))


@_builtin("nrows(A)", 1)
def _nrows(ev: Evaluator, node: s.Call, x: s.Expression) -> Term:
    return size(ev.container(x).dims[0])


@_builtin("ncols(A)", 1)
def _ncols(ev: Evaluator, node: s.Call, x: s.Expression) -> Term:
    return size(ev.container(x, Kind.MATRIX).dims[1])


@_builtin("size(u)", 1)
def _size(ev: Evaluator, node: s.Call, arg: s.Expression) -> Term:
    x = ev.anything(arg)
    if isinstance(x, Container) and (is_list(x) or x.kind is Kind.VECTOR):
        return size(ev.length(x) if is_list(x) else x.dims[0])
    raise Error(f"`size` takes a vector or a list, not {describe(x)}", arg.span, "use `nrows` or `ncols`")


@_builtin("undirected(A)", 1)
def _undirected(ev: Evaluator, node: s.Call, x: s.Expression) -> Term:
    return Scalar(ev.emitter.scalar(g.Property, BOOL, ev.container(x, Kind.MATRIX).value, "undirected"))


@_builtin("has(u, i)", 2, 3)
def _has(ev: Evaluator, node: s.Call, arg: s.Expression, *where: s.Expression) -> Term:
    x = ev.container(arg)
    if x.kind is Kind.VECTOR and len(where) == 1 and (axis := ev.axis_named(where[0])) is not None:
        return PerEntry(ex.has(x.value, axis == 1), vectors=((axis, x),))
    indices = ev.indices(where, x, node.span)
    if any(index.form != "point" for index in indices):
        raise Error("`has` asks about one element", node.span, "give single indices, or use `nvals(u(I))`")
    return Scalar(ev.indexing.has(x, tuple(index.at for index in indices)))


@_builtin("cast(u, fp32)", 2, on_scalars=True)
def _cast(ev: Evaluator, node: s.Call, arg: s.Expression, to: s.Expression) -> Term:
    name, is_reversed = to.span.text.lower(), arg.span.text.lower() in TYPES
    if name not in TYPES:
        fix = f"write `cast({to.span.text}, {arg.span.text})`" if is_reversed else f"use one of {', '.join(TYPES)}"
        raise Error(f"`{to.span.text}` is not a type", to.span, fix)
    x = ev.operand(arg)
    if isinstance(x, Container):
        return ev.emitter.cast(x, TYPES[name], "apply")
    convert = ev.emitter.converted if ev.frame.function else ex.cast  # a monoid's identity must stay a constant
    return dataclasses.replace(x, expr=convert(x.expr, TYPES[name]), strength=Strength.STRONG)


@_builtin("ifelse(test, yes, no)", 3, on_scalars=True)
def _ifelse(ev: Evaluator, node: s.Call, *args: s.Expression) -> Term:
    def choose(test: Scalar, yes: Scalar, no: Scalar, positions: Positions | None) -> Scalar:
        dtype = promoted(yes, no)
        chosen = ex.choose(ex.cast(test.expr, BOOL), ex.cast(yes.expr, dtype), ex.cast(no.expr, dtype))
        return Scalar(chosen) if Strength.STRONG in (yes.strength, no.strength) else size(chosen)

    test, yes, no = map(ev.operand, args)
    if isinstance(test, PerEntry):
        yes, no = (given(side, ex.cast(test.expr, BOOL), holds) for side, holds in ((yes, True), (no, False)))
    return ev.operations.pointwise([test, yes, no], node.span, choose)


def _extreme(end: Callable[[DType], Any], ev: Evaluator, node: s.Call, arg: s.Expression) -> Term:
    name = arg.name.lower() if isinstance(arg, s.Name) and arg.name not in ev.frame.names else ""
    dtype = TYPES[name] if name in TYPES else ev.operand(arg).dtype
    return Scalar(ex.const(end(dtype), dtype))


_builtin("typemax(int32)", 1, on_scalars=True)(partial(_extreme, highest))
_builtin("typemin(int32)", 1, on_scalars=True)(partial(_extreme, lowest))


@_builtin("union(op, u, v)", 3)
def _union(ev: Evaluator, node: s.Call, op: s.Expression, x: s.Expression, y: s.Expression) -> Term:
    return ev.operations.union(_operator(op), ev.term(x), ev.term(y))


@_builtin("intersect(op, u, v)", 3)
def _intersect(ev: Evaluator, node: s.Call, op: s.Expression, x: s.Expression, y: s.Expression) -> Term:
    return ev.operations.intersection(_operator(op), ev.term(x), ev.term(y))


@_builtin("select(A, f)", 1, 2)
def _select(ev: Evaluator, node: s.Call, arg: s.Expression, by: s.Expression | None = None) -> Term:
    x = ev.container(arg)
    if by is None:
        if not x.subject:
            raise Error("`select` needs a comparison", arg.span, "write `select(A > 0)` or `select(A, f)`")
        return ev.operations.select_where(x.subject, x, arg.span)
    callee, extra = (by.callee, by.args) if isinstance(by, s.Call) else (by, ())
    if isinstance(callee, s.Name) and callee.name not in ev.frame.names:
        op = _operator(callee)
        if op.name in _BY_DIAGONAL and len(extra) < 2 and all(isinstance(ev.term(k), Scalar) for k in extra):
            return _by_diagonal(op.name, ev, node, arg, *extra)
        if by is callee or (op.name in ev.arithmetic.names() and ev.arithmetic.arity(op) == len(extra) + 1):
            keep = ev.arithmetic.apply(op, x.entry, *map(ev.scalar, extra), positions=positions_here(x.dims))
            return ev.operations.select(x, keep.expr)
    test = ev.operand(by)
    return ev.operations.select_where(x, test if isinstance(test, PerEntry) else ev.container(by), by.span)


def _by_diagonal(name: str, ev: Evaluator, node: s.Call, arg: s.Expression, k: s.Expression | None = None) -> Term:
    x, offset = ev.container(arg, Kind.MATRIX), ev.integer(k, "a diagonal") if k else ex.ZERO
    return ev.operations.select(x, ex.call(_BY_DIAGONAL[name], ex.call("minus", COL, ROW), offset))


for _name in _BY_DIAGONAL:
    _builtin(f"{_name}(A, k)", 1, 2)(partial(_by_diagonal, _name))


@_builtin("kron(A, B)", 2, 3)
def _kron(ev: Evaluator, node: s.Call, *args: s.Expression) -> Term:
    op = _operator(args[0]) if len(args) == 3 else s.Op(node.span, "times")
    return ev.operations.kron(op, ev.container(args[-2]), ev.container(args[-1]), node.span)


@_builtin("diag(J, n)", 1, 2)
def _diag(ev: Evaluator, node: s.Call, arg: s.Expression, order: s.Expression | None = None) -> Term:
    if order is not None:
        if (listed := ev.term(arg)).kind is Kind.MATRIX:
            fix = "`diag(J, n)` takes a size, not a diagonal: for the one above the main, write `diag(A(:, 1:n - 1))`"
            raise Error("`diag` of a matrix takes one argument", order.span, fix)
        n = ev.emitter.dimension(ev.integer(order, "a dimension"), order.span)
        index = ev.indexing.index(listed, arg.span, n, "the diagonal", "positions")
        marks = ev.indexing.marks(index, n)
        return ev.emitter.container(g.Spread, BOOL, (n, n), marks.has, ROW, TRUE, op="diag")
    x = ev.container(arg)
    if x.kind is Kind.VECTOR:
        return ev.operations.spread(x, ROW, x.dims[0], "diag")
    return ev.emitter.container(g.Gather, x.dtype, (ex.call("min", *x.dims),), x.value, (ROW, ROW), op="diag")


@_builtin("full(A, value)", 1, 2)
def _full(ev: Evaluator, node: s.Call, arg: s.Expression, value: s.Expression | None = None) -> Term:
    x = ev.container(arg)
    fill = ev.arithmetic.fitted(ev.scalar(value), x.dtype) if value else Scalar(ex.const(0, x.dtype))
    dtype = promoted(x.entry, fill)
    chosen = ex.choose(x.has, ex.cast(x.entry.expr, dtype), ev.emitter.converted(fill.expr, dtype))
    return ev.emitter.map(x.dims, TRUE, chosen, "assign")


@_builtin("resize(A, m, n)", 2, 3)
def _resize(ev: Evaluator, node: s.Call, arg: s.Expression, *sizes: s.Expression) -> Term:
    x = ev.container(arg)
    if len(sizes) != len(x.dims):
        wanted = "`resize(u, n)`" if x.kind is Kind.VECTOR else "`resize(A, m, n)`"
        raise Error(f"`resize` takes a size for each dimension of {describe(x)}", node.span, f"write {wanted}")
    dims = tuple(ev.emitter.dimension(ev.integer(new, "a dimension"), new.span) for new in sizes)
    return ev.arranging.resize(x, dims)


@_builtin("reshape(x, m, n)", 2, 3)
def _reshape(ev: Evaluator, node: s.Call, x: s.Expression, *sizes: s.Expression) -> Term:
    container = ev.container(x)
    dims = tuple(ev.emitter.dimension(ev.integer(new, "a dimension"), new.span) for new in sizes)
    return ev.arranging.reshape(container, dims, node.span)


@_builtin("concat(u, v)", *range(1, 100))
def _concat(ev: Evaluator, node: s.Call, *parts: s.Expression) -> Term:
    return ev.arranging.concat([ev.term(part) for part in parts], node.span)


@_builtin("argsort(u)", 1)
def _argsort(ev: Evaluator, node: s.Call, u: s.Expression) -> Term:
    return ev.arranging.argsort(ev.container(u, Kind.VECTOR))


@_builtin("scan(+, u)", 2)
def _scan(ev: Evaluator, node: s.Call, op: s.Expression, x: s.Expression) -> Term:
    return ev.arranging.scan(_operator(op), ev.container(x))


@_builtin("sample(x, k, seed)", 3)
def _sample(ev: Evaluator, node: s.Call, x: s.Expression, k: s.Expression, seed: s.Expression) -> Term:
    return ev.arranging.sample(ev.container(x), ev.integer(k, "k"), ev.integer(seed, "a seed"))


@_builtin("topk(A, k)", 2)
def _topk(ev: Evaluator, node: s.Call, x: s.Expression, k: s.Expression) -> Term:
    return ev.arranging.topk(ev.container(x), ev.integer(k, "k"))


@_builtin("head(A, k)", 2)
def _head(ev: Evaluator, node: s.Call, x: s.Expression, k: s.Expression) -> Term:
    return ev.arranging.head(ev.container(x), ev.integer(k, "k"))


@_builtin("roots(f)", 1)
def _roots(ev: Evaluator, node: s.Call, forest: s.Expression) -> Term:
    return ev.indexing.roots(ev.container(forest, Kind.VECTOR))


@_builtin("range(n)", 1)
def _range(ev: Evaluator, node: s.Call, n: s.Expression) -> Term:
    count = ev.integer(n, "a size")
    if not ev.emitter.is_dimension(count):
        count = ev.emitter.dimension(ex.call("max", count, ex.ZERO), n.span)
    positions = ev.emitter.map((count,), TRUE, ROW, "apply")
    ev.emitter.ranges.add(positions.value)
    return positions


@_builtin("random(u, seed)", 2)
def _random(ev: Evaluator, node: s.Call, arg: s.Expression, seed: s.Expression) -> Term:
    return ev.arranging.random(ev.container(arg), ev.integer(seed, "a seed"))

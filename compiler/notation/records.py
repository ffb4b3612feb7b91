"""Making records, taking their fields, and the reductions that find a position with them."""

from __future__ import annotations

import dataclasses

from ..ir import expr as ex
from ..ir import graph as g
from ..ir import monoids
from ..ir.dtypes import BOOL, fields, is_record
from ..ir.errors import Error, did_you_mean
from ..ir.expr import COL, INNER, ROW, Expr, Kind
from . import syntax as s
from .arithmetic import Positions
from .emitter import quoted
from .operations import Operations
from .terms import Container, Scalar, Term, describe, size

_METHODS = {
    "t": "write `{}'` for a transpose",
    **{x: f"write `{x}({{}})`" for x in ("nvals", "nrows", "ncols", "size")},
}


def make(operations: Operations, node: s.Record, terms: list[Term]) -> Term:
    for term, value in zip(terms, node.values, strict=True):
        if is_record(term.dtype):
            raise Error("records do not nest", value.span, "give each of its fields a field of its own")

    def record(*entries: Scalar, positions: Positions | None) -> Scalar:
        return Scalar(ex.record({name: entry.expr for name, entry in zip(node.names, entries, strict=True)}))

    return operations.pointwise(terms, node.span, record)


def field(operations: Operations, node: s.Field, x: Term) -> Term:
    names, owner = list(fields(x.dtype)), node.operand.span.text
    if not names:
        fix = _METHODS.get(node.name.lower(), "a record is made as in `(a = x, b = y)`, and a product as in `A +.* B`")
        raise Error(f"`{owner}` is {describe(x)} of plain values, so it has no fields", node.span, fix.format(owner))
    if node.name not in names:
        fix = did_you_mean(node.name, names) or f"it has {', '.join(names)}"
        raise Error(f"`{owner}` has no field `{node.name}`", node.span, fix)
    return operations.pointwise([x], node.span, lambda entry, positions: Scalar(ex.field(entry.expr, node.name)))


def _reversed(x: Expr) -> Expr:
    """It rises as x falls, exactly. NaN stays."""
    return ex.call("ainv" if x.dtype.kind == "f" else "lnot" if x.dtype == BOOL else "bnot", x)


class ArgReduction:
    """`argmin` or `argmax`: the least of the records of each entry's rank and its position."""

    def __init__(self, operations: Operations, op: s.Op, x: Container) -> None:
        self._emitter, self._op, self._x = operations.emitter, op, x

    def _ranked(self, entry: Expr, **position: Expr) -> tuple[Expr, g.Monoid]:
        keys = ex.fields_of(entry).values() or [entry]
        ranks = {f"#{k}": _reversed(key) if self._op.name == "argmax" else key for k, key in enumerate(keys)}
        record = ex.record(ranks | position)
        least = monoids.of("min", record.dtype)
        return record, dataclasses.replace(least, identity=monoids.start_of(least))  # which even NaN beats

    def overall(self) -> Scalar:
        """Of a matrix it is a record of the row and the column."""
        emitter, x, op = self._emitter, self._x, self._op
        position = {"row": ROW} if x.kind is Kind.VECTOR else {"row": ROW, "col": COL}
        record, monoid = self._ranked(x.entry.expr, **position)
        ranked = emitter.map(x.dims, x.has, record)
        best = emitter.scalar(g.Reduce, record.dtype, x.dims, ranked.value, monoid, op="reduce")
        empty = g.Diagnostic(f"{quoted(x.span)} has no entries, so it has no {op.name}", op.span, "ask `nvals` first")
        emitter.check(ex.call("ne", ex.field(best, "row"), ex.field(monoid.identity, "row")), empty, about="user")
        found = {name: ex.field(best, name) for name in position}
        return size(found["row"]) if x.kind is Kind.VECTOR else Scalar(ex.record(found))

    def by_rows(self, transposed: bool) -> Container:
        x, dims = self._x, (self._x.dims[transposed],)
        term, monoid = self._ranked(ex.left(x.dtype), inner=INNER)
        best = self._emitter.container(g.MatVec, term.dtype, dims, x.value, transposed, None, term, monoid, op="reduce")
        return self._emitter.map(dims, best.has, ex.field(best.entry.expr, "inner"))

"""The operations that pick entries by their order, or move them to other positions."""

from __future__ import annotations

import functools
from collections.abc import Callable

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import FP64, INT64, MAX_DIMENSION, UINT64
from ..ir.errors import Error, Span
from ..ir.expr import COL, ROW, TRUE, ZERO, Expr, Kind
from . import syntax as s
from .arithmetic import promoted
from .emitter import shape_of
from .indexing import Index, Indexing
from .operations import saturated_product
from .terms import Container, Scalar, Term, describe


def hashed(seed: Expr, *positions: Expr) -> Expr:
    bits = ex.call("hash", ex.cast(seed, UINT64))
    for position in positions:
        bits = ex.call("hash", ex.call("plus", bits, ex.call("bnot", ex.cast(position, UINT64))))
    return bits


class Arranging:
    def __init__(self, indexing: Indexing) -> None:
        self.indexing, self.operations, self.emitter = indexing, indexing.operations, indexing.emitter

    def _by_rows(self, x: Container, kind: type[g.Op], *fields: object, op: str) -> Container:
        """A vector is one row."""
        rows = self.operations.as_row(x) if x.kind is Kind.VECTOR else x
        made = self.emitter.container(kind, x.dtype, rows.dims, rows.value, *fields, op=op)
        return self.operations.row_of(made, ZERO, None) if x.kind is Kind.VECTOR else made

    def topk(self, x: Container, k: Expr) -> Container:
        return self._by_rows(x, g.TopK, k, op="topk")

    def head(self, x: Container, k: Expr) -> Container:
        return self._by_rows(x, g.Rows, TRUE, ROW, ZERO, ex.left(x.dtype), k, op="head")

    def sample(self, x: Container, k: Expr, seed: Expr) -> Container:
        return self._by_rows(x, g.Sample, k, hashed(seed, ROW), ex.left(x.dtype), op="sample")

    def random(self, x: Container, seed: Expr) -> Container:
        top = ex.cast(ex.call("shr", hashed(seed, *(ROW, COL)[: len(x.dims)]), ex.const(11, UINT64)), FP64)
        return self.emitter.map(x.dims, x.has, ex.call("times", top, ex.const(2.0**-53, FP64)), "apply")

    def scan(self, op: s.Op, x: Container) -> Container:
        monoid = self.operations.arithmetic.monoid(op, x.dtype)
        x = self.emitter.cast(x, monoid.identity.dtype)
        return self.emitter.container(g.Prefix, x.dtype, x.dims, x.value, monoid, op="scan")

    def argsort(self, u: Container) -> Container:
        """Records are sorted by each field in turn, from the last."""
        emitter, dims = self.emitter, (self.emitter.dimension(self.operations.count(u), u.span),)

        def order_of(x: Container, key: Expr) -> Container:
            keys = emitter.map(x.dims, x.has, ex.cast(key, {"f": FP64, "u": UINT64}.get(key.dtype.kind, INT64)))
            return emitter.container(g.Tuples, INT64, dims, keys.value, "order", op="argsort")

        def permuted(x: Container, by: Container) -> Container:
            return emitter.container(g.Gather, x.dtype, dims, x.value, (by.entry.expr,))

        *earlier, _ = list(fields := ex.fields_of(u.entry.expr)) or [""]
        order = order_of(u, [u.entry.expr, *fields.values()][-1])
        for name in reversed(earlier):
            so_far = permuted(u, order)
            order = permuted(order, order_of(so_far, ex.field(so_far.entry.expr, name)))
        return order

    def resize(self, x: Container, dims: g.Dims) -> Container:
        if x.kind is Kind.VECTOR:
            return self._moved(x, ex.call("lt", ROW, dims[0]), ROW, dims, "resize")
        exists = ex.call("lt", ROW, x.dims[0])
        return self.emitter.container(g.Rows, x.dtype, dims, x.value, exists, ROW, ZERO, ex.left(x.dtype), op="resize")

    def _moved(self, u: Container, kept: Expr, to: Expr, dims: g.Dims, op: str) -> Container:
        fields = u.dims[0], ex.both(u.has, kept), to, u.entry.expr, self.operations.first(u.dtype)
        return self.emitter.container(g.Scatter, u.dtype, dims, *fields, op=op)

    def concat(self, terms: list[Term], span: Span) -> Container:
        """A scalar counts as a vector of one entry."""
        emitter = self.emitter
        dtype = functools.reduce(_wider, (x if isinstance(x, Scalar) else x.entry for x in terms)).dtype
        parts = [emitter.map((ex.ONE,), TRUE, x.expr) if isinstance(x, Scalar) else x for x in terms]
        first, starts = parts[0], list[Expr]([ZERO])
        for x, term in zip(parts, terms, strict=True):
            if x.kind is not first.kind:
                message = f"`concat` cannot join {describe(terms[0])} and {describe(term)}"
                raise Error(message, span, "make a vector a row with `reshape(u, 1, size(u))`")
            fix = "matrices go one below the other; `concat(A', B')'` puts them side by side"
            emitter.agree(list(zip(first.dims[1:], x.dims[1:], strict=True)), [shape_of(first), shape_of(x)], span, fix)
            starts.append(emitter.dimension(emitter.shallow(ex.call("plus", starts[-1], x.dims[0])), span))
        dims, present, value = (starts[-1], *first.dims[1:]), ex.FALSE, None
        for x, start in zip(parts, starts, strict=False):
            if x.kind is Kind.VECTOR:
                x = self._moved(x, TRUE, ex.call("plus", ROW, start), dims, "concat")
            else:
                x = self.indexing.scatter_rows(
                    x, Index("range", x.dims[0], start), dims[0], self.operations.first(x.dtype)
                )
            own = ex.cast(x.entry.expr, dtype)
            whole = emitter.map(dims, ex.either(present, x.has), ex.choose(x.has, own, value or own), "concat")
            present, value = whole.has, whole.entry.expr
        return whole

    def reshape(self, x: Container, dims: g.Dims, span: Span) -> Container:
        emitter, folder = self.emitter, self.operations.first(x.dtype)
        before, after = (emitter.shallow(functools.reduce(saturated_product, own)) for own in (x.dims, dims))
        message = "`reshape` keeps the number of positions, but {0} would become {1}"
        emitter.check(
            ex.call("eq", before, after), g.Diagnostic(message, span, "`resize` can change it"), before, after
        )
        too_many = g.Diagnostic(f"`reshape` takes up to {MAX_DIMENSION:,} positions", span, "`resize` it first")
        emitter.check(ex.call("le", before, ex.const(MAX_DIMENSION)), too_many)
        *where, values = self.operations.tuples(x)
        place = where[-1].entry.expr
        if x.kind is Kind.MATRIX:
            place = ex.call("plus", ex.call("times", where[0].entry.expr, x.dims[1]), place)
        at = [place] if len(dims) == 1 else [ex.call(name, place, dims[1]) for name in ("idiv", "mod")]
        indices = [
            Index("list", values.dims[0], listed=emitter.map(values.dims, TRUE, index, "reshape")) for index in at
        ]
        build: Callable[..., Container] = self.indexing.scatter if len(dims) == 1 else self.indexing.built
        return build(values, indices, dims, folder)


def _wider(x: Scalar, y: Scalar) -> Scalar:
    if x.dtype == y.dtype:
        return min(x, y, key=lambda side: side.strength.value)
    return Scalar(ex.left(promoted(x, y)), min(x.strength, y.strength, key=lambda strength: strength.value))

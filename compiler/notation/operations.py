"""The operations of the paper's Table 1 that make a new container, as nodes of the graph."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, FP64, INT64, DType
from ..ir.errors import Error, Span
from ..ir.expr import COL, INNER, ROW, TRUE, ZERO, Expr, Kind
from . import syntax as s
from .arithmetic import Arithmetic, Positions, positions_here, promoted
from .emitter import Emitter, shape_of
from .terms import Container, PerEntry, Scalar, Term, describe

_SAME_SHAPE = "element-wise operands must have the same shape; `A +.* B` is the matrix product"
BY_POSITION = "look the vector up at each entry, as in `A / d(row)` or `A / d(col)`; `A +.* d` is the matrix product"


class Operations:
    def __init__(self, emitter: Emitter, arithmetic: Arithmetic) -> None:
        self.emitter, self.arithmetic = emitter, arithmetic

    def pointwise(self, terms: list[Term], span: Span, function: Callable[..., Scalar]) -> Term:
        """`function(*entries, positions=…)`, wherever every container among `terms` has an entry."""
        containers = [term for term in terms if isinstance(term, Container)]
        entries = [term.entry if isinstance(term, Container) else term for term in terms]
        varying = [term for term in terms if isinstance(term, PerEntry)]
        present = ex.both(*(term.has for term in terms if isinstance(term, Container | PerEntry)))
        if not containers:
            result = function(*entries, positions=None)
            vectors = tuple(vector for term in varying for vector in term.vectors)
            return PerEntry(result.expr, result.strength, present, vectors) if varying else result
        dims = self._common_dims(terms, span)
        value = function(*entries, positions=positions_here(dims)).expr
        return self.emitter.map(dims, present, value, "apply" if len(containers) == 1 else "eWiseMult")

    def intersection(self, op: s.Op, *terms: Term) -> Term:
        def function(*entries: Scalar, positions: Positions | None) -> Scalar:
            return self.arithmetic.apply(op, *entries, positions=positions)

        return self.pointwise(list(terms), op.span, function)

    def binary(self, op: s.Op, x: Term, y: Term) -> Term:
        return self.union(op, x, y) if self.arithmetic.works_on_union(op) else self.intersection(op, x, y)

    def union(self, op: s.Op, x: Term, y: Term) -> Term:
        if isinstance(x, Scalar) or isinstance(y, Scalar):
            return self.intersection(op, x, y)
        dims = self._common_dims([x, y], op.span)
        both = self.arithmetic.apply(op, x.entry, y.entry, positions=positions_here(dims)).expr
        if op.name in ("first", "second", "pair"):
            both = ex.cast(both, promoted(x.entry, y.entry))
        lone_left, lone_right = ex.cast(x.entry.expr, both.dtype), lone(op, y.entry.expr, both.dtype)
        value = ex.choose(x.has, ex.choose(y.has, both, lone_left), lone_right)
        return self.emitter.map(dims, ex.either(x.has, y.has), value, "eWiseAdd")

    def _common_dims(self, terms: list[Term], span: Span) -> g.Dims:
        first, *others = (term for term in terms if isinstance(term, Container))
        for other in others:
            fix = _SAME_SHAPE if first.kind is other.kind else BY_POSITION
            self.emitter.same_shape(shape_of(first), shape_of(other), span, fix)
        for term in terms:
            if isinstance(term, PerEntry):
                if first.kind is Kind.VECTOR and (COL in term.expr.leaves or any(axis for axis, _ in term.vectors)):
                    raise Error("a vector has no columns", span, "an entry's position in a vector is `row`")
                for axis, vector in term.vectors:
                    fix = f"a vector that is indexed by `{('row', 'col')[axis]}` has one position for each"
                    shapes = [shape_of(first), shape_of(vector)]
                    self.emitter.agree([(first.dims[axis], vector.dims[0])], shapes, span, fix)
        return first.dims

    def select(self, x: Container, keep: Expr) -> Container:
        return self.emitter.map(x.dims, ex.both(x.has, ex.cast(keep, BOOL)), x.entry.expr, "select")

    def select_where(self, x: Container, test: Container | PerEntry, span: Span) -> Container:
        self._common_dims([x, test], span)
        entry = test.entry if isinstance(test, Container) else test
        return self.select(x, ex.both(test.has, ex.cast(entry.expr, BOOL)))

    def equal(self, op: s.Op, x: Container, y: Container) -> Expr:
        """Whether two containers have the same pattern and values."""
        same = self.arithmetic.apply(s.Op(op.span, "eq"), x.entry, y.entry).expr
        differs = ex.both(ex.either(x.has, y.has), ex.negate(ex.both(x.has, y.has, same)))
        differences = self.emitter.map(self._common_dims([x, y], op.span), differs, TRUE, "eWiseAdd")
        return ex.call("eq", self.count(differences), ZERO)

    def count(self, x: Container) -> Expr:
        return self.emitter.scalar(g.Count, INT64, x.value, op="nvals")

    def transpose(self, x: Container) -> Container:
        if x.kind is Kind.VECTOR:
            return dataclasses.replace(x, spelling="transposed", subject=None)
        return self.emitter.container(g.Transpose, x.dtype, x.dims[::-1], x.value, op="transpose")

    def as_row(self, u: Container) -> Container:
        return self.emitter.container(g.AsRow, u.dtype, (ex.ONE, u.dims[0]), u.value)

    def spread(self, u: Container, to: Expr, ncols: Expr, op: str | None = None) -> Container:
        """The matrix with u(row) in column `to` of each row."""
        return self.emitter.container(g.Spread, u.dtype, (u.dims[0], ncols), u.has, to, u.entry.expr, op=op)

    def unit(self, size: Expr, index: Expr) -> Container:
        empty = self.emitter.empty(BOOL, (size,))
        return self.emitter.container(g.Put, BOOL, (size,), empty.value, (index,), TRUE)

    def row_of(self, x: Container, row: Expr, op: str | None) -> Container:
        fields = x.value, True, self.unit(x.dims[0], row).value, ex.left(x.dtype), self.first(x.dtype)
        return self.emitter.container(g.MatVec, x.dtype, x.dims[1:], *fields, op=op)

    def first(self, dtype: DType) -> g.Monoid:
        return self.arithmetic.monoid(s.Op(self.emitter.statement, "any"), dtype)

    def reduce(self, op: s.Op, x: Container) -> Scalar:
        monoid = self.arithmetic.monoid(op, x.dtype)
        dtype = monoid.identity.dtype
        return Scalar(
            self.emitter.scalar(g.Reduce, dtype, x.dims, self.emitter.cast(x, dtype).value, monoid, op="reduce")
        )

    def reduce_rows(self, op: s.Op, x: Container, transposed: bool) -> Container:
        monoid = self.arithmetic.monoid(op, x.dtype)
        term = ex.cast(ex.left(x.dtype), monoid.identity.dtype)
        dims = (x.dims[transposed],)
        return self.emitter.container(g.MatVec, term.dtype, dims, x.value, transposed, None, term, monoid, op="reduce")

    def product(self, monoid: s.Op, op: s.Op, x: Term, y: Term) -> Term:
        span = monoid.span.to(op.span)
        if isinstance(x, Scalar) or isinstance(y, Scalar):
            message = f"a product needs vectors or matrices, but has {describe(x)} and {describe(y)}"
            raise Error(message, span, "write `*` to scale by a scalar")
        vectors = x.kind is y.kind is Kind.VECTOR
        if vectors and x.spelling != "transposed":
            if y.spelling == "transposed" or (x.spelling, y.spelling) == ("column", "row"):
                return self._outer(monoid, op, x, y)
        fix = "the last dimension on the left must equal the first on the right; is a `'` missing?"
        self.emitter.agree([(x.dims[-1], y.dims[0])], [shape_of(x), shape_of(y)], span, fix)
        if vectors:
            term, _ = self.arithmetic.term(monoid, op, x.entry, y.entry, (ZERO, ROW, ROW, ZERO))
            return self.reduce(monoid, self.emitter.map(x.dims, ex.both(x.has, y.has), term, "eWiseMult"))
        if x.kind is Kind.VECTOR:
            operands = Scalar(ex.right(x.dtype)), Scalar(ex.left(y.dtype))
            term, adder = self.arithmetic.term(monoid, op, *operands, (ZERO, INNER, INNER, ROW))
            return self.emitter.container(
                g.MatVec, term.dtype, y.dims[1:], y.value, True, x.value, term, adder, op="vxm"
            )
        operands = Scalar(ex.left(x.dtype)), Scalar(ex.right(y.dtype))
        if y.kind is Kind.VECTOR:
            term, adder = self.arithmetic.term(monoid, op, *operands, (ROW, INNER, INNER, ZERO))
            return self.emitter.container(
                g.MatVec, term.dtype, x.dims[:1], x.value, False, y.value, term, adder, op="mxv"
            )
        term, adder = self.arithmetic.term(monoid, op, *operands, (ROW, INNER, INNER, COL))
        dims = x.dims[0], y.dims[1]
        return self.emitter.container(g.MatMat, term.dtype, dims, x.value, y.value, False, term, adder, op="mxm")

    def _outer(self, monoid: s.Op, op: s.Op, u: Container, v: Container) -> Container:
        operands = Scalar(ex.left(u.dtype)), Scalar(ex.right(v.dtype))
        term, _ = self.arithmetic.term(monoid, op, *operands, (ROW, ZERO, ZERO, COL))
        column, row = self.spread(u, ZERO, ex.ONE), self.as_row(v)
        return self.emitter.container(g.Kron, term.dtype, u.dims + v.dims, column.value, row.value, term, op="mxm")

    def kron(self, op: s.Op, x: Container, y: Container, span: Span) -> Container:
        if x.kind is not y.kind:
            raise Error("`kron` takes two matrices or two vectors", span, "make both of one kind")
        if x.kind is Kind.VECTOR:
            return self.row_of(self.kron(op, self.as_row(x), self.as_row(y), span), ZERO, None)
        sizes = map(saturated_product, x.dims, y.dims)
        dims = tuple(self.emitter.dimension(self.emitter.shallow(size), span) for size in sizes)
        i, j, k, m = (ex.call(name, *pair) for name in ("idiv", "mod") for pair in zip((ROW, COL), y.dims, strict=True))
        operands = Scalar(ex.left(x.dtype)), Scalar(ex.right(y.dtype))
        term = self.arithmetic.apply(op, *operands, positions=(i, j, k, m)).expr
        return self.emitter.container(g.Kron, term.dtype, dims, x.value, y.value, term, op="kronecker")

    def tuples(self, x: Container) -> list[Container]:
        dims = (self.emitter.dimension(self.count(x), x.span),)
        parts = ("rows", "values") if x.kind is Kind.VECTOR else ("rows", "cols", "values")
        dtypes = (x.dtype if part == "values" else INT64 for part in parts)
        return [
            self.emitter.container(g.Tuples, dtype, dims, x.value, part, op="extractTuples")
            for part, dtype in zip(parts, dtypes, strict=True)
        ]


def saturated_product(x: Expr, y: Expr) -> Expr:
    rough = ex.call("times", ex.cast(x, FP64), ex.cast(y, FP64))
    return ex.choose(ex.call("gt", rough, ex.const(2.0**62, FP64)), ex.cast(rough, INT64), ex.call("times", x, y))


def lone(op: s.Op, right: Expr, dtype: DType) -> Expr:
    """What a union gives where only its right side has an entry."""
    return ex.call("ainv", ex.cast(right, dtype)) if op.name == "minus" else ex.cast(right, dtype)

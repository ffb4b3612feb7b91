"""Moving entries by index: extract, and the scatter that assign and build are made of.

A list of columns, or of target rows, is applied as a product with a selection matrix, so that
sorting and repeated indices are the product's business.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Literal

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT32, INT64, type_name
from ..ir.errors import Error, Span
from ..ir.expr import ROW, TRUE, ZERO, Expr, Kind
from .emitter import Emitter, quoted
from .operations import Operations
from .terms import Container, Scalar, Term, describe, is_list


@dataclass(frozen=True)
class Index:
    """`count` positions along one axis. The k-th is `at`, with k as the row, if it is `present`."""

    form: Literal["all", "point", "range", "list"]
    count: Expr
    first: Expr = ZERO
    listed: Container | None = None

    @property
    def present(self) -> Expr:
        return self.listed.has if self.listed else TRUE

    @property
    def at(self) -> Expr:
        if self.listed:
            return ex.cast(self.listed.entry.expr, INT64)
        return self.first if self.form == "point" else ex.call("plus", ROW, self.first)


def region_dims(indices: list[Index]) -> g.Dims:
    return tuple(index.count for index in indices if index.form != "point")


def integer(term: Term, span: Span, role: str) -> Expr:
    if not isinstance(term, Scalar):
        raise Error(f"{role} must be an integer, but this is {describe(term)}", span, "give a single number")
    _require_integers(term, span, role)
    return ex.cast(term.expr, INT64)


def _require_integers(term: Term, span: Span, role: str) -> None:
    if term.dtype.kind not in "iu":
        fix = "convert it with `cast(x, int64)`; `idiv` divides integers"
        if term.dtype == BOOL and isinstance(term, Container):
            fix = "a test picks entries with `select(u, test)`, or as a mask, as in `u<(test)> = 0`"
        raise Error(f"{role} must be an integer, but this is {type_name(term.dtype)}", span, fix)


class _OutOfRange(g.Diagnostic):
    """Its numbers are the index, the dimension, and the last index."""

    def error(self, *numbers: int) -> Error:
        if numbers[1] > 0:
            return super().error(*numbers)
        fix = "no index fits a dimension of 0: give it a larger one, or ask first with `size`, `nrows` or `ncols`"
        return Error(self.message.format(*numbers), self.span, fix)


def _outside(span: Span, owner: str, axis: str) -> g.Diagnostic:
    message = f"index {{0}} is out of range: {owner} has {{1}} {axis}"
    return _OutOfRange(message, span, "indices start at 0, so use one from 0 to {2}")


class Indexing:
    def __init__(self, emitter: Emitter, operations: Operations) -> None:
        self.emitter, self.operations = emitter, operations

    def index(self, term: Term, span: Span, bound: Expr, owner: str, axis: str) -> Index:
        if isinstance(term, Scalar):
            at = integer(term, span, "an index")
            self._check(ex.within(at, ZERO, bound), at, bound, _outside(span, owner, axis))
            return Index("point", ex.ONE, at)
        if term.kind is not Kind.VECTOR or is_list(term):
            raise Error(f"{describe(term)} cannot be an index", span, "use an integer, `a:b`, `:` or a vector")
        x, outside = self._as_indices(term, span), _outside(span, owner, axis)
        checked = self.emitter.container(
            g.Indices, x.dtype, x.dims, x.value, bound, outside, term.value in self.emitter.lists
        )
        return Index("list", term.dims[0], listed=checked)

    def roots(self, forest: Container) -> Container:
        span, name = forest.span, quoted(forest.span)
        cycle = g.Diagnostic(f"following {name} leads round a cycle", span, "each path must end at a root, f(r) = r")
        message = f"`roots` takes a full vector, but {name} has {{0}} of {{1}} entries"
        not_full = g.Diagnostic(message, span, "give each root its own index: `union(first, f, range(n))`")
        x, outside = self._as_indices(forest, span), _outside(span, name, "positions")
        found = self.emitter.container(
            g.Roots, x.dtype, x.dims, x.value, x.dims[0], outside, True, not_full, cycle, op="roots"
        )
        return self.emitter.cast(found, forest.dtype)

    def _as_indices(self, indices: Container, span: Span) -> Container:
        _require_integers(indices, span, "an index")
        return indices if indices.dtype == INT32 else self.emitter.cast(indices, INT64)

    def range(self, first: Expr, last: Expr, span: Span, bound: Expr, owner: str, axis: str) -> Index:
        empty, low = ex.call("lt", last, first), ex.call("lt", first, ZERO)
        fits = ex.either(empty, ex.both(ex.negate(low), ex.call("lt", last, bound)))
        self._check(fits, ex.choose(low, first, last), bound, _outside(span, owner, axis))
        count = ex.choose(empty, ZERO, ex.call("plus", ex.call("minus", last, first), ex.ONE))
        return Index("range", count, ex.choose(empty, ZERO, first))

    def _check(self, test: Expr, culprit: Expr, bound: Expr, diagnostic: g.Diagnostic) -> None:
        self.emitter.check(test, diagnostic, culprit, bound, ex.call("minus", bound, ex.ONE))

    def has(self, x: Container, at: g.Dims) -> Expr:
        return self.emitter.scalar(g.Element, BOOL, x.value, at, "has", op="extractElement")

    def element(self, x: Container, at: g.Dims) -> Scalar:
        return Scalar(self.emitter.scalar(g.Element, x.dtype, x.value, at, "value", op="extractElement"))

    def extract(self, x: Container, indices: list[Index], span: Span) -> Term:
        forms, dims = tuple(index.form for index in indices), region_dims(indices)
        at = tuple(index.at for index in indices)
        if not dims:
            where = "{0}" if len(at) == 1 else "({0}, {1})"
            fix = f"ask first with `has({quoted(x.span)[1:-1]}, {'i' if len(at) == 1 else 'i, j'})`"
            absent = g.Diagnostic(f"{quoted(x.span)} has no entry at {where}", span, fix)
            self.emitter.check(self.has(x, at), absent, *at, about="user")
            return self.element(x, at)
        if set(forms) == {"all"}:
            return x
        if len(dims) == 2:
            return self._submatrix(x, *indices)
        if forms == ("point", "all"):
            part = self.operations.row_of(x, at[0], "extract")
        else:
            present = ex.both(*(index.present for index in indices))
            part = self.emitter.container(g.Gather, x.dtype, dims, x.value, at, present, op="extract")
        if len(forms) == 1:
            return part
        return dataclasses.replace(part, spelling="row" if forms[0] == "point" else "column")

    def _submatrix(self, x: Container, rows: Index, cols: Index) -> Container:
        if rows.form != "all" or cols.form == "range":
            dims = rows.count, x.dims[1] if cols.listed else cols.count
            fields = x.value, rows.present, rows.at, cols.first, ex.left(x.dtype)
            x = self.emitter.container(g.Rows, x.dtype, dims, *fields, op="extract")
        if not cols.listed:
            return x
        picker = self._selection(cols, x.dims[1]).value
        product = x.value, picker, True, ex.left(x.dtype), self.operations.first(x.dtype)
        return self.emitter.container(g.MatMat, x.dtype, (rows.count, cols.count), *product, op="extract")

    def _selection(self, index: Index, bound: Expr) -> Container:
        return self.emitter.container(g.Spread, BOOL, (index.count, bound), index.present, index.at, TRUE)

    def marks(self, index: Index, bound: Expr) -> Container:
        """The vector with an entry at each position that `index` names."""
        if index.form == "point":
            return self.operations.unit(bound, index.first)
        fields = index.count, index.present, index.at, TRUE, self.operations.first(BOOL)
        return self.emitter.container(g.Scatter, BOOL, (bound,), *fields)

    def scatter(self, x: Container, indices: list[Index], dims: g.Dims, folder: g.Monoid) -> Container:
        """x's entries, moved to the positions that `indices` name in a container of `dims`."""
        x = self.emitter.cast(x, folder.identity.dtype)
        if all(index.form == "all" for index in indices):
            return x
        if len(dims) == 1:
            fields = x.dims[0], ex.both(x.has, indices[0].present), indices[0].at, x.entry.expr, folder
            return self.emitter.container(g.Scatter, x.dtype, dims, *fields)
        rows, cols = indices
        if rows.form == "point":
            x = self.operations.as_row(x)
        elif cols.form == "point":
            x, cols = self.operations.spread(x, cols.first, dims[1]), Index("all", dims[1])
        if cols.listed:
            product = x.value, self._selection(cols, dims[1]).value, False, ex.left(x.dtype), folder
            x = self.emitter.container(g.MatMat, x.dtype, (rows.count, dims[1]), *product)
        elif cols.form != "all":
            shifted = x.value, TRUE, ROW, ex.call("ainv", cols.first), ex.left(x.dtype)
            x = self.emitter.container(g.Rows, x.dtype, (rows.count, dims[1]), *shifted)
        return self.scatter_rows(x, rows, dims[0], folder)

    def built(self, values: Container, indices: list[Index], dims: g.Dims, folder: g.Monoid) -> Container:
        """The matrix with the k-th value at the k-th row and the k-th column that `indices` name."""
        (rows, cols), x = indices, self.emitter.cast(values, folder.identity.dtype)
        entry = ex.both(x.has, cols.present), cols.at, x.entry.expr
        return self.scatter_rows(
            self.emitter.container(g.Spread, x.dtype, (rows.count, dims[1]), *entry), rows, dims[0], folder
        )

    def scatter_rows(self, x: Container, rows: Index, nrows: Expr, folder: g.Monoid) -> Container:
        dims = nrows, x.dims[1]
        if rows.listed:
            placer = self.emitter.container(g.Transpose, BOOL, (nrows, rows.count), self._selection(rows, nrows).value)
            return self.emitter.container(
                g.MatMat, x.dtype, dims, placer.value, x.value, False, ex.right(x.dtype), folder
            )
        if rows.form == "all":
            return x
        fields = x.value, self.marks(rows, nrows).has, ex.call("minus", ROW, rows.first), ZERO, ex.left(x.dtype)
        return self.emitter.container(g.Rows, x.dtype, dims, *fields)

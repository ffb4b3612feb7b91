"""Rewrites a kernel for a block of its rows, and finds what it must fetch."""

from __future__ import annotations

import dataclasses

from ..analysis import patterns
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import INT32, INT64, MAX_DIMENSION
from ..ir.expr import At, Expr, Has, Kind, Value
from .steps import COUNT, FIRST, Fetch, Needs

_FIRST, _COUNT = ex.ref(FIRST), ex.ref(COUNT)
_DIAGONAL = ex.call("minus", ex.COL, ex.ROW)


class MustBeStored(Exception):
    """The rows that a product fetches are named by a matrix that exists only one row at a time."""

    def __init__(self, product: g.MatMat) -> None:
        self.product = product


def _rows(dims: g.Dims) -> g.Dims:
    return _COUNT, *dims[1:]


def _in_block(x: Expr) -> Expr | None:
    """A test against a diagonal keeps the form by which a kernel knows that it can skip the rest of a row."""
    if isinstance(x, ex.Call) and x.op.name in ("le", "ge") and x.args[0] is _DIAGONAL and x.args[1].uniform:
        bounded = ex.call("min", x.args[1], ex.const(MAX_DIMENSION))
        return ex.call(x.op.name, _DIAGONAL, ex.call("plus", bounded, _FIRST))
    return ex.call("plus", ex.ROW, _FIRST) if x is ex.ROW else None


class Blocking:
    def __init__(self, rows: Expr) -> None:
        self._rows = rows
        self.first: list[plan.Kernel | g.Property] = []  # what works out the indices to fetch
        self.fetches: list[Fetch] = []
        self._covers: dict[Value, patterns.Covers] = {}  # of the columns of what the kernel makes itself

    def kernel(self, kernel: plan.Kernel) -> plan.Kernel:
        held = tuple(map(self.kernel, kernel.held))
        source = kernel.source and self._source(kernel.source)
        sinks = []
        for sink in kernel.sinks:
            present, value = self._entry(sink.out, sink.present, sink.value)
            sinks.append(dataclasses.replace(sink, present=present, value=value))
        return dataclasses.replace(kernel, dims=_rows(kernel.dims), source=source, sinks=tuple(sinks), held=held)

    def sending(self, source: plan.Source, store: plan.Store) -> plan.Kernel:
        """A push or a scatter of the block's own terms, into a vector of the whole size."""
        node, feed = source.node, self._feed(source)
        if isinstance(node, g.MatVec):
            term = self._by_column(ex.substitute(node.term, {ex.INNER: ex.call("plus", ex.INNER, _FIRST)}), None)
            node = dataclasses.replace(node, term=term, mask=ex.TRUE)
        else:
            assert isinstance(node, g.Scatter)
            present, to, value = map(self._own, (node.present, node.to, node.value))
            node = dataclasses.replace(node, count=_COUNT, present=present, to=to, value=value)
        return plan.Kernel(node.dims, plan.Source(node, feed), (store,), ())

    def _ghost(self, x: Value, needs: Needs, with_values: bool = True) -> Value:
        for fetch in self.fetches:
            if (fetch.x, fetch.needs, fetch.with_values) == (x, needs, with_values):
                return fetch.ghost
        self.fetches.append(Fetch(x, dataclasses.replace(x), needs, with_values))
        return self.fetches[-1].ghost

    def _of(self, x: Value) -> patterns.Covers:
        return self._covers.get(x, patterns.if_matrix(x))

    def _columns(self, x: Value | Expr) -> Needs:
        """Those in which a matrix has entries, or a test holds."""
        covers = self._of(x) if isinstance(x, Value) else patterns.covers(x, self._of)
        return covers[0] if covers else None

    def _fetching(self, x: Expr, needs: Needs, by_column: bool) -> Expr:
        def rule(leaf: Expr) -> Expr | None:
            if isinstance(leaf, Has | At) and leaf.value.kind is Kind.VECTOR and leaf.by_column == by_column:
                return type(leaf)(self._ghost(leaf.value, needs), by_column, leaf.dtype)
            return None

        return ex.rewrite(x, rule)

    def _by_column(self, x: Expr, needs: Needs) -> Expr:
        """Of an expression whose `row` is a column of the block."""
        return self._fetching(x, needs, by_column=False)

    def _own(self, x: Expr, needs: Needs = None) -> Expr:
        """Of an expression whose `row` is a row of the block."""
        return ex.rewrite(self._fetching(x, needs, by_column=True), _in_block)

    def _entry(self, out: Value, present: Expr, value: Expr) -> tuple[Expr, Expr]:
        needs = self._columns(present)
        self._covers[out] = patterns.covers(present, self._of) if out.kind is Kind.MATRIX else []
        return self._own(present, needs), self._own(value, needs)

    def _feed(self, source: plan.Source) -> plan.Stream | None:
        if not (feed := source.feed) or not (operand := plan.row_operand(source.node)):
            return None
        inner = feed.source and self._source(feed.source)
        return plan.Stream(_rows(feed.dims), inner, *self._entry(operand, feed.present, feed.value))

    def _picked(self, present: Expr, pick: Expr) -> Value:
        """A vector of those indices."""
        stored = pick.arg if isinstance(pick, ex.Cast) and pick.arg.dtype == INT32 else pick
        if isinstance(stored, At) and stored.dtype in (INT32, INT64) and present in (ex.TRUE, ex.has(stored.value)):
            return stored.value
        store = plan.Store(Value(Kind.VECTOR, pick.dtype), present, pick)
        self.first.append(plan.Kernel((self._rows,), None, (store,), ()))
        return store.out

    def _picking(self, x: Value, present: Expr, pick: Expr) -> tuple[Value, Expr]:
        """What stands for x, and the row of it."""
        if pick is ex.ROW:
            return x, pick
        return self._ghost(x, pick if pick.uniform else (self._picked(present, pick),)), self._own(pick)

    def _source(self, source: plan.Source) -> plan.Source:
        node, feed = source.node, self._feed(source)
        self._covers[node.out] = []
        changed = self._changes(node)
        own = {name: self._own(x) for name, x in node.parts().items() if isinstance(x, Expr) and name not in changed}
        return plan.Source(dataclasses.replace(node, dims=_rows(node.dims), **own, **changed), feed)  # type: ignore[arg-type]

    def _changes(self, node: plan.SourceNode) -> dict[str, object]:
        """To the fields that are more than an expression of the block's own rows."""
        match node:
            case g.MatVec() if node.vector:
                with_values = ex.right(node.vector.dtype) in node.term.leaves
                return {"vector": self._ghost(node.vector, self._columns(node.matrix), with_values)}
            case g.MatMat():
                self._covers[node.out], masked = patterns.covers(node.mask, self._of), self._columns(node.mask)
                if (needs := masked if node.transposed else self._columns(node.x)) is None:
                    raise MustBeStored(node)
                return {"y": self._ghost(node.y, needs), "mask": self._own(node.mask, masked)}
            case g.Relabel():
                needs = self._columns(node.x)
                return {name: self._by_column(getattr(node, name), needs) for name in ("present", "to", "value")}
            case g.Kron():
                self.first.append(ask := g.Property(Value(Kind.SCALAR, INT64), node.y, "nrows"))
                nrows = ex.ref(ask.out)
                outer, inner = (self._picked(ex.TRUE, ex.call(name, ex.ROW, nrows)) for name in ("idiv", "mod"))
                return {"x": self._ghost(node.x, (outer,)), "y": self._ghost(node.y, (inner,)), "first": _FIRST}
            case g.Gather():
                x, row = self._picking(node.x, node.present, node.at[0])
                return {"x": x, "at": (row, *map(self._own, node.at[1:]))}
            case g.Rows():
                self._covers[node.out] = self._of(node.x) if node.pick is ex.ROW and node.shift is ex.ZERO else []
                return dict(zip(("x", "pick"), self._picking(node.x, node.present, node.pick), strict=True))
            case g.TopK() | g.Sample() | g.Prefix():
                self._covers[node.out] = self._of(node.x)
        return {}

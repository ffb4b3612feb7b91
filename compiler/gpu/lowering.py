"""Chooses the device's form of each node of a plan."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial

from ..analysis import patterns
from ..analysis.term_filter import term_filter
from ..ir import expr as ex
from ..ir import graph as g
from ..ir import plan
from ..ir.dtypes import INT32, INT64, Layout
from ..ir.expr import Expr, Kind, Value
from ..ir.monoids import in_any_order
from ..ir.splitting import reading
from . import dense, hashing, mathematics, matrices, vectors
from .builder import DeviceBuilder, DeviceKernel
from .context import Context
from .sinks import Push, Sinks, cell_type, opened
from .steps import Launch, OnCpu, OverEntries, OverNewRows, OverProduct, PushOrPull, Rank, Step, kernels_of

Specs = Sequence[plan.Sink]


class DevicePlan:
    def __init__(self, schedule: plan.Schedule) -> None:
        self.schedule = schedule
        self.steps: dict[g.Node, list[Step]] = {}
        self.stored: dict[g.Node, list[Value]] = {}  # what the device stores, though the CPU would not
        for node in g.walk(schedule.graph.body):
            if reason := _why_on_cpu(node):
                self.steps[node] = [OnCpu(node, reason)]
            elif isinstance(node, plan.Kernel | g.Convert):
                lowering = _Lowering(f"kernel{schedule.passes.index(node) + 1}", schedule.full)
                steps = lowering.kernel(node) if isinstance(node, plan.Kernel) else lowering.conversion(node)
                self.steps[node], self.stored[node] = steps, lowering.stored
            elif isinstance(node, g.Op):
                self.steps[node] = [node]

    @cached_property
    def kernels(self) -> list[DeviceKernel]:
        return list(dict.fromkeys(k for steps in self.steps.values() for step in steps for k in kernels_of(step)))


def _expressions(part: object) -> list[Expr]:
    if isinstance(part, Expr):
        return [part]
    if isinstance(part, tuple):
        return [x for item in part for x in _expressions(item)]
    if isinstance(part, g.Node | g.Monoid | plan.Source | plan.Stream | plan.Sink):
        return _expressions(tuple(getattr(part, field.name) for field in dataclasses.fields(part)))
    return []


def _why_on_cpu(node: g.Node) -> str | None:
    if isinstance(node, g.Tuples) and node.part == "order":
        return "the GPU has no argsort"
    if not isinstance(node, plan.Kernel):
        return None
    for source in (link.node for step in (*node.held, node) if step.source for link in step.source.chain()):
        if isinstance(source, g.Sample | g.Prefix):
            return f"the GPU has no {'sample' if isinstance(source, g.Sample) else 'scan'}"
        if isinstance(source, g.MatMat | g.Relabel) and source.out.dtype.itemsize > hashing.WIDEST_VALUE:
            return "so wide a record does not fit the GPU's shared tables"
    used = {x.op.name for x in ex.walk(*_expressions(node)) if isinstance(x, ex.Call)}
    if lacking := sorted(used & mathematics.LACKING):
        return f"the GPU has no {' or '.join(lacking)}"
    for link in node.source.chain() if node.source else ():
        if link.feed and link.feed.source and not isinstance(link.node, g.MatVec):
            if isinstance(link.feed.source.node, g.Kron):
                return "the GPU would have to store the Kronecker product"
    return None


def _covers(sinks: Specs, made: Mapping[Value, patterns.Covers] = {}) -> patterns.Covers:
    def of(value: Value) -> patterns.Covers:
        return made[value] if value in made else patterns.if_compressed(value)

    return patterns.of_union(*(patterns.covers(sink.present, of) for sink in sinks))


def _matrices(sinks: Specs, *more: Expr) -> list[Value]:
    read = patterns.containers(*(x for sink in sinks for x in (sink.present, sink.value)), *more)
    return [value for value in read if patterns.if_compressed(value)]


def _dims_of(x: Value) -> tuple[list[Step], g.Dims]:
    asks = [g.Property(Value(Kind.SCALAR, INT64), x, axis) for axis in g.AXES]
    return list(asks), tuple(ex.ref(ask.out) for ask in asks)


class _Lowering:
    def __init__(self, name: str, full: frozenset[Value]) -> None:
        self._name, self._full = name, full
        self._taken: Counter[str] = Counter()
        self.stored: list[Value] = []

    def kernel(self, node: plan.Kernel) -> list[Step]:
        if node.kind is Kind.VECTOR:
            return self._vector(node.dims, node.source, node.sinks)
        self.stored += (out for step in node.held for out in step.defines)
        first = [step for held in node.held for step in self.kernel(held)]
        sinks = [s if isinstance(s, plan.Fold) else plan.Store(s.out, s.present, s.value) for s in node.sinks]
        return [*first, *self._matrix(node.dims, node.source, sinks, node.folds_terms, node.layout)]

    def conversion(self, node: g.Convert) -> list[Step]:
        asks, dims = _dims_of(node.x)
        store = plan.Store(node.out, ex.has(node.x), ex.at(node.x))
        return [*asks, *self._matrix(dims, None, [store], layout=node.out.layout)]

    def _named(self, role: str, body: Callable[[Context], None]) -> DeviceKernel:
        def write(b: DeviceBuilder) -> None:
            body(Context(b, self._full))

        self._taken[role] += 1
        return DeviceKernel(write, f"{self._name}_{role}{self._taken[role] if self._taken[role] > 1 else ''}")

    def _feeding(
        self, role: str, body: Callable[[Context, Sinks], None], dims: g.Dims, specs: Specs
    ) -> tuple[str, DeviceKernel, g.Dims, tuple[plan.Sink, ...]]:
        def whole(k: Context) -> None:
            with opened(k, specs) as sinks:
                body(k, sinks)

        return role, self._named(role, whole), dims, tuple(specs)

    def _oriented(self, x: Value, turned: bool) -> tuple[list[Step], Value]:
        if not turned:
            return [], x
        out = Value(Kind.MATRIX, x.dtype)
        return [g.Transpose(out, x)], out

    def _vector(self, dims: g.Dims, source: plan.Source | None, sinks: Specs) -> list[Step]:
        if source is None:
            return [Launch(*self._feeding("map", vectors.elementwise, dims, sinks))]
        node = source.node
        if isinstance(node, g.Gather):
            return [Launch(*self._feeding("gather", partial(vectors.gather, node), dims, sinks))]
        if isinstance(node, g.Scatter):
            return self._scatter(node, sinks)
        assert isinstance(node, g.MatVec)
        if (feed := source.feed) and node.out.dtype.names:  # no atomic can add a record, so each is pulled
            self.stored.append(node.matrix)
            first = self._matrix(feed.dims, feed.source, [plan.Store(node.matrix, feed.present, feed.value)])
            return [*first, *self._pull(node, sinks)]
        if source.feed:
            return self._push_stream(node, source.feed, sinks)
        if (x := node.matrix).is_dense:
            asks, shape = _dims_of(x)
            return [*asks, *self._push_stream(node, plan.Stream(shape, None, ex.has(x), ex.at(x)), sinks)]
        if node.out.dtype.names or not node.monoid.associative or not (node.vector or node.transposed):
            return self._pull(node, sinks)
        return [PushOrPull(node, self._push(node, sinks), self._pull(node, sinks))]

    def _pull(self, node: g.MatVec, sinks: Specs) -> list[Step]:
        turn, rows = self._oriented(node.matrix, node.transposed)
        return [*turn, Launch(*self._feeding("pull", partial(vectors.pull, node, rows), node.dims, sinks))]

    def _cells(
        self, node: g.MatVec | g.Scatter, monoid: g.Monoid, sent: tuple[Expr, Expr, Expr], sinks: Specs
    ) -> tuple[Push, list[Step]]:
        """A sink for terms, given their presence, value and target; and what feeds its sums to the plan's sinks."""
        cells = Value(Kind.VECTOR, cell_type(monoid))
        summed = reading(sinks, node.out, ex.has(cells), ex.cast(ex.at(cells), node.out.dtype))
        return Push(cells, *sent, node.dims[0], monoid), self._vector(node.dims, None, summed)

    def _push(self, node: g.MatVec, sinks: Specs) -> list[Step]:
        matters = ex.substitute(term_filter(node, sinks), {ex.at(node.out): node.term})
        sink, rest = self._cells(node, node.monoid, (ex.both(node.mask, matters), node.term, ex.ROW), sinks)
        (turn, rows), senders = self._oriented(node.matrix, not node.transposed), Value(Kind.SCALAR, INT64)
        launch = Launch(*self._feeding("push", partial(vectors.push, node, rows), (ex.ref(senders),), [sink]))
        return [*turn, g.Property(senders, rows, "nrows"), launch, *rest]

    def _push_stream(self, node: g.MatVec, feed: plan.Stream, sinks: Specs) -> list[Step]:
        """Each entry of a matrix that is never stored sends its term as it is made."""
        assert node.monoid.associative
        sink, rest = self._cells(node, node.monoid, plan.terms_of(node, feed.present, feed.value), sinks)
        return [*self._matrix(feed.dims, feed.source, [sink], layout=node.matrix.layout), *rest]

    def _scatter(self, node: g.Scatter, sinks: Specs) -> list[Step]:
        """Where the order matters, a transposition sorts the terms by their target."""
        if not node.out.dtype.names and (monoid := in_any_order(node.monoid)):
            sink, rest = self._cells(node, monoid, (node.present, node.value, node.to), sinks)
            return [Launch(*self._feeding("scatter", vectors.elementwise, (node.count,), [sink])), *rest]
        terms, dims = Value(Kind.MATRIX, node.value.dtype), (node.count, *node.dims)
        spread = plan.Source(g.Spread(terms, dims, node.present, node.to, node.value))
        by_target = g.MatVec(node.out, node.dims, terms, True, None, ex.left(terms.dtype), node.monoid)
        store = plan.Store(terms, ex.has(terms), ex.at(terms))
        return [*self._matrix(dims, spread, [store]), *self._pull(by_target, sinks)]

    def _matrix(
        self,
        dims: g.Dims,
        source: plan.Source | None,
        sinks: Specs,
        folds: bool = False,
        layout: Layout = Layout.COMPRESSED,
    ) -> list[Step]:
        if source is None and layout:
            return [Launch(*self._feeding("positions", partial(dense.elementwise, layout, dims), dims, sinks))]
        if source is None:
            return [self._entrywise(dims, sinks)]
        node, feed = source.node, source.feed
        if feed and (operand := plan.row_operand(node)):
            self.stored.append(operand)
            first = self._matrix(feed.dims, feed.source, [plan.Store(operand, feed.present, feed.value)])
            return [*first, *self._matrix(dims, plan.Source(node), sinks, folds, layout)]
        if layout:
            return self._dense(node, sinks)
        if isinstance(node, g.Relabel):
            asks, (_, inner) = _dims_of(node.x)
            spread, product = node.written_out(inner)
            store = plan.Store(stored := dataclasses.replace(spread.out), ex.has(spread.out), ex.at(spread.out))
            first = self._matrix(spread.dims, plan.Source(spread), [store])
            return [*asks, *first, *self._matrix(dims, plan.Source(dataclasses.replace(product, y=stored)), sinks)]
        if isinstance(node, g.TopK):
            ranks = Value(Kind.MATRIX, INT32)
            kept = ex.both(ex.has(node.x), ex.call("lt", ex.cast(ex.at(ranks), INT64), node.k))
            return [Rank(ranks, node.x), self._entrywise(dims, reading(sinks, node.out, kept, ex.at(node.x)))]
        if isinstance(node, g.MatMat):
            if covers := _covers(sinks, {node.out: (allowed := patterns.covers(node.mask, patterns.if_compressed))}):
                operands = [x for x in _matrices(sinks, node.mask) if x is not node.out]
                if node.x.is_dense:
                    body = partial(dense.sampled, node, operands)
                    return [OverEntries(*self._feeding("dot", body, dims, sinks), covers)]
                if allowed:
                    turn, columns = self._oriented(node.y, not node.transposed)
                    body = partial(matrices.dots, node, columns, operands)
                    return [*turn, OverEntries(*self._feeding("dot", body, dims, sinks), covers)]
        if (node.out,) not in _covers(sinks):
            self.stored.append(node.out)
            made = Value(Kind.MATRIX, node.out.dtype)
            store = plan.Store(made, ex.has(node.out), patterns.iso_value(node) or ex.at(node.out))
            rest = self._entrywise(dims, reading(sinks, node.out, ex.has(made), ex.at(made)))
            return [*self._matrix(dims, source, [store]), rest]
        if isinstance(node, g.MatMat):
            return self._product(node, sinks, folds and node.mask is ex.TRUE)
        assert isinstance(node, g.Rows | g.Spread | g.Kron)
        return [self._new_rows(dims, node, sinks)]

    def _dense(self, node: plan.SourceNode, sinks: Specs) -> list[Step]:
        if isinstance(node, g.Rows):
            return [Launch(*self._feeding("positions", partial(dense.picked, node), node.dims, sinks))]
        assert isinstance(node, g.MatMat)
        turn, rows = self._oriented(node.y, not node.transposed) if node.x.is_dense else self._oriented(node.x, False)
        if node.x.is_dense and node.y.is_dense:
            return [Launch(*self._feeding("sums", partial(dense.product, node, None), node.dims, sinks))]
        return [*turn, Launch(*self._feeding("sums", partial(dense.product, node, rows), node.dims, sinks))]

    def _product(self, node: g.MatMat, sinks: Specs, folds: bool) -> list[Step]:
        turn, y = self._oriented(node.y, node.transposed)
        if folds:
            body = partial(matrices.terms, node, y)
            return [*turn, OverEntries(*self._feeding("terms", body, node.dims, sinks), [(node.x,)])]
        body = partial(hashing.multiply, node, y)
        return [*turn, OverProduct(*self._feeding("hash", body, node.dims, sinks), node.x, y, node.out)]

    def _new_rows(self, dims: g.Dims, node: g.Rows | g.Spread | g.Kron | None, sinks: Specs) -> Step:
        lengths = self._named("lengths", partial(matrices.row_lengths, node))
        return OverNewRows(*self._feeding("rows", partial(matrices.expand, node), dims, sinks), lengths)

    def _entrywise(self, dims: g.Dims, sinks: Specs) -> Step:
        covers, operands = _covers(sinks), _matrices(sinks)
        if not covers:
            return self._new_rows(dims, None, sinks)
        driver = operands[0] if len(operands) == 1 and covers == [(operands[0],)] else None
        return OverEntries(
            *self._feeding("entries", partial(matrices.entrywise, operands, driver), dims, sinks), covers
        )

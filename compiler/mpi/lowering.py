"""Chooses the ranks' steps for each node of a plan."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property

from ..analysis import patterns
from ..ir import dataflow, monoids, plan
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, INT32, INT64, DType
from ..ir.expr import Expr, Kind, Value
from ..ir.plan import Fold, Kernel, Sink, Source, Store
from ..ir.splitting import reading
from . import steps
from .blocks import Blocking, MustBeStored
from .steps import COUNT, FIRST, Exchange, Local, Move, Step


class RankPlan:
    def __init__(self, schedule: plan.Schedule) -> None:
        self.schedule = schedule
        self.steps: dict[g.Node, list[Step]] = {}
        self.stored: dict[g.Node, list[Value]] = {}  # what the ranks store, though one machine would not
        full = set(schedule.full)
        for node in g.walk(schedule.graph.body):
            lowering = _Lowering(full)
            if isinstance(node, Kernel):
                self.steps[node], self.stored[node] = lowering.kernel(node), lowering.stored
            elif isinstance(node, g.Op):
                self.steps[node] = lowering.op(node)
            elif isinstance(node, g.Loop) and (sequential := _sequential(node)):
                self.steps[node] = [sequential]
        self.full = frozenset(full)

    @cached_property
    def exchanges(self) -> list[Exchange]:
        return [exchange for inner in self.steps.values() for exchange, _ in steps.exchanges(inner)]


def _scalar(dtype: DType = INT64) -> Value:
    return Value(Kind.SCALAR, dtype)


def _entry(node: g.Op) -> tuple[Expr, Expr]:
    return ex.has(node.out), patterns.iso_value(node) or ex.at(node.out)


def _sum(monoid: g.Monoid, left: Expr, right: Expr) -> Expr:
    return ex.substitute(monoid.combine, {ex.left(left.dtype): left, ex.right(right.dtype): right})


def _transpose_of(x: Value) -> g.Transpose:
    return g.Transpose(dataclasses.replace(x, name=x.name and f"{x.name}'"), x)


def _with_link(source: Source, node: g.Node, link: Source) -> Source:
    """The chain, with `link` in place of the one that has this node."""
    if source.node is node:
        return link
    assert source.feed and source.feed.source
    return Source(source.node, dataclasses.replace(source.feed, source=_with_link(source.feed.source, node, link)))


class _Lowering:
    def __init__(self, full: set[Value]) -> None:
        self._full = full
        self.stored: list[Value] = []

    def op(self, node: g.Op) -> list[Step]:
        match node:
            case g.Element() | g.Put() if not node.x.is_list:
                own = ex.call("minus", node.at[0], ex.ref(FIRST))
                return [steps.AtOwner(node.x, node.at[0], dataclasses.replace(node, at=(own, *node.at[1:])))]
            case g.RowEntry():
                own = ex.call("minus", node.row, ex.ref(FIRST))
                return [steps.AtOwner(node.x, node.row, dataclasses.replace(node, row=own))]
            case g.Roots():
                return [Move(node.x, node), self._jumping(node)]
            case g.Transpose() | g.AsRow() | g.Indices() | g.Tuples(part="order"):
                return [Move(node.x, node)]
            case g.Property(what="undirected" | "symmetric"):
                return [Move(node.x, node)]
        return [node]

    def _jumping(self, node: g.Roots) -> steps.Jumping:
        forest, above, after, found = (Value(Kind.VECTOR, node.x.dtype, node.x.name) for _ in range(4))
        old, new, own = (ex.cast(ex.at(x), INT64) for x in (forest, above, node.x))
        tests = ex.call("ne", old, new), ex.call("eq", old, ex.ROW), ex.call("eq", new, ex.ROW)
        counts = (Fold(_scalar(), ex.both(ex.has(above), test), ex.ONE, monoids.COUNTING) for test in tests)
        sinks, dims = (Store(after, ex.has(above), ex.at(above)), *counts), (node.bound,)
        jump = Kernel(dims, Source(g.Gather(above, dims, forest, (old,), ex.has(forest))), sinks, ())
        last = Kernel(
            dims, Source(g.Gather(found, dims, forest, (own,))), (Store(node.out, ex.TRUE, ex.at(found)),), ()
        )
        return steps.Jumping(node, forest, tuple(self.kernel(jump)), tuple(jump.defines), tuple(self.kernel(last)))

    def kernel(self, kernel: Kernel) -> list[Step]:
        """A matrix that names rows to fetch is stored first, and one that is read by columns is transposed."""
        try:
            return self._by_source(kernel)
        except MustBeStored as error:
            product = error.product
        if kernel.held:
            self.stored += (out for step in kernel.held for out in step.defines)
            return [step for part in (*kernel.held, dataclasses.replace(kernel, held=())) for step in self.kernel(part)]
        assert kernel.source
        feed = next(link.feed for link in kernel.source.chain() if link.node is product)
        if product.transposed:
            turn = _transpose_of(product.y)
            first, link = self.op(turn), Source(dataclasses.replace(product, y=turn.out, transposed=False), feed)
        else:
            assert feed
            self.stored.append(product.x)
            store = Store(product.x, feed.present, feed.value)
            first, link = self.kernel(Kernel(feed.dims, feed.source, (store,), ())), Source(product)
        return [*first, *self.kernel(dataclasses.replace(kernel, source=_with_link(kernel.source, product, link)))]

    def _by_source(self, kernel: Kernel) -> list[Step]:
        source = kernel.source
        if source and isinstance(node := source.node, g.MatVec) and (node.transposed or node.vector):
            if not source.feed:
                return self._push_or_pull(node, kernel)
            if node.transposed:
                return self._push(source, source.feed.dims[0], kernel.sinks)
        if source and isinstance(source.node, g.Scatter):
            return self._scatter(source.node, kernel.sinks)
        if source and isinstance(source.node, g.Prefix) and kernel.kind is Kind.VECTOR:
            return self._prefix(source.node, kernel.sinks)
        return self._by_rows(kernel)

    def _by_rows(self, kernel: Kernel) -> list[Step]:
        blocking = Blocking(kernel.dims[0])
        return self._local(blocking, blocking.kernel(kernel), kernel.dims[0])

    def _local(self, blocking: Blocking, kernel: Kernel, rows: Expr, partial: bool = False) -> list[Step]:
        """A sum with no identity gets a count beside it, which tells the ranks that have a term."""
        lacking = (s for s in kernel.sinks if isinstance(s, Fold) and s.monoid.name == "any")
        counts = tuple(Fold(_scalar(), sink.present, ex.ONE, monoids.COUNTING) for sink in lacking)
        kernel = dataclasses.replace(kernel, sinks=(*kernel.sinks, *counts), origins=(), unstored=())
        ghosts = {fetch.ghost for fetch in blocking.fetches}
        self._full.update(fetch.ghost for fetch in blocking.fetches if fetch.x in self._full)
        naming = (x for fetch in blocking.fetches if isinstance(fetch.needs, tuple) for x in fetch.needs)
        blocks = tuple(x for x in dict.fromkeys((*kernel.uses, *naming)) if not x.is_scalar and x not in ghosts)
        first = [
            step for node in blocking.first for step in (self.kernel(node) if isinstance(node, Kernel) else [node])
        ]
        return [*first, Local(kernel, rows, blocks, tuple(blocking.fetches), partial, _stages(kernel, blocking))]

    def _push_or_pull(self, node: g.MatVec, kernel: Kernel) -> list[Step]:
        """A pull reads rows that are the result's, and a push rows that are the vector's. One takes the transpose."""

        def oriented(transposed: bool) -> tuple[list[Step], g.MatVec]:
            if transposed == node.transposed:
                return [], node
            turn = _transpose_of(node.matrix)
            return self.op(turn), dataclasses.replace(node, matrix=turn.out, transposed=transposed)

        first, pulled = oriented(False)
        pull = [*first, *self._by_rows(dataclasses.replace(kernel, source=Source(pulled)))]
        if not node.monoid.associative or not (node.transposed or node.vector not in self._full):
            return pull
        first, pushed = oriented(True)
        ask = g.Property(_scalar(), pushed.matrix, "nrows")
        push = *first, ask, *self._push(Source(pushed), ex.ref(ask.out), kernel.sinks)
        return [steps.PushOrPull(node, push, tuple(pull))]

    def _push(self, source: Source, rows: Expr, sinks: Sequence[Sink]) -> list[Step]:
        """Each rank sums its own terms. The owner of a position adds those sums, and applies the mask."""
        node, blocking = source.node, Blocking(rows)
        assert isinstance(node, g.MatVec | g.Scatter)
        sums = Store(Value(Kind.VECTOR, node.out.dtype, node.out.name), *_entry(node))
        sending = self._local(blocking, blocking.sending(source, sums), rows, partial=True)
        if isinstance(node, g.MatVec):
            sinks = reading(sinks, node.out, ex.both(ex.has(node.out), node.mask), ex.at(node.out))
        return [*sending, *self._received(node, sums.out, None, sinks)]

    def _scatter(self, node: g.Scatter, sinks: Sequence[Sink]) -> list[Step]:
        """Where their order could show, the terms themselves travel."""
        if monoids.in_any_order(node.monoid):
            return self._push(Source(node), node.count, sinks)
        to, terms = (Store(Value(Kind.VECTOR, x.dtype, node.out.name), node.present, x) for x in (node.to, node.value))
        listing = self._by_rows(Kernel((node.count,), None, (to, terms), ()))
        return [*listing, *self._received(node, terms.out, to.out, sinks)]

    def _received(self, node: g.MatVec | g.Scatter, x: Value, to: Value | None, sinks: Sequence[Sink]) -> list[Step]:
        same, places = patterns.iso_value(node), Value(Kind.VECTOR, INT32)
        terms = Value(Kind.VECTOR, x.dtype)
        self._full.update((places, terms))
        route = steps.Route(x, to, node.dims[0], _scalar(), places, None if same else terms)
        blocking = Blocking(node.dims[0])
        own = blocking.kernel(Kernel(node.dims, None, tuple(sinks), ()))
        arrivals = ex.ref(route.count), ex.TRUE, ex.cast(ex.at(places), INT64), same or ex.at(terms)
        own = dataclasses.replace(own, source=Source(g.Scatter(node.out, (ex.ref(COUNT),), *arrivals, node.monoid)))
        (local,) = self._local(blocking, own, node.dims[0])
        assert isinstance(local, Local)
        return [route, dataclasses.replace(local, blocks=tuple(x for x in local.blocks if x not in (places, terms)))]

    def _prefix(self, node: g.Prefix, sinks: Sequence[Sink]) -> list[Step]:
        own = Value(Kind.VECTOR, node.out.dtype, node.out.name)
        carry = steps.Carry(own, node.monoid, _scalar(BOOL), _scalar(own.dtype))
        value = ex.choose(ex.ref(carry.exists), _sum(node.monoid, ex.ref(carry.total), ex.at(own)), ex.at(own))
        return [
            *self._by_rows(Kernel(node.dims, Source(node), (Store(own, *_entry(node)),), ())),
            carry,
            *self._by_rows(Kernel(node.dims, None, reading(sinks, node.out, ex.has(own), value), ())),
        ]


def _stages(kernel: Kernel, blocking: Blocking) -> steps.Stages | None:
    node = kernel.source and kernel.source.node
    by_rows = [fetch.ghost for fetch in blocking.fetches if fetch.x.kind is Kind.MATRIX]
    if not isinstance(node, g.MatMat) or not node.monoid.associative or kernel.held or by_rows != [node.y]:
        return None
    total, (has, new) = Value(Kind.MATRIX, node.out.dtype), _entry(node)
    value = ex.choose(ex.has(total), ex.choose(has, _sum(node.monoid, ex.at(total), new), ex.at(total)), new)
    store = Store(dataclasses.replace(total), ex.either(ex.has(total), has), value)
    ending = Kernel(kernel.dims, None, reading(kernel.sinks, node.out, ex.has(total), ex.at(total)), ())
    return steps.Stages(total, dataclasses.replace(kernel, sinks=(store,)), ending)


def _sequential(loop: g.Loop) -> steps.Sequential | None:
    """A loop that has no kernel, from its head on. Each label that it can leave by becomes the end of a scope."""
    if any(isinstance(node, Kernel) for node in g.walk(loop.body)):
        return None
    own = dataflow.defined_within(loop)
    outer = list(dict.fromkeys(x for node in loop.body for x in dataflow.all_uses(node) if x not in own))
    state = [dataclasses.replace(param) for param in loop.head.params]
    exits = tuple(dict.fromkeys([loop.exit, *dataflow.escapes(loop)]))
    params = [(label, param) for label in exits for param in label.params]
    leave = g.Label([_scalar(), *(dataclasses.replace(param) for _, param in params)])
    body: g.Block = [dataclasses.replace(loop, inits=tuple(map(g.operand_of, state)))]
    for k, label in enumerate(exits):
        body = [g.Scope(label, body)] if k else body
        results: list[g.Operand] = [ex.const(k)]
        for other, param in params:
            if other is label or param.is_scalar:
                results.append(g.operand_of(param) if other is label else ex.const(0, param.dtype))
            else:
                body.append(unused := g.Empty(dataclasses.replace(param), (ex.ZERO,) * param.kind))
                results.append(unused.out)
        body.append(g.Jump(leave, tuple(results)))
    inputs = (*loop.head.params, *outer)
    largest = max(inputs, key=lambda x: (x.kind, x.is_list), default=leave.params[0])
    return steps.Sequential(largest, g.Graph([*state, *outer], body, leave), exits, inputs)

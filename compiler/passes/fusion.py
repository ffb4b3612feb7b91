"""Groups nodes into kernels.

Within a run of straight-line code, a reader joins the kernel of its operand when it reads each entry
at the position where that entry is made. A source takes the kernel of its row operand as its feed.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from ..analysis import patterns
from ..analysis.fullness import full_vectors
from ..analysis.independence import parallel_loops
from ..analysis.lifetimes import schedule
from ..analysis.relaxation import relaxations
from ..ir import dataflow, monoids
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Layout
from ..ir.expr import Expr, Kind, Value
from ..ir.plan import Fold, Kernel, Schedule, Sink, Source, SourceNode, Store, Stream, resizes, row_operand
from .algebra import MOST_OPERANDS
from .holding import hold_rows
from .remarks import remarks

_MOST_NODES = 10
_LONGEST_FEED = 4


@dataclass(eq=False)
class _Group:
    nodes: list[g.Node]  # at one position: the source, maps and reductions
    needs: set[g.Node]
    feed: _Group | None = None

    @property
    def source(self) -> SourceNode | None:
        return next((node for node in self.nodes if isinstance(node, SourceNode)), None)

    def chain(self) -> Iterator[_Group]:
        yield self
        if self.feed:
            yield from self.feed.chain()

    @property
    def members(self) -> list[g.Node]:
        return [node for group in reversed(list(self.chain())) for node in group.nodes]


def fuse_kernels(graph: g.Graph, fuse: bool) -> Schedule:
    users, full = dataflow.users(graph.body), full_vectors(graph)
    refusals: dict[Value, str] = {}
    for block in dataflow.blocks_in(graph.body):
        runs = itertools.groupby(block, key=lambda node: isinstance(node, g.Region | g.Jump))
        block[:] = [
            node
            for control, run in runs
            for node in (run if control else _Run(list(run), users, refusals).kernels(fuse))
        ]
    result = schedule(graph, full)
    result.relaxations.update(relaxations(graph, full) if fuse else {})
    result.parallel_loops.update(parallel_loops(graph, full) if fuse else {})
    result.remarks.update(remarks(result, refusals, fuse))
    return result


class _Run:
    def __init__(self, nodes: g.Block, users: dict[Value, list[g.Node]], refusals: dict[Value, str]) -> None:
        self.nodes, self.users, self.refusals = nodes, users, refusals
        self.order = {node: k for k, node in enumerate(nodes)}
        self.makers = {value: node for node in nodes for value in node.defines}
        self.groups: dict[g.Node, _Group] = {}
        guard: g.Node | None = None
        for node in nodes:
            needs = {self.makers[value] for value in node.uses if value in self.makers} | ({guard} if guard else set())
            if isinstance(node, g.Print):  # what may fail before it does so first
                needs |= {earlier for earlier in self.groups if isinstance(earlier, g.Indices)}
            if old := patterns.overwritten(node):  # its earlier readers go first, so that it needs no copy
                needs |= {reader for reader in users[old] if self.order.get(reader, len(nodes)) < self.order[node]}
            self.groups[node] = _Group([node], needs)
            guard = node if isinstance(node, g.Check | g.Print) else guard

    def kernels(self, fuse: bool) -> g.Block:
        for node in self.nodes:
            if isinstance(node, g.Map | g.Reduce):
                # One join can make another possible.
                while any(self._join(node, value, fuse) for value in node.uses):
                    pass
            elif operand := row_operand(node):
                self._feed(node, operand, fuse)
        for node in self.nodes:
            if isinstance(node, g.Count) and fuse and node.x in self.makers:
                home = self.groups[self.makers[node.x]]
                if all(isinstance(user, g.Count) or user in home.nodes for user in self.users[node.x]):
                    self._join(node, node.x, fuse)
        made = [self._kernel(group) if _makes_kernel(group) else group.nodes[0] for group in self._sorted()]
        return hold_rows(made, lambda value: not self.order.keys() >= set(self.users[value])) if fuse else made

    def _producer(self, value: Value, reader: g.Node, fuse: bool) -> _Group | None:
        maker = self.makers.get(value)
        if not isinstance(maker, g.Map | SourceNode) or self.groups[maker] is self.groups[reader]:
            return None
        if resizes(maker):  # by itself it may cost nothing
            return None
        # Even unfused, an operation includes its own cast, mask and accumulator.
        own = maker.origins[-1].statement == reader.origins[0].statement
        named = [
            {origin.op for node in self.groups[x].members for origin in node.origins} - {None} for x in (maker, reader)
        ]
        return self.groups[maker] if fuse or (own and not all(named)) else None

    def _join(self, node: g.Map | g.Reduce | g.Count, value: Value, fuse: bool) -> bool:
        producer, reader = self._producer(value, node, fuse), self.groups[node]
        if producer is None or (
            isinstance(node, g.Map) and (value.kind, value.layout) != (node.out.kind, node.out.layout)
        ):
            return False
        if refusal := self._obstacle(producer, reader, value.kind):
            self.refusals[value] = f"{node.origins[-1].statement.place} {refusal}"
            return False
        self.refusals.pop(value, None)
        reader.nodes = sorted(producer.nodes + reader.nodes, key=self.order.__getitem__)
        reader.feed = reader.feed or producer.feed
        self._adopt(reader, producer)
        return True

    def _obstacle(self, producer: _Group, reader: _Group, kind: Kind) -> str | None:
        nodes, source = producer.nodes + reader.nodes, producer.source or reader.source
        if producer.source and reader.source:
            return "also reads another product or gather, and a kernel has one source"
        made = {value for node in nodes for value in node.defines}
        feed = producer.feed or reader.feed
        elsewhere = {value for node in (feed.members if feed else []) for value in node.uses}
        elsewhere |= set(source.uses if source else ())
        if made & elsewhere:
            return "needs all of it before its own product can start"
        if any(value.is_scalar and value in made for node in nodes for value in node.uses):
            return "needs the result of a reduction over all of it"
        if self._depends_through_others(reader, producer):
            return "first needs a result that comes later"
        for old in filter(None, map(patterns.overwritten, nodes)):
            if source and old in elsewhere and (clash := _clash(source, old)):
                return clash
        operands = {value for node in nodes if node is not source for value in node.uses if not value.is_scalar}
        if len(nodes) > _MOST_NODES or len(operands - made) > MOST_OPERANDS[kind]:
            return "would make the kernel too large"
        return None

    def _feed(self, node: g.Node, value: Value, fuse: bool) -> None:
        producer, reader = self._producer(value, node, fuse), self.groups[node]
        if producer is None or self.users[value] != [node]:
            return
        others = [part for part in node.parts().values() if value in g.values_in(part)]
        private = all(not self._escapes(out, producer) for x in producer.nodes for out in x.defines if out is not value)
        if len(others) == 1 and private and len(list(producer.chain())) < _LONGEST_FEED:
            if not self._depends_through_others(reader, producer):
                reader.feed = producer
                self._adopt(reader, producer)

    def _adopt(self, group: _Group, other: _Group) -> None:
        group.needs |= other.needs
        self.groups.update(dict.fromkeys(group.members, group))

    def _needed(self, group: _Group) -> set[_Group]:
        return {self.groups[node] for node in group.needs} - {group}

    def _depends_through_others(self, reader: _Group, producer: _Group) -> bool:
        """Whether merging the two would make a cycle."""
        for start, goal in ((reader, producer), (producer, reader)):
            pending = list(self._needed(start) - {goal})
            seen = set(pending)
            while pending:
                fresh = self._needed(pending.pop()) - seen
                if goal in fresh:
                    return True
                seen |= fresh
                pending += fresh
        return False

    def _sorted(self) -> Iterator[_Group]:
        """The groups in the program's order, as far as their needs allow."""
        groups = list(dict.fromkeys(self.groups[node] for node in self.nodes))
        waiting = [len(self._needed(group)) for group in groups]
        followers: dict[_Group, list[int]] = {group: [] for group in groups}
        for k, group in enumerate(groups):
            for needed in self._needed(group):
                followers[needed].append(k)
        ready = [k for k, count in enumerate(waiting) if not count]
        while ready:
            yield (group := groups[heapq.heappop(ready)])
            for k in followers[group]:
                waiting[k] -= 1
                if not waiting[k]:
                    heapq.heappush(ready, k)

    def _escapes(self, value: Value, group: _Group) -> bool:
        return any(user not in group.nodes for user in self.users.get(value, ()))

    def _kernel(self, group: _Group) -> Kernel:
        entries = _entries(group)
        sinks: list[Sink] = []
        for node in group.nodes:
            if isinstance(node, g.Reduce | g.Count):
                present, value = entries.get(node.x, (ex.has(node.x), ex.at(node.x)))
                counts = isinstance(node, g.Count)
                monoid = node.monoid if isinstance(node, g.Reduce) else monoids.COUNTING
                sinks.append(Fold(node.out, present, ex.ONE if counts else value, monoid))
            elif self._escapes(node.defines[0], group):
                sinks.append(Store(node.defines[0], *entries[node.defines[0]]))
        ops = [node for node in group.members if isinstance(node, g.Op)]
        stored = {sink.out.name for sink in sinks}
        names = dict.fromkeys(name for op in ops for name in (*op.absorbed, op.out.name) if name and name not in stored)
        origins = tuple(origin for node in ops for origin in node.origins)
        return Kernel(_dims(group), _source(group), tuple(sinks), tuple(names), _layout(group), origins=origins)


def _clash(source: SourceNode, old: Value) -> str | None:
    """Why a kernel may not overwrite `old`, which its source reads."""
    if not isinstance(source, g.MatVec | g.MatMat) or old not in source.mask.values or old in source.parts().values():
        return f"writes {old.name}, which the kernel reads at other positions"
    if source.monoid.name == "any" or source.out.is_dense:
        return None  # an entry is final at its first term, or is made whole, so the mask may close behind it
    return f"writes {old.name}, the mask of a {source.monoid.name} product whose terms are still arriving"


def _makes_kernel(group: _Group) -> bool:
    return isinstance(group.nodes[0], g.Map | g.Reduce | SourceNode)


def _dims(group: _Group) -> g.Dims:
    first = group.nodes[0]
    assert isinstance(first, g.Shaped)
    return first.dims


def _layout(group: _Group) -> Layout:
    first = group.nodes[0]
    return (first.x if isinstance(first, g.Reduce) else first.defines[0]).layout


def _entries(group: _Group) -> dict[Value, tuple[Expr, Expr]]:
    """The presence and value of each container that the group makes, in terms of its source and operands."""
    entries: dict[Value, tuple[Expr, Expr]] = {}
    inlined: dict[Expr, Expr] = {}
    for node in group.nodes:
        if isinstance(node, g.Map):
            entry = ex.substitute(node.present, inlined), ex.substitute(node.value, inlined)
        elif isinstance(node, SourceNode):
            entry = ex.has(node.out), patterns.iso_value(node) or ex.at(node.out)
        else:
            continue
        entries[node.out] = entry
        inlined[ex.has(node.out)], inlined[ex.at(node.out)] = entry
    return entries


def _source(group: _Group) -> Source | None:
    node, feed = group.source, group.feed
    if node is None or feed is None or (fed := row_operand(node)) is None:
        return Source(node) if node else None
    return Source(node, Stream(_dims(feed), _source(feed), *_entries(feed)[fed]))

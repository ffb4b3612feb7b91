"""When each container is last needed, and which stores can therefore work in place."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Layout
from ..ir.expr import Kind, Value
from ..ir.plan import Kernel, Schedule, Sink, Store, Update, resizes
from . import patterns
from .unread import unread_vectors


def schedule(graph: g.Graph, full: frozenset[Value]) -> Schedule:
    result = Schedule(graph, {}, {graph.exit: frozenset()}, full, frozenset())
    _scan(graph.body, result)
    return dataclasses.replace(result, unread=unread_vectors(graph))


def _containers(values: Iterable[Value]) -> frozenset[Value]:
    return frozenset(value for value in values if not value.is_scalar)


def has_versions(x: Value) -> bool:
    """Whether a changed copy of it can share the rows that stay."""
    return x.kind is Kind.MATRIX and not (x.is_dense or x.is_list)


def changed_inputs(plan: Schedule) -> list[int]:
    """The places of the matrices that it may make versions of."""
    sent, changed = dataflow.arrivals(plan.graph.body), list[g.Operand]()
    for node in g.walk(plan.graph.body):
        if isinstance(node, Kernel):
            changed += (sink.old for sink in node.sinks if isinstance(sink, Update))
            changed += [node.source.node.x] if node.source and resizes(node.source.node) else []
        changed += [node.x] if isinstance(node, g.Put) else []
    for value in changed:
        changed += (x for x in sent.get(value, ()) if x not in changed) if isinstance(value, Value) else ()
    return [k for k, x in enumerate(plan.graph.inputs) if x in changed and has_versions(x)]


def _scan(block: g.Block, result: Schedule) -> frozenset[Value]:
    """Goes backwards through a block, and gives what is live at its start."""
    live: frozenset[Value] = frozenset()
    for k in reversed(range(len(block))):
        node = block[k]
        if isinstance(node, Kernel):
            versioned = set(filter(has_versions, result.graph.inputs))  # these stay as they are, even if updated
            block[k] = node = _in_place(node, live.union(result.graph.inputs) - versioned)
        result.live_after[node] = live
        live -= set(node.defines)
        if isinstance(node, g.Jump):
            live = result.live_at[node.label]
        elif isinstance(node, g.Region):
            result.live_at[node.exit] = live
            if isinstance(node, g.Loop):
                read = _containers(value for inner in node.body for value in dataflow.all_uses(inner))
                outside = (result.live_at[label] for label in dataflow.escapes(node))
                result.live_at[node.head] = live.union(read - dataflow.defined_within(node), *outside)
            starts = [_scan(inner, result) for inner in node.blocks]
            live = result.live_at[node.head] if isinstance(node, g.Loop) else frozenset().union(*starts)
        live |= _containers(node.uses)
    result.live_at[id(block)] = live
    return live


def _in_place(kernel: Kernel, kept: frozenset[Value]) -> Kernel:
    """A store becomes an update of an operand that is dead afterwards, if that visits no more positions."""
    taken, as_it_goes = set(kept), kernel.kind is Kind.VECTOR or kernel.layout is not Layout.COMPRESSED
    taken |= {value for step in kernel.held for value in (*step.uses, *step.defines)}
    if source := kernel.source:
        node = source.node  # only its mask may read on the side what is overwritten as the kernel goes
        unmasked = dataclasses.replace(node, mask=ex.TRUE) if isinstance(node, g.MatVec | g.MatMat) else node
        reads = dataclasses.replace(source, node=unmasked).reads
        taken |= {node.out, *(reads if as_it_goes else ())}
    sinks = list(kernel.sinks)
    operands = patterns.containers(*(x for sink in sinks for x in (sink.present, sink.value)))
    for suits in (_changes_part, _visits_all) if as_it_goes else (_changes_part,):
        for k, sink in enumerate(sinks):
            for old in _likeliest_first(operands, sink) if isinstance(sink, Store) else ():
                if (
                    old not in taken
                    and (old.kind, old.layout) == (sink.out.kind, sink.out.layout)
                    and old.iso == sink.out.iso
                    and not (old.iso and as_it_goes)
                    and suits(sink, old)
                ):
                    sinks[k] = Update(sink.out, sink.present, sink.value, old)
                    taken.add(old)
                    break
    return dataclasses.replace(kernel, sinks=tuple(sinks))


def _likeliest_first(operands: list[Value], sink: Sink) -> list[Value]:
    if not has_versions(sink.out):
        return operands
    return sorted(operands, key=lambda x: (x.is_minor, not x.name or x.name != sink.out.name))


def _changes_part(sink: Sink, old: Value) -> bool:
    return old in sink.present.values and bool(patterns.changes_of(sink, old))


def _visits_all(sink: Sink, old: Value) -> bool:
    """Whether the store goes to each of `old`'s entries anyway, and its values fit there."""
    return old.dtype == sink.out.dtype and all(old in cover for cover in patterns.covers(sink.present))

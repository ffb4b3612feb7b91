"""Joins kernels that pass each other whole rows, as a softmax does: a row is made, reduced, and read again."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import Layout
from ..ir.expr import Expr, Kind, Value
from ..ir.plan import Kernel, Store, row_operand

_MOST_HELD = 6


def hold_rows(run: g.Block, read_later: Callable[[Value], bool]) -> g.Block:
    """A kernel over rows takes in those whose results nothing reads but it and they, at the row in hand."""
    nodes = list(run)
    for last in reversed(run):
        if last not in nodes or not isinstance(last, Kernel):
            continue
        if last.kind is not Kind.MATRIX or last.layout is Layout.BY_COLUMNS:
            continue
        joined = [last]
        for step in reversed(nodes[: nodes.index(last)]):
            if isinstance(step, Kernel) and _goes_by_rows(step) and len(joined) <= _MOST_HELD:
                readers = [node for node in nodes if not set(step.defines).isdisjoint(node.uses)]
                within = readers and all(node in joined for node in readers) and not any(map(read_later, step.defines))
                if within and not any(_read_elsewhere(reader) & set(step.defines) for reader in joined):
                    joined.append(step)
        held = joined[:0:-1]
        while held and held[0].kind is Kind.VECTOR:
            del held[0]  # storing a vector costs little
        if any(step.kind is Kind.VECTOR and step.source for step in held):
            names = (name for step in held for name in (*step.unstored, *(out.name for out in step.defines)) if name)
            stored, origins = {out.name for out in last.defines}, [x for step in (*held, last) for x in step.origins]
            unstored = tuple(name for name in dict.fromkeys((*names, *last.unstored)) if name not in stored)
            whole = dataclasses.replace(last, held=tuple(held), unstored=unstored, origins=tuple(origins))
            nodes = [whole if node is last else node for node in nodes if node not in held]
    return nodes


def _goes_by_rows(step: Kernel) -> bool:
    node = step.source.node if step.source else None
    if step.layout or not all(isinstance(sink, Store) for sink in step.sinks):
        return False
    if step.kind is Kind.MATRIX or node is None:
        return True
    return isinstance(node, g.MatVec) and not (node.transposed or node.vector or node.matrix.is_dense)


def _read_elsewhere(kernel: Kernel) -> set[Value]:
    """The containers of which it reads other rows than the one that it makes."""
    exprs, found = [x for sink in kernel.sinks for x in (sink.present, sink.value)], set[Value]()
    for link in kernel.source.chain() if kernel.source else ():
        exprs += (link.feed.present, link.feed.value) if link.feed else ()
        for field, part in link.node.parts().items():
            if field == "mask" and isinstance(part, Expr):
                exprs.append(part)
            elif field not in ("x", "matrix") or part is not row_operand(link.node):
                found.update(g.values_in(part))
    leaves = (leaf for x in exprs for leaf in x.leaves)
    return found | {leaf.value for leaf in leaves if isinstance(leaf, ex.Has | ex.At) and leaf.by_column}

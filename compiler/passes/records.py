"""A field that nothing reads is neither computed nor stored."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ..ir import dataflow
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL, DType, fields, record
from ..ir.expr import At, Call, Cast, Const, Expr, Field, Record, Ref, Slot, Value
from .cleanup import remove_dead

_Read = dict[object, set[str]]  # by the names of a record's fields


def drop_unread_fields(graph: g.Graph) -> None:
    """Records that go together lose such a field all at once. One that is left with a single field becomes a number."""
    while values := [x for x in _values(graph) if x.dtype.names]:
        read = _read_fields(graph)
        if all(read[x.dtype.names].issuperset(fields(x.dtype)) for x in values):
            return
        for x in values:
            x.dtype = _narrowed(x.dtype, read)
        for block in dataflow.blocks_in(graph.body):
            block[:] = [
                dataclasses.replace(node, **{k: _rebuilt(x, read) for k, x in node.parts().items()}) for node in block
            ]
        remove_dead(graph)


def _values(graph: g.Graph) -> set[Value]:
    return {x for node in graph.body for x in dataflow.defined_within(node)}


def _expressions(part: object) -> Iterator[Expr]:
    if isinstance(part, tuple):
        for item in part:
            yield from _expressions(item)
    elif isinstance(part, Expr | g.Monoid):
        yield part.combine if isinstance(part, g.Monoid) else part


def _read_fields(graph: g.Graph) -> _Read:
    """Comparing reads every field. `min` and `max` read those up to the last one that something else does."""
    read: _Read = defaultdict(set)
    nodes = [node for node in g.walk(graph.body) if not isinstance(node, g.Note)]
    whole = [x.dtype for x in (*graph.inputs, *graph.exit.params)]
    whole += (node.x.dtype for node in nodes if isinstance(node, g.TopK))
    whole += (x.dtype for node in g.prints(graph.body) for x in node.scalars)
    for dtype in whole:
        read[dtype.names].update(fields(dtype))
    roots, before = [x for node in nodes for x in _expressions(tuple(node.parts().values()))], -1
    while before != (before := sum(map(len, read.values()))):
        pending, seen = list(roots), set[Expr]()
        while pending:
            if (x := pending.pop()) in seen:
                continue
            seen.add(x)
            if isinstance(x, Field):
                read[x.arg.dtype.names].add(x.name)
            elif isinstance(x, Call) and (names := x.args[0].dtype.names):
                last = max(map(names.index, read[names]), default=-1) if x.dtype.names else len(names)
                read[names].update(names[: last + 1])
            is_made = isinstance(x, Record)
            pending += (
                [part for k, part in ex.fields_of(x).items() if k in read[x.dtype.names]] if is_made else x.children
            )
    return read


def _narrowed(dtype: DType, read: _Read) -> DType:
    kept = {name: own for name, own in fields(dtype).items() if name in read[dtype.names]}
    return record(kept, kept.values()) if len(kept) > 1 else next(iter(kept.values()), BOOL if dtype.names else dtype)


def _rebuilt(part: Any, read: _Read) -> Any:
    if isinstance(part, tuple):
        return tuple(_rebuilt(item, read) for item in part)
    if isinstance(part, g.Monoid):
        return g.Monoid(*(_rebuilt(getattr(part, field.name), read) for field in dataclasses.fields(part)))
    if not isinstance(part, Expr):
        return part
    done: dict[Expr, Expr] = {}
    for x in ex.walk(part):
        match x:
            case Record() | Const() if x.dtype.names:
                kept = {k: done.get(own, own) for k, own in ex.fields_of(x).items() if k in read[x.dtype.names]}
                done[x] = ex.record(kept) if len(kept) > 1 else next(iter(kept.values()), ex.TRUE)
            case Field() if x.name not in read[x.arg.dtype.names]:  # only a field that is dropped is made of it
                done[x] = ex.const(0, x.dtype)
            case Field():
                done[x] = ex.field(whole, x.name) if (whole := done[x.arg]).dtype.names else whole
            case Cast():
                done[x] = ex.cast(done[x.arg], _narrowed(x.dtype, read))
            case Ref():
                done[x] = ex.ref(x.value)
            case At():
                done[x] = ex.at(x.value, x.by_column)
            case Slot():
                done[x] = Slot(x.name, _narrowed(x.dtype, read))
            case _:
                done[x] = x.with_children(*(done[child] for child in x.children))
    return done[part]

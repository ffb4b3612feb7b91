"""Containers whose entries are all equal."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..analysis import patterns
from ..ir import dataflow, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.expr import Const, Expr, Has, Kind, Value


def propagate_iso(graph: g.Graph, inputs: Mapping[Value, Expr | None]) -> None:
    """Where all entries of a container are equal, its readers use that scalar, and a matrix stores it once."""
    given: dict[Value, Expr] = {}
    for value, constant in inputs.items():
        if constant is None:
            sample = g.Property(Value(Kind.SCALAR, value.dtype), value, "iso value")
            graph.body.insert(0, sample)
        given[value] = constant or ex.ref(sample.out)
    known = _iso_values(graph, given)
    for value in (*graph.inputs, *(value for node in graph.body for value in dataflow.defined_within(node))):
        value.iso = value in known and value.kind is Kind.MATRIX
    for block in dataflow.blocks_in(graph.body):
        block[:] = [_reading_scalars(node, known) for node in block]


def _iso_values(graph: g.Graph, given: dict[Value, Expr]) -> dict[Value, Expr]:
    """A matrix that reaches a label is taken to keep its first constant, until another arrival shows otherwise.

    One that is updated in place needs a value for each entry, so it is never taken to.
    """
    sent = dataflow.arrivals(graph.body)
    hopeful = {param for param in sent if param.kind is Kind.MATRIX and not param.is_list}
    hopeful -= {patterns.overwritten(node) for node in g.walk(graph.body)}
    while True:
        known: dict[Any, Expr] = dict(given)
        for node in g.walk(graph.body):
            if isinstance(node, g.Transpose):
                same = known.get(node.x)
            else:
                same = patterns.iso_value(_reading_scalars(node, known))
            if same is not None:
                known[node.defines[0]] = same
            elif isinstance(node, g.Jump | g.Loop):
                for param in hopeful.intersection((node.label if isinstance(node, g.Jump) else node.head).params):
                    if isinstance(first := known.get(sent[param][0]), Const):
                        known[param] = first
        refuted = {p for p in hopeful if p in known and any(known.get(arg) is not known[p] for arg in sent[p])}
        if not refuted:
            return known
        hopeful -= refuted


def _reading_scalars(node: g.Node, known: Mapping[Any, Expr]) -> g.Node:
    scalars = {leaf: known[value] for leaf, value in _entries_read(node) if value in known}
    return renaming.substituted(node, scalars) if scalars else node


def share_patterns(graph: g.Graph) -> None:
    """A reader that needs only the pattern of an iso copy of a stored matrix reads that matrix instead."""
    defined = dataflow.definitions(graph.body)
    originals: dict[Value, g.Operand] = {}
    for copy in defined.values():
        if isinstance(copy, g.Map) and copy.out.iso and isinstance(has := copy.present, Has):
            if has.value.kind is Kind.MATRIX and (has.value not in defined or has.value in originals):
                originals[copy.out] = originals.get(has.value, has.value)
    by_expressions = g.Map | g.MatVec | g.MatMat | g.Kron | g.Rows | g.Sample  # which `propagate_iso` has rid of values
    for block in dataflow.blocks_in(graph.body):
        for k, node in enumerate(block):
            if isinstance(node, by_expressions | g.Count | g.Property) or (
                isinstance(node, g.Tuples) and node.part != "values"
            ):
                block[k] = renaming.renamed(node, originals)


def _entries_read(node: g.Node) -> Iterator[tuple[Expr, Value]]:
    """Each leaf that stands for a container's entry, with that container."""
    yield from ((ex.at(x, by_column), x) for x in node.uses if not x.is_scalar for by_column in (False, True))
    if isinstance(node, g.MatVec):
        yield ex.left(node.matrix.dtype), node.matrix
        if node.vector:
            yield ex.right(node.vector.dtype), node.vector
    if isinstance(node, g.MatMat | g.Kron | g.Rows | g.Sample):
        yield ex.left(node.x.dtype), node.x
    if isinstance(node, g.MatMat | g.Kron):
        yield ex.right(node.y.dtype), node.y

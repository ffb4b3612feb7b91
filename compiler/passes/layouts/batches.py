"""A loop over matrices that start with few rows, and can gain no others, works on those rows alone."""

from __future__ import annotations

import dataclasses

from ...analysis import costs, loops, patterns
from ...analysis.dimensions import known_dims
from ...analysis.sizes import Sizes
from ...ir import dataflow, monoids, renaming
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL, INT64, DType
from ...ir.expr import ROW, TRUE, ZERO, Expr, Kind, Value
from .conversions import is_matrix


def drop_empty_rows(graph: g.Graph, sizes: Sizes, always: bool) -> None:
    """loop(F) = S' loop(S F), where S picks the rows in which F starts with entries. That makes F thin."""
    for block, loop in loops.all_loops(graph):
        starts = [x for x in loop.inits if isinstance(x, Value) and is_matrix(x)]
        if (
            loop.reshapes
            or not (rowwise := _keeping_their_rows(loop))
            or not (dims := known_dims(graph).get(starts[0]))
        ):
            continue
        sizes.of_graph(graph).have_decided = True
        rows, (nrows, ncols) = max(sizes.entries(x).max() for x in starts), sizes.shape(starts[0])
        few = rows <= costs.WIDEST_BATCH < nrows.min() and rows * costs.BATCH_ASPECT <= ncols.min()
        if (few or always) and dataflow.defined_within(loop).isdisjoint(g.values_in(dims)):
            k = block.index(loop)
            block[k : k + 1] = _Batch(loop, dims, rowwise).steps()


def _keeping_their_rows(loop: g.Loop) -> set[Value] | None:
    """The loop's matrices and all that it makes from them, if they are of one shape and no row affects another."""
    state = [x for x in loop.head.params if is_matrix(x)]
    found, nodes, sent = set(state), list(g.walk(loop.body)), dataflow.arrivals([loop])
    linked, multiplies = set(state[:1]), False
    for node in nodes:
        own = [x for x in node.uses if x in found]
        if not own or isinstance(node, g.Count | g.Reduce):
            continue
        if isinstance(node, g.Jump) and node.label in (loop.head, loop.exit):
            continue
        if not isinstance(node, g.Map | g.MatMat) or not _is_rowwise(node, found):
            return None
        found.add(node.out)
        multiplies |= isinstance(node, g.MatMat)
    leaving = [x for x in loop.exit.params if not found.isdisjoint(sent[x])]
    if not multiplies or any(x.is_list for x in state):
        return None
    if not all(found.issuperset(sent[x][1:]) for x in state) or not all(found.issuperset(sent[x]) for x in leaving):
        return None
    groups = [[x for x in (*node.uses, *node.defines) if x in found] for node in nodes if isinstance(node, g.Op)]
    groups += [[x, *g.values_in(sent[x][1:])] for x in state]
    while fresh := {x for group in groups if not linked.isdisjoint(group) for x in group} - linked:
        linked |= fresh
    return found if linked == found else None


def _is_rowwise(node: g.Map | g.MatMat, rowwise: set[Value]) -> bool:
    exprs = [part for part in node.parts().values() if isinstance(part, Expr)]
    read = (leaf for x in exprs for leaf in x.leaves if isinstance(leaf, ex.Has | ex.At))
    if not all(leaf.by_column or leaf.value in rowwise for leaf in read):
        return False
    if isinstance(node, g.MatMat):
        return node.x in rowwise and node.y not in rowwise
    return bool(patterns.covers(node.present, patterns.if_matrix))


class _Batch:
    def __init__(self, loop: g.Loop, dims: g.Dims, rowwise: set[Value]) -> None:
        self.loop, self.nrows, self.rowwise = loop, dims[0], rowwise
        self.origins, self.made = (g.Origin(loop.origins[0].statement),), g.Block()

    def _add(self, kind: type[g.Op], rank: Kind, dtype: DType, *fields: object) -> Value:
        self.made.append(kind(out := Value(rank, dtype), *fields, origins=self.origins))
        return out

    def _rows(self, out: Value, x: Value, nrows: Expr, present: Expr, pick: Value, remark: str) -> Value:
        ncols = self._add(g.Property, Kind.SCALAR, INT64, x, "ncols")
        origins = (g.Origin(self.origins[0].statement, "extract", remark),)
        fields = x, present, ex.at(pick), ZERO, ex.left(x.dtype)
        self.made.append(g.Rows(out, (nrows, ex.ref(ncols)), *fields, origins=origins))
        return out

    def steps(self) -> g.Block:
        loop, nrows = self.loop, self.nrows
        starts = [x for x in loop.inits if isinstance(x, Value) and is_matrix(x)]
        any_entry = False, None, TRUE, monoids.any_of(BOOL)
        each = [self._add(g.MatVec, Kind.VECTOR, BOOL, (nrows,), x, *any_entry) for x in starts]
        marks = self._add(g.Map, Kind.VECTOR, BOOL, (nrows,), ex.either(*map(ex.has, each)), TRUE)
        count = ex.ref(self._add(g.Count, Kind.SCALAR, INT64, marks))
        kept = self._add(g.Tuples, Kind.VECTOR, INT64, marks, "rows")
        remark = "the loop gets only the rows that have entries, since it fills no others"
        picked = {x: self._rows(dataclasses.replace(x), x, count, TRUE, kept, remark) for x in dict.fromkeys(starts)}
        for block in dataflow.blocks_in(loop.body):
            block[:] = [self._renumbered(node, count, kept) for node in block]
        sent = dataflow.arrivals([loop])
        results = {x: dataclasses.replace(x) for x in loop.exit.params if self.rowwise.issuperset(sent[x])}
        loop.exit.params = [results.get(x, x) for x in loop.exit.params]
        self.made.append(renaming.renamed(loop, dict(picked)))
        places = self._add(
            g.Scatter, Kind.VECTOR, INT64, (nrows,), count, TRUE, ex.at(kept), ROW, monoids.any_of(INT64)
        )
        for out, x in results.items():
            self._rows(out, x, nrows, ex.has(places), places, "its rows go back to their places")
        return self.made

    def _renumbered(self, node: g.Node, count: Expr, kept: Value) -> g.Node:
        if not isinstance(node, g.Shaped) or self.rowwise.isdisjoint(node.uses):
            return node
        return dataclasses.replace(renaming.substituted(node, {ROW: ex.at(kept)}), dims=(count, node.dims[1]))

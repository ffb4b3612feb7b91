"""What a small query reads in a few rows is computed only there."""

from __future__ import annotations

import dataclasses
import math

from ..analysis import costs, loops, patterns
from ..analysis.dimensions import known_dims
from ..analysis.sizes import Sizes
from ..ir import dataflow, monoids, plan, renaming
from ..ir import expr as ex
from ..ir import graph as g
from ..ir.dtypes import BOOL
from ..ir.expr import TRUE, Expr, Kind, Value


def compute_on_demand(graph: g.Graph, sizes: Sizes) -> None:
    """f(u, x) = f(u, x<{u}>), where x matters only at u's entries.

    This undoes hoisting, so it is done only if that leaves no step whose cost is the dimension. A sum along rows is
    remembered from reader to reader, so that no row is read twice however far the query spreads.
    """
    defined, users = dataflow.definitions(graph.body), dataflow.users(graph.body)
    seeds = (x for x in (*graph.inputs, *defined) if x not in defined or isinstance(defined[x], g.Put))
    movable = {
        x: node for x, node in defined.items() if _by_rows(node) and all(_narrows(user, x) for user in users.get(x, ()))
    }
    if not (movable and any(x.kind is Kind.VECTOR for x in seeds)):
        return
    sizes.of_graph(graph)
    few = max(sizes.shape(x)[0].min() for x in movable) / costs.LISTED_ONE_IN
    costly = {x for x, node in defined.items() if sizes.work(node).min() > few}
    if costly and costly <= movable.keys():
        readers = dict.fromkeys(node for x in defined if x in costly for node in users.get(x, ()))
        demands = {node: _demand(node, costly, sizes) for node in readers if costly.isdisjoint(node.defines)}
        pushes = [node for node in demands if isinstance(node, g.MatVec) and node.matrix in costly]
        if None not in demands.values() and all(_stays_small(node, graph, sizes) for node in pushes):
            _Narrowing({x: movable[x] for x in costly}, demands, known_dims(graph)).block(graph.body, {})


def _by_rows(node: g.Node) -> bool:
    """Whether each row of its result can be computed by itself."""
    return isinstance(node, g.Map) or (isinstance(node, g.MatVec) and not node.vector)


def _narrows(reader: g.Node, x: Value) -> bool:
    """Whether it reads only rows of x that can be known beforehand."""
    if isinstance(reader, g.Map):
        return (
            ex.has(x, True) not in (leaves := (*reader.present.leaves, *reader.value.leaves))
            and ex.at(x, True) not in leaves
        )
    if isinstance(reader, g.MatVec):
        return reader.transposed == bool(reader.vector) if reader.matrix is x else reader.vector is not x
    return isinstance(reader, g.Element | g.Gather) and x.kind is Kind.VECTOR and x not in g.values_in(reader.at)


def _stays_small(push: g.MatVec, graph: g.Graph, sizes: Sizes) -> bool:
    """A matrix that is made afresh for each push loses if the vector fills up, and goes on for many rounds."""
    counts = [loops.counted(loop, or_sooner=True) for _, loop in loops.places(graph.body)[push].nest]
    if math.prod(sizes.number(x.rounds).max() if x else math.inf for x in counts) <= costs.FEW_ROUNDS:
        return True
    defined, sent, sources = dataflow.definitions(graph.body), dataflow.arrivals(graph.body), [push.vector]
    for x in filter(None, sources):
        if isinstance(node := defined.get(x), g.Map):
            if any(isinstance(leaf, ex.At) and leaf.dtype.kind == "f" for leaf in node.present.leaves):
                return True  # a threshold
        earlier = patterns.containers(node.present) if isinstance(node, g.Map) else sent.get(x, ())
        sources += (y for y in earlier if isinstance(y, Value) and y not in sources)
    return False


def _demand(reader: g.Node, costly: set[Value], sizes: Sizes) -> patterns.Cover | None:
    """For a map, the vectors outside whose entries it ignores the costly ones. None if the reader needs them whole."""
    if isinstance(reader, g.MatVec):
        return () if reader.vector else None
    if not isinstance(reader, g.Map):
        return ()
    if reader.out.kind is Kind.MATRIX:
        return None

    def suffices(cover: patterns.Cover) -> bool:
        present, value = (patterns.without(x, cover) for x in (reader.present, reader.value))
        return present is ex.FALSE or costly.isdisjoint(g.values_in((present, ex.assume(value, [present]))))

    others = tuple(x for x in patterns.containers(reader.present) if x not in costly)
    covers = [cover for cover in (*((x,) for x in others), *patterns.covers(reader.present), others) if suffices(cover)]
    covers = [cover for cover in covers if cover and costly.isdisjoint(cover)]
    return min(covers, key=lambda cover: sum(sizes.entries(x).min() for x in cover), default=None)


@dataclasses.dataclass
class _Narrowing:
    recipes: dict[Value, g.Op]
    demands: dict[g.Node, patterns.Cover | None]
    dims: dict[Value, g.Dims]
    carried: dict[g.Label, list[Value]] = dataclasses.field(default_factory=dict)

    def block(self, block: g.Block, memos: dict[Value, Value]) -> None:
        """`memos` has the part of each sum that is known so far."""
        made: g.Block = []
        for node in block:
            if isinstance(node, g.MatVec) and node.out in self.recipes:
                if node.transposed or not plan.counts_terms(node):
                    memos[node.out] = dataclasses.replace(node.out)
                    made.append(g.Empty(memos[node.out], node.dims, origins=node.origins))
            elif node in self.demands:
                self._reader(node, made, memos)
            elif isinstance(node, g.Jump):
                made.append(dataclasses.replace(node, args=(*node.args, *map(memos.__getitem__, self._of(node.label)))))
            elif isinstance(node, g.Region):
                made.append(self._region(node, memos))
            elif self.recipes.keys().isdisjoint(node.defines):
                made.append(node)
        block[:] = made

    def _of(self, label: g.Label) -> list[Value]:
        return self.carried.get(label, [])

    def _region(self, node: g.Region, memos: dict[Value, Value]) -> g.Region:
        params: dict[g.Label, dict[Value, Value]] = {}
        for label in dataflow.labels_of(node):
            self.carried[label], params[label] = list(memos), {x: dataclasses.replace(x) for x in memos}
            label.params += params[label].values()
        inside = memos
        if isinstance(node, g.Loop):
            node, inside = dataclasses.replace(node, inits=(*node.inits, *memos.values())), params[node.head]
        for inner in node.blocks:
            self.block(inner, dict(inside))
        memos.update(params[node.exit])
        return node

    def _reader(self, node: g.Node, made: g.Block, memos: dict[Value, Value]) -> None:
        origins, wanted = (g.Origin(node.origins[-1].statement),), self.demands.get(node) or ()
        marks = Value(Kind.VECTOR, BOOL)
        match node:
            case g.Element():
                made.append(empty := g.Empty(Value(Kind.VECTOR, BOOL), self.dims[node.x], origins=origins))
                made.append(g.Put(marks, empty.out, node.at, TRUE, origins=origins))
            case g.Gather():
                places = node.dims[0], node.present, node.at[0], TRUE, monoids.any_of(BOOL)
                made.append(g.Scatter(marks, self.dims[node.x], *places, origins=origins))
            case g.MatVec() if self.recipes.keys().isdisjoint(node.mask.values):
                wanted = (node.vector,) if node.vector else ()
            case g.MatVec():  # the part of its mask that is costly is applied afterwards
                tests = ex.conjuncts(node.mask)
                early = [test for test in tests if self.recipes.keys().isdisjoint(test.values)]
                marks = dataclasses.replace(node.out, name=None)
                self._reader(dataclasses.replace(node, out=marks, mask=ex.both(*early)), made, memos)
                present = ex.both(ex.has(marks), *(test for test in tests if test not in early))
                node = g.Map(node.out, node.dims, present, patterns.iso_value(node) or ex.at(marks), origins=origins)
        parts: dict[Value, g.Operand] = {}
        self._parts(node, ex.either(*map(ex.has, wanted or (marks,))), made, memos, parts)
        made.append(renaming.renamed(node, parts))

    def _parts(
        self, reader: g.Node, wanted: Expr, made: g.Block, memos: dict[Value, Value], parts: dict[Value, g.Operand]
    ) -> None:
        """Computes the costly operands of a reader where they are wanted."""
        for x in (x for x in reader.uses if x in self.recipes and x not in parts):
            self._parts(self.recipes[x], wanted, made, memos, parts)
            node, part = renaming.renamed(self.recipes[x], parts), dataclasses.replace(x)
            origins = *node.origins, g.Origin(node.origins[-1].statement, remark="is computed only where it is read")
            if isinstance(node, g.Map):
                made.append(dataclasses.replace(node, out=part, present=ex.both(wanted, node.present), origins=origins))
                parts[x] = part
                continue
            assert isinstance(node, g.MatVec)
            mask = ex.both(wanted, node.mask, ex.negate(ex.has(memos[x])) if x in memos else TRUE)
            made.append(dataclasses.replace(node, out=part, mask=mask, origins=origins))
            if old := memos.get(x):
                entry = ex.either(ex.has(old), ex.has(part)), ex.choose(ex.has(part), ex.at(part), ex.at(old))
                part.name = None
                memos[x] = part = dataclasses.replace(x)
                made.append(g.Map(part, node.dims, *entry, origins=node.origins))
            parts[x] = part

"""Which matrices are dense, and along which axis.

Matrices that are made from one another position by position form a family, which has one layout. It is dense if it is
filled, if it comes from a dense matrix, or if a loop multiplies it or fills it up while it is thin or small. The last
kind may stay sparse. Then it is paged, and costs little more than its entries.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ...analysis import costs, loops, patterns
from ...analysis.sizes import Sizes
from ...ir import dataflow
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.dtypes import BOOL, LANES, WORD, Layout
from ...ir.expr import Value
from .conversions import BY_COLUMNS, BY_ROWS, COMPRESSED, Needs, breadth, is_matrix, operand_layouts
from .products import as_map


def _is_unbounded(node: g.Node | None) -> bool:
    """Whether no matrix bounds a map's pattern."""
    return isinstance(node, g.Map) and is_matrix(node.out) and not patterns.covers(node.present, patterns.if_matrix)


def is_open(graph: g.Graph) -> bool:
    """Whether any sizes could make a matrix dense, given that no input is. If not, one plan serves them all."""
    defined = dataflow.definitions(graph.body)
    return any(
        _is_unbounded(as_map(node, defined) or node)
        or (isinstance(node, g.MatMat) and bool(node.mask is ex.TRUE or place.nest))
        or (isinstance(node, g.Op) and is_matrix(node.out) and bool(place.nest) and _writes_entries(node))
        for node, place in loops.places(graph.body).items()
    )


class Chooser:
    def __init__(
        self, graph: g.Graph, inputs: Mapping[Value, Layout], sizes: Sizes, forced: Layout | None, may_guess: bool
    ) -> None:
        """Unless it `may_guess`, no matrix is dense that might stay sparse."""
        self.graph, self.inputs, self.sizes, self.forced, self.may_guess = graph, inputs, sizes, forced, may_guess
        defined = dataflow.definitions(graph.body)
        self.makers = {out: as_map(node, defined) or node for out, node in defined.items() if is_matrix(out)}
        self.sent = {x: list(g.values_in(args)) for x, args in dataflow.arrivals(graph.body).items() if is_matrix(x)}
        self.carried = {param for _, loop in loops.all_loops(graph) for param in loop.head.params}
        self.needs = Needs(graph, sizes)
        self.matrices = list(filter(is_matrix, _in_order(graph)))
        self.candidates: dict[Value, None] = {}  # those that could gain by being dense, in order
        for x in self.matrices:
            if x not in self.needs.results and self._can_be_dense(x) and (forced or self._suits(x)):
                self.candidates[x] = None
        sizes.have_decided = True

    def run(self) -> bool:
        """Sets the layouts, and says whether any is dense."""
        families, barred = self._families(), set[Value]()
        while True:
            self._assign(families, barred)
            if not (wasteful := {x for x in self._badly_served(families) for x in families.get(x, ())} - barred):
                break
            barred |= wasteful
        for x in (*self.inputs, *self.matrices):
            x.breadth = breadth(self.sizes, x, x.layout)
        return any(x.is_dense for x in (*self.inputs, *self.matrices))

    def _is_filled(self, x: Value) -> bool:
        return not x.is_list and self.sizes.is_filled(x)

    def _is_thin(self, x: Value) -> bool:
        short, long = sorted(size.max() for size in self.sizes.shape(x))
        return bool(short <= costs.WIDEST_BATCH and long >= max(short * costs.BATCH_ASPECT, costs.WIDEST_BATCH))

    def _is_small(self, x: Value) -> bool:
        bits = 1 if x.iso else 2 if x.dtype == BOOL else 1 + 32 // LANES
        return bool(self.sizes.positions(x).max() * bits <= 8 * costs.SMALL_TABLE)

    def _can_be_dense(self, x: Value) -> bool:
        if x.dtype.names or (x in self.makers and self.makers[x].has_records):
            return False
        match node := self.makers.get(x):
            case g.MatMat():
                return node.monoid.associative
            case g.Rows():
                return node.present is ex.TRUE and node.limit is None
            case g.Put() | g.Item() if node.x.is_list:
                return node.x in self.candidates
            case None:
                return not x.is_list or self.sent[x][0] in self.candidates
        return isinstance(node, g.Map | g.Put | g.Empty | g.Transpose)

    def _suits(self, x: Value) -> bool:
        node = self.makers.get(x)
        if self._is_filled(x):
            return True
        test = node.present if isinstance(node, g.Map) else node.mask if isinstance(node, g.MatMat) else ex.TRUE
        sparse = (cover for cover in patterns.covers(test, patterns.if_matrix) if not any(map(self._may_be, cover)))
        if not self.may_guess or any(sparse):
            return False
        may_fill = not x.is_list and self.sizes.density(x).max() * costs.FILLED_ONE_IN >= 1
        return self._is_thin(x) or bool(may_fill and self._is_small(x))

    def _may_be(self, x: Value) -> bool:
        return x in self.candidates or x in self.inputs

    def _sources(self, x: Value) -> list[Value]:
        """The matrices that it is made from position by position."""
        match node := self.makers.get(x):
            case None:
                return self.sent[x]
            case g.MatMat():
                return list(filter(is_matrix, node.mask.values))
        return list(filter(is_matrix, node.uses)) if isinstance(node, g.Map | g.Put | g.Item) else []

    def _families(self) -> dict[Value, list[Value]]:
        """A transpose is in none: it lies as its operand does."""
        families = {x: [x] for x in self.candidates if not isinstance(self.makers.get(x), g.Transpose)}
        for x in list(families):
            for other in self._sources(x):
                if other in families and (joined := families[other]) is not families[x]:
                    families[x] += joined
                    families.update(dict.fromkeys(joined, families[x]))
        return families

    def _assign(self, families: Mapping[Value, list[Value]], barred: set[Value]) -> None:
        for x in (*self.inputs, *self.matrices):
            x.layout = self.inputs.get(x, COMPRESSED)
        chosen: dict[Value, Layout] = {}
        for x in self.matrices:
            family = families.get(x, [])
            # A family is asked again at each member, since what that reads may have become dense meanwhile.
            if family and x not in barred and x not in chosen and (self.forced or self._gains(family)):
                chosen |= dict.fromkeys(family, layout := self.forced or self._axis(family))
                for member in self.matrices[: self.matrices.index(x)]:
                    self._settle(member, layout if member in family else member.layout)
            self._settle(x, chosen.get(x, COMPRESSED))
        self._unify_lists()

    def _settle(self, x: Value, layout: Layout) -> None:
        """Gives x its family's layout, if its node can make that."""
        match node := self.makers.get(x):
            case g.Transpose():
                layout = node.x.layout.transposed
            case g.Item():
                layout = node.x.layout
            case g.Rows() if not node.x.is_dense:
                layout = COMPRESSED
            case g.MatMat() if layout and not self._affords(layout.stored((node.x, node.y))[1]):
                layout = COMPRESSED
            case None if x in self.needs.results or len(self.sent[x]) == 1:
                layout = max(other.layout for other in self.sent[x])
        x.layout = layout

    def _unify_lists(self) -> None:
        """A list cannot be converted."""
        lists = [(x, other) for x in self.matrices if x.is_list for other in self._sources(x) if other.is_list]
        while clashing := [x for pair in lists if pair[0].layout != pair[1].layout for x in pair]:
            for x in clashing:
                x.layout = COMPRESSED
        for x in self.matrices:
            self._settle(x, x.layout)

    def _affords(self, x: Value) -> bool:
        return bool(self.forced) or x.is_dense or self._is_filled(x) or self._is_thin(x) or self._is_small(x)

    def _gains(self, family: list[Value]) -> bool:
        nodes = [self.makers[x] for x in family if x in self.makers]
        read = [other for x in family for other in self._sources(x)]
        read += [x for node in nodes if isinstance(node, g.MatMat | g.Rows) for x in node.uses]
        if any(x.is_dense for x in read):
            return True
        turned = (self.makers.get(x.x) for x in map(self.makers.get, read) if isinstance(x, g.Transpose))
        looping = [node for node in (*nodes, *turned) if node and self.needs.depths[node.out]]
        carried = [x for x in family if x in self.carried and not x.is_list]
        makes = [node for node in looping if isinstance(node, g.MatMat) or _is_unbounded(node)]
        writes = self.sizes.shape(family[0])[1].min() > costs.WIDEST_BATCH and any(map(_writes_entries, looping))
        if carried and (makes or writes) and self._is_thin(family[0]):
            return True
        if self.sizes.positions(family[0]).max() < costs.SMALLEST_DENSE:
            return False
        keeps_all = (node for node in looping if isinstance(node, g.Map) and _keeps_all_of(node, carried))
        return bool(makes and any(keeps_all)) or any(self._is_filled(n.out) and self._fills(n) for n in nodes)

    def _fills(self, node: g.Op) -> bool:
        operands = (node.x, node.y) if isinstance(node, g.MatMat) else ()
        stored = (x for x in operands if not isinstance(self.makers.get(x), g.MatMat))  # a product may be a feed
        return _is_unbounded(node) or any(self.sizes.is_filled(x, costs.CONVERTED_ONE_IN) for x in stored)

    def _axis(self, family: list[Value]) -> Layout:
        """The one of less work. Other things equal, rows are short in memory, so that there are many to share out."""

        def work(layout: Layout) -> float:
            total = 1.0 + sum(self._turning(other, layout) for x in family for other in self._sources(x))
            for node in (self.makers.get(x) for x in family):
                total += self._product(node, layout) if isinstance(node, g.MatMat) else 0
                total += self._turning(node.x, layout) if isinstance(node, g.Rows) else 0
            nrows, ncols = (size.max() for size in layout.stored(self.sizes.shape(family[0])))
            return total * (costs.LEAST_GAIN if ncols > nrows else 1)

        return min(BY_ROWS, BY_COLUMNS, key=work)

    def _turning(self, x: Value, layout: Layout) -> float:
        return float(self.sizes.entries(x).max()) * costs.TRANSPOSED_ENTRY * (x.layout is layout.transposed)

    def _product(self, node: g.MatMat, layout: Layout) -> float:
        sizes, layouts = self.sizes, operand_layouts(node, layout)
        naming, named = layout.stored((node.x, node.y))
        if not self._affords(named):
            return float(sizes.work(node).max())
        length = layout.stored(sizes.shape(node.out))[1].max()
        chunks = 0 if node.out.iso else length * min(sizes.density(named).max(), 1 / LANES) * costs.CHUNK
        turning = self._turning(node.x, layouts[0]) + self._turning(node.y, layouts[1])
        return float(sizes.entries(naming).max() * (1 + length / WORD + chunks)) + turning

    def _badly_served(self, families: Mapping[Value, list[Value]]) -> Iterator[Value]:
        """What a loop would have to compress whole after each small change, and what had better never be stored."""
        for node in g.walk(self.graph.body) if not self.forced else ():
            for field, x, layout in (need for need in self.needs.of(node) if need[1].is_dense):
                is_state = x in self.carried or (x in self.makers and patterns.overwritten(self.makers[x]))
                if not layout and is_state and self.needs.depths[x] and not self._is_filled(x):
                    yield x
                is_fed = (isinstance(node, g.TopK | g.MatMat) and field == "x") or node.has_records
                if is_fed or (isinstance(node, g.Map) and not node.out.is_dense):
                    yield from filter(self._outgrows_operands, families.get(x, ()))

    def _outgrows_operands(self, x: Value) -> bool:
        sizes, node = self.sizes, self.makers.get(x)
        if not (node and (isinstance(node, g.MatMat) or _is_unbounded(node))):
            return False
        operands = sum(sizes.entries(operand).max() for operand in node.uses if not operand.is_scalar)
        return bool(sizes.positions(x).max() > max(costs.LARGEST_PASSING, operands * costs.FILLED_ONE_IN))


def _writes_entries(node: g.Op) -> bool:
    """Whether it changes some entries of a row, which would cost a compressed one its length."""
    if isinstance(node, g.Map) and (old := patterns.overwritten(node)):
        return any(all(map(is_matrix, cover)) for cover in patterns.changes(node.present, node.value, old))
    return isinstance(node, g.Put) and not node.x.is_list


def _keeps_all_of(node: g.Map, operands: list[Value]) -> bool:
    return any(ex.substitute(node.present, {ex.has(x): ex.TRUE}) is ex.TRUE for x in operands)


def _in_order(graph: g.Graph) -> Iterator[Value]:
    """What the graph defines, each after what it is first made from."""

    def visit(block: g.Block) -> Iterator[Value]:
        for node in block:
            yield from node.head.params if isinstance(node, g.Loop) else ()
            for inner in node.blocks:
                yield from visit(inner)
            yield from node.defines

    yield from visit(graph.body)
    yield from graph.exit.params

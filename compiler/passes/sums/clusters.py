"""Which values need not be computed, and which of those are worth the trouble of avoiding."""

from __future__ import annotations

from collections.abc import Iterable

from ...analysis import loops, patterns
from ...ir import dataflow
from ...ir import expr as ex
from ...ir import graph as g
from ...ir.expr import Kind, Value
from .formulas import has_formula, is_extraction, is_outer, is_view


class Clusters:
    def __init__(self, graph: g.Graph) -> None:
        self.graph = graph
        self.defined, self.users = dataflow.definitions(graph.body), dataflow.users(graph.body)
        self.places = loops.places(graph.body)
        self.avoidable: set[Value] = set()
        for value, node in reversed(self.defined.items()):
            self.avoidable |= {value} if self._can_avoid(node) else set()

    def _can_avoid(self, node: g.Op) -> bool:
        """Whether all that reads it could read its operands instead. For a vector that pays only if few entries are."""
        readers = self.users.get(node.out, [])
        if node.out.is_scalar or not readers or not all(has_formula(x, self.defined) for x in (node, *readers)):
            return False
        return node.out.kind is Kind.MATRIX or is_view(node, self.defined) or self._is_picked_from(node)

    def _is_picked_from(self, node: g.Op) -> bool:
        """Whether only extractions read it, within its own loop, directly or through maps of vectors."""

        def picks(reader: g.Node) -> bool:
            if len(self.places[reader].nest) != len(self.places[node].nest):
                return False
            if isinstance(reader, g.Map):
                return reader.out in self.avoidable and reader.out.kind is Kind.VECTOR
            return is_extraction(reader, self.defined)

        return all(map(picks, self.users[node.out]))

    def is_seed(self, value: Value) -> bool:
        """Whether a value can cost far more than its operands and what is read of it, or is a diagonal matrix."""
        node = self.defined.get(value)
        if isinstance(node, g.Spread) and node.to is ex.ROW:
            return bool(self.readers([value]))
        if not node or value not in self.avoidable or is_view(node, self.defined) or is_extraction(node, self.defined):
            return False
        if (
            isinstance(node, g.Map)
            and value.kind is Kind.MATRIX
            and not patterns.covers(node.present, patterns.if_matrix)
        ):
            return True
        unmasked = isinstance(node, g.MatMat) and node.mask is ex.TRUE
        return unmasked or is_outer(node, self.defined) or self._is_picked_from(node)

    def readers(self, values: Iterable[Value]) -> list[g.Op]:
        """Those that have a formula."""
        readers = dict.fromkeys(reader for value in values for reader in self.users.get(value, ()))
        return [reader for reader in readers if isinstance(reader, g.Op) and has_formula(reader, self.defined)]

    def grown(self, seeds: list[Value], among: Iterable[Value]) -> list[Value]:
        """The seeds, what is made of them, and the other operands of all that: seeds, and what nothing else reads."""
        allowed, found = set(among), set(seeds)
        while True:
            nodes = {*self.readers(found), *(self.defined[value] for value in found)}
            more = {node.out for node in nodes} & self.avoidable
            for operand in {value for node in nodes for value in node.uses} & allowed - found:
                if self.is_seed(operand) or (operand in self.avoidable and nodes.issuperset(self.users[operand])):
                    more.add(operand)
            if found >= more & allowed:
                return [value for value in self.defined if value in found]
            found |= more & allowed

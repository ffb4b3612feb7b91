"""A NetworkX graph as the inputs of programs, and their results by node.

Values are bool or fp64 and vertex numbers int32, whatever the graph holds, so each program is compiled few times.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import cached_property, lru_cache
from itertools import chain, islice
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from ..runtime.containers.sparse import Matrix, Vector
from .programs import matrix

Node: TypeAlias = Any
NETWORKX = tuple(map(int, re.findall(r"\d+", nx.__version__)[:2]))
_INTEGERS = (int, np.integer, np.bool_)
_EXACT = 2**53  # fp64 holds every integer up to this
_WATCHED = 128  # edges that a call looks at again, which adds little to its fixed cost
_CLASSES = (nx.MultiDiGraph, nx.MultiGraph, nx.DiGraph, nx.Graph)
_READERS = "__getitem__ __iter__ adj adjacency degree edges neighbors nodes pred predecessors succ successors".split()


def is_view(graph: Any) -> bool:
    return hasattr(graph, "_graph")


def is_convertible(graph: Any) -> bool:
    """A subclass that reads its edges in a way of its own may stand for another graph than the one that it stores."""
    kind: Any = type(graph)
    return issubclass(kind, Converted) or _reads_as_networkx(kind)


@lru_cache
def _reads_as_networkx(kind: type) -> bool:
    base = next((base for base in _CLASSES if issubclass(kind, base)), None)
    return base is not None and all(getattr(kind, name, None) is getattr(base, name, None) for name in _READERS)


class Converted:
    """What NetworkX passes to the backend's functions, and keeps in a graph's cache until the graph changes."""

    __networkx_backend__ = "gbdsl"

    def __init__(self, source: Any) -> None:
        self.source = source
        # A view's cache is not cleared when the graph behind it changes, so nothing is kept for a view.
        self._kept = None if is_view(source) else Graph(source)

    @property
    def graph(self) -> Graph:
        if self._kept is not None and self._kept.has_changed():
            self._kept = Graph(self.source)
        return Graph(self.source) if self._kept is None else self._kept

    def is_directed(self) -> bool:
        return bool(self.source.is_directed())

    def is_multigraph(self) -> bool:
        return bool(self.source.is_multigraph())

    def __reduce__(self) -> tuple[Any, ...]:
        """A graph is pickled with its cache. None there is a miss, and loads without gbdsl."""
        return type(None), ()


class Graph:
    """Vertices are numbered in the graph's order. A slot is a pair of a vertex and a neighbour, in that order too."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.directed: bool = source.is_directed()
        self.nodes: list[Node] = list(source)
        self.n = len(self.nodes)
        self._rows = list(map(dict(source.adjacency()).__getitem__, self.nodes))
        self.is_view = not set(map(type, self._rows)) <= {dict}
        if self.is_view:  # the length of a multigraph's filtered row counts neighbours that it hides
            self._rows = [dict(row.items()) for row in self._rows]
        self.offsets = np.zeros(self.n + 1, np.int64)
        np.cumsum(np.fromiter(map(len, self._rows), np.int64, self.n), out=self.offsets[1:])
        self._numbered = set(map(type, self.nodes)) == {int} and self.nodes == list(range(self.n))
        neighbours = chain.from_iterable(self._rows)
        numbers = neighbours if self._numbered else map(self._numbers.__getitem__, neighbours)
        self.heads = np.fromiter(numbers, np.int32, int(self.offsets[-1]))
        self._weights: dict[tuple[Any, ...], Weights] = {}
        self._watched: dict[Hashable, tuple[list[Any], list[Any]]] = {}

    def __contains__(self, node: Node) -> bool:
        try:
            return node in self._numbers
        except TypeError:
            return False

    @cached_property
    def _numbers(self) -> dict[Node, int]:
        return dict(zip(self.nodes, range(self.n), strict=True))

    @cached_property
    def _names(self) -> Array:
        return np.fromiter(self.nodes, object, self.n)

    def number(self, node: Node) -> int:
        return self._numbers[node]

    def numbers(self, nodes: Iterable[Node]) -> Array:
        return np.fromiter(map(self._numbers.__getitem__, nodes), np.int32)

    def names(self, numbers: Array) -> list[Node]:
        names: list[Node] = self._names[numbers].tolist()
        return names

    def by_node(self, values: Array, numbers: Array | None = None) -> dict[Node, Any]:
        """`values` has one item for each of the vertices `numbers`, or else for every vertex."""
        return dict(zip(self.nodes if numbers is None else self.names(numbers), values.tolist(), strict=True))

    def groups(self, labels: Array) -> list[set[Node]]:
        """The sets of nodes that share a label, from the least label up."""
        order = np.argsort(labels)
        return [set(run) for run in runs(self.names(order), labels[order])]

    @property
    def everyone(self) -> Array:
        return np.arange(self.n, dtype=np.int32)

    @cached_property
    def tails(self) -> Array:
        return np.repeat(self.everyone, np.diff(self.offsets))

    @cached_property
    def edges(self) -> Array:
        """A slot for each edge, in the order of NetworkX's `edges`."""
        return np.flatnonzero(self.directed | (self.tails <= self.heads))

    def ends(self, slots: Array) -> Iterable[tuple[Node, Node]]:
        return zip(self.names(self.tails[slots]), self.names(self.heads[slots]), strict=True)

    @cached_property
    def has_loops(self) -> bool:
        return bool((self.tails == self.heads).any())

    @cached_property
    def lists(self) -> tuple[Vector, Vector]:
        """Where each vertex's slots start, and the neighbour in each slot."""
        return Vector.from_dense(self.offsets), Vector.from_dense(self.heads)

    @cached_property
    def pattern(self) -> Matrix:
        return matrix(self.n, self.tails, self.heads)

    def loopless_pattern(self) -> Matrix:
        """Declines a graph with self loops."""
        if self.has_loops:
            raise NotImplementedError("the graph must not have self loops")
        return self.pattern

    @cached_property
    def reverse(self) -> Graph:
        if not self.directed:
            return self
        reverse = Graph(self.source.reverse(copy=False))
        reverse._watched = self._watched  # they have the same edges
        return reverse

    def weights(self, key: Hashable, parallel: Callable[[Any], Any] = min, default: float = 1) -> Weights:
        """The attribute `key` of each slot. `parallel` combines those of a multigraph's parallel edges."""
        combine = parallel if self.source.is_multigraph() else None
        known = key, combine, repr(default)
        if known not in self._weights:
            self._weights[known] = Weights(self, self._attributes(key, combine, default))
            if key is not None and key not in self._watched:
                edges = self._sample(key)
                self._watched[key] = edges, [data.get(key) for data in edges]
        return self._weights[known]

    def has_changed(self) -> bool:
        """Whether a sample of the weights that were read shows a change of which NetworkX gave no word."""
        return any(
            data.get(key) is not weight
            for key, (edges, weights) in self._watched.items()
            for data, weight in zip(edges, weights, strict=True)
        )

    def _sample(self, key: Hashable) -> list[Any]:
        """The attributes of edges from all over the graph, and of one that has `key` if any does."""

        def edges(rows: list[Any]) -> Iterable[Any]:
            slots = chain.from_iterable(row.values() for row in rows)
            return chain.from_iterable(slot.values() for slot in slots) if self.source.is_multigraph() else slots

        spread = islice(edges(self._rows[:: 1 + len(self.heads) // (_WATCHED + 1)]), _WATCHED)
        return [*spread, *islice((data for data in edges(self._rows) if key in data), 1)]

    def _attributes(self, key: Hashable, combine: Callable[[Any], Any] | None, default: float) -> list[Any]:
        if combine is None:
            if key is None:
                return [default] * len(self.heads)
            return [data.get(key, default) for row in self._rows for data in row.values()]
        slots = (edges.values() for row in self._rows for edges in row.values())
        try:
            return [combine([data.get(key, default) for data in edges]) for edges in slots]
        except TypeError:
            raise NotImplementedError("the edge weights must be ints or floats") from None


class Weights:
    """A number for each slot of a graph. `whole` says which were integers."""

    def __init__(self, graph: Graph, attributes: list[Any]) -> None:
        self.graph = graph
        kinds = set(map(type, attributes))
        self.values = floats(attributes, "edge weights", kinds)
        integers = {kind for kind in kinds if issubclass(kind, _INTEGERS)}
        if integers and integers != kinds:
            self.whole = np.fromiter(map(integers.__contains__, map(type, attributes)), bool, len(attributes))
        else:
            self.whole = np.full(len(attributes), bool(integers))
        self.least = float(self.values.min(initial=np.inf))
        with np.errstate(over="ignore"):
            sizes = np.abs(self.values)
            self._total, self._whole_total = sizes.sum(), sizes.sum(where=self.whole)

    def regular(self) -> Weights:
        """Declines infinite sums, and an undirected view of two opposite edges that weigh differently."""
        if not np.isfinite(self._total):
            raise NotImplementedError("the edge weights and their sum must be finite")
        if (G := self.graph).is_view and not G.directed:
            forward, backward = np.lexsort((G.heads, G.tails)), np.lexsort((G.tails, G.heads))
            if (self.values[forward] != self.values[backward]).any():
                raise NotImplementedError("an undirected edge must have the same weight from both ends")
        return self

    def exact(self) -> Weights:
        """Declines integers whose sums fp64 would round."""
        if self._whole_total >= _EXACT:
            raise NotImplementedError("integer edge weights must add up to less than 2**53")
        return self

    def not_negative(self) -> Weights:
        if self.least < 0:
            raise NotImplementedError("the edge weights must not be negative")
        return self

    @cached_property
    def lists(self) -> tuple[Vector, ...]:
        return *self.graph.lists, Vector.from_dense(self.values), Vector.from_dense(self.whole)

    @cached_property
    def matrix(self) -> Matrix:
        return self._matrix(slice(None))

    @cached_property
    def is_moderate(self) -> bool:
        return bool(algorithms.pagerank["is_moderate"](self.matrix))

    @cached_property
    def whole_matrix(self) -> Matrix:
        return self._matrix(self.whole)

    def _matrix(self, slots: slice | Array) -> Matrix:
        graph = self.graph
        return matrix(graph.n, graph.tails[slots], graph.heads[slots], self.values[slots])


def floats(items: Collection[Any], what: str, kinds: set[type] | None = None) -> Array:
    """Declines what fp64 cannot stand for: text, None, fractions, NaN, and integers beyond its range."""
    for kind in kinds or set(map(type, items)):
        if not issubclass(kind, (float, np.floating, *_INTEGERS)):
            raise NotImplementedError(f"the {what} must be ints or floats, not {kind.__name__}")
    try:
        array = np.fromiter(items, np.float64, len(items))
    except OverflowError:
        raise NotImplementedError(f"the {what} must fit in a float") from None
    if np.isnan(array).any():
        raise NotImplementedError(f"the {what} must not be NaN")
    return array


def with_integers(values: Array, whole: Array) -> Array:
    """An array whose `tolist` has ints where `whole` holds, and floats elsewhere."""
    if whole.all():
        return values.astype(np.int64)
    mixed = values.astype(object)
    mixed[whole] = values[whole].astype(np.int64)
    return mixed


def runs(items: list[Any], keys: Array) -> list[list[Any]]:
    """Cuts `items` wherever the key changes."""
    cuts = (np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist()
    return [items[a:b] for a, b in zip([0, *cuts], [*cuts, len(items)], strict=True)] if items else []

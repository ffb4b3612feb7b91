"""Shortest paths by Dijkstra's search. As in NetworkX, a length is an int if its path's weights all are."""

from __future__ import annotations

import math
from collections.abc import Collection, Container, Hashable, Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from ..compiler.ir.dtypes import Array
from .graph import Graph, Node, Weights, with_integers
from .programs import run
from .serving import serves

Lengths = dict[Node, float]
Paths = dict[Node, list[Node]]
Cutoff = float | None


def require_node(G: Graph, node: Node, message: str = "Node {} not found in graph") -> None:
    if node not in G:
        raise nx.NodeNotFound(message.format(node))


def tree_paths(G: Graph, order: Array, parents: Array) -> Paths:
    """The path from a root to each vertex. A root is its own parent, and parents come before their children."""
    paths: Paths = {}
    for node, parent in zip(G.names(order), G.names(parents), strict=True):
        paths[node] = [node] if parent is node else [*paths[parent], node]
    return paths


class Search(NamedTuple):
    """The vertices that a search reached, in order, and what it found for each. A source is its own parent."""

    graph: Graph
    order: Array
    parents: Array
    values: Array
    whole: Array

    def place(self, node: Node) -> int | None:
        places = np.flatnonzero(self.order == (self.graph.number(node) if node in self.graph else -1))
        return int(places[0]) if len(places) else None

    def length(self, place: int) -> float:
        return int(self.values[place]) if self.whole[place] else float(self.values[place])

    def lengths(self) -> Lengths:
        return self.graph.by_node(with_integers(self.values, self.whole), self.order)

    def _above(self) -> Array:
        """The place of each place's parent."""
        places = np.empty(self.graph.n, np.int32)
        places[self.order] = np.arange(len(self.order))
        above: Array = places[self.parents]
        return above

    def path(self, place: int) -> list[Node]:
        return self.graph.names(self.order[_climb(self._above(), place, ())[::-1]])

    def paths(self) -> Paths:
        above = self._above()
        if (above <= np.arange(len(above))).all():
            return tree_paths(self.graph, self.order, self.parents)
        downward: dict[int, None] = {}
        for place in range(len(above)):
            downward.update(dict.fromkeys(reversed(_climb(above, place, downward))))
        paths = tree_paths(self.graph, self.order[list(downward)], self.parents[list(downward)])
        return {node: paths[node] for node in self.graph.names(self.order)}


def _climb(above: Array, place: int, known: Container[int]) -> list[int]:
    """The places from this one up to a source, or to one that is known."""
    places = [place]
    while place not in known and above[place] != place:
        places.append(place := int(above[place]))
        if len(places) > len(above):  # rounding has made a cycle of length 0 look like a short cut
            raise nx.NetworkXUnbounded("Negative cycle detected.")
    return places


def dijkstra(weights: Weights, sources: Collection[Node], cutoff: Cutoff = None, target: Node = None) -> Search:
    G = weights.graph
    if not sources:
        raise ValueError("sources must not be empty")
    for source in sources:
        require_node(G, source)
    starts = G.numbers(dict.fromkeys(sources))
    if len(starts) > 1:
        weights.not_negative()  # where one source improves on another, NetworkX's paths are not paths
    end = G.number(target) if target in G else -1
    limit = math.inf if cutoff is None else float(cutoff)
    *found, contradicted = run("searches", "dijkstra", *weights.lists, starts, end, limit)
    if contradicted:
        raise ValueError("Contradictory paths found:", "negative weights?")
    return Search(G, *found)


def lengths_of(G: Graph, weight: Hashable) -> Weights:
    weights = G.weights(weight).exact()
    if weights.least == -math.inf:
        raise NotImplementedError("an edge weight must not be -inf")
    return weights


def _listed(arguments: Any) -> str | None:
    return "`sources` must be a collection" if isinstance(arguments.get("sources"), Iterator) else None


@serves(_listed)
def multi_source_dijkstra(
    G: Graph, sources: Collection[Node], target: Node = None, cutoff: Cutoff = None, weight: Hashable = "weight"
) -> tuple[Any, Any]:
    search = dijkstra(lengths_of(G, weight), sources, cutoff, target)
    if target is None:
        return search.lengths(), search.paths()
    if (place := search.place(target)) is None:
        raise nx.NetworkXNoPath(f"No path to {target}.")
    return search.length(place), search.path(place)


@serves(_listed)
def multi_source_dijkstra_path(
    G: Graph, sources: Collection[Node], cutoff: Cutoff = None, weight: Hashable = "weight"
) -> Paths:
    return dijkstra(lengths_of(G, weight), sources, cutoff).paths()


@serves(_listed)
def multi_source_dijkstra_path_length(
    G: Graph, sources: Collection[Node], cutoff: Cutoff = None, weight: Hashable = "weight"
) -> Lengths:
    return dijkstra(lengths_of(G, weight), sources, cutoff).lengths()


@serves()
def single_source_dijkstra(
    G: Graph, source: Node, target: Node = None, cutoff: Cutoff = None, weight: Hashable = "weight"
) -> tuple[Any, Any]:
    return multi_source_dijkstra(G, {source}, target, cutoff, weight)


@serves()
def single_source_dijkstra_path(G: Graph, source: Node, cutoff: Cutoff = None, weight: Hashable = "weight") -> Paths:
    return multi_source_dijkstra_path(G, {source}, cutoff, weight)


@serves()
def single_source_dijkstra_path_length(
    G: Graph, source: Node, cutoff: Cutoff = None, weight: Hashable = "weight"
) -> Lengths:
    return multi_source_dijkstra_path_length(G, {source}, cutoff, weight)


@serves()
def dijkstra_path(G: Graph, source: Node, target: Node, weight: Hashable = "weight") -> Any:
    return single_source_dijkstra(G, source, target, weight=weight)[1]


@serves()
def dijkstra_path_length(G: Graph, source: Node, target: Node, weight: Hashable = "weight") -> float:
    search = dijkstra(lengths_of(G, weight), [source], target=target)
    if (place := search.place(target)) is None:
        raise nx.NetworkXNoPath(f"Node {target} not reachable from {source}")
    return search.length(place)


def _searches(G: Graph, cutoff: Cutoff, weight: Hashable) -> Iterator[tuple[Node, Search]]:
    """Weights are declined now, while NetworkX can still try another backend, and not at the first item."""
    weights = lengths_of(G, weight)
    return ((node, dijkstra(weights, [node], cutoff)) for node in G.nodes)


@serves()
def all_pairs_dijkstra(
    G: Graph, cutoff: Cutoff = None, weight: Hashable = "weight"
) -> Iterator[tuple[Node, tuple[Lengths, Paths]]]:
    return ((node, (search.lengths(), search.paths())) for node, search in _searches(G, cutoff, weight))


@serves()
def all_pairs_dijkstra_path(
    G: Graph, cutoff: Cutoff = None, weight: Hashable = "weight"
) -> Iterator[tuple[Node, Paths]]:
    return ((node, search.paths()) for node, search in _searches(G, cutoff, weight))


@serves()
def all_pairs_dijkstra_path_length(
    G: Graph, cutoff: Cutoff = None, weight: Hashable = "weight"
) -> Iterator[tuple[Node, Lengths]]:
    return ((node, search.lengths()) for node, search in _searches(G, cutoff, weight))

"""Shortest paths with weights of either sign: Bellman-Ford in NetworkX's order, and the library's Floyd-Warshall."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from ..compiler.ir.errors import Error
from ..runtime.containers.sparse import Matrix
from .graph import NETWORKX, Graph, Node, Weights, runs, with_integers
from .programs import run
from .serving import serves
from .weighted import Lengths, Paths, Search, lengths_of, require_node


def _search(weights: Weights, source: Node) -> Search:
    G = weights.graph
    require_node(G, source, "Source {} not in G")
    *found, cycle = run("signed", "bellman_ford", *weights.lists, G.numbers([source]), 0.0, True)
    if cycle:
        raise nx.NetworkXUnbounded("Negative cycle detected.")
    return Search(G, *found)


@serves()
def single_source_bellman_ford(
    G: Graph, source: Node, target: Node = None, weight: Hashable = "weight"
) -> tuple[Any, Any]:
    if source == target:
        require_node(G, source, "Node {} is not found in the graph")
        return 0, [source]
    search = _search(lengths_of(G, weight), source)
    if target is None:
        return search.lengths(), search.paths()
    if (place := search.place(target)) is None:
        raise nx.NetworkXNoPath(f"Target {target} cannot be reached from given sources")
    return search.length(place), search.path(place)


@serves()
def single_source_bellman_ford_path(G: Graph, source: Node, weight: Hashable = "weight") -> Paths:
    return _search(lengths_of(G, weight), source).paths()


@serves()
def single_source_bellman_ford_path_length(G: Graph, source: Node, weight: Hashable = "weight") -> Lengths:
    return _search(lengths_of(G, weight), source).lengths()


@serves()
def bellman_ford_path(G: Graph, source: Node, target: Node, weight: Hashable = "weight") -> Any:
    return single_source_bellman_ford(G, source, target, weight)[1]


@serves()
def bellman_ford_path_length(G: Graph, source: Node, target: Node, weight: Hashable = "weight") -> float:
    if source == target:
        require_node(G, source)
        return 0
    search = _search(lengths_of(G, weight), source)
    if (place := search.place(target)) is None:
        raise nx.NetworkXNoPath(f"node {target} not reachable from {source}")
    return search.length(place)


@serves()
def all_pairs_bellman_ford_path(G: Graph, weight: Hashable = "weight") -> Iterator[tuple[Node, Paths]]:
    weights = lengths_of(G, weight)
    return ((node, _search(weights, node).paths()) for node in G.nodes)


@serves()
def all_pairs_bellman_ford_path_length(G: Graph, weight: Hashable = "weight") -> Iterator[tuple[Node, Lengths]]:
    weights = lengths_of(G, weight)
    return ((node, _search(weights, node).lengths()) for node in G.nodes)


@serves()
def negative_edge_cycle(G: Graph, weight: Hashable = "weight", heuristic: bool = True) -> bool:
    """NetworkX searches from one more node, which is 1 away from every other."""
    return bool(run("signed", "bellman_ford", *lengths_of(G, weight).lists, G.everyone, 1.0, bool(heuristic))[-1])


def _all_lengths(A: Matrix) -> Any:
    try:
        return algorithms.floyd_warshall(A)
    except Error as error:
        if "negative cycle" not in str(error):
            raise
        if NETWORKX >= (3, 7):
            raise nx.NetworkXUnbounded("Negative cycle detected.") from None
        # Earlier releases give numbers that depend on the order of their steps.
        raise NotImplementedError("the graph must not have a negative cycle") from None


def _typed_lengths(weights: Weights) -> tuple[Array, Array, Array]:
    """A length is an int if the integer edges alone attain it."""
    rows, columns, lengths = _all_lengths(weights.matrix).to_coo()
    if weights.whole.all():
        return rows, columns, lengths.astype(np.int64)
    attained = _all_lengths(weights.whole_matrix).to_dense(np.nan)[rows, columns] == lengths
    return rows, columns, with_integers(lengths, attained)


def _unreached() -> float:
    return math.inf


@serves()
def floyd_warshall(G: Graph, weight: Hashable = "weight") -> dict[Node, Lengths]:
    default = 1 if NETWORKX >= (3, 7) else 1.0
    rows, columns, lengths = _typed_lengths(G.weights(weight, default=default).regular().exact())
    unreached = dict.fromkeys(G.nodes, math.inf)
    table: dict[Node, Lengths] = {node: defaultdict(_unreached, unreached) for node in G.nodes}
    for row, ends, found in zip(
        table.values(), runs(G.names(columns), rows), runs(lengths.tolist(), rows), strict=True
    ):
        row.update(zip(ends, found, strict=True))
    return table


@serves()
def floyd_warshall_numpy(G: Graph, nodelist: Collection[Node] | None = None, weight: Hashable = "weight") -> Array:
    if nodelist is not None:
        if not len(nodelist) == len(set(nodelist)) == G.n:
            raise nx.NetworkXError(
                "nodelist must contain every node in G with no repeats."
                "If you wanted a subgraph of G use G.subgraph(nodelist)"
            )
        if strangers := {node for node in nodelist if node not in G}:
            raise nx.NetworkXError(f"Nodes {strangers} in nodelist is not in G")
    lengths: Array = _all_lengths(G.weights(weight).regular().matrix).to_dense(math.inf)
    return lengths if nodelist is None else lengths[np.ix_(G.numbers(nodelist), G.numbers(nodelist))]

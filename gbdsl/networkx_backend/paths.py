"""Shortest paths by number of edges or from both ends, and the functions that choose a method from their arguments."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import networkx as nx

from ..compiler.ir.dtypes import Array
from . import signed, weighted
from .graph import Graph, Node
from .programs import run
from .serving import before, serves
from .traversal import breadth_first
from .weighted import Paths, require_node, tree_paths


@serves()
def single_source_shortest_path_length(G: Graph, source: Node, cutoff: float | None = None) -> dict[Node, int]:
    require_node(G, source, "Source {} is not in G")
    order, _, levels = breadth_first(G, [source], cutoff)
    return G.by_node(levels, order)


@serves(before(3, 5))
def single_target_shortest_path_length(G: Graph, target: Node, cutoff: float | None = None) -> dict[Node, int]:
    require_node(G, target, "Target {} is not in G")
    return single_source_shortest_path_length(G.reverse, target, cutoff)


@serves()
def all_pairs_shortest_path_length(G: Graph, cutoff: float | None = None) -> Iterator[tuple[Node, dict[Node, int]]]:
    return ((node, single_source_shortest_path_length(G, node, cutoff)) for node in G.nodes)


@serves()
def single_source_shortest_path(G: Graph, source: Node, cutoff: float | None = None) -> Paths:
    require_node(G, source, "Source {} not in G")
    return tree_paths(G, *breadth_first(G, [source], cutoff)[:2])


@serves()
def single_target_shortest_path(G: Graph, target: Node, cutoff: float | None = None) -> Paths:
    require_node(G, target, "Target {} not in G")
    return _turned(single_source_shortest_path(G.reverse, target, cutoff))


def _turned(paths: Paths) -> Paths:
    for path in paths.values():
        path.reverse()
    return paths


@serves()
def all_pairs_shortest_path(G: Graph, cutoff: float | None = None) -> Iterator[tuple[Node, Paths]]:
    return ((node, single_source_shortest_path(G, node, cutoff)) for node in G.nodes)


def _ends(G: Graph, source: Node, target: Node) -> tuple[int, int]:
    require_node(G, source, "Source {} is not in G")
    require_node(G, target, "Target {} is not in G")
    return G.number(source), G.number(target)


def _found(G: Graph, path: Array, source: Node, target: Node) -> list[Node]:
    if not len(path):
        raise nx.NetworkXNoPath(f"No path between {source} and {target}.")
    return G.names(path)


@serves()
def bidirectional_shortest_path(G: Graph, source: Node, target: Node) -> list[Node]:
    ends = _ends(G, source, target)
    return _found(G, run("bidirectional", "breadth_first", *G.lists, *G.reverse.lists, *ends), source, target)


@serves()
def bidirectional_dijkstra(
    G: Graph, source: Node, target: Node, weight: Hashable = "weight"
) -> tuple[float, list[Node]]:
    ends = _ends(G, source, target)
    if source == target:
        return 0, [source]
    leaving, entering = (side.weights(weight).exact().not_negative().lists for side in (G, G.reverse))
    path, length, whole = run("bidirectional", "dijkstra", *leaving, *entering, *ends)
    return int(length) if whole else length, _found(G, path, source, target)


@serves()
def has_path(G: Graph, source: Node, target: Node) -> bool:
    try:
        shortest_path(G, source, target)
    except nx.NetworkXNoPath:
        return False
    return True


def _require_method(method: str) -> None:
    if method not in ("dijkstra", "bellman-ford"):
        raise ValueError(f"method not supported: {method}")


def _all_pairs(arguments: Mapping[str, Any]) -> bool:
    return arguments.get("source") is None and arguments.get("target") is None


@serves(before(3, 5, when=_all_pairs))
def shortest_path(
    G: Graph, source: Node = None, target: Node = None, weight: Hashable = None, method: str = "dijkstra"
) -> Any:
    _require_method(method)
    if source is None and target is not None:
        return _turned(shortest_path(G.reverse, target, None, weight, method))
    if weight is None:
        if source is None:
            return all_pairs_shortest_path(G)
        if target is None:
            return single_source_shortest_path(G, source)
        return bidirectional_shortest_path(G, source, target)
    if method == "dijkstra":
        if source is None:
            return weighted.all_pairs_dijkstra_path(G, weight=weight)
        if target is None:
            return weighted.single_source_dijkstra_path(G, source, weight=weight)
        return bidirectional_dijkstra(G, source, target, weight)[1]
    if source is None:
        return signed.all_pairs_bellman_ford_path(G, weight)
    if target is None:
        return signed.single_source_bellman_ford_path(G, source, weight)
    return signed.bellman_ford_path(G, source, target, weight)


@serves()
def shortest_path_length(
    G: Graph, source: Node = None, target: Node = None, weight: Hashable = None, method: str = "dijkstra"
) -> Any:
    _require_method(method)
    if source is None and target is not None:
        G, source, target = G.reverse, target, None
    if weight is None:
        if source is None:
            return all_pairs_shortest_path_length(G)
        if target is None:
            return single_source_shortest_path_length(G, source)
        return len(bidirectional_shortest_path(G, source, target)) - 1
    if method == "dijkstra":
        if source is None:
            return weighted.all_pairs_dijkstra_path_length(G, weight=weight)
        if target is None:
            return weighted.single_source_dijkstra_path_length(G, source, weight=weight)
        return weighted.dijkstra_path_length(G, source, target, weight)
    if source is None:
        return signed.all_pairs_bellman_ford_path_length(G, weight)
    if target is None:
        return signed.single_source_bellman_ford_path_length(G, source, weight)
    return signed.bellman_ford_path_length(G, source, target, weight)

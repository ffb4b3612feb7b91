"""Breadth-first and depth-first searches, in NetworkX's order."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from .graph import NETWORKX, Graph, Node, runs
from .programs import run
from .serving import is_number, serves

Edges = Iterator[tuple[Node, Node]]


def _numbers(G: Graph, sources: Iterable[Node]) -> Array:
    try:
        return G.numbers(sources)
    except KeyError as error:
        kind = "digraph" if G.directed else "graph"
        raise nx.NetworkXError(f"The node {error.args[0]} is not in the {kind}.") from None


def _limit(depth: float | None) -> float:
    return math.inf if depth is None else float(depth)


def breadth_first(G: Graph, sources: Iterable[Node], depth: float | None = None) -> tuple[Array, Array, Array]:
    """The vertices in the order that they are met, with their parents and levels."""
    order, parents, levels = run("searches", "breadth_first", *G.lists, _numbers(G, sources), _limit(depth))
    return order, parents, levels


def depth_first(G: Graph, source: Node = None, depth: float | None = None) -> tuple[Array, Array, Array]:
    """The vertices in preorder, their parents, and the vertices in postorder. With no source it meets them all."""
    sources = G.everyone if source is None else _numbers(G, [source])
    order, parents, left = run("searches", "depth_first", *G.lists, sources, _limit(depth))
    return order, parents, left


def reached(G: Graph, source: Node) -> set[Node]:
    return set(G.names(algorithms.bfs_levels(G.pattern, int(_numbers(G, [source])[0])).to_coo()[0]))


def _edges(G: Graph, order: Array, parents: Array, _: Array) -> Edges:
    children = order != parents
    return zip(G.names(parents[children]), G.names(order[children]), strict=True)


def _tree(roots: Iterable[Node], edges: Edges) -> nx.DiGraph[Node]:
    tree: nx.DiGraph[Node] = nx.DiGraph()
    tree.add_nodes_from(roots)
    tree.add_edges_from(edges)
    return tree


@serves()
def generic_bfs_edges(G: Graph, source: Node, neighbors: None = None, depth_limit: int | None = None) -> Edges:
    yield from _edges(G, *breadth_first(G, [source], depth_limit))


@serves()
def bfs_edges(
    G: Graph, source: Node, reverse: bool = False, depth_limit: int | None = None, sort_neighbors: None = None
) -> Edges:
    return generic_bfs_edges(G.reverse if reverse else G, source, depth_limit=depth_limit)


@serves()
def bfs_tree(
    G: Graph, source: Node, reverse: bool = False, depth_limit: int | None = None, sort_neighbors: None = None
) -> nx.DiGraph[Node]:
    return _tree([source], bfs_edges(G, source, reverse, depth_limit))


@serves()
def bfs_predecessors(G: Graph, source: Node, depth_limit: int | None = None, sort_neighbors: None = None) -> Edges:
    if NETWORKX >= (3, 7):
        warnings.warn("NetworkX has deprecated bfs_predecessors: use bfs_edges", DeprecationWarning, stacklevel=2)
    return ((child, parent) for parent, child in bfs_edges(G, source, depth_limit=depth_limit))


@serves()
def bfs_successors(
    G: Graph, source: Node, depth_limit: int | None = None, sort_neighbors: None = None
) -> Iterator[tuple[Node, list[Node]]]:
    yield from (_children(bfs_edges(G, source, depth_limit=depth_limit)) or {source: []}).items()


def _children(edges: Edges) -> dict[Node, list[Node]]:
    children: dict[Node, list[Node]] = {}
    for parent, child in edges:
        children.setdefault(parent, []).append(child)
    return children


def _require(G: Graph, node: Node) -> None:
    if node not in G:
        raise nx.NetworkXError(f"The node {node} is not in the graph.")


@serves()
def bfs_layers(G: Graph, sources: Any) -> Iterator[list[Node]]:
    sources = [sources] if sources in G else set(sources) if NETWORKX >= (3, 5) else list(sources)
    for source in sources:
        _require(G, source)
    order, _, levels = breadth_first(G, dict.fromkeys(sources))
    if sources:
        yield list(sources)
    yield from runs(G.names(order), levels)[1:]


@serves(lambda arguments: None if is_number(arguments.get("distance", 0)) else "`distance` must be a number")
def descendants_at_distance(G: Graph, source: Node, distance: int) -> set[Node]:
    _require(G, source)
    order, _, levels = breadth_first(G, [source], distance)
    return set(G.names(order[levels == np.float64(distance)]))


@serves()
def descendants(G: Graph, source: Node) -> set[Node]:
    found = reached(G, source)
    found.remove(source)
    return found


@serves()
def ancestors(G: Graph, source: Node) -> set[Node]:
    return descendants(G.reverse, source)


@serves()
def dfs_edges(G: Graph, source: Node = None, depth_limit: int | None = None, *, sort_neighbors: None = None) -> Edges:
    yield from _edges(G, *depth_first(G, source, depth_limit))


@serves()
def dfs_tree(
    G: Graph, source: Node = None, depth_limit: int | None = None, *, sort_neighbors: None = None
) -> nx.DiGraph[Node]:
    return _tree(G.nodes if source is None else [source], dfs_edges(G, source, depth_limit))


@serves()
def dfs_predecessors(
    G: Graph, source: Node = None, depth_limit: int | None = None, *, sort_neighbors: None = None
) -> dict[Node, Node]:
    return {child: parent for parent, child in dfs_edges(G, source, depth_limit)}


@serves()
def dfs_successors(
    G: Graph, source: Node = None, depth_limit: int | None = None, *, sort_neighbors: None = None
) -> dict[Node, list[Node]]:
    return _children(dfs_edges(G, source, depth_limit))


@serves()
def dfs_preorder_nodes(
    G: Graph, source: Node = None, depth_limit: int | None = None, *, sort_neighbors: None = None
) -> Iterator[Node]:
    yield from G.names(depth_first(G, source, depth_limit)[0])


@serves()
def dfs_postorder_nodes(
    G: Graph, source: Node = None, depth_limit: int | None = None, *, sort_neighbors: None = None
) -> Iterator[Node]:
    yield from G.names(depth_first(G, source, depth_limit)[2])

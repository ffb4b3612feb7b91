"""Measures that sum up the shortest paths between a vertex and all the others."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from ..runtime.containers.sparse import Vector
from .components import is_connected, is_strongly_connected
from .graph import NETWORKX, Graph, Node, with_integers
from .programs import run, values
from .serving import serves
from .weighted import dijkstra, lengths_of

_SHARING = 64  # about so many of `arriving`'s searches cost what one does alone


class Summary(NamedTuple):
    """Of some vertices' shortest paths: see `arriving` in closeness.gb."""

    paths: Array
    total: Array
    harmonic: Array
    farthest: Array


def summary(G: Graph, vertices: Array, others: Array, weight: Hashable, inward: bool) -> Summary:
    """For each of `vertices`, of the paths from it to `others`, or of those from them to it if `inward`."""
    if weight is None and len(vertices) * _SHARING >= len(others):
        parts = algorithms.closeness["arriving"]((G if inward else G.reverse).pattern, others)
        return Summary(*(values(part)[vertices] for part in parts))
    weights = (G.reverse if inward else G).weights(weight).regular().exact().not_negative()
    return Summary(*run("distances", "leaving", weights.matrix, vertices, Vector.from_coo(others, size=G.n)))


@serves()
def closeness_centrality(
    G: Graph, u: Node = None, distance: Hashable = None, wf_improved: bool = True, *, sp: None = None
) -> Any:
    if u is not None and u not in G:
        raise nx.NodeNotFound(f"Source {u} is not in G" if distance is None else f"Node {u} not found in graph")
    found = summary(G, G.everyone if u is None else G.numbers([u]), G.everyone, distance, inward=True)
    closeness = np.divide(found.paths - 1, found.total, out=np.zeros_like(found.total), where=found.total > 0)
    if wf_improved:
        closeness *= (found.paths - 1) / max(G.n - 1, 1)
    return G.by_node(closeness) if u is None else closeness.item()


@serves()
def harmonic_centrality(
    G: Graph, nbunch: Any = None, distance: Hashable = None, sources: Any = None
) -> dict[Node, float]:
    if distance is not None:
        G.reverse.weights(distance).regular().exact().not_negative()  # before an iterator of nodes is used up
    vertices, others = (G.numbers(set(G.source.nbunch_iter(nodes))) for nodes in (nbunch, sources))
    sums = summary(G, vertices, others, distance, inward=True).harmonic
    return G.by_node(with_integers(sums, sums == 0), vertices)


def _connected(G: Graph) -> bool:
    return is_strongly_connected(G) if G.directed else is_connected(G)


@serves()
def average_shortest_path_length(G: Graph, weight: Hashable = None, method: str | None = None) -> float:
    if method not in (None, "unweighted", "dijkstra", "bellman-ford", "floyd-warshall", "floyd-warshall-numpy"):
        raise ValueError(f"method not supported: {method}")
    if not G.n:
        raise nx.NetworkXPointlessConcept("the null graph has no paths, thus there is no average shortest path length")
    if G.n == 1:
        return 0
    if not _connected(G):
        raise nx.NetworkXError(f"Graph is not {'strongly ' * G.directed}connected.")
    weight = None if method == "unweighted" else weight
    found = summary(G, G.everyone, G.everyone, weight, inward=weight is None)
    return float(found.total.sum()) / (G.n * (G.n - 1))


@serves()
def global_efficiency(G: Graph) -> float:
    if G.n < 2:
        return 0
    return float(summary(G, G.everyone, G.everyone, None, inward=True).harmonic.sum()) / (G.n * (G.n - 1))


@serves()
def eccentricity(G: Graph, v: Any = None, sp: None = None, weight: Hashable = None) -> Any:
    if NETWORKX >= (3, 7) and not G.n:
        raise nx.NetworkXPointlessConcept("Cannot compute eccentricity of a null graph.")
    weights = None if weight is None else lengths_of(G, weight)
    nodes = list(G.source.nbunch_iter(v))
    if weights is None:
        found = summary(G, G.numbers(nodes), G.everyone, None, inward=False)
        _require_all(G, int(found.paths.min(initial=G.n)))
        farthest = dict(zip(nodes, found.farthest.astype(np.int64).tolist(), strict=True))
    else:
        farthest = {}
        for node in nodes:
            search = dijkstra(weights, [node])
            _require_all(G, len(search.order))
            farthest[node] = search.length(int(search.values.argmax()))
    return farthest[v] if v in G else farthest


def _require_all(G: Graph, reached: int) -> None:
    if reached < G.n:
        cause = "digraph is not strongly connected" if G.directed else "graph is not connected"
        raise nx.NetworkXError(f"Found infinite path length because the {cause}")


def _extreme(G: Graph, usebounds: bool, weight: Hashable, pick: Any) -> tuple[float, list[Node]]:
    """The least or greatest eccentricity, and the nodes that have it."""
    if weight is not None:
        lengths_of(G, weight).not_negative()
    if G.n and not _connected(G):
        if usebounds is True and not G.directed:
            raise nx.NetworkXError("Cannot compute metric because graph is not connected.")
        _require_all(G, 0)
    farthest = eccentricity(G, weight=weight)
    extreme = pick(farthest.values())
    return extreme, [node for node, length in farthest.items() if length == extreme]


@serves()
def diameter(G: Graph, e: None = None, usebounds: bool = False, weight: Hashable = None) -> float:
    if weight is None and G.n and _connected(G):
        return int(algorithms.diameter(G.pattern))
    return _extreme(G, usebounds, weight, max)[0]


@serves()
def radius(G: Graph, e: None = None, usebounds: bool = False, weight: Hashable = None) -> float:
    return _extreme(G, usebounds, weight, min)[0]


@serves()
def periphery(G: Graph, e: None = None, usebounds: bool = False, weight: Hashable = None) -> list[Node]:
    return _extreme(G, usebounds, weight, max)[1]


@serves()
def center(G: Graph, e: None = None, usebounds: bool = False, weight: Hashable = None) -> list[Node]:
    if NETWORKX >= (3, 5) and not G.n and not G.directed and weight is None:
        raise nx.NetworkXPointlessConcept("G has no nodes.")
    return _extreme(G, usebounds, weight, min)[1]

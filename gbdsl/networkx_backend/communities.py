"""Communities, their modularity, and independent sets."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Hashable, Iterable, Iterator
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np
from networkx.algorithms.community.quality import NotAPartition

from .. import algorithms
from ..compiler.ir.dtypes import Array
from ..runtime.containers.sparse import Vector
from .graph import NETWORKX, Graph, Node
from .programs import program, run, values
from .serving import given, only, serves

Partition = list[set[Node]]
_LEIDEN_METRIC = "cpm" if NETWORKX >= (3, 7) else "modularity"


def _edge_list(G: Graph, weight: Hashable) -> list[Array]:
    """The tails, heads and weights, in the order of NetworkX's `edges`.

    The unit of weight is a power of two near their total, which rounds nothing and keeps products in range.
    """
    weights = G.weights(weight, sum).regular()
    listed = weights.values[G.edges]
    return [G.tails[G.edges], G.heads[G.edges], np.ldexp(listed, -np.frexp(np.abs(listed).sum())[1])]


def _modularity(G: Graph, edges: list[Array], labels: Array, resolution: float) -> float:
    if not edges[2].sum():
        if NETWORKX >= (3, 7):
            return 0
        raise ZeroDivisionError("division by zero")
    return float(run("communities", "modularity", *edges, labels.astype(np.int64), G.directed, float(resolution)))


@serves()
def modularity(
    G: Graph, communities: Iterable[Collection[Node]], weight: Hashable = "weight", resolution: float = 1
) -> float:
    edges = _edge_list(G, weight)
    communities = list(communities)
    members = [node for community in communities for node in community]
    if len(members) != G.n or set(members) != set(G.nodes):
        raise NotAPartition(G.source, communities)
    sizes = [len(community) for community in communities if len(community)]
    labels = np.empty(G.n, np.int64)
    labels[G.numbers(members)] = np.repeat(np.arange(len(sizes)), sizes)
    return _modularity(G, edges, labels, resolution)


def _levels(G: Graph, edges: list[Array], resolution: float, threshold: float, seed: Any) -> Iterator[Array]:
    """Each level's labels. It draws from `seed` just as NetworkX does. A level that moves any vertex has fewer left."""
    labels = G.everyone
    if not len(G.heads):
        yield labels
        return
    quality, total, size = _modularity(G, edges, labels, resolution), float(edges[2].sum()), G.n
    settings, first = (G.directed, float(resolution), total, NETWORKX >= (3, 7)), True
    while True:
        order = list(range(size))
        seed.shuffle(order)
        merged, moves, *edges = run("communities", "louvain", *edges, order, *settings)
        if not moves and not first:
            return
        labels, size, first = merged[labels], int(merged.max()) + 1, False
        yield labels
        previous, quality = quality, _modularity(G, edges, np.arange(size), resolution)
        if quality - previous <= threshold:
            return


def _louvain_edges(G: Graph, weight: Hashable) -> list[Array]:
    G.weights(weight, sum).not_negative()
    return _edge_list(G, weight)


@serves()
def louvain_partitions(
    G: Graph, weight: Hashable = "weight", resolution: float = 1, threshold: float = 1e-7, seed: Any = None
) -> Iterator[Partition]:
    return (G.groups(labels) for labels in _levels(G, _louvain_edges(G, weight), resolution, threshold, seed))


@serves()
def louvain_communities(
    G: Graph,
    weight: Hashable = "weight",
    resolution: float = 1,
    threshold: float = 1e-7,
    max_level: int | None = None,
    seed: Any = None,
) -> Partition:
    if max_level is not None and max_level <= 0:
        raise ValueError("max_level argument must be a positive integer or None")
    levels = _levels(G, _louvain_edges(G, weight), resolution, threshold, seed)
    return G.groups(deque(islice(levels, max_level), maxlen=1)[0])


@serves(given("max_level"), only(theta=0.01))
def leiden_communities(
    G: Graph,
    weight: Hashable = "weight",
    resolution: float = 1,
    max_level: None = None,
    seed: Any = None,
    metric: str = _LEIDEN_METRIC,
    theta: float = 0.01,
) -> Partition:
    if metric != "modularity" or G.directed:
        raise NotImplementedError("only the modularity of an undirected graph is supported")
    A = G.weights(weight, sum).regular().not_negative().matrix
    if resolution < 0:
        raise NotImplementedError("`resolution` must not be negative")
    return G.groups(values(algorithms.leiden(A, seed.randrange(2**31), float(resolution))))


@serves()
def maximal_independent_set(G: Graph, nodes: Any = None, seed: Any = None) -> list[Node] | set[Node]:
    A = G.loopless_pattern()  # with loops, whether NetworkX raises depends on its draws
    chosen = set(nodes) if nodes else {seed.choice(G.nodes)}
    if not all(node in G for node in chosen):
        raise nx.NetworkXUnfeasible(f"{chosen} is not a subset of the nodes of G")
    given = Vector.from_coo(G.numbers(chosen), size=G.n)
    others, adjacent = program("independent", "completed")(A, given, seed.randrange(2**31))
    if adjacent:
        raise nx.NetworkXUnfeasible(f"{chosen} is not an independent set of G")
    members = [*chosen, *G.names(others.to_coo()[0])]
    return set(members) if NETWORKX >= (3, 7) else members

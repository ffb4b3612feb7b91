"""Centralities by degree, by power iteration, and by the paths through a vertex."""

from __future__ import annotations

import math
import operator
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from .distances import summary
from .graph import Graph, Node, floats
from .programs import run, values
from .serving import before, given, is_number, only, serves, simple

Scores = dict[Node, float]
ByNode = Mapping[Node, float] | None


def _degree_shares(G: Graph, out: bool, into: bool) -> Scores:
    if G.n <= 1:
        return dict.fromkeys(G.nodes, 1)
    leaving, entering, loops = run("counts", "degrees", G.weights(None, sum).matrix)
    degrees = out * leaving + into * entering if G.directed else leaving + loops
    return G.by_node(degrees * (1 / (G.n - 1)))


@serves()
def degree_centrality(G: Graph) -> Scores:
    return _degree_shares(G, out=True, into=True)


@serves()
def in_degree_centrality(G: Graph) -> Scores:
    return _degree_shares(G, out=False, into=True)


@serves()
def out_degree_centrality(G: Graph) -> Scores:
    return _degree_shares(G, out=True, into=False)


def _vector(G: Graph, scores: Mapping[Node, float], name: str) -> Array:
    return floats([scores.get(node, 0) for node in G.nodes], f"values of `{name}`")


def _shares(G: Graph, scores: ByNode, name: str) -> Array:
    vector = np.ones(G.n) if scores is None else _vector(G, scores, name)
    if not vector.sum():
        if name == "personalization":
            raise ZeroDivisionError
        raise NotImplementedError(f"the values of `{name}` must not add up to 0")
    shares: Array = vector / vector.sum()
    return shares


def _iterate(G: Graph, method: str, *inputs: Any, tol: float, max_iter: int) -> Scores:
    steps = max(0, min(operator.index(max_iter), 2**62))
    scores, converged = run("iterations", method, *inputs, G.n * float(tol), steps)
    if not converged:
        raise nx.PowerIterationFailedConvergence(max_iter)
    return G.by_node(scores)


@serves()
def pagerank(
    G: Graph,
    alpha: float = 0.85,
    personalization: ByNode = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    nstart: ByNode = None,
    weight: Hashable = "weight",
    dangling: ByNode = None,
) -> Scores:
    if not G.n:
        return {}
    weights = G.weights(weight, sum).regular()
    A = weights.matrix if weights.is_moderate else algorithms.pagerank["relative"](weights.matrix)
    start, personal = _shares(G, nstart, "nstart"), _shares(G, personalization, "personalization")
    jumps = personal if dangling is None else _shares(G, dangling, "dangling")
    return _iterate(G, "pagerank", A, start, personal, jumps, float(alpha), tol=tol, max_iter=max_iter)


def _require_every_node(G: Graph, start: ByNode) -> None:
    if start is not None and set(start) != set(G.nodes):
        raise NotImplementedError("`nstart` must have every node, and no other key")


def _ordered(scores: Scores, start: ByNode) -> Scores:
    return scores if start is None else {node: scores[node] for node in start}


@serves()
def eigenvector_centrality(
    G: Graph, max_iter: int = 100, tol: float = 1e-6, nstart: ByNode = None, weight: Hashable = None
) -> Scores:
    if not G.n:
        raise nx.NetworkXPointlessConcept("cannot compute centrality for the null graph")
    if nstart is not None and not any(nstart.values()):
        raise nx.NetworkXError("initial vector cannot have all zero values")
    _require_every_node(G, nstart)
    inputs = G.weights(weight or None).regular().matrix, _shares(G, nstart, "nstart")
    return _ordered(_iterate(G, "eigenvector", *inputs, tol=tol, max_iter=max_iter), nstart)


@serves()
def katz_centrality(
    G: Graph,
    alpha: float = 0.1,
    beta: Any = 1.0,
    max_iter: int = 1000,
    tol: float = 1e-6,
    nstart: ByNode = None,
    normalized: bool = True,
    weight: Hashable = None,
) -> Scores:
    if not G.n:
        return {}
    if is_number(beta):
        bias = np.full(G.n, float(beta))
    elif not isinstance(beta, Mapping):
        raise NotImplementedError("`beta` must be a number or a dict")
    elif set(beta) != set(G.nodes):
        raise nx.NetworkXError("beta dictionary must have a value for every node")
    else:
        bias = _vector(G, beta, "beta")
    _require_every_node(G, nstart)
    start = np.zeros(G.n) if nstart is None else _vector(G, nstart, "nstart")
    inputs = G.weights(weight).regular().matrix, start, bias, float(alpha), bool(normalized)
    return _ordered(_iterate(G, "katz", *inputs, tol=tol, max_iter=max_iter), nstart)


@serves(given("nstart"), only(normalized=True))
def hits(
    G: Graph,
    max_iter: int = 100,
    tol: float = 1e-8,
    nstart: None = None,
    normalized: bool = True,
    *,
    method: str = "power_iteration",
) -> tuple[Scores, Scores]:
    """It iterates until the scores settle, since a step of NetworkX's may be Lanczos's, which gains far more."""
    if method not in ("power_iteration", "svd"):
        raise NotImplementedError(f"there is no method {method!r}")
    if not G.n:
        return {}, {}
    if max_iter < 100:
        raise NotImplementedError("`max_iter` must be at least its default")
    weights, change = G.weights("weight", sum).regular().not_negative(), max(tol / 1e4, 1e-14)
    hubs, authorities, left = run("iterations", "hubs_and_authorities", weights.matrix, change, 10_000)
    if not (weights.values.any() and left <= 2 * change):
        raise NotImplementedError("the power iteration does not settle on this graph")
    return G.by_node(hubs), G.by_node(authorities)


@serves(simple, given("weight"), before(3, 6, when=lambda arguments: arguments.get("k") is not None))
def edge_betweenness_centrality(
    G: Graph, k: int | None = None, normalized: bool = True, weight: None = None, seed: Any = None
) -> dict[tuple[Node, Node], float]:
    sources = G.everyone if k is None else G.numbers(seed.sample(G.nodes, k))
    tails, heads, sums = algorithms.edge_betweenness(G.pattern, sources).to_coo()

    def along(starts: Array, ends: Array) -> Array:
        found: Array = sums[np.searchsorted(tails << 32 | heads, starts.astype(np.int64) << 32 | ends)]
        return found

    ends = G.tails[G.edges], G.heads[G.edges]
    totals = along(*ends) if G.directed else along(*ends) + along(*ends[::-1])
    if G.n > 1:
        totals *= 1 / (len(sources) * (G.n - 1)) if normalized else G.n / (len(sources) * (1 if G.directed else 2))
    return dict(zip(G.ends(G.edges), totals.tolist(), strict=True))


@serves(before(3, 5, when=lambda arguments: arguments.get("k") is not None))
def betweenness_centrality(
    G: Graph,
    k: int | None = None,
    normalized: bool = True,
    weight: Hashable = None,
    endpoints: bool = False,
    seed: Any = None,
) -> Scores:
    weights = None if weight is None else G.weights(weight).regular().exact()
    if weights is not None and weights.least <= 0:
        raise NotImplementedError("the edge weights must be positive")
    sampled = k is not None and k != G.n
    sources = G.numbers(seed.sample(G.nodes, k)) if sampled else G.everyone
    if weights is None:
        sums = values(algorithms.betweenness(G.pattern, sources))
    else:
        sums = run("searches", "weighted_betweenness", *weights.lists, sources)
    if endpoints:  # each count includes the path from a source to itself
        sums += summary(G, G.everyone, sources, None, inward=True).paths
        sums[sources] += summary(G, sources, G.everyone, None, inward=False).paths - 2

    # A vertex's sum is over the paths from `starts` vertices, out of the `ends` that can start or end its paths.
    ends = G.n if endpoints else G.n - 1
    if ends < 2:
        return G.by_node(sums)

    def scale(starts: int) -> float:
        return 1 / (starts * (ends - 1)) if normalized else ends / (starts * (1 if G.directed else 2))

    scales = np.full(G.n, scale(len(sources) if sampled else ends))
    if sampled and not endpoints:
        scales[sources] = scale(len(sources) - 1) if len(sources) > 1 else math.nan
    return G.by_node(sums * scales)

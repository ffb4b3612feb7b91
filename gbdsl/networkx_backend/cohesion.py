"""Triangles, clustering, common neighbours, trusses and cores."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from .graph import Graph, Node, with_integers
from .programs import run, values
from .serving import given, serves, undirected


def _refuse_multigraph(G: Graph) -> None:
    if G.source.is_multigraph():
        raise nx.NetworkXNotImplemented("not implemented for multigraph type")


def _refuse_loops(G: Graph) -> None:
    if G.has_loops:
        raise nx.NetworkXNotImplemented(
            "Input graph has self loops which is not permitted; "
            "Consider using G.remove_edges_from(nx.selfloop_edges(G))."
        )


def _chosen(G: Graph, results: Array, nodes: Any) -> Any:
    """The result of one node, or those of some or of all."""
    if nodes is None:
        return G.by_node(results)
    numbers = G.numbers(G.source.nbunch_iter(nodes))
    chosen = G.by_node(results[numbers], numbers)
    return chosen[nodes] if nodes in G else chosen


@serves()
def triangles(G: Graph, nodes: Any = None) -> Any:
    if nodes is not None:
        _refuse_multigraph(G)
    return _chosen(G, run("counts", "triangles", G.pattern), nodes)


@serves(given("nbunch"))
def all_triangles(G: Graph, nbunch: None = None) -> Iterator[tuple[Node, Node, Node]]:
    corners = [values(corner) for corner in algorithms.triangles(G.pattern)]
    order = np.lexsort(corners[::-1])
    first, second, third = (G.names(corner[order]) for corner in corners)
    yield from zip(first, second, third, strict=True)


@serves()
def clustering(G: Graph, nodes: Any = None, weight: Hashable = None) -> Any:
    _refuse_multigraph(G)
    if weight is None and not G.directed:
        coefficients = values(algorithms.clustering(G.pattern))
    else:
        weights = G.weights(weight).regular()
        if len(weights.values) and weights.values.max() == 0:
            raise NotImplementedError("the heaviest edge must not weigh 0")
        coefficients = run("counts", "weighted_clustering", weights.matrix)
    return _chosen(G, with_integers(coefficients, coefficients == 0), nodes)


@serves()
def average_clustering(G: Graph, nodes: Any = None, weight: Hashable = None, count_zeros: bool = True) -> Any:
    counted = [value for value in clustering(G, nodes, weight).values() if count_zeros or value]
    return sum(counted) / len(counted)


@serves()
def transitivity(G: Graph) -> Any:
    _refuse_multigraph(G)
    closed = run("counts", "closed_pairs", G.pattern) if G.directed else 6 * algorithms.triangle_count(G.pattern)
    return closed and closed / run("counts", "all_pairs", G.pattern)


@serves(undirected)
def square_clustering(G: Graph, nodes: Any = None) -> Any:
    coefficients = run("counts", "squares", G.loopless_pattern())
    return _chosen(G, with_integers(np.nan_to_num(coefficients), np.isnan(coefficients)), nodes)


@serves()
def jaccard_coefficient(G: Graph, ebunch: Iterable[tuple[Node, Node]] | None = None) -> Iterator[tuple[Any, ...]]:
    A, pairs = G.loopless_pattern(), [(u, v) for u, v in (nx.non_edges(G.source) if ebunch is None else ebunch)]
    for node in (node for pair in pairs for node in pair if node not in G):
        raise nx.NodeNotFound(f"Node {node} not in G.")
    tails, heads = (G.numbers(pair[end] for pair in pairs) for end in (0, 1))
    alone = np.diff(G.offsets) == 0
    shares = with_integers(run("counts", "similarities", A, tails, heads), alone[tails] & alone[heads])
    return ((*pair, share) for pair, share in zip(pairs, shares.tolist(), strict=True))


@serves()
def k_truss(G: Graph, k: float) -> Any:
    _refuse_loops(G)
    rows, columns, _ = algorithms.ktruss(G.pattern, float(k)).to_coo()
    slots = G.tails.astype(np.int64) << 32 | G.heads
    kept = (G.tails < G.heads) & np.isin(slots, rows << 32 | columns, assume_unique=True)
    source = G.source.copy() if G.is_view else G.source  # a copy merges the attributes of opposite edges
    truss = type(source)()
    truss.graph.update(source.graph)
    truss.add_nodes_from((node, source.nodes[node]) for node in G.names(np.unique(rows)))
    truss.add_edges_from((u, v, source.get_edge_data(u, v)) for u, v in G.ends(kept))
    return truss


@serves()
def core_number(G: Graph) -> dict[Node, int]:
    _refuse_multigraph(G)
    _refuse_loops(G)
    return G.by_node(run("counts", "cores", G.pattern, G.directed))


def _by_core(G: Graph, k: float | None, keeps: Callable[[int, float], bool], below_top: int = 0) -> Any:
    cores = core_number(G)
    k = max(cores.values()) - below_top if k is None else k
    return G.source.subgraph(node for node, core in cores.items() if keeps(core, k)).copy()


@serves(given("core_number"))
def k_core(G: Graph, k: float | None = None, core_number: None = None) -> Any:
    return _by_core(G, k, operator.ge)


@serves(given("core_number"))
def k_shell(G: Graph, k: float | None = None, core_number: None = None) -> Any:
    return _by_core(G, k, operator.eq)


@serves(given("core_number"))
def k_crust(G: Graph, k: float | None = None, core_number: None = None) -> Any:
    return _by_core(G, k, operator.le, below_top=1)

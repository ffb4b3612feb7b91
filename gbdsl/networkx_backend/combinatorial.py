"""Spanning trees, flows, matchings and colourings."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from .. import algorithms
from .graph import Graph, Node
from .programs import matrix, run
from .serving import given, only, serves, simple, undirected


@serves(simple, only(algorithm="kruskal"))
def minimum_spanning_edges(
    G: Graph,
    algorithm: str = "kruskal",
    weight: Hashable = "weight",
    keys: bool = True,
    data: bool = True,
    ignore_nan: bool = False,
) -> Iterator[tuple[Any, ...]]:
    weights = G.weights(weight).regular().exact().values[G.edges]
    taken = G.edges[run("greedy", "kruskal", G.tails[G.edges], G.heads[G.edges], weights, G.n)]
    return iter([(u, v, G.source[u][v]) if data else (u, v) for u, v in G.ends(taken)])


@serves(simple, undirected, only(algorithm="kruskal"))
def minimum_spanning_tree(
    G: Graph, weight: Hashable = "weight", algorithm: str = "kruskal", ignore_nan: bool = False
) -> Any:
    tree = type(G.source)()
    tree.graph.update(G.source.graph)
    tree.add_nodes_from(G.source.nodes.items())
    tree.add_edges_from(minimum_spanning_edges(G, weight=weight))
    return tree


def _flow(G: Graph, source: Node, sink: Node, capacity: Hashable) -> tuple[Any, Any]:
    """Its value, and a matrix of the flows. They are integers if all capacities are."""
    if source not in G or sink not in G or source == sink:
        raise NotImplementedError("the source and the sink must be two nodes of the graph")
    weights = G.weights(capacity, default=np.inf).regular().exact().not_negative()
    capacities = weights.values.astype(np.int64) if weights.whole.all() else weights.values
    value, flows = algorithms.max_flow(matrix(G.n, G.tails, G.heads, capacities), G.number(source), G.number(sink))
    return value, flows


@serves(simple, given("flow_func"), given("kwargs"))
def maximum_flow_value(
    flowG: Graph, _s: Node, _t: Node, capacity: Hashable = "capacity", flow_func: None = None, **kwargs: Any
) -> Any:
    return _flow(flowG, _s, _t, capacity)[0]


@serves(simple, given("flow_func"), given("kwargs"))
def maximum_flow(
    flowG: Graph, _s: Node, _t: Node, capacity: Hashable = "capacity", flow_func: None = None, **kwargs: Any
) -> Any:
    value, carried = _flow(flowG, _s, _t, capacity)
    flows = {u: dict.fromkeys(neighbours, 0) for u, neighbours in flowG.source.adjacency()}
    tails, heads, amounts = carried.to_coo()
    for u, v, amount in zip(flowG.names(tails), flowG.names(heads), amounts.tolist(), strict=True):
        flows[u][v] = amount
    return value, flows


@serves(undirected)
def hopcroft_karp_matching(G: Graph, top_nodes: Iterable[Node] | None = None) -> dict[Node, Node]:
    if top_nodes is None:
        if not G.n or (levels := algorithms.bfs_levels(G.pattern, 0)).nvals < G.n:
            raise NotImplementedError("the graph must be connected, unless `top_nodes` is given")
        top = levels.to_dense() % 2 == 0
    elif isinstance(top_nodes, Iterator) or not all(node in G for node in top_nodes):
        raise NotImplementedError("`top_nodes` must be a collection of the graph's nodes")
    else:
        top = np.isin(G.everyone, G.numbers(top_nodes))
    if (top[G.tails] == top[G.heads]).any():
        raise NotImplementedError("every edge must join a top node to another that is not")
    down = top[G.tails]
    tops, mates = map(G.names, algorithms.maximum_matching(matrix(G.n, G.tails[down], G.heads[down])).to_coo())
    return dict(zip(tops + mates, mates + tops, strict=True))


@serves()
def maximal_matching(G: Graph) -> set[tuple[Node, Node]]:
    return set(G.ends(G.edges[run("greedy", "matched_edges", G.tails[G.edges], G.heads[G.edges], G.n)]))


@serves(simple, undirected, only(strategy="largest_first", interchange=False))
def greedy_color(G: Graph, strategy: Any = "largest_first", interchange: bool = False) -> dict[Node, int]:
    order, colours = run("greedy", "first_fit", G.pattern)
    return G.by_node(colours, order)

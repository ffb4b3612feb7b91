"""Connected components, weak and strong."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx
import numpy as np

from .. import algorithms
from ..compiler.ir.dtypes import Array
from .graph import Graph, Node
from .programs import values
from .serving import serves
from .traversal import depth_first, reached


def _weak(G: Graph) -> Array:
    return values(algorithms.connected_components(G.pattern))


def _strong(G: Graph) -> Array:
    return values(algorithms.strongly_connected_components(G.pattern))


def _count(G: Graph, labels: Array) -> int:
    """A component's label is one of its own vertices."""
    return int(np.count_nonzero(labels == G.everyone))


def _require_nodes(G: Graph) -> None:
    if not G.n:
        raise nx.NetworkXPointlessConcept("Connectivity is undefined for the null graph.")


@serves()
def connected_components(G: Graph) -> Iterator[set[Node]]:
    yield from G.groups(_weak(G))


@serves()
def number_connected_components(G: Graph) -> int:
    return _count(G, _weak(G))


@serves()
def is_connected(G: Graph) -> bool:
    _require_nodes(G)
    return _count(G, _weak(G)) == 1


@serves()
def node_connected_component(G: Graph, n: Node) -> set[Node]:
    G.number(n)  # a KeyError, as in NetworkX
    return reached(G, n)


@serves()
def weakly_connected_components(G: Graph) -> Iterator[set[Node]]:
    return connected_components(G)


@serves()
def number_weakly_connected_components(G: Graph) -> int:
    return _count(G, _weak(G))


@serves()
def is_weakly_connected(G: Graph) -> bool:
    return is_connected(G)


@serves()
def strongly_connected_components(G: Graph) -> Iterator[set[Node]]:
    """In the order that a depth-first search leaves them, so each comes after those that it reaches."""
    labels, left = _strong(G), np.zeros(G.n, np.int32)
    np.maximum.at(left, labels[depth_first(G)[2]], G.everyone)
    yield from G.groups(left[labels])


@serves()
def number_strongly_connected_components(G: Graph) -> int:
    return _count(G, _strong(G))


@serves()
def is_strongly_connected(G: Graph) -> bool:
    _require_nodes(G)
    return number_strongly_connected_components(G) == 1


@serves()
def is_directed_acyclic_graph(G: Graph) -> bool:
    return G.directed and not G.has_loops and number_strongly_connected_components(G) == G.n

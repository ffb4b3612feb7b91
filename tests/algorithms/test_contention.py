"""Threaded algorithms, many times over, on graphs where every thread wants the same few vertices."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import always_parallel, assert_same


@pytest.fixture(scope="module")
def graph():
    """Wide layers that funnel into narrow ones, a clique, and a second component."""
    layers = np.split(np.arange(330), [1, 101, 104, 204, 206, 306])
    G = nx.Graph((int(u), int(v)) for near, far in pairwise(layers) for u in near for v in far)
    G.add_edges_from(nx.complete_graph(range(306, 330)).edges)
    G.add_edges_from((399, v) for v in range(330, 399))
    for u, v, facts in G.edges(data=True):
        facts["weight"] = 1 + (u * v + u + v) % 7
    return G, gb.Matrix.from_scipy(nx.to_scipy_sparse_array(G, range(400), float))


def repeated(call, times=1000):
    for k in range(times):
        with always_parallel(threads=2 + k % 3):
            yield call()


def dense(by_vertex, absent=0):
    return np.array([by_vertex.get(v, absent) for v in range(400)])


def test_bfs_parents(graph):
    G, A = graph
    levels, edges = dense(nx.single_source_shortest_path_length(G, 0), -1), nx.to_numpy_array(G, range(400)) > 0
    for parents in repeated(lambda: gb.algorithms.bfs_parents(A, 0)):
        children, parents = parents.to_coo()
        assert (children.tolist(), parents[0]) == (list(range(330)), 0)
        assert (edges[parents, children] & (levels[parents] + 1 == levels[children]))[1:].all()


def test_sssp(graph):
    G, A = graph
    expected = dense(nx.single_source_dijkstra_path_length(G, 0), -1)
    A = gb.Matrix.from_scipy(A.to_scipy().astype(np.int64))
    assert all((found.to_dense(-1) == expected).all() for found in repeated(lambda: gb.algorithms.sssp(A, 0, 2)))


def test_connected_components(graph):
    expected = np.repeat([0, 330], [330, 70])
    found = repeated(lambda: gb.algorithms.connected_components(graph[1]))
    assert all((labels.to_dense() == expected).all() for labels in found)


def test_betweenness(graph):
    G, A = graph
    expected = 2 * dense(nx.betweenness_centrality_subset(G, [0, 150], list(G)))
    assert all(np.allclose(x.to_dense(), expected) for x in repeated(lambda: gb.algorithms.betweenness(A, [0, 150])))


def test_pagerank(graph):
    G, A = graph
    expected = dense(nx.pagerank(G, alpha=0.3, weight=None, tol=1e-12))
    found = repeated(lambda: gb.algorithms.pagerank_gap(A, 0.3, 0.0, 10))
    assert all(np.allclose(ranks.to_dense(), expected, rtol=1e-3) for ranks in found)


def test_triangle_count(graph):
    G, A = graph
    assert set(repeated(lambda: gb.algorithms.triangle_count(A))) == {sum(nx.triangles(G).values()) // 3}


def test_a_product_whose_threads_outgrow_its_arrays(graph):
    _, A = graph
    square, expected = gb.compile("return A +.* A"), (A.to_scipy() @ A.to_scipy()).toarray()
    assert all(np.array_equal(found.to_dense(0), expected) for found in repeated(lambda: square(A), 100))


def test_one_thread_repeats_every_bit():
    """As docs/limits.md promises. The later calls of a run pull, through the transpose that the earlier ones earn."""
    program, rng = gb.compile("w = u +.* A\nreturn w, [+ w], u any.secondi A"), np.random.default_rng(0)
    coordinates, u = (*rng.integers(0, 3000, (2, 100_000)), rng.random(100_000)), rng.random(3000)

    def one_run():
        A = gb.Matrix.from_coo(*coordinates, (3000, 3000), dup="plus")
        with gb.options(threads=1):
            return [program(A=A, u=u) for _ in range(8)]

    assert_same(one_run(), one_run())

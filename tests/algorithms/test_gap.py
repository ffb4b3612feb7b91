"""The six algorithms of the GAP benchmark, against NetworkX, SciPy and published answers."""

import functools
import inspect
import pydoc

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

import gbdsl as gb
from benchmarks import graphs
from gbdsl import algorithms
from tests.algorithms.support import interpreted, varied
from tests.support.common import always_parallel


@functools.cache
def random_graph(seed, directed, dtype=float):
    """With self loops, isolated vertices and zero weights. The first seeds have no edges, or one vertex."""
    rng = np.random.default_rng(seed)
    n = [5, 1][seed] if seed < 2 else int(rng.integers(2, 300))
    keys = rng.choice(n * n, min(n * n, int(n * rng.choice([0.3, 0.7, 1.5, 6]))) * (seed > 0), replace=False)
    rows, cols, weights = *np.divmod(keys, n), rng.integers(0, 100, len(keys)).astype(dtype)
    if not directed:
        rows, cols, weights = np.r_[rows, cols], np.r_[cols, rows], np.r_[weights, weights]
    return varied(gb.Matrix.from_coo(rows, cols, weights, (n, n), dup="min"))


def random_graphs(directed=(True, False), dtype=float):
    return (random_graph(seed, way, dtype) for seed in range(25) for way in directed)


@functools.cache
def large_graphs():
    return [gb.Matrix.from_scipy(graphs.weighted(make(12))) for make in graphs.GENERATORS.values()]


@pytest.fixture(params=["default", "every kernel shared"])
def threads(request):
    with always_parallel() if request.param != "default" else gb.options():
        yield


@functools.cache
def as_networkx(A):
    graph = nx.empty_graph(A.shape[0], nx.DiGraph)
    graph.add_edges_from(A.to_dict())
    return graph


@functools.cache
def triangles_of(A):
    E = scipy.sparse.csr_array((np.ones(A.nvals), A.to_coo()[:2]), A.shape)
    L = scipy.sparse.tril(E, -1, "csr")
    return (L @ L).multiply(L).sum()


def distances_of(found):
    return found.to_dense(np.inf)


@pytest.mark.parametrize("dtype", [float, np.int8])
def test_sssp(dtype, threads):
    for A in (*random_graphs(dtype=dtype), *large_graphs()):
        expected = csgraph.dijkstra(A.to_scipy().astype(float), indices=0)
        for delta in (0, 1, 10**6):
            assert np.array_equal(distances_of(algorithms.sssp(A, 0, delta)), expected)


@interpreted
def test_sssp_on_unweighted_and_infinite_edges():
    assert algorithms.sssp(nx.path_graph(4), 1).to_dict() == {0: 1, 1: 0, 2: 1, 3: 2}
    assert algorithms.sssp([[0, np.inf, 0.5], [0, 0, 0], [0, 0, 0]], 0).to_dict() == {0: 0, 2: 0.5}


@pytest.mark.parametrize("weight", [-1.0, np.nan])
@interpreted
def test_sssp_refuses_negative_weights(weight):
    with pytest.raises(gb.Error, match="bellman_ford"):
        algorithms.sssp([[0, 2, 0], [0, 0, 0], [0, weight, 0]], 0)


def test_connected_components(threads):
    shuffled = np.random.default_rng(0).permutation(5000)
    path = gb.Matrix.from_coo(shuffled[1:], shuffled[:-1], np.arange(4999.0), (5000, 5000))
    for A in (*random_graphs(), *large_graphs(), path, gb.run("return A + A'", path)):
        labels = csgraph.connected_components(A.to_scipy(), connection="weak")[1]
        smallest = np.unique(labels, return_index=True)[1]
        found = algorithms.connected_components(A)
        assert found.nvals == A.shape[0]
        assert np.array_equal(found.to_dense(), smallest[labels])


def test_triangle_count(threads):
    hub = gb.Matrix.from_scipy(graphs.weighted(nx.to_scipy_sparse_array(nx.wheel_graph(500))))
    for A in (*random_graphs(directed=[False]), *large_graphs(), hub):
        assert algorithms.triangle_count(A) == triangles_of(A)


@pytest.mark.parametrize("form", ["cohen", "sandia", "flame"])
def test_the_papers_triangle_counts(form):
    for A in random_graphs(directed=[False]):
        assert algorithms.triangle_count[form](A) == triangles_of(A)


@interpreted
def test_triangle_count_says_how_to_get_an_undirected_graph():
    with pytest.raises(gb.Error, match=r"A \+ A'"):
        algorithms.triangle_count([[0, 1.5], [0, 2]])


def test_betweenness(threads):
    for A in (A for A in random_graphs() if A.shape[0] < 120):
        found, G = algorithms.betweenness(A), as_networkx(A)
        assert found.to_dict() == pytest.approx(nx.betweenness_centrality(G, normalized=False))


@functools.cache
def sources_and_dependencies(A):
    G, sources = as_networkx(A), graphs.sources(A.to_scipy(), 2)
    total = np.zeros(len(G))
    for source in sources:
        before, level = nx.predecessor(G, source, return_seen=True)
        order, paths = sorted(level, key=level.get), {source: 1.0}
        for v in order[1:]:
            paths[v] = sum(paths[u] for u in before[v])
        dependency = dict.fromkeys(order, 0.0)
        for v in order[:0:-1]:
            total[v] += dependency[v]
            for u in before[v]:
                dependency[u] += paths[u] / paths[v] * (1 + dependency[v])
    return sources, total


def test_betweenness_from_some_sources(threads):
    for A in large_graphs():
        sources, expected = sources_and_dependencies(A)
        np.testing.assert_allclose(algorithms.betweenness(A, sources).to_dense(np.nan), expected, 1e-6, 1e-12)


def test_pagerank_gap(threads):
    for A in random_graphs():
        n, edges = A.shape[0], ~np.isnan(A.to_dense(np.nan))
        step = 0.85 * edges / np.maximum(edges.sum(axis=1, keepdims=True), 1)
        expected = spsolve(scipy.sparse.csc_array(np.eye(n) - step.T), np.full(n, 0.15 / n))
        found = algorithms.pagerank_gap(A, 0.85, 1e-7, 200)
        assert found.dtype == np.float32
        np.testing.assert_allclose(found.to_dense(), expected, rtol=1e-4)


def test_pagerank_by_conjugate_gradients():
    solve = algorithms.pagerank_gap["conjugate_gradients"]
    for A in (*random_graphs(directed=(False,)), *large_graphs()):
        E = scipy.sparse.csr_array((np.ones(A.nvals), A.to_coo()[:2]), A.shape)
        ranks = solve(A).to_dense().astype(float)
        stepped = 0.15 / len(ranks) + 0.85 * (E @ (ranks / np.maximum(E.sum(axis=1), 1)))
        assert np.abs(stepped - ranks).sum() < 1e-4
    with pytest.raises(gb.Error, match="undirected"):
        solve(random_graph(5, True))


def test_a_graph_with_no_vertices():
    A = scipy.sparse.csr_array((0, 0))
    assert algorithms.triangle_count(A) == 0
    for name in ("connected_components", "betweenness", "pagerank_gap"):
        assert getattr(algorithms, name)(A).shape == (0,)


@pytest.mark.parametrize(("name", "source"), [("directed", 1), ("undirected", 2)])
def test_graphalytics(shared_data, name, source):
    stem = shared_data / "graphalytics" / f"example-{name}"
    vertices, edges = np.loadtxt(f"{stem}.v", int), np.loadtxt(f"{stem}.e")
    A = gb.Matrix.from_coo(*np.searchsorted(vertices, edges[:, :2].T), edges[:, 2], (len(vertices),) * 2)
    A = A if name == "directed" else gb.run("return A + A'", A)
    distances = distances_of(algorithms.sssp(A, int(np.searchsorted(vertices, source)), 0))
    np.testing.assert_allclose(distances, np.loadtxt(f"{stem}-SSSP")[:, 1])
    assert np.array_equal(vertices[algorithms.connected_components(A).to_dense()], np.loadtxt(f"{stem}-WCC")[:, 1])


def test_the_tutorials_components(shared_data):
    labels = algorithms.connected_components(gb.read(shared_data / "matrices" / "hpec_coauthors.mtx")).to_dense()
    assert (len(set(labels)), np.count_nonzero(labels == labels[800])) == (246, 822)


@pytest.mark.parametrize("name", dir(algorithms))
def test_an_algorithm_describes_itself(name):
    algorithm = getattr(algorithms, name)
    assert f"Function {name}(" in algorithm.source
    assert f"{name}{inspect.signature(algorithm)}" in pydoc.render_doc(algorithm)
    assert "Method:" in pydoc.render_doc(algorithm)


def test_betweenness_counts_paths_beyond_the_range_of_fp64():
    def ladder(rungs):
        """Each vertex of a rung leads to both of the next, so the paths double at each."""
        tails = np.repeat(np.arange(2 * rungs - 2), 2)
        heads = tails // 2 * 2 + 2 + np.arange(len(tails)) % 2
        return varied(gb.Matrix.from_coo(tails, heads, 1.0, (2 * rungs,) * 2))

    found = algorithms.betweenness(ladder(1500), [0]).to_dense()
    assert found[2::2] == pytest.approx(np.arange(1498, -1, -1))
    with pytest.raises(gb.Error, match="too many to count"):
        algorithms.betweenness(ladder(2500), [0])

"""The library's strong components, triangles and centralities, against NetworkX and published figures."""

import functools
import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.io

import gbdsl as gb
from gbdsl import algorithms
from tests.algorithms.support import interpreted
from tests.algorithms.test_paths import GRAPHS, matrix
from tests.support.common import always_parallel

UNDIRECTED = [
    *(graph.to_undirected() for graph in GRAPHS),
    nx.karate_club_graph(),
    nx.wheel_graph(40),
    nx.powerlaw_cluster_graph(150, 5, 0.7, seed=1),
    nx.convert_node_labels_to_integers(nx.triangular_lattice_graph(8, 16)),
]


def without_loops(graph):
    graph = graph.copy()
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph


def listed(corners):
    return sorted(zip(*(corner.to_dense().tolist() for corner in corners), strict=True))


@functools.cache
def truss_support(graph, k):
    truss = nx.k_truss(without_loops(graph), k)
    return {(u, v): len(set(truss[u]) & set(truss[v])) for u, v in truss.to_directed().edges}


@pytest.fixture
def coauthors(shared_data):
    return scipy.io.mmread(shared_data / "matrices" / "hpec_coauthors.mtx").tocsr()


def test_strong_components_are_named_by_their_smallest_vertex():
    sparse = (nx.gnm_random_graph(200, 200 + 5 * seed, seed, directed=True) for seed in range(40))
    for graph in [*GRAPHS, *sparse]:
        expected = {v: min(part) for part in nx.strongly_connected_components(graph.to_directed()) for v in part}
        assert algorithms.strongly_connected_components(matrix(graph)).to_dict() == expected


@pytest.mark.parametrize("closed", [False, True])
def test_strong_components_of_a_long_path_and_a_long_cycle(closed):
    n = 200_000
    tails = np.arange(n - 1 + closed)
    labels = algorithms.strongly_connected_components(gb.Matrix.from_coo(tails, (tails + 1) % n, tails, (n, n)))
    np.testing.assert_array_equal(labels.to_dense(-1), 0 if closed else np.arange(n))


def test_triangles_are_listed_once_each():
    for graph in UNDIRECTED:
        edges = without_loops(graph).edges
        expected = {tuple(sorted((u, v, w))) for u, v in edges for w in nx.common_neighbors(graph, u, v)}
        assert listed(algorithms.triangles(matrix(graph))) == sorted(expected)


def test_triangles_of_the_coauthors(coauthors):
    assert len(set(listed(algorithms.triangles(gb.Matrix.from_scipy(coauthors))))) == 11_454


def test_clustering_of_undirected_graphs():
    for graph in UNDIRECTED:
        assert algorithms.clustering(matrix(graph)).to_dict() == pytest.approx(nx.clustering(graph))


def test_clustering_counts_directed_edges_among_all_neighbours():
    for graph in filter(nx.is_directed, GRAPHS):
        expected = {}
        for v in graph:
            pairs = list(itertools.permutations(set(nx.all_neighbors(graph, v)) - {v}, 2))
            expected[v] = sum(graph.has_edge(*pair) for pair in pairs) / max(len(pairs), 1)
        assert algorithms.clustering(matrix(graph)).to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("k", [0, 2, 3, 4, 5, 9, 10])
def test_ktruss(k):
    for graph in UNDIRECTED:
        assert algorithms.ktruss(matrix(graph), k).to_dict() == truss_support(graph, k)


@pytest.mark.parametrize(("name", "arguments"), [("triangles", []), ("ktruss", [3])])
def test_a_directed_graph_is_refused_with_a_way_out(name, arguments):
    with pytest.raises(gb.Error, match=r"undirected graph: pass A \+ A'"):
        getattr(algorithms, name)(gb.Matrix.from_coo([0, 1, 2], [1, 2, 0], [1, 2, 3]), *arguments)


def test_closeness():
    whole_words = [nx.star_graph(63), nx.star_graph(64), nx.gnm_random_graph(128, 300, 1, directed=True)]
    for graph in [*GRAPHS, *whole_words]:
        assert algorithms.closeness(matrix(graph)).to_dict() == pytest.approx(nx.closeness_centrality(graph))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("damping", [0.85, 0.3])
def test_pagerank(damping, weighted):
    for graph in GRAPHS:
        expected = nx.pagerank(graph, damping, weight="weight" if weighted else None, tol=1e-13, max_iter=1000)
        ranks = algorithms.pagerank(matrix(graph), damping, weighted=weighted).to_dict()
        assert ranks == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("scales", [[1e-310], [5e-324], [1.9e307], [5e-324, 1, 1.9e307]], ids=str)
def test_weighted_pagerank_is_the_same_at_any_scale(scales):
    """Each vertex's edges have a scale of their own."""
    for graph in GRAPHS[-6:]:
        rows, cols, weights = matrix(graph).to_coo()
        A = gb.Matrix.from_coo(rows, cols, weights * np.resize(scales, len(graph))[rows], (len(graph),) * 2)
        expected = nx.pagerank(graph, tol=1e-13, max_iter=1000)
        assert algorithms.pagerank(A, 0.85, weighted=True).to_dict() == pytest.approx(expected, abs=1e-7)


@interpreted
def test_pagerank_refuses_bad_arguments():
    A = gb.Matrix.from_coo([0, 1], [1, 0], [1, -1])
    with pytest.raises(gb.Error, match="not negative"):
        algorithms.pagerank(A, weighted=True).to_dict()
    with pytest.raises(gb.Error, match="between 0 and 1"):
        algorithms.pagerank(A, damping=1.5).to_dict()
    assert algorithms.pagerank(A).to_dict() == pytest.approx({0: 0.5, 1: 0.5})


def test_pagerank_of_the_tutorial(coauthors):
    labels = algorithms.strongly_connected_components(gb.Matrix.from_scipy(coauthors)).to_dense()
    members = np.flatnonzero(labels == labels[800])
    ranks = algorithms.pagerank(gb.Matrix.from_scipy(coauthors[members][:, members]), 0.85, weighted=True).to_dense()
    assert (len(set(labels)), len(members)) == (246, 822)
    assert (members[ranks.argmax()], members[ranks.argmin()]) == (800, 1094)
    assert (ranks.max(), ranks.min()) == pytest.approx((0.019374, 0.000214), abs=5e-7)


@pytest.mark.parametrize("kind", ["directed", "undirected"])
@pytest.mark.parametrize(
    ("output", "name", "arguments"), [("PR", "pagerank", {"tol": 0.0, "max_iterations": 2}), ("LCC", "clustering", {})]
)
@interpreted
def test_graphalytics(shared_data, kind, output, name, arguments):
    stem = shared_data / "graphalytics" / f"example-{kind}"
    graph = nx.read_weighted_edgelist(
        f"{stem}.e", create_using=nx.DiGraph if kind == "directed" else nx.Graph, nodetype=int
    )
    graph.add_nodes_from(np.loadtxt(f"{stem}.v", int).tolist())
    A = gb.Matrix.from_networkx(graph)
    values = getattr(algorithms, name)(A, **arguments).to_dense(np.nan)
    assert dict(zip(A.labels, values, strict=True)) == pytest.approx(dict(np.loadtxt(f"{stem}-{output}").tolist()))


def test_a_graph_with_no_vertices():
    A = matrix(nx.empty_graph(0))
    for name in ("strongly_connected_components", "clustering", "closeness"):
        assert getattr(algorithms, name)(A).shape == (0,)
    assert algorithms.pagerank(A, 0.85, weighted=False).shape == (0,)
    assert algorithms.ktruss(A, 3).shape == algorithms.floyd_warshall(A).shape == (0, 0)
    assert listed(algorithms.triangles(A)) == []


def test_threads_give_the_same_answers():
    graph = nx.powerlaw_cluster_graph(200, 6, 0.6, seed=2)
    A = matrix(graph)
    with always_parallel():
        assert algorithms.clustering(A).to_dict() == pytest.approx(nx.clustering(graph))
        assert algorithms.closeness(A).to_dict() == pytest.approx(nx.closeness_centrality(graph))
        assert algorithms.ktruss(A, 4).to_dict() == truss_support(graph, 4)
        assert 3 * len(set(listed(algorithms.triangles(A)))) == sum(nx.triangles(graph).values())

"""Cores, forests, flows, matchings, colourings and scores, beside NetworkX and SciPy, on graphs of many kinds."""

import itertools
import re

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csgraph

import gbdsl as gb
from gbdsl import algorithms
from tests.algorithms.support import interpreted, varied
from tests.support.common import always_parallel


def _graphs(directed=False, loops=True):
    """With few distinct weights, so that many tie. Zero is one of them."""
    rng = np.random.default_rng(0)
    shapes = [
        nx.empty_graph(1),
        nx.empty_graph(3),
        nx.path_graph(2),
        nx.complete_graph(70),
        nx.star_graph(9),
        nx.grid_2d_graph(9, 14),
        nx.disjoint_union_all([nx.cycle_graph(9), nx.path_graph(12), nx.complete_graph(4), nx.empty_graph(2)]),
        nx.barabasi_albert_graph(300, 3, seed=1),
        *(nx.gnm_random_graph(40, m, seed=m) for m in (20, 45, 70, 200)),
    ]
    for shape in shapes:
        G = nx.convert_node_labels_to_integers(shape)
        if directed:
            G = G.to_directed()
            G.remove_edges_from([edge for edge in G.edges if rng.random() < 0.3])
        G.add_edges_from((v, v) for v in G if loops and rng.random() < 0.1)
        nx.set_edge_attributes(G, {edge: float(rng.integers(0, 4)) for edge in G.edges}, "weight")
        yield G


def _matrix(G, dtype=float):
    edges = list((G if G.is_directed() else G.to_directed()).edges(data="weight", default=1))
    rows, cols, values = (np.array([edge[k] for edge in edges], own) for k, own in enumerate((int, int, dtype)))
    made = gb.Matrix.from_coo(rows, cols, values, (len(G), len(G)))
    return varied(made) if made.nvals else made


def _simple(G):
    return nx.restricted_view(G, [], list(nx.selfloop_edges(G))).copy()


def _close(vector, scores, **tolerances):
    assert vector.nvals == len(scores)
    np.testing.assert_allclose(vector.to_dense(), [scores[v] for v in range(len(scores))], **tolerances)


@pytest.fixture(autouse=True)
def _threads():
    with always_parallel():
        yield


def test_core_numbers():
    for G in _graphs():
        assert algorithms.core_numbers(_matrix(G)).to_dict() == nx.core_number(_simple(G))


def test_minimum_spanning_forest():
    for G in _graphs():
        found = algorithms.minimum_spanning_forest(_matrix(G)).to_dict()
        ranked = nx.Graph(
            (u, v, {"weight": (w * 1000 + min(u, v)) * 1000 + max(u, v)}) for u, v, w in G.edges(data="weight")
        )
        expected = nx.minimum_spanning_tree(ranked).to_directed().edges
        assert found == {edge: G.edges[edge]["weight"] for edge in expected}


@pytest.mark.parametrize("name", ["sssp", "bellman_ford"])
def test_shortest_path_trees(name):
    for G in _graphs(directed=True):
        lengths, parents = (x.to_dict() for x in getattr(algorithms, name)["tree"](_matrix(G), 0))
        assert lengths == nx.single_source_dijkstra_path_length(G, 0)
        assert parents.keys() == lengths.keys() and parents.pop(0) == 0
        assert all(lengths[u] + G[u][v]["weight"] == lengths[v] for v, u in parents.items())
        assert nx.is_directed_acyclic_graph(nx.DiGraph(list(parents.items())))


@pytest.mark.parametrize("dtype", [float, np.uint8])
def test_max_flow(dtype):
    scale = 0.1 if dtype is float else 60
    for G in (G for directed in (False, True) for G in _graphs(directed) if len(G) > 1):
        for *_, data in G.edges(data=True):
            data["weight"] *= scale
        for source, sink in ((0, len(G) - 1), (len(G) // 2, 0)):
            value, flows = algorithms.max_flow(_matrix(G, dtype), source, sink)
            assert value == pytest.approx(nx.maximum_flow_value(G, source, sink, capacity="weight"))
            assert all(0 < x <= G.edges[edge]["weight"] + 1e-12 for edge, x in flows.to_dict().items())
            dense, expected = flows.to_dense(), np.zeros(len(G))
            expected[[source, sink]] = value, -value
            np.testing.assert_allclose(dense.sum(1) - dense.sum(0), expected, atol=1e-9)


def test_maximum_matching():
    rng = np.random.default_rng(0)
    shapes = [(m, n, d) for m, n in ((1, 1), (30, 50), (50, 30), (400, 400)) for d in (0, 1.5, 2.7, 8)]
    randoms = [scipy.sparse.random_array((m, n), density=min(d / n, 1), rng=rng) for m, n, d in shapes]
    for S in (*randoms, *(_matrix(G).to_scipy() for G in _graphs(directed=True))):
        A = gb.Matrix.from_coo(*S.tocoo().coords, shape=S.shape)
        found = algorithms.maximum_matching(A).to_dict()
        assert set(found.items()) <= A.to_dict().keys() and len(set(found.values())) == len(found)
        assert len(found) == np.count_nonzero(csgraph.maximum_bipartite_matching(A.to_scipy()) >= 0)


def test_maximal_matching():
    for G, seed in itertools.product(_graphs(), (0, 1)):
        mates = algorithms.maximal_matching(_matrix(G), seed).to_dict()
        assert all(mates[v] == u for u, v in mates.items())
        assert nx.is_maximal_matching(_simple(G), {(u, v) for u, v in mates.items() if u <= v})
        assert algorithms.maximal_matching(_matrix(G), seed).to_dict() == mates


def test_coloring():
    for G in _graphs():
        colours = algorithms.coloring(_matrix(G)).to_dict()
        assert colours.keys() == set(G) and all(colours[u] != colours[v] for u, v in _simple(G).edges)
        assert all(set(range(colours[v])) <= {colours[u] for u in G[v]} for v in G)  # each is the least free one
        assert max(colours.values()) <= max(nx.greedy_color(_simple(G)).values()) + 2


def test_edge_betweenness():
    for G in (*_graphs(directed=True), *(G.to_directed() for G in _graphs())):
        expected = nx.edge_betweenness_centrality(G, normalized=False)
        assert algorithms.edge_betweenness(_matrix(G)).to_dict() == pytest.approx(expected)
    expected = nx.edge_betweenness_centrality_subset(G, [3, 7], G)
    assert algorithms.edge_betweenness(_matrix(G), [3, 7]).to_dict() == pytest.approx(expected)


def test_power_iterations():
    G = nx.gnm_random_graph(60, 500, seed=1, directed=True)
    nx.set_edge_attributes(G, {(u, v): 1.0 + (u + v) % 3 for u, v in G.edges}, "weight")
    A, close = _matrix(G), {"rtol": 1e-5, "atol": 1e-9}
    for pair in zip(algorithms.hits(A), nx.hits(G, tol=1e-12), strict=True):
        _close(*pair, **close)
    _close(algorithms.eigenvector_centrality(A), nx.eigenvector_centrality_numpy(G, "weight"), **close)
    _close(algorithms.katz(A, 0.03), nx.katz_centrality_numpy(G, 0.03, weight="weight"), **close)
    bipartite = nx.star_graph(9)
    _close(algorithms.eigenvector_centrality(_matrix(bipartite)), nx.eigenvector_centrality_numpy(bipartite), **close)
    with pytest.raises(gb.Error, match="smaller alpha"):
        algorithms.katz(A, 0.5)


def test_personalized_pagerank():
    for G, weighted in itertools.product(_graphs(directed=True), (False, True)):
        home = {0: 2, len(G) - 1: 1}
        expected = nx.pagerank(G, personalization=home, weight="weight" if weighted else None, tol=1e-13, max_iter=999)
        _close(algorithms.personalized_pagerank(_matrix(G), [0, len(G) - 1, 0], weighted=weighted), expected, atol=1e-7)


def test_similarities_and_cycles():
    for G in _graphs():
        A, H = _matrix(G), _simple(G)
        shares = {(u, v): len(G[u].keys() & G[v]) / len(G[u].keys() | G[v]) for u, v in G.to_directed().edges}
        assert algorithms.jaccard(A).to_dict() == pytest.approx(shares)
        _close(algorithms.square_clustering(A), nx.square_clustering(H))
        at = nx.triangles(H)
        weights = {v: {u: 1 / 3 if H[u].keys() & H[v] else 1 for u in H[v]} | {v: 1 / 3} for v in H}
        total = max(sum(at.values()) / 3, 1)
        _close(algorithms.triangle_centrality(A), {v: sum(w * at[u] for u, w in weights[v].items()) / total for v in H})


def test_diameter():
    for G in (*_graphs(), *_graphs(directed=True), *(nx.random_labeled_tree(50, seed=k) for k in range(9))):
        expected = max(max(row.values()) for _, row in nx.all_pairs_shortest_path_length(G))
        assert algorithms.diameter(_matrix(G)) == expected


def test_regular_paths():
    """a b* a, beside Python's own regular expressions over every short walk."""
    rng = np.random.default_rng(0)
    for n in (1, 6, 9):
        labelled = {label: rng.random((n, n)) < 0.2 for label in "ab"}
        walks = frontier = {(0, "")}
        for _ in range(n + 2):
            steps = ((v, word + x) for u, word in frontier for x in "ab" for v in np.flatnonzero(labelled[x][u]))
            walks = walks | (frontier := {step for step in steps if re.fullmatch("a|ab*a?", step[1])})
        automaton = [gb.Matrix.from_coo(*moves, shape=(3, 3)) for moves in (([0, 1], [1, 2]), ([1], [1]))]
        found = algorithms.regular_paths(list(map(gb.Matrix.from_dense, labelled.values())), automaton, 0, [2])
        assert found.to_dict().keys() == {v for v, word in walks if re.fullmatch("ab*a", word)}


def test_random_walks():
    for G in _graphs(directed=True):
        walks = algorithms.random_walks(_matrix(G), list(G), 6, 1).to_dense(-1)
        assert walks[:, 0].tolist() == list(G)
        for u, v in zip(walks[:, :-1].ravel(), walks[:, 1:].ravel(), strict=True):
            assert G.has_edge(u, v) if u >= 0 and G.out_degree(u) else v == -1
    steps = algorithms.random_walks(_matrix(nx.complete_graph(5)), [0] * 8000, 2, 1).to_dense()
    counts = np.unique(steps, axis=0, return_counts=True)[1]
    assert len(counts) == 16 and 400 < counts.min() and counts.max() < 600


@pytest.mark.parametrize("name", ["louvain", "leiden"])
def test_communities_are_good_and_repeat(name):
    planted = nx.planted_partition_graph(30, 40, 0.3, 0.01, seed=1)
    for G in (*(G for G in _graphs() if G.size("weight")), planted):
        labels = getattr(algorithms, name)(_matrix(G), 3).to_dense()
        groups = [set(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)]
        assert all(labels[min(group)] == min(group) for group in groups)
        assert name == "louvain" or all(nx.is_connected(G.subgraph(group)) for group in groups)
        theirs = nx.community.louvain_communities(G, seed=0)
        assert nx.community.modularity(G, groups) > nx.community.modularity(G, theirs) - 0.02
        with gb.options(threads=1):
            assert np.array_equal(getattr(algorithms, name)(_matrix(G), 3).to_dense(), labels)


@interpreted
@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        *((name, [], "undirected") for name in ("core_numbers", "minimum_spanning_forest", "leiden", "coloring")),
        *((name, [], "undirected") for name in ("maximal_matching", "jaccard", "square_clustering")),
        ("max_flow", [0, 0], "must differ"),
        ("max_flow", [0, 2], "out of range"),
        ("random_walks", [[2], 1], "must be a vertex"),
        ("personalized_pagerank", [2], "out of range"),
    ],
)
def test_bad_input(name, arguments, message):
    with pytest.raises(gb.Error, match=message):
        getattr(algorithms, name)([[0, 1], [0, 0]], *arguments)

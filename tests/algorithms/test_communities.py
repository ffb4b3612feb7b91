"""Label propagation, Louvain and Markov clustering, against published outputs, NetworkX and their definitions."""

import functools
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from gbdsl import algorithms
from gbdsl.algorithms import cdlp
from tests.algorithms.support import interpreted, varied
from tests.support.common import always_parallel

TIED = [nx.graph_atlas(674), nx.petersen_graph(), nx.cycle_graph(15), nx.complete_graph(7), nx.turan_graph(9, 3)]
ONE_WAY = gb.Matrix.from_coo([0, 1], [1, 2], [1.0, 2.0], shape=(3, 3))


# Leaving an argument out compiles the program again, so most tests pass them all.
def louvain(A, seed=0, resolution=1.0):
    return algorithms.louvain(A, seed, resolution)


def markov_clustering(A, inflation=2.0, keep=100):
    return algorithms.markov_clustering(A, inflation, keep)


def awkward(seed, directed=False, weights=(0.0, 0.5, 1.0, 3.0)):
    """Loose groups, with self loops, isolated vertices and zero weights."""
    rng = np.random.default_rng(seed)
    graph = nx.random_partition_graph(rng.integers(1, 20, 6).tolist(), 0.5, 0.03, seed=seed, directed=directed)
    graph.add_edges_from((v, v) for v in range(0, len(graph), 7))
    graph.add_nodes_from(range(len(graph), len(graph) + 3))
    nx.set_edge_attributes(graph, {edge: rng.choice(weights) for edge in graph.edges}, "weight")
    return graph


def matrix(graph, dtype=np.float64):
    return varied(gb.Matrix.from_scipy(nx.to_scipy_sparse_array(graph, sorted(graph), dtype)))


def edgeless(n):
    return matrix(nx.empty_graph(n)) if n else gb.Matrix.from_coo([], [], np.zeros(0), shape=(0, 0))


def groups(labels):
    """The partition, once it is checked that each vertex has its group's smallest as a label."""
    assert labels.nvals == labels.shape[0]
    found = {}
    for vertex, label in labels.to_dict().items():
        found.setdefault(label, set()).add(vertex)
    assert all(label == min(group) for label, group in found.items())
    return list(found.values())


def propagated(graph, iterations):
    labels = list(range(len(graph)))
    for _ in range(iterations):
        votes = [Counter(labels[u] for u in nx.all_neighbors(graph, v)) for v in range(len(graph))]
        labels = [max(sorted(tally), key=tally.get, default=own) for tally, own in zip(votes, labels, strict=True)]
    return dict(enumerate(labels))


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_cdlp_gives_the_graphalytics_outputs(shared_data, kind):
    stem = shared_data / "graphalytics" / f"example-{kind}"
    names = np.loadtxt(f"{stem}.v", int)
    graph = nx.empty_graph(names.tolist(), nx.DiGraph if kind == "directed" else nx.Graph)
    graph.add_weighted_edges_from((int(u), int(v), weight) for u, v, weight in np.loadtxt(f"{stem}.e"))
    labels = names[cdlp(matrix(graph), 2).to_dense()]
    np.testing.assert_array_equal(np.c_[names, labels], np.loadtxt(f"{stem}-CDLP", int))


@pytest.mark.parametrize("directed", [False, True])
def test_cdlp_follows_its_definition(directed):
    for seed in range(24):
        graph = awkward(seed, directed, weights=(0.0, -1.0, np.nan, 7.0))
        assert cdlp(matrix(graph), seed % 8).to_dict() == propagated(graph, seed % 8)


def test_cdlp_counts_more_votes_than_a_byte_holds():
    graph = nx.complete_graph(200, nx.DiGraph)
    graph.add_edges_from([(0, 200), (200, 201), (201, 1)])
    with always_parallel():
        assert cdlp(matrix(graph), 3).to_dict() == propagated(graph, 3)


def test_cdlp_keeps_swapping_the_ends_of_a_lone_edge():
    assert [cdlp(matrix(nx.path_graph(2)), k).to_dense().tolist() for k in (7, 8)] == [[1, 0], [0, 1]]


def check_modularity(graph, *partitions, resolution=1.0):
    quality = functools.partial(nx.community.modularity, graph, resolution=resolution)
    theirs = quality(nx.community.louvain_communities(graph, resolution=resolution, seed=0))
    assert min(quality(groups(labels)) for labels in partitions) > theirs - 0.02


@pytest.mark.parametrize("resolution", [0.5, 1.0, 2.0])
def test_louvain_matches_networkx_on_awkward_graphs(resolution):
    for seed in range(25):
        graph = awkward(seed)
        check_modularity(graph, louvain(matrix(graph), seed, resolution), resolution=resolution)


@pytest.mark.parametrize(
    "graph",
    [
        nx.karate_club_graph(),
        nx.les_miserables_graph(),
        nx.grid_2d_graph(30, 30),
        nx.path_graph(1000),
        nx.star_graph(50),
        nx.complete_bipartite_graph(8, 9),
        nx.ring_of_cliques(60, 4),
        nx.barabasi_albert_graph(800, 3, seed=1),
        nx.gnm_random_graph(600, 2400, seed=1),
    ],
    ids=str,
)
def test_louvain_matches_networkx_on_many_shapes(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    check_modularity(graph, *(louvain(matrix(graph), seed) for seed in range(3)))


def test_louvain_finds_the_planted_groups_of_a_graph_too_large_for_a_second_order():
    rng, n, size = np.random.default_rng(0), 6000, 100
    group, tails = rng.permutation(n) // size, np.repeat(np.arange(n), 8)
    members = np.argsort(group).reshape(-1, size)
    heads = members[group[tails], rng.integers(0, size, len(tails))]
    heads[::8] = rng.integers(0, n, n)
    A = gb.Matrix.from_coo(np.r_[tails, heads], np.r_[heads, tails], 1.0, (n, n), dup="plus")
    assert A.nvals > 20_000
    for seed in range(3):
        assert groups(louvain(A, seed)) == sorted(map(set, members.tolist()), key=min)


@pytest.mark.parametrize("weight", [1, 0.1, 1 / 3, 5e-324, 1.7e308])
def test_louvain_ends_on_graphs_full_of_ties(weight):
    for graph in TIED:
        A = varied(gb.Matrix.from_scipy(nx.to_scipy_sparse_array(graph, dtype=float) * weight))
        assert nx.community.modularity(graph, groups(louvain(A))) > -1e-9


def test_louvain_matches_networkx_on_small_graphs_with_no_structure():
    for seed in range(90):
        graph = nx.gnm_random_graph(8 + seed % 50, (8 + seed % 50) * (1 + seed % 3), seed=seed)
        check_modularity(graph, louvain(matrix(graph)))


def test_louvain_depends_on_the_seed_and_not_on_threads():
    A = matrix(nx.gnm_random_graph(300, 900, seed=2))
    with always_parallel():
        shared = louvain(A, 5).to_dict()
    assert louvain(A, 5).to_dict() == shared != louvain(A, 6).to_dict()


def test_louvain_counts_a_self_loop_twice():
    """With two loops of weight w on an edge of weight 1, merging pays while w < 1/2."""
    labels = [louvain(np.array([[w, 1], [1, w]])).to_dense().tolist() for w in (0.4, 0.6)]
    assert labels == [[0, 0], [0, 1]]


def flowed(graph, inflation, keep, threshold=1e-4):
    def pruned(M, power, threshold):
        np.put_along_axis(M, np.argsort(-M, axis=1, kind="stable")[:, keep:], 0, axis=1)
        M = (M / M.max(axis=1, keepdims=True)) ** power
        M[M < threshold] = 0
        return M / M.sum(axis=1, keepdims=True)

    M = nx.to_numpy_array(graph, sorted(graph))
    np.fill_diagonal(M, 0)
    np.fill_diagonal(M, np.where(M.any(axis=1), M.max(axis=1), 1))
    M = pruned(M, 1, 0)
    for _ in range(100):
        before, M = M, pruned(np.einsum("ik,kj", M, M), inflation, threshold)  # `@` would wake BLAS's threads
        if np.allclose(M, before, 0, 1e-15):
            break
    return list(nx.connected_components(nx.from_numpy_array(M > 1e-3)))


@pytest.mark.parametrize(("inflation", "keep"), [(1.4, 100), (2.0, 100), (2.0, 6), (4.0, 100)])
def test_markov_clustering_matches_the_dense_process(inflation, keep):
    for seed in range(12):
        graph = awkward(seed, weights=np.r_[np.zeros(1000), np.random.default_rng(seed).uniform(1, 2, 9000)])
        assert groups(markov_clustering(matrix(graph), inflation, keep)) == flowed(graph, inflation, keep)


def test_markov_clustering_gives_a_torn_vertex_to_the_lower_attractor():
    graph = nx.barbell_graph(4, 1)
    assert groups(markov_clustering(matrix(graph), 1.8)) == [set(range(5)), set(range(5, 9))]


@pytest.mark.parametrize("graph", [nx.star_graph(3000), nx.complete_graph(150)], ids=str)
def test_markov_clustering_keeps_together_what_is_wider_than_a_pruned_row(graph):
    assert groups(markov_clustering(matrix(graph))) == [set(graph)]


def check_finds_cliques(algorithm, dtype, weight, count=6, size=6):
    graph = nx.ring_of_cliques(count, size)
    nx.set_edge_attributes(graph, weight, "weight")
    assert groups(algorithm(matrix(graph, dtype))) == [set(range(v, v + size)) for v in range(0, len(graph), size)]


@pytest.mark.parametrize("name", ["louvain", "markov_clustering"])
def test_the_defaults_find_cliques_whose_weights_would_wrap(name):
    check_finds_cliques(getattr(algorithms, name), np.int8, 127, 2, 3)


@pytest.mark.parametrize("algorithm", [louvain, markov_clustering])
@pytest.mark.parametrize("weight", [5e-324, 1e-310, 1e-200, 1e200, 1.7e308])
def test_the_scale_of_the_weights_does_not_matter(algorithm, weight):
    check_finds_cliques(algorithm, np.float64, weight)


@pytest.mark.parametrize("n", [0, 1, 5])
def test_with_no_edges_each_vertex_is_alone(n):
    for labels in cdlp(edgeless(n), 3), louvain(edgeless(n)), markov_clustering(edgeless(n)):
        assert labels.to_dict() == {v: v for v in range(n)}


@pytest.mark.parametrize("algorithm", [louvain, markov_clustering])
def test_zero_weights_join_nothing(algorithm):
    A = varied(gb.Matrix.from_coo([0, 1, 1, 2], [1, 0, 2, 1], np.zeros(4)))
    assert groups(algorithm(A)) == [{0}, {1}, {2}]


@pytest.mark.parametrize("algorithm", [louvain, markov_clustering])
def test_unsuitable_graphs_are_refused(algorithm):
    with pytest.raises(gb.Error, match=r"needs an undirected graph.*A \+ A'"):
        algorithm(ONE_WAY)
    for weight in -1.0, np.inf, np.nan:
        with pytest.raises(gb.Error, match="finite and not negative"):
            algorithm(gb.Matrix.from_coo([0, 1, 2], [1, 0, 2], [weight, weight, 1.0]))


@interpreted
def test_unsuitable_arguments_are_refused():
    A = matrix(nx.karate_club_graph())
    for call, message in [
        (lambda: cdlp(A, -1), "iterations must not be negative"),
        (lambda: cdlp(np.ones((3, 4)), 1), "must be square"),
        (lambda: louvain(A, 0, -1.0), "resolution must not be negative"),
        (lambda: louvain(np.array([[0, 1.0], [2.0, 0]])), "undirected graph, weights included"),
        (lambda: markov_clustering(A, 1.0), "inflation must be more than 1"),
        (lambda: markov_clustering(A, 2.0, 0), "keep must be at least 1"),
    ]:
        with pytest.raises(gb.Error, match=message):
            call()


def test_markov_clustering_prunes_inside_the_product():
    kernels = algorithms.markov_clustering.plan(matrix(nx.karate_club_graph())).kernels
    assert ["topk" in kernel.ops for kernel in kernels if "mxm" in kernel.ops] == [True]

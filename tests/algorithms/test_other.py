"""Independent sets, coarsening, neural network inference and path queries, against their definitions."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from gbdsl.algorithms import cfpq, coarsen, maximal_independent_set, sparse_dnn
from tests.algorithms.support import interpreted, varied
from tests.support.common import always_parallel


def scattered(rng, shape, density, values):
    """A matrix whose entries are drawn from `values`, zeros too."""
    rows, cols = np.nonzero(rng.random(shape) < density)
    return varied(gb.Matrix.from_coo(rows, cols, rng.choice(values, len(rows)), shape=shape))


def independent_set(graph, seed=0):
    rows, cols, values = gb.Matrix.from_networkx(graph).to_coo()
    return maximal_independent_set(
        varied(gb.Matrix.from_coo(rows, cols, values.astype(float), (len(graph),) * 2)), seed
    )


def check_independent_and_maximal(graph, members):
    assert all(members.to_dict().values())
    members = set(members.to_dict())
    for v in graph:
        assert (v in members) != any(u in members and u != v for u in graph[v])


def test_independent_sets_on_awkward_graphs():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        graph = nx.gnm_random_graph(20 + 5 * seed, int(rng.integers(1, 600)), seed=seed)
        graph.add_edges_from((v, v) for v in range(0, len(graph), 3))
        nx.set_edge_attributes(graph, {edge: rng.choice([0.0, -1.0, np.nan]) for edge in graph.edges}, "weight")
        check_independent_and_maximal(graph, independent_set(graph, seed))


@pytest.mark.parametrize(
    "graph", [*map(nx.empty_graph, [0, 1, 9]), nx.complete_graph(40), nx.star_graph(99), nx.path_graph(5000)], ids=str
)
def test_independent_sets_on_extreme_graphs(graph):
    check_independent_and_maximal(graph, independent_set(graph))


def test_an_independent_set_depends_on_the_seed_and_not_on_threads():
    graph = nx.gnm_random_graph(500, 2000, seed=1)
    with always_parallel():
        shared = independent_set(graph, 1).to_dict()
    assert independent_set(graph, 1).to_dict() == shared != independent_set(graph, 2).to_dict()


@interpreted
def test_an_independent_set_needs_an_undirected_graph():
    with pytest.raises(gb.Error, match=r"needs an undirected graph: pass A \+ A'"):
        maximal_independent_set(nx.path_graph(3, nx.DiGraph))


@pytest.mark.parametrize("values", [[False, True], np.int8([0, -3, 127]), [0.0, 0.25, -8.0]], ids=str)
def test_coarsen_sums_the_edges_between_groups(values):
    for seed in range(20):
        rng, n = np.random.default_rng(seed), 1 + 3 * seed
        A = scattered(rng, (n, n), 0.2 * (seed % 4), values)
        labelled = np.flatnonzero(rng.random(n) < (1 if seed % 2 else 0.8))
        labels = gb.Vector.from_coo(labelled, rng.integers(0, 9, len(labelled)), size=n)
        group, expected = labels.to_dict(), Counter()
        for (i, j), weight in A.to_dict().items():
            if i in group and j in group:
                expected[group[i], group[j]] += weight
        coarse = coarsen(A, labels)
        assert coarse.to_dict() == dict(expected) and coarse.shape == (max(group.values(), default=-1) + 1,) * 2


@interpreted
def test_coarsen_refuses_a_sum_that_overflows():
    def total(*weights):
        A = gb.Matrix.from_coo([0, 1], [1, 0], weights)
        return coarsen(A, gb.Vector.from_dense([0, 0])).to_dict()[0, 0]

    assert total(2**62, 2**62 - 1) == 2**63 - 1
    with pytest.raises(gb.Error, match="overflows"):
        total(2**62 + 1, 2**62 - 1)


@interpreted
def test_coarsen_with_no_labels_gives_no_vertices():
    assert coarsen(np.ones((3, 3)), gb.Vector.from_coo([], np.zeros(0, int), size=3)).shape == (0, 0)


@pytest.mark.parametrize(("labels", "message"), [([0, 1], "each vertex"), ([0, -1, 1], "must not be negative")])
@interpreted
def test_coarsen_refuses_bad_labels(labels, message):
    with pytest.raises(gb.Error, match=message):
        coarsen(np.ones((3, 3)), labels)


@pytest.mark.parametrize(
    ("features", "values", "result"),
    [
        (np.float32([0, 1, 2]), np.float32([0, -0.5, 0.5, 2]), np.float32),
        ([True], [0, -0.5, 0.5, 2], np.float64),
        (np.int8([0, 1, 100]), np.int8([0, -100, 2, 100]), np.int64),
    ],
    ids=["fp32", "bool features", "int8"],
)
def test_sparse_dnn_matches_dense_layers(features, values, result):
    for seed in range(15):
        rng, layers, cap = np.random.default_rng(seed), 1 + seed % 5, (32, 5)[seed % 2]
        Y = scattered(rng, (17, 30), 0.2, features)
        weights = [scattered(rng, (30, 30), 0.15, values) for _ in range(layers)]
        biases = [gb.Vector.from_coo(range(25), rng.choice(values, 25), size=30) for _ in range(layers)]
        dense, stored = Y.to_dense().astype(float), ~np.isnan(Y.to_dense(np.nan))
        for W, bias in zip(weights, biases, strict=True):
            reached = stored @ ~np.isnan(W.to_dense(np.nan))
            dense = reached * np.clip(dense @ W.to_dense() + bias.to_dense(), 0, cap)
            stored = dense > 0
        actual = sparse_dnn(Y, weights, biases, cap)
        assert actual.nvals == stored.sum() > 0 and actual.dtype == result
        np.testing.assert_array_equal(actual.to_dense(), dense)


@interpreted
def test_sparse_dnn_needs_a_bias_for_each_layer():
    W = gb.Matrix.from_dense(np.float32([[1, 2], [3, 4]]))
    with pytest.raises(gb.Error, match="each layer needs"):
        sparse_dnn(W, [W, W], [gb.Vector.from_dense(np.float32([1, 2]))])


def derived(edges, rules):
    pairs = {label: set(matrix.to_dict()) for label, matrix in enumerate(edges)}
    pairs[-1], before = {(v, v) for v in range(edges[0].shape[0])}, None
    while pairs != before:
        before = dict(pairs)
        for x, y, z in rules:
            joined = itertools.product(pairs.get(y, ()), pairs.get(z, ()))
            pairs[x] = pairs.get(x, set()) | {(i, j) for (i, a), (b, j) in joined if a == b}
    return dict.fromkeys(pairs[rules[0][0]], True)


GRAMMARS = {
    "a^k b^k": [[2, 0, 1], [2, 0, 3], [3, 2, 1]],
    "balanced brackets": [[2, -1, -1], [2, 2, 2], [2, 0, 3], [3, 2, 1]],
    "transitive closure": [[2, 0, -1], [2, 2, 2]],
    "a cycle of unit rules": [[4, 3, -1], [3, -1, 2], [2, 4, -1], [2, 1, 1]],
    "a symbol with no rule": [[2, 0, 7]],
}


@pytest.mark.parametrize("rules", GRAMMARS.values(), ids=GRAMMARS)
def test_cfpq_on_known_grammars(rules):
    for seed in range(12):
        rng, n = np.random.default_rng(seed), 1 + 2 * seed
        edges = [scattered(rng, (n, n), (seed % 4) / 2 / n, [0.0, 2.0]) for _ in range(2)]
        assert cfpq(edges, rules).to_dict() == derived(edges, rules)


def test_cfpq_on_random_grammars():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        edges = [scattered(rng, (10, 10), 0.1, [0.0, 2.0]) for _ in range(3)]
        rules = np.c_[rng.integers(3, 6, 7), rng.integers(-1, 6, (7, 2))].tolist()
        assert cfpq(edges, rules).to_dict() == derived(edges, rules)


def test_cfpq_follows_long_derivations_round_two_cycles():
    """An a-cycle and a b-cycle of coprime lengths share vertex 0, so each of one reaches each of the other."""
    cycles = np.arange(12), np.r_[0, 12:24]
    edges = [varied(gb.Matrix.from_coo(cycle, np.roll(cycle, -1), 1.0, (24, 24))) for cycle in cycles]
    assert set(cfpq(edges, GRAMMARS["a^k b^k"]).to_dict()) == set(itertools.product(*cycles))


@pytest.mark.parametrize(
    ("rules", "message"), [([[1, 0]], "rules must be rows"), ([[1, 0, -2]], "negative"), ([[-1, 0, 0]], "negative")]
)
@interpreted
def test_cfpq_refuses_bad_rules(rules, message):
    with pytest.raises(gb.Error, match=message):
        cfpq([gb.Matrix.from_coo([0, 1], [1, 0])], rules)

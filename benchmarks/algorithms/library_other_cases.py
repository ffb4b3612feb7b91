"""The library's community, coarsening, independent set, neural network and path query algorithms."""

import functools

import networkit
import numpy as np
import scipy.sparse

import gbdsl as gb
from gbdsl import algorithms

from .library import Case, Contest, modularity, to_networkit

GROUP = 50


@functools.cache
def planted(n):
    """Shuffled groups, and the group of each vertex. A vertex draws 8 neighbours in its group and 2 anywhere."""
    rng = np.random.default_rng(503)
    sources = np.repeat(np.arange(n), 10)
    inside = sources // GROUP * GROUP + rng.integers(0, GROUP, len(sources))
    targets = np.where(np.arange(len(sources)) % 10 < 8, inside, rng.integers(0, n, len(sources)))
    shuffled, kept = rng.permutation(n).astype(np.int32), sources != targets
    arcs = scipy.sparse.csr_array(
        (np.ones(kept.sum(), bool), (shuffled[sources[kept]], shuffled[targets[kept]])), (n, n)
    )
    return arcs + arcs.T, np.argsort(shuffled) // GROUP


def described(graph):
    return f"planted groups, {graph.shape[0]:,} vertices, {graph.nnz // 2:,} edges"


def indicator(labels, dtype):
    positions = np.arange(len(labels) + 1, dtype=np.int32)
    return scipy.sparse.csr_array((np.ones(len(labels), dtype), labels.astype(np.int32), positions))


def row_maxima(matrix):
    """Each entry's row's largest value. No row may be empty."""
    return np.repeat(np.maximum.reduceat(matrix.data, matrix.indptr[:-1]), np.diff(matrix.indptr))


def first_columns(matrix, chosen):
    """The lowest column among each row's chosen entries."""
    return np.minimum.reduceat(np.where(chosen, matrix.indices, matrix.shape[1]), matrix.indptr[:-1])


def same_vector(ours, peer):
    np.testing.assert_array_equal(ours.to_dense(), peer)


def same_matrix(ours, peer):
    assert ours.nvals == peer.nnz > 0 and (ours.to_scipy() != peer).nnz == 0


def cdlp(factor):
    """NetworKit and igraph update labels in place and skip settled vertices, which is another algorithm."""
    graph, iterations = planted(10_000 * factor)[0], 10
    A, votes = gb.Matrix.from_scipy(graph), graph.astype(np.int32)

    def peer():
        labels = np.arange(graph.shape[0])
        for _ in range(iterations):
            counts = votes @ indicator(labels, np.int32)
            labels, before = first_columns(counts, counts.data == row_maxima(counts)), labels
            if np.array_equal(labels, before):
                break
        return labels

    return Contest(
        f"{described(graph)}, {iterations} rounds", lambda: algorithms.cdlp(A, iterations), peer, same_vector
    )


def louvain(factor):
    graph = planted(10_000 * factor)[0]
    A, theirs = gb.Matrix.from_scipy(graph), to_networkit(graph)

    def verify(ours, peer):
        assert modularity(graph, ours.to_dense()) > modularity(graph, np.array(peer.getVector())) - 0.02

    def peer():
        return networkit.community.PLM(theirs).run().getPartition()

    return Contest(described(graph), lambda: algorithms.louvain(A), peer, verify)


def markov_clustering(factor):
    graph, keep, threshold = planted(300 * factor)[0], 100, 1e-4
    weights = scipy.sparse.triu(graph, format="csr").astype(float)
    weights.data += np.random.default_rng(504).random(weights.nnz)  # no ties, so both sides prune alike
    weights = weights + weights.T
    A = gb.Matrix.from_scipy(weights)

    def pruned(M, power, threshold):
        for row in np.flatnonzero(np.diff(M.indptr) > keep):
            values = M.data[M.indptr[row] : M.indptr[row + 1]]
            values[np.argpartition(values, -keep)[:-keep]] = 0
        M.eliminate_zeros()
        M.data = (M.data / row_maxima(M)) ** power
        M.data[M.data < threshold] = 0
        M.eliminate_zeros()
        M.data /= np.repeat(M.sum(axis=1), np.diff(M.indptr))
        return M

    def peer():
        M, change = pruned(weights + scipy.sparse.diags_array(weights.max(axis=1).toarray()), 1, 0), 1
        while change >= 1e-6:
            M, before = pruned(M @ M, 2, threshold), M
            change = abs(M - before).max()
        attractors = first_columns(M, M.data >= row_maxima(M) / 2)
        _, smallest, cluster = np.unique(attractors, return_index=True, return_inverse=True)
        return smallest[cluster]

    return Contest(described(graph), lambda: algorithms.markov_clustering(A), peer, same_vector)


def maximal_independent_set(factor):
    graph = planted(20_000 * factor)[0]
    A, theirs = gb.Matrix.from_scipy(graph), to_networkit(graph)

    def verify(ours, peer):
        for members in ours.to_dense(False), np.array(peer):
            np.testing.assert_array_equal(graph @ members, ~members)

    def peer():
        return networkit.independentset.Luby().run(theirs)

    return Contest(described(graph), lambda: algorithms.maximal_independent_set(A), peer, verify)


def coarsen(factor):
    graph, groups = planted(20_000 * factor)
    weights = graph.astype(float)
    A, labels = gb.Matrix.from_scipy(weights), gb.Vector.from_dense(groups)

    def peer():
        P = indicator(groups, float)
        return P.T.tocsr() @ weights @ P

    return Contest(described(graph), lambda: algorithms.coarsen(A, labels), peer, same_matrix)


def sparse_dnn(factor):
    """As in the GraphChallenge, a neuron has 32 connections of weight 1/16."""
    rng, samples, neurons, layers, bias = np.random.default_rng(505), 200 * factor, 1024, 12, -0.3125
    lit = rng.random((samples, neurons)) < rng.uniform(0.05, 0.45, (samples, 1))
    features = scipy.sparse.csr_array(lit.astype(np.float32))
    links = (rng.permuted(np.tile(np.arange(neurons) < 32, (neurons, 1)), axis=1) for _ in range(layers))
    weights = [scipy.sparse.csr_array(layer.T / np.float32(16)) for layer in links]
    Y, W = gb.Matrix.from_scipy(features), list(map(gb.Matrix.from_scipy, weights))
    biases = [gb.Vector.from_dense(np.full(neurons, bias, np.float32))] * layers

    def peer():
        Z = features
        for layer in weights:
            Z = Z @ layer
            Z.data = np.clip(Z.data + bias, 0, 32)
            Z.eliminate_zeros()
        return Z

    def verify(ours, peer):
        assert peer.nnz > 0
        np.testing.assert_allclose(ours.to_dense(), peer.toarray(), atol=0.01)

    title = f"{samples:,} samples, {layers} layers of {neurons:,} neurons"
    return Contest(title, lambda: algorithms.sparse_dnn(Y, W, biases), peer, verify)


def cfpq(factor):
    """The same-generation query, S -> up down | up S down, on a forest of random trees of 100 vertices."""
    n = 20_000 * factor
    children = np.flatnonzero(np.arange(n) % 100).astype(np.int32)
    parents = children - np.random.default_rng(506).integers(1, children % 100 + 1, dtype=np.int32)
    up = scipy.sparse.csr_array((np.ones(len(children), bool), (children, parents)), (n, n))
    down = up.T.tocsr()
    edges, rules = [gb.Matrix.from_scipy(up), gb.Matrix.from_scipy(down)], [[2, 0, 1], [2, 0, 3], [3, 2, 1]]

    def peer():
        pairs = new = up @ down
        while new.nnz:
            new = up @ (new @ down) > pairs
            pairs = pairs + new
        return pairs

    return Contest(f"same generation, {n:,} vertices", lambda: algorithms.cfpq(edges, rules), peer, same_matrix)


CASES = [
    Case("cdlp", "SciPy", cdlp),
    Case("cfpq", "SciPy", cfpq),
    Case("coarsen", "SciPy", coarsen),
    Case("louvain", "NetworKit", louvain),
    Case("markov_clustering", "SciPy", markov_clustering),
    Case("maximal_independent_set", "NetworKit", maximal_independent_set),
    Case("sparse_dnn", "SciPy", sparse_dnn),
]

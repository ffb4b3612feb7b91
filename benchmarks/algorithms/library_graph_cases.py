"""The library's searches, shortest paths, triangles and centralities.

Where the work grows as a power of the graph's size, the graph grows by that root of the factor.
"""

from functools import partial

import igraph
import networkit
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import gbdsl as gb

from .. import graphs
from .library import Case, Contest, to_networkit


def _directed(n, degree=8):
    ends = np.random.default_rng(n).integers(0, n, (2, degree * n), np.int32)
    return scipy.sparse.csr_array((np.ones(degree * n, bool), tuple(ends)), shape=(n, n))


def _social(n):
    """Skewed degrees and many triangles: half the edges join near vertices, and half favour a few hubs."""
    rng = np.random.default_rng(n)
    sources = rng.integers(0, n, 8 * n)
    near, hubs = (sources + rng.integers(1, 9, 8 * n)) % n, (n * rng.random(8 * n) ** 2).astype(int)
    shuffled = rng.permutation(n)
    return graphs.undirected(shuffled[sources], shuffled[np.where(rng.random(8 * n) < 0.5, near, hubs)], n)


def _with_negative_weights(pattern):
    """Adding a difference of heights to each weight leaves every cycle's length positive."""
    rng, entries = np.random.default_rng(1), pattern.tocoo()
    height = rng.integers(0, 100, pattern.shape[0])
    weights = rng.integers(1, 256, entries.nnz) + height[entries.row] - height[entries.col]
    return scipy.sparse.csr_array((weights.astype(float), entries.coords), shape=pattern.shape)


def _to_igraph(matrix, directed=False):
    entries = (matrix if directed else scipy.sparse.triu(matrix)).tocoo()
    return igraph.Graph(matrix.shape[0], np.column_stack(entries.coords), directed=directed)


def _contest(kind, matrix, name, arguments, peer, verify):
    ours = partial(getattr(gb.algorithms, name), gb.Matrix.from_scipy(matrix), *arguments)
    return Contest(f"{kind}, {matrix.shape[0]:,} vertices, {matrix.nnz:,} entries", ours, peer, verify)


def _same_lengths(ours, peer):
    assert np.array_equal(ours.to_dense(np.inf), peer)


def _close(ours, peer):
    np.testing.assert_allclose(ours.to_dense(), peer, rtol=1e-5)


def _bfs_levels(factor):
    pattern = graphs.uniform_of_order(50_000 * factor)
    peer = partial(csgraph.breadth_first_order, pattern.astype(float), 0)

    def verify(ours, tree):
        (order, parents), levels = tree, ours.to_dense(-1)
        assert (ours.nvals, levels[0]) == (len(order), 0)
        assert np.array_equal(levels[order[1:]], levels[parents[order[1:]]] + 1)

    return _contest("uniform", pattern, "bfs_levels", [0], peer, verify)


def _msbfs(factor):
    pattern, sources = graphs.uniform_of_order(8000 * factor), list(range(64))
    peer = partial(_to_igraph(pattern).distances, sources)
    return _contest("64 sources, uniform", pattern, "msbfs", [sources], peer, _same_lengths)


def _bidirectional_bfs(count, factor):
    """A lone query comes after a pause, and so finds the caches cold."""
    pattern = graphs.uniform_of_order(50_000 * factor)
    A, G = gb.Matrix.from_scipy(pattern), to_networkit(pattern)
    pairs = np.random.default_rng(0).integers(0, pattern.shape[0], (count, 2)).tolist()

    def verify(ours, lengths):
        for found, (source, target), length in zip(ours, pairs, lengths, strict=True):
            vertices, levels = found.to_coo()
            path = vertices[np.argsort(levels)]
            assert (path[0], path[-1], len(path) - 1) == (source, target, length)
            assert pattern[path[:-1], path[1:]].all()

    def ours(search=gb.algorithms.bidirectional_bfs):
        return [search(A, *pair) for pair in pairs]

    def peer():
        return [networkit.distance.BidirectionalBFS(G, *pair).run().getDistance() for pair in pairs]

    return Contest(f"uniform, {pattern.shape[0]:,} vertices, {pattern.nnz:,} entries", ours, peer, verify)


def _dfs(factor):
    pattern = graphs.uniform_of_order(50_000 * factor)

    def verify(ours, order):
        assert ours.nvals == len(order)
        assert np.array_equal(ours.to_dense()[order], np.arange(len(order)))

    peer = partial(csgraph.depth_first_order, pattern.astype(float), 0, return_predecessors=False)
    return _contest("uniform", pattern, "dfs", [0], peer, verify)


def _bellman_ford(factor):
    W = _with_negative_weights(_directed(20_000 * factor))
    G = _to_igraph(W, directed=True)
    peer = partial(G.distances, 0, weights=W.data.tolist(), algorithm="bellman_ford")
    return _contest("directed", W, "bellman_ford", [0], peer, lambda ours, rows: _same_lengths(ours, rows[0]))


def _floyd_warshall(factor):
    W = _with_negative_weights(_directed(round(400 * factor ** (1 / 3))))
    return _contest("directed", W, "floyd_warshall", [], partial(csgraph.floyd_warshall, W), _same_lengths)


def _strongly_connected_components(factor):
    pattern = _directed(100_000 * factor, degree=4)

    def verify(ours, peer):
        smallest = np.unique(peer[1], return_index=True)[1]
        assert np.array_equal(ours.to_dense(), smallest[peer[1]])

    peer = partial(csgraph.connected_components, pattern.astype(float), connection="strong")
    return _contest("directed", pattern, "strongly_connected_components", [], peer, verify)


def _triangles(factor):
    pattern = _social(20_000 * factor)

    def verify(ours, peer):
        both = np.array([corner.to_dense() for corner in ours]), np.sort(peer).T
        assert np.array_equal(*(corners[:, np.lexsort(corners)] for corners in both))

    return _contest("social", pattern, "triangles", [], _to_igraph(pattern).list_triangles, verify)


def _clustering(factor):
    pattern = _social(20_000 * factor)
    peer = partial(_to_igraph(pattern).transitivity_local_undirected, mode="zero")
    return _contest("social", pattern, "clustering", [], peer, _close)


def _ktruss(factor, k=4):
    """No peer has a truss, so this one repeats NetworKit's count of each edge's triangles, and its filter."""
    pattern = _social(20_000 * factor)
    G = to_networkit(pattern)
    G.indexEdges()

    def peer():
        truss = G
        while True:
            truss.indexEdges()
            support = networkit.sparsification.TriangleEdgeScore(truss).run().scores()
            if min(support, default=k) >= k - 2:
                return truss, support
            truss = networkit.sparsification.GlobalThresholdFilter(truss, support, k - 2, True).calculate()

    def verify(ours, peer):
        (truss, support), entries = peer, ours.to_dict()
        assert len(entries) == 2 * len(support) > 0
        assert all(entries[u, v] == entries[v, u] == support[truss.edgeId(u, v)] for u, v in truss.iterEdges())

    return _contest(f"k = {k}, social", pattern, "ktruss", [k], peer, verify)


def _closeness(factor):
    pattern = graphs.uniform_of_order(round(1600 * factor**0.5))
    G = to_networkit(pattern)

    def peer():
        return networkit.centrality.Closeness(G, True, networkit.centrality.ClosenessVariant.GENERALIZED).run()

    return _contest("uniform", pattern, "closeness", [], peer, lambda ours, theirs: _close(ours, theirs.scores()))


def _pagerank(factor):
    """Power iteration on SciPy's product is several times faster here than igraph's or NetworKit's PageRank."""
    pattern = _directed(50_000 * factor, degree=4)
    n, incoming = pattern.shape[0], pattern.T.tocsr().astype(float)

    def peer():
        share, rank = 0.85 / np.maximum(np.diff(pattern.indptr), 1), np.full(n, 1 / n)
        while True:
            previous, rank = rank, incoming @ (rank * share)
            rank += (1 - rank.sum()) / n
            if np.abs(rank - previous).sum() < 1e-8:
                return rank

    return _contest("directed", pattern, "pagerank", [], peer, _close)


CASES = [
    Case("bfs_levels", "SciPy", _bfs_levels),
    Case("msbfs", "igraph", _msbfs),
    Case("bidirectional_bfs", "NetworKit", partial(_bidirectional_bfs, 1)),
    Case("bidirectional_bfs, 100 times", "NetworKit", partial(_bidirectional_bfs, 100)),
    Case("dfs", "SciPy", _dfs),
    Case("bellman_ford", "igraph", _bellman_ford),
    Case("floyd_warshall", "SciPy", _floyd_warshall),
    Case("strongly_connected_components", "SciPy", _strongly_connected_components),
    Case("triangles", "igraph", _triangles),
    Case("clustering", "igraph", _clustering),
    Case("ktruss", "NetworKit", _ktruss),
    Case("closeness", "NetworKit", _closeness),
    Case("pagerank", "SciPy", _pagerank),
]

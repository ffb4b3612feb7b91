"""The library's GAP algorithms at two sizes. `gap.py` has their full comparison."""

from functools import partial

import networkit
import numpy as np

import gbdsl as gb

from .. import graphs
from .gap import Workload
from .library import Case, Contest, to_networkit


def _described(pattern):
    return f"uniform, {pattern.shape[0]:,} vertices, {pattern.nnz:,} entries"


def _from_gap(kernel, peer, factor):
    pattern = graphs.uniform_of_order(50_000 * factor)
    (cell,) = Workload(pattern, None).cells(kernel, peers=True)
    (ours, from_ours), (theirs, from_theirs) = cell.ours, cell.peers[peer]
    return Contest(
        _described(pattern), ours, theirs, lambda x, y: (cell.verify(from_ours(x)), cell.verify(from_theirs(y)))
    )


def _betweenness(factor):
    """From all sources. Its work grows as the square, so the graph grows by the root of the factor."""
    pattern = graphs.uniform_of_order(round(1000 * factor**0.5))
    A, G = gb.Matrix.from_scipy(pattern), to_networkit(pattern)

    def verify(ours, peer):
        assert np.allclose(ours.to_dense(), peer.scores())

    def peer():
        return networkit.centrality.Betweenness(G).run()

    return Contest(_described(pattern), partial(gb.algorithms.betweenness, A), peer, verify)


def _triangle_count(factor):
    pattern = graphs.uniform_of_order(50_000 * factor)
    A, G = gb.Matrix.from_scipy(pattern), to_networkit(pattern)
    G.indexEdges()

    def peer():
        return networkit.sparsification.TriangleEdgeScore(G).run()

    def verify(ours, scores):
        assert 3 * ours == sum(scores.scores())

    return Contest(_described(pattern), partial(gb.algorithms.triangle_count, A), peer, verify)


CASES = [
    Case("bfs_parents", "SciPy", partial(_from_gap, "BFS", "SciPy")),
    Case("sssp", "SciPy", partial(_from_gap, "SSSP", "SciPy")),
    Case("pagerank_gap", "SciPy", partial(_from_gap, "PR", "SciPy")),
    Case("connected_components", "SciPy", partial(_from_gap, "CC", "SciPy")),
    Case("betweenness", "NetworKit", _betweenness),
    Case("triangle_count", "NetworKit", _triangle_count),
]

"""Each of the paper's listings beside the library's algorithm for the same result.

A case takes a graph's pattern, and gives the listing's call, the library's, and what compares their answers.
"""

from functools import partial

import networkx as nx
import numpy as np
import scipy.sparse

import gbdsl as gb

from .. import graphs
from ..measuring import fastest, race, row, summary, table
from .paper import LISTINGS

library = gb.algorithms


def _listing(number, result, **inputs):
    return partial(gb.compile(f"{LISTINGS[number]}  return {result}"), **inputs)


def _matrix(pattern):
    """With its transpose cached, so that neither side makes it."""
    A = gb.Matrix.from_scipy(pattern)
    gb.run("return undirected(A)", A)
    return A


def _same_entries(listing, ours, shift=0):
    (*where, values), (*expected, expected_values) = listing.to_coo(), ours.to_coo()
    np.testing.assert_array_equal(where, expected)
    np.testing.assert_array_equal(values, expected_values + shift)


def _close(listing, ours, absent=0, rtol=1e-9, atol=0):
    np.testing.assert_allclose(listing.to_dense(absent), ours.to_dense(absent), rtol, atol, equal_nan=False)


def search(number, pattern):
    A, (s,) = _matrix(pattern), graphs.sources(pattern, 1)
    return _listing(number, "seen", A=A, s=s), partial(library.bfs_levels, A, s), partial(_same_entries, shift=1)


def searches(number, pattern):
    A, S = _matrix(pattern), np.unique(graphs.sources(pattern, 16))

    def verify(seen, levels):
        _same_entries(gb.Matrix.from_scipy(seen.to_scipy()[S]), levels, shift=1)

    return _listing(number, "Seen", A=A, S=S), partial(library.msbfs, A, S), verify


def betweenness(number, pattern):
    A, s = _matrix(pattern), np.unique(graphs.sources(pattern, 4))
    in_fp32 = partial(_close, rtol=1e-3, atol=1e-4)
    return _listing(number, "delta", A=A, s=s, nsver=len(s)), partial(library.betweenness, A, s), in_fp32


def pagerank(number, pattern):
    A = _matrix(pattern)
    return _listing(number, "pr", A=A, alpha=0.85, numIterations=20), partial(library.pagerank, A, 0.85, 0, 20), _close


def bellman_ford(number, pattern):
    A, (s,) = _matrix(graphs.weighted(pattern)), graphs.sources(pattern, 1)
    return _listing(number, "d", A=A, s=s), partial(library.bellman_ford, A, s), _same_entries


def delta_stepping(number, pattern):
    """The listing gets the best of four widths."""
    A, (s,) = _matrix(graphs.weighted(pattern)), graphs.sources(pattern, 1)
    listing = fastest([_listing(number, "t", A=A, s=s, i=0, Δ=width) for width in (8.0, 64.0, 512.0, 4096.0)])
    return listing, partial(library.sssp, A, s), partial(_close, absent=np.inf, rtol=0)


def all_pairs(number, pattern):
    A, apart = _matrix(graphs.weighted(pattern)), ~np.eye(pattern.shape[0], dtype=bool)

    def verify(*answers):
        np.testing.assert_array_equal(*(D.to_dense(np.inf)[apart] for D in answers))

    return _listing(number, "D", A=A), partial(library.floyd_warshall, A), verify


def components(number, pattern):
    A, f = _matrix(pattern), gb.Vector.from_dense(np.arange(pattern.shape[0]))
    return _listing(number, "f", A=A, f=f), partial(library.connected_components, A), _same_entries


def triangles(number, pattern):
    A = _matrix(pattern)
    return _listing(number, "t", A=A), partial(library.triangle_count, A), np.testing.assert_equal


def clustering(number, pattern):
    A = _matrix(pattern)
    return _listing(number, "lcc", A=A), partial(library.clustering, A), _close


def truss(number, pattern):
    """k is 4 where degrees are skewed. The other graphs have next to no 4-truss, and get 3."""
    A, degrees = _matrix(pattern), np.diff(pattern.indptr)
    k = 4 if degrees.mean() > 2 * np.median(degrees) else 3
    return _listing(number, "C", A=A, k=k), partial(library.ktruss, A, k), _same_entries


def louvain(number, pattern):
    """The listing stops after one level: no single move may improve it. The library's must be about as good."""
    linked = np.flatnonzero(np.diff(pattern.indptr))
    pattern = pattern[linked][:, linked].astype(np.int64)
    A, graph = _matrix(pattern), nx.from_scipy_sparse_array(pattern)
    G, I = map(gb.Matrix.from_scipy, (scipy.sparse.tril(pattern), scipy.sparse.eye_array(len(linked), dtype=bool)))

    def modularity(labels):
        return nx.community.modularity(graph, [np.flatnonzero(labels == c).tolist() for c in np.unique(labels)])

    def verify(S, labels):
        own, S, degrees = S.to_coo()[1], S.to_dense(0), np.diff(pattern.indptr)
        links = pattern @ S
        gains = links - degrees[:, None] * (degrees @ S - degrees[:, None] * S) / pattern.nnz
        assert (np.where(links > 0, gains, -np.inf).max(axis=1) <= gains[np.arange(len(own)), own] + 1e-9).all()
        assert modularity(labels.to_dense()) > 0.95 * modularity(own) > 0

    return _listing(number, "S", A=A, G=G, I=I), partial(library.louvain, A), verify


def propagation(number, pattern):
    A = _matrix(pattern)
    return _listing(number, "labels", A=A, t=5), partial(library.cdlp, A, 5), _same_entries


CASES = {  # the name, the case, and the scales of the Kronecker graph, the uniform one and the grid
    1: ("BFS", search, (16, 16, 16)),
    2: ("push-pull BFS", search, (16, 16, 16)),
    3: ("multi-source BFS", searches, (14, 14, 14)),
    4: ("betweenness", betweenness, (14, 14, 11)),  # a larger grid has too many paths for int64
    5: ("PageRank", pagerank, (16, 16, 16)),
    6: ("Bellman-Ford", bellman_ford, (16, 16, 16)),
    7: ("delta-stepping", delta_stepping, (16, 16, 16)),
    8: ("Floyd-Warshall", all_pairs, (9, 9, 9)),
    9: ("FastSV", components, (16, 16, 16)),
    10: ("Cohen's triangles", triangles, (14, 16, 16)),
    11: ("Sandia's triangles", triangles, (14, 16, 16)),
    12: ("FLAME's triangles", triangles, (11, 11, 11)),
    13: ("clustering", clustering, (14, 16, 16)),
    14: ("k-truss", truss, (14, 16, 16)),
    15: ("Louvain", louvain, (9, 9, 9)),
    16: ("label propagation", propagation, (16, 16, 16)),
}


def run(options):
    table("The paper's listings over the library", "listing", "graph", "listing, ms", "library, ms", "ratio")
    ratios = {}
    for number, (name, case, scales) in CASES.items():
        for graph, scale in zip(graphs.GENERATORS, scales, strict=True) if options.only in name else ():
            pattern = graphs.of_scale(graph, min(scale, options.scale))
            result = _race(*case(number, pattern), options.rounds)
            row(f"{number}. {name}", f"{graph}, {pattern.shape[0]:,}", *result.cells())
            ratios.setdefault(graph, {})[name] = result.ratio
    summary(ratios, within=2, total=True)


def _race(listing, ours, verify, rounds):
    return race(listing, ours, lambda _, *answers: verify(*answers), rounds, lambda _: ((), ()))

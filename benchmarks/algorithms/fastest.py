"""Algorithms beside the fastest of NetworKit, igraph, SciPy and python-graphblas, on a skewed graph and on a grid.

A case takes a `Graph`, and gives our call, each peer's, and a check of our result against a peer's.
"""

import functools
import statistics
import warnings

import graphblas
import igraph
import networkit
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph, linalg

import gbdsl as gb
from gbdsl import algorithms

from .. import graphs
from ..measuring import milliseconds, race, row, summary, table, timed
from .library import modularity, to_networkit

TOLERANCE = 1e-8


class Graph:
    """One graph in every side's own form, made outside the timing."""

    def __init__(self, pattern):
        self.pattern, self.n = pattern, pattern.shape[0]
        self.ones, self.weights = pattern.astype(float), graphs.weighted(pattern, np.int32)
        self.A, self.W = gb.Matrix.from_scipy(pattern), gb.Matrix.from_scipy(self.weights)
        self.edges = scipy.sparse.triu(self.weights, format="coo")
        self.igraph = igraph.Graph(self.n, np.c_[self.edges.row, self.edges.col], edge_attrs={"w": self.edges.data})
        self.networkit = to_networkit(pattern)
        self.networkit.indexEdges()
        self.graphblas = graphblas.io.from_scipy_sparse(pattern)


def close(ours, peer, tolerance=1e-6):
    np.testing.assert_allclose(ours.to_dense(), peer, rtol=tolerance, atol=tolerance * np.max(peer))


def scores(measure):
    return lambda: measure().run().scores()


def core_numbers(g):
    peers = {"igraph": g.igraph.coreness}
    peers["NetworKit"] = scores(lambda: networkit.centrality.CoreDecomposition(g.networkit))
    return lambda: algorithms.core_numbers(g.A), peers, close


def minimum_spanning_forest(g):
    upper, theirs = g.edges.tocsr(), to_networkit(g.weights, weighted=True)
    peers = {
        "SciPy": lambda: csgraph.minimum_spanning_tree(upper).sum(),
        "igraph": lambda: g.edges.data[g.igraph.spanning_tree("w", return_tree=False)].sum(),
        "NetworKit": lambda: networkit.graph.KruskalMSF(theirs).run().getTotalWeight(),
    }
    return (
        lambda: algorithms.minimum_spanning_forest(g.W),
        peers,
        lambda ours, total: np.testing.assert_equal(ours.to_scipy().sum(), 2 * total),
    )


def leiden(g):
    def verify(ours, peer):
        assert modularity(g.pattern, ours.to_dense()) > modularity(g.pattern, np.array(peer)) - 0.01

    peers = {
        "igraph": lambda: g.igraph.community_leiden("modularity", n_iterations=1).membership,
        "NetworKit": lambda: networkit.community.ParallelLeiden(g.networkit, 1).run().getPartition().getVector(),
    }
    return lambda: algorithms.leiden(g.A), peers, verify


def max_flow(g):
    source, sink = map(int, np.argsort(np.diff(g.pattern.indptr), kind="stable")[-2:])
    peers = {
        "SciPy": lambda: csgraph.maximum_flow(g.weights, source, sink).flow_value,
        "igraph": lambda: g.igraph.maxflow(source, sink, "w").value,
    }
    return lambda: algorithms.max_flow(g.W, source, sink), peers, lambda x, y: np.testing.assert_equal(x[0], y)


def maximum_matching(g):
    peers = {"SciPy": lambda: csgraph.maximum_bipartite_matching(g.pattern)}
    return lambda: algorithms.maximum_matching(g.A), peers, lambda x, y: np.testing.assert_equal(x.nvals, sum(y >= 0))


def maximal_matching(g):
    def verify(ours, _):
        vertices, mates = ours.to_coo()
        free = ours.to_dense(-1) < 0
        assert (ours.to_dense()[mates] == vertices).all() and g.pattern[vertices, mates].all()
        assert not (free[g.edges.row] & free[g.edges.col]).any()

    peers = {"NetworKit": lambda: networkit.matching.SuitorMatcher(g.networkit, sortSuitor=False).run()}
    return lambda: algorithms.maximal_matching(g.A), peers, verify


def coloring(g):
    def verify(ours, peer):
        colours = ours.to_dense()
        assert (colours[g.edges.row] != colours[g.edges.col]).all() and colours.max() <= 1.25 * max(peer) + 1

    return lambda: algorithms.coloring(g.A), {"igraph": g.igraph.vertex_coloring_greedy}, verify


def edge_betweenness(g):
    def by_networkit():
        return np.array(networkit.centrality.Betweenness(g.networkit, False, True).run().edgeScores()) / 2

    def verify(ours, peer):
        np.testing.assert_allclose(np.sort(ours.to_scipy()[g.edges.row, g.edges.col]), np.sort(peer))

    peers = {"igraph": g.igraph.edge_betweenness, "NetworKit": by_networkit}
    return lambda: algorithms.edge_betweenness(g.A), peers, verify


def leading(product):
    """A check of a leading eigenvector that holds where eigenvalues lie close: its quotient is the peer's."""

    def verify(ours, peer):
        np.testing.assert_allclose(*(x @ product(x) / (x @ x) for x in (ours, np.ravel(peer))), rtol=1e-6)

    return verify


def hits(g):
    peers = {
        "igraph": lambda: (g.igraph.hub_score(), g.igraph.authority_score())[0],
        "SciPy": lambda: linalg.svds(g.ones, 1, tol=TOLERANCE)[0],
    }
    verify = leading(lambda x: g.ones @ (g.ones @ x))
    return lambda: algorithms.hits(g.A), peers, lambda x, y: verify(x[0].to_dense(), y)


def eigenvector_centrality(g):
    peers = {
        "igraph": g.igraph.eigenvector_centrality,
        "SciPy": lambda: linalg.eigsh(g.ones, 1, which="LA", tol=TOLERANCE)[1],
    }
    verify = leading(lambda x: g.ones @ x)
    return lambda: algorithms.eigenvector_centrality(g.A), peers, lambda x, y: verify(x.to_dense(), y)


def settled(step, x):
    while abs((after := step(x)) - x).sum() > TOLERANCE * after.sum():
        x = after
    return after


def katz(g):
    alpha = 0.5 / linalg.eigsh(g.ones, 1, which="LA", tol=1e-3)[0][0]
    peers = {"SciPy": lambda: settled(lambda x: 1 + alpha * (g.ones @ x), np.ones(g.n))}
    return lambda: algorithms.katz(g.A, alpha, normalized=False), peers, close


def personalized_pagerank(g):
    source = int(graphs.sources(g.pattern, 1)[0])
    home, share = np.eye(1, g.n, source)[0], 0.85 / np.maximum(np.diff(g.pattern.indptr), 1)
    peers = {
        "igraph": lambda: g.igraph.personalized_pagerank(reset_vertices=source),
        "SciPy": lambda: settled(lambda x: 0.15 * home + g.ones @ (x * share), home),
    }
    return lambda: algorithms.personalized_pagerank(g.A, source), peers, close


def common_neighbours(g):
    return g.graphblas.mxm(g.graphblas.T, graphblas.semiring.plus_pair[float]).new(mask=g.graphblas.S)


def jaccard(g):
    def by_graphblas():
        common, degrees = common_neighbours(g), g.graphblas.reduce_rowwise(graphblas.agg.count).diag()
        both = degrees.mxm(common, "any_first").new().ewise_mult(common.mxm(degrees, "any_second"), "plus")
        return (common / (both - common)).reduce_scalar().get(0)

    ends = np.array(sorted(g.networkit.iterEdges(), key=lambda edge: g.networkit.edgeId(*edge)))

    def by_networkit():
        common = np.array(networkit.sparsification.TriangleEdgeScore(g.networkit).run().scores())
        return 2 * (common / (np.diff(g.pattern.indptr)[ends].sum(axis=1) - common)).sum()

    peers = {"python-graphblas": by_graphblas, "NetworKit": by_networkit}
    return lambda: algorithms.jaccard(g.A), peers, lambda x, y: np.testing.assert_allclose(x.to_scipy().sum(), y)


def triangle_centrality(g):
    def by_graphblas():
        T = common_neighbours(g)
        twice = T.reduce_rowwise().new()
        around, closed = (M.mxv(twice, "plus_second").new().to_dense(0) for M in (g.graphblas, T))
        return (3 * around - 2 * closed + twice.to_dense(0)) / twice.reduce().get()

    return lambda: algorithms.triangle_centrality(g.A), {"python-graphblas": by_graphblas}, close


def square_clustering(g):
    peers = {"NetworKit": scores(lambda: networkit.centrality.LocalSquareClusteringCoefficient(g.networkit))}
    return lambda: algorithms.square_clustering(g.A), peers, close


def diameter(g):
    peers = {"NetworKit": lambda: networkit.distance.Diameter(g.networkit, algo=1).run().getDiameter()[0]}
    return lambda: algorithms.diameter(g.A), peers, np.testing.assert_equal


def regular_paths(g):
    """The language is (a b)*, where a and b each label half of the edges."""
    halves = g.pattern > (g.weights > 127), g.weights > 127
    sources = graphs.sources(g.pattern, 1000)
    edges, theirs = list(map(gb.Matrix.from_scipy, halves)), list(map(graphblas.io.from_scipy_sparse, halves))
    transitions = [gb.Matrix.from_coo([k], [1 - k], shape=(2, 2)) for k in (0, 1)]

    def by_graphblas():
        frontier = graphblas.Vector.from_coo(np.unique(sources), True, size=g.n)
        seen, state = [frontier.dup(), graphblas.Vector(bool, g.n)], 0
        while frontier.nvals:
            frontier(~seen[1 - state].S, replace=True) << frontier.vxm(theirs[state], "any_pair")
            state = 1 - state
            seen[state](frontier.S) << True
        return seen[0].to_dense(False)

    return (
        lambda: algorithms.regular_paths(edges, transitions, sources, 0),
        {"python-graphblas": by_graphblas},
        lambda ours, peer: np.testing.assert_equal(ours.to_dense(False), peer),
    )


def random_walks(g):
    sources, length = graphs.sources(g.pattern, 10_000), 40

    def verify(ours, _):
        walks = ours.to_dense()
        assert (walks[:, 0] == sources).all() and g.pattern[walks[:, :-1].ravel(), walks[:, 1:].ravel()].all()

    peers = {"igraph": lambda: g.igraph.random_walk(int(sources[0]), length * len(sources))}  # as many steps
    return lambda: algorithms.random_walks(g.A, sources, length), peers, verify


# By how much a case's scale is below the run's.
CASES = {
    **dict.fromkeys((core_numbers, minimum_spanning_forest, leiden, max_flow, maximum_matching, maximal_matching), 2),
    **dict.fromkeys((coloring, hits, eigenvector_centrality, katz, personalized_pagerank, jaccard), 2),
    **dict.fromkeys((triangle_centrality, diameter, regular_paths, random_walks), 2),
    square_clustering: 7,
    edge_betweenness: 7,
}


def run(options):
    networkit.setNumberOfThreads(options.threads)
    warnings.filterwarnings("ignore", ".*eigenvector centralities")  # igraph's, on a graph in several parts
    table("Beside the fastest peer", "algorithm", "graph", "gbdsl, ms", "peer", "peer, ms", "ratio")
    ratios = {}
    for kind in "kronecker", "grid":
        graph_of = functools.cache(lambda scale, kind=kind: Graph(graphs.of_scale(kind, scale)))
        for case, smaller in CASES.items():
            if options.only in case.__name__:
                scale = max(options.scale - smaller, 6)
                ours, peers, verify = case(graph_of(scale))
                name = min(peers, key=lambda name, peers=peers: timed(peers[name])[0])
                check = functools.partial(lambda verify, _, *results: verify(*results), verify)
                result = race(ours, peers[name], check, options.rounds, lambda _: ((), ()))
                mine, theirs = (milliseconds(statistics.median(times)) for times in (result.ours, result.peer))
                row(case.__name__, f"{kind} {scale}", mine, name, theirs, result.spread)
                ratios[f"`{case.__name__}`, {kind}"] = result.ratio
    summary({"beside the fastest peer": ratios})

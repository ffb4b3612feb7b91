"""One call on a SciPy matrix, checks included, beside SciPy's own routine. Results are NumPy arrays on both sides."""

from functools import partial

import numpy as np
from scipy.sparse import csgraph

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, summary, table


def _cases(S, source):
    """The name, our call, SciPy's, and whether they agree."""
    x, product = np.arange(S.shape[0]) % 7.0, gb.compile("return A +.* x")

    def same_tree(parents, theirs):
        levels = csgraph.dijkstra(S, indices=source, unweighted=True)
        reached = theirs[0][1:]
        return (
            np.count_nonzero(parents >= 0) == len(theirs[0]) and (levels[parents[reached]] + 1 == levels[reached]).all()
        )

    def same_parts(labels, theirs):
        return np.array_equal(labels, np.unique(theirs[1], return_index=True)[1][theirs[1]])

    library, T = gb.algorithms, S.T
    return [
        ("A +.* x", lambda: product(A=S, x=x).to_dense(), lambda: S @ x, np.array_equal),
        ("A +.* x, CSC", lambda: product(A=T, x=x).to_dense(), lambda: T @ x, np.array_equal),
        (
            "BFS",
            lambda: library.bfs_parents(S, source).to_dense(-1),
            partial(csgraph.breadth_first_order, S, source),
            same_tree,
        ),
        (
            "SSSP",
            lambda: library.sssp(S, source).to_dense(np.inf),
            partial(csgraph.dijkstra, S, indices=source),
            np.array_equal,
        ),
        (
            "CC",
            lambda: library.connected_components(S).to_dense(),
            partial(csgraph.connected_components, S, connection="strong"),
            same_parts,
        ),
    ]


def run(options):
    table("A call on a SciPy matrix", "call", "graph", "ours, ms", "SciPy, ms", "ratio")
    ratios = {}
    for kind in graphs.GENERATORS:
        for scale in (options.scale - 4, options.scale):
            S = graphs.weighted(graphs.GENERATORS[kind](scale))
            for name, ours, theirs, agree in _cases(S, graphs.sources(S, 1)[0]):
                if options.only in name:

                    def verify(_, *found, agree=agree):
                        assert agree(*found)

                    result = race(ours, theirs, verify, options.rounds, lambda _: ((), ()))
                    row(name, f"{kind} {scale}", *result.cells())
                    ratios.setdefault(name, {})[f"{kind} {scale}"] = result.ratio
    summary(ratios)

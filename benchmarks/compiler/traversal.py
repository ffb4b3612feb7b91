"""Triangle counting and BFS, as a user writes them, beside the same algorithms on SuiteSparse."""

import graphblas
import numpy as np
import scipy.sparse.csgraph

import gbdsl as gb

from .. import graphs
from ..measuring import fastest, peak_megabytes, race, row, summary, table
from ..suitesparse import assert_agree, to_peer

TRIANGLES = """
Function TriangleCount(A)
    L = tril(A, -1)
    C<L> = L +.* L'
    return [+ C]
"""
BFS = """
Function Printed(A, s)
    frontier(s) = TRUE
    for level = 1 to n do
        seen<frontier> = level
        frontier<<!seen>> = frontier any.pair A
    return seen

Function Parents(A, s)
    frontier(s) = s
    parent(s) = s
    while nvals(frontier) > 0 do
        frontier<<!{parent}>> = frontier any.secondi A
        parent<{frontier}> = frontier
    return parent

Function Levels(A, s)
    frontier(s) = TRUE
    level = 0
    while nvals(frontier) > 0 do
        level += 1
        seen<frontier> = level
        frontier<<!seen>> = frontier any.pair A
    return seen
"""


def peer_triangles(A):
    L = graphblas.select.tril(A, -1).new()
    C = graphblas.semiring.plus_pair["INT64"](L @ L.T).new(mask=L.S)
    return C.reduce_scalar(allow_empty=False).new().value


def peer_bfs(A, source, parents, pull_above):
    """It pulls while the frontier holds more than a share `pull_above` of the vertices. A is symmetric."""
    n = A.nrows
    seen, frontier = graphblas.Vector("INT32", n), graphblas.Vector("INT32" if parents else bool, n)
    seen.ss.config["sparsity_control"] = "bitmap"
    semiring = graphblas.semiring.ss.any_secondi["INT32"] if parents else graphblas.semiring.any_pair[bool]
    frontier[source], level = source if parents else True, 1
    while count := frontier.nvals:
        seen(frontier.S)[:] << (frontier if parents else level)
        pulls = count > pull_above * n
        frontier.ss.config["sparsity_control"] = "bitmap" if pulls else "sparse"
        frontier(~seen.S, replace=True) << (A.mxv(frontier, semiring) if pulls else frontier.vxm(A, semiring))
        level += 1
    return seen.wait()


def scipy_levels(pattern, source):
    distances = scipy.sparse.csgraph.dijkstra(pattern, indices=source, unweighted=True)
    return np.where(np.isfinite(distances), distances + 1, 0).astype(np.int64)


def assert_bfs_tree(pattern, levels, source, children, parents):
    assert np.array_equal(children, np.flatnonzero(levels))
    assert parents[children == source] == [source]
    children, parents = children[children != source].astype(int), parents[children != source]
    assert (levels[parents] == levels[children] - 1).all() and pattern[parents, children].all()


def run(options):
    patterns = {name: generate(options.scale) for name, generate in graphs.GENERATORS.items()}
    table("Triangle count", "graph", "gbdsl, ms", "SuiteSparse, ms", "ratio", "gbdsl, MB", "SuiteSparse, MB")
    counts = {name: _triangles(name, pattern, options.rounds) for name, pattern in patterns.items()}
    table("BFS", "graph", "form", "levels", "gbdsl, ms", "SuiteSparse, ms", "ratio")
    searches = {
        f"{form.lower()}, {name}": _bfs(name, pattern, form, options.rounds)
        for name, pattern in patterns.items()
        for form in ("Levels", "Printed", "Parents")
    }
    summary({"triangle count": counts, "BFS": searches})


def _triangles(name, pattern, rounds):
    A, count = gb.Matrix.from_scipy(pattern), gb.compile(TRIANGLES)
    B = to_peer(A)
    result = race(count, peer_triangles, lambda _, *answers: assert_agree(*answers), rounds, lambda _: ((A,), (B,)))
    row(name, *result.cells(), peak_megabytes(count, A), peak_megabytes(peer_triangles, B))
    return result.ratio


def _bfs(name, pattern, form, rounds):
    A, search, parents = gb.Matrix.from_scipy(pattern), gb.compile(BFS)[form], form == "Parents"
    B, starts = to_peer(A), graphs.sources(pattern, rounds)
    levels = [scipy_levels(pattern, source) for source in starts]
    gb.run("return A'", A)  # as the peer is told that A is symmetric

    def verify(k, ours, peer):
        for answer in (ours, peer):
            if parents:
                assert_bfs_tree(pattern, levels[k], starts[k], *answer.to_coo())
            else:
                assert np.array_equal(answer.to_dense(0), levels[k])

    ways = [lambda k, share=share: peer_bfs(B, starts[k], parents, share) for share in (0.001, 0.005, 0.02, 0.1, 1)]
    result = race(lambda k: search(A, starts[k]), fastest(ways, 0), verify, rounds)
    row(name, form.lower(), f"{int(np.median([found.max() for found in levels])):,}", *result.cells())
    return result.ratio

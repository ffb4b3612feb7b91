"""Searches from several sources: the library's beside vectors alone, and matrix frontiers beside SuiteSparse."""

from functools import partial

import graphblas
import numpy as np
import scipy.sparse
from graphblas import binary, semiring

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, summary, table
from . import gap_suitesparse
from .paper import LISTINGS

# How the library would do it with vectors alone. Closeness keeps 64 searches in the bits of an integer.
WITH_VECTORS = {
    "msbfs": """use bfs_levels
Function msbfs(A, sources)
    Levels = int64(size(sources), n)
    for k in range(size(sources)) do Levels(k, :) = bfs_levels(A, sources(k))
    return Levels""",
    "betweenness": """use add_dependencies from betweenness
Function one_by_one(A, sources)
    centrality = full(fp64(n))
    for k in range(size(sources)) do centrality, _, _ = add_dependencies(A, sources(k), centrality)
    return centrality""",
    "closeness": """operator fields(x, w, mask) = (x band mask) + ((x shr w) band mask)
operator nibbles(x) = fields(fields(x, 1, 6148914691236517205), 2, 3689348814741910323)
operator bits(x) = (fields(nibbles(x), 4, 1085102592571150095) * 72340172838076673) shr 56
Function closeness(A)
    reached = fp64(n); total = fp64(n)
    for batch in range((n + 63) idiv 64) do
        frontier = int64(n)
        for v = 64 * batch to (64 * batch + 63) min (n - 1) do frontier(v) = 1 shl (v mod 64)
        seen = frontier
        level = 0
        while nvals(frontier) > 0 do
            level += 1
            arrived = frontier bor.first A
            frontier = select(arrived - (arrived band seen) != 0)
            seen bor= frontier
            reached += bits(frontier)
            total += level * bits(frontier)
    return full(reached / total * reached / (n - 1))""",
}
# The paths whose labels spell (a* b)*: an automaton's states are the rows of the frontier.
REGULAR_PATHS = """F = bool(nrows(Na), nrows(A))
F(0, s) = TRUE
Seen = F
while nvals(F) > 0 do
    F<<!Seen>> = (Na' any.pair F any.pair A) lor (Nb' any.pair F any.pair B)
    Seen lor= F
return Seen"""


def _matrix(pattern):
    A = gb.Matrix.from_scipy(pattern)
    gb.run("return undirected(A)", A)  # caches the transpose
    return A


def _close(_, ours, theirs):
    assert ours.nvals == theirs.nvals
    np.testing.assert_allclose(ours.to_dense(-1), theirs.to_dense(-1), rtol=1e-9)


def _library(options):
    """The name, the graph's kind and scale, and the number of sources."""
    for kind in graphs.GENERATORS:
        scale = options.scale - (kind != "grid")
        yield from ((name, kind, scale, count) for name in ("msbfs", "betweenness") for count in (1, 64))
        yield "betweenness", kind, options.scale - 6, 64
        yield "closeness", kind, options.scale - 4 - (kind == "grid"), None


def _regular_paths(pattern):
    a = scipy.sparse.csr_array((np.random.default_rng(3).random(pattern.nnz) < 0.7, pattern.indices, pattern.indptr))
    a = a.copy()
    a.eliminate_zeros()
    moves = [scipy.sparse.csr_array(np.array(rows, bool)) for rows in ([[0, 1], [0, 1]], [[1, 0], [1, 0]])]
    given, (s,) = {"A": a, "B": pattern > a, "Na": moves[0], "Nb": moves[1]}, graphs.sources(pattern, 1)
    A, B, Na, Nb = map(graphblas.io.from_scipy_sparse, given.values())

    def peer():
        F = graphblas.Matrix.from_coo([0], [s], True, nrows=2, ncols=A.nrows)
        seen = F.dup()
        while F.nvals:
            by_a, by_b = (N.T.mxm(F, semiring.any_pair[bool]).new() for N in (Na, Nb))
            F(~seen.S, replace=True) << by_a.mxm(A, semiring.any_pair[bool])
            F(~seen.S, binary.lor) << by_b.mxm(B, semiring.any_pair[bool])
            seen(F.S) << True
        return seen.wait()

    def verify(_, ours, theirs):
        np.testing.assert_array_equal(ours.to_coo()[:2], theirs.to_coo()[:2])

    return partial(gb.compile(REGULAR_PATHS), s=s, **{k: _matrix(x) for k, x in given.items()}), peer, verify


def _brandes(pattern):
    """The paper's listing, counting in fp64, since a grid has too many paths for int64."""
    sources, B = np.unique(graphs.sources(pattern, 4)), graphblas.io.from_scipy_sparse(pattern)
    text = LISTINGS[4].replace("range(nsver), 1}", "range(nsver), 1.0}").replace("ℚ32", "ℚ64")
    text = text.replace("A(s, :)ᵀ", "1.0 * A(s, :)ᵀ")

    def verify(_, ours, theirs):
        np.testing.assert_allclose(ours.to_dense(), theirs, rtol=1e-6, atol=1e-6)

    ours = partial(gb.compile(f"{text}  return delta"), A=_matrix(pattern), s=sources, nsver=len(sources))
    return ours, lambda: gap_suitesparse.betweenness(B, sources).to_dense(0), verify


def run(options):
    ratios = {}
    table("The library, beside vectors alone", "algorithm", "graph", "sources", "ours, ms", "vectors, ms", "ratio")
    for name, kind, scale, count in (case for case in _library(options) if options.only in case[0]):
        pattern = graphs.of_scale(kind, scale)
        inputs = (_matrix(pattern), *([graphs.sources(pattern, count)] if count else []))
        sides = getattr(gb.algorithms, name), gb.compile(WITH_VECTORS[name])
        result = race(*sides, _close, options.rounds, lambda _, inputs=inputs: (inputs, inputs))
        row(name, f"{kind} {scale}", count or "all", *result.cells())
        ratios.setdefault(f"`{name}`, {count or 'all'}", {})[f"{kind} {scale}"] = result.ratio
    table("Matrix frontiers, beside SuiteSparse", "program", "graph", "ours, ms", "SuiteSparse, ms", "ratio")
    for name, case in (("regular paths", _regular_paths), ("batched Brandes", _brandes)):
        for kind in graphs.GENERATORS if options.only in name else ():
            result = race(*case(graphs.of_scale(kind, options.scale - 2)), options.rounds, lambda _: ((), ()))
            row(name, kind, *result.cells())
            ratios.setdefault(f"{name}, beside SuiteSparse", {})[kind] = result.ratio
    summary(ratios)

"""Programs that are not in the library, written plainly, beside the same steps on python-graphblas."""

import graphblas
import numpy as np
from graphblas import binary, select, semiring

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, summary, table
from ..suitesparse import assert_agree, to_peer

K_CORES = """
    degree = [+_j A]
    k = 0
    while nvals(degree) > 0 do
        k = k max [min degree]
        peeled = select(degree <= k)
        while nvals(peeled) > 0 do
            core<{peeled}> = k
            degree<{peeled}> = empty
            lost<<{degree}>> = peeled +.pair A
            degree -= lost
            peeled<<{lost}>> = select(degree <= k)
    return core
"""
HITS = """
    hubs(:) = 1.0
    for step = 1 to 10 do
        authorities = hubs +.* A
        authorities = authorities / sqrt([+ authorities * authorities])
        hubs = A +.* authorities
        hubs = hubs / sqrt([+ hubs * hubs])
    return hubs, authorities
"""
JACCARD = """
    degree = [+_j A]
    L = tril(A)
    common<L> = A +.* A'
    return common / (degree(row) + degree(col) - common)
"""


def k_cores(A):
    degree, k = A.reduce_rowwise(graphblas.agg.count).new(), 0
    core = graphblas.Vector(int, A.nrows)
    while degree.nvals:
        k = max(k, degree.reduce(graphblas.monoid.min).new().value)
        peeled = select.valuele(degree, k).new()
        while peeled.nvals:
            core(peeled.S)[:] << k
            degree(~peeled.S, replace=True) << degree
            lost = peeled.vxm(A, semiring.plus_pair[int]).new(mask=degree.S)
            degree(binary.minus) << lost
            peeled = select.valuele(degree, k).new(mask=lost.S)
    return core.wait()


def hits(A):
    """A is symmetric, so both products pull."""
    hubs = graphblas.Vector.from_scalar(1.0, A.nrows)
    for _ in range(10):
        authorities = A.mxv(hubs, semiring.plus_second[float]).new()
        authorities /= np.sqrt(authorities.inner(authorities).new().value)
        hubs = A.mxv(authorities, semiring.plus_second[float]).new()
        hubs /= np.sqrt(hubs.inner(hubs).new().value)
    return hubs.wait(), authorities.wait()


def jaccard(A):
    degree = A.reduce_rowwise(graphblas.agg.count).new().diag()
    common = A.mxm(A.T, semiring.plus_pair[int]).new(mask=select.tril(A).new().S)
    either = degree.mxm(common, semiring.any_first).new().mxm(degree, semiring.any_plus).new()
    either(binary.minus) << common
    return common.ewise_mult(either, binary.truediv).new().wait()


def run(options):
    table("Programs outside the library", "program", "graph", "gbdsl, ms", "python-graphblas, ms", "ratio")
    ratios = {}
    for name, text, peer in (("k-cores", K_CORES, k_cores), ("HITS", HITS, hits), ("Jaccard", JACCARD, jaccard)):
        for graph, generate in graphs.GENERATORS.items() if options.only in name else ():
            A = gb.Matrix.from_scipy(generate(options.scale - 2 * (name == "Jaccard")))
            inputs = (A,), (to_peer(A),)
            result = race(gb.compile(text), peer, _verify, options.rounds, lambda _, inputs=inputs: inputs)
            row(name, graph, *result.cells())
            ratios[f"{name}, {graph}"] = result.ratio
    summary({"k-cores, HITS and Jaccard": ratios})


def _verify(_, ours, peer):
    assert_agree(ours, peer)

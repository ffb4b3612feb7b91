"""Small questions of a large graph: beside the same of a small graph, and beside python-graphblas."""

from functools import partial

import graphblas
import numpy as np

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, table
from ..suitesparse import assert_agree, to_peer

QUESTIONS = 50  # in a round, each from another vertex
HOPS, THRESHOLD = 3, 1e-6
TWO_HOPS = "q(s) = 1.0\nreturn q +.* A +.* A"
NEIGHBOURHOOD = "{I, _} <- A(s, :)\nreturn A(I, I)"
K_HOPS = f"""q(s) = TRUE; seen = q
for k = 1 to {HOPS} do
    q<<!{{seen}}>> = q any.pair A
    seen<{{q}}> = TRUE
return seen"""
PERSONALISED = f"""d = [+_j A]
r(s) = 1.0; p = fp64(n)
while TRUE do
    active = select(r, r > {THRESHOLD} * d)
    if nvals(active) == 0 then return p
    p += 0.15 * active
    r<{{active}}> = empty
    r += (0.85 * active / d) +.* A"""


def peer_two_hops(A, s):
    return graphblas.Vector.from_coo([s], [1.0], size=A.nrows).vxm(A).new().vxm(A).new().wait()


def _peer_neighbourhood(A, s):
    near = A[s, :].new().to_coo(values=False)[0]
    return A[near, near].new().wait()


def _peer_k_hops(A, s):
    q = graphblas.Vector.from_coo([s], True, size=A.nrows)
    seen = q.dup()
    for _ in range(HOPS):
        q(~seen.S, replace=True) << q.vxm(A, graphblas.semiring.any_pair[bool])
        seen(q.S) << True
    return seen.wait()


def _peer_personalised(d, limits, A, s):
    """It is given the degrees, which ours computes inside the timing."""
    r, p = graphblas.Vector.from_coo([s], [1.0], size=A.nrows), graphblas.Vector(float, A.nrows)
    while (active := r.dup(mask=r.ewise_mult(limits, "gt").new().V)).nvals:
        p("plus") << active * 0.15
        r(~active.S, replace=True) << r
        r("plus") << (active.ewise_mult(d, "truediv").new() * 0.85).new().vxm(A)
    return p.wait()


def _sides(scale):
    """For each query, our answers and the peer's to a list of vertices."""
    A = gb.Matrix.from_scipy(graphs.regular(scale))
    B = to_peer(A)
    d = B.reduce_rowwise().new()
    queries = {
        "two hops": (TWO_HOPS, peer_two_hops),
        "the neighbours' subgraph": (NEIGHBOURHOOD, _peer_neighbourhood),
        f"all within {HOPS} hops": (K_HOPS, _peer_k_hops),
        "personalised PageRank": (PERSONALISED, partial(_peer_personalised, d, (d * THRESHOLD).new())),
    }

    def asking(answer):
        return lambda shares: [answer(int(share * A.shape[0])) for share in shares]

    return {
        name: (asking(lambda s, text=text: gb.compile(text)(A=A, s=s)), asking(partial(theirs, B)))
        for name, (text, theirs) in queries.items()
    }


def _shares(k):
    return ((np.random.default_rng(k).random(QUESTIONS),),) * 2


def run(options):
    scales = options.scale - 6, options.scale + 4
    small, large = map(_sides, scales)
    sizes = f"2^{scales[0]} vertices, µs", f"2^{scales[1]}, µs", "large over small"
    table("A local query", "query", *sizes, "python-graphblas, large, µs", "ours over that")
    for name in (name for name in small if options.only in name):

        def verify(k, *found, name=name):
            for side, answers in zip((large, small), found, strict=False):
                assert_agree(tuple(answers), side[name][1](*_shares(k)[0]))

        growth = race(large[name][0], small[name][0], verify, options.rounds, _shares)
        beside = race(*large[name], lambda _, ours, peer: assert_agree(tuple(ours), peer), options.rounds, _shares)
        times = [f"{np.median(each) / QUESTIONS * 1e6:,.0f}" for each in (growth.peer, growth.ours, beside.peer)]
        row(name, *times[:2], growth.spread, times[2], beside.spread)

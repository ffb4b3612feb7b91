"""A graph that takes batches of edges, with a query after each; and what is left of it after many."""

import gc
from functools import partial

import graphblas
import numpy as np
import scipy.sparse

import gbdsl as gb

from .. import graphs
from ..measuring import race, resident_megabytes, row, table
from ..suitesparse import assert_agree, to_peer
from .local import TWO_HOPS, peer_two_hops

EDGES, BATCHES, MANY = 200, 50, 10_000
ADD, PRODUCT = "return A + B", "return A +.* x"


def _batches(n, seed, count=BATCHES):
    rng = np.random.default_rng(seed)
    return [(*rng.integers(0, n, (2, EDGES)), rng.integers(1, 9, EDGES).astype(float)) for _ in range(count)]


def _ours(A, batches):
    add, ask, answers = gb.compile(ADD), gb.compile(TWO_HOPS), []
    for batch in batches:
        A = add(A=A, B=gb.Matrix.from_coo(*batch, A.shape, "plus"))
        answers.append(ask(A=A, s=int(batch[0][0])))
    return tuple(answers)


def _peer(A, batches):
    """It changes its matrix in place."""
    answers = []
    for batch in batches:
        B = graphblas.Matrix.from_coo(*batch, nrows=A.nrows, ncols=A.ncols, dup_op="plus")
        A(B.S, "plus") << B  # the mask changes nothing, and halves its time
        answers.append(peer_two_hops(A, int(batch[0][0])))
    return answers


def _expected(S, batches):
    """SciPy's answers, with the batches kept apart from the graph."""
    added = scipy.sparse.csr_array(S.shape)
    for rows, cols, values in batches:
        added = added + scipy.sparse.csr_array((values, (rows, cols)), shape=S.shape)
        near = S[[rows[0]]] + added[[rows[0]]]
        far = near @ S + near @ added
        yield dict(zip(far.indices.tolist(), far.data.tolist(), strict=True))


def _stream(options):
    scales = options.scale - 3, options.scale + 3
    small, large = map(graphs.regular, scales)

    def fresh(S, k):
        return gb.Matrix.from_scipy(S), _batches(S.shape[0], k)

    def verify(k, *found):
        for S, answers in zip((large, small), found, strict=True):
            assert [x.to_dict() for x in answers] == list(_expected(S, _batches(S.shape[0], k)))

    def with_peer(k):
        return (own := fresh(large, k)), (to_peer(own[0]), own[1])

    growth = race(_ours, _ours, verify, options.rounds, lambda k: (fresh(large, k), fresh(small, k)))
    beside = race(_ours, _peer, lambda _, *found: assert_agree(*found), min(options.rounds, 3), with_peer, warm_up=0)
    sizes = f"2^{scales[0]} vertices, ms", f"2^{scales[1]}, ms", "large over small"
    table("From a fresh matrix", "", *sizes, "python-graphblas, large, ms", "ours over that")
    (ours, on_small, spread), (_, peer, ratio) = growth.cells(), beside.cells()
    row(f"add {EDGES} edges and query, {BATCHES} times", on_small, ours, spread, peer, ratio)


def _held_megabytes(holder):
    """What dropping the list's contents frees."""
    before = resident_megabytes()
    holder.clear()
    gc.collect()
    return before - resident_megabytes()


def _aged(options):
    headings = "a full pass, over that of a fresh copy", "MB", "a fresh copy, MB"
    table(f"After {MANY:,} batches", "graph", "vertices", *headings)
    add, product = gb.compile(ADD), gb.compile(PRODUCT)
    for name, scale in [("regular", options.scale - 3), ("regular", options.scale + 3), ("kronecker", options.scale)]:
        S = graphs.regular(scale) if name == "regular" else graphs.weighted(graphs.kronecker(scale))
        held, x = [gb.Matrix.from_scipy(S)], np.arange(S.shape[0]) % 7.0
        batches = _batches(S.shape[0], 0, MANY)
        for batch in batches:
            held[0] = add(A=held[0], B=gb.Matrix.from_coo(*batch, S.shape, "plus"))
        rows, cols, values = map(np.concatenate, zip(*batches, strict=True))
        S = S + scipy.sparse.csr_array((values, (rows, cols)), shape=S.shape)
        copy, expected = [gb.Matrix.from_scipy(S)], S @ x

        def verify(_, *found, expected=expected):
            assert all(np.array_equal(each.to_dense(), expected) for each in found)

        sides = (partial(lambda own, _, x=x: product(A=own[0], x=x), own) for own in (held, copy))
        ratio = race(*sides, verify, options.rounds).spread
        row(name, f"2^{scale}", ratio, *(f"{_held_megabytes(own):,.0f}" for own in (held, copy)))


def run(options):
    _stream(options)
    _aged(options)

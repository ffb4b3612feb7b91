"""Records beside plain values, and sorting, scanning and drawing beside NumPy."""

import statistics

import numpy as np

import gbdsl as gb

from .. import graphs
from ..measuring import milliseconds, race, row, table

TREE = """
operator extend(p, w) = (length = p.length + w, parent = p.parent)
Function Tree(A, s)
    best(s) = (length = 0.0, parent = s)
    repeat
        old = best
        best min= (length = best.length, parent = row) min.extend A
    until best == old
    return best.length, best.parent
"""
LENGTHS = """
Function Lengths(A, s)
    d(s) = 0.0
    repeat
        old = d
        d min= d min.plus A
    until d == old
    return d
"""


def _trees(scale):
    def same_lengths(tree, lengths):
        np.testing.assert_equal(tree[0].to_coo(), lengths.to_coo())

    for kind in "kronecker", "grid":
        pattern = graphs.of_scale(kind, scale)
        given = gb.Matrix.from_scipy(graphs.weighted(pattern)), int(graphs.sources(pattern, 1)[0])
        pairs = {"a tree by records": (gb.compile(TREE), gb.compile(LENGTHS))}
        pairs['`sssp["tree"]`'] = gb.algorithms.sssp["tree"], gb.algorithms.sssp
        for name, programs in pairs.items():
            tree, lengths = (lambda program=program, given=given: program(*given) for program in programs)
            yield f"{name}, {kind}", "the lengths alone", tree, lengths, same_lengths


def _arrays(size):
    x = np.random.default_rng(0).random(size)
    u, k = gb.Vector.from_dense(x), size // 10
    argsort, scan, topk = (gb.compile(f"return {text}") for text in ("argsort(u)", "scan(+, u)", f"topk(u, {k})"))

    def same(ours, peer):
        np.testing.assert_allclose(ours.to_dense(), peer)

    def same_set(ours, peer):
        np.testing.assert_equal(ours.to_coo()[0], np.sort(peer))

    yield "`argsort`", "`np.argsort`", lambda: argsort(u), lambda: np.argsort(x), same
    yield "`scan`", "`np.cumsum`", lambda: scan(u), lambda: np.cumsum(x), same
    yield "`topk`, a tenth", "`np.argpartition`", lambda: topk(u), lambda: np.argpartition(x, -k)[-k:], same_set


def _draws(rows):
    draw = gb.compile("return sample(A, 1, 7)")
    long, short = (gb.Matrix.from_dense(np.ones((rows, width), bool)) for width in (1000, 10))

    def one_each(*results):
        assert all((result.to_coo()[0] == np.arange(rows)).all() for result in results)

    yield "`sample`, from rows of 1,000", "rows of 10", lambda: draw(long), lambda: draw(short), one_each


def run(options):
    table("Records, sorting and drawing", "work", "beside", "ms", "ratio")
    cases = *_trees(options.scale - 2), *_arrays(8 << options.scale), *_draws(1 << max(options.scale - 4, 0))
    for name, other, ours, peer, verify in cases:
        if options.only in name:
            result = race(ours, peer, lambda _, x, y, verify=verify: verify(x, y), options.rounds, lambda _: ((), ()))
            row(name, other, milliseconds(statistics.median(result.ours)), result.spread)

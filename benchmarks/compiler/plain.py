"""A formula as first written, beside the text that an expert writes for the same result."""

import functools

import numpy as np

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, summary, table
from .plain_pairs import GROUPS


@functools.lru_cache(maxsize=4)
def operands(graph, scale):
    """The inputs that `plain_pairs` describes."""
    pattern, rng = graphs.of_scale(graph, scale), np.random.default_rng(scale)
    n, (rows, cols) = pattern.shape[0], pattern.nonzero()
    weights, draws = rng.integers(1, 256, len(rows)).astype(float), rng.random(len(rows))
    W = graphs.weighted(pattern)
    s, t, *others = graphs.sources(pattern, 10)

    def directed(share):
        kept = draws < share
        return gb.Matrix.from_coo(rows[kept], cols[kept], weights[kept], (n, n))

    return {
        "A": gb.Matrix.from_scipy(pattern),
        "W": gb.Matrix.from_scipy(W),
        "P": gb.Matrix.from_scipy(W / 256),
        "G": directed(0.8),
        "F": directed(0.8 / 3),
        **{name: gb.Vector.from_dense(0.5 + rng.random(n)) for name in "uvw"},
        "x": gb.Vector.from_coo(np.unique(others), 1.0, n),
        "s": s,
        "t": t,
        "S": gb.Vector.from_dense(np.array(others)),
    }


def caller(texts, inputs):
    """What runs the texts in turn. The last has a `return`, so its result is not lazy."""
    *earlier, last = map(gb.compile, [texts] if isinstance(texts, str) else texts)

    def call(*_):
        given = dict(inputs)
        for program in earlier:
            given |= program(**given)
        return last(**given)

    return call


def assert_same(plain, expert):
    """The same entries, and the same values but for rounding. An empty answer would prove nothing."""
    if isinstance(expert, gb.Matrix | gb.Vector):
        assert plain.shape == expert.shape and expert.nvals
        (*where, plain), (*expected, expert) = plain.to_coo(), expert.to_coo()
        np.testing.assert_array_equal(where, expected)
    plain, expert = np.asarray(plain, float), np.asarray(expert, float)
    cancelled = 1e-12 * np.abs(expert[np.isfinite(expert)]).max() if (expert < 0).any() else 0
    np.testing.assert_allclose(plain, expert, rtol=1e-9, atol=cancelled, equal_nan=False)


def run(options):
    table("The plain text over the expert's", "formula", "graph", "plain, ms", "expert, ms", "ratio")
    ratios = {}
    for group, pairs in GROUPS.items():
        for pair in (pair for pair in pairs if options.only in pair.name or options.only == group):
            inputs = operands(pair.graph, min(pair.scale, options.scale))
            sides = caller(pair.plain, inputs), caller(pair.expert, inputs)
            result = race(*sides, lambda _, plain, expert: assert_same(plain, expert), options.rounds)
            row(pair.name, f"{pair.graph}, {inputs['A'].shape[0]:,}", *result.cells())
            ratios.setdefault(group, {})[pair.name] = result.ratio
    summary(ratios, within=2, total=True)

"""A loop that only relaxes ends as a worklist. Answers are held to SciPy and the reference, and rounds are counted."""

import numpy as np
import pytest
from scipy.sparse import csgraph

import gbdsl as gb
from benchmarks import graphs, networks
from tests.support.common import SCALE, always_parallel, assert_same, random_container

N = 400
PATH = gb.Matrix.from_coo(np.arange(N - 1), np.arange(1, N), np.arange(1.0, N), (N, N))
UNTIL_STILL = "repeat\n  old = d\n  d {0}= {1}\nuntil d == old\nreturn d"
SPELLINGS = {
    "until still": "d(s) = 0.0\n" + UNTIL_STILL.format("min", "d min.plus A"),
    "counted": "d = fp64(n); d(:) = inf; d(s) = 0\nfor k = 1 to n - 1 do d = min(A' min.plus d, d)\nreturn d",
    "masked frontier": "d(s) = 0.0; f = d\nwhile nvals(f) > 0 do\n  t = f min.+ A\n"
    "  f<<!(t >= d)>> = t\n  d min= f\nreturn d",
    "selected frontier": "f(s) = 0.0; d(:) = inf; d min= f\nwhile nvals(f) > 0 do\n"
    "  f = select(f min.+ A < d)\n  d min= f\nreturn d",
}


def rounds(program, **inputs):
    return max(kernel.profile.calls for kernel in program.plan(**inputs).profile().kernels)


def is_worklist(program, **inputs):
    return "worklist" in str(program.plan(**inputs))


def assert_as_reference(program, context="", **inputs):
    with gb.options(target="reference"):
        expected = program(**inputs)
    for threads in (1, 3):
        with always_parallel(threads):
            assert_same(program(**inputs), expected, context)


@pytest.mark.parametrize("name", SPELLINGS)
def test_shortest_paths_in_any_spelling(name):
    program, rng = gb.compile(SPELLINGS[name]), np.random.default_rng(0)
    for make in (networks.sheet, networks.social, graphs.kronecker):
        W = graphs.weighted(make(12))
        W.data = rng.random(W.nnz) ** 8  # directed, and of every magnitude
        for threads in (1, 3):
            with always_parallel(threads):
                found = program(A=W, s=(s := graphs.sources(W, 1)[0]))
            np.testing.assert_array_equal(found.to_dense(np.inf), csgraph.dijkstra(W, indices=s))
    assert is_worklist(program, A=PATH, s=0)


def test_it_saves_rounds_and_terms():
    W = graphs.weighted(graphs.grid(12))
    plan = gb.compile(SPELLINGS["until still"]).plan(A=W, s=graphs.sources(W, 1)[0]).profile()
    (seen,) = (kernel.profile for kernel in plan.kernels)
    assert seen.calls < 30 and seen.entries < 1.5 * W.nnz  # the text has some 200 rounds, and 8 times the terms


def test_a_search_that_reaches_little_copies_no_vector():
    A = gb.Matrix.from_coo(np.arange(20), np.arange(1, 21), np.arange(20.0), (1 << 20, 1 << 20))
    assert rounds(gb.compile(SPELLINGS["until still"]), A=A, s=0) == 21


SEMIRINGS = [  # the first values are safe
    ("min", "d min.plus A", np.int16, (0, 1, 5), (-1, 20_000)),
    ("max", "d max.plus A", np.float32, (0, -1.5, -4), (np.nan, -np.inf)),
    ("max", "d max.times A", np.float64, (0, 0.5, 0.75, 1), (np.nan,)),
    ("max", "A max.min d", np.uint64, (1, 7, 2**63 + 5, 2**64 - 1), (0,)),
    ("min", "d min.max A", np.float64, (-np.inf, -2, 3), (np.inf, np.nan)),
    ("min", "A min.second d", np.int64, (-(2**63), -3, 9), (2**63 - 1,)),
]


@pytest.mark.parametrize(("monoid", "product", "dtype", "safe", "others"), SEMIRINGS)
def test_each_semiring_with_safe_values_and_others(monoid, product, dtype, safe, others):
    program = gb.compile(f"for k = 1 to n + 3 do d {monoid}= {product}\nreturn d")
    for seed in range(12 * SCALE):
        rng = np.random.default_rng(seed)
        n, values = int(rng.integers(20, 70)), np.array(safe + others * (seed % 3 == 2), dtype)
        A, d = random_container(rng, (n, n), 2.5 / n, dtype, values), random_container(rng, (n,), 0.1, dtype, values)
        assert_as_reference(program, f"seed {seed}", A=A, d=d)
    assert is_worklist(program, A=A, d=d)


@pytest.mark.parametrize("count", [N - 2, N - 1])
def test_a_count_that_ends_the_loop_first_is_kept(count):
    program = gb.compile("d(0) = 0.0\nfor k = 1 to count do d min= d min.plus A\nreturn d")
    np.testing.assert_array_equal(program(A=PATH, count=count).to_coo()[1], np.cumsum(np.arange(count + 1)))
    assert (rounds(program, A=PATH, count=count) < N // 4) == (count == N - 1)


def test_a_late_negative_edge_leaves_the_rounds_to_finish():
    weights = np.r_[np.ones(N - 2), -5.0]
    A = gb.Matrix.from_coo(np.arange(N - 1), np.arange(1, N), weights, (N, N))
    program = gb.compile(SPELLINGS["until still"])
    np.testing.assert_array_equal(program(A=A, s=0).to_dense(), np.r_[0, np.cumsum(weights)])
    assert rounds(program, A=A, s=0) == N


@pytest.mark.parametrize(
    "text",
    [
        "k = 0\nrepeat\n  old = d; k += 1\n  d min= d min.plus A\nuntil d == old\nreturn d, k",
        "repeat\n  old = d\n  d min= d min.plus A\nuntil d == old or nvals(d) > 50\nreturn d",
        "repeat\n  old = d\n  d min= d min.plus A\nuntil nvals(d) == nvals(old)\nreturn d",
        "f = d\nwhile nvals(f) > 1 do\n  f<<!{d}>> = f min.plus A\n  d min= f\nreturn d",
        "f = d\nwhile nvals(f) > 0 do\n  f<<!{d}>> = f min.plus A\n  d min= f\nreturn d",
        "f = d\nwhile nvals(f) > 2 do\n  t = f min.plus A\n  f<<!(t >= d)>> = t\n  d min= f\nreturn d",
        "f = d\nwhile nvals(f) > 0 do\n  t = f min.plus A\n  f<<!(t >= d)>> = t\n  d max= f\nreturn d",
        "f = d\nfor k = 1 to n do\n  t = f min.plus A\n  f<<!(t >= d)>> = t\n  d min= f\nreturn f",
        "for k = 1 to n do d min= d min.minus A\nreturn d",
    ],
)
def test_a_loop_whose_rounds_show_stays_as_written(text):
    assert not is_worklist(gb.compile(text), A=PATH, d=gb.Vector.from_coo([0], [0.0], N))


def test_every_access_is_within_bounds():
    W = graphs.weighted(networks.social(11))
    with gb.options(target="cpu-checked"), always_parallel():
        found = gb.run(SPELLINGS["until still"], A=W, s=0)
    np.testing.assert_array_equal(found.to_dense(np.inf), csgraph.dijkstra(W, indices=0))

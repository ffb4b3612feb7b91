"""Threads take whole rounds of a loop that only reduces. Answers are held to NetworkX and the reference."""

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from tests.runtime.cpu.test_checked import fail_each_allocation
from tests.support.common import SCALE, always_parallel, assert_same, random_container
from tests.support.isolation import isolated

SEARCHES = """
    total = 0
    for s in range(n) do
        front = bool(n); front(s) = TRUE
        seen = front; depth = 0
        while nvals(front) > 0 do
            depth += 1
            front<<!{seen}>> = front any.pair A
            seen<{front}> = TRUE
            harmonic += front / depth
            total += depth * nvals(front)
        eccentricity(s) = depth - 1
    return harmonic, total, eccentricity"""
START = "t = 7; w = u; f = full(u)\nfor k = {} do\n  r = (u * k) +.* A\n  {}\nreturn t, w, f"
INDEPENDENT = [
    "t += [+ r]; w += r; f += r",
    "t = t max [max r]; w min= r; f = r max f",
    "if k mod 3 == 0 then continue\n  t = k + t + nvals(r); w *= r",
    "t += [+ r]; w(k) = [max r]; f(k - 1) = k",
    "for j = 1 to k do\n    w<(r > j)> += r; t += j\n    if j > 4 then break",
    "if [+ r] mod 2 == 0 then w += r else w += u",
    "w(r mod n) += r; f += r * r",
    "e = [+ r] mod 19\n  if e > t then t = e",
    "e = -[+ r]\n  if t >= e then t = e",
    "B = select(A, A * k mod 3 > 0); t += [+ B]; w += B +.* r",
]
DEPENDENT = [
    "t = t * 3 + [+ r]",
    "t += [+ r] + t",
    "t += [+ r]; t = t max k * k",
    "t += [+ r]; w += r * t",
    "w += r; t += nvals(w)",
    "w += r; f += w",
    "w = w * r",
    "w -= r",
    "w<r> = r",
    "w = select(w + r, row != k)",
    "w += w +.* A",
    "w(k mod 4) = [+ r]",
    "w(k) = [+ r]; w(k - 1) = k",
    "w(k) = k; w += r",
    "f(k) = f(k - 1) + [+ r]",
    "t += [+ r]\n  if k == 9 then break",
    "t += [+ r]\n  if t > 900 then w += r",
    "t = [+ r]",
    "e = [+ r]\n  if e > t then t = e + 1",
    "e = [+ r]\n  if e != t then t = e",
    "e = [+ r]\n  if e > t then\n    t = e; w += r",
    "w(f(0) mod 1) = [+ r]",
    "t += [max (A * k) +.* A]",
    "old = w; w += r; f += old",
]


def is_parallel(program, **inputs):
    return "threads take whole rounds" in str(program.plan(**inputs))


def operands(seed=0, n=24):
    rng = np.random.default_rng(seed)
    return {"A": random_container(rng, (n, n), 0.08), "u": random_container(rng, (n,), 0.3)}


def assert_as_reference(program, context="", **inputs):
    with gb.options(target="reference"):
        expected = program(**inputs)
    for threads in (1, 2, 5):
        with always_parallel(threads):
            assert_same(program(**inputs), expected, context)


def test_a_search_from_every_vertex():
    G, program = nx.connected_watts_strogatz_graph(300, 4, 0.1, seed=0), gb.compile(SEARCHES)
    assert is_parallel(program, A=G)
    with always_parallel():
        harmonic, total, eccentricity = program(A=G)
    np.testing.assert_allclose(harmonic.to_dense(), [nx.harmonic_centrality(G, [v])[v] for v in G])
    assert total == 2 * nx.wiener_index(G)
    assert eccentricity.to_dense().tolist() == list(nx.eccentricity(G).values())


@pytest.mark.parametrize("body", INDEPENDENT + DEPENDENT)
def test_which_rounds_are_independent(body):
    program = gb.compile(START.format("n - 1 downto 1" if len(body) % 2 else "1 to n - 1", body))
    assert is_parallel(program, **operands()) == (body in INDEPENDENT)
    if body in INDEPENDENT:
        for seed, n in enumerate((2, 3, 24, 31)):
            assert_as_reference(program, **operands(seed, n))


def test_a_running_best_of_floats_passes_nan_by():
    program = gb.compile(
        "for k in range(size(y)) do\n  e = [max x * k] - y(k)\n  if e > best then best = e\nreturn best"
    )
    inputs = {"x": np.ones(9), "y": [3, np.nan, -90.0, np.nan, 8, np.nan]}
    assert is_parallel(program, best=0.0, **inputs)
    for best in (0.0, 1e9, np.nan, -np.inf):
        assert_as_reference(program, best=best, **inputs)


def test_sources_that_repeat():
    """A round that sets the same element as another must set it to the same."""
    text, inputs = "for k in range(size(S)) do w(S(k)) = [+ A(S(k), :)]{}\nreturn w", {"S": [3, 1, 3, 20, 1, 3, 0]}
    for rest in ("", " + k"):
        program = gb.compile(text.format(rest))
        assert is_parallel(program, A=operands()["A"], **inputs) == (not rest)
        assert_as_reference(program, A=operands()["A"], **inputs)


def test_random_bodies():
    steps = [body for body in INDEPENDENT * 3 + DEPENDENT if not set("\nB") & set(body) for body in body.split("; ")]
    rng, parallel = np.random.default_rng(1), 0
    for seed in range(6 * SCALE):
        text = START.format("1 to n - 1", "\n  ".join(rng.choice(steps[: None if seed % 2 else 12], 2)))
        assert_as_reference(program := gb.compile(text), text, **operands(seed))
        parallel += is_parallel(program, **operands())
    assert parallel


def test_the_error_is_the_earliest_rounds():
    """Round 9 never ends, and round 7 has another fault."""
    program = gb.compile("""
        t = 0
        for k in range(12) do
            for j = 1 to ifelse(k == 5, 3000, 1) do t += [+ (u * j) +.* A]
            require k != 5, "the fifth"
            require k != 7, "the seventh"
            while k == 9 do t += [+ (u * k) +.* A]
        return t""")
    for _ in range(20):
        with always_parallel(6), pytest.raises(gb.Error, match="the fifth"):
            program(**operands())


@isolated()
def test_failed_allocations_and_a_transpose_that_a_round_makes():
    """B belongs to the call, and the rounds push along its columns."""
    program, inputs = (
        gb.compile("B = A * 2\nfor k in range(40) do w += B +.* select(u, row == k)\nreturn w"),
        operands(),
    )
    assert is_parallel(program, **inputs)
    fail_each_allocation(lambda: program(**inputs), assert_same, least_refused=0.1)

"""Small questions of a large graph. The work that their kernels report must not grow with the graph."""

import os
import struct
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.analysis import costs
from gbdsl.compiler.cpu import layout
from gbdsl.runtime.cpu import native, pool
from tests.support.common import SCALE, assert_same, random_container
from tests.support.random_queries import query

N = 1 << 18
PUSH = """
r(s) = 1.0; p = fp64(n)
for k = 1 to 4 do
    active = select(r, r > 0.001 * d)
    p += 0.25 * active
    r<{active}> = empty
    r += (0.75 * active / d) +.* A
return p
"""
QUERIES = {
    "two hops": "q(s) = 1; return q +.* A +.* A",
    "k hops": "q(s) = TRUE; seen = q\nfor k = 1 to 3 do\n  q<<!{seen}>> = q any.pair A\n  seen += q\nreturn seen",
    "neighbourhood": "{I, _} <- A(s, :); return A(I, I), A(I, :)'",
    "degrees": "d = [+_j A pair TRUE]" + PUSH,
    "weights": "d = [+_j A]" + PUSH,
    "given": "d = u" + PUSH,
    "elements": "d = [+_j A] + 1; {I, _} <- A(s, :); return d(I), d(s)",
    "masked by a sum": "d = [+_j A]; q(s) = 1.0\nfor k = 1 to 2 do q = (q +.* A) / d\nreturn q",
    "branches": "d = [max_j A]; q(s) = 1.0\nfor k = 1 to 3 do\n  if k != 2 then q = q * d\n  q = q +.* A\nreturn q * d",
    "a scaled graph": "W = select(2 * A > 2); q(s) = 1.0\nfor k = 1 to 2 do q = q +.* W\nreturn q",
    "a normalised graph": (
        "d = [+_j A]; P = A / d(row); q(s) = 1.0\nfor k = 1 to 5 do q = select(q +.* P > 0.1) * 4\nreturn q"
    ),
    "columns": "{I, _} <- A(s, :); return A(:, I), A(:, s)",
    "two versions": "C = B + A; return [+ (A +.* C) * B], C(s, :)",
    "sparse inputs": "return (v +.* A) + v, B +.* A, resize(v, n + 5)",
    "a batch": "C = A + B + B'; q(s) = 1; return q +.* C",
    "a built batch": "{I, J, X} <- B; D = fp64(n, n); D <- {J, I, X}; return nvals(A * D)",
}


@pytest.fixture(scope="module")
def given():
    rng = np.random.default_rng(0)
    rows, weights = np.repeat(np.arange(N), 4), 2.0 ** rng.integers(0, 2, N).repeat(4)  # so that sums are exact
    A = gb.Matrix.from_coo(rows, (rows * 7 + np.tile([1, 50, 900, 7001], N)) % N, weights, (N, N))
    B = gb.Matrix.from_coo([5, 9, N - 1], [8, 5, 0], [1.0, 2, 3], (N, N))
    v, u = gb.Vector.from_coo([3, N - 2], [1.0, 2], N), gb.Vector.from_dense(weights[::4] * 4)
    return {"A": A, "B": B, "u": u, "v": v, "s": 5}


def cost(program, given):
    """The results, the work of the kernels, and the bytes that the call allocated."""
    counts, call = [], native.Executable._call

    def counting(self, memory, *rest):
        call(self, memory, *rest)
        counts.extend(
            struct.unpack_from("q", memory, 8 * layout.Call.fields.index(x))[0] for x in ("work", "requested")
        )

    with mock.patch.object(native.Executable, "_call", counting):
        return program(**given), *counts


@pytest.mark.parametrize("name", QUERIES)
def test_no_step_costs_the_dimension(name, given):
    program = gb.compile(QUERIES[name])
    with gb.options(target="cpu"):
        for _ in range(9):  # by then a transpose is there, if it is wanted
            program(**given)
        found, work, allocated = cost(program, given)
    assert work < N / 8 and allocated < N / 2
    with gb.options(target="reference"):
        expected = program(**given)
    assert_same(found, expected)
    with gb.options(target="cuda-sim" if name in ("weights", "a batch") else "cpu-checked"):
        assert_same(program(**given), expected)


def test_a_whole_graph_pass_keeps_what_was_hoisted(given):
    text = "d = [+_j A]; r = u\nfor k = 1 to 9 do r = (r / d) +.* A\nreturn r"
    assert "only where it is read" not in str(gb.compile(text).plan(**given))
    assert "only where it is read" in str(gb.compile(QUERIES["weights"]).plan(**given))


def test_what_a_call_leaves_is_bounded_and_is_cleared(given):
    program, expected = gb.compile(QUERIES["two hops"]), given["A"].to_scipy()

    def is_right(s):
        return np.array_equal(program(A=given["A"], s=s).to_dense(), (expected[[s]] @ expected).toarray()[0])

    with gb.options(target="cpu"):
        with pytest.raises(gb.Error, match="stop"):
            gb.run('q(s) = 1; r = q +.* A; require nvals(r) < 0, "stop"; return r', **given)
        with ThreadPoolExecutor(8) as threads:
            assert all(threads.map(is_right, range(40)))
        if not (child := os.fork()):
            os._exit(not is_right(7))
        assert os.waitpid(child, 0)[1] == 0
        spares = layout.Workspace.fields.index("spare_count")
        assert 0 < len(pool._idle) <= 4 and is_right(1) and pool._idle[-1].memory[spares] > 0
        pool._idle.clear()
        gb.run("x = scan(+, range(k))\nreturn [+ scan(+, x) * x]", k=costs.KEPT_BYTES // 16)
        assert pool._idle[-1].memory[spares] == 1  # it made several, and each is over half of what may stay


def test_a_lazy_batch_is_kept_by_the_first_query(given):
    A = gb.run("A += B", **given)["A"]
    assert gb.run("return A(5, 8)", A=A) == 1 and "not computed" not in repr(A)


@pytest.mark.parametrize("batch", range(SCALE))
def test_random_queries(batch):
    rng, n, narrowed = np.random.default_rng(batch), 1 << 14, 0
    given = {"A": random_container(rng, (n, n), 3 / n), "u": random_container(rng, (n,), 0.8)}
    given |= {"v": random_container(rng, (n,), 5 / n), "s": batch}
    for seed in range(10 * batch, 10 * batch + 10):
        program = gb.compile(query(seed))
        with gb.options(target="reference"):
            expected = program(**given)
        assert_same(program(**given), expected, program.source)
        narrowed += "only where it is read" in str(program.plan(**given))
    assert narrowed >= 2

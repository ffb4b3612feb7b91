"""A round reads what the last one changed. Answers are held to SciPy, and the work is counted in a profile."""

import numpy as np
import pytest
from scipy.sparse import csgraph

import gbdsl as gb
from benchmarks import graphs
from tests.compiler.passes.test_sums import as_written, remarks, rewritten
from tests.support.common import always_parallel, assert_same

N = 300
PATH = gb.Matrix.from_coo(np.arange(N - 1), np.arange(1, N), np.arange(1.0, N), (N, N))
RELAX = "d(0) = 0.0\n"


def entries_made(plan):
    return sum(kernel.profile.entries for kernel in plan.profile().kernels)


@pytest.mark.parametrize(
    "loop",
    [
        "repeat\n  old = d\n  d min= d min.plus A\nuntil d == old",
        "for k = 1 to 1000000 do d = min(A' min.plus d, d)",
        "for k = 1 to 1000000 do d min= d min.plus A",
        "d(:) = inf; d(0) = 0\nwhile TRUE do\n  new = d min (d min.plus A)\n"
        "  if [+ new < d] == 0 then break\n  d = new",
        "repeat\n  old = d\n  d min= d min.plus A\n  d min= A' min.plus d\n"
        "until [max abs(d - old)] == 0 and nvals(d) == n",
    ],
)
def test_on_a_path_the_work_is_linear(loop):
    program = gb.compile(f"{RELAX}{loop}\nreturn d")
    np.testing.assert_array_equal(program(A=PATH).to_dense(), np.cumsum(np.arange(N)))
    plan = program.plan(A=PATH)
    assert "where Δ is what the last round changed" in remarks(plan)
    assert entries_made(plan) < 25 * N
    assert max(kernel.profile.calls for kernel in plan.profile().kernels) < 2 * N


@pytest.mark.parametrize("target", ["cpu-checked", "cuda-sim"])
def test_components_where_nearly_all_changes_and_where_little_does(target):
    graph = graphs.of_scale("uniform", 7)[:100, :100].tolil()
    graph[:, 40:], graph[40:, :] = 0, 0
    graph[np.arange(50, 98), np.arange(51, 99)] = graph[np.arange(51, 99), np.arange(50, 98)] = 1
    labels = csgraph.connected_components(graph := graph.tocsr())[1]
    with gb.options(target=target), always_parallel():
        found = gb.run("c = range(n)\nfor k = 1 to n do c min= A min.second c\nreturn c", A=graph)
    np.testing.assert_array_equal(found.to_dense(), np.unique(labels, return_index=True)[1][labels])


def test_a_matrix_takes_only_its_new_entries():
    program = gb.compile("R = A pair TRUE\nrepeat\n  Old = R\n  R lor= R any.pair A\nuntil R == Old\nreturn R")
    assert program(A=PATH).nvals == N * (N - 1) // 2
    assert "ΔR any.pair A" in remarks(program.plan(A=PATH))


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        ("d max= d min.plus A", "does not absorb a term that comes again"),
        ("d<v> min= d min.plus A; v = 1 - v", "does not absorb a term that comes again"),
        ("d min= d min.plus A; d = d + 1", None),
        ("d += d +.* A", None),
        ("d min= d min.plus (A * k)", "both of the product's operands change"),
    ],
)
def test_where_an_old_term_can_matter_all_is_read(step, reason):
    text, given = f"{RELAX}for k = 1 to 20 do\n  {step}\nreturn d", {"A": PATH, "v": np.arange(N) % 2}
    said = remarks(gb.compile(text).plan(**given))
    assert "where Δ is" not in said and (reason or "") in said
    assert_same(rewritten(text, given), as_written(text, given))


@pytest.mark.parametrize(
    ("weights", "dtype"), [([5, 2**63 - 1, 9], np.int64), ([np.inf, -np.inf, 1], float), ([np.nan, 1, -4], float)]
)
def test_each_rounds_values_stay_as_written(weights, dtype):
    """Integers wrap, and NaN never equals itself, so `until` must not take it for settled."""
    text = """d(0) = 0; k = 0
repeat
    old = d
    d min= d min.plus A
    Seen[k] = d; k += 1
until d == old or k == 12
return Seen"""
    given = {"A": gb.Matrix.from_coo([0, 1, 2], [1, 2, 1], np.array(weights, dtype), (3, 3))}
    assert_same(gb.run(text, **given), as_written(text, given))


def test_a_comparison_may_depend_on_the_position():
    text = f"{RELAX}repeat\n  old = d\n  d min= d min.plus A\nuntil nvals(select(d != old and row > 1)) == 0\nreturn d"
    assert_same(gb.run(text, A=PATH), as_written(text, {"A": PATH}))


SWEEP = """t = fp64(n); t(:) = inf; t(0) = 0; low = 0.0
for i = 0 to rounds do
    low = low + step
    bucket = select(low - 40 <= t < low)
    t min= bucket min.plus A
return t"""


def test_a_sweep_reads_only_what_its_bound_has_not_passed():
    ones = gb.run("return one(A)", A=PATH)
    program, given = gb.compile(SWEEP), {"A": ones, "rounds": N, "step": 1.0}
    np.testing.assert_array_equal(program(**given).to_dense(), np.arange(N))
    plan = program.plan(**given)
    assert "the entries of t that the rising bound has not passed" in remarks(plan)
    assert entries_made(plan) < N * N / 2


def test_a_bound_that_falls_after_all_gets_the_loop_as_written():
    given = {"A": gb.run("return one(A)", A=PATH), "rounds": 9, "step": -1.0}
    text = SWEEP.replace("low = 0.0", "low = 45.0")
    assert_same(rewritten(text, given), as_written(text, given))
    assert as_written(text, given).to_dense()[3] == 3


def test_a_counted_search_with_a_branch_stops_and_still_makes_its_checks():
    text = """frontier(0) = TRUE
for level = 1 to 1000 do
    seen<frontier> = level
    if nvals(frontier) > 0 then
        frontier<<!seen>> = frontier any.pair A
    else
        require {}, "idle"
return seen"""
    path = gb.Matrix.from_coo([0, 1], [1, 2], shape=(3, 3))
    plan = gb.compile(text.format("ok")).plan(A=path, ok=True).profile()
    assert max(kernel.profile.calls for kernel in plan.kernels) == 4
    assert gb.run(text.format("ok"), A=path, ok=True).to_dense().tolist() == [1, 2, 3]
    for test in ("ok", "level < 900"):
        with pytest.raises(gb.Error, match="idle"):
            gb.run(text.format(test), A=path, ok=False)


@pytest.mark.parametrize(("first", "last"), [(0, 999), (5, 700), (701, 700), (700, 700)])
def test_a_range_of_a_sparse_vector(first, last):
    u = gb.Vector.from_coo([4, 5, 700, 999], [1, 2, 3, 4], 1000)
    part = gb.run("return u(a:b)", u=u, a=first, b=last)
    assert part.to_dict() == {i - first: x for i, x in u.to_dict().items() if first <= i <= last}

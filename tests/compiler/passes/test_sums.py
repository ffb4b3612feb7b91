"""The order of products, and computing only what is read. Answers are held to dense NumPy."""

import itertools
import json

import numpy as np
import pytest

import gbdsl as gb
from benchmarks.compiler import plain
from benchmarks.compiler.plain_pairs import GROUPS
from tests.support.common import assert_same, random_container
from tests.support.isolation import isolated, peak_kilobytes
from tests.support.rewriting import Rewritten

N = 48
PAIRS = [pair for pairs in GROUPS.values() for pair in pairs if isinstance(pair.plain, str)]


@pytest.fixture(scope="module")
def inputs():
    rng = np.random.default_rng(5)
    given = {name: random_container(rng, (N, N), 0.2, float) for name in "AB"}
    given |= {name: random_container(rng, (N,), 1, float) for name in "uv"}
    return given | {"X": random_container(rng, (N, 2), 1, float), "I": [3, 1, 3], "s": 2}


def remarks(plan):
    return "\n".join(remark for kernel in json.loads(plan.dump("json"))["kernels"] for remark in kernel["remarks"])


def makes_a_product(plan):
    """Of two matrices, or an outer one, with no mask."""
    return any("mxm" in k["ops"] and "masked" not in k["method"] for k in json.loads(plan.dump("json"))["kernels"])


def rewritten(text, inputs):
    return Rewritten(gb.compile(text), inputs, eager=False)(**inputs)


def as_written(text, inputs):
    with gb.options(target="reference"):
        return gb.run(text, **inputs)


FORMULAS = {  # each with what the plan shows, and its value
    "return A' +.* B +.* u": ("(B +.* u) +.* A", lambda A, B, u, **_: A.T @ B @ u),
    "return [+_j A +.* B]": ("A +.* [+_j B]", lambda A, B, **_: (A @ B).sum(1)),
    "return diag(A +.* B)": ("[+_j A * B']", lambda A, B, **_: np.diag(A @ B)),
    "C<{A}> = u +.* v'\nreturn C": ("u(row) * v(col)", lambda A, u, v, **_: (A != 0) * np.outer(u, v)),
    "return diag(u) +.* A +.* diag(v)": ("(u(row) * A) * v(col)", lambda A, u, v, **_: u[:, None] * A * v),
    "return (A - u +.* v' / 4) +.* u": ("[+ v * u]", lambda A, u, v, **_: (A - np.outer(u, v) / 4) @ u),
    "C = A +.* B\nreturn C(s, :)": ("A(s, :) +.* B", lambda A, B, **_: (A @ B)[2]),
    "C = abs(A +.* B - 9)\nreturn [+ C(:, s)]": (
        "A +.* B(:, s)",
        lambda A, B, **_: sum(abs(x - 9) for x in (A @ B)[:, 2] if x),
    ),
    "y = A +.* u\nreturn y(I)": ("A(I, :) +.* u", lambda A, u, **_: (A @ u)[[3, 1, 3]]),
    "P = A\nfor k = 1 to s do P = P +.* B\nreturn P +.* u": (
        "A +.* (B +.* (B +.* u))",
        lambda A, B, u, **_: A @ B @ B @ u,
    ),
}


@pytest.mark.parametrize("text", FORMULAS)
def test_a_formula_is_rewritten_and_right(text, inputs):
    (shown, formula), program = FORMULAS[text], gb.compile(text)
    plan, result = program.plan(**inputs), program(**inputs)
    assert shown in remarks(plan).partition("rewritten as")[2] and not makes_a_product(plan)
    expected = formula(**{name: np.asarray(x) for name, x in inputs.items()})
    np.testing.assert_array_equal(np.asarray(result), expected)
    with gb.options(fuse=False):
        assert "rewritten" not in str(program.plan(**inputs))


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair.name)
def test_a_plain_text_makes_no_product_that_the_experts_does_not(pair):
    given = plain.operands(pair.graph, 7)
    first, expert = (gb.compile(text).plan(**given) for text in (pair.plain, pair.expert))
    assert makes_a_product(first) <= makes_a_product(expert)
    plain.assert_same(rewritten(pair.plain, given), as_written(pair.expert, given))


def test_sizes_choose_the_order_at_each_call():
    program, rng = gb.compile("return A +.* B +.* C"), np.random.default_rng(0)
    for shapes, first in [
        ((2, 90, 90, 90), None),
        ((90, 90, 90, 2), "C"),
        ((90, 2, 90, 2), "C"),
        ((2, 90, 2, 90), None),
    ]:
        A, B, C = (rng.integers(1, 4, shape) for shape in itertools.pairwise(shapes))
        said = remarks(program.plan(A=A, B=B, C=C))
        assert ("rewritten" in said) if first else ("A +.* B stays as written: for these sizes" in said)
        np.testing.assert_array_equal(program(A=A, B=B, C=C).to_dense(), A @ B @ C)


def test_a_loop_keeps_a_small_product_and_not_a_large_one(inputs):
    text = "G = M' +.* M\ny = [+_i M]\nfor k = 1 to 100 do y = G +.* y / 1000\nreturn y"
    assert makes_a_product(gb.compile(text).plan(M=inputs["X"]))
    assert not makes_a_product(gb.compile(text).plan(M=inputs["A"]))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("return [max_j A +.* B]", "A +.* B stays as written: no law moves the max that reads it into it"),
        ("return abs(A +.* B) +.* u", "no law moves the plus"),
        ("return (A +.* B) +.pair u", "no law moves the plus"),
        ("operator mix(x, y) = x * y + 1\nreturn A +.mix B +.mix u", "no law moves the plus"),
        ("C = A +.* B\nreturn C, C +.* u", "it is returned"),
    ],
)
def test_the_plan_says_why_a_product_stays(text, reason, inputs):
    plan = gb.compile(text).plan(**inputs)
    assert makes_a_product(plan) and reason in remarks(plan)


def test_a_users_monoid_is_associative_and_no_more(inputs):
    join = "monoid join(x, y) = x + y + 1 identity -1\n"
    for text, moves in (("return [join_j A join.second B]", True), ("return [join_j A join.plus B]", False)):
        assert makes_a_product(gb.compile(join + text).plan(**inputs)) != moves
        assert_same(rewritten(join + text, inputs), as_written(join + text, inputs))


def test_monoids_of_one_name_in_two_calls_are_not_one(inputs):
    with gb.options(target="reference"):
        given = {name: gb.run(f"return cast({name}, int64)", **inputs) for name in "AB"}
    inner = "monoid m(x, y) = x max y identity 0\nC = A m.second B"
    outer = "monoid m(x, y) = x + y identity 0\nreturn [m_j C]"
    with gb.options(target="reference"):
        expected = gb.run(outer, C=gb.run(inner, **given)["C"])
    assert_same(gb.run(outer, C=gb.run(inner, **given)["C"]), expected)


def matrix(rows, dtype=float):
    return gb.Matrix.from_coo(*np.indices(np.shape(rows)).reshape(2, -1), np.array(rows, dtype).ravel())


# Regrouping any of these would change the result. A is a row, B a column or a square, and u a vector.
BREACHES = {
    "inf times a sum": ("+.*", [[np.inf]], [[2, -1]], [1, 1], float, np.nan),
    "inf after a sum": ("+.*", [[2, -1]], [[1], [1]], [np.inf], float, np.inf),
    "inf minus inf": ("min.plus", [[-np.inf, 0]], [[0], [0]], [np.inf], float, np.nan),
    "a negative factor": ("max.times", [[-1]], [[1, 2]], [1, 1], float, -1),
    "NaN under max.min": ("max.min", [[5]], [[np.nan, 1]], [np.nan, 9], float, 5),
    "a sum that wraps": ("min.plus", [[100]], [[1, 50]], [0, 0], np.int8, -106),
    "a product that wraps": ("max.times", [[2**62]], [[1, 2]], [1, 1], np.int64, 2**62),
}


@pytest.mark.parametrize("name", BREACHES)
def test_data_that_breaks_a_law_gets_the_formula_as_written(name):
    semiring, A, B, u, dtype, expected = BREACHES[name]
    given = {"A": matrix(A, dtype), "B": matrix(B, dtype), "u": np.array(u, dtype)}
    for text in (f"return A {semiring} B {semiring} u", f"return select(A, row >= 0) {semiring} B {semiring} u"):
        run = Rewritten(gb.compile(text), given, eager=True)
        np.testing.assert_equal(run(**given).to_dict(), {0: expected})
        assert run.fired["false assumption"] == 1


def test_an_integer_product_wraps_before_it_meets_floats(inputs):
    given = {"A": matrix([[2**62, 1], [2, 1]], np.int64), "u": [1.0, 0.0]}
    assert Rewritten(gb.compile("return A +.* A +.* u"), given, eager=True)(**given).to_dict()[0] == 2


@pytest.mark.parametrize("target", ["cpu", "cuda-sim"])
def test_one_program_serves_ordinary_data_and_the_rest_in_turn(target, inputs):
    program, A, B = gb.compile("return A +.* B +.* (u + 1)"), inputs["A"], gb.run("return B - 2", **inputs)
    for u in (np.ones(N), np.r_[np.inf, np.ones(N - 1)], np.arange(N) * 1.0):
        expected = as_written(program.source, {"A": A, "B": B, "u": u})
        with gb.options(target=target):
            assert_same(program(A=A, B=B, u=u), expected)
    assert np.isfinite(expected.to_dense()).all()


def test_checks_are_made_of_what_is_never_computed(inputs):
    for text, message in [
        ("return (A +.* X +.* B) +.* u", "the shapes do not fit"),
        ("C = A +.* B\nreturn C(s + 99, :)", "index 101 is out of range"),
        ('C = A +.* B\nrequire [+ C] < 0, "too large"\nreturn C +.* u', "too large"),
    ]:
        with pytest.raises(gb.Error, match=message):
            rewritten(text, inputs)


def test_the_diagonal_of_a_product_that_is_nearly_square():
    A, B = np.arange(160).reshape(16, 10) % 4, np.arange(150).reshape(10, 15) % 3
    np.testing.assert_array_equal(rewritten("return diag(A +.* B)", {"A": A, "B": B}).to_dense(), np.diag(A @ B))


def test_columns_in_a_loop_are_rows_of_the_transpose(inputs):
    program = gb.compile("t = 0\nfor j in range(n - 2) do t += j * [+ A(:, j)] + [max A(:, j:j+2)]\nreturn t")
    A = inputs["A"].to_dense()
    assert program(inputs["A"]) == sum(j * A[:, j].sum() + A[:, j : j + 3].max() for j in range(N - 2))
    plan = program.plan(inputs["A"]).profile()
    assert remarks(plan).count("reads rows of A'") == 2
    assert sum(kernel.profile.directions.get("pull", 0) for kernel in plan.kernels) == 0


@isolated()
def test_a_rank_one_matrix_of_a_trillion_entries_is_never_made():
    u = np.arange(1 << 20) % 3
    assert gb.run("G = u +.* u' + diag(u)\nreturn u +.* G +.* u", u=u) == int(u @ u) ** 2 + int((u**3).sum())
    assert peak_kilobytes() < 1_000_000

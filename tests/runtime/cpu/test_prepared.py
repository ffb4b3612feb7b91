"""A call that is like the one before takes a short way. It must notice each difference that matters."""

import itertools

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.runtime import program as programs
from tests.support.common import assert_same

ONES, VARIED = (gb.Matrix.from_coo([0, 1, 2], [1, 2, 0], values, (3, 3)) for values in (1, [2, 3, 4]))


def assert_as_reference(program, calls):
    """Each call is made twice, after each other one."""
    with gb.options(target="reference"):
        expected = [program(*args, **kwargs) for args, kwargs in calls]
    for pair in itertools.product(range(len(calls)), repeat=2):
        for k in (pair[0], *pair):
            assert_same(program(*calls[k][0], **calls[k][1]), expected[k], str(pair))


def test_a_repeated_call_binds_nothing(monkeypatch):
    with gb.options(target="cpu"):
        gb.algorithms.bfs_levels(VARIED, 0)
        monkeypatch.delattr(programs.Program, "_bind")
        assert gb.algorithms.bfs_levels(VARIED, 1).to_dense().tolist() == [2, 0, 1]
        with pytest.raises(gb.Error, match="7"):
            gb.algorithms.bfs_levels(VARIED, 7)


def test_types_values_and_spellings():
    program = gb.compile("Function f(A, x, y = 5)\n  return [+ A] * x - y")
    wide = gb.Matrix.from_coo([0, 2**40], [1, 2], [2, 3], (2**41, 3))
    pending = gb.run("B = A + A", A=VARIED)["B"]
    matrices = ONES, VARIED, gb.Matrix.from_dense(np.full((3, 3), 0.5)), wide, pending, np.eye(3)
    calls = [((A, 2), {}) for A in matrices] + [((VARIED, x), {}) for x in (3, 2.5, True, 2**63 + 1, np.int8(3))]
    assert_as_reference(program, [*calls, ((VARIED,), {"x": 1, "y": 2}), ((VARIED,), {"y": 1, "x": 2})])


def test_numbers_that_decide_a_type_or_a_size():
    small = gb.Vector.from_dense(np.arange(3, dtype=np.int8))
    program = gb.compile("Function f(u, x)\n  return u + x")
    assert_as_reference(program, [((small, x), {}) for x in (1, -100)])
    with pytest.raises(gb.Error, match="1000 does not fit int8"):
        program(small, 1000)
    powers = gb.compile("Function f(A, k)\n  B = A\n  for j = 1 to k do B = B +.* A\n  return [+ B]")
    assert_as_reference(powers, [((VARIED, k), {}) for k in (0, 2, 30)])


def test_an_assumption_that_fails_for_later_values():
    program = gb.compile("Function f(A, u)\n  return A +.* A +.* u")
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(90_000, 3000, replace=False), 300)
    ordinary = rng.integers(-2, 3, 3000).astype(float)
    u = gb.Vector.from_dense(np.ones(300))
    matrices = (gb.Matrix.from_coo(rows, cols, np.r_[first, ordinary[1:]], (300, 300)) for first in (1, np.inf))
    assert_as_reference(program, [((A, u), {}) for A in matrices])

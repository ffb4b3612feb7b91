"""The shapes of containers that start empty, and the oracle for the parser and the checker."""

import numpy as np
import pytest

import gbdsl as gb
from tests.support import equivalent_programs
from tests.support.common import SCALE, TARGET

INPUTS = {"A": np.roll(np.eye(4, dtype=np.int64), 1, axis=1), "B": np.ones((3, 5), np.int64), "w": [1, 2, 3], "c": 0}
FILL = "t = 0\nfor k = 1 to 2 do\n  f(:) = 1\n  t += nvals(f)\n  if k == 1 then f = range(n)\nreturn t"
SEARCHES = "for s = 0 to 1 do\n  q(s) = TRUE\n  for k = 1 to 2 do q = q any.pair A\nreturn [+ q second row]"


def run(text, target="reference"):
    with gb.options(target=target):
        return gb.run(text, **INPUTS)


@pytest.mark.parametrize("target", [TARGET, "reference"])
def test_a_shape_that_varies_in_a_loop_does_not_start_at_0(target):
    assert (run(FILL, target), run(SEARCHES, target)) == (8, 0 + 3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FILL.replace("range(n)", "range(n - 1)"), 4 + 3),
        ("if c then x(0) = 1 else x(1) = 2\nreturn [+ x +.* B]", 10),
        ("x(:) = 1\nif c then x = range(3)\nreturn [+ x +.* B]", 15),
        ("x(:) = 1; y = w\nfor k = 1 to c do y = 2 * y * range(3)\nreturn nvals(x + y)", 3),
        ("x(:) = 1\nif c then y = range(nvals(w))\nif c then x += y\nreturn nvals(x) + 0 * n", 4),
        ("if c then x = range(nvals(w))\nx(:) = 1\nreturn nvals(x) + 0 * n", 4),
        ("if c then x(0) = 1; x = x + range(nvals(w))\nreturn nvals(x + w)", 3),
        ("for k = 1 to 2 do\n  m = range(nvals(w))\n  x<m> += k\nreturn [+ x]", 6),
        ("for k = 1 to 2 do\n  L[k] = range(nvals(w))\nreturn [+ L[2]], size(L[0])", (3, 3)),
        ("for k = 1 to 2 do\n  {I, X} <- w * k\n  sums += {I, X}\nreturn [+ sums], size(sums)", (18, 3)),
        ("for k = 1 to 2 do\n  y<!m> += w\n  m = select(w > 1)\nreturn [+ y]", 7),
        ("t = 0\nfor k = 1 to 2 do\n  if k > 1 then x(0) = 1\n  t += nvals(x)\n  x = w\nreturn t", 3),
        ("for k = 1 to 2 do x = range(k)\nx(0) = 5\nreturn [+ x]", 6),
        ("x(:) = 1\nreturn [+ x + range(size(x))] + 0 * n", 10),
        ("if c > 0 then x = int64(c - 1)\nx(:) = 1\nreturn nvals(x) + 0 * n", 4),
        ("Function F(a, c)\n  if c then return a\n  return a(0:2)\nx(:) = 1\nreturn nvals(x + F(w, c))", 3),
    ],
)
def test_a_use_decides_the_shape_through_branches_and_loops(text, expected):
    assert run(text) == expected


def test_a_name_that_was_never_written_is_empty_with_the_inferred_shape():
    assert run("if c then x(0) = 1; if n > 9 then x = range(nvals(w))")["x"].shape == (4,)


def test_a_write_with_no_shape_to_go_by_is_an_error():
    with pytest.raises(gb.Error, match="line 2: the shape of `x` cannot be inferred"):
        run("for k = 1 to c do x = range(k)\nx(:) = 1\nreturn nvals(x)")


def plain(result):
    """Without its type, which a declaration fixes and a loop widens ahead of time."""
    if isinstance(result, list | tuple):
        return list(map(plain, result))
    return (result.shape, result.to_dict()) if isinstance(result, gb.Vector | gb.Matrix) else result


@pytest.mark.parametrize("seed", range(12 * SCALE))
def test_declaring_unrolling_and_inlining_change_no_result(seed):
    first, *others = dict.fromkeys(equivalent_programs.spellings(seed))
    inputs = equivalent_programs.inputs(seed)
    with gb.options(target="reference"):
        expected = plain(gb.run(first, **inputs))
        for text in others:
            assert plain(gb.run(text, **inputs)) == expected, f"{first}\n\nagainst\n\n{text}"

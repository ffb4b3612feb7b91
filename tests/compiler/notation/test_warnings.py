"""Programs that run, but not as they were meant to."""

import os
import re
import subprocess
import sys
import warnings
from math import inf

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.ir.errors import Source
from gbdsl.compiler.notation.comments import divisions
from tests.support.command import gbdsl
from tests.support.common import ROOT, TARGET

INPUTS = {"A": np.diag([5, 7], k=1), "x": 7, "k": 2, "count": 3, "u": [4, 6, 8], "far": inf, "near": 99.0}
START = "d = int64(n); d(:) = inf; d(0) = 0\n"
RELAX = "for i = 1 to n do d min= d min.plus A\n"


def run(text, target="reference"):
    """The result, and the warnings."""
    with gb.options(target=target), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gb.run(text, **INPUTS)
    assert all(each.filename == __file__ for each in caught)
    return result, [str(each.message) for each in caught]


def test_a_division_that_is_a_comment():
    result, (warning,) = run("y = 1\nhalf = x // 2\nreturn half")
    assert result == 7
    assert re.fullmatch(r"line 2: .*comment.*\n    half = x // 2\n {13}\^{4}\nfix: .*idiv.*", warning)


@pytest.mark.parametrize(
    "text",
    [
        "h = x//2",
        "h = x  //  2.0",
        "h = x // k",
        "h = x // count",
        "h = (x + n - 1) // n",
        "h = [+ u] // nvals(u)",
        "h = x // [+ u]",
        "h = u // 2 + 1  // halve",
        "h = x // (2 * k) # halve",
        "h = x // -2",
        "h = x // u(0)",
        "h = x // 2; y = 3",
        "h = x // 2 == 1",
        "h = 100 // k",
        "x = x // 10",
        "if k > 1 then h = x // 2",
        "return x // 2, k",
        "operator half(a) = a // 2\nh = half(u)",
    ],
)
def test_other_divisions(text):
    assert ["idiv" in warning for warning in run(text)[1]] == [True]


@pytest.mark.parametrize(
    "text", ["if x // 2 > 1 then y = 1", "y = u(x // 2)", "x //= 2", "for i = 0 to n // 2 do y = i"]
)
def test_a_division_that_breaks_the_line_is_named_in_the_error(text):
    with pytest.raises(gb.Error, match="idiv"):
        gb.compile(text)


@pytest.mark.parametrize(
    "text",
    [
        "// 2\nh = x",
        "h = x //",
        "h = x # 2",
        "h = x // half",
        "h = x // 2 is a guess",
        "h = x // the k of the paper",
        "h = x // 1-based",
        "h = x // O(n)",
        "h = x // k = 2",
        "h = x // (3)",
        "h = x // 0",
        "h = x // TODO: k",
        "h = x // https://example.org/2",
        "h = x      // 7",
        "h = x // h",
        "h = 0 // k",
        "h = fp64(n) // n",
        "h = u // n x 1",
        "h = A +.* u // A * u",
        "h = (1 + // k\n2)",
        "for i = 1 to k do // k\n    h = i",
        "Function F(x) // x\n    return x\nh = F(1)",
        'require x > 0, "x // 2"',
    ],
)
def test_real_comments_are_quiet(text):
    assert run(text)[1] == []


def test_the_projects_own_comments_are_quiet():
    texts = [path.read_text("utf-8") for folder in ("algorithms", "examples") for path in (ROOT / folder).glob("*.gb")]
    texts += [path.read_text("utf-8") for path in (ROOT / "gbdsl" / "networkx_backend").glob("*.gb")]
    for page in ROOT / "README.md", *(ROOT / "docs").glob("*.md"):
        texts += re.findall(r"(?s)```gb\n(.*?)```", page.read_text("utf-8"))
    assert sum("//" in text for text in texts) > 20
    assert [str(x.wording) for text in texts for x in divisions(Source(text)) if not x.unused] == []


def test_an_integer_infinity_in_a_product():
    _, (warning,) = run(START + RELAX + "return d")
    assert warning.startswith("line 1: int64 has no inf, so it becomes 9223372036854775807, and line 2 computes")
    for advised in START.replace("int64", "fp64"), START.replace("d(:) = inf; ", ""):
        lengths, warned = run(advised + RELAX + "return d")
        assert (lengths.to_dict(), warned) == ({0: 0, 1: 5, 2: 12}, [])


@pytest.mark.parametrize(
    "text",
    [
        "d = int64(n); d(:) = -inf; d(0) = 0; d max= d max.plus A",
        "let d ∈ ℕ32^n; d(:) = ∞; d = A' min.+ d",
        "D = int64(n, n); D<!{A}> = inf; D<A> = A; D = D min.plus D",
        "d = int32(n); d(1) = inf; e = d min.plus A",
        "d = int64(n); d([1, 2]) = inf; e = d + u",
        "d = int64(n); d = u * inf; e = d + 1",
        "d = int64(n); d = ifelse(u > 4, inf, u); e = [+ d]",
        "f(:) = inf; f(0) = 0; e = cast(f, int64) min.plus A",
        "big = cast(inf, int64); d(:) = big; e = d min.plus A",
        "t = int64(); t = inf; e = t + 1",
        "t = int64(); t = inf; return t + 1",
        START + "e = intersect(min, d, 2 min d max d) + 1",
        "t = int64(); t min= 1 / 0; e = t + x",
        "d = int64(n); d(:) = far; e = d min.plus A",
        "d = int64(n); d(:) = -far; e = d - 1",
        START + "e = d(1) + A(1, 2)",
        START + "e = A + d(row)",
        START + "e = select(d >= 0) min.plus A",
        START + "L[0] = d; e = 2 * L[0]",
        START + "e = select(d < inf)",
        START + "e = isinf(d)",
        START + "if d(2) == inf then e = 1",
        "operator add(a, b) = a + b\n" + START + "e = d min.add A",
        "Function Step(d, A)\n    return d min.plus A\n" + START + "e = Step(d, A)",
    ],
)
def test_other_integer_infinities(text):
    assert ["`fp64`" in warning for warning in run(text)[1]] == [True]


@pytest.mark.parametrize(
    "text",
    [
        START,
        START + "d min= u; t = [min d] max 3",
        START + "d min= d min.first A",
        START + "e = d min.max A",
        START + "f(0) = 0\nwhile nvals(f) > 0 do\n  f = select(f min.plus A < d)\n  d min= f",
        START + "old = d; d min= u; e = select(d < old) min.plus A",
        START + "e = select(d < cast(inf, int64)) min.plus A",
        START + "e = select(d, d != cast(inf, int64)) min.plus A",
        START + "f<(d < 1000)> = d; e = f min.plus A",
        START + "e = (d min 1000) + 1",
        START + "e = (d idiv 2) min.plus A",
        START + "e = d - 1",
        START + "e = d min.plus cast(A, fp64)",
        START + "d = u; e = d + 1",
        "operator add(a, b) = ifelse(a > 1000, a, a + b)\n" + START + "e = d min.add A",
        "d = int64(n); d(:) = near; e = d min.plus A",
        "d(:) = inf; d(0) = 0; d min= d min.plus A",
        "d = fp64(n); d(:) = inf; d(0) = 0; e = cast(select(d < inf), int64) + 1",
        "d = uint8(n); d(:) = -inf; e = d + 1",
        "monoid least(a, b) = a min b identity cast(inf, int64)\ne = [least u] + 1",
    ],
)
def test_harmless_infinities_are_quiet(text):
    assert run(text)[1] == []


def test_an_integer_infinity_is_the_largest_value_in_compiled_code():
    assert run("d = int8(n); d(:) = inf; d(0) = -inf\nreturn d", TARGET)[0].to_dict() == {0: -128, 1: 127, 2: 127}


def test_warnings_come_from_the_cache_too_and_reach_the_command_line(tmp_path):
    (tmp_path / "graph.txt").write_text("0 1 5\n2 3 7\n")
    (tmp_path / "relax.gb").write_text("Function F(A)\n  " + START + "  return [min d min.plus A] // 2")
    (tmp_path / "main.gb").write_text("use relax\nreturn relax(A)")
    status, _, err = gbdsl(f"run {tmp_path}/main.gb {tmp_path}/graph.txt")
    assert status == 0 and re.findall(r"gbdsl: warning: .*relax\.gb, line (\d)", err) == ["3", "2"]
    assert gbdsl(f"check {tmp_path}/main.gb")[2].count("gbdsl: warning") == 2
    code = (
        "import sys, pathlib, gbdsl; gbdsl.run(pathlib.Path('main.gb'), gbdsl.read('graph.txt')); print(*sys.modules)"
    )
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, env=environment)
    assert re.findall(r"UserWarning: relax\.gb, line (\d)", done.stderr) == ["3", "2"]
    assert TARGET != "cpu" or "compiler.notation" not in done.stdout

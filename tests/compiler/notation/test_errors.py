"""Mistakes give a gb.Error with the line, a caret and a fix."""

import re

import numpy as np
import pytest

import gbdsl as gb

INPUTS = {
    "A": gb.Matrix.from_dense([[0, 1, 2, 0], [0, 0, 3, 0], [4, 0, 0, 5], [0, 0, 0, 0]]),
    "B": gb.Matrix.from_dense([[1, 0, 2], [0, 3, 0]]),
    "u": gb.Vector.from_coo([0, 1, 3], [1, 2, 4], size=4),
    "f": gb.Vector.from_dense(np.array([0.5, 1.5, 2.5, 3.5], np.float32)),
    "b": gb.Vector.from_dense(np.array([1, 2, 3], np.int8)),
    "s": 1,
    "big": 1000,
}

# The carets belong under the part between « and ». Then come words of the message, and of the fix.
SYNTAX = [
    ("x = 3 «%» 2", "not part of the notation", "mod"),
    ("x «⊙»= u", "not part of the notation", "accumulator"),
    ("x = nvals«(»u\ny = 1", "never closed", "close"),
    ("x = [+ u«)»", "cannot close the `[`", "`]`"),
    ('require s > 0, «"»open', "never closed", "same line"),
    ("if s then\n    x = 1\n  «y» = 2", "matches no open block", "line it up"),
    ("x = 1\n  «y» = 2", "no block is open", "line it up"),
    ("while s > 0 do\n«x» = 1", "an indented block", "indent"),
    ("if s > 0«:»\n  x = 1", "expected `then`", "if condition then"),
    ("for i = 1 to 3 do«:»\n  x = 1", "expected a block", "remove the `:`"),
    ("if s then x = 1\n«elif» s = 2 then x = 2", "not a keyword", "else if"),
    ("for i = 1 to 3 do\n  x = i\n«end»", "not a keyword", "indentation"),
    ("«def» F(A):\n  return A", "not a keyword", "Function"),
    ("retrun «u»", "expected `=`", "did you mean `return`"),
    ("Function Triangle «Count»\n  t = 1", "end of the line", "one word"),
    ("x «=»= 1", "comparison is not a statement", "`=` to assign"),
    ("x = y «=» 1", "end of the line", "`==` to compare"),
    ("x = 2«u»", "expected an operator", "`*` multiplies"),
    ("x = (1)/(2)«[»+ u]", "end of the line", "`*` multiplies"),
    ("x = A«^»T", "end of the line", "`A'`"),
    ("x = A «.»* A", "end of the line", "`A +.* B`"),
    ("x = A +«*» A", "expected a value", "`A +.* B`"),
    ("x = A +. «A»", "expected an operator", "min.plus"),
    ("x = A(«1:», :)", "both of its ends", "`a:b`"),
    ("x = A(«:»2, :)", "both of its ends", "`a:b`"),
    ("x = [+_«{»ij} A(i, j)]", "subscript", "braces"),
    ("x = tril(A, k«=»1)", "expected `,`", "by position"),
    ("x<u «=» u", "expected `>`", "close the mask"),
    ("x<«u > 0»> = u", "needs brackets", "`x<(u > 0)>`"),
    ("g<«a == b»> = 1", "needs brackets", "`g<(a == b)>`"),
    ("g<«a >= 1»> += u >= 2", "needs brackets", "`g<(a >= 1)>`"),
    ("g<<!«a < b and c»>>(:) = 1", "needs brackets", "`g<<!(a < b and c)>>`"),
    ("x = A or«.»and A", "expected a value", "lor.land"),
    ("x = 1 «if» s else 2", "end of the line", "ifelse"),
    ("let x ∈ «ℚ16»^n", "not a type", "ℚ32"),
    ("operator «min»(x, y) = x\nz = 1", "is taken", "another name"),
    ("monoid «m»(x) = x identity 0\nz = 1", "two parameters", "m(x, y)"),
]
NAMES = [
    ("frontier = u\nx = «fronteir» any.pair A", "has no value", "did you mean `frontier`"),
    ("x = A «mni».plus A", "not a monoid", "did you mean `min`"),
    ("x = A min.«pluss» A", "no operator", "did you mean `plus`"),
    ("x = A «plus_times» u", "no operator", "plus.times"),
    ("x = A «second».min u", "not a monoid", "max, min, plus"),
    ("x = «nvlas»(u)", "no function", "did you mean `nvals`"),
    ("x = «sum»(u)", "no function", "[+ u]"),
    ("x = «sort»(u)", "no function", "u(argsort(u))"),
    ("x = «A.T»", "no fields", "`A'`"),
    ("x = «A.nvals»", "no fields", "`nvals(A)`"),
    ("for i in «s» do x = 1", "not a scalar", "range(s)"),
    ("x = «nrom»(u)", "no function", "define it above"),
    ("x = «float»(s)", "no function", "cast(x, fp64)"),
    ("x = «max»(u)", "takes 2 operands", "[max u]"),
    ("x = A +.«mul» A", "no operator", "`times`"),
    ("x = cast(int64, «u»)", "not a type", "cast(u, int64)"),
    ("x = «x» + 1", "has no value", "read before it is written"),
    ("x = [+_j A(«i», j)]", "not a subscript", "[+_j A(:, j)]"),
    ("x = [+_i A(i, «i»)]", "both rows and columns", "diag(A)"),
    ("x = [+_ij A(i, j) * A(«j», i)]", "both rows and columns", "B'(i, j)"),
    ("x = cast(u, «float»)", "not a type", "fp32"),
    ("operator g(x) = x * «s»\ny = g(u)", "has no value", "only its parameters"),
    ("operator g(x) = «g»(x)\ny = g(u)", "in terms of itself", "recurse"),
    ("Function F(w)\n  return «F»(w)\nx = F(u)", "cannot be called", "above it"),
    ("Function F(w)\n  return w\nx = «F(u, u)»", "2 arguments", "F(w)"),
    ("Function F(w)\n  return w, w\nx = «F(u)»", "gives 2 values", "a, b = F(x)"),
    ("«break»", "outside any loop", "remove"),
    ("return 1\n«x = 2»", "never run", "indentation"),
    ("«if s > 0 then» return 1", "nothing to return", "end with `return`"),
]
SHAPES_AND_TYPES = [
    ("x = B «+.*» A", "`B` is 2x3, but `A` is 4x4", "`'` missing"),
    ("x = A «+» B", "`A` is 4x4, but `B` is 2x3", "same shape"),
    ("x = A «*» u", "`A` is a matrix, but `u` is a vector", "matrix product"),
    ("x = A «/» [+_j A]", "`[+_j A]` is a vector", "d(row)"),
    ("x = A; x *= «u»", "`u` is a vector", "d(row)"),
    ("x = A; x<«u»> = 1", "the mask `u` is a vector", "select(A, m(row))"),
    ("x = diag(A, «1»)", "takes one argument", "not a diagonal"),
    ("x = u(«u > 1»)", "must be an integer", "select"),
    ("e = int64(0); x = e(«0»)", "`e` has 0 positions", "no index fits"),
    ("x = u + 1; x(«9») = [+ u]", "`x` has 4 positions", "0 to 3"),
    ("x = u; x<«b»> = 1", "the mask `b` has size 3", "shape of its target"),
    ("x = u; x(0:1) = «b»", "has size 2, but `b` has size 3", "keeps the shape"),
    ("x = 2 «+.*» A", "has a scalar and a matrix", "scale"),
    ("x = «A(1)»", "takes two indices", "A(i, :)"),
    ("x = «A[0]»", "not a list", "A(i, j)"),
    ("x = «[+ u](2)»", "is a scalar", "multiply"),
    ("x = u(«n / 2»)", "must be an integer", "idiv"),
    ("x = u(«f»)", "must be an integer", "cast"),
    ("x = «fp32(u)»", "takes its dimensions", "cast(u, fp32)"),
    ("x = f «band» 1", "works on integers", "cast"),
    ("while «u > 0» do x = 1", "must be a scalar", "nvals(u) > 0"),
    ("x = 0\nx += «u»", "is a scalar", "reduce"),
    ("x = 0\n«for i = 1 to 2 do» x = x + u", "enters this loop as a scalar", "different name"),
    ("if s > 0 then x = 1 else x = u\ny = «x»", "a scalar on one path", "different name"),
    ("T[0] = u; V[0] = f\nif nvals(u) > 1 then T = V\nx = «T»[0]", "fp32 vector items on one path", "different name"),
    ("«x(0, 0)» = 1; y = x +.* B", "cannot be inferred", "declare"),
    ("T[0] = u; «T[1]» = b", "has size 4", "share one shape"),
    ("x(«big») = TRUE; y = x any.pair A", "index 1000 is out of range", "0 to 3"),
    ("x = A(«-1», :)", "index -1 is out of range: `A` has 4 rows", "0 to 3"),
    ("x = A(0, «1:4»)", "index 4 is out of range: `A` has 4 columns", "0 to 3"),
    ("x = fp64(«-s»)", "between 0 and the limit", "in that range"),
    ("x = b «*» big", "1000 does not fit int8", "cast"),
    ("«while TRUE do» x = u + 1", "can never end", "`break`"),
    ("x = «99999999999999999999»", "does not fit 64 bits", "float"),
]
WHILE_RUNNING = [
    ("x = «u(2)»", "`u` has no entry at 2", "has(u, i)"),
    ("x = f(«b * 2»)", "index 6 is out of range", "0 to 3"),
    ("e = int64(0); x = e(«[0]»)", "`e` has 0 positions", "no index fits"),
    ("T[0] = u; x = T[«s»]", "the list `T` has length 1", "count from 0"),
    ("if nvals(u) > 9 then y = 1\nx = «y»", "did not run", "before the loop or branch"),
]


def check(error, marked, message, fix):
    *above, line = marked[: marked.index("«")].split("\n")
    shown = re.sub("[«»]", "", marked).split("\n")[len(above)].strip()
    carets = " " * len(line.lstrip()) + "^" * (marked.index("»") - marked.index("«") - 1)
    heading, *picture, advice = str(error).split("\n")
    assert heading.startswith(f"line {len(above) + 1}: ") and message in heading
    assert picture == [f"    {shown}", f"    {carets}"]
    assert advice.startswith("fix: ") and fix in advice


@pytest.mark.parametrize(("marked", "message", "fix"), SYNTAX, ids=[case[0] for case in SYNTAX])
def test_syntax_errors_come_from_compile(marked, message, fix):
    with pytest.raises(gb.Error) as caught:
        gb.compile(re.sub("[«»]", "", marked))
    check(caught.value, marked, message, fix)


@pytest.mark.parametrize(("marked", "message", "fix"), CALLS := NAMES + SHAPES_AND_TYPES, ids=[c[0] for c in CALLS])
def test_names_shapes_and_types_are_checked_by_the_call(marked, message, fix):
    program = gb.compile(re.sub("[«»]", "", marked))
    with pytest.raises(gb.Error) as caught:
        program(**INPUTS)
    check(caught.value, marked, message, fix)


@pytest.mark.parametrize("target", ["cpu", "reference"])
@pytest.mark.parametrize(("marked", "message", "fix"), WHILE_RUNNING, ids=[case[0] for case in WHILE_RUNNING])
def test_errors_that_depend_on_the_entries(marked, message, fix, target):
    with gb.options(target=target), pytest.raises(gb.Error) as caught:
        gb.run(re.sub("[«»]", "", marked) + "\nreturn x", **INPUTS)
    check(caught.value, marked, message, fix)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("prod", 8), ("mean", 7 / 3), ("norm", 21**0.5), ("all", True), ("trace", 0), ("argmax", 3), ("argmin", 0)],
)
def test_the_advice_for_a_foreign_name_works(name, expected):
    with pytest.raises(gb.Error) as caught:
        gb.run(f"return {name}(u)", **INPUTS)
    advised = re.search("fix: write `(.*?)`", str(caught.value))[1]
    with gb.options(target="reference"):
        assert gb.run(f"return {advised}", **INPUTS) == expected


def test_require_shows_the_users_message():
    program = gb.compile('require nvals(u) > s, "too {few} entries"\nreturn s')
    assert program(u=INPUTS["u"], s=2) == 2
    with pytest.raises(gb.Error, match=r"line 1: too \{few\} entries"):
        program(u=INPUTS["u"], s=3)


def test_an_error_names_its_file(tmp_path):
    (path := tmp_path / "typo.gb").write_text("x = 1\ny = x +\n")
    with pytest.raises(gb.Error, match=r"typo\.gb, line 2: expected a value"):
        gb.compile(path)

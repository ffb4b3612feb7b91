"""What the language's rules give, on small operands whose results can be worked out on paper.

These test the front end, so they run in the reference interpreter. In an expected value, `_` is an absent entry.
"""

import itertools
import re

import numpy as np
import pytest

import gbdsl as gb

_ = None


def container(rows, dtype=np.int64):
    cells = np.array(rows, object)
    where = np.nonzero(cells != _)
    values = cells[where].astype(dtype)
    if cells.ndim == 1:
        return gb.Vector.from_coo(*where, values, size=len(cells))
    return gb.Matrix.from_coo(*where, values, shape=cells.shape)


def plain(result):
    if isinstance(result, list | tuple):
        return type(result)(map(plain, result))
    if not isinstance(result, gb.Vector | gb.Matrix):
        return result
    cells = np.full(result.shape, _)
    for where, value in result.to_dict().items():
        cells[where] = value
    return cells.tolist()


INPUTS = {
    "A": container([[_, 1, 2], [_, _, 3], [4, _, _]]),
    "B": container([[1, _, 2], [_, 3, _]]),
    "u": container([1, 2, _, 4]),
    "v": container([_, 10, 20, _]),
    "m": container([1, 0, 1, _]),
    "w": container([1, _, 2]),
    "f": container([1.5, _, 2.5, _], np.float32),
    "i8": container([100, -100], np.int8),
    "u8": container([200, 3], np.uint8),
    "u64": container([200, 3], np.uint64),
    "k": 2,
    "x": 0.5,
}


@pytest.fixture(autouse=True)
def reference():
    with gb.options(target="reference"):
        yield


def result(text):
    """The value of an expression, or what statements leave in `r`."""
    return gb.run(text if re.search(r"\br\b", text) else f"r = {text}", **INPUTS)["r"]


def table(*rows):
    return pytest.mark.parametrize(("text", "expected"), rows, ids=[row[0] for row in rows])


@table(
    ("A +.* w", [4, 6, 4]),
    ("w @ A", [8, 1, 2]),
    ("B min.plus A", [[6, 2, 3], [_, _, 6]]),
    ("A' any.pair w", [True, True, True]),
    ("A min.secondi w", [2, 2, 0]),
    ("A max.firsti w", [0, 1, 2]),
    ("B max.secondj A", [[0, 1, 2], [_, _, 2]]),
    ("A lor.> w", [False, True, True]),
    ("u +.* v", 20),
    ("u' +.* v", 20),
    ("w +.* w'", [[1, _, 2], [_, _, _], [2, _, 4]]),
    ("A(:, 2) min.plus A(0, :)", [[_, 3, 4], [_, 4, 5], [_, _, _]]),
    ("A(0, :) +.* A(:, 2)", 3),
    ("u + v'", [1, 12, 20, 4]),
    ("u - v", [1, -8, -20, 4]),
    ("u min v", [1, 2, 20, 4]),
    ("u max v", [1, 10, 20, 4]),
    ("m lor v", [True, True, True, _]),
    ("m lxor v", [True, True, False, _]),
    ("u * v", [_, 20, _, _]),
    ("u / v", [_, 0.2, _, _]),
    ("u < v", [_, True, _, _]),
    ("u second v", [_, 10, _, _]),
    ("u land m", [True, False, _, _]),
    ("union(times, u, v)", [1, 20, 20, 4]),
    ("intersect(+, u, v)", [_, 12, _, _]),
    ("abs(-u) + 1", [2, 3, _, 5]),
    ("1.0 DIV u", [1, 0.5, _, 0.25]),
    ("times(u, x)", [0.5, 1, _, 2]),
    ("u * 0", [0, 0, _, 0]),
    ("u - u", [0, 0, _, 0]),
    ("select(1 < A <= 3)", [[_, _, 2], [_, _, 3], [_, _, _]]),
    ("select(u < 2 or u > 3)", [1, _, _, 4]),
    ("select(u + v > 10)", [_, 12, 20, _]),
    ("select(u, u mod 2 == 0)", [_, 2, _, 4]),
    ("select(u, gt(k))", [_, _, _, 4]),
    ("select(A, tril)", [[_, _, _], [_, _, _], [4, _, _]]),
    ("select(A, triu(2))", [[_, _, 2], [_, _, _], [_, _, _]]),
    ("tril(B)", [[1, _, _], [_, 3, _]]),
    ("tril(B, -1)", [[_, _, _], [_, _, _]]),
    ("offdiag(B)", [[_, _, 2], [_, _, _]]),
    ("[+ A]", 10),
    ("[+_ij A(i, j)]", 10),
    ("[* u]", 8),
    ("[max_i u(i)]", 4),
    ("[min select(f > 9)]", np.inf),
    ("[+_j B(:, j)]", [3, 3]),
    ("[+_i B(i, :)]", [1, 3, 2]),
    ("[max_j 2 * B]", [4, 6]),
    ("[+_j B'(:, j)]", [1, 3, 2]),
    ("r = w; r = [+ A]", [3, 3, 4]),
    ("r<w> = [+ A]", [3, _, 4]),
    ("r<B> = [+ A]", [[10, _, 10], [_, 10, _]]),
    ("A([2, 0], [0, 2, 2])", [[4, _, _], [_, 2, 2]]),
    ("A(1:2, :)", [[_, _, 3], [4, _, _]]),
    ("A(0, 1:2)", [1, 2]),
    ("u(2:1)", []),
    ("u([3, 2, 3])", [4, _, 4]),
    ("A(2, 0) + u(k - 1)", 6),
    ("[has(u, 2), has(m, 1), has(A, 0, 1)]", [False, True, True]),
    ("kron(w, w)", [1, _, 2, _, _, _, 2, _, 4]),
    ("kron(+, B(0:0, :), B)", [[2, _, 3, _, _, _, 3, _, 4], [_, 4, _, _, _, _, _, 5, _]]),
    ("diag([0, 2], 3)", [[True, _, _], [_, _, _], [_, _, True]]),
    ("diag(w)", [[1, _, _], [_, _, _], [_, _, 2]]),
    ("diag(B)", [1, 3]),
    ("topk(A, 1)", [[_, _, 2], [_, _, 3], [4, _, _]]),
    ("ifelse(u > 1, u, 0)", [0, 2, _, 4]),
    ("range(k + 1)", [0, 1, 2]),
    ("[nvals(m), nrows(B), ncols(B), size(u), n]", [3, 2, 3, 4, 3]),
)
def test_operations(text, expected):
    assert plain(result(text)) == expected


@table(
    ("r = u; r(2) = 9", [1, 2, 9, 4]),
    ("r = u; r(:) = 9", [9, 9, 9, 9]),
    ("r = u; r(0:2) = w", [1, _, 2, 4]),
    ("r = u; r([0, 0, 2]) = [5, 6, 7]", [6, 2, 7, 4]),
    ("r = u; r([0, 0, 2]) += [5, 6, 7]", [12, 2, 7, 4]),
    ("r = u; r([0, 0, 2]) -= [5, 6, 7]", [-10, 2, -7, 4]),
    ("r = u; r([3, 3]) min= [3, 9]", [1, 2, _, 3]),
    ("r = u; r<m>(1:2) = 9", [1, 2, 9, 4]),
    ("r = u; r<<m>>(1:2) = 9", [1, _, 9, _]),
    ("r = u; r(1:3)<w> = 9", [1, 9, _, 9]),
    ("r = u; r(0:2)<<w>> = 9", [9, _, 9, 4]),
    ("r = A; r(0, :) = empty", [[_, _, _], [_, _, 3], [4, _, _]]),
    ("r = A; r(:, 2) = w", [[_, 1, 1], [_, _, _], [4, _, 2]]),
    ("r = A; r([2, 0], :) = B", [[_, 3, _], [_, _, 3], [1, _, 2]]),
    ("r = u; r *= 2", [2, 4, _, 8]),
    ("r = u; r MINUS= 1", [0, 1, _, 3]),
    ("r = u; r(:) += 1", [2, 3, 1, 5]),
    ("r = u; r *= v", [1, 20, 20, 4]),
    ("r -= u", [-1, -2, _, -4]),
    ("r max= -2", -2),
    ("r <- {[0, 1, 1], [2, 0, 0], [1, 2, 3]}", [[_, _, 1], [3, _, _]]),
    ("r += {[0, 2, 2], [1, 2, 3]}", [1, _, 5]),
    ("r = int64(4); r <- {[1], 7}", [_, 7, _, _]),
    ("r <- {[0], [7]}; y = A +.* r", [7, _, _]),
    ("{I, _, X} <- B; r = 10 * I + X", [1, 2, 13]),
    ("r = u; y <- r; y(0) = 9", [1, 2, _, 4]),
)
def test_writes(text, expected):
    assert plain(result(text)) == expected


@pytest.mark.parametrize(
    ("structure", "complement", "replace", "add"), list(itertools.product([False, True], repeat=4))
)
def test_masks_follow_the_specification(structure, complement, replace, add):
    old, new, mask = zip(*itertools.product([_, 5], [_, 7], [_, 0, 1]), strict=True)
    expected = []
    for c, t, m in zip(old, new, mask, strict=True):
        allowed = (m is not _ if structure else bool(m)) != complement
        written = ((c or 0) + (t or 0) or _) if add else t
        expected.append(written if allowed else _ if replace else c)
    inner, later = "!" * complement + ("{m}" if structure else "m"), "!" * complement + ("s(m)" if structure else "m")
    symbols = inner.replace("!", "¬")
    spellings = (
        [f"<<{inner}>>", f"<{later}, r>", f"⟦{symbols}⟧"] if replace else [f"<{inner}>", f"<{later}>", f"⟨{symbols}⟩"]
    )
    for spelling, shape in itertools.product(spellings, [(12,), (3, 4)]):
        c, t, m = (container(np.reshape(x, shape)) for x in (old, new, mask))
        got = gb.run(f"c{spelling}{'+' * add}= t", c=c, t=t, m=m)["c"]
        assert plain(got) == np.reshape(expected, shape).tolist(), spelling


@table(
    ("1 + 2 * 3", 7),
    ("8 - 2 - 1", 5),
    ("8 DIV 2 + 2", 6),
    ("1 PLUS 2 TIMES 3", 7),
    ("1 + 2 min 2 * 2", 3),
    ("2 pow 3 * 2", 64),
    ("-k pow 2", 4),
    ("7 mod 4 == 3", True),
    ("3 > 2 > 1", True),
    ("not 1 > 2 and FALSE", False),
    ("TRUE or TRUE and FALSE", True),
    ("w * A +.* w", [4, _, 8]),
    ("-A' min.plus w", [-2, 0, -1]),
    ("Aᵀ ⊕.⊗ w ⊖ w ⊘ 1", [7, 1, 0]),
    ("A’ +.× w", [8, 1, 2]),
    ("[1 ≤ 2, 1 ≥ 2, 1 ≠ 2, −∞ < 0]", [True, False, True, True]),
    ("r ← 0; for j ∈ range(4) do r ⊕= j", 6),
    ("Δt = 2; ΔT = 3; r = Δt * ΔT  # names keep their case", 6),
    ("IF True THEN r = NVALS(A MIN.Plus w) // keywords do not", 3),
    ("min = 1; size = 2; r = min + size + size(u)", 7),
)
def test_precedence_and_spelling(text, expected):
    assert plain(result(text)) == expected


@table(
    ("for i = 1 to 3 do r += i", 6),
    ("r = 7; for i = 1 to 0 do r = i", 7),
    ("r = 0; for i = 3 downto 1 do r = 10 * r + i", 321),
    ("r = 0; for i in range(k) do r = 10 * r + i + 1; i = 9; k = 9", 12),
    ("r = 1; while r < 9 do r *= 2", 16),
    ("r = 9; do r += 1 while r < 3", 10),
    ("r = 0\nrepeat\n  r += 1\nuntil r = 3", 3),
    ("if k = 1 then r = 1\nelse if k = 2 then r = 2\nelse r = 3", 2),
    ("for i = 1 to 9 do\n  if i mod 2 = 0 then continue\n  if i > 6 then break\n  r += i", 9),
    ("for i = 1 to 3 do\n  for j = 1 to 3 do\n    if j > i then break\n    r += 1", 6),
    ("if has(u, 2) and u(2) > 0 then r = 1 else r = 0", 0),
    ("if u == u + 0 and u != u + v and m != select(m > 0) then r = 1", 1),
    ("for i = 1 to 2 do r[i] = i * w", [[_, _, _], [1, _, 2], [2, _, 4]]),
    ("if k = 2 then L[0] = k else L[0] = x\nr = L[0] / 4", 0.5),
    ("L[0] = u; L[1] = f; r = L[1]", [1.5, _, 2.5, _]),
    ("L[0] = u; T = L; T[0](0) = 9; r = [size(L), L[0](0), T[0](0)]", [1, 1, 9]),
    ("r = u; for i = 1 to 2 do r = r / 2", [0.25, 0.5, _, 1]),
    ("r = B; r = r'", [[1, _], [_, 3], [2, _]]),
    ("r(1) = 1; y = B +.* r", [_, 1, _]),
    ("r(1) = 1; y = r +.* B", [_, 1]),
    ("if k = 2 then r <- {[1], [7]}", [_, 7]),
    ("for i = 1 to 2 do r <- {[i], [7]}", [_, _, 7]),
    ("if k = 2 then r <- {[1], [7]}\ny = A +.* r", [_, 7, _]),
    ("if k = 2 then {_, X} <- u; r<X> = 5", [5, 5, 5]),
    ("n = 2; r(:) = 1 / n", [0.5, 0.5]),
    ("for i = 1 to 2 do\n  r<!done> += u\n  done<v> = TRUE", [2, 2, _, 8]),
    ("operator perm2(x) = x * (x - 1)\nr = perm2(u)", [0, 2, _, 12]),
    ("operator place(x) = 10 * row + col\nr = place(B)", [[0, _, 2], [_, 11, _]]),
    ("operator over(x, t) = x + row > t\nr = select(u, over(k))", [_, 2, _, 4]),
    ("operator gap(x, y) = abs(x - y)\nr = u; r gap= v", [1, 8, 20, 4]),
    ("monoid hypot(x, y) = sqrt(x*x + y*y) identity 0\nr = [hypot [3, 4]]", 5),
    ("monoid both(x, y) = 10 * x * y identity 0.1\nr = B both.first w", [20, _]),
    ("Function Twice(y, t = 2)\n  return t * y\nr = Twice(Twice(w), 3)", [6, _, 12]),
    ("Function Ends(y)\n  return [min y], [max y]\nlo, hi = Ends(u); r = hi - lo", 3),
    ("Function Set(y)\n  y(0) = 9\n  return y\nr = u; z = Set(r)", [1, 2, _, 4]),
    ("Function Gap(y)\n  for i in range(4) do\n    if not has(y, i) then return i\n  return -1\nr = Gap(u)", 2),
    ("Function Order(A)\n  return n\nr = Order(B)", 2),
)
def test_control_functions_and_inference(text, expected):
    assert plain(result(text)) == expected


@table(
    ("i8 + 100", ("int8", [-56, 0])),
    ("i8 * k", ("int8", [-56, 56])),
    ("i8 + 1000", ("int64", [1100, 900])),
    ("i8 * size(i8)", ("int64", [200, -200])),
    ("i8 + u8", ("int16", [300, -97])),
    ("i8 / 8", ("float64", [12.5, -12.5])),
    ("u64 - 1", ("uint64", [199, 2])),
    ("u64 min -1", ("float64", [-1, -1])),
    ("u64 > -1", ("bool", [True, True])),
    ("f * x * n", ("float32", [2.25, _, 3.75, _])),
    ("f * u", ("float64", [1.5, _, _, _])),
    ("(u > 1) + (u > 0)", ("int64", [1, 2, _, 2])),
    ("u iseq 2", ("int64", [0, 1, _, 0])),
    ("[i8 +.* i8, [+ abs(i8)]]", ("int64", [20000, 200])),
    ("(B > 0) +.* (B > 0)'", ("int64", [[2, _], [_, 1]])),
    ("B any.pair w", ("bool", [True, _])),
    ("[7, -7, 7, -7, 0] idiv [2, 2, 0, 0, 0]", ("int64", [3, -3, 2**63 - 1, -(2**63), 0])),
    ("[7, -7, 7, 7] mod [2, 2, -2, 0]", ("int64", [1, 1, -1, 0])),
    ("cast([1e99, -1e99, 0 / 0, -1.9], int8)", ("int8", [127, -128, 0, -1])),
    ("r = i8; r(0) = 1000", ("int64", [1000, -100])),
    ("r = i8; r(0) = x", ("float64", [0.5, -100])),
    ("r = u64; r(0) = -1", ("float64", [-1, 3])),
    ("r = int8(4); r = f", ("int8", [1, _, 2, _])),
    ("r = uint8(2); r(:) = 257; r += i8", ("uint8", [101, 157])),
    ("r[0] = bool(4); r[0](:) = m; r = r[0]", ("bool", [True, False, True, _])),
    ("let r ∈ ℚ32^(1×k)", ("float32", [[_, _]])),
    ("let: r ∈ ℕ₁₆^n", ("uint16", [_, _, _])),
)
def test_types(text, expected):
    assert (str(result(text).dtype), plain(result(text))) == expected


def test_an_operator_takes_a_vector_looked_up_by_position():
    text = "operator exceeds(d, w) = d + w > 3\nreturn select(A, exceeds(u(row), A)), A * exceeds(v(col), 2)"
    with gb.options(target="reference"):
        kept, scaled = gb.run(text, A=[[1, 3], [3, 4]], u=[1, 0], v=gb.Vector.from_coo([1], [5], 2))
    assert (kept.to_dict(), scaled.to_dict()) == ({(0, 1): 3, (1, 1): 4}, {(0, 1): 3, (1, 1): 4})


def test_a_first_write_starts_from_the_input_and_leaves_it_alone():
    given = container([1, _, 3])
    assert plain(gb.run("d(1) = 2; y = A +.* d", A=INPUTS["A"], d=given)["d"]) == [1, 2, 3]
    assert plain(gb.run("d(1) = 2; y = A +.* d", A=INPUTS["A"])["d"]) == [_, 2, _]
    assert plain(given) == [1, _, 3]


def test_parameters_defaults_and_several_results():
    program = gb.compile("Function Scale(y, by = 2)\n  return by * y\nFunction Both(y)\n  return Scale(y), n")
    assert plain(program(INPUTS["w"], n=7)) == ([2, _, 4], 7)
    assert plain(program["Scale"](INPUTS["w"], by=3)) == [3, _, 6]


def test_names_match_pythons_keywords():
    assert gb.run("return ϵ + ℓ", ϵ=1, ℓ=2) == 3


def test_random_depends_on_seed_and_position_only():
    a, b, c = (x.to_dense() for x in gb.run("y = range(4000); return random(y, 1), random(-y, 1), random(y, 2)"))
    assert (a == b).all() and (a != c).all()
    assert (abs(np.histogram(a, bins=4, range=(0, 1))[0] - 1000) < 120).all()


def test_shape_errors_respect_a_guard_that_the_shapes_decide():
    program = gb.compile("if ncols(B) != nrows(B) then return 0\nreturn [+ B +.* B]")
    assert program(INPUTS["B"]) == 0
    assert program(INPUTS["A"]) == np.linalg.matrix_power(INPUTS["A"].to_dense(), 2).sum()


def test_a_shape_error_after_a_break_comes_from_the_call():
    with pytest.raises(gb.Error, match="shapes do not fit"):
        gb.run("for i = 1 to 9 do\n  if nvals(u) > i then break\n  y = B +.* u", **INPUTS)


@pytest.mark.parametrize(
    ("dtype", "number", "widened"),
    [("int8", 127, "int8"), ("int8", 128, "int64"), ("uint64", 5, "uint64"), ("uint64", -1, "float64")],
)
def test_a_passed_integer_widens_its_target_only_if_it_must(dtype, number, widened):
    w = gb.run("w(0) = x; return w", w=np.array([1, 2], dtype), x=number)
    assert (w.dtype, w.to_dense().tolist()) == (widened, [number, 2])


@pytest.mark.parametrize("target", ["cpu", "reference"])
@pytest.mark.parametrize(
    ("dense", "expected"),
    [([[0, 1], [1, 0]], True), ([[5, 1], [2, 0]], True), ([[0, 1], [0, 0]], False), ([[1, 0, 0], [0, 1, 0]], False)],
)
def test_undirected_asks_about_the_pattern(dense, expected, target):
    with gb.options(target=target):
        assert gb.run("return undirected(A)", dense) is expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("x = u(row)", "no entries here"), ("x = u * col", "no columns"), ("x = A * u(col)", "do not fit")],
)
def test_a_position_needs_a_container_that_has_it(text, message):
    with pytest.raises(gb.Error, match=message):
        gb.run(text, A=np.ones((2, 3)), u=[1, 2])


@pytest.mark.parametrize("target", ["cpu", "reference"])
def test_roots_follows_each_path_to_its_end(target):
    with gb.options(target=target):
        assert gb.run("return roots(f)", [1, 2, 2, 4, 4, 0]).to_dense().tolist() == [2, 2, 2, 4, 4, 2]
        for forest, message in (([1, 0], "cycle"), ([0, 2, 3, 1], "cycle"), ([0, 2], "index 2"), ([0, -1], "index -1")):
            with pytest.raises(gb.Error, match=message):
                gb.run("return roots(f)", forest)

"""Dimensions far beyond the entries."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

import gbdsl as gb
from gbdsl import algorithms
from gbdsl.compiler.analysis import costs
from gbdsl.runtime.lazy import hypersparse
from tests.support.common import SCALE, always_parallel, assert_same
from tests.support.isolation import isolated
from tests.support.random_programs import Generator

HUGE, IPV4 = 2**60, 2**32


def graph(n, vertices=40, edges=150, seed=0):
    """A symmetric one, the same with its vertices numbered from 0, and their indices."""
    rng = np.random.default_rng(seed)
    ids = np.unique(np.r_[0, 1, 2, n - 1, n - 2, rng.integers(0, n, vertices - 5)])
    i, j = np.r_[np.arange(len(ids)), rng.integers(0, len(ids), edges)], rng.integers(0, len(ids), edges + len(ids))
    i, j, values = np.r_[i, j], np.r_[j, i], np.tile(rng.integers(1, 9, len(i)), 2)
    made = (
        gb.Matrix.from_coo(*at, values, (size, size), "min") for *at, size in ((ids[i], ids[j], n), (i, j, len(ids)))
    )
    return *made, ids


def inputs(n):
    A, _, ids = graph(n)
    u = gb.Vector.from_coo(np.r_[ids[::3], 77], np.arange(len(ids[::3]) + 1) % 5, n)
    return {"A": A, "B": graph(n, seed=1)[0], "u": u, "I": np.r_[ids[[5, 3, 5, -1]], 99], "s": int(ids[7])}


TEXTS = [
    "return A + B, A * A', [+_j A], [max_i B], nvals(A), nrows(A), undirected(A), undirected(triu(A))",
    "C<A> = A +.* A; return C, u min.plus A, A any.secondi u, u +.* u",
    "return tril(A, -1), triu(A, 5), offdiag(A), select(A, row + col < 9), A * 0 + 1 second col, u second row",
    "return A(s, :), A(:, s), A(I, :), A(I, I), u(I), has(A, s, 12345), diag(A), diag(u)",
    "h = n idiv 2; return A(h:n - 1, 1:h), u(1:h), A(s, 1:h), A(0:2, s), A(1:3, :)",
    "C = A; C(s, 424242) = 7; C(I, I) += A(I, I); w = u; w(I) = 3; w(n - 5) = 1; return C, w",
    "h = n idiv 2; C = A; C(h:n - 1, 0:h - 1) = A(0:h - 1, 0:h - 1); return C",
    "{R, K, X} <- A; C = int64(n, n); C <- {n - 1 - R, K idiv 2 + 3, X}; return R, K, C",
    "return topk(A, 2), head(A, 1), topk(u, 3), random(u, 1), u +.* u'",
    "return resize(A, n idiv 2, 3), resize(u, 100), resize(A(I, I), n, n), resize(u(I), n)",
    "w = int64(n)\nfor k = 1 to 300 do w(abs(hash(k)) mod n) += k\n{P, X} <- w\nreturn P, X",
    "w = int64(n); p = 5\nfor k = 1 to 6 do\n  w(p) = k\n  {P, _} <- w\n  p = [max P] * 3 + size(P)\nreturn w",
    "for k = 0 to 2 do\n  L[k] = u\n  u = u +.* A\nreturn L, L[1]",
]


@pytest.mark.parametrize("k", range(len(TEXTS)))
def test_every_operation_keeps_the_indices(k):
    given = inputs([HUGE, IPV4][k % 2])
    program = gb.compile(TEXTS[k])
    if "C(h:n" in TEXTS[k]:  # the reference would store the marks of the range
        h, old = given["A"].shape[0] // 2, given["A"].to_dict()
        kept = {(i, j): x for (i, j), x in old.items() if i < h or j >= h}
        assert program(**given).to_dict() == kept | {(i + h, j): x for (i, j), x in old.items() if max(i, j) < h}
        return
    with gb.options(target="reference"):
        expected = program(**given)
    with gb.options(target=["cpu", "cpu-checked", "cuda-sim"][k % 3], fuse=k % 4 != 1), always_parallel():
        found = program(**given)
    if "secondi" in TEXTS[k]:
        assert all((i, j) in given["A"].to_dict() for i, j in found[2].to_dict().items())
        found, expected = ((*x[:2], x[2].nvals, x[3]) for x in (found, expected))
    assert_same(found, expected)


def agrees_when_renumbered(seed):
    """The limit on a narrow axis is lowered, so that the reference can run programs that fill a container."""
    generator, rng = Generator(seed), np.random.default_rng(seed)
    text = generator.program()
    lists = set(re.findall(r"\b[IJ]\b", text.partition("I, J, k)")[2]))
    if len(lists) == 2:
        return False
    program, widest = gb.compile(text), 10
    given = generator.inputs(rng, 7 if "J" in lists else 60, 7 if "I" in lists else 45, 0.7)
    given |= {name: gb.Vector.from_coo([], np.zeros(0, int), len(given[name])) for name in {"I", "J"} - lists}
    with gb.options(target="reference"):
        expected = program(**given)
    with (
        mock.patch.multiple(costs, ALWAYS_NARROW=widest, NARROW_PER_ENTRY=0),
        mock.patch.object(hypersparse.Frame, "results", autospec=True, side_effect=hypersparse.Frame.results) as ended,
        gb.options(fuse=seed % 5 > 0, target="cpu-checked" if seed % 4 == 0 else "cpu"),
        always_parallel(),
    ):
        found = program(**given)
    assert_same(found, expected, f"seed {seed}, {generator.types}\n{text}")
    return ended.called


@pytest.mark.parametrize("batch", range(SCALE))
def test_random_programs(batch):
    assert sum(map(agrees_when_renumbered, range(20_000 + 12 * batch, 20_012 + 12 * batch))) >= 3


def test_a_program_can_make_such_a_dimension():
    assert gb.run("x = fp64(2 pow 60); x(123456789012345) = 2; return x").to_dict() == {123456789012345: 2.0}
    built = gb.run("C <- {I, J, 1}; return C", I=[2**50, 3], J=[1, 2**40])
    assert (built.shape, built.to_dict()) == ((2**50 + 1, 2**40 + 1), {(3, 2**40): 1, (2**50, 1): 1})
    n = 2**20
    A = gb.Matrix.from_coo([0, n - 1], [5, 7], [2, 3], (n, n))
    product = gb.run("return kron(A, A)", A=A)
    entries = A.to_dict().items()
    assert product.to_dict() == {(i * n + k, j * n + m): x * y for (i, j), x in entries for (k, m), y in entries}
    with pytest.raises(gb.Error, match="limit of 1,152,921,504,606,846,976"):
        gb.run("return kron(A, A)", A=product)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("w = u\nw(:) = 1\nx = w * 2\nreturn x", 2),
        ("w = u\nx = range(n)\nreturn x * u", 2),
        ("w = u\nw<!{u}> = 1\nreturn [+ w]", 2),
        ("w = u\nw(:) = 1\nreturn select(w, row < 5)", 2),
        ("C = A\nC(:, :) = 1\nreturn C", 2),
        ("C = A\n\nC(s, :) = 1\nreturn C", 3),
        ("return full(A)", 1),
    ],
)
def test_storing_every_position_is_an_error(text, line):
    with pytest.raises(gb.Error, match=f"line {line}: this needs a full (vector|matrix), .* 1,152,921,504,606,846,976"):
        gb.run(text, **inputs(HUGE))


def test_a_fill_that_is_selected_away_costs_nothing():
    A, compact, ids = graph(HUGE)
    text = "d = fp64(n); d(:) = inf; d(s) = 0\nfor k = 1 to 9 do d min= d min.plus A\nreturn select(d < inf)"
    expected = {int(ids[k]): x for k, x in gb.run(text, A=compact, s=3).to_dict().items()}
    assert gb.run(text, A=A, s=int(ids[3])).to_dict() == expected


def test_a_long_axis_is_stored_whole_if_it_must_be_and_can():
    n = 2**24 + 1000
    u = gb.Vector.from_coo([3, n - 1], [True, True], n)
    assert gb.run("w = u; w<!{u}> = FALSE; return nvals(w), [+ w]", u=u) == (n, 2)


@pytest.mark.parametrize(
    "name", ["bfs_levels", "sssp", "bellman_ford", "dfs", "triangle_count", "ktruss", "msbfs", "bidirectional_bfs"]
)
def test_the_library(name):
    A, compact, ids = graph(IPV4)
    algorithm = getattr(algorithms, name)
    vertices = {"triangle_count": [], "ktruss": [], "msbfs": [[3, 9]], "bidirectional_bfs": [3, 3]}.get(name, [3])
    others = [4] * (name == "ktruss")
    expected, found = algorithm(compact, *vertices, *others), algorithm(A, *(ids[v] for v in vertices), *others)
    if name == "triangle_count":
        assert found == expected > 0
        return
    *where, values = expected.to_coo()
    where = [part if size == 2 else ids[part] for part, size in zip(where, expected.shape, strict=True)]
    assert expected.nvals and all(map(np.array_equal, found.to_coo(), (*where, values)))


@pytest.mark.parametrize("name", ["pagerank", "connected_components", "clustering"])
def test_an_algorithm_says_that_its_result_is_full(name):
    with pytest.raises(gb.Error, match="needs a full vector"):
        getattr(algorithms, name)(graph(HUGE)[0])


def test_a_numbering_is_shared_by_calls_and_threads_and_is_renewed():
    A, _, ids = graph(HUGE)
    add, lower = gb.compile("return A + B"), gb.compile("return tril(A)")

    def stream(seed):
        rng, C, expected = np.random.default_rng(seed + 1), A, A.to_dict()
        for step in range(30):
            i, j = int(rng.integers(HUGE)), int(rng.choice(ids))
            C, expected[i, j] = add(A=C, B=gb.Matrix.from_coo([i], [j], [2], C.shape)), 2
            if step % 10 == 9:
                assert lower(A=C).to_dict() == {(i, j): x for (i, j), x in expected.items() if j <= i}
        return list(C.to_dict().items()) == sorted(expected.items())

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(stream, range(8)))


@isolated(memory=2 << 30, seconds=120)
def test_memory_follows_the_entries(tmp_path):
    for n in (2**30, 2**31, IPV4, HUGE):
        A = graph(n)[0]
        result = gb.run("C = A + A'", A=A)
        assert "index_at" not in str(result.plan().profile())
        C = result["C"]
        assert C.to_dict() == {at: 2 * x for at, x in A.to_dict().items()}
        assert f"({n - 1}, " in str(C) and "<img" in C._repr_html_() and f"{n}x{n}" in repr(C)
        for x in (C, gb.run("return A(n - 1, :)", A=C)):
            assert_same(pickle.loads(pickle.dumps(x)), x)
            for name in ("a.mtx", "a.npz", "a.csv", "a.txt"):
                gb.write(tmp_path / name, x)
                assert_same(gb.read(tmp_path / name), x, name)
    for convert in (C.to_dense, C.to_scipy, C.to_networkx):
        with pytest.raises(gb.Error, match="to_coo"):
            convert()


def test_repeats_and_limits_of_coordinates():
    rows, cols = [HUGE - 1, 16, HUGE - 1, 0], [3, 0, 3, HUGE - 1]
    made = gb.Matrix.from_coo(rows, cols, [1, 2, 4, 8], dup="plus")
    assert list(made.to_dict().items()) == [((0, HUGE - 1), 8), ((16, 0), 2), ((HUGE - 1, 3), 5)]
    with pytest.raises(gb.Error, match=rf"\({HUGE - 1}, 3\) is given twice"):
        gb.Matrix.from_coo(rows, cols)
    wide = gb.Matrix.from_coo([0], [0], shape=(2**40, 2**41))
    assert gb.run("return undirected(A)", A=wide) is False

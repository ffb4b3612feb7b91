"""Records, sorting, scanning, drawing, loops over entries and printing, against NumPy and answers worked by hand."""

import pickle

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import always_parallel

A = gb.Matrix.from_dense([[0, 1.0, 2, 0], [0, 0, 1, 5], [4, 0, 0, 1], [0, 0, 0, 0]])
U = gb.Vector.from_coo([0, 1, 3], [5, 2, 2], size=4)
R = np.array([(2.0, 1), (1.0, 7), (1.0, 3), (np.nan, 0)], dtype=[("a", "f8"), ("b", "i4")])
INPUTS = {"A": A, "u": U, "R": R, "I": gb.Vector.from_coo([0, 2], [3, 1], size=3)}


@pytest.fixture(params=["cpu", "reference", "cuda-sim"])
def target(request):
    with gb.options(target=request.param):
        yield


def plain(result):
    if type(result) is tuple:
        return [plain(x) for x in result]
    return result.to_dict() if isinstance(result, gb.Vector | gb.Matrix) else result


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("return [min_j (weight = A, to = col)]", {0: (1, 1), 1: (1, 2), 2: (1, 3)}),
        ("return [argmin u], [argmax_i A], [argmax A], [argmin R]", [1, {0: 2, 1: 0, 2: 0, 3: 1}, (1, 3), 2]),
        ("return argsort(R), topk(R, 2).b", [{0: 2, 1: 1, 2: 0, 3: 3}, {0: 1, 1: 7}]),
        ("return concat(u, I), reshape(u, 2, 2)", [{0: 5, 1: 2, 3: 2, 4: 3, 6: 1}, {(0, 0): 5, (0, 1): 2, (1, 1): 2}]),
        ("w = u; w(I) += 10; return u(I), w", [{0: 2, 2: 2}, {0: 5, 1: 12, 3: 12}]),
        ("return [+_j select(A, has(u, col))]", {0: 1, 1: 5, 2: 5}),
        ("for i, j, x in A do t += i * j * x\nreturn t", 23),
        ("w = u\nfor i, x in w do w((i + 1) mod 4) = x\nreturn w", {0: 2, 1: 5, 2: 2, 3: 2}),
        ("return popcount(0xF0F), typemax(int8), typemin(u), typemax(A)", [8, 127, -(2**63), np.inf]),
        ("w = [1]\nfor k = 1 to 2 do w = concat(w, w + 1)\nreturn w", {0: 1, 1: 2, 2: 2, 3: 3}),
        ("G = A\nwhile nrows(G) > 2 do G = G(1:nrows(G) - 1, 1:nrows(G) - 1)\nreturn G", {(0, 1): 1}),
        (
            "monoid both(x, y) = (s = x.s + y.s, c = x.c + y.c) identity (s = 0, c = 0)\n"
            "r = [both_j (s = A, c = 1)]\nreturn r.s / r.c",
            {0: 1.5, 1: 3, 2: 2.5},
        ),
        ("sample = u; print = 3; scan = sample(0); return print + scan", 8),
        ("Function concat(x, y)\n    return x + y\nreturn concat(1, 2)", 3),
    ],
)
def test_an_answer_worked_by_hand(text, expected, target):
    assert plain(gb.run(text, **INPUTS)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("return R + R", "record"),
        ("w = u; w<R> = 1; return w", "mask"),
        ("return R.c", "`c`"),
        ("return R min (b = 1, a = 2)", "do not go together"),
        ("return (a = R, b = 1)", "record"),
        ("return (a = 1, a = 2)", "two fields are named"),
        ("return [argmin select(u > 9)]", "no entries"),
        ("return reshape(A, 3, 5)", "reshape"),
        ("return concat(u, A)", "concat"),
        ("return scan(-, u)", "monoid"),
        ("print u\nreturn u", "scalar"),
    ],
)
def test_an_error_says_what_to_write(text, cause):
    with pytest.raises(gb.Error) as caught:
        gb.run(text, **INPUTS)
    assert cause in str(caught.value) and "\nfix: " in str(caught.value)


def test_a_tree_by_records_is_networkxs():
    graph = nx.gnm_random_graph(60, 240, seed=1, directed=True)
    for (u, v), weight in zip(graph.edges, np.random.default_rng(1).random(240), strict=True):
        graph[u][v]["weight"] = weight
    text = """
operator extend(p, w) = (length = p.length + w, parent = p.parent)
best(0) = (length = 0.0, parent = 0)
repeat
    old = best
    best min= (length = best.length, parent = row) min.extend A
until best == old
return best
"""
    lengths, paths = nx.single_source_dijkstra(graph, 0)
    with always_parallel():
        found = gb.run(text, A=graph).to_dict()
    assert found == {v: (lengths[v], [0, *paths[v]][-2]) for v in paths}


def test_records_go_to_python_and_back():
    best, least = gb.run("return [min_j (weight = A, to = col)], [min R]", **INPUTS)
    assert best.dtype.names == ("weight", "to") and (least.a, least.b) == (1, 3) and "(1, 2)" in str(best)
    best, again = pickle.loads(pickle.dumps((best, least)))
    assert again == least and again._fields == least._fields
    assert plain(gb.run("return best.to + x.b", best=best, x=again)) == {0: 4, 1: 5, 2: 6}


def test_a_field_that_nothing_reads_is_not_computed():
    text = "x = (a = A, b = sin(A))\nfor k = 1 to 3 do x = x'\nreturn x.{}"
    assert [".sin." in gb.compile(text.format(field)).plan(A=A).dump("llvm") for field in "ab"] == [False, True]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64, np.int8, np.uint32, bool])
def test_sorting_scanning_and_picking_equal_numpys(dtype):
    program = gb.compile("return argsort(u), scan(max, u), topk(u, k)")
    for size, k in (0, 1), (70, 40), (40_000, 3000):
        x = np.random.default_rng(size).integers(-100, 100, size).astype(dtype)
        with always_parallel():
            order, highest, top = program(u=gb.Vector.from_coo(np.arange(size), x, size=size), k=k)
        np.testing.assert_array_equal(order.to_dense(), np.argsort(x, kind="stable"))
        np.testing.assert_array_equal(highest.to_dense(), np.maximum.accumulate(x))
        np.testing.assert_array_equal(top.to_coo()[0], np.sort(np.argsort(-x.astype(float), kind="stable")[:k]))


def test_topk_is_right_where_its_sample_misleads():
    from gbdsl.compiler.analysis.costs import SAMPLED_ONE_IN

    x = np.random.default_rng(0).random(50_000) + (np.arange(50_000) % SAMPLED_ONE_IN == 0)
    np.testing.assert_array_equal(gb.run("return topk(u, 900)", u=x).to_coo()[0], np.sort(np.argsort(-x)[:900]))


def test_a_sample_is_even_and_follows_its_seed():
    draw, rows = gb.compile("return sample(A, 2, seed)"), np.ones((6000, 4), bool)
    first, again, other = (draw(A=rows, seed=seed).to_dense() for seed in (1, 1, 2))
    pairs, counts = np.unique(first, axis=0, return_counts=True)
    assert (pairs.sum(axis=1) == 2).all() and len(pairs) == 6 and abs(counts - 1000).max() < 120
    assert (first == again).all() and (first != other).any()


def test_print_writes_as_the_call_runs(target, capsys):
    with pytest.raises(gb.Error, match="stop"):
        gb.run('for k = 1 to 3 do\n    print "round", k, nvals(u) / 2\n    require k < 2, "stop"\nreturn u', u=U)
    assert capsys.readouterr().out == "round 1 1.5\nround 2 1.5\n"


def test_a_reduction_of_a_few_rows_equals_that_of_their_copy():
    X = np.random.default_rng(2).integers(0, 3, (3000, 40))
    few, kept = gb.Vector.from_coo([2900, 7, 1500], size=3000), np.isin(np.arange(3000), [7, 1500, 2900])
    text = "S = select(X, has(few, row))\nreturn [+_i S + S * S], [+_j S * 2]"
    for returned in "", ", S":
        columns, rows, *_ = gb.run(text + returned, X=gb.Matrix.from_dense(X), few=few)
        np.testing.assert_array_equal(columns.to_dense(), (X + X * X)[kept].sum(axis=0))
        np.testing.assert_array_equal(rows.to_dense(), 2 * X.sum(axis=1) * kept)

"""Dense layouts: that they change no result, and where they are chosen. GBDSL_TEST_SCALE multiplies the programs."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import shortest_path

import gbdsl as gb
from benchmarks import graphs
from benchmarks.algorithms.paper import LISTINGS
from benchmarks.compiler.learning import ATTENTION
from gbdsl.compiler.ir.dtypes import Layout
from tests.compiler.gpu.test_ptx import checked, with_ptxas
from tests.support import dense_programs, random_programs
from tests.support.common import SCALE, always_parallel, assert_same, iso_only_by_design, using
from tests.support.isolation import isolated, peak_kilobytes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TARGETS = ["cpu", "cpu", "cpu-checked", "cpu", "cuda-sim"]
LAYOUTS = [Layout.BY_ROWS, Layout.BY_COLUMNS, None, Layout.COMPRESSED]
GRAPH = graphs.kronecker(10)
N = GRAPH.shape[0]
SEARCH = """Frontier = bool(size(S), nrows(A)); Levels = int64(size(S), nrows(A))
for k in range(size(S)) do Frontier(k, S(k)) = TRUE
for level = 0 to hops do
    Levels<{Frontier}> = level
    Frontier<<!{Levels}>> = Frontier any.pair A
return Levels"""


def features(*shape, dtype=np.float64, seed=0):
    """Whole numbers, so that sums are exact. None is 0."""
    return np.random.default_rng(seed).choice([-3, -2, -1, 1, 2, 3], shape).astype(dtype)


def kernels(plan):
    return json.loads(plan.dump("json"))["kernels"]


def methods(program, **inputs):
    return " | ".join(kernel["method"] for kernel in kernels(gb.compile(program).plan(**inputs)))


def compare(program, inputs, context, **settings):
    with gb.options(target="reference"):
        expected = program(**inputs)
    with using(**settings), always_parallel():
        assert_same(program(**inputs), expected, f"{context}, {settings}\n{program.source}")


@pytest.mark.parametrize("seed", range(5000, 5000 + 4 * SCALE))
def test_random_program_with_every_matrix_dense(seed):
    generator, rng = random_programs.Generator(seed), np.random.default_rng(seed)
    program, settings = gb.compile(generator.program()), {"layout": LAYOUTS[seed % 2], "target": TARGETS[seed % 5]}
    for size in [(1, 1, 1), (5, 3, 9), (7, 5, 0), (70, 66, 2)][: 4 if settings["target"] == "cpu" else 3]:
        inputs = iso_only_by_design(generator, generator.inputs(rng, *size))
        compare(program, inputs, f"seed {seed}, {size}, {generator.types}", fuse=seed % 7 > 0, **settings)


@pytest.mark.parametrize("seed", range(20 * SCALE))
def test_random_program_on_arrays(seed):
    """Twenty seeds pair each target with each layout."""
    generator, rng = dense_programs.Generator(seed), np.random.default_rng(seed)
    program, settings = gb.compile(generator.program()), {"layout": LAYOUTS[seed % 4], "target": TARGETS[seed % 5]}
    width = dense_programs.WIDTHS[seed % 11] if settings["target"] == "cpu" else 65
    size = min(4096 // width + 1, 300), width, 2
    compare(program, generator.inputs(rng, *size), f"seed {seed}, {size}, {generator.types}", **settings)


@pytest.mark.parametrize(("width", "dtype"), [(5, np.float32), (24, np.int16), (64, np.float64), (70, np.float32)])
def test_sparse_times_dense_against_scipy(width, dtype):
    A, X = scipy.sparse.triu(graphs.weighted(GRAPH, dtype) > 100).astype(dtype).tocsr(), features(N, width, dtype=dtype)
    for operand in (X, np.maximum(X, 0), np.repeat(X, 2, axis=1)[:, ::2]):
        np.testing.assert_array_equal(gb.run("return A +.* X", A=A, X=operand).to_dense(), A @ operand)
    np.testing.assert_array_equal(gb.run("return X +.* A", A=A, X=X.T).to_dense(), X.T @ A)


@pytest.mark.parametrize(("rows", "depth", "width"), [(200, 64, 64), (101, 300, 70), (7, 600, 9)])
def test_dense_times_dense_against_numpy(rows, depth, width):
    X, W = features(rows, depth, dtype=np.float32), features(depth, width, dtype=np.float32, seed=1)
    for left, right in ((X, W), (np.maximum(X, 0), W), (X, np.where(W == 3, np.float32(0), W))):
        with always_parallel():
            np.testing.assert_array_equal(gb.run("return X +.* W", X=left, W=right).to_dense(), left @ right)
    np.testing.assert_array_equal(gb.run("return X min.+ W", X=X, W=W).to_dense(), (X[..., None] + W).min(axis=1))


def test_a_missing_entry_is_not_a_zero():
    """Zero times inf would be NaN."""
    X, W = np.maximum(features(100, 64), 0), features(64, 64)
    W[5, 7], X[:, 9], X[3] = np.inf, 0, 0
    terms = np.where(X[..., None] != 0, X[..., None] * np.where(np.isinf(W), 1, W), 0).sum(axis=1)
    terms[X[:, 5] != 0, 7] = np.inf
    product = gb.run("return X +.* W", X=X, W=W)
    np.testing.assert_array_equal(product.to_dense(), terms)
    assert product.nvals == 99 * 64
    A = scipy.sparse.csr_array(([np.inf, 2.0], ([0, 0], [0, 1])), shape=(100, 100))
    first_row = np.where(X[0] != 0, np.inf, 2 * X[1])
    np.testing.assert_array_equal(gb.run("return A +.* X", A=A, X=X).to_dense()[0], first_row)


def test_attention_stores_no_edge_values():
    Q, K, V = (features(N, 24, seed=seed) / 8 for seed in range(3))
    program, inputs = gb.compile(ATTENTION), {"A": GRAPH, "Q": Q, "K": K, "V": V}
    (kernel,) = kernels(program.plan(**inputs))
    assert {"S", "E", "top", "total"} <= set(kernel["never_stored"])
    weights = np.exp(Q @ K.T) * GRAPH.toarray()
    expected = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300) @ V
    np.testing.assert_allclose(program(**inputs).to_dense(), expected, atol=1e-12)


def test_rows_are_held_only_for_readers_of_the_same_row():
    A, text = graphs.weighted(GRAPH), "B = exp(A / 100)\nd = [+_j B]\nreturn B / d({})"
    assert [len(kernels(gb.compile(text.format(axis)).plan(A))) > 1 for axis in ("row", "col")] == [False, True]


@pytest.mark.parametrize("count", [3, 70, 300])
@pytest.mark.parametrize("graph", ["kronecker", "grid"])
def test_a_batch_of_searches_pushes_and_pulls(graph, count):
    A = graphs.of_scale(graph, 12)
    inputs = {"A": gb.Matrix.from_scipy(A), "S": np.random.default_rng(0).integers(0, A.shape[0], count), "hops": 500}
    levels, expected = gb.run(SEARCH, **inputs), shortest_path(A, unweighted=True, indices=inputs["S"])
    np.testing.assert_array_equal(levels.to_dense(np.inf), expected)
    np.testing.assert_array_equal(levels.to_scipy().toarray(), np.where(np.isinf(expected), 0, expected))
    (step,) = (kernel for kernel in gb.compile(SEARCH).plan(**inputs).profile().kernels if "mxm" in kernel.ops)
    assert step.profile.directions["push"] > 0 and (graph == "grid" or step.profile.directions["pull"] > 0)


def test_the_papers_searches_keep_only_the_sources_rows():
    sources, program = np.array([900, 3, 77]), gb.compile(f"{LISTINGS[3]}  return Seen")
    assert "dense columns" in str(program.plan(A=GRAPH, S=sources))
    expected = np.full((N, N), np.inf)
    expected[sources] = shortest_path(GRAPH, unweighted=True, indices=sources) + 1
    np.testing.assert_array_equal(program(A=GRAPH, S=sources).to_dense(np.inf), expected)


def test_lists_of_dense_matrices_come_back():
    out = gb.run(LISTINGS[4], A=GRAPH, s=(sources := graphs.sources(GRAPH, 3)), nsver=3)
    levels = shortest_path(GRAPH, unweighted=True, indices=sources)
    assert "dense" in str(out.plan("Sigmas"))
    for depth, item in enumerate(out["Sigmas"], 1):
        np.testing.assert_array_equal(item.to_dense(), (levels == depth).T)
    assert gb.run("return nvals(L[0]) + nvals(M)", L=out["Sigmas"], M=out["Sigmas"][1]) == np.isin(levels, (1, 2)).sum()


@pytest.mark.parametrize(
    ("text", "inputs", "dense"),
    [
        ("return A +.* X", {"X": features(N, 8)}, True),
        ("return A +.* X", {"X": scipy.sparse.csr_array(features(N, 8))}, True),
        ("return A +.* X", {"X": features(N, 600) * (np.arange(600) == 5)}, False),
        ("return A +.* A", {"A": graphs.uniform(14)}, False),
        ("C<{A}> = A +.* A\nreturn C", {}, False),
        (SEARCH, {"S": np.arange(16), "hops": 20}, True),
        (SEARCH, {"A": graphs.grid(12), "S": np.arange(2000), "hops": 20}, False),
        (LISTINGS[8] + "  return D", {}, True),
        (LISTINGS[8] + "  return D", {"A": graphs.grid(12)}, False),
        ("return topk(X +.* X', 3)", {"X": features(8192, 8)}, False),
        ("return select(X +.* X' > 70)", {"X": features(8192, 8)}, False),
        ("return [max_j X +.* X']", {"X": features(8192, 8)}, True),
        ("M = int64(4, n)\nfor j in range(n) do M(j mod 4, j) = j\nreturn M, [+ M]", {}, True),
        ("return [+ kron(A, A)]", {"A": features(70, 70)}, False),
    ],
)
def test_what_is_dense(text, inputs, dense):
    assert ("dense rows" in (said := methods(text, **{"A": GRAPH} | inputs)) or "dense columns" in said) == dense


@isolated()
def test_a_thin_matrix_that_stays_sparse_takes_little_memory():
    """A value for each of its positions would take 1 GB."""
    n = 1 << 21
    ring = gb.Matrix.from_coo(np.arange(n), (np.arange(n) + 1) % n)
    inputs = {"A": ring, "S": np.arange(64) * 30_000, "hops": 50}
    assert "dense columns" in methods(SEARCH, **inputs)
    before, levels = peak_kilobytes(), gb.run(SEARCH, **inputs)
    assert levels.nvals == 64 * 51 and levels.to_coo()[2].tolist() == [*range(51)] * 64
    assert peak_kilobytes() - before < 120_000


@isolated(memory=2 << 30)
def test_a_call_that_has_no_room_for_dense_matrices_starts_again():
    n = 1 << 24
    path = gb.Matrix.from_coo(np.arange(1000), np.arange(1, 1001), shape=(n, n))
    inputs = {"A": path, "S": np.arange(500), "hops": 20}
    assert "dense columns" in methods(SEARCH, **inputs)
    assert gb.run(SEARCH, **inputs).nvals == 500 * 21


@isolated()
def test_an_eager_call_reads_an_array_in_place():
    total, X = gb.compile("return [+ X]"), np.ones((1 << 18, 64))
    total(X[: 1 << 12]), total(X[0])
    before = peak_kilobytes()
    assert total(X) == total(X.T) == total(X.ravel()) == X.size
    assert peak_kilobytes() - before < X.nbytes // 1024 // 2


def test_no_result_changes_with_the_array():
    X = features(100, 64)
    kept = [
        gb.run("return X", X),
        gb.run("return X, [+ X]", X)[0],
        gb.run("return X', [+ X]", X.T)[0],
        gb.run("L[0] = X\nreturn L", X)[0],
        gb.run("Y = X * 1", X)["Y"],
        gb.Matrix.from_dense(X),
    ]
    flat = [
        *gb.run("{I, V} <- u\nreturn u, V", X.ravel()),
        gb.run("v = u", X.ravel())["v"],
        gb.Vector.from_dense(X.ravel()),
    ]
    expected, X[:] = X.copy(), 7
    assert all(np.array_equal(vector.to_dense(), expected.ravel()) for vector in flat)
    for result in kept:
        result.to_dense()[:] = 9
        np.testing.assert_array_equal(result.to_dense(), expected)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).to_dense(), expected)


@isolated()
def test_an_array_that_ends_at_a_protected_page():
    import ctypes
    import mmap

    size = 8 * mmap.PAGESIZE
    memory = mmap.mmap(-1, size + mmap.PAGESIZE)
    X = np.frombuffer(memory, np.float32, 1600 * 5, size - 1600 * 5 * 4).reshape(1600, 5)
    X[:] = 1
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(X.ctypes.data + X.nbytes), mmap.PAGESIZE, 0) == 0
    assert gb.run("return [+ X * 2]", X) == 2 * X.size == gb.run("return [+ X * 2] + 2", X.ravel()[1:])


@pytest.mark.parametrize("shape", [(2, 3), (100, 70)])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
def test_zeros_are_kept_on_request(shape, dtype):
    X = np.maximum(features(*shape), 0).astype(dtype)
    assert gb.Matrix.from_dense(X).nvals == np.count_nonzero(X) < X.size
    whole = gb.Matrix.from_dense(X, keep_zeros=True)
    assert whole.nvals == X.size and gb.run("return [+ X == 0]", whole) == np.count_nonzero(X == 0)
    np.testing.assert_array_equal(whole.to_dense(1), X)
    assert_same(gb.run("return full(X)", X), whole)
    with pytest.raises(gb.Error, match="keep_zeros must be True or False"):
        gb.Matrix.from_dense(X, "yes")


def test_full():
    u = gb.Vector.from_coo([1], np.array([5], np.int8), 3)
    filled = gb.run("return full(u), full(u, 7), full(u, 0.5), full(u, 1000), full(u, x)", u=u, x=-2)
    assert [(x.dtype.name, x.to_coo()[1].tolist()) for x in filled[:3]] == [
        ("int8", [0, 5, 0]),
        ("int8", [7, 5, 7]),
        ("float64", [0.5, 5, 0.5]),
    ]
    assert [x.to_coo()[1].tolist() for x in filled[3:]] == [[1000, 5, 1000], [-2, 5, -2]]
    with pytest.raises(gb.Error, match="scalar"):
        gb.run("return full(u, u)", u=u)


def test_programs_may_still_have_their_own_full():
    assert gb.run("return full(1)", full=[4, 5]) == 5
    assert gb.run("full = u * 2\nreturn full(1)", u=[4, 5]) == 10
    assert gb.run("operator full(x) = x + 1\nreturn full(2)") == 3
    assert gb.run("Function full(x)\n    return x * 3\nFunction f(y)\n    return full(y)", 2) == 6


@with_ptxas
@pytest.mark.parametrize("layout", [None, Layout.BY_COLUMNS])
def test_dense_kernels_assemble(layout):
    X, text = (
        features(N, 8),
        ATTENTION.replace("return", "Y =") + "\nZ = Y(0:9, 1:4)\nreturn topk(Z +.* Z', 2), [+_i Y]",
    )
    with using(layout=layout):
        module = gb.compile(text).plan(A=GRAPH, Q=X, K=X, V=X).dump("ptx", arch="sm_80")
    assert {"sums", "positions", "sums" if layout else "dot"} <= {
        name.split("_")[1].rstrip("0123456789") for name in checked(module, "sm_80") if name.startswith("kernel")
    }


@pytest.mark.parametrize("count", [9, 600])
def test_the_librarys_batches(count):
    sources = np.random.default_rng(count).integers(0, N, count)
    expected = shortest_path(GRAPH, unweighted=True, indices=sources)
    np.testing.assert_array_equal(gb.algorithms.msbfs(GRAPH, sources).to_dense(np.inf), expected)
    (step,) = (kernel for kernel in gb.algorithms.msbfs.plan(GRAPH, sources).profile().kernels if "mxm" in kernel.ops)
    assert 0 < step.profile.calls < 20


def test_the_librarys_batched_betweenness():
    G = nx.gnp_random_graph(600, 0.01, seed=1, directed=True)
    A, sources = nx.to_scipy_sparse_array(G), list(range(0, 600, 8))
    expected = nx.betweenness_centrality_subset(G, sources, G)
    np.testing.assert_allclose(gb.algorithms.betweenness(A, sources).to_dense(), [expected[v] for v in G], atol=1e-9)
    assert any("mxm" in k.ops and k.profile.calls for k in gb.algorithms.betweenness.plan(A, sources).profile().kernels)


def test_a_branch_that_the_sizes_rule_out_is_not_compiled():
    program = gb.compile("t = 0\nif size(u) > 100 then\n    for k = 1 to 3 do t += [+ u * k]\nreturn t")
    assert [len(program.plan(np.ones(size)).kernels) for size in (50, 100, 101)] == [0, 1, 1]
    assert [program(np.ones(size)) for size in (50, 100, 101, 1000)] == [0, 0, 606, 6000]
    odd = gb.compile("t = 0\nif size(u) mod 2 == 1 then\n    for k = 1 to 3 do t += [+ u * k]\nreturn t")
    assert [odd(np.ones(size)) for size in range(86, 92)] == [0, 87 * 6, 0, 89 * 6, 0, 91 * 6]


def test_a_long_thin_frontier_prefetches_within_bounds():
    """From both ends of a path, on enough vertices that rows are fetched ahead."""
    n = 40_000
    A = scipy.sparse.diags_array([2.0, 2.0], offsets=[-1, 1], shape=(n, n)).tocsr()
    text = SEARCH.replace("bool(", "fp64(").replace("= level", "= Frontier").replace("any.pair", "+.*")
    with gb.options(target="cpu-checked"):
        walks = gb.run(text, A=A, S=[0, n - 1], hops=3).to_dict()
    assert walks == {(k, abs(end - d)): 2.0**d for k, end in enumerate((0, n - 1)) for d in range(4)}

"""`Matrix`, `Vector`, and all that a call takes as an input."""

import copy
import pickle
from collections import UserDict

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gbdsl as gb

FORMATS = ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"]
DTYPES = [bool, *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)), "float32", "float64"]
DENSE = np.random.default_rng(1).integers(0, 3, (4, 6))


def passed(x):
    """What a program receives."""
    with gb.options(target="reference"):
        return gb.run("return x", x=x)


def nonzeros(dense):
    return {position: value.item() for position, value in np.ndenumerate(dense) if value}


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("format", FORMATS)
def test_scipy_formats(format, kind):
    make = getattr(sp, f"{format}_{kind}")
    for dtype in DTYPES:
        dense = DENSE.astype(dtype)
        for A in (gb.Matrix.from_scipy(make(dense)), passed(make(dense))):
            assert (A.shape, A.dtype) == (dense.shape, dense.dtype)
            assert {at: value for at, value in A.to_dict().items() if value} == nonzeros(dense)
            assert A.nvals == (np.count_nonzero(dense) if format == "dia" else make(dense).nnz)
    for shape in [(0, 0), (0, 3), (3, 0), (2, 2)]:
        A = passed(make(sp.coo_array(shape)))
        assert (A.shape, A.nvals, A.to_scipy().shape) == (shape, 0, shape)


def test_scipy_blocks_and_padded_diagonals():
    padded = sp.dia_array((np.arange(1, 25).reshape(3, 8), [-2, 0, 3]), shape=(4, 6))
    for x in (sp.bsr_array(DENSE, blocksize=(2, 3)), padded):
        np.testing.assert_array_equal(passed(x).to_dense(), x.toarray())


@pytest.mark.parametrize("make", [sp.coo_array, sp.csr_array, sp.dok_array])
def test_a_1d_scipy_array_is_a_vector(make):
    v = passed(make(sp.coo_array(np.array([0, 4, 0, 5]))))
    assert (type(v), v.shape, v.to_dict()) == (gb.Vector, (4,), {1: 4, 3: 5})


@pytest.mark.parametrize("make", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("index", ["i4", "u8", ">i8"])
@pytest.mark.parametrize("indices", [[2, 0, 2, 1], [0, 1, 2, 1]])
def test_duplicates_unsorted_indices_and_stored_zeros(make, index, indices):
    x = make(([1, 2, 3, 0], indices, [0, 3, 3, 4]), shape=(3, 3))
    expected = x.toarray()
    x.indices, x.indptr = x.indices.astype(index), x.indptr.astype(index)
    A = passed(x)
    np.testing.assert_array_equal(A.to_dense(), expected)
    assert A.nvals == np.count_nonzero(expected) + 1
    assert x.indices.tolist() == indices


CORRUPTIONS = [
    *(
        (format, field, change)
        for format in ("csr", "csc", "bsr")
        for field, change in [
            ("indices", lambda a: a + 100),
            ("indices", lambda a: a - 1),
            ("indices", lambda a: a[:-1]),
            ("indices", lambda a: a.astype(float)),
            ("indptr", lambda a: a[::-1]),
            ("indptr", lambda a: a[:-1]),
            ("indptr", lambda a: a * 100),
            ("data", lambda a: a[:-1]),
            ("data", lambda a: a[..., None]),
        ]
    ),
    ("coo", "coords", lambda a: (a[0] + 100, a[1])),
    ("coo", "data", lambda a: a[:-1]),
    ("dia", "offsets", lambda a: a[:-1]),
    ("lil", "rows", lambda a: [[*row, 0] for row in a]),
    ("lil", "rows", lambda a: [[j + 100 for j in row] for row in a]),
]


@pytest.mark.parametrize(("format", "field", "change"), CORRUPTIONS)
def test_corrupt_scipy_matrices(format, field, change):
    x = sp.coo_array(DENSE).asformat(format)
    setattr(x, field, change(getattr(x, field)))
    with pytest.raises(gb.Error, match=r"corrupt|out of range|one length"):
        passed(x)


@pytest.mark.filterwarnings("ignore:there are parallel edges")
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weighted", [False, True])
def test_networkx_graphs(kind, weighted):
    graph = kind([("b", "a"), ("b", "a"), ("a", (1, 2)), (7, 7)])
    graph.add_node("alone")
    if weighted:
        graph.add_edge(7, "b", weight=-2.5)
    A = gb.Matrix.from_networkx(graph)
    assert A.labels == list(graph)
    assert A.dtype == (float if weighted else int if graph.is_multigraph() else bool)
    for dense in (A.to_dense(), passed(graph).to_dense(), nx.to_numpy_array(A.to_networkx())):
        np.testing.assert_array_equal(dense, nx.to_numpy_array(graph))
    assert list(A.to_networkx()) == list(graph)
    assert passed(kind()).shape == (0, 0)


def parallel(kind, *weights):
    return kind([("a", "b", {} if weight is None else {"weight": weight}) for weight in weights])


@pytest.mark.parametrize("convert", [gb.Matrix.from_networkx, passed, lambda graph: passed([graph])[0]])
@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(("weights", "total"), [((5, 7), 12), ((None, None), 2)])
def test_parallel_edges_add_up_with_a_warning(convert, kind, weights, total):
    with pytest.warns(UserWarning, match="""from 'a' to 'b'.*from_networkx.*dup="min\"""") as caught:
        assert convert(parallel(kind, *weights)).to_dict()[0, 1] == total
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_dup_combines_parallel_edges_quietly():
    graph = parallel(nx.MultiGraph, 5, 7, 2, 3)
    for dup, weight in {"min": 2, "max": 7, "plus": 17, "times": 210, "first": 5, "second": 3}.items():
        assert gb.Matrix.from_networkx(graph, dup).to_dict() == {(0, 1): weight, (1, 0): weight}
    opposite = nx.MultiDiGraph([(0, 1), (1, 0), (1, 1)])
    assert passed(opposite).nvals == gb.Matrix.from_networkx(opposite, dup="error").nvals == 3
    for bad, dup, message in [
        (graph, "error", "parallel edges from 'a' to 'b'"),
        (graph, "mean", "dup cannot be 'mean'"),
        (parallel(nx.MultiDiGraph, 2**62, 2**62), None, "overflow int64"),
        (parallel(nx.MultiDiGraph, np.uint8(16), np.uint8(16)), "times", "overflow uint8"),
    ]:
        with pytest.raises(gb.Error, match=message):
            gb.Matrix.from_networkx(bad, dup=dup)


@pytest.mark.parametrize(
    "array",
    [
        DENSE[::-1, ::2],
        DENSE.T,
        DENSE.astype(">f8"),
        DENSE.astype(">u2")[1],
        DENSE.astype(np.longlong),
        DENSE.astype(bool)[:, 1],
        np.broadcast_to(DENSE[0], (3, 6)),
        np.frombuffer(bytes(range(17)), np.int32, offset=1),
        sp.csr_matrix(DENSE).todense(),
        np.zeros((0, 3)),
        np.zeros(0),
    ],
)
def test_numpy_arrays(array):
    x = passed(array)
    assert x.dtype == array.dtype.newbyteorder("=")
    assert x.nvals == (array.size if array.ndim == 1 else np.count_nonzero(array))
    np.testing.assert_array_equal(x.to_dense(), array)


@pytest.mark.parametrize(
    ("given", "dtype"),
    [
        ([1, 0, 2], np.int64),
        ((True, False), bool),
        (range(3), np.int64),
        ([1, 2.5], np.float64),
        ([1, 2**64 - 1], np.uint64),
        ([np.uint64(2**60 + 1), -1], np.int64),
        (np.array([0.5], np.float16), np.float32),
    ],
)
def test_lists_keep_their_values(given, dtype):
    v = passed(given)
    assert (v.dtype, v.to_dict()) == (dtype, dict(enumerate(given)))


@pytest.mark.parametrize("number", [True, -(2**63), 2**64 - 1, 0.1, np.int8(-3), np.float32(0.5), np.array(7, ">i2")])
def test_scalars(number):
    expected, actual = np.asarray(number).item(), passed(number)
    assert (type(actual), actual) == (type(expected), expected)


def test_a_list_of_graphs_is_a_list_of_matrices():
    graphs = [nx.path_graph(3), nx.complete_graph(3)]
    assert [A.to_dense().tolist() for A in passed(graphs)] == [nx.to_numpy_array(g).tolist() for g in graphs]


@pytest.mark.parametrize(
    "bad",
    [
        None,
        "graph.mtx",
        b"12",
        {0: 1},
        UserDict({0: 5}),
        frozenset([1]),
        object(),
        iter([1]),
        1j,
        2**64,
        [-1, 2**63],
        [[1], [1, 2]],
        [1, None],
        [gb.Vector.from_dense([1]), 2],
        [gb.Vector.from_dense([1]), gb.Vector.from_dense([1, 2])],
        np.zeros((2, 2, 2)),
        np.array(["a"], np.dtypes.StringDType()),
        np.array([1], "datetime64[s]"),
        np.ma.array([1, 2], mask=[0, 1]),
        sp.csr_array(DENSE * 1j),
        sp.coo_array((2**60 + 1, 1)),
        nx.Graph([(0, 1, {"weight": "heavy"})]),
        nx.Graph([(0, 1, {"weight": (1, 2)})]),
    ],
    ids=lambda bad: type(bad).__name__,
)
def test_a_bad_input_is_named(bad):
    with pytest.raises(gb.Error, match="the input `x`"):
        passed(bad)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (gb.Matrix, "from_coo"),
        (lambda: gb.Matrix.from_coo([0, 0], [1, 1]), r"\(0, 1\) is given twice"),
        (lambda: gb.Matrix.from_coo([0], [1, 1]), "one length"),
        (lambda: gb.Matrix.from_coo([0], [2], shape=(2, 2)), "column index 2"),
        (lambda: gb.Matrix.from_coo([-1], [0]), "row index -1"),
        (lambda: gb.Matrix.from_coo([0.5], [0]), "integers"),
        (lambda: gb.Matrix.from_coo([0], [0], shape=3), "not a shape"),
        (lambda: gb.Matrix.from_coo([0], [0], dup=np.add), "dup cannot be"),
        (lambda: gb.Vector.from_coo([2**63]), "limit"),
        (lambda: gb.Vector.from_coo([], size=-1), "limit"),
        (lambda: gb.Vector.from_dense(DENSE), "1-D"),
        (lambda: gb.Vector.from_dense(nx.path_graph(3)), "not Graph"),
        (lambda: gb.Matrix.from_scipy(DENSE), "SciPy"),
        (lambda: gb.Matrix.from_networkx(DENSE), "NetworkX"),
        (lambda: gb.Matrix.from_dense(DENSE).to_networkx(), "square"),
        (lambda: gb.Matrix.from_dense(DENSE).to_dense(fill=None), "fill"),
        (lambda: gb.Matrix.from_coo([0], [0], 1.0, (2**31 - 1,) * 2).to_dense(), "memory"),
    ],
)
def test_bad_constructions(make, message):
    with pytest.raises(gb.Error, match=message):
        make()


@pytest.mark.parametrize(
    ("dup", "value"),
    {"plus": 14, "times": 84, "min": 3, "max": 7, "first": 4, "second": 7, "lor": 1, "land": 1}.items(),
)
def test_dup(dup, value):
    assert gb.Vector.from_coo([2, 2, 0, 2], [4, 3, 0, 7], dup=dup).to_dict() == {0: 0, 2: value}


def test_fill_widens_only_when_it_must():
    v = gb.Vector.from_coo([1], np.int8(3))
    assert v.to_dense(fill=-1).dtype == np.int8
    assert [v.to_dense(fill).tolist() for fill in (-1, 300, np.inf)] == [[-1, 3], [300, 3], [np.inf, 3]]


def test_a_matrix_of_few_entries_and_many_rows():
    n, rows, cols, values = 200_000, [199_999, 0, 7, 7], [0, 7, 3, 199_999], [2, 3, 4, 5]
    A, expected = gb.Matrix.from_coo(rows, cols, values, (n, n)), sp.csr_array((values, (rows, cols)), (n, n))
    assert (A.to_scipy() != expected).nnz == 0
    assert gb.run("return A +.* A", A).to_dict() == dict((expected @ expected).todok())


@pytest.mark.parametrize("make", [np.array, sp.csr_array, sp.csc_array, sp.coo_array, lambda x: x[0].copy()])
def test_inputs_are_copied_at_the_call(make):
    x = make(DENSE)
    expected = 2 * (x.toarray() if sp.issparse(x) else x)
    pending = gb.run("y = 2 * x", x=x)["y"]
    (x.data if sp.issparse(x) else x)[...] = 99
    np.testing.assert_array_equal(pending.to_dense(), expected)


def test_exports_are_copies():
    for A in (gb.Matrix.from_dense(DENSE), gb.run("return A'", DENSE.T)):
        exported = A.to_scipy()
        for array in (*A.to_coo(), A.to_dense(), exported.data, exported.indices, exported.indptr):
            array[...] = 0
        assert A.to_dict() == nonzeros(DENSE)


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_pickling(clone):
    labelled = clone(gb.Matrix.from_networkx(nx.DiGraph([("a", "b")])))
    assert (labelled.labels, labelled.to_dict()) == (["a", "b"], {(0, 1): True})
    assert clone(gb.run("y = 2 * x", x=DENSE)["y"]).to_dict() == nonzeros(2 * DENSE)
    for dtype in DTYPES:
        v = clone(gb.Vector.from_coo([3], np.zeros(1, dtype), size=9))
        assert (type(v), v.shape, v.dtype, v.to_dict()) == (gb.Vector, (9,), dtype, {3: 0})
    assert clone(gb.Matrix.from_coo([], [], shape=(0, 4))).shape == (0, 4)


def test_pickle_formats():
    state = {"format": 1, "shape": (3,), "coo": (np.array([2]), np.array([1.5])), "labels": None}
    v = gb.Vector.__new__(gb.Vector)
    v.__setstate__(state)
    assert v.to_dict() == {2: 1.5}
    with pytest.raises(gb.Error, match="upgrade"):
        v.__setstate__({"format": 2})


@pytest.mark.parametrize(
    "damage",
    [
        {"format": None},
        {"format": "1"},
        {"shape": None},
        {"shape": (2,)},
        {"shape": (1, 1)},
        {"coo": None},
        {"coo": ([0], [1.5]), "shape": (2,)},  # a vector's
        {"coo": ([0], [1], None)},
        {"coo": ([0, 0], [1, 1], [1, 2])},
        {"labels": ("a",)},
        {"labels": "ab"},
        {"labels": (["a"], "b")},
        {"labels": range(2**70)},
    ],
    ids=str,
)
def test_a_corrupt_pickle_is_an_error(damage, monkeypatch):
    A = gb.Matrix.from_networkx(nx.DiGraph([("a", "b")]))
    state = A.__getstate__() | damage
    monkeypatch.setattr(gb.Matrix, "__getstate__", lambda _: state)
    with pytest.raises(gb.Error, match="the pickle is corrupt"):
        pickle.loads(pickle.dumps(A))


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_size_zero_in_native_code(shape):
    product, total = gb.run("return A +.* u, [+ A]", A=np.zeros(shape), u=np.ones(shape[1]))
    assert (product.shape, product.nvals, total) == (shape[:1], 0, 0)

"""Tables and tensors in and out, against the same edges as a dict and as a file."""

import csv
import datetime
import decimal
import pickle
import re
import sys
import warnings
from collections import namedtuple

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gbdsl as gb
from gbdsl.runtime.containers.edges import numbering
from tests.support.common import assert_same

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [("Zoë", "Al", 1.5), ("Al", "Bob", 2.0), ("Bob", "Zoë", -0.25), ("Bob", "Cy", 1250.0)]
EDGES = {(u, v): w for u, v, w in ROWS}
FRAME = pd.DataFrame(ROWS, columns=["source", "target", "weight"])
TABLE = pa.Table.from_pandas(FRAME)


class Stream:
    """All that the interface asks for, and readable once."""

    def __init__(self, table):
        self.reader = table.to_reader(1)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.reader.__arrow_c_stream__(requested_schema)


def edges(A):
    assert A.labels == sorted(A.labels) and A.shape == (len(A.labels),) * 2
    return A.to_dict(labels=A.labels)


def typed(source, target):
    return TABLE.cast(pa.schema([("source", source), ("target", target), ("weight", pa.float32())]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ROWS,
        lambda: iter(map(list, ROWS)),
        lambda: np.array(ROWS, object),
        lambda: [namedtuple("Edge", "cost dst src")(w, v, u) for u, v, w in ROWS],
        lambda: FRAME.to_dict("records"),
        lambda: FRAME.to_dict("list"),
        lambda: FRAME.to_records(index=False),
        lambda: nx.DiGraph([(u, v, {"weight": w}) for u, v, w in ROWS]).edges(data=True),
        lambda: csv.reader(FRAME.rename(columns={"weight": "km"}).to_csv(index=False).splitlines()),
        lambda: FRAME,
        lambda: pd.DataFrame(ROWS).assign(later=7).rename(columns={"later": 3}),
        lambda: FRAME.astype(object),
        lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
        lambda: FRAME.astype({"source": pd.CategoricalDtype(["unused", "Zoë", "Bob", "Al"]), "target": "category"}),
        lambda: FRAME.set_axis([9, 9, 2, 5]).set_axis(["who", "whom", "km"], axis=1),
        lambda: FRAME.set_axis(pd.Index([9, 7, 2, 5], name="n")).set_axis(["who", "whom", "km"], axis=1),
        lambda: pa.table(FRAME.set_axis([9, 7, 2, 5]).set_axis(["who", "whom", "km"], axis=1)),
        lambda: FRAME.set_index("source"),
        lambda: FRAME.set_index(["target", "source"]),
        lambda: FRAME.set_axis(["a", "b", "km"], axis=1).groupby(["a", "b"]).km.sum(),
        lambda: FRAME.assign(odd=[{}, 1, "a", print], year=1999, seen=pd.Timestamp(0)).iloc[:, ::-1],
        lambda: pl.from_pandas(FRAME),
        lambda: pl.DataFrame(ROWS, orient="row"),
        lambda: pl.from_pandas(FRAME).cast(
            {"source": pl.Categorical, "target": pl.Enum(["x", "Zoë", "Cy", "Bob", "Al"])}
        ),
        lambda: typed(pa.string_view(), pa.string()),
        lambda: typed(pa.binary(), pa.large_string()),
        lambda: pa.concat_tables(pa.table(FRAME[k : k + 1].astype({"source": "category"})) for k in range(4)),
        lambda: pa.concat_tables([TABLE, TABLE[:0], TABLE])[2:6],
        lambda: TABLE.set_column(2, "weight", pa.array([decimal.Decimal(w) for *_, w in ROWS])),
        lambda: TABLE.to_batches()[0],
        lambda: Stream(TABLE),
    ],
    ids=lambda make: "",
)
def test_every_kind_of_table_gives_the_same_graph(make):
    assert edges(gb.Matrix.from_edges(make())) == EDGES


@pytest.mark.parametrize("directed", [None, False])
@pytest.mark.parametrize("dup", ["plus", "min", "first", "second"])
@pytest.mark.parametrize("name", [int, lambda k: -(10**17) * int(k), lambda k: f"v{k}é"])
def test_the_rules_are_those_of_a_file(tmp_path, monkeypatch, name, dup, directed):
    monkeypatch.setattr(numbering, "MANY_EDGES", 100)
    ends, weights = np.random.default_rng(1).integers(0, 40, (2, 300)), np.arange(300)
    frame = pd.DataFrame({"id": weights, "To": map(name, ends[0]), "From": map(name, ends[1]), "km": weights})
    frame.to_csv(tmp_path / "g.csv", index=False)
    A, B = gb.Matrix.from_edges(frame, directed, dup=dup), gb.read(tmp_path / "g.csv", directed, dup=dup)
    assert_same(A, B)
    assert A.labels == B.labels == sorted({*frame.To, *frame.From})


DAY = datetime.date(2024, 5, 1)


@pytest.mark.parametrize(
    ("table", "labels"),
    [
        ([], []),
        (FRAME[:0], []),
        ([(10, 9)], [9, 10]),
        ([("10", "9")], ["10", "9"]),
        ([(10, "a"), ("a", 9)], ["10", "9", "a"]),
        ([(2**70, -1)], [-1, 2**70]),
        ([((0, 1), (0, 0))], [(0, 0), (0, 1)]),
        ([((0, 1), "a")], [(0, 1), "a"]),
        ([(DAY, DAY.replace(2020))], [DAY.replace(2020), DAY]),
        (np.array([[3.0, 1.0]]), [1, 3]),
        (pa.table({"a": pa.array([2**64 - 1], pa.uint64()), "b": pa.array([-1], pa.int8())}), [-1, 2**64 - 1]),
        (pd.DataFrame({"a": pd.Categorical([5], [7, 5]), "b": pd.array([2], "Int16")}), [2, 5]),
    ],
)
def test_names_keep_their_type(table, labels):
    A = gb.Matrix.from_edges(table)
    assert repr(A.labels) == repr(labels) and list(map(A.vertex, labels)) == list(range(len(labels)))
    assert pickle.loads(pickle.dumps(A)).labels == labels
    assert A.to_arrow().num_rows == len(A.to_pandas()) == len(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([("a", "b"), ("b", None)], "row 1 .*name is missing"),
        ([((1, 2), "b"), (float("nan"), "b")], "row 1 .*name is missing"),
        (pd.DataFrame({"from": [1, 2, None], "to": 1}, index=[7, 8, 9]), "row 2 .*missing in the column 'from'"),
        (pd.DataFrame({"from": pd.Categorical(["a", None]), "to": "b"}), "row 1 .*missing"),
        (pl.DataFrame({"from": [1.0, float("nan")], "to": [1, 2]}), "row 1 .*missing"),
        (
            pa.concat_tables(
                [
                    pa.table({"u": ["a"], "v": [x]}, TABLE.rename_columns(list("uvw")).schema.remove(2))
                    for x in ("b", "c", None)
                ]
            ),
            "row 2 .*missing",
        ),
        ([("a", "b"), ("", "b")], "row 1 .*name is missing"),
        (FRAME.assign(weight=[1, 2, None, 4]), "row 2 .*weight is missing"),
        (FRAME.assign(weight="heavy"), "row 0 .*not a number"),
        ([(1, 2, 3), (1, 3, "x"), (1, 4, 5)], "row 1 .*not a number"),
        ([(1.0, 2.0**60)], "row 0 .*lost digits"),
        ([(1, 2), (1, 2, 3)], "row 1 .*3 cells"),
        (np.ones((2, 9), int), "transpose"),
        (nx.to_pandas_adjacency(nx.path_graph(5)), "adjacency matrix"),
        ({"a": ["b"], "b": ["c"]}, "neighbours"),
        (["ab"], "row 0 .*needs a source and a target"),
        ([([1], [2])], "hashable"),
        (FRAME[["source"]], "a source and a target"),
        (FRAME.rename(columns={"weight": "km"}).assign(minutes=1), "could each be the weight"),
        (pd.DataFrame({"Id": [1, 2], "Label": ["a", "b"], "Degree": [1, 1]}), "holds no edges"),
        (pl.LazyFrame({"u": [1], "v": [2]}), "collect"),
        ("edges.csv", "gbdsl.read"),
        (nx.path_graph(2), "from_networkx"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_a_fault_names_the_row_and_the_cause(table, message):
    with pytest.raises(gb.Error, match=f"(?s){message}"):
        gb.Matrix.from_edges(table)


def test_options_and_warnings():
    assert edges(gb.Matrix.from_edges(FRAME, columns=("TARGET", 0))) == {(v, u): True for u, v in EDGES}
    with pytest.raises(gb.Error, match="did you mean `weight`"):
        gb.Matrix.from_edges(FRAME, columns=(0, 1, "wieght"))
    with pytest.raises(gb.Error, match="no column 3"):
        gb.Matrix.from_edges(FRAME, columns=(0, 3))
    with pytest.raises(gb.Error, match=r"row 4 .*repeated"):
        gb.Matrix.from_edges(ROWS * 2, dup="error")
    for table, warning in (ROWS * 2, "added up"), ([(1, 2, 1217567877)], "Unix times.*columns="):
        with pytest.warns(UserWarning, match=warning) as caught:
            gb.Matrix.from_edges(table)
        assert [each.filename for each in caught] == [__file__]


def test_labels_become_strings_only_when_asked_for():
    A = gb.Matrix.from_edges(TABLE)
    assert (A.vertex("Cy"), A.to_arrow()["source"][0].as_py(), "Zoë" in str(A)) == (2, "Al", True)
    assert "_items" not in vars(A._labels)
    assert type(A.labels) is list and "_items" in vars(A._labels)
    assert b"SortedLabels" not in pickle.dumps(A)


def test_an_unknown_vertex():
    named, numbered = gb.Matrix.from_edges(ROWS), gb.Matrix.from_networkx(nx.path_graph([5, 3]))
    assert (named.vertex(np.str_("Bob")), numbered.vertex(np.int8(3))) == (1, 1)
    for A, name, message in [
        (named, "bob", "did you mean `Bob`"),
        (named, 1, "no vertex 1"),
        (numbered, "3", "did you mean 3"),
        (numbered, [3], "one name at a time"),
        (gb.Matrix.from_dense([[1]]), 0, "no labels"),
    ]:
        with pytest.raises(gb.Error, match=message):
            A.vertex(name)


def test_results_by_name():
    A, u = gb.Matrix.from_edges(FRAME), gb.Vector.from_coo([3, 1], np.float32([0, 2]), 4)
    assert A.to_dict()[0, 1] == 2 and u.to_dict(labels=np.array(A.labels)) == {"Bob": 2, "Zoë": 0}
    assert sorted(A.to_pandas().itertuples(index=False, name=None)) == pl.DataFrame(A.to_arrow()).rows() == sorted(ROWS)
    assert A.to_arrow().column_names == list(A.to_pandas()) == ["source", "target", "weight"]
    expected = pd.Series(np.float32([2, 0]), pd.Index(["Bob", "Zoë"], name="vertex"), name="value")
    pd.testing.assert_series_equal(u.to_pandas(labels=A.labels), expected)
    assert u.to_arrow(labels=A.labels).to_pydict() == {"vertex": ["Bob", "Zoë"], "value": [2, 0]}
    assert u.to_arrow().to_pydict() == {"index": [1, 3], "value": [2, 0]} and list(u.to_pandas().index) == [1, 3]
    assert gb.Matrix.from_coo([1], [3], [True], (2, 4)).to_dict(labels=A.labels) == {(1, "Zoë"): True}
    records = gb.Vector.from_coo([0], np.array([(1.5, 2)], [("km", "f8"), ("via", "i8")]), 4)
    assert records.to_pandas(labels=A.labels).loc["Al"].to_dict() == {"km": 1.5, "via": 2}
    assert records.to_arrow().to_pylist() == [{"index": 0, "km": 1.5, "via": 2}]
    for labels, message in (["a"], "1 labels, but the shape is 4"), ("abcd", "not str"), ([1] * 4, "same label"):
        with pytest.raises(gb.Error, match=message):
            u.to_dict(labels=labels)


def test_pandas_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(gb.Error, match="pip install pandas"):
        gb.Vector.from_dense([1]).to_pandas()


def seen_by_a_program(table):
    with gb.options(target="reference"):
        return gb.run("return A", A=table)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table, lambda columns: Stream(pa.table(columns))])
def test_a_program_takes_edges_if_the_columns_say_so(kind):
    assert seen_by_a_program(kind({"w": [5, 6], "src": [10, 30], "dst": [30, 20]})).to_dict() == {(0, 2): 5, (2, 1): 6}
    assert seen_by_a_program(kind({"a": [0, 3], "b": [2, 0]})).to_dict() == {(0, 1): 2, (1, 0): 3}
    assert seen_by_a_program(kind({"u": [0.5], "v": [2.0]})).to_dict() == {(0, 0): 0.5, (0, 1): 2}
    with pytest.raises(gb.Error, match=re.escape("Matrix.from_edges")):
        seen_by_a_program(kind({"a": ["x"], "b": ["y"]}))


def test_an_adjacency_table_and_a_series_stay_dense():
    assert seen_by_a_program(nx.to_pandas_adjacency(nx.DiGraph([("u", "v")]))).to_dict() == {(0, 1): 1}
    for kind in pd.Series, pl.Series, pa.array, lambda cells: pa.chunked_array([cells]):
        assert seen_by_a_program(kind([4, 0])).to_dict() == {0: 4, 1: 0}


def test_dlpack():
    A = gb.Matrix.from_coo([0], [1], np.float32([2]), (2, 2))
    dense = np.from_dlpack(A)
    assert (dense.dtype, dense.tolist()) == (np.float32, [[0, 2], [0, 0]])
    assert pl.Series(np.from_dlpack(gb.Vector.from_dense([True, False]))).to_list() == [True, False]
    with pytest.raises(BufferError):
        A.__dlpack__(copy=False)


def test_pytorch():
    warnings.simplefilter("ignore", UserWarning)  # PyTorch's, of its sparse layouts
    torch = pytest.importorskip("torch")  # too large for the `test` extra
    x = torch.tensor([[0.0, 1.5], [2.0, 0.0]], requires_grad=True)
    for given in x, x.T.contiguous().T, x.bfloat16(), x.half(), x.to_sparse(), x.detach().to_sparse_csr():
        A = seen_by_a_program(given)
        assert (A.dtype, A.to_dict()) == (np.float32, {(0, 1): 1.5, (1, 0): 2})
    assert seen_by_a_program(torch.sparse_coo_tensor([[2, 2]], [1, 3], (4,))).to_dict() == {2: 4}
    assert seen_by_a_program(torch.tensor(3)) == 3
    assert gb.Matrix.from_coo(*torch.tensor([[0], [1]]), x[0, 1:]).to_dict() == {(0, 1): 1.5}
    assert edges(gb.Matrix.from_edges(torch.tensor([[5, 7], [7, 9]]))) == {(5, 7): 1, (7, 9): 1}
    result = torch.from_dlpack(A := gb.Matrix.from_dense(x, keep_zeros=True))
    assert torch.equal(result, x) and result.zero_().sum() == 0 and A.to_dense().sum() == 3.5
    for bad in torch.empty(2, device="meta"), torch.zeros(2, 2, 2).to_sparse(), torch.zeros(2, dtype=torch.cfloat):
        with pytest.raises(gb.Error):
            seen_by_a_program(bad)

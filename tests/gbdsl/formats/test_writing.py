"""`gb.write`: it reads back exactly, other programs read it, and a failure leaves the old file."""

import csv
import os
import stat

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gbdsl as gb
from gbdsl import write
from gbdsl.compiler.ir.dtypes import TYPES
from gbdsl.formats import writers
from tests.support.common import assert_same

SUFFIXES = [".mtx", ".csv", ".tsv", ".txt", ".e", ".npz", ".gr", ".parquet", ".arrow"]
FORMULAS = ["=1+1", "+a", "-a", "@SUM(A1)", "\t=1", "\r=1", " =1", "a,=1", "a;=1", 'a",=1', "a\n=1", "＝1"]
LABELS = [
    [3, 1, 2],
    [-(2**70), 0, 10**19],
    ["Al", "Bob Roe", "Zoë"],
    ["1", "2", "10"],
    ["source", "target"],
    ["inf", "nan"],
    [1, "1", 1.5, "", " ", "#a", "%b", "//c", "{d}", "'e'", '"', "a\0", "\ud800", "\ufeff", "\x85", (0, ("x", None))],
    ["'=1+1", *FORMULAS],
    [f"vertex {k}" for k in range(300)],
]


def extremes(dtype):
    if dtype.kind == "f":
        info = np.finfo(dtype)
        odd = [np.nan, np.inf, -np.inf, -0.0, 0.1, 1, 7.038531e-26]
        return np.array([*odd, info.max, info.min, info.smallest_subnormal], dtype)
    return np.array([0, 1] if dtype.kind == "b" else [0, 1, np.iinfo(dtype).min, np.iinfo(dtype).max], dtype)


def assert_reads_back(path, x):
    write(path, x)
    y = gb.read(path)
    assert_same(y, x)
    assert y.to_coo()[-1].tobytes() == x.to_coo()[-1].tobytes()
    assert repr(getattr(y, "labels", None)) == repr(getattr(x, "labels", None))


def cycle(labels, **attributes):
    graph = nx.DiGraph()
    nx.add_cycle(graph, labels, **attributes)
    return graph


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_type_and_shape_reads_back(tmp_path, suffix):
    for dtype in TYPES.values():
        values, path = extremes(dtype), tmp_path / f"x{suffix}"
        k = np.arange(len(values))
        made = [gb.Matrix.from_coo(k, k[::-1] + 1, values, (12, 12)), gb.Matrix.from_coo([], [], values[:0], (0, 0))]
        made += [gb.Matrix.from_coo(k, k, np.ones(len(k), dtype)), gb.Matrix.from_coo([], [], values[:0], (3, 3))]
        if suffix != ".gr":
            made += [gb.Matrix.from_coo(k, k, values, (11, 40)), gb.Matrix.from_coo(k, 0 * k, values)]
            made += [gb.Vector.from_coo(2 * k, values, 30), gb.Vector.from_coo([], values[:0], 2)]
        for x in made:
            assert_reads_back(path, x)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_labels_and_isolated_vertices_read_back(tmp_path, suffix):
    for labels in LABELS:
        lonely = nx.empty_graph(labels, nx.DiGraph)
        lonely.add_edge(labels[1], labels[1])
        for graph in (cycle(labels), cycle(labels, weight=2.0), lonely, nx.empty_graph(labels)):
            assert_reads_back(tmp_path / f"x{suffix}", gb.Matrix.from_networkx(graph))


@pytest.mark.parametrize(("name", "mark"), [("x.MTX.GZ", b"\x1f\x8b"), ("x.e.bz2", b"BZh"), ("x.npz.xz", b"\xfd7zXZ")])
def test_the_name_picks_the_packing(tmp_path, name, mark):
    assert_reads_back(tmp_path / name, gb.Matrix.from_networkx(nx.path_graph(3)))
    assert (tmp_path / name).read_bytes().startswith(mark)


def test_other_programs_read_what_is_written(tmp_path):
    graph = nx.DiGraph(nx.les_miserables_graph())
    expected = nx.to_numpy_array(graph)
    for name in ("g.mtx", "g.npz", "g.txt", "g.csv"):
        write(tmp_path / name, graph)
    np.testing.assert_array_equal(scipy.io.mmread(tmp_path / "g.mtx").toarray(), expected)
    assert max(map(len, (tmp_path / "g.mtx").read_text().splitlines())) <= 1024
    np.testing.assert_array_equal(scipy.sparse.load_npz(tmp_path / "g.npz").toarray(), expected)
    assert nx.utils.graphs_equal(nx.read_weighted_edgelist(tmp_path / "g.txt", create_using=nx.DiGraph), graph)
    with open(tmp_path / "g.csv", newline="") as file:
        rows = {(row["source"], row["target"], int(row["weight"])) for row in csv.DictReader(file)}
    assert rows == set(graph.edges(data="weight"))


def test_a_plain_graph_needs_no_note(tmp_path):
    for name in ("g.csv", "g.e", "g.gr"):
        write(tmp_path / name, cycle([1, 2], weight=5))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "g.csv": "source,target,weight\n1,2,5\n2,1,5\n",
        "g.e": "1 2 5\n2 1 5\n",
        "g.v": "1\n2\n",
        "g.gr": "p sp 2 2\na 1 2 5\na 2 1 5\n",
    }


@pytest.mark.parametrize(("suffix", "delimiter"), [(".csv", ","), (".tsv", "\t")])
def test_no_cell_is_a_formula(tmp_path, suffix, delimiter):
    write(tmp_path / f"g{suffix}", cycle(FORMULAS))
    with open(tmp_path / f"g{suffix}", newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert len(cells) == 3 + 2 * len(FORMULAS) and "'=1+1" in cells
    assert not [cell for cell in cells if cell.lstrip()[0] in "=+-@＝"]


@pytest.mark.parametrize(("failure", "seen"), [(OSError(28, "No space left"), gb.Error), (KeyboardInterrupt(),) * 2])
@pytest.mark.parametrize("name", ["g.mtx.gz", "g.e"])
def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch, name, failure, seen):
    def fail(_):
        raise failure

    write(tmp_path / name, cycle([1, 2]))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(writers, "texts", fail)
    with pytest.raises(seen if isinstance(seen, type) else type(seen)):
        write(tmp_path / name, cycle([1, 2, 3]))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_links_and_permissions_stay(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    write(link, cycle([1, 2]))
    assert link.is_symlink() and gb.read(real).nvals == 2 and stat.S_IMODE(real.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("g.xlsx", cycle([1]), "which format"),
        ("absent/g.csv", cycle([1]), "cannot write .*No such file"),
        ("g\0.csv", cycle([1]), "cannot write"),
        ("g.csv", [1, 2], "not list"),
        ("g.csv", cycle([frozenset()]), "a frozenset"),
        ("g.gr", gb.Vector.from_dense([1]), "square"),
    ],
)
def test_what_cannot_be_written(tmp_path, name, data, cause):
    with pytest.raises(gb.Error, match=cause):
        write(tmp_path / name, data)
    assert not os.listdir(tmp_path)

"""The command line gives and prints vertices by their file's names. The runs are interpreted, for speed."""

import csv
import gzip
import io
import json
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io

import gbdsl as gb
from gbdsl.compiler.analysis.vertices import roles
from tests.support.command import failure, gbdsl, output
from tests.support.common import ROOT

EXAMPLES = ROOT / "examples"
FRIENDS = nx.parse_edgelist(
    (EXAMPLES / "friends.csv").read_text().splitlines()[1:], delimiter=",", data=[("weight", int)]
)
RUN = "run --target reference"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "friends.csv", "bfs_parents.gb":
        Path(name).write_bytes((EXAMPLES / name).read_bytes())
    Path("numbers.txt").write_text("30 2\n2 1\n1 7\n")  # every name but 30 and 7 is also another vertex's index


def program(text):
    Path("p.gb").write_text(text)
    return "p.gb"


def rows(line):
    return list(csv.reader(io.StringIO(output(f"{RUN} {line} -o -"))))


def pairs(line):
    return dict(rows(line)[1:])


def test_lengths_by_name_agree_with_networkx():
    expected = nx.single_source_dijkstra_path_length(FRIENDS, "Eve")
    assert pairs("sssp friends.csv source=Eve --undirected") == {v: str(d) for v, d in expected.items()}
    assert pairs("sssp friends.csv source=Eve") == {"Eve": "0"}


def test_a_table_has_names_for_positions_and_for_values():
    lines = output(f"{RUN} connected_components friends.csv").splitlines()
    assert lines[:3] == ["vector of size 7, int64, 7 entries", "  vertex  value", "     Ann    Ann"]
    assert lines[-1].split() == ["Gus", "Fay"]


def test_numeric_names_are_not_taken_for_indices():
    assert pairs("bfs_parents.gb numbers.txt s=2") == {"2": "2", "1": "2", "7": "1"}
    assert pairs("bfs_levels numbers.txt source=2") == {"2": "0", "1": "1", "7": "2"}
    assert pairs("bfs_parents.gb numbers.txt s=2 --by-index") == {"2": "2"}
    assert rows("msbfs numbers.txt sources=[7,1]") == [
        ["row", "vertex", "value"],
        *map(list, ["070", "110", "171"]),
    ]


def test_a_number_is_not_taken_for_a_name():
    assert output(f"{RUN} {program('return k * nvals(A(s, :))')} numbers.txt s=30 k=7") == "7\n"


def test_dimacs_counts_from_one():
    Path("g.gr").write_text("p sp 3 2\na 1 2 5\na 2 3 6\n")
    assert pairs("bfs_parents g.gr source=1") == {"1": "1", "2": "1", "3": "2"}
    assert "has no vertex '0'\nfix: it has 1, 2, 3" in failure("run bfs_parents g.gr source=0")


@pytest.mark.parametrize("name", ["1.5", "inf", "TRUE", "[x]", "van Dyck", "a=b", "a,b", "007", "李"])
def test_any_name_can_be_given(name):
    with open("g.csv", "w", encoding="utf-8") as file:
        csv.writer(file).writerows([["source", "target"], ["w", name], [name, "z"], ["z", "zz"]])
    assert pairs(f"bfs_levels g.csv 'source={name}'") == {name: "0", "z": "1", "zz": "2"}
    assert ["1", name, "0"] in rows(f"""msbfs g.csv 'sources=[zz, "{name}"]'""")


def test_the_librarys_roles():
    """Against each algorithm's contract."""
    scalars = {"source": 0, "target": 0, "sources": [0], "k": 3, "iterations": 1, "labels": [0, 0], "seed": 1}
    scalars |= {"sink": 1, "length": 2}
    A = gb.Matrix.from_coo([0, 1], [1, 0])
    labelling = {"bfs_parents", "cdlp", "louvain", "markov_clustering", "triangles"}
    labelling |= {"connected_components", "strongly_connected_components", "leiden"}
    labelling |= {"maximal_matching", "maximum_matching", "random_walks"}
    other_axes = {"coarsen": (False, False), "msbfs": (False, True), "triangles": (False,)}
    other_axes["random_walks"] = False, False
    for name in set(gb.algorithms.__all__) - {"cfpq", "regular_paths", "sparse_dnn"}:
        algorithm = getattr(gb.algorithms, name)
        inputs = {key: value for key, value in scalars.items() if key in algorithm._params}
        found = roles(algorithm._bind((A,), inputs)[0].checked, "A")
        assert found.inputs == inputs.keys() & {"source", "target", "sink", "sources"}, name
        assert found.values == (found.axes.keys() if name in labelling else set()), name
        assert all(axes == other_axes.get(name, (True,) * len(axes)) for axes in found.axes.values()), name


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("d = [+_j A]; return [min topk(d, 1) second row]", "value|Cem"),
        ("d = [+_j A]; return [min select(d > 99) second row]", "value|"),
        ("return [max_j A(0:1, :) second col]", "index,value|0,Cem|1,Dee"),
        ("return A(0, :) second (row + 1)", "vertex,value|Bob,2|Cem,3"),
        ("{_, d} <- [+_j A pair TRUE]; count(d) += 1; return 2 * count", "index,value|1,6|2,4"),
        ("{I, J, _} <- select(A > 5); return I, J", "index,I,J|0,Cem,Dee"),
        ("return select(A > 5)'", "source,target,value|Dee,Cem,8"),
        ("k = nvals(A); return range(3)", "index,value|0,0|1,1|2,2"),
        ("return nrows(A)", "value|7"),
    ],
)
def test_what_goes_by_name(text, expected):
    assert "|".join(map(",".join, rows(f"{program(text)} friends.csv"))) == expected


def test_an_input_that_is_compared_with_a_vertex_is_one():
    assert output(f"{RUN} {program('return [+ select(A, col == t)]')} friends.csv t=Dee") == "13\n"


def test_vertices_can_be_declared():
    path = program("next = s + nvals(A) - 6\nreturn next")
    assert "add --vertices s" in failure(f"run {path} friends.csv s=Bob")
    assert output(f"{RUN} {path} friends.csv s=Bob --vertices s,next") == "Cem\n"
    assert "did you mean `next`" in failure(f"run {path} friends.csv s=Bob --vertices nxt")
    assert "not integers" in failure(f"{RUN} {program('return A / 2')} friends.csv --vertices value")


def test_top_keeps_the_largest():
    ranks = nx.pagerank(FRIENDS, weight=None, tol=1e-12)
    top = pairs("pagerank friends.csv --undirected --top 3")
    assert {v: float(x) for v, x in top.items()} == pytest.approx({v: ranks[v] for v in top})
    assert list(map(float, top.values())) == pytest.approx(sorted(ranks.values(), reverse=True)[:3])
    lines = output(f"{RUN} {program('return A')} friends.csv --top 2").splitlines()
    assert lines[0].endswith("7 entries; top 2 by value") and [line.split()[-1] for line in lines[2:]] == ["8", "5"]


def test_a_matrix_reads_back_from_each_format():
    A = gb.read("friends.csv")
    for name in "out.csv", "out.tsv.gz", "out.mtx":
        assert output(f"{RUN} {program('return A')} friends.csv -o {name}") == ""
        assert (gb.read(name).to_dict(), gb.read(name).labels) == (A.to_dict(), A.labels)
    np.testing.assert_array_equal(scipy.io.mmread("out.mtx").toarray(), A.to_dense())
    assert gzip.decompress(Path("out.tsv.gz").read_bytes()).startswith(b"source\ttarget\tvalue\nAnn\tBob\t4\n")


def test_a_long_result_is_written_whole():
    path = program("return range(70000) * nvals(A) / 7")
    output(f"{RUN} {path} friends.csv -o out.json")
    assert json.loads(Path("out.json").read_text()) == [{"index": k, "value": k} for k in range(70000)]
    assert len(rows(f"{path} friends.csv")) == 70001


def test_several_results():
    assert rows("dfs friends.csv source=Dee --function tree") == [
        ["vertex", "order", "parents"],
        ["Dee", "0", "Dee"],
        ["Eve", "1", "Dee"],
    ]
    assert rows(f"{program('return A(0, :), A(:, 4)')} friends.csv")[2:] == [["Cem", "1", ""], ["Dee", "", "3"]]
    mixed = program("t = [+ A] / 0\nB = select(A > 5)\nS[1] = A(3, :) > 0")
    assert rows(f"{mixed} friends.csv")[1:] == [
        ["t", "", "", "inf"],
        ["B", "Cem", "Dee", "8"],
        ["S[1]", "Eve", "", "1"],
    ]
    output(f"{RUN} {mixed} friends.csv -o out.json")
    assert json.loads(Path("out.json").read_text(), parse_constant=pytest.fail) == {
        "t": "Infinity",
        "B": [{"source": "Cem", "target": "Dee", "value": 8}],
        "S": [[], [{"vertex": "Eve", "value": True}]],
    }
    assert "holds one vector or matrix" in failure(f"run {mixed} friends.csv -o out.mtx")


def test_long_numbers_keep_their_digits():
    Path("g.txt").write_text("9223372036854775807 5\n5 9999999999999999999\n")
    output(f"{RUN} bfs_parents g.txt source=9999999999999999999 --undirected -o out.json")
    assert json.loads(Path("out.json").read_text())[:2] == [
        {"vertex": "5", "value": "9999999999999999999"},
        {"vertex": "9223372036854775807", "value": "5"},
    ]


def test_names_cannot_act_in_a_spreadsheet_or_a_terminal():
    names = ["=1+1", "+x", "-x", "@SUM(1)", "\t=x", " =y", 'a"b', "a;=2", "a\n=3", "\x1b[2J"]
    gb.write("g.mtx", nx.path_graph(names))
    cells = [cell for row in rows("connected_components g.mtx") for cell in row]
    assert len(cells) == 2 + 2 * len(names) and len(set(cells[2::2])) == len(names)
    assert not any(cell.lstrip()[0] in "=+-@" for cell in cells) and cells[2:4] == ["'=1+1"] * 2
    assert '"a;=2"' in output(f"{RUN} connected_components g.mtx -o -")
    table = output(f"{RUN} connected_components g.mtx")
    assert "\x1b" not in table and r"\x1b[2J" in table and len(table.splitlines()) == 2 + len(names)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sssp friends.csv source=ann", "has no vertex 'ann'\nfix: did you mean `Ann`?"),
        ("sssp friends.csv source=0", "it has Ann, Bob, Cem, ..., Gus"),
        ("sssp friends.csv source=" + "9" * 30, "has no vertex"),
        ("sssp friends.csv", "add source=VALUE"),
        ("pagerank friends.csv damping=Ann", "`damping` cannot be 'Ann'"),
        ("pagerank friends.csv zzz=1", "it takes damping, tol"),
        ("page_rank friends.csv", "did you mean `pagerank`"),
        ("dfs friends.csv source=Ann --function three", "did you mean `tree`"),
        ("triangle_count friends.csv", "needs an undirected graph: pass --undirected"),
        ("cfpq friends.csv rules=[1]", "cfpq.gb"),
        ("pagerank friends.csv -o out.xlsx", "does not say which format"),
        ("pagerank friends.csv -o absent/out.csv", "there is no folder absent"),
        ("pagerank friends.csv -o ./friends.csv", "would be overwritten"),
        ("triangle_count friends.csv --undirected -o out.mtx", "holds one vector or matrix"),
        ("pagerank friends.csv --threads 5000", "from 1 to"),
        ("pagerank friends.csv --dup sum", "dup cannot be 'sum'"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(line, message):
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert message in failure(f"{RUN} {line}")
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_a_misspelt_builtin_is_not_asked_for_as_an_input():
    assert "did you mean `tril`" in failure(f"run {program('return trill(A)')} friends.csv")


def test_the_readers_choices_are_flags():
    total = f"{RUN} {program('return [+ A]')}"
    Path("g.csv").write_bytes("km,b,a\n2,Юг,Ют\n5,Юг,Ют\n".encode("cp1251"))
    reading = "g.csv --encoding cp1251 --header --columns a,1,km"
    assert [output(f"{total} {reading} --dup {dup}") for dup in ("plus", "min")] == ["7\n", "2\n"]
    status, out, err = gbdsl(f"{total} {reading}")
    assert (status, out) == (0, "7\n") and err.startswith("gbdsl: warning: g.csv") and "pass --dup min" in err
    assert "as in --dup plus" in failure(f"{total} {reading} --dup error")
    Path("g.dat").write_text("3 3 1\n1 2 4\n")
    status, out, err = gbdsl(f"{total} g.dat")
    assert (status, out) == (0, "4.0\n") and err.startswith("gbdsl: warning: g.dat, line 1")
    assert err.endswith("pass --graph-format mtx or --graph-format edges\n")
    assert output(f"{total} g.dat --graph-format edges") == "5\n"
    gb.write("u.mtx", gb.Vector.from_dense([1]))
    assert "holds a vector" in failure(f"{total} u.mtx")

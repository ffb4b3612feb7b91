"""Several files, lists and rows as inputs; and the inputs that are assumed when some are missing."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gbdsl as gb
from tests.support.command import failure, gbdsl, output


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("from,to\nAnn,Bob\nBob,Cem\n")
    Path("b.csv").write_text("from,to\nCem,Dee\nDee,Abe\n")
    with gb.options(target="reference"):
        yield


def rows(line):
    return output(f"run {line} -o -").split()


def program(text):
    Path("p.gb").write_text(text)
    return "p.gb"


@pytest.mark.parametrize("edges", ["edges=[a.csv,b.csv]", "[a.csv,b.csv]"])
def test_cfpq(edges):
    found = rows(f"cfpq {edges} rules=[[2,0,1],[2,0,3],[3,2,1]]")
    assert found == ["source,target,value", "Ann,Abe,1", "Bob,Dee,1"]


def test_sparse_dnn():
    rng = np.random.default_rng(1)
    Y, weights, biases = rng.random((2, 3)), rng.random((2, 3, 3)), rng.random((2, 3, 1)) - 0.7
    scipy.io.mmwrite("y.mtx", scipy.sparse.coo_array(Y))
    for k in range(2):
        scipy.io.mmwrite(f"w{k}.mtx", scipy.sparse.coo_array(weights[k]))
        scipy.io.mmwrite(f"b{k}.mtx", biases[k])
        Y = np.clip(Y @ weights[k] + biases[k].T, 0, 32)
    output("run sparse_dnn y.mtx weights=[w0.mtx,w1.mtx] biases=[b0.mtx,b1.mtx] -o out.mtx")
    assert Y.any() and np.allclose(scipy.io.mmread("out.mtx").toarray(), Y)


def test_files_share_their_vertices_by_name():
    walk = program("q(s) = TRUE\nreturn q any.pair A any.pair B")
    assert rows(f"{walk} a.csv B=b.csv s=Bob") == rows(f"{walk} s=Bob B=b.csv A=a.csv") == ["vertex,value", "Dee,1"]
    assert rows(f"{walk} a.csv B=b.csv s=2 --by-index") == ["index,value", "4,1"]
    for name, text in ("c.txt", "10 9\n"), ("d.txt", "9 2\n"), ("e.txt", "9 x\n"):
        Path(name).write_text(text)
    assert rows(f"{walk} c.txt B=d.txt s=10")[1:] == ["2,1"]
    assert rows(f"{walk} c.txt B=e.txt s=10 --no-header")[1:] == ["x,1"]


def test_a_vertex_is_not_taken_for_the_file_of_its_name():
    Path("imports.csv").write_text("from,to\na.csv,b.csv\n")
    assert rows("bfs_levels imports.csv source=a.csv")[1:] == ["a.csv,0", "b.csv,1"]


def test_a_program_may_need_no_graph():
    assert output(f"run {program('return [+ M +.* u]')} M=[[1,0],[2,3.5]] u=[1,2]") == "10.0\n"


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ("B=c.mtx", "cannot read c.mtx"),
        ("B=[b.csv,c.mtx]", "cannot read c.mtx"),
        ("B=[[1,2],[3]] --by-index", "differ in length"),
        ("B=[[1,2],[3]]", "`B`"),
        ("B=[[1,x]]", "cannot be"),
        ("B=b.csv -o b.csv", "would be overwritten"),
        ("B=[b.csv] -o b.csv", "would be overwritten"),
    ],
)
def test_wrong_inputs(inputs, message):
    assert message in failure(f"run {program('return A + B')} a.csv {inputs}")


@pytest.mark.parametrize(
    "text",
    [
        'require k > 10, "k is too small"\nreturn topk(A, k)',
        'require 0 < p < 1 and k mod 7 == 3, "no"\nreturn A * p * k',
        'require n < 50 and nrows(B) != ncols(B), "no"\nreturn A +.* B',
        "return A(5000, :), A(k - 1, :)",
        "return A +.* [1, 2, 3], u + [1, 2]",
        "return fp64(k - 1) + A(0, :), kron(A, A) + B",
        'if k == 0 then require FALSE, "k must not be 0"\nreturn A / k',
        'Function F(u, k)\n    require size(u) == 2 * k + 1, "odd"\n    return u(k)',
        "use sssp, bfs_levels\nreturn sssp(A, s)(t) + [+ bfs_levels(B, s) * u]",
        "Function G(M, v)\n    return M +.* v\nx = A +.* u\nreturn G(tril(B), x) + G(A, w)(k)",
    ],
)
def test_what_only_an_assumed_input_fails_is_no_fault(text):
    status, out, err = gbdsl(f"check {program(text)}")
    assert (status, out) == (0, "p.gb: no faults found\n") and "list" not in err


@pytest.mark.parametrize(
    ("text", "inputs", "message"),
    [
        ('require k > 10, "k is too small"\nreturn topk(A, k)', "k=3", "k is too small"),
        ('require j > 10 and k > 10, "too small"\nreturn topk(A, j * k)', "k=3", "too small"),
        ("return A(5000, k)", "a.csv --by-index", "index 5000 is out of range"),
        ("return A(n, k)", "", "index 1000 is out of range"),
        ('require k > 10, "small"\nreturn A +.* u + [1, 2] * [1, 2, 3]', "", "line 2: the shapes do not fit"),
        ('require k > 10, "small"\nreturn trill(A)', "", "did you mean `tril`"),
        ("use bfs_levels\nd = bfs_levels(A, s)\nreturn trill(A)", "", "did you mean `tril`"),
    ],
)
def test_real_faults_are_still_found(text, inputs, message):
    err = failure(f"check {program(text)} {inputs}")
    assert message in err and "list" not in err

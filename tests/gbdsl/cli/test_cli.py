"""The `gbdsl` command."""

import json
import os
import signal
import subprocess
import sys

import pytest

from gbdsl.cli import main
from tests.support.common import ROOT

BFS = str(ROOT / "examples" / "bfs.gb")
COMMAND = [sys.executable, "-m", "gbdsl"]


@pytest.fixture
def graph(tmp_path):
    """The path 0 -> 1 -> 2 with the weights 5 and 7, and a lone vertex 3."""
    path = tmp_path / "path.mtx"
    path.write_text("%%MatrixMarket matrix coordinate integer general\n4 4 2\n1 2 5\n2 3 7\n")
    return str(path)


@pytest.fixture
def program(tmp_path):
    def write(text):
        (tmp_path / "program.gb").write_text(text, encoding="utf-8")
        return str(tmp_path / "program.gb")

    return write


@pytest.fixture
def gbdsl(capsys):
    def call(*words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_a_vector_prints_as_a_table(gbdsl, graph):
    table = "vector of size 4, int64, 2 entries\n  index  value\n      1      1\n      2      2\n"
    assert gbdsl("run", BFS, graph, "s=1") == (0, table, "")


def test_with_no_return_each_name_prints(gbdsl, program, graph):
    _, out, _ = gbdsl("run", program("B = A'\nt = [+ A]"), graph)
    expected = "B: 4x4 matrix, int64, 2 entries|row col value|1 0 5|2 1 7||t = 12".split("|")
    assert [" ".join(line.split()) for line in out.splitlines()] == expected


def test_a_long_result_is_shortened(gbdsl, program, graph):
    _, out, _ = gbdsl("run", program("u = int64(1000)\nu(:) = nvals(A)\nreturn u"), graph)
    lines = out.splitlines()
    assert "1,000 entries" in lines[0] and len(lines) < 30 and "..." in out and lines[-1].split() == ["999", "2"]


def test_values(gbdsl, program, graph):
    path = program("Function F(G, k, x, flag, I, y = 4)\n    return k + y, x, flag, nvals(G(I, :))")
    assert gbdsl("run", path, graph, "k=-3", "x=2.5e-1", "flag=true", "I=[0, 2]") == (0, "1\n0.25\nTRUE\n1\n", "")
    assert gbdsl("run", path, graph, "k=1", "x=-inf", "flag=FALSE", "I=[]", "y=1")[1] == "2\n-inf\nFALSE\n0\n"


@pytest.mark.parametrize(
    ("text", "inputs"),
    [
        ("Function F(k, A)\n    return k * [+ A]", ["k=1"]),
        ("Function F(G)\n    A = G'\n    return [+ A]", []),
        ("A = G'\nreturn [+ A]", []),
        ("A = A'\nreturn k * [+ A]", ["k=1"]),
        ("return k * n", ["k=3"]),
    ],
)
def test_which_input_takes_the_graph(gbdsl, program, graph, text, inputs):
    assert gbdsl("run", program(text), graph, *inputs) == (0, "12\n", "")


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([], "needs `s`"),
        (["s=4"], "frontier(s) = TRUE"),
        (["S=0"], "did you mean `s`"),
        (["s=one"], "cannot be 'one'"),
        (["s=[0,"], "cannot be '[0,'"),
        (["s="], "cannot be ''"),
        (["s=" + "9" * 30], "64 bits"),
        (["0"], "expected name=value"),
        (["s=0", "s=1"], "twice"),
        (["s=0", "A=1"], "twice"),
    ],
)
def test_a_wrong_input(gbdsl, graph, inputs, message):
    status, out, err = gbdsl("run", BFS, graph, *inputs)
    assert (status, out) == (1, "") and message in err


def test_wrong_files_and_usage(gbdsl, program, graph):
    for words, expected, message in [
        (["run", "absent.gb", graph], 1, "cannot read absent.gb"),
        (["run", BFS, "absent.mtx", "s=0"], 1, "cannot read absent.mtx"),
        (["run", BFS, BFS, "s=0"], 1, "bfs.gb, line 1"),
        (["explain", program("x = 1\ny = (")], 1, "program.gb, line 2"),
        (["run", BFS, "s=0"], 2, "needs a GRAPH"),
        (["run", BFS, graph, "--format", "json"], 2, "--format"),
        (["explain", BFS, "--format", "pdf"], 2, "pdf"),
        ([], 2, "usage"),
    ]:
        status, out, err = gbdsl(*words)
        assert (status, out) == (expected, "") and message in err, words


@pytest.mark.parametrize(
    ("format", "mark"),
    [("text", "vxm+assign"), ("dot", "digraph"), ("dag", "seen"), ("llvm", "define"), ("asm", ".text")],
)
def test_explain_formats(gbdsl, graph, format, mark):
    status, out, err = gbdsl("explain", BFS, "--format", format, graph, "s=0")
    assert (status, err) == (0, "") and mark in out


def test_what_was_assumed_stays_out_of_the_plan(gbdsl):
    _, out, err = gbdsl("explain", BFS, "--format=json")
    assert "vxm" in json.dumps(json.loads(out))
    assert err == "gbdsl: assuming that A is a 1000x1000 bool matrix; s is the scalar 0\n"


def test_assumed_inputs_of_each_kind(gbdsl, program, graph):
    text = """Function F(A, a, u, b, B, v, C, w, D, k, tol = 0.1)
        require k >= 3, "k is too small"
        x = A +.* u
        x(a) = v(b) + w(a) + tol
        return x, tril(B) +.* triu(C), tril(D)"""
    status, _, err = gbdsl("explain", program(text), graph, "a=1")
    assumed = dict(part.split(" is ") for part in err.removeprefix("gbdsl: assuming that ").split("; "))
    kinds = {name: kind for name in assumed for kind in ("scalar", "vector", "matrix") if kind in assumed[name]}
    assert status == 0
    assert kinds == dict.fromkeys("bk", "scalar") | dict.fromkeys("uvw", "vector") | dict.fromkeys("BCD", "matrix")


def test_assumed_inputs_do_not_hide_the_programs_own_fault(gbdsl, program):
    status, _, err = gbdsl("explain", program("B = tril(A) +.* tril(M)\nC = trill(B)"))
    assert status == 1 and "line 2" in err and "trill" in err


def test_a_closed_pipe_is_quiet(graph):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer) as out:
        done = subprocess.run([*COMMAND, "explain", BFS, graph, "s=0"], stdout=out, stderr=subprocess.PIPE, cwd=ROOT)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")


def test_ctrl_c_is_quiet(tmp_path):
    os.mkfifo(pipe := tmp_path / "slow.mtx")
    with subprocess.Popen(
        [*COMMAND, "run", BFS, pipe, "s=0"],
        stderr=subprocess.PIPE,
        cwd=ROOT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as process:
        with open(pipe, "w"):  # opens once the command reads it
            process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (128 + signal.SIGINT, b"")

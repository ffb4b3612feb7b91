"""`explain`, `check`, `list`, `show` and `cache`, the options of a run, and progress on a terminal."""

import json
import os
import pty
import select
import subprocess
import sys
from pathlib import Path

import pytest

import gbdsl as gb
from gbdsl.cli import job
from gbdsl.runtime.host.settings import CURRENT
from tests.support.command import failure, gbdsl, output
from tests.support.common import ROOT

BFS = f"'{ROOT}/examples/bfs.gb' '{ROOT}/examples/friends.csv' s=Ann"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_version():
    assert output("--version") == f"gbdsl {gb.__version__}\n"


@pytest.mark.parametrize("command", ["", "run", "explain", "check", "list", "show", "cache"])
def test_help(command):
    assert output(f"{command} --help").startswith(f"usage: gbdsl {command}")


def test_list_has_each_algorithm_with_what_it_needs():
    lines = {line.split()[0]: line for line in output("list").splitlines() if line[0] != " "}
    assert list(lines) == gb.algorithms.__all__
    assert lines["sssp"].split()[1:6] == ["source=", "The", "length", "of", "a"]


def test_what_show_prints_can_be_saved_and_checked():
    Path("mine.gb").write_text(text := output("show bfs_levels"), "utf-8")
    assert text == (ROOT / "algorithms" / "bfs_levels.gb").read_text("utf-8")
    assert gbdsl("check mine.gb")[:2] == (0, "mine.gb: no faults found\n")
    assert "did you mean `bfs_levels`" in failure("show bfs_level")


def test_a_file_hides_the_algorithm_of_its_name_and_a_folder_does_not():
    Path("sssp").write_text("return [+ A] +")
    Path("bfs_levels").mkdir()
    assert "sssp, line 1" in failure("check sssp")
    assert gbdsl("check bfs_levels")[0] == 0


def test_check_finds_faults_and_runs_nothing():
    Path("p.gb").write_text('require [+ A] < 0, "it ran"\nreturn trill(A)\n')
    assert "p.gb, line 2" in failure("check p.gb")
    Path("p.gb").write_text('require [+ A] < 0, "it ran"\nreturn A(s, t)\n')
    status, _, err = gbdsl(f"check p.gb '{ROOT}/examples/friends.csv' s=Bob")
    assert (status, err) == (0, "gbdsl: assuming that t is the scalar 0\n")


def test_check_assumes_lists_where_a_program_needs_them():
    status, _, err = gbdsl("check sparse_dnn")
    assert status == 0 and "weights is a list with a 1000x1000 bool matrix; biases is a list with a full" in err
    assert gbdsl("check cfpq")[:2] == (0, "cfpq: no faults found\n")


def test_a_profile_counts_the_levels():
    kernels = json.loads(output(f"explain {BFS} --profile --format json"))["kernels"]
    assert (kernels[-1]["profile"]["calls"], kernels[-1]["profile"]["entries"]) == (4, 4)


def test_explain_writes_the_format_that_the_name_asks_for():
    for name, start in ("plan.html", "<!DOCTYPE html>"), ("plan.dot", "digraph"), ("plan.txt", "frontier(s)"):
        assert output(f"explain {BFS} -o {name}") == ""
        assert Path(name).read_text().startswith(start)


def test_ptx_and_the_gpus_plan():
    assert ".target sm_90" in output(f"explain {BFS} --format ptx --arch sm_90")
    assert "on the GPU" in output(f"explain {BFS} --target cuda")
    assert "sm_75" in failure(f"explain {BFS} --format ptx --arch fast")


def test_threads_and_target_reach_the_call(monkeypatch):
    seen, run = [], job.Job.run
    monkeypatch.setattr(job.Job, "run", lambda self: seen.append(CURRENT.get()) or run(self))
    output(f"run {BFS} --threads 3 --target reference")
    assert [(settings.threads, settings.target) for settings in seen] == [(3, "reference")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("explain pagerank --profile", "needs a GRAPH"),
        ("explain pagerank --arch sm_90", "goes with --format ptx"),
        ("run pagerank g.csv --threads 0", "a whole number from 1"),
        ("run pagerank g.csv --top ten", "a whole number from 1"),
        ("run pagerank g.csv --target tpu", "cuda-sim"),
        ("list everything", "unrecognized arguments: everything"),
        ("show", "NAME"),
    ],
)
def test_wrong_usage(line, message):
    assert message in failure(line, 2)


def test_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GBDSL_CACHE_DIR", str(folder := tmp_path / "cache"))
    assert output("cache").startswith(f"{folder}: 0 entries")
    gb.compile("return 1 // a text that no other test has")
    (folder / "mine.txt").touch()
    assert output("cache").startswith(f"{folder}: 1 entry")
    assert output("cache --clear").startswith(f"{folder}: removed 1 entry")
    assert os.listdir(folder) == ["mine.txt"]
    folder.chmod(0o777)
    assert "cannot be used" in failure("cache")


def test_a_terminal_shows_progress_until_the_result():
    """The load lasts until its progress has been seen, since the graph comes through a pipe."""
    os.mkfifo("slow.txt")
    Path("p.gb").write_text("return nvals(A)")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "gbdsl", "run", "p.gb", "slow.txt", "--target", "reference"]
    env, shown = {**os.environ, "PYTHONPATH": str(ROOT), "TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        with open("slow.txt", "w") as pipe:
            while shown.count(b"reading slow.txt") < 2 and select.select([screen], [], [], 60)[0]:
                shown += os.read(screen, 1000)
            pipe.write("1 2\n2 3\n")
        assert process.communicate(timeout=60)[0] == b"2\n"
    while select.select([screen], [], [], 0)[0]:
        shown += os.read(screen, 1000)
    os.close(screen), os.close(terminal)
    assert shown.count(b"\r\x1b[Kreading slow.txt") >= 2 and shown.endswith(b"\r\x1b[K") and b"\n" not in shown


def test_advice_about_columns_is_given_as_a_flag():
    Path("arrows.txt").write_text("1 -> 2\n2 -> 3\n")
    Path("legs.csv").write_text("from,to,km,minutes\na,b,1,2\n")
    assert "--columns 0,2 or --columns 0,1" in failure("run pagerank arrows.txt")
    assert "--columns source,target,weight" in failure("run pagerank legs.csv")

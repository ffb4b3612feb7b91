"""Without POSIX. The process is this system's, with the names and modules that Windows lacks taken away."""

import subprocess
import sys
import textwrap

import pytest

from tests.support.common import ROOT

AS_ON_WINDOWS = """
    import mmap, os, signal, sys, time

    LACKING = {
        os: "register_at_fork fork geteuid getuid getgid sched_getaffinity sched_setaffinity sysconf uname killpg"
        " mkfifo chown fchown fchmod pread statvfs O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_CLOEXEC",
        signal: "pthread_sigmask SIGALRM SIGPIPE SIGKILL SIGHUP SIG_BLOCK SIG_SETMASK setitimer alarm",
        time: "CLOCK_MONOTONIC clock_gettime",
        mmap: "MAP_PRIVATE MAP_SHARED PROT_READ",
    }
    import numpy, scipy.sparse  # their builds for this system may ask for any of them
    for module, names in LACKING.items():
        for name in names.split():
            vars(module).pop(name, None)
    sys.modules.update(dict.fromkeys(["resource", "fcntl", "pwd", "grp", "termios"]))
    import gbdsl as gb
"""


def without_posix(script, *arguments):
    """Windows has no UTF-8 default either, so a file of ours that is opened with no encoding is an error."""
    flags = "-X", "warn_default_encoding", "-W", "error::EncodingWarning"
    code = textwrap.dedent(AS_ON_WINDOWS) + textwrap.dedent(script)
    done = subprocess.run([sys.executable, *flags, "-c", code, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_all_but_compiled_code_works(tmp_path, monkeypatch):
    pytest.importorskip("pygments")
    monkeypatch.setenv("GBDSL_CACHE_DIR", str(tmp_path / "cache"))
    script = """
        import pickle
        from gbdsl.cli import main
        from gbdsl.formats import text_files
        from gbdsl.highlighting import NotationLexer

        A = gb.Matrix.from_coo([0, 1, 2], [1, 2, 3], shape=(4, 4))
        print([str(kind) for kind, _ in NotationLexer().get_tokens("return 1")][::2])
        plan = gb.algorithms.bfs_levels.plan(A, 0)
        print(all(map(plan.dump, ("text", "json", "dot", "html", "dag", "ptx"))))
        with gb.options(target="reference"):
            print(gb.algorithms.bfs_levels(A, 0).to_dense().tolist())
            print(pickle.loads(pickle.dumps(gb.run("B = A +.* A", A=A)["B"])).nvals)

        text_files.LARGE_BYTES = 1  # so that these files would be split by generated code
        count, path = 100, os.path.join(sys.argv[1], "edges.txt")
        with open(path, "w", encoding="ascii") as file:
            file.writelines(f"{k * 10**9} {(k + 1) * 10**9} 2\\n" for k in range(count))
        large = gb.read(path, directed=True)
        gb.write(path := os.path.join(sys.argv[1], "graph.mtx"), large)
        print(large.shape[0] - count, gb.read(path).nvals - count)

        sys.stdout = open(os.devnull, "w", encoding="utf-8")
        statuses = [main(words) for words in (["check", "examples/bfs.gb"], ["explain", "examples/bfs.gb"], ["cache"])]
        print(statuses, file=sys.__stdout__)
    """
    tokens = "['Token.Keyword', 'Token.Literal.Number']"
    assert without_posix(script, tmp_path) == [tokens, "True", "[0, 1, 2, 3]", "2", "1 0", "[0, 0, 1]"]
    assert not (tmp_path / "cache").exists()


def test_compiled_code_is_refused_with_a_way_out():
    script = """
        def refusal(call):
            try:
                call()
            except gb.Error as error:
                print("WSL" in str(error) and 'target="reference"' in str(error))

        program = gb.compile("return [+ u]")
        for target in ("cpu", "cpu", "cpu-checked", "cuda", "cuda-sim"):
            with gb.options(target=target):
                refusal(lambda: program([1, 2]))
        refusal(lambda: gb.run("w = u * 2", u=[1, 2])["w"].to_dense())
        refusal(lambda: program.plan([1, 2]).dump("asm"))
        refusal(program.plan([1, 2]).profile)
        with gb.options(target="reference"):
            print(program([1, 2]))
    """
    assert without_posix(script) == ["True"] * 8 + ["3"]

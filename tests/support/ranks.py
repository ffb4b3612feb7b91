"""Running a test's body on several ranks. The process of pytest itself never starts MPI."""

import contextlib
import importlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import traceback
from pathlib import Path

import pytest

import gbdsl as gb
from tests.support.common import ROOT, SCALE

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
needs_mpi = pytest.mark.skipif(not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="needs the extra `mpi`")


def mpiexec(ranks, *arguments, seconds=240 * SCALE, cwd=ROOT):
    """Of Python. A job that hangs is ended, and fails the test."""
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=cwd, env=environment, text=True, **pipes) as job:
        try:
            printed = job.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            job.send_signal(signal.SIGTERM)
            pytest.fail(f"the job hangs:\n{job.communicate()[1]}")
    return subprocess.CompletedProcess(command, job.returncode, *printed)


def on_ranks(count):
    """The test gets `COMM_WORLD` and a folder, and runs under target="mpi"."""

    def decorate(body):
        @needs_mpi
        def test(tmp_path):
            job = mpiexec(count, "-m", __name__, body.__module__, body.__name__, tmp_path)
            assert job.returncode == 0 and job.stdout.count("passed\n") == count, job.stdout + job.stderr

        test.body, test.__name__, test.__doc__ = body, body.__name__, body.__doc__
        return test

    return decorate


def teams(world, *sizes):
    """This rank's communicator, when the world is split into some of these sizes."""
    return world.Split([k for k, size in enumerate(sizes) for _ in range(size)][world.rank])


@contextlib.contextmanager
def same_error(comm, match, kind=gb.Error):
    with pytest.raises(kind, match=match) as caught:
        yield
    assert isinstance(caught.value, gb.Error)
    assert len(set(comm.allgather((type(caught.value), str(caught.value))))) == 1


def main(module, name, folder):
    from mpi4py import MPI

    try:
        with gb.options(target="mpi"):
            getattr(importlib.import_module(module), name).body(MPI.COMM_WORLD, Path(folder))
    except BaseException:
        print(f"rank {MPI.COMM_WORLD.rank}: {traceback.format_exc()}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(1)
    else:
        sys.stdout.write("passed\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Runs test code in a process of its own, under caps on address space and time, so a crash or a hang is a failure."""

import contextlib
import functools
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import gbdsl

MEMORY = 4 << 30
SECONDS = 240
_PATH = [str(Path(gbdsl.__file__).parents[1]), str(Path(__file__).parents[2])]


def run_script(script, *, memory=MEMORY, seconds=SECONDS, **environment):
    """The words that a script prints. It starts with `gb` and `np` imported, and must exit with 0."""
    cap = f"import resource; resource.setrlimit(resource.RLIMIT_AS, ({memory}, {memory}))\n"
    code = cap + "import gbdsl as gb, numpy as np\n" + textwrap.dedent(script)
    # Each BLAS thread and malloc arena reserves address space, which would make the cap depend on the core count.
    defaults = {"PYTHONPATH": os.pathsep.join(_PATH), "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
    with subprocess.Popen(
        [sys.executable, "-X", "faulthandler", "-c", code],
        env=os.environ | defaults | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, errors = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGABRT)  # each thread prints where it is stuck
            raise AssertionError(f"not done after {seconds} s\n{process.communicate()[1]}") from None
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # whatever it forked
    assert process.returncode == 0, f"exit status {process.returncode}\n{out}\n{errors}"
    return out.split()


def peak_kilobytes():
    """Of this process alone: `ru_maxrss` would start from its parent's."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def isolated(**options):
    """Runs the decorated test through `run_script`, with these options. Its arguments are literals or paths."""

    def decorate(test):
        @functools.wraps(test)
        def in_a_subprocess(**arguments):
            call = f"{test.__module__}.{test.__name__}.__wrapped__(**{arguments!r})"
            run_script(f"from pathlib import PosixPath\nimport {test.__module__}\n{call}", **options)

        return in_a_subprocess

    return decorate

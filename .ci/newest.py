"""Runs the NetworkX backend's tests in a new environment of the newest Python on the PATH or among pyenv's."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
TESTS = "tests/gbdsl/networkx_backend"  # but for the slowest file: NetworkX's own suite checks the results here
PROBE = "import sys, ensurepip; assert sys.version_info.releaselevel == 'final'; print(*sys.version_info[:3])"


def candidates() -> Iterator[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    yield Path(sys.executable)
    for folder in *map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin"):
        yield from (path for path in folder.glob("python3.*") if re.fullmatch(r"python3\.\d\d", path.name))


def version(python: Path) -> tuple[int, ...]:
    """Empty for one that will not do, such as pyenv's shim of a version that is not selected."""
    try:
        return tuple(map(int, subprocess.run([python, "-c", PROBE], capture_output=True, timeout=60).stdout.split()))
    except (OSError, subprocess.TimeoutExpired):
        return ()


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        python = Path(scratch) / "bin" / "python"
        install = "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--only-binary", ":all:"
        report = "import sys, networkx; print('Python', sys.version.split()[0], 'with NetworkX', networkx.__version__)"
        for command in (
            [max(candidates(), key=version), "-m", "venv", scratch],
            [python, *install, *PROJECT["dependencies"], "pytest", "pytest-xdist"],
            [python, "-c", report],
            [python, "-m", "pytest", "-q", "-n", "2", TESTS, "--ignore", f"{TESTS}/test_results.py"],
        ):
            if status := subprocess.run(command, cwd=ROOT).returncode:
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main())

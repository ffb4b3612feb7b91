"""What is installed, and what importing it loads."""

import pkgutil
import subprocess
import sys
import tomllib
from pathlib import Path

from gbdsl.cli import main

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_importing_loads_no_heavy_dependency():
    code = "import sys, gbdsl, gbdsl.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split())
    assert "gbdsl" in loaded and not loaded & {"scipy", "networkx", "llvmlite"}


def test_every_package_is_listed_for_the_wheel():
    setuptools = PROJECT["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in setuptools["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(setuptools["packages"])


def test_the_command_is_declared():
    assert pkgutil.resolve_name(PROJECT["project"]["scripts"]["gbdsl"]) is main

"""Runs the examples of README.md and of the pages under docs/.

A page's blocks run in order, in one namespace and in a scratch folder that has a copy of examples/.

- `python` is executed. `pycon`, or any Python block with `>>>`, is a doctest, in which `...` matches anything.
- In `console`, each `$ gbdsl …` must succeed and print what follows it, with `...` likewise.
- `gb` is parsed and checked. An input that it needs comes from the page's namespace, or else from `assumed_input`.

The pages that a new user follows are compiled. The others are interpreted, unless GBDSL_TEST_SCALE is raised.
"""

import doctest
import re
import shutil
import textwrap

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.ir.errors import Source
from gbdsl.compiler.notation.checker import free_names
from gbdsl.compiler.notation.parser import parse
from tests.support.command import gbdsl
from tests.support.common import ROOT, SCALE

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMPILED = ("README.md", "tutorial.md", "large.md")
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def examples(text):
    """The language, the first line's number and the code of each block that can be run."""
    blocks = ((m[2], text.count("\n", 0, m.start(3)) + 1, textwrap.dedent(m[3])) for m in BLOCK.finditer(text))
    return [block for block in blocks if block[0] in ("python", "pycon", "gb", "console")]


def assumed_input(name):
    """An input of the kind that the paper's conventions give this name."""
    if name in ("I", "J", "X", "u", "v", "w", "x", "y", "m", "f", "sources"):
        return np.arange(4)
    return 1 - np.eye(4, dtype=np.int64) if name[0].isupper() else 1


def check_program(code, namespace):
    module = parse(Source(code))
    needed = [name for name, required in free_names(module, module.functions[-1]).items() if required]
    gb.compile(code).plan(**{name: namespace[name] if name in namespace else assumed_input(name) for name in needed})


def check_commands(code):
    for line, expected in re.findall(r"^\$ gbdsl (.*)\n((?:[^$\n].*\n)*)", code, re.MULTILINE):
        status, out, err = gbdsl(line)
        assert status == 0 and doctest.OutputChecker().check_output(expected, err + out, FLAGS), f"{line}\n{err}{out}"


def run_page(text, name):
    namespace = {"__name__": "__main__"}
    for language, line, code in examples(text):
        if language == "gb":
            check_program("\n" * (line - 1) + code, namespace)
        elif language == "console":
            check_commands(code)
        elif language == "pycon" or re.search("^>>> ", code, re.MULTILINE):
            test, report = doctest.DocTestParser().get_doctest(code, {}, name, name, line - 1), []
            test.globs = namespace
            outcome = doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(
                test, out=report.append, clear_globs=False
            )
            assert outcome.attempted and not outcome.failed, "".join(report)
        else:
            exec(compile("\n" * (line - 1) + code, name, "exec"), namespace)


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if examples(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    if (ROOT / "examples").is_dir():
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with gb.options(target="reference" if SCALE == 1 and page.name not in COMPILED else None):
        run_page(page.read_text("utf-8"), str(page))


@pytest.mark.parametrize(
    ("block", "failure"),
    [
        ("```python\nassert a == 2\n```", AssertionError),
        ("```pycon\n>>> a\n2\n```", AssertionError),
        ("- an item\n  ```python\n  >>> a\n  2\n  ```", AssertionError),
        ("```console\n$ gbdsl --version\ngbdsl 0.0\n```", AssertionError),
        ("```gb\nC = A +\n```", gb.Error),
        ("```gb\nC = A + u\n```", gb.Error),
    ],
)
def test_a_wrong_example_fails(block, failure):
    with pytest.raises(failure):
        run_page(f"```python\na = 1\n```\n{block}\n", "page")

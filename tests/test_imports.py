"""The order of imports. Those inside functions and those for types alone count too."""

import ast
import graphlib
import importlib.util

import pytest

from tests.support.common import ROOT

# A folder imports only from those in earlier rows. Files that are in none of them belong to the folder around them.
ORDER = [
    "compiler.ir",
    "compiler.notation",
    "compiler.analysis",
    "compiler.passes",
    "compiler.llvm",
    "compiler.cpu compiler.gpu compiler.mpi",
    "compiler.explain",
    "compiler",
    "runtime.host",
    "runtime.containers",
    "runtime.cpu",
    "runtime.walking",
    "runtime.cuda runtime.mpi",
    "runtime.reference",
    "runtime.lazy",
    "runtime.display",
    "runtime",
    "algorithms",
    "",
]
ROWS = {f"gbdsl.{folder}".rstrip("."): row for row, folders in enumerate(ORDER) for folder in folders.split(" ")}


def sources():
    for top in ("compiler", "runtime", "algorithms", "gbdsl"):
        for path in (ROOT / top).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            if top != "gbdsl" or not (ROOT / top / parts[1]).is_symlink():
                yield ".".join(parts if top == "gbdsl" else ("gbdsl", *parts)), path.read_text()


def import_graph(texts):
    """The modules of the project that each of them names."""
    known = {name.removesuffix(".__init__") for name in texts}

    def named(node, package):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (inner if (inner := f"{base}.{alias.name}") in known else base for alias in node.names)

    return {
        name.removesuffix(".__init__"): known.intersection(
            module for node in ast.walk(ast.parse(text)) for module in named(node, name.rpartition(".")[0])
        )
        for name, text in texts.items()
    }


def folder_of(module):
    return module if module in ROWS else folder_of(module.rpartition(".")[0])


def out_of_order(graph):
    pairs = ((module, other) for module, others in graph.items() for other in others)
    return sorted(
        f"{module} imports {other}"
        for module, other in pairs
        if folder_of(module) != folder_of(other) and ROWS[folder_of(other)] >= ROWS[folder_of(module)]
    )


@pytest.fixture(scope="module")
def graph():
    return import_graph(dict(sources()))


def test_a_folder_imports_only_from_those_before_it(graph):
    assert {folder_of(module) for module in graph} == set(ROWS)
    assert all(module in ROWS for module in graph if module.count(".") == 2 and is_inner_package(module))
    assert out_of_order(graph) == []


def is_inner_package(module):
    _, top, name = module.split(".")
    return top in ("compiler", "runtime") and (ROOT / top / name).is_dir()


def test_no_modules_form_a_cycle(graph):
    graphlib.TopologicalSorter(graph).prepare()


def test_hidden_imports_are_seen():
    graph = import_graph(
        {
            "gbdsl.compiler.cpu.a": "def f():\n    from ..gpu import b",
            "gbdsl.compiler.gpu.b": "if TYPE_CHECKING:\n    from .c import C",
            "gbdsl.compiler.gpu.c": "import gbdsl.compiler.cpu.a",
        }
    )
    assert len(out_of_order(graph)) == 2
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()

"""The public names, signatures and flags. A program that was written against a release must keep working.

Adding to these tables is a promise. Removing from them, or changing a default, breaks one.
"""

import argparse
import inspect

import pytest

import gbdsl as gb
from gbdsl.cli import usage
from gbdsl.runtime.display.plans import Plan
from gbdsl.runtime.results import Results
from tests.support.common import ROOT

DOCS = ROOT / "docs"
FUNCTIONS = {
    "compile": "(source)",
    "options": "(*, threads=None, fuse=None, target=None, comm=None)",
    "read": "(path, directed=None, *, dup=None, header=None, columns=None, encoding=None, format=None)",
    "run": "(source, /, *args, **kwargs)",
    "write": "(path, data)",
}
CONTAINER = {
    **dict.fromkeys(["dtype", "nvals", "shape"]),
    "from_dense": "(values, keep_zeros=False)",
    "local": "(self)",
    "to_coo": "(self)",
    "to_dense": "(self, fill=0)",
    **dict.fromkeys(["to_arrow", "to_dict", "to_pandas"], "(self, labels=None)"),
}
MEMBERS = {  # None is a property
    gb.Vector: CONTAINER | {"from_coo": "(indices, values=None, size=None, dup=None)"},
    gb.Matrix: {
        **CONTAINER,
        "from_coo": "(rows, cols, values=None, shape=None, dup=None)",
        "from_edges": "(table, directed=None, *, columns=None, dup=None)",
        "vertex": "(self, name)",
        "from_networkx": "(graph, dup=None)",
        "from_parts": "(rows, cols, values=None, shape=None, dup=None)",
        "from_scipy": "(matrix)",
        "labels": None,
        "to_networkx": "(self)",
        "to_scipy": "(self)",
    },
    gb.Program: {"plan": "(self, /, *args, **kwargs)", "source": None},
    Plan: {"dump": "(self, format='text', *, arch=None)", "profile": "(self)"},
    Results: {"plan": "(self, *names)", "get": "(self, key, default=None)"}
    | dict.fromkeys(["items", "keys", "values"], "(self)"),
}
ALGORITHMS = """
    bellman_ford(A, source)
    betweenness(A, sources=range(nrows(A)))
    bfs_levels(A, source)
    bfs_parents(A, source)
    bidirectional_bfs(A, source, target)
    cdlp(A, iterations)
    cfpq(edges, rules)
    closeness(A)
    clustering(A)
    coarsen(A, labels)
    coloring(A, seed=0)
    connected_components(A)
    core_numbers(A)
    dfs(A, source)
    diameter(A)
    edge_betweenness(A, sources=range(nrows(A)))
    eigenvector_centrality(A, tol=1e-08, max_iterations=1000)
    floyd_warshall(A)
    hits(A, tol=1e-08, max_iterations=1000)
    jaccard(A)
    katz(A, alpha=0.1, beta=1.0, tol=1e-08, max_iterations=1000, normalized=True)
    ktruss(A, k)
    leiden(A, seed=0, resolution=1.0)
    louvain(A, seed=0, resolution=1.0)
    markov_clustering(A, inflation=2.0, keep=100, threshold=0.0001, max_iterations=100)
    max_flow(A, source, sink)
    maximal_independent_set(A, seed=0)
    maximal_matching(A, seed=0)
    maximum_matching(A)
    minimum_spanning_forest(A)
    msbfs(A, sources)
    pagerank(A, damping=0.85, tol=1e-08, max_iterations=1000, weighted=False)
    pagerank_gap(A, damping=0.85, tol=0.0001, max_iterations=20)
    personalized_pagerank(A, sources, damping=0.85, tol=1e-08, max_iterations=1000, weighted=False)
    random_walks(A, sources, length, seed=0)
    regular_paths(edges, transitions, sources, accepting, start=0)
    sparse_dnn(Y, weights, biases, cap=32)
    square_clustering(A)
    sssp(A, source, delta=0)
    strongly_connected_components(A)
    triangle_centrality(A)
    triangle_count(A)
    triangles(A)
"""
CALL = """NAME|FILE.gb GRAPH name=value --function --undirected --dup --header --no-header --columns --encoding
    --graph-format --vertices --by-index"""
RUNNING = "-o --output --threads --target=cpu,cpu-checked,cuda,cuda-sim,mpi,reference"
COMMANDS = {
    "run": f"{CALL} {RUNNING} --top",
    "explain": f"{CALL} {RUNNING} --format=asm,dag,dot,html,json,llvm,ptx,text --arch --profile",
    "check": CALL,
    "list": "",
    "show": "NAME",
    "cache": "--clear",
}


def signature(function):
    params = inspect.signature(function).parameters.values()
    return str(inspect.Signature([param.replace(annotation=param.empty) for param in params]))


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def words(parser):
    """Its flags with their choices, and its positional arguments."""
    return {
        word + ("=" + ",".join(sorted(action.choices)) if action.choices else "")
        for action in parser._actions
        for word in action.option_strings or [action.metavar]
    } - {"-h", "--help"}


def test_the_package():
    assert set(gb.__all__) == {*FUNCTIONS, "Error", "Matrix", "Program", "Vector", "algorithms"}
    assert {name: signature(getattr(gb, name)) for name in FUNCTIONS} == FUNCTIONS
    assert issubclass(gb.Error, Exception)


@pytest.mark.parametrize("kind", MEMBERS, ids=lambda kind: kind.__name__)
def test_a_class(kind):
    members = {name: getattr(kind, name) for name in public(kind)}
    assert {name: signature(x) if callable(x) else None for name, x in members.items()} == MEMBERS[kind]


def test_a_plans_parts():
    plan = gb.compile("return [+ u]").plan([1, 2]).profile()
    assert public(plan) == ["dump", "kernels", "profile"]
    assert public(plan.kernels[0]) == ["lines", "ops", "profile"]
    assert public(plan.kernels[0].profile) == ["calls", "directions", "entries", "seconds"]


def test_the_algorithms():
    found = [name + signature(getattr(gb.algorithms, name)) for name in public(gb.algorithms)]
    assert found == [line.strip() for line in ALGORITHMS.strip().splitlines()]
    forms = [gb.algorithms.triangle_count[name] for name in ("cohen", "sandia", "flame")]
    assert [list(form._params) for form in (*forms, gb.algorithms.dfs["tree"])] == [["A"]] * 3 + [["A", "source"]]


def test_the_command_line():
    parser = usage.parser()
    (commands,) = (action.choices for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    assert words(parser) == {"--version", "COMMAND=" + ",".join(sorted(COMMANDS))}
    assert {name: words(command) for name, command in commands.items()} == {
        name: set(expected.split()) for name, expected in COMMANDS.items()
    }


def test_the_manual_names_all_of_it():
    python, cli = ((DOCS / page).read_text("utf-8") for page in ("python.md", "cli.md"))
    assert not [name for name in (*gb.__all__, *MEMBERS[gb.Matrix], *MEMBERS[Plan]) if name not in python]
    assert not [word for word in " ".join(COMMANDS.values()).split() if word.partition("=")[0] not in cli]

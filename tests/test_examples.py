"""The programs in examples/, against published counts, NetworkX and SciPy."""

import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.csgraph import shortest_path

import gbdsl as gb
from gbdsl.cli import main

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
PUBLISHED_TRIANGLES = {"hpec_coauthors": 11_454, "bcsstk13": 342_300, "jagmesh7": 2_016, "karate": 45, "LFAT5": 0}


@pytest.fixture(params=[1, 3], autouse=True)
def threads(request, monkeypatch):
    monkeypatch.setenv("GBDSL_THREADS", str(request.param))


@pytest.mark.parametrize(("name", "count"), PUBLISHED_TRIANGLES.items())
def test_published_triangle_counts(shared_data, capsys, name, count):
    path = shared_data / "matrices" / f"{name}.mtx"
    assert gb.run(EXAMPLES / "triangles.gb", gb.read(path)) == count
    assert main(["run", str(EXAMPLES / "triangles.gb"), str(path)]) == 0
    assert capsys.readouterr().out == f"{count}\n"


def test_triangles_ignore_values_and_self_loops():
    graph, rng = nx.gnm_random_graph(60, 500, seed=1), np.random.default_rng(1)
    expected = sum(nx.triangles(graph).values()) // 3
    graph.add_edges_from((v, v) for v in range(0, 60, 2))
    nx.set_edge_attributes(graph, {edge: rng.choice([0.0, -2.5, np.nan]) for edge in graph.edges}, "weight")
    assert gb.run(EXAMPLES / "triangles.gb", graph) == expected


def check_searches(A, edges, source):
    """`edges` is A's pattern, from another reader."""
    distances = shortest_path(edges, unweighted=True, indices=source)
    levels = {v: int(d) + 1 for v, d in enumerate(distances) if np.isfinite(d)}
    assert gb.run(EXAMPLES / "bfs.gb", A, source).to_dict() == levels
    parents = gb.run(EXAMPLES / "bfs_parents.gb", A, source).to_dict()
    assert parents.keys() == levels.keys() and parents.pop(source) == source
    pairs = set(zip(*edges.nonzero(), strict=True))
    assert all((parent, v) in pairs and levels[parent] == levels[v] - 1 for v, parent in parents.items())


@pytest.mark.parametrize(("name", "source"), [("hpec_coauthors", 800), ("bcsstk13", 0), ("west0067", 5)])
def test_searches_on_public_graphs(shared_data, name, source):
    path = shared_data / "matrices" / f"{name}.mtx"
    entries = scipy.io.mmread(path)
    check_searches(gb.read(path), scipy.sparse.csr_array((np.ones(entries.nnz), entries.coords), entries.shape), source)


@pytest.mark.parametrize("directed", [False, True])
def test_searches_on_random_graphs(directed):
    graph = nx.gnm_random_graph(300, 450, seed=2, directed=directed)
    check_searches(graph, nx.to_scipy_sparse_array(graph).toarray(), max(graph, key=graph.degree))


def test_demo(capsys):
    runpy.run_path(str(EXAMPLES / "demo.py"), run_name="__main__")
    out, graph = capsys.readouterr().out, nx.les_miserables_graph()
    assert f"triangles: {sum(nx.triangles(graph).values()) // 3} " in out
    assert "mxm+reduce" in out and "vxm+assign" in out
    for level, layer in enumerate(nx.bfs_layers(graph, "Napoleon"), 1):
        assert f"level {level}: {len(layer):2} reached" in out

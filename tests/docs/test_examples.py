"""The programs in examples/, against published counts, NetworkX and SciPy."""

import functools
import itertools
import re
import runpy
from collections import Counter
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.csgraph import shortest_path

import gbdsl as gb
from gbdsl.cli import main
from tests.support.common import ROOT

EXAMPLES = ROOT / "examples"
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


@functools.cache
def story(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def test_own_algorithm(capsys):
    story("own_algorithm").main()
    out = capsys.readouterr().out
    for k in 3, 6, 9:
        assert f"the {k}-core of Les Miserables has {len(nx.k_core(nx.les_miserables_graph(), k))} characters" in out
    fused, unfused = map(int, re.search(r"(\d+) kernels, against (\d+)", out).groups())
    assert fused < unfused and f"kernel {fused}:" in out
    for seed in range(10):
        graph, k = nx.gnm_random_graph(80, 200, seed=seed), 1 + seed % 5
        assert story("own_algorithm").kcore(graph, k).to_dict() == dict(nx.k_core(graph, k).degree)


def test_tutorial_analysis_gives_the_published_figures(shared_data, capsys):
    story("tutorial_analysis").main(str(shared_data / "matrices" / "hpec_coauthors.mtx"))
    assert capsys.readouterr().out.splitlines() == [
        "1,747 vertices, 10,072 entries",
        "components: 246; the largest has 822 vertices",
        "highest PageRank: vertex 800 (0.019374)",
        "lowest PageRank: vertex 1094 (0.000214)",
    ]


def test_tutorial_analysis_without_a_file(capsys):
    story("tutorial_analysis").main()
    ranks = nx.pagerank(nx.les_miserables_graph(), tol=1e-12, max_iter=1000)
    assert f"highest PageRank: {max(ranks, key=ranks.get)} ({max(ranks.values()):.6f})" in capsys.readouterr().out


def test_graph_kernel(capsys):
    def solved(*graphs):
        product = np.kron(*map(nx.to_numpy_array, graphs))
        return np.linalg.inv(np.eye(len(product)) - 0.05 * product).sum()

    example = story("graph_kernel")
    example.main()
    table = [line.split()[1:] for line in capsys.readouterr().out.splitlines()[-4:]]
    gram = np.array([[solved(g, h) for h in example.MOLECULES.values()] for g in example.MOLECULES.values()])
    np.testing.assert_allclose(np.array(table, float), gram / np.sqrt(np.outer(*[gram.diagonal()] * 2)), atol=1e-6)
    graphs = nx.gnm_random_graph(7, 15, seed=1, directed=True), nx.gnm_random_graph(11, 20, seed=2)
    assert example.walk_kernel(*graphs) == pytest.approx(solved(*graphs))
    with pytest.raises(gb.Error, match="does not converge"):
        example.walk_kernel(nx.complete_graph(9), nx.complete_graph(9))


def test_property_graph(capsys):
    example, rng = story("property_graph"), np.random.default_rng(3)
    example.main()
    assert capsys.readouterr().out.endswith("the same as asking again: True\n")

    follows, likes, tagged = (example.random_edges(rng, 15, shape) for shape in [(8, 8), (8, 12), (12, 3)])
    year, known = rng.integers(2017, 2023, 12), [set(follows.to_dict()), set(likes.to_dict())]
    counts = example.queries["Interests"](follows, likes, tagged, year)
    for _ in range(5):
        arrivals = [example.random_edges(rng, 10, edges.shape) for edges in (follows, likes)]
        counts, follows, likes = example.queries["Update"](counts, follows, likes, tagged, year, *arrivals)
        known = [old | set(new.to_dict()) for old, new in zip(known, arrivals, strict=True)]
        paths = itertools.product(*known, tagged.to_dict())
        matches = Counter((a, tag) for (a, b), (c, d), (e, tag) in paths if b == c and d == e and year[e] >= 2020)
        assert counts.to_dict() == dict(matches) != {}


def test_the_neural_network(capsys):
    runpy.run_path(str(EXAMPLES / "neural_network.py"), run_name="__main__")
    assert "dense rows" in (printed := capsys.readouterr().out) and "agree with NumPy's" in printed


def test_the_stream_of_triangles(capsys):
    runpy.run_path(str(EXAMPLES / "streaming_triangles.py"), run_name="__main__")
    assert re.search(r"After 200 batches: [\d,]+ edges and [1-9]", capsys.readouterr().out)

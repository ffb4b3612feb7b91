"""NetworkX's own tests, with NETWORKX_TEST_BACKEND=gbdsl and no fallback; and what importing NetworkX loads."""

import json
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx

from gbdsl.networkx_backend.graph import NETWORKX
from tests.gbdsl.networkx_backend.support import IN_NETWORKX, environment

COUNTING = "tests.gbdsl.networkx_backend.counting"
ALGORITHMS = Path(nx.__file__).parent / "algorithms"
FILES = {
    ".": "cluster core dag distance_measures efficiency link_prediction matching mis",
    "bipartite": "matching",
    "coloring": "coloring",
    "flow": "maxflow",
    "tree": "mst",
    "centrality": "betweenness_centrality closeness_centrality degree_centrality eigenvector_centrality"
    " harmonic_centrality katz_centrality",
    "community": "leiden louvain quality",
    "components": "connected strongly_connected weakly_connected",
    "link_analysis": "hits pagerank",
    "shortest_paths": "dense dense_numpy generic unweighted weighted",
    "traversal": "bfs dfs",
}


def test_networkx_tests_pass_and_reach_every_function(tmp_path):
    files = [ALGORITHMS / folder / "tests" / f"test_{name}.py" for folder in FILES for name in FILES[folder].split()]
    files = list(filter(Path.exists, files))  # Leiden came with 3.5
    report = tmp_path / "report.json"
    variables = {"NETWORKX_TEST_BACKEND": "gbdsl", "GBDSL_TEST_REPORT": str(report)}
    options = ["-q", "--tb=short", "--assert=plain", "-p", "no:cacheprovider", "-p", COUNTING]
    options += ["-c", os.devnull, "--rootdir", ALGORITHMS.parent, "--confcutdir", ALGORITHMS.parent]
    if "GBDSL_TEST_SCALE" not in os.environ:  # one test has 500 cases
        options += ["-k", "not test_use_bounds_on_off_consistency or 0.4-12"]
    run = subprocess.run(
        [sys.executable, "-m", "pytest", *options, *files],
        env=environment(tmp_path, **variables, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1"),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    found = json.loads(report.read_text())
    unreached = {"generic_bfs_edges", "maximum_flow", "greedy_color"}  # their tests also make calls that are declined
    unreached.add("leiden_communities")  # its tests are skipped, or ask for another metric
    if NETWORKX < (3, 5):  # one is declined, and the other's tests then stop short of it
        unreached |= {"single_target_shortest_path_length", "all_pairs_bellman_ford_path"}
    if NETWORKX >= (3, 7):  # no test calls it
        unreached.add("floyd_warshall")
    assert found["calls"].keys() >= IN_NETWORKX - unreached
    outcomes = list(found["outcomes"].values())
    assert sum(outcome.startswith("xfailed") for outcome in outcomes) < outcomes.count("passed") / 10


def test_networkx_imports_gbdsl_only_when_it_is_asked_for(tmp_path):
    code = """if True:
        import sys, networkx as nx
        G = nx.path_graph(3)
        nx.is_connected(G), nx.pagerank.__doc__
        print("gbdsl" in nx.utils.backends.backends, "gbdsl" in sys.modules)
        print(list(nx.bfs_edges(G, 2, backend="gbdsl")), "gbdsl" in sys.modules)
    """
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment(tmp_path), cwd=tmp_path, text=True)
    assert printed.splitlines() == ["True False", "[(2, 1), (1, 0)] True"]

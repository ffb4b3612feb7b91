"""The library's searches and shortest paths, against NetworkX, SciPy and Graphalytics."""

import functools
import math

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from gbdsl import algorithms
from tests.algorithms.support import interpreted, varied
from tests.support.common import always_parallel


def sample_graphs():
    """Awkward shapes, then random graphs with self loops, isolated vertices and weights from 0 to 9."""
    yield from (nx.empty_graph(1), nx.empty_graph(4), nx.DiGraph([(0, 0)]), nx.star_graph(20), nx.complete_graph(9))
    yield from (nx.path_graph(70), nx.path_graph(70, nx.DiGraph), nx.cycle_graph(33, nx.DiGraph))
    for seed in range(40):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 80))
        graph = nx.empty_graph(n, nx.DiGraph if seed % 2 else nx.Graph)
        m = int(n * rng.choice([0.5, 1, 2, 6]))
        graph.add_weighted_edges_from(rng.integers(0, [n, n, 10], (m, 3)).tolist())
        yield graph


def matrix(graph, dtype=np.int64):
    rows, cols, values = np.array(list(graph.to_directed().edges(data="weight", default=1)), int).reshape(-1, 3).T
    return varied(gb.Matrix.from_coo(rows, cols, values.astype(dtype), (len(graph), len(graph))))


def ends(graph):
    return sorted({0, len(graph) // 2, len(graph) - 1})


@functools.cache
def with_negative_weights(graph):
    """Adding a difference of heights to each weight keeps the length of every cycle."""
    height = np.random.default_rng(len(graph)).integers(0, 20, len(graph)).tolist()
    shifted = nx.empty_graph(len(graph), nx.DiGraph)
    edges = graph.to_directed().edges(data="weight", default=1)
    shifted.add_weighted_edges_from((u, v, w + height[u] - height[v]) for u, v, w in edges)
    return shifted


@functools.cache
def all_lengths(graph):
    return {(u, v): d for u, row in nx.all_pairs_bellman_ford_path_length(graph) for v, d in row.items()}


GRAPHS = list(sample_graphs())
SEARCHES = [(graph, matrix(graph), source) for graph in GRAPHS for source in ends(graph)]


def test_bfs_levels():
    for graph, A, source in SEARCHES:
        assert algorithms.bfs_levels(A, source).to_dict() == nx.single_source_shortest_path_length(graph, source)


@pytest.mark.parametrize(("kind", "source"), [("directed", 1), ("undirected", 2)])
@interpreted
def test_bfs_levels_of_graphalytics(shared_data, kind, source):
    stem = shared_data / "graphalytics" / f"example-{kind}"
    graph = nx.read_weighted_edgelist(
        f"{stem}.e", create_using=nx.DiGraph if kind == "directed" else nx.Graph, nodetype=int
    )
    graph.add_nodes_from(np.loadtxt(f"{stem}.v", int).tolist())
    A = gb.Matrix.from_networkx(graph)
    levels = algorithms.bfs_levels(A, A.labels.index(source)).to_dense(2**63 - 1)
    assert dict(zip(A.labels, levels.tolist(), strict=True)) == dict(np.loadtxt(f"{stem}-BFS", np.int64).tolist())


def test_bfs_parents_are_a_tree_of_shortest_paths():
    for graph, A, source in SEARCHES:
        levels = nx.single_source_shortest_path_length(graph, source)
        parents = algorithms.bfs_parents(A, source).to_dict()
        assert parents.keys() == levels.keys()
        assert parents.pop(source) == source
        assert all(graph.has_edge(u, v) and levels[u] + 1 == levels[v] for v, u in parents.items())


def test_msbfs_has_a_row_for_each_source():
    for graph in GRAPHS:
        sources = [*reversed(ends(graph)), 0]
        levels = algorithms.msbfs(matrix(graph), sources)
        rows = (nx.single_source_shortest_path_length(graph, source) for source in sources)
        assert levels.shape == (len(sources), len(graph))
        assert levels.to_dict() == {(k, v): d for k, row in enumerate(rows) for v, d in row.items()}


def test_msbfs_from_no_sources():
    assert algorithms.msbfs(matrix(nx.path_graph(3)), np.zeros(0, int)).shape == (0, 3)


def test_bidirectional_bfs_finds_a_shortest_path_or_nothing():
    for graph, A, source in SEARCHES:
        expected = nx.single_source_shortest_path_length(graph, source)
        for target in {source, *range(0, len(graph), 5)}:
            levels = algorithms.bidirectional_bfs(A, source, target).to_dict()
            if target not in expected:
                assert levels == {}
                continue
            path = sorted(levels, key=levels.get)
            assert (path[0], path[-1]) == (source, target)
            assert [levels[v] for v in path] == list(range(expected[target] + 1))
            assert nx.is_path(graph, path)


def test_dfs_tries_smaller_neighbours_first():
    for graph, A, source in SEARCHES:
        edges = list(nx.dfs_edges(graph, source, sort_neighbors=sorted))
        order, parents = algorithms.dfs["tree"](A, source)
        expected = {source: 0} | {v: k for k, (_, v) in enumerate(edges, 1)}
        assert algorithms.dfs(A, source).to_dict() == order.to_dict() == expected
        assert parents.to_dict() == {source: source} | {v: u for u, v in edges}


def test_a_long_path_needs_no_call_stack():
    n = 200_000
    A = gb.Matrix.from_coo(np.arange(n - 1), np.arange(1, n), np.arange(n - 1), (n, n))
    np.testing.assert_array_equal(algorithms.dfs(A, 0).to_dense(-1), np.arange(n))


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_bellman_ford(dtype):
    for graph in [*GRAPHS, *map(with_negative_weights, GRAPHS)]:
        for source in ends(graph):
            expected = nx.single_source_bellman_ford_path_length(graph, source)
            assert algorithms.bellman_ford(matrix(graph, dtype), source).to_dict() == expected


@pytest.mark.parametrize("dtype", [np.int64, np.float64])
def test_floyd_warshall(dtype):
    for graph in [*GRAPHS[::2], *map(with_negative_weights, GRAPHS[1::2])]:
        assert algorithms.floyd_warshall(matrix(graph, dtype)).to_dict() == all_lengths(graph)


def test_negative_cycles_are_errors_exactly_where_they_matter():
    outcomes = set()
    for seed in range(60):
        graph = nx.empty_graph(12, nx.DiGraph)
        graph.add_weighted_edges_from(np.random.default_rng(seed).integers([0, 0, -4], [12, 12, 9], (20, 3)).tolist())
        A, reached = matrix(graph), graph.subgraph(nx.descendants(graph, 0) | {0}).copy()
        near, anywhere = nx.negative_edge_cycle(reached), nx.negative_edge_cycle(graph)
        outcomes.add((near, anywhere))
        if near:
            with pytest.raises(gb.Error, match="negative cycle"):
                algorithms.bellman_ford(A, 0).to_dict()
        else:
            assert algorithms.bellman_ford(A, 0).to_dict() == nx.single_source_bellman_ford_path_length(reached, 0)
        if anywhere:
            with pytest.raises(gb.Error, match="negative cycle"):
                algorithms.floyd_warshall(A).to_dict()
        else:
            assert algorithms.floyd_warshall(A).to_dict() == all_lengths(graph)
    assert outcomes == {(False, False), (False, True), (True, True)}


@pytest.mark.parametrize(("dtype", "weight"), [(np.int8, -100), (np.uint8, 200), (bool, 1)])
@interpreted
def test_narrow_weights_do_not_wrap(dtype, weight):
    graph = nx.DiGraph((v, v + 1, {"weight": weight - v % 2}) for v in range(6))
    A = matrix(graph, dtype)
    assert algorithms.bellman_ford(A, 0).to_dict() == nx.single_source_bellman_ford_path_length(graph, 0)
    assert algorithms.floyd_warshall(A).to_dict() == all_lengths(graph)


def found_lengths(name, A):
    """From vertex 0, or for Floyd-Warshall from all."""
    if name == "floyd_warshall":
        return algorithms.floyd_warshall(A).to_dict()
    lengths = algorithms.sssp(A, 0, 0) if name == "sssp" else algorithms.bellman_ford(A, 0)
    return {(0, v): length for v, length in lengths.to_dict().items()}


def check_extremes(name, dtype, weights, seeds):
    """Python's integers do not overflow. A result is theirs if it fits, and is otherwise an error."""
    limits, outcomes = (np.finfo if np.dtype(dtype).kind == "f" else np.iinfo)(dtype), set()
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        ends = {
            tuple(sorted(pair)) if min(weights) < 0 else tuple(pair) for pair in rng.integers(0, 5, (6, 2)).tolist()
        }
        edges = [(u, v, weights[rng.integers(len(weights))]) for u, v in sorted(ends) if u != v]
        graph = nx.empty_graph(5, nx.DiGraph)
        graph.add_weighted_edges_from(edge for edge in edges if edge[2] < math.inf)
        expected = {pair: d for pair, d in all_lengths(graph).items() if name == "floyd_warshall" or pair[0] == 0}
        rows, cols, values = zip(*edges, strict=True)
        A = varied(gb.Matrix.from_coo(rows, cols, np.array(values, dtype), (5, 5)))
        outcomes.add(fits := all(int(limits.min) <= d <= int(limits.max) for d in expected.values()))
        if fits:
            assert found_lengths(name, A) == expected
        else:
            with pytest.raises(gb.Error, match="overflows"):
                found_lengths(name, A)
    assert outcomes == {False, True}


WEIGHTED = ["sssp", "bellman_ford", "floyd_warshall"]


@pytest.mark.parametrize("name", WEIGHTED)
def test_a_length_is_exact_or_its_overflow_is_an_error(name):
    with pytest.raises(gb.Error, match="overflows"):
        found_lengths(name, gb.Matrix.from_coo([0, 1, 2], [1, 2, 3], [5, 2**63 - 1, 9], (4, 4)))
    check_extremes(name, np.int64, [0, 1, 9, 2**62 - 1, 2**62, 2**63 - 1], 200)
    check_extremes(name, np.float64, [0, 2**1022, 2**1023, math.inf], 200)
    if name != "sssp":
        check_extremes(name, np.int64, [-(2**63), -(2**62), -1, 1, 2**62, 2**63 - 1], 200)


@pytest.mark.parametrize("name", WEIGHTED)
@interpreted
def test_unsigned_and_fp32_lengths_overflow_at_their_own_limits(name):
    check_extremes(name, np.uint64, [1, 2**63, 2**64 - 1], 8)
    check_extremes(name, np.float32, [0, 2**127, 2**127, math.inf], 8)


@pytest.mark.parametrize("name", WEIGHTED)
def test_a_weight_of_inf_is_no_edge(name):
    A = gb.Matrix.from_coo([0, 0, 1, 2, 3], [1, 2, 3, 4, 3], [np.inf, 0.5, 1, np.inf, np.inf], (5, 5))
    assert {v: d for (u, v), d in found_lengths(name, A).items() if u == 0} == {0: 0, 2: 0.5}


def test_a_negative_cycle_of_huge_weights_is_an_error():
    for weight in -1, -(2**62):
        for name in WEIGHTED[1:]:
            with pytest.raises(gb.Error, match=r"negative cycle|overflows"):
                found_lengths(name, gb.Matrix.from_coo([0, 1, 2], [1, 2, 1], [2**62, weight, -(2**62)]))


def test_nan_is_not_a_weight():
    A = gb.Matrix.from_coo([0, 1], [1, 0], [1.0, np.nan])
    with pytest.raises(gb.Error, match="NaN"):
        algorithms.bellman_ford(A, 0).to_dict()
    with pytest.raises(gb.Error, match="NaN"):
        algorithms.floyd_warshall(A).to_dict()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("bfs_levels", [3]),
        ("bfs_parents", [3]),
        ("msbfs", [[0, 3]]),
        ("bidirectional_bfs", [0, 3]),
        ("dfs", [3]),
        ("bellman_ford", [3]),
    ],
)
def test_a_vertex_must_be_in_the_graph(name, arguments):
    A = gb.Matrix.from_coo([0, 1], [1, 2], [1, 2], (3, 3))
    with pytest.raises(gb.Error, match="out of range"):
        getattr(algorithms, name)(A, *arguments).to_dict()


def test_threads_give_the_same_lengths():
    with always_parallel():
        for graph in map(with_negative_weights, GRAPHS[-4:]):
            A, lengths = matrix(graph), all_lengths(graph)
            hops = {(u, v): d for u, row in nx.all_pairs_shortest_path_length(graph) for v, d in row.items()}
            assert algorithms.floyd_warshall(A).to_dict() == lengths
            assert algorithms.bellman_ford(A, 0).to_dict() == {v: d for (u, v), d in lengths.items() if u == 0}
            assert algorithms.msbfs(A, list(graph)).to_dict() == hops

"""The NetworkX backend beside NetworkX itself and graphblas-algorithms, each called through NetworkX's dispatch."""

import functools
import math
import statistics
from collections.abc import Iterator, Mapping, Set
from importlib.metadata import version

import networkx as nx

from .. import graphs
from ..measuring import Race, milliseconds, row, summary, table, timed

OURS, PEER = "gbdsl", "graphblas"
MOST_ROUNDS = 3  # NetworkX takes seconds for each
HEADINGS = "function", "graph", "ours", "NetworkX", "ratio", "graphblas-algorithms", "ratio"
MATRICES = {
    "kronecker": lambda scale: graphs.kronecker(scale - 4),
    "grid": lambda scale: graphs.grid(scale - 4),
    "small": lambda scale: graphs.kronecker(scale - 6),
    "tiny": lambda scale: graphs.uniform(scale - 8),
}
SOURCE = object()  # stands for a vertex of the graph's largest component
CASES = [
    (nx.pagerank, "kronecker", {"tol": 1e-10}),
    (nx.eigenvector_centrality, "small", {}),
    (nx.single_source_shortest_path_length, "kronecker", {"source": SOURCE}),
    (nx.single_source_shortest_path_length, "grid", {"source": SOURCE}),
    (nx.single_source_dijkstra_path_length, "kronecker", {"source": SOURCE}),
    (nx.single_source_bellman_ford_path_length, "kronecker", {"source": SOURCE}),
    (nx.single_source_dijkstra_path_length, "grid", {"source": SOURCE}),
    (nx.node_connected_component, "grid", {"n": SOURCE}),
    (nx.connected_components, "kronecker", {}),
    (nx.strongly_connected_components, "kronecker, directed", {}),
    (nx.triangles, "kronecker", {}),
    (nx.clustering, "small", {}),
    (nx.k_truss, "small", {"k": 4}),
    (nx.core_number, "kronecker", {}),
    (nx.betweenness_centrality, "small", {"k": 32, "seed": 1}),
    (nx.closeness_centrality, "tiny", {}),
    (nx.community.louvain_communities, "small", {"seed": 1}),
]


@functools.cache
def graph(name, scale):
    """With whole weights. In the directed one, a weight's parity says which way its edge points."""
    kind, _, directed = name.partition(", ")
    pattern = MATRICES[kind](scale)
    A, G = graphs.weighted(pattern, int).tocoo(), nx.DiGraph() if directed else nx.Graph()
    kept = (A.row < A.col) ^ (A.data % 2 * bool(directed) == 1)
    G.add_nodes_from(range(A.shape[0]))
    G.add_weighted_edges_from(zip(A.row[kept].tolist(), A.col[kept].tolist(), A.data[kept].tolist(), strict=True))
    G.graph["source"] = graphs.sources(pattern, 1)[0]
    return G


def verify(answer, expected):
    """The peer gives graphs, mappings and sets of its own types."""
    if isinstance(expected, nx.Graph):
        answer = answer if isinstance(answer, nx.Graph) else answer.to_networkx()
        assert {*map(frozenset, answer.edges)} == {*map(frozenset, expected.edges)}
    elif isinstance(expected, Mapping):
        answer = dict(answer.items())
        assert answer.keys() == expected.keys()
        assert all(math.isclose(answer[key], value, rel_tol=1e-6, abs_tol=1e-12) for key, value in expected.items())
    else:
        assert (set(answer) if isinstance(expected, Set) else answer) == expected


def measure(function, G, arguments, rounds):
    """The times of each backend, first with its conversion and then with that cached. They take turns to go first."""

    def call(backend):
        result = function(G, **arguments, backend=backend)
        return list(result) if isinstance(result, Iterator) else result

    backends = ["networkx", OURS, *([PEER] if PEER in function.backends else [])]
    for backend in backends[1:]:
        call(backend)
    times = {}
    for k in range(rounds):
        answers = {}
        for backend in backends[k % len(backends) :] + backends[: k % len(backends)]:
            G.__networkx_cache__.clear()
            for cached in (False,) if backend == "networkx" else (False, True):
                seconds, answers[backend, cached] = timed(call, backend)
                times.setdefault((backend, cached), []).append(seconds)
        expected = answers.pop(("networkx", False))
        for answer in answers.values():
            verify(answer, expected)
    G.__networkx_cache__.clear()
    return times


def beside(ours, theirs):
    """Their time, and the ratio with two figures however small it is."""
    race = Race(ours, theirs)
    return milliseconds(statistics.median(theirs)), f"{race.ratio:#.2g} ({race.ratios[0]:#.2g}–{race.ratios[-1]:#.2g})"


def run(options):
    if OURS not in nx.config.backends:
        raise SystemExit("NetworkX finds the backend only where gbdsl is installed: run `pip install -e .`")
    rounds, measured, used = min(options.rounds, MOST_ROUNDS), [], {}
    with nx.config(warnings_to_ignore={"cache"}):
        for function, name, arguments in CASES:
            if options.only in function.__name__:
                G = used[name] = graph(name, options.scale)
                given = {key: G.graph["source"] if value is SOURCE else value for key, value in arguments.items()}
                measured.append((f"`{function.__name__}`", name, measure(function, G, given, rounds)))

    table("The graphs given to NetworkX", "graph", "nodes", "edges")
    for name, G in used.items():
        row(name, f"{len(G):,}", f"{G.number_of_edges():,}")
    print(f"\nNetworkX {nx.__version__} and graphblas-algorithms {version('graphblas-algorithms')}, {rounds} rounds.")
    print("Ours include making NetworkX's dicts, sets and graphs. graphblas-algorithms gives views of its own vectors.")
    for cached, title in (False, "with the graph's conversion"), (True, "with the conversion cached"):
        table(f"A call {title}, in ms", *HEADINGS)
        for function, name, times in measured:
            ours, peer = times[OURS, cached], times.get((PEER, cached))
            cells = *beside(ours, times["networkx", False]), *(beside(ours, peer) if peer else ("lacks it", ""))
            row(function, name, milliseconds(statistics.median(ours)), *cells)
    summary(
        {
            f"beside {title}, {'cached' if cached else 'converting'}": {
                f"{function}, {name}": Race(times[OURS, cached], times[key]).ratio
                for function, name, times in measured
                if (key := (backend, cached and backend == PEER)) in times
            }
            for backend, title in (("networkx", "NetworkX"), (PEER, "graphblas-algorithms"))
            for cached in (False, True)
        }
    )

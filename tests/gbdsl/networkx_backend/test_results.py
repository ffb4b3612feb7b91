"""Every function of the backend beside NetworkX's own: values, types, order, exceptions and their messages."""

import itertools
import os
import random

import networkx as nx
import pytest

from gbdsl.networkx_backend.graph import NETWORKX
from gbdsl.networkx_backend.serving import SERVED
from tests.gbdsl.networkx_backend.support import assert_same, outcome, registered  # noqa: F401

pytestmark = [
    pytest.mark.filterwarnings("ignore:(?s).*cached graph"),
    pytest.mark.filterwarnings("ignore:(?s).*bfs_predecessors"),
]
SCALE = int(os.environ.get("GBDSL_TEST_SCALE", "1"))

WEIGHTS = {
    "none": lambda rng: {},
    "ints": lambda rng: {"weight": rng.randint(1, 4)},
    "floats": lambda rng: {"weight": rng.uniform(0.1, 2)},
    "mixed": lambda rng: {"weight": rng.choice([rng.randint(1, 3), rng.uniform(0.1, 2)])},
    "some": lambda rng: rng.choice([{}, {"weight": rng.uniform(0.1, 2)}]),
    "zeros": lambda rng: {"weight": rng.randint(0, 2)},
    "signed": lambda rng: {"weight": rng.randint(-1, 9)},
}


def random_graph(kind, weights, seed):
    """Nodes of mixed types, and edges in no order. Odd seeds give self loops, and every third a connected graph."""
    rng, G = random.Random(seed), kind(name="sample")
    n = rng.randint(6, 20) if seed % 100 else 70
    nodes = [rng.choice([k, str(k), (k, "t"), k + 0.5, frozenset([k])]) for k in range(n)] if seed % 4 else range(n)
    G.add_nodes_from(nodes, colour="red")
    edges = [(rng.choice(nodes), rng.choice(nodes)) for _ in range(rng.randint(n // 2, 3 * n))]
    edges += [] if seed % 3 else itertools.pairwise([*nodes, nodes[0]])
    rng.shuffle(edges)
    G.add_edges_from((u, v, WEIGHTS[weights](rng)) for u, v in edges if u != v or seed % 2)
    G.graph["weights"] = weights
    return G


def views(G):
    yield G.subgraph(list(G)[1:])
    yield G.edge_subgraph(list(G.edges)[::2])
    yield G.to_undirected(as_view=True) if G.is_directed() else G.to_directed(as_view=True)


KINDS = nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph
SAMPLES = itertools.product(range(SCALE), KINDS, WEIGHTS)
GRAPHS = [random_graph(kind, weights, k) for k, (_, kind, weights) in enumerate(SAMPLES)]
GRAPHS += [nx.empty_graph(n, kind) for n in (0, 1, 2) for kind in KINDS[:2]]
GRAPHS += [nx.Graph([(0, 0)]), nx.path_graph(5, nx.DiGraph), nx.karate_club_graph()]
GRAPHS[:0] = [view for k, kind in enumerate(KINDS) for view in views(random_graph(kind, "floats", 6 * k + 6))]


def options(**choices):
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def calls(name, G):
    """The keyword arguments to try."""
    nodes = list(G)
    first, last, some = *(nodes[:1] or [0]), *(nodes[-1:] or [0]), nodes[::3]
    one, ends, weight = [first, last, "absent"], [last, first, "absent"], [None, "weight"]
    depth, cutoff = [None, 0, 2], [None, 2.5]
    scores, few = {node: k + 1 for k, node in enumerate(reversed(nodes))}, dict.fromkeys(some, 2)
    match name.split("_"):
        case ["bfs", "layers"]:
            return options(sources=[first, some, [], ["absent"]])
        case ["bfs", "edges" | "tree"]:
            return options(source=one, reverse=[False, True], depth_limit=depth)
        case ["bfs" | "generic", *_]:
            return options(source=one, depth_limit=depth)
        case ["dfs", "preorder", _]:  # NetworkX yields an absent source before it raises
            return options(source=[None, *nodes[-1:]], depth_limit=depth)
        case ["dfs", *_]:
            return options(source=[None, *one], depth_limit=depth)
        case ["descendants" | "ancestors"]:
            return options(source=one)
        case ["descendants", *_]:
            return options(source=one, distance=[-1, 0, 2, 1.5, 99])
        case ["single", end, "shortest", *_]:
            return options(**{end: one}, cutoff=[*depth, 1.5])
        case ["all", "pairs", "shortest" | "dijkstra", *_]:
            return options(cutoff=cutoff)
        case ["has", "path"] | ["dijkstra" | "bellman" | "bidirectional", *_]:
            return options(source=one, target=ends)
        case ["shortest", "path", *_]:
            methods = ["dijkstra", "bellman-ford", "other"]
            return options(source=[None, first], target=[None, last, "absent"], weight=weight, method=methods)
        case ["single" | "multi" as count, "source", "dijkstra", *rest]:
            sources = {"source": one} if count == "single" else {"sources": [some, some * 2, set(), ["absent"]]}
            return options(**sources, cutoff=cutoff, **({} if rest else {"target": [None, *ends]}))
        case ["single", "source", "bellman", "ford"]:
            return options(source=one, target=[None, *ends])
        case ["single", "source", "bellman", *_]:
            return options(source=one, weight=weight)
        case ["floyd", "warshall", "numpy"]:
            return options(nodelist=[None, nodes[::-1], some * 2, [*nodes[1:], "absent"]])
        case ["node", *_]:  # a view words its KeyError otherwise
            return options(n=one[:2] if nx.is_frozen(G) else one)
        case ["triangles"]:
            return options(nodes=[None, first, [*some, "absent"], 999])
        case ["clustering"]:
            return options(nodes=[None, first, some], weight=weight)
        case ["average", "clustering"]:
            return options(nodes=[None, some], weight=weight, count_zeros=[True, False])
        case ["k", "truss"]:
            return options(k=[0, 2, 3, 3.5, 4])
        case ["k", _]:
            return options(k=[None, 0, 2, 2.5, 3])
        case ["negative", *_]:  # NetworkX adds a node, which a view forbids
            return options(heuristic=[] if nx.is_frozen(G) else [True, False])
        case ["closeness", _]:
            return options(u=[None, last, "absent"], distance=weight, wf_improved=[True, False])
        case ["harmonic", _]:
            return options(nbunch=[None, nodes[:1], []], sources=[None, some], distance=weight)
        case ["average", *_]:
            return options(weight=weight, method=[None, "unweighted", "bellman-ford", "other"])
        case ["eccentricity"]:
            return options(v=[None, first, some], weight=weight)
        case ["diameter" | "radius" | "center" | "periphery"]:
            return [*options(weight=weight), {"usebounds": len(G) > 0}]
        case ["pagerank"]:
            personal = options(personalization=[few, {}], dangling=[None, scores], nstart=[None, few])
            return [*options(weight=weight, alpha=[0.85, 0]), *personal, {"max_iter": 2}, {"tol": 0.01}]
        case ["eigenvector", _]:
            return options(weight=weight, nstart=[None, scores, dict.fromkeys(G, 0)], max_iter=[2, 100])
        case ["katz", _]:
            usual = options(alpha=[0.03], weight=weight, beta=[1.0, 0, scores, few], normalized=[True, False])
            return [*usual, {"nstart": scores, "alpha": 0.01}, {"alpha": 0.9, "max_iter": 20}]
        case ["betweenness", _]:
            flags = {"normalized": [True, False], "endpoints": [True, False]}
            return options(weight=weight, **flags, seed=[5], k=[None, 3] if len(G) < 30 else [1, 3])
        case ["edge", "betweenness", _]:
            return options(normalized=[True, False], seed=[5], k=[None, 1, 3])
        case ["minimum", "spanning", kind]:
            return options(weight=weight, **({"data": [True, False]} if kind == "edges" else {}))
        case ["square", _]:
            return options(nodes=[None, first, some])
        case ["jaccard", _]:
            return options(ebunch=[None, [], list(itertools.product(some, nodes)), [(first, "absent")]])
        case ["modularity"]:
            halves = [set(some), set(), set(nodes) - set(some)]
            return options(communities=[halves, [nodes], [some], [nodes, some]], weight=weight, resolution=[1, 0.3])
        case ["louvain", kind]:
            levels = options(max_level=[0, 1], seed=[1]) if kind == "communities" else []
            return [*options(weight=weight, resolution=[1, 2], seed=[3]), {"threshold": 0.2, "seed": 4}, *levels]
    return [{}]


def function(name):
    return getattr(nx, name, None) or getattr(nx.community, name)


def may_decline(name, G):
    """The graphs here that docs/networkx.md says are declined."""
    lengths = ("closeness", "harmonic", "average_shortest", "floyd", "louvain", "betweenness", "multi")
    lengths += ("diameter", "radius", "center", "periphery", "bidirectional_dijkstra")
    if name.startswith(("minimum_spanning", "greedy", "edge_betweenness")) and G.is_multigraph():
        return True
    if name.startswith(("minimum_spanning", "greedy", "square")) and G.is_directed():
        return True
    if name.startswith(("square", "jaccard")):
        return nx.number_of_selfloops(G) > 0
    kind = G.graph.get("weights")
    if kind == "signed":
        return name.startswith(lengths) or name == "shortest_path"
    return kind == "zeros" and name.startswith("betweenness")


def differed(name, arguments):
    """The calls whose results were others in an earlier NetworkX, which are declined there."""
    all_pairs = name == "shortest_path" and arguments["source"] is arguments["target"] is None
    sampled = name == "betweenness_centrality" and arguments["k"] is not None
    if name == "edge_betweenness_centrality":
        return NETWORKX < (3, 6) and arguments["k"] is not None
    return NETWORKX < (3, 5) and (all_pairs or sampled)


def keeps_order(name):
    has_dijkstras_paths = name == "shortest_path" or ("dijkstra" in name and not name.endswith("length"))
    return name != "floyd_warshall" and not (NETWORKX < (3, 6) and has_dijkstras_paths)


# These have more than one right answer, and tests of their own.
FREE = {"maximal_independent_set", "all_triangles", "hits", "hopcroft_karp_matching", "leiden_communities"}
FREE |= {"maximum_flow", "maximum_flow_value"}


@pytest.mark.parametrize("name", sorted(SERVED.keys() - FREE))
def test_it_equals_networkx(name):
    if NETWORKX < (3, 5) and name == "single_target_shortest_path_length":
        pytest.skip("it gave an iterator, and is declined")
    answers, rng = 0, random.Random(name)
    for G in GRAPHS:
        choices = calls(name, G)
        for arguments in rng.sample(choices, min(len(choices), 2 * SCALE)):
            try:
                ours = outcome(function(name), G, **arguments, backend="gbdsl")
            except NotImplementedError as error:
                lopsided = "from both ends" in str(error.__cause__) and nx.is_frozen(G) and G._graph.is_directed()
                assert lopsided or may_decline(name, G) or differed(name, arguments), (G.graph, arguments)
                continue
            theirs = outcome(function(name), G, **arguments, backend="networkx")
            try:
                assert_same(ours, theirs, ordered=keeps_order(name))
            except AssertionError as error:
                error.add_note(f"graph {GRAPHS.index(G)}, {G}, {G.graph}, with {arguments}")
                raise
            answers += "raises" not in [step for step in ours if isinstance(step, str)]
    assert answers >= 5


@pytest.mark.parametrize("name", ["bidirectional_shortest_path", "bidirectional_dijkstra", "bellman_ford_path"])
def test_ties_between_paths_are_broken_as_in_networkx(name):
    for G in (G for G in GRAPHS if G.graph.get("weights") in ("none", "ints", "zeros")):
        for ends in itertools.product(list(G)[:SCALE], G):
            assert_same(*(outcome(function(name), G, *ends, backend=backend) for backend in ("gbdsl", "networkx")))


def test_bellman_ford_equals_networkx_where_many_edges_are_negative():
    """Heights make edges negative and leave cycles as they were. Tenths make cycles of length 0 round either way."""
    rng = random.Random(0)
    for seed in range(60 * SCALE):
        G = nx.gnm_random_graph(12, 30, seed, directed=True)
        height, unit = [rng.randint(0, 9) for _ in G], rng.choice([1, 0.1])
        for u, v, data in G.edges(data=True):
            data["weight"] = (rng.randint(-(seed % 3 == 0), 2) + height[u] - height[v]) * unit
        for name, args in ("single_source_bellman_ford", [0]), ("negative_edge_cycle", []):
            ours, theirs = (outcome(function(name), G, *args, backend=backend) for backend in ("gbdsl", "networkx"))
            if theirs[:2] == ["raises", StopIteration]:  # its parents form a cycle
                theirs[1:] = nx.NetworkXUnbounded, "Negative cycle detected."
            assert_same(ours, theirs)


@pytest.mark.skipif(NETWORKX < (3, 6), reason="earlier releases lack it")
def test_all_triangles_are_listed_once():
    for G in (G for G in GRAPHS if not G.is_directed()):
        ours, theirs = (list(nx.all_triangles(G, backend=backend)) for backend in ("gbdsl", "networkx"))
        assert len(ours) == len(theirs) and set(ours) == set(theirs)


def test_an_independent_set_is_maximal_and_follows_its_seed():
    for G in (G for G in GRAPHS if len(G) and not G.is_directed() and not nx.number_of_selfloops(G)):
        for nodes in None, list(G)[-1:]:
            members = nx.maximal_independent_set(G, nodes, seed=1, backend="gbdsl")
            assert members == nx.maximal_independent_set(G, nodes, seed=1, backend="gbdsl")
            assert len(set(members)) == len(members) and set(nodes or ()) <= set(members)
            assert not G.subgraph(members).size() and nx.is_dominating_set(G, members)
    sets = {frozenset(nx.maximal_independent_set(GRAPHS[-1], [0], seed=k, backend="gbdsl")) for k in range(9)}
    assert len(sets) > 1


def test_hits_equals_networkx_where_it_has_one_answer():
    for seed, kind in enumerate(KINDS):
        G = kind(nx.gnm_random_graph(20, 90, seed, directed=kind().is_directed()))
        G.add_weighted_edges_from([(0, 1, 2.5), (3, 3, 2)])
        for ours, theirs in zip(nx.hits(G, backend="gbdsl"), nx.hits(G, backend="networkx"), strict=True):
            assert list(ours) == list(theirs) and ours == pytest.approx(theirs, abs=1e-8)


def test_a_maximum_flow_is_a_flow_of_networkxs_value():
    for G in GRAPHS:
        if G.graph.get("weights") in ("ints", "floats", "zeros") and not G.is_multigraph() and not nx.is_frozen(G):
            s, *_, t = G
            value, flows = nx.maximum_flow(G, s, t, "weight", backend="gbdsl")
            assert value == nx.maximum_flow_value(flowG=G, _s=s, _t=t, capacity="weight", backend="gbdsl")
            assert value == pytest.approx(nx.maximum_flow_value(G, s, t, "weight", backend="networkx"))
            assert all(0 <= flows[u][v] <= G[u][v]["weight"] + 1e-12 for u in G for v in G[u])
            net = {u: sum(flows[u].values()) - sum(row.get(u, 0) for row in flows.values()) for u in G}
            assert net == pytest.approx(dict.fromkeys(G, 0) | {s: value, t: -value})
    with pytest.raises(NotImplementedError):
        nx.maximum_flow_value(nx.path_graph(3), 0, 2, backend="gbdsl")


def test_a_bipartite_matching_is_as_large_as_networkxs():
    for seed in range(8):
        G, top = (nx.bipartite.random_graph(9, 12, 0.15, seed), range(9)) if seed else (nx.grid_2d_graph(3, 5), None)
        ours, theirs = (nx.bipartite.hopcroft_karp_matching(G, top, backend=name) for name in ("gbdsl", "networkx"))
        assert len(ours) == len(theirs) and all(ours[v] == u and G.has_edge(u, v) for u, v in ours.items())


@pytest.mark.skipif(not hasattr(nx.community, "leiden_communities"), reason="earlier releases lack it")
def test_leiden_gives_connected_communities():
    G, metric = nx.karate_club_graph(), {"metric": "modularity"} if NETWORKX >= (3, 7) else {}
    found = nx.community.leiden_communities(G, seed=1, **metric, backend="gbdsl")
    assert nx.community.modularity(G, found) > 0.44 and all(nx.is_connected(G.subgraph(part)) for part in found)

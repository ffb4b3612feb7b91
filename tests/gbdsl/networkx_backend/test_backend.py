"""What the NetworkX backend declines, how it follows a changing graph, and its page of the manual."""

import base64
import copy
import inspect
import math
import operator
import pickle
import random
import re
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

from gbdsl import networkx_backend as backend
from gbdsl.networkx_backend.graph import NETWORKX
from gbdsl.networkx_backend.serving import SERVED
from tests.docs.test_docs import run_page
from tests.gbdsl.networkx_backend.support import IN_NETWORKX, ROOT, assert_same, outcome, registered  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*cached graph")
lengths = nx.single_source_dijkstra_path_length


def path(*weights, kind=nx.DiGraph):
    return kind([(k, k + 1, {"weight": weight}) for k, weight in enumerate(weights)])


@pytest.fixture
def preferred(monkeypatch):
    monkeypatch.setattr(nx.config.backend_priority, "algos", ["gbdsl"])


def test_networkx_sees_just_the_served_functions():
    assert {name for name in nx.utils.backends._registered_algorithms if hasattr(backend, name)} == IN_NETWORKX
    assert IN_NETWORKX == SERVED.keys() - ({"all_triangles"} if NETWORKX < (3, 6) else set())


ADDED_IN_3_7 = {
    ("closeness_centrality", "sp"),
    ("hits", "method"),
    ("leiden_communities", "metric"),
    ("leiden_communities", "theta"),
}


def test_the_parameters_and_defaults_are_those_of_networkx():
    for name in IN_NETWORKX:
        theirs = inspect.signature(nx.utils.backends._registered_algorithms[name]).parameters.values()
        expected = [(p.name, p.kind, p.default) for p in theirs if not p.name.startswith("backend")]
        ours = [(p.name, p.kind, p.default) for p in SERVED[name]._signature.parameters.values()]
        if NETWORKX < (3, 7):
            ours = [p for p in ours if (name, p[0]) not in ADDED_IN_3_7]
        elif name == "leiden_communities":  # which 3.7 made keyword-only
            ours[1:] = [(key, inspect.Parameter.KEYWORD_ONLY, default) for key, _, default in ours[1:]]
        assert ours == expected, name


@pytest.mark.parametrize(
    ("name", "args", "kwargs", "reason"),
    [
        ("dijkstra_path", (0, 1, lambda *_: 1), {}, "not be a function"),
        ("closeness_centrality", (), {"distance": lambda *_: 1}, "not be a function"),
        ("bfs_edges", (0,), {"sort_neighbors": sorted}, "sort_neighbors"),
        ("k_core", (1, {0: 1, 1: 1, 2: 1}), {}, "core_number"),
        ("single_source_dijkstra", (0,), {"cutoff": Fraction(1, 2)}, "cutoff"),
        ("diameter", ({0: 1},), {}, "`e`"),
        *[("all_triangles", ([0],), {}, "nbunch")] * (NETWORKX >= (3, 6)),
        ("pagerank", (), {"colour": 1}, "colour"),
        ("minimum_cycle_basis", (), {}, "no function"),
    ],
)
def test_can_run_gives_a_reason(name, args, kwargs, reason):
    G = path(1, 2, kind=nx.Graph)
    assert reason in backend.can_run(name, (G, *args), kwargs)
    with pytest.raises(NotImplementedError):
        getattr(nx, name)(G, *args, **kwargs, backend="gbdsl")


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weight", ["2", None, Fraction(1, 3), Decimal(2), 1j, [1], math.nan, 2**53, 10**400])
def test_weights_that_a_float_cannot_stand_for_are_declined_at_the_call(weight, kind):
    with pytest.raises(NotImplementedError) as declined:
        nx.all_pairs_dijkstra_path_length(path(1, weight, kind=kind), backend="gbdsl")
    assert "edge weights" in str(declined.value.__cause__)


@pytest.mark.parametrize(
    "weights", [(2**52, 2**52 - 1), (True, 2), (1, 2.0, 3), (0, 0.0), (1, math.inf, 1), (1e308,) * 2]
)
def test_lengths_are_exact_and_keep_their_types(weights):
    ours, theirs = (lengths(path(*weights), 0, backend=name) for name in ("gbdsl", "networkx"))
    assert repr(ours) == repr(theirs)


def test_numpy_weights_give_python_numbers():
    assert repr(lengths(path(np.int8(100), np.int8(100), np.float32(0.5)), 0, backend="gbdsl")) == repr(
        {0: 0, 1: 100, 2: 200, 3: 200.5}
    )


def test_huge_integers_serve_where_networkx_takes_them_for_floats():
    G = path(10**30, 3 * 10**30, kind=nx.Graph)
    assert_same(nx.pagerank(G, backend="gbdsl"), nx.pagerank(G, backend="networkx"))


def test_a_declined_call_falls_back_with_its_seed_and_iterators_unused(preferred):
    G = path(Fraction(1, 3), Fraction(1, 2), 1, 2, kind=nx.Graph)
    for call in (
        lambda **how: dict(nx.all_pairs_dijkstra_path_length(G, **how)),
        lambda **how: nx.betweenness_centrality(G, 2, weight="weight", seed=random.Random(1), **how),
        lambda **how: nx.harmonic_centrality(G, iter([0, 1]), "weight", **how),
        lambda **how: nx.eccentricity(G, iter([0, 1]), weight="weight", **how),
        lambda **how: nx.community.modularity(G, iter([{0, 1}, {2, 3, 4}]), **how),
    ):
        assert_same(call(), call(backend="networkx"))


@pytest.mark.parametrize(
    ("name", "args", "more"),
    [
        ("radius", (), (None, True)),
        ("triangles", (), (0,)),
        ("shortest_path", (0,), (3,)),
        ("single_source_shortest_path_length", (0,), (2,)),
    ],
)
def test_a_preference_leaves_to_networkx_what_it_does_with_less_work(name, args, more, preferred, caplog):
    caplog.set_level("DEBUG", "networkx.utils.backends")
    G, function, ours = nx.cycle_graph(6), getattr(nx, name), f"Using backend 'gbdsl' for call to .{name}'"
    theirs = function(G, *args, *more)
    assert not re.search(ours, caplog.text)
    function(G, *args)
    assert re.search(ours, caplog.text)
    assert_same(function(G, *args, *more, backend="gbdsl"), theirs)


def test_a_preference_leaves_views_to_networkx_unless_there_is_much_to_do():
    G = nx.cycle_graph(50)
    tiny, large = G.subgraph(range(5)), G.subgraph(range(40))
    asked = {name: [backend.should_run(name, (H,), {}) is True for H in (tiny, large, G)] for name in SERVED}
    assert asked["is_connected"] == asked["degree_centrality"] == [False, False, True]
    assert asked["betweenness_centrality"] == asked["all_pairs_dijkstra"] == [False, True, True]


def test_a_class_that_reads_its_edges_otherwise_is_declined(preferred):
    class Backward(nx.Graph):
        def neighbors(self, n):
            return reversed(self._adj[n])

    class Named(nx.Graph):
        def __str__(self):
            return "named"

    assert list(nx.bfs_edges(nx.star_graph(2, Backward), 0)) == [(0, 2), (0, 1)]
    with pytest.raises(NotImplementedError):
        nx.is_connected(nx.star_graph(2, Backward), backend="gbdsl")
    assert nx.is_connected(nx.star_graph(2, Named), backend="gbdsl")


@pytest.mark.parametrize(
    "name",
    "approximation.k_components approximation.steiner_tree approximation.traveling_salesman_problem k_components "
    "is_chordal check_planarity wiener_index minimum_cycle_basis stoer_wagner johnson node_connectivity".split(),
)
def test_a_preference_changes_no_answer_of_what_calls_the_backend_from_inside(name, monkeypatch):
    def answer():
        G = nx.karate_club_graph() if "k_comp" in name else nx.karate_club_graph().subgraph(range(9)).copy()
        found = operator.attrgetter(name)(nx)(G, *[[4, 7, 8]] * ("steiner" in name))
        return sorted(found.edges) if isinstance(found, nx.Graph) else found

    theirs = answer()
    monkeypatch.setattr(nx.config.backend_priority, "algos", ["gbdsl"])
    assert answer() == theirs


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
def test_changes_that_networkx_does_not_announce_are_seen(kind):
    def double(G):
        for *_, data in G.edges(data=True):
            data["weight"] = 2 * data.get("weight", 1)

    def set_one(G):
        list(G.edges(data=True))[-1][2]["weight"] = 9

    def remove(G):
        nx.remove_edge_attributes(G, "weight")

    def through_a_view(G):
        nx.set_edge_attributes(G.subgraph(G), 7, "weight")

    lone = nx.path_graph(1000, kind)
    list(lone.edges(data=True))[501][2]["weight"] = 5
    cases = [(path(*[3] * 1000, kind=kind), change) for change in (remove, double, through_a_view)]
    for G, change in [*cases, (lone, remove), (path(*[3] * 64, kind=kind), set_one)]:
        ends = {"target": len(G) - 1} if change is double else {"source": 0}
        before = nx.shortest_path_length(G, **ends, weight="weight", backend="gbdsl")
        change(G)
        after = nx.shortest_path_length(G, **ends, weight="weight", backend="gbdsl")
        assert before != after == nx.shortest_path_length(G, **ends, weight="weight", backend="networkx")


@pytest.mark.parametrize("scale", [1e-310, 1e-170, 1e170, 1e300])
def test_ranks_and_communities_do_not_depend_on_the_scale_of_the_weights(scale):
    G, scaled = nx.karate_club_graph(), nx.karate_club_graph()
    for *_, data in scaled.edges(data=True):
        data["weight"] *= scale
    parts = nx.community.louvain_communities(G, seed=1)
    assert sorted(nx.community.louvain_communities(scaled, seed=1, backend="gbdsl"), key=min) == sorted(parts, key=min)
    assert_same(nx.community.modularity(scaled, parts, backend="gbdsl"), nx.community.modularity(G, parts))
    assert_same(nx.pagerank(scaled, backend="gbdsl"), nx.pagerank(G))
    assert_same(nx.clustering(scaled, weight="weight", backend="gbdsl"), nx.clustering(G, weight="weight"))


@pytest.mark.parametrize("weight", [1, 0.1, 1 / 3])
def test_louvain_ends_where_rounding_makes_a_tie_a_gain(weight):
    """NetworkX before 3.7 never ends on the first. The others are symmetric, and so full of ties."""
    edges = [(0, 1), (0, 2), (0, 5), (0, 6), (1, 2), (1, 4), (2, 3), (2, 5), (2, 6), (3, 4)]
    for G in nx.Graph(edges), nx.petersen_graph(), nx.cycle_graph(15), nx.complete_bipartite_graph(3, 4):
        nx.set_edge_attributes(G, weight, "weight")
        alone = nx.community.modularity(G, [{node} for node in G])
        for seed in range(100, 140):
            parts = nx.community.louvain_communities(G, seed=seed, backend="gbdsl")
            assert nx.community.modularity(G, parts) > alone


def test_a_conversion_is_kept_until_the_graph_changes():
    G = path(1, 2)
    assert lengths(G, 0, backend="gbdsl") == {0: 0, 1: 1, 2: 3}
    (kept,) = G.__networkx_cache__["backends"]["gbdsl"].values()
    with pytest.warns(UserWarning, match="cached graph"):
        assert list(nx.bfs_edges(G, 1, backend="gbdsl")) == [(1, 2)]
    assert list(G.__networkx_cache__["backends"]["gbdsl"].values()) == [kept]
    G.add_edge(0, 2, weight=2)
    assert lengths(G, 0, backend="gbdsl") == {0: 0, 1: 1, 2: 2}
    nx.set_edge_attributes(G, 5, "weight")
    G.remove_node(1)
    assert lengths(G, 0, backend="gbdsl") == {0: 0, 2: 5}


def test_one_conversion_serves_any_attribute():
    G = nx.MultiGraph([(0, 1, {"a": 2, "b": 7}), (0, 1, {"a": 3}), (1, 2, {"b": 4})])
    converted = backend.convert_from_nx(G, preserve_edge_attrs=True)
    assert backend.convert_to_nx(converted) is G
    for weight in "a", "b", None:
        assert_same(lengths(converted, 0, weight=weight), lengths(G, 0, weight=weight))
        assert_same(nx.pagerank(converted, weight=weight), nx.pagerank(G, weight=weight))


def test_a_view_follows_the_graph_behind_it():
    G = path(1, 2, 3)
    views = G.subgraph([0, 1, 2]), G.reverse(copy=False), G.to_undirected(as_view=True)
    for edge in (0, 2), (2, 0), (1, 0):
        for view in views:
            assert_same(lengths(view, 2, backend="gbdsl"), lengths(view, 2, backend="networkx"))
        G.add_edge(*edge, weight=0.5)


def test_an_iterator_is_of_the_graph_as_it_was_at_the_call():
    G = path(1, 2)
    rows, edges = nx.all_pairs_dijkstra_path_length(G, backend="gbdsl"), nx.bfs_edges(G, 2, True, backend="gbdsl")
    G.remove_node(1)
    assert next(rows) == (0, {0: 0, 1: 1, 2: 3}) and list(edges) == [(2, 1), (1, 0)]


def test_a_converted_graph_copies_and_pickles_without_its_conversion():
    G = path(1, 2)
    lengths(G, 0, backend="gbdsl")
    saved = pickle.dumps(G)
    assert b"gbdsl.networkx_backend" not in saved
    for twin in pickle.loads(saved), copy.deepcopy(G):
        assert lengths(twin, 0, backend="gbdsl") == {0: 0, 1: 1, 2: 3}


def test_a_graph_that_the_first_release_pickled_under_networkx_3_3():
    saved = base64.b64decode(
        "gASV/gAAAAAAAACMGG5ldHdvcmt4LmNsYXNzZXMuZGlncmFwaJSMB0RpR3JhcGiUk5QpgZR9lCiMBWdyYXBolH2UjAVfbm9kZZR9lChLAH2USwF9"
        "lHWMBF9hZGqUfZQoSwB9lEsBfZSMBndlaWdodJRLAnNzSwF9lHWMBV9zdWNjlGgMjAVfcHJlZJR9lChLAH2USwF9lEsAaA5zdYwSX19uZXR3b3Jr"
        "eF9jYWNoZV9flH2UjAhiYWNrZW5kc5R9lIwFZ2Jkc2yUfZQoaA9LAYaUkZSJiYeUjBNnYmRzbC5iYWNrZW5kLmdyYXBolIwKX1VucGlja2xlZJST"
        "lGgDhZRSlHNzc3ViLg=="
    )
    assert b"gbdsl.backend.graph" in saved
    assert lengths(pickle.loads(saved), 0, backend="gbdsl") == {0: 0, 1: 2}


def test_a_truss_shares_no_attributes_with_its_graph():
    G = nx.complete_graph(3)
    truss = nx.k_truss(G, 3, backend="gbdsl")
    truss.graph["a"] = truss.nodes[0]["a"] = truss.edges[0, 1]["a"] = 1
    assert nx.utils.graphs_equal(G, nx.complete_graph(3))


def test_an_unhashable_node_raises_what_networkx_raises():
    for function in nx.single_source_shortest_path_length, nx.single_source_dijkstra_path:
        ours, theirs = (outcome(function, path(1), [0], backend=name) for name in ("gbdsl", "networkx"))
        assert ours[:2] == theirs[:2]


def test_the_manual_runs_and_lists_every_function():
    """Its blocks are marked `py`, so that they run only here, where NetworkX can find the backend."""
    page = (ROOT / "docs" / "networkx.md").read_text("utf-8")
    assert "```py\n" in page
    with nx.config():
        run_page(page.replace("```py\n", "```pycon\n"), "networkx.md")
    table = page.split("## Functions")[1].split("\n## ")[0]
    assert set(re.findall(r"`(\w+)`", table)) == SERVED.keys()
    assert f"{len(SERVED)} functions" in page

"""The 16 listings of docs/paper.md against NumPy and NetworkX, as they stand there and with their misprints put back.

The page's texts are compiled. Their variants are interpreted, unless GBDSL_TEST_SCALE is raised.
"""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph

import gbdsl as gb
from benchmarks.algorithms.paper import LISTINGS
from tests.support.common import SCALE

KARATE = nx.Graph(nx.karate_club_graph().edges)
DIRECTED = nx.gnp_random_graph(30, 0.08, seed=3, directed=True)
PATH = nx.path_graph(6)


def adjacency(graph):
    return nx.to_numpy_array(graph, nodelist=range(len(graph)), dtype=np.int64)


def weighted(graph):
    A = adjacency(graph)
    return A * np.random.default_rng(7).integers(1, 9, A.shape).astype(float)


def levels(graph, source):
    return {v: hops + 1 for v, hops in nx.single_source_shortest_path_length(graph, source).items()}


def triangles(graph):
    return sum(nx.triangles(graph).values()) // 3


def edited(text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def run(text, **inputs):
    with gb.options(target="reference" if SCALE == 1 and text not in LISTINGS.values() else None):
        return gb.run(text, **inputs)


def fault(text, **inputs):
    """The error's message, and the line that it shows."""
    with pytest.raises(gb.Error) as caught:
        for result in run(text, **inputs).values():
            getattr(result, "nvals", None)
    return str(caught.value)


def test_the_page_has_every_listing():
    assert list(LISTINGS) == list(range(1, 17))


ONE_SHORT = ("1 to n do", "1 to n - 1 do")


def test_1_bfs():
    for text in LISTINGS[1], edited(LISTINGS[1], ONE_SHORT):
        assert run(text, A=adjacency(DIRECTED), s=0)["seen"].to_dict() == levels(DIRECTED, 0)


def test_1_as_printed_is_one_level_short_on_a_path():
    expected = levels(PATH, 0)
    assert run(LISTINGS[1], A=adjacency(PATH), s=0)["seen"].to_dict() == expected
    del expected[5]
    assert run(edited(LISTINGS[1], ONE_SHORT), A=adjacency(PATH), s=0)["seen"].to_dict() == expected


PUSH_PULL = edited(
    LISTINGS[2],
    ONE_SHORT,
    ("nvals(frontier) < n / 20", "level mod 2 == 1"),
    ("A' any", "A any"),
    ("<frontier> =", " < frontier >="),
    ("<<!seen>> =", " << !seen >>="),
)


def test_2_push_pull():
    assert run(LISTINGS[2], A=adjacency(DIRECTED), s=0)["seen"].to_dict() == levels(DIRECTED, 0)
    assert run(PUSH_PULL, A=adjacency(KARATE), s=16)["seen"].to_dict() == levels(KARATE, 16)


def test_2_needs_a_transpose_on_a_directed_graph():
    inputs, expected = {"A": adjacency(DIRECTED), "s": 0}, levels(DIRECTED, 0)
    assert run(PUSH_PULL, **inputs)["seen"].to_dict() != expected
    assert run(edited(PUSH_PULL, ("= A any", "= A' any")), **inputs)["seen"].to_dict() == expected


MSBFS = edited(
    LISTINGS[3], ("to n do", "to n-1 do"), ("<Frontier> =", " <Frontier >="), ("<<!Seen>> =", " << !Seen >>=")
)


@pytest.mark.parametrize(
    ("graph", "text"),
    [(DIRECTED, MSBFS), (DIRECTED, LISTINGS[3]), (PATH, LISTINGS[3])],
    ids=["printed", "page", "path"],
)
def test_3_multi_source_bfs(graph, text):
    sources = [0, 2, 5]
    expected = {(s, v): level for s in sources for v, level in levels(graph, s).items()}
    assert run(text, A=adjacency(graph), S=sources)["Seen"].to_dict() == expected


BETWEENNESS_SWEPT = edited(LISTINGS[4], ("downto 1", "downto 0"))
BETWEENNESS_SHAPED = edited(BETWEENNESS_SWEPT, ("¬NumSp", "NumSp"), ("    d = d + 1\n", ""), ("Inv ⊗ BCU", "Inv ⊘ BCU"))
BETWEENNESS = edited(BETWEENNESS_SHAPED, ("{s, range(nsver), 1}", "{s, [1, 1, ..., 1]}"), ("A(s, :)ᵀ", "A(s, :)"))
SOURCES = {"A": adjacency(DIRECTED), "s": [0, 4, 11], "nsver": 3}


def test_4_names_its_faults():
    assert "a scalar where all values are equal" in fault(BETWEENNESS, **SOURCES)
    assert "index -1 is out of range: the list `Sigmas`" in fault(BETWEENNESS_SWEPT, **SOURCES)


def test_4_finds_no_paths_with_its_masks_as_printed():
    assert run(BETWEENNESS_SHAPED, **SOURCES)["delta"].to_dense().tolist() == [0] * len(DIRECTED)


def test_4_betweenness():
    expected = nx.betweenness_centrality_subset(DIRECTED, SOURCES["s"], DIRECTED)
    delta = run(LISTINGS[4], **SOURCES)["delta"]
    assert delta.dtype == np.float32
    np.testing.assert_allclose(delta.to_dense(), [expected[v] for v in DIRECTED], rtol=1e-5, atol=1e-5)


def test_5_pagerank():
    assert min(degree for _, degree in DIRECTED.out_degree) == 0
    expected = nx.pagerank(DIRECTED, tol=1e-14, max_iter=500)
    ranks = run(LISTINGS[5], A=adjacency(DIRECTED), alpha=0.85, numIterations=200)["pr"]
    assert ranks.to_dict() == pytest.approx(expected)


def test_5_ignores_weights_once_it_counts_entries():
    text = edited(LISTINGS[5], ("[+_j A(:, j)]", "[+_j one(A)]"), ("+.× A", "+.first A"))
    ranks = run(text, A=weighted(DIRECTED), alpha=0.85, numIterations=50)["pr"]
    assert ranks.to_dict() == pytest.approx(nx.pagerank(DIRECTED, tol=1e-14, max_iter=500))


def test_5_november_leaves_out_a_subscript_and_a_sign():
    inputs = {"A": adjacency(PATH), "alpha": 0.85, "numIterations": 1}
    text = edited(LISTINGS[5], ("<!outdegrees> =", " < !outdegrees >="), ("<importance>", " < importance >"))
    assert "[+_i u(i)]" in fault(edited(text, ("[+_i d", "[+ d")), **inputs)
    assert "write `*` to multiply" in fault(edited(text, ("] × (", "](")), **inputs)


def test_6_as_printed_keeps_only_walks_of_full_length():
    A, text = weighted(DIRECTED), edited(LISTINGS[6], ("d min (d min.plus A)", "d min.plus A"))
    lengths, costs = np.where(np.arange(len(A)) == 0, 0, np.inf), np.where(A > 0, A, np.inf)
    for _ in range(len(A) - 1):
        lengths = (lengths[:, None] + costs).min(axis=0)
    np.testing.assert_array_equal(run(text, A=A, s=0)["d"].to_dense(np.inf), lengths)


def test_6_bellman_ford():
    A = weighted(DIRECTED)
    np.testing.assert_array_equal(run(LISTINGS[6], A=A, s=0)["d"].to_dense(np.inf), csgraph.dijkstra(A, indices=0))


def test_7_names_its_faults():
    text = edited(
        LISTINGS[7],
        ("≤ t < ∞)) ≠", "≤ t)) ≠"),
        ("e = bool(n)", "s = 0"),
        ("min.plus t_Bi", "+.× (t × t_Bi)"),
        ("e<{t_Bi}> = TRUE", "e = select(0 < e + t_Bi)"),
        (" first select(t_Req < t)\n      t = t min t_Req", " × (t_Req min t)"),
        ("min.plus (t × e)", "+.× (t × e)"),
    )
    printed = edited(text, ("nvals(t_Bi) ≠", "t_Bi ≠"))
    inputs = {"A": weighted(DIRECTED), "s": 0, "i": 0, "Δ": 3.0}
    assert "`*` multiplies" in fault(edited(printed, ("(i + 1) × Δ", "(i + 1)Δ")), **inputs)
    assert "nvals(u) > 0" in fault(printed, **inputs)
    assert "`e` has no value" in fault(text, **inputs)


def test_7_delta_stepping():
    A = weighted(DIRECTED)
    lengths = run(LISTINGS[7], A=A, s=0, i=0, Δ=3.0)["t"]
    np.testing.assert_array_equal(lengths.to_dense(), csgraph.dijkstra(A, indices=0))


def test_8_as_printed_counts_from_one():
    text = edited(LISTINGS[8], ("0 to n - 1", "1 to n"))
    assert "index 30 is out of range: `D` has 30 columns" in fault(text, A=weighted(DIRECTED))


def test_8_floyd_warshall():
    A = weighted(DIRECTED)
    D = run(LISTINGS[8], A=A)["D"].to_dense(np.inf)
    apart = ~np.eye(len(A), dtype=bool)
    np.testing.assert_array_equal(D[apart], csgraph.floyd_warshall(A)[apart])


def test_9_as_printed_adds_a_vector_to_a_matrix():
    text = edited(
        LISTINGS[9],
        ("mngf min= A min.second gf", "mngf = mngf min A\n    mngf = mngf second.min gf"),
        ("f(X) min= mngf", "f(X) = f min mngf"),
    )
    assert "`mngf` is a vector, but `A` is a matrix" in fault(text, A=adjacency(PATH), f=np.arange(6))


def test_9_fast_sv():
    graph = nx.gnp_random_graph(80, 0.02, seed=1)
    expected = {v: min(part) for part in nx.connected_components(graph) for v in part}
    assert run(LISTINGS[9], A=adjacency(graph), f=np.arange(80))["f"].to_dict() == expected


@pytest.mark.parametrize("number", [10, 11])
def test_10_and_11_count_triangles_in_simple_graphs_only(number):
    A, text = adjacency(KARATE), LISTINGS[number]
    assert run(text, A=A)["t"] == triangles(KARATE)
    looped = 3 * A + np.eye(len(A), dtype=np.int64)
    assert run(text, A=looped)["t"] != triangles(KARATE)
    assert run(edited(text, ("  L =", "  A = one(offdiag(A))\n  L =")), A=looped)["t"] == triangles(KARATE)


def test_11_with_the_spaces_of_the_print():
    text = edited(LISTINGS[11], ("C<L> = L +.× L", "C < L >= L + . × L"))
    assert run(text, A=adjacency(KARATE))["t"] == triangles(KARATE)


def test_12_names_its_faults():
    text = edited(LISTINGS[12], ("A₂₀ᵀ", "A₂₀"))
    assert "is a `'` missing?" in fault(text, A=adjacency(KARATE))
    text = edited(text, (": n − 1", ": n"), ("1 to n − 2", "2 to n − 1"))
    assert "index 34 is out of range: `A` has 34 rows" in fault(text, A=adjacency(KARATE))


def test_12_flame():
    assert run(LISTINGS[12], A=adjacency(KARATE))["t"] == triangles(KARATE)


@pytest.mark.parametrize(("weight", "first_line"), [(1, ""), (3, "  A = one(A)\n")], ids=["ones", "weights"])
def test_13_local_clustering(weight, first_line):
    text = edited(LISTINGS[13], ("  Tri⟨", first_line + "  Tri⟨"))
    expected = {v: value for v, value in nx.clustering(KARATE).items() if value}
    assert run(text, A=weight * adjacency(KARATE))["lcc"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("k", [3, 4, 5])
@pytest.mark.parametrize("mask", ["C<C>", "C<<C>>"])
def test_14_k_truss(mask, k):
    """With no accumulator, an entry that the mask allows and the product lacks is deleted, replace or not."""
    truss = nx.k_truss(KARATE, k)
    support = {(i, j): len(set(truss[i]) & set(truss[j])) for i, j in truss.to_directed().edges}
    assert run(edited(LISTINGS[14], ("C<C>", mask)), A=adjacency(KARATE), k=k)["C"].to_dict() == support


def test_15_names_its_faults():
    text = edited(
        LISTINGS[15],
        ("(v any.pair S) lor S(j,:)", "v any.pair S"),
        ("−k(j)/(2 × m)", "−k(j)/m"),
        ("q_1<<t_q>> = q +.× S + 0 × sr", "q_1<t_q> = q +.× S"),
        ("      if nvals(sr × t) > 0 then t = sr\n", ""),
        ("t = select(", "t = ("),
        ("random(t, j)", "random() × t"),
        ("t pair t", "t"),
    )
    A = adjacency(KARATE)
    inputs = {"A": A, "G": np.tril(A), "I": np.eye(len(A), dtype=bool)}
    assert "random(u, seed)" in fault(text, **inputs)
    assert "[+_j A(:, j)]" in fault(text := edited(text, ("[+_j A(:, j)]", "[+ A]")), **inputs)
    assert "`n` for |V|" in fault(edited(text, ("range(n)", "range(|V|)")), **inputs)


def test_15_reaches_a_local_optimum_of_modularity():
    A = adjacency(KARATE)
    rows, communities, _ = run(LISTINGS[15], A=A, G=np.tril(A), I=np.eye(len(A), dtype=bool))["S"].to_coo()
    assert rows.tolist() == list(range(len(A)))

    def modularity(labels):
        return nx.community.modularity(KARATE, [np.flatnonzero(labels == c).tolist() for c in set(labels)])

    moves = [np.where(rows == i, communities[j], communities) for i, j in KARATE.to_directed().edges]
    assert modularity(communities) >= max(map(modularity, moves)) - 1e-12


PRINTED_CDLP = """
Function CDLP
  L ← diag([0, 1, ..., n − 1])
  for k = 1 to t do
    F = A any.second L  // Frequency matrix
    {I, _, X} ← F
"""


def test_16_as_printed_gathers_the_labels_of_neighbours():
    A = adjacency(KARATE)
    assert "range(n)" in fault(PRINTED_CDLP, A=A, t=1)
    out = run(edited(PRINTED_CDLP, ("[0, 1, ..., n − 1]", "range(n)")), A=A, t=1)
    np.testing.assert_array_equal([out["I"].to_dense(), out["X"].to_dense()], np.nonzero(A))


def test_16_label_propagation():
    labels = np.arange(len(KARATE))
    for _ in range(3):
        labels = np.array([np.bincount(labels[list(KARATE[v])]).argmax() for v in range(len(KARATE))])
    np.testing.assert_array_equal(run(LISTINGS[16], A=adjacency(KARATE), t=3)["labels"].to_dense(), labels)

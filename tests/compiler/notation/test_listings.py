"""The 16 listings of "LAGraph Algorithms", as printed and as corrected, against NumPy and NetworkX.

A listing marked September is in that text's symbols. The others follow the November text.
"""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph

import gbdsl as gb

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


def fault(text, **inputs):
    """The error's message, and the line that it shows."""
    with pytest.raises(gb.Error) as caught:
        for result in gb.run(text, **inputs).values():
            getattr(result, "nvals", None)
    return str(caught.value)


BFS = """
Function BFS
  frontier(s) = TRUE
  for level = 1 to n - 1 do
    seen⟨frontier⟩ = level
    frontier⟨⟨¬seen⟩⟩ = frontier any.pair A
"""


def test_1_bfs():
    assert gb.run(BFS, A=adjacency(DIRECTED), s=0)["seen"].to_dict() == levels(DIRECTED, 0)


def test_1_is_one_level_short_on_a_path():
    expected = levels(PATH, 0)
    assert gb.run(edited(BFS, ("n - 1", "n")), A=adjacency(PATH), s=0)["seen"].to_dict() == expected
    del expected[5]
    assert gb.run(BFS, A=adjacency(PATH), s=0)["seen"].to_dict() == expected


PUSH_PULL = """
Function BFS
  frontier(s) = TRUE
  for level = 1 to n - 1 do
    seen < frontier >= level
    push = level mod 2 == 1
    if push then
      frontier << !seen >>= frontier any.pair A
    else
      frontier << !seen >>= A any.pair frontier
"""


def test_2_push_pull():
    assert gb.run(PUSH_PULL, A=adjacency(KARATE), s=16)["seen"].to_dict() == levels(KARATE, 16)


def test_2_needs_a_transpose_on_a_directed_graph():
    inputs, expected = {"A": adjacency(DIRECTED), "s": 0}, levels(DIRECTED, 0)
    assert gb.run(PUSH_PULL, **inputs)["seen"].to_dict() != expected
    assert gb.run(edited(PUSH_PULL, ("= A any", "= A' any")), **inputs)["seen"].to_dict() == expected


MSBFS = """
Function MSBFS
  Frontier <- diag(S, n)
  for level = 1 to n-1 do
    Seen <Frontier >= level
    Frontier << !Seen >>= Frontier any.pair A
"""


@pytest.mark.parametrize(
    ("graph", "text"), [(DIRECTED, MSBFS), (PATH, edited(MSBFS, ("n-1", "n")))], ids=["as", "mended"]
)
def test_3_multi_source_bfs(graph, text):
    sources = [0, 2, 5]
    expected = {(s, v): level for s in sources for v, level in levels(graph, s).items()}
    assert gb.run(text, A=adjacency(graph), S=sources)["Seen"].to_dict() == expected


BETWEENNESS = """
Function MSBFS
  NumSp ← {s, [1, 1, ..., 1]}
  Frontier⟨NumSp⟩ = A(s, :)
  d = 0
  do
    let: Sigmas[d] ∈ 𝔹^{n × nsver}
    Sigmas[d](:, :) = Frontier        // Convert matrix to Boolean
    NumSp = NumSp ⊕ Frontier          // Accumulate path counts
    Frontier⟦NumSp⟧ = Aᵀ ⊕.⊗ Frontier  // Update frontier
  while nvals(Frontier) > 0
  let: NumSpInv ∈ ℚ32^{n × nsver}
  NumSpInv = 1.0 ⊘ NumSp
  let: BCU ∈ ℚ32^{n × nsver}
  BCU(:) = 1.0
  let: W ∈ ℚ32^{n × nsver}
  for i = d - 1 downto 0 do
    W⟦Sigmas[i]⟧ = NumSpInv ⊘ BCU
    W⟦Sigmas[i - 1]⟧ = A ⊕.⊗ W
    BCU ⊕= W ⊗ NumSp
  delta = [⊕_j BCU(:, j)]
  delta ⊖= nsver
"""
BETWEENNESS_SHAPED = edited(BETWEENNESS, ("{s, [1, 1, ..., 1]}", "{s, range(nsver), 1}"), ("A(s, :)", "A(s, :)ᵀ"))
BETWEENNESS_SWEPT = edited(
    BETWEENNESS_SHAPED,
    ("⟨NumSp⟩", "⟨¬NumSp⟩"),
    ("⟦NumSp⟧", "⟦¬NumSp⟧"),
    ("  while", "    d = d + 1\n  while"),
    ("NumSpInv ⊘ BCU", "NumSpInv ⊗ BCU"),
)
SOURCES = {"A": adjacency(DIRECTED), "s": [0, 4, 11], "nsver": 3}


def test_4_september_names_its_faults():
    assert "a scalar where all values are equal" in fault(BETWEENNESS, **SOURCES)
    assert "index -1 is out of range: the list `Sigmas`" in fault(BETWEENNESS_SWEPT, **SOURCES)


def test_4_finds_no_paths_with_its_masks_as_printed():
    assert gb.run(BETWEENNESS_SHAPED, **SOURCES)["delta"].to_dense().tolist() == [0] * len(DIRECTED)


def test_4_corrected():
    expected = nx.betweenness_centrality_subset(DIRECTED, SOURCES["s"], DIRECTED)
    delta = gb.run(edited(BETWEENNESS_SWEPT, ("downto 0", "downto 1")), **SOURCES)["delta"]
    assert delta.dtype == np.float32
    np.testing.assert_allclose(delta.to_dense(), [expected[v] for v in DIRECTED], rtol=1e-5, atol=1e-5)


PAGERANK = """
Function PageRank
  pr(:) = 1/n
  outdegrees = [+_j A(:, j)]
  for k = 1 to numIterations do
    importance = pr DIV outdegrees
    importance = times(importance, alpha)  // apply the times(x,s) = x · s operator
    importance = importance +.× A
    danglingVertexRanks < !outdegrees >= pr(:)
    totalDanglingRank = [+_i danglingVertexRanks(i)] × (alpha)/(n)
    pr(:) = (1 - alpha)/(n) + totalDanglingRank
    pr < importance > = pr + importance
"""


def test_5_pagerank():
    assert min(degree for _, degree in DIRECTED.out_degree) == 0
    expected = nx.pagerank(DIRECTED, tol=1e-14, max_iter=500)
    ranks = gb.run(PAGERANK, A=adjacency(DIRECTED), alpha=0.85, numIterations=200)["pr"]
    assert ranks.to_dict() == pytest.approx(expected)


def test_5_ignores_weights_once_it_counts_entries():
    text = edited(PAGERANK, ("[+_j A(:, j)]", "[+_j one(A)]"), ("+.× A", "+.first A"))
    ranks = gb.run(text, A=weighted(DIRECTED), alpha=0.85, numIterations=200)["pr"]
    assert ranks.to_dict() == pytest.approx(nx.pagerank(DIRECTED, tol=1e-14, max_iter=500))


def test_5_november_leaves_out_a_subscript_and_a_sign():
    inputs = {"A": adjacency(PATH), "alpha": 0.85, "numIterations": 1}
    assert "[+_i u(i)]" in fault(edited(PAGERANK, ("[+_i d", "[+ d")), **inputs)
    assert "write `*` to multiply" in fault(edited(PAGERANK, ("] × (", "](")), **inputs)


BELLMAN_FORD = """
Function SSSP
  d(s) = 0
  for k = 1 to n − 1 do
    dtmp = d min.plus A
    if dtmp = d then
      break
    d ← dtmp
"""


def test_6_september_keeps_only_walks_of_full_length():
    A = weighted(DIRECTED)
    lengths, costs = np.where(np.arange(len(A)) == 0, 0, np.inf), np.where(A > 0, A, np.inf)
    for _ in range(len(A) - 1):
        lengths = (lengths[:, None] + costs).min(axis=0)
    np.testing.assert_array_equal(gb.run(BELLMAN_FORD, A=A, s=0)["d"].to_dense(np.inf), lengths)


def test_6_corrected():
    A, text = weighted(DIRECTED), edited(BELLMAN_FORD, ("d min.plus A", "d min (d min.plus A)"))
    np.testing.assert_array_equal(gb.run(text, A=A, s=0)["d"].to_dense(np.inf), csgraph.dijkstra(A, indices=0))


DELTA_STEPPING = """
Function DeltaStepping
  A_L = select(0 < A ≤ Δ)
  A_H = select(Δ < A)
  t(:) = ∞
  t(s) = 0
  while nvals(select(i × Δ ≤ t)) ≠ 0 do
    s = 0
    t_Bi = select(i × Δ ≤ t < (i + 1) × Δ)
    while t_Bi ≠ 0 do
      t_Req = A_L' +.× (t × t_Bi)
      e = select(0 < e + t_Bi)
      t_Bi = select(i × Δ ≤ t_Req < (i + 1) × Δ) × (t_Req min t)
    t_Req = A_H' +.× (t × e)
    t = t min t_Req
    i = i + 1
"""


def test_7_names_its_faults():
    inputs = {"A": weighted(DIRECTED), "s": 0, "i": 0, "Δ": 3.0}
    assert "`*` multiplies" in fault(edited(DELTA_STEPPING, ("(i + 1) × Δ", "(i + 1)Δ")), **inputs)
    assert "nvals(u) > 0" in fault(DELTA_STEPPING, **inputs)
    assert "`e` has no value" in fault(edited(DELTA_STEPPING, ("t_Bi ≠", "nvals(t_Bi) ≠")), **inputs)


def test_7_corrected():
    text = edited(
        DELTA_STEPPING,
        ("≤ t)) ≠", "≤ t < ∞)) ≠"),
        ("    s = 0", "    e = bool(n)"),
        ("t_Bi ≠", "nvals(t_Bi) ≠"),
        ("+.× (t × t_Bi)", "min.plus t_Bi"),
        ("e = select(0 < e + t_Bi)", "e<{t_Bi}> = TRUE"),
        (" × (t_Req min t)", " first select(t_Req < t)\n      t = t min t_Req"),
        ("+.× (t × e)", "min.plus (t × e)"),
    )
    A = weighted(DIRECTED)
    np.testing.assert_array_equal(gb.run(text, A=A, s=0, i=0, Δ=3.0)["t"].to_dense(), csgraph.dijkstra(A, indices=0))


FLOYD_WARSHALL = """
Function FloydWarshall
  D ← A
  for k = 1 to n do
    D = D min[D(:, k) min.plus (D(k, :))]
"""


def test_8_september_counts_from_one():
    assert "index 30 is out of range: `D` has 30 columns" in fault(FLOYD_WARSHALL, A=weighted(DIRECTED))


def test_8_corrected():
    A = weighted(DIRECTED)
    D = gb.run(edited(FLOYD_WARSHALL, ("1 to n", "0 to n - 1")), A=A)["D"].to_dense(np.inf)
    apart = ~np.eye(len(A), dtype=bool)
    np.testing.assert_array_equal(D[apart], csgraph.floyd_warshall(A)[apart])


FAST_SV = """
Function FastSV
  n = nrows(A)
  gf = f
  dup = gf
  mngf = gf
  {I,X} ← f
  repeat
    // Step 1: Stochastic hooking
    mngf = mngf min A
    mngf = mngf second.min gf
    f(X) = f min mngf
    // Step 2: Aggressive hooking
    f = f min mngf
    // Step 3: Shortcutting
    f = f min gf
    // Step 4: Calculate grandparents
    {I,X} ← f
    gf = f(X)
    // Step 5: Check termination
    diff = dup ≠ gf
    sum = [+_i diff(i)]
    dup = gf
  until sum == 0
"""


def test_9_adds_a_vector_to_a_matrix():
    assert "`mngf` is a vector, but `A` is a matrix" in fault(FAST_SV, A=adjacency(PATH), f=np.arange(6))


def test_9_corrected():
    text = edited(
        FAST_SV,
        ("mngf = mngf min A\n    mngf = mngf second.min gf", "mngf min= A min.second gf"),
        ("f(X) = f min mngf", "f(X) min= mngf"),
    )
    graph = nx.gnp_random_graph(80, 0.02, seed=1)
    expected = {v: min(part) for part in nx.connected_components(graph) for v in part}
    assert gb.run(text, A=adjacency(graph), f=np.arange(80))["f"].to_dict() == expected


COHEN = """
Function TriangleCount
  L = tril(A)
  U = triu(A)
  B = L ⊕.⊗ U
  C = B ⊗ A
  t = [⊕_ij C(i, j)] / 2
"""
SANDIA = """
Function TriangleCount
  L = tril(A)
  C < L >= L + . × L
  t = [+ C]
"""


@pytest.mark.parametrize("text", [COHEN, SANDIA], ids=["10-september", "11"])
def test_10_and_11_count_triangles_in_simple_graphs_only(text):
    A = adjacency(KARATE)
    assert gb.run(text, A=A)["t"] == triangles(KARATE)
    looped = 3 * A + np.eye(len(A), dtype=np.int64)
    assert gb.run(text, A=looped)["t"] != triangles(KARATE)
    assert gb.run(edited(text, ("  L =", "  A = one(offdiag(A))\n  L =")), A=looped)["t"] == triangles(KARATE)


FLAME = """
Function TriangleCountFlame
  for i = 2 to n − 1 do
    A₂₀ = A(i + 1 : n, 0 : i − 1)
    a₁₀ = A(0 : i − 1, i)
    a₁₂ = A(i, i + 1 : n)
    t ⊕= a₁₀ ⊕.⊗ A₂₀ ⊕.⊗ a₁₂
"""


def test_12_september_counts_from_one():
    assert "index 34 is out of range: `A` has 34 rows" in fault(FLAME, A=adjacency(KARATE))


def test_12_corrected():
    text = edited(FLAME, ("2 to n − 1", "1 to n − 2"), (": n", ": n − 1"))
    assert "is a `'` missing?" in fault(text, A=adjacency(KARATE))
    assert gb.run(edited(text, ("A₂₀ ⊕", "A₂₀ᵀ ⊕")), A=adjacency(KARATE))["t"] == triangles(KARATE)


CLUSTERING = """
operator perm2(x) = x ⊗ (x − 1)
Function PageRank
  Tri⟨A⟩ = A ⊕.⊗ A          // compute triangle count matrix
  tri = [⊕_j Tri(:, j)]     // reduce to triangle count vector
  deg = [⊕_j A(:, j)]       // reduce to vertex degree vector
  wed = perm2(deg)          // apply perm2(x) = x · (x − 1) to get wedge count vector
  lcc = tri ⊘ wed           // LCC vector
"""


@pytest.mark.parametrize(("weight", "first_line"), [(1, ""), (3, "  A = one(A)\n")], ids=["as", "mended"])
def test_13_september_local_clustering(weight, first_line):
    text = edited(CLUSTERING, ("  Tri⟨", first_line + "  Tri⟨"))
    expected = {v: value for v, value in nx.clustering(KARATE).items() if value}
    assert gb.run(text, A=weight * adjacency(KARATE))["lcc"].to_dict() == pytest.approx(expected)


K_TRUSS = """
Function KTruss
  C <- A
  nonzeros <- nvals(C)
  for i = 1 to n - 1 do
    C<C> = C +.land C
    C = select(C ≥ k - 2)
    if nonzeros == nvals(C) then
      break
    nonzeros ← nvals(C)
"""


@pytest.mark.parametrize("k", [3, 4, 5])
@pytest.mark.parametrize("mask", ["C<C>", "C<<C>>"])
def test_14_k_truss(mask, k):
    """With no accumulator, an entry that the mask allows and the product lacks is deleted, replace or not."""
    truss = nx.k_truss(KARATE, k)
    support = {(i, j): len(set(truss[i]) & set(truss[j])) for i, j in truss.to_directed().edges}
    assert gb.run(edited(K_TRUSS, ("C<C>", mask)), A=adjacency(KARATE), k=k)["C"].to_dict() == support


LOUVAIN = """
Function Louvain
  G += G'
  k = [+ A]
  m = (1)/(2) × [+ k]
  S <- I

  vertices_changed <- nvals(k)
  while vertices_changed > 0 do
    for j ∈ range(|V|) do
      v = G(j,:)
      t_q = v any.pair S
      sr = S(j,:)
      S(j,:) = empty

      q <- k
      q<k> ×= −k(j)/m
      q += v
      q_1<t_q> = q +.× S

      t = (q_1 == [max q_1])
      while nvals(t) ≠ 1 do
        p = random() × t
        t = (p == [max p])
      S(j,:) = t

      if nvals(sr × t) == 0 then
        vertices_changed = nvals(k)
      vertices_changed = vertices_changed - 1
"""


def test_15_names_its_faults():
    A = adjacency(KARATE)
    inputs = {"A": A, "G": np.tril(A), "I": np.eye(len(A), dtype=bool)}
    assert "`n` for |V|" in fault(LOUVAIN, **inputs)
    assert "[+_j A(:, j)]" in fault(text := edited(LOUVAIN, ("|V|", "n")), **inputs)
    assert "random(u, seed)" in fault(edited(text, ("[+ A]", "[+_j A(:, j)]")), **inputs)


def test_15_corrected_reaches_a_local_optimum_of_modularity():
    text = edited(
        LOUVAIN,
        ("|V|", "n"),
        ("[+ A]", "[+_j A(:, j)]"),
        ("v any.pair S", "(v any.pair S) lor S(j,:)"),
        ("−k(j)/m", "−k(j)/(2 × m)"),
        ("q_1<t_q> = q +.× S", "q_1<<t_q>> = q +.× S + 0 × sr"),
        ("t = (q_1 == [max q_1])", "t = select(q_1 == [max q_1])\n      if nvals(sr × t) > 0 then t = sr"),
        ("random() × t", "random(t, j)"),
        ("t = (p ==", "t = select(p =="),
        ("S(j,:) = t", "S(j,:) = t pair t"),
    )
    A = adjacency(KARATE)
    rows, communities, _ = gb.run(text, A=A, G=np.tril(A), I=np.eye(len(A), dtype=bool))["S"].to_coo()
    assert rows.tolist() == list(range(len(A)))

    def modularity(labels):
        return nx.community.modularity(KARATE, [np.flatnonzero(labels == c).tolist() for c in set(labels)])

    moves = [np.where(rows == i, communities[j], communities) for i, j in KARATE.to_directed().edges]
    assert modularity(communities) >= max(map(modularity, moves)) - 1e-12


CDLP = """
Function CDLP
  L ← diag([0, 1, ..., n − 1])
  for k = 1 to t do
    F = A any.second L  // Frequency matrix
    {I, _, X} ← F
"""


def test_16_september_gathers_the_labels_of_neighbours():
    A = adjacency(KARATE)
    assert "range(n)" in fault(CDLP, A=A, t=1)
    out = gb.run(edited(CDLP, ("[0, 1, ..., n − 1]", "range(n)")), A=A, t=1)
    np.testing.assert_array_equal([out["I"].to_dense(), out["X"].to_dense()], np.nonzero(A))


def test_16_finished():
    text = """
    Function CDLP
      labels = range(n)
      for k = 1 to t do
        L = bool(n, n); L ← {range(n), labels, TRUE}
        F = A +.pair L
        mode = topk(F, 1)
        labels = [min_j mode secondj 0]
    """
    labels = np.arange(len(KARATE))
    for _ in range(3):
        labels = np.array([np.bincount(labels[list(KARATE[v])]).argmax() for v in range(len(KARATE))])
    np.testing.assert_array_equal(gb.run(text, A=adjacency(KARATE), t=3)["labels"].to_dense(), labels)

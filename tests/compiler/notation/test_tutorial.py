"""The exercises of the GraphBLAS tutorial (HPEC 2019), with the outputs and figures that it prints."""

import numpy as np
import pytest
import scipy.io

import gbdsl as gb

LOGO_ROWS, LOGO_COLS = [0, 0, 1, 1, 2, 3, 3, 4, 5, 6, 6, 6], [1, 3, 4, 6, 5, 0, 2, 5, 2, 2, 3, 4]
LOGO = gb.Matrix.from_coo(LOGO_ROWS, LOGO_COLS, [True] * 12, shape=(7, 7))

COMPONENTS = """
Function BFS(graph, src)
    w(src) = TRUE
    do
        v<w> = TRUE
        w<<!v>> = graph' lor.land w
    while nvals(w) > 0
    return v

Function Components(A)
    ids = uint64(n)
    for src in range(n) do
        if not has(ids, src) then
            ids<BFS(A, src)> = src
            count += 1
    return count, ids
"""


def printed(x):
    """As the tutorial shows a vector, or the rows of a matrix: one character an element."""
    if isinstance(x, list):
        return [printed(item) for item in x]
    entries = x.to_dict()
    if len(x.shape) == 1:
        return "".join(str(int(entries[i])) if i in entries else "-" for i in range(x.shape[0]))
    return [
        "".join(str(int(entries[i, j])) if (i, j) in entries else "-" for j in range(x.shape[1]))
        for i in range(x.shape[0])
    ]


@pytest.fixture
def coauthors(shared_data):
    return gb.Matrix.from_scipy(scipy.io.mmread(shared_data / "matrices" / "hpec_coauthors.mtx"))


def test_1_statistics(coauthors):
    text = """
    degree = [+_j A(:, j)]
    most = [max degree]
    target = [min select(degree == most) firsti 0]
    return n, nvals(A), nvals(A) / n, most, [min degree], target
    """
    assert gb.run(text, A=coauthors) == (1747, 10072, pytest.approx(5.765312), 461, 1, 800)


def test_1_components_and_pagerank(coauthors):
    count, ids = gb.run(COMPONENTS, coauthors)
    text = """
    {members, _} <- select(ids == ids(800))
    A = G(members, members)
    degree = [+_j A(:, j)]
    rank(:) = 1 / n
    repeat
        last = rank
        rank = 0.15 / n + 0.85 * ((rank / degree) +.* A)
    until [+ abs(rank - last)] < 1e-10
    by_author <- {members, rank}
    """
    ranks = gb.run(text, G=coauthors, ids=ids)["by_author"].to_dict()
    assert (count, ids.to_dict()[800], len(ranks)) == (246, 0, 822)
    assert (max(ranks, key=ranks.get), min(ranks, key=ranks.get)) == (800, 1094)
    assert (ranks[800], ranks[1094]) == pytest.approx((0.019374, 0.000214), abs=5e-7)


def test_2_one_element():
    graph, count = gb.run("graph = uint64(3, 3); graph(1, 2) = 4; return graph, nvals(graph)")
    assert (printed(graph), count, graph.dtype) == (["---", "--4", "---"], 1, np.uint64)


def test_3_adjacency_matrix():
    text = "graph = uint64(3, 3); graph(1, 2) = 4; graph(2, 1) = 4; graph(0, 1) = 2; graph(1, 0) = 2"
    assert printed(gb.run(text)["graph"]) == ["-2-", "2-4", "-4-"]


def test_4_build():
    graph = gb.run("graph = bool(7, 7); graph lor= {I, J, X}", I=LOGO_ROWS, J=LOGO_COLS, X=[True] * 12)["graph"]
    assert printed(graph) == ["-1-1---", "----1-1", "-----1-", "1-1----", "-----1-", "--1----", "--111--"]


def test_5_sources_of_a_vertex():
    assert printed(gb.run("vec(2) = TRUE; return graph lor.land vec", graph=LOGO)) == "---1-11"


def test_6_neighbours_of_a_vertex():
    assert printed(gb.run("vec(6) = TRUE; return graph' lor.land vec", graph=LOGO)) == "--111--"


def test_7_and_the_appendix_count_walks():
    two, three = gb.run("return A +.* A, A +.* A +.* A", A=LOGO)
    dense = LOGO.to_dense().astype(int)
    np.testing.assert_array_equal([two.to_dense(), three.to_dense()], [dense @ dense, dense @ dense @ dense])


def test_8_and_9_wavefronts_and_visited():
    text = """
    w(0) = TRUE
    for i in range(n) do
        v lor= w
        w = A' lor.land w
        visited[i] = v; wavefront[i] = w
    return wavefront, visited
    """
    wavefronts, visited = map(printed, gb.run(text, A=LOGO))
    assert wavefronts[:6] == ["-1-1---", "1-1-1-1", "-11111-", "1-1-111", "-11111-", "1-1-111"]
    assert visited[:5] == ["1------", "11-1---", "11111-1", "1111111", "1111111"]


def test_10_avoid_revisiting():
    text = """
    w(0) = TRUE; i = 0
    do
        v lor= w
        w<<!v>> = A' lor.land w
        visited[i] = v; wavefront[i] = w; i += 1
    while nvals(w) > 0
    return wavefront, visited
    """
    wavefronts, visited = map(printed, gb.run(text, A=LOGO))
    assert wavefronts == ["-1-1---", "--1-1-1", "-----1-", "-------"]
    assert visited == ["1------", "11-1---", "11111-1", "1111111"]


def test_11_connected_components():
    rows = [0, 0, 0, 1, 1, 2, 3, 3, 4, 4, 5, 5, 6, 7, 7, 8, 8, 8]
    cols = [1, 4, 8, 0, 8, 6, 5, 7, 0, 8, 3, 7, 2, 3, 5, 0, 1, 4]
    values = [1, 2, 1, 1, 3, 4, 1, 2, 2, 5, 1, 2, 4, 2, 2, 1, 3, 5]
    count, ids = gb.run(COMPONENTS, gb.Matrix.from_coo(rows, cols, values))
    assert (count, printed(ids)) == (3, "002303230")


@pytest.mark.parametrize(
    ("name", "triangles"),
    [("hpec_coauthors", 11_454), ("karate", 45), ("jagmesh7", 2_016), ("bcsstk13", 342_300), ("LFAT5", 0)],
)
def test_published_triangle_counts(shared_data, name, triangles):
    A = scipy.io.mmread(shared_data / "matrices" / f"{name}.mtx")
    assert gb.run("L = tril(A, -1); C<{L}> = L +.pair L'; return [+ C]", A) == triangles

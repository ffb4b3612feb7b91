"""Formulas as a textbook gives them, each beside the text that computes the same result with the least work.

A text reads whichever of these inputs it names. `plain.operands` makes them.

    A        the graph: undirected, bool, without self loops
    W        the same with symmetric fp64 weights, whole numbers from 1 to 255
    P        W / 256, as probabilities
    G        directed: four fifths of A's entries, with weights of their own
    F        directed: a third of G's entries. On a grid, each vertex reaches only a few others
    u, v, w  full fp64 vectors, between 0.5 and 1.5
    x        a vector with eight entries
    s, t     two vertices of the largest component
    S        a list of eight such vertices
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Pair:
    name: str
    graph: str
    scale: int  # the graph has about 2^scale vertices
    plain: str | tuple[str, ...]  # several texts are several calls, each given the lazy results of those before it
    expert: str


CHAINS = [
    Pair("Gram matrix times a vector", "kronecker", 13, "return A' +.* A +.* u", "return A' +.* (A +.* u)"),
    Pair("walks of three steps", "uniform", 13, "return W +.* W +.* W +.* u", "return W +.* (W +.* (W +.* u))"),
    Pair("bracketed from the right", "kronecker", 13, "return u +.* (G +.* G')", "return (u +.* G) +.* G'"),
    Pair("a sparse vector last", "uniform", 14, "return G +.* W +.* x", "return G +.* (W +.* x)"),
    Pair("two hops, min.plus", "kronecker", 13, "return G min.plus G min.plus u", "return G min.plus (G min.plus u)"),
    Pair("two hops, max.min", "uniform", 14, "return W max.min G max.min u", "return W max.min (G max.min u)"),
    Pair(
        "two hops, max.times", "uniform", 14, "return P max.times P max.times u", "return P max.times (P max.times u)"
    ),
    Pair(
        "least label two hops away, min.second",
        "kronecker",
        13,
        "return (A any.pair A) min.second range(n)",
        "return A min.second (A min.second range(n))",
    ),
    Pair(
        "across statements, lor.land",
        "uniform",
        13,
        """
        A2 = A lor.land A
        A3 = A2 lor.land A
        q(s) = TRUE
        return q lor.land A3
        """,
        """
        q(s) = TRUE
        return ((q lor.land A) lor.land A) lor.land A
        """,
    ),
    Pair(
        "across a function call",
        "kronecker",
        13,
        """
        Function Cocitation(M)
            return M' +.* M
        return Cocitation(G) +.* u
        """,
        "return (G +.* u) +.* G",
    ),
    Pair(
        "across lazy results",
        "kronecker",
        13,
        ("Coupling = G +.* G'", "return Coupling +.* u"),
        "return G +.* (u +.* G)",
    ),
    Pair(
        "across lazy results, min.plus",
        "uniform",
        14,
        ("Two = W min.plus W", "nearest = [min_j Two]", "return [max nearest]"),
        "return [max W min.plus [min_j W]]",
    ),
    Pair(
        "a few rows of a cube",
        "uniform",
        13,
        "return diag(S, n) any.pair (A any.pair A any.pair A)",
        "return ((diag(S, n) any.pair A) any.pair A) any.pair A",
    ),
    Pair(
        "Katz, three terms",
        "uniform",
        13,
        """
        K = 0.01 * A + 0.0001 * (A +.* A) + 0.000001 * (A +.* A +.* A)
        return K +.* u
        """,
        """
        a = A +.second u
        b = A +.second a
        return 0.01 * a + 0.0001 * b + 0.000001 * (A +.second b)
        """,
    ),
    Pair(
        "HITS",
        "kronecker",
        13,
        """
        M = G' +.* G
        a = u
        for k = 1 to 10 do
            a = M +.* a
            a = a / sqrt(a +.* a)
        return a
        """,
        """
        a = u
        for k = 1 to 10 do
            a = (G +.* a) +.* G
            a = a / sqrt(a +.* a)
        return a
        """,
    ),
]

FACTORS = [
    Pair(
        "normalised adjacency",
        "kronecker",
        16,
        """
        D = diag(1 / sqrt([+_j W]))
        return D +.* W +.* D
        """,
        """
        d = 1 / sqrt([+_j W])
        return d(row) * W * d(col)
        """,
    ),
    Pair(
        "normalised Laplacian times a vector",
        "uniform",
        16,
        """
        D = diag(1 / sqrt([+_j W]))
        ones(:) = 1.0
        L = diag(ones) - D +.* W +.* D
        return L +.* u
        """,
        """
        d = 1 / sqrt([+_j W])
        return u - d * (W +.* (d * u))
        """,
    ),
    Pair(
        "Laplacian quadratic form",
        "kronecker",
        16,
        """
        L = diag([+_j W]) - W
        return u +.* L +.* u
        """,
        "return [+ [+_j W] * u * u] - u +.* (W +.* u)",
    ),
    Pair(
        "random walk",
        "uniform",
        16,
        """
        p = u
        for k = 1 to 10 do
            p = p +.* (diag(1 / [+_j G]) +.* G)
        return p
        """,
        """
        out = [+_j G]
        p = u
        for k = 1 to 10 do
            p = (p / out) +.* G
        return p
        """,
    ),
    Pair(
        "Google matrix",
        "kronecker",
        13,
        """
        e(:) = 1.0
        Google = 0.85 * (diag(1 / [+_j G]) +.* G) + (0.15 / n) * (e +.* e')
        r = e / n
        for k = 1 to 10 do
            r = r +.* Google
        return r
        """,
        """
        share = 0.85 / [+_j G]
        r(:) = 1 / n
        for k = 1 to 10 do
            sent = r * share
            r(:) = 0.15 / n * [+ r]
            r += sent +.* G
        return r
        """,
    ),
    Pair(
        "modularity matrix times a vector",
        "uniform",
        13,
        """
        k = [+_j W]
        B = W - (k +.* k') / [+ k]
        return B +.* u
        """,
        """
        k = [+_j W]
        return W +.* u - k * ((k +.* u) / [+ k])
        """,
    ),
    Pair(
        "modularity of a split",
        "kronecker",
        13,
        """
        k = [+_j W]
        side = sign(u - 1)
        B = W - (k +.* k') / [+ k]
        return (side +.* B +.* side) / (2 * [+ k])
        """,
        """
        k = [+_j W]
        side = sign(u - 1)
        lean = k +.* side
        return (side +.* (W +.* side) - lean * lean / [+ k]) / (2 * [+ k])
        """,
    ),
    Pair("rank one times a vector", "uniform", 13, "return (u +.* v') +.* w", "return u * (v +.* w)"),
    Pair("rank one, min.plus", "uniform", 13, "return (u min.plus v') min.plus w", "return u + (v min.plus w)"),
    Pair(
        "rank-one update",
        "grid",
        13,
        "return (G + u +.* v') +.* w",
        "return G +.* w + u * (v +.* w)",
    ),
    Pair(
        "potentials as diagonals, min.plus",
        "uniform",
        16,
        "return diag(u) min.plus G min.plus diag(-u)",
        "return u(row) + G + -u(col)",
    ),
    Pair(
        "SimRank, two steps from one vertex",
        "grid",
        16,
        """
        Q = A +.* diag(1 / [+_i A])
        ones(:) = 1.0
        Sim = diag(ones)
        for k = 1 to 2 do
            Sim = 0.8 * (Q' +.* Sim +.* Q) + 0.2 * diag(ones)
        return Sim(s, :)
        """,
        """
        d = [+_i A]
        e(s) = 1.0
        a = A +.second (e / d)
        b = A +.second (a / d)
        return 0.8 * (((0.8 * ((b +.first A) / d) + 0.2 * a) +.first A) / d) + 0.2 * e
        """,
    ),
    Pair(
        "quadratic form of a Gram matrix",
        "kronecker",
        13,
        "return u +.* (G' +.* G) +.* u",
        """
        y = G +.* u
        return y +.* y
        """,
    ),
]

PARTS = [
    Pair(
        "masked outer product",
        "kronecker",
        13,
        "C<{A}> = u +.* v'; return C",
        "return (A pair TRUE) * u(row) * v(col)",
    ),
    Pair("outer product on the edges", "uniform", 13, "return W * (u +.* v')", "return W * u(row) * v(col)"),
    Pair(
        "masked outer product, max.min",
        "grid",
        13,
        "C<{G}> = u max.min v'; return C",
        "return (G second u(row)) min v(col)",
    ),
    Pair("sum of an outer product", "uniform", 13, "return [+ u +.* v']", "return [+ u] * [+ v]"),
    Pair("row sums of a square", "kronecker", 13, "return [+_j A +.* A]", "return A +.* [+_j A]"),
    Pair("column sums of a product", "uniform", 14, "return [+_i G +.* W]", "return [+_i G] +.* W"),
    Pair(
        "wedges, plus.pair", "kronecker", 13, "return [+ G +.pair G]", "return [+_i G pair TRUE] +.* [+_j G pair TRUE]"
    ),
    Pair("lightest two-hop walks", "kronecker", 13, "return [min_j G min.plus W]", "return G min.plus [min_j W]"),
    Pair("widest two-hop walk", "uniform", 14, "return [max G max.min G]", "return [max_i G] max.min [max_j G]"),
    Pair("who has a two-hop walk", "kronecker", 13, "return [any_j G any.pair G]", "return G any.pair [any_j G]"),
    Pair("diagonal of a square", "kronecker", 13, "return diag(A +.* A)", "return [+_j A * A']"),
    Pair("shortest round trips", "uniform", 14, "return diag(G min.plus G)", "return [min_j intersect(+, G, G')]"),
    Pair("trace of a Gram matrix", "kronecker", 13, "return [+ diag(G' +.* G)]", "return [+ G * G]"),
    Pair(
        "trace of a cube",
        "uniform",
        13,
        "return [+ diag(A +.* A +.* A)]",
        "C<{A}> = A +.pair A'; return [+ C]",
    ),
    Pair("one row of a product", "kronecker", 13, "C = G +.* W; return C(s, :)", "return G(s, :) +.* W"),
    Pair(
        "one column of a product, max.times",
        "uniform",
        14,
        "C = P max.times P; return C(:, t)",
        "return P max.times P(:, t)",
    ),
    Pair("one element of a product", "kronecker", 13, "C = W +.* W; return C(s, s)", "return W(s, :) +.* W(:, s)"),
    Pair(
        "a block of a product, min.plus",
        "uniform",
        14,
        "C = G min.plus G; return C(0:19, 0:n idiv 2)",
        "return G(0:19, :) min.plus G(:, 0:n idiv 2)",
    ),
    Pair(
        "common neighbours on the edges",
        "kronecker",
        13,
        "return (A +.pair A) * W",
        "C<{W}> = A +.pair A'; return C * W",
    ),
    Pair(
        "edges that a detour beats",
        "uniform",
        14,
        "Two = W min.plus W; return select(W, Two < W)",
        "Two<{W}> = W min.plus W'; return select(W, Two < W)",
    ),
    Pair(
        "a few entries of a product with a vector",
        "uniform",
        16,
        "y = G +.* u; return y(S)",
        "return G(S, :) +.* u",
    ),
    Pair(
        "one row sum of a map",
        "kronecker",
        16,
        "y = [+_j sqrt(W)]; return y(s)",
        "return [+ sqrt(W(s, :))]",
    ),
    Pair(
        "columns in a loop",
        "uniform",
        14,
        """
        total = 0.0
        for j in range(n idiv 8) do
            total += [+ G(:, j)] * u(j)
        return total
        """,
        """
        T = G'
        total = 0.0
        for j in range(n idiv 8) do
            total += [+ T(j, :)] * u(j)
        return total
        """,
    ),
    Pair(
        "columns in a loop, Gauss-Seidel on min.plus",
        "kronecker",
        13,
        """
        d = 1000 * u
        for j in range(n) do
            d(j) = d(j) min (d min.plus G(:, j))
        return d
        """,
        """
        T = G'
        d = 1000 * u
        for j in range(n) do
            d(j) = d(j) min (d min.plus T(j, :))
        return d
        """,
    ),
]

_SHORTEST_PATHS = """
    d(s) = 0.0
    front = d
    while nvals(front) > 0 do
        reach = front min.plus W
        front<<!(reach >= d)>> = reach
        d min= front
    return d
"""
_REACHABLE = """
    seen(s) = TRUE
    front = seen
    while nvals(front) > 0 do
        front<<!{seen}>> = front any.pair A
        seen<{front}> = TRUE
    return seen
"""
_COMPONENTS = """
    label = range(n)
    front = label
    while nvals(front) > 0 do
        front = select(front min.first A < label)
        label min= front
    return label
"""

FIXED_POINTS = [
    Pair(
        "Bellman-Ford until no change",
        "grid",
        16,
        """
        d(s) = 0.0
        repeat
            old = d
            d min= d min.plus W
        until d == old
        return d
        """,
        _SHORTEST_PATHS,
    ),
    Pair(
        "Bellman-Ford, n - 1 rounds",
        "grid",
        13,
        """
        d(s) = 0.0
        for k = 1 to n - 1 do
            d = d min (d min.plus W)
        return d
        """,
        _SHORTEST_PATHS,
    ),
    Pair(
        "Bellman-Ford with a break, from the left",
        "uniform",
        16,
        """
        d(s) = 0.0
        for k = 1 to n - 1 do
            next = min(d, W' min.plus d)
            if next == d then break
            d = next
        return d
        """,
        _SHORTEST_PATHS,
    ),
    Pair(
        "widest paths",
        "grid",
        16,
        """
        width(s) = inf
        repeat
            old = width
            width max= width max.min W
        until width == old
        return width
        """,
        """
        width(s) = inf
        front = width
        while nvals(front) > 0 do
            reach = front max.min W
            front<<!(reach <= width)>> = reach
            width max= front
        return width
        """,
    ),
    Pair(
        "most reliable paths",
        "grid",
        16,
        """
        p(s) = 1.0
        do
            old = p
            p = p max (p max.times P)
        while p != old
        return p
        """,
        """
        p(s) = 1.0
        front = p
        while nvals(front) > 0 do
            reach = front max.times P
            front<<!(reach <= p)>> = reach
            p max= front
        return p
        """,
    ),
    Pair(
        "reachability by nvals, lor.land",
        "grid",
        16,
        """
        seen(s) = TRUE
        repeat
            before = nvals(seen)
            seen = seen lor (seen lor.land A)
        until nvals(seen) == before
        return seen
        """,
        _REACHABLE,
    ),
    Pair(
        "reachability in n rounds, any.pair",
        "grid",
        13,
        """
        seen(s) = TRUE
        for k = 1 to n do
            seen lor= seen any.pair A
        return seen
        """,
        _REACHABLE,
    ),
    Pair(
        "components, min.second",
        "grid",
        16,
        """
        label = range(n)
        repeat
            old = label
            label min= A min.second label
        until label == old
        return label
        """,
        _COMPONENTS,
    ),
    Pair(
        "components by a count of changes, min.first",
        "grid",
        15,
        """
        label = range(n)
        changes = 1
        while changes > 0 do
            next = label min (label min.first A)
            changes = [+ next != label]
            label = next
        return label
        """,
        _COMPONENTS,
    ),
    Pair(
        "transitive closure",
        "grid",
        16,
        """
        R = F pair TRUE
        repeat
            before = nvals(R)
            R = R lor (R any.pair F)
        until nvals(R) == before
        return R
        """,
        """
        R = F pair TRUE
        New = R
        while nvals(New) > 0 do
            New<<!{R}>> = New any.pair F
            R<{New}> = TRUE
        return R
        """,
    ),
    Pair(
        "all-pairs shortest paths",
        "grid",
        16,
        """
        D = F
        repeat
            Old = D
            D min= D min.plus F
        until D == Old
        return D
        """,
        """
        D = F
        New = F
        while nvals(New) > 0 do
            Reach = New min.plus F
            New<<!(Reach >= D)>> = Reach
            D min= New
        return D
        """,
    ),
    Pair(
        "widest paths from eight sources",
        "grid",
        14,
        """
        D = diag(S, n) * 1000.0
        repeat
            Old = D
            D = D max (D max.min W)
        until D == Old
        return D
        """,
        """
        D = diag(S, n) * 1000.0
        New = D
        while nvals(New) > 0 do
            Reach = New max.min W
            New<<!(Reach <= D)>> = Reach
            D max= New
        return D
        """,
    ),
]

GROUPS = {
    "chains of products": CHAINS,
    "diagonal and rank-one factors": FACTORS,
    "parts of a result": PARTS,
    "fixed points": FIXED_POINTS,
}

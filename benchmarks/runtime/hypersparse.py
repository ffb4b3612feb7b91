"""A graph whose vertices are IPv4 addresses or 60-bit hashes, beside the same graph numbered compactly."""

from functools import partial

import numpy as np

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, summary, table, timed

PROGRAMS = {
    "traffic by source and target": "return [+_j A], [+_i A]",
    "A +.* x": "return A +.* x",
    "A + A'": "return A + A'",
    "select": "return select(A > 128)",
    "triangles": "use triangle_count\nreturn triangle_count(A)",
    "BFS": "use bfs_levels\nreturn bfs_levels(A, s)",
    "SSSP": "use sssp\nreturn sssp(A, s)",
}


def _forms(scale, bits):
    """Each side's inputs, the indices, and the time of `from_coo` and a first sum over that of the compact side."""
    S = graphs.weighted(graphs.kronecker(scale)).tocoo()
    shuffled = np.random.default_rng(scale).permutation(S.nnz)
    (used, (rows, cols)), values = np.unique(np.array(S.coords)[:, shuffled], return_inverse=True), S.data[shuffled]
    ids = np.sort(np.random.default_rng(bits).choice(2**bits, len(used), replace=False))

    def made(names, n):
        A = gb.Matrix.from_coo(names[rows], names[cols], values, (n, n))
        assert gb.run("return [+ A]", A) == S.data.sum()
        return {
            "A": A,
            "x": gb.Vector.from_coo(names, np.arange(len(used)) % 7.0, n),
            "s": int(names[rows[len(rows) // 2]]),
        }

    sides = partial(made, ids, 2**bits), partial(made, np.arange(len(used)), len(used))
    return [timed(side)[1] for side in sides], ids, race(*sides, lambda *_: None, 3, lambda _: ((), ()), warm_up=0)


def _verify(ids, _, wide, compact):
    if isinstance(compact, tuple):
        for pair in zip(wide, compact, strict=True):
            _verify(ids, _, *pair)
    elif isinstance(compact, int):
        assert wide == compact
    else:
        *where, values = compact.to_coo()
        assert all(map(np.array_equal, wide.to_coo(), (*(ids[part] for part in where), values)))


def run(options):
    table("Dimensions far beyond the entries", "program", "graph", "ours, ms", "numbered compactly, ms", "ratio")
    ratios = {}
    for scale, bits in [(options.scale - 5, 32), (options.scale - 1, 32), (options.scale - 1, 60)]:
        (wide, compact), ids, first = _forms(scale, bits)
        graph = f"Kronecker {scale} in 2^{bits}"
        row("`from_coo` and a first call", graph, *first.cells())
        ratios[graph] = {"`from_coo` and a first call": first.ratio}
        for name in (name for name in PROGRAMS if options.only in name):
            sides = (partial(gb.compile(PROGRAMS[name]), **inputs) for inputs in (wide, compact))
            result = race(*sides, partial(_verify, ids), options.rounds, lambda _: ((), ()))
            row(name, graph, *result.cells())
            ratios[graph][name] = result.ratio
    summary(ratios, within=1.5)

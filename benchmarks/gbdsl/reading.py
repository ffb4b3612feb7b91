"""Reading a large file, beside `scipy.io.mmread` and a conversion to CSR of the same graph."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io

import gbdsl as gb

from ..measuring import race, row, summary, table

FULL_SCALE, FULL_EDGES = 18, 10_000_000
CASES = [  # name, weights, vertex names, delimiter, whether the edges are in order
    ("Matrix Market, pattern", None, None, " ", False),
    ("Matrix Market, pattern, sorted", None, None, " ", True),
    ("Matrix Market, integer", "integer", None, " ", False),
    ("Matrix Market, real", "real", None, " ", False),
    ("Matrix Market, real, sorted", "real", None, " ", True),
    ("edge list", None, "small", "\t", False),
    ("edge list, sorted", None, "small", "\t", True),
    ("edge list, CSV with real weights", "real", "small", ",", False),
    ("edge list, 19-digit names", None, "large", " ", False),
]


def _save(path, head, columns, delimiter):
    with path.open("w") as file:
        file.write(head)
        for start in range(0, len(columns[0]), 1 << 18):
            texts = (map(str, column[start : start + (1 << 18)].tolist()) for column in columns)
            file.write("\n".join(map(delimiter.join, zip(*texts, strict=True))) + "\n")


def _files(folder, count, weights, names, delimiter, in_order):
    """Our file, SciPy's, and the labels to expect. There are ten edges for each vertex, and a few are repeated."""
    rng, n = np.random.default_rng(7), max(count // 10, 1)
    sources, targets = rng.integers(0, n, (2, count))
    sources[:n] = rng.permutation(n)
    if in_order:
        sources, targets = np.divmod(np.sort(sources * n + targets), n)
    values = {None: [], "integer": [rng.integers(1, 256, count)], "real": [rng.random(count)]}[weights]
    market, edges = folder / "graph.mtx", folder / "graph.txt"
    head = f"%%MatrixMarket matrix coordinate {weights or 'pattern'} general\n{n} {n} {count}\n"
    _save(market, head, [sources + 1, targets + 1, *values], " ")
    if names is None:
        return market, market, None
    labels = np.cumsum(rng.integers(1, 3, n)) if names == "small" else 10**18 + np.cumsum(rng.integers(1, 10**12, n))
    _save(edges, "", [labels[sources], labels[targets], *values], delimiter)
    return edges, market, labels.tolist()


def _race(ours, theirs, labels, dup, rounds):
    def verify(_, A, expected):
        actual = A.to_scipy()
        assert A.labels == labels and actual.shape == expected.shape
        assert np.array_equal(actual.indptr, expected.indptr) and np.array_equal(actual.indices, expected.indices)
        assert np.allclose(actual.data, expected.data.astype(A.dtype), 1e-15, 0)  # repeats are summed in any order

    return race(lambda _: gb.read(ours, dup=dup), lambda _: scipy.io.mmread(theirs).tocsr(), verify, rounds)


def run(options):
    count = int(FULL_EDGES * 2.0 ** (options.scale - FULL_SCALE))
    table(f"Reading {count:,} edges", "file", "MB", "ours, ms", "SciPy on Matrix Market, ms", "ratio")
    ratios = {}
    for name, weights, *case in CASES:
        if options.only in name:
            with tempfile.TemporaryDirectory() as folder:
                ours, theirs, labels = _files(Path(folder), count, weights, *case)
                result = _race(ours, theirs, labels, "plus" if weights else None, options.rounds)
                row(name, f"{ours.stat().st_size / 1e6:,.0f}", *result.cells())
                ratios[name] = result.ratio
    summary({f"{count:,} edges": ratios})

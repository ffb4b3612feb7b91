"""Reading a large file, beside `scipy.io.mmread` and a conversion to CSR of the same graph.

Text names are read beside Arrow's own reading and dictionary encoding, which neither sorts them nor builds a matrix.
"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet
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


def _race_names(path, count, vertices, rounds):
    rng = np.random.default_rng(7)
    names = pa.array([f"user_{k:x}" for k in rng.choice(10**10, vertices, replace=False).tolist()])
    ends = rng.integers(0, vertices, (2, count))
    edges = pa.table({"source": names.take(ends[0]), "target": names.take(ends[1])})
    distinct = np.sort(ends[0] * vertices + ends[1])
    distinct = distinct[np.r_[True, np.diff(distinct) > 0]]
    if path.suffix == ".csv":
        pa.csv.write_csv(edges, path, pa.csv.WriteOptions(quoting_style="none"))
    else:
        pa.parquet.write_table(edges, path)

    def peer(_):
        found = (pa.csv.read_csv if path.suffix == ".csv" else pa.parquet.read_table)(path)
        return pa.chunked_array([*found[0].chunks, *found[1].chunks]).dictionary_encode()

    def verify(_, A, encoded):
        assert len(A.labels) == len(encoded.chunk(0).dictionary) and A.labels == sorted(A.labels)
        numbers, (rows, cols, _) = pa.compute.index_in(pa.array(A.labels), names).to_numpy(), A.to_coo()
        assert np.array_equal(np.sort(numbers[rows].astype(np.int64) * vertices + numbers[cols]), distinct)

    return race(lambda _: gb.read(path), peer, verify, rounds)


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
    table(f"Reading {count:,} edges with text names", "file", "MB", "ours, ms", "Arrow, ms", "ratio")
    for suffix, vertices in itertools.product(("csv", "parquet"), (max(count // 10, 1), max(count // 1000, 1))):
        if options.only in (name := f"names.{suffix}, {vertices:,} names"):
            with tempfile.TemporaryDirectory() as folder:
                result = _race_names(path := Path(folder, f"names.{suffix}"), count, vertices, options.rounds)
                row(name, f"{path.stat().st_size / 1e6:,.0f}", *result.cells())
    if ratios:
        summary({f"{count:,} edges": ratios})

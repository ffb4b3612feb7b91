"""How near each GAP kernel comes to what memory allows.

The limit is a loop that makes only the reads that the kernel cannot avoid, in an order that is known beforehand, on
all threads, and writes nothing. Numba, which python-graphblas brings, compiles it.
"""

from functools import partial

import numba
import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from .. import graphs
from ..compiler.traversal import scipy_levels
from ..measuring import race, row, table, timed
from .gap import KERNELS, Workload

_PARTS = 64


@numba.njit(parallel=True, fastmath=True)
def _stream(values):
    total = 0
    for p in numba.prange(len(values)):
        total += values[p]
    return total


@numba.njit(parallel=True, fastmath=True)
def _look_up(columns, vector):
    total = 0
    for p in numba.prange(len(columns)):
        total += vector[numba.uint32(columns[p])]
    return total


@numba.njit(parallel=True)
def _row_starts(order, offsets, columns):
    total = 0
    for k in numba.prange(len(order)):
        total += columns[offsets[order[k]]]
    return total


@numba.njit(parallel=True)
def _rows(order, offsets, columns, weights, vector):
    total = 0
    for part in numba.prange(_PARTS):
        for i in order[len(order) * part // _PARTS : len(order) * (part + 1) // _PARTS]:
            for p in range(numba.uint64(offsets[i]), numba.uint64(offsets[i + 1])):
                total += vector[numba.uint32(columns[p])] + (0 if weights is None else weights[p])
    return total


def _limits(work):
    """For each kernel: what is read, the loop, and how often."""
    pattern, source, vector = work.pattern, work.sources[0], partial(np.ones, work.n)
    arrays, degrees = (pattern.indptr, pattern.indices), np.diff(pattern.indptr)
    by_level = csgraph.breadth_first_order(work.real_pattern, source, return_predecessors=False)
    by_length = np.argsort(csgraph.dijkstra(work.weighted[0], indices=source))[: len(by_level)]
    by_degree, weights = np.argsort(-degrees, kind="stable"), work.weighted[0].data.astype(np.int32)
    L = scipy.sparse.tril(
        pattern[by_degree][:, by_degree] if degrees.max() > 32 * degrees.mean() else pattern, -1, "csr"
    )
    sweep = "all columns", partial(_look_up, pattern.indices, vector(np.int32))
    is_deep = scipy_levels(pattern, source).max() > 16  # otherwise a level is most rows, and can be read in order
    search = ("each row, by level", partial(_rows, by_level, *arrays, None, vector(np.int64))) if is_deep else sweep
    return {
        "BFS": ("each row's start, by level", partial(_row_starts, by_level, *arrays), 1),
        "SSSP": ("each row, by length", partial(_rows, by_length, *arrays, weights, vector(np.int64)), 1),
        "PR": (*sweep, 10),
        "CC": ("each row's start", partial(_row_starts, np.flatnonzero(degrees), *arrays), 1),
        "BC": (*search, 8),
        "TC": (
            "the row that each edge names",
            partial(_rows, L.indices, L.indptr, L.indices, None, vector(np.int8)),
            1,
        ),
    }


def run(options):
    numba.set_num_threads(options.threads)
    values = np.ones(1 << 26, np.int64)
    places = np.random.default_rng(0).integers(0, len(values), 1 << 22, np.int32)
    stream, jumps = (min(timed(*call)[0] for _ in range(4)) for call in ((_stream, values), (_look_up, places, values)))
    speed, pace = values.nbytes / stream / 1e9, jumps / len(places) * 1e9
    print(f"\nOn 512 MB: {speed:.0f} GB/s in order, and at random a read every {pace:.1f} ns.")
    table("The limit's time over ours", "graph", "kernel", "the limit reads", "limit, ms", "gbdsl, ms", "share")
    for name, make in graphs.GENERATORS.items():
        limits = _limits(work := Workload(make(options.scale), None))
        for kernel in KERNELS:
            (what, loop, times), (cell,) = limits[kernel], work.cells(kernel, peers=False)
            call, convert = cell.ours

            def limit(loop=loop, times=times):
                return [loop() for _ in range(times)]

            def verify(k, _, found, cell=cell, convert=convert):
                cell.verify(convert(found))

            row(
                name,
                kernel,
                what + f", {times} times" * (times > 1),
                *race(limit, call, verify, options.rounds, lambda _: ((), ())).cells(),
            )

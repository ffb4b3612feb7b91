"""All ranks beside one rank, and one rank beside the CPU target, with one thread each.

mpiexec -bind-to core -n 2 python -m benchmarks.runtime.mpi.speed
"""

import argparse
import statistics
import time

import numpy as np
from mpi4py import MPI

import gbdsl as gb

from ... import graphs
from ...measuring import Race, milliseconds, row, table

WORLD = MPI.COMM_WORLD
SQUARE = gb.compile("return A +.* A")
# How much smaller than --scale its graph is, and the call
CASES = {
    "pagerank": (0, lambda A, source: gb.algorithms.pagerank(A, 0.85, 0, 20)),
    "bfs_levels": (0, gb.algorithms.bfs_levels),
    "connected_components": (0, lambda A, source: gb.algorithms.connected_components(A)),
    "triangle_count": (2, lambda A, source: gb.algorithms.triangle_count(A)),
    "markov_clustering": (6, lambda A, source: gb.algorithms.markov_clustering(A, max_iterations=6)),
    "square": (7, lambda A, source: SQUARE(A)),
}
WARM_UP = 2


def shared_out(pattern):
    """Each rank gives a part of the entries, as it would from a file."""
    entries = pattern.tocoo()
    own = slice(*(pattern.nnz * k // WORLD.size for k in (WORLD.rank, WORLD.rank + 1)))
    with gb.options(target="mpi"):
        return gb.Matrix.from_parts(entries.row[own], entries.col[own], 1.0, pattern.shape)


def asleep_until_all_are_here():
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.005)
    WORLD.Barrier()


def timed_on(ranks, call, *args, **options):
    """The slowest rank's time. The others sleep."""
    asleep_until_all_are_here()
    started, result = time.perf_counter(), None
    if WORLD.rank < ranks:
        with gb.options(threads=1, **options):
            result = call(*args)
    seconds = time.perf_counter() - started
    asleep_until_all_are_here()
    return WORLD.allreduce(seconds, MPI.MAX), result


def _verify(*results):
    entries = [x.to_coo() if isinstance(x, gb.Matrix | gb.Vector) else x for x in results]
    for other in entries[1:] if WORLD.rank == 0 else ():
        for ours, expected in zip(*((x if isinstance(x, tuple) else [x]) for x in (other, entries[0])), strict=True):
            assert np.shape(ours) == np.shape(expected) and np.allclose(ours, expected, rtol=1e-9, atol=0)


def measure(call, pattern, rounds):
    whole, parts = gb.Matrix.from_scipy(pattern.astype(float)) if WORLD.rank == 0 else None, shared_out(pattern)
    ways = [
        (1, whole, {"target": "cpu"}),
        (1, whole, {"target": "mpi", "comm": MPI.COMM_SELF}),
        (WORLD.size, parts, {"target": "mpi"}),
    ]
    times, results = [[], [], []], [None] * 3
    for k, source in enumerate(graphs.sources(pattern, WARM_UP + rounds)):
        for way in np.roll(range(3), k):
            ranks, A, options = ways[way]
            results[way] = None
            seconds, results[way] = timed_on(ranks, call, A, source, **options)
            times[way].append(seconds)
        _verify(*results)
    cpu, one, many = (own[WARM_UP:] for own in times)
    return [*(milliseconds(statistics.median(x)) for x in (one, many)), Race(one, many).spread, Race(one, cpu).spread]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--graphs", nargs="+", default=["kronecker", "uniform"], choices=graphs.GENERATORS)
    parser.add_argument("--scale", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    if WORLD.rank == 0:
        times = "1 rank, ms", f"{WORLD.size} ranks, ms"
        table("Ranks of one thread", "", "graph", "entries", *times, "speed-up", "1 rank over the CPU")
    for name in options.cases:
        for kind in options.graphs:
            smaller, call = CASES[name]
            pattern = graphs.of_scale(kind, options.scale - smaller)
            cells = measure(call, pattern, options.rounds)
            if WORLD.rank == 0:
                row(f"`{name}`", kind, f"{pattern.nnz:,}", *cells)


if __name__ == "__main__":
    main()

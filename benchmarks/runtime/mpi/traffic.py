"""Bytes and messages, counted on 2, 4, … of the ranks, beside a model that then stands for larger machines.

mpiexec -n 32 python -m benchmarks.runtime.mpi.traffic

Counts do not depend on the cores. The model takes a vertex's edges to fall on the ranks at random.
"""

import argparse
import math

import numpy as np
from mpi4py import MPI

import gbdsl as gb
from gbdsl.runtime.host.settings import CURRENT

from ... import graphs
from ...measuring import row, table
from .speed import asleep_until_all_are_here

WORLD = MPI.COMM_WORLD
VALUE, COLUMN, RECORD = 8, 4, 96  # bytes: an fp64, an index, and a rank's part in an agreement
AGREEMENTS = 3  # in a round of PageRank: after each of its two kernels, and before its exchange


def degree_classes(kind, scale, entries):
    """The share of the vertices in each, and their mean degree."""
    if kind == "uniform":
        return np.ones(1), np.array([entries / 2**scale])
    ones = np.arange(scale + 1)
    return np.array([math.comb(scale, k) for k in ones]) / 2**scale, entries * 0.76 ** (scale - ones) * 0.24**ones


def needed(classes, parts):
    """The share of the vertices that one of so many blocks names; and of the entries, those in such vertices' rows."""
    shares, degrees = classes
    named = -np.expm1(-degrees / parts)
    return shares @ named, shares @ (named * degrees) / (shares @ degrees)


def pagerank_round(classes, n, ranks):
    """The bytes and messages that a rank sends. From half of a block on, all of it travels."""
    share = needed(classes, ranks)[0]
    data = VALUE * n * (1 if share >= 0.5 else share) * (ranks - 1) / ranks
    return data + AGREEMENTS * RECORD * (ranks - 1), ranks - 1 + AGREEMENTS * math.ceil(math.log2(ranks))


def pagerank_round_in_2d(classes, n, ranks):
    """On a square grid, a rank fetches along its column, and sends its sums along its row."""
    side = math.sqrt(ranks)
    return 2 * VALUE * n / side * needed(classes, side)[0] * (side - 1) / side, 2 * (side - 1)


def fetched_rows(classes, entries, ranks):
    """The bytes that a rank sends for the square of a pattern."""
    return COLUMN * entries * needed(classes, ranks)[1] * (ranks - 1) / ranks


def counted(comm, call, *args):
    """The mean bytes and messages of a rank, in a whole call. Patterns are known by then, as in a loop."""
    with gb.options(target="mpi", comm=comm):
        traffic = CURRENT.get().world.traffic
        for _ in range(3):
            before = np.array([traffic.bytes, traffic.messages])
            call(*args)
    return comm.allreduce(np.array([traffic.bytes, traffic.messages]) - before) / comm.size


def _size(count):
    unit = min(int(math.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**unit:.3g} {['B', 'kB', 'MB', 'GB', 'TB'][unit]}"


def measure(kind, scale, comm):
    pattern, ranks = graphs.of_scale(kind, scale), comm.size
    A, classes = gb.Matrix.from_scipy(pattern), degree_classes(kind, scale, 2 * graphs.DEGREE << scale)
    rounds = [counted(comm, gb.algorithms.pagerank, A, 0.85, 0, count) for count in (2, 3)]
    search = counted(comm, gb.algorithms.bfs_levels, A, graphs.sources(pattern, 1)[0])
    square = counted(comm, gb.compile("C<A> = A any.pair A\nreturn nvals(C)"), A)
    pairs = rounds[1] - rounds[0], pagerank_round(classes, 1 << scale, ranks), search, square
    cells = [f"{_size(size)} in {messages:,.0f}" for size, messages in pairs]
    return kind, ranks, *cells, _size(fetched_rows(classes, pattern.nnz, ranks))


def model(scale=31, entries=10**11):
    headings = "round of PageRank", "the same in 2-D", "rows for `A +.* A`", "the same in 2-D", "own block"
    table(f"A model: what a rank sends, with 2^{scale} vertices and {entries:.0e} entries", "graph", "ranks", *headings)
    for kind in "uniform", "kronecker":
        classes = degree_classes(kind, scale, entries)
        for ranks in 64, 256, 1024:
            rounds = (way(classes, 1 << scale, ranks) for way in (pagerank_round, pagerank_round_in_2d))
            cells = [f"{_size(size)} in {messages:,.0f}" for size, messages in rounds]
            summa, own = 2 * (math.sqrt(ranks) - 1) * COLUMN * entries / ranks, COLUMN * entries / ranks
            row(kind, f"{ranks:,}", *cells, *map(_size, (fetched_rows(classes, entries, ranks), summa, own)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", default=["uniform", "kronecker"], choices=["uniform", "kronecker"])
    parser.add_argument("--scale", type=int, default=15)
    options = parser.parse_args()
    if WORLD.rank == 0:
        headings = "round of PageRank", "its model", "`bfs_levels`", "`C<A> = A any.pair A`", "its model"
        table("What a rank sends: bytes in messages", "graph", "ranks", *headings)
    for kind in options.graphs:
        for ranks in (2 << k for k in range(WORLD.size.bit_length() - 1)):
            comm = WORLD.Split(0 if WORLD.rank < ranks else MPI.UNDEFINED)
            cells = measure(kind, options.scale, comm) if comm else ()
            if WORLD.rank == 0:
                row(*cells)
            asleep_until_all_are_here()
    if WORLD.rank == 0:
        model()


if __name__ == "__main__":
    main()

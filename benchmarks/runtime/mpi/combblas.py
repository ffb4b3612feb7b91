"""Beside CombBLAS. Whole jobs of the two sides alternate, and each times only its calls.

python -m benchmarks.runtime.mpi.combblas PROGRAM

PROGRAM is a driver of CombBLAS, which is not included. Given a Matrix Market file, a case and some sources, it prints
`result SECONDS COUNT` for each source: the vertices reached, the components, or the entries of the square.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np
import scipy.io

import gbdsl as gb

from ... import graphs
from ...measuring import Race, milliseconds, row, table

# How much smaller than --scale its graph is, the call, and its count
CASES = {
    "bfs_parents": (0, gb.algorithms.bfs_parents, lambda x: x.nvals),
    "connected_components": (
        0,
        lambda A, source: gb.algorithms.connected_components(A),
        lambda x: len(np.unique(x.to_dense())),
    ),
    "square": (5, lambda A, source: gb.run("return A +.* A", A), lambda x: x.nvals),
}
# Our ranks; and the peer's ways, as ranks and threads. Its ranks must be a square number.
SETTINGS = {"1 core": (1, [(1, 1)]), "2 cores": (2, [(1, 2), (4, 1)])}
WARM_UP = 2


def our_job(path, case, *sources):
    from mpi4py import MPI

    _, call, count = CASES[case]
    with gb.options(target="mpi", threads=1):
        A = gb.read(path)
        for source in map(int, sources):
            MPI.COMM_WORLD.Barrier()
            started = time.perf_counter()
            result = call(A, source)
            seconds, counted = time.perf_counter() - started, count(result)
            del result
            if MPI.COMM_WORLD.rank == 0:
                print("result", seconds, counted)


def _run(ranks, threads, *command):
    """The median time, and the counts."""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    job = subprocess.run(["mpiexec", "-n", str(ranks), *command], env=environment, capture_output=True, check=True)
    results = [line.split()[1:] for line in job.stdout.decode().splitlines() if line.startswith("result ")]
    return statistics.median(float(seconds) for seconds, _ in results[WARM_UP:]), [count for _, count in results]


def measure(program, arguments, ranks, ways, rounds):
    ours, peers = [], []
    for _ in range(rounds):
        seconds, counts = _run(ranks, 1, sys.executable, "-m", __spec__.name, "--ours", *arguments)
        theirs = [_run(*way, program, *arguments) for way in ways]
        assert all(other == counts for _, other in theirs), (counts, theirs)
        ours.append(seconds)
        peers.append(min(seconds for seconds, _ in theirs))
    return *(milliseconds(statistics.median(times)) for times in (ours, peers)), Race(ours, peers).spread


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("cases", nargs="*", default=CASES, help=", ".join(CASES))
    parser.add_argument("--graphs", nargs="+", default=["kronecker", "uniform"], choices=graphs.GENERATORS)
    parser.add_argument("--scale", type=int, default=18)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    table("Beside CombBLAS", "", "graph", "entries", "on", "ours, ms", "CombBLAS, ms", "ratio")
    for case in options.cases:
        for kind in options.graphs:
            pattern = graphs.of_scale(kind, options.scale - CASES[case][0])
            with tempfile.NamedTemporaryFile(suffix=".mtx") as file:
                scipy.io.mmwrite(file.name, pattern.astype(float), symmetry="general")
                arguments = [file.name, case, *map(str, graphs.sources(pattern, WARM_UP + 3))]
                for title, setting in SETTINGS.items():
                    cells = measure(options.program, arguments, *setting, options.rounds)
                    row(f"`{case}`", kind, f"{pattern.nnz:,}", title, *cells)


if __name__ == "__main__":
    our_job(*sys.argv[2:]) if sys.argv[1:2] == ["--ours"] else main()

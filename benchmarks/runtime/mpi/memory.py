"""The peak memory of each of several ranks, over that of one, from reading a file to writing the result.

python -m benchmarks.runtime.mpi.memory

It is the whole process's, with Python, LLVM and MPI. It needs Linux.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import gbdsl as gb

from ... import graphs
from ...measuring import row, table

CALLS = {
    "pagerank": lambda A: gb.algorithms.pagerank(A, 0.85, 0, 5),
    "connected_components": gb.algorithms.connected_components,
    "triangle_count": gb.algorithms.triangle_count,
}


def job(path, name):
    from mpi4py import MPI

    with gb.options(target="mpi"):
        result = CALLS[name](gb.read(path))
        if isinstance(result, gb.Vector):
            gb.write(Path(path).with_name("result.csv"), result)
            result = gb.run("return [+ x]", result)
    peak = MPI.COMM_WORLD.reduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, MPI.MAX)
    if MPI.COMM_WORLD.rank == 0:
        print(peak, f"{result:.9g}")


def measure(path, name, ranks):
    command = sys.executable, "-m", __spec__.name, "--job", path, name
    (one, expected), (many, answer) = (
        subprocess.check_output(["mpiexec", "-n", str(n), *command]).split() for n in (1, ranks)
    )
    assert answer == expected
    return f"{int(one):,}", f"{int(many):,}", f"{int(many) / int(one):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=CALLS, help=", ".join(CALLS))
    parser.add_argument("--formats", nargs="+", default=["mtx", "csv", "parquet"])
    parser.add_argument("--scale", type=int, default=20)
    parser.add_argument("--ranks", type=int, default=4)
    options = parser.parse_args()
    pattern = graphs.of_scale("kronecker", options.scale)
    table(
        f"Peak memory, with {pattern.nnz:,} entries", "", "file", "1 rank, MB", f"most of {options.ranks}, MB", "ratio"
    )
    for suffix in options.formats:
        with tempfile.TemporaryDirectory() as folder:
            gb.write(path := f"{folder}/graph.{suffix}", gb.Matrix.from_scipy(pattern))
            for name in options.names:
                row(f"`{name}`", suffix, *measure(path, name, options.ranks))


if __name__ == "__main__":
    job(*sys.argv[2:]) if sys.argv[1:2] == ["--job"] else main()

"""Runs the programs of the GAP Benchmark Suite, from a folder where the user has built them."""

import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np

_PROGRAMS = {"BFS": "bfs", "SSSP": "sssp", "PR": "pr_spmv", "CC": "cc", "BC": "bc", "TC": "tc", "PR-tol": "pr"}


class Gap:
    """Each run makes two trials and times the second, so that its threads and memory are warm."""

    def __init__(self, folder, scratch, weighted, threads):
        self.folder, self.threads = Path(folder), threads
        self.files = {False: Path(scratch, "graph.sg"), True: Path(scratch, "graph.wsg")}
        for with_weights, path in self.files.items():
            neighbours = np.column_stack([weighted.indices, weighted.data]) if with_weights else weighted.indices
            header = struct.pack("<?qq", False, weighted.nnz, weighted.shape[0])
            path.write_bytes(header + weighted.indptr.astype("<i8").tobytes() + neighbours.astype("<i4").tobytes())

    def output(self, kernel, *flags, threads=None):
        command = [self.folder / _PROGRAMS[kernel], "-f", self.files[kernel == "SSSP"], "-n", 2, *flags]
        # Unbound, two spinning threads sometimes share a core, and a short trial then takes ten times as long.
        environment = os.environ | {"OMP_NUM_THREADS": str(threads or self.threads), "OMP_PROC_BIND": "true"}
        return subprocess.check_output(list(map(str, command)), text=True, env=environment)

    def seconds(self, kernel, *flags, triangles=None, threads=None):
        """Its own verifier checks the answer, except that a count of triangles is compared with `triangles`."""
        text = self.output(kernel, *flags, "-a" if kernel == "TC" else "-v", threads=threads)
        assert f"\n{triangles} triangles" in text if kernel == "TC" else text.count("PASS") == 2, text
        return _last_trial(text)

    def peak_megabytes(self, kernel, *flags):
        """A child's own peak includes its parent's memory at the fork, so a small launcher stands between."""
        command = [self.folder / _PROGRAMS[kernel], "-f", self.files[kernel == "SSSP"], "-n", 1, *flags]
        launcher = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:]); print(r.getrusage(-1).ru_maxrss)"
        return int(subprocess.check_output([sys.executable, "-c", launcher, *map(str, command)]).split()[-1]) / 1024

    def best_delta(self, source):
        return min((2**k for k in range(12)), key=lambda d: _last_trial(self.output("SSSP", "-r", source, "-d", d)))

    def pagerank_steps(self):
        return len(re.findall(r"^ *\d+ +[\d.]+$", self.output("PR", "-i", 1000, "-l"), re.MULTILINE)) // 2

    def betweenness_sources(self, count):
        return [int(vertex) for vertex in re.findall(r"Source:? +(\d+)", self.output("BC", "-i", count, "-l"))[count:]]


def _last_trial(text):
    return float(re.findall(r"Trial Time: +([\d.]+)", text)[-1])

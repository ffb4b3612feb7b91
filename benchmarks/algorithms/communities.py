"""Louvain beside NetworKit's PLM, and beside GVE-Louvain if its program is given, with the modularity of each."""

import re
import statistics
import subprocess
import tempfile
from pathlib import Path

import networkit
import numpy as np
import scipy.io
import scipy.sparse

import gbdsl as gb

from .. import graphs
from ..measuring import Race, milliseconds, row, table, timed
from .library import modularity, to_networkit
from .library_other_cases import GROUP, planted


def _by_gve(program, file):
    """It times itself, without its loading."""
    printed = subprocess.run([program, file, "0", "0"], capture_output=True, text=True, check=True).stdout
    line = [line for line in printed.splitlines() if "modularity" in line][-1]
    return float(re.search(r"([\d.]+)ms", line)[1]) / 1000, float(re.search(r"([\d.]+) modularity", line)[1])


def _sides(pattern, options, file):
    """Each gives its seconds and its modularity."""
    A, theirs = gb.Matrix.from_scipy(pattern), to_networkit(pattern)

    def ours(threads):
        with gb.options(threads=threads):
            seconds, labels = timed(gb.algorithms.louvain, A)
        return seconds, modularity(pattern, labels.to_dense())

    def plm():
        seconds, found = timed(lambda: networkit.community.PLM(theirs).run())
        return seconds, modularity(pattern, np.array(found.getPartition().getVector()))

    sides = {"gbdsl": lambda: ours(options.threads), "gbdsl, one thread": lambda: ours(1), "NetworKit's PLM": plm}
    if options.gve:
        scipy.io.mmwrite(file, scipy.sparse.tril(pattern), field="pattern", symmetry="symmetric")
        sides["GVE-Louvain"] = lambda: _by_gve(options.gve, file)
    return sides


def run(options):
    networkit.setNumberOfThreads(options.threads)
    table("Louvain", "graph", "peer", "gbdsl, ms", "ratio", "our modularity", "the peer's")
    made = {"planted": lambda: planted((1 << options.scale - 1) // GROUP * GROUP)[0]}
    made |= {kind: lambda kind=kind: graphs.of_scale(kind, options.scale - 1) for kind in ("kronecker", "grid")}
    for kind in (kind for kind in made if options.only in kind):
        with tempfile.TemporaryDirectory() as folder:
            sides = _sides(made[kind](), options, Path(folder, "graph.mtx"))
            rounds = [{name: side() for name, side in sides.items()} for _ in range(options.rounds + 1)][1:]
        seconds, quality = ({name: [found[name][k] for found in rounds] for name in sides} for k in (0, 1))
        for name in list(sides)[1:]:
            qualities = (f"{statistics.median(quality[side]):.4f}" for side in ("gbdsl", name))
            spread = Race(seconds["gbdsl"], seconds[name]).spread
            row(kind, name, milliseconds(statistics.median(seconds["gbdsl"])), spread, *qualities)

"""What threads cost where there are no cores for them."""

import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np

import gbdsl as gb

from .. import graphs
from ..measuring import race, row, summary, table


@contextmanager
def busy_neighbours(count):
    neighbours = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for process in neighbours:
            process.kill()
            process.wait()


def _on(threads, call, times):
    with gb.options(threads=threads):
        return [call() for _ in range(times)][-1]


def _verify(_, ours, single):
    np.testing.assert_allclose(*(x if np.isscalar(x) else x.to_dense(0) for x in (ours, single)), rtol=1e-4)


def run(options):
    cores, pattern = options.threads, graphs.uniform(options.scale - 2)
    A, W = gb.Matrix.from_scipy(pattern), gb.Matrix.from_scipy(graphs.weighted(pattern))
    calls = {
        "bfs_levels": (partial(gb.algorithms.bfs_levels, A, 0), 100),
        "sssp": (partial(gb.algorithms.sssp, W, 0), 10),
        "pagerank_gap": (partial(gb.algorithms.pagerank_gap, A, 0.85, 0), 10),
        "triangle_count": (partial(gb.algorithms.triangle_count, A), 5),
    }
    table("Crowded cores: the time over that of one thread", "threads", "busy processes", *calls)
    ratios = {}
    for threads, neighbours in ((cores, 1), (cores, cores), (cores, 4 * cores), (4 * cores, 0), (32 * cores, cores)):
        with busy_neighbours(neighbours):
            sides = ([partial(_on, count, *call) for count in (threads, 1)] for call in calls.values())
            races = [race(*pair, _verify, options.rounds, lambda _: ((), ())) for pair in sides]
        row(threads, neighbours, *(result.spread for result in races))
        for name, result in zip(calls, races, strict=True):
            ratios[f"`{name}`, {threads} threads, {neighbours} busy"] = result.ratio
    summary({"over one thread": ratios})

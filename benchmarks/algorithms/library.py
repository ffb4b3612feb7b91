"""Every algorithm of the library, at a realistic size and at ten times that, beside the best peer that has it."""

import importlib
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import networkit
import numpy as np

from ..measuring import milliseconds, peak_megabytes, race, row, summary, table


@dataclass
class Contest:
    """One algorithm on one input. Converting the input for either side is done by now, outside the timing."""

    input: str
    ours: Callable
    peer: Callable
    verify: Callable  # of our result and the peer's; it raises if either is wrong


@dataclass
class Case:
    name: str
    peer: str
    prepare: Callable[[int], Contest]  # takes the factor, 1 or 10, by which the input is larger


def to_networkit(matrix, directed=False, weighted=False):
    entries = matrix.tocoo()
    kept = slice(None) if directed else entries.row >= entries.col
    ends = entries.row[kept].astype(np.uint64), entries.col[kept].astype(np.uint64)
    graph = networkit.Graph(matrix.shape[0], weighted=weighted, directed=directed)
    graph.addEdges((entries.data[kept].astype(float), ends) if weighted else ends)
    return graph


def modularity(pattern, labels):
    edges = pattern.tocoo()
    shares = np.bincount(labels[edges.row]) / edges.nnz
    return np.mean(labels[edges.row] == labels[edges.col]) - shares @ shares


def cases():
    modules = sorted(path.stem for path in Path(__file__).parent.glob("library_*_cases.py"))
    found = (case for name in modules for case in importlib.import_module(f"{__package__}.{name}").CASES)
    return sorted(found, key=lambda case: case.name)


def run(options):
    networkit.setNumberOfThreads(options.threads)
    table("The library", "algorithm", "input", "gbdsl, ms", "gbdsl, MB", "peer", "peer, ms", "ratio")
    ratios = {}
    for case in cases():
        for factor in (1, 10) if options.only in case.name else ():
            contest = case.prepare(factor)
            result = race(contest.ours, contest.peer, _verifier(contest), options.rounds, lambda _: ((), ()))
            ours, peer = (milliseconds(statistics.median(times)) for times in (result.ours, result.peer))
            row(case.name, contest.input, ours, peak_megabytes(contest.ours), case.peer, peer, result.spread)
            ratios[f"`{case.name}`, {'small' if factor == 1 else 'large'}"] = result.ratio
    summary({"the library": ratios})


def _verifier(contest):
    return lambda _, ours, peer: contest.verify(ours, peer)

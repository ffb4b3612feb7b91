"""Prints the benchmarks as Markdown tables. Run nothing else meanwhile."""

import argparse
from pathlib import Path

import gbdsl as gb
from gbdsl.runtime.host.settings import DEVICE_TARGETS, Settings

from . import suitesparse
from .algorithms import batches, communities, fastest, gap, library, listings, memory_limits
from .compiler import general, learning, operations, plain, traversal, words
from .gbdsl import networkx_backend, reading
from .runtime import borrowing, changing, crowding, hypersparse, latency, local

SUITES = {
    "gap": gap.run,
    "limits": memory_limits.run,
    "plain": plain.run,
    "listings": listings.run,
    "learning": learning.run,
    "batches": batches.run,
    "local": local.run,
    "changing": changing.run,
    "hypersparse": hypersparse.run,
    "scipy": borrowing.run,
    "general": general.run,
    "traversal": traversal.run,
    "latency": latency.run,
    "operations": operations.run_single,
    "chains": operations.run_chains,
    "words": words.run,
    "library": library.run,
    "fastest": fastest.run,
    "communities": communities.run,
    "reading": reading.run,
    "networkx": networkx_backend.run,
    "crowding": crowding.run,
}


def choose_device(parser, options):
    if set(options.suites) - {"gap"}:
        parser.error("only the gap suite takes --target")
    options.suites = ["gap"]
    try:
        with gb.options(target=options.target):
            gb.run("return [+ range(2)]")
    except gb.Error as error:
        parser.exit(1, f"{error}\n")
    print(f"gbdsl runs on {options.target}, with the graph there already. Threads and MB are the host's.")
    if options.target == "cuda-sim":
        print("These are the simulator's times. They say nothing about a GPU.")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default")
    parser.add_argument("--scale", type=int, default=18, help="the graphs have 2^SCALE vertices")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--threads", type=int, default=Settings().working_threads())
    parser.add_argument("--target", choices=("cpu", *DEVICE_TARGETS), default="cpu", help="where the gap suite runs")
    parser.add_argument("--only", default="", help="just the rows whose name contains this")
    parser.add_argument("--gap", metavar="DIR", help="a folder of GAP's programs, built with -O3, native and OpenMP")
    parser.add_argument("--gve", metavar="PROGRAM", help="GVE-Louvain, built for the same number of threads")
    parser.add_argument("--gap-only", action="store_true", help="in the gap suite, leave out the slower peers")
    parser.add_argument("--graph", type=Path, action="append", default=[], help="a graph file for the gap suite")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}")
    if options.target != "cpu":
        choose_device(parser, options)
    print(f"Scale {options.scale}, {options.threads} threads, beside {suitesparse.start(options.threads)}.")
    print(f"A ratio is our time over the peer's: the median of {options.rounds} rounds, with the least and the most.")
    with gb.options(threads=options.threads, target=options.target):
        for name in options.suites or SUITES:
            SUITES[name](options)


main()

"""How long compiling takes, and how little a call costs."""

import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from functools import partial

import networkx

import gbdsl as gb

from ..compiler.traversal import BFS, TRIANGLES
from ..measuring import race, row, table

IMPORTS = "import numpy, llvmlite.binding, llvmlite.ir"
FIRST_CALL = """
import sys, time, gbdsl as gb
A = gb.Matrix.from_dense([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
start = time.perf_counter()
gb.compile(sys.argv[1])(A, *map(int, sys.argv[2:]))
print(time.perf_counter() - start)
"""
ROUND = """
    B = select(B +.* A > {k}) * A
    d = [+_j B]
    x = (x / d) +.* B
    x = 0.85 * x + 0.15 / n
    total += [+ abs(x - y)]
    y<x> min= x * 2
    for step = 1 to 2 do
        y += A min.plus y
    B<!{{B}}> = A * {k}
    total += nvals(B)"""


def long_program(lines):
    """Ten lines, repeated with other constants. Nearly every line needs a kernel of its own."""
    rounds = "".join(ROUND.format(k=k) for k in range(lines // 10))
    return f"Function Long(A)\n    B = 1.0 * A; x(:) = 1.0; y = x{rounds}\n    return total, y"


def _first_call(cache, text, *args):
    command = [sys.executable, "-c", FIRST_CALL, text, *args]
    return float(subprocess.check_output(command, env={**os.environ, "GBDSL_CACHE_DIR": cache}))


def run(options):
    table("First call in a new process, in seconds", "program", "empty cache", "support code cached", "all cached")
    programs = [("triangle count", TRIANGLES), ("BFS", BFS, "0")]
    for name, text, *args in programs + [(f"{lines} lines", long_program(lines)) for lines in (20, 40, 80, 160)]:
        samples = []
        for _ in range(3 if len(text) < 2000 else 1):
            with tempfile.TemporaryDirectory() as cache:
                samples.append([_first_call(cache, version, *args) for version in (text, text + "\n", text)])
        row(name, *(f"{statistics.median(times):.2f}" for times in zip(*samples, strict=True)))

    table("A repeated call on the karate club graph, in µs", "program", "gb.Matrix", "SciPy matrix")
    pattern = networkx.to_scipy_sparse_array(networkx.karate_club_graph(), weight=None)
    for name, text, *args in programs:
        cells = (_call_time(gb.compile(text), A, *map(int, args)) for A in (gb.Matrix.from_scipy(pattern), pattern))
        row(name, *cells)
    _start_up(options.rounds)


def _start_up(rounds):
    """With a warm cache, and with Python's bytecode cached as it is after `pip install`."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    ours = "import gbdsl; assert gbdsl.algorithms.triangle_count([[0, 1, 1], [1, 0, 1], [1, 1, 0]]) == 1"
    sides = (partial(subprocess.check_call, [sys.executable, "-c", code], env=environment) for code in (ours, IMPORTS))
    table("A whole process", "", "counting triangles, ms", "importing NumPy and llvmlite, ms", "ratio")
    row("start-up", *race(*sides, lambda *_: None, 3 * rounds, lambda _: ((), ())).cells())


def _call_time(program, *args):
    return f"{statistics.median(timeit.repeat(lambda: program(*args), number=500, repeat=9)) / 500 * 1e6:.0f}"

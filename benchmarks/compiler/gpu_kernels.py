"""Prints the registers and shared memory that NVIDIA's ptxas gives each GPU kernel. It needs no GPU."""

import argparse
import inspect
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gbdsl as gb

from ..measuring import row, table

ARCHS = ("sm_75", "sm_90", "sm_120")
GAP = ("bfs_parents", "sssp", "pagerank_gap", "connected_components", "betweenness", "triangle_count")
NO_CPU_KERNEL = (*GAP, "bfs_levels", "pagerank", "clustering", "ktruss", "sparse_dnn")


class Usage(NamedTuple):
    registers: int
    shared: int  # bytes, as are the others
    spilled: int
    stack: int


def find_ptxas():
    installed = (path for folder in sys.path for path in Path(folder).glob("nvidia/*/bin/ptxas"))
    return next(installed, None) or shutil.which("ptxas")


def assemble(ptx, arch, *flags):
    """Each kernel's usage, by name. A warning is a failure."""
    with tempfile.NamedTemporaryFile("w", suffix=".ptx") as file:
        file.write(ptx)
        file.flush()
        command = [find_ptxas(), "-v", "--warning-as-error", "-arch", arch, *flags, file.name, "-o", os.devnull]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)

    def total(what, report):
        return sum(map(int, re.findall(rf"(\d+) {what}", report)))

    reports = (part.split("'", 1) for part in done.stderr.split("Compiling entry function '")[1:])
    kinds = "registers", "bytes smem", "bytes spill", "bytes stack frame"
    return {name: Usage(*(total(what, report) for what in kinds)) for name, report in reports}


def plan_of(name):
    """For a graph with int32 weights, as in the GAP benchmark, and a network in fp32."""
    values = np.array([1, 2], np.float32 if name == "sparse_dnn" else np.int32)
    A, v = gb.Matrix.from_coo([0, 1], [1, 0], values), gb.Vector.from_coo([0, 1], values)
    given = {"A": A, "Y": A, "weights": [A], "biases": [v], "edges": [A], "rules": np.zeros((1, 3), int)}
    given |= {"sources": [0], "labels": [0, 0], "sink": 0, "transitions": [A]}
    algorithm = getattr(gb.algorithms, name)
    needed = (p.name for p in inspect.signature(algorithm).parameters.values() if p.default is p.empty)
    with gb.options(target="cuda"):
        return algorithm.plan(**{parameter: given.get(parameter, 1) for parameter in needed})


def _print_row(label, launches):
    """`launches` gives each one's usage on each architecture."""
    registers = (", ".join(str(usages[k].registers) for usages in launches.values()) for k in range(len(ARCHS)))
    shared = ", ".join(str(max(usage.shared for usage in usages)) for usages in launches.values())
    row(*label, ", ".join(launches), *registers, shared)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compiler.gpu_kernels", description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=NO_CPU_KERNEL, metavar="ALGORITHM")
    names = parser.parse_args().algorithms
    if unknown := set(names) - set(dir(gb.algorithms)):
        parser.error(f"there is no algorithm {unknown.pop()!r}")
    if not find_ptxas():
        parser.exit(1, "ptxas is missing: run `pip install nvidia-cuda-nvcc`\n")
    routines, spilled, headings = {}, 0, (*ARCHS, "shared bytes")
    table("Each algorithm's own kernels", "algorithm", "kernel", "launches", *headings)
    for name in names:
        plan, own = plan_of(name), {}
        assembled = [assemble(plan.dump("ptx", arch=arch), arch) for arch in ARCHS]
        for kernel in reversed(assembled[0]):
            usages = [usage[kernel] for usage in assembled]
            spilled += sum(usage.spilled for usage in usages)
            if numbered := re.fullmatch(r"kernel(\d+)_(\w+)", kernel):
                own.setdefault(int(numbered[1]), {})[numbered[2]] = usages
            else:
                routines[kernel] = usages
        for k, (number, launches) in enumerate(sorted(own.items())):
            _print_row(["" if k else f"`{name}`", number], launches)
    table("The routines that they share", "routine", *headings)
    for kernel, usages in sorted(routines.items()):
        _print_row([], {kernel: usages})
    print(f"\nIn all, {spilled:,} bytes are spilled.")


if __name__ == "__main__":
    main()

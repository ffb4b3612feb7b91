"""Code for other processors: a baseline x86-64, which runs here, and AArch64, which only compiles."""

import pkgutil
import platform
import re

import llvmlite.binding as llvm
import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.cpu import support
from gbdsl.compiler.cpu.program import lower
from tests.support.common import random_container
from tests.support.isolation import isolated

ARM = "aarch64-unknown-linux-gnu"
UNITS = [module.name for module in pkgutil.iter_modules(support.__path__)]


def arm_functions(b):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(ARM).create_target_machine("generic", "+lse", opt=0, reloc="pic")
    module = llvm.parse_assembly(str(b.module))
    module.verify()
    return dict(re.findall(r'^"?(\w[\w.]*)"?:\s*\n(.*?)\.Lfunc_end', machine.emit_assembly(module), re.M | re.S))


@pytest.fixture(scope="module")
def routines():
    return {name: code for unit in UNITS for name, code in arm_functions(support.build_unit(unit, ARM)).items()}


def atomics(code):
    return set(re.findall(r"\b(ldar|ldadd\w*|swp\w*|cas\w*)\b", code))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gb_share", {"ldar", "ldaddal", "swpal", "casal"}),  # publishes a job, and takes it back
        ("gb_serve", {"ldar", "ldaddal"}),  # takes a job, and hands over its results by leaving
        ("gb_wait_for_helpers", {"ldar"}),
        ("gb_wait_for_zero", {"ldar"}),
        ("gb_append", {"ldaddal", "swpal"}),  # arrays move under a lock
        ("gb__cache", {"ldar", "casal"}),  # publishes a transpose
        ("gb_transpose_of", {"ldar"}),
    ],
)
def test_what_hands_data_between_threads_acquires_and_releases_on_aarch64(routines, name, expected):
    assert atomics(routines[name]) == expected


@pytest.mark.parametrize("name", ["bfs_parents", "sssp", "pagerank_gap", "triangle_count"])
def test_an_algorithm_compiles_for_aarch64(name):
    A = random_container(np.random.default_rng(0), (9, 9), 0.5)
    plan = getattr(gb.algorithms, name).plan(A, *[0] * (name in ("bfs_parents", "sssp")))
    functions = arm_functions(lower(plan._compiled.schedule, ARM, profile=False))
    found = set().union(*map(atomics, functions.values()))
    assert "gb_program" in functions
    # A push's first term needs no order, since nobody reads its entry before the job ends. A reduction's lock does.
    assert ("swpb" if name == "bfs_parents" else "swpal") in found


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the baseline is x86-64's")
@isolated(GBDSL_CPU="baseline")
def test_baseline_code_uses_no_later_instructions():
    u = np.arange(1000.0)
    program = gb.compile("return [+ floor(u / 3) * u]")
    assert program(u) == (u // 3 * u).sum()
    code = program.plan(u).dump("asm")
    assert "xmm" in code
    assert not re.search(r"ymm|\t(v[a-z]+p[sd]|round|popcnt|lzcnt|shlx)", code)

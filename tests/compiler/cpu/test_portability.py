"""Code for other systems: a baseline x86-64, which runs here, and AArch64 and macOS, for which it only compiles."""

import ctypes
import pkgutil
import platform
import re

import llvmlite.binding as llvm
import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.cpu import support
from gbdsl.compiler.cpu.program import lower
from gbdsl.compiler.llvm.passes import optimise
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


# What macOS has: ISO C, POSIX, and what LLVM calls there for filling memory and for sines with cosines.
ON_MACOS = """
    calloc realloc free memcmp memcpy memmove memset strlen strstr strtoll exp pow sin cos
    _setjmp _longjmp open read close clock_gettime sched_yield
    pthread_mutex_lock pthread_mutex_unlock pthread_cond_wait pthread_cond_broadcast
    bzero __bzero __sincos_stret
"""


@pytest.mark.parametrize("triple", ["arm64-apple-darwin23.0.0", "x86_64-apple-darwin23.0.0"])
def test_code_for_macos_asks_only_for_what_it_has(triple):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(opt=0, reloc="pic", codemodel="default")
    plan = gb.compile("w = exp(u) pow (u +.* A)\nreturn sin(w) + cos(w), A +.* A").plan(A=np.eye(2), u=np.ones(2))
    defined, wanted = set(), set()
    for b in (lower(plan._compiled.schedule, triple, profile=True), *(support.build_unit(u, triple) for u in UNITS)):
        module = optimise(str(b.module), machine, ["sroa"])
        code = machine.emit_assembly(module)
        defined |= set(re.findall(r'^"?_([\w.]+)"?:', code, re.M))
        wanted |= set(re.findall(r"^\t(?:bl|b|callq|jmp)\t_([\w.]+)", code, re.M))
        assert machine.emit_object(module)[:4] == b"\xcf\xfa\xed\xfe"  # Mach-O
    from_python = {name for name in wanted if name.startswith("Py") and hasattr(ctypes.pythonapi, name)}
    assert {"pthread_cond_wait", "_setjmp", "pow"} <= wanted - defined - from_python <= set(ON_MACOS.split())


def test_a_later_llvmlite_may_lack_the_private_method_that_frees_its_passes(monkeypatch):
    from gbdsl.runtime.cpu import jit

    monkeypatch.delattr(llvm.newpassmanagers.NewPassManager, "_dispose")
    assert "gb_seek" in str(jit.optimised(support.build_unit("searching", jit.TRIPLE)))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the baseline is x86-64's")
@isolated(GBDSL_CPU="baseline")
def test_baseline_code_uses_no_later_instructions():
    u = np.arange(1000.0)
    program = gb.compile("return [+ floor(u / 3) * u]")
    assert program(u) == (u // 3 * u).sum()
    code = program.plan(u).dump("asm")
    assert "xmm" in code
    assert not re.search(r"ymm|\t(v[a-z]+p[sd]|round|popcnt|lzcnt|shlx)", code)

"""The PTX, before NVIDIA's assembler."""

import re

import numpy as np
import pytest

import gbdsl as gb
from benchmarks.compiler.gpu_kernels import ARCHS, GAP, assemble, find_ptxas, plan_of
from gbdsl.compiler.gpu import ptx
from gbdsl.compiler.gpu.mathematics import LACKING
from gbdsl.compiler.ir.dtypes import TYPES
from gbdsl.compiler.ir.operators import MONOID_NAMES, OPERATORS, Typing
from tests.support.common import SCALE

with_ptxas = pytest.mark.skipif(not find_ptxas(), reason="ptxas comes with nvidia-cuda-nvcc")
# What ptxas may contract into an fma, what approximates, and what flushes subnormal numbers to zero.
INEXACT = re.compile(r"\s(?:add|sub|mul)\.f(?:32|64)\b|\.approx|\.ftz|div\.full|(?:atom|red)\S*\.add\.f32")
A = gb.Matrix.from_coo([0, 1], [1, 0], [1.0, 2.0])


def checked(text, arch, *flags):
    assert f"\n.target {arch}" in text and ".extern" not in text and not INEXACT.findall(text)
    usages = assemble(text, arch, *flags)
    assert set(usages) == set(re.findall(r"\.entry (\w+)", text))
    assert usages and all(usage.registers for usage in usages.values())
    return usages


@pytest.fixture(scope="module")
def assembled():
    """The code of each kernel that has passed, and whether it was optimised. Most are in several algorithms."""
    return set()


@with_ptxas
@pytest.mark.parametrize("name", sorted(dir(gb.algorithms), key=lambda name: name not in GAP))
def test_every_algorithm_assembles(name, assembled):
    kernels, optimised = plan_of(name)._compiled.on_device.plan.kernels, name in GAP
    assert len({kernel.name for kernel in kernels}) == len(kernels) > 0
    codes = {kernel.code.replace(kernel.name, ""): kernel for kernel in kernels}
    fresh = {code: kernel for code, kernel in codes.items() if not {(code, True), (code, optimised)} & assembled}
    for arch in list(ARCHS)[: None if optimised or SCALE > 1 else 1] if fresh else ():
        usages = checked(ptx.assembly(fresh.values(), arch), arch, *([] if optimised else ["-O0"]))
        assert len(usages) == len(fresh)
        if optimised:
            assert not {kernel: usage for kernel, usage in usages.items() if usage.spilled or usage.stack}
    assembled.update((code, optimised) for code in fresh)


@with_ptxas
def test_a_spill_is_seen():
    text = gb.compile("return A +.pow A").plan(A).dump("ptx")
    assert assemble(text, "sm_75", "--maxrregcount", "24")["kernel1_hash"].spilled > 0


@with_ptxas
@pytest.mark.parametrize("dtype", ["bool", "int8", "uint64", "fp32"] if SCALE == 1 else TYPES)
def test_every_operator_and_monoid_assembles(dtype):
    """LLVM aborts the process on an operation that NVPTX lacks."""
    u = np.ones(2, TYPES[dtype])
    lacking = LACKING | {row.name for row in OPERATORS.values() if row.typing is Typing.BITS and u.dtype.kind in "bf"}
    rows = (row for row in OPERATORS.values() if row.name not in lacking)
    terms = [f"u {row.name} v" if row.arity == 2 else f"{row.name}(u)" for row in rows]
    lines = [f"w += cast(cast({term}, {dtype}), fp64)" for term in terms]
    lines += [f"w += [{monoid}_i offdiag(A)]" for monoid in sorted(MONOID_NAMES - lacking)]
    program = gb.compile("\n".join(["w = fp64(size(u))", *lines, "return w"]))
    checked(program.plan(u=u, v=u.copy(), A=A.to_dense().astype(u.dtype)).dump("ptx"), "sm_75", "-O0")


@with_ptxas
@pytest.mark.parametrize("arch", ptx.ARCHS)
def test_every_architecture_assembles(arch):
    checked(gb.compile("return [+ A]").plan(A).dump("ptx", arch=arch), arch)


@pytest.mark.parametrize(
    ("text", "kernel", "instructions"),
    [
        ("return u * 2", "map", ["%ctaid.x", "%nctaid.x", "%tid.x"]),
        ("return [+ u]", "map", ["shfl.sync.bfly", "bar.sync", "st.shared", r"atom\S*\.add"]),
        ("return u min.+ A", "push", [r"atom\S*\.min\.s64", "vote.sync.ballot"]),
        ("return u *.+ A", "push", [r"atom\S*\.cas"]),
        ("return u min.+ A", "pull", ["shfl.sync.idx", "shfl.sync.bfly"]),
        ("C<A> = A +.* A'\nreturn C", "dot", ["shfl.sync.bfly"]),
        ("return A +.* A", "hash", [r"atom\S*\.cas", "bar.warp.sync", r"\.shared"]),
    ],
)
def test_kernels_are_parallel(text, kernel, instructions):
    module = gb.compile(text).plan(u=np.arange(2), A=np.array([[1, 2], [3, 4]])).dump("ptx")
    (body,) = (part for part in module.split(".entry ") if part.startswith(f"kernel1_{kernel}("))
    assert [wanted for wanted in instructions if not re.search(wanted, body)] == []


def test_formats_and_architectures():
    program = gb.compile("return [+ A]")
    plan = program.plan(A)
    assert ".target sm_75" in plan.dump("ptx") and ".entry" not in plan.dump("asm")
    with gb.options(target="cuda"):
        assert program.plan(A).dump("asm") == plan.dump("ptx")
        assert "define ptx_kernel" in program.plan(A).dump("llvm")
    assert ".entry" not in gb.compile("return 1 + x").plan(2).dump("ptx")
    for arch in ("sm_50", "", 75, ["sm_75"]):
        with pytest.raises(gb.Error, match=r"(?s)architecture .* is not available.*sm_75, sm_80"):
            plan.dump("ptx", arch=arch)
    with pytest.raises(gb.Error, match="has no architecture"):
        plan.dump("llvm", arch="sm_75")

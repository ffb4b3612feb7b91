"""Device kernels as optimised LLVM IR, and as one PTX module."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import llvmlite.binding as llvm

from ..ir.errors import Error
from ..llvm.passes import optimise
from .builder import TRIPLE, DeviceKernel

DEFAULT_ARCH = "sm_75"
# Each with the oldest version of PTX that has it, which any driver for such a GPU can load.
ARCHS = {"sm_75": 63, "sm_80": 70, "sm_86": 71, "sm_87": 74, "sm_89": 78, "sm_90": 78, "sm_100": 86, "sm_120": 87}


@functools.cache
def _machine(arch: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple(TRIPLE).create_target_machine(arch, f"+ptx{ARCHS[arch]}", codemodel="default")


def optimised(kernel: DeviceKernel) -> Any:
    """What both the NVPTX back end and the simulator compile. The back end and the driver optimise further."""
    machine = _machine(DEFAULT_ARCH)
    layout = f'target datalayout = "{machine.target_data}"'
    passes = "sroa", "simplify_cfg", "instruction_combine", "aggressive_dce", "simplify_cfg"
    return optimise(kernel.code.replace('target datalayout = ""', layout), machine, passes)


def assembly(kernels: Iterable[DeviceKernel], arch: str | None = None) -> str:
    arch = DEFAULT_ARCH if arch is None else arch
    if not isinstance(arch, str) or arch not in ARCHS:
        fix = f"use one of {', '.join(ARCHS)}; PTX for one of them also runs on every later GPU"
        raise Error(f"the architecture {arch!r} is not available", fix=fix)
    return str(_machine(arch).emit_assembly(linked(kernels)))


def linked(kernels: Iterable[DeviceKernel]) -> Any:
    module = llvm.parse_assembly(
        f'target datalayout = "{_machine(DEFAULT_ARCH).target_data}"\ntarget triple = "{TRIPLE}"'
    )
    for kernel in kernels:
        module.link_in(optimised(kernel))
    return module

"""A kernel's device IR, made into a function of this CPU. Only what a CPU lacks is replaced.

Each load, store and atomic gets its address from the simulator, each NVVM intrinsic calls the simulator,
and each shared array becomes an address in it. Every other instruction stays as it is.
"""

from __future__ import annotations

import functools
import itertools
import re
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from ...compiler.gpu import ptx
from ...compiler.gpu.builder import DeviceKernel
from ..cpu import jit
from ..host import cache
from . import fibres

ENTRY = "sim_kernel"
MOST_SHARED = 63  # arrays, which have the allocation numbers from 1 on

_KINDS = {"load": fibres.READ, "store": fibres.WRITE}
_WIDTHS = {"i8": 1, "i16": 2, "i32": 4, "i64": 8, "float": 4, "double": 8}
_ACCESS = re.compile(r"^  (?:\S+ = )?(load|store|atomicrmw|cmpxchg) .*$", re.MULTILINE)
_POINTER = re.compile(r"\bptr (%[\w.]+|%\"[^\"]*\"|(?:getelementptr|inttoptr) [^()]*\((?:[^()]|\([^()]*\))*\))")
_SHARED = re.compile(r"^(@\S+) = internal addrspace\(3\) global \[(\d+) x i8\].*$", re.MULTILINE)
_INTRINSIC = re.compile(r"@llvm\.nvvm\.([\w.]+)\((\)?)")
_NAMES = {
    "barrier0": "barrier",
    "barrier.cta.sync.aligned.all": "barrier",
    "bar.warp.sync": "sync",
    "vote.ballot.sync": "ballot",
    **{f"shfl.sync.{mode}.i32": mode for mode in fibres.SHUFFLES},
    **{f"read.ptx.sreg.{register}.x": register for register in fibres.REGISTERS},
}
_LIBRARY_NUMBERS = itertools.count()


class Rehosted(NamedTuple):
    library: Any
    shared: list[int]  # the bytes in each array


def address_of(number: int) -> int:
    return fibres.TAG | number << fibres.NUMBER_SHIFT | fibres.ORIGIN


def _for_host(device_ir: str) -> tuple[str, list[int]]:
    sites, shared = itertools.count(), _SHARED.findall(device_ir)
    assert len(shared) <= MOST_SHARED
    text = re.sub(r"^(target |declare .*@llvm\.nvvm).*$", "", _SHARED.sub("", device_ir), flags=re.MULTILINE)
    for number, (name, _) in enumerate(shared, 1):
        text = text.replace(
            f"addrspacecast (ptr addrspace(3) {name} to ptr)", f"inttoptr (i64 {address_of(number)} to ptr)"
        )

    def checked(access: re.Match[str]) -> str:
        line, checked = access[0].replace(' syncscope("device")', ""), f"%checked{next(sites)}"
        pointer = _POINTER.search(line)
        assert pointer, line
        before, after = line[: pointer.start(1)], line[pointer.end(1) :]
        width = next(_WIDTHS[word] for word in re.findall(r"[\w.%]+", before + after) if word in _WIDTHS)
        kind = fibres.ATOMIC if "monotonic" in after else _KINDS[access[1]]
        step = min(width, int(align[1])) if (align := re.search(r"align (\d+)", after)) else width
        lines = [f"  {checked} = call ptr @sim_access({pointer[0]}, i64 {step}, i64 {kind})"]
        for offset in range(step, width, step):  # a field that is not aligned is moved in pieces, as the GPU does it
            lines += [f"  {checked}.{offset} = getelementptr i8, {pointer[0]}, i64 {offset}"]
            lines += [f"  {checked}.at{offset} = call ptr @sim_access(ptr {checked}.{offset}, i64 {step}, i64 {kind})"]
        return "\n".join([*lines, f"{before}{checked}{after}"])

    text = _ACCESS.sub(checked, text)
    text = _INTRINSIC.sub(lambda call: f"@sim_{_NAMES[call[1]]}(i64 {next(sites)}{call[2] or ', '}", text)
    head = re.search(r"^define ptx_kernel void @\S+?\((.*)\).*\{$", text, re.MULTILINE)
    assert head
    types = [parameter.split()[0] for parameter in head[1].split(", ") if parameter]
    lines = [text.replace(head[0], f"define internal void @kernel({head[1]}) {{")]
    lines += [*(f"declare void @sim_{name}()" for name in fibres.CALLS), f"define void @{ENTRY}(ptr %all) {{"]
    for k, typ in enumerate(types):
        lines += [f"%slot{k} = getelementptr ptr, ptr %all, i64 {k}", f"%at{k} = load ptr, ptr %slot{k}"]
        lines += [f"%argument{k} = load {typ}, ptr %at{k}"]
    arguments = ", ".join(f"{typ} %argument{k}" for k, typ in enumerate(types))
    return "\n".join([*lines, f"call void @kernel({arguments})", "ret void", "}"]), [int(size) for _, size in shared]


@functools.cache
def runtime() -> Any:
    return jit.load("simulator", lambda: fibres.build(jit.TRIPLE), fibres.EXPORTS)


@functools.cache
def _tools() -> tuple[Any, Any]:
    """A machine that compiles quickly, for any CPU of this family, and an engine."""
    runtime()
    target = llvm.Target.from_triple(jit.TRIPLE)
    return target.create_target_machine(opt=0, reloc="pic", codemodel="default"), llvm.create_lljit_compiler(
        use_jit_link=True
    )


@functools.lru_cache(maxsize=1024)
def _linked(code: bytes) -> Any:
    linker = llvm.JITLibraryBuilder().add_object_img(code).add_current_process().export_symbol(ENTRY)
    for name in fibres.CALLS:
        linker.import_symbol(f"sim_{name}", runtime()[f"sim_{name}"])
    return linker.link(_tools()[1], f"kernel{next(_LIBRARY_NUMBERS)}")


def rehosted(kernel: DeviceKernel) -> Rehosted:
    def compile() -> tuple[bytes, list[int]]:
        text, shared = _for_host(str(ptx.optimised(kernel)))
        machine, module = _tools()[0], llvm.parse_assembly(text)
        module.triple, module.data_layout = jit.TRIPLE, str(machine.target_data)
        module.verify()  # invalid IR would abort the process
        return machine.emit_object(module), shared

    unnamed = kernel.code.replace(kernel.name, "")
    code, shared = cache.remembered(repr(("rehosted", llvm.llvm_version_info, jit.TRIPLE, unnamed)), compile)
    return Rehosted(_linked(code), shared)

"""LLVM IR to machine code for this CPU, loaded into the process."""

from __future__ import annotations

import ctypes
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ..compiler.codegen.builder import Builder
from ..compiler.codegen.support import build_unit
from . import cache

_PYTHON_SYMBOLS = ("PyEval_SaveThread", "PyEval_RestoreThread", "PyErr_CheckSignals")
_LIBRARY_NUMBERS = itertools.count()
_EXPORTS = {"threads": ("gb_enter", "gb_serve"), "memory": ("gb_destroy",)}

TRIPLE: str = llvm.get_process_triple()


@functools.cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@functools.cache
def _machine() -> Any:
    cpu, features = _host()
    return llvm.Target.from_triple(TRIPLE).create_target_machine(cpu, features, opt=2, reloc="pic", codemodel="default")


@functools.cache
def _engine() -> Any:
    _host()
    return llvm.create_lljit_compiler(use_jit_link=True)


def optimised(b: Builder, quick: bool = False) -> Any:
    """With `quick`, it only puts variables in registers and tidies up, in a sixth of the time."""
    b.module.data_layout = str(_machine().target_data)
    module = llvm.parse_assembly(str(b.module))
    module.verify()  # invalid IR would abort the process
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_vectorization = True
    tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(_machine(), tuning)
    if quick:
        manager = llvm.create_new_module_pass_manager()
        for name in ("sroa", "simplify_cfg", "instruction_combine", "loop_rotate", "simplify_cfg"):
            getattr(manager, f"add_{name}_pass")()
    else:
        manager = passes.getModulePassManager()
    manager.run(module, passes)
    return module


def assembly(b: Builder) -> str:
    return str(_machine().emit_assembly(optimised(b)))


def load(key: str, build: Callable[[], Builder], exports: Sequence[str], name: str | None = None) -> Any:
    """A library, from the cache if it is there. Its code lasts as long as the result; index it by symbol."""
    key = repr((key, llvmlite.__version__, TRIPLE, _host()))
    stored = cache.load(key)
    if stored is None:
        b = build()
        module = optimised(b, quick=name is not None and not b.wants_vectors)
        stored = " ".join(sorted(b.units - {name})).encode() + b"\n" + _machine().emit_object(module)
        cache.store(key, stored)
    needs, _, code = stored.partition(b"\n")
    linker = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
    for unit in needs.decode().split():
        support(unit)
        linker.add_jit_library(unit)
    for symbol in _PYTHON_SYMBOLS:
        linker.import_symbol(symbol, ctypes.cast(getattr(ctypes.pythonapi, symbol), ctypes.c_void_p).value)
    for symbol in exports:
        linker.export_symbol(symbol)
    return linker.link(_engine(), name or f"program{next(_LIBRARY_NUMBERS)}")


@functools.cache
def support(unit: str) -> Any:
    library = load(f"support {unit}", lambda: build_unit(unit, TRIPLE), _EXPORTS.get(unit, ()), unit)
    # Worker threads run this code until the process ends, which is after Python has cleaned up.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((library, _engine())))
    return library

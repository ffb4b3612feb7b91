"""LLVM IR to machine code for this CPU, loaded into the process."""

from __future__ import annotations

import ctypes
import functools
import itertools
import os
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import llvmlite
import llvmlite.binding as llvm

from ...compiler.ir.errors import Error, OutOfMemory
from ..host import cache, system

if TYPE_CHECKING:  # the compiler is imported only where the cache lacks code
    from ...compiler.llvm.builder import Builder

_PYTHON_SYMBOLS: tuple[str, ...] = (
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
    "PyErr_CheckSignals",
    "PyErr_Occurred",
    "Py_DecRef",
)
_PYTHON_SYMBOLS += ("PyTuple_New", "PyTuple_SetItem", "PyLong_FromLongLong", "PyObject_CallObject")
_LIBRARY_NUMBERS = itertools.count()
_LIBRARIES_PER_ENGINE = 16
_COMPILER_BYTES = 64 << 20
_QUICK_PASSES = "sroa", "simplify_cfg", "instruction_combine", "loop_rotate", "simplify_cfg"
_unused: list[tuple[Any, Any]] = []  # dropped libraries' trackers, each with its engine

TRIPLE: str = llvm.get_process_triple()


@functools.cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if chosen := os.environ.get("GBDSL_CPU"):
        if chosen != "baseline":
            raise Error(f"GBDSL_CPU must be `baseline` or unset, not {chosen!r}")
        return "x86-64" if TRIPLE.startswith("x86_64") else "generic", ""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


@functools.cache
def _machine(level: int = 2) -> Any:
    cpu, features = _host()
    target = llvm.Target.from_triple(TRIPLE)
    return target.create_target_machine(cpu, features, opt=level, reloc="pic", codemodel="default")


@functools.lru_cache(maxsize=1)
def _engine(generation: int) -> Any:
    """An engine keeps 9 kB of each library that it has unloaded, so each serves a few, and goes when they have."""
    _host()
    return llvm.create_lljit_compiler(use_jit_link=True)


def _make_sure_of(size: int) -> None:
    """LLVM ends the process when an allocation fails, so it is not entered without this much to spare."""
    if not system.can_map(size):
        raise OutOfMemory(f"out of memory: compiling needs a further {size:,} bytes")


def optimised(b: Builder, quick: bool = False) -> Any:
    """With `quick`, it only puts variables in registers and tidies up, in a sixth of the time."""
    from ...compiler.llvm.passes import optimise

    b.module.data_layout = str(_machine().target_data)
    text = str(b.module)
    _make_sure_of(_COMPILER_BYTES + 100 * len(text))
    return optimise(text, _machine(), _QUICK_PASSES if quick else None)


def assembly(b: Builder) -> str:
    return str(_machine().emit_assembly(optimised(b)))


class Library:
    """Loaded code, which lasts as long as this object. Index it by symbol."""

    def __init__(self, linker: Any, exports: Sequence[str]) -> None:
        while _unused:
            tracker, engine = _unused.pop()
            tracker.close()
        for symbol in exports:
            linker.export_symbol(symbol)
        number = next(_LIBRARY_NUMBERS)
        engine = _engine(number // _LIBRARIES_PER_ENGINE)
        tracker = linker.link(engine, f"library{number}")
        self.addresses: dict[str, int] = {symbol: tracker[symbol] for symbol in exports}
        # Any thread may drop a library, so the next load unloads it, under the compiler's lock.
        weakref.finalize(self, _unused.append, (tracker, engine)).atexit = False

    def __getitem__(self, symbol: str) -> int:
        return self.addresses[symbol]


def load(
    key: str,
    build: Callable[[], Builder],
    exports: Sequence[str] | None,
    unit: str | None = None,
    checks: bool = False,
    quick: bool = False,
) -> Library:
    """From the cache, if it is there. With None for `exports`, it exports all that is not internal."""
    key = repr((key, checks, quick, llvmlite.__version__, TRIPLE, _host()))
    needs, defined, code = cache.remembered(key, lambda: _compiled(build(), unit, checks, quick))
    _make_sure_of(_COMPILER_BYTES // 8)
    linker = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
    for needed in needs:
        for symbol, address in support(needed, checks and needed != "allocations").addresses.items():
            linker.import_symbol(symbol, address)
    for symbol in _PYTHON_SYMBOLS:
        linker.import_symbol(symbol, ctypes.cast(getattr(ctypes.pythonapi, symbol), ctypes.c_void_p).value)
    return Library(linker, defined if exports is None else exports)


def _compiled(b: Builder, unit: str | None, checks: bool, quick: bool) -> tuple[list[str], list[str], bytes]:
    """The support units that it needs, the symbols that it defines, and its object code."""
    if checks:
        from ...compiler.cpu.bounds_checks import add_checks

        add_checks(b)
    module = optimised(b, quick=quick or checks or (unit is not None and not b.wants_vectors))
    visible = (part for part in (*module.functions, *module.global_variables) if part.linkage == llvm.Linkage.external)
    defined = [part.name for part in visible if not part.is_declaration]
    machine = _machine(0) if quick else _machine()
    return sorted(b.units - {unit}), defined, machine.emit_object(module)


def support(unit: str, checks: bool = False) -> Library:
    return _support(unit, checks)  # one spelling of the arguments, so one library


@functools.cache
def _support(unit: str, checks: bool) -> Library:
    def build() -> Builder:
        from ...compiler.cpu.support import build_unit

        return build_unit(unit, TRIPLE)

    library = load(f"support {unit}", build, None, unit, checks)
    # Worker threads run this code until the process ends, which is after Python has cleaned up.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(library))
    return library

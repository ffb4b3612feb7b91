"""Support routines: generated code that does not depend on a program. Each module is one object file."""

from __future__ import annotations

import importlib

from ...llvm.builder import Builder, Routine


def build_unit(name: str, triple: str) -> Builder:
    b = Builder(name, triple)
    for routine in vars(importlib.import_module(f"{__name__}.{name}")).values():
        if isinstance(routine, Routine) and routine.unit == name:
            routine.define(b)
    return b

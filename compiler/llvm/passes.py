"""Runs LLVM's optimiser, for either back end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm


def optimise(text: str, machine: Any, names: Sequence[str] | None = None) -> Any:
    """The module of this IR, after the named passes, or else after LLVM's own first level with vectorised loops."""
    module = llvm.parse_assembly(text)
    module.verify()  # invalid IR would abort the process
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_vectorization = True
    tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    manager = passes.getModulePassManager() if names is None else llvm.create_new_module_pass_manager()
    for name in names or ():
        getattr(manager, f"add_{name}_pass")()
    manager.run(module, passes)
    _free(manager)
    return module


def _free(manager: Any) -> None:
    """In llvmlite 0.50, `close` frees nothing: one base class hides the private method of another that would."""
    owner = getattr(getattr(llvm, "newpassmanagers", None), "NewPassManager", None)
    if dispose := getattr(owner, "_dispose", None):
        dispose(manager)
        manager.detach()
    else:
        manager.close()

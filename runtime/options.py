"""`options`: settings for the calls made inside a `with` block."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ..compiler.ir.errors import Error
from .host.settings import CURRENT, TARGETS, checked_threads


@contextmanager
def options(*, threads: int | None = None, fuse: bool | None = None, target: str | None = None) -> Iterator[None]:
    """Sets how the calls inside a `with` block run. A lazy result keeps the options of its call.

    threads: how many may work on a call, up to the usable cores. The default is GBDSL_THREADS, or else all.
    fuse: False runs the text as written, with a kernel for each GraphBLAS operation.
    target: "cpu"; "cpu-checked", which checks every load and store; "reference", the slow NumPy interpreter that
        checks the compiler; "cuda", an NVIDIA GPU; or "cuda-sim", which runs the GPU's kernels on the CPU.
    """
    settings = CURRENT.get()
    if threads is not None:
        settings = settings._replace(threads=checked_threads(threads, "threads"))
    if fuse is not None:
        if fuse not in (True, False):
            raise Error(f"fuse must be True or False, not {fuse!r}")
        settings = settings._replace(fuse=bool(fuse))
    if target is not None:
        if target not in TARGETS:
            raise Error(f"the target {target!r} is not available", fix=f"use one of {', '.join(TARGETS)}")
        settings = settings._replace(target=target)
    token = CURRENT.set(settings)
    try:
        yield
    finally:
        CURRENT.reset(token)

"""`options`: settings for the calls made inside a `with` block."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..compiler.ir.errors import Error
from .host.locks import COMPILER_LOCK
from .host.settings import CURRENT, TARGETS, checked_threads
from .host.system import require_posix


def _world_of(comm: Any) -> Any:
    require_posix()
    try:
        with COMPILER_LOCK:
            import mpi4py.MPI  # noqa: F401
    except (ImportError, RuntimeError) as error:  # the second, if it finds no MPI library
        fix = "install the extra, which brings an MPI library too: `pip install 'gbdsl[mpi]'`"
        raise Error(f'target="mpi" needs mpi4py and an MPI library: {str(error).splitlines()[0]}', fix=fix) from None
    with COMPILER_LOCK:
        from .mpi.world import world_of

    return world_of(comm)


@contextmanager
def options(
    *, threads: int | None = None, fuse: bool | None = None, target: str | None = None, comm: Any = None
) -> Iterator[None]:
    """Sets how the calls inside a `with` block run. A lazy result keeps the options of its call.

    threads: how many may work on a call, up to the usable cores. The default is GBDSL_THREADS, or else all.
    fuse: False runs the text as written, with a kernel for each GraphBLAS operation.
    target: "cpu"; "cpu-checked", which checks every load and store; "reference", the slow NumPy interpreter that
        checks the compiler; "cuda", an NVIDIA GPU; "cuda-sim", which runs the GPU's kernels on the CPU; or "mpi", the
        processes that `mpiexec` has started, each of which must make the same calls.
    comm: the mpi4py communicator of target="mpi". The default is COMM_WORLD.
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
        settings = settings._replace(target=target, world=settings.world if target == "mpi" else None)
    if comm is not None and settings.target != "mpi":
        raise Error(f"the target {settings.target!r} has no use for `comm`", fix='pass target="mpi" too')
    if comm is not None or (settings.target == "mpi" and not settings.world):
        settings = settings._replace(world=_world_of(comm))
    token = CURRENT.set(settings)
    try:
        yield
    finally:
        CURRENT.reset(token)

"""Graph algorithms in GraphBLAS notation, fused and compiled to native code."""

from . import algorithms
from .compiler.ir.errors import Error
from .files import read, write
from .runtime.containers.sparse import Matrix, Vector
from .runtime.options import options
from .runtime.program import Program, compile, run

__all__ = ["Error", "Matrix", "Program", "Vector", "algorithms", "compile", "options", "read", "run", "write"]
__version__ = "0.1.0"


def load_ipython_extension(shell: object) -> None:
    """`%load_ext gbdsl` calls this, which adds the cell magic `%%gbdsl`."""
    from .notebook import register

    register(shell)

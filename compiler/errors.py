"""The names under which pickles of format 1 hold an error and its place. They live in `ir.errors`."""

from .ir.errors import OutOfMemory, Source, Span

__all__ = ["OutOfMemory", "Source", "Span"]

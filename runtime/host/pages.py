"""A large file into memory. Reading a cached file is mostly the system's supplying of fresh pages."""

from __future__ import annotations

import ctypes
import io
import mmap
import os

from .threads import threads

_PIECE = 1 << 22


def read_whole(path: str) -> bytes:
    """Threads share that work, and huge pages spare most of it."""

    def fill(start: int) -> int:
        with open(path, "rb") as file, view[start : start + _PIECE] as piece:
            file.seek(start)
            return file.readinto(piece)

    if (size := os.path.getsize(path)) > 2 * _PIECE:
        content = io.BytesIO(bytes(size))  # which neither writes the zeros, nor copies them in `getvalue`
        with content.getbuffer() as view, threads() as pool:
            _ask_for_huge_pages(view)
            count = sum(pool.map(fill, range(0, size, _PIECE)))
        if count == size:
            return content.getvalue()
    with open(path, "rb") as file:
        return file.read()


def _ask_for_huge_pages(view: memoryview) -> None:
    if (advice := getattr(mmap, "MADV_HUGEPAGE", None)) is not None:
        start = ctypes.addressof(ctypes.c_char.from_buffer(view))
        skipped = -start % mmap.PAGESIZE
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start + skipped), ctypes.c_size_t(len(view) - skipped), advice)

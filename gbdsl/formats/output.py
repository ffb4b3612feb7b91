"""Writing a file safely: whole or not at all, and with no cell that a spreadsheet would run."""

from __future__ import annotations

import contextlib
import importlib
import os
import stat
from collections.abc import Iterator
from typing import IO

from ..compiler.ir.errors import Error

_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_FORMULA_MARKS = tuple("=+-@\t\r\n\0＝＋－＠")


def suffixes(path: str | os.PathLike[str]) -> tuple[str, str]:
    """The suffixes of the format and of the compression, in lower case: (".csv", ".gz"), or (".csv", "")."""
    stem, last = os.path.splitext(os.fsdecode(path).lower())
    return (os.path.splitext(stem)[1], last) if last in _PACKERS else (last, "")


def formula_safe(label: object) -> str:
    """A label as a cell's text, before CSV quoting. An apostrophe leads text that would be taken for a formula."""
    text = str(label)
    risky = text.startswith(_FORMULA_MARKS) or text.lstrip().startswith(_FORMULA_MARKS)
    return "'" + text if risky and type(label) not in (int, float) else text


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` if the block ends well. It is packed if the name says so."""
    name, packing = os.fsdecode(path), suffixes(path)[1]
    try:
        if "\0" in name:
            raise OSError("the name has a null character")
        with _replacing(name) as file:
            if not packing:
                yield file
                return
            module = importlib.import_module(_PACKERS[packing])
            with module.GzipFile("", "wb", 6, file, mtime=0) if packing == ".gz" else module.open(file, "wb") as packed:
                yield packed
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"cannot write {name}: {error.strerror or error}") from None


@contextlib.contextmanager
def _replacing(name: str) -> Iterator[IO[bytes]]:
    try:
        mode = os.stat(name).st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and not stat.S_ISREG(mode):  # a pipe or a device is written to, never replaced
        with open(name, "wb") as file:
            yield file
        return
    if mode is not None and not os.access(name, os.W_OK):
        raise OSError("the file is read-only")
    target = os.path.realpath(name)  # a link stays a link
    partial = os.path.join(os.path.dirname(target), f".gbdsl-{os.urandom(8).hex()}.part")
    try:
        with open(partial, "xb") as file:
            if mode is not None:
                os.chmod(partial, stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)

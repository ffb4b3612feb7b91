"""Writing a file safely: whole or not at all, and with no cell that a spreadsheet would run."""

from __future__ import annotations

import contextlib
import importlib
import os
import re
import shutil
import stat
from collections.abc import Iterator
from typing import IO

from ..compiler.ir.errors import Error

PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_OWN_PART = re.compile(r"part-[0-9]+-of-[0-9]+\.\w+")
COLUMNAR = (".parquet", ".pq", ".arrow", ".feather", ".ipc")
_FORMULA_MARKS = tuple("=+-@\t\r\n\0＝＋－＠")


def suffixes(path: str | os.PathLike[str]) -> tuple[str, str]:
    """The suffixes of the format and of the compression, in lower case: (".csv", ".gz"), or (".csv", "")."""
    stem, last = os.path.splitext(os.fsdecode(path).lower())
    return (os.path.splitext(stem)[1], last) if last in PACKERS else (last, "")


def is_folder(path: str) -> bool:
    """Whether the name asks for a folder of parts."""
    return suffixes(os.path.normpath(path))[0] in ("", *COLUMNAR) and (
        path.endswith(("/", os.sep)) or os.path.isdir(path)
    )


def written_as(path: str) -> tuple[str, str]:
    """As `suffixes`. A folder's parts are Parquet, unless its name says Arrow."""
    return (suffixes(os.path.normpath(path))[0] or ".parquet", "") if is_folder(path) else suffixes(path)


def holds_only_parts(folder: str) -> bool:
    return all(map(_OWN_PART.fullmatch, os.listdir(folder)))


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
        with replacing(name) as file:
            if not packing:
                yield file
                return
            module = importlib.import_module(PACKERS[packing])
            with module.GzipFile("", "wb", 6, file, mtime=0) if packing == ".gz" else module.open(file, "wb") as packed:
                yield packed
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"cannot write {name}: {error.strerror or error}") from None


@contextlib.contextmanager
def atomic_folder(path: str) -> Iterator[str]:
    """A folder that takes the place of `path` if the block ends well. Only one of earlier parts is ever replaced."""
    target = os.path.realpath(path)
    new, old = (os.path.join(os.path.dirname(target), f".gbdsl-{os.urandom(8).hex()}.part") for _ in range(2))
    try:
        if (exists := os.path.exists(target)) and not holds_only_parts(target):
            raise OSError("it is a folder with other files in it")
        os.mkdir(new)
        yield new
        if exists:
            os.rename(target, old)
        os.rename(new, target)
        shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(new, ignore_errors=True)


@contextlib.contextmanager
def replacing(name: str) -> Iterator[IO[bytes]]:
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

"""Writing a file safely: whole or not at all, and with no cell that a spreadsheet would run."""

from __future__ import annotations

import contextlib
import importlib
import os
import re
from collections.abc import Iterator
from typing import IO

from ..compiler.ir.errors import Error
from ..runtime.host.replacing import new_file, new_folder

PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_OWN_PART = re.compile(r"part-[0-9]+-of-[0-9]+\.\w+")
COLUMNAR = (".parquet", ".pq", ".arrow", ".feather", ".ipc")
_FORMULA_MARKS = tuple("=+-@\t\r\n\0＝＋－＠")


def suffixes(path: str) -> tuple[str, str]:
    """The suffixes of the format and of the compression, in lower case: (".csv", ".gz"), or (".csv", "")."""
    stem, last = os.path.splitext(path.lower())
    return (os.path.splitext(stem)[1], last) if last in PACKERS else (last, "")


def is_folder(path: str) -> bool:
    """Whether the name asks for a folder of parts."""
    may_be = suffixes(os.path.normpath(path))[0] in ("", *COLUMNAR)
    return may_be and (path.endswith(("/", os.sep)) or os.path.isdir(path))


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
def _refusals(name: str) -> Iterator[None]:
    try:
        if "\0" in name:
            raise OSError("the name has a null character")
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Error(f"cannot write {name}: {error.strerror or error}") from None


@contextlib.contextmanager
def atomic(path: str) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` if the block ends well. It is packed if the name says so."""
    with _refusals(path), new_file(path) as file, contextlib.ExitStack() as stack:
        if packing := suffixes(path)[1]:
            module = importlib.import_module(PACKERS[packing])
            packed = module.GzipFile("", "wb", 6, file, mtime=0) if packing == ".gz" else module.open(file, "wb")
        yield stack.enter_context(packed) if packing else file


@contextlib.contextmanager
def atomic_folder(path: str) -> Iterator[str]:
    """The same for a folder. Only one of earlier parts is ever replaced."""
    with _refusals(path), new_folder(path) as folder:
        if os.path.exists(old := os.path.realpath(path)) and not holds_only_parts(old):
            raise OSError("it is a folder with other files in it")
        yield folder

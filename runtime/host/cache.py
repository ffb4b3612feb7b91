"""Object code on disk, and what a call must know to use it.

It is disposable: whatever cannot be read, trusted or written is compiled again. Entries get executed, so the folder
and each entry are checked once they are open, when nobody can swap them any more.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import marshal
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from ... import compiler
from .system import open_within, private_folder, private_status, remove_within

MOST_BYTES = 256 << 20
_BLOCK = 16 << 10  # entries count in whole blocks, which bounds their number too
_SUFFIX = ".gbcode"
_TALLY = "gbdsl.tally"  # a byte for each block that any process has written since the last trim
_SEAL_BYTES = 32
T = TypeVar("T")


def directory() -> Path:
    if chosen := os.environ.get("GBDSL_CACHE_DIR"):
        return Path(os.path.expanduser(chosen))
    base = os.environ.get("XDG_CACHE_HOME", "")
    return Path(base if os.path.isabs(base) else os.path.expanduser("~/.cache"), "gbdsl")


def load(key: str) -> bytes | None:
    with contextlib.suppress(OSError), _folder() as folder, open_within(folder, name := _name(key), "rb") as file:
        if private_status(file.fileno()).st_size <= MOST_BYTES:
            seal, content = file.read(_SEAL_BYTES), file.read()
            return content if seal == _seal(name, content) else None
    return None


def store(key: str, content: bytes) -> None:
    blocks = _blocks(_SEAL_BYTES + len(content))
    with contextlib.suppress(OSError), _folder(create=True) as folder:
        name, partial = _name(key), f"partial-{os.urandom(8).hex()}{_SUFFIX}"
        _make_room(folder, blocks)
        try:
            with open_within(folder, partial, "xb") as file:
                file.write(_seal(name, content) + content)
            os.replace(partial, name, src_dir_fd=folder, dst_dir_fd=folder)
        except BaseException:
            remove_within(folder, partial)
            raise


def remembered(key: str, work_out: Callable[[], T]) -> T:
    """For numbers, texts, and Python's own collections of them."""
    if (stored := load(key)) is not None:
        return cast(T, marshal.loads(stored))
    answer = work_out()
    store(key, marshal.dumps(cast(Any, answer)))
    return answer


def usage() -> tuple[int, int]:
    """The number of entries, and their bytes. An OSError says why the folder cannot be used."""
    with contextlib.suppress(FileNotFoundError), _folder() as folder:
        entries = _entries(folder)
        return len(entries), sum(status.st_size for status in entries.values())
    return 0, 0


def clear() -> None:
    """Removes every entry, and no other file. An OSError says why it could not."""
    with contextlib.suppress(FileNotFoundError), _folder() as folder:
        for name in (*_entries(folder), _TALLY):
            remove_within(folder, name)


@functools.cache
def _source_digest() -> bytes:
    """Stands for gbdsl's version, and changes with any edit to it."""
    folders = (os.path.dirname(compiler.__file__), Path(__file__).parents[1])
    paths = sorted(path for folder in folders for path in _python_files(folder))
    texts = map(_read, [__file__, *paths])  # with no sources there is no cache
    return hashlib.sha256(b"".join([sys.version.encode(), *texts])).digest()


def _python_files(folder: str | Path) -> Iterator[str]:
    """Every first call waits for this, and `Path.rglob` takes several times as long."""
    for entry in list(os.scandir(folder)):
        if entry.name.endswith(".py"):
            yield entry.path
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _python_files(entry.path)


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


def _name(key: str) -> str:
    return hashlib.sha256(_source_digest() + key.encode(errors="surrogatepass")).hexdigest() + _SUFFIX


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _folder(create: bool = False) -> contextlib.AbstractContextManager[int]:
    path = directory()
    if str(path).startswith("~"):
        raise NotADirectoryError("there is no home folder")
    return private_folder(path, create)


def _blocks(size: int) -> int:
    return max(-(-size // _BLOCK), 1)


def _entries(folder: int) -> dict[str, os.stat_result]:
    found = {}
    for name in os.listdir(folder):
        if name.endswith(_SUFFIX):
            with contextlib.suppress(FileNotFoundError):  # another process may be trimming
                found[name] = os.stat(name, dir_fd=folder, follow_symlinks=False)
    return found


def _make_room(folder: int, blocks: int) -> None:
    """Each time that a quarter of the bound has been written, the least recently used entries go, to free a quarter."""
    quarter = MOST_BYTES // _BLOCK // 4
    if blocks > quarter:
        raise OSError("the entry is too large")
    with open_within(folder, _TALLY, "ab") as tally:
        if tally.tell() + blocks > quarter:
            tally.truncate(0)
            kept = 0
            for name, status in sorted(_entries(folder).items(), key=lambda entry: -entry[1].st_atime_ns):
                kept += _blocks(status.st_size)
                if kept > 3 * quarter:
                    remove_within(folder, name)
        tally.write(b"." * blocks)

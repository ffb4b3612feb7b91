"""Object code on disk. It is disposable: whatever cannot be read, trusted or written is compiled again."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import stat
from pathlib import Path

from .. import compiler

_MOST_BYTES = 256 << 20
_SUFFIX = ".gbcode"


def directory() -> Path:
    if chosen := os.environ.get("GBDSL_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "gbdsl")


@functools.cache
def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for path in [*sorted(Path(compiler.__file__).parent.rglob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.digest()


def _path(key: str) -> Path:
    return directory() / (hashlib.sha256(_source_digest() + key.encode(errors="replace")).hexdigest() + _SUFFIX)


def _is_private(path: Path) -> bool:
    """Cached code gets executed, so nobody else may have been able to write it."""
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def load(key: str) -> bytes | None:
    path = _path(key)
    try:
        stored = path.read_bytes() if _is_private(path.parent) and _is_private(path) else b""
    except OSError:
        return None
    return stored[32:] if stored[:32] == _seal(path, stored[32:]) else None


def store(key: str, content: bytes) -> None:
    path = _path(key)
    partial = path.with_suffix(f".{os.getpid()}{_SUFFIX}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(path.parent):
            return
        try:
            with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(_seal(path, content) + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        if path.name.startswith("0"):  # one write in sixteen
            _trim(path.parent)


def _trim(folder: Path) -> None:
    entries = sorted(((path.stat(), path) for path in folder.glob("*" + _SUFFIX)), key=lambda e: -e[0].st_atime)
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)

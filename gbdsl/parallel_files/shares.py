"""Each rank's share of a text file's lines, or of a Parquet table's rows."""

from __future__ import annotations

import codecs
import gzip
import mmap
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any, cast

from ..compiler.ir.errors import Error
from ..formats import text_files, unpacking
from ..formats.text_files import Body
from ..runtime.containers.edges.faults import LineFault
from ..runtime.mpi.ranks import Ranks

_HEAD_BYTES, _HEAD_LINES = 1 << 16, 2000  # of rows, at the least, from which the layout is told
_PIECE = 1 << 22
_WIDE = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE


class Indivisible(Error):
    """The file must be read from end to end."""

    def __init__(self, *_: Any) -> None:
        super().__init__("the file cannot be read in shares")


@contextmanager
def _opened(path: str) -> Iterator[tuple[IO[bytes], int]]:
    """With its size once it is unpacked. A rank unpacks what comes before its share too, and drops it."""
    try:
        with open(path, "rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                yield file, os.path.getsize(path)
                return
            with gzip.open(file) as unpacked:
                while unpacked.read(_PIECE):
                    unpacking.check_size(unpacked.tell(), file.tell(), float("inf"), unpacking.UNPACK_FIX)
                size = unpacked.tell()
                unpacked.seek(0)
                yield cast(IO[bytes], unpacked), size
    except (OSError, EOFError, zlib.error):
        raise Indivisible from None


def _head(file: IO[bytes]) -> bytes:
    """The comments at the top, however long, and enough rows."""
    lines, size, count = list[bytes](), 0, 0
    while (size < _HEAD_BYTES or count < _HEAD_LINES) and (line := file.readline()):
        lines.append(line)
        if line.strip()[:1] not in b"#%":
            size, count = size + len(line), count + 1
        if b"\0" in line or lines[0].startswith(_WIDE):
            raise Indivisible
    return b"".join(lines)


class Text:
    """The `head` of a file, which every rank has, and the rank's `own` lines. Both know their lines' numbers."""

    def __init__(self, world: Ranks, path: str, encoding: str | None) -> None:
        with _opened(path) as (file, size):
            head, bounds = _head(file), []
            for k in world.rank, world.rank + 1:
                if (place := size * k // world.size) and k < world.size:
                    file.seek(place - 1)
                    place += len(file.readline()) - 1
                bounds.append(place)
            file.seek(bounds[0])
            data = file.read(bounds[1] - bounds[0])
        self.head = text_files.decoded(head, encoding)
        is_utf8 = None if encoding or data.isascii() else _is_utf8(data)
        own = text_files.decoded(data, encoding) if data else Body(b"", 0, 0, 1)
        doubt = own.bad_letters
        del data
        counts, kinds = zip(*world.share("the lines", (own.text.count(b"\n"), is_utf8)), strict=True)
        if {True, False} <= set(kinds) or b"\0" in own.text:
            raise Indivisible
        self.own, self.lines = replace(own, first_line=1 + sum(counts[: world.rank])), sum(counts)
        self.bad_letters = doubt and LineFault((doubt.line or 1) + self.own.first_line - 1, doubt.cause, doubt.fix)

    def from_line(self, number: int) -> Body:
        return self.own.from_line(number) if number > self.own.first_line else self.own


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


class Mapped(mmap.mmap):
    """A file as bytes, of which only what is read takes memory."""

    @classmethod
    def of(cls, path: str) -> Mapped:
        try:
            with open(path, "rb") as file:
                return cls(file.fileno(), 0, access=mmap.ACCESS_READ)
        except (OSError, ValueError):
            raise Indivisible from None

    def startswith(self, prefix: bytes) -> bool:
        return self[: len(prefix)] == prefix

"""A file's bytes, unpacked if they are gzip, bz2 or xz, within a limit."""

from __future__ import annotations

import importlib
import io
import os
import re
from typing import Any

from ..compiler.ir.errors import Error
from ..runtime.containers.edges.faults import Fault
from ..runtime.host import machine, pages
from . import progress

MOST_RATIO = 200  # graphs pack by 3 to 50
ALWAYS_ALLOWED = 256 << 20
UNPACK_FIX = "if you trust it, unpack it first: a plain file has no limit"
_PIECE_IN, _PIECE_OUT = 1 << 16, 1 << 22
_PACKED = re.compile(rb"(?P<gzip>\x1f\x8b)|(?P<bz2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))|(?P<xz>\xfd7zXZ\0)")
_TAR = b"ustar\0", b"ustar  \0"
_PART = re.compile(r"(?i)\.(parquet|parq|pq|arrows?|feather|ipc)$|^(part[^.]*|[0-9]+_[0-9]+)$")
_NO_PADDING = re.compile(rb"[^\0]|\Z")


def unpacked(path: str) -> bytes:
    progress.report("reading")
    try:
        data = pages.read_whole(path)
    except (OSError, ValueError) as error:
        raise Error(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if packing := _PACKED.match(data):
        data = _unpack(data, str(packing.lastgroup))
    if data.startswith(b"\x28\xb5\x2f\xfd") or data.startswith(_TAR, 257) or _PACKED.match(data):
        raise Fault("this is a tar or zstd archive, or is packed twice", "unpack it, and read the graph's own file")
    return data


def parts(folder: str) -> list[str]:
    """The files of a table that was saved in parts. Spark and its like hide their others behind `_` or `.`."""
    found = []
    for place, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name[0] not in "._"]
        found += [os.path.join(place, name) for name in files if name[0] not in "._" and _PART.search(name)]
    if not found:
        raise Error(f"cannot read {folder}: it is a folder with no Parquet or Arrow parts")
    if (counted := re.search(r"\d-of-(\d+)\.\w+$", found[0])) and len(found) < int(counted[1]):
        raise Fault(f"there are only {len(found)} of the {int(counted[1])} parts", "copy the folder again")
    return sorted(found)


def check_size(size: int, packed: int, free: float, fix: str | None = None) -> None:
    """Whether `packed` bytes may unpack to `size`. Parsing takes at least as much memory again."""
    if size > (limit := max(MOST_RATIO * packed, ALWAYS_ALLOWED)):
        rule = f"{MOST_RATIO} times the packed size, or {ALWAYS_ALLOWED >> 20} MiB if that is more"
        raise Fault(f"it unpacks to more than the limit of {limit:,} bytes ({rule})", fix)
    if size > free / 2:
        raise Fault(f"it unpacks to more than the limit of {int(free / 2):,} bytes (half of the free memory)")


def free_memory() -> float:
    """In bytes, or infinity where the system does not say."""
    return max(min(gauge.left() for gauge in machine.memory_gauges()), 2 * _PIECE_OUT)


def _decoder(kind: str) -> tuple[Any, type[Exception]]:
    """Some Pythons are built without bz2 or lzma."""
    try:
        module = importlib.import_module({"gzip": "zlib", "xz": "lzma"}.get(kind, kind))
    except ImportError:
        raise Fault(f"this Python cannot unpack {kind}", "unpack the file first") from None
    if kind == "xz":
        return module.LZMADecompressor(module.FORMAT_XZ, memlimit=ALWAYS_ALLOWED), module.LZMAError
    return (module.BZ2Decompressor(), OSError) if kind == "bz2" else (module.decompressobj(wbits=31), module.error)


def _unpack(data: bytes, kind: str) -> bytes:
    """Stream by stream: `bz2.open` and `lzma.open` take a damaged later stream for the end of the file."""
    out, at, free = io.BytesIO(), 0, free_memory()
    while at < len(data):
        (decoder, failure), piece = _decoder(kind), b""
        while not decoder.eof:
            try:
                made = decoder.decompress(piece, _PIECE_OUT)
            except failure as error:
                raise Fault(f"the {kind} data is damaged ({error})", "copy or download it again") from None
            check_size(out.tell() + len(made), at, free, UNPACK_FIX)  # so far: a large bomb stops as soon as any
            out.write(made)
            piece = getattr(decoder, "unconsumed_tail", b"")
            if not (made or piece or decoder.eof):
                if at == len(data):
                    raise Fault(f"the {kind} data is truncated", "copy or download it again")
                piece = data[at : at + _PIECE_IN]
                at += len(piece)
                progress.report("unpacking", at / len(data))
        at = next(_NO_PADDING.finditer(data, at - len(decoder.unused_data))).start()
    return out.getvalue()

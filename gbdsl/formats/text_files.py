"""A text file's lines, however it was saved."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ..runtime.containers.edges.faults import Fault, LineFault
from ..runtime.host.system import POSIX

BLOCK_BYTES = 1 << 18  # an odd line slows down only its own block
LARGE_BYTES = 1 << 19  # for less, loading LLVM takes longer than it saves
_HEAD_BYTES = 1 << 13  # often only the first lines are wanted
_BYTE_ORDER_MARKS = {
    "utf-32": (b"\xff\xfe\0\0", b"\0\0\xfe\xff"),
    "utf-16": (b"\xff\xfe", b"\xfe\xff"),
}  # longest first
_XML_ENCODING = re.compile(rb"<\?xml[^>]{0,40}encoding=.([\w-]{1,20})")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")


@dataclass(frozen=True)
class Body:
    """Whole lines of a UTF-8 text, held without a copy."""

    text: bytes
    start: int
    end: int
    first_line: int
    bad_letters: LineFault | None = None

    def check_letters(self) -> None:
        """They matter only to a format with names in it."""
        if (null := self.text.find(b"\0")) >= 0:
            raise LineFault(_line_at(self.text, null), "there is a null byte: the file is damaged, or is not text")
        if self.bad_letters:
            raise self.bad_letters

    @property
    def is_large(self) -> bool:
        return POSIX and self.end - self.start >= LARGE_BYTES

    def spans(self, size: int = 0) -> Iterator[tuple[int, int]]:
        start = self.start
        while start < self.end:
            end = self.text.find(b"\n", start + (size or BLOCK_BYTES), self.end) + 1 or self.end
            yield start, end
            start = end

    def lines(self) -> Iterator[tuple[int, str]]:
        """Those that are not blank, with their numbers."""
        first = self.first_line
        for start, end in self.spans(_HEAD_BYTES):
            block = self.text[start:end]
            if not block.isspace():
                numbered = enumerate(block.decode(errors="replace").split("\n"), first)
                yield from ((number, line) for number, line in numbered if line and not line.isspace())
            first += block.count(b"\n")

    def marked_lines(self, marks: bytes, then: bytes = b"") -> Iterator[tuple[int, str]]:
        """Those that start with one of the marks, after any blanks, and go on as the pattern `then` says."""
        at, number, marked = self.start, self.first_line, re.compile(rb"\n[ \t]*+[%b]%b.*" % (marks, then))
        for start, end in self.spans():
            if any(self.text.find(mark, start, end) >= 0 for mark in marks):
                for found in marked.finditer(b"\n" + self.text[start:end]):
                    at, number = start + found.start(), number + self.text.count(b"\n", at, start + found.start())
                    yield number, found[0][1:].decode(errors="replace")

    def from_line(self, number: int) -> Body:
        first = self.first_line
        for start, end in self.spans(_HEAD_BYTES):
            count = self.text.count(b"\n", start, end)
            if number < first + count:
                rest = self.text[start:end].split(b"\n", number - first)[-1]
                return Body(self.text, end - len(rest), self.end, number)
            first += count
        return Body(self.text, self.end, self.end, number)

    @property
    def last_line(self) -> int:
        """The last that is not blank, or else the one before the first."""
        text = self.text[self.start : self.end].rstrip()
        return self.first_line + text.count(b"\n") - (not text)


def decoded(data: bytes, encoding: str | None) -> Body:
    marked = next((name for name, mark in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    doubt, declared = None, _XML_ENCODING.match(data)
    encoding = encoding or (declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None)
    if known := marked or encoding or _unmarked_wide(data[:64]):
        data = _recoded(data, known).replace(codecs.BOM_UTF8, b"")
    elif not data.isascii():
        data, doubt = _utf8_or_windows(data)
        data = data.replace(codecs.BOM_UTF8, b"") if b"\xef" in data else data  # joined files have it in the middle too
    data = data.removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z
    data = _with_line_feeds(data) if b"\r" in data else data
    data = data if data.endswith(b"\n") else data + b"\n"
    return Body(data, 0, len(data), 1, doubt)


def _with_line_feeds(data: bytes) -> bytes:
    if data.count(b"\r") == data.count(b"\r\n"):
        return data.translate(None, b"\r")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _unmarked_wide(head: bytes) -> str | None:
    """By where the zero bytes fall."""
    for part in (head, head[:4]):
        even, odd, half = part[::2].count(0), part[1::2].count(0), max(len(part) // 4, 1)
        if max(even, odd) > half > min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _line_at(data: bytes, position: int) -> int:
    return _with_line_feeds(data[:position]).count(b"\n") + 1


def _recoded(data: bytes, encoding: str) -> bytes:
    try:
        try:
            return data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            before = data[: error.start].decode(encoding, "replace").encode(errors="replace")
    except (LookupError, ValueError):
        raise Fault(f"the encoding {encoding!r} cannot be used", 'name one as Python does, such as "cp1251"') from None
    raise LineFault(_line_at(before, len(before)), f"the {encoding.upper()} text is truncated or damaged")


def _utf8_or_windows(data: bytes) -> tuple[bytes, LineFault | None]:
    try:
        data.decode()
        return data, None
    except UnicodeDecodeError as error:
        position = error.start
    fix = "save the file as UTF-8, or name its encoding with `encoding=`"
    if _UTF8_LETTER.search(data) or not data[:position].isascii():
        return data, LineFault(_line_at(data, position), "the text is UTF-8 in places, but not here", fix)
    # Western words have an accent here and there. Other scripts, read as Windows-1252, are nothing but accents.
    foreign = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\x9f\xa1-\xff]{4}", data)
    doubt = foreign and LineFault(_line_at(data, foreign.start()), "the text is neither UTF-8 nor Windows-1252", fix)
    return data.decode("cp1252", "replace").encode(), doubt

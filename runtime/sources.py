"""Where a program's text comes from, and the texts that it uses: files, the library, or a pickle."""

from __future__ import annotations

import codecs
import os
from pathlib import Path
from typing import TypeAlias

from ..compiler.ir.errors import MAX_LENGTH, Error, Source, Span, did_you_mean, too_long
from . import library
from .frontend import Text, linked, parsed

_LONGEST_CHAIN = 40  # of files that each use the next

# Each text, with its file's name and the places in this tuple of those that it uses. The program's own is the last.
Packed: TypeAlias = tuple[tuple[str, str | None, dict[str, int]], ...]


def from_string(text: str) -> Text:
    """It reaches the library only."""
    return _Finder().link(_source(text, None), None)


def from_file(path: Path) -> Text:
    return _Finder().load(path)


def packed(text: Text) -> Packed:
    places = {each: k for k, each in enumerate(text.with_used())}
    return tuple((x.source.text, x.source.file, {name: places[y] for name, y in x.used.items()}) for x in places)


def unpacked(parts: Packed) -> Text:
    texts: list[Text] = []
    for text, file, used in parts:
        own = parsed(Source(text, file, is_used=len(texts) < len(parts) - 1))
        texts.append(linked(own, *((name, texts[k]) for name, k in used.items())))
    return texts[-1]


class _Finder:
    """Reads each file once, however many others use it."""

    def __init__(self) -> None:
        self._found: dict[Path, Text] = {}
        self._chain: list[Path] = []

    def load(self, path: Path, is_used: bool = False) -> Text:
        self._chain.append(path)
        file = path.name if path.parent == library.FOLDER else str(path)
        self._found[path] = self.link(_source(_read(path), file, is_used), path.parent)
        self._chain.pop()
        return self._found[path]

    def link(self, source: Source, folder: Path | None) -> Text:
        own = parsed(source)
        return linked(own, *{use.file: self._used(use.file, use.span, folder) for use in own.uses}.items())

    def _used(self, name: str, span: Span, folder: Path | None) -> Text:
        path = _locate(name, span, folder)
        if path in self._chain:
            files = ", which uses ".join(each.name for each in (*self._chain[self._chain.index(path) + 1 :], path))
            fix = "move what they share to a file of its own"
            if path.parent != library.FOLDER and name in library.names():
                fix = f"{path} hides the library's `{name}`: rename the file"
            raise Error(f"`use` leads round a cycle: {path.name} uses {files}", span, fix)
        if len(self._chain) >= _LONGEST_CHAIN:
            message = f"a chain of files that use each other is longer than the limit of {_LONGEST_CHAIN}"
            raise Error(message, span, "join some of them")
        return self._found.get(path) or self.load(path, is_used=True)


def _locate(name: str, span: Span, folder: Path | None) -> Path:
    folders = [library.FOLDER] if folder is None else [folder, library.FOLDER]
    for path in (each / f"{name}.gb" for each in folders):
        if os.path.isfile(path) or os.path.islink(path):  # a broken link must not fall through to the library
            return path
    close = did_you_mean(name, (other for each in folders for other in library.names(each)))
    if folder is None:
        fix = close or "a string reaches the library only: to use a file of your own, compile from a `pathlib.Path`"
        raise Error(f"the library has no program `{name}`", span, fix)
    fix = close or f"a function in a file of another name is written `use {name} from FILE`"
    raise Error(f"there is no {name}.gb beside this file, or in the library", span, fix)


def _source(text: str, file: str | None, is_used: bool = False) -> Source:
    return Source(text.replace("\r\n", "\n").replace("\r", "\n"), file, is_used)


def _read(path: Path) -> str:
    most = 4 * MAX_LENGTH + 4  # bytes, with the widest characters and a byte order mark
    try:
        with path.open("rb") as file:
            if len(data := file.read(most + 1)) > most:
                raise too_long()
        is_utf16 = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        return data.decode("utf-16") if is_utf16 else data.removeprefix(codecs.BOM_UTF8).decode()
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise Error(f"{path} is not UTF-8 or UTF-16 text", fix="save it as UTF-8") from None
    except ValueError as error:
        raise Error(f"cannot read {str(path)!r}: {error}") from None

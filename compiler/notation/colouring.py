"""What each piece of a text is, for syntax highlighting. It takes any text, and needs no parse."""

from __future__ import annotations

from collections.abc import Iterator

from ..ir.dtypes import TYPES
from ..ir.operators import BINARY_NAMES, UNARY_NAMES
from . import lexer
from .builtins import BUILTINS
from .expression_parser import KEYWORDS

_DEFINES = ("function", "operator", "monoid")
_NAMES = {
    **dict.fromkeys((*BINARY_NAMES, *UNARY_NAMES), "word"),
    **dict.fromkeys((*BUILTINS, "row", "col"), "builtin"),
    **dict.fromkeys(TYPES, "type"),
    **dict.fromkeys((*KEYWORDS, *_DEFINES, "let"), "keyword"),
    **dict.fromkeys(("true", "false", "inf", "empty"), "constant"),
}


def pieces(text: str) -> Iterator[tuple[str, str]]:
    """The whole text, as (kind, piece). White space has the kind ""."""
    last = ""
    for match in lexer._TOKEN.finditer(text):
        kind, piece = match.lastgroup or "", match.group()
        if kind in ("skip", "newline"):
            yield "comment" if piece[0] in "/#" else "", piece
            continue
        word = lexer._WORDS.get(piece, piece).lower()
        if piece in lexer._SPELLINGS:
            kind = "symbol"
        elif kind == "name" and last in _DEFINES:
            kind = "function"
        elif kind == "name" or piece in lexer._WORDS:
            kind = _NAMES.get(word, "name")
        last = word
        yield "error" if kind == "other" else kind, piece

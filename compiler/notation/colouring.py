"""What each piece of a text is, for syntax highlighting. It takes any text, and needs no parse."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..ir.dtypes import TYPES
from ..ir.operators import BINARY_NAMES, UNARY_NAMES
from . import lexer
from .builtins import BUILTINS
from .expression_parser import ARG_REDUCTIONS, KEYWORDS

_DEFINES = ("function", "operator", "monoid")
_USE = re.compile(r"use[^\S\n]+\w++(?![^\S\n]*=)", re.IGNORECASE)  # `use min= 1` is an assignment
_NAMES = {
    **dict.fromkeys((*BINARY_NAMES, *UNARY_NAMES), "word"),
    **dict.fromkeys((*BUILTINS, *ARG_REDUCTIONS, "row", "col"), "builtin"),
    **dict.fromkeys(TYPES, "type"),
    **dict.fromkeys((*KEYWORDS, *_DEFINES, "let", "print"), "keyword"),
    **dict.fromkeys(("true", "false", "inf", "empty"), "constant"),
}


def pieces(text: str) -> Iterator[tuple[str, str]]:
    """The whole text, as (kind, piece). White space has the kind ""."""
    last, in_use = "", False
    for match in lexer.TOKEN.finditer(text):
        kind, piece = match.lastgroup or "", match.group()
        if kind in ("skip", "newline"):
            yield "comment" if piece[0] in "/#" else "", piece
            last, in_use = ("", False) if kind == "newline" else (last, in_use)
            continue
        word = lexer._WORDS.get(piece, piece).lower()
        in_use = in_use and (last in ("use", "from", ",") or word in ("from", ","))
        if piece in lexer._SPELLINGS:
            kind = "symbol"
        elif in_use and kind == "name":
            kind = "function" if last in ("use", "from", ",") else "keyword"
        elif last in ("", ";") and _USE.match(text, match.start()):
            kind, in_use = "keyword", True
        elif kind == "name" and last in _DEFINES:
            kind = "function"
        elif kind == "name" or piece in lexer._WORDS:
            kind = _NAMES.get(word, "name")
        last = word
        yield "error" if kind == "other" else kind, piece

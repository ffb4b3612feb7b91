"""The Pygments lexer, which an entry point registers as `gbdsl` and for `*.gb`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pygments import token
from pygments.lexer import Lexer

from .compiler.notation.colouring import pieces

_TOKENS = {
    "": token.Whitespace,
    "builtin": token.Name.Builtin,
    "comment": token.Comment.Single,
    "constant": token.Keyword.Constant,
    "error": token.Error,
    "function": token.Name.Function,
    "keyword": token.Keyword,
    "name": token.Name,
    "number": token.Number,
    "string": token.String,
    "symbol": token.Operator,
    "type": token.Keyword.Type,
    "word": token.Operator.Word,
}


class NotationLexer(Lexer):
    """GraphBLAS notation."""

    name = "gbdsl"
    aliases = ("gbdsl", "gb")
    filenames = ("*.gb",)

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        start = 0
        for kind, piece in pieces(text):
            yield start, token.Punctuation if kind == "symbol" and piece in "()[]{},;" else _TOKENS[kind], piece
            start += len(piece)

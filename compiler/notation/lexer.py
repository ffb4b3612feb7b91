"""Text to tokens.

Each symbol is one character, since `>=` ends a mask in `w<m>= 1`. The parser joins symbols that
touch. The papers' symbols become their ASCII spellings here.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal, cast

from ..ir.errors import Error, Source, Span

_SPELLINGS = {
    **{"⟨": "<", "⟩": ">", "〈": "<", "〉": ">", "⟦": "<<", "⟧": ">>", "⟪": "<<", "⟫": ">>", "¬": "!"},
    **{"⊕": "+", "⊗": "*", "×": "*", "⊖": "-", "−": "-", "⊘": "/", "ᵀ": "'", "⊤": "'", "’": "'", "′": "'"},
    **{"←": "<-", "≤": "<=", "≥": ">=", "≠": "!="},
}
_WORDS = {"∞": "inf", "∈": "in"}
_INSTEAD = {
    "%": "write `x mod y` for a remainder; a comment starts with `#` or `//`",
    "&": "write `and` between conditions, `land` or `band` between entries",
    "|": "write `or` between conditions, `lor` or `bor` between entries, and `n` for |V|",
    "~": "write `!` to complement a mask, `not` to negate a condition",
    "⊙": "it stands for any accumulator: write `+=`, `min=` or a plain `=`",
    "·": "write `*` to multiply",
    "…": "write `range(n)` for 0 to n-1, or a scalar where all values are equal",
}
TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|\ufeff|(?://|\#)[^\n]*)
      | (?P<newline>\n)
      | (?P<number>0[xX][0-9a-fA-F]+|(?:[0-9]+(?:\.(?![*.])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\dᵀ][^\Wᵀ]*)
      | (?P<string>"[^"\n]*")
      | (?P<symbol>[-+*/@<>=!'.,:;()\[\]{}^])
      | (?P<other>.)""",
    re.VERBOSE,
)

TokenKind = Literal["name", "number", "string", "symbol", "newline", "indent", "dedent", "end"]


@dataclass(frozen=True)
class Token:
    kind: TokenKind
    text: str
    span: Span

    def __str__(self) -> str:
        described = {"newline": "the end of the line", "indent": "an indented line"}
        if self.kind in ("dedent", "end"):
            return "the end of the block"
        return described.get(self.kind, f"`{self.span.text}`")


def tokenize(source: Source) -> list[Token]:
    tokens: list[Token] = []
    indents: list[int] = []
    brackets: list[Token] = []
    line, line_start = 1, 0
    for match in TOKEN.finditer(source.text + "\n"):
        kind, text = match.lastgroup, match.group()
        span = Span(source, match.start(), match.end(), line)
        at_line_start = not tokens or tokens[-1].kind == "newline"
        if kind == "newline":
            if not brackets and not at_line_start:
                end = tokens[-1].span.end
                tokens.append(Token("newline", "", Span(source, end, end + 1, line)))
            line, line_start = line + 1, match.end()
        elif kind != "skip":
            if at_line_start:
                margin = source.text[line_start : span.start].lstrip("\ufeff")
                tokens += _indentation(len(margin.expandtabs(4)), indents, span)
            tokens += _tokens_of(kind, text, span)
            _match_brackets(tokens[-1], brackets)
    if brackets:
        raise Error(f"this `{brackets[-1].text}` is never closed", brackets[-1].span, "close it")
    last = tokens[-1].span if tokens else Span(source, 0, 0, 1)
    return [*tokens, *(Token("dedent", "", last) for _ in indents[1:]), Token("end", "", last)]


def _tokens_of(kind: str | None, text: str, span: Span) -> list[Token]:
    if text in _SPELLINGS:
        return [Token("symbol", symbol, span) for symbol in _SPELLINGS[text]]
    if text in _WORDS:
        return [Token("name", _WORDS[text], span)]
    if kind == "name":  # Python does the same to the keywords that inputs are passed by
        return [Token("name", unicodedata.normalize("NFKC", text), span)]
    if kind != "other":
        return [Token(cast(TokenKind, kind), text, span)]
    if text == '"':
        raise Error("this text is never closed", span, 'end it with `"` on the same line')
    raise Error(f"the character {text!r} is not part of the notation", span, _INSTEAD.get(text, "remove it"))


def _indentation(width: int, indents: list[int], span: Span) -> list[Token]:
    if not indents or width > indents[-1]:
        indents.append(width)
        return [Token("indent", "", span)] if len(indents) > 1 else []
    if width not in indents:
        raise Error("this line's indentation matches no open block", span, "line it up with its block")
    closed = len(indents) - 1 - indents.index(width)
    del indents[len(indents) - closed :]
    return [Token("dedent", "", span)] * closed


def _match_brackets(token: Token, brackets: list[Token]) -> None:
    if token.kind != "symbol":
        return
    if token.text in "([{":
        brackets.append(token)
    elif token.text in ")]}":
        if not brackets:
            raise Error(f"this `{token.text}` closes nothing", token.span, "remove it")
        opening = brackets.pop()
        closing = ")]}"["([{".index(opening.text)]
        if token.text != closing:
            message = f"`{token.text}` cannot close the `{opening.text}` of line {opening.span.line}"
            raise Error(message, token.span, f"close it with `{closing}`")

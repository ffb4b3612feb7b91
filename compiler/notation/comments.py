"""Finds the `//` comments that read as Python's integer division, as in `half = x // 2`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Set

from ..ir.dtypes import TYPES
from ..ir.errors import Caveat, Error, Source, Span
from ..ir.operators import BINARY_NAMES, UNARY_NAMES
from .builtins import BUILTINS
from .expression_parser import KEYWORDS
from .lexer import TOKEN

_FIX = "write `(x idiv y)` to divide integers, or start the comment with `#`"
_INFIX = BINARY_NAMES | {"and", "or", "to", "downto"}
_OPENS_NO_VALUE = ("function", "use", "let")
_USUAL_NUMBER = re.compile(r"[^\W\d_]\d*")  # a name such as `k`, which may be an input that nothing else reads


def divisions(source: Source) -> Iterator[Caveat]:
    """A comment that is an expression of the program's names, straight after a value that could be divided."""
    if "//" not in source.text:
        return
    matches = [match for match in TOKEN.finditer(source.text) if not match[0].isspace() or match[0] == "\n"]
    known = {"n", *(match[0] for match in matches if match.lastgroup == "name")}
    line = 1
    code: list[re.Match[str]] = []
    for match in matches:
        if match.lastgroup == "newline":
            line, code = line + 1, []
        elif match.lastgroup != "skip":
            code.append(match)
        elif match[0].startswith("//") and code and _could_be_divided(code, match):
            names = _names_in_divisor(match[0][2:])
            if names is not None and not _describes(code, names):
                message = "`//` starts a comment, so nothing is divided here"
                unknown = [name for name in names if name not in known and not _USUAL_NUMBER.fullmatch(name)]
                yield Caveat(Error(message, Span(source, *match.span(), line), _FIX), tuple(unknown))


def _could_be_divided(code: list[re.Match[str]], comment: re.Match[str]) -> bool:
    words, last = [token[0].lower() for token in code], code[-1]
    before, after = comment.start() - last.end(), len(comment[0]) - 2 - len(comment[0][2:].lstrip())
    is_set_apart = before > max(after, 1)
    is_declaration = words[0] in _OPENS_NO_VALUE or not TYPES.keys().isdisjoint(words[2:3])
    is_value = words[-1] in ")]'" or (last.lastgroup in ("name", "number") and words[-1] not in KEYWORDS)
    is_start_value = words[-2:-1] == ["="] and words[-1] in ("0", "1", "0.0", "1.0", "inf", "empty")
    return is_value and not (is_set_apart or is_declaration or is_start_value)


def _names_in_divisor(text: str) -> set[str] | None:
    """None if the text is not values with operators between them."""
    tokens = [token for token in TOKEN.finditer(text.removeprefix("=")) if token.lastgroup != "skip"]
    if not tokens or re.fullmatch(r"\s*([01]|\(\d+\)|\[[\d, ]+\]|\d+\.)\s*", text):  # a value, a citation or a step
        return None
    names, wants_value = set(), True
    for token, following in zip(tokens, [*(token[0] for token in tokens[1:]), ""], strict=True):
        kind, word = token.lastgroup, token[0].lower()
        if not wants_value and word in (";", "then", "do"):
            break
        if kind == "symbol":
            if word in ".:" or (wants_value and word not in "([{+-*="):
                return None
            wants_value = word not in ")]'"
        elif not wants_value:
            if word not in _INFIX:
                return None
            wants_value = True
        elif kind not in ("name", "number") or word in KEYWORDS:
            return None
        else:
            wants_value = False
            if kind == "name" and not (following == "(" and _is_builtin(word)):
                names.add(token[0] + "(" * (following == "(" and token[0] == "O"))  # O(n) is no element
    is_equation = re.search(r"\w\s*=[^=]", text.partition(";")[0].partition(" then ")[0].partition(" do ")[0])
    return None if wants_value or is_equation else names


def _is_builtin(word: str) -> bool:
    return word in BUILTINS or word in BINARY_NAMES or word in UNARY_NAMES


def _describes(code: list[re.Match[str]], names: Set[str]) -> bool:
    """Whether the comment names the line's target, or restates its product."""
    words = [token[0] for token in code]
    is_product = ("." in words or "@" in words) and len(names) > 1 and names <= set(words)
    return is_product or (names == {words[0]} and words.count(words[0]) == 1)

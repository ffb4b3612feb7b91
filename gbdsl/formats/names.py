"""Vertex names: from a file's cells to labels, and back."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import BOOL, Array
from ..runtime.containers.edges.faults import Fault, LineFault, quoted
from ..runtime.containers.edges.numbering import Edges
from ..runtime.containers.labels import SortedLabels
from .output import formula_safe

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_DECIMAL = re.compile(r"[+-]?(0|[1-9][0-9]{0,30})([.,][0-9]{1,30}|(\.[0-9]{1,30})?[eE]\+[0-9]{1,2})?")
_LONGEST_WORD = 200  # normalising a run of accents takes quadratic time
_CONTROL = re.compile("[\0-\x1f\x7f\ufeff\ud800-\udfff]")


def is_integer(text: str) -> bool:
    """Written as `str` writes it, so that `007` keeps its zeros."""
    return INTEGER.fullmatch(text) is not None


def matching(texts: Sequence[str], pattern: str) -> Array:
    """Which of them match as a whole. The pattern must mean the same to Python and to Arrow's RE2."""
    if not isinstance(texts, SortedLabels):
        return np.array(list(map(bool, map(re.compile(pattern).fullmatch, texts))), BOOL)
    from ..runtime.containers import arrow

    return arrow.matching(texts.array, f"^(?:{pattern})$")


def spelt_as(texts: Sequence[str], word: str) -> Array:
    """In any letter case. Only the start of a long word counts."""
    return matching(texts, f"(?i:{re.escape(word[:_LONGEST_WORD])}){'.*' * (len(word) > _LONGEST_WORD)}")


def alike(texts: Sequence[str]) -> Array:
    """Which of them may be `folded` or `composed` into the same as another."""
    if not isinstance(texts, SortedLabels):
        return np.ones(len(texts), BOOL)
    import pyarrow.compute as pc

    from ..runtime.containers.arrow import as_numpy

    keys = texts.array
    if not pc.all(pc.string_is_ascii(keys)).as_py():
        keys = pc.utf8_normalize(pc.utf8_slice_codeunits(keys, 0, _LONGEST_WORD), "NFKD")
        keys = pc.replace_substring(pc.utf8_lower(pc.utf8_upper(keys)), "ß", "ss")
    if (keys := pc.ascii_rtrim(pc.ascii_lower(keys), ".")).equals(texts.array):
        return np.zeros(len(texts), BOOL)
    numbers = as_numpy(keys.dictionary_encode().indices)
    return np.asarray(np.bincount(numbers)[numbers] > 1)


def interpreted(edges: Edges) -> Sequence[Any]:
    """Integers if they all are, also when saved as `7.0` or `7e+00`. Otherwise the texts."""
    texts, line_of = edges.names, edges.line_of_name
    if not texts or not isinstance(texts[0], str):
        return texts
    if matching(texts, INTEGER.pattern).all():
        return list(map(int, texts))
    if not matching(texts, f"{_DECIMAL.pattern}|{INTEGER.pattern}").all():
        return _with_one_spelling(texts)
    numbers = [Decimal(text.replace(",", ".")) for text in texts]
    if any(number != number.to_integral_value() for number in numbers):
        return texts
    for k, (text, number) in enumerate(zip(texts, numbers, strict=True)):
        rounded = abs(number) >= 2**53 or (abs(number) >= 10**11 and int(number.as_tuple().exponent) > 0)
        if rounded and not text.lstrip("+-").isdigit():
            cause = f"the name {quoted(text)} was saved as a floating-point number, and may have lost digits"
            raise LineFault(line_of(k), cause, "export the column again as text")
        if re.fullmatch(r"[1-9][0-9]{0,2}[.,]000", text) and any(map(is_integer, texts)):
            raise LineFault(line_of(k), f"the name {quoted(text)} is ambiguous", "write it with no separator")
    return list(map(int, numbers))


def first_distinct(*choices: Sequence[Any]) -> list[Any]:
    """The first that gives each vertex a name of its own, as integers if all are."""
    for choice in choices:
        if None not in choice and len(set(texts := list(map(str, choice)))) == len(texts):
            return list(map(int, texts)) if all(map(is_integer, texts)) else texts
    raise Fault("two vertices have the same id")


def composed(text: str) -> str:
    return unicodedata.normalize("NFC", text) if len(text) <= _LONGEST_WORD else text


def folded(text: str) -> str:
    """The same for names that differ only in case, in width or by a last point. A single letter keeps its case."""
    return unicodedata.normalize("NFKC", text).casefold().removesuffix(".") if 1 < len(text) <= _LONGEST_WORD else text


def _with_one_spelling(texts: Sequence[str]) -> Sequence[str]:
    """An accented letter is one character, or two as macOS has it. A name that comes both ways is one name."""
    if matching(texts, r"[\x00-\x7f]*").all():
        return texts
    known = {texts[k] for k in np.flatnonzero(alike(texts)).tolist()}
    usual = {text: composed(text) for text in known if composed(text) != text and composed(text) in known}
    return [usual.get(text, text) for text in texts] if usual else texts


def cells(labels: Sequence[Hashable]) -> list[str]:
    """Distinct texts that survive being read, and that no spreadsheet runs. The note has the labels themselves."""
    taken: dict[str, None] = {}
    for k, label in enumerate(labels):
        text = formula_safe(label if type(label) in (int, float) else _CONTROL.sub(" ", str(label)).strip() or "''")
        while text in taken:
            text = formula_safe(f"{text} ({k})")
        taken[text] = None
    return list(taken)

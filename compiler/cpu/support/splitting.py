"""Splits lines of text into cells, and reads the whole numbers among them. Arrow's CSV parser takes twice as long."""

from __future__ import annotations

from ...ir.dtypes import BOOL, INT64, UINT8, UINT64
from ...llvm.builder import Builder, Routine
from ...llvm.lanes import as_bits, as_word
from ...llvm.values import Array, Val
from ..layout import BLANK, COMMENT, DOUBLED, ENDS_PLAIN, ENDS_QUOTED, NUMERAL, REMARK, SEPARATOR, TEXT, WHITE, Lines

_LINE_END, _SPACE, _AT_ONCE = 10, 32, 32


class _Cursor:
    """The text ends with a line end, at which every loop stops. It moves by branches, which are well predicted."""

    def __init__(self, b: Builder, x: Lines) -> None:
        self.b, self.p, self.text, self.classes = b, b.var(x.first), x.text, x.classes
        self.end, self.delimiter, self.quote = x.end, x.delimiter, x.quote

    @property
    def char(self) -> Val:
        return self.text.index(self.p.value)

    def is_(self, classes: Val | int) -> Val:
        return (self.classes.index(self.char) & classes).ne(0)

    def skip(self, classes: int) -> None:
        with self.b.while_(lambda: self.is_(classes)):
            self.p.value += 1

    def require(self, test: Val, step: int = 0) -> None:
        with self.b.if_(~test):
            self.b.return_(self.b.const(-1))
        self.p.value += step

    def is_doubled(self) -> Val:
        return self.char.eq(self.text.index(self.p.value + 1))

    def at_mark(self, classes: int) -> Val:
        return self.b.when(self.is_(DOUBLED), self.is_doubled, self.is_(classes))

    def number(self, is_numeral: Val) -> Val:
        b, negative = self.b, self.char.eq(ord("-"))
        with b.if_(self.char < ord("0")):
            self.require(~is_numeral & (negative | self.char.eq(ord("+"))), 1)
        start, lead, value = self.p.value, self.char - ord("0"), b.var(b.const(0, UINT64))
        with b.if_(start + 8 < self.end):
            value.value, count = _first_digits((self.text + start).in_lanes(8))
            self.p.value += count
        with b.while_(lambda: (self.char - ord("0")).to(UINT64) < 10):
            value.value, self.p.value = value.value * 10 + (self.char - ord("0")).to(UINT64), self.p.value + 1
        length = self.p.value - start
        with b.if_((length - 1).to(UINT64) >= 18):
            longest = is_numeral & length.eq(20) & lead.eq(1) & (value.value >= 10**19)  # what wraps is less
            self.require(longest | length.eq(19) & (is_numeral | (value.value < 2**63)))
        with b.if_(lead.eq(0)):
            self.require(~is_numeral | length.eq(1))
        return negative.choose(-value.value, value.value).to(INT64)

    def copy(self, target: Array, start: Val, is_quoted: Val) -> Val:
        """Gives the new end of the target. A doubled quote stands for one."""
        b, end = self.b, self.b.var(start)
        with b.while_():
            with b.if_(self.p.value + _AT_ONCE < self.end):  # up to the first byte that may end the cell
                target[end.value] = chars = (self.text + self.p.value).in_lanes(_AT_ONCE)
                odd = (chars <= _SPACE) | chars.eq(self.quote.to(UINT8)) | chars.eq(self.delimiter.to(UINT8))
                count = (as_bits(odd) | 1 << _AT_ONCE).trailing_zeros().to(INT64)
                end.value, self.p.value = end.value + count, self.p.value + count
            with b.if_(self.is_(is_quoted.choose(ENDS_QUOTED, ENDS_PLAIN))):
                with b.if_(~b.when(is_quoted & self.char.eq(self.quote), self.is_doubled, b.const(False, BOOL))):
                    b.break_()
                self.p.value += 1
            target[end.value] = self.text[self.p.value]
            end.value, self.p.value = end.value + 1, self.p.value + 1
        with b.while_(lambda: end.value > start):
            with b.if_(target[end.value - 1] > _SPACE):
                b.break_()
            end.value -= 1
        return end.value


def _first_digits(chars: Val) -> tuple[Val, Val]:
    """The value and the number of those that eight bytes start with. A loop's end would be mispredicted."""
    digits = chars - ord("0")
    count = (as_bits(digits > 9) | 256).trailing_zeros()
    word = as_word(digits) << ((count.like(8) - count.max(1)) * 8)
    for bits, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
        word = (word * 10 ** (bits // 8) + (word >> bits)) & mask
    return word, count.to(INT64)


@Routine
def split_lines(b: Builder, x: Lines) -> Val:
    """Gives the number of rows, or -1 at the first line that is not plainly one. Each text is stripped."""
    at, rows = _Cursor(b, x), b.var(0)
    with b.while_(lambda: at.p.value < at.end):
        start = at.p.value
        at.skip(WHITE)
        with b.if_else(at.at_mark(COMMENT)) as (comment, row):
            with comment, b.while_(lambda: at.char.ne(_LINE_END)):
                at.p.value += 1
            with row:
                at.p.value = start
                with b.for_(0, x.width) as k:
                    _cell(b, x, at, k, x.cells + (k * x.stride + rows.value))
                at.skip(BLANK | SEPARATOR)
                rows.value += 1
        at.require(at.char.eq(_LINE_END), 1)
    return rows.value


def _cell(b: Builder, x: Lines, at: _Cursor, k: Val, before: Array) -> None:
    is_spaced, kind = at.delimiter.eq(_SPACE), x.kinds.index(k)
    with b.if_(k > 0):
        with b.if_(~is_spaced):
            at.skip(BLANK)
        at.require(at.is_(SEPARATOR), 1)
    at.skip(BLANK)
    with b.if_(is_quoted := at.char.eq(at.quote)):
        at.p.value += 1
        at.skip(WHITE)
    with b.if_else(kind.eq(TEXT)) as (text, number):
        with text:
            at.require(is_quoted | ~is_spaced | ~at.at_mark(COMMENT | REMARK))
            before[1] = at.copy(x.texts + k * (at.end - x.first), before[0], is_quoted)
        with number:
            before[1] = at.number(kind.eq(NUMERAL))
    with b.if_(is_quoted):
        at.require(at.char.eq(at.quote), 1)

"""Native code that reads tidy lines of numbers, and numbers distinct names.

`scan` refuses a whole block at the first thing that it does not know, and the careful readers then take the block.
It never passes a line feed within a line, and the block ends in one, so it stays inside the text.
"""

from __future__ import annotations

from ..compiler.ir.dtypes import FP64, INT32, INT64, UINT64
from ..compiler.llvm.builder import Builder, Routine
from ..compiler.llvm.values import Array, Val, Var
from .scanner_tables import MOST_POWER, Cell

_LINE_END, _QUOTE = ord("\n"), ord('"')


def build(triple: str) -> Builder:
    b = Builder("scanner", triple)
    for routine in (scan, number_names):
        routine.define(b)
    return b


class _Cursor:
    def __init__(self, b: Builder, text: Array, first: Val, delimiter: Val) -> None:
        self.b, self.text, self.at, self.delimiter = b, text, b.var(first), delimiter
        self.tab = delimiter.eq(ord("\t")).choose(ord(" "), ord("\t"))

    @property
    def char(self) -> Val:
        return self.text.index(self.at.value)

    def is_(self, chars: str) -> Val:
        found = self.char.eq(ord(chars[0]))
        return found | self.is_(chars[1:]) if chars[1:] else found

    @property
    def is_blank(self) -> Val:
        return self.is_(" ") | self.char.eq(self.tab)

    def step(self) -> None:
        self.at.value += 1

    def take(self, found: Val) -> Val:
        self.at.value += found.to(INT64)
        return found

    def refuse(self, test: Val) -> None:
        with self.b.if_(test):
            self.b.return_(self.b.const(-1))

    def skip_blanks(self) -> None:
        with self.b.while_(lambda: self.is_blank):
            self.step()

    def separator(self) -> None:
        before = self.at.value
        self.skip_blanks()
        with self.b.if_else(self.delimiter.eq(ord(" "))) as (spaces, mark):
            with spaces:
                self.refuse(self.at.value.eq(before))
            with mark:
                self.refuse(self.char.ne(self.delimiter))
                self.step()
                self.skip_blanks()

    def sign(self) -> Val:
        negative = self.is_("-")
        with self.b.if_(self.is_("+-")):
            self.step()
        return negative

    def digits(self, total: Var[Val], overflowed: Var[Val] | None = None) -> Val:
        """Appends them to `total`, and gives their count."""
        first = self.at.value
        with self.b.while_(lambda: (self.char - ord("0")).to(UINT64) < 10):
            if overflowed is not None:
                overflowed.value |= total.value >= 10**18
            total.value = total.value * 10 + (self.char - ord("0")).to(UINT64)
            self.step()
        return self.at.value - first

    def natural(self, most_digits: int) -> tuple[Val, Val]:
        total = self.b.var(self.b.const(0, UINT64))
        count = self.digits(total)
        self.refuse(count.eq(0) | (count > most_digits))
        return total.value.to(INT64), count

    def whole(self) -> Val:
        negative, (number, _) = self.sign(), self.natural(19)
        self.refuse(number < 0)
        return negative.choose(-number, number)

    def name(self) -> Val:
        zero_first, (number, count) = self.is_("0"), self.natural(19)
        self.refuse(zero_first & (count > 1))
        return number

    def real(self, decimal: Val, mantissas: Array, scales: Array, rest: Array) -> Val:
        """Brackets digits × 10^power between two integers. If both round to one double, so does the number."""
        b, first, negative = self.b, self.at.value, self.sign()
        total, unsure, power = b.var(b.const(0, UINT64)), b.var(False), b.var(0)
        count = self.digits(total, unsure)
        marked = self.char.eq(decimal)
        with b.if_(marked):
            self.step()
            power.value = -self.digits(total, unsure)
        self.refuse(count.eq(power.value))
        with b.if_else(self.is_("eE")) as (exponent, none):
            with exponent:
                self.step()
                downward, (size, _) = self.sign(), self.natural(4)
                power.value += downward.choose(-size, size)
            with none:
                self.refuse(~marked & (count > 18))  # it may be too large for a column of integers
        result = b.var(b.const(0.0, FP64))
        unsure.value |= abs(power.value) > MOST_POWER
        with b.if_(~unsure.value & total.value.ne(0)):
            shift, row = total.value.leading_zeros(), power.value + MOST_POWER
            x, y, half = total.value << shift, mantissas[row], 2**32 - 1
            top = (x >> 32) * (y >> 32) + ((x >> 32) * (y & half) >> 32) + ((x & half) * (y >> 32) >> 32)
            low = (top >> 1).to(INT64)  # short of the truth by less than 3
            unsure.value = low.to(FP64).ne((low.to(UINT64) + 3).to(FP64))
            result.value = low.to(FP64) / (b.const(1, UINT64) << shift).to(FP64) * scales[row]
        with b.if_(unsure.value):
            result.value = abs(b.call_for_number("strtod", FP64, self.text + first, rest))
            self.refuse(rest[0].ne((self.text + self.at.value).number))  # the C library's locale has another mark
        return negative.choose(-result.value, result.value)

    def other(self, in_quotes: Val) -> None:
        first, spaced = self.at.value, self.delimiter.eq(ord(" "))
        self.refuse(self.is_("/"))
        with self.b.while_(lambda: ~self.is_('\n"') & (in_quotes | self.char.ne(self.delimiter))):
            with self.b.if_(~in_quotes & spaced & self.is_blank):
                self.b.break_()
            self.refuse(self.is_("#%{") | ((self.char < 32) & ~self.is_blank) | (spaced & (self.char > 126)))
            self.step()
        self.refuse(spaced & self.at.value.eq(first))


@Routine
def scan(b: Builder, text: Array, first: Val, end: Val, form: Array, powers: Array, out: Array, room: Val) -> Val:
    """Gives the number of entries, or -1. `out` gets the number of lines, and then columns of `room` numbers.

    `form` is the delimiter, the decimal mark, two comment marks, whether quotes count, the number of cells, and
    what each cell is.
    """
    form, columns = form.of(INT64), out.of(INT64) + 1
    delimiter, decimal, comment, other_comment, quotes, width = (form[k] for k in range(6))
    mantissas, scales = powers.of(UINT64), powers.of(FP64) + (2 * MOST_POWER + 1)
    cursor, count, lines, rest = _Cursor(b, text, first, delimiter), b.var(0), b.var(0), b.stack(INT64, 1)

    def cell(kind: Val, slot: Var[Val]) -> None:
        in_quotes = cursor.char.eq(_QUOTE)
        with b.if_(in_quotes):
            cursor.refuse(quotes.eq(0))
            cursor.step()
        done = b.label()
        readers = {Cell.WHOLE: cursor.whole, Cell.NAME: cursor.name}
        for each in (*readers, Cell.REAL):
            with b.if_(kind.eq(each)):
                if each in readers:
                    columns[slot.value] = readers[each]()
                else:
                    columns.of(FP64)[slot.value] = cursor.real(decimal, mantissas, scales, rest)
                slot.value += room
                b.goto(done)
        with b.if_else(kind.eq(Cell.ARC)) as (arc, other):
            with arc:
                cursor.refuse(~cursor.take(cursor.is_("a")))
            with other:
                cursor.other(in_quotes)
        b.place(done)
        with b.if_(in_quotes):
            cursor.refuse(~cursor.take(cursor.char.eq(_QUOTE)))

    with b.while_(lambda: cursor.at.value < end):
        cursor.skip_blanks()
        with b.if_(cursor.char.eq(comment) | cursor.char.eq(other_comment)):
            with b.while_(lambda: cursor.char.ne(_LINE_END)):
                cursor.step()
        with b.if_(cursor.char.ne(_LINE_END)):
            cursor.refuse(count.value.eq(room))
            slot = b.var(count.value)
            with b.for_(0, width) as k:
                with b.if_(k > 0):
                    cursor.separator()
                cell(form[k + 6], slot)
            with b.while_(lambda: cursor.char.ne(_LINE_END)):
                cursor.refuse(~cursor.is_blank & cursor.char.ne(delimiter))
                cursor.step()
            count.value += 1
        cursor.step()
        lines.value += 1
    out.of(INT64)[0] = lines.value
    return count.value


@Routine
def number_names(b: Builder, names: Array, count: Val, numbers: Array, table: Array, state: Array, seen: Array) -> Val:
    """Numbers names as they first come, and lists them in `seen`. Gives how many it did before the table filled.

    `state` is how many are listed, the table's size in bits, and an odd multiplier. A slot is (name, number + 1).
    """
    names, table, state, seen = (array.of(UINT64) for array in (names, table, state, seen))
    known, bits, multiplier = b.var(state[0]), state[1], state[2]
    size, shift = b.const(1, UINT64) << bits, b.const(64, UINT64) - bits

    def home(name: Val) -> Val:
        mixed = name * multiplier
        return (mixed ^ (mixed >> 32)) * multiplier >> shift

    done = b.var(0)
    with b.while_(lambda: (done.value < count) & (known.value < size >> 1)):
        (table + home(names[(done.value + 16).min(count - 1)]) * 2).prefetch()
        name = names[done.value]
        slot = b.var(home(name))
        with b.while_(lambda: table[slot.value * 2].ne(name) & table[slot.value * 2 + 1].ne(0)):
            slot.value = (slot.value + 1) & (size - 1)
        with b.if_(table[slot.value * 2 + 1].eq(0)):
            seen[known.value] = table[slot.value * 2] = name
            known.value += 1
            table[slot.value * 2 + 1] = known.value
        numbers.of(INT32)[done.value] = table[slot.value * 2 + 1] - 1
        done.value += 1
    state[0] = known.value
    return done.value

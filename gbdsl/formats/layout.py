"""Where an edge list's edges start, and which of its columns hold what. Its first rows decide."""

from __future__ import annotations

import functools
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..runtime.containers.edges import headings
from ..runtime.containers.edges.faults import Fault, LineFault, quoted
from ..runtime.containers.edges.headings import is_number
from .cells import Dialect, dialect_of, is_comment
from .numbers import decimal_mark
from .text_files import Body

HEADER_FIX = "if it is not an edge, put `#` before it; if it is, pass header=False or add the header `source target`"
_SAMPLE, _MOST_TITLES = 500, 20
_AMOUNT = re.compile(r"(?:[^\w\s]{1,2} ?)?[0-9][0-9.,'’\s]*+[^\w\s]{0,2}")
_MISSING = ("na", "n/a", "null", "none", "-", "?", "")
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    first_line: int
    source: int = 0
    target: int = 1
    weight: int | None = None
    width: int = 2  # the cells of a usual row
    header: Sequence[str] = ()
    decimal: str = "."
    numeric: bool = False  # the first names are all numbers
    has_remarks: bool = False  # what follows the last column that is read is text
    guessed: Sequence[Row] = ()  # rows that were left out only for their looks
    is_chosen: bool = False  # the caller said which columns to read

    @property
    def last(self) -> int:
        """The last column that is read."""
        return max(self.source, self.target, self.weight or 0)


def is_amount(cell: str) -> bool:
    """A number, or what somebody meant for one."""
    return is_number(cell) or _AMOUNT.fullmatch(cell) is not None


def filled(cells: Sequence[str]) -> int:
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k]), 0)


def layout_of(body: Body, header: bool | None, columns: Sequence[int | str] | None, doubts: list[Fault]) -> Layout:
    lines = list(itertools.islice((line for line in body.lines() if not is_comment(line[1])), _SAMPLE))
    if lines and (declared := re.fullmatch(r'"?sep=([,;|\t ])"?\s*', lines[0][1])):  # as Excel reads it
        dialect, body = Dialect(declared[1]), body.from_line(lines[0][0] + 1)
    else:
        dialect = dialect_of(line for _, line in lines)
    rows = list(itertools.islice(dialect.rows(body.lines()), _SAMPLE))
    sample = _Sample(rows, dialect, columns)
    start, titles, certain = sample.start(header)
    data = rows[start:]
    first_line = data[0][0] if data else body.last_line + 1
    usual = Counter(filled(cells) for _, cells in data).most_common(1)[0][0] if data else 2
    if header is not False and not titles:
        titles = _commented_header(body, first_line, dialect, usual)
    width, column = filled(titles) or usual, functools.partial(_column, data)
    line = rows[start - 1][0] if start else first_line
    places = headings.chosen(titles, columns, column, lambda k: k < width and _is_numeric(column(k)), doubts, line)
    layout = Layout(dialect, first_line, *places, width, titles, is_chosen=columns is not None)
    if not titles and columns is None and header is None:
        _refuse_square(data)
        is_quoted = dict(lines).get(first_line, "").startswith('"')  # R quotes its row numbers
        _refuse_other_columns(data, rows[start - 1][1] if start and is_quoted else [], layout.width)
    weights = _column(data, layout.weight)
    numeric = all(map(is_number, _column(data, layout.source) + _column(data, layout.target)))
    following = _column(data, layout.last + 1)
    return replace(
        layout,
        decimal="," if dialect.delimiter == ";" and "," in "".join(weights) else decimal_mark(weights),
        numeric=numeric,
        has_remarks=(numeric or layout.weight is not None) and not any(map(is_amount, following)),
        guessed=() if certain else rows[:start],
    )


def _column(rows: Sequence[Row], k: int | None) -> list[str]:
    return [] if k is None else [cells[k] for _, cells in rows if k < len(cells) and cells[k]]


def _is_numeric(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if cell.lower() not in _MISSING]
    return bool(given) and 2 * sum(map(is_amount, given)) >= len(given)


class _Sample:
    """Tells the rows above the edges from the edges."""

    def __init__(self, rows: list[Row], dialect: Dialect, columns: Sequence[int | str] | None) -> None:
        self.rows, self.spaced = rows, dialect.delimiter == " "
        self.wanted = {column.strip().lower() for column in columns or () if isinstance(column, str)}
        places = [k for k in columns or () if isinstance(k, int)]
        self.places = places if columns and not self.wanted else [0, 1, 2]
        tail = rows[len(rows) // 2 :] if len(rows) > 4 else rows[-1:]
        self.width = Counter(filled(cells) for _, cells in tail).most_common(1)[0][0] if rows else 2
        self.weighted = len(self.places) == 3 and _is_numeric(_column(tail, self.places[2]))

    def _cells(self, k: int) -> list[str]:
        """The source, the target and the weight."""
        cells = self.rows[k][1]
        return [*(cells[place] if place < len(cells) else "" for place in self.places), ""][:3]

    def _names_after(self, k: int) -> set[str]:
        places = self.places[:2]
        return {cells[place] for _, cells in self.rows[k + 1 :] for place in places if place < len(cells)} - {""}

    def _is_plainly_edge(self, k: int) -> bool:
        names, later = self._cells(k)[:2], self._names_after(k)
        recurring = [name in later for name in names]
        fits = filled(self.rows[k][1]) <= self.width
        return all(map(is_number, names)) or all(recurring) or (fits and any(recurring))

    def start(self, header: bool | None) -> tuple[int, list[str], bool]:
        """The first row of edges, the header's cells, and whether the header is certain."""
        for k, (_, cells) in enumerate(self.rows[:_MOST_TITLES] if header is not False else ()):
            if self._names_columns(cells, self._names_after(k)):
                return k + 1, cells, True
            if (header or self.wanted) and filled(cells) == self.width and self._is_last_hope(k):
                return k + 1, cells, True
            if not (header or self.wanted) and self._is_plainly_edge(k):
                break
        if header and self.rows:
            return 1, self.rows[0][1], True
        start = 0 if header is False else self._guess()
        if header is None and len(self.rows) > start + 1 and headings.is_of_vertices(cells := self.rows[start][1]):
            start += filled(cells) == self.width and not self._names_after(start) & set(cells)
        cells = self.rows[start - 1][1] if start else []
        return start, cells if filled(cells) == self.width else [], False

    def _is_last_hope(self, k: int) -> bool:
        """No later row names the columns."""
        return not any(self._names_columns(cells, set()) for _, cells in self.rows[k + 1 : _MOST_TITLES])

    def _names_columns(self, cells: Sequence[str], vertices: set[str]) -> bool:
        if self.wanted:
            return self.wanted <= set(map(str.lower, cells))
        is_sentence = self.spaced and len(cells) > self.width  # as in `Trips from Oslo to Bergen`
        return not is_sentence and headings.ends(cells, vertices) is not None

    def _guess(self) -> int:
        start = 0
        for k, (line, cells) in enumerate(self.rows[:_MOST_TITLES][: len(self.rows) - 1]):
            source, target, weight = self._cells(k)
            if self._is_plainly_edge(k) or (filled(cells) == 1 and is_number(cells[0])):
                break
            later, fits = self._names_after(k), filled(cells) == self.width
            above_numbers = self._numbers_follow(k)
            if fits and (is_number(source) or is_number(target) or (self.weighted and is_amount(weight))):
                if above_numbers and len(later) > 4 and self.rows[k + 1][0] == line + 1:
                    raise LineFault(line, f"{quoted(' '.join(cells))} may be an edge or a title", HEADER_FIX)
                if not (above_numbers and len(later) > 4):
                    break
                start = k + 1
            elif fits and (
                all(map(is_number, later))
                or (self.weighted and weight.lower() not in _MISSING)
                or (not cells[0] and all(cells[1:]))
                or headings.is_numbered_pair(source, target, self._cells(k + 1)[0])
            ):
                return k + 1
            elif above_numbers or sum(map(bool, cells)) == 1:
                start = k + 1
            elif fits or (self.weighted and any(map(is_amount, cells[2:]))):
                break
            elif self.rows[k + 1][0] > line + 1 or (self.weighted and filled(cells) > 2):
                start = k + 1
        return start

    def _numbers_follow(self, k: int) -> bool:
        """After some more rows of text, perhaps."""
        rest = [list(map(is_number, self._cells(later)[:2])) for later in range(k + 1, len(self.rows))]
        text = len(list(itertools.takewhile(lambda pair: not any(pair), rest)))
        fitting = sum(filled(cells) == self.width for _, cells in self.rows[k : k + 1 + text])
        return text < len(rest) and fitting <= 1 and all(map(all, rest[text:]))


def _commented_header(body: Body, first_line: int, dialect: Dialect, width: int) -> list[str]:
    """As SNAP's `# FromNodeId ToNodeId`."""
    above = list(itertools.takewhile(lambda line: line[0] < first_line, body.lines()))
    text = above[-1][1].strip().lstrip("#%/") if above and is_comment(above[-1][1]) else ""
    cells = [cell.strip() for cell in text.split(dialect.delimiter if dialect.delimiter in set(text) - {" "} else None)]
    return cells if len(cells) == width and headings.ends(cells, set()) in ((0, 1), (1, 0)) else []


def _refuse_other_columns(data: list[Row], above: Sequence[str], width: int) -> None:
    """With no header, the first two columns are taken for the ends. Some tables plainly have them elsewhere."""
    first, second, third = (_column(data, k) for k in range(3))
    if len(data) < 2 or width < 3:
        return
    if all(name.endswith(":") for name in first):
        fix = "write one edge in each row; if these are edges, pass columns=(0, 1)"
        raise LineFault(data[0][0], "this looks like a list of each vertex's neighbours", fix)
    if len(above) == width - 1 and first == [str(k + 1) for k in range(len(data))]:
        raise LineFault(data[0][0], "the first column may number the rows, as R's does", "choose with columns=(1, 2)")
    is_arrow = not any(map(str.isalnum, "".join(second)))
    is_relation = not _is_numeric(third) and set(third) & set(first) and not set(second) & set(first)
    if second and 2 * len(set(second)) <= len(second) and (is_arrow or is_relation):
        cause = f"{quoted(second[0])} may be the kind of an edge, not its target"
        raise LineFault(data[0][0], cause, "choose with columns=(0, 2) or columns=(0, 1)")


def _refuse_square(data: list[Row]) -> None:
    cells = [row[: filled(row)] for _, row in data]
    if len(cells) > 2 and all(len(row) == len(cells) or len(row) > len(cells) == _SAMPLE for row in cells):
        zeros = [bool(re.fullmatch(r"0([.,]0*)?(e\+00)?", row[k])) for k, row in enumerate(cells)]
        if all(zeros) or (len(cells) > 3 and {cell for row in cells for cell in row} <= {"0", "1"}):
            fix = "load it with NumPy and use `Matrix.from_dense`; if these are edges, pass columns=(0, 1, 2)"
            raise LineFault(data[0][0], "this looks like an adjacency matrix, not a list of edges", fix)

"""A table's lines to cells: which delimiter and quotes it uses, and what is a comment."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..runtime.containers.edges import headings
from ..runtime.containers.edges.faults import LineFault, quoted
from ..runtime.containers.edges.headings import is_number

COMMENTS = ("#", "%", "//")
KONECT = re.compile(r"%\s*(sym|asym|bip)(\s+\w*(weighted|positive|signed|dynamic|rating))?[\s,;]*", re.IGNORECASE)
_MOST_LINES_IN_A_CELL = 100
_IN_QUOTES = re.compile(r'"[^"]*+"|(?<=\s)\{.*|\s[#%]\s.*')
_SINGLY_QUOTED = re.compile(r"\s*'[^']*+'\s*+[,;|]?\s*+'[^']*+'")
_REMARK_AFTER_NUMBER = re.compile(r"(?:^|[,;|\t]) *+[+\-]?[0-9][0-9.eE+\-]*+( +#.*| +% .*)")
_REMARK = re.compile(r"[#%](\s|$)")
_ATTRIBUTE = re.compile(r"""['"]weight['"]: *(?:np\.\w+\()?([^,})]*)""")


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS)


@dataclass(frozen=True)
class Dialect:
    delimiter: str = " "  # any run of white space
    quote: str = '"'

    @property
    def is_weak(self) -> bool:
        """Whether names and numbers often hold the delimiter, so that an odd count of cells is suspect."""
        return self.delimiter in " ,"

    def rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        """The stripped cells of every row that has something in it."""
        spaced, unusual = self.delimiter == " ", re.compile(f"[{self.quote}#%{{/]").search
        for number, line in lines:
            if not unusual(line):
                cells = line.split() if spaced else [cell.strip() for cell in line.split(self.delimiter)]
            elif is_comment(line):
                continue
            else:
                cells = self._cells(line, number, lines)
            if any(cells):
                yield number, cells

    def _cells(self, line: str, number: int, more: Iterator[tuple[int, str]]) -> list[str]:
        spaced, cells, at, joined = self.delimiter == " ", list[str](), 0, 0
        if spaced:
            line = line.strip()
        elif self.quote not in line and (remark := _REMARK_AFTER_NUMBER.search(line)):
            line = line[: remark.start(1)]
        while True:
            if spaced and (_REMARK.match(line, at) or (len(cells) >= 2 and line.startswith(COMMENTS, at))):
                return cells
            if spaced and len(cells) == 2 and line.startswith("{", at):  # NetworkX writes the attributes so
                return [*cells, *_ATTRIBUTE.findall(line, at)[:1]]
            cell = self._cell.match(line, at)
            assert cell
            if cell["open"] is not None or (joined and cell["plain"] and cell["plain"].lstrip().startswith(self.quote)):
                following = next(more, None)
                if following is None or joined == _MOST_LINES_IN_A_CELL or cell["open"] is None:
                    raise LineFault(number, f"a quote is never closed in {quoted(line)}", "the file may be truncated")
                line, joined = f"{line}\n{following[1]}", joined + 1
                continue
            inside = cell["inside"]
            cells.append((cell["plain"] if inside is None else inside.replace(self.quote * 2, self.quote)).strip())
            if not cell["end"]:
                return cells
            at = cell.end()

    @functools.cached_property
    def _cell(self) -> re.Pattern[str]:
        q, d = self.quote, r"\s" if self.delimiter == " " else re.escape(self.delimiter)
        blanks, text, end = rf"[^\S{d}]*+", f"(?:[^{q}]++|{q}{q})*+", r"\s++" if self.delimiter == " " else d
        forms = rf"{blanks}{q}(?P<inside>{text}){q}{blanks}|{blanks}{q}(?P<open>{text})\Z|(?P<plain>[^{d}]*+)"
        return re.compile(rf"(?:{forms})(?P<end>{end}|\Z)")


def dialect_of(lines: Iterable[str]) -> Dialect:
    """From the first lines that are not comments. Most of them decide, since a title may be among them."""
    sample = list(lines)
    quote = "'" if _most(map(_SINGLY_QUOTED.match, sample)) else '"'
    bare = [_IN_QUOTES.sub("_", line.replace(quote, '"')) for line in sample]
    if len(bare) < 8:  # so few that titles could outvote the rest
        bare += bare[-1:] * 2 * any(mark in "".join(bare[-1:]) for mark in ",;\t")
    marks = [mark for mark in "\t;,|" if _most(mark in line.strip() for line in bare)]
    if "\t" in marks and (_tabs_are_spaces(bare) or _most(re.search(r"[,;|] *\t|\t *[,;|]", line) for line in bare)):
        marks.remove("\t")
    if marks[:2] == [";", ","] and all(line.partition(";")[0].count(",") >= 2 for line in bare[len(bare) // 2 :]):
        marks.remove(";")
    if not marks or (marks[0] != "\t" and _most(_mark_is_in_data(line, marks[0]) for line in bare)):
        return Dialect(" ", quote)
    without = [k for k, line in enumerate(bare[: len(sample)]) if marks[0] not in line]
    rivals = (Dialect(mark, quote) for mark in (*marks[1:], " ") if without)
    return next((rival for rival in rivals if _makes_edges_of(without, rival, sample)), Dialect(marks[0], quote))


def _makes_edges_of(suspects: list[int], dialect: Dialect, lines: list[str]) -> bool:
    """Whether the dialect splits all lines alike, and the suspects are then a header or share a name with others."""
    try:
        rows = dict(dialect.rows(enumerate(lines)))
    except LineFault:
        return False
    header = next((k for k in suspects[:20] if headings.ends(rows.get(k, ()), set())), None)
    rows = {k: cells for k, cells in rows.items() if k >= (header or 0)}
    inside, outside = (
        {name for k, cells in rows.items() if (k in suspects) == side for name in cells[:2]} for side in (True, False)
    )
    widths = set(map(len, rows.values()))
    return len(widths) == 1 and widths != {1} and (header is not None or bool(inside & outside))


def _most(tests: Iterable[object]) -> bool:
    results = list(map(bool, tests))
    return any(results) and 2 * sum(results) >= len(results)


def _tabs_are_spaces(lines: list[str]) -> bool:
    """Whether tabs and spaces are mixed, or tabs line the columns up."""
    numeric = [line for line in lines if all(map(is_number, line.split()))]
    if 2 * len(numeric) >= len(lines):
        lines = numeric
        odd = any([cell.strip() for cell in line.rstrip().split("\t")] != line.split() for line in lines)
    else:
        odd = any("\t" not in line or "\t\t" in line.strip() for line in lines[1:]) or lines[-1].startswith("\t")
    return odd and len({len(line.split()) for line in lines}) == 1


def _mark_is_in_data(line: str, mark: str) -> bool:
    """As in `a b 0,5`."""
    words = line.split()
    if len(words) < 3 or mark in words[0] + words[1] or words[2].startswith(mark):
        return False
    return is_number(words[2]) or all(map(is_number, itertools.islice(words, 2)))

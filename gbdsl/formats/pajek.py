"""Pajek's `.net`. NetworkX's parser takes arcs that follow edges for edges, and knows no lists of neighbours."""

from __future__ import annotations

import numpy as np

from ..compiler.ir.dtypes import BOOL, INT64, MAX_POSITIONS
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import LineFault, quoted
from . import names, unpacking
from .cells import Dialect
from .numbers import Field, Weights
from .text_files import Body

_SECTIONS = ("*network", "*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


def parse(body: Body) -> Entries:
    section, size, first_mode, row, titles = "", 0, 0, 0, dict[int, str]()
    index, weights, arcs = Field.index("vertex", 0), Weights(None, "."), list[tuple[int, int, float | None, int]]()
    for line, cells in Dialect().rows(body.lines()):
        if cells[0].lower() in ("*partition", "*vector", "*permutation", "*cluster"):
            break
        if cells[0].startswith("*"):
            if (section := cells[0].lower()) not in _SECTIONS or (size and section in _SECTIONS[:2]):
                raise LineFault(line, f"{quoted(cells[0])} cannot stand here", "save one network in a .net file")
            if section == "*vertices":
                count = Field("count", INT64, 0, MAX_POSITIONS)
                size, first_mode = (int(count.parse(word, line)) for word in [*cells[1:], "0", "0"][:2])
            index, row = Field.index("vertex", size), 0
        elif section == "*vertices":
            titles[int(index.parse(cells[0], line))] = cells[len(cells) > 1]
        elif section == "*matrix":
            if (row := row + 1) > size or len(cells) != size - first_mode:
                raise LineFault(line, f"the matrix does not fit the {size:,} vertices")
            given = enumerate((weights.parse(word, line) for word in cells), first_mode + 1)
            arcs += [(row, head, x, line) for head, x in given if x]
        elif section in ("", "*network") or (len(cells) < 2 and not section.endswith("list")):
            raise LineFault(line, f"expected a section or an edge, but the line is {quoted(' '.join(cells))}")
        else:
            tail, *heads = (int(index.parse(word, line)) for word in cells[: None if section.endswith("list") else 2])
            is_weighted = len(cells) > 2 and not section.endswith("list") and not cells[2].isalpha()  # `c Red` is style
            x = weights.parse(cells[2], line) if is_weighted else None
            arcs += [(tail, head, x, line) for head in heads]
            arcs += [(head, tail, x, line) for head in heads if section.startswith("*edges") and head != tail]
    if section == "*matrix" and row < (first_mode or size):
        raise LineFault(body.last_line, "the matrix ends early", "it may be truncated: copy it again")
    unpacking.check_size(100 * size * bool(titles), len(body.text), unpacking.free_memory())
    numbers = range(1, size + 1)
    labels = names.first_distinct([titles.get(k, k) for k in numbers], numbers) if titles else numbers
    rows, cols = (np.array([arc[end] for arc in arcs], INT64) - 1 for end in (0, 1))
    numbered = [1 if arc[2] is None else arc[2] for arc in arcs]
    values = weights.array(numbered) if any(arc[2] is not None for arc in arcs) else np.ones(len(arcs), BOOL)
    return Entries((size, size), rows, cols, values, lambda entry: arcs[entry][3], labels)

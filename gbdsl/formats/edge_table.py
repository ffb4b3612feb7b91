"""The rows of an edge list, once its layout is known, to arrays."""

from __future__ import annotations

import array
import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..compiler.ir.dtypes import INT32, UINT64
from ..runtime.containers.edges import numbering
from ..runtime.containers.edges.faults import LineFault, quoted
from ..runtime.containers.edges.numbering import Edges
from . import names, progress
from .cells import COMMENTS
from .layout import Layout, filled, is_amount
from .numbers import Weights
from .text_files import Body

_SPLIT_FIX = "quote a name that has the delimiter in it, and give every row the same columns"


@dataclass(frozen=True)
class Table:
    body: Body
    layout: Layout
    weights: Weights

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        layout = self.layout
        header, width = [title.lower() for title in layout.header], layout.width
        last, first_title = layout.last, header[:1]
        for line, cells in layout.dialect.rows(self.body.lines()):
            if len(cells) != width or len(cells) <= last:
                self._check_odd(line, cells, last)
            if [cells[0].lower()] == first_title and [cell.lower() for cell in cells] == header:
                if layout.numeric or layout.weight is not None:
                    continue  # files were joined
                if not self.weights.declared:
                    raise LineFault(line, "the header is repeated", "delete this line")
            yield line, cells

    def _check_odd(self, line: int, cells: list[str], last: int) -> None:
        layout, count = self.layout, filled(cells)
        if len(cells) <= last:
            missing = "a weight" if max(layout.source, layout.target) < len(cells) else "a source and a target"
            cause = f"an edge needs {missing}, but the row is {quoted(layout.dialect.delimiter.join(cells))}"
            raise LineFault(line, cause, "complete the row, or put `#` before it; the file may be truncated")
        is_whole = layout.dialect.delimiter != " " or layout.weight is not None or layout.numeric  # no name is cut
        if layout.is_chosen and (is_whole or all(map(is_amount, cells[last + 1 : last + 2]))):
            harmless = True
        elif len(cells) < layout.width:
            harmless = bool(layout.header) or not layout.dialect.is_weak or layout.has_remarks
        elif count <= layout.width:
            harmless = True
        elif is_amount(next(filter(None, cells[layout.width :]))):
            harmless = not layout.dialect.is_weak and layout.weight is not None
        else:
            named = names.is_integer(cells[layout.source]) and names.is_integer(cells[layout.target])
            harmless = not layout.dialect.is_weak or layout.weight is not None or named
        if not harmless:
            usual = f"the {'header has' if layout.header else 'usual row has'} {layout.width}"
            raise LineFault(line, f"{quoted(' | '.join(cells))} has {count} columns, but {usual}", _SPLIT_FIX)

    def line_of(self, edge: int) -> int:
        return next(itertools.islice(self.rows(), edge, None))[0]

    def edges(self) -> Edges:
        """Integer names are in order. Texts are as the file spells them."""
        if not self.body.is_large or self.layout.last >= self.layout.width:
            return self._carefully()
        if self.layout.numeric:
            with contextlib.suppress(OverflowError):  # some name is no natural number
                return self._in_blocks(numerals=True)
        edges, header = self._in_blocks(numerals=False), self.layout.header
        if header and self.layout.weight is None:  # only its names tell a repeated header from an edge
            first, second = (names.spelt_as(edges.names, header[k]) for k in (self.layout.source, self.layout.target))
            if first.any() and second.any() and (first[edges.sources] & second[edges.targets]).any():
                return self._carefully()
        return edges

    def _carefully(self) -> Edges:
        source, target, weight = self.layout.source, self.layout.target, self.layout.weight
        numbers: dict[str, int] = {}
        ends, values, parse, total = array.array("i"), [], self.weights.parse, 0
        for line, cells in self.rows():
            ends.append(numbers.setdefault(cells[source], len(numbers)))
            ends.append(numbers.setdefault(cells[target], len(numbers)))
            if weight is not None:
                if not cells[weight]:
                    fix = f"fill it in, or leave the weights out with columns=({source}, {target})"
                    raise LineFault(line, "the weight is missing", fix)
                values.append(parse(cells[weight], line))
            if not line % 2**16 and self.body.end == len(self.body.text):
                total = total or self.body.last_line
                progress.report("parsing", line / total)
        both = np.array(ends, INT32)
        weights = None if weight is None else self.weights.array(values)
        edges = Edges(list(numbers), both[::2], both[1::2], weights, self.line_of)
        for name, k in numbers.items():
            if not name or "\n" in name:
                cause = f"the name {quoted(name)} runs over several lines" if name else "a vertex's name is missing"
                raise LineFault(edges.line_of_name(k), cause, "look for a stray quote" if name else None)
        return edges

    def _in_blocks(self, numerals: bool) -> Edges:
        from .blocks import Cell, Form, columns, load_arrow

        layout, name = self.layout, Cell.NUMERAL if numerals else Cell.NAME
        cells: dict[int | None, Any] = {layout.source: name, layout.target: name, layout.weight: self.weights.cell}
        places = [k for k in range(layout.width) if k in cells]
        form = Form([cells.get(k, Cell.OTHER) for k in range(layout.width)], COMMENTS, *astuple(layout.dialect))

        def carefully(block: Body) -> list[Any]:
            part = replace(self, body=block)._carefully()
            numbers = [int(name) if names.is_integer(name) else -1 for name in part.names if numerals]
            known = np.array(numbers, UINT64) if numerals else load_arrow().pa.array(part.names, "large_string")
            ends = {layout.source: known.take(part.sources), layout.target: known.take(part.targets)}
            return [ends.get(k, part.weights) for k in places]

        found: dict[int | None, Any] = dict(zip(places, columns(self.body, form, carefully), strict=True))
        progress.report("numbering")
        numbered = (numbering.integers if numerals else numbering.texts)(found[layout.source], found[layout.target])
        return Edges(*numbered, found.get(layout.weight), self.line_of)

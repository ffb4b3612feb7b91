"""The rows of an edge list, once its layout is known, to arrays."""

from __future__ import annotations

import array
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.ir.dtypes import INT32, UINT64, Array
from . import names, numbering, progress, scanner
from .faults import LineFault, quoted
from .layout import Layout, filled, is_amount
from .numbers import Field, Weights
from .scanner_tables import Cell, Form
from .text_files import Body

_SPLIT_FIX = "quote a name that has the delimiter in it, and give every row the same columns"


class _NotNumeric(Exception):
    pass


@dataclass(frozen=True)
class Edges:
    names: list[int] | list[str]  # if integers, in order
    sources: Array
    targets: Array
    weights: Array


@dataclass(frozen=True)
class Table:
    body: Body
    layout: Layout
    weights: Weights

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        layout = self.layout
        header, width = [title.lower() for title in layout.header], layout.width
        last, first_title = max(layout.source, layout.target, layout.weight or 0), header[:1]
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
        if len(cells) < layout.width:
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

    def line_of_name(self, edges: Edges, name: int) -> int:
        return self.line_of(int(((edges.sources == name) | (edges.targets == name)).argmax()))

    def interpreted(self, edges: Edges) -> list[int] | list[str]:
        return names.interpreted(list(map(str, edges.names)), lambda k: self.line_of_name(edges, k))

    def edges(self) -> Edges:
        if self.layout.numeric and scanner.is_large(self.body):
            try:
                return self._numeric()
            except _NotNumeric:
                pass
        return self._carefully()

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
        edges = Edges(list(numbers), both[::2], both[1::2], self.weights.array(values))
        for name, k in numbers.items():
            if not name or "\n" in name:
                cause = f"the name {quoted(name)} runs over several lines" if name else "a vertex's name is missing"
                raise LineFault(self.line_of_name(edges, k), cause, "look for a stray quote" if name else None)
        return edges

    def _numeric(self) -> Edges:
        layout = self.layout
        places = sorted({layout.source, layout.target, *([] if layout.weight is None else [layout.weight])})
        forms = []
        for field in self.weights.fields[: 1 if layout.weight is None else None]:
            kinds: dict[int | None, Field | Cell] = {
                layout.source: Cell.NAME,
                layout.target: Cell.NAME,
                layout.weight: field,
            }
            cells = [kinds.get(k, Cell.OTHER) for k in range(layout.width)]
            forms.append(Form(cells, "#%", layout.dialect.delimiter, quotes=True))
        if places[-1] >= layout.width or layout.dialect.quote != '"':
            raise _NotNumeric

        def carefully(block: Body) -> list[Array]:
            if block.text.find(b'"', block.start, block.end) >= 0:  # a cell may go on in the next block
                raise _NotNumeric
            part = replace(self, body=block)._carefully()
            if not all(names.is_integer(str(name)) and 0 <= int(name) < 2**64 for name in part.names):
                raise _NotNumeric
            known = np.array(list(map(int, part.names)), UINT64)
            found = {layout.source: known[part.sources], layout.target: known[part.targets]}
            return [found.get(k, part.weights) for k in places]

        columns: dict[int | None, Array] = dict(zip(places, scanner.columns(self.body, forms, carefully), strict=True))
        progress.report("numbering")
        known, sources, targets = numbering.distinct(columns[layout.source], columns[layout.target])
        return Edges(known.tolist(), sources, targets, columns.get(layout.weight, np.zeros(0)))

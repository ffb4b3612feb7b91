"""Lines of 1-based indices and a value, as in Matrix Market and DIMACS, to arrays."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..compiler.ir.dtypes import Array
from ..runtime.containers.edges.faults import LineFault, quoted
from .numbers import Field, Weights, decimal_mark
from .text_files import Body

_SAMPLE = 1000


class Truncated(LineFault):
    pass


@dataclass(frozen=True)
class EntryLines:
    """The lines after a header. With `arcs`, an entry starts with `a` and a comment with `c`; without, with `%`."""

    body: Body
    arcs: bool = False

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the words of each entry."""
        for number, line in self.body.lines():
            words = line.partition("%")[0].split()
            if words and words[0][0] not in ("#cC" if self.arcs else "#"):
                if self.arcs and words.pop(0) not in ("a", "A"):
                    raise LineFault(number, f"expected an arc `a tail head weight`, but the line is {quoted(line)}")
                yield number, words

    def line_of(self, entry: int) -> int:
        """The last line, for an entry that the file only implies."""
        return next((line for line, _ in itertools.islice(self, entry, None)), None) or self.body.last_line

    @property
    def decimal(self) -> str:
        return decimal_mark(word for _, words in itertools.islice(self, _SAMPLE) for word in words[-1:])

    def columns(self, indices: list[Field], value: Field | Weights | None, announced: int) -> list[Array]:
        """As `parsed`, if there are as many entries as were announced."""
        found = self.parsed(indices, value)
        if (count := len(found[0])) < announced:
            cause = f"the file ends after {count:,} of the {announced:,} entries that its header announces"
            raise Truncated(self.body.last_line, cause, "it may be truncated: copy it again, or correct the header")
        if count > announced:
            cause = f"the header announces {announced:,} entries, but the file has {count:,}"
            raise LineFault(self.line_of(announced), cause)
        return found

    def parsed(self, indices: list[Field], value: Field | Weights | None) -> list[Array]:
        """The indices, from 0, and then any values."""
        if self.body.is_large:
            from .blocks import Cell, Form, columns

            last = [] if value is None else [value if isinstance(value, Field) else value.cell]
            form = Form([*[Cell.ARC] * self.arcs, *indices, *last], "c" if self.arcs else "%")
            found = columns(self.body, form, lambda block: replace(self, body=block)._carefully(indices, value))
        else:
            found = self._carefully(indices, value)
        for column in found[: len(indices)]:
            column -= 1
        return found

    def _carefully(self, indices: list[Field], value: Field | Weights | None) -> list[Array]:
        fields = [*indices, *([] if value is None else [value])]
        numbers: list[float] = []
        for line, words in self:
            if len(words) != len(fields):
                expected = " ".join(field.name if isinstance(field, Field) else "weight" for field in fields)
                raise LineFault(line, f"an entry must be `{expected}`, but the line is {quoted(' '.join(words))}")
            numbers += [field.parse(word, line) for word, field in zip(words, fields, strict=True)]
        return [
            field.array(part) if isinstance(field, Weights) else np.array(part, field.stored)
            for field, part in ((field, numbers[k :: len(fields)]) for k, field in enumerate(fields))
        ]

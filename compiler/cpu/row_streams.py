"""Rows of a matrix that may never be stored, and the scan that walks several rows side by side."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from ..analysis import costs, patterns
from ..ir import expr as ex
from ..ir.dtypes import INT32, INT64, LANES, MAX_POSITIONS, DType
from ..ir.expr import Expr, Kind, Value
from ..llvm.expressions import Evaluator
from ..llvm.lanes import leading_up_to
from ..llvm.values import Array, Val
from .context import KernelContext, Run, Scratch
from .support.polling import PIECE
from .support.searching import seek

# Gets a column, whether there is an entry (None if there surely is), and its value (None if iso).
Emit: TypeAlias = Callable[[Val, Val | None, Val | None], None]
_DIAGONAL = ex.call("minus", ex.COL, ex.ROW)


@dataclass(frozen=True)
class Lazy:
    """A row that is made as it is consumed, in column order. `each` may be called once."""

    length: Val  # at most
    each: Callable[[Emit], None]


Row: TypeAlias = Run | Lazy


class RowSource(Protocol):
    """Made before a kernel's task. `row` is called inside it."""

    @property
    def covers(self) -> patterns.Covers:
        """Of the rows that have entries."""

    def estimate(self, count: Val) -> tuple[Val, Val]:
        """The entries in `count` rows of the domain, and the work of making them."""

    def row(self, i: Val) -> Row: ...


def each(k: KernelContext, row: Row, emit: Emit, vectorize: bool = False) -> None:
    if isinstance(row, Lazy):
        row.each(emit)
        return
    with k.b.for_(row.first, row.end, vectorize=vectorize) as p:
        emit(row.column(p), None, row.value(p))


class RowBuffer:
    """One row in the thread's scratch memory. With no dtype it holds just the pattern."""

    def __init__(self, k: KernelContext, dtype: DType | None, room: Val) -> None:
        self.columns = Scratch(k, INT32).reserve(room)
        self.values = None if dtype is None else Scratch(k, dtype).reserve(room)
        self.fill = k.b.var(0)

    def push(self, column: Val, present: Val | None, value: Val | None) -> None:
        fill = self.fill.value
        self.columns[fill] = column
        if self.values is not None and value is not None:
            self.values[fill] = value
        self.fill.value = fill + (1 if present is None else present.to(INT64))

    @property
    def run(self) -> Run:
        end = self.fill.value
        return Run(self.columns, self.values, end.like(0), end, end - 1)


def in_memory(k: KernelContext, row: Row, dtype: DType | None) -> Run:
    if isinstance(row, Run):
        return row
    buffer = RowBuffer(k, dtype, row.length)
    row.each(buffer.push)
    return buffer.run


class _Cursor:
    """Looks up ascending columns in a run."""

    def __init__(self, k: KernelContext, run: Run) -> None:
        self.b, self.run, self.p = k.b, run, k.b.var(run.first)

    def head(self) -> Val:
        return (self.p.value < self.run.end).choose(self.run.column(self.p.value), MAX_POSITIONS)

    def skip_to(self, column: Val) -> None:
        b, run, p = self.b, self.run, self.p
        far = p.value + costs.GALLOP_BEYOND
        with b.if_((far < run.end) & (run.column(far) < column)):
            p.value = seek(b, run.columns, far, run.end.min(far + 1 + column - run.column(far)), column)
        with b.while_(lambda: self.head() < column):
            p.value += 1

    def read(self, value: Value, column: Val, steps: bool) -> dict[Expr, Val | None]:
        found = self.head().eq(column)
        leaves = {ex.has(value): found, ex.at(value): self.run.value(self.p.value)}
        if steps:
            self.p.value += found.to(INT64)
        return leaves


def _same_along_row(leaf: Expr) -> bool:
    if isinstance(leaf, ex.Has | ex.At):
        return leaf.value.kind is Kind.VECTOR and not leaf.by_column
    return leaf is not ex.COL


def narrows(test: Expr) -> bool:
    """Whether a test keeps one stretch of each row: all or nothing, or the columns on one side of a diagonal."""
    if isinstance(test, ex.Call) and test.op.name in ("le", "ge") and test.args[0] is _DIAGONAL:
        return test.args[1].uniform
    return all(map(_same_along_row, test.leaves))


def _first_after(k: KernelContext, columns: Array, first: Val, end: Val, column: Val) -> Val:
    """The first position of a row beyond this column. A short row is counted through, with no branch."""
    b, found = k.b, k.b.var(first + leading_up_to(columns + first, (end - first).min(LANES), column))
    with b.if_(end - first > LANES, rarely=True):
        found.value = seek(b, columns, first, end, column + 1)
    return found.value


class Scan:
    """Visits, row by row, the positions where any of `entries` can be present.

    One operand's row drives the loop if it can, and the others are looked up. Else the rows of a
    cover are merged. With no cover, every column is visited.
    """

    def __init__(
        self, k: KernelContext, ncols: Expr, entries: Sequence[tuple[Expr, Expr]], made: Mapping[Value, RowSource]
    ) -> None:
        self.k, self.ncols, self.made = k, k.ev(ncols), made
        read = patterns.containers(*(x for entry in entries for x in entry))
        self.operands = [value for value in read if patterns.if_compressed(value)]
        choices = patterns.of_union(*(patterns.covers(present, patterns.if_compressed) for present, _ in entries))
        self.cover = min(choices, key=lambda cover: (len(cover), made.keys().isdisjoint(cover)), default=None)

        # What every entry requires may rule out a whole row, or the columns on one side of a diagonal.
        required = [set(ex.conjuncts(present)) for present, _ in entries]
        self.required = [x for x in ex.conjuncts(entries[0][0]) if all(x in others for others in required)]

    def narrowed(self, value: Value, i: Val) -> Run:
        """The part of a stored row that passes the required tests that `narrows` accepts."""
        k, run = self.k, self.k.row(value, i)
        ev, first, end = k.at(i), run.first, run.end
        for test in filter(narrows, self.required):
            if all(map(_same_along_row, test.leaves)):
                end = ev(test).choose(end, first)
            else:
                assert isinstance(test, ex.Call)
                # The mask tells LLVM the range of i, from which it drops the tests of the column's.
                column = (i & MAX_POSITIONS) + ev(test.args[1]).max(-MAX_POSITIONS).min(MAX_POSITIONS)
                if test.op.name == "le":
                    end = _first_after(k, run.columns, first, end, column)
                else:
                    first = _first_after(k, run.columns, first, end, column - 1)
        return dataclasses.replace(run, first=first, end=end)

    def rows_of(self, value: Value) -> patterns.Covers:
        return self.made[value].covers if value in self.made else [] if value.is_dense else patterns.itself(value)

    def estimate(self, count: Val) -> tuple[Val, Val]:
        k = self.k
        entries, work = count * self.ncols if self.cover is None else count.like(0), count
        for value in self.operands:
            own, cost = self.made[value].estimate(count) if value in self.made else [k.entries_in(value, count)] * 2
            entries += own if value in (self.cover or ()) else 0
            work += cost if value in self.made else 0
        return entries, work + entries

    def row(self, i: Val) -> tuple[Val, Callable[[Callable[[Evaluator], None]], None]]:
        """A bound on the positions in row i, and a function that emits the loop over them."""
        k, cover = self.k, self.cover
        rows = {v: self.made[v].row(i) if v in self.made else self.narrowed(v, i) for v in self.operands}
        driver = cover[0] if cover and len(cover) == 1 else None
        runs = {v: in_memory(k, row, None if v.iso else v.dtype) for v, row in rows.items() if v is not driver}
        rows |= runs
        bound = self.ncols if cover is None else sum((rows[v].length for v in cover), i.like(0))

        def loop(visit: Callable[[Evaluator], None]) -> None:
            cursors = {value: _Cursor(k, run) for value, run in runs.items()}

            def position(column: Val, leaves: dict[Expr, Val | None]) -> None:
                for value, cursor in cursors.items():
                    steps = cover is None or value in cover
                    if not steps:
                        cursor.skip_to(column)
                    leaves |= cursor.read(value, column, steps)
                visit(k.at(i, {ex.COL: column, **leaves}))

            def driven(column: Val, present: Val | None, value: Val | None) -> None:
                assert driver
                position(column, {ex.has(driver): k.ev(ex.TRUE) if present is None else present, ex.at(driver): value})

            if driver:
                each(k, rows[driver], driven, vectorize=not cursors)
            elif cover is None:
                with k.b.for_(0, self.ncols, PIECE) as start:
                    with k.b.for_(start, end := self.ncols.min(start + PIECE), vectorize=not cursors) as column:
                        position(column, {})
                    k.meter.check(end - start)
            else:
                with k.b.while_():
                    column = i.like(MAX_POSITIONS)
                    for value in cover:
                        column = column.min(cursors[value].head())
                    with k.b.if_(column.eq(MAX_POSITIONS)):
                        k.b.break_()
                    position(column, {})

        return bound, loop

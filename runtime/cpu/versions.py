"""Versions of a changing matrix, which share the rows that they have in common.

A *family* has one pair of arrays for columns and values. A call that changes a member writes the new rows behind all
that any living member reads. So a version is just its *table* of row bounds. Tables are as long as the matrix, so a
family has about two, and a version keeps only how it differs from its parent. A version that is to be read is given a
table, which is brought to its state by undoing and redoing those changes.

When the arrays are full, or many rows have moved, a call makes a fresh copy instead, and that starts a new family.
"""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...compiler.analysis import costs
from ...compiler.cpu import layout
from ...compiler.ir.dtypes import FP64, INT64, PADDING, Array, DType, Kind
from ..containers.storage import Storage, address_of, range_of
from .headers import HEADER_LOCK, Header, Record
from .pool import LIBC
from .stored import NativeStorage

_PAIR = np.dtype("V16")  # of bounds
_TABLES = 2  # one to read, and one to change
_CHANGE_ROWS = 8  # what a change takes in Python's objects is charged as so many rows


class LoanRecord(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in layout.Loan.fields)


@dataclass(eq=False, slots=True)
class _Change:
    """A state of the bounds. The first has no parent."""

    parent: _Change | None
    moved: int  # rows, since the first
    rows: Array
    before: Array
    after: Array


class _Claim:
    """While it lives, nothing before `used` is overwritten."""

    def __init__(self, used: int, widest: int) -> None:
        self.used, self.widest = used, widest  # no column there reaches the latter


class _Lineage(NamedTuple):
    family: _Family
    change: _Change
    claim: _Claim
    keeps: object = None


class _Allocation:
    """Memory from generated code, which has come to outlive its container."""

    _free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("free", LIBC))

    def __init__(self, address: int) -> None:
        self._address = address

    def __del__(self) -> None:
        type(self)._free(getattr(self, "_address", 0))


class _Table:
    def __init__(self, room: int, header: Header) -> None:
        x = header.record
        self.pairs = np.zeros(room + PADDING, _PAIR)
        self.address, bounds = address_of(self.pairs), (ctypes.c_char * (16 * x.nrows + 8)).from_address(x.bounds)
        self.pairs[: x.nrows] = np.ndarray(x.nrows, _PAIR, bounds, strides=(8 << x.shift,))
        # It is in this state once the rows that the function gives are written. So Ctrl-C cannot leave it undefined.
        self.state: tuple[_Change, Callable[[], tuple[Array, Array]] | None] = header.lineage.change, None
        self.user: Callable[[], object] = lambda: None  # a header or a loan
        self.holder: Callable[[], Version | None] = lambda: None  # which can let go of that header

    def settle(self) -> _Change:
        change, pending = self.state
        if pending:
            rows, pairs = pending()
            self.pairs[rows] = pairs
            self.state = change, None
        return change

    def _step(self, target: _Change, rows: Array, pairs: Array) -> None:
        self.state = target, lambda: (rows, pairs)
        self.settle()

    def move_to(self, goal: _Change) -> None:
        here, ahead = self.settle(), []
        while here is not goal:
            if here.parent and here.moved >= goal.moved:
                self._step(here.parent, here.rows, here.before)
                here = here.parent
            else:
                assert goal.parent
                ahead.append(goal)
                goal = goal.parent
        for change in reversed(ahead):
            self._step(change, change.rows, change.after)


class _Family:
    """Its methods are called under the lock."""

    def __init__(self, header: Header) -> None:
        x, keeps = header.record, None
        self.arrays: list[Any]
        self.room = x.nrows + x.nrows // costs.GROWTH_ONE_IN
        self.log = np.empty((x.nvals // costs.MOVED_ONE_IN + _CHANGE_ROWS, 3), INT64)
        self.capacity, self.first_claim = x.capacity, _Claim(x.used, x.ncols)
        if header.arrays is None:
            x.loan = 1
            keeps, self.arrays = _Allocation(x.bounds), [*map(_Allocation, (x.columns, 0 if x.iso else x.values))]
        else:
            self.arrays = [header.arrays["columns"], header.arrays["values"]]
        self.tables: list[_Table] = []  # the one that was taken last is last
        self.claims: list[weakref.ref[_Claim]] = []
        self.first: Callable[[], Header | None] = weakref.ref(header)
        self.loan: Callable[[], Lending | None] = lambda: None
        nothing = np.zeros(0, INT64)
        header.lineage = _Lineage(self, _Change(None, 0, nothing, nothing, nothing), self.first_claim, keeps)

    def last_claim(self) -> _Claim:
        while self.claims:
            if claim := self.claims[-1]():
                return claim
            self.claims.pop()
        return self.first_claim

    def table_at(self, change: _Change, user: object, source: Header | None = None) -> _Table:
        for table in self.tables if len(self.tables) >= _TABLES else ():
            if any(each.user() is None for each in self.tables):
                break
            if table.user() is not source and (holder := table.holder()):
                holder.let_go()
        free = [table for table in self.tables if table.user() is None]
        if not free:
            readers = (source, self.first(), *(table.user() for table in self.tables))
            free = [_Table(self.room, next(reader for reader in readers if isinstance(reader, Header)))]
        table = min(free, key=lambda each: abs(each.state[0].moved - change.moved))
        table.move_to(change)
        table.user, table.holder = weakref.ref(user), lambda: None
        self.tables = [*(each for each in self.tables if each not in free), table]
        return table


class Version(NativeStorage):
    def __init__(self, header: Header, dtype: DType, table: _Table) -> None:
        self._held: Header | None = None
        self._record, self._arrays, self._lineage = (
            Record.from_buffer_copy(header.record),
            header.arrays,
            header.lineage,
        )
        self._is_symmetric = False
        super().__init__(header, Kind.MATRIX, dtype)
        table.user, table.holder = weakref.ref(header), weakref.ref(self)

    @property
    def header(self) -> Header:
        if header := self._held:
            return header
        with HEADER_LOCK:
            if not (header := self._held):
                header = Header(record := Record.from_buffer_copy(self._record), self._arrays)
                table = self._lineage.family.table_at(self._lineage.change, header)
                record.bounds, record.transposed = table.address, header.address * self._is_symmetric
                header.lineage, table.holder, self._held = (
                    self._lineage._replace(keeps=table),
                    weakref.ref(self),
                    header,
                )
            return header

    @header.setter
    def header(self, header: Header | None) -> None:
        self._held = header

    def let_go(self) -> None:
        """Its table is free once no call reads it."""
        if header := self._held:
            self._is_symmetric = header.record.transposed == header.address
            self._record.symmetry, self._held = header.record.symmetry, None


class Lending:
    """A `Loan` to one call. A family makes one at a time."""

    def __init__(self, data: Storage, header: Header, record: LoanRecord, tip: _Claim) -> None:
        self._data, self._lineage, self._tip, self.record = data, header.lineage, tip, record
        self.address, family, change = ctypes.addressof(record), self._lineage.family, self._lineage.change
        for table in family.tables:  # an earlier loan may still have to be undone from the log
            table.settle()
        self._table, log = family.table_at(change, self, header), family.log

        def undoing() -> tuple[Array, Array]:
            latest_first = log[: record.logged][::-1]  # of a row's records, the first is written last
            return latest_first[:, 0].copy(), latest_first[:, 1:].copy().view(_PAIR)[:, 0]

        record.matrix, record.bounds, record.room = header.address, self._table.address, family.room
        record.shared, record.capacity = tip.used, family.capacity
        record.log, record.log_room = address_of(log), len(log) - change.moved - _CHANGE_ROWS
        self._table.state, self._undoing, family.loan = (change, undoing), undoing, weakref.ref(self)

    def close(self) -> None:
        """A traceback may keep it alive for long."""
        with HEADER_LOCK:
            self._lineage.family.loan = lambda: None
            if self._table.user() is self:
                self._table.user = lambda: None

    def version(self, made: Header, dtype: DType) -> Version:
        """Of the matrix that the call made with this loan."""
        family, parent, table = self._lineage.family, self._lineage.change, self._table
        x, (rows, before) = Record.from_buffer_copy(made.record), self._undoing()
        values = (
            np.frombuffer(ctypes.string_at(x.values, dtype.itemsize).ljust(PADDING, b"\0"), dtype) if x.iso else None
        )
        header = Header(x, {} if values is None else {"values": values})
        x.values, x.loan = x.values if values is None else address_of(values), 0
        x.transposed = header.address * (x.transposed == made.address)
        change = _Change(parent, parent.moved + len(rows) + _CHANGE_ROWS, rows, before, table.pairs[rows])
        claim = _Claim(x.used, max(x.ncols, self._tip.widest))
        with HEADER_LOCK:
            family.claims.append(weakref.ref(claim))
            header.lineage, table.state = _Lineage(family, change, claim), (change, None)
            version = Version(header, dtype, table)
            header.lineage = header.lineage._replace(keeps=table)
        if (known := self._data._range) and not x.iso:  # a range may be wider than the values
            start, size = (k * dtype.itemsize for k in (self._tip.used, x.used - self._tip.used))
            ends = [known[0].number, known[1].number, np.nan if known[2].number else known[0].number]
            version._range = range_of(
                np.r_[np.frombuffer(ctypes.string_at(x.values + start, size), dtype).astype(FP64), ends]
            )
        return version


def lend(data: Any, header: Header, record: LoanRecord) -> Lending | None:
    """Fills in the record, if the matrix has room for a version."""
    x = header.record
    with HEADER_LOCK:
        if not header.lineage:
            if x.kind != layout.MATRIX or (x.capacity - x.used) * 4 * costs.APPENDED_ONE_IN < x.nvals:
                return None
            _Family(header)
        family: _Family = header.lineage.family
        tip, moved = family.last_claim(), header.lineage.change.moved
        if family.loan() or tip.widest > x.ncols or moved + _CHANGE_ROWS >= len(family.log):
            return None  # kernels may look up the columns of a row that is not theirs
        return Lending(data, header, record, tip)

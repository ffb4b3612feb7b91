"""Takes over what a call hands back."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ...compiler.cpu import layout
from ...compiler.ir.dtypes import INT64, DType, InputType, Kind, Layout
from ..containers import storage
from ..containers.scipy_formats import owned
from ..containers.storage import Borrowing, HostVector, ListData, Storage
from .headers import Header, Record, header_of
from .stored import NativeDense, NativeEntries, NativeStorage, PackedItem, copied_entries
from .versions import Lending

Inputs: TypeAlias = Sequence[tuple[Storage | ListData, Header]]


class Adopter:
    """Wraps a call's results. One may be an input, an input's cached transpose, or another result."""

    def __init__(self, inputs: Inputs, loans: Sequence[Lending]) -> None:
        self._inputs, self._loans = inputs, loans
        self._borrowed: list[Header] = []
        for data, outer in inputs:
            if isinstance(data, Borrowing) and data.is_borrowed and outer is data.header:
                self._borrowed.append(outer)
        self._made: dict[int, Header] = {}
        self._versions: dict[Header, Storage] = {}

    def _header(self, address: int) -> Header:
        """No result may change with a user's array, nor lead back to one."""
        if address in self._made:
            return self._made[address]
        record, parent = Record.from_address(address), None
        for data, outer in self._inputs if record.kind != layout.ENTRIES else ():
            borrows = outer in self._borrowed
            for header in (outer, *outer.items):
                if header.address == address:
                    self._made[address] = header_of(owned(data)) if borrows else header
                    return self._made[address]
                if header.record.transposed == address:
                    if header.original:  # the transpose of a cached transpose
                        return header.original
                    if borrows:
                        header.record.transposed = record.transposed = 0
                    parent = None if borrows else header
        self._made[address] = made = Header(record, None, parent)
        return made

    def _matrix(self, header: Header, dtype: DType) -> Storage:
        for lending in self._loans:
            if lending.address == header.record.loan and header not in self._versions:
                self._versions[header] = lending.version(header, dtype)
        return self._versions.get(header) or NativeStorage(header, Kind.MATRIX, dtype)

    def adopt(self, address: int, of: InputType, order: Layout) -> Storage | ListData:
        header = self._header(address)
        x = header.record
        if x.kind == layout.ENTRIES:
            return NativeEntries(header, of.dtype) if of.kind is Kind.VECTOR else copied_entries(header, of.dtype)
        if x.kind == layout.DENSE:
            return NativeDense(header, of.dtype, order)
        if not of.is_list:
            return (
                self._matrix(header, of.dtype) if of.kind is Kind.MATRIX else NativeStorage(header, of.kind, of.dtype)
            )
        shape, slots = (x.nrows, x.ncols)[: of.kind.value], ctypes.string_at(x.values, 8 * x.nvals)
        if of.kind is Kind.SCALAR:
            return ListData(shape, of.dtype, np.frombuffer(slots, of.dtype)[:: 8 // of.dtype.itemsize].tolist())
        items = [self._item(item, shape, of.dtype, order) for item in np.frombuffer(slots, INT64).tolist()]
        return ListData(shape, of.dtype, items)

    def _item(self, address: int, shape: tuple[int, ...], dtype: DType, order: Layout) -> Storage:
        if not address:
            return storage.empty(shape, dtype)
        if order:
            return PackedItem(self._header(address), shape, dtype, order)
        matrix = self._matrix(self._header(address), dtype)
        if len(shape) == 2:
            return matrix
        _, indices, values = matrix.arrays()
        in_order = np.argsort(indices)
        return HostVector(shape[0], indices[in_order], values[in_order])

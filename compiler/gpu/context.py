"""What a device kernel sees of its operands.

A vector is dense `values` and a byte map, `present`. A matrix is CSR with sorted rows or, if it is dense, a
vector of all its positions.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..ir import expr as ex
from ..ir.dtypes import BOOL, INT32, INT64, UINT8, DType
from ..ir.expr import At, Expr, Has, Kind, Ref, Value
from ..llvm.expressions import Evaluator
from ..llvm.kernels import Operands
from ..llvm.values import Val
from .builder import DeviceBuilder, Owner

PATTERN = "pattern"  # the matrix whose entries a kernel's threads share out
POSITION: Expr = ex.Slot("position", INT64)  # of an entry in it


@dataclass(frozen=True, eq=False)
class Place(Expr):
    """Where a matrix stores the entry at this row and column, or -1."""

    value: Value
    dtype: DType


def place(x: Value) -> Expr:
    return Place(x, INT64)


class MatrixView:
    def __init__(self, b: DeviceBuilder, owner: Owner) -> None:
        self.b, self._owner = b, owner
        self.offsets, self.columns = b.array(INT64, owner, "offsets"), b.array(INT32, owner, "columns")

    @property
    def nrows(self) -> Val:
        return self.b.number(self._owner, "nrows")

    @property
    def ncols(self) -> Val:
        return self.b.number(self._owner, "ncols")

    @property
    def nvals(self) -> Val:
        return self.b.number(self._owner, "nvals")

    def row(self, i: Val) -> tuple[Val, Val]:
        return self.offsets[i], self.offsets[i + 1]

    def column(self, p: Val) -> Val:
        return self.columns.index(p)

    def slot(self, p: Val) -> Val:
        """Where the value of entry p is. A matrix whose values are equal stores one."""
        return p & self.b.number(self._owner, "varies")

    def value(self, p: Val) -> Val:
        dtype = self._owner.dtype if isinstance(self._owner, Value) else UINT8
        return self.b.array(dtype, self._owner, "values")[self.slot(p)]

    def row_of(self, p: Val) -> Val:
        return self.b.search(p.like(0), self.nrows - 1, lambda i: self.offsets[i + 1] <= p)

    def seek(self, first: Val, end: Val, column: Val) -> Val:
        """The first entry of a run that is not to the left of `column`."""
        return self.b.search(first, end, lambda p: self.column(p) < column)

    def find(self, first: Val, end: Val, column: Val) -> Val:
        """The entry of a run that is in `column`, or -1."""
        p = self.seek(first, end, column)
        return self.b.when(p < end, lambda: self.column(p).eq(column).choose(p, -1), p.like(-1))


class Context(Operands):
    b: DeviceBuilder

    def __init__(self, b: DeviceBuilder, full: frozenset[Value] = frozenset()) -> None:
        self.b, self._full = b, full

    def matrix(self, owner: Owner) -> MatrixView:
        return MatrixView(self.b, owner)

    def leaf(self, x: Expr, ev: Evaluator) -> Val:
        b = self.b
        match x:
            case Ref():
                return b.number(x.value, dtype=x.dtype)
            case Has() | At() if x.value.kind is Kind.VECTOR:
                if isinstance(x, Has) and x.value in self._full:
                    return b.const(True, BOOL)
                array = b.array(x.dtype, x.value, "present" if isinstance(x, Has) else "values")
                return array[ev(ex.COL if x.by_column else ex.ROW)]
            case Has() | At() if x.value.is_dense:
                (i, j), length = x.value.layout.stored((ev(ex.ROW), ev(ex.COL))), b.number(x.value, "stride")
                return b.array(x.dtype, x.value, "present" if isinstance(x, Has) else "values")[i * length + j]
            case Has():
                return ev(place(x.value)) >= 0
            case At():
                p, matrix = ev(place(x.value)), self.matrix(x.value)
                return b.when(p >= 0, lambda: matrix.value(p), b.const(0, x.dtype))
            case Place():
                matrix = self.matrix(x.value)
                return matrix.find(*matrix.row(ev(ex.ROW)), ev(ex.COL))
        assert x in (ex.ROW, ex.COL), x
        pattern = self.matrix(PATTERN)
        return pattern.row_of(ev(POSITION)) if x is ex.ROW else pattern.column(ev(POSITION))

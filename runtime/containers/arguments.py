"""Python objects to a call's data, and back."""

from __future__ import annotations

import os
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ...compiler.ir.dtypes import BOOL, FP64, INT64, UINT64, InputType, Kind
from ...compiler.ir.errors import Error
from . import conversion, scipy_formats, tensors
from .deferred import Deferred
from .records import named_tuple
from .sparse import Matrix, Vector, is_networkx, is_scipy
from .storage import Data, ListData, ScalarData, Storage, from_sorted

_CONTAINERS = (Matrix, Vector)
PYTHON_TYPES = {
    bool: InputType(Kind.SCALAR, BOOL),
    int: InputType(Kind.SCALAR, INT64, weak=True),
    float: InputType(Kind.SCALAR, FP64, weak=True),
}


def to_data(argument: Any) -> Data | Deferred:
    if isinstance(argument, _CONTAINERS):
        return argument._data
    if of := PYTHON_TYPES.get(type(argument)):
        if type(argument) is int and not -(2**63) <= argument < 2**63:
            if not 0 <= argument < 2**64:
                raise Error("the integer does not fit 64 bits", fix="pass it as a float")
            of = InputType(Kind.SCALAR, UINT64)
        return ScalarData(argument, of)
    if is_scipy(argument):
        return scipy_formats.from_scipy(argument)
    if is_networkx(argument):
        return conversion.from_networkx(argument)[0]
    if _is_list(argument):
        return _list_of(argument)
    if argument is None or isinstance(argument, str | os.PathLike | Mapping | Set):
        fix = "read a file with `gbdsl.read(path)`" if isinstance(argument, str | os.PathLike) else None
        raise Error(f"a {type(argument).__name__} is not a matrix, a graph, a vector or a number", fix=fix)
    if hasattr(argument, "__arrow_c_stream__") and not hasattr(type(argument), "dtype"):
        return _of_table(argument)
    if tensors.is_sparse(argument):
        return conversion.from_coordinates(*tensors.coordinates(argument), "plus")
    return _of_array(argument)


def signature_of(argument: Any) -> object:
    """Arguments with equal ones get the same code, unless their numbers decide. There is none if it is converted."""
    if (kind := type(argument)) is Matrix or kind is Vector:
        return argument._data.signature
    return kind if kind in PYTHON_TYPES and (kind is not int or -(2**63) <= argument < 2**63) else None


def _of_table(table: Any) -> Data:
    """A list of edges if its columns say so, and otherwise a dense matrix."""
    from .edges import tables

    whole = tables.whole(table)
    if found := tables.named_as_edges(whole):
        return tables.matrix(found, None, None, None)[0]
    try:
        return _of_array(whole)
    except Error as error:
        fix = "if its rows are edges, convert it with `Matrix.from_edges`"
        raise error if isinstance(error, MemoryError) else Error(error._message, fix=fix) from None


def _of_array(argument: Any) -> Data:
    array = conversion.as_values(argument)
    if array.ndim == 0:
        return ScalarData(array.item(), InputType(Kind.SCALAR, array.dtype))
    return conversion.from_dense(array, min(array.ndim, 2))


def is_large_compressed(argument: Any) -> bool:
    """Whether it is a SciPy matrix that may be worth reading in place."""
    if isinstance(argument, _CONTAINERS) or type(argument) in PYTHON_TYPES or not is_scipy(argument):
        return False
    return argument.format in ("csr", "csc") and np.size(getattr(argument, "indices", ())) > scipy_formats.TINY


def _is_list(argument: Any) -> bool:
    """Whether it is a list of containers, rather than the numbers of one."""
    ends = [*argument[:1], *argument[-1:]] if isinstance(argument, list | tuple) else []
    return any(isinstance(item, _CONTAINERS) or is_scipy(item) or is_networkx(item) for item in ends)


def _list_of(arguments: list[Any] | tuple[Any, ...]) -> ListData:
    given = [scipy_formats.owned(to_data(item)) for item in arguments if not _is_list(item)]
    computed = [item.compute() if isinstance(item, Deferred) else item for item in given]
    items = [item for item in computed if isinstance(item, Storage) and item.shape == computed[0].shape]
    if len(items) < len(arguments):
        raise Error("the items of a list must be vectors or matrices of one shape")
    if len({item.dtype.names for item in items}) > 1:
        raise Error("the items of a list must be all numbers, or all records with the same fields")
    dtype = np.result_type(*{item.dtype for item in items})
    for k, item in enumerate(items):
        if item.dtype != dtype:
            *where, values = item.coordinates()
            items[k] = from_sorted(item.shape, where, values.astype(dtype))
    return ListData(items[0].shape, dtype, items)


def to_python(data: Data | Deferred) -> Any:
    if isinstance(data, Storage):
        return (Vector if len(data.shape) == 1 else Matrix)._of(data)
    if isinstance(data, Deferred) and (data.type.is_list or data.type.kind is Kind.SCALAR):
        data = data.compute()
    if isinstance(data, ScalarData):
        return named_tuple(names, data.number) if (names := data.type.dtype.names) else data.number
    if isinstance(data, ListData):
        return [to_python(item) if isinstance(item, Storage) else item for item in data.items]
    return (Vector if data.type.kind is Kind.VECTOR else Matrix)._of(data)

"""Reading a SciPy matrix where it lies."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiler.ir.dtypes import INT32, INT64, MAX_POSITIONS, PADDING
from ...compiler.ir.errors import OutOfMemory
from ..containers.conversion import as_values
from ..containers.scipy_formats import ByColumns
from ..containers.storage import BorrowedMatrix, Storage, address_of, is_padded, is_scant, padded
from ..host.settings import Settings
from .calls import run_routine


def borrowed(matrix: Any, settings: Settings) -> Storage | None:
    """Of a CSR or a CSC matrix. None unless all is in order: a copy then sorts it, or says what is wrong."""
    try:
        return _borrowed(matrix, settings)
    except MemoryError as error:
        raise OutOfMemory.of(error) from None


def _borrowed(matrix: Any, settings: Settings) -> Storage | None:
    parts: list[Any] = [getattr(matrix, name, None) for name in ("indptr", "indices", "data")]
    if len(matrix.shape) != 2 or not all(type(part) is np.ndarray and part.ndim == 1 for part in parts):
        return None
    shape = tuple(map(int, matrix.shape[:: 1 if matrix.format == "csr" else -1]))
    offsets, indices, values = (np.require(part, requirements=["C", "A"]) for part in parts)
    if not {offsets.dtype, indices.dtype} <= {INT32, INT64} or len(offsets) != shape[0] + 1 or offsets[0]:
        return None
    count = int(offsets[-1])
    if not 0 < count <= min(len(indices), len(values)) or max(shape) > MAX_POSITIONS or is_scant(shape, count):
        return None
    indices, values = indices[:count], as_values(values[:count])
    indices, values = (part if is_padded(part) else padded(part, part.dtype) for part in (indices, values))
    columns = indices if indices.dtype == INT32 else np.empty(count + PADDING, INT32)[:count]
    bounds = np.empty(len(offsets) + PADDING, INT64)[: len(offsets)]
    bounds[0] = 0
    arrays = address_of(offsets), offsets.itemsize, address_of(indices), address_of(values), values.itemsize
    words = 0, 0, *shape, count, *arrays, address_of(bounds), address_of(columns)
    faults, varied, *_ = run_routine("inspecting", "gb_inspect_rows", words, settings)
    if faults:
        return None
    stored = BorrowedMatrix(shape, bounds, columns, values, same=not varied)
    return stored if matrix.format == "csr" else ByColumns(stored)

"""Arrays between NumPy and Arrow, with no copy. PyArrow's own conversions would import pandas, which takes 0.4 s."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from ...compiler.ir.dtypes import BOOL, Array


def as_numpy(column: Any) -> Array:
    """Of numbers or bools with no nulls, chunked or not. It may be read-only."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if column.type == pa.bool_():
        return as_numpy(column.cast(pa.uint8())).view(BOOL)
    kind = "f" if pa.types.is_floating(column.type) else "i" if pa.types.is_signed_integer(column.type) else "u"
    numbers = np.frombuffer(column.buffers()[1] or b"", f"{kind}{column.type.byte_width}", column.offset + len(column))
    return numbers[column.offset :]


def as_arrow(array: Array) -> Any:
    data = np.packbits(array, bitorder="little") if array.dtype == BOOL else np.ascontiguousarray(array)
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, pa.py_buffer(data)])


def strings(bounds: Array, text: bytes) -> Any:
    """The parts of a UTF-8 text between some int64 bounds."""
    return pa.Array.from_buffers(pa.large_string(), len(bounds) - 1, [None, pa.py_buffer(bounds), pa.py_buffer(text)])


def matching(texts: Any, pattern: str) -> Array:
    """Which of them have a match."""
    import pyarrow.compute as pc

    return as_numpy(pc.match_substring_regex(texts, pattern))


def is_text(of: Any) -> bool:
    return of in (pa.string(), pa.large_string(), pa.string_view())


def value_type(of: Any) -> Any:
    """What a column's cells are, however they are encoded."""
    return of.value_type if pa.types.is_dictionary(of) or pa.types.is_run_end_encoded(of) else of

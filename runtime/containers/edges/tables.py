"""A table of edges to a matrix: pandas, whatever offers Arrow's stream interface, or Python's own rows."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....compiler.ir.dtypes import Array
from ....compiler.ir.errors import Error
from ...host.threads import threads
from .. import conversion, tensors
from ..arrow import as_numpy, is_text, value_type
from ..records import field_names
from ..storage import Storage
from . import entries, headings, numbering
from .faults import ROW, Fault, LineFault, blamed_on, quoted
from .numbering import Edges

_SAMPLE = 500
_PLAIN_NUMBER = re.compile(r" *[+-]?([0-9]{1,99}(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})? *")
_NUMBERED_TITLE = re.compile(r"(column_?|f|_c?)?[0-9]+")  # as pandas, Polars, DuckDB, Arrow and Spark make them up


@dataclass(frozen=True)
class Columns:
    """Only the columns that are asked for are converted."""

    titles: list[str]
    column: Callable[[int], Any]  # a chunked Arrow array, or a list of what Arrow has no one type for
    is_numeric: Callable[[int], bool]
    index: Sequence[int] = ()  # the columns that are pandas' index, or the keys by which a folder is partitioned

    @staticmethod
    def of(table: Any) -> Columns:
        if _is_pandas(table):
            return _of_pandas(table.to_frame("weight") if table.ndim == 1 else table)
        if isinstance(table := whole(table), pa.Table):
            return Columns.of_schema(table.schema, table.column)
        titles, parts = _of_python(table)
        if len(set(map(len, parts))) > 1:
            raise Fault("its columns differ in length")
        column = functools.cache(lambda k: _typed(parts[k]))
        return Columns(titles, column, lambda k: _is_numeric(list(parts[k][:_SAMPLE])))

    @staticmethod
    def of_schema(schema: Any, column: Callable[[int], Any], keys: Sequence[str] = ()) -> Columns:
        with contextlib.suppress(TypeError, ValueError, LookupError, RecursionError):
            keys = [*keys, *schema.pandas_metadata["index_columns"]]
        index = [k for k, title in enumerate(schema.names) if title in keys]
        return Columns(schema.names, functools.cache(column), lambda k: _is_numeric(schema.field(k)), index)

    def sample(self, k: int) -> list[Any]:
        return _cells(self.column(k)[:_SAMPLE])


def _is_pandas(table: object) -> bool:
    return (pandas := sys.modules.get("pandas")) is not None and isinstance(table, (pandas.DataFrame, pandas.Series))


def whole(table: Any) -> Any:
    """A stream of rows as an Arrow table, since it may be readable only once. Anything else as it is."""
    if _is_pandas(table) or isinstance(table, pa.Table | pa.ChunkedArray) or not hasattr(table, "__arrow_c_stream__"):
        return table
    try:
        return pa.RecordBatchReader.from_stream(table).read_all()
    except (pa.ArrowException, OSError) as error:
        raise Error(f"the {type(table).__name__} cannot be read as a table: {error}") from None


def _of_pandas(frame: Any) -> Columns:
    levels = range(frame.index.nlevels if frame.index.nlevels > 1 or frame.index.name is not None else 0)
    width = frame.shape[1]

    def column(rows: Any, k: int) -> Any:
        return _typed(rows.iloc[:, k] if k < width else rows.index.get_level_values(k - width))

    titles = [*map(str, frame.columns), *(str(frame.index.names[k] or k) for k in levels)]
    index, head = range(width, len(titles)), frame.iloc[:_SAMPLE]
    return Columns(titles, functools.cache(lambda k: column(frame, k)), lambda k: _is_numeric(column(head, k)), index)


def _of_python(table: Any) -> tuple[list[str], list[Any]]:
    """Rows, or a dict of columns. A third cell may be a dict of attributes, as in NetworkX."""
    if isinstance(table, Mapping) and all(isinstance(part, list | tuple | np.ndarray) for part in table.values()):
        titles, cells = list(map(str, table)), {str(cell) for part in table.values() for cell in part[:_SAMPLE]}
        if cells.intersection(titles) and not headings.ends(titles, set()):
            raise Fault("it looks like each vertex's neighbours, not like columns", "pass a list of (source, target)")
        return titles, list(table.values())
    table = tensors.as_array(table) if tensors.is_tensor(table) else table
    if isinstance(table, np.ndarray) and table.ndim == (1 if table.dtype.names else 2):
        if table.ndim == 2 and len(table) == 2 and table.shape[1] > 4:
            raise Fault("it has an edge in each column, as PyTorch Geometric's `edge_index` does", "transpose it")
        titles = list(table.dtype.names or ())
        return titles or list(map(str, range(table.shape[1]))), [table[title] for title in titles] or list(table.T)
    if isinstance(table, str | bytes | Mapping) or not isinstance(table, Iterable):
        fix = "call its `collect()` first" if hasattr(table, "collect") else "read a file with `gbdsl.read(path)`"
        raise Error(f"expected a table or a list of tuples, not {type(table).__name__}", fix=fix)
    rows = list(table)
    if rows and all(isinstance(row, Mapping) for row in rows):
        keys = list(dict.fromkeys(key for row in rows for key in row))
        return list(map(str, keys)), [[row.get(key) for row in rows] for key in keys]
    for k, row in enumerate(rows):
        if not isinstance(row, tuple | list | np.ndarray) or not np.iterable(row) or len(row) < 2:
            raise LineFault(k, f"an edge needs a source and a target, but the row is {quoted(str(row))}")
        if len(row) != len(rows[0]):
            raise LineFault(k, f"it has {len(row)} cells, but the first row has {len(rows[0])}")
    parts = [[row[k] for row in rows] for k in range(len(rows[0]) if rows else 2)]
    if parts[2:] and all(isinstance(cell, Mapping) for cell in parts[2]):
        parts[2:] = [[cell.get("weight", 1) for cell in parts[2]]] * any("weight" in cell for cell in parts[2])
    if rows[1:] and all(isinstance(cell, str) for cell in rows[0]):  # as `csv.reader` gives a header
        if headings.ends(list(rows[0]), {str(cell) for part in parts for cell in part[1:_SAMPLE]}):
            return list(rows[0]), [part[1:] for part in parts]
    return list((rows and field_names(rows[0])) or map(str, range(len(parts)))), parts


def _typed(cells: Any) -> Any:
    try:
        column = pa.array(cells, from_pandas=True)
        if not pa.types.is_nested(column.type) and not pa.types.is_binary(column.type):
            return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]


def matrix(table: Any, directed: Any, columns: Any, dup: Any) -> tuple[Storage, Sequence[Hashable]]:
    entries.check_options(directed, dup, columns)
    is_square = _is_pandas(table) and table.ndim == 2 and table.index.equals(table.columns)
    if is_square and columns is None and len(table) > 4:
        raise Error("the table looks like an adjacency matrix, not a list of edges", fix="use `Matrix.from_dense`")
    with blamed_on("the table", ROW) as doubts:
        edges = edges_of(table if isinstance(table, Columns) else Columns.of(table), columns, doubts)
        return entries.storage(edges.entries(), directed, dup, doubts), edges.names


def named_as_edges(table: Any) -> Columns | None:
    """If its titles name a source and a target, which are neither measurements nor the vertices of a square table."""
    if not (_is_pandas(table) or isinstance(table, pa.Table)):
        return None
    columns = Columns.of(table)
    vertices = set(map(str, table.index)) if _is_pandas(table) and len(table) == table.shape[1] else set()
    ends = headings.ends(_shown_titles(columns), vertices) or ()
    is_measured = any(isinstance(x, float) and x % 1 > 0 for k in ends for x in columns.sample(k))
    return columns if ends and not is_measured else None


def _shown_titles(table: Columns) -> list[str]:
    """An index counts only if the ends are in it."""
    own = ["" if k in table.index else title for k, title in enumerate(table.titles)]
    ends = headings.ends(own, set()) or headings.ends(table.titles, set()) or ()
    return [title if k in ends else own[k] for k, title in enumerate(table.titles)]


def edges_of(
    table: Columns, columns: Sequence[int | str] | None, doubts: list[Fault], is_vector: bool = False
) -> Edges:
    """The "line" of an edge is its row. A vector's entries are loops."""
    width, titles = len(table.titles) - len(table.index), table.titles if columns else _shown_titles(table)
    if columns is None and width < 2 and len(table.index) == 2 and not headings.ends(titles, set()):
        columns = [*table.index, *(k for k in range(len(titles)) if k not in table.index)]  # as `groupby` leaves it
    if columns is None and all(_NUMBERED_TITLE.fullmatch(title) for title in filter(None, titles)):
        titles = []

    def is_numeric(k: int) -> bool:
        return k < len(table.titles) and k not in table.index and table.is_numeric(k)

    def sample(k: int) -> list[str]:
        return list(map(str, table.sample(k)))

    source, target, weight = (0, 0, 1) if is_vector else headings.chosen(titles, columns, sample, is_numeric, doubts)
    if (last := max(source, target, weight or 0)) >= len(table.titles):
        raise Fault(f"it has {len(table.titles)} columns, so there is no column {last}", "give a source and a target")
    with threads() as pool:
        numbered = _numbered(*pool.map(lambda k: _names(table.column(k), table.titles[k]), (source, target)))
    weights = None if weight is None else _weights(table.column(weight), table.titles[weight], (source, target))
    if weights is not None and weight is not None and columns is None:
        doubts += headings.times(weights, titles, (source, target, weight))
    return Edges(*numbered, weights, int)


def _cells(column: Any) -> list[Any]:
    return list(column if isinstance(column, list) else column.to_pylist())


def _is_numeric(column: Any) -> bool:
    if isinstance(column, list):
        numbers = [x for x in column if isinstance(x, int | float) or _PLAIN_NUMBER.fullmatch(str(x))]
        return 2 * len(numbers) >= len(column)
    of = value_type(column.type)
    return bool(pa.types.is_integer(of) or pa.types.is_floating(of) or pa.types.is_decimal(of))


def _decoded(column: Any) -> Any:
    """A dictionary of texts stays, and saves hashing them."""
    if pa.types.is_run_end_encoded(column.type):
        values = column.type.value_type
        if is_text(values) or pa.types.is_binary(values) or pa.types.is_large_binary(values):
            raise Fault("a column of run-end encoded text cannot be read", "decode it with `run_end_decode`")
        column = pc.run_end_decode(column)
    of = value_type(column.type)
    if of in (pa.binary(), pa.large_binary(), pa.binary_view()):  # older programs save text so
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return _as_text(column)
    return column if is_text(of) else column.cast(pa.float32() if of == pa.float16() else of)


def _as_text(column: Any) -> Any:
    is_encoded = pa.types.is_dictionary(column.type)
    return column.cast(pa.dictionary(pa.int32(), pa.large_string()) if is_encoded else pa.large_string())


def joined(chunks: list[Any], of: Any) -> Any:
    """One column, from those of several files, whose types may differ in width or in encoding."""
    columns = [pa.chunked_array([chunk]) for chunk in chunks if len(chunk)]
    if len({column.type for column in columns}) <= 1:
        return pa.chunked_array([column.chunk(0) for column in columns], None if columns else of)
    columns = [_as_text(x) if is_text(value_type(x.type)) else x for x in map(_decoded, columns)]
    if any(pa.types.is_dictionary(column.type) for column in columns):
        columns = [column.dictionary_encode() if is_text(column.type) else column for column in columns]
    try:
        return pa.concat_tables([pa.table([column], ["cells"]) for column in columns], promote_options="permissive")[0]
    except pa.ArrowException as error:
        raise Fault(f"the parts differ in a column's type ({error})", "save them alike") from None


def _first_null(column: Any) -> int | None:
    chunks = column.chunks if pa.types.is_dictionary(column.type) else ()
    if any(chunk.dictionary.null_count for chunk in chunks):
        column = pa.chunked_array([pc.binary_length(x.dictionary).take(x.indices) for x in _as_text(column).chunks])
    if not (column.null_count or pa.types.is_floating(column.type)):
        return None
    missing = as_numpy(column.is_null(nan_is_null=True))
    return int(missing.argmax()) if missing.any() else None


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and cell != cell)


def _missing_name(row: int, title: str | None = None) -> Fault:
    where = "" if title is None or title.isdigit() else f" in the column {quoted(title)}"
    return LineFault(row, f"a vertex's name is missing{where}", "fill it in, or drop the row")


def _names(column: Any, title: str) -> Any:
    """Floats that are whole become integers: a missing value turns a column of integers into those."""
    if isinstance(column, list):
        row = next((k for k, cell in enumerate(column) if _is_missing(cell)), None)
    else:
        row = _first_null(column := _decoded(column))
    if row is not None:
        raise _missing_name(row, title)
    if not isinstance(column, list) and pa.types.is_floating(column.type):
        numbers = as_numpy(column)
        if (numbers == np.floor(numbers)).all():
            if (inexact := abs(numbers) >= 2.0 ** (np.finfo(numbers.dtype).nmant + 1)).any():
                cause = f"the name {numbers[inexact][0]} is a floating-point number, and may have lost digits"
                raise LineFault(int(inexact.argmax()), cause, "load the column again as integers or as text")
            return column.cast(pa.int64())
    return column


def _numbered(*ends: Any) -> numbering.Numbered:
    types = [None if isinstance(column, list) else value_type(column.type) for column in ends]
    is_integer = [of is not None and pa.types.is_integer(of) for of in types]
    if all(is_integer) and (both := np.result_type(*(arrays := list(map(as_numpy, ends))))).kind in "iu":
        return numbering.integers(*(array.astype(both, copy=False) for array in arrays))
    if not all(is_integer) and all(whole or is_text(of) for whole, of in zip(is_integer, types, strict=True)):
        names, sources, targets = numbering.texts(*ends)
        blank = [k for k in range(min(len(names), 1)) if not names[k].strip()]
    else:
        cells = list(map(_cells, ends))
        if {type(cell) for column in cells for cell in column} == {int, str}:
            cells = [list(map(str, column)) for column in cells]
        try:
            names, sources, targets = numbering.objects(*cells)
        except TypeError as error:
            raise Fault(f"a vertex's name must be hashable ({error})", "use text, numbers or tuples") from None
        blank = [k for k, name in enumerate(names) if isinstance(name, str) and not name.strip()]
    for k in blank:
        raise _missing_name(Edges(names, sources, targets, None, int).line_of_name(k))
    return names, sources, targets


def _weights(column: Any, title: str, ends: tuple[int, int]) -> Array:
    fix = f"or leave the weights out with columns={ends}"
    if not isinstance(column, list):
        column = _decoded(column)
        column = column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column
        if (_is_numeric(column) or column.type == pa.bool_()) and not column.null_count:
            return as_numpy(column)
    for row, cell in enumerate(cells := _cells(column)):
        if _is_missing(cell):
            raise LineFault(row, "the weight is missing", f"fill it in, {fix}")
        if isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell):
            cells[row] = int(cell) if cell.strip("+- ").isdigit() else float(cell)
        elif not isinstance(cell, int | float):
            cause = f"the weight {quoted(str(cell))} is a {type(cell).__name__}, not a number"
            raise LineFault(row, cause, f"convert the column {quoted(title)} to numbers, {fix}")
    return conversion.as_values(cells, "the weights")

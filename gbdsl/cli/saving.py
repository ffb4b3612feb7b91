"""Whole results to a file."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ..compiler.ir.dtypes import Array
from ..compiler.ir.errors import Error
from ..files import write
from ..formats import output, writers
from ..runtime.containers.sparse import Matrix, Vector
from .outcomes import Column, Outcome, Shape, arranged, named

STANDARD_OUTPUT = "-"
DELIMITERS = {".csv": ",", ".tsv": "\t"}
_ENTRIES_AT_ONCE = 1 << 16
_NOT_IN_JSON = {"inf": '"Infinity"', "-inf": '"-Infinity"', "nan": '"NaN"'}


def check_place(path: str, inputs: Sequence[str | None], may_be_parts: bool = False) -> None:
    """Refuses, before a long run, a file that could not be written after it."""
    if path == STANDARD_OUTPUT:
        return
    if os.path.exists(path) and any(name and _is_stored(name) and os.path.samefile(path, name) for name in inputs):
        raise Error(f"{path} is an input, and would be overwritten", fix="give -o another name")
    folder = os.path.dirname(os.path.normpath(path)) or "."
    if not os.path.isdir(folder):
        raise Error(f"cannot write {path}: there is no folder {folder}")
    if os.path.isdir(path) and not (may_be_parts and output.is_folder(path) and output.holds_only_parts(path)):
        raise Error(f"cannot write {path}: it is a folder{' with other files in it' * bool(os.listdir(path))}")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise Error(f"cannot write {path}: permission denied")


def _is_stored(path: str) -> bool:
    return os.path.isfile(path) or os.path.isdir(path)


def format_of(path: str) -> str:
    suffix = ".csv" if path == STANDARD_OUTPUT else output.written_as(path)[0]
    if suffix not in (*DELIMITERS, ".json", ".mtx", *output.COLUMNAR):
        fix = "end it in .csv, .tsv, .json, .mtx, .parquet or .arrow, and then perhaps .gz, .bz2 or .xz"
        raise Error(f"the name {path} does not say which format to write", fix=fix)
    return suffix


@contextlib.contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    with contextlib.nullcontext(sys.stdout.buffer) if path == STANDARD_OUTPUT else output.atomic(path) as file:
        yield file
        file.flush()


def save(path: str, outcomes: Sequence[Outcome], with_names: bool) -> None:
    suffix = format_of(path)
    if suffix == ".mtx":
        write(path, _container(*outcomes))
        return
    if suffix in output.COLUMNAR:
        from . import arrow_tables

        return arrow_tables.save(path, outcomes, with_names or len(outcomes) > 1)
    with opened(path) as file:
        if suffix == ".json":
            file.writelines(part.encode() for part in _json(outcomes, with_names or len(outcomes) > 1))
        else:
            write_table(file, outcomes, DELIMITERS[suffix], with_names or len(outcomes) > 1)


def _container(outcome: Outcome) -> Matrix | Vector:
    x = outcome.value
    if outcome.top:
        *where, values = (column.cells for column in outcome.columns())
        x = type(x).from_coo(*where, values, x.shape if outcome.rank == 2 else x.shape[0])
    kept: Matrix | Vector = x._of(x._data, outcome.labels if all(outcome.axes[: outcome.rank]) else None)
    return kept


def write_table(file: IO[bytes], outcomes: Sequence[Outcome], delimiter: str, with_names: bool) -> None:
    def cells(columns: Sequence[Column]) -> list[Array]:
        return named(columns, lambda labels: writers.quoted_names(labels, delimiter).tolist(), "")

    def put(titles: Sequence[str] | None, columns: Sequence[Array]) -> None:
        writers.write_rows(file, [] if titles is None else [delimiter.join(titles)], delimiter, columns)

    shape, items = arranged(outcomes)
    if shape is Shape.ALONE:
        columns = items[0].columns()
        put([*(column.title for column in columns[:-1]), items[0].name if with_names else "value"], cells(columns))
    elif shape is Shape.SIDE_BY_SIDE:
        pairs = [item.columns() for item in items]
        index = replace(pairs[0][0], cells=np.unique(np.concatenate([where.cells for where, _ in pairs])))
        first, *parts = cells([index, *(values for _, values in pairs)])
        filled = np.full((len(items), len(first)), "", object)
        for row, (where, _), part in zip(filled, pairs, parts, strict=True):
            row[np.searchsorted(index.cells, where.cells)] = list(writers.texts(part))
        put([index.title, *(item.name for item in items)], [first, *filled])
    else:
        rank = max((item.rank for item in items), default=0)
        put(["result", *["row", "col"][:rank], "value"], [np.zeros(0)])
        for item in items:
            *places, last = cells(item.columns())
            name, blank = (np.broadcast_to(text, len(last)) for text in (item.name, ""))
            put(None, [name, *places, *[blank] * (rank - item.rank), last])


def _json(outcomes: Sequence[Outcome], with_names: bool) -> Iterator[str]:
    yield "{" * with_names
    for k, outcome in enumerate(outcomes):
        yield f"{',' * bool(k)}\n{json.dumps(outcome.name)}: " * with_names
        yield from _json_value(outcome)
    yield "\n}" * with_names + "\n"


def _json_value(outcome: Outcome) -> Iterator[str]:
    if isinstance(outcome.value, list):
        yield "["
        for k, item in enumerate(outcome.flattened()):
            yield ", " * bool(k)
            yield from _json_value(item)
        yield "]"
        return
    columns = outcome.columns()
    cells = named(columns, lambda used: _json_names(used, outcome.labels or ()), "null")
    if not outcome.rank:
        yield from _json_texts(cells[0])
        return
    entry = "\n  {" + ", ".join(f'"{column.title}": %s' for column in columns) + "}"
    yield "["
    for start in range(0, len(cells[0]), _ENTRIES_AT_ONCE):
        rows = zip(*(_json_texts(part[start : start + _ENTRIES_AT_ONCE]) for part in cells), strict=True)
        yield "," * bool(start) + ",".join(entry % row for row in rows)
    yield "\n]"


def _json_names(used: list[Any], labels: Sequence[Any]) -> list[str]:
    """Integers become text if any is too long for the doubles in which many programs read JSON."""
    long = not isinstance(labels, range) and any(type(label) is int and abs(label) > 2**53 for label in labels)
    return [json.dumps(label if type(label) is int and not long else str(label)) for label in used]


def _json_texts(cells: Array) -> list[str]:
    if cells.dtype.kind == "b":
        return ["true" if cell else "false" for cell in cells.tolist()]
    return [_NOT_IN_JSON.get(text, text) for text in writers.texts(cells)]

"""Parquet and Arrow files, alone or as the parts of a folder. The note is in the schema's metadata."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..runtime.containers import exports
from ..runtime.containers.arrow import value_type
from ..runtime.containers.edges import tables
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, quoted
from ..runtime.containers.labels import SortedLabels
from . import edge_list, names, notes, output, unpacking
from .writers import Rows

PART_ROWS = 1 << 23
_NOTE, _NO_KEY = b"gbdsl", "__HIVE_DEFAULT_PARTITION__"
_ROW_BYTES = 16  # what a cell takes once it is an entry, however well it was packed
_ROWS_AT_ONCE = 1 << 20
# Arrow puts a packed buffer's length before its frame of LZ4 or Zstandard.
_FRAMES = re.compile(rb"\x04\x22\x4d\x18[\x40-\x7f]"), re.compile(rb"\x28\xb5\x2f\xfd(?!\0\0\0\0)")


@contextlib.contextmanager
def damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        if isinstance(error, MemoryError) and not isinstance(error, pa.ArrowException):
            raise
        raise Fault(f"it is truncated or damaged ({str(error)[:150]!r})", "copy or download it again") from None


@dataclass(frozen=True)
class Part:
    """A file's bytes. Of Parquet, only the wanted columns are unpacked, and only those of `groups` if it is given."""

    data: bytes
    place: str = ""  # within its folder, where `day=3/` stands for a column of threes
    groups: Sequence[int] | None = None
    free: float = field(default_factory=unpacking.free_memory)

    def _parquet(self, **options: Any) -> Any:
        return pq.ParquetFile(pa.BufferReader(self.data), thrift_string_size_limit=2**31 - 1, **options)

    @functools.cached_property
    def _table(self) -> Any:
        """Of an Arrow file, or else None."""
        if self.data.startswith(b"PAR"):
            return None
        starts = (found.start() for frame in _FRAMES for found in frame.finditer(self.data, 8))
        self._check(sum(n for at in starts if (n := int.from_bytes(self.data[at - 8 : at], "little")) < 2**48))
        if not self.data.endswith((b"ARROW1", bytes(4))):
            raise OSError("its end is missing")
        return (pa.ipc.open_file if self.data.startswith(b"ARROW1") else pa.ipc.open_stream)(self.data).read_all()

    @functools.cached_property
    def schema(self) -> Any:
        return self._parquet().schema_arrow if self._table is None else self._table.schema

    @property
    def keys(self) -> dict[str, Any]:
        found = ((title, unquote(cell)) for title, cell in re.findall(r"([^/\\=]+)=([^/\\]+)[/\\]", self.place))
        return {title: int(x) if names.is_integer(x) else None if x == _NO_KEY else x for title, x in found}

    def _check(self, size: int) -> None:
        fix = "if you trust it, load it with PyArrow and pass the table to `Matrix.from_edges`"
        unpacking.check_size(size, len(self.data), self.free, fix)

    def chunks(self, title: str) -> Iterator[Any]:
        if title not in self.schema.names and title in self.keys:
            count = (self._parquet().metadata if self._table is None else self._table).num_rows
            self._check(_ROW_BYTES * count)
            yield pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), [self.keys[title]])
            return
        if self.schema.names.count(title) != 1 or pa.types.is_nested(value_type(self.schema.field(title).type)):
            raise Fault(f"there must be just one column {quoted(title)}, with one name or number in each row")
        size = 0
        for chunk in self._batches(title) if self._table is None else self._table[title].chunks:
            size += max(chunk.get_total_buffer_size() if self._table is None else 0, _ROW_BYTES * len(chunk))
            self._check(size)
            chunk.validate(full=True)
            if chunk.type in (pa.string_view(), pa.binary_view()):  # many views can share one long text
                self._check(size := size + int(np.frombuffer(chunk.buffers()[1], np.uint32, 4 * len(chunk))[::4].sum()))
            yield chunk

    def _batches(self, title: str) -> Iterator[Any]:
        """A long text can be stored once for many rows, so the longest decides how many are unpacked at a time."""
        file = self._parquet()
        k = next(k for k in range(len(file.schema)) if file.schema.column(k).path == title)
        for group in range(file.num_row_groups) if self.groups is None else self.groups:
            left = file.metadata.row_group(group).num_rows
            count = min(unpacking.ALWAYS_ALLOWED // max(self._longest(file, group, k), 1) + 1, _ROWS_AT_ONCE)
            for batch in file.iter_batches(count, [group], [title], use_threads=False):
                left -= len(batch)
                yield batch[0]
            if left:
                raise OSError("a column has the wrong number of rows")

    def _longest(self, file: Any, group: int, k: int) -> int:
        column = file.schema.column(k)
        # Reading raises if the chunk's metadata is damaged, where asking for that would end the process.
        if not next(file.iter_batches(1, [group], [column.path]), None):
            return 0
        chunk = file.metadata.row_group(group).column(k)
        if "DELTA_BYTE_ARRAY" in chunk.encodings:
            return int(chunk.total_uncompressed_size)
        if "DICTIONARY" in str(chunk.encodings) and not pa.types.is_dictionary(self.schema.field(column.path).type):
            encoded = self._parquet(metadata=file.metadata, read_dictionary=[k])
            if hasattr(first := next(encoded.iter_batches(1, [group], [column.path]))[0], "dictionary"):
                return pc.max(pc.binary_length(first.dictionary)).as_py() or 0
        return int(column.length)


def parse(parts: Sequence[Part], columns: Sequence[int | str] | None, doubts: list[Fault]) -> Entries:
    with damage():
        table, note = columns_of(parts)
        edges = tables.edges_of(table, columns, doubts, is_vector=note is not None and len(note.shape) == 1)
    return edges.entries() if note is None else edge_list.entries_of(edges, note, spelt=spelt)


def columns_of(parts: Sequence[Part]) -> tuple[tables.Columns, notes.Note | None]:
    first, texts = parts[0].schema, {(part.schema.metadata or {}).get(_NOTE) for part in parts} - {None}
    if len(texts) > 1 or any(sorted(part.schema.names) != sorted(first.names) for part in parts):
        raise Fault("the parts differ in their columns or their notes", "keep only one table's parts in the folder")
    keys = [title for title in parts[0].keys if title not in first.names]
    first = pa.schema([*first, *((title, pa.string()) for title in keys)], first.metadata)

    def column(k: int) -> Any:
        return tables.joined([chunk for part in parts for chunk in part.chunks(first.names[k])], first.types[k])

    note = notes.find([(None, "#" + text.decode(errors="replace")) for text in texts if text])
    return tables.Columns.of_schema(first, column, keys), note


def spelt(labels: Sequence[Hashable]) -> Sequence[Hashable]:
    """As they are, if a column can hold them."""
    if isinstance(labels, SortedLabels | range):
        return labels
    is_blank = any(isinstance(label, str) and not label.strip() for label in labels)
    return names.cells(labels) if is_blank or exports.arrow_names(np.zeros(0, int), labels) is None else labels


def table_of(x: Rows) -> Any:
    """The note is left out if the rows say it all."""
    labels = None if x.note.labels is None else spelt(x.note.labels)
    table = exports.to_arrow([*x.where, x.values], [labels] * len(x.where))
    table = table.drop_columns("weight") if len(x.where) == 2 and x.is_pattern else table
    return table if labels is x.note.labels and x.imply_labels else table.replace_schema_metadata({_NOTE: x.note.text})


def save(path: str, table: Any) -> None:
    if not output.is_folder(path):
        return write(path, table)
    with output.atomic_folder(path) as folder:
        for k, start in enumerate(starts := range(0, len(table) or 1, PART_ROWS)):
            write(part_name(folder, path, k, len(starts)), table.slice(start, PART_ROWS))


def part_name(folder: str, path: str, k: int, count: int) -> str:
    return os.path.join(folder, f"part-{k:05}-of-{count:05}{output.written_as(path)[0]}")


@contextlib.contextmanager
def writer(path: str, schema: Any) -> Iterator[Any]:
    is_parquet = output.suffixes(path)[0] in (".parquet", ".pq")
    with output.atomic(path) as file, (pq.ParquetWriter if is_parquet else pa.ipc.new_file)(file, schema) as opened:
        yield opened


def write(path: str, table: Any) -> None:
    with writer(path, table.schema) as opened:
        opened.write_table(table, _ROWS_AT_ONCE)

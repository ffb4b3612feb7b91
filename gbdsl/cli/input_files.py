"""The inputs that come from files, with one numbering for the vertices that those name."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from ..compiler.ir.errors import Error
from ..files import read
from ..runtime.containers.sparse import Matrix, Vector
from . import terminal, values

Labels: TypeAlias = Sequence[Hashable]
_DATA_FILE = re.compile(
    r".+\.(mtx|mm|csv|tsv|txt|e|gr|npz|parquet|arrow|feather|graph|graphml|gexf|gml|net|gz|bz2|xz)", re.IGNORECASE
)


def is_file(word: str) -> bool:
    """A name with a format's ending counts even if it is missing, so that the error can say so."""
    return values.number(word) is None and (os.path.exists(word) or bool(_DATA_FILE.fullmatch(word)))


def paths_in(text: str) -> str | list[str] | None:
    """The file or the list of files that a text names."""
    items = None if os.path.exists(text) else values.items(text)
    if items is None:
        return text if is_file(text) else None
    return items if items and all(map(is_file, items)) else None


class InputFiles:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._paths: dict[str, str | list[str]] = {}
        self._read: dict[str, Matrix | Vector] = {}

    def add(self, name: str, paths: str | list[str]) -> None:
        options, self._paths[name] = self._options, paths
        choices = {name: getattr(options, name) for name in ("dup", "header", "columns", "encoding")}
        for path in self._each(name):
            if path not in self._read:
                with terminal.progress(f"reading {os.path.basename(os.path.normpath(path))}"):
                    directed = False if options.undirected else None
                    self._read[path] = read(path, directed, format=options.graph_format, **choices)

    def _each(self, name: str) -> list[str]:
        paths = self._paths[name]
        return [paths] if isinstance(paths, str) else paths

    @property
    def named(self) -> list[str]:
        """The inputs whose vertices have names."""
        return [name for name in self._paths if any(self._read[path]._labels is not None for path in self._each(name))]

    @property
    def title(self) -> str:
        return " + ".join(path for path, data in self._read.items() if data._labels is not None)

    def labels(self) -> Labels | None:
        """All the files' names. If they differ, they are sorted: as numbers if all are, and otherwise as text."""
        each = [data._labels for data in self._read.values() if data._labels is not None]
        if all(labels == each[0] for labels in each[1:]):
            return next(iter(each), None)
        every = {label for labels in each for label in labels}
        numbers = [label for label in every if isinstance(label, int)]
        return sorted(numbers) if len(numbers) == len(every) else sorted(set(map(str, every)))

    def inputs(self, labels: Labels | None, graph: str | None) -> dict[str, Matrix | Vector | list[Matrix | Vector]]:
        aligned = {path: _renumbered(data, labels, path) for path, data in self._read.items()}
        found: dict[str, Matrix | Vector | list[Matrix | Vector]] = {}
        for name, paths in self._paths.items():
            items = [aligned[path] if name == graph else _column_as_vector(aligned[path]) for path in self._each(name)]
            found[name] = items[0] if isinstance(paths, str) else items
        return found


def _renumbered(data: Matrix | Vector, labels: Labels | None, path: str) -> Matrix | Vector:
    if labels is None or data._labels is None or data._labels == labels:
        return data
    places = {str(label): k for k, label in enumerate(labels)}
    new = np.array([places[str(label)] for label in data._labels], np.int64)
    if len(np.unique(new)) < len(new):
        raise Error(f"two vertices of {path} have names that print alike, so it cannot be matched with other files")
    rows, cols, entries = data.to_coo()
    return Matrix.from_coo(new[rows], new[cols], entries, (len(labels), len(labels)))


def _column_as_vector(data: Matrix | Vector) -> Matrix | Vector:
    """Matrix Market has no other way to hold one."""
    if data.shape[1:] != (1,) or data._labels is not None:
        return data
    rows, _, entries = data.to_coo()
    return Vector.from_coo(rows, entries, data.shape[0])

"""`Matrix` and `Vector`: immutable, and computed only when their contents are read."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...compiler.ir.dtypes import MAX_POSITIONS, Array, DType, Number, index_type, type_name
from ...compiler.ir.errors import Error, OutOfMemory
from ..host.settings import CURRENT
from . import conversion, exports, scipy_formats
from .deferred import Deferred
from .labels import SortedLabels, place_of
from .records import as_list
from .storage import Storage

if TYPE_CHECKING:
    import networkx
    import scipy.sparse


class _Container:
    _RANK: ClassVar[int]
    _data: Storage | Deferred
    _labels: tuple[Hashable, ...] | range | SortedLabels | None

    def __init__(self) -> None:
        name = type(self).__name__
        raise Error(f"a {name} is made from entries", fix=f"use `{name}.from_coo` or `{name}.from_dense`")

    @classmethod
    def _of(cls, data: Storage | Deferred, labels: Sequence[Hashable] | None = None) -> Self:
        made = object.__new__(cls)
        made._data = data
        made._labels = labels if labels is None or isinstance(labels, range | SortedLabels) else tuple(labels)
        return made

    @property
    def _storage(self) -> Storage:
        data = self._data
        if isinstance(data, Deferred):
            computed = data.compute()
            assert isinstance(computed, Storage)
            self._data = data = computed
        return data

    @property
    def shape(self) -> tuple[int, ...]:
        return self._data.shape

    @property
    def dtype(self) -> DType:
        return self._data.type.dtype

    @property
    def nvals(self) -> int:
        """The number of stored entries. A stored zero is one."""
        return self._storage.nvals

    @classmethod
    def from_dense(cls, values: ArrayLike, keep_zeros: bool = False) -> Self:
        """From an array or a list. A matrix leaves zeros out, unless it is to `keep_zeros`. A vector stores all."""
        if is_scipy(values) or is_networkx(values) or isinstance(values, _Container | Mapping):
            fix = "see `from_scipy`, `from_networkx` and `from_coo`"
            raise Error(f"expected an array or a list, not {type(values).__name__}", fix=fix)
        if not isinstance(keep_zeros, bool | np.bool_):
            raise Error(f"keep_zeros must be True or False, not {keep_zeros!r}")
        return cls._of(scipy_formats.owned(conversion.from_dense(values, cls._RANK, bool(keep_zeros))))

    def local(self) -> Self:
        """This rank's entries of a distributed container, at their own indices. Any other container is all local."""
        return self._of(self._storage.local(), self._labels)

    def to_coo(self) -> tuple[Array, ...]:
        """Sorted arrays: (rows, cols, values) of a matrix, (indices, values) of a vector."""
        return self._storage.coordinates()

    def to_dense(self, fill: Number | tuple[Number, ...] = 0) -> Array:
        """An array with `fill` where there is no entry. Its type widens if `fill` needs that."""
        storage, filler = self._storage, conversion.filler(self.dtype, fill)
        try:
            dense = np.empty(self.shape, filler.dtype)
        except (MemoryError, ValueError):
            shape = "x".join(map(str, self.shape))
            raise OutOfMemory(f"a dense {shape} array does not fit in memory", fix="use `to_coo`") from None
        storage.write_into(dense, filler)
        return dense

    def to_dict(self, labels: Sequence[Hashable] | None = None) -> dict[Any, Any]:
        """{(row, col): value} of a matrix, {index: value} of a vector. With `labels`, names stand for the indices."""
        axes, (*where, values) = exports.named_axes(labels, self.shape), self.to_coo()
        keys = list(map(exports.keys, where, axes))
        found = dict(zip(keys[0] if self._RANK == 1 else zip(*keys, strict=True), as_list(values), strict=True))
        if len(found) < len(values):
            raise Error("two vertices have the same label, so a dict cannot hold both", fix="use `to_pandas`")
        return found

    def to_arrow(self, labels: Sequence[Hashable] | None = None) -> Any:
        """A `pyarrow.Table` with a row for each entry. A matrix uses its own labels by default."""
        return exports.to_arrow(
            self.to_coo(), exports.named_axes(self._labels if labels is None else labels, self.shape)
        )

    def to_pandas(self, labels: Sequence[Hashable] | None = None) -> Any:
        """A `Series` of a vector; a `DataFrame` of a matrix, by default with its own labels."""
        return exports.to_pandas(
            self.to_coo(), exports.named_axes(self._labels if labels is None else labels, self.shape)
        )

    def _refuse_records(self, place: str) -> None:
        if names := self.dtype.names:
            fix = f'take a field, as in `gb.run("return x.{names[0]}", x)`, or use `to_coo` or a pickle'
            raise Error(f"{place} cannot hold records", fix=fix)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """As `to_dense()`."""
        if copy is False:
            raise ValueError(f"a {type(self).__name__} is sparse, so an array of it is always a copy")
        return np.asarray(self.to_dense(), dtype)

    def __dlpack__(self, **options: Any) -> Any:
        """Of `to_dense()`, so the consumer may change it."""
        self._refuse_records("DLPack")
        if options.get("copy") is False:
            raise BufferError(f"a {type(self).__name__} is sparse, so an array of it is always a copy")
        return self.to_dense().__dlpack__(
            **{name: x for name, x in options.items() if name != "copy" and x is not None}
        )

    def __dlpack_device__(self) -> tuple[int, int]:
        return np.empty(0).__dlpack_device__()

    def __str__(self) -> str:
        """It never communicates, as often only one rank shows a container."""
        from .text import text

        return repr(self) if self._data.world else text(self._storage, self._labels)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str | None:
        from .html import html

        return None if self._data.world else html(self._storage, self._labels)

    def __repr__(self) -> str:
        data = self._data.result or self._data if isinstance(self._data, Deferred) else self._data
        known = data.known_shape if isinstance(data, Deferred) else data.shape
        state = f"{data.nvals:,} entries" if isinstance(data, Storage) else "not computed yet"
        state += f", on {world.size} ranks" if (world := self._data.world) else ""
        shape = "x".join(map(str, known)) + " " if known else ""
        return f"<gbdsl.{type(self).__name__} {shape}{type_name(self.dtype)}, {state}>"

    def __getstate__(self) -> dict[str, Any]:
        labels = tuple(self._labels) if isinstance(self._labels, SortedLabels) else self._labels
        return {"format": conversion.PICKLE_FORMAT, "shape": self.shape, "coo": self.to_coo(), "labels": labels}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._data, self._labels = conversion.from_pickle(state, self._RANK)


class Vector(_Container):
    """A sparse vector."""

    __module__ = "gbdsl"
    _RANK = 1

    @classmethod
    def from_coo(
        cls, indices: ArrayLike, values: ArrayLike | None = None, size: int | None = None, dup: str | None = None
    ) -> Self:
        """`values` is a list, one number for all, or None for TRUE. `dup` is as in `Matrix.from_coo`."""
        return cls._of(conversion.from_coordinates([indices], values, size, dup))


class Matrix(_Container):
    """A sparse matrix. As a graph, entry (i, j) is an edge from i to j."""

    __module__ = "gbdsl"
    _RANK = 2
    _places: dict[Hashable, int] | None = None  # of the labels, once one is looked up

    @property
    def labels(self) -> list[Hashable] | None:
        """The vertices' names, if it came from a table, a NetworkX graph or a file that names them."""
        return None if self._labels is None else list(self._labels)

    def vertex(self, name: Hashable) -> int:
        """The index of the vertex with this label."""
        labels = self._labels
        if labels is None:
            raise Error("this matrix has no labels", fix="its vertices are the indices from 0")
        if isinstance(labels, tuple):
            self._places = self._places or {label: k for k, label in enumerate(labels)}
        return place_of(name, labels, self._places)

    @classmethod
    def from_edges(
        cls,
        table: Any,
        directed: bool | None = None,
        *,
        columns: Sequence[int | str] | None = None,
        dup: str | None = None,
    ) -> Self:
        """From a list of tuples, or a table of pandas, Polars, PyArrow or DuckDB. The options are those of `read`.

        Vertices are numbered in the sorted order of their names, which are kept in `labels`.
        """
        from .edges import tables

        if is_scipy(table) or is_networkx(table):
            raise Error(f"expected a table, not {type(table).__name__}", fix="see `from_scipy` and `from_networkx`")
        return cls._of(*tables.matrix(table, directed, columns, dup))

    @classmethod
    def from_coo(
        cls,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike | None = None,
        shape: tuple[int, int] | None = None,
        dup: str | None = None,
    ) -> Self:
        """`values` is a list, one number for all, or None for TRUE. The shape defaults to the least that fits.

        A repeated position is an error, unless `dup` says how to combine its values: "plus", "times",
        "min", "max", "lor", "land", "first", "second" or "any".
        """
        return cls._of(conversion.from_coordinates([rows, cols], values, shape, dup))

    @classmethod
    def from_parts(
        cls,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike | None = None,
        shape: tuple[int, int] | None = None,
        dup: str | None = None,
    ) -> Self:
        """As `from_coo`. Under target="mpi" each rank gives any of the entries, and keeps a block of rows.

        Repeated positions are combined in the order of the ranks.
        """
        world = CURRENT.get().world
        return cls._of((world.from_parts if world else conversion.from_coordinates)([rows, cols], values, shape, dup))

    @classmethod
    def from_scipy(cls, matrix: Any) -> Self:
        """From any SciPy sparse format. Duplicates are summed, and stored zeros stay."""
        if not is_scipy(matrix) or matrix.ndim != 2:
            raise Error(f"expected a 2-D SciPy sparse matrix, not {type(matrix).__name__}")
        return cls._of(scipy_formats.from_scipy(matrix))

    @classmethod
    def from_networkx(cls, graph: Any, dup: str | None = None) -> Self:
        """Values are the `weight`s (1 where missing), or TRUE if there are none.

        `dup` combines a multigraph's parallel edges, as in `from_coo`, or is "error". By default they add up, with a
        warning.
        """
        if not is_networkx(graph):
            raise Error(f"expected a NetworkX graph, not {type(graph).__name__}")
        return cls._of(*conversion.from_networkx(graph, dup))

    def to_scipy(self) -> scipy.sparse.csr_array[Any]:
        import scipy.sparse

        self._refuse_records("SciPy's sparse matrices")
        offsets, columns, values = self._storage.arrays()
        index = index_type(self.nvals, *self.shape)
        arrays = np.array(values), np.array(columns, index), np.array(offsets, index)
        return scipy.sparse.csr_array(arrays, shape=(self.shape[0], self.shape[1]))

    def to_networkx(self) -> networkx.DiGraph[Any]:
        """A directed graph over the labels, or else 0 to n-1, with the values as `weight`, or a record's fields."""
        import networkx

        if self.shape[0] != self.shape[1]:
            raise Error(f"only a square matrix is a graph, and this one is {self.shape[0]}x{self.shape[1]}")
        if self.shape[0] > MAX_POSITIONS:
            raise OutOfMemory(f"NetworkX cannot hold {self.shape[0]:,} vertices", fix="use `to_coo`")
        names = self.labels or range(self.shape[0])
        graph: networkx.DiGraph[Any] = networkx.DiGraph()
        graph.add_nodes_from(names)
        for (i, j), value in self.to_dict().items():
            graph.add_edge(names[i], names[j], **value._asdict() if self.dtype.names else {"weight": value})
        return graph


def is_scipy(data: object) -> bool:
    """Whoever has a SciPy matrix has imported SciPy, so this need not."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(data))


def is_networkx(data: object) -> bool:
    return "networkx" in sys.modules and isinstance(data, sys.modules["networkx"].Graph)

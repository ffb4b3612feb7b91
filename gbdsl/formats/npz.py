"""SciPy's `.npz`: a zip archive of arrays. `numpy.load` would allocate whatever an array's header asks for."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from collections.abc import Sequence
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from ..compiler.ir.dtypes import BOOL, INT32, Array, index_type
from ..compiler.ir.errors import Error
from ..runtime.containers import conversion, scipy_formats
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, quoted
from . import notes, unpacking

_MEMBERS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "gbdsl")
_SAVE_FIX = "save a sparse matrix with `scipy.sparse.save_npz`, or unpack the graph's own file from the archive"


def write(file: IO[bytes], note: notes.Note, where: Sequence[Array], values: Array) -> None:
    """As CSR, unless the rows would take more room than the entries."""
    arrays: dict[str, Any] = {"shape": np.array(note.shape), "data": values, "_is_array": True}
    index = index_type(len(values), *note.shape)
    if len(where) == 1:
        arrays.update(format=b"coo", coords=np.array(where, index))
    elif note.shape[0] > 16 * len(values) + 2**16:
        arrays.update(format=b"coo", row=where[0].astype(index), col=where[1].astype(index))
    else:
        offsets = np.searchsorted(where[0], np.arange(note.shape[0] + 1))
        arrays.update(format=b"csr", indptr=offsets.astype(index), indices=where[1].astype(index))
    if note.labels is not None:
        arrays.update(gbdsl=np.array(note.text.encode()))
    np.savez(file, **arrays)


def parse(data: bytes) -> Entries:
    arrays = _arrays(data)
    if not {"format", "shape", "data"} <= arrays.keys():
        raise Fault("this zip archive is not a SciPy sparse matrix", _SAVE_FIX)
    try:
        shape = conversion.as_shape(arrays["shape"], 1 if arrays["shape"].size == 1 else 2)
        where, values = _coordinates(_text(arrays["format"]), shape, arrays)
    except KeyError as error:
        raise Fault(f"the array {error} is missing") from None
    except Error as error:
        raise Fault(error._message, error._fix) from None
    for indices, size in zip(where, shape, strict=False):
        if indices.dtype.kind not in "iu" or indices.ndim != 1 or indices.shape != values.shape:
            raise Fault("the indices must be integers, and as many as the values")
        if len(indices) and not 0 <= indices.min() <= indices.max() < size:
            raise Fault(f"an index is out of range: the shape is {'x'.join(map(str, shape))}")
    rows, cols, *_ = (indices.astype(index_type(*shape)) for indices in (*where, np.zeros(len(values), BOOL)))
    note = notes.find([(None, "#" + _text(arrays["gbdsl"]))]) if "gbdsl" in arrays else None
    entries = Entries((*shape, 1)[:2], rows, cols, values, lambda _: None)
    return notes.applied(note or notes.Note(values.dtype, shape, None), entries)


def _text(array: Array) -> str:
    if array.shape or array.dtype.kind not in "SU":
        raise Fault("this zip archive is not a SciPy sparse matrix", _SAVE_FIX)
    return array.tobytes().replace(b"\0", b"").decode("ascii", "replace")


def _coordinates(layout: str, shape: tuple[int, ...], arrays: dict[str, Array]) -> tuple[Sequence[Array], Array]:
    values = conversion.as_values(arrays["data"])
    if layout == "coo":
        where = arrays["coords"] if "coords" in arrays else [arrays["row"], arrays["col"]][: len(shape)]
        if isinstance(where, np.ndarray) and (where.ndim != 2 or len(where) != len(shape)):
            raise Fault("the array 'coords' does not have a row for each dimension")
        return list(where), values
    if layout not in ("csr", "csc", "bsr", "dia") or (len(shape) == 1 and layout != "csr"):
        raise Fault(f"the sparse format {quoted(layout)} is not supported for the shape {shape}")
    # SciPy's constructors trust their arrays, so these are checked as a user's SciPy matrix is.
    parts = {name: arrays[name] for name in (["offsets"] if layout == "dia" else ["indptr", "indices"])}
    matrix = SimpleNamespace(format=layout, data=values, **parts)
    if not values.size and len(values):
        raise Fault("the array 'data' has rows of no length")
    if layout in ("bsr", "dia"):
        return (scipy_formats._blocks if layout == "bsr" else scipy_formats._listed)(matrix, shape)
    major, minor = shape[::-1] if layout == "csc" else (1, *shape)[-2:]
    offsets, indices, values = scipy_formats._compressed(matrix, major, minor)
    where = [np.repeat(np.arange(major, dtype=INT32), np.diff(offsets)), indices]
    return where[::-1] if layout == "csc" else where[-len(shape) :], values


def _arrays(data: bytes) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            present = set(archive.namelist())
            members = {name: archive.getinfo(f"{name}.npy") for name in _MEMBERS if f"{name}.npy" in present}
            size = sum(member.file_size for member in members.values())
            unpacking.check_size(size, len(data), unpacking.free_memory(), "save it with compressed=False")
            return {name: _array(name, archive, member) for name, member in members.items()}
    except (Fault, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy's header parser raise a dozen kinds
        cause = f"the .npz archive is truncated or damaged ({quoted(str(error))})"
        raise Fault(cause, "copy or download it again") from None


def _array(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile unpacks others without bound
        raise Fault(f"the array {name!r} is packed in a way that NumPy does not use", _SAVE_FIX)
    with archive.open(member) as file, warnings.catch_warnings(action="ignore"):
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
            file
        )
        if dtype.hasobject:
            raise Fault(f"the array {name!r} holds pickled objects, which are never loaded")
        content = bytearray()
        while piece := file.read(1 << 22):
            content += piece
    if min(shape, default=0) < 0 or len(content) != math.prod(shape) * dtype.itemsize:
        raise Fault(f"the array {name!r} announces the shape {shape}, but holds {len(content):,} bytes")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran else "C")

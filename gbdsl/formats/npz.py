"""SciPy's `.npz`: a zip archive of arrays."""

from __future__ import annotations

import io
import warnings
from types import SimpleNamespace
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED

import numpy as np

from ..compiler.ir.dtypes import BOOL, index_type
from ..compiler.ir.errors import Error
from ..runtime.containers import conversion, scipy_formats
from ..runtime.containers.edges.entries import Entries
from ..runtime.containers.edges.faults import Fault, quoted
from . import notes, unpacking
from .writers import Rows

_MEMBERS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "gbdsl")
_SAVE_FIX = "save a sparse matrix with `scipy.sparse.save_npz`, or unpack the graph's own file from the archive"


def write(file: IO[bytes], x: Rows) -> None:
    """As CSR, unless the rows would take more room than the entries."""
    note, where, values = x[:3]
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
    layout, note = (arrays.pop(name, np.array(b"")).tobytes().replace(b"\0", b"") for name in ("format", "gbdsl"))
    if layout not in (b"coo", b"csr", b"csc", b"bsr", b"dia"):
        raise Fault(f"the sparse format {quoted(layout.decode('ascii', 'replace'))} is not supported", _SAVE_FIX)
    try:
        shape = conversion.as_shape(arrays["shape"], 1 if arrays["shape"].size == 1 else 2)
        arrays.setdefault("coords", [arrays[name] for name in ("row", "col")[: len(shape)] if name in arrays])
        # SciPy's constructors trust their arrays, so these are checked as a user's SciPy matrix is.
        where, values = scipy_formats.checked_entries(SimpleNamespace(format=layout.decode(), **arrays), shape)
    except Error as error:
        raise Fault(error._message, error._fix) from None
    rows, cols, *_ = (indices.astype(index_type(*shape)) for indices in (*where, np.zeros(len(values), BOOL)))
    found = notes.find([(None, "#" + note.decode("ascii", "replace"))]) or notes.Note(values.dtype, shape, None)
    return notes.applied(found, Entries((*shape, 1)[:2], rows, cols, values, lambda _: None))


def _arrays(data: bytes) -> dict[str, Any]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive, warnings.catch_warnings(action="ignore"):
            members = {name: archive.zip.getinfo(f"{name}.npy") for name in _MEMBERS if name in archive.files}
            size = sum(member.file_size for member in members.values())
            unpacking.check_size(size, len(data), unpacking.free_memory(), "save it with compressed=False")
            if any(x.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for x in members.values()):  # those have no bound
                raise Fault("an array is packed in a way that NumPy does not use", _SAVE_FIX)
            return {name: np.asarray(archive[f"{name}.npy"]) for name in members}
    except Fault:
        raise
    except Exception as error:  # a dozen kinds. The size is known to fit, so a MemoryError is a header's lie
        cause = f"the .npz archive is truncated or damaged, or holds more than numbers ({str(error)[:80]!r})"
        raise Fault(cause, "copy or download it again") from None

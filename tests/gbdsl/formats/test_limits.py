"""Files that ask for more than they hold. Each test runs in a process with far less memory than they ask for."""

import pickle
import zipfile
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

import gbdsl as gb
from gbdsl.formats import unpacking
from tests.gbdsl.formats.test_formats import PACKERS, npy, npz, saved
from tests.support.isolation import isolated

capped = isolated(memory=1 << 30, seconds=90)
N = 2**31 - 1
MARKET = "%%MatrixMarket matrix "


def read(folder, content):
    (folder / "graph").write_bytes(content if isinstance(content, bytes) else content.encode())
    return gb.read(folder / "graph")


def refuse(folder, content, cause):
    with pytest.raises(gb.Error, match=cause):
        read(folder, content)
    assert read(folder, "a b 3\n").to_dict() == {(0, 1): 3}


@capped
def test_a_header_allocates_nothing(tmp_path):
    for content in [
        f"{MARKET}coordinate integer general\n{N} {N} 1\n1 2 3\n",
        f"{MARKET}coordinate integer symmetric\n{N} {N} 1\n{N} {N} 3\n",
        f"p sp {N} 1\na 1 2 3\n",
        f"#gbdsl: type=int8 shape={N}x{N}\n0 1 3\n",
        f"#gbdsl: type=int8 shape={N}\n0 3\n",
        npz(format=b"coo", shape=[N, N], row=[0], col=[1], data=[3]),
        npz(format=b"dia", shape=[N, N], offsets=[1], data=[[0, 3]]),
        npz(format=b"csc", shape=[N, 1], indptr=[0, 1], indices=[N - 1], data=[3]),
    ]:
        A = pickle.loads(pickle.dumps(read(tmp_path, content)))
        assert (A.shape[0], list(A.to_dict().values())) == (N, [3])
    assert read(tmp_path, f"{MARKET}array real general\n{N} 0\n").shape == (N, 0)
    for content, cause in [
        (f"{MARKET}coordinate pattern general\n9 9 {10**18}\n1 2\n", "ends after 1 of"),
        (f"{MARKET}array real general\n{N} {N}\n1\n", "ends after 1 of"),
        (f"{MARKET}array real symmetric\n{N} {N}\n1\n", "ends after 1 of"),
        (f"p sp 9 {10**18}\na 1 2 3\n", "ends after 1 of"),
        (f"#gbdsl: type=int8 shape={N}x{N} labels 0 1\n0 1 3\n", "note .* is damaged"),
        (npz(shape=[N, N]), "corrupt"),
        (
            npz(data=bytearray(npy([5, 6]).replace(b"(2,), }" + b" " * 11, b"(200000000000,), }"))),
            "truncated or damaged",
        ),
        (f"{MARKET}coordinate real general\n1 {2**60 + 1} 0\n", "limit of 1,152,921,504,606,846,976"),
        (f"p sp {2**60 + 1} 0\n", "limit of 1,152,921,504,606,846,976"),
        (npz(shape=[2**60 + 1, 2]), "limit of 1,152,921,504,606,846,976"),
    ]:
        refuse(tmp_path, content, cause)
    with pytest.raises(gb.Error, match="not enough memory to write"):
        gb.write(tmp_path / "all.e", gb.Matrix.from_coo([0], [0], shape=(N, N)))
    assert [path.name for path in tmp_path.iterdir()] == ["graph"]


@capped
def test_unpacking_stops_at_the_limits(tmp_path):
    bombs = [pack(bytes(1 << 20)) * 2**14 for pack in PACKERS]  # 16 GiB each
    refuse(tmp_path, bombs[0], r"limit of 268,435,456 bytes \(200 times the packed size")
    with mock.patch.object(unpacking, "ALWAYS_ALLOWED", 16 << 20):
        for bomb in bombs[1:]:
            refuse(tmp_path, bomb, "200 times the packed size")
    with zipfile.ZipFile(tmp_path / "big.zip", "w") as archive:
        archive.writestr("data.npy", npy([1]))
        archive.filelist[0].file_size = 1 << 34
    refuse(tmp_path, (tmp_path / "big.zip").read_bytes(), "limit of 268,435,456 bytes")
    with mock.patch.object(unpacking, "free_memory", lambda: 1000):
        refuse(tmp_path, PACKERS[0](b"1 2\n" * 200), r"limit of 500 bytes \(half of the free memory\)")


@isolated(memory=3 << 30, seconds=90)  # Arrow's allocator reserves address space by the gigabyte
def test_tables_and_documents_stop_at_the_limits(tmp_path):
    zeros, long = np.zeros(1 << 21, np.int8), pa.array(["x" * (1 << 20)])
    repeated = pa.DictionaryArray.from_arrays(zeros[: 1 << 14], long)  # 16 GiB, decoded
    views = long.cast(pa.string_view())
    _, view, text = views.buffers()
    views = pa.Array.from_buffers(views.type, 1 << 14, [None, pa.py_buffer(view.to_pybytes()[:16] * 2**14), text])
    delta = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY", "write_statistics": False}
    tables = [
        saved(pa.table({"u": zeros, "v": zeros})),
        saved(pa.table({"u": zeros, "v": zeros}), "file", compression="zstd"),
        saved(pa.table({"u": zeros.astype(float), "v": zeros.astype(float)}), "stream", compression="zstd"),
        saved(pa.table({"u": repeated, "v": repeated}), store_schema=False, compression="zstd"),
        saved(pa.table(dict.fromkeys("uv", long.take(zeros[:40]))), compression="zstd", **delta),
        saved(pa.table({"u": views, "v": views}), "file", compression="zstd"),
    ]
    laughs = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
    with mock.patch.object(unpacking, "ALWAYS_ALLOWED", 16 << 20):
        for content in tables:
            refuse(tmp_path, content, "200 times the packed size")
        assert read(tmp_path, saved(pa.table({"u": repeated, "v": repeated}))).nvals == 1  # it stays a dictionary
    for declared, used, cause in [
        (f'<!ENTITY e0 "ha">{laughs}', "&e12;", "more than plain text"),
        (f'<!ENTITY e "{"x" * 10**5}">', "&e;" * 10**5, "limit of 268,435,456 bytes"),
        (f'<!ATTLIST node id CDATA "{"x" * 10**5}">', "<node/>" * 10**5, "a default"),
        ("", "<a>" * 10**5, "truncated or damaged"),
    ]:
        refuse(tmp_path, f"<!DOCTYPE graphml [{declared}]><graphml>{used}</graphml>", cause)
    refuse(tmp_path, "graph [" + " a [" * 10**5, "truncated, damaged")
    refuse(tmp_path, f'*Vertices {N}\n1 "a"\n', "limit of")
    assert read(tmp_path, f"*Vertices {N}\n*Arcs\n1 {N}\n").shape == (N, N)
    (tmp_path / "g.graph").write_text(f"{N} 1\n2\n1\n")
    assert gb.read(tmp_path / "g.graph").shape == (N, N)


@capped
def test_a_long_line_is_no_slower_than_many_short_ones(tmp_path):
    """Time that is quadratic in the line's length would pass the cap."""
    for unit in ["%", " ", "1", "\u0301\u0316"]:
        run = unit * 250_000
        assert read(tmp_path, f"%{run}\n1 2\n").labels == [1, 2]
        assert read(tmp_path, f"from,to,x{run}x\na,b,c\nb,x{run}x,c\n").labels == ["a", "b", f"x{run}x"]
        refuse(tmp_path, f"p sp 2 1\na 1 2 1{run}x\n" if unit != "%" else f"{run}\na\n", "line 2: ")

"""DIMACS, .npz and packing."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse

import gbdsl as gb
from tests.support.isolation import run_script

ROADS = "c roads\np sp 4 4\nc arcs\na 1 2 7\na 2 1 7\na 1 2 5\na 2 3 -1\n"
KINDS = "parquet", "file", "stream"
PACKERS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="graph", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return gb.read(tmp_path / name, **options)

    return write_and_read


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def saved(table, kind="parquet", **options):
    sink = pa.BufferOutputStream()
    if kind == "parquet":
        pq.write_table(table, sink, **options)
    else:
        with getattr(pa.ipc, f"new_{kind}")(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(table)
    return sink.getvalue().to_pybytes()


def npz(**changes):
    arrays = {"format": b"csr", "shape": [2, 2], "indptr": [0, 1, 2], "indices": [1, 0], "data": [5, 6], **changes}
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, array in arrays.items():
            if array is not None:
                archive.writestr(f"{name}.npy", bytes(array) if isinstance(array, bytearray) else npy(array))
    return file.getvalue()


@pytest.mark.parametrize(
    "content", [ROADS, ROADS.upper(), "Roads\n\n" + ROADS, ROADS.replace(" ", " \t").encode("utf-16")]
)
def test_dimacs_keeps_the_shortest_of_parallel_arcs(read, content):
    A = read(content)
    assert (A.labels, A.dtype, A.to_dict()) == ([1, 2, 3, 4], np.int64, {(0, 1): 5, (1, 0): 7, (1, 2): -1})


def test_options_apply_to_every_format(read):
    assert read(ROADS, dup="plus").to_dict()[0, 1] == 12
    assert read(ROADS, directed=False).to_dict() == {(0, 1): 5, (1, 0): 5, (1, 2): -1, (2, 1): -1}
    assert read(npz(), directed=False, dup="max").to_dict() == {(0, 1): 6, (1, 0): 6}
    market = "%%MatrixMarket matrix coordinate integer {}\n2 {} 2\n1 2 4\n2 1 4\n"
    assert read(market.format("general", 2), directed=False).to_dict() == {(0, 1): 4, (1, 0): 4}
    assert read(market.format("symmetric", 2), dup="max").to_dict() == {(0, 1): 4, (1, 0): 4}
    with pytest.raises(gb.Error, match="only a square matrix"):
        read(market.format("general", 3), directed=False)
    with pytest.raises(gb.Error, match="only to edge lists"):
        read(ROADS, header=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("c nothing\n", "line 1: the file ends before"),
        ("a 1 2 3\np sp 2 1\n", "line 1: expected the line `p sp"),
        ("p max 2 1\n", "line 1: the DIMACS problem 'max'"),
        (ROADS[:-9], "line 6: the file ends after 3 of the 4"),
        (ROADS + "a 1 1 1\n", "line 8: the header announces 4"),
        (ROADS.replace("2 3", "2 5"), "line 7: the head '5' is out of range"),
        (ROADS.replace(" -1", ""), "line 7: an entry must be `tail head weight`"),
        (ROADS.replace("c arcs", "v 1 2 3"), "line 3: expected an arc"),
    ],
)
def test_dimacs_faults(read, content, message):
    with pytest.raises(gb.Error, match=rf"g\.gr, {message}"):
        read(content, "g.gr")


@pytest.mark.filterwarnings("ignore:.*could be an edge")
@pytest.mark.parametrize("suffix", [".txt", ".csv", ".e", ".v", ".gr", ".npz", ".gb"])
@pytest.mark.parametrize("banner", ["", "%%MatrixMarket matrix coordinate real general\n"])
def test_matrix_market_is_read_under_any_name(read, banner, suffix):
    A = read(banner + "3 4 1\n1 2 5\n", "g" + suffix)
    assert (A.shape, A.dtype, A.to_dict()) == ((3, 4), float, {(0, 1): 5})


@pytest.mark.parametrize(("suffix", "cause"), [(".npz", "not a zip archive"), (".gb", "a program")])
def test_edges_under_the_name_of_something_else(read, suffix, cause):
    with pytest.raises(gb.Error, match=cause):
        read("1 2\n", "g" + suffix)
    assert read("1 2\n", "g" + suffix, format="edges").labels == [1, 2]


def test_unmarked_utf16_that_starts_in_another_script(read):
    assert read(("% " + "Москва" * 9 + "\n2 2 1\n1 2\n").encode("utf-16-le")).to_dict() == {(0, 1): True}


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32])
def test_what_scipy_saves(tmp_path, layout, dtype):
    x = np.random.default_rng(3).integers(0, 3, (4, 6)).astype(dtype)
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.coo_array(x).asformat(layout), compressed=dtype is bool)
    A = gb.read(tmp_path / "x.npz")
    assert (A.dtype, A.labels) == (dtype, None)
    np.testing.assert_array_equal(A.to_dense(), x)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npz()[:-30], "truncated or damaged"),
        (npz(format=None), "not a SciPy sparse matrix"),
        (npz(format=b"lil"), "'lil' is not supported"),
        (npz(indptr=None), "'indptr' is missing"),
        (npz(indptr=[0, 2, 1]), "corrupt"),
        (npz(indices=[2, 0]), "out of range"),
        (npz(format=b"coo", row=[0, -1], col=[0, 0]), "out of range"),
        (npz(format=b"coo", row=[0.5, 1], col=[0, 0]), "list of integers"),
        (npz(data=[1j, 2j]), "complex"),
        (npz(data=np.array([print, print])), "Object arrays cannot be loaded"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_npz_faults(read, content, cause):
    with pytest.raises(gb.Error, match=rf"g\.npz: .*{cause}"):
        read(content, "g.npz")


@pytest.mark.parametrize("pack", PACKERS)
def test_damaged_packing_is_never_taken_for_the_end(read, pack):
    whole = pack(b"1 2\n" * 100)
    flipped = whole[:20] + bytes([whole[20] ^ 1]) + whole[21:]
    assert read(whole + bytes(8)).nvals == 1
    for content in (whole[:-3], flipped, whole + whole[:-3], whole + flipped, whole + b"3 4\n" * 9):
        with pytest.raises(gb.Error, match=r"graph: the \w+ data is (truncated|damaged)"):
            read(content)
    with pytest.raises(gb.Error, match="packed twice"):
        read(pack(whole))


def test_only_what_a_file_needs_is_imported(tmp_path):
    (tmp_path / "small").write_text("a,b\nb,c\n")
    (tmp_path / "numbers").write_text("".join(f"{k},{k + 1}\n" for k in range(60_000)))
    (tmp_path / "large").write_text("".join(f"v{k},v{k + 1}\n" for k in range(50_000)))
    (tmp_path / "table").write_bytes(saved(pa.table({"u": ["a"], "v": ["b"]})))
    script = f"""
        import sys
        for name in "small", "numbers", "large", "table":
            gb.read({str(tmp_path)!r} + "/" + name)
            print(",".join(sorted({{"numpy", "pyarrow", "pandas", "scipy", "llvmlite"}} & set(sys.modules))))
    """
    assert run_script(script) == ["numpy", "llvmlite,numpy", "llvmlite,numpy,pyarrow", "llvmlite,numpy,pyarrow"]

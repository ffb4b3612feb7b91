"""`gb.read`, against SciPy's reader and against matrices written out here."""

import codecs
import gzip
import re
import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import gbdsl as gb

SAMPLE = "%%MatrixMarket matrix coordinate real symmetric\n% café\n3 3 3\n2 1 1.5\n3 2 -2e1\n3 3 0\n"
SAMPLE_ENTRIES = {(0, 1): 1.5, (1, 0): 1.5, (1, 2): -20.0, (2, 1): -20.0, (2, 2): 0.0}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        path = tmp_path / "graph.mtx"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return gb.read(path)

    return write_and_read


def market(kind, *lines):
    """The banner is line 1."""
    layout = "" if kind.startswith("array") else "coordinate "
    symmetry = "" if re.search("symmetric|hermitian", kind) else " general"
    return "\n".join([f"%%MatrixMarket matrix {layout}{kind}{symmetry}", *lines, ""])


@pytest.mark.parametrize(
    "name",
    "LFAT5 bcsstk13 comments_west0067 full full_symmetric hpec_coauthors jagmesh7 karate lp_afiro skew_fp64".split(),
)
def test_public_files_read_as_in_scipy(shared_data, name):
    path = shared_data / "matrices" / f"{name}.mtx"
    actual, expected = gb.read(path), scipy.sparse.csr_array(scipy.io.mmread(path))
    assert (actual.shape, actual.nvals) == (expected.shape, expected.nnz)
    assert actual.dtype == (bool if scipy.io.mminfo(path)[4] == "pattern" else expected.dtype)
    np.testing.assert_array_equal(actual.to_dense(), expected.toarray())


@pytest.mark.parametrize("name", ["west0067_noheader", "west0067_jumbled"])
def test_public_files_of_one_matrix_agree(shared_data, name):
    expected = scipy.io.mmread(shared_data / "matrices" / "west0067.mtx").toarray()
    np.testing.assert_array_equal(gb.read(shared_data / "matrices" / f"{name}.mtx").to_dense(), expected)


@pytest.mark.parametrize(
    ("name", "dtype", "at_3_0", "at_0_1"),
    [
        ("matrix_bool", bool, False, True),
        ("matrix_int8", np.int8, -128, 127),
        ("matrix_uint64", np.uint64, 0, 2**64 - 1),
        ("matrix_fp32", np.float32, -np.inf, np.inf),
        ("cover", np.int32, 4, 2),
        ("cover_structure", bool, True, True),
    ],
)
def test_public_files_with_a_type_line(shared_data, name, dtype, at_3_0, at_0_1):
    A = gb.read(shared_data / "matrices" / f"{name}.mtx")
    assert (A.dtype, A.nvals, A.to_dict()[3, 0], A.to_dict()[0, 1]) == (dtype, 12, at_3_0, at_0_1)


def test_public_file_with_no_entries(shared_data):
    A = gb.read(str(shared_data / "matrices" / "empty.mtx"))
    assert (A.shape, A.dtype, A.nvals) == ((3, 4), np.int32, 0)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("scale", [1, np.pi])
def test_what_scipy_writes(tmp_path, symmetry, layout, scale):
    x = np.random.default_rng(1).integers(-2, 3, (6, 7)) * scale
    square = x[:, :6]
    x = {"general": x, "symmetric": square + square.T, "skew-symmetric": square - square.T}[symmetry]
    scipy.io.mmwrite(tmp_path / "x.mtx", layout(x), symmetry=symmetry)
    A = gb.read(tmp_path / "x.mtx")
    assert (A.dtype, A.nvals) == (x.dtype, np.count_nonzero(x))
    np.testing.assert_array_equal(A.to_dense(), x)


@pytest.mark.parametrize(
    "content",
    [
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.encode("cp1252"),
        SAMPLE.encode("utf-16"),
        SAMPLE.encode("utf-16-le"),
        SAMPLE.encode("utf-16-be"),
        codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
        SAMPLE.encode("utf-32"),
        gzip.compress(SAMPLE.replace("\n", "\r\n").encode("utf-16"), mtime=0),
        SAMPLE.replace("\n", "\r"),
        SAMPLE.replace("\n", " \n\n  ").replace(" ", "\t"),
        SAMPLE.replace(" ", "\N{NO-BREAK SPACE}"),
        SAMPLE.rstrip(),
        SAMPLE.upper(),
        SAMPLE[1:],
        SAMPLE.replace("MatrixMarket", "Matrix Market"),
        SAMPLE.replace("MatrixMarket", "MatrixMarkt"),
        "\n% saved today\n" + SAMPLE + "% the end\n",
        SAMPLE.replace("1.5", "1,5"),
        "Exported on 3 May\n\n" + SAMPLE,
        SAMPLE.replace("1.5", "+.15D+01 % a remark"),
    ],
    ids=lambda content: "",
)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    assert read(content).to_dict() == SAMPLE_ENTRIES


@pytest.mark.parametrize(
    ("content", "dtype", "entries"),
    [
        (market("integer", "2 2 3", "1 2 3", "2 1 1", "1 2 4"), np.int64, {(0, 1): 7, (1, 0): 1}),
        (market("integer", "1 2 2", "1 1 9007199254740993", "1 2 1e3"), np.int64, {(0, 0): 2**53 + 1, (0, 1): 1000}),
        (market("integer", "1 1 1", f"1 1 {2**64 - 1}"), np.uint64, {(0, 0): 2**64 - 1}),
        (market("pattern symmetric", "2 2 2", "1 2", "2 1"), bool, {(0, 1): True, (1, 0): True}),
        (market("pattern", "%%GraphBLAS type int8_t", "1 1 1", "1 1"), np.int8, {(0, 0): 1}),
        (
            market("real", "%%GraphBLAS type float", "1 1 1", "1 1 3.4028235e38"),
            np.float32,
            {(0, 0): 2.0**128 - 2.0**104},
        ),
        (market("real", "0 0 0"), np.float64, {}),
        (market("array real", "0 3"), np.float64, {}),
        ("2 2 1\n1 2\n", bool, {(0, 1): True}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*added up")
def test_types_and_values(read, content, dtype, entries):
    A = read(content)
    assert (A.dtype, A.to_dict()) == (dtype, entries)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "ends before"),
        ("a,b\n1,2\n", 1, "expected the sizes"),
        (bytes(range(256)), 1, "expected the sizes"),
        (SAMPLE.encode("utf-16")[:-1], 6, "UTF-16 text is truncated"),
        (market("complex", "1 1 1", "1 1 1 1"), 1, "complex"),
        (market("real symetric"), 1, "banner must have 4 words"),
        (market("reel", "1 1 0"), 1, "did you mean `real`"),
        (market("array pattern", "1 1"), 1, "pattern"),
        (market("real", "%%GraphBLAS type int128_t", "1 1 0"), 2, "int128_t"),
        (market("real", "-1 1 0"), 2, "expected the sizes"),
        (market("real", f"{2**60 + 1} 1 0"), 2, "limit"),
        (market("real symmetric", "2 3 0"), 2, "square"),
        (market("real", "2 2 2", "1 1 1"), 3, "ends after 1 of the 2"),
        (market("real", "2 2 1", "1 1 1", "", "2 2 1"), 5, "announces 1 entries, but the file has 2"),
        (market("real", "2 2 2", "1 1 1", "2 2"), 4, "`row column value`"),
        (market("real", "2 2 1", "1 1 1 1"), 3, "`row column value`"),
        (market("pattern", "2 2 1", "1 1 5"), 3, "`row column`"),
        (market("real", "2 2 1", "0 1 1"), 3, "row '0' is out of range"),
        (market("real", "2 2 1", "1 3 1"), 3, "column '3' is out of range"),
        (market("real", "2 2 1", "1.5 1 1"), 3, "whole number"),
        (market("real", "2 2 1", "1 1 1,500"), 3, "decimals with a point"),
        (market("real", "2 2 1", "1 1 1e"), 3, "not a number"),
        (market("real", "2 2 1", "1 1 1_0"), 3, "not a number"),
        (market("real", "2 2 1", "1 1 1e999"), 3, "out of range for fp64"),
        (market("integer", "2 2 1", "1 1 1.5"), 3, "whole number"),
        (market("integer", "2 2 1", "1 1 inf"), 3, "whole number"),
        (market("integer", "2 2 1", "1 1 1e999999999"), 3, "out of range"),
        (market("integer", "2 2 2", "1 1 -1", f"1 2 {2**63}"), 4, "out of range for int64"),
        (market("integer", "%%GraphBLAS type int8_t", "1 1 1", "1 1 128"), 4, "out of range for int8"),
        (market("integer", "%%GraphBLAS type int8_t", "1 1 2", "1 1 99", "1 1 99"), 4, "sum is out of range"),
        (market("real", "%%GraphBLAS type float", "1 1 1", "1 1 1e39"), 4, "out of range for fp32"),
        (market("real symmetric", "2 2 2", "2 1 1", "1 2 1"), 4, "both sides"),
        (market("real skew-symmetric", "2 2 1", "1 1 1"), 3, "diagonal"),
        (market("integer skew-symmetric", "2 2 1", f"2 1 {-(2**63)}"), 3, "negative"),
        (market("array real", "2 2", "1", "2", "3"), 5, "ends after 3 of the 4"),
        (market("array real symmetric", "2000000000 2000000000", "1"), 3, "ends after 1 of"),
        (market("real", f"2 2 {10**15}", "1 1 1"), 3, "ends after 1 of"),
    ],
    ids=lambda part: part if isinstance(part, str) and "\n" not in part else "",
)
def test_a_fault_names_file_line_and_cause(read, content, line, cause):
    with pytest.raises(gb.Error, match=rf"(?s)graph\.mtx, line {line}: .*{re.escape(cause)}"):
        read(content)


def test_files_that_cannot_be_opened(read, tmp_path):
    with pytest.raises(gb.Error, match=r"graph\.mtx: the gzip data is truncated"):
        read(gzip.compress(SAMPLE.encode())[:-9])
    for path in (tmp_path, tmp_path / "absent.mtx", "a\0b"):
        with pytest.raises(gb.Error, match="cannot read"):
            gb.read(path)
    with pytest.raises(gb.Error, match="not int"):
        gb.read(0)


def test_a_shape_alone_takes_no_memory(read):
    tracemalloc.start()
    try:
        A = read(market("integer", "50000000 50000000 1", "50000000 2 7"))
        entries, peak = A.to_dict(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (A.shape, entries) == ((50_000_000,) * 2, {(49_999_999, 1): 7})
    assert peak < 5e6


@pytest.mark.parametrize("field", ["pattern", "integer", "real"])
def test_large_files_are_as_strict_as_small_ones(read, field):
    rng, n = np.random.default_rng(2), 10**5
    rows, cols = rng.integers(0, n, (2, n))
    values = {"pattern": np.ones(n, bool), "integer": rng.integers(0, 2**59, n), "real": rng.normal(size=n)}[field]
    columns = [rows + 1, cols + 1, values][: 2 if field == "pattern" else 3]
    lines = [" ".join(map(str, entry)) for entry in zip(*(column.tolist() for column in columns), strict=True)]
    A = read(market(field, f"{n} {n} {n}", *lines))
    assert A.dtype == values.dtype
    assert (A.to_scipy() != scipy.sparse.csr_array((values, (rows, cols)), (n, n))).nnz == 0
    good = lines[90_000]
    for bad in (good + ",5,", good + " 1", good.rpartition(" ")[0] + " ", " " + good.partition(" ")[2], "999" + good):
        lines[90_000] = bad
        with pytest.raises(gb.Error, match="line 90003: "):
            read(market(field, f"{n} {n} {n}", *lines))

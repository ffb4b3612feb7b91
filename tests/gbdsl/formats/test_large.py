"""The splitting of tidy blocks and the other paths of large files, against Python's own parsing and SciPy."""

import contextvars
import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from gbdsl.formats import edge_table, entry_lines, progress, text_files
from gbdsl.runtime.containers.edges import numbering, sorting
from gbdsl.runtime.host import pages
from tests.support.common import SCALE, assert_same


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch):
    monkeypatch.setattr(text_files, "LARGE_BYTES", 1)
    monkeypatch.setattr(numbering, "MANY_EDGES", 1)
    monkeypatch.setattr(numbering, "_PIECE", 64)
    monkeypatch.setattr(sorting, "MANY_ENTRIES", 1)
    monkeypatch.setattr(sorting, "_PIECE", 256)
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 1024)


@pytest.fixture
def only_tidy(monkeypatch):
    monkeypatch.delattr(edge_table.Table, "_carefully")
    monkeypatch.delattr(entry_lines.EntryLines, "_carefully")


def saved(tmp_path, lines):
    (tmp_path / "graph").write_text("\n".join(lines))
    return tmp_path / "graph"


def test_floats_are_rounded_as_python_rounds_them(tmp_path, only_tidy):
    rng, n = np.random.default_rng(4), 3000 * SCALE
    doubles = [x for x in rng.integers(0, 2**64, n, np.uint64).view(float).tolist() if abs(x) < 1e308]
    halfway = [(Decimal(x) + Decimal(math.nextafter(x, 0))) / 2 for x in doubles]
    words = [*map(repr, doubles), *map(repr, rng.random(n).tolist())]
    words += [f"{x:.{digits}e}" for x in halfway for digits in (17, 18, 25)]
    words += [f"{k}.0" for k in rng.integers(2**53, 2**55, n).tolist()] + [f"{x:.3f}" for x in rng.normal(size=n)]
    words += ["0", "-0", "+.5", "5.", "1e23", "4.9e-324", "1e-999", "0e999", "18446744073709551616.0", f"0.{1:040}"]
    head = ["%%MatrixMarket matrix coordinate real general", f"1 {len(words)} {len(words)}"]
    A = gb.read(saved(tmp_path, head + [f"1 {k} {word}" for k, word in enumerate(words, 1)]))
    assert A.to_coo()[2].tobytes() == np.array(list(map(float, words))).tobytes()


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("# edges", "{} \t{} {}"),
        ("to;kind;from;weight", '{1}; "a; b";"{0}";{2},0;;'),
        ("Title\nid,source,target,weight", "7,{},{},{}\n\n% checked"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*added up")
def test_tidy_edge_lists_need_no_careful_reading(tmp_path, only_tidy, head, form, directed):
    rng, n = np.random.default_rng(5), 5000
    names = np.unique(np.r_[rng.integers(0, 10**19, n - 2, np.uint64), np.array([0, 10**19 - 1], np.uint64)])
    rows, cols = np.r_[np.arange(n), rng.integers(0, 30, n)], np.r_[rng.permutation(n), rng.integers(0, 30, n)]
    weights = rng.integers(1, 9, 2 * n)
    lines = map(form.format, names[rows].tolist(), names[cols].tolist(), weights.tolist())
    A, expected = gb.read(saved(tmp_path, [head, *lines]), directed), scipy.sparse.csr_array((weights, (rows, cols)))
    if not directed:
        expected = expected + scipy.sparse.triu(expected, 1).T + scipy.sparse.tril(expected, -1).T
    assert A.labels == names.tolist() and (A.to_scipy() != expected).nnz == 0


@pytest.mark.parametrize(
    ("head", "form", "name"),
    [
        ("from,to", "{},{}", "v{}"),
        ("# so\nsource\ttarget", " {}\t{} \t", "New York {}\N{NO-BREAK SPACE}é"),
        ("kind;to;from", 'a;"{1}";"{0}"', 'Doe; ""{}""'),
        ("% names", "{}  {} ", "http://a.org/%20{}#0x1"),
    ],
)
def test_text_names_need_no_careful_reading(tmp_path, only_tidy, head, form, name):
    pairs = np.random.default_rng(3).integers(0, 300, (2000, 2)).tolist()
    A = gb.read(saved(tmp_path, [head, *(form.format(*map(name.format, pair)) for pair in pairs)]))
    assert "_items" not in vars(A._labels) and A.labels == sorted(A.labels)
    assert set(A.to_dict(labels=A.labels)) == {tuple(map(name.replace('""', '"').format, pair)) for pair in pairs}


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        ("V7,v8", "'V7' and 'v7' were read as two"),
        ("Straße,STRASSE", "were read as two"),
        ("From,To", "header is repeated"),
        ("v1,#REF!", "spreadsheet's error"),
        ("#v1,v2", "edge or a comment"),
        ("v1, ", "name is missing"),
        ('"v1,v2', "never closed"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_slip_far_down_among_names_is_named(tmp_path, odd, message):
    lines = [f"v{k},v{k + 1}" for k in range(3000)]
    with pytest.raises((gb.Error, UserWarning), match=f"line 2002: .*{message}"):
        gb.read(saved(tmp_path, ["from,to", *lines[:2000], odd, *lines[2000:]]))


def test_whole_numbers_of_every_length(tmp_path, only_tidy):
    names = sorted({0, 2**64 - 1, *(10**k + d for k in range(20) for d in (-1, 0, 7))})
    weights = [sign * min(name, 2**63 - 1) for name, sign in zip(names, itertools.cycle((1, -1)), strict=False)]
    A = gb.read(saved(tmp_path, map("{0} {0} {1:+}".format, names, weights)), format="edges", header=False)
    assert A.labels == names and A.to_coo()[2].tolist() == weights


@pytest.mark.parametrize("name", [2**64, 2 * 10**19, 10**20, 28446744073709551616 + 10**19])
def test_a_name_beyond_64_bits_does_not_wrap(tmp_path, name):
    assert gb.read(saved(tmp_path, ["1 2", f"2 {name}", "1 3"])).labels == [1, 2, 3, name]


def test_a_file_that_threads_read_together(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "_PIECE", 1000)
    path = saved(tmp_path, [f"{k} {k + 1}" for k in range(3000)])
    assert pages.read_whole(str(path)) == path.read_bytes()


@pytest.mark.parametrize(
    ("odd", "edge", "weight"),
    [
        ("5 7 0.5", (5, 7), 0.5),
        ("5\N{NO-BREAK SPACE}7 inf # far", (5, 7), math.inf),
        ("-5 7 1", (-5, 7), 1),
        (f"{10**20} 7 1", (10**20, 7), 1),
        ("05 07 1", ("05", "07"), 1),
    ],
)
def test_one_odd_line_far_down(tmp_path, odd, edge, weight):
    lines = [f"{k} {k + 1} 3" for k in range(3000)]
    A = gb.read(saved(tmp_path, [*lines[:2000], odd, *lines[2000:]]), header=False)
    labels, name = A.labels, type(edge[0])
    found = {(labels[i], labels[j]): value for (i, j), value in A.to_dict().items()}
    assert found == {**{(name(k), name(k + 1)): 3 for k in range(3000)}, edge: weight}


@pytest.mark.parametrize(
    "bad", ["1 2", "1 2 3 4", "1 2 3x", "1 2 1e", "1 2 -", "1 2 1e999", f"1 2 {10**19}", "1 2-3", "1 2 0x1"]
)
@pytest.mark.parametrize(("head", "lead"), [("# edges", ""), ("p sp 3000 3000", "a ")])
def test_a_bad_line_far_down_is_named(tmp_path, head, lead, bad):
    lines = [f"{lead}{k + 1} 1 3" for k in range(3000)]
    lines[2000] = lines[2900] = lead + bad
    with pytest.raises(gb.Error, match="line 2002: "):
        gb.read(saved(tmp_path, [head, *lines]))


@pytest.mark.parametrize("dup", ["plus", "times", "min", "max", "first", "second"])
@pytest.mark.parametrize(("least", "step"), [(0, 1), (10**6, 2), (10**18, 2), (0, 10**15)])
def test_repeats_are_combined_in_the_order_of_the_file(tmp_path, dup, least, step):
    rng = np.random.default_rng(8)
    rows, cols, values = np.r_[rng.integers(0, 200, 900), [3] * 900], np.arange(1800) % 200, rng.random(1800)
    if least:  # rows that are in order take another way
        rows = np.sort(rows)
    lines = map("{} {} {}".format, least + step * rows, least + step * cols, values)
    A = gb.read(saved(tmp_path, lines), dup=dup)
    assert A.labels == list(range(least, least + 200 * step, step))
    assert_same(A, gb.Matrix.from_coo(rows, cols, values, dup=dup))


@pytest.mark.parametrize("step", [2, 1000])
def test_lists_with_one_column_of_names(tmp_path, step):
    vector = gb.Vector.from_coo(step * np.arange(500), np.arange(500))
    gb.write(tmp_path / "v.csv", vector)
    assert_same(gb.read(tmp_path / "v.csv"), vector)
    (tmp_path / "g.v").write_text("".join(f"{step * k}\n" for k in reversed(range(500))))
    (tmp_path / "g.e").write_text(f"{7 * step} {3 * step}\n")
    A = gb.read(tmp_path / "g.e")
    assert (A.labels, A.to_dict()) == (list(range(0, 500 * step, step)), {(7, 3): True})


@pytest.mark.filterwarnings("ignore:.*added up")
def test_undirected_float_sums_are_symmetric(tmp_path):
    rng = np.random.default_rng(6)
    lines = map("{} {} {}".format, *rng.integers(0, 9, (2, 3000)), rng.random(3000))
    dense = gb.read(saved(tmp_path, lines), directed=False).to_dense()
    np.testing.assert_array_equal(dense, dense.T)


def test_progress_is_reported(tmp_path):
    heard = []
    context = contextvars.copy_context()
    context.run(progress.LISTENER.set, lambda *report: heard.append(report))
    context.run(gb.read, saved(tmp_path, ["1 2"] * 5000))
    fractions = [fraction for stage, fraction in heard if stage == "parsing"]
    assert len(fractions) > 3 and fractions == sorted(fractions) and fractions[-1] == 1

"""Ranks read what one machine reads, and write the bytes that it writes."""

import gzip
import os
import warnings
from unittest import mock

import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import assert_same, random_container
from tests.support.ranks import mpiexec, needs_mpi, on_ranks, same_error

READER = "gbdsl.parallel_files.reading"
BANNER = "%%MatrixMarket matrix coordinate"


def lines(*columns, between=" "):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def texts(count):
    """By name. Some differ from share to share: in the type of their weights, or of their names."""
    rng = np.random.default_rng(count)
    i, j, x = rng.integers(1, count // 4, (3, count))
    low, high, sizes = np.minimum(i, j), np.maximum(i, j), f"{count // 4} {count // 4} {count}\n"
    words = np.array([f"n{k}é" for k in range(count)])
    return {
        "general.mtx": f"{BANNER} real general\n% a comment\n{sizes}{lines(i, j, x / 8)}",
        "symmetric.mtx": f"{BANNER} integer symmetric\n{sizes}{lines(high, low, x)}",
        "skew.mtx": f"{BANNER} integer skew-symmetric\n{sizes}{lines(high + 1, low, x)}".replace(
            f"\n{count // 4} {count // 4} ", f"\n{count} {count} ", 1
        ),
        "pattern.mtx": f"{BANNER} pattern general\n{sizes}{lines(i, j)}".replace("\n", "\r\n"),
        "snap.txt": f"# Nodes: 5 Edges: {count}\n{lines(i * 10**12, j * 10**12, between=chr(9))}"[:-1],
        "names.csv": "\ufeffweight,source,target\n" + lines(x, words[i], words[j], between=","),
        "late_word.tsv": lines(i, j, between="\t") + "1\tlast\n",
        "late_real.el": lines(i, j, x) + "1 2 0.5\n",
        "both_ways.el": lines(np.r_[i, j], np.r_[j, i], np.r_[x, x]),
    }


def read_both(path, **options):
    """The result with its labels and warnings: of the ranks, and of one machine."""
    for target in "mpi", "cpu":
        with gb.options(target=target), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield (x := gb.read(path, **options)), x._labels and list(x._labels), {str(w.message) for w in caught}


def assert_read_alike(path, **options):
    (ours, *about), (expected, *said) = read_both(path, **options)
    assert_same(ours, expected, f"{path} {options}")
    assert about == said, (path, about[1], said[1])
    return ours


def by_first(world, make, *args):
    if world.rank == 0:
        make(*args)
    world.Barrier()


def check_texts(world, folder):
    for count in 40, 150_000:  # the parsers differ
        for name, text in list(texts(count).items())[:: 1 if count == 40 else 6]:
            by_first(world, (folder / name).write_bytes, text.encode())
            ways = [{}, {"directed": False}, {"dup": "second", "directed": False}, {"dup": "first"}]
            for options in ways[: 4 if count == 40 else 1]:
                A = assert_read_alike(folder / name, **options)
            assert A.local().nvals < A.nvals * (0.7 if count == 40 else 0.4)
    by_first(world, (folder / "packed.csv.gz").write_bytes, gzip.compress(texts(400)["names.csv"].encode()))
    assert_read_alike(folder / "packed.csv.gz")


def check_parquet(world, folder):
    import pyarrow as pa
    import pyarrow.parquet as pq

    i, j, x = np.random.default_rng(0).integers(0, 300, (3, 1000))
    for ends in (i, j), (i.astype(str), j.astype(str)):
        table = pa.table([x / 2, *ends], ["weight", "src", "dst"])
        for rows, size in (1000, 1000), (1000, 70), (2, 1):
            by_first(world, pq.write_table, table[:rows], folder / "edges.parquet", size)
            assert_read_alike(folder / "edges.parquet", dup="min")
    by_first(world, pq.write_to_dataset, table.set_column(0, "weight", pa.array(x % 4)), folder / "parts", ["weight"])
    assert_read_alike(folder / "parts", dup="max", columns=("src", "dst", "weight"))


def check_writing(world, folder):
    rng = np.random.default_rng(0)
    by_first(world, (folder / "names.csv").write_text, texts(400)["names.csv"])
    named, flags = (
        gb.read(folder / "names.csv", dup="min"),
        gb.Matrix.from_parts([world.rank], [0], world.rank > 0, (9, 9)),
    )
    vector = gb.run("return u", random_container(rng, (50,), 0.5, np.float32))
    for k, x in enumerate([named, flags, vector, gb.Matrix.from_parts([], [], shape=(2, 2))]):
        whole = x._of(type(x).from_coo(*x.to_coo(), x.shape)._data, x._labels)
        for suffix in "mtx", "csv", "e", "tsv.gz", "mtx.xz", "npz", "parquet", "parquet/", "arrow":
            path, other = (f"{folder}/{name}{k}{'parts' * suffix.endswith('/')}.{suffix}" for name in ("ours", "one"))
            gb.write(path, x)
            by_first(world, gb.write, other, whole)
            if suffix in ("mtx", "csv", "e"):
                assert (folder / path).read_bytes() == (folder / other).read_bytes()
            with gb.options(target="cpu"):
                assert_same(again := gb.read(path), whole, path)
                assert list(again._labels or ()) == list(x._labels or ())
    return named


def check_failed_writing(world, folder, A):
    by_first(world, (folder / "kept.mtx").write_text, "old")
    before = world.bcast(sorted(os.listdir(folder)))
    with mock.patch("os.fsync", side_effect=OSError(28, "No space left") if world.rank == 1 else None):
        for name in "kept.mtx", "new.e", "new/":
            with same_error(world, "cannot write .*: No space left"):
                gb.write(f"{folder}/{name}", A)
    with same_error(world, "to different files"):
        gb.write(folder / f"{world.rank}.mtx", A)
    assert sorted(os.listdir(folder)) == before and (folder / "kept.mtx").read_text() == "old"


def check_faults(world, folder):
    good = texts(400)["general.mtx"].splitlines(keepends=True)
    faulty = {
        "bad.mtx": [*good[:390], "1 x 1\n", *good[391:]],
        "short.mtx": good[:-1],
        "twice.mtx": [good[0].replace("general", "symmetric"), "9 9 2\n", "1 2 3\n", "2 1 3\n"],
    }
    for name, text in faulty.items():
        by_first(world, (folder / name).write_text, "".join(text))
    for name in *faulty, "missing.mtx":
        with gb.options(target="cpu"), pytest.raises(gb.Error) as expected:
            gb.read(folder / name)
        with pytest.raises(gb.Error) as found:
            gb.read(folder / name)
        assert str(found.value) == str(expected.value)
    with mock.patch(f"{READER}.LARGEST_REREAD", 0), same_error(world, "bad.mtx, line 391: "):
        gb.read(folder / "bad.mtx")
    with same_error(world, "read different files"):
        gb.read(folder / ("short.mtx" if world.rank else "bad.mtx"))


@on_ranks(3)
def test_files(world, folder):
    with mock.patch(f"{READER}.SMALLEST_SHARED", 0):
        with mock.patch(f"{READER}._by_first_rank", side_effect=AssertionError("it was not read in shares")):
            check_texts(world, folder)
            check_parquet(world, folder)
        A = check_writing(world, folder)
        for name in (
            "ours0.csv",
            "ours0.e",
            "ours0.npz",
            "ours0parts.parquet",
            "ours2.mtx",
            "ours2.parquet",
            "ours3.csv",
        ):
            assert_read_alike(folder / name)
        check_failed_writing(world, folder, A)
        check_faults(world, folder)


@needs_mpi
def test_the_command_prints_once(tmp_path, capsys):
    from gbdsl.cli import main

    (graph := tmp_path / "names.csv").write_text(texts(400)["names.csv"])
    words = ["run", "bfs_levels", str(graph), "source=n7é"]
    script = "import sys, gbdsl.cli\nfor more in sys.argv[1].split('|'): gbdsl.cli.main(sys.argv[2:] + more.split())"
    ways = ["", "--top 3", "-o -", f"-o {tmp_path}/{{}}.csv", "depth=1"]
    job = mpiexec(2, "-c", script, "|".join(ways).format("ours"), *words, "--target", "mpi")
    for more in ways:
        main([*words, *more.format("one").split()])
    assert (job.stdout, job.stderr) == capsys.readouterr() and "..." in job.stdout and "no input" in job.stderr
    assert (tmp_path / "ours.csv").read_text() == (tmp_path / "one.csv").read_text()

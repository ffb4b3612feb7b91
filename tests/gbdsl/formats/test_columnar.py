"""Parquet and Arrow files and folders, as PyArrow, pandas and Polars save and load them."""

import os

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gbdsl as gb
from gbdsl.formats import columnar
from tests.gbdsl.formats.test_formats import saved
from tests.gbdsl.formats.test_writing import assert_reads_back
from tests.runtime.containers.test_tables import EDGES, FRAME, ROWS, TABLE, edges
from tests.support.command import gbdsl

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "save",
    [
        FRAME.to_parquet,
        FRAME.set_axis([9, 7, 2, 5]).set_axis(["who", "whom", "km"], axis=1).to_parquet,
        FRAME.astype({"source": "category"}).assign(tags=[["a"]] * 4).to_parquet,
        lambda path: FRAME.to_parquet(path, row_group_size=1, compression="zstd", use_dictionary=False),
        lambda path: pq.write_table(TABLE, path, use_dictionary=False, column_encoding={"source": "DELTA_BYTE_ARRAY"}),
        lambda path: path.write_bytes(saved(TABLE, "file", compression="lz4")),
        lambda path: path.write_bytes(saved(TABLE, "stream", compression="zstd")),
        pl.from_pandas(FRAME).write_parquet,
        pl.from_pandas(FRAME).write_ipc,
        pl.from_pandas(FRAME).cast({"source": pl.Categorical}).write_ipc_stream,
        pl.from_pandas(FRAME).cast({"source": pl.Categorical}).write_parquet,
        lambda path: FRAME.assign(day=[1, 1, 2, 3]).to_parquet(path, partition_cols=["day"]),
        lambda path: FRAME.to_parquet(path, partition_cols=["source"]),
    ],
    ids=lambda save: "",
)
def test_what_other_programs_save(tmp_path, save):
    save(tmp_path / "graph")
    assert edges(gb.read(tmp_path / "graph")) == EDGES


def test_parts_may_differ_in_their_encoding(tmp_path):
    FRAME[:1].astype({"source": "category", "weight": "float32"}).to_parquet(tmp_path / "a.parquet")
    pl.from_pandas(FRAME[1:]).select("weight", "target", "source").write_ipc(tmp_path / "b.arrow")
    FRAME[:0].astype(object).to_parquet(tmp_path / "c.parquet")
    for name in "_SUCCESS", ".a.parquet.crc", "README.md":
        (tmp_path / name).write_text("not a part")
    assert edges(gb.read(tmp_path)) == EDGES
    assert edges(gb.read(tmp_path, columns=("target", "source"))) == {(v, u): True for u, v in EDGES}
    pd.DataFrame({"id": [1], "name": ["Al"]}).to_parquet(tmp_path / "nodes.parquet")
    with pytest.raises(gb.Error, match="parts differ"):
        gb.read(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(TABLE)[:-9], "truncated or damaged"),
        (saved(TABLE, "file")[:-9], "truncated or damaged"),
        (saved(TABLE, "stream")[:-8], "truncated or damaged"),
        (b"source,target\na,b\n", "neither Parquet nor Arrow"),
        (saved(pa.table({"u": [1, None], "v": [1, 2]})), "row 1 .*name is missing"),
        (saved(pa.table({"u": [[1]], "v": [1]})), "one name or number in each row"),
        (saved(pa.table({"u": pa.array([b"\xff"]).view(pa.string()), "v": ["a"]})), "damaged"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_faults(tmp_path, content, message):
    (tmp_path / "g.parquet").write_bytes(content)
    with pytest.raises(gb.Error, match=rf"g\.parquet.*{message}"):
        gb.read(tmp_path / "g.parquet")


def test_a_text_may_start_as_parquet_does(tmp_path):
    (tmp_path / "genes").write_text("PAR1,TP53\nTP53,PAR1")
    assert gb.read(tmp_path / "genes").labels == ["PAR1", "TP53"]


def test_other_programs_read_what_is_written(tmp_path):
    for name, load in ("g.parquet", pl.read_parquet), ("g.arrow", pl.read_ipc), ("parts/", pl.read_parquet):
        gb.write(f"{tmp_path}/{name}", nx.DiGraph([(u, v, {"weight": w}) for u, v, w in ROWS]))
        assert sorted(load(f"{tmp_path}/{name}").rows()) == sorted(ROWS)
    gb.write(tmp_path / "g.parquet", gb.Matrix.from_edges(ROWS))
    assert pq.read_schema(tmp_path / "g.parquet").metadata is None


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(columnar, "PART_ROWS", 3)
    A, folder = gb.Matrix.from_dense(np.eye(8, 9)), tmp_path / "parts"
    assert_reads_back(f"{folder}/", A)
    os.remove(folder / "part-00001-of-00003.parquet")
    with pytest.raises(gb.Error, match="only 2 of the 3 parts"):
        gb.read(folder)
    assert_reads_back(folder, gb.Matrix.from_edges(ROWS))
    with monkeypatch.context() as patch, pytest.raises(gb.Error, match="cannot write"):
        patch.setattr(columnar, "write", lambda *_: os.mkdir(tmp_path))
        gb.write(folder, A)
    (folder / "notes.txt").touch()
    with pytest.raises(gb.Error, match="other files"):
        gb.write(folder, A)
    assert edges(gb.read(folder)) == EDGES and os.listdir(tmp_path) == ["parts"] and len(os.listdir(folder)) == 3


@pytest.mark.parametrize(
    ("program", "expected"),
    [
        ("return [+_j A]", {"vertex": ["Al", "Bob", "Zoë"], "value": [2, 1249.75, 1.5]}),
        ("return select(A > 9)", {"source": ["Bob"], "target": ["Cy"], "value": [1250]}),
        (
            "a = [max_j A]\nb = [max_j A']",
            {"vertex": ["Al", "Bob", "Cy", "Zoë"], "a": [2, 1250, None, 1.5], "b": [1.5, 2, 1250, -0.25]},
        ),
        (
            "a = nvals(A)\nB = select(A > 9)",
            {"result": ["a", "B"], "row": [None, "Bob"], "col": [None, "Cy"], "value": [4, 1250]},
        ),
    ],
)
def test_the_command_line(tmp_path, monkeypatch, program, expected):
    monkeypatch.chdir(tmp_path)
    gb.write("parts/", gb.Matrix.from_edges(ROWS))
    (tmp_path / "p.gb").write_text(program)
    for name, load in ("out.parquet", pl.read_parquet), ("out.arrow", pl.read_ipc), ("out/", pl.read_parquet):
        assert gbdsl(f"run p.gb parts --target reference -o {name}") == (0, "", "")
        assert load(name).to_dict(as_series=False) == expected
    assert "is an input" in gbdsl("run p.gb parts -o parts/")[2]

"""The file readers under Hypothesis. GBDSL_TEST_SCALE makes the run longer, and GBDSL_FUZZ_SEED another one."""

import bz2
import csv
import gzip
import io
import lzma
import os
import warnings
from collections import Counter
from unittest import mock

import networkx as nx
import numpy as np
import pyarrow as pa
from hypothesis import HealthCheck, assume, given, seed, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import gbdsl as gb
from gbdsl.formats import text_files
from gbdsl.runtime.containers.edges import entries, numbering, sorting
from tests.gbdsl.formats.test_formats import KINDS, npz, saved
from tests.gbdsl.formats.test_writing import SUFFIXES, assert_reads_back
from tests.support.common import SCALE, assert_same
from tests.support.isolation import isolated

capped = isolated(memory=2 << 30, seconds=120 * SCALE)
TEXTS = [
    "%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 3\n1 1 1.5\n2 1 -2e3\n3 2 7\n",
    "%%MatrixMarket matrix coordinate integer skew-symmetric\n%%GraphBLAS type int8_t\n3 3 2\n2 1 100\n3 1 -7\n",
    "%%MatrixMarket matrix array integer general\n2 2\n1\n0\n3\n4\n",
    "%%MatrixMarket matrix coordinate pattern general\n%gbdsl: type=bool shape=2x2 labels 'a ~%5B1%5D\n2 2 1\n1 2\n",
    "3 3 2\n1 2\n3 1\n",
    "c roads\np sp 3 3\na 1 2 7\na 2 3 5\na 1 2 4\n",
    "# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId\n1\t2\n2\t30\n30\t1\n",
    "1 2 0.5\n2 3 1.5\n3 4 2\n4 1 1e3\n1 3 7\n1 2 7\n",
    "id,source,target,weight,kind\n7,1,2,3,a\n8,2,3,4,b\n9,3,1,5,c\n10,3,4,6,d\n",
    '"1";"2";0,5\n"2";"3";1,5\n3;4;2\n4;1;3\n',
    'Friends\nfrom,to,km\nAl,"Bob, Jr",1.5\nZoë,Al,2\n',
    "a b {'weight': 3}\nb c {'weight': 4}\n",
    "index,value,#gbdsl: type=fp32 shape=5\n0,1.5\n4,2\n",
    "#gbdsl: type=uint8 shape=3x3 labels 1 'a 'b\n1 a 5\na b 6\n",
    "% bip positive\n% 3 2 2\n1 1 2 99\n1 2 1 99\n2 1 3 99\n",
    "%MatrixMarket matrix coordinate pattern general\n% 3 3 2\n1 2\n3 1\n",
    "source\ttarget\tnote\nAl Roe\tZoë\tx/y\nZoë\thttp://a.b/#c\t\nBo\tAl Roe\t5%\n",
    'ann "bo roe"\ncy ann\nann dee\ndee cy\n',
]
DOCUMENTS = [
    "4 4\n2 4\n1 3\n2 4\n1 3\n",
    "% weights\n3 1 011 2\n1 1 2 5\n1 1 1 5\n2 2\n",
    '*Vertices 3\n1 "a b"\n2 c\n*Arcs\n1 2 0.5\n*Edgeslist\n1 2 3\n*Matrix\n0 1 0\n0 0 0\n2 0 0\n',
    'graph [\ndirected 1\nnode [ id 1 label "a" ]\nnode [ id 2 ]\nedge [ source 1 target 2 value 3 ]\n]\n',
    *("\n".join(write(nx.Graph([(1, "a", {"weight": 2})]))) for write in (nx.generate_graphml, nx.generate_gexf)),
]
PIECES = [
    *" \t\n\r,;|\"'#%{}/+-.eEd0123\0\x0b\x1c\x85\xa0\ufeff−²１é",
    *"// 00 007 1e999 1e-999 nan inf 1,500 1.500 0x1 #N/A source weight a c p sep=; labels general array".split(),
    *(str(2**bits + step) for bits in (7, 31, 53, 63, 64) for step in (-1, 0)),
    *("9" * 19, "9" * 5000, "1e" + "9" * 30, "\n\n", "\n1 2\n", "\n1 2 3\n", "\n1,2,3\n", " # so"),
]
OPTIONS = {
    "directed": st.booleans(),
    "dup": st.sampled_from(entries.DUPS),
    "header": st.booleans(),
    "columns": st.lists(st.sampled_from([0, 1, 2, 5, "source", "to"]), min_size=2, max_size=3),
    "encoding": st.sampled_from(["utf-8", "utf-16", "cp1251", "utf-7", "unicode_escape", "idna"]),
    "format": st.sampled_from(["mtx", "edges", "dimacs", "npz", "metis", "parquet"]),
}


def fuzz(examples, *strategies):
    def run(check):
        limits = settings(
            max_examples=examples * SCALE, deadline=None, database=None, suppress_health_check=list(HealthCheck)
        )
        seed(int(os.environ.get("GBDSL_FUZZ_SEED", "0")))(limits(given(*strategies)(check)))()

    return run


@st.composite
def edited(draw, originals, pieces):
    content = draw(originals)
    for _ in range(draw(st.integers(0, 4))):
        at = len(content) - draw(st.integers(0, len(content)))  # Hypothesis favours 0, and the rows are at the end
        content = content[:at] + draw(pieces) + content[at + draw(st.sampled_from([0, 0, 1, 1, 2, 9, 999])) :]
    return content


def outcome(path, **options):
    """What was read and any warnings, or None for a refusal."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            x = gb.read(path, **options)
        except gb.Error as error:
            assert path.stem in str(error) and not isinstance(error, MemoryError) and len(str(error)) < 1000
            return None
    assert all(warning.category is UserWarning for warning in caught), list(map(str, caught))
    assert_same(x, type(x).from_coo(*x.to_coo(), x.shape))
    assert x._labels is None or len(x._labels) == x.shape[0]
    return x, repr(x._labels), [str(warning.message) for warning in caught]


def outcome_if_large(path, **options):
    with (
        mock.patch.multiple(numbering, MANY_EDGES=1),
        mock.patch.multiple(sorting, MANY_ENTRIES=1, _PIECE=2),
        mock.patch.multiple(text_files, BLOCK_BYTES=8, LARGE_BYTES=1),
    ):
        return outcome(path, **options)


@capped
def test_any_text_is_read_or_refused_and_alike_by_arrow(tmp_path):
    pieces, refused = st.sampled_from(["", *PIECES]), Counter()
    texts = edited(st.sampled_from(TEXTS), pieces) | st.lists(pieces, max_size=30).map("".join)
    options = st.just({}) | st.lists(st.one_of(st.tuples(st.just(k), v) for k, v in OPTIONS.items()), max_size=2)

    @fuzz(400, texts, st.sampled_from([".txt", ".txt", ".csv", ".mtx", ".gr", ".e"]), options.map(dict))
    def check(text, suffix, options):
        (path := tmp_path / f"graph{suffix}").write_bytes(text.encode())
        (tmp_path / "graph.v").write_bytes(b"1\n2\n3\n4\n30\n" if len(text) % 4 else text.encode())
        found = outcome(path, **options)
        assert_same(outcome_if_large(path, **options), found)
        refused[found is None] += 1

    assert min(refused[True], refused[False]) > 40, refused


@capped
def test_any_bytes_are_read_or_refused(tmp_path):
    plain = [text.encode(code) for text in TEXTS[::5] for code in ("utf-16", "utf-16-be", "utf-32", "cp1252")]
    packed = [
        pack(TEXTS[0].encode()) for pack in (lambda data: gzip.compress(data, mtime=0), bz2.compress, lzma.compress)
    ]
    damaged = edited(st.sampled_from(plain) | st.sampled_from([*packed, npz()]), st.binary(max_size=3))
    small = st.lists(st.integers(-1, 3) | st.sampled_from([2**31 - 1, 2**31, 2**63 - 1]), max_size=4)
    any_array = arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0, max_side=3))
    member = st.tuples(
        st.sampled_from("format shape data indices indptr row col coords offsets gbdsl".split()),
        st.none() | small | any_array,
    )
    layouts = [{"format": name} for name in (b"csr", b"csc")] + [
        {"format": b"coo", "row": [0, 1], "col": [1, 1]},
        {"format": b"coo", "coords": [[0, 1]], "shape": [3]},
        {"format": b"dia", "offsets": [0], "data": [[1, 2]]},
        {"format": b"bsr", "data": [[[1]], [[2]]]},
    ]
    archives = st.builds(lambda a, b: npz(**a | dict(b)), st.sampled_from(layouts), st.lists(member, max_size=2))
    refused = Counter()

    @fuzz(200, st.one_of(damaged, archives, st.binary(max_size=40)))
    def check(content):
        (tmp_path / "graph").write_bytes(content)
        refused[outcome(tmp_path / "graph") is None] += 1

    assert min(refused[True], refused[False]) > 10, refused


@capped
def test_any_document_is_read_or_refused(tmp_path):
    marks = ["", "<", "</", ">", "[", "]", "*", "&e;", "<!DOCTYPE g [<!ENTITY e '1'>]>", " node [ ", " weight ", " id "]
    refused = Counter()

    @fuzz(150, edited(st.sampled_from(DOCUMENTS), st.sampled_from([*marks, *PIECES])))
    def check(text):
        (path := tmp_path / "graph.graph").write_bytes(text.encode())
        assert_same(outcome_if_large(path), found := outcome(path))
        refused[found is None] += 1

    assert min(refused[True], refused[False]) > 15, refused


@capped
def test_any_damage_to_parquet_or_arrow_is_survived(tmp_path):
    """Most edits that move bytes only break the footer, so these replace them."""
    texts = pa.array(["a", "b", "a long name, kept out of line"])
    tables = [
        pa.table({"source": texts, "target": texts[::-1].dictionary_encode(), "weight": [1.5, 2, 3]}),
        pa.table({"u": [0, 1, 2], "v": [1, 2, 0]}, metadata={"gbdsl": "gbdsl: type=bool shape=4x4"}),
    ]
    files = [saved(table, kind, compression=x) for table in tables for kind in KINDS for x in (None, "zstd")]
    files.append(saved(pa.table({"u": texts.cast(pa.string_view()), "v": texts}), "stream"))
    rng, refused = np.random.default_rng(int(os.environ.get("GBDSL_FUZZ_SEED", "0"))), Counter()
    for k in range(300 * SCALE):
        content = np.frombuffer(files[k % len(files)], np.uint8).copy()
        content[rng.integers(0, len(content), 1 + k % 3)] = rng.choice([0, 1, 127, 255, rng.integers(256)])
        (tmp_path / "graph").write_bytes(content.tobytes())
        refused[outcome(tmp_path / "graph") is None] += 1
    assert min(refused[True], refused[False]) > 30, refused


@capped
def test_any_labels_read_back(tmp_path):
    words = st.sampled_from("u v from to src dst Source target weight id a1 a2 e 1e 1d5 nan 1 1.0 ë e\u0308".split())
    text = st.lists(words | st.sampled_from([*PIECES[:50], *"@:=?&()_"]), max_size=3).map("".join)
    numbers = st.integers(-2, 5) | st.integers()
    labels = st.one_of(
        *(st.lists(kind, min_size=1, max_size=5, unique=True).map(sorted) for kind in (words, text, numbers)),
        st.lists(st.one_of(numbers, st.text(), st.tuples(text, numbers)), min_size=1, max_size=5, unique=True),
    )
    weights = st.sampled_from([st.none(), st.integers(0, 3), st.floats(allow_nan=False)])

    @fuzz(120, labels, weights, st.sampled_from(SUFFIXES), st.data())
    def check(labels, weights, suffix, data):
        graph, vertex = nx.empty_graph(labels, nx.DiGraph), st.sampled_from(labels)
        targets = data.draw(st.permutations(labels) | st.lists(vertex))
        graph.add_weighted_edges_from((u, v, data.draw(weights)) for u, v in zip(labels, targets, strict=False))
        with warnings.catch_warnings(action="ignore"):
            assert_reads_back(tmp_path / f"graph{suffix}", gb.Matrix.from_networkx(graph))


@capped
def test_what_the_csv_module_saves_is_never_misread(tmp_path):
    word = st.text("abzë'._-", min_size=1, max_size=3).map("N{}".format)
    name = st.builds("{}{}{}".format, word, st.sampled_from(["", "", " ", ", ", ";", '"', "#", "%"]), word)
    names = st.one_of(st.lists(kind, min_size=3, max_size=6, unique=True) for kind in (name, st.integers(0, 10**19)))
    form = st.fixed_dictionaries(
        {
            "delimiter": st.sampled_from(",;\t "),
            "lineterminator": st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
        }
    )
    weights = st.sampled_from([st.none(), st.integers(-9, 10**6), st.floats(allow_nan=False)])
    heads = st.sampled_from([[], [["Source", "TARGET", "weight"]], [["Trips in May"], [], ["from", "to", "km"]]])
    encodings, is_read = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), Counter()

    @fuzz(120, names, weights, heads, form, encodings, st.data())
    def check(names, weights, head, form, encoding, data):
        expected = {pair: data.draw(weights) for pair in zip(names, np.roll(np.array(names, object), 1), strict=True)}
        width = 2 if None in expected.values() else 3
        rows = [*head, *([*pair, weight] for pair, weight in expected.items())]
        assume(not any(all(mark in f"{u}{v}" for u, v in expected) for mark in ",;"))  # it could be the delimiter
        csv.writer(text := io.StringIO(), **form).writerows(row[:width] for row in rows)
        (tmp_path / "graph.csv").write_bytes(text.getvalue().encode(encoding))
        found = outcome(tmp_path / "graph.csv")
        is_read[found is not None] += 1
        if found and not found[2]:
            A, labels = found[0], found[0].labels
            assert {(labels[i], labels[j]): x if width == 3 else None for (i, j), x in A.to_dict().items()} == expected

    assert is_read[True] > 20 * is_read[False], is_read

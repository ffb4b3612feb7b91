"""Edge lists as people save them, against the graphs that they spell out."""

import bz2
import contextlib
import gzip
import lzma
import re

import networkx as nx
import pytest

import gbdsl as gb

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [("Zoë", "Al", 1.5), ("Al", "Bob", 2.0), ("Bob", "Zoë", -0.25), ("Bob", "Cy", 1250.0)]
WEIGHTED = {(u, v): w for u, v, w in ROWS}
CSV = "source,target,weight\n" + "".join(f"{u},{v},{w}\n" for u, v, w in ROWS)
BARE = CSV.partition("\n")[2]
PATH = {(1, 2): True, (2, 10): True, (10, 3): True}
NUMBERS = "1 2\n2 10\n10 3\n"
FRIENDS = "Al,Bob\nBob,Cy\nCy,Al\nCy,Di\nDi,Ed\nEd,Al\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="graph.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return gb.read(tmp_path / name, **options)

    return write_and_read


def edges(A):
    labels = A.labels
    assert labels == sorted(labels) and A.shape == (len(labels),) * 2
    return {(labels[i], labels[j]): value for (i, j), value in A.to_dict().items()}


def each_line(pattern, text):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in text.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        *(text.replace(",", mark) for text in (CSV, BARE) for mark in (",", ";", "\t", " ", "|", " , ", ",\t", "  ")),
        *(CSV.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        *(CSV.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,\n", " \n ", ",,\n", "\n# so\n")),
        *(pack(CSV.encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        *(pack(CSV[:30].encode()) + pack(CSV[30:].encode()) for pack in (gzip.compress, bz2.compress, lzma.compress)),
        *(head + "\n" + BARE for head in ("SOURCE,Target,WEIGHT", "From Node,To Node,Cost (€)", "who,whom,km")),
        *(title + CSV for title in ("Friends\n", "Friends,,\n,,\n", "Friends, 2024\n\n", "sep=,\n", "% a\n# b\n")),
        *(BARE.replace(",", mark).replace(".", ",") for mark in "; \t"),
        CSV.rstrip(),
        CSV + CSV.partition("\n")[0],
        "Friends\n" + BARE,
        "Friends of mine\n" + BARE.replace(",", " "),
        "Friends, 2024\nwho,whom,km\n" + BARE,
        each_line('"{}","{}","{}"', CSV).replace(".", ","),
        each_line(' "{} " , "{}",{}', CSV),
        each_line("'{}' '{}' {}", BARE),
        each_line('{},{},{},"a, ""b""\nc"', CSV),
        each_line("{2},x,{1},{0}", CSV),
        each_line("{} {} {} 1700000000", BARE),
        each_line("{} {} {} # checked", BARE),
        each_line("{} {} {{'colour': 'red', 'weight': {}}}", BARE),
        ",who,whom,km\n" + each_line("7,{},{},{}", BARE),
        "source,target,year,weight\n" + each_line("{},{},1999,{}", BARE),
    ],
    ids=lambda content: "",
)
def test_a_weighted_list_reads_the_same_however_it_was_saved(read, content):
    A = read(content)
    assert (A.dtype, edges(A)) == (float, WEIGHTED)


@pytest.mark.parametrize(
    "content",
    [
        NUMBERS,
        "# Directed graph: a.txt\n# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\n" + NUMBERS.replace(" ", "\t"),
        "1 2\n2\t10\n  10 \t 3  \n",
        "1\t2\n2\t\t10\n10 3\n",
        "a b\n" + NUMBERS,
        "A small graph\nleft right\n" + NUMBERS,
        "Trips from here to there\n" + NUMBERS,
        "My graph\n\nsource target\n" + NUMBERS,
        "1.0 2.0\n2 1.000000000000000000e+01\n1e+01 3\n",
        "1 2 {}\n2 10 {}\n10 3 {}\n",
        "1 2 new\n2 10\n10 3 # old\n",
        "1,2 # first\n2,10\n10,3\n",
        "1,2,red\n2,10,\n10,3,dark blue\n",
        "# SRC DST UNIXTS\n1 2 99\n2 10 99\n10 3 99\n",
        "to;from;timestamp\n2;1;99\n10;2;99\n3;10;99\n",
    ],
    ids=lambda content: "",
)
def test_a_plain_list_reads_the_same_however_it_was_saved(read, content):
    A = read(content)
    assert (A.labels, A.dtype, edges(A)) == ([1, 2, 3, 10], bool, PATH)


@pytest.mark.parametrize("head", ["", "Source,Target\n", "node1,node2\n", "Gene A,Gene B\n", "Title\nfrom,to\n"])
def test_a_header_above_names(read, head):
    assert edges(read(head + FRIENDS)) == {tuple(line.split(",")): True for line in FRIENDS.split()}


@pytest.mark.parametrize(
    ("content", "pairs"),
    [
        ("9223372036854775807 9223372036854775806\n", [(2**63 - 1, 2**63 - 2)]),
        ("9999999999999999999,-5\n", [(10**19 - 1, -5)]),
        ("007 7\n7 10\n", [("007", "7"), ("7", "10")]),
        ("1.1 1.10\n", [("1.1", "1.10")]),
        ("root 1\n1 2\n", [("root", "1"), ("1", "2")]),
        ("NA,null\nnull,nan\n", [("NA", "null"), ("null", "nan")]),
        ("u v\nv w\n", [("u", "v"), ("v", "w")]),
        ("n1,n2\nn3,n4\n", [("n1", "n2"), ("n3", "n4")]),
        ("Bus 1,Bus 2\nBus 2,Bus 3\n", [("Bus 1", "Bus 2"), ("Bus 2", "Bus 3")]),
        ("Doe, J;Roe, R\nRoe, R;Poe, E\n", [("Doe, J", "Roe, R"), ("Roe, R", "Poe, E")]),
        ("a,b\nb,c;d\nc;d,a\n", [("a", "b"), ("b", "c;d"), ("c;d", "a")]),
        ("Trips\nfrom,to\na,c;d\nc;d,b\nb,c;d\n", [("a", "c;d"), ("c;d", "b"), ("b", "c;d")]),
        ("a b\nb c,d\nc,d a\n", [("a", "b"), ("b", "c,d"), ("c,d", "a")]),
        ("New York\tSan Jose\n", [("New York", "San Jose")]),
        ('"New York" "#1, ""a"""\n', [("New York", '#1, "a"')]),
        ("O'Neil,5\" disk\n", [("O'Neil", '5" disk')]),
        ("C# F#\nhttp://a.b/%20 C#\n", [("C#", "F#"), ("http://a.b/%20", "C#")]),
        ("source,target\n", []),
    ],
)
def test_names_are_kept_exactly(read, content, pairs):
    assert edges(read(content)) == dict.fromkeys(pairs, True)


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "empty"),
        ("1 2\n3\n", 2, "needs a source and a target"),
        ("1,2,5\n2,3,5\n3,4", 3, "needs a weight"),
        ("1 2\n2 3 5\n3 4\n", 2, "has 3 columns"),
        ("4 3\n1 2 5\n2 3 5\n3 4 5\n", 1, "needs a weight"),
        ("a,b\nc,d,1\nd,e,1\n", 1, "needs a weight"),
        ("a,b,NA\nc,d,1\nd,e,1\n", 1, "not a number"),
        (CSV + "Al,,1\n", 6, "name is missing"),
        (CSV + "Al,Cy,\n", 6, "weight is missing"),
        (CSV + "Al,Cy,heavy\n", 6, "'heavy' is not a number"),
        (CSV + "Al,Cy,1,5\n", 6, "has 4 columns, but the header has 3"),
        (CSV + 'Al,Cy,"1,500"\n', 6, "ambiguous"),
        ("a;b;0,5\nb;c;1.500\n", 2, "ambiguous"),
        ("#DIV/0!,2\n2,3\n", 1, "spreadsheet's error"),
        ("1,2\n#N/A,3\n", 2, "spreadsheet's error"),
        ("1,2\n3,#REF!\n", 2, "spreadsheet's error"),
        ("1 -> 2\n2 -> 3\n", 1, "the kind of an edge"),
        ("a\tpp\tb\nb\tpp\tc\n", 1, "the kind of an edge"),
        ("1: 2 3\n2: 3 1\n", 1, "each vertex's neighbours"),
        ('"V1" "V2"\n"1" 5 6\n"2" 6 7\n', 2, "may number the rows"),
        ("a,b,$5\nb,c,$6\n", 1, "not a number"),
        (CSV + "Al,Cy,1e999\n", 6, "out of range for fp64"),
        (f"a b {2**63}\n", 1, "out of range for int64"),
        (f"a b {2**62}\na b {2**62}\n", 1, "sum is out of range"),
        (CSV + '"Al,Cy,1\nAl,Di,1\n', 6, "never closed"),
        (CSV + '"Al,Cy,1\nAl",Di,1\n', 6, "several lines"),
        ("New York Boston\nParis Rome\nRome Oslo\n", 1, "has 3 columns"),
        ("teacher,pupil\n" + FRIENDS, 1, "may be an edge"),
        ("1 2\n2 3\n3 4\nThe end\n", 4, "may be an edge"),
        ("Graph 2024\n1 2\n3 4\n5 6\n", 1, "may be an edge"),
        ("Al,#python\n#python,Bob\n", 2, "edge or a comment"),
        ("from,to\n" + FRIENDS + "from,to\n", 8, "header is repeated"),
        ("from | to\n--- | ---\n" + FRIENDS.replace(",", " | "), 2, "line drawn across"),
        ("from to\n==== ====\n1 2\n2 3\n", 2, "line drawn across"),
        ("from,to,km,minutes\na,b,1,2\n", 1, "could each be the weight"),
        ("1,2\n1.23457E+18,2\n", 2, "lost digits"),
        ("# Nodes: 4 Edges: 5\n" + NUMBERS, 4, "ends after 3 of the 5"),
        ("0,1,1\n1,0,0\n1,0,0\n", 1, "adjacency matrix"),
        ('<?xml version="1.0"?>\n<svg>\n', 1, "XML"),
        ("digraph G {\na -> b\n}\n", 1, "DOT"),
        (b"1 2\n3 4\0\0\0", 2, "null byte"),
        ("é,a\n".encode() + "é,b\n".encode("cp1252"), 2, "UTF-8 in places"),
        ("a,b\nМосква,b\n".encode("cp1251"), 2, "neither UTF-8 nor"),
    ],
    ids=lambda part: part if isinstance(part, str) and "\n" not in part else "",
)
def test_a_fault_names_file_line_and_cause(read, content, line, cause):
    with pytest.raises(gb.Error, match=rf"graph\.csv, line {line}: .*{re.escape(cause)}"):
        read(content, "graph.csv")


def test_options_settle_what_is_ambiguous(read):
    assert read("teacher,pupil\n" + FRIENDS, header=True).nvals == 6
    assert read("teacher,pupil\n" + FRIENDS, header=False).nvals == 7
    assert edges(read("from,to\n", header=False)) == {("from", "to"): True}
    table = "Trips\nfrom,to,km,minutes\na,b,1,2\n"
    assert edges(read(table, columns=("TO", "from", "minutes"))) == {("b", "a"): 2}
    assert edges(read(table, columns=(0, 1))) == {("a", "b"): True}
    assert edges(read("9 1 2\n9 2 3\n", columns=(1, 2))) == {(1, 2): True, (2, 3): True}
    assert read("Москва,b\n".encode("cp1251"), encoding="cp1251").labels == ["b", "Москва"]
    with pytest.raises(gb.Error, match=r"line 2: no column is called 'minute'\nfix: did you mean `minutes`"):
        read(table, columns=("from", "to", "minute"))


@pytest.mark.parametrize(
    "options",
    [
        {"dup": "mean"},
        {"directed": "no"},
        {"columns": "ab"},
        {"columns": (0, 0)},
        {"format": "x"},
        {"encoding": "hex"},
        {"encoding": "idna"},
    ],
)
def test_a_wrong_option_is_named(read, options):
    with pytest.raises(gb.Error, match=next(iter(options))):
        read("a é\n", **options)


@pytest.mark.parametrize(
    ("dup", "one_way", "both_ways"),
    [
        (None, 8, 10),
        ("plus", 8, 10),
        ("min", 3, 2),
        ("max", 5, 5),
        ("first", 5, 5),
        ("second", 3, 2),
        ("times", 15, 30),
    ],
)
def test_repeated_edges(read, dup, one_way, both_ways):
    text = "a b 5\nb b 7\na b 3\nb a 2\n"
    with contextlib.nullcontext() if dup else pytest.warns(UserWarning, match="added up"):
        directed, undirected = edges(read(text, dup=dup)), edges(read(text, dup=dup, directed=False))
    assert directed == {("a", "b"): one_way, ("b", "a"): 2, ("b", "b"): 7}
    assert undirected == {("a", "b"): both_ways, ("b", "a"): both_ways, ("b", "b"): 7}
    with pytest.raises(gb.Error, match="line 3: an entry is repeated"):
        read(text, dup="error")


def test_a_list_with_every_edge_both_ways_is_already_undirected(read):
    text = "a b 5\nb a 5\n"
    assert edges(read(text, directed=False)) == {("a", "b"): 5, ("b", "a"): 5}
    assert edges(read(text, directed=False, dup="plus")) == {("a", "b"): 10, ("b", "a"): 10}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,b,5\na,b,7\n", {}),
        ("a b 5\nb a 7\n", {"directed": False}),
        ("a a 5\na a 7\n", {"directed": False}),
        ("a b 5\na b 7\nb a 12\n", {"directed": False}),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 5\n1 2 7\n", {}),
        ("%%MatrixMarket matrix coordinate integer symmetric\n2 2 2\n2 1 5\n2 1 7\n", {}),
        ("#gbdsl: type=int8 shape=3\n1 5\n1 7\n", {}),
    ],
)
def test_repeats_that_add_up_unasked_are_a_warning(read, content, options):
    with pytest.warns(UserWarning, match='repeated.*added up.*dup="min"') as caught:
        assert set(read(content, **options).to_dict().values()) == {12}
    assert [warning.filename for warning in caught] == [__file__]
    assert min(read(content, dup="min", **options).to_dict().values()) == 5


@pytest.mark.parametrize("content", ["a b\na b\n", "a b 5\nb a 5\nb b 1\n", "p sp 2 2\na 1 2 5\na 1 2 7\n"])
@pytest.mark.parametrize("directed", [None, False])
def test_no_warning_where_nothing_is_added_up(read, content, directed):
    assert max(read(content, directed=directed).to_dict().values()) <= 5


def test_doubts_are_warnings(read):
    with pytest.warns(UserWarning, match="line 1: the graph is called undirected") as caught:
        assert edges(read("# Undirected graph: a.txt\n" + NUMBERS)) == PATH
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="line 1: .*could be an edge"):
        assert read("3 3 1\n1 2 5\n").to_dict() == {(0, 1): 5}
    assert edges(read("3 3 1\n1 2 5\n", format="edges")) == {(3, 3): 1, (1, 2): 5}
    assert read("3 3 1\n1 2\n").to_dict() == {(0, 1): True}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (NUMBERS + "1O 3\n", "line 4: .*'1O' is not a plain whole number"),
        ("from,to\n-,-\n1,2\n2,3\n3,4\n4,1\n", "line 2: .*'-' is not a plain whole number"),
        ("from;to\n1;1.200\n1.200;45.001\n", "line 2: .*'1.200' is not a plain whole number"),
        ("Von;Nach\nAl;Bo\nBo;Cy\n", "line 1: 'Von Nach' .* may be a header"),
        ("left right\n" + FRIENDS.replace(",", " "), "line 1: .* may be a header"),
        ("4 3\n" + NUMBERS, "line 1: .* may be the counts"),
        ("Source,Target,Type\n1,2,Undirected\n", "line 2: the graph is called undirected"),
        (CSV + "AL,Cy,1\n", "line 6: 'AL' and 'Al' were read as two"),
        (CSV + "Al,Cy.,1\n", "line 6: 'Cy.' and 'Cy' were read as two"),
        (CSV + "Al,Ｃｙ,1\n", "line 6: 'Ｃｙ' and 'Cy' were read as two"),
        ("a;b;5\nb;c;1.500\n", "line 2: .*may mark thousands"),
        ("a\tb\t5\nb\tc\t1.500\n", "line 2: .*may mark thousands"),
        ("3 3 5\n1 2 7\n2 3 7\n", "line 1: .*truncated Matrix Market"),
    ],
)
def test_a_likely_slip_is_a_warning(read, content, warning):
    with pytest.warns(UserWarning, match=warning):
        read(content)


@pytest.mark.parametrize("content", ["a;b;0.250\nb;c;1.500\n", "a A\nA b\n", "1 x\n2 x\n2 y\n", "01234 12345\n"])
def test_no_warning_where_nothing_is_odd(read, content):
    assert read(content).nvals == content.count("\n")


def test_an_accent_spelt_both_ways_is_one_vertex(read):
    assert edges(read(CSV.replace("ë", "e\N{COMBINING DIAERESIS}", 1))) == WEIGHTED


@pytest.mark.parametrize("write", [nx.write_edgelist, nx.write_weighted_edgelist])
def test_what_networkx_writes(tmp_path, write):
    graph = nx.les_miserables_graph()
    write(graph, tmp_path / "graph.gz")
    assert edges(gb.read(tmp_path / "graph.gz", False)) == {e[:2]: e[2] for e in nx.DiGraph(graph).edges(data="weight")}


def test_a_vertex_file_adds_isolated_vertices(read, tmp_path):
    (tmp_path / "g.v.gz").write_bytes(gzip.compress(b"10\r\n1\r\n2\r\n3\r\n7\r\n"))
    A = read(NUMBERS, "g.e")
    assert (A.labels, edges(A)) == ([1, 2, 3, 7, 10], PATH)
    assert read("", "g.e").shape == (5, 5)
    with pytest.raises(gb.Error, match=r"g\.e, line 4: the vertex '8' is not in the \.v file"):
        read(NUMBERS + "3 8\n", "g.e")
    with pytest.raises(gb.Error, match=r"read the \.e file"):
        gb.read(tmp_path / "g.v.gz")


@pytest.mark.parametrize(("kind", "source"), [("directed", 1), ("undirected", 2)])
def test_graphalytics_examples_give_the_published_distances(shared_data, kind, source):
    stem = shared_data / "graphalytics" / f"example-{kind}"
    A = gb.read(f"{stem}.e", directed=kind == "directed")
    published = {
        int(v): float(d) for v, d in map(str.split, stem.with_name(f"{stem.name}-SSSP").read_text().splitlines())
    }
    found = nx.single_source_dijkstra_path_length(A.to_networkx(), source)
    assert {v: found.get(v, float("inf")) for v in A.labels} == pytest.approx(published)

"""KONECT, METIS, Pajek, GML, GraphML and GEXF; and files that are easily taken for something else."""

import gzip
import re

import networkx as nx
import pytest

import gbdsl as gb

pytestmark = pytest.mark.filterwarnings("error")

RING = dict.fromkeys(nx.DiGraph(nx.cycle_graph([1, 2, 3, 4])).edges, True)
GRAPHML = """<?xml version="1.0"{}?>{}
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}<graph edgedefault="directed">{}</graph></graphml>"""


@pytest.fixture
def read(tmp_path):
    """Gives the edges by name. A slash between spaces is a new line."""

    def write_and_read(content, name="graph.txt", **options):
        data = content if isinstance(content, bytes) else re.sub(" /( |$)|^/ ", "\n", content).encode()
        (tmp_path / name).write_bytes(data)
        A = gb.read(tmp_path / name, **options)
        return A.to_dict(labels=A.labels)

    return write_and_read


def both_ways(edges):
    return edges | {(v, u): w for (u, v), w in edges.items()}


def test_konects_two_sides_stay_apart(read):
    expected = {((0, 1), (1, 1)): True, ((0, 1), (1, 2)): True, ((0, 2), (1, 1)): True}
    assert read("% bip unweighted / 1 1 / 1 2 / 2 1") == expected
    assert read("%bip unweighted / % 3 2 2 / 1\t1 / 1\t2 / 2\t1", directed=False) == both_ways(expected)
    assert read("% bip rating / 7 3 4.5 1217567877") == {((0, 7), (1, 3)): 4.5}


@pytest.mark.parametrize("head", ["% asym unweighted / % 5 4 4", "% 5 4 4", "% bip unweighted / % 4 3 3"])
def test_konects_count_shows_a_truncated_file(read, head):
    with pytest.raises(gb.Error, match="ends after 3 of the"):
        read(head + " / 1 2 / 2 3 / 3 4")


@pytest.mark.parametrize("head", ["% 3 4 4", "% 2024 12 24", "% 4 4 3"])
def test_other_numbers_in_a_comment(read, head):
    assert len(read(head + " / 1 2 / 2 3 / 3 4")) == 3
    assert len(read("% asym positive / % 6 4 4 / 4 4 2 / 2 3 1 / 3 4 3")) == 3  # it counts parallel edges


@pytest.mark.parametrize("fmt", ["", "0", "1", "001", "10", "011", "100", "101", "110 2", "111 3", "010 0"])
def test_metis_in_every_form(read, fmt):
    graph = nx.gnm_random_graph(12, 9, seed=2)
    (has_size, has_weights, is_weighted), ncon = map(int, fmt[:3].zfill(3)), int(fmt[4:] or 0) or 1
    rows = [
        [*[7] * (has_size + has_weights * ncon), *(x for v in graph[u] for x in [v + 1, u + v][: 1 + is_weighted])]
        for u in graph
    ]
    lines = [" ".join(map(str, row)) for row in rows]
    text = "\n".join(["% made up", f"12 9 {fmt}", *lines[:5], "% half", *lines[5:], ""])
    expected = both_ways({(u + 1, v + 1): u + v if is_weighted else True for u, v in graph.edges})
    assert nx.number_of_isolates(graph) and read(text, "g.graph") == read(text, "g.txt") == expected


def test_metis_or_an_edge_list(read):
    ring = "4 4 / 2 4 / 1 3 / 2 4 / 1 3"
    assert read(ring, "ring.graph") == read(ring, format="metis") == RING
    assert read(gzip.compress(ring.replace(" / ", "\r\n\r\n").encode()), "ring.metis.gz") == RING
    assert read("2 1 1 / 2 0.5 / 1 0.5", "g.graph") == {(1, 2): 0.5, (2, 1): 0.5}
    with pytest.warns(UserWarning) as caught:
        assert (4, 4) in read(ring, "ring.txt")
    assert 'format="metis"' in str(caught[0].message)
    for text in "1 3 / 2 3 / 3 1", "2 1 / 1 3 / 3 2", "9 1 / 1 2 / 2 3", "a b / b c":
        assert len(read(text, "edges.graph")) == text.count("/") + 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4 4 / 2 4 / 1 3", "line 3: the header announces 4 edges"),
        ("4 5 / 2 4 / 1 3 / 2 4 / 1 3", "line 5: the header announces 5 edges"),
        ("4 4 / 2 4 / 1 3 / 2 4 / 1 2", "line [345]: an edge is not listed alike"),
        ("4 4 / 2 4 / 1 3 / 2 5 / 1 3", "line 4: a neighbour is not from 1 to 4"),
        ("2 1 1 / 2 5 / 1 6", "line 3: an edge is not listed alike"),
        ("2 1 1 / 2 5 / 1", "line 3: a weight or a neighbour is missing"),
        ("2 1 / 2 / 1 / 1", "line 4: there are more lines"),
        ("2 1 / 2 / 1.2.3", "line 3: .*not a number"),
    ],
)
def test_metis_faults(read, text, message):
    with pytest.raises(gb.Error, match=message):
        read(text, "g.graph")


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_what_networkx_writes(tmp_path, write, kind):
    named = nx.relabel_nodes(nx.les_miserables_graph(), {"Valjean": "Jean Valjéan"})
    for source in named, nx.karate_club_graph():
        graph = kind(source.edges(data=True))
        graph.add_node("alone" if source is named else 99)
        write(graph, tmp_path / "graph")
        A = gb.read(tmp_path / "graph")
        assert A.labels == list(graph)
        assert A.to_dict(labels=A.labels) == {(u, v): w for u, v, w in graph.to_directed().edges(data="weight")}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            '*Network n / *Vertices 3 / 1 "New York" 0.1 0.2 / 2 Oslo / 3 "c" / *Edges / 1 2 5 / *Arcs / 2 3 c Red',
            {("New York", "Oslo"): 5, ("Oslo", "New York"): 5, ("Oslo", "c"): 1},
        ),
        ("% so / *vertices 4 / *Arcs / *Edgeslist / 1 2 4 / 3 2 4 / *Partition p / *Vertices 4 / 1", RING),
        ("*Vertices 2 / *Matrix / 0 2.5 / 0 0", {(1, 2): 2.5}),
        ('*Vertices 2 / 1 "a" / 2 "a" / *Arcs / 1 2', {(1, 2): True}),
        (
            'Creator "me" / graph / [ / node [ id 5 ] node [ id 7 ] / edge [ source 5 target 7 value 3 ] / ]',
            {(5, 7): 3, (7, 5): 3},
        ),
        (
            'graph / [ directed 1 node [ id 0 label "é" ] / edge [ source 0 target 0 ] edge [ source 0 target 0 ] ]',
            {("é", "é"): True},
        ),
        (
            '<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="directed"><nodes>'
            '<node id="0" label="Al"/><node id="1" label="Bo"/></nodes>'
            '<edges><edge source="0" target="1" weight="2.5"/></edges></graph></gexf>',
            {("Al", "Bo"): 2.5},
        ),
        (
            GRAPHML.format(
                "",
                '<!DOCTYPE graphml [<!ENTITY co "Company">]>',
                '<key id="n" for="node" attr.name="name"/>'
                '<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>4</default></key>',
                '<node id="n0"><data key="n">&co;</data></node><node id="n1"><data key="n">Al</data></node>'
                '<edge source="n0" target="n1"/><edge source="n1" target="n0"><data key="w">2</data></edge>',
            ),
            {("Company", "Al"): 4, ("Al", "Company"): 2},
        ),
        (
            GRAPHML.format(' encoding="windows-1251"', "", "", '<edge source="Москва" target="a"/>').encode("cp1251"),
            {("Москва", "a"): True},
        ),
    ],
    ids=lambda part: "",
)
def test_what_other_programs_write(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 2 / *Arcs / 1 3", "line 3: the vertex '3' is out of range"),
        ("*Vertices 2 / *Matrix / 0 1", "ends early"),
        ("graph [ node [ id 1 ] edge [ source 1", "truncated"),
        (GRAPHML.format("", "", "", '<edge source="a" target="b"/>')[:-9], "truncated"),
        (GRAPHML.format("", "", "", '</graph><graph><edge source="a" target="b"/>'), "further graphs"),
        ('graph [ node [ id 1 ] edge [ source 1 target 1 weight "heavy" ] ]', "'heavy' is not a number"),
    ],
)
def test_faults_in_documents(read, text, message):
    with pytest.raises(gb.Error, match=message):
        read(text)


def test_an_entity_opens_no_file(read, tmp_path):
    (secret := tmp_path / "secret").write_text('<!ENTITY e "hidden">')
    for doctype in f'[<!ENTITY e SYSTEM "{secret}">]', f'[<!ENTITY % p SYSTEM "{secret}"> %p;]', f'SYSTEM "{secret}"':
        with pytest.raises(gb.Error) as caught:
            read(GRAPHML.format("", f"<!DOCTYPE graphml {doctype}>", "", '<node id="a">&e;</node>'))
        assert "hidden" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("New York Boston / New York Salem / Los Angeles Troy", "line 1: .*first two words"),
        ("Boston New York / New York Salem", "first two words"),
        ("Ann Lee Bo Ray 2 / Bo Ray Cy Fox 3", "first two words"),
        ("#rain ann / ann bo / #sun bo / bo cy", "line 1: '#rain ann' may be an edge"),
        ("#rain,ann,2 / ann,bo,1", "line 1: .*may be an edge"),
        ("a b / %c d / b e", "line 2: .*may be an edge"),
        ("a b / //cdn.org/x a", "line 2: .*may be an edge"),
        ("#rain ann / #sun bo", "line 1: .*may be an edge"),
        ("1 2 / #rain 2", "line 2: .*may be an edge"),
        ("1 2 1217567877 / 2 3 1217573801", r"Unix times.*columns=\(0, 1\)"),
        ("a,b,1217567877.5", "Unix times"),
        ("from,to,when / a,b,1700000000000", "Unix times in milliseconds"),
        ("a b 20240229 / b c 20231201", "dates"),
        ("id,name,city / 1,Al,Oslo / 2,Bo,Rome / 3,Cy,Rome", "may be a table of vertices"),
        ("%%MatrixMarket matrix coordinate real general / % 3 3 2 / 3 3 1 / 1 2 5", "line 3: .*could be an entry"),
    ],
)
def test_a_likely_misreading_is_a_warning(read, text, warning):
    with pytest.warns(UserWarning, match=warning):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "count"),
    [
        ("a b likes / b c knows / c a likes", {}, 3),
        ("New York Boston / Los Angeles Troy", {"columns": (0, 1)}, 2),
        ("#source target / a b / #a c / b c", {}, 2),
        ("#my friends / a b / b c", {}, 2),
        ("#nodes 3 / 1 2 / #1 3 / 2 3", {}, 2),
        ("1 2 1217567877", {"columns": (0, 1, 2)}, 1),
        ("from,to,weight / 1,2,1217567877", {}, 1),
        ("name,group / al,x / al,y / bo,x", {}, 3),
        ("id,name,manager / 1,Al,Bo / 2,Bo,Cy / 3,Cy,Di", {}, 3),
        ("id,user,item / 1,a,x / 2,b,y / 3,a,z", {}, 3),
        ("id,parent / 1,0 / 2,0 / 3,1", {}, 3),
        ("Id,Label / 1,a / 2,b", {"columns": (0, 1)}, 2),
    ],
)
def test_no_warning_for_what_only_resembles_those(read, text, options, count):
    assert len(read(text, **options)) == count


@pytest.mark.parametrize(
    "text",
    [
        "Id,Label,Degree / 1,Ann,3 / 2,Bo,1",
        "Id;Label / a;Ann / b;Bo",
        "id,label,timeset,modularity_class / 0,Ann,,1 / 1,Bo,,1",
        "node\tx\ty / a\t0.5\t1 / b\t2.5\t3",
        "name age / Ann 31 / Bo 31",
        "user_id,gender / 5,f / 6,m",
    ],
)
def test_a_table_of_vertices_is_refused(read, text):
    with pytest.raises(gb.Error, match=r"line 1: .*holds no edges"):
        read(text, "nodes.csv")


@pytest.mark.parametrize("mark", " ,\t")
def test_chosen_columns_may_have_any_others_after_them(read, mark):
    for text in "1 2 5 / 2 3 6 99 / 3 1 7", "1 2 5 99 / 2 3 6 / 3 1 7 99":
        rows = text.replace(" / ", "\n").replace(" ", mark)
        assert read(rows, columns=(0, 1, 2)) == {(1, 2): 5, (2, 3): 6, (3, 1): 7}
    assert len(read("a b\nb c 5\nc a 5 6\nc b".replace(" ", mark), columns=(0, 1))) == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%MatrixMarket matrix coordinate pattern symmetric / % 3 3 2 / 2 1 / 3 3", {(1, 0): 1, (0, 1): 1, (2, 2): 1}),
        ("%%MatrixMarket matrix coordinate integer general / %3 3 2 / % so / 1 2 5 / 2 3 6", {(0, 1): 5, (1, 2): 6}),
        ("%%MatrixMarket matrix coordinate integer general / % 3 3 1 / 3 3 1 / 1 2 5", {(0, 1): 5}),
        ("%%MatrixMarket matrix array integer general / % 1 2 / 7 / 8", {(0, 0): 7, (0, 1): 8}),
        ("% 3 3 2 / 1 2 / 2 3", {(0, 1): True, (1, 2): True}),
    ],
)
def test_matrix_market_with_its_sizes_in_a_comment(read, text, expected):
    assert read(text, "g.mtx") == expected
    with pytest.raises(gb.Error, match="ends after"):
        read(text.rpartition(" / ")[0], "g.mtx")

"""Containers and plans as text, HTML and DOT."""

import base64
import itertools
import re
import shutil
import struct
import subprocess
import zlib
from html.parser import HTMLParser
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import random_container

HOSTILE = """</style></svg><script>alert(1)</script> &lt; \\N ' \\"""
ODD = f'''Function Odd(A, u) // {HOSTILE} "quoted" \x00 é
    require [+ A] > 0, "{HOSTILE}\x1b\\"
    w<u> = u +.* A
    return w'''


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def cells(html):
    table = ElementTree.fromstring(re.search("<table.*</table>", html, re.DOTALL)[0])
    return [[cell.text or "" for cell in row] for row in table.iter("tr")]


def diagram(plan):
    return ElementTree.fromstring(re.search("<svg.*</svg>", plan.dump("html"), re.DOTALL)[0])


def test_small_containers_print_like_the_tutorials():
    A = gb.Matrix.from_coo([0, 1, 1], [1, 0, 2], [2, 0, 40], shape=(3, 3))
    assert str(A) == "Matrix 3x3 int64, 3 entries\n[ -, 2,  -]\n[ 0, -, 40]\n[ -, -,  -]"
    assert str(gb.Vector.from_coo([2], size=7)) == "Vector 7 bool, 1 entry\n[ -, -, 1, -, -, -, -]"
    assert str(gb.Vector.from_dense([1 / 3, np.nan, -np.inf])).endswith("[ 0.333333, nan, -inf]")
    assert str(gb.Vector.from_dense(np.array([2**64 - 1], np.uint64))).endswith("[ 18446744073709551615]")


@pytest.mark.parametrize("shape", [(0,), (0, 0), (0, 3), (3, 0), (50, 50), (50,), (0, 50)])
def test_a_container_with_no_entries_shows(shape):
    x = random_container(np.random.default_rng(0), shape, 0)
    assert "0 entries" in str(x) and "0 entries" in x._repr_html_()


def test_a_large_container_shows_its_corners_and_its_first_and_last_entries():
    A = random_container(np.random.default_rng(1), (300, 200), 0.5)
    _, *grid, listed = str(A).splitlines()
    ends = [0, 1, 2, 3, -4, -3, -2, -1]
    shown = [re.findall(r"\d|-", line) for line in grid if line.count("...") == 1]
    assert shown == [[str(x or "-") for x in row] for row in A.to_dense()[np.ix_(ends, ends)]]
    entries = [f"({i}, {j}) = {x}" for (i, j), x in A.to_dict().items()]
    assert listed == f"entries: {', '.join([*entries[:3], '...', *entries[-3:]])}"
    u = gb.Vector.from_coo([10**9], [7], size=2**31 - 1)
    assert str(u).splitlines()[1:] == ["[ -, -, -, -, ..., -, -, -, -]", "entries: (1000000000) = 7"]


def test_printing_computes_a_pending_result_and_repr_does_not():
    with gb.options(target="reference"):
        w = gb.run("w = 2 * u", u=[1, 2])["w"]
    assert "not computed" in repr(w)
    assert str(w).endswith("[ 2, 4]")


def test_asarray_fills_with_zeros():
    u, A = gb.Vector.from_coo([1], [2.5], size=3), gb.Matrix.from_dense(np.eye(2, dtype=np.int8))
    assert np.asarray(u).tolist() == [0, 2.5, 0] and np.argmax(u) == 1
    assert (np.asarray(A).dtype, np.asarray(A, float).dtype) == (np.int8, float)
    np.asarray(A)[0, 0] = 9
    assert A.to_dict() == {(0, 0): 1, (1, 1): 1}
    with pytest.raises(ValueError, match="always a copy"):
        np.asarray(u, copy=False)


def test_a_notebooks_table_escapes_names():
    names = ["<b>&amp;", '"\n\x1b']
    A = gb.Matrix.from_networkx(nx.DiGraph([(*names, {"weight": 5})]))
    shown = ["<b>&amp;", r'"\n\x1b']
    assert cells(A._repr_html_()) == [["", *shown], [shown[0], "-", "5"], [shown[1], "-", "-"]]
    assert str(A).splitlines()[1:] == [f"[ -, 5]  {shown[0]}", f"[ -, -]  {shown[1]}"]
    large = gb.Matrix.from_networkx(nx.path_graph([*names, *range(30)]))
    assert cells(large._repr_html_())[1] == [*shown, "1"]


@pytest.mark.parametrize("shape", [(40, 30), (1000, 777), (5000,)])
def test_a_picture_is_inked_exactly_where_the_entries_are(shape):
    x = random_container(np.random.default_rng(2), shape, 0.02)
    png = base64.b64decode(re.search('base64,(.*?)"', x._repr_html_())[1])
    width, height = struct.unpack(">2I", png[16:24])
    rows = np.frombuffer(zlib.decompress(png[png.index(b"IDAT") + 4 : -16]), np.uint8).reshape(height, -1)
    dense, expected = np.atleast_2d(x.to_dense()), np.zeros((height, width), bool)
    i, j = dense.nonzero()
    expected[i * height // dense.shape[0], j * width // dense.shape[1]] = True
    np.testing.assert_array_equal(rows[:, 4::4] > 0, expected)


@pytest.fixture(scope="module")
def odd_plan(tmp_path_factory):
    (path := tmp_path_factory.mktemp("odd") / "<i>&.gb").write_text(ODD, "utf-8")
    return gb.compile(path).plan(np.eye(2), [1, 2])


def test_a_page_escapes_the_program_and_loads_nothing(odd_plan):
    for html in odd_plan.dump("html"), odd_plan._repr_html_():
        page = Page(html)
        assert html.isascii() and not re.search(r"[\0\x1b]|url\(|@import", html)
        assert not {tag for tag, _ in page.tags} & {"script", "i", "img", "link", "iframe"}
        assert not any(name.startswith(("on", "src", "href")) for _, attributes in page.tags for name in attributes)
        assert "<i>&.gb" in page.text
        assert all(re.sub("[\0\x1b]", "\ufffd", line) in page.text for line in ODD.splitlines())


def test_dot_escapes_the_program(odd_plan):
    dot = odd_plan.dump("dot")
    outside_texts = re.sub(r'"(\\[\\"l]|[^"\\\n\x1b])*"', "", dot)
    assert not re.search(r'["\\<&]', outside_texts) and r"&amp;lt; \\N" in dot


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_draws_the_program_as_written(odd_plan):
    drawn = subprocess.check_output(["dot", "-Tsvg"], input=odd_plan.dump("dot").encode())
    assert HOSTILE in "".join(ElementTree.fromstring(drawn).itertext())


def test_fused_operations_share_a_box_and_a_profile_adds_times():
    A = gb.Matrix.from_dense(1 - np.eye(4, dtype=int))
    plan = gb.run("t = [+ C]", C=gb.run("L = tril(A, -1); C<{L}> = L +.pair L'", A=A)["C"]).plan("t")
    boxes = [box for box in diagram(plan).iter("g") if box.get("class").startswith("kernel")]
    assert [[text.text for text in box.findall("text[@class='strong']")][1:] for box in boxes] == [
        ["select"],
        ["mxm", "reduce"],
    ]
    text = Page(plan.dump("html")).text
    assert "L = tril(A, -1); C<{L}>" in text and "2 t = [+ C]" in text and " ms" not in text
    profiled = plan.profile()
    text = " ".join(Page(profiled.dump("html")).text.split())
    assert all(f"{kernel.profile.seconds * 1e3:.3f} ms, 1 call" in text for kernel in profiled.kernels)


@pytest.mark.parametrize("name", ["pagerank", "connected_components"])
def test_a_diagram_has_the_edges_of_dot_and_no_boxes_overlap(name):
    plan = getattr(gb.algorithms, name).plan(np.ones((3, 3)))
    svg = diagram(plan)
    edges = [tuple(edge.get("class").split()[1:3]) for edge in svg.iter("g") if edge.get("class").startswith("flow")]
    assert sorted(edges) == sorted(re.findall(r"^  (\w+) -> (\w+)", plan.dump("dot"), re.MULTILINE))
    spans = [(int(box.get("y")), int(box.get("height"))) for box in svg.findall(".//rect[@class='box']")]
    assert len(spans) == len(plan.kernels)
    assert all(top + height < below for (top, height), (below, _) in itertools.pairwise(spans))

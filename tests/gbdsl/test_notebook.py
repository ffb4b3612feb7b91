"""The cell magic in a real IPython shell, the Pygments lexer, and completion in editors."""

import json
import random

import jedi
import networkx as nx
import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from pygments import token
from traitlets.config import Config

import gbdsl as gb
from gbdsl.highlighting import NotationLexer
from tests.support.common import ROOT


@pytest.fixture(scope="module")
def ipython(tmp_path_factory):
    folder, config = str(tmp_path_factory.mktemp("ipython")), Config(HistoryManager={"enabled": False})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(InteractiveShell, "init_sys_modules", lambda self: None)  # it would replace __main__
        shell = InteractiveShell(ipython_dir=folder, config=config)
    shell.run_line_magic("load_ext", "gbdsl")
    return shell


@pytest.fixture
def shell(ipython):
    for name in ipython.user_ns.keys() - ipython.user_ns_hidden.keys():  # `reset` would collect garbage, slowly
        del ipython.user_ns[name]
    ipython.user_ns.update(A=np.array([[0, 2], [3, 0]]), u=[1, 10], n=99)
    with gb.options(target="reference"):
        yield ipython


def cell(shell, text, line=""):
    return shell.run_cell_magic("gbdsl", line, text)


def test_the_tour(shell):
    shown = []
    with gb.options(target="cpu"):
        for each in json.loads((ROOT / "examples" / "tour.ipynb").read_text("utf-8"))["cells"]:
            if each["cell_type"] == "code":
                assert not each["outputs"]
                (done := shell.run_cell("".join(each["source"]))).raise_error()
                shown.append(done.result)
    graph, (*_, top, plan) = nx.les_miserables_graph(), shown
    expected = {v: d * (d - 1) // 2 - nx.triangles(graph, v) for v, d in graph.degree}
    assert shell.user_ns["table"]["introductions"].to_dict() == expected
    assert list(top.index) == sorted(expected, key=expected.get, reverse=True)[:5] and "kernel" in plan._repr_html_()


def test_statements_read_and_set_the_notebooks_variables(shell):
    assert cell(shell, "w = u +.* A\nt = [+ u] + n") is None
    assert "not computed" in repr(shell.user_ns["w"])
    assert (shell.user_ns["w"].to_dict(), shell.user_ns["t"]) == ({0: 30, 1: 2}, 13)
    assert cell(shell, "return k * [+ w]", "'k=len(u) + 1'") == 96


def test_functions_become_python_functions(shell):
    assert (
        cell(shell, "Function Twice(x)\n    return 2 * x\nFunction Sum(x, k = 0)\n    return [+ Twice(x)] + k") is None
    )
    assert shell.ev("Twice(4), Sum(u)") == (8, 22)
    assert cell(shell, "Function Sum(x)\n    return [+ x]", "x=A") == 5


def test_a_cell_uses_the_library(shell):
    assert cell(shell, "use bfs_levels\nFunction Depth(A, s)\n    return [max bfs_levels(A, s)]") is None
    assert shell.ev("Depth(A, 0)") == 1 and "bfs_levels" not in shell.user_ns


def test_running_a_cell_again_starts_afresh_unless_told(shell, capsys):
    for line, expected in ("", 10), ("", 10), ("w", 20):
        cell(shell, "w += u", line)
        assert shell.user_ns["w"].to_dict()[1] == expected
    assert capsys.readouterr().err == "`w` starts empty. To start from the notebook's, write `%%gbdsl w`.\n"


def test_plans_and_containers_have_rich_output(shell):
    plan = cell(shell, "return [+ u +.* A]", "--plan")
    shown = shell.display_formatter.format(plan)[0]
    assert "vxm+reduce" in shown["text/plain"] and "<svg" in shown["text/html"]
    shown = shell.display_formatter.format(cell(shell, "return A"))[0]
    assert shown["text/plain"].endswith("[ -, 2]\n[ 3, -]") and "<table" in shown["text/html"]
    assert cell(shell, "return [+ u]", "--profile").kernels[0].profile.entries == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%%gbdsl\nw = u\nx = trill(A)", "line 3"),
        ("%%gbdsl\nw = 2 * absent", "`absent`"),
        ("%%gbdsl --plam\nw = u", "did you mean `--plan`"),
        ("%%gbdsl 'u=\nw = u", "no closing quotation"),
    ],
)
def test_a_fault_stops_the_cell_without_a_traceback(shell, capsys, text, message):
    assert isinstance(shell.run_cell(text).error_in_exec, gb.Error)
    shown = capsys.readouterr().out
    assert message in shown and "Traceback" not in shown and "w" not in shell.user_ns


def test_the_lexer_tells_the_kinds_apart():
    text = 'Function F(A) // note\n  C⟨¬M⟩ = tril(A) any.pair fp32(1e3, ∞); require TRUE, "x" $'
    kinds = {piece: kind for kind, piece in NotationLexer().get_tokens(text)}
    expected = {"Function": "Keyword", "F": "Name.Function", "A": "Name", "// note": "Comment.Single", "¬": "Operator"}
    expected |= {"tril": "Name.Builtin", "any": "Operator.Word", "fp32": "Keyword.Type", "1e3": "Number"}
    expected |= {"∞": "Keyword.Constant", '"x"': "String", "(": "Punctuation", "$": "Error"}
    assert {piece: kinds[piece] for piece in expected} == {k: token.string_to_tokentype(v) for k, v in expected.items()}


@pytest.mark.parametrize(
    ("text", "keywords", "functions"),
    [
        ("x = 1; use a, b from c // d\nfrom = use", ["use", "from"], ["a", "b", "c"]),
        ("use = 4\nuse min= from\nx = use max y", [], []),
    ],
)
def test_the_lexer_tells_use_from_a_name(text, keywords, functions):
    tokens = list(NotationLexer().get_tokens(text))
    assert [piece for kind, piece in tokens if kind is token.Keyword] == keywords
    assert [piece for kind, piece in tokens if kind is token.Name.Function] == functions


def test_the_lexer_loses_nothing_and_knows_the_whole_library():
    rng = random.Random(0)
    for path in (ROOT / "algorithms").glob("*.gb"):
        text = path.read_text("utf-8")
        assert token.Error not in {kind for kind, _ in NotationLexer().get_tokens(text)}
        noise = "".join(rng.choices(text + '"\0\r⟨ᵀ', k=300))
        assert "".join(piece for *_, piece in NotationLexer().get_tokens_unprocessed(noise)) == noise


def test_an_editor_completes_the_algorithms(tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    project, environment = jedi.Project(ROOT), jedi.InterpreterEnvironment()
    found = jedi.Script("import gbdsl as gb\ngb.algorithms.", project=project, environment=environment).complete()
    assert {completion.name for completion in found} >= set(gb.algorithms.__all__)
    assert sorted(gb.algorithms.__annotations__) == gb.algorithms.__all__

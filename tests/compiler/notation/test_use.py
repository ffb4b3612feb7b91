"""`use`: the functions of other files, and of the library."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gbdsl as gb
from tests.support.command import failure, output
from tests.support.common import ROOT

K4 = 1 - np.eye(4, dtype=np.int64)
PATH = np.eye(4, k=1, dtype=np.int64)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with gb.options(target="reference"):
        yield


def files(**texts):
    """Writes them, and gives the last one's path."""
    for name, text in texts.items():
        Path(f"{name}.gb").write_text(text)
    return Path(f"{name}.gb")


def function(result):
    return f"Function F(x)\n    return {result}\n"


def test_the_library():
    text = "use bfs_levels, triangle_count\nuse cohen, sandia from triangle_count\n"
    text += "return [max bfs_levels(P, 0)], triangle_count(K), cohen(K), sandia(K)"
    assert repr(gb.compile(text)) == "<gbdsl.Program program(P=…, K=…)>"
    assert gb.run(text, P=PATH, K=K4) == (3, 4, 4, 4)


def test_the_last_function_goes_by_the_files_name_and_keeps_its_defaults():
    helper = function("x + 1") + 'Function G(x, k = 10)\n    return F(x) * k, k\nrequire FALSE, "never run"'
    main = files(helper=helper, main="a, b = helper(1)\nc, _ = helper(1, 3)\nreturn a, b, c\nuse helper")
    assert gb.run(main) == (20, 10, 6)


def test_a_file_beside_hides_the_library_but_not_from_a_string():
    main = files(triangle_count=function("-1"), mine=function("x"), main="use triangle_count\nreturn triangle_count(A)")
    assert (gb.run(main, K4), gb.run(main.read_text(), K4)) == (-1, 4)
    with pytest.raises(gb.Error, match=r"(?s)the library has no program `mine`.*pathlib.Path"):
        gb.compile("use mine\nreturn mine(1)")


def test_beside_means_the_programs_folder_not_the_current_one():
    Path("deep").mkdir()
    main = files(h=function("1"), **{"deep/h": function("2"), "deep/main": "use h\nreturn h(0)"})
    assert gb.run(main) == 2


def test_helpers_operators_and_uses_stay_private():
    helper = "use inner\noperator op(x, y) = x * y\nmonoid m(x, y) = x + y identity 0\n" + function("inner(x)")
    files(inner=function("x + 1"), helper=helper + "Function G(x)\n    return F(x) op [m [1, 2]]")
    own = "use helper\noperator op(x, y) = x - y\n" + function("100")
    assert gb.run(files(main=own + "return helper(5 op 1) op F(0)")) == (4 + 1) * 3 - 100
    for call, fix in ("F(1)", "use F from helper"), ("inner(1)", "no function"), ("1 op 2", "no operator `op`"):
        with pytest.raises(gb.Error, match=fix):
            gb.run(files(main=f"use helper\nreturn {call}"))
    with pytest.raises(gb.Error, match=r"leaky\.gb, line 2: there is no operator `op`"):
        gb.run(files(leaky=function("x op x"), main="use leaky\noperator op(x, y) = x\nreturn leaky(1)"))


def test_no_word_is_reserved():
    assert gb.run("use = 4; use min= 3; use max = 1; from = use + 1\nreturn use max from") == 4
    assert gb.run("use(0) = 1; use<use> = 5\nreturn [+ use] + n", n=2) == 7
    assert gb.run("Function use(from)\n    return from, 2\nuse, b = use(1)\nreturn use + b") == 3
    assert gb.run("use bfs_levels\nbfs_levels = bfs_levels(A, 0)\nreturn bfs_levels(2)", PATH) == 2


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"main": "use bfs_level\nx = 1"}, "main.gb, line 1: there is no bfs_level.gb.*did you mean `bfs_levels`"),
        ({"main": "use cohan from triangle_count\nx = 1"}, "no function `cohan`.*did you mean `cohen`"),
        ({"main": "x = pagerank(A)"}, "add the line `use pagerank`"),
        ({"main": "import pagerank\nx = 1"}, "not a keyword.*`use bfs_levels`"),
        ({"main": "use pagerank.gb\nx = 1"}, "write `use NAME`"),
        ({"main": 'use "lib/a.gb"\nx = 1'}, "write `use NAME`"),
        ({"main": "use pagerank as rank\nx = 1"}, "write `use NAME`"),
        ({"main": "use sssp\nFunction sssp(A)\n    return A"}, "line 2: `sssp` is both used and defined"),
        ({"main": "use F from a\nuse F from b\nx = 1"}, "line 2: `F` would stand for two"),
        ({"main": "use sssp\noperator f(x) = sssp(x)\nx = f(1)"}, "`sssp` cannot be called from here"),
        ({"main": "use sssp\nx = sssp(A)"}, r"main.gb, line 2.*write `sssp\(A, source"),
        ({"main": "use bfs_levels\nreturn bfs_levels(A, 9)"}, r"bfs_levels.gb, line \d+: index 9 is out of range"),
        ({"a": "x = 1", "main": "use a\nx = 1"}, "a.gb has no `Function`"),
        ({"a": function("x +"), "main": "use a\nx = 1"}, "a.gb, line 2: expected a value"),
        ({"a": "use b\nx = 1", "b": "use a\nx = 1", "main": "use a\nx = 1"}, "a.gb uses b.gb, which uses a.gb"),
        ({"sssp": "use sssp\nx = 1"}, "cycle: sssp.gb uses sssp.gb.*hides the library's"),
        ({f"f{k}": f"use f{k - 1}\nx = 1" for k in range(60)}, "longer than the limit of 40"),
    ],
)
def test_errors(texts, message):
    with pytest.raises(gb.Error, match=f"(?s){message}"):
        gb.run(files(**texts), A=K4)


def test_a_broken_link_does_not_fall_through_to_the_library():
    Path("sssp.gb").symlink_to("gone.gb")
    with pytest.raises(gb.Error, match=r"cannot read sssp\.gb"):
        gb.compile(files(main="use sssp\nx = 1"))


def test_doubling_across_files_is_refused_at_once():
    texts = {f"{x}0": function("x") for x in "ab"}
    for k in range(30):
        texts |= {f"{x}{k + 1}": f"use a{k}, b{k}\n" + function(f"a{k}(x) + b{k}(x)") for x in "ab"}
    with pytest.raises(gb.Error, match="exceeds the limit"):
        pickle.loads(pickle.dumps(gb.compile(files(**texts))))(1)


def test_what_is_used_fuses_and_the_plan_names_its_lines():
    wedges = "Function F(L)\n    C<L> = L +.* L'\n    return C"
    plan = gb.compile(files(wedges=wedges, main="use wedges\n\nreturn [+ wedges(A)]")).plan(K4)
    assert [(kernel.ops, kernel.lines) for kernel in plan.kernels] == [(("mxm", "reduce"), (3,))]
    assert "from line 2 of wedges.gb" in str(plan) and "# line 2 of wedges.gb" in plan.dump("dag")
    assert "<p>wedges.gb</p>" in plan.dump("html")
    plan = gb.compile(files(main="use wedges\nB = 2 * A\nreturn wedges(B)")).plan(K4 * [1, 2, 3, 4])
    assert "line 2 of wedges.gb reads it" in str(plan)


def test_a_pickle_holds_all_that_is_used():
    files(inner=function("x + 1"), outer="use inner\n" + function("2 * inner(x)"))
    program = gb.compile(files(main="use outer\n" + function("outer(x)") + "Function G(x)\n    return -outer(x)"))
    saved = pickle.dumps([program["F"], program])
    files(inner=function("x + 2"))
    Path("outer.gb").unlink()
    assert [each(1) for each in pickle.loads(saved)] == [4, -4] and program(1) == -4


def test_cached_code_follows_a_change_to_a_used_file_and_needs_no_parser():
    main = files(inner=function("x + 1"), outer="use inner\n" + function("inner(x)"), main="use outer\nreturn outer(k)")
    with gb.options(target="cpu"):
        assert gb.run(main, 1) == 2
        files(inner=function("x + 2"))
        assert gb.run(main, 1) == 3
    code = "import sys, pathlib, gbdsl; print(gbdsl.run(pathlib.Path('main.gb'), 1), *sys.modules)"
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    result, *modules = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment).split()
    assert result == "3" and not [name for name in modules if "compiler.notation" in name]


def test_the_command_line():
    Path("roads.csv").write_text("from,to\nOslo,Bergen\nBergen,Voss\n")
    files(
        far="use bfs_levels\nFunction F(A, s)\n    return select(bfs_levels(A, s) > 1)",
        main="use far\nreturn far(A, s)",
    )
    assert output("run main.gb roads.csv s=Oslo --target reference -o -").split() == ["vertex,value", "Voss,2"]
    files(far=function("y"))
    assert "main.gb, line 2: `far` cannot take 2" in failure("check main.gb roads.csv s=Oslo")

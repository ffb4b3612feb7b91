"""The formats of a plan."""

import json

import numpy as np
import pytest

import gbdsl as gb

TEXT = """Function Grow(A, s)
    L = tril(A)
    w(s) = 1
    repeat
        w += w +.* L
        if nvals(w) > 2 then
            break
        else
            w<w> = 1
    until [+ w] > 9
    require nvals(w) > 0, "a \\ & b"
    return w
"""
A = np.arange(16).reshape(4, 4)


@pytest.fixture(scope="module")
def plan():
    return gb.compile(TEXT).plan(A, 3)


def test_the_text_reads_like_the_program(plan):
    code = [line.partition("  #")[0].rstrip() for line in str(plan).splitlines()]
    expected = [line[4:] for line in TEXT.splitlines()[1:]]
    expected.insert(-3, "    [+ w] > 9")  # the kernel of the loop's test
    assert list(dict.fromkeys(filter(None, code))) == expected


def test_kernels_name_their_operations_and_lines(plan):
    assert [(kernel.ops, kernel.lines) for kernel in plan.kernels[:2]] == [(("select",), (2,)), (("vxm",), (5,))]
    described = json.loads(plan.dump("json"))["kernels"]
    assert [tuple(kernel["ops"]) for kernel in described] == [kernel.ops for kernel in plan.kernels]
    assert described[0]["reads"] == ["A"]
    assert described[0]["stores"] == ["L"]


def test_dot_has_the_kernels_and_the_values_between_them(plan):
    dot = plan.dump("dot")
    assert dot.count("{") == dot.count("}")
    assert 'input0 -> kernel1 [label="A"]' in dot
    assert 'kernel1 -> kernel2 [label="L"]' in dot


def test_the_dag_is_the_graph_before_fusion(plan):
    dag = plan.dump("dag")
    assert all(word in dag for word in ("= map ", "= matvec ", "loop ", "# line 5"))


def test_the_code_is_one_function_for_this_machine(plan):
    assert "define void @gb_program(" in plan.dump("llvm")
    assert "gb_program:" in plan.dump("asm")


def test_an_unknown_format_lists_the_known_ones(plan):
    with pytest.raises(gb.Error, match="text, json, dot, dag, llvm, asm"):
        plan.dump("svg")


def test_a_profile_adds_time_calls_entries_and_directions(plan):
    profiled = plan.profile()
    select, product = (kernel.profile for kernel in profiled.kernels[:2])
    assert plan.kernels[0].profile is None
    assert (select.calls, select.entries) == (1, np.count_nonzero(np.tril(A)))
    assert select.seconds > 0
    assert (product.calls, product.entries, sum(product.directions.values())) == (1, 4, 1)
    assert "1 call, 9 entries" in str(profiled)
    assert json.loads(profiled.dump("json"))["kernels"][0]["profile"]["entries"] == 9


def test_a_plan_with_no_work_says_so():
    assert str(gb.compile("v = u").plan([1, 2])) == "# nothing to compute"

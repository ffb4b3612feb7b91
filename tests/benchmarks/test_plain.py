"""Both texts of each pair in the `plain` suite give one answer."""

import pytest

import gbdsl as gb
from benchmarks.compiler.plain import assert_same, caller, operands
from benchmarks.compiler.plain_pairs import GROUPS

PAIRS = [pair for pairs in GROUPS.values() for pair in pairs]


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: pair.name)
def test_pair(pair):
    inputs = operands(pair.graph, 5)
    with gb.options(target="reference"):
        assert_same(caller(pair.plain, inputs)(), caller(pair.expert, inputs)())


@pytest.mark.parametrize("wrong", ["u * 1.000001", "select(u > 1)", "u(0:3)"])
def test_another_answer_fails(wrong):
    inputs = operands("grid", 5)
    with gb.options(target="reference"), pytest.raises(AssertionError):
        assert_same(caller(f"return {wrong}", inputs)(), inputs["u"])

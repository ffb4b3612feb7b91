"""The reference interpreter agrees with every target and layout, on random programs with records."""

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.ir.dtypes import Layout
from tests.support.common import SCALE, always_parallel, assert_same, using
from tests.support.random_records import Generator

SIZES = [(1, 1), (9, 4), (70, 2), (90, 60)]
WAYS = [
    {},
    {"fuse": False},
    {"target": "cpu-checked"},
    {"target": "cuda-sim"},
    {"layout": Layout.BY_ROWS},
    {"renumbers": True},
]


@pytest.mark.parametrize("seed", range(24 * SCALE))
def test_random_program(seed):
    generator, rng, way = Generator(seed), np.random.default_rng(seed), WAYS[seed % len(WAYS)]
    program = gb.compile(text := generator.program())
    for size in SIZES[: 3 if "target" in way else None]:
        inputs = generator.inputs(rng, *size)
        for name in "AB":
            inputs[name]._data.vary()
        with gb.options(target="reference"):
            expected = program(**inputs)
        with always_parallel(), using(**way):
            assert_same(program(**inputs), expected, f"seed {seed}, {way}, size {size}, {generator.dtype}\n{text}")

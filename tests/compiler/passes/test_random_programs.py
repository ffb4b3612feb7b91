"""The reference interpreter, unfused code and fused code agree, at one thread and at several."""

import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import SCALE, always_parallel, assert_same, iso_only_by_design
from tests.support.random_programs import Generator

# n, m and the mean degree: one entry, full, few rows with entries, and a size that threads share anyway
SIZES = [(1, 1, 1), (5, 3, 9), (12, 7, 0), (40, 23, 3), (150, 90, 1), (150, 200, 2)]
LARGE = (6000, 2500, 3)


@pytest.mark.parametrize("seed", range(16 * SCALE))
def test_random_program(seed):
    generator, rng = Generator(seed), np.random.default_rng(seed)
    text = generator.program()
    program = gb.compile(text)
    fills = "!" in text or "(:" in text or "(I" in text or "(J" in text or "for" in text or "while" in text
    for size in SIZES if fills else [*SIZES, LARGE]:
        inputs = iso_only_by_design(generator, generator.inputs(rng, *size))
        context = f"seed {seed}, size {size}, types {generator.types}\n{text}"
        with gb.options(target="reference"):
            expected = program(**inputs)
        for fuse in (True, False):
            with gb.options(fuse=fuse, threads=1):
                assert_same(program(**inputs), expected, f"fuse={fuse}, one thread, {context}")
            with gb.options(fuse=fuse), always_parallel():
                assert_same(program(**inputs), expected, f"fuse={fuse}, threads, {context}")

"""The notation's differential tests, on the device. GBDSL_TEST_SCALE multiplies the number of seeds."""

import functools

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.runtime.host.settings import Settings
from tests.compiler.passes.test_random_programs import SIZES
from tests.support.common import SCALE, assert_same, iso_only_by_design
from tests.support.gpu import on_devices
from tests.support.random_programs import Generator

pytest.importorskip("graphblas", reason="the comparison with SuiteSparse needs python-graphblas")

from tests.compiler.notation.test_suitesparse import check
from tests.support.suitesparse_case import TYPES
from tests.support.suitesparse_statements import STATEMENTS, every_mask

pytestmark = on_devices
LONG_ROWS = (60, 45, 40)  # n, m and a mean degree that a warp shares


@pytest.mark.parametrize("seed", range(8 * SCALE))
def test_random_program(seed, target):
    generator, rng = Generator(seed), np.random.default_rng(seed)
    text = generator.program()
    program, fuse = gb.compile(text), seed % 4 > 0
    for size in [*SIZES[:-1], LONG_ROWS]:
        inputs = iso_only_by_design(generator, generator.inputs(rng, *size))
        with gb.options(target="reference"):
            expected = program(**inputs)
        with gb.options(target=target, fuse=fuse):
            context = f"seed {seed}, size {size}, fuse={fuse}, types {generator.types}\n{text}"
            assert_same(program(**inputs), expected, context)


@pytest.mark.parametrize("number", range(SCALE))
@pytest.mark.parametrize("name", STATEMENTS)
def test_statement_against_suitesparse(name, number, target):
    regimes = "small", "tiny", "one", "full", "medium", "sparse"
    check(*STATEMENTS[name], f"{name} native {number}", regimes, [Settings(target=target)])


@pytest.mark.parametrize("number", range(4 * SCALE))
def test_every_mask_form(number, target):
    name = list(TYPES)[3 * number % len(TYPES)]
    make = functools.partial(every_mask, dtype=TYPES[name])
    check(make, 1 + number % 2, f"masks {name} {number}", ("medium", "sparse"), [Settings(target=target)])

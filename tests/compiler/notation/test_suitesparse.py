"""Seeded single statements, on the reference interpreter and in native code, against SuiteSparse:GraphBLAS.

A test's name holds its seed. GBDSL_TEST_SCALE multiplies the number of seeds.
"""

import functools

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.runtime.host.settings import CURRENT, Settings
from tests.support.common import SCALE, TARGET

pytest.importorskip("graphblas", reason="the comparison with SuiteSparse needs python-graphblas")

from tests.support.suitesparse_case import TYPES, Case
from tests.support.suitesparse_statements import STATEMENTS, every_mask

REFERENCE = Settings(target="reference")
SERIAL = Settings(threads=1, target=TARGET)
PARALLEL = Settings(threads=3, cores=3, target=TARGET)
FORCED_PARALLEL = Settings(threads=3, cores=3, grain=1, target=TARGET)

compiled = functools.lru_cache(maxsize=4)(gb.compile)


def entries(container):
    *where, values = container.to_coo()
    return [np.asarray(axis, np.int64) for axis in where], values


def listing(value):
    if not isinstance(value, gb.Vector | gb.Matrix):
        return repr(value)
    where, values = entries(value)
    return f"{value.dtype} {value.shape} at {' '.join(map(str, where))} = {values}"


def compare(got, expected, rank, tolerance):
    where, values = entries(expected)
    if rank == 0:
        assert type(got) is type(values[0].item())
        np.testing.assert_equal(got, values[0].item())
        return
    assert isinstance(got, gb.Matrix if rank == 2 else gb.Vector)
    assert got.shape == expected.shape[:rank]
    assert got.dtype == values.dtype
    assert got.nvals == expected.nvals
    got_where, got_values = entries(got)
    np.testing.assert_array_equal(got_where, where[:rank], "the patterns differ")
    if tolerance:
        np.testing.assert_allclose(got_values, values, rtol=tolerance)
    else:
        np.testing.assert_array_equal(got_values, values, "the values differ")


def check(make, rank, seed, regimes, targets):
    for regime in regimes:
        case = Case(seed, regime, rank)
        make(case)
        for settings in targets:
            token, results = CURRENT.set(settings), ()
            try:
                results = compiled(case.text)(**case.inputs)
                results = results if isinstance(results, tuple) else (results,)
                for got, expected in zip(results, case.expected.values(), strict=True):
                    compare(got, *expected, case.tolerance)
            except Exception as error:
                error.add_note(report(case, seed, settings, results))
                raise
            finally:
                CURRENT.reset(token)


def report(case, seed, settings, results):
    with np.printoptions(threshold=100, linewidth=200):
        lines = [f"seed {seed!r}, {case.regime} operands, {settings}", case.text]
        lines += [f"{name}: {listing(value)}" for name, value in case.inputs.items()]
        for name, (expected, rank) in case.expected.items():
            where, values = entries(expected)
            lines.append(f"expected {name}: {values.dtype} at {' '.join(map(str, where[:rank]))} = {values}")
        return "\n".join([*lines, *(f"got: {listing(got)}" for got in results)])


@pytest.mark.parametrize("number", range(6 * SCALE))
@pytest.mark.parametrize("name", STATEMENTS)
def test_reference(name, number):
    check(*STATEMENTS[name], f"{name} reference {number}", ("small", "tiny", "full"), [REFERENCE])


@pytest.mark.parametrize("number", range(SCALE))
@pytest.mark.parametrize("name", STATEMENTS)
def test_native(name, number):
    statement = *STATEMENTS[name], f"{name} native {number}"
    check(*statement, ("small", "tiny", "one", "full", "medium", "sparse"), [REFERENCE, SERIAL, FORCED_PARALLEL])
    check(*statement, ["large"], [REFERENCE, PARALLEL])


@pytest.mark.parametrize("number", range(SCALE))
@pytest.mark.parametrize("name", TYPES)
def test_every_mask_form(name, number):
    make, rank = functools.partial(every_mask, dtype=TYPES[name]), 1 + (list(TYPES).index(name) + number) % 2
    check(make, rank, f"masks {name} {number}", ("medium", "sparse"), [REFERENCE, SERIAL, FORCED_PARALLEL])

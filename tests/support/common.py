"""What several test modules share."""

import os
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import gbdsl as gb
from gbdsl.runtime.host.settings import CURRENT

ROOT = Path(__file__).resolve().parents[2]
SCALE = int(os.environ.get("GBDSL_TEST_SCALE", "1"))
TARGET = os.environ.get("GBDSL_TEST_TARGET", "cpu")  # of the tests that name none


@contextmanager
def using(**settings):
    """As `gb.options`, with the private settings too."""
    token = CURRENT.set(CURRENT.get()._replace(**settings))
    try:
        yield
    finally:
        CURRENT.reset(token)


def always_parallel(threads=3):
    """Shares even the smallest kernel among threads, however few the cores."""
    return using(threads=threads, cores=threads, grain=1)


def assert_same(actual, expected, context=""):
    """The same kinds, types, shapes, patterns and values. NaN equals NaN."""
    assert type(actual) is type(expected), context
    if isinstance(expected, tuple | list):
        assert len(actual) == len(expected), context
        for k, pair in enumerate(zip(actual, expected, strict=True)):
            assert_same(*pair, f"{context}\nitem {k}")
    elif isinstance(expected, gb.Matrix | gb.Vector):
        assert (actual.shape, actual.dtype, actual.nvals) == (expected.shape, expected.dtype, expected.nvals), context
        for pair in zip(actual.to_coo(), expected.to_coo(), strict=True):
            for columns in [[side[name] for side in pair] for name in pair[0].dtype.names or ()] or [pair]:
                np.testing.assert_array_equal(*columns, err_msg=context)
    else:
        np.testing.assert_equal(actual, expected, err_msg=context)


def iso_only_by_design(generator, inputs):
    """The same inputs, with a value for each entry of a matrix that is iso by chance, as a small one often is.

    Each mix of iso inputs has its own code, so a program is then compiled once, not once for each size.
    """
    for name, x in inputs.items():
        if isinstance(x, gb.Matrix) and not generator.iso[name]:
            x._data.vary()
    return inputs


def random_container(rng, shape, density, dtype=np.int64, values=(1, 2, 3, 4)):
    cells = int(np.prod(shape))
    keys = rng.choice(cells, rng.binomial(cells, min(density, 1)), replace=False) if cells else np.zeros(0, int)
    data = rng.choice(np.array(values).astype(dtype), len(keys))
    if len(shape) == 1:
        return gb.Vector.from_coo(keys, data, shape[0])
    return gb.Matrix.from_coo(*np.divmod(keys, max(shape[1], 1)), data, shape)

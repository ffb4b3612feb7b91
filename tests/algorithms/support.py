"""Ways for the library's tests to compile less. Code is specialised on its inputs, at about a second for each."""

import functools

import numpy as np

import gbdsl as gb
from gbdsl.runtime.containers.storage import VARIED, padded


def varied(A):
    """Hides that a new matrix's values are all equal, so that it runs the same code as the others of its type."""
    stored = A._storage
    stored.values, stored.iso = padded(np.broadcast_to(stored.values, stored.nvals), stored.dtype), VARIED
    return A


def interpreted(test):
    """For a test of what a text says about rare types or arguments, where other tests run its compiled code."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        with gb.options(target="reference"):
            test(*args, **kwargs)

    return run

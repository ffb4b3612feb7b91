"""The ways of reading a row in a pull, at the sizes where each begins. Answers are held to SciPy."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse import csgraph

import gbdsl as gb
from benchmarks import graphs
from gbdsl.compiler.analysis import costs
from tests.support.common import always_parallel


@pytest.mark.parametrize("target", ["cpu", "cpu-checked"])
def test_rows_of_every_short_length_up_to_the_last_entry(target):
    program = gb.compile("return A +.* full(u), A min.plus u, [max_j A]")
    rng = np.random.default_rng(0)
    for last in range(10):
        lengths = np.r_[rng.integers(0, 19, 300), last]
        dense = (rng.random((301, 18)).argsort() < lengths[:, None]) * rng.integers(1, 99, (301, 18)).astype(float)
        u = rng.integers(0, 3, 18).astype(float)
        with gb.options(target=target), always_parallel():
            sums, least, largest = program(
                A=scipy.sparse.csr_array(dense), u=gb.Vector.from_coo(*u.nonzero(), u[u > 0], 18)
            )
        assert sums.nvals == np.count_nonzero(lengths)
        np.testing.assert_array_equal(sums.to_dense(), dense @ u)
        np.testing.assert_array_equal(least.to_dense(np.inf), np.where(dense * u > 0, dense + u, np.inf).min(axis=1))
        np.testing.assert_array_equal(largest.to_dense(), dense.max(axis=1))


def test_a_search_against_packed_presence():
    pattern = graphs.uniform_of_order(costs.PACKED_POSITIONS + 37)
    A, expected = gb.Matrix.from_scipy(pattern), csgraph.dijkstra(pattern, indices=0, unweighted=True)
    gb.run("return undirected(A)", A)
    np.testing.assert_array_equal(gb.algorithms.bfs_levels(A, 0).to_dense(-1), np.nan_to_num(expected, posinf=-1))
    assert any(
        kernel.profile.directions.get("pull") for kernel in gb.algorithms.bfs_levels.plan(A, 0).profile().kernels
    )


def test_a_search_does_not_pull_through_a_band():
    """By the counts alone, a pull would expect a term within a tenth of each row."""
    rows = np.arange(2000).repeat(100)
    A = gb.Matrix.from_scipy(graphs.undirected(rows, np.minimum(rows + np.tile(np.arange(1, 101), 2000), 1999), 2000))
    gb.run("return undirected(A)", A)
    seen = [kernel.profile.directions for kernel in gb.algorithms.bfs_levels.plan(A, 0).profile().kernels]
    assert sum(ways.get("push", 0) for ways in seen) >= 14


def test_a_test_of_symmetry_reads_no_cursor_of_another_thread():
    lower = gb.Matrix.from_dense(np.tril(np.arange(1, 1601).reshape(40, 40)), keep_zeros=False)
    for threads in (2, 3, 5):
        with gb.options(target="cpu-checked"), always_parallel(threads):
            assert not gb.run("return undirected(A)", gb.Matrix.from_coo(*lower.to_coo()))

"""Triangle counts and BFS against SciPy, on graphs large enough for threads, pushing and pulling."""

import functools

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.csgraph

import gbdsl as gb
from benchmarks import graphs
from benchmarks.compiler.traversal import BFS, TRIANGLES, assert_bfs_tree, scipy_levels
from tests.support.common import always_parallel, using

MODES = {
    "one thread": lambda: gb.options(threads=1),
    "four threads": lambda: using(threads=4, cores=4),
    "every kernel shared": always_parallel,
    "unfused": lambda: gb.options(fuse=False),
}


@functools.cache
def graph(name):
    if name == "directed":
        return scipy.sparse.random_array((6000, 6000), density=0.002, rng=1, format="csr") > 0
    return graphs.GENERATORS[name](12)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", graphs.GENERATORS)
def test_triangle_count(name, mode):
    A = graph(name).astype(np.int64)
    with MODES[mode]():
        assert gb.run(TRIANGLES, graph(name)) == (A @ A).multiply(A).sum() // 6


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("form", ["Printed", "Levels", "Parents"])
@pytest.mark.parametrize("name", [*graphs.GENERATORS, "directed"])
def test_bfs(name, form, mode):
    pattern, search = graph(name), gb.compile(BFS)[form]
    A = gb.Matrix.from_scipy(pattern)
    for source in graphs.sources(pattern, 5):  # the later searches have the transpose, and can pull
        with MODES[mode]():
            found = search(A, source)
        if form == "Parents":
            assert_bfs_tree(pattern, scipy_levels(pattern, source), source, *found.to_coo())
        else:
            assert np.array_equal(found.to_dense(), scipy_levels(pattern, source))


@pytest.mark.parametrize(("name", "pulls"), [("uniform", True), ("directed", True), ("grid", False)])
def test_the_direction_is_chosen_at_each_step(name, pulls):
    plan = gb.compile(BFS).plan(gb.Matrix.from_scipy(graph(name)), graphs.sources(graph(name), 1)[0])
    *_, later = (plan.profile().kernels[-1].profile for _ in range(5))
    assert later.directions["push"] > 0
    assert (later.directions["pull"] > 0) == pulls
    assert sum(later.directions.values()) == later.calls

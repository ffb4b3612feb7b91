"""The library on the device, against the reference interpreter, which the other tests hold to NetworkX and SciPy."""

import functools

import numpy as np
import pytest

import gbdsl as gb
from benchmarks import graphs
from benchmarks.compiler.gpu_kernels import NO_CPU_KERNEL
from gbdsl.runtime.cuda.fallback import CpuNode
from tests.support.common import SCALE, random_container
from tests.support.gpu import on_devices, places, recording

pytestmark = on_devices
UNDIRECTED_ONLY = ("triangle_count", "triangles", "ktruss", "louvain", "maximal_independent_set")
MOST_SCALAR_BYTES = 64  # the totals of one launch


@functools.cache
def patterns(seed):
    """Between them they take each branch of `triangle_count`, and push and pull rows both short and long."""
    rng = np.random.default_rng(seed)
    hub = np.r_[np.zeros(299, int), rng.integers(1, 300, 150)], np.r_[1:300, rng.integers(1, 300, 150)]
    return {
        "skewed": graphs.kronecker(6),
        "hub": graphs.undirected(*hub, 300),
        "grid": graphs.grid(4),
        "scattered": graphs.undirected(*rng.integers(0, 200, (2, 160)), 200),
        "no edges": graphs.undirected(*np.zeros((2, 0), int), 3),
    }


def graphs_for(name, seed):
    for pattern in patterns(seed).values():
        yield gb.Matrix.from_scipy(graphs.weighted(pattern, np.int32, seed))
    if name not in UNDIRECTED_ONLY:
        yield random_container(np.random.default_rng(seed), (70, 70), 0.05, np.int32, range(1, 50))


def arguments(name, A, seed):
    rng, n = np.random.default_rng(seed), A.shape[0]
    source = int(A.to_coo()[0][A.nvals // 2]) if A.nvals else 0
    if name == "sparse_dnn":
        weights = [random_container(rng, (n, n), 3 / n, np.float32, (-0.5, 0.25, 1)) for _ in range(2)]
        return A, weights, [random_container(rng, (n,), 0.8, np.float32, (-8, -0.5))] * 2
    further = dict.fromkeys(("bfs_parents", "bfs_levels", "sssp", "bellman_ford", "dfs"), (source,))
    further |= dict.fromkeys(("betweenness", "msbfs", "personalized_pagerank"), ([source, n - 1],))
    further |= {
        "pagerank": (0.85, 1e-8, 6, n > 100),
        "pagerank_gap": (0.85, 0, 6),
        "ktruss": (3 + A.nvals // n // 2,),
    }
    further |= {"cdlp": (2,), "bidirectional_bfs": (source, n - 1), "coarsen": (np.arange(n) % 5,)}
    further |= {"katz": (1e-4,), "max_flow": (source, (source + 1) % n), "random_walks": ([source, n - 1], 3)}
    if name == "regular_paths":
        return [A], [gb.Matrix.from_coo([0, 1], [1, 0])], source, 1
    return ([A, A], [[2, 0, 1], [2, 0, 2]]) if name == "cfpq" else (A, *further.get(name, ()))


def assert_close(actual, expected):
    if isinstance(expected, tuple):
        for pair in zip(actual, expected, strict=True):
            assert_close(*pair)
    elif isinstance(expected, gb.Matrix | gb.Vector):
        assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_equal(actual.to_coo()[:-1], expected.to_coo()[:-1])
        tolerance = 1e-5 if expected.dtype == np.float32 else 1e-10
        np.testing.assert_allclose(actual.to_coo()[-1], expected.to_coo()[-1], tolerance)
    else:
        assert actual == pytest.approx(expected, 1e-10)


def assert_right(name, args, found):
    with gb.options(target="reference"):
        expected = getattr(gb.algorithms, "bfs_levels" if name == "bfs_parents" else name)(*args)
    if name != "bfs_parents":
        return assert_close(found, expected)
    (A, source), (vertices, parents), levels = args, found.to_coo(), expected.to_dense()
    np.testing.assert_array_equal(vertices, expected.to_coo()[0])
    joined = (A.to_dense()[parents, vertices] > 0) & (levels[parents] + 1 == levels[vertices])
    assert np.all(np.where(vertices == source, parents == source, joined) & np.isin(parents, vertices))


@pytest.mark.parametrize("seed", range(SCALE))
@pytest.mark.parametrize("name", NO_CPU_KERNEL)
def test_every_kernel_runs_on_the_device(name, seed, target, monkeypatch):
    """Nothing but scalars comes back during a call, though a loop over single elements reads each as one."""
    monkeypatch.delattr(CpuNode, "run")
    monkeypatch.setenv("GBDSL_SIM_SEED", str(seed))
    algorithm = getattr(gb.algorithms, name)
    for A in graphs_for(name, seed):
        args = arguments(name, A, seed)
        with recording(target) as seen:
            assert set(places(algorithm.plan(*args))) == {"gpu"}
            found = algorithm(*args)
        assert seen.launches and max(seen.downloads) <= MOST_SCALAR_BYTES
        assert_right(name, args, found)


@pytest.mark.parametrize("name", sorted(set(dir(gb.algorithms)) - set(NO_CPU_KERNEL)))
def test_the_rest_of_the_library(name, target):
    if SCALE == 1 and name in ("leiden", "louvain"):
        pytest.skip("it takes long to compile: raise GBDSL_TEST_SCALE")
    pattern = graphs.undirected(*np.random.default_rng(3).integers(0, 10, (2, 14)), 10)
    args = arguments(name, gb.Matrix.from_scipy(graphs.weighted(pattern, np.int32)), 0)
    with gb.options(target=target):
        found = getattr(gb.algorithms, name)(*args)
    assert_right(name, args, found)

"""The ranks give the reference interpreter's answers."""

import contextlib
import warnings
from unittest import mock

import numpy as np

import gbdsl as gb
from tests.compiler.gpu import test_algorithms as library
from tests.support import dense_programs, random_formulas, random_programs, random_records
from tests.support.common import SCALE, always_parallel, assert_same, iso_only_by_design, random_container
from tests.support.ranks import on_ranks, teams

# n, m and the mean degree: fewer rows than ranks, empty blocks, and a size at which vectors travel in each form
SIZES = [(1, 1, 1), (4, 3, 9), (12, 7, 0), (40, 23, 3), (150, 90, 1)]


@contextlib.contextmanager
def small_pieces():
    """Products are rebalanced and go in batches, messages in pieces, and sequential loops walk before gathering."""
    with (
        mock.patch.multiple("gbdsl.runtime.mpi.launches", SMALLEST_BATCH=8, SMALLEST_REBALANCED=1, _BATCH_SHARE=0.4),
        mock.patch("gbdsl.runtime.mpi.ranks.LARGEST_MESSAGE", 200),
        mock.patch("gbdsl.runtime.mpi.walker.ELEMENT_ENTRIES", 3),
    ):
        yield


def expected_of(program, *args, **inputs):
    with gb.options(target="reference"):
        return program(*args, **inputs)


def unsigned_zeros(result):
    if isinstance(result, tuple):
        return tuple(map(unsigned_zeros, result))
    return result + 0.0 if isinstance(result, float) else result


def random_case(seed):
    """A program, and inputs of each size."""
    rng, kind = np.random.default_rng(seed), seed % 6
    if kind == 3:
        generator = random_records.Generator(seed)
        text, cases = generator.program(), [generator.inputs(rng, *size) for size in [(1, 1), (9, 4), (70, 2)]]
        for inputs in cases:
            for name in "AB":
                inputs[name]._data.vary()
        return text, cases
    generator = {4: random_formulas, 5: dense_programs}.get(kind, random_programs).Generator(seed)
    text, sizes = generator.program(), [(6, 4, 2), (5, 7, 3)] if kind == 4 else SIZES
    return text, [iso_only_by_design(generator, generator.inputs(rng, *size)) for size in sizes]


@on_ranks(5)
def test_random_programs(world, folder):
    """Two ranks and three take different programs side by side. Then all five take one."""
    warnings.simplefilter("ignore")
    own = teams(world, 2, 3)
    for start in range(0, 6 * SCALE, 3):
        for seed, comm in (start + own.size % 2, own), (start + 2, world):
            text, cases = random_case(seed + seed // 6 * 7)
            program = gb.compile(text)
            for inputs in cases:
                expected = unsigned_zeros(expected_of(program, **inputs))
                with gb.options(comm=comm, fuse=seed % 7 != 6):
                    for way in contextlib.nullcontext(), small_pieces(), always_parallel(2):
                        with way:
                            assert_same(unsigned_zeros(program(**inputs)), expected, f"seed {seed}, {way}\n{text}")


@on_ranks(2)
def test_library(world, folder):
    names = ["bfs_parents", "connected_components", "triangle_count"]
    for name in names if SCALE == 1 else [*library.NO_CPU_KERNEL, "markov_clustering", "dfs"]:
        for k, A in list(enumerate(library.graphs_for(name, 0)))[:: 5 if SCALE == 1 else 1]:
            arguments = library.arguments(name, A, 0)
            try:
                with small_pieces() if k % 2 == 0 else contextlib.nullcontext():
                    found = getattr(gb.algorithms, name)(*arguments)
            except gb.Error as error:
                assert k == 5 and "undirected" in str(error), name
            else:
                library.assert_right(name, arguments, found)


OPERATIONS = """Function F(A, B, u, I, k)
    K = kron(B, A)
    sums = scan(+, u)
    w = u
    w(I) -= range(size(I))
    {rows, cols, values} <- A
    A(k, 0) = 7
    A(0, :) = u
    parts[k] = u
    for i = 0 to nrows(A) - 1 do
        if has(u, i) and u(i) > 3 then return K, sums, w, rows, values, argsort(u), A', parts, [any u * 0 + 1], i
    return K, sums, w, cols, values, argsort(u), A, parts, [any u * 0 + 1], -1
"""


@on_ranks(3)
def test_operations_that_move_entries(world, folder):
    rng, program, alone = np.random.default_rng(0), gb.compile(OPERATIONS), teams(world, 1, 1, 1)
    for n, density in (2, 1), (40, 0.3), (40, 0.03):
        A, B = (random_container(rng, shape, min(density, 4 / n)) for shape in [(n, n), (3, 2)])
        inputs = A, B, random_container(rng, (n,), density), rng.integers(0, n, 2 * n), n - 1
        for x in A, B:
            x._data.vary()
        expected = expected_of(program, *inputs)
        with small_pieces() if n == 40 else contextlib.nullcontext():
            assert_same(program(*inputs), expected, f"size {n}")
    for text in "return (A * u(col)) +.first u", "v = u(0:3)\nreturn A(0:39, 0:3) * v(col)":
        reading = gb.compile(text)
        A, u = random_container(rng, (40, 40), 0.5), np.arange(40)
        assert_same(reading(A=A, u=u), expected_of(reading, A=A, u=u), text)
    full = np.ones((216, 216), bool)
    assert gb.run("return nvals(kron(A, A))", full) == 216**4 > 2**31
    with gb.options(comm=alone):  # only a profile walks the plan on a single rank
        assert gb.run("return [+ A +.* A]", A) == expected_of(gb.compile("return [+ A +.* A]"), A)
        assert all(kernel.profile.calls == 1 for kernel in gb.compile("return A'").plan(A).profile().kernels)

"""The target "cpu-checked": that it catches faults, that our code has none, and failure at every allocation."""

import itertools

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.ir.dtypes import Layout
from tests.support.common import SCALE, always_parallel, assert_same, iso_only_by_design, random_container, using
from tests.support.isolation import isolated
from tests.support.random_programs import Generator

GAP = ["bfs_parents", "sssp", "pagerank_gap", "connected_components", "betweenness", "triangle_count"]
# Lists, transposes, both accumulators, updates in place, single elements, sorting and a failing check
BUSY = """
    for k in range(2) do
        Xs[k] = A' * k; us[k] = [+_j Xs[k]]
    B = A +.* A'
    B(1, 2) = 5
    {I, J, x} <- B
    w(J) += x
    require nvals(A) > least, "too few"
    return Xs, us, A', B, w, us[1] min.+ A
"""


def graph(seed, n=300):
    A = random_container(np.random.default_rng(seed), (n, n), 3 / n).to_scipy()
    return gb.Matrix.from_scipy(A + A.T)


@pytest.mark.parametrize("seed", range(1000, 1000 + 6 * SCALE))
def test_a_random_program_stays_in_bounds(seed):
    generator, rng = Generator(seed), np.random.default_rng(seed)
    program = gb.compile(text := generator.program())
    for size in [(1, 1, 1), (5, 3, 9), (12, 7, 0), (40, 23, 3), (150, 90, 1)]:
        inputs = iso_only_by_design(generator, generator.inputs(rng, *size))
        with gb.options(target="reference"):
            expected = program(**inputs)
        with gb.options(target="cpu-checked"), always_parallel():
            assert_same(program(**inputs), expected, text)


@isolated()
def test_faults_in_generated_code_are_caught():
    from gbdsl.compiler.cpu import program
    from gbdsl.compiler.cpu.support.memory import allocate
    from gbdsl.compiler.llvm.values import Array

    def reads_beyond(b, w, x):
        x.values[x.nrows * 8 + 64]

    def reads_before(b, w, x):
        x.present[-1]

    def writes_beyond(b, w, x):
        b.stack(np.dtype(np.int32), 4)[x.nrows] = 1

    def writes_input(b, w, x):
        b.fill(x.present, 0, 1)

    def uses_freed(b, w, x):
        b.call("free", memory := allocate(b, w, Array.null(b), 8, 0))
        b.copy(memory, x.values, 8)

    def frees_input(b, w, x):
        b.call("free", x.values)

    def leaks(b, w, x):
        allocate(b, w, Array.null(b), 24, 0)

    faults = {
        reads_beyond: "read 1 bytes at offset 96 of an array of 32",
        reads_before: "read 1 bytes at offset -1 of an array of 4",
        writes_beyond: "wrote 4 bytes at offset 16 of an array of 16",
        writes_input: "wrote to an input",
        uses_freed: "used memory that it does not hold",
        frees_input: "freed memory that it does not hold",
        leaks: "lost 1 allocations, of 24 bytes",
    }
    u, honest = gb.Vector.from_dense([1, 2, 3, 4]), program._Lowering._op
    for fault, message in faults.items():

        def faulty(self, node, fault=fault):
            fault(self.b, self.w, self.containers[node.x])
            return honest(self, node)

        program._Lowering._op = faulty
        with gb.options(target="cpu-checked"), pytest.raises(gb.Error, match=message):
            gb.run(f"return nvals(u)  // {fault.__name__}", u)
    program._Lowering._op = honest
    with gb.options(target="cpu-checked"):
        assert gb.run("return [+ u]", u) == 10


def test_a_loop_over_vectors_stops_allocating_and_one_over_matrices_does_not():
    """A released vector is used again whole. A matrix gives up at least its columns and values."""
    from gbdsl.runtime.cpu.checked import ALLOCATIONS

    def allocations(text, rounds):
        with gb.options(target="cpu-checked", threads=1):
            gb.run(f"for k = 1 to rounds do {text}\nreturn u, A", A=np.eye(9) + 1, u=np.ones(9), rounds=rounds)
        return ALLOCATIONS.allocations

    assert allocations("u = A +.* u", 3) == allocations("u = A +.* u", 30)
    assert allocations("A = A * k", 30) - allocations("A = A * k", 3) >= 27


def fail_each_allocation(call, same, least_refused=0.5):
    """A checked call raises if it leaks or writes to an input, whether it succeeds or not."""
    from gbdsl.runtime.cpu.checked import ALLOCATIONS

    with gb.options(target="reference"):
        expected = call()
    refusals = 0
    with gb.options(target="cpu-checked"), always_parallel():
        for k in itertools.count(1):
            try:
                with using(failing_allocation=k):
                    same(call(), expected)
                if ALLOCATIONS.allocations < k:
                    break
            except MemoryError as error:
                assert isinstance(error, gb.Error)
                refusals += 1
    assert refusals > k * least_refused > 0.1


def close(actual, expected):
    np.testing.assert_allclose(*(x if np.isscalar(x) else x.to_dense(-1) for x in (actual, expected)), rtol=1e-4)


@pytest.mark.parametrize("name", GAP)
@isolated()
def test_an_algorithm_survives_failure_at_each_allocation(name):
    arguments = {"bfs_parents": [0], "sssp": [0], "betweenness": [[0, 5]]}.get(name, [])

    def same_reach(actual, expected):
        assert_same(actual.to_coo()[0], expected.to_coo()[0])

    A = graph(0).to_scipy()  # a fresh matrix each time, which has no transpose yet
    call = getattr(gb.algorithms, name)
    refused = 0.03 if name == "betweenness" else 0.5  # its sources start again, one at a time
    fail_each_allocation(lambda: call(A, *arguments), same_reach if name == "bfs_parents" else close, refused)


@isolated()
def test_a_busy_program_survives_failure_at_each_allocation():
    A, program = random_container(np.random.default_rng(1), (200, 200), 0.08).to_scipy(), gb.compile(BUSY)
    fail_each_allocation(lambda: program(A=A, least=0), assert_same)
    with gb.options(target="cpu-checked"), pytest.raises(gb.Error, match="too few"):
        program(A=A, least=10**6)


@isolated()
def test_dense_matrices_survive_failure_at_each_allocation():
    """With a layout forced, the second plan fails at the same allocation as the first."""
    program = gb.compile(
        """F = int64(9, n); F(2, 0) = 1; F(8, 5) = 2
        Seen = F
        for k = 0 to 2 do
            Levels[k] = F
            F<<!{Seen}>> = F +.* A
            Seen += F
        return Seen, topk(Levels[1], 2), Levels, [+_i Seen], Seen +.* X""".replace("\n        ", "\n")
    )
    rng = np.random.default_rng(2)
    A, X = random_container(rng, (70, 70), 0.05).to_scipy(), rng.integers(1, 4, (70, 60))
    with using(layout=Layout.BY_COLUMNS):
        fail_each_allocation(lambda: program(A=A, X=X), assert_same)

"""The short cuts that kernels take, at the sizes where each starts and stops, against the reference interpreter."""

import ctypes

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

import gbdsl as gb
from gbdsl.compiler.analysis.costs import TIMED_JOBS
from tests.support.common import always_parallel, assert_same, random_container, using

N = 120


def ragged(seed, values=(1, 2, 3)):
    """Rows of every length from 0 to 11 near the diagonal, and a few full ones."""
    rng = np.random.default_rng(seed)
    rows = [np.arange(N) if i % 50 == 7 else (i + rng.permutation(15)[: i % 12] - 7) % N for i in range(N)]
    columns = np.concatenate(rows)
    return gb.Matrix.from_coo(np.repeat(np.arange(N), [*map(len, rows)]), columns, rng.choice(values, len(columns)))


def agree(program, **inputs):
    with gb.options(target="reference"):
        expected = program(**inputs)
    assert_same(program(**inputs), expected)
    with always_parallel():
        assert_same(program(**inputs), expected)


def test_triangles_read_in_place_at_any_diagonal():
    program = gb.compile("""
        C<{tril(A, k)}> = triu(A, j) +.pair B'
        D<{triu(B, k)}> = tril(A, j) +.* B
        return [+ C], D, tril(triu(A, j), k)""")
    for k, j in [(-1, 1), (0, 0), (3, -2), (-9, -200), (2**40, -(2**40)), (-(2**62), 2**62)]:
        agree(program, A=ragged(0), B=ragged(1), k=k, j=j)


@pytest.mark.parametrize("target", ["cpu", "cpu-checked"])
def test_short_rows_are_counted_in_batches(target):
    """Rows of up to six entries name, and are named by, rows of every length. Answers are held to SciPy."""
    program, rng, n = (
        gb.compile("C<{M}> = X +.pair Y'\nD<{M}> = X +.pair Y\nreturn [+ C], [+ D]"),
        np.random.default_rng(3),
        700,
    )

    def rows(lengths):
        return scipy.sparse.csr_array(rng.random((n, n)).argsort() < rng.choice(lengths, (n, 1))).astype(int)

    short, mixed = rows(range(7)), rows([0, 1, 3, 4, 5, 8, 9, 17, 300, n])
    for M, X, Y in [(mixed, short, mixed), (short, mixed, mixed), (short, short, short), (short, short, short * 0)]:
        Y.eliminate_zeros()
        for threads in (1, 3):
            with gb.options(target=target), always_parallel(threads):
                assert program(M=M, X=X, Y=Y) == ((M * (X @ Y.T)).sum(), (M * (X @ Y)).sum())


@pytest.mark.parametrize("threads", [2, 5])
def test_a_push_that_splits_long_rows(threads):
    rng, n = np.random.default_rng(4), 3000
    A = scipy.sparse.csr_array(rng.random((n, n)) < 0.03)
    u = gb.Vector.from_coo(senders := rng.choice(n, 9, replace=False), 1, n)
    program = gb.compile("w<!{u}> = u any.secondi A\nreturn w, [+ w]")
    with always_parallel(threads):
        found, total = program(A=A, u=u)
    reached, parents = found.to_coo()
    assert reached.tolist() == sorted(set(A[senders].indices) - set(senders)) and total == parents.sum()
    assert np.isin(parents, senders).all() and A[parents, reached].all()


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_roots_of_flat_and_deep_forests(dtype):
    program, rng, n = gb.compile("return roots(f)"), np.random.default_rng(5), 203
    order = rng.permutation(n)
    for reach in (1, 9, n):
        for parents in (np.arange(n) // reach * reach, np.maximum(np.arange(n) - rng.integers(0, reach + 1, n), 0)):
            agree(program, f=parents.astype(dtype))
            agree(program, f=order[parents][order.argsort()].astype(dtype))
    for changes, message in [({40: n}, f"index {n}"), ({41: -1}, "index -1"), ({16: 90, 90: 16}, "cycle")]:
        forest = np.zeros(n, dtype)
        forest[list(changes)] = list(changes.values())
        with always_parallel(), pytest.raises(gb.Error, match=message):
            program(f=forest)


def test_a_short_row_takes_nothing_from_the_next():
    program, rng = gb.compile("return A +.* u, A min.+ u"), np.random.default_rng(2)
    A = ragged(2, (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, np.inf, np.nan))
    for density in (1, 0.7):
        agree(program, A=A, u=random_container(rng, (N,), density, float, (0, 1, 2)))


PATTERN_ONLY = """
    seen = u * 2; kept = u * 3
    while nvals(u) > 0 do
        u<<!{seen}>> = u +.* A
        seen<{u}> = u; kept<{u}> = u
    return nvals(seen), kept
"""


def test_only_values_that_nothing_reads_are_left_out():
    program, inputs = gb.compile(PATTERN_ONLY), {"A": ragged(3), "u": gb.Vector.from_coo([11], [1], N)}
    agree(program, **inputs)
    assert {value.name for value in program.plan(**inputs)._compiled.schedule.unread} == {"seen"}


@pytest.mark.parametrize("density", [0.03, 0.5, 1])
def test_a_result_in_the_memory_of_a_dead_operand_keeps_none_of_its_entries(density):
    program = gb.compile("w = u +.* A\nt = [+ w]\nx = select(w + t, w > 4)\nreturn x + v")
    rng = np.random.default_rng(4)
    agree(program, A=ragged(4), u=random_container(rng, (N,), density), v=random_container(rng, (N,), density))


@pytest.mark.parametrize("targets", [3, N])
def test_repeated_indices_combine_in_order_wherever_it_shows(targets):
    program = gb.compile("least = u; least(I) min= x\nlast = u; last(I) second= x\nreturn least, last")
    rng = np.random.default_rng(5)
    agree(program, u=np.full(N, 500), I=rng.integers(0, targets, 4000), x=rng.integers(0, 1000, 4000))


def test_long_runs_of_small_steps_try_a_second_thread(monkeypatch):
    """On a grid 300 wide, every step is too small to share at once. A trial starts after 64 of them."""
    from gbdsl.compiler.cpu.layout import Call, Pool
    from gbdsl.runtime.cpu.native import Executable
    from gbdsl.runtime.cpu.pool import workers_for

    line = [scipy.sparse.diags_array([1, 1], offsets=[-1, 1], shape=(n, n), dtype=int) for n in (300, 700)]
    W = scipy.sparse.csr_array(scipy.sparse.kronsum(*line))
    W.eliminate_zeros()
    W.data = np.random.default_rng(0).integers(1, 9, W.nnz)
    A, call, small_jobs, offered = gb.Matrix.from_scipy(W), Executable._call, [], []

    def counted(self, memory, inputs, loans, settings):
        """The pool's epoch counts the jobs that were handed to its workers."""
        epoch = ctypes.c_int64.from_address(workers_for(2).address + 8 * Pool.fields.index("epoch"))
        before = epoch.value
        call(self, memory, inputs, loans, settings)
        small_jobs.append(np.frombuffer(memory, np.int64)[Call.fields.index("small_jobs")])
        offered.append(epoch.value - before)

    monkeypatch.setattr(Executable, "_call", counted)
    with using(cores=2, threads=2):
        np.testing.assert_array_equal(gb.algorithms.sssp(A, 0).to_dense(), dijkstra(W, indices=0))
        np.testing.assert_array_equal(
            gb.algorithms.bfs_levels(A, 0).to_dense(), dijkstra(W, indices=0, unweighted=True)
        )
        gb.algorithms.pagerank_gap(gb.Matrix.from_scipy(W[:900, :900]), 0.85, 0, 500)
        assert min(small_jobs[:2]) > 2 * TIMED_JOBS and small_jobs[2] == offered[2] == 0

        # The same steps, with no large job among them: none is shared before a trial, and a whole trial is.
        steps = gb.compile("room = room * 2\nfor k = 1 to rounds do u = u * u\nreturn u, room")
        room = gb.Vector.from_coo([0], [1], 1 << 20)
        for rounds, shared in ((TIMED_JOBS, 0), (2 * TIMED_JOBS + 1, TIMED_JOBS)):
            assert [x.nvals for x in steps(u=np.ones(4000), room=room, rounds=rounds)] == [4000, 1]
            assert (small_jobs[-1], offered[-1]) == (rounds, shared)

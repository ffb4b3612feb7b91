"""What a call does on several ranks, beyond its answer: its memory, its messages, and its failures."""

import gc
import json
import os
import pickle
import re
import resource
import signal
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import gbdsl as gb
from benchmarks import graphs
from gbdsl.runtime.host.settings import CURRENT
from tests.support.common import ROOT, assert_same, random_container
from tests.support.ranks import mpiexec, needs_mpi, on_ranks, same_error, teams

STEP = gb.compile("return u +.* A")
SUM = gb.compile("return [+ u] + k")


def path(n):
    return gb.Matrix.from_coo(np.arange(n - 1), np.arange(1, n), shape=(n, n))


def exchanges(plan):
    return {x["what"]: x["profile"] for x in json.loads(plan.profile().dump("json"))["exchanges"]}


def traffic():
    return CURRENT.get().world.traffic


def check_parts(world):
    rng = np.random.default_rng(0)
    rows, cols, values = (rng.integers(0, 30, 400) for _ in range(3))
    own = slice(*[0, 150, 150, 400][world.rank : world.rank + 2])  # rank 1 has none
    for dup in "plus", "first", "second":
        A = gb.Matrix.from_parts(rows[own].tolist(), cols[own].tolist(), values[own].tolist(), dup=dup)
        assert_same(A, gb.Matrix.from_coo(rows, cols, values, dup=dup))
    pieces = world.allgather(A.local().to_dict())
    assert sum(map(len, pieces)) == A.nvals and {k: v for own in pieces for k, v in own.items()} == A.to_dict()
    assert_same(pickle.loads(pickle.dumps(A)), A)
    assert_same(gb.Matrix.from_parts([world.rank], [0], world.rank), gb.Matrix.from_coo([0, 1, 2], [0] * 3, [0, 1, 2]))
    with same_error(world, r"position \(0, 0\) is given twice"):
        gb.Matrix.from_parts([0], [0])
    with same_error(world, "row index 5 is out of range"):
        gb.Matrix.from_parts([5 * (world.rank == 1)], [world.rank], shape=(3, 3))
    with same_error(world, "different values of `shape`"):
        gb.Matrix.from_parts([0], [world.rank], shape=(3 + world.rank, 3))
    wide = gb.Matrix.from_parts([world.rank << 40], [(world.rank + 1) % 3 << 40], shape=(1 << 42,) * 2)
    assert gb.algorithms.bfs_levels(wide, 1 << 40).to_dict() == {0: 2, 1 << 40: 0, 2 << 40: 1}
    assert "gathers its inputs to rank 0" in str(gb.algorithms.bfs_levels.plan(wide, 0))


def check_balance(world):
    """Nine tenths of the entries are in a hundredth of the rows."""
    rng = np.random.default_rng(world.rank)
    rows = np.r_[rng.integers(0, 200, 27_000), rng.integers(0, 20_000, 3000)]
    A = gb.Matrix.from_parts(rows, rng.integers(0, 20_000, len(rows)), shape=(20_000,) * 2, dup="any")
    assert max(world.allgather(A.local().nvals)) < 1.15 * A.nvals / world.size
    full = gb.Matrix.from_scipy(graphs.uniform(13))
    square = gb.run("L = tril(A)\nreturn L +.* L", full)  # most of its terms are in the last rows
    assert max(world.allgather(square.local().nvals)) < 1.3 * square.nvals / world.size


def check_traffic(world):
    n = 60_000
    A, search = path(n), gb.algorithms.bfs_levels
    for what, seen in exchanges(search.plan(A, n - 30)).items():
        assert seen["bytes"] <= 3000 * seen["calls"], what
    smoothing = gb.compile("for i = 1 to k do\n    u += A +.* u\nreturn u")
    (few, more) = (exchanges(smoothing.plan(A=path(n), u=np.ones(n), k=k)) for k in (2, 3))
    what = "to pull, each rank fetches the entries of u that its block of A names"
    assert more[what]["bytes"] - few[what]["bytes"] == 2 * 8 + 3 * 2 * 96  # one value a boundary, and one agreement
    assert re.search(
        r"exchange \d: to pull, each rank fetches .* bytes in", str(smoothing.plan(A=A, u=np.ones(n), k=1).profile())
    )


def check_batches(world):
    """No ghost has more than its share of a product's operand, by either method."""
    from gbdsl.runtime.mpi.fetching import RowFetch

    A, sizes, fetch = gb.Matrix.from_scipy(graphs.kronecker(8)), [], RowFetch.ghost

    def noting(self):
        sizes.append(self.load)
        return fetch(self)

    for text in "return A +.pair A", "return select(A +.pair A > 3)":
        with gb.options(target="reference"):
            expected = gb.run(text, A)
        sizes.clear()
        with mock.patch("gbdsl.runtime.mpi.launches.SMALLEST_BATCH", 1), mock.patch.object(RowFetch, "ghost", noting):
            assert_same(gb.run(text, A), expected)
        assert len(sizes) > 1 and max(sizes) < 0.5 * A.nvals


def check_silence(world):
    u = random_container(np.random.default_rng(0), (50,), 0.5)
    lazy, done = gb.run("w = u + 1\nv = w * w", u=u), STEP(u=u, A=path(50))
    total, before = gb.run("s = [+ u] + k", u=u, k=1), traffic().agreements
    if world.rank == 1:
        assert "not computed yet" in str(lazy["w"]) and "on 3 ranks" in repr(done) and str(done) == repr(done)
        assert done.local().nvals <= done.nvals and done.shape == (50,)
        str(STEP.plan(u=done, A=path(50)))
        assert total["s"] == u.to_coo()[1].sum() + 1
        del done
        gc.collect()
    assert traffic().agreements == before
    np.testing.assert_array_equal(lazy["v"].to_coo()[1], (u.to_coo()[1] + 1) ** 2)
    square = lazy["v"]
    assert world.rank or square.nvals == u.nvals  # only this rank's container has looked at its result
    assert SUM(u=square, k=0) == ((u.to_coo()[1] + 1) ** 2).sum()
    with gb.options(target="cpu"):  # it goes to the ranks of its input
        assert SUM(u=lazy["w"], k=0) == u.to_coo()[1].sum() + u.nvals


@on_ranks(3)
def test_containers_and_messages(world, folder):
    for check in check_parts, check_balance, check_traffic, check_batches, check_silence:
        check(world)
    settings = CURRENT.get()
    with settings.world.together("a test"):
        threads = world.allgather(settings.world.alone(settings).working_threads())
    assert sum(threads) <= max(len(os.sched_getaffinity(0)), world.size)


def check_disagreements(world):
    u, odd = np.arange(10), world.rank == 1
    with same_error(world, "ranks 0 and 1 pass different values of `k`: 0 and 1"):
        SUM(u=u, k=int(odd))
    with same_error(world, "different values of `u`"):
        SUM(u=u + odd, k=0)
    with same_error(world, "different programs"):
        gb.run("return [max u]" if odd else "return [min u]", u)
    with same_error(world, "the input `u`: a str is not"):
        SUM(u="ten" if odd else u, k=0)
    lazy, other = gb.run("w = u + 1\nv = u + 2", u=u), gb.Matrix.from_parts([world.rank], [0])
    with same_error(world, "different programs"):
        lazy["w" if odd else "v"].to_dense()
    with same_error(world, "rank 0 is in gathering a container's entries, and rank 1 in a call"):
        SUM(u=u, k=0) if odd else other.to_coo()
    with gb.options(comm=teams(world, 1, 2)), pytest.raises(gb.Error, match="another communicator"):
        STEP(u=[1, 2, 3], A=other)
    kept = gb.Vector.from_dense(u)
    for _ in range(2):  # equal inputs, which only some ranks have seen before
        assert STEP(u=kept if odd else u, A=path(10)).to_dict() == {k + 1: k for k in range(9)}


def check_lack_of_memory(world):
    limits = resource.getrlimit(resource.RLIMIT_AS)
    filling = gb.compile("return full(fp64(k), 1) + range(k)")
    filling(k=10)
    if world.rank == 2:
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + (20 << 20), limits[1]))
    with same_error(world, "line 1: out of memory", MemoryError):
        filling(k=15_000_000)
    resource.setrlimit(resource.RLIMIT_AS, limits)


def check_errors(world):
    with same_error(world, "index 77 is out of range"):
        gb.run("return u(I)", u=np.arange(10), I=[0, 1, 2, 3, 4, 77])
    with same_error(world, "too large"):
        gb.run('require [+ u] < 5, "too large"\nreturn 1', np.arange(10))
    for cycle in [1, 0, 2, 3, 4, 5], [1, 2, 3, 4, 5, 0]:
        with same_error(world, "cycle"):
            gb.run("return roots(f)", cycle)


def check_failures_of_one_rank(world):
    """One rank fails at each of its agreements in turn. The next call must find all in order."""
    A, u, ranks, agree = path(40), np.arange(40), CURRENT.get().world, type(CURRENT.get().world).agree
    program = gb.compile("return (u +.* A) + A +.* u, A' +.* A")
    expected = [x.to_dict() for x in program(u=u, A=A)]
    failures = [(MemoryError("none left"), "out of memory: none left"), (OSError("odd"), "rank 2 failed: OSError: odd")]
    for k in range(1000):
        failure, message = failures[k % 2]
        countdown, fresh = iter(range(k, -(10**6), -1)), path(40)

        def failing(*args, failure=failure, countdown=countdown):
            if next(countdown) == 0 and world.rank == 2:
                raise failure
            return agree(ranks, *args)

        try:
            with mock.patch.object(ranks, "agree", failing):
                program(u=u, A=fresh)
        except gb.Error as error:
            assert message in str(error) and len(set(world.allgather(str(error)))) == 1
            assert k % 5 or [x.to_dict() for x in program(u=u, A=fresh)] == expected
        else:
            break
    assert 20 < k < 999


def check_interrupts(world):
    """Of a loop with kernels, and of one that runs as a single kernel on another rank."""
    for text in (
        "while nvals(u) > 0 do\n    u = u + 1\nreturn u",
        "k = 1\nwhile k > 0 do\n    k = k mod 7 + 1\nreturn k",
    ):
        if world.rank == 1:
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        with same_error(world, "rank 1 was interrupted", KeyboardInterrupt):
            gb.run(text, u=np.arange(10))


@on_ranks(3)
def test_every_rank_raises_the_same(world, folder):
    for check in check_disagreements, check_errors, check_lack_of_memory, check_failures_of_one_rank, check_interrupts:
        check(world)
        assert SUM(u=np.arange(10), k=1) == 46


ENDING = """
import sys, gbdsl as gb
from mpi4py import MPI
with gb.options(target="mpi"):
    A = gb.Matrix.from_parts([MPI.COMM_WORLD.rank], [0])
    gb.run('print "entries:", nvals(A)\\nreturn 1', A)
    if MPI.COMM_WORLD.rank == 1:
        sys.exit()
    for _ in range(2):
        try:
            A.to_dense()
        except gb.Error as error:
            print(str(error).splitlines()[0])
"""


@needs_mpi
def test_a_rank_that_ends_leaves_none_waiting():
    job = mpiexec(2, "-c", ENDING)
    assert job.stdout.splitlines() == ["entries: 2", *["rank 1 has ended, so the others cannot go on"] * 2], job.stderr
    assert job.returncode == 0


def test_comm_needs_the_target():
    with pytest.raises(gb.Error, match="no use for `comm`"), gb.options(target="cpu", comm=object()):
        pass


def test_without_mpi4py_the_error_names_the_extra():
    with mock.patch.dict("sys.modules", {"mpi4py": None, "mpi4py.MPI": None}):
        with pytest.raises(gb.Error, match=r"gbdsl\[mpi\]"), gb.options(target="mpi"):
            pass


@needs_mpi
def test_the_manuals_job(tmp_path):
    job, printed = re.findall(r"^```(?:py|text)\n(.*?)^```", (ROOT / "docs/mpi.md").read_text("utf-8"), re.M | re.S)
    assert mpiexec(4, "-c", job, cwd=tmp_path).stdout == printed

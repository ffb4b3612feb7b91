"""Generated code at the machine's limits: long kernels, all of memory, 64-bit offsets, and cores."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.runtime.host import machine
from tests.support.common import SCALE, always_parallel, assert_same, random_container
from tests.support.isolation import isolated, peak_kilobytes


def star(n):
    """Its square has n² entries, though its mean degree is 2."""
    spokes = np.arange(1, n)
    return gb.Matrix.from_coo(np.r_[spokes, spokes * 0], np.r_[spokes * 0, spokes], np.r_[spokes, spokes], (n, n))


def one_long_row(n):
    return gb.Matrix.from_dense(np.arange(1, n + 1)[None, :])


ENDLESS = {
    "a loop of kernels": ("while n > 9 do A = A + A - A\nreturn A", star),
    "whole rounds for each thread": (
        "t = 0\nfor k = 1 to 2 do\n  for j = 1 to n * n do t += [+ sin(range(n) * j + k)]\nreturn t",
        star,
    ),
    "a product that is far above its estimate": ("return [max sqrt(A +.* A)]", star),
    "a product that feeds a reduction by rows": ("return [max_j sqrt(A +.* A)]", star),
    "a single row": ("return [+ sin(kron(A, A))]", lambda n: one_long_row(min(n, 46_000))),
    "dense rows": ("X = fp64(nrows(A), 8)\nX(:, :) = 1\nwhile n > 9 do X = A +.* X\nreturn X", star),
    "every column": ("B = fp64(2, 2000000000 * min(nvals(A) idiv 99, 1))\nB(:, :) = 1\nreturn [+ sin(B * col)]", star),
}


@isolated()
def test_a_signal_stops_any_long_call_within_half_a_second():
    """The clock is the CPU's, so a busy machine cannot fail the test."""
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    for name, (text, operand) in ENDLESS.items():
        program, small, large = gb.compile(text), operand(5), operand(400_000)
        with gb.options(target="reference"):
            expected = program(A=small)
        for threads in (1, 2):
            with gb.options(threads=threads):
                program(A=small)
                start = time.process_time()
                signal.setitimer(signal.ITIMER_PROF, 0.15)
                with pytest.raises(KeyboardInterrupt):
                    program(A=large)
                assert time.process_time() - start < 0.15 + 0.5, (name, threads)
                actual = program(A=small)
                assert actual == pytest.approx(expected) if np.isscalar(actual) else actual.nvals == expected.nvals


TOO_LARGE = {  # each with the line that runs out
    "return A +.* A": 1,
    "x = nvals(A)\nB = A +.* A\nreturn B * x": 2,
    "return kron(A(0:0, 0:n idiv 3), A(0:0, 0:n idiv 3))": 1,
    "B = fp64(n, n * 1000)\nB(:, :) = 1\nreturn B * col": 3,
    "xs[n * 1000] = 1\nreturn xs": 1,
    "B = A(0:0, 0:n idiv 20)\nC = B' any.pair B\n{I, J, _} <- C\nreturn I, J": 3,
}


@isolated(memory=1 << 40)
def test_a_result_too_large_for_the_machine_raises_before_memory_runs_out():
    """No allocation fails here. The gauge is the process's own size, and stands for a machine of 500 MB."""
    limit = 500 << 20
    machine.memory_gauges = lambda: [machine.Gauge(Path("/proc/self/status"), "RssAnon:", -1024, limit - (64 << 20))]
    small, large = star(4), star(130_000)
    for text, line in TOO_LARGE.items():
        program = gb.compile(text)
        with pytest.raises(MemoryError, match=f"^line {line}: out of memory") as refusal:
            program(A=large)
        assert isinstance(refusal.value, gb.Error)
        with gb.options(target="reference"):
            expected = program(A=small)
        assert_same(program(A=small), expected)
    assert peak_kilobytes() << 10 < limit + (150 << 20)  # mapped files count too


@isolated()
def test_compiling_without_memory_is_an_error():
    import resource

    assert gb.run("return [+ u]", [1, 2]) == 3
    used, (_, most) = int(Path("/proc/self/statm").read_text().split()[0]), resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used * resource.getpagesize() + (20 << 20), most))
    program = gb.compile(f"return [max u] + {time.time_ns()} * 0")
    with pytest.raises(gb.Error, match="compiling needs"):
        program([1, 2])
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    assert program([1, 2]) == 2


@isolated()
def test_offsets_beyond_32_bits():
    """The rows start 2³³ entries into arrays whose unused beginning is not there."""
    from gbdsl.runtime.cpu.headers import header_of

    program = gb.compile("""
        L = tril(A, -1)
        C<A> = A +.* A'
        return u +.* A, A min.+ u, A +.* A, C, L + A', topk(A, 2), A(3:20, 5:30), A(7, :), [+ A]""")
    rng = np.random.default_rng(0)
    A, u = random_container(rng, (90, 90), 0.15), random_container(rng, (90,), 0.3)
    with gb.options(target="reference"):
        expected = program(A=A, u=u)
    header, skipped = header_of(A._data), 1 << 33
    header.arrays["bounds"] += skipped
    header.record.used += skipped
    header.record.columns -= 4 * skipped
    header.record.values -= 8 * skipped
    assert_same(program(A=A, u=u), expected)


@pytest.mark.skipif(SCALE == 1, reason="it needs 9 GB and a minute: set GBDSL_TEST_SCALE")
@isolated(memory=1 << 40, seconds=900)
def test_a_matrix_with_more_than_2_to_the_31_entries():
    n = 46_400
    full = gb.run("return u any.pair u'", np.ones(n, bool))
    assert full.nvals == n * n > 2**31
    sums, last = gb.run("return A +.second u, A(n - 1, :)", A=full, u=np.arange(n))
    assert (set(sums.to_dense()), last.nvals) == ({n * (n - 1) // 2}, n)
    with pytest.raises(gb.Error, match=r"2,?147,?483,?647"):
        gb.run("{I, J, _} <- A\nreturn I", A=full)


@isolated()
def test_idle_workers_use_no_processor_time():
    with always_parallel(threads=8):
        assert gb.run("return [+ u * 2]", np.ones(10**6, int)) == 2 * 10**6
    time.sleep(0.5)
    before = time.process_time()
    time.sleep(0.3)
    assert len(os.listdir("/proc/self/task")) >= 8
    assert time.process_time() - before < 0.01


@isolated(GBDSL_THREADS="")
def test_the_thread_count_follows_affinity():
    total = gb.compile("return [+ u * 2]")
    os.sched_setaffinity(0, {min(cores := os.sched_getaffinity(0))})
    assert (total(np.ones(10**6, int)), len(os.listdir("/proc/self/task"))) == (2 * 10**6, 1)
    os.sched_setaffinity(0, cores)
    for threads in (None, 1024):
        with gb.options(threads=threads):
            total(np.ones(10**6, int))
        assert len(os.listdir("/proc/self/task")) == machine.usable_cores()


VERSION_1 = {
    "proc/self/cgroup": "4:memory:/jobs/one\n2:cpu,cpuacct:/jobs/one\n",
    "cgroup/cpu/jobs/one/cpu.cfs_quota_us": "-1",
    "cgroup/cpu/jobs/one/cpu.cfs_period_us": "100000",
    "cgroup/cpu/jobs/cpu.cfs_quota_us": "250000",
    "cgroup/cpu/jobs/cpu.cfs_period_us": "100000",
    "cgroup/memory/jobs/one/memory.limit_in_bytes": "9223372036854771712",
    "cgroup/memory/jobs/memory.limit_in_bytes": str(1 << 30),
}
VERSION_2 = {
    "proc/self/cgroup": "0::/jobs/one\n",
    "cgroup/jobs/one/cpu.max": "max 100000",
    "cgroup/jobs/cpu.max": "250000 100000",
    "cgroup/jobs/one/memory.max": "max",
    "cgroup/jobs/memory.max": str(1 << 30),
}


def pretend(files, tmp_path, monkeypatch):
    for name, text in (files | {"proc/meminfo": "MemTotal: 8000000 kB\nSwapFree: 0 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n" * (not text.endswith("\n")))
    monkeypatch.setattr(machine, "PROC", tmp_path / "proc")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path / "cgroup")


@pytest.mark.parametrize(
    ("files", "keys"), [(VERSION_1, ("total_rss ", "total_shmem ")), (VERSION_2, ("anon ", "\nshmem "))]
)
def test_the_limits_of_an_enclosing_control_group_count(files, keys, tmp_path, monkeypatch):
    pretend(files, tmp_path, monkeypatch)
    monkeypatch.setattr(machine, "_quota", machine._quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    assert machine.usable_cores() == 3
    _, group = machine.memory_gauges()
    assert (group.path.parent.name, *group[1:]) == ("jobs", keys[0], -1, 960 << 20, keys[1])


@pytest.mark.parametrize(
    ("files", "stat", "text"),
    [
        (VERSION_1, "memory/jobs", "cache {2}\nrss 7\nshmem 7\ntotal_cache {2}\ntotal_rss {0}\ntotal_shmem {1}\n"),
        (VERSION_2, "jobs", "anon {0}\nfile {2}\nkernel 9\nshmem {1}\nanon_thp 0\nshmem_thp 0\n"),
    ],
)
def test_a_groups_shared_memory_is_not_free_but_its_cached_files_are(files, stat, text, tmp_path, monkeypatch):
    from gbdsl.runtime.cpu import pool

    pretend(files, tmp_path, monkeypatch)
    monkeypatch.setattr(pool, "_workers", None)
    program, stat = gb.compile("xs[k] = 1\nreturn xs[k] + xs[0]"), tmp_path / "cgroup" / stat / "memory.stat"
    stat.write_text(text.format(500 << 20, 0, 450 << 20))
    assert program(k=2 << 20) == 1  # 32 MB
    assert machine.memory_gauges()[1].left() == 460 << 20
    stat.write_text(text.format(500 << 20, 450 << 20, 450 << 20))
    assert machine.memory_gauges()[1].left() == 10 << 20
    with pytest.raises(MemoryError, match="line 1: out of memory"):
        program(k=2 << 20)

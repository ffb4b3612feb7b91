"""Memory stays bounded over many calls, many programs and long chains of lazy steps."""

import ctypes
import functools
import gc
import threading
import weakref

import numpy as np
import pytest

import gbdsl as gb
from tests.support.common import SCALE
from tests.support.isolation import SECONDS, isolated

LIBC = ctypes.CDLL(None)
needs_glibc = pytest.mark.skipif(not hasattr(LIBC, "mallinfo2"), reason="it asks glibc what is allocated")


class MallocInfo(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_size_t)
        for name in "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost".split()
    )


def allocated():
    """The bytes in use. Python's own objects count if PYTHONMALLOC is `malloc`."""
    gc.collect()
    LIBC.mallinfo2.restype = MallocInfo
    info = LIBC.mallinfo2()
    return info.hblkhd + info.uordblks


def growth(step, warm_up, count):
    """In bytes, for each step."""
    for k in range(warm_up):
        step(k)
    before = allocated()
    for k in range(warm_up, warm_up + count):
        step(k)
    return (allocated() - before) / count


@needs_glibc
@isolated(PYTHONMALLOC="malloc")
def test_a_hundred_thousand_calls():
    u = gb.Vector.from_dense(np.arange(50))

    def call(k):
        if k % 50:
            assert gb.run('require k >= 0, "no"; return u * k', u=u, k=k).nvals == 50
        else:
            assert gb.run("t = k + 1", k=k)["t"] == k + 1
            with pytest.raises(gb.Error):
                gb.run('require k >= 0, "no"; return u * k', u=np.arange(50), k=-1)

    lost = growth(call, 2000, 100_000)
    assert lost < 0.3, lost  # one smallest block lost in each fiftieth call would be 0.6


@needs_glibc
@isolated(PYTHONMALLOC="malloc", seconds=SECONDS * SCALE)
def test_distinct_programs():
    """What is kept of each is bounded by these caches, here made small. At scale 21 there are over 1,000 programs."""
    from gbdsl.runtime import frontend, program, sources
    from gbdsl.runtime.lazy import execution

    caches = (program, "_of_string"), (program, "_program"), (sources, "parsed"), (sources, "linked")
    for module, name in (*caches, (frontend, "lone_call"), (execution, "compiled")):
        cached = getattr(module, name)
        assert cached.cache_info().maxsize <= 256
        setattr(module, name, functools.lru_cache(maxsize=2)(cached.__wrapped__))
    program.lone_call = frontend.lone_call

    def compile_and_call(k):
        assert gb.run(f"return k + {k}", k=1) == k + 1

    lost = growth(compile_and_call, 32, 48 * SCALE), growth(lambda k: compile_and_call(k % 8), 32, 480)
    assert lost[0] < 3000 and lost[1] < 300, lost  # llvmlite loses about 2,000 in each compilation


def chain(steps, size=2):
    x = gb.Vector.from_dense(np.zeros(size))
    for _ in range(steps):
        x = gb.run("y = x + 1", x=x)["y"]
    return x


@isolated()
def test_a_long_chain_is_freed_unread_on_a_small_stack():
    freed = []

    def drop():
        x = chain(10_000)
        call = x._data.call
        while waiting := call.pending_inputs():
            call = waiting[0][1]
        weakref.finalize(call, freed.append, "the first call")

    chain(1)
    threading.stack_size(256 << 10)
    thread = threading.Thread(target=drop)
    thread.start()
    thread.join()
    assert freed == ["the first call"]


@needs_glibc
@isolated()
def test_a_long_chain_runs_and_is_planned_a_few_steps_at_a_time():
    from gbdsl.runtime.lazy import pending

    assert chain(16).to_dense().tolist() == [16, 16]
    out, execute, seen = gb.run("y = x + 1", x=chain(159, size=200_000)), pending.execute, []
    pending.execute = lambda *arguments: seen.append(allocated()) or execute(*arguments)
    assert str(out.plan()).count("y = x + 1") <= 8
    assert out["y"].to_dense()[-1] == 160
    assert len(seen) == 20 and max(seen) - seen[0] < 4 * 200_000 * 9  # four vectors

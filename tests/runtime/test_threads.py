"""Python threads, forks, spawned processes and the interpreter's exit."""

import atexit
import multiprocessing
import os
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import gbdsl as gb
from tests.support.common import always_parallel
from tests.support.isolation import isolated, run_script

DENSE = np.random.default_rng(0).integers(1, 5, (60, 60)) * (np.random.default_rng(1).random((60, 60)) < 0.1)
TOTAL = "return [+ A' * k]"


def together(count, work):
    """Gives work(0), work(1), … from threads that start at one moment and change turns often."""
    sys.setswitchinterval(1e-5)
    start = threading.Barrier(count)

    def run(k):
        start.wait()
        with always_parallel(threads=2):
            return work(k)

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(run, range(count)))


@isolated()
def test_threads_compile_and_call_at_once_on_shared_inputs():
    atexit._clear()  # as in a child of `multiprocessing`
    matrices = [gb.Matrix.from_dense(DENSE) for _ in range(20)]  # each gets its header and transpose in a race

    def work(k):
        with pytest.raises(gb.Error, match="too large"):
            gb.run('require k < 0, "too large"; return k', k=k)
        assert gb.run(f"return k + {k % 4}", k=k) == k + k % 4
        return {gb.run(TOTAL, A=A, k=k) for A in matrices}

    assert together(8, work) == [{DENSE.sum() * k} for k in range(8)]


@isolated()
def test_threads_pass_one_pending_result_to_their_own_calls():
    dense = scipy.sparse.random_array((300, 300), density=0.05, rng=0).toarray().round(1) * 10
    A = gb.Matrix.from_dense(dense)
    square = gb.run("S = A +.* A", A=A)["S"]

    def work(k):
        with always_parallel():
            return gb.run("return [+ (A' + S) * k]", A=A, S=square, k=k)

    with ThreadPoolExecutor(6) as pool:
        totals = list(pool.map(work, range(200)))
    assert totals == pytest.approx([(dense + dense @ dense).sum() * k for k in range(200)])


@isolated()
def test_threads_that_read_one_pending_result_compute_it_once():
    from gbdsl.runtime.lazy import pending

    runs, execute = [], pending.execute

    def counted(*arguments):
        runs.append(time.sleep(0.001))
        return execute(*arguments)

    pending.execute = counted
    for _ in range(10):
        runs.clear()
        x = gb.Vector.from_dense([0, 1])
        for _ in range(24):
            x = gb.run("y = x + 1", x=x)["y"]
        assert together(6, lambda k, x=x: x.to_dict()) == [{0: 24, 1: 25}] * 6
        assert len(runs) == 3  # of eight calls each


@isolated()
def test_threads_read_a_shared_chain_anywhere_and_each_gets_its_error():
    with gb.options(target="reference"):
        chain = [gb.Vector.from_dense([0, 1])]
        for _ in range(60):
            chain.append(gb.run('require x(0) < 50, "too far"; y = x + 1', x=chain[-1])["y"])

    def work(seed):
        for k in np.random.default_rng(seed).permutation(61):
            if k <= 50:
                assert chain[k].to_dict() == {0: k, 1: k + 1}
            else:
                with pytest.raises(gb.Error, match="too far"):
                    chain[k].to_dict()

    together(6, work)


@isolated()
def test_a_fork_works_while_other_threads_run_native_code():
    A, stop = gb.Matrix.from_dense(DENSE), threading.Event()

    def call():
        with always_parallel():
            return gb.run(TOTAL, A=A, k=3) == 3 * DENSE.sum()

    def work():
        while not stop.is_set():
            assert call()

    assert call()
    with ThreadPoolExecutor(2) as pool:
        running = [pool.submit(work) for _ in range(2)]
        for _ in range(15):
            if not os.fork():
                os._exit(not call())
        statuses = {os.wait()[1] for _ in range(15)}
        stop.set()
    assert (statuses, [thread.result() for thread in running]) == ({0}, [None, None])


@isolated()
def test_spawned_processes_take_programs_and_pending_results_and_return_errors():
    program, A = gb.compile("return [+ A' * k]"), gb.Matrix.from_dense(DENSE)
    with gb.options(target="reference"):
        pending = gb.run("B = A + A", A=A)["B"]
    assert program(A=A, k=1) == DENSE.sum()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(program, kwds={"A": pending, "k": 2}) == 4 * DENSE.sum()
        with pytest.raises(gb.Error, match=r"`k` has no value(.|\n)*\^"):
            pool.apply(program, kwds={"A": A})
        assert pool.apply(gb.Matrix.from_dense, [DENSE]).to_dict() == A.to_dict()


EXITS = {
    "running": """
        A = gb.Matrix.from_dense(np.arange(10_000).reshape(100, 100))
        def spin(rounds):
            with always_parallel():
                while gb.run("while k != 0 do k -= min(1, [+ A * k * k])\\nreturn k", A=A, k=rounds) == 0:
                    started.set()
        for rounds in (1, 1, -1):  # two come and go, and one never leaves native code
            threading.Thread(target=spin, args=[rounds], daemon=True).start()
        started.wait()
        unread = gb.run("B = A +.* A", A=A)["B"]
    """,
    "compiling": """
        def compile_for_ever():
            gb.run("return k", k=1)
            from gbdsl.runtime.cpu import jit, native
            from gbdsl.runtime.host import locks
            code = native.lowered(gb.compile("return A +.* A").plan(np.eye(2))._compiled.schedule, False)
            while True:
                with locks.COMPILER_LOCK:
                    module = jit.optimised(code, quick=True)
                    started.set()
                    jit._machine().emit_object(module)
        threading.Thread(target=compile_for_ever, daemon=True).start()
        started.wait()
    """,
}


@pytest.mark.parametrize("state", EXITS)
def test_the_interpreter_exits_cleanly_with_work_under_way(state):
    start = """
        import threading
        from tests.support.common import always_parallel
        started = threading.Event()
    """
    assert run_script(start + EXITS[state] + "\n        print('done')", seconds=120) == ["done"]


def test_an_earlier_exit_handler_can_wait_for_a_thread_that_compiles():
    script = """
        import atexit, threading
        exiting = threading.Event()
        thread = threading.Thread(target=lambda: exiting.wait() and print(gbdsl.run("return k + 5", k=1)), daemon=True)
        thread.start()
        atexit.register(lambda: exiting.set() or thread.join())
        import gbdsl
    """
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "6\n"), done.stderr


@isolated()
def test_an_interrupt_while_code_is_loaded_leaves_the_next_call_working():
    import llvmlite.binding as llvm

    link = llvm.JITLibraryBuilder.link

    def interrupted(*arguments):
        llvm.JITLibraryBuilder.link = link
        link(*arguments)
        raise KeyboardInterrupt

    llvm.JITLibraryBuilder.link = interrupted
    with pytest.raises(KeyboardInterrupt):
        gb.run("return k + 5", k=1)
    assert gb.run("return k + 5", k=1) == 6

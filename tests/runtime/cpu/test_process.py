"""Generated code inside someone's process: signals, workers and memory."""

import numpy as np
import pytest

import gbdsl as gb
from tests.support.isolation import run_script


def test_a_signal_stops_an_endless_loop_and_the_next_call_works():
    script = """
        import signal
        spin = gb.compile("while k != 0 do k = k * 1 + z\\nreturn k")
        print(spin(k=0, z=0))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        try:
            spin(k=1, z=0)
        except KeyboardInterrupt:
            print(spin(k=-3, z=1))
    """
    assert run_script(script) == ["0", "0"]


def test_running_out_of_memory_is_an_error():
    script = """
        import resource
        outer = gb.compile("return u +.* u'")
        print(outer(np.arange(3)).nvals)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (300 << 20),) * 2)
        try:
            outer(np.arange(20000))
        except gb.Error as error:
            print(isinstance(error, MemoryError), outer(np.arange(4)).nvals)
    """
    assert run_script(script) == ["9", "True", "16"]


def test_a_forked_child_gets_its_own_workers():
    script = """
        import os
        total = gb.compile("return [+ u * 2]")
        print(total(np.arange(10**6)), flush=True)
        if not os.fork():
            print(total(np.arange(10**6)), flush=True)
            os._exit(0)
        os.wait()
    """
    assert run_script(script, GBDSL_THREADS="3") == [str(10**6 * (10**6 - 1))] * 2


def test_calls_leave_no_memory_behind():
    script = """
        import gc
        from tests.support.isolation import peak_kilobytes
        program = gb.compile('''
            for k in range(3) do
                Xs[k] = A' * k; us[k] = [+_j Xs[k]]
            require nvals(A) > limit, "too few"
            return Xs, us, A', A, Xs[1] +.* A''')
        def call(limit):
            try:
                program(A=np.arange(1600).reshape(40, 40), limit=limit)
            except gb.Error:
                pass
        for rounds in (300, 1500):
            for k in range(rounds):
                call(k % 2 * 9999)
            gc.collect()
            print(peak_kilobytes())
    """
    before, after = map(int, run_script(script))
    assert after - before < 4000  # kB; one leaked matrix a call would be 30,000


@pytest.mark.parametrize("option", [{"threads": 0}, {"threads": "2"}, {"fuse": "no"}, {"target": "tpu"}])
def test_a_bad_option_is_refused(option):
    with pytest.raises(gb.Error, match=next(iter(option))), gb.options(**option):
        gb.run("return [+ u]", np.ones(2))

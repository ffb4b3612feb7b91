"""Where data lives, what falls back to the CPU, and what a failure leaves behind."""

import json
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.runtime.cuda.device import device_for
from gbdsl.runtime.cuda.fallback import CpuNode
from tests.support.common import assert_same, random_container
from tests.support.gpu import on_devices, places, recording

STEP = gb.compile("Function step(A, u)\n    return A +.* A, u +.* A")
WAVE = gb.compile("""Function wave(A, u)
    for k = 1 to 3 do
        w = sin(u)
        u = A +.* w
    return u""")


def inputs(n=40):
    rng = np.random.default_rng(n)
    return random_container(rng, (n, n), 0.1), random_container(rng, (n,), 0.9)


def by_reference(program, *args, **named):
    with gb.options(target="reference"):
        return program(*args, **named)


@on_devices
def test_data_stays_on_the_device_across_calls(target):
    A, u = inputs()
    with gb.options(target=target):
        B, v = STEP(A, u)
    with recording(target) as seen:
        found = STEP(A, v), STEP(B, u)
    assert max(seen.uploads + seen.downloads) <= 16
    B, v = by_reference(STEP, A, u)
    assert_same(found, (by_reference(STEP, A, v), by_reference(STEP, B, u)))


@on_devices
def test_results_are_ordinary_containers(target):
    A, u = inputs()
    program = gb.compile("Function f(A, u)\n    L[1] = u\n    M[0] = A\n    return A * A, A pair 2.5, u * 2, L, M")
    with gb.options(target=target):
        found = program(A, u)
    expected = by_reference(program, A, u)
    assert_same(STEP(found[0], found[3][1]), STEP(expected[0], u))  # on the CPU
    assert_same(STEP(found[1], found[2]), STEP(expected[1], expected[2]))
    assert_same(pickle.loads(pickle.dumps(found)), expected)


@on_devices
def test_a_call_changes_neither_its_inputs_nor_earlier_results(target):
    program = gb.compile("Function f(u, L)\n    w = L[0]\n    w(0) = 9\n    u += w\n    L[0] = u\n    return u, L")
    with gb.options(target=target):
        first = program(np.arange(3), [gb.Vector.from_coo([1], [5], 3)])
        second, again = program(*first), program(*first)
    assert first[0].to_dense().tolist() == first[1][0].to_dense().tolist() == [9, 6, 2]
    assert second[0].to_dense().tolist() == again[0].to_dense().tolist() == [18, 12, 4]


@on_devices
def test_lazy_calls_fuse_on_the_device(target):
    with recording(target) as seen:
        doubled = gb.run("w = u * 2", u=np.arange(5))
        total = gb.run("return [+ w]", w=doubled["w"])
    assert total == 20 and seen.launches == {"map": 1}


@on_devices
def test_threads_take_turns(target):
    def call(n):
        with gb.options(target=target):
            return STEP(*inputs(n))

    with ThreadPoolExecutor(3) as pool:
        assert_same(list(pool.map(call, range(30, 36))), [by_reference(STEP, *inputs(n)) for n in range(30, 36)])


@on_devices
def test_a_kernel_with_no_device_form_runs_on_the_cpu(target):
    A, u = inputs()[0], np.linspace(0, 1, 40)
    with gb.options(target=target):
        plan, found = WAVE.plan(A, u), WAVE(A, u)
    np.testing.assert_allclose(found.to_dense(), by_reference(WAVE, A, u).to_dense())
    assert places(plan) == ["cpu", "gpu"]
    for said in ("(on the CPU: one pass)", "the GPU has no sin", "copies u to the host, then w to the GPU"):
        assert said in str(plan)
    sine, product = (kernel.profile for kernel in plan.profile().kernels)
    assert (sine.calls, product.calls, product.directions) == (3, 3, {"push": 0, "pull": 3})
    assert sine.entries == 40 + 2 * found.nvals and product.entries == 3 * found.nvals


@on_devices
def test_a_kronecker_product_that_is_never_stored_falls_back(target):
    program, A = gb.compile("return topk(kron(B, A), 2), B"), inputs(6)[0]
    with gb.options(target=target):
        B = gb.run("return A pair 2", A)
        assert "would have to store the Kronecker product" in str(program.plan(A=A, B=B))
        assert_same(program(A=A, B=B), by_reference(program, A=A, B=B))


def test_the_plan_says_what_the_device_stores():
    program, A = gb.compile("T = A +.* A\nreturn T +.* A"), inputs()[0]
    assert "T is never stored" in str(program.plan(A)) and places(program.plan(A)) == ["cpu"]
    with gb.options(target="cuda"):
        plan = program.plan(A)
    assert "T is stored: the GPU" in str(plan) and "never" not in str(plan)
    assert json.loads(plan.dump("json"))["kernels"][0]["never_stored"] == []


@on_devices
@pytest.mark.parametrize(
    ("statement", "I"),
    [
        ("return w(I)", [0, 40]),
        ("return w(I)", [0, -3]),
        ("return w(I)", gb.Vector.from_coo([1], [40], 2)),
        ("w(I(1)) = 1\nreturn w", [0, 2**40]),
        ("return roots(I), w", [1, 2, 0]),
        ('require [+ w] < I(0), "too large"\nreturn w', [0]),
    ],
)
def test_a_bad_index_gives_the_same_error_and_leaks_nothing(statement, I, target):
    (A, u), program = inputs(), gb.compile(f'w = abs(A +.* A) +.* u\nrequire nvals(w) > 0, "empty"\n{statement}')
    given = {"A": A, "u": u, "I": I if isinstance(I, gb.Vector) else gb.Vector.from_coo(np.arange(len(I)), I)}
    with pytest.raises(gb.Error) as expected:
        by_reference(program, **given)
    with gb.options(target=target):
        gb.run("return nvals(A) + nvals(u) + nvals(I)", **given)  # the inputs keep their copies
    with recording(target) as seen, pytest.raises(gb.Error) as found:
        program(**given)
    assert str(found.value) == str(expected.value) and seen.launches and not seen.live


@on_devices
def test_running_out_of_memory(target):
    with (
        recording(target) as seen,
        pytest.raises(gb.Error, match=r"(?s)^line \d: the .*GPU is out of memory.*fix: ") as found,
    ):
        gb.run("A = int64(k, 2 pow 30)\nA(:, :) = [+ range(k)]\nreturn A", 2000)
    assert isinstance(found.value, MemoryError) and seen.launches and not seen.live


@pytest.fixture
def ctrl_c():
    """A process that is started in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    left = signal.signal(signal.SIGINT, before)
    assert left is signal.default_int_handler


@on_devices
@pytest.mark.parametrize("during", ["allocate", "free", "launch"])
def test_ctrl_c_stops_a_call_and_leaks_nothing(during, target, ctrl_c, monkeypatch):
    """`free` runs in a finaliser, where Python would swallow the interrupt."""
    program = gb.compile("for k = 1 to 50 do A = select(A +.* A > 0) min 3\nreturn A")
    A, driver = inputs(12)[0], device_for(target).driver
    with gb.options(target=target):
        gb.run("return nvals(A)", A)
    original, calls = getattr(driver, during), []

    def interrupted(*args):
        calls.append(original(*args))
        if len(calls) == moment:
            ctrl_c()
        return calls[-1]

    monkeypatch.setattr(driver, during, interrupted)
    for moment in range(1, 12):
        calls.clear()
        with recording(target) as seen, pytest.raises(KeyboardInterrupt) as kept:
            program(A)
        assert kept.traceback and not seen.live and seen.launches.total() < 30, moment


@on_devices
def test_ctrl_c_reaches_a_kernel_on_the_cpu(target, ctrl_c, monkeypatch):
    def interrupted(*_):
        ctrl_c()
        held_back.append(True)

    held_back = []
    monkeypatch.setattr(CpuNode, "executable", interrupted)
    with gb.options(target=target), pytest.raises(KeyboardInterrupt):
        WAVE(inputs()[0], np.ones(40))
    assert not held_back

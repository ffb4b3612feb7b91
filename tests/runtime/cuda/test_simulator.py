"""The simulator must refuse kernels that are wrong, or it would prove nothing of those that pass."""

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.compiler.gpu.builder import BLOCK, DeviceKernel
from gbdsl.compiler.ir.dtypes import INT64, UINT8
from gbdsl.runtime.cuda.device import device_for

THREADS = 2 * BLOCK


def launched(body, prepare=lambda device, x: x):
    """Runs `body(b, x, i)` in two blocks, on an array with a zero for each thread."""
    kernel = DeviceKernel(lambda b: body(b, b.array(INT64, "x"), b.block * BLOCK + b.thread), "probe")
    device = device_for("cuda-sim")
    with device.active(device.driver.load([kernel])):
        x = device.zeros(THREADS, INT64)
        device.launch(kernel, THREADS, x=prepare(device, x))
        return x.read(INT64, THREADS)


def count_up(b, x, i):
    x[i] += 1


def past_the_end(b, x, i):
    x[i + 1] = i


def before_the_start(b, x, i):
    x[i - 1] = i


def misaligned(b, x, i):
    with b.if_(i.eq(0)):
        (x.of(UINT8) + 3).of(INT64)[0] = i


def lost_update(b, x, i):
    x[0] += 1


def reads_another_block(b, x, i):
    x[i] = i
    b.sync_block()
    with b.if_(i.eq(0)):
        x[0] = x[BLOCK]


def through_shared(wait, distance):
    def body(b, x, i):
        shared = b.shared(INT64, BLOCK)
        shared[b.thread] = i
        wait(b)
        x[i] = shared[b.thread ^ distance]

    return body


def barrier_in_a_branch(b, x, i):
    with b.if_(b.thread < 40):
        b.sync_block()


def shuffle_in_a_branch(b, x, i):
    with b.if_(b.lane < 16):
        x[i] = b.shuffle("bfly", i, b.const(1))


@pytest.mark.parametrize(
    ("body", "diagnostic"),
    [
        (past_the_end, "thread 127 wrote 8 bytes at offset 2,048 of an allocation of 2,048, which is out of bounds"),
        (before_the_start, "offset -8 .* out of bounds"),
        (misaligned, "misaligned"),
        (lost_update, "in a race"),
        (reads_another_block, "in a race"),
        (through_shared(lambda b: None, 1), "shared array .*(uninitialised|race)"),
        (through_shared(lambda b: b.ballot(b.lane < 3), 1), "shared array .*(uninitialised|race)"),
        (through_shared(lambda b: b.sync_warp(), 32), "shared array .*(uninitialised|race)"),
        (barrier_in_a_branch, "diverged"),
        (shuffle_in_a_branch, "diverged"),
    ],
)
def test_a_wrong_kernel_is_refused(body, diagnostic):
    with pytest.raises(gb.Error, match=f"cuda-sim: probe, block .*{diagnostic}"):
        launched(body)


@pytest.mark.parametrize(
    ("prepare", "diagnostic"),
    [
        (lambda device, x: device.empty(THREADS, INT64), "is uninitialised"),
        (lambda device, x: device.zeros(THREADS, INT64).address, "has been freed"),
        (lambda device, x: id(x), "is not device memory"),
    ],
)
def test_a_wrong_argument_is_refused(prepare, diagnostic):
    with pytest.raises(gb.Error, match=diagnostic):
        launched(count_up, prepare)


def test_the_host_is_checked_too():
    device = device_for("cuda-sim")
    with device.active():
        with pytest.raises(gb.Error, match=r"the host read .* uninitialised"):
            device.empty(2, INT64).read(INT64)
        with pytest.raises(gb.Error, match=r"the host wrote .* out of bounds"):
            device.empty(2, INT64).write(np.arange(3))


def test_barriers_order_memory():
    np.testing.assert_array_equal(launched(through_shared(lambda b: b.sync_warp(), 1)), np.arange(THREADS) ^ 1)
    np.testing.assert_array_equal(launched(through_shared(lambda b: b.sync_block(), 32)), np.arange(THREADS) ^ 32)


def test_shuffles_mean_what_ptx_says():
    i = np.arange(THREADS)
    for mode, expected in {"idx": i // 32 * 32 + 5, "up": np.where(i % 32 < 5, i, i - 5), "bfly": i ^ 5}.items():

        def body(b, x, i, mode=mode):
            x[i] = b.shuffle(mode, i * (2**33 + 1), b.const(5))

        np.testing.assert_array_equal(launched(body), expected * (2**33 + 1))


def test_the_seed_decides_the_order(monkeypatch):
    def take_a_ticket(b, x, i):
        with b.if_(i > 0):
            x[i] = b.atomic("add", x, 1)

    orders = []
    for seed in "0123450":
        monkeypatch.setenv("GBDSL_SIM_SEED", seed)
        orders.append(tuple(launched(take_a_ticket)[1:]))
        assert sorted(orders[-1]) == list(range(THREADS - 1))
    assert orders[0] == orders[-1] and len(set(orders)) == 6
    assert {order[0] < order[-1] for order in orders} == {True, False}  # either block may be first
    monkeypatch.setenv("GBDSL_SIM_SEED", "x")
    with pytest.raises(gb.Error, match="GBDSL_SIM_SEED must be a whole number"):
        launched(take_a_ticket)

"""target="cuda", through NVIDIA's real bindings, down to a mock of the driver's library."""

import gc
import shutil
import sys
import threading

import numpy as np
import pytest

import gbdsl as gb
from gbdsl.runtime.cuda.driver import CudaDriver
from gbdsl.runtime.lazy import execution
from tests.support.common import assert_same, random_container
from tests.support.isolation import isolated

pytest.importorskip("cuda.bindings.driver", reason="these tests need cuda-bindings")

from tests.runtime.cuda.mock_driver import MockDriver, find_header, on_cuda

with_mock = pytest.mark.skipif(
    sys.platform != "linux" or not (shutil.which("cc") and find_header()),
    reason="the mock driver needs Linux, a C compiler, and the cuda.h that comes with nvidia-cuda-nvcc",
)
EVERY_CALL = "Function f(A, u, x)\n    w = u\n    w(1) = 5\n    return A +.* A, (w +.* A) * x, u"


def inputs():
    rng = np.random.default_rng(0)
    return random_container(rng, (20, 20), 0.2), random_container(rng, (20,), 0.5), -3


def entries(results):
    return [result.to_coo() for result in results]


@with_mock
@isolated()
def test_calls_give_the_right_answers_and_return_everything(tmp_path):
    driver = MockDriver(tmp_path)
    A = random_container(np.random.default_rng(1), (300, 300), 0.02)
    scalars = gb.compile("Function f(u, a, b, c, d, e)\n    return u * a, u * b, u * c, u * d, u land e")
    calls = [
        (gb.algorithms.sssp, A, 0),
        (gb.compile(EVERY_CALL), *inputs()),
        (scalars, np.arange(1, 4, dtype=np.int8), np.int8(-3), np.float32(1.5), -0.1, np.int64(-(2**60)), True),
    ]
    for program, *args in calls:
        with gb.options(target="reference"):
            expected = program(*args)
        assert_same(on_cuda(program, *args), expected)
    assert driver.targets == {86} and len(driver.modules) == len(calls)
    assert driver.calls["cuMemAlloc"] < driver.calls["cuLaunchKernel"] * 3  # a call uses its blocks again

    held = [on_cuda(gb.algorithms.sssp, A, 1)]
    worker = threading.Thread(target=lambda: (entries(held), held.clear()))
    worker.start()
    worker.join()
    assert not held and driver.calls["cuModuleLoadData"] == len(calls)

    del A, calls, args
    execution.compiled.cache_clear()
    gc.collect()
    assert not (driver.memory or driver.modules or driver.refusals or driver.thread.contexts)
    assert set(driver.calls) == {name for name in dir(driver) if name.startswith("cu")} - {
        "cuGetErrorString",
        "cuMemGetInfo",
    }


@with_mock
@isolated()
def test_every_status_is_checked(tmp_path):
    driver, program = MockDriver(tmp_path), gb.compile(EVERY_CALL)
    with gb.options(target="reference"):
        expected = program(*inputs())
    opening = "cuDriverGetVersion", "cuInit", "cuDeviceGet", "cuDeviceGetAttribute", "cuDevicePrimaryCtxRetain"
    opening += ("cuCtxPushCurrent",)
    loading = "cuModuleLoadData", "cuModuleGetFunction"
    running = "cuMemAlloc", "cuMemcpyHtoD", "cuMemcpyDtoH", "cuMemcpyDtoD", "cuMemsetD8", "cuLaunchKernel"
    for failing in (*opening, *loading, *running, "cuCtxSynchronize"):
        driver.failure = {failing: "UNKNOWN"}.get
        with pytest.raises(gb.Error, match=f"^{failing} failed with CUDA_ERROR_UNKNOWN: the driver's words for 999"):
            on_cuda(program, *inputs())
        gc.collect()
        assert not (driver.memory or driver.thread.contexts), failing
        assert len(driver.modules) == (failing not in (*opening, *loading))
    driver.failure = {}.get
    assert_same(on_cuda(program, *inputs()), expected)

    launches = driver.calls["cuLaunchKernel"]  # a kernel's fault is reported later, and by every call from then on
    driver.failure = lambda name: (
        "ILLEGAL_ADDRESS" if driver.calls["cuLaunchKernel"] > launches and name[2] == "M" else None
    )
    with pytest.raises(gb.Error, match=r"(?s)^cuMem(?!Free).*ILLEGAL_ADDRESS.*only a new process"):
        on_cuda(program, *inputs())
    assert not (driver.refusals or driver.thread.contexts)


@with_mock
@isolated()
def test_running_out_of_memory_anywhere_leaks_nothing(tmp_path):
    driver, program, errors = MockDriver(tmp_path), gb.compile(EVERY_CALL), []
    given = inputs()
    expected = entries(on_cuda(program, *given))
    resident = dict(driver.memory)
    for driver.capacity in range(sum(resident.values()), 1 << 20, 256):
        try:
            found = entries(on_cuda(program, *given))
            break
        except gb.Error as error:
            errors.append(error)
            assert driver.memory == resident
    np.testing.assert_equal(found, expected)
    assert len(errors) > 10 and not driver.refusals
    for error in errors:
        assert isinstance(error, MemoryError)
        assert "the GPU is out of memory: the program needed a further" in str(error) and 'target="cpu"' in str(error)


@with_mock
@isolated()
def test_opening_the_device(tmp_path):
    driver = MockDriver(tmp_path)
    for status, fix in {"NO_DEVICE": "CUDA_VISIBLE_DEVICES", "STUB_LIBRARY": "LD_LIBRARY_PATH"}.items():
        driver.failure = {"cuInit": status}.get
        with pytest.raises(gb.Error, match=f"(?s){status}.*fix: .*{fix}"):
            CudaDriver()
    driver.failure = {}.get
    for driver.capability, arch in {(7, 5): "sm_75", (9, 0): "sm_90", (10, 3): "sm_100", (13, 0): "sm_120"}.items():
        assert CudaDriver().arch == arch
    needed = driver.version // 1000
    for driver.version, words in {
        11040: rf"for CUDA 11\.4, and .* needs {needed}\.0 or later\nfix: update NVIDIA's driver$",
        needed * 1000 - 920: rf"for CUDA {needed - 1}\.8, and" + (r".*\n.*cuda-bindings==" if needed > 12 else ""),
    }.items():
        with pytest.raises(gb.Error, match=words):
            CudaDriver()
    driver.version, driver.capability = needed * 1000, (7, 0)
    with pytest.raises(gb.Error, match=r"compute capability 7\.0, and gbdsl needs 7\.5"):
        CudaDriver()


def test_without_the_bindings(monkeypatch):
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", None)
    with pytest.raises(gb.Error, match=r"(?s)needs the package cuda-bindings.*pip install 'gbdsl\[cuda\]'"):
        CudaDriver()


def test_without_a_driver():
    from tests.support.gpu import NO_GPU  # which looks for the real driver, so no process with the mock imports it

    if "found no CUDA driver" not in NO_GPU:
        pytest.skip("this machine has NVIDIA's driver")
    with pytest.raises(gb.Error, match=r"(?s)found no CUDA driver.*install NVIDIA's driver.*cuda-sim"):
        on_cuda(gb.compile(EVERY_CALL), *inputs())

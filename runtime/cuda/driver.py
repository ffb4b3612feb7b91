"""NVIDIA's driver, through `cuda-bindings`. All work goes to the default stream of the first GPU's primary context."""

from __future__ import annotations

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ...compiler.gpu import ptx
from ...compiler.gpu.builder import DeviceKernel
from ...compiler.ir.dtypes import Array
from ...compiler.ir.errors import Error, OutOfMemory
from ..host.interrupts import INTERRUPTS
from ..host.locks import COMPILER_LOCK

LEAST_CUDA = 12  # cuda-bindings needs a driver for its own major version, and its oldest that we take is 12.8
_BLOCKS_PER_PROCESSOR = 16
_WITHOUT_GPU = 'use target="cpu", or target="cuda-sim" to run the GPU\'s kernels without one'
_NEWER_DRIVER = "update NVIDIA's driver"
_FIXES = {
    "CUDA_ERROR_NO_DEVICE": f"check nvidia-smi and CUDA_VISIBLE_DEVICES, or {_WITHOUT_GPU}",
    "CUDA_ERROR_STUB_LIBRARY": "take the toolkit's stubs folder off LD_LIBRARY_PATH, and install NVIDIA's driver",
    "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH": "restart the machine, so that it loads the driver that is installed",
    "CUDA_ERROR_NOT_INITIALIZED": 'a forked process cannot use the GPU: start workers with the "spawn" method',
    "CUDA_ERROR_UNSUPPORTED_PTX_VERSION": _NEWER_DRIVER,
    "CUDA_ERROR_JIT_COMPILER_NOT_FOUND": "install the driver's PTX compiler, libnvidia-ptxjitcompiler",
    "CUDA_ERROR_LAUNCH_TIMEOUT": "use a GPU that drives no display, in a new process",
}
_OTHERWISE = 'target="cuda-sim" may find the cause. After a kernel\'s fault, only a new process can use the GPU'
OUT_OF_MEMORY_FIX = 'let go of other matrices and results, mask or reduce the largest product, or use target="cpu"'


def _rounded(size: int) -> int:
    """Up by at most an eighth, so that blocks can be used again."""
    step = max(256, 1 << max(size.bit_length() - 4, 0))
    return -(-size // step) * step


class _Module(dict[DeviceKernel, Any]):
    unload: Callable[[], None]

    def __del__(self, exiting: Callable[[], bool] = sys.is_finalizing) -> None:
        if not exiting():
            with contextlib.suppress(Error):  # as for a buffer
                self.unload()


class CudaDriver:
    """Freeing waits for the GPU, so a call uses its blocks again, and gives back the spare ones when it ends."""

    def __init__(self) -> None:
        try:
            self._api = importlib.import_module("cuda.bindings.driver")
        except ImportError:
            fix = f"run `pip install 'gbdsl[cuda]'`, or {_WITHOUT_GPU}"
            raise Error('target="cuda" needs the package cuda-bindings', fix=fix) from None
        try:
            self._check_version()
            self._checked("cuInit", *self._api.cuInit(0))
        except RuntimeError as error:
            fix = f"install NVIDIA's driver, or {_WITHOUT_GPU}"
            raise Error(f'target="cuda" found no CUDA driver: {error}', fix=fix) from None
        (gpu,) = self._call("cuDeviceGet", 0)
        names = "COMPUTE_CAPABILITY_MAJOR", "COMPUTE_CAPABILITY_MINOR", "MULTIPROCESSOR_COUNT"
        attributes = (getattr(self._api.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}") for name in names)
        major, minor, processors = (self._call("cuDeviceGetAttribute", each, gpu)[0] for each in attributes)
        known = [arch for arch in ptx.ARCHS if int(arch.removeprefix("sm_")) <= 10 * major + minor]
        if not known:
            raise Error(f"the GPU has compute capability {major}.{minor}, and gbdsl needs 7.5", fix=_WITHOUT_GPU)
        self.arch, self._most_blocks = known[-1], processors * _BLOCKS_PER_PROCESSOR
        (self._context,) = self._call("cuDevicePrimaryCtxRetain", gpu)
        self._spares: dict[int, list[int]] = {}
        self._user: int | None = None  # the thread that is inside `active`

    def _check_version(self) -> None:
        """A driver that knows the GPU also loads its PTX, which is of the first version to have that GPU."""
        (version,) = self._checked("cuDriverGetVersion", *self._api.cuDriverGetVersion())
        major, minor, needed = version // 1000, version % 1000 // 10, self._api.CUDA_VERSION // 1000
        if major < needed:
            older = f", or run `pip install 'cuda-bindings=={major}.*'`" if major >= LEAST_CUDA else ""
            message = (
                f"NVIDIA's driver is for CUDA {major}.{minor}, and cuda-bindings {needed} needs {needed}.0 or later"
            )
            raise Error(message, fix=_NEWER_DRIVER + older)

    def _call(self, name: str, *args: Any) -> list[Any]:
        try:
            answer = getattr(self._api, name)(*args)
        except RuntimeError as error:  # the driver lacks the function
            raise Error(f"{name} cannot be called: {error}", fix=_NEWER_DRIVER) from None
        return self._checked(name, *answer)

    def _checked(self, name: str, status: Any, *results: Any) -> list[Any]:
        if status == self._api.CUresult.CUDA_SUCCESS:
            return list(results)
        if status == self._api.CUresult.CUDA_ERROR_OUT_OF_MEMORY:
            raise OutOfMemory(f"the GPU is out of memory, in {name}", fix=OUT_OF_MEMORY_FIX)
        found, text = self._api.cuGetErrorString(status)
        detail = f": {text.decode()}" if found == self._api.CUresult.CUDA_SUCCESS else ""
        raise Error(f"{name} failed with {status.name}{detail}", fix=_FIXES.get(status.name, _OTHERWISE))

    @contextmanager
    def _current(self) -> Iterator[None]:
        """The thread gets its own context back afterwards."""
        self._call("cuCtxPushCurrent", self._context)
        try:
            yield
        except BaseException:
            with contextlib.suppress(Error):
                self._call("cuCtxPopCurrent")
            raise
        self._call("cuCtxPopCurrent")

    @contextmanager
    def active(self) -> Iterator[None]:
        with self._current():
            outer, self._user = self._user, threading.get_ident()
            try:
                yield
            except BaseException:
                with contextlib.suppress(Error):  # a kernel's fault fails every later call too, and came first
                    self._leave(outer)
                raise
            self._leave(outer)

    def _leave(self, outer: int | None) -> None:
        self._user = outer
        if outer is None:
            self._free_spares()

    def _free_spares(self) -> None:
        """What a failure leaves here is freed by the next call."""
        for size, addresses in list(self._spares.items()):
            while addresses:
                self._call("cuMemFree", addresses.pop())
            del self._spares[size]

    def allocate(self, size: int) -> int:
        size = _rounded(size)
        if spares := self._spares.get(size):
            return spares.pop()
        for _ in range(2 if size < 1 << 62 else 0):
            try:
                return int(self._call("cuMemAlloc", size)[0])
            except OutOfMemory:
                self._free_spares()
        free, total = self._call("cuMemGetInfo")
        message = f"the GPU is out of memory: the program needed a further {size:,} bytes"
        raise OutOfMemory(f"{message}, and {free:,} of {total:,} are free", fix=OUT_OF_MEMORY_FIX)

    def free(self, address: int, size: int) -> None:
        if self._user == threading.get_ident():
            self._spares.setdefault(_rounded(size), []).append(address)
        else:
            with self._current():
                self._call("cuMemFree", address)

    def upload(self, address: int, source: Array) -> None:
        self._call("cuMemcpyHtoD", address, source.ctypes.data, source.nbytes)

    def download(self, target: Array, address: int) -> None:
        self._call("cuMemcpyDtoH", target.ctypes.data, address, target.nbytes)

    def copy(self, target: int, source: int, size: int) -> None:
        self._call("cuMemcpyDtoD", target, source, size)

    def clear(self, address: int, size: int) -> None:
        self._call("cuMemsetD8", address, 0, size)

    def synchronize(self) -> None:
        self._call("cuCtxSynchronize")

    def grid_for(self, blocks: int) -> int:
        return int(min(blocks, self._most_blocks))

    def load(self, kernels: Sequence[DeviceKernel]) -> Mapping[DeviceKernel, Any]:
        if not kernels:
            return {}
        with INTERRUPTS.welcome(), COMPILER_LOCK:
            image = ptx.assembly(kernels, self.arch).encode() + b"\0"
        (handle,) = self._call("cuModuleLoadData", image)

        def unload() -> None:
            with self._current():
                self._call("cuModuleUnload", handle)

        module = _Module()
        module.unload = unload
        module.update(
            (kernel, self._call("cuModuleGetFunction", handle, kernel.name.encode())[0]) for kernel in kernels
        )
        return module

    def launch(self, function: Any, blocks: int, threads: int, parameters: int) -> None:
        self._call("cuLaunchKernel", function, blocks, 1, 1, threads, 1, 1, 0, 0, parameters, 0)

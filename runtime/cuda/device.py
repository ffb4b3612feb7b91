"""Memory and launches, above either driver."""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from ...compiler.gpu.builder import BLOCK, DeviceKernel, Parameter
from ...compiler.ir.dtypes import INT64, Array, DType
from ...compiler.ir.errors import Error, OutOfMemory
from ..host.interrupts import INTERRUPTS
from ..host.locks import COMPILER_LOCK
from ..host.system import at_fork, require_posix

_WORD = (1 << 64) - 1
_LOCK = threading.RLock()  # calls take turns
at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


class Driver(Protocol):
    """Addresses are the device's. Everything but `free` is called inside `active`, and takes effect in order."""

    def active(self) -> AbstractContextManager[None]: ...
    def allocate(self, size: int) -> int: ...
    def free(self, address: int, size: int) -> None: ...
    def upload(self, address: int, source: Array) -> None: ...
    def download(self, target: Array, address: int) -> None: ...
    def copy(self, target: int, source: int, size: int) -> None: ...
    def clear(self, address: int, size: int) -> None: ...
    def synchronize(self) -> None: ...

    def grid_for(self, blocks: int) -> int:
        """How many blocks to launch, for work that could occupy so many."""

    def load(self, kernels: Sequence[DeviceKernel]) -> Mapping[DeviceKernel, Any]:
        """Each kernel's function, which lasts as long as the mapping."""

    def launch(self, function: Any, blocks: int, threads: int, parameters: int) -> None:
        """`parameters` is the host's address of an array of pointers, one to each argument."""


class Buffer:
    """Device memory, which is freed with this object."""

    address = 0

    def __init__(self, driver: Driver, size: int) -> None:
        self._driver, self.size = driver, size
        if size:
            self.address = driver.allocate(size)

    def __del__(self, exiting: Callable[[], bool] = sys.is_finalizing) -> None:
        if self.address and not exiting():
            with suppress(Error):  # a fault, which has been reported already
                self._driver.free(self.address, self.size)

    def read(self, dtype: DType, count: int = 1, first: int = 0) -> Array:
        items = np.empty(count, dtype)
        if count:
            self._driver.download(items, self.address + first * dtype.itemsize)
        return items

    def write(self, items: Array, first: int = 0) -> None:
        if len(items):
            self._driver.upload(self.address + first * items.itemsize, np.ascontiguousarray(items))


def word(x: Buffer | Array | int | None) -> int:
    """An argument's 8 bytes. A scalar is an array of one item, and fills the low ones."""
    if isinstance(x, Buffer):
        return x.address
    return int.from_bytes(x.tobytes(), "little") if isinstance(x, np.ndarray) else (x or 0) & _WORD


class Device:
    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self._functions: Mapping[DeviceKernel, Any] = {}
        self._parameters: WeakKeyDictionary[DeviceKernel, tuple[Parameter, ...]] = WeakKeyDictionary()

    @contextmanager
    def active(self, functions: Mapping[DeviceKernel, Any] | None = None) -> Iterator[None]:
        with _LOCK, INTERRUPTS.held(), self.driver.active():
            outer = self._functions
            self._functions = outer if functions is None else functions
            try:
                yield
            except BaseException as error:
                traceback.clear_frames(error.__traceback__)  # or whoever keeps the error would keep their buffers
                if isinstance(error, MemoryError) and not isinstance(error, Error):
                    raise OutOfMemory("the host is out of memory", fix="let go of other matrices and results") from None
                raise
            finally:
                self._functions = outer

    def empty(self, count: int, dtype: DType) -> Buffer:
        return Buffer(self.driver, count * dtype.itemsize)

    def zeros(self, count: int, dtype: DType) -> Buffer:
        made = self.empty(count, dtype)
        if count:
            self.driver.clear(made.address, made.size)
        return made

    def holding(self, items: Array) -> Buffer:
        made = self.empty(len(items), items.dtype)
        made.write(items)
        return made

    def copy_of(self, original: Buffer) -> Buffer:
        made = Buffer(self.driver, original.size)
        if made.size:
            self.driver.copy(made.address, original.address, made.size)
        return made

    def blocks_for(self, threads: int) -> int:
        return self.driver.grid_for(-(-threads // BLOCK))

    def launch(self, kernel: DeviceKernel, threads: int, operands: Mapping[Any, Any] = {}, /, **named: Any) -> None:
        """The kernel strides over its work, so it may get fewer threads than it could use."""
        INTERRUPTS.poll()
        if not threads:
            return
        function, words = self._functions[kernel], []
        if kernel not in self._parameters:
            with COMPILER_LOCK:  # it may be this that writes the kernel
                self._parameters[kernel] = kernel.parameters
        for owner, field in self._parameters[kernel]:
            given = named[owner] if isinstance(owner, str) else operands[owner]
            if field is not None:
                given = given[field] if isinstance(given, np.ndarray) else getattr(given, field)
            words.append(word(given))
        packed = ctypes.c_uint64 * len(words)
        arguments = packed(*words)
        first = ctypes.addressof(arguments)
        pointers = packed(*range(first, first + 8 * len(words), 8))
        self.driver.launch(function, self.blocks_for(threads), BLOCK, ctypes.addressof(pointers))

    def total(self, kernel: DeviceKernel, threads: int, /, **named: Any) -> int:
        """Launches a kernel that has one sum, which starts at 0."""
        totals = self.zeros(1, INT64)
        self.launch(kernel, threads, totals=totals, **named)
        return int(totals.read(INT64)[0])


def device_for(target: str) -> Device:
    require_posix()
    with _LOCK:
        return _opened(target)


@functools.cache
def _opened(target: str) -> Device:
    if target == "cuda":
        from .driver import CudaDriver

        return Device(CudaDriver())
    from .simulator import Simulator

    return Device(Simulator())

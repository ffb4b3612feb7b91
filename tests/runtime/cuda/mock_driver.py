"""A stand-in for libcuda.so.1, beneath NVIDIA's real bindings. Kernels run on the simulator.

Each function's prototype and parameter names are read from NVIDIA's cuda.h, and it refuses what that
header says the driver refuses. Once loaded it stays, so it is for a process of its own.
"""

import ctypes
import itertools
import re
import subprocess
import sys
import threading
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
from cuda.bindings.driver import CUDA_VERSION, CUdevice_attribute, CUresult

import gbdsl as gb
from gbdsl.compiler.gpu import ptx
from gbdsl.runtime.cuda.simulator import Simulator

_LIBRARY = """
#include <string.h>
void *(*find)(const char *);
int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, int *status) {
    *function = strcmp(name, "cuGetProcAddress") ? find(name) : (void *)cuGetProcAddress_v2;
    return 0;
}
"""
_NARROW = {"unsigned char": ctypes.c_uint8, "unsigned int": ctypes.c_uint}
_NARROW |= dict.fromkeys(("int", "CUdevice", "CUdevice_attribute", "CUresult"), ctypes.c_int)
_CONTEXT, _GPU = 0xC0DE, 7
_NEED_NO_CONTEXT = ("cuInit", "cuGetErrorString", "cuDriverGetVersion", "cuDevice", "cuCtxPushCurrent")


def find_header():
    return next((path for folder in sys.path for path in Path(folder).glob("nvidia/*/include/cuda.h")), None)


class Refused(Exception):
    pass


def _require(test, status="INVALID_VALUE"):
    if not test:
        raise Refused(status)


def _put(address, value, kind=ctypes.c_uint64):
    kind.from_address(address).value = value


def _host(address, size):
    return np.frombuffer((ctypes.c_char * size).from_address(address), np.uint8)


class _Stack(threading.local):
    def __init__(self):
        self.contexts = []


class MockDriver:
    def __init__(self, folder, capability=(8, 6)):
        self.capability, self.capacity, self.version = capability, 1 << 30, CUDA_VERSION
        self.memory, self.modules, self.targets, self.calls = {}, {}, set(), Counter()
        self.failure = lambda name: None  # gives the status that a call is to fail with
        self.refusals, self.thread = [], _Stack()
        self._simulator, self._ready, self._handles = Simulator(), False, itertools.count(0x1000)
        self._header, self._kept, self._kernels, self._functions = find_header().read_text(), [], {}, {}
        assembly = ptx.assembly

        def noted(kernels, arch):
            self._kernels[text := assembly(kernels, arch)] = list(kernels)
            return text

        ptx.assembly = noted
        path = str(folder / "libcuda.so.1")
        command = ["cc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-o", path, "-x", "c", "-"]
        subprocess.run(command, input=_LIBRARY, text=True, check=True)
        self._find = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(lambda name: self._exported(name.decode()))
        ctypes.c_void_p.in_dll(ctypes.CDLL(path), "find").value = ctypes.cast(self._find, ctypes.c_void_p).value

    def _exported(self, name):
        if not hasattr(self, name):
            return None
        declared = re.search(rf"^CUresult CUDAAPI {name}\((.*?)\);", self._header, re.MULTILINE | re.DOTALL)[1]
        parameters = re.findall(r"\s*([^,]*?)\s*(\w+)(?:,|$)", declared) if declared != "void" else []

        def call(*args):
            self.calls[name] += 1
            if status := self.failure(name):
                return getattr(CUresult, f"CUDA_ERROR_{status}")
            try:
                _require(self._ready or name in _NEED_NO_CONTEXT[:3], "NOT_INITIALIZED")
                _require(self.thread.contexts or name.startswith(_NEED_NO_CONTEXT), "INVALID_CONTEXT")
                getattr(self, name)(**{parameter: arg for (_, parameter), arg in zip(parameters, args, strict=True)})
                return 0
            except Exception as error:
                status = str(error) if isinstance(error, Refused) else "ILLEGAL_ADDRESS"
                self.refusals += [traceback.format_exc()] * (status != "OUT_OF_MEMORY")
                return getattr(CUresult, f"CUDA_ERROR_{status}")

        types = (_NARROW.get(kind, ctypes.c_uint64) for kind, _ in parameters)
        self._kept.append(ctypes.CFUNCTYPE(ctypes.c_int, *types)(call))
        return ctypes.cast(self._kept[-1], ctypes.c_void_p).value

    def cuInit(self, Flags):
        _require(Flags == 0)
        self._ready = True

    def cuGetErrorString(self, error, pStr):
        self._kept.append(ctypes.create_string_buffer(b"the driver's words for %d" % error))
        _put(pStr, ctypes.addressof(self._kept[-1]))

    def cuDriverGetVersion(self, driverVersion):
        _put(driverVersion, self.version, ctypes.c_int)

    def cuDeviceGet(self, device, ordinal):
        _require(ordinal == 0, "INVALID_DEVICE")
        _put(device, _GPU, ctypes.c_int)

    def cuDeviceGetAttribute(self, pi, attrib, dev):
        _require(dev == _GPU, "INVALID_DEVICE")
        known = dict(zip(("COMPUTE_CAPABILITY_MAJOR", "COMPUTE_CAPABILITY_MINOR"), self.capability, strict=True))
        name = CUdevice_attribute(attrib).name.removeprefix("CU_DEVICE_ATTRIBUTE_")
        _put(pi, {**known, "MULTIPROCESSOR_COUNT": 1}[name], ctypes.c_int)

    def cuDevicePrimaryCtxRetain(self, pctx, dev):
        _require(dev == _GPU, "INVALID_DEVICE")
        _put(pctx, _CONTEXT)

    def cuCtxPushCurrent(self, ctx):
        _require(ctx == _CONTEXT, "INVALID_CONTEXT")
        self.thread.contexts.append(ctx)

    def cuCtxPopCurrent(self, pctx):
        _put(pctx, self.thread.contexts.pop())

    def cuCtxSynchronize(self):
        self._simulator.synchronize()

    def cuMemGetInfo(self, free, total):
        _put(free, self.capacity - sum(self.memory.values()))
        _put(total, self.capacity)

    def cuMemAlloc(self, dptr, bytesize):
        _require(bytesize > 0)
        _require(sum(self.memory.values()) + bytesize <= self.capacity, "OUT_OF_MEMORY")
        self.memory[address := self._simulator.allocate(bytesize)] = bytesize
        _put(dptr, address)

    def cuMemFree(self, dptr):
        _require(dptr in self.memory)
        self._simulator.free(dptr, self.memory.pop(dptr))

    def cuMemcpyHtoD(self, dstDevice, srcHost, ByteCount):
        self._simulator.upload(dstDevice, _host(srcHost, ByteCount))

    def cuMemcpyDtoH(self, dstHost, srcDevice, ByteCount):
        self._simulator.download(_host(dstHost, ByteCount), srcDevice)

    def cuMemcpyDtoD(self, dstDevice, srcDevice, ByteCount):
        self._simulator.copy(dstDevice, srcDevice, ByteCount)

    def cuMemsetD8(self, dstDevice, uc, N):
        self._simulator.upload(dstDevice, np.full(N, uc, np.uint8))

    def cuModuleLoadData(self, module, image):
        text = ctypes.string_at(image).decode()
        self.targets.add(target := int(re.search(r"^\.target sm_(\d+)$", text, re.MULTILINE)[1]))
        _require(divmod(target, 10) <= self.capability, "INVALID_PTX")
        self.modules[handle := next(self._handles)] = text
        _put(module, handle)

    def cuModuleUnload(self, hmod):
        _require(self.modules.pop(hmod, None), "INVALID_HANDLE")

    def cuModuleGetFunction(self, hfunc, hmod, name):
        text, name = self.modules[hmod], ctypes.string_at(name).decode()
        _require(
            entry := re.search(rf"^\.visible \.entry {name}\((.*?)\)", text, re.MULTILINE | re.DOTALL), "NOT_FOUND"
        )
        (kernel,) = (kernel for kernel in self._kernels[text] if kernel.name == name)
        widths = [int(bits) // 8 for bits in re.findall(r"\.param \.[a-z](\d+)", entry[1])]
        self._functions[handle := next(self._handles)] = hmod, self._simulator.load([kernel])[kernel], widths
        _put(hfunc, handle)

    def cuLaunchKernel(self, f, sharedMemBytes, hStream, kernelParams, extra, **dims):
        """Each argument is copied, by the width that the PTX declares."""
        module, function, widths = self._functions[f]
        _require(module in self.modules, "INVALID_HANDLE")
        blocks, threads = dims.pop("gridDimX"), dims.pop("blockDimX")
        _require(set(dims.values()) == {1} and not (sharedMemBytes or hStream or extra))
        given = (ctypes.c_uint64 * len(widths)).from_address(kernelParams)
        words = np.array([int.from_bytes(_host(*pair), "little") for pair in zip(given, widths, strict=True)], "u8")
        pointers = words.ctypes.data + 8 * np.arange(len(words))
        self._simulator.launch(function, blocks, threads, pointers.ctypes.data)


def on_cuda(program, *args):
    with gb.options(target="cuda"):
        return program(*args)

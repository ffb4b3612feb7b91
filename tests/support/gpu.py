"""What the GPU's tests share."""

import json
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import pytest

import gbdsl as gb
from gbdsl.runtime.cuda.device import Device, device_for


def _why_no_gpu():
    try:
        device_for("cuda")
    except gb.Error as error:
        return str(error).splitlines()[0]
    return ""


NO_GPU = _why_no_gpu()
on_devices = pytest.mark.parametrize(
    "target", ["cuda-sim", pytest.param("cuda", marks=pytest.mark.skipif(bool(NO_GPU), reason=NO_GPU))]
)


def places(plan):
    return [kernel["runs_on"] for kernel in json.loads(plan.dump("json"))["kernels"]]


class Traffic:
    """The bytes in each copy, the launches of each kind of kernel, and the blocks that are still allocated."""

    def __init__(self):
        self.uploads, self.downloads, self.launches, self.live = [], [], Counter(), set()


@contextmanager
def recording(target):
    """Runs calls on the target, and records what reaches its driver."""
    driver, seen = device_for(target).driver, Traffic()

    def spy(owner, name, note):
        original = getattr(owner, name)

        def call(*args, **named):
            result = original(*args, **named)
            note(result, *args)
            return result

        return mock.patch.object(owner, name, call)

    def launched(_, device, kernel, threads, *operands):
        role = kernel.name.partition("_")[2] if kernel.name.startswith("kernel") else kernel.name
        seen.launches.update([role] * bool(threads))

    with (
        gb.options(target=target),
        spy(driver, "upload", lambda _, address, source: seen.uploads.append(source.nbytes)),
        spy(driver, "download", lambda _, into, address: seen.downloads.append(into.nbytes)),
        spy(driver, "allocate", lambda address, size: seen.live.add(address)),
        spy(driver, "free", lambda _, address, size: seen.live.discard(address)),
        spy(Device, "launch", launched),
    ):
        yield seen

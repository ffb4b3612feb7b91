"""How many cores and how much memory this process may use. Linux tells its limits in files; elsewhere none is found."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .system import allowed_cores

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_KEPT_FREE = 128 << 20  # bytes of the machine's memory, or a sixteenth of a smaller limit
# For each version of control groups: the file with the limit, and the keys of private and of shared memory in use
_GROUP_MEMORY = ("memory.max", "anon ", "\nshmem "), ("memory.limit_in_bytes", "total_rss ", "total_shmem ")


class Gauge(NamedTuple):
    """As `layout.Gauge`."""

    path: Path
    key: str
    scale: int
    offset: int
    other_key: str = ""

    def left(self) -> float:
        """What generated code would read from it."""
        text = _read(self.path)
        shown, other = (text.partition(key)[2].split()[:1] if key else [] for key in (self.key, self.other_key))
        return self.offset + self.scale * sum(map(int, shown + other)) if shown else math.inf


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except (OSError, ValueError):
        return ""


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the control groups, of either version, that the process is in or below."""
    for line in _read(PROC / "self/cgroup").splitlines():
        _, controllers, own = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            relative = Path(own.lstrip("/"))
            yield from (CGROUPS / (controllers and controller) / group for group in (relative, *relative.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Those in some files, or none if one is "max" or -1, which mean no limit."""
    words = " ".join(_read(group / name) for name in names).split()
    return list(map(int, words)) if all(word.isdecimal() for word in words) else []


@functools.cache
def _quota() -> float:
    pairs = (_numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in _groups("cpu"))
    return min((math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2), default=math.inf)


def usable_cores() -> int:
    return int(min(allowed_cores(), _quota()))


def _meminfo(key: str) -> int:
    words = _read(PROC / "meminfo").split()
    return 1024 * int(words[words.index(key) + 1]) if key in words else 0


def _group_limits() -> Iterator[tuple[int, Path, str, str]]:
    """Those below the machine's memory, each with the file and the keys that tell what is in use."""
    for group in _groups("memory"):
        for name, *keys in _GROUP_MEMORY:
            for limit in _numbers(group, name):
                if limit < _meminfo("MemTotal:"):
                    yield limit, group / "memory.stat", keys[0], keys[1]


def memory_limit() -> float:
    return min((limit for limit, *_ in _group_limits()), default=_meminfo("MemTotal:") or math.inf)


def memory_gauges() -> list[Gauge]:
    """One for the machine, and one for each group with a limit.

    Cached files count as free, since they can be dropped. Shared memory, which Linux files with them, cannot.
    """
    gauges = [Gauge(PROC / "meminfo", "MemAvailable:", 1024, _meminfo("SwapFree:") - _KEPT_FREE)]
    for limit, path, private, shared in _group_limits():
        gauges.append(Gauge(path, private, -1, limit - min(_KEPT_FREE, limit // 16), shared))
    return gauges

"""The memory and cores that this process may use. In a container, those are not the machine's."""

import math
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
#: The files of a group's limit and use, and its count of pages that can be reclaimed at once.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)

#: What `limit_cores` has set.
_most_cores = 1 << 20


def total_memory_bytes() -> int:
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def free_memory_bytes() -> int:
    room = (max(limit - used, 0) for limit, used in _memory_limits())
    return min([psutil.virtual_memory().available, *room])


def limit_cores(most: int) -> None:
    """Keep this process to some cores' worth of threads, where others like it share the machine."""
    global _most_cores
    _most_cores = most


def usable_cores() -> int:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for group in _groups("cpu"):
        quota = _words(group / "cpu.max")
        quota = quota or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return min(cores, _most_cores)


def _memory_limits() -> Iterator[tuple[int, int]]:
    for group, (limit_file, use_file, reclaimable) in product(_groups("memory"), _MEMORY_FILES):
        if (limit := "".join(_words(group / limit_file))).isdigit():
            words = _words(group / "memory.stat")
            counts = dict(zip(words[::2], words[1::2], strict=False))
            used = int("".join(_words(group / use_file)) or 0)
            yield int(limit), used - int(counts.get(reclaimable, 0))


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, in both versions of their layout."""
    for line in _words(_MEMBERSHIP):
        _, _, rest = line.partition(":")
        controllers, _, path = rest.partition(":")
        if not controllers or controller in controllers.split(","):
            root = _GROUPS / controller if controllers else _GROUPS
            own = Path(path.lstrip("/"))
            yield from (root / each for each in (own, *own.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []

"""How many cores and how much memory this process may use, as a batch system or container says."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

_SELF = Path("/proc/self")
# The limit's file, and the lines of memory.stat that cannot be given back: in versions 2 and 1.
_MEMORY = {"memory.max": ("anon", "shmem"), "memory.limit_in_bytes": ("total_rss", "total_shmem")}


def default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OpenMP's variable may list a number for each level of nesting.
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    wanted = int(asked) if asked.isdecimal() and len(asked) < 9 and int(asked) else math.inf
    return int(min(cores or 1, wanted, _cpu_quota(_SELF, os.getpid())))


def available_memory() -> int:
    """In bytes. Other processes of the same job count against its limit too."""
    available = int(psutil.virtual_memory().available)
    for group in _groups(_SELF, os.getpid(), "memory"):
        for name, held in _MEMORY.items():
            with suppress(OSError, ValueError):  # "max" is no number, and no limit
                available = min(available, int((group / name).read_text()) - _in_use(group, held))
    return max(available, 0)


def _in_use(group: Path, held: tuple[str, ...]) -> int:
    try:
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return int(counts[held[0]]) + int(counts.get(held[1], 0))
    except (OSError, ValueError, KeyError):
        return int(psutil.Process().memory_info().rss)


@cache
def _cpu_quota(own: Path, process: int) -> float:
    """In whole cores."""
    cores = math.inf
    for group in _groups(own, process, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError, ZeroDivisionError):
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


@cache
def _groups(own: Path, process: int, controller: str) -> list[Path]:
    """The folders of this process's control group and of those above it, which bind it too."""
    try:
        lines = (own / "cgroup").read_text(errors="replace").splitlines()
        mounts = list(_mounts((own / "mountinfo").read_text(errors="replace")))
    except OSError:  # not Linux
        return []
    groups = []
    for _, controllers, place in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        # Version 2 has one tree, and names no controllers here.
        wanted = controller if controller in controllers.split(",") else controllers and None
        for kinds, root, folder in mounts:
            if wanted in kinds:
                # In a container, the mount may start at the group itself.
                path = PurePosixPath(place)
                inner = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                groups += [folder / part for part in (inner, *inner.parents)]
    return groups


def _mounts(listing: str) -> Iterator[tuple[list[str], str, Path]]:
    """Each tree's controllers ("" for version 2), the group at its top, and its folder."""
    for line in listing.splitlines():
        place, _, kind = (part.split() for part in line.partition(" - "))
        if len(place) >= 5 and len(kind) >= 3 and kind[0] in ("cgroup", "cgroup2"):
            folder = Path(place[4].replace("\\040", " "))
            yield kind[2].split(",") if kind[0] == "cgroup" else [""], place[3], folder

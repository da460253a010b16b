"""How many CPUs this process may use, which a scheduler or a container can make fewer than the machine has."""

import math
import os
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def usable_cpus() -> int:
    """How many CPUs this process may use: its affinity mask, or its control group's quota rounded up if less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min([allowed, *map(_quota, _control_groups())])))


def _control_groups() -> list[Path]:
    """The folders of the process's groups and of their ancestors, whose limits hold too."""
    try:
        lines = _MEMBERSHIP.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []
    folders = []
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        # Version 2 names no controller and has one tree; version 1 has a tree for each.
        if not controllers or "cpu" in controllers.split(","):
            group = Path(name.lstrip("/"))
            folders += [_CGROUPS / controllers / level for level in (group, *group.parents)]
    return folders


def _quota(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            quota, period = map(int, b" ".join((folder / name).read_bytes() for name in names).split())
        except (OSError, ValueError):  # The other version's files, or "max", which is no limit.
            continue
        if quota > 0 and period > 0:
            return quota / period
    return math.inf

"""The CPUs and control groups of this job, which often has far less than the machine."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def control_groups(controller: str, root: Path) -> Iterator[tuple[int, Path]]:
    """The interface's version and the folder, of this process's group and all above it."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text("utf-8").splitlines():
            _, controllers, folder = line.split(":", 2)
            for group in (path := Path(folder.lstrip("/")), *path.parents):
                if not controllers:
                    yield 2, root / "sys/fs/cgroup" / group
                elif controller in controllers.split(","):
                    yield 1, root / "sys/fs/cgroup" / controller / group


# Of SLURM and Grid Engine, which need not confine a job to what they grant it.
_GRANTS = ("SLURM_CPUS_PER_TASK", "NSLOTS")


def available_cpus(root: Path = Path("/")) -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    granted = [int(text) for name in _GRANTS if (text := os.environ.get(name, "")).isdecimal()]
    return min(count for count in (allowed, *granted, *_quotas(root)) if count > 0)


def _quotas(root: Path) -> Iterator[int]:
    """As `docker run --cpus` sets them, rounded up."""
    for version, group in control_groups("cpu", root):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError, ZeroDivisionError):  # absent, or "max"
            words = " ".join((group / name).read_text("ascii") for name in names).split()
            quota, period = map(int, words)
            yield -(-quota // period)

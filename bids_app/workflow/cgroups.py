"""Linux's control groups, by which containers and schedulers limit a job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def control_groups(controller: str, root: Path) -> Iterator[tuple[int, Path]]:
    """The interface's version and the folder, of this process's group and all above it."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text("utf-8").splitlines():
            _, controllers, own = line.split(":", 2)
            for group in (path := Path(own.lstrip("/")), *path.parents):
                if not controllers:
                    yield 2, root / "sys/fs/cgroup" / group
                elif controller in controllers.split(","):
                    yield 1, root / "sys/fs/cgroup" / controller / group

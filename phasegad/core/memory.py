"""How much memory there is to use: the machine's, or less under a batch system or `ulimit`."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

GIB = 2**30
OWN_GROUPS = Path("/proc/self/cgroup")
GROUP_FOLDER = Path("/sys/fs/cgroup")


class Limit(NamedTuple):
    """A number of bytes, and what sets it."""

    size: int
    source: str

    def __str__(self) -> str:
        return f"{self.source} ({self.size / GIB:.3g} GiB)"


def shared_limit() -> Limit:
    """The most that this process and its workers may use together."""
    machine = Limit(psutil.virtual_memory().total, "this machine's memory")
    return min([machine, *(Limit(size, "this job's memory limit") for size in _group_limits())])


def process_limit() -> Limit:
    """The most that one process may use."""
    return min([shared_limit(), *_ulimits()])


def _group_limits() -> Iterator[int]:
    """The limits of this process's control groups, and of the groups that contain those."""
    try:
        lines = OWN_GROUPS.read_text().splitlines()
    except OSError:  # not Linux
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # version 2
            folder, file = GROUP_FOLDER, "memory.max"
        elif "memory" in controllers.split(","):
            folder, file = GROUP_FOLDER / controllers, "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        for each in (group, *group.parents):
            # A container sees only some of the groups, and one without a limit says "max".
            with suppress(OSError, ValueError):
                yield int((folder / each / file).read_text())


def _ulimits() -> Iterator[Limit]:
    if sys.platform == "win32":
        return
    import resource

    for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            yield Limit(size, f"the memory that `ulimit {flag}` allows")

"""How much memory and disk there is to use, and whether a size that a user gives fits in it."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from phasegad.core.errors import InputError

GIB = 2**30
BYTES_PER_VALUE = 8
# Python and NumPy take more bytes than this, so a smaller need is met wherever they run.
SURE_TO_FIT = 2**24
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


def disk_limit(file: Path) -> Limit:
    """The most that `file` may grow to: the free space beside it, and what it already takes."""
    taken = file.stat().st_size if file.exists() else 0
    return Limit(shutil.disk_usage(file.parent).free + taken, f"the disk space for {file.name}")


def check_room(name: str, count: int, bytes_each: int, limit: Limit | None = None) -> None:
    """Refuse a `count` of things called `name` that cannot fit in `limit`, by default in memory."""
    if count * bytes_each <= SURE_TO_FIT:
        return
    limit = limit or process_limit()
    if count > (most := limit.size // bytes_each):
        raise InputError(
            f"Too many {name}: each takes {bytes_each:,} bytes, so {limit} has room for at most "
            f"{most:,}, not {count:,}. Choose fewer."
        )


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

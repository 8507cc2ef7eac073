"""The limits on memory and disk space, and a check that a size which a user gives fits them."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from phasegad.core.errors import InputError

BYTES_PER_VALUE = 8
# Python and NumPy alone take more bytes than this, so a smaller size needs no check.
SURE_TO_FIT = 2**24
OWN_GROUPS = Path("/proc/self/cgroup")
GROUP_FOLDER = Path("/sys/fs/cgroup")


class Limit(NamedTuple):
    """A limit in bytes, and a phrase that says where it comes from."""

    size: int
    source: str

    def __str__(self) -> str:
        return f"{self.source} ({self.size / 2**30:.3g} GiB)"


def shared_limit() -> Limit:
    """The memory that this process and its workers may use together."""
    machine = Limit(psutil.virtual_memory().total, "this machine's memory")
    return min([machine, *(Limit(size, "this job's memory limit") for size in _group_limits())])


def process_limit() -> Limit:
    """The memory that one process may use."""
    return min([shared_limit(), *_ulimits()])


def disk_limit(file: Path) -> Limit:
    """The size that `file` may grow to: the free disk space plus its present size."""
    taken = file.stat().st_size if file.exists() else 0
    return Limit(shutil.disk_usage(file.parent).free + taken, f"the disk space for {file.name}")


def check_room(name: str, count: int, bytes_each: int, limit: Limit | None = None) -> None:
    """Raise `InputError` if `count` things called `name` exceed `limit`, by default the memory."""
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
    """The limits that `ulimit` sets on this process's address space and data."""
    if sys.platform == "win32":
        return
    import resource

    for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            yield Limit(size, f"the memory that `ulimit {flag}` allows")

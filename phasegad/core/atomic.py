"""Replace a file in one step, so that a failed write leaves the old one whole.

The new contents go to a hidden *draft* in the same folder, which is synced and then renamed.
"""

import errno
import glob
import itertools
import os
import platform
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from phasegad.core.errors import InputError

PathLike = str | os.PathLike[str]

# We cannot see whether a process on another host is alive, so its draft is stale only at this age.
SECONDS_UNTIL_STALE = 7 * 24 * 3600

# Windows refuses to replace a file while a reader, or a virus scanner, has it open.
SECONDS_BEFORE_RETRIES = (0.01, 0.03, 0.1, 0.3, 1.0)

_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "the file would exceed the limit on a file's size",
}


class FileInUse(PermissionError):
    """A file could not be replaced, and is unchanged."""


def writable(path: PathLike) -> Path:
    """The real location of `path`, after a check that a file can be written there."""
    target = Path(path).expanduser().resolve()
    try:
        if not target.parent.is_dir():
            raise OSError(f"the folder {target.parent} does not exist")
        if target.exists() and not target.is_file():
            raise OSError("it is a folder" if target.is_dir() else "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        probe = draft_name(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        reason = _NO_ROOM.get(error.errno or 0) or error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another output path.") from error
    return target


def draft_name(target: Path) -> Path:
    """A fresh hidden name beside `target`, so that renaming never crosses file systems."""
    owner = f"{_host()}.{os.getpid()}"
    return target.with_name(f".{target.name[:100]}.{owner}.{uuid.uuid4().hex[:8]}.draft")


def unused_name(target: Path, label: str) -> Path:
    """The first of `run.label-1.nc`, `run.label-2.nc` and so on that is free beside `run.nc`."""
    names = (target.with_stem(f"{target.stem}.{label}-{number}") for number in itertools.count(1))
    return next(each for each in names if not os.path.lexists(each))


def remove_stale_drafts(target: Path) -> None:
    """Delete the drafts that killed processes left beside `target`."""
    for draft in target.parent.glob(f".{glob.escape(target.name[:100])}.*.*.draft"):
        with suppress(OSError):
            if _is_stale(draft):
                draft.unlink()


def _is_stale(draft: Path) -> bool:
    *_, host, process, _, _ = draft.name.split(".")
    if host == _host() and process.isdecimal():
        return not psutil.pid_exists(int(process))
    return time.time() - draft.stat().st_mtime > SECONDS_UNTIL_STALE


def _host() -> str:
    """A label for the machine or container within which our process id is unique."""
    place = platform.node()
    with suppress(OSError):
        place += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(place.encode()):08x}"


@contextmanager
def naming_full_disk(target: Path) -> Iterator[None]:
    """Report a full disk or quota in this block under the name of `target`, not of its draft."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        reason = _NO_ROOM[error.errno]
        raise OSError(f"Cannot write {target}: {reason}. Make room, or write elsewhere.") from error


def publish(draft: Path, target: Path) -> None:
    """Rename `draft` to `target`, once its contents are on the disk."""
    with open(draft, "rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        draft.chmod(target.stat().st_mode)
    for seconds in SECONDS_BEFORE_RETRIES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(seconds)
    try:
        os.replace(draft, target)
    except PermissionError as error:
        raise FileInUse(
            f"Cannot replace {target}: another program has it open, or it is protected."
        ) from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path to write to, which becomes `path` if the block ends without an error."""
    target = writable(path)
    draft = draft_name(target)
    try:
        with naming_full_disk(target):
            yield draft
            publish(draft, target)
    finally:
        draft.unlink(missing_ok=True)

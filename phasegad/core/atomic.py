"""Replace a file in one step, so that a failed write leaves the old one whole."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from phasegad.core.errors import InputError

PathLike = str | os.PathLike[str]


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
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another output path.") from error
    return target


def draft_name(target: Path) -> Path:
    """A fresh hidden name beside `target`, so that renaming never crosses file systems."""
    return target.with_name(f".{target.name[:100]}.{os.getpid()}.{uuid.uuid4().hex[:8]}.draft")


def remove_stale_drafts(target: Path) -> None:
    """Delete what killed processes left beside `target`."""
    for draft in target.parent.glob(f".{glob.escape(target.name[:100])}.*.*.draft"):
        process = draft.name.split(".")[-3]
        if process.isdecimal() and not psutil.pid_exists(int(process)):
            with suppress(OSError):
                draft.unlink()


def publish(draft: Path, target: Path) -> None:
    """Rename `draft` to `target`, once its contents are on the disk."""
    with open(draft, "rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        draft.chmod(target.stat().st_mode)
    os.replace(draft, target)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path to write to, which becomes `path` if the block ends without an error."""
    target = writable(path)
    draft = draft_name(target)
    try:
        yield draft
        publish(draft, target)
    finally:
        draft.unlink(missing_ok=True)

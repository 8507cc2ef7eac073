"""File locks, which give a result file one writer at a time.

The lock is the operating system's, on a hidden file beside the result, since the result itself is
replaced at each write. It ends with its process, however that ends, and workers do not inherit it.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from filelock import FileLock, Timeout

from phasegad.core.atomic import PathLike, writable
from phasegad.core.errors import InputError
from phasegad.core.notice import notify

_reserved = ContextVar("reserved", default=frozenset[Path]())


@contextmanager
def sole_writer(path: PathLike) -> Iterator[None]:
    """Lock `path` for the length of the block. Raises `InputError` if it has another writer."""
    target, ours = writable(path), _reserved.get()
    with _reserving(ours - {target}) if target in ours else _locked(target):
        yield


@contextmanager
def reserved(path: PathLike) -> Iterator[None]:
    """Lock `path` against other runs, but let code within the block call `sole_writer` on it."""
    with sole_writer(path), _reserving(_reserved.get() | {writable(path)}):
        yield


@contextmanager
def _reserving(targets: frozenset[Path]) -> Iterator[None]:
    token = _reserved.set(targets)
    try:
        yield
    finally:
        _reserved.reset(token)


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    file = _lock_file(target)
    # In a shared folder, any user must be able to lock what another's killed run has left.
    # A "soft" lock is a file's mere existence, which a killed run on another host never undoes.
    lock = FileLock(file, mode=0o666, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Cannot write {target}: another run is writing it. "
            "Wait for that run to end, or choose another output file."
        ) from None
    except OSError as error:
        notify(
            f"{target} cannot be locked on this file system ({error.strerror}), so a second run "
            "would not be refused. Give each run its own output file."
        )
    try:
        yield
    finally:
        # Unlink before releasing, or this could remove the next writer's lock. Windows refuses to
        # unlink an open file, and there filelock removes it.
        with suppress(OSError):
            file.unlink()
        lock.release()


def _lock_file(target: Path) -> Path:
    name = os.fsencode(target.name)
    is_long = len(name) > 200  # most file systems allow 255 bytes
    return target.with_name(f".{hashlib.sha256(name).hexdigest() if is_long else target.name}.lock")

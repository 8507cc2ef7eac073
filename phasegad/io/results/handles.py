"""Open netCDF files safely, and name the cause when that fails.

HDF5 ends the whole process if a file with strings that have a fill value is opened while another
handle has it open (HDFGroup/hdf5 issue 5359), and netCDF gives every string one. So we read through
a memory map, which HDF5 takes for a file of its own, and write strings with h5py, which gives them
no fill value. Other programs can then open our files as often as they like.
"""

import errno
import mmap
import os
import re
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import numpy as np
import psutil

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError
from phasegad.core.notice import notify
from phasegad.core.record import Row
from phasegad.io.readers.classic_netcdf import check_complete

PROBE_BYTES = 2**20
# Upper bounds on the bytes that HDF5 adds for each string, and for each variable of strings.
_STRING_OVERHEAD, _VARIABLE_OVERHEAD = 128, 2**14
_CLASSIC_SIGNATURE = b"CDF"
_XARRAY_SHARES_HANDLES = (2026, 12)

_lock = threading.RLock()  # HDF5 is not thread-safe


@contextmanager
def opened(path: PathLike) -> Iterator[netCDF4.Dataset]:
    """Open any netCDF file for reading. Whatever is wrong with it becomes a plain message."""
    if not (location := Path(path).expanduser()).is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    if not os.access(location, os.R_OK):
        raise InputError(f"Cannot read {path}: permission denied.")
    try:
        with (
            _lock,
            location.open("rb") as stream,
            _without_writers(stream, path),
            _mapped(stream) as memory,
            netCDF4.Dataset(location.resolve(), memory=memory) as file,
        ):
            if file.data_model.startswith("NETCDF3"):
                check_complete(stream)
            yield file
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: it is truncated, damaged, or not a netCDF file ({reason})."
        ) from error


@contextmanager
def writing(path: Path, mode: Any) -> Iterator[netCDF4.Dataset]:
    """Open a draft of ours, to create it or to append to it."""
    with _failure_explained(path), _lock, netCDF4.Dataset(path, mode) as file:
        yield file


def note_stale_readers(path: PathLike) -> None:
    """Warn before `path` is replaced, if xarray would then go on giving its old contents."""
    xarray = sys.modules.get("xarray")
    release = tuple(map(int, re.findall(r"\d+", getattr(xarray, "__version__", ""))[:2]))
    target = Path(path).expanduser().resolve()
    if release < _XARRAY_SHARES_HANDLES or not target.exists():
        return
    with suppress(psutil.Error):
        if any(Path(each.path) == target for each in psutil.Process().open_files()):
            notify(
                f"{target} is open in this process. Until each Dataset of it is closed, xarray "
                "gives its old contents, even if it is opened again. phasegad.load gives the new."
            )


def add_texts(path: Path, texts: Row, unlimited: Collection[str]) -> None:
    """Add variables of strings to a closed file that has their dimensions."""
    import h5py

    _reserve_room(path, texts)
    with _failure_explained(path), h5py.File(path, "r+") as file:
        for name, variable in texts.items():
            data = np.asarray(variable.data, dtype=object)
            grows = bool(variable.dims) and variable.dims[0] in unlimited
            largest = (None, *data.shape[1:]) if grows else None
            stored = file.create_dataset(
                name, data=data, dtype=h5py.string_dtype(), maxshape=largest, track_order=True
            )
            for key, value in variable.attributes.items():
                stored.attrs[key] = np.bytes_(value.encode())
            for axis, dim in zip(stored.dims, variable.dims, strict=True):
                axis.attach_scale(file[dim])


def _reserve_room(path: Path, texts: Row) -> None:
    """Lengthen the file by more than `texts` need, since h5py can crash if the disk fills up.

    HDF5 writes over this room, and gives back the rest when it closes the file.
    """
    strings = [each for variable in texts.values() for each in np.ravel(variable.data)]
    size = sum(2 * len(str(each).encode()) + _STRING_OVERHEAD for each in strings)
    with path.open("ab") as stream:
        stream.write(bytes(size + _VARIABLE_OVERHEAD * len(texts)))


@contextmanager
def _without_writers(stream: BinaryIO, path: PathLike) -> Iterator[None]:
    """Take the lock that HDF5 takes, which a program that writes the file holds."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    try:
        fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Cannot read {path}: another process is writing it, or has it open for writing. "
            "Try again when that has closed it."
        ) from None
    except OSError:  # not every file system has locks
        pass
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.flock(stream, fcntl.LOCK_UN)


@contextmanager
def _mapped(stream: BinaryIO) -> Iterator[Any]:
    """The file as memory. None for a classic file, which has no strings, or if it does not fit."""
    memory = None
    if stream.read(len(_CLASSIC_SIGNATURE)) != _CLASSIC_SIGNATURE:
        with suppress(OSError, ValueError):
            memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        yield memory
    finally:
        if memory is not None:
            with suppress(BufferError):  # netCDF4 keeps hold of what it failed to open
                memory.close()


@contextmanager
def _failure_explained(path: Path) -> Iterator[None]:
    """HDF5 hides why a write failed, so ask the system with a write of our own."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        size = path.stat().st_size if path.exists() else 0
        try:
            with path.open("ab") as probe:
                probe.write(bytes(PROBE_BYTES))
                probe.flush()
                os.fsync(probe.fileno())
        except OSError as cause:
            raise cause from error
        finally:
            with suppress(OSError):
                os.truncate(path, size)  # a reader may still have this copy open
        raise OSError(f"Writing the netCDF file failed: {error}") from error

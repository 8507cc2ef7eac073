"""Records to and from netCDF-4 files that plain xarray reads.

netCDF4 is used directly because xarray takes longer to import than a search takes to run, and
cannot append to a file.
"""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from phasegad.core.atomic import PathLike, replacing
from phasegad.core.errors import InputError
from phasegad.core.record import LazyMapping, LazySequence, Record, Row, Variable, padded, stack
from phasegad.core.version import FILE_FORMAT

BATCH_BYTES = 2**23
# These dimensions can grow in a file that `append` extends.
GROWING = ("bifurcation",)
_INNER = ("z", "y", "x", "component", "mode", "axis")

_lock = threading.RLock()  # HDF5 is not thread-safe


def write(path: PathLike, record: Record, *, growing: bool = False) -> None:
    """Write `record` atomically. To a `growing` file, `append` can add rows."""
    with replacing(path) as draft, _writing(draft, "w") as file:
        file.setncatts(record.attributes)
        for name, size in record.row_dims.items():
            file.createDimension(name, None if growing else size)
        for name, variable in record.variables.items():
            _put(file, name, variable)
        # Lists of eigenvalues go last, when the length of the longest is known.
        spectra: list[Row] = []
        for first, rows in _batches(record.rows, len(record.row_dims)):
            spectra += [{k: v for k, v in row.items() if v.dims == ("mode",)} for row in rows]
            others = [{k: v for k, v in row.items() if v.dims != ("mode",)} for row in rows]
            place = np.unravel_index(first, tuple(record.row_dims.values()))
            for name, variable in stack(others, dict.fromkeys(record.row_dims, len(rows))).items():
                _put(file, name, variable, place)
        for name, variable in stack(spectra, record.row_dims).items():
            _put(file, name, variable)


def append(path: Path, record: Record) -> None:
    """Add the rows of `record` to a growing file, in place, and update its other contents."""
    with _writing(path, "a") as file:
        file.setncatts(
            {k: v for k, v in record.attributes.items() if k not in ("model", "settings")}
        )
        for name, variable in record.variables.items():
            if variable.dims[0] in GROWING:
                _put(file, name, variable)
        [dim] = record.row_dims
        end = len(file.dimensions[dim])
        for name, variable in stack(record.rows, {dim: len(record.rows)}).items():
            if variable.dims[-1] == "mode":
                variable = variable._replace(
                    data=padded(variable.data, len(file.dimensions["mode"]))
                )
            _put(file, name, variable, (end,))


@contextmanager
def opened(path: PathLike) -> Iterator[netCDF4.Dataset]:
    """Any netCDF file, for reading. Whatever is wrong with it becomes a plain message."""
    if not (location := Path(path).expanduser()).is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    try:
        with _lock, netCDF4.Dataset(location.resolve()) as file:
            # The library fills in the missing end of a classic file without a word.
            if file.data_model.startswith("NETCDF3") and location.stat().st_size < sum(
                each.size * each.dtype.itemsize for each in file.variables.values()
            ):
                raise OSError("its data end early")
            yield file
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: it is truncated, damaged, or not a netCDF file ({reason})."
        ) from error


def read_attributes(path: PathLike) -> dict[str, Any]:
    """The attributes of one of our files, after a check that this version understands it."""
    with opened(path) as file:
        attributes = {name: file.getncattr(name) for name in file.ncattrs()}
    version = attributes.get("phasegad_format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(
            f"{path} is a netCDF file, but not a phasegad result: it has no phasegad_format. "
            "A field from another program can serve as a start."
        )
    if version > FILE_FORMAT:
        raise InputError(
            f"{path} has format {version}, which is newer than this phasegad reads "
            f"({FILE_FORMAT}). Upgrade phasegad."
        )
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in attributes.items()}


def read(path: PathLike, *, fields: bool = True) -> Row:
    """All variables of a file. Without `fields`, none that lives on the grid.

    Dimensions come in our order, even if another program has transposed them.
    """
    with opened(path) as file:
        rows = getattr(file, "phasegad_rows", "").split()
        return {
            name: _in_order(_get(variable, ()), rows)
            for name, variable in file.variables.items()
            if fields or "x" not in variable.dimensions
        }


def read_rows(path: Path) -> Sequence[Mapping[str, Variable]]:
    """The rows of a file. Their fields are read when they are asked for."""
    small, version = read(path, fields=False), _version(path)
    dims, shape = small["converged"].dims, small["converged"].data.shape
    with opened(path) as file:
        names = [k for k, v in file.variables.items() if v.dimensions[: len(dims)] == dims]

    def variable(place: tuple[Any, ...], name: str) -> Variable:
        if name in small:
            return Variable(
                small[name].dims[len(dims) :], small[name].data[place], small[name].long_name
            )
        with opened(path) as file:
            if _version(path) != version:
                raise InputError(f"{path} has changed since this result was made. Load it again.")
            return _get(file[name], place)

    def row(position: int) -> Mapping[str, Variable]:
        return LazyMapping(names, partial(variable, np.unravel_index(position, shape)))

    return LazySequence(math.prod(shape), row)


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


def _in_order(variable: Variable, rows: list[str]) -> Variable:
    order = [*rows, *(dim for dim in variable.dims if dim not in (*rows, *_INNER)), *_INNER]
    dims = tuple(sorted(variable.dims, key=order.index))
    return variable._replace(
        dims=dims, data=variable.data.transpose([*map(variable.dims.index, dims)])
    )


@contextmanager
def _writing(path: Path, mode: Any) -> Iterator[netCDF4.Dataset]:
    try:
        with _lock, netCDF4.Dataset(path, mode) as file:
            yield file
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(f"Writing the netCDF file failed: {error}") from error


def _batches(rows: Sequence[Row], leading_dims: int) -> Iterator[tuple[int, list[Row]]]:
    """Runs of rows that can be written in one piece, each with the position of its first."""
    first, size = 0, 1
    while first < len(rows):
        batch = list(rows[first : first + size])
        yield first, batch
        first += len(batch)
        if leading_dims == 1:
            size = max(1, BATCH_BYTES // row_bytes(batch[0]))


def row_bytes(row: Row) -> int:
    return sum(np.asarray(variable.data).nbytes for variable in row.values())


def _put(file: netCDF4.Dataset, name: str, variable: Variable, place: tuple[Any, ...] = ()) -> None:
    """Store `variable` from `place` on along its leading dimensions, and define it if it is new."""
    data = np.asarray(variable.data)
    is_text, is_flag = data.dtype.kind in "UO", data.dtype.kind == "b"
    data = data.astype(object if is_text else np.int8 if is_flag else data.dtype, copy=False)
    if name not in file.variables:
        for dim, size in zip(variable.dims, data.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, None if dim in GROWING else size)
        chunks = None
        if data.ndim and file.dimensions[variable.dims[0]].isunlimited():
            inner = [max(1, size) for size in data.shape[1:]]
            chunks = [max(1, 256 // math.prod(inner)), *inner]
        created = file.createVariable(
            name, str if is_text else data.dtype, variable.dims, chunksizes=chunks
        )
        # "dtype" is xarray's convention for booleans, which netCDF lacks.
        created.setncatts(variable.attributes | ({"dtype": "bool"} if is_flag else {}))
        if chunks:
            created.set_var_chunk_cache(size=2**20)  # the default would hoard 16 MB for each
    if data.size:
        region = tuple(
            slice(i, i + n) for i, n in zip((*place, *[0] * data.ndim), data.shape, strict=False)
        )
        file.variables[name][region or ...] = data


def _get(variable: netCDF4.Variable, place: tuple[Any, ...]) -> Variable:
    variable.set_auto_mask(False)
    data = np.asarray(variable[place or ...])
    if data.dtype.kind == "O":
        data = data.astype(str)
    elif "dtype" in variable.ncattrs() and variable.getncattr("dtype") == "bool":
        data = data.astype(bool)
    return Variable(variable.dimensions[len(place) :], data, getattr(variable, "long_name", ""))

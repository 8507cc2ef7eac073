"""Records to and from netCDF-4 files that plain xarray reads.

netCDF4 is used directly because xarray takes longer to import than a search takes to run, and
cannot append to a file.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.atomic import PathLike, replacing
from phasegad.core.errors import InputError
from phasegad.core.record import (
    FIELD,
    STATE,
    LazyMapping,
    LazySequence,
    Record,
    Row,
    Variable,
    joined,
    padded,
    stack,
    with_equal_images,
)
from phasegad.core.version import FILE_FORMAT
from phasegad.io.results.handles import add_texts, opened, writing

BATCH_BYTES = 2**23
# These dimensions can grow in a file that `append` extends.
GROWING = ("bifurcation",)
# So can this one, which a file gains with its first orbit. What lies along it is written only once.
ORBIT = "orbit"
# A chunk of a growing variable holds one row, or as many as make up this many numbers.
CHUNK_SIZE = 256


def write(path: PathLike, record: Record, *, growing: bool = False) -> None:
    """Write `record` atomically. To a `growing` file, `append` can add rows."""
    record = record.with_fields_apart()
    with replacing(path) as draft:
        with writing(draft, "w") as file:
            file.setncatts(record.attributes)
            for name, size in record.row_dims.items():
                file.createDimension(name, None if growing else size)
            if growing:
                _allow_orbits(file, record)
            texts = {}
            for name, variable in (record.variables | _put_rows(file, record)).items():
                if _is_text(variable) and name not in variable.dims:
                    _add_dimensions(file, variable)
                    texts[name] = variable
                else:
                    _put(file, name, variable)
            unlimited = [name for name, each in file.dimensions.items() if each.isunlimited()]
        add_texts(draft, texts, unlimited)


def can_grow(path: Path) -> bool:
    """Whether `append` can extend this file, which is so if `write` made it for that."""
    with opened(path) as file:
        [dim, *_] = file.phasegad_rows.split()
        is_ours = file.data_model == "NETCDF4" and file.phasegad_format == FILE_FORMAT
        variables = file.variables.values()
        is_ours &= not any("_FillValue" in each.ncattrs() for each in variables)  # as xarray adds
        return is_ours and dim in file.dimensions and file.dimensions[dim].isunlimited()


def outline(path: Path) -> str:
    """The study in a file and the lengths of its dimensions, as text to compare."""
    with opened(path) as file:
        lengths = {name: len(each) for name, each in file.dimensions.items()}
        return f"{getattr(file, 'model', '')} {getattr(file, 'settings', '')} {lengths}"


def append(path: Path, record: Record) -> None:
    """Add the rows of `record` to a growing file, in place, and update its other contents."""
    record = record.with_fields_apart()
    with writing(path, "a") as file:
        file.setncatts(
            {k: v for k, v in record.attributes.items() if k not in ("model", "settings")}
        )
        _allow_orbits(file, record)
        saved = len(file.dimensions.get(ORBIT, ()))
        for name, variable in record.variables.items():
            if variable.dims[0] == ORBIT:
                _put(file, name, variable._replace(data=variable.data[saved:]), (saved,))
            elif variable.dims[0] in GROWING or name not in file.variables:
                _put(file, name, variable)
        [dim] = record.row_dims
        end = len(file.dimensions[dim])
        rows = with_equal_images(record.rows, len(file.dimensions.get("image", ())))
        for name, variable in stack(rows, {dim: len(rows)}).items():
            if variable.dims[-1] == "mode":
                variable = variable._replace(
                    data=padded(variable.data, len(file.dimensions["mode"]))
                )
            _put(file, name, variable, (end,))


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
    """All variables of a file. Without `fields`, none that lives on the grid."""
    with opened(path) as file:
        return {
            name: _get(variable, ())
            for name, variable in file.variables.items()
            if fields or "x" not in variable.dimensions
        }


def read_rows(path: Path) -> Sequence[Mapping[str, Variable]]:
    """The rows of a file. Their fields are read when they are asked for."""
    small, version = read(path, fields=False), _version(path)
    marker = small[row_marker(small)]
    dims, shape = marker.dims, marker.data.shape
    with opened(path) as file:
        names = [k for k, v in file.variables.items() if v.dimensions[: len(dims)] == dims]
        has_fields = FIELD in file.dimensions and "converged" in small
    fields = small[FIELD].data.tolist() if has_fields else []
    names = [name for name in names if name not in fields] + [STATE] * has_fields

    def variable(place: tuple[Any, ...], name: str) -> Variable:
        if has_fields and name == STATE:
            return joined([variable(place, each) for each in fields])
        if name in small:
            whole = small[name]
            return whole._replace(dims=whole.dims[len(dims) :], data=whole.data[place])
        with opened(path) as file:
            if _version(path) != version:
                raise InputError(f"{path} has changed since this result was made. Load it again.")
            return _get(file[name], place)

    def row(position: int) -> Mapping[str, Variable]:
        return LazyMapping(names, partial(variable, np.unravel_index(position, shape)))

    return LazySequence(math.prod(shape), row)


def read_orbits(path: Path) -> dict[int, Array]:
    """The states along each orbit of a branch, by the position of its row."""
    with opened(path) as file:
        if "orbit_point" not in file.variables:
            return {}
        points, states = (_get(file[name], ()).data for name in ("orbit_point", "orbit_states"))
    return dict(zip(points.tolist(), states, strict=True))


def row_marker(names: Container[str]) -> str:
    """The name of a variable that has one value for each row, be it a solution or a frame."""
    return "trajectory_energy" if "trajectory_energy" in names else "converged"


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


def _allow_orbits(file: netCDF4.Dataset, record: Record) -> None:
    if "orbit_point" in record.variables and ORBIT not in file.dimensions:
        file.createDimension(ORBIT, None)


def _put_rows(file: netCDF4.Dataset, record: Record) -> Row:
    """Write the rows in batches. Returns their text and eigenvalues, which must go in whole."""
    kept_back: list[Row] = []
    for first, rows in _batches(with_equal_images(record.rows), len(record.row_dims)):
        late = [name for name, each in rows[0].items() if each.dims == ("mode",) or _is_text(each)]
        kept_back += [{name: row[name] for name in late} for row in rows]
        others = [{name: row[name] for name in row if name not in late} for row in rows]
        place = np.unravel_index(first, tuple(record.row_dims.values()))
        for name, variable in stack(others, dict.fromkeys(record.row_dims, len(rows))).items():
            _put(file, name, variable, place)
    return stack(kept_back, record.row_dims)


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


def _is_text(variable: Variable) -> bool:
    return np.asarray(variable.data).dtype.kind in "UO"


def _put(file: netCDF4.Dataset, name: str, variable: Variable, place: tuple[Any, ...] = ()) -> None:
    """Store `variable` from `place` on along its leading dimensions, and define it if it is new."""
    data, attributes = np.asarray(variable.data), variable.attributes
    if data.dtype.kind == "b":  # netCDF has no booleans, and this is xarray's convention for them
        data, attributes = data.astype(np.int8), attributes | {"dtype": "bool"}
    elif _is_text(variable) and name in variable.dims:  # CF allows no coordinate of strings
        data = np.char.encode(data.astype(str))[:, None].view("S1")
        variable = variable._replace(dims=(name, f"{name}_characters"), data=data)
        attributes |= {"_Encoding": "utf-8"}
    elif _is_text(variable):
        data = data.astype(object)
    if name not in file.variables:
        _define(file, name, variable._replace(data=data)).setncatts(attributes)
    if data.size:
        corner = (*place, *[0] * data.ndim)
        region = tuple(slice(i, i + n) for i, n in zip(corner, data.shape, strict=False))
        file[name].set_auto_chartostring(False)
        file[name][region or ...] = data


def _define(file: netCDF4.Dataset, name: str, variable: Variable) -> netCDF4.Variable:
    _add_dimensions(file, variable)
    if not (variable.dims and file.dimensions[variable.dims[0]].isunlimited()):
        return file.createVariable(name, variable.data.dtype, variable.dims)
    inner = [max(1, size) for size in variable.data.shape[1:]]
    chunks = [max(1, CHUNK_SIZE // math.prod(inner)), *inner]
    created = file.createVariable(name, variable.data.dtype, variable.dims, chunksizes=chunks)
    created.set_var_chunk_cache(size=2**20)  # the default would hoard 16 MB for each
    return created


def _add_dimensions(file: netCDF4.Dataset, variable: Variable) -> None:
    for dim, size in zip(variable.dims, np.shape(variable.data), strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, None if dim in GROWING else size)


def _get(variable: netCDF4.Variable, place: tuple[Any, ...]) -> Variable:
    """Read a variable: unpacked, with text as text, and NaN where a value is missing."""
    variable.set_auto_chartostring(False)
    variable.set_auto_mask(variable.dtype not in (str, "S1"))
    data, dims = variable[place or ...], variable.dimensions[len(place) :]
    data = np.ma.filled(data * 1.0, np.nan) if np.ma.is_masked(data) else np.asarray(data)
    if data.dtype == "S1" and dims:
        joined = np.ascontiguousarray(data).view(f"S{data.shape[-1]}")[..., 0]
        data, dims = np.char.decode(joined, errors="replace"), dims[:-1]
    elif data.dtype.kind == "O":
        data = data.astype(str)
    elif data.dtype.kind == "i" and variable.__dict__.get("dtype") == "bool":
        data = data.astype(bool)
    return Variable(dims, data, getattr(variable, "long_name", ""))

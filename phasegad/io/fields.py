"""A user's field, from a file of any common kind, on the grid of a model."""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm, real_array
from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError, choose, lookup
from phasegad.io import netcdf
from phasegad.io.tables import is_ramp, read_table
from phasegad.spectral.grid import FEWEST_POINTS, Grid, along
from phasegad.spectral.resolution import resample

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
SUFFIXES = (*NETCDF_SUFFIXES, ".npy", ".npz", ".mat", ".txt", ".csv", ".tsv", ".dat")

# The points along each axis, by its name, where a file gives them.
Positions = dict[str, Array]


def read_field(path: PathLike, grid: Grid, variable: str | None = None) -> Array:
    """The field in a netCDF, .npy, .npz, .mat or text file, resampled to `grid`.

    netCDF dimensions may come in any order, as their names tell them apart; other arrays are
    indexed [z, y, x]. `variable` picks one of several arrays. A last point that repeats the first
    across the periodic box is dropped.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    positions: Positions = {}
    if suffix in NETCDF_SUFFIXES:
        values, positions = _from_netcdf(path, grid, variable)
    elif suffix in (".npy", ".npz", ".mat"):
        values, positions = _from_arrays(path, grid, variable)
    else:
        values, positions = _from_table(path, grid, variable)
    values = real_array(str(path), values).squeeze()
    if values.ndim != grid.ndim or min(values.shape) < FEWEST_POINTS:
        raise InputError(
            f"{path} holds an array of shape {values.shape}, but the grid needs {grid.ndim} "
            f"dimension(s) of at least {FEWEST_POINTS} points, like {grid.shape}."
        )
    if not positions and suffix not in NETCDF_SUFFIXES and values.shape == grid.n != grid.shape:
        raise InputError(
            f"{path} has shape {values.shape}, the transpose of the grid's {grid.shape}. Arrays "
            f"are indexed [{', '.join(grid.axes[::-1])}]: transpose it."
        )
    for axis, name in enumerate(grid.axes):
        values = _periodic(path, values, axis, grid, positions.get(name))
    return resample(values, grid.shape)


def _pick(path: Path, shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The name of the array that holds the field."""
    if variable is not None:
        return choose(f"variable of {path.name}", variable, shapes)
    ranks = {name: sum(size > 1 for size in shape) for name, shape in shapes.items()}
    fields = [
        name
        for name in shapes
        if 0 < ranks[name] == max(ranks.values()) and name.lower() not in ("x", "y", "z")
    ]
    if name := lookup("phi", shapes) or (len(fields) == 1 and fields[0]):
        return name
    if not fields:
        raise InputError(f"{path} holds no field.")
    raise InputError(
        f"{path} holds several fields: {', '.join(fields)}. Name one: {path.name}:{fields[0]}."
    )


def _from_netcdf(path: Path, grid: Grid, variable: str | None) -> tuple[Array, Positions]:
    with netcdf.opened(path) as file:
        shapes = {
            name: each.shape for name, each in file.variables.items() if name not in file.dimensions
        }
        field = file[_pick(path, shapes, variable)]
        dims = [dim for dim, size in zip(field.dimensions, field.shape, strict=True) if size > 1]
        names = [
            getattr(file.variables.get(dim), "axis", dim).lower().removeprefix("n") for dim in dims
        ]
        if sorted(names) != list(grid.axes) and not len(dims) == grid.ndim == 1:
            raise InputError(
                f"{path}: {field.name} has the dimensions ({', '.join(dims)}), but the grid needs "
                f"{', '.join(grid.axes)}, in any order. Rename them, or select one field."
            )
        names = names if grid.ndim > 1 else ["x"]
        values = np.ma.filled(field[...].squeeze() * 1.0, np.nan) if field.dtype != str else None
        values = real_array(str(path), values).transpose([names.index(a) for a in grid.axes[::-1]])
        given = zip(names, dims, strict=True)
        return values, {
            a: real_array(f"{path}: {dim}", file[dim][...])
            for a, dim in given
            if dim in file.variables
        }


def _from_arrays(path: Path, grid: Grid, variable: str | None) -> tuple[Array, Positions]:
    arrays: Any
    try:
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat

            arrays = {
                name: each for name, each in loadmat(path).items() if not name.startswith("__")
            }
        else:
            with path.open("rb") as file:
                loaded = np.load(file, allow_pickle=False)
                arrays = {"phi": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except NotImplementedError as error:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it with the option -v7.") from error
    except Exception as error:  # the readers raise errors of many kinds on a damaged file
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged, or holds objects and not numbers."
        ) from error
    shapes = {name: np.shape(each) for name, each in arrays.items()}
    values = real_array(str(path), arrays[_pick(path, shapes, variable)]).squeeze()
    names = [lookup(axis, arrays) for axis in grid.axes]
    if None in names or values.ndim != grid.ndim:
        return values, {}
    given = [real_array(f"{path}: {name}", arrays[name]).squeeze() for name in names]
    if all(each.shape == values.shape for each in given):  # from meshgrid or ndgrid
        return _on_points(path, grid, [each.ravel() for each in given], values.ravel())
    lengths = tuple(each.size for each in given)
    if values.shape not in (lengths[::-1], lengths):
        raise InputError(f"{path}: the lengths of {', '.join(grid.axes)} do not fit the field.")
    return values if values.shape == lengths[::-1] else values.T, dict(
        zip(grid.axes, given, strict=True)
    )


def _from_table(path: Path, grid: Grid, variable: str | None) -> tuple[Array, Positions]:
    """A row for each point, with its coordinates and its value; or a matrix of values."""
    names, table = read_table(path)
    if not set(names) & set(grid.axes) and table.shape[1] == grid.ndim + 1:
        names = [*grid.axes, "phi"]
    if set(names) & set(grid.axes):
        if missing := sorted(set(grid.axes) - set(names)):
            raise InputError(f"{path} has no column {missing[0]}, which the grid needs.")
        columns = dict(zip(names, table.T, strict=True))
        others = {name: table.shape[:1] for name in names if name and name not in grid.axes}
        values = columns[_pick(path, others, variable)]
        return _on_points(path, grid, [columns[axis] for axis in grid.axes], values)
    if variable is not None:
        raise InputError(f"{path} is a matrix of values, with no column {variable!r}.")
    if grid.ndim != 2 or min(table.shape) < FEWEST_POINTS:
        return table, {}
    for first, second in pairwise(len(np.unique(column)) for column in table.T[:3]):
        if first * second == len(table) and min(first, second) >= FEWEST_POINTS:
            raise InputError(f"{path} seems to list points. Name its columns, as in x,y,phi.")
    top, left = int(is_ramp(table[0, 1:])), int(is_ramp(table[1:, 0]))
    labels = ({"x": table[0, left:]} if top else {}) | ({"y": table[top:, 0]} if left else {})
    return table[top:, left:], labels


def _on_points(
    path: Path, grid: Grid, coordinates: list[Array], values: Array
) -> tuple[Array, Positions]:
    """Arrange `values`, each of which has its own coordinates."""
    ticks, places = zip(
        *(np.unique(each, return_inverse=True) for each in coordinates), strict=True
    )
    if math.prod(map(len, ticks)) == len(values):
        field = np.full([len(each) for each in ticks[::-1]], np.nan)
        field[places[::-1]] = values
        if not np.isnan(field).any():
            return field, dict(zip(grid.axes, ticks, strict=True))
    raise InputError(f"{path}: its {', '.join(grid.axes)} do not list each point of a grid once.")


def _periodic(path: Path, values: Array, axis: int, grid: Grid, points: Array | None) -> Array:
    """`values` over exactly one period along `axis`, starting at 0."""
    dim, length = -1 - axis, grid.length[axis]
    n = values.shape[dim]
    if points is not None:
        values, points = values.take(np.argsort(points), dim), np.sort(points)
        spacing = (points[-1] - points[0]) / (n - 1)
        if not abs(np.diff(points) - spacing).max() < 0.05 * spacing:
            raise InputError(f"{path}: the points along {grid.axes[axis]} are not evenly spaced.")
        count = length / spacing
        if abs(count - n) < 0.2 or abs(count - (n - 1)) < 0.2:
            return _moved(values.take(range(round(count)), dim), axis, points[0] / length)
    shorter = values.take(range(n - 1), dim)
    ends_agree = abs(values.take(0, dim) - values.take(-1, dim)).max() <= 1e-6 * abs(values).max()
    # A symmetric field on cell centres has equal ends too, but is the smoother with both.
    if ends_agree and (
        n - 1 == grid.n[axis] or _roughness(shorter, dim) < 0.5 * _roughness(values, dim)
    ):
        return shorter
    return values


def _moved(values: Array, axis: int, periods: float) -> Array:
    if periods == 0:
        return values
    n = values.shape[-1 - axis]
    phases = along(axis, np.exp(-2j * np.pi * np.arange(n // 2 + 1) * periods), values.ndim)
    return np.fft.irfft(phases * np.fft.rfft(values, axis=-1 - axis), n, axis=-1 - axis)


def _roughness(values: Array, dim: int) -> float:
    for _ in range(6):
        values = values - np.roll(values, 1, dim)
    return norm(values)

"""Puts a stored field on a grid: orders its axes, cuts it to one period, and resamples it."""

import math
from itertools import combinations

import numpy as np

from phasegad.core.arrays import Array, norm, real_array
from phasegad.core.errors import InputError
from phasegad.io.readers.stored_field import (
    SPACING_TOLERANCE,
    Axis,
    Request,
    StoredField,
    is_evenly_spaced,
    is_proportional,
)
from phasegad.io.readers.wall_fitting import between_walls
from phasegad.spectral.grid import FEWEST_POINTS, Grid, along
from phasegad.spectral.resolution import resample

# A measure of roughness must fall to this fraction to count as evidence.
CLEARLY_SMOOTHER = 0.5


def fit_to_grid(request: Request, field: StoredField) -> tuple[Array, str]:
    """The values on the request's grid, and a summary of how they were read."""
    grid = request.grid
    summary = [f"{field.name}, shape {field.values.shape}"]
    if grid.ndim > 1 and field.values.shape == (grid.size,) and field.axes[0].name not in grid.axes:
        field = StoredField(field.name, field.values.reshape(grid.shape), (Axis(),) * grid.ndim)
        summary.append(f"flat, unfolded to {grid.shape} with x varying fastest")
    names = _axis_names(request, field)
    is_stated = all(axis.name in grid.axes for axis in field.axes)
    summary.append(f"axes [{', '.join(names)}]" + ("" if is_stated else " by convention"))
    values = field.values.transpose([names.index(name) for name in grid.axes[::-1]])
    for axis, name in enumerate(grid.axes):
        points = field.axes[names.index(name)].points
        fitted = between_walls if name in grid.walls else _one_period
        values, changes = fitted(request, values, axis, points)
        summary += changes
    if values.shape != grid.shape:
        summary.append(f"resampled from {values.shape} to {grid.shape}")
    return resample(values, grid.shape, grid.walls), ", ".join(summary)


def _axis_names(request: Request, field: StoredField) -> list[str]:
    """The name of each axis of the field. Those that the file does not name follow [z, y, x]."""
    path, grid, shape = request.path, request.grid, field.values.shape
    if len(shape) != grid.ndim or min(shape) < FEWEST_POINTS:
        raise InputError(
            f"{path}: {field.name} has shape {shape}, but the grid needs {grid.ndim} dimension(s) "
            f"of at least {FEWEST_POINTS} points, like {grid.shape}, or exactly {grid.size} values "
            "in a row. For a list of points, name the columns or arrays, as in x,y,phi."
        )
    if grid.ndim == 1:
        return ["x"]
    given = [axis.name for axis in field.axes]
    if not any(given):
        _check_unnamed_axes(request, field)
    unused = [name for name in grid.axes[::-1] if name not in given]
    names = [name or unused.pop(0) for name in given]
    if sorted(names) != list(grid.axes):
        raise InputError(
            f"{path}: {field.name} has the dimensions ({', '.join(names)}), but the grid needs "
            f"{', '.join(grid.axes)}, in any order. Say which is which, as in "
            f"{_with_axes(request, field, grid.axes[::-1])}."
        )
    return names


def _with_axes(request: Request, field: StoredField, names: tuple[str, ...]) -> str:
    """Advice on how to state that the field's axes are `names`."""
    if field.name.endswith("]"):  # only the user knows where the positions in it belong
        return f"an index with an entry for each axis, like [-1,{','.join(names)}]"
    return request.selector(f"{field.name}[{','.join(names)}]")


def _check_unnamed_axes(request: Request, field: StoredField) -> None:
    """Refuse an array whose axes have no names, if it may be something other than [z, y, x]."""
    path, grid, values = request.path, request.grid, field.values
    fact = f"{path}: {field.name} has shape {values.shape}"
    as_it_is = _with_axes(request, field, grid.axes[::-1])
    has_points = any(axis.points is not None for axis in field.axes)
    if values.shape == grid.n != grid.shape and not has_points:
        raise InputError(
            f"{fact}, the transpose of the grid's {grid.shape}. If it is indexed "
            f"[{', '.join(grid.axes)}], say so with {_with_axes(request, field, grid.axes)}."
        )
    if values.ndim != 2:
        return
    if _lists_points(values) or _lists_points(values.T):
        raise InputError(
            f"{fact}, and seems to list points. Name its columns, as in x,y,phi, or save them as "
            f"arrays of those names. If it is one field, say so with {as_it_is}."
        )
    if is_proportional(values.shape, grid):
        return
    if grid.size in values.shape:
        last = request.selector(f"{field.name}[-1]")
        raise InputError(
            f"{fact}, so it may hold several fields, each flattened to the grid's {grid.size} "
            f"points. Choose one by its position, from 0 for the first to -1 for the last, as in "
            f"{last}. If it is one field, say so with {as_it_is}."
        )
    if _is_oblong(values.shape, grid) or any(map(_has_flattened_rows, (values, values.T))):
        raise InputError(
            f"{fact}, so it may list points, or flattened fields of another grid than "
            f"{grid.shape}. Name the columns of points, as in x,y,phi, and read flattened fields "
            f"on their own grid. If it is one field, say so with {as_it_is}."
        )


def _lists_points(table: Array) -> bool:
    """Whether two columns hold each pair of coordinates of some grid once."""
    if table.shape[1] > 64:  # no list of points has so many columns
        return False
    counts = {}
    for column in range(table.shape[1]):
        distinct = np.unique(table[:, column])
        if len(distinct) >= FEWEST_POINTS and is_evenly_spaced(distinct):
            counts[column] = len(distinct)
    return any(
        counts[a] * counts[b] == len(table) == len(np.unique(table[:, [a, b]], axis=0))
        for a, b in combinations(counts, 2)
    )


def _is_oblong(shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether a matrix is so unlike the grid and its box in shape that it may be a list."""
    rows, columns = shape
    distortions = [columns / rows * y / x for x, y in (grid.n, grid.length)]
    return all(max(each, 1 / each) > 8 for each in distortions)


def _has_flattened_rows(table: Array) -> bool:
    """Whether rows nearly repeat after the side of a square, as flattened squares do."""
    side = math.isqrt(table.shape[1])
    if side**2 != table.shape[1] or side < 2 * FEWEST_POINTS:
        return False
    after_side, after_half = (norm(table - np.roll(table, by, 1)) for by in (side, side // 2))
    return after_side < CLEARLY_SMOOTHER * after_half


def _one_period(
    request: Request, values: Array, axis: int, points: Array | None
) -> tuple[Array, list[str]]:
    """Cut `values` to one period along `axis`, starting at 0. Also return what was changed."""
    grid = request.grid
    dim, name, length = -1 - axis, grid.axes[axis], grid.length[axis]
    n = values.shape[dim]
    dropped, changes = f"repeated end of {name} dropped", []
    if points is not None:
        points = real_array(f"{request.path}: {name}", points)
        values, points = values.take(np.argsort(points), dim), np.sort(points)
        spacing = (points[-1] - points[0]) / (n - 1)
        if not abs(np.diff(points) - spacing).max() < SPACING_TOLERANCE * spacing:
            raise InputError(
                f"{request.path}: the points along {name} are not evenly spaced. Interpolate the "
                "field to even points, or save the coordinates with more digits."
            )
        count = round(length / spacing)
        # Rounded coordinates may miss the end of the box by a fraction of a spacing.
        if count in (n, n - 1) and abs(length / spacing - count) < 0.2:
            if count < n:
                changes.append(dropped)
            if points[0] != 0:
                changes.append(f"{name} starts at {points[0]:g}")
            return _shifted(values.take(range(count), dim), axis, points[0] / length), changes
        changes.append(f"{name} from {points[0]:g} to {points[-1]:g} stretched to the box")
    if _end_repeats(values, dim, grid.n[axis]):
        return values.take(range(n - 1), dim), [*changes, dropped]
    return values, changes


def _end_repeats(values: Array, dim: int, grid_points: int) -> bool:
    """Whether the last point along `dim` is the periodic image of the first."""
    gap = abs(values.take(0, dim) - values.take(-1, dim)).max()
    if gap > 1e-6 * abs(values).max():
        return False
    # A symmetric field on cell centres has equal ends too, but is smoother if both are kept.
    shorter = values.take(range(values.shape[dim] - 1), dim)
    is_smoother = _roughness(shorter, dim) < CLEARLY_SMOOTHER * _roughness(values, dim)
    return is_smoother or shorter.shape[dim] == grid_points


def _shifted(values: Array, axis: int, periods: float) -> Array:
    """Translate `values` along `axis` by a fraction of the period, with the FFT."""
    if periods == 0:
        return values
    n = values.shape[-1 - axis]
    phases = along(axis, np.exp(-2j * np.pi * np.arange(n // 2 + 1) * periods), values.ndim)
    return np.fft.irfft(phases * np.fft.rfft(values, axis=-1 - axis), n, axis=-1 - axis)


def _roughness(values: Array, dim: int) -> float:
    """The norm of the sixth periodic difference along `dim`."""
    for _ in range(6):
        values = values - np.roll(values, 1, dim)
    return norm(values)

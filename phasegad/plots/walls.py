"""Draws walls and the Couette flow between them, and resamples their uneven points."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from phasegad.core.arrays import Array
from phasegad.plots.fields import SHEAR, model_of, parameters_of, walls_of


def evenly_spaced(values: Array, points: Array, axis: int) -> tuple[Array, float]:
    """Interpolate to even points from wall to wall. Return the values and their spacing."""
    even, spacing = np.linspace(0, points[-1], 8 * len(points), retstep=True)
    resampled = np.apply_along_axis(lambda line: np.interp(even, points, line), axis, values)
    return resampled, float(spacing)


def on_even_points(field: xr.DataArray) -> tuple[Array, list[Array]]:
    """The values of a plane on even points from side to side of the box, and those points."""
    values, even = field.values, []
    for position, dim in enumerate(field.dims):
        points = field[dim].values
        if str(dim) in walls_of(field):
            values, spacing = evenly_spaced(values, points, position)
        else:
            values, spacing = values.take(range(len(points) + 1), position, mode="wrap"), points[1]
        even.append(spacing * np.arange(values.shape[position]))
    return values, even


def draw_walls(axes: Axes, state: xr.DataArray) -> None:
    """Thicken the sides of a curve or a picture that are walls."""
    for dim, sides in zip(state.dims[::-1], (("left", "right"), ("bottom", "top")), strict=False):
        if str(dim) in walls_of(state):
            axes.spines[list(sides)].set_linewidth(3.0)


def with_shear(state: xr.DataArray, row: xr.Dataset) -> xr.DataArray:
    """Attach the rate of a Couette flow to a state, for `draw_shear`."""
    if model_of(row).get("flow") != "couette":
        return state
    return state.assign_coords({SHEAR: parameters_of(row)["gamma"]})


def draw_shear(axes: Axes, state: xr.DataArray) -> None:
    """Draw arrows along which a Couette flow carries the fields: +γ u·∇ moves them with −γ u."""
    if SHEAR not in state.coords or state.dims != ("y", "x") or not state[SHEAR]:
        return
    centre, length_at_wall = 0.13, 0.22  # as fractions of the picture's width
    for height in (0.08, 0.25, 0.75, 0.92):
        half = -np.sign(float(state[SHEAR])) * length_at_wall * (height - 0.5)
        style = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
        halo = [withStroke(linewidth=2.2, foreground="white")]
        axes.annotate(
            "",
            (centre + half, height),
            (centre - half, height),
            xycoords="axes fraction",
            arrowprops=style | {"mutation_scale": 7, "linewidth": 0.9, "path_effects": halo},
        )

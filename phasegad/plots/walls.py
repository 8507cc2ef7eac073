"""Walls, their uneven points, and the Couette flow between them."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from phasegad.core.arrays import Array
from phasegad.plots.fields import SHEAR, model_of, parameters_of, walls_of

WALL_WIDTH = 3.0
# A picture has this many even samples for each uneven point.
OVERSAMPLING = 8
# As shares of the picture: where the arrows are, and the length of one at a wall.
ARROW_HEIGHTS = (0.08, 0.25, 0.75, 0.92)
ARROW_PLACE, ARROW_LENGTH = 0.13, 0.22


def evenly_spaced(values: Array, points: Array, axis: int) -> tuple[Array, float]:
    """The values on even points from wall to wall, and the spacing of those."""
    even, spacing = np.linspace(0, points[-1], OVERSAMPLING * len(points), retstep=True)
    resampled = np.apply_along_axis(lambda line: np.interp(even, points, line), axis, values)
    return resampled, float(spacing)


def draw_walls(axes: Axes, state: xr.DataArray) -> None:
    """Thicken the sides of a curve or a picture that are walls."""
    for dim, sides in zip(state.dims[::-1], (("left", "right"), ("bottom", "top")), strict=False):
        if str(dim) in walls_of(state):
            axes.spines[list(sides)].set_linewidth(WALL_WIDTH)


def with_shear(state: xr.DataArray, row: xr.Dataset) -> xr.DataArray:
    """Note the rate of a Couette flow, for `draw_shear`."""
    if model_of(row).get("flow") != "couette":
        return state
    return state.assign_coords({SHEAR: parameters_of(row)["gamma"]})


def draw_shear(axes: Axes, state: xr.DataArray) -> None:
    """Which way a Couette flow carries the fields: the term +γ u·∇ moves them with −γ u."""
    if SHEAR not in state.coords or state.dims != ("y", "x") or not state[SHEAR]:
        return
    for height in ARROW_HEIGHTS:
        half = -np.sign(float(state[SHEAR])) * ARROW_LENGTH * (height - 0.5)
        style = {"arrowstyle": "-|>", "color": "black", "shrinkA": 0, "shrinkB": 0}
        halo = [withStroke(linewidth=2.2, foreground="white")]
        axes.annotate(
            "",
            (ARROW_PLACE + half, height),
            (ARROW_PLACE - half, height),
            xycoords="axes fraction",
            arrowprops=style | {"mutation_scale": 7, "linewidth": 0.9, "path_effects": halo},
        )

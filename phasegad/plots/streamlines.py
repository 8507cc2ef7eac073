"""Draws the streamlines of the flow that a state induces, in a model with a viscosity."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from phasegad.plots.fields import FLOW, flow_names
from phasegad.plots.walls import on_even_points

# Where the speed in a plane is below this share of the greatest, no line is drawn.
SLOWEST = 0.01


def peak_speed(state: xr.DataArray) -> float:
    """The greatest speed of the induced flow, which is 0 if there is none."""
    return float(np.sqrt(np.max(sum(state[name].values ** 2 for name in flow_names(state)))))


def draw_streamlines(axes: Axes, plane: xr.DataArray, *, is_small: bool = False) -> None:
    """Draw the flow's components within a plane. A line is thicker where the flow is faster."""
    if not 0 < (peak := peak_speed(plane)) < np.inf:
        return
    (up, (y, x)), (right, _) = (on_even_points(plane[FLOW[str(dim)]]) for dim in plane.dims)
    speed = np.hypot(right, up) / peak
    right, up = (np.ma.masked_where(speed < SLOWEST, each / peak) for each in (right, up))
    density, width = (0.4, 0.7) if is_small else (0.8, 1.1)
    earlier = set(axes.patches)
    lines = axes.streamplot(
        x, y, right, up, density, width * (0.25 + speed), color="black", arrowsize=0.6 * width
    ).lines
    halo = withStroke(linewidth=1.9 * width, foreground="white", alpha=0.55)
    for artist in (lines, *(set(axes.patches) - earlier)):
        artist.set_path_effects([halo])

"""Puts a stored field on Gauss-Lobatto points, along an axis that ends in walls."""

import numpy as np

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError
from phasegad.io.readers.stored_field import SPACING_TOLERANCE, Request
from phasegad.spectral.lobatto import lobatto


def between_walls(
    request: Request, values: Array, axis: int, points: Array | None
) -> tuple[Array, list[str]]:
    """Put `values` on some number of Lobatto points along `axis`. Also return what was changed."""
    grid = request.grid
    dim, name = -1 - axis, grid.axes[axis]
    n = values.shape[dim]
    if points is None:
        if n == grid.n[axis]:
            return values, [f"{name} taken as the grid's own points"]
        positions = np.linspace(0, 1, n)
        changes = [f"{name} taken as even points from wall to wall"]
    else:
        points = real_array(f"{request.path}: {name}", points)
        values, points = values.take(np.argsort(points), dim), np.sort(points)
        if not np.all(np.diff(points) > 0):
            raise InputError(
                f"{request.path}: a point along {name} comes twice. Save each point once, and the "
                "coordinates with more digits."
            )
        positions, changes = _relative_positions(points, grid.length[axis], name)
    own = lobatto(n).points
    if np.all(abs(positions - own) < SPACING_TOLERANCE * np.gradient(own)):
        return values, changes
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    spline = make_interp_spline(positions, values, k=3, axis=values.ndim + dim)
    return spline(lobatto(grid.n[axis]).points), [*changes, f"{name} interpolated by a spline"]


def _relative_positions(points: Array, length: float, name: str) -> tuple[Array, list[str]]:
    """Scale ascending `points` so that the walls are at 0 and 1. Also return what was changed."""
    first, last = points[0], points[-1]
    steps = np.array([points[1] - first, last - points[-2]])
    gaps, slack = np.array([first, length - last]), SPACING_TOLERANCE * steps
    if np.all((gaps > -slack) & (gaps < steps + slack)):
        return points / length, []
    # Cell centres lie half a step from each wall, in a box of this length or one that starts at 0.
    are_centres = abs(gaps.sum() - steps.mean()) < slack.sum() or (
        abs(first - steps[0] / 2) < slack[0]
    )
    low, high = (first - steps[0] / 2, last + steps[1] / 2) if are_centres else (first, last)
    how = "moved" if abs(high - low - length) < slack.sum() else "stretched"
    return (points - low) / (high - low), [f"{name} from {low:g} to {high:g} {how} to the box"]

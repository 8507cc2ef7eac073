"""A start near the critical nucleus, sized from the model's wells, interface and driving force."""

import math
from collections.abc import Callable

import numpy as np

from phasegad.core.arrays import Array
from phasegad.models.wells import Wells
from phasegad.spectral.grid import Grid

# Radii are tried from this share of the interface's width, each this many times the last.
SMALLEST_RADIUS, GROWTH = 0.02, 1.3
# The largest radii, as shares of the box: of a ball or a cylinder, and of a slab.
LARGEST_BALL, LARGEST_SLAB = 0.48, 0.25


def nucleus(
    grid: Grid, wells: Wells, width: float, centre: Array, energy: Callable[[Array], float]
) -> Array:
    """The stable phase in the metastable one, of the size at which its energy peaks.

    It is a ball about `centre`. Where the box is too small for that, it is a cylinder, or a slab in
    the middle of the box; and a slab of half the box, where the wells are equally deep.
    """
    lengths = dict(zip(grid.axes, grid.length, strict=True))
    # The last axis to close up is y, since shear along x leaves such a slab alone.
    axes = sorted(grid.axes, key=lambda axis: (lengths[axis], axis == "y"))
    while True:
        distance = _distance(grid, axes, centre if len(axes) > 1 else np.divide(grid.length, 2))

        def field(radius: float, distance: Array = distance) -> Array:
            inside = np.tanh((distance + radius) / width) - np.tanh((distance - radius) / width)
            return wells.metastable + (wells.stable - wells.metastable) * inside / 2

        largest = lengths[axes[0]] * (LARGEST_BALL if len(axes) > 1 else LARGEST_SLAB)
        radius = _first_peak(lambda each: energy(field(each)), SMALLEST_RADIUS * width, largest)
        if radius is not None or len(axes) == 1:
            return field(radius or largest)
        axes.pop(0)


def _distance(grid: Grid, axes: list[str], centre: Array) -> Array:
    square = np.zeros(grid.shape)
    for axis, length, middle in zip(grid.axes, grid.length, centre, strict=True):
        if axis in axes:
            square += ((grid.coordinates[axis] - middle + length / 2) % length - length / 2) ** 2
    return np.sqrt(square)


def _first_peak(height: Callable[[float], float], smallest: float, largest: float) -> float | None:
    count = math.ceil(math.log(largest / smallest, GROWTH))
    heights: list[float] = []
    for radius in largest / GROWTH ** np.arange(count, -1, -1):
        heights.append(height(radius))
        if len(heights) > 2 and heights[-3] < heights[-2] > heights[-1]:
            radii = GROWTH ** np.array([-2.0, -1, 0])
            curvature, slope, _ = np.polyfit(radii, np.subtract(heights[-3:], heights[-2]), 2)
            return float(-radius * slope / (2 * curvature))
    return None

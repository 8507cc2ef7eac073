"""A start near the critical nucleus, sized from the model's wells, interface and driving force."""

from collections.abc import Callable

import numpy as np

from phasegad.core.arrays import Array
from phasegad.models.wells import Wells
from phasegad.spectral.grid import Grid

# Radii are tried from this share of the interface's width, each this many times the last.
SMALLEST_RADIUS, GROWTH = 0.02, 1.5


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

        largest = lengths[axes[0]] * (0.4 if len(axes) > 1 else 0.25)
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


def _first_peak(height: Callable[[float], float], radius: float, largest: float) -> float | None:
    heights = [height(radius / GROWTH), height(radius)]
    while radius * GROWTH <= largest:
        heights.append(height(radius * GROWTH))
        if heights[-3] < heights[-2] > heights[-1]:
            radii = np.array([1 / GROWTH, 1, GROWTH])
            curvature, slope, _ = np.polyfit(radii, np.subtract(heights[-3:], heights[-2]), 2)
            return float(-radius * slope / (2 * curvature))
        radius *= GROWTH
    return None

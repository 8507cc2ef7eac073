"""The wells of a bulk energy W(φ), and the amplitude of φ that it sets.

The units of φ are not known. So each search samples steps of all sizes in one array, and then
narrows the bracket in which W′ changes its sign.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array

Function = Callable[[Array], Array]

# Steps that cover any units: coarse ones to find a size, and fine ones to miss no well.
COARSE_STEPS = 2.0 ** np.arange(-120, 120)
COARSE_OFFSETS = np.concatenate([[0], COARSE_STEPS, -COARSE_STEPS])
FINE_STEPS = 2.0 ** np.arange(-120, 120, 1 / 64)
# A well is sought at these offsets, in amplitudes, to either side.
NEARBY_OFFSETS = np.outer([1, -1], np.append(0, 2.0 ** np.arange(-24, 16, 1 / 8)))
# The fractions of a bracket that are sampled to narrow it.
FRACTIONS = np.linspace(0, 1, 129)


class Wells(NamedTuple):
    """Two neighbouring wells, and the height of the hump between them above their chord."""

    metastable: float
    stable: float
    hump: float


def amplitude(curvature: Function, centre: float, reaction: float) -> float:
    """1.5 times the step from `centre` that changes W″ by `reaction`, or NaN if none does.

    For a double well, that is about half the distance between the wells.
    """
    values = curvature(centre + COARSE_OFFSETS)
    changes = np.maximum(*abs(values[1:] - values[0]).reshape(2, -1))
    is_bent = ~(changes < reaction)  # as is the edge of the potential's domain
    if not is_bent.any():
        return np.nan
    first = int(is_bent.argmax())
    low, high = changes[first - 1], changes[first]
    share = np.log(high / reaction) / np.log(high / low) if 0 < low < high < np.inf else 0.5
    return float(1.5 * COARSE_STEPS[first] / 2**share)


def well_below(slope: Function, phi: float, size: float, accuracy: float = 1e-11) -> float:
    """The well downhill from `phi`, or NaN. `slope` is W′, and `accuracy` a share of `size`."""
    points, estimate = phi + size * NEARBY_OFFSETS, np.nan
    slopes = slope(points)
    if (side := -np.sign(slopes[0, 0])) == 0:
        return phi
    points, slopes = points[int(side < 0)], side * slopes[int(side < 0)]
    for _ in range(8):
        # A well may lie closer to the edge of the potential's domain than any step can see.
        is_beyond = ~(slopes < 0)
        if not is_beyond.any():
            return np.nan
        first = max(1, int(is_beyond.argmax()))
        low, high = points[first - 1 : first + 1].tolist()
        below, above = slopes[first - 1 : first + 1].tolist()
        secant = low + (high - low) * below / (below - above) if below < above < np.inf else np.nan
        if abs(secant - estimate) < accuracy * size:
            return secant
        points, estimate = low + (high - low) * FRACTIONS, secant
        slopes = side * slope(points)
    return low if np.isfinite(above) else np.nan


def nearest_wells(energy: Function, slope: Function, metastable: float | None) -> Wells | None:
    """The two wells nearest to zero, or the `metastable` one and its lower neighbour."""
    centre = metastable or 0.0
    points = centre + np.concatenate([-FINE_STEPS[::-1], FINE_STEPS])
    slopes = slope(points)
    # Beyond the edge of its domain, a potential counts as a wall.
    is_defined = np.isfinite(slopes)
    is_falling = np.where(is_defined, slopes < 0, np.cumsum(is_defined) == 0)
    wells: list[float] = []
    turns = np.flatnonzero(is_falling[:-1] & ~is_falling[1:])
    for turn in turns[np.argsort(abs(points[turns] - centre))]:
        inside = points[turn] if is_defined[turn] else points[turn + 1]
        well = well_below(slope, inside, points[turn + 1] - points[turn])
        # Rounding makes the slope change its sign many times at the bottom of one well.
        if np.isfinite(well) and not np.isclose(wells, well, rtol=1e-6, atol=0).any():
            wells.append(well)
        if len(wells) == 2 and _hump(energy, *wells) <= 0:
            wells.pop()
        if len(wells) == 2:
            if metastable is None:
                wells.sort(key=lambda each: (-energy(np.array([each]))[0], each))
            return Wells(wells[0], wells[1], _hump(energy, *wells))
    return None


def _hump(energy: Function, first: float, second: float) -> float:
    """The height of W above the chord between two wells, or 0 if that is only rounding."""
    values = energy(np.linspace(first, second, len(FRACTIONS)))
    height = float(np.max(values - np.linspace(values[0], values[-1], len(FRACTIONS))))
    return height if height > 1e-12 * abs(values).max() else 0.0

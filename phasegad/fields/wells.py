"""The shape of a model's energy on uniform states: its wells, and the size of φ that they set."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array

Function = Callable[[Array], Array]

# Steps that cover any units: coarse ones to find a size, and fine ones to miss no well.
COARSE_STEPS = 2.0 ** np.arange(-120, 120)
COARSE_OFFSETS = np.concatenate([[0], COARSE_STEPS, -COARSE_STEPS])
FINE_STEPS = 2.0 ** np.arange(-120, 120, 1 / 64)
# A well is sought within this many amplitudes, and each zoom narrows it down by this factor.
NEARBY_STEPS = 2.0 ** np.arange(-24, 16, 1 / 8)
NEARBY_OFFSETS = np.outer([1, -1], np.append(0, NEARBY_STEPS))
ZOOM, ZOOMS = 128, 8
FRACTIONS = np.linspace(0, 1, ZOOM + 1)
# Zooming ends when it moves the secant's root by less than this many amplitudes.
SETTLED = 1e-11
# The amplitude is this many times the step over which W″ changes by the reaction.
AMPLITUDE_FACTOR = 1.5


class Wells(NamedTuple):
    """Two neighbouring wells, and the height of the hump between them above their chord."""

    metastable: float
    stable: float
    hump: float


def amplitude(curvature: Function, centre: float, reaction: float) -> float:
    """How far φ must move to change W″ by `reaction`: about half the wells' gap, or NaN."""
    values = curvature(centre + COARSE_OFFSETS)
    changes = np.maximum(*abs(values[1:] - values[0]).reshape(2, -1))
    is_bent = ~(changes < reaction)  # as is the edge of the potential's domain
    if not is_bent.any():
        return np.nan
    first = int(is_bent.argmax())
    low, high = changes[first - 1], changes[first]
    share = np.log(high / reaction) / np.log(high / low) if 0 < low < high < np.inf else 0.5
    return float(AMPLITUDE_FACTOR * COARSE_STEPS[first] / 2**share)


def well_below(slope: Function, phi: float, size: float, accuracy: float = SETTLED) -> float:
    """The well that lies downhill from `phi`, or NaN. `size` is the amplitude."""
    points, estimate = phi + size * NEARBY_OFFSETS, np.nan
    slopes = slope(points)
    if (side := -np.sign(slopes[0, 0])) == 0:
        return phi
    points, slopes = points[int(side < 0)], side * slopes[int(side < 0)]
    for _ in range(ZOOMS):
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
    """0 if it is no higher than rounding."""
    values = energy(np.linspace(first, second, ZOOM + 1))
    height = float(np.max(values - np.linspace(values[0], values[-1], ZOOM + 1)))
    return height if height > 1e-12 * abs(values).max() else 0.0

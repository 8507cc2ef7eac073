"""Whether an orbit passes through a state, and when a motion comes back to its very start.

An orbit born in a period doubling stays close to its parent, so both nearly return after the
parent's period. Only distances far finer than the spacing of the samples tell them apart. These
are measured along a cubic spline, up to translations, as shares of the size of the motion.
"""

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.orbits.recurrence import NEAR, Track
from phasegad.results.orbit import Orbit
from phasegad.systems.base import State

# A return or an orbit is clearly the closer of two if it is within this share of the other's gap.
CLEARLY = 0.1
# The spline is cut into this many chords between two samples.
CHORDS = 32


def distance_from(orbit: Orbit, state: State) -> float:
    """How far `state` is from the nearest point of `orbit`."""
    discretisation = state.discretisation
    rows = np.array([discretisation.encode(each) for each in orbit.states])
    invariants = discretisation.symmetry.invariants
    offsets = invariants(rows) - invariants(state.x)
    distances = row_norms(offsets)
    around = offsets.take(range(-4, len(rows) + 4), axis=0, mode="wrap")
    passes = [i for i in _minima(row_norms(around)) if 4 <= i < len(rows) + 4]
    least = min((_closest(around, i)[1] for i in passes), default=distances.min())
    return float(least / distances.max())


def closest_return(track: Track) -> float | None:
    """The time of the last return to the start that is clearly closer than all before it."""
    shapes = track.discretisation.symmetry.invariants(track.rows)
    offsets = shapes - shapes[0]
    distances = row_norms(offsets)
    found, least = None, NEAR * distances.max()
    for sample in _minima(distances):
        position, gap = _closest(offsets, sample)
        if gap < CLEARLY * least:
            found = float(np.interp(position, np.arange(len(offsets)), track.times))
        least = min(least, gap)
    return found


def _minima(distances: Array) -> list[int]:
    inner = distances[1:-1]
    return (1 + np.flatnonzero((inner <= distances[:-2]) & (inner < distances[2:]))).tolist()


def _closest(offsets: Array, sample: int) -> tuple[float, float]:
    """Where a curve comes closest to zero within one sample of `sample`, and how close."""
    from scipy.interpolate import CubicSpline  # slow to import

    known = np.arange(max(sample - 4, 0), min(sample + 5, len(offsets)))
    positions = np.linspace(sample - 1, sample + 1, 2 * CHORDS + 1)
    points = CubicSpline(known, offsets[known])(positions)
    starts, chords = points[:-1], np.diff(points, axis=0)
    lengths = np.maximum(np.sum(chords**2, axis=1), 1e-300)
    shares = np.clip(-np.sum(starts * chords, axis=1) / lengths, 0, 1)
    gaps = row_norms(starts + shares[:, None] * chords)
    best = gaps.argmin()
    return positions[best] + shares[best] / CHORDS, gaps[best]

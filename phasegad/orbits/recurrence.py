"""The times at which a motion nearly returns, and the guess of an orbit that each suggests.

A return is a local minimum in time of the distance from an earlier state, up to translations.
"""

import math
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.run import check_time
from phasegad.core.tolerances import NEGLIGIBLE_MOTION
from phasegad.orbits.shooting import OrbitGuess, quality_for, translations_of
from phasegad.results.orbit import Orbit
from phasegad.steady.moving_frame import moving_frame
from phasegad.systems.base import Discretisation, State

# A motion has returned if it is within this share of the furthest that it went in between.
NEAR = 0.25
# Gaps under this share count as equal, so that the shorter of two returns comes first.
CLOSE = 0.03
# A guess of the period admits returns within this factor of it.
PERIOD_FACTOR = 1.4
MOST_SAMPLES = 1000


class Track(NamedTuple):
    """`rows` of a `discretisation`, at the `times`."""

    discretisation: Discretisation
    times: Array
    rows: Array


def returns(track: Track, period: float | None = None) -> list[tuple[float, float]]:
    """Pairs of times at which the motion is nearly in the same place, the likeliest first."""
    stride = math.ceil(len(track.times) / MOST_SAMPLES)
    times = track.times[::stride]
    shapes = track.discretisation.symmetry.invariants(track.rows[::stride])
    state_scale = track.discretisation.linearize(track.rows[0]).state_scale
    # A coordinate that spikes far beyond the state scale would hide the progress of all others.
    shapes = (shapes - shapes.mean(axis=0)) / np.maximum(np.ptp(shapes, axis=0) / state_scale, 1)
    least = NEGLIGIBLE_MOTION * state_scale
    gram = shapes @ shapes.T
    distances = np.sqrt(np.maximum(np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram, 0))
    found = []
    for first in range(len(times) - 2):
        check_time()
        gaps = np.append(distances[first, first:], np.inf)
        furthest = np.maximum.accumulate(gaps)
        is_return = (gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] < gaps[2:]) & (furthest[1:-1] > least)
        for lag in 1 + np.flatnonzero(is_return & (gaps[1:-1] < NEAR * furthest[1:-1])):
            duration = times[first + lag] - times[first]
            if period is None or abs(math.log(duration / period)) < math.log(PERIOD_FACTOR):
                share = gaps[lag] / furthest[lag]
                found.append((max(share, CLOSE), share, times[first], duration))
    return _distinct(found)


def _distinct(found: list[tuple[float, float, float, float]]) -> list[tuple[float, float]]:
    """The best return of each duration. Of equally good ones, the shortest comes first."""
    best: list[tuple[float, float, float]] = []
    for rank, _, time, duration in sorted(found):
        if all(abs(duration / other - 1) > NEAR / 2 for _, other, _ in best):
            best.append((rank, duration, time))
    return [(time, time + duration) for _, duration, time in sorted(best)]


def orbit_guess_over(track: Track, first: float, last: float, count: int) -> OrbitGuess:
    """The motion between two times as `count` segments, with the gap spread over them all.

    A pattern that travels is taken in its moving frame.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    discretisation, shares = track.discretisation, np.arange(count + 1) / count
    low, high = np.searchsorted(track.times, [first, last])
    chosen = slice(max(low - 2, 0), high + 3)
    rows = CubicSpline(track.times[chosen], track.rows[chosen])(first + (last - first) * shares)
    directions = translations_of(State(discretisation, rows[0]))
    travelled = np.zeros(len(discretisation.symmetry.box))
    if len(directions):
        velocities = [moving_frame(discretisation, x, directions).velocity for x in rows[:-1]]
        travelled = (last - first) * np.mean(velocities, axis=0)
        rows = np.array(
            [
                discretisation.symmetry.shifted(x, -s * travelled)
                for x, s in zip(rows, shares, strict=True)
            ]
        )
    starts = np.ascontiguousarray(rows - np.outer(shares - 0.5, rows[-1] - rows[0]))[:-1]
    return _orbit_guess(discretisation, starts, last - first, travelled)


def orbit_guess_of(full: Discretisation, orbit: Orbit, period: float | None = None) -> OrbitGuess:
    """An earlier result, as a guess on `full`."""
    states = orbit.states[:: max(1, len(orbit.states) // quality_for(full).segments)]
    starts = np.array([full.system.begin(state, orbit.system).x for state in states])
    return _orbit_guess(full, starts, period or orbit.period, orbit.period * orbit.velocity)


def _orbit_guess(
    discretisation: Discretisation, starts: Array, period: float, travelled: Array
) -> OrbitGuess:
    directions = translations_of(State(discretisation, starts[0]))
    slides = directions @ travelled / max(discretisation.symmetry.box, default=1)
    return OrbitGuess(discretisation, starts, np.append(math.log(period), slides))

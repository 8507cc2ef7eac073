"""Gradient systems, whose cheapest way up is a descent run backwards, at an action of 2ΔE."""

from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.core.run import check_time
from phasegad.paths.descent import Descent, descents, evenly
from phasegad.systems.base import Discretisation

# A Jacobian is symmetric to this share, or to its own error.
SYMMETRIC = 1e-9
# That is checked at the ends of this many segments of a way.
CHECKED_SEGMENTS = 16
# An energy is integrated along this many segments, each with this many Gauss points.
WAY_SEGMENTS, GAUSS_POINTS = 8, 12
# A segment is halved while that changes this share of the work, within these counts.
WORK_ACCURACY, MOST_HALVINGS, MOST_PIECES = 1e-10, 20, 64
# That integral agrees with an energy if it is within this share of the work done both ways.
SAME_WORK = 1e-6


def is_gradient(discretisation: Discretisation, first: Array, last: Array) -> bool:
    """Whether b = −∇E in the metric of the noise, by its Jacobian at points between two states."""
    if discretisation.whitening(first[None]) is not None:
        return discretisation.is_in_equilibrium
    rng, chord = np.random.default_rng(0), last - first
    asides = [
        0.05
        * norm(chord)
        * remove(discretisation.space.noise(rng), discretisation.conserved_directions)
        for _ in range(3)
    ]
    return is_gradient_at(discretisation, first + np.outer((0.3, 0.6, 0.9), chord) + asides)


def is_gradient_along(discretisation: Discretisation, states: Array) -> bool:
    """Whether the Jacobian is symmetric along `states`, which may lie far from the chord."""
    rows = evenly(states, CHECKED_SEGMENTS)
    return discretisation.is_in_equilibrium or is_gradient_at(discretisation, rows)


def is_gradient_at(discretisation: Discretisation, rows: Array) -> bool:
    rng = np.random.default_rng(0)
    v, w = (
        remove(discretisation.space.noise(rng), discretisation.conserved_directions)
        for _ in range(2)
    )
    for linearization in map(discretisation.linearize, rows):
        image, other = linearization.jvp(v), linearization.jvp(w)
        slack = (SYMMETRIC + 10 * linearization.relative_error) * (norm(image) + norm(other))
        if not abs(w @ image - v @ other) <= slack:
            return False
    return True


class Rise(NamedTuple):
    """A difference of energies, and the error of its integral."""

    value: float
    error: float


def rise(discretisation: Discretisation, way: Array) -> Rise:
    """The rise from the first row of `way` to the last, of the E with b = −∇E.

    That is the work against the drift along the polygon. The system's own energy is more exact
    where it agrees, but an equation may descend a multiple of it, or add a force.
    """
    stated = discretisation.energy(way[-1]) - discretisation.energy(way[0])
    if discretisation.descends_its_energy or discretisation.is_in_equilibrium:
        return Rise(stated, 0.0)
    pieces = np.stack([way[:-1], way[1:]], axis=1)
    coarse = _works(discretisation, pieces)
    work, error, scale = 0.0, 0.0, abs(coarse).sum()
    if abs(stated - coarse.sum()) <= SAME_WORK * scale:
        return Rise(stated, 0.0)
    for halvings_left in reversed(range(MOST_HALVINGS)):
        check_time()
        middles = pieces.mean(axis=1)
        halves = np.stack([pieces[:, 0], middles, middles, pieces[:, 1]], axis=1)
        halves = halves.reshape(len(pieces), 2, 2, -1)
        fine = _works(discretisation, halves.reshape(2 * len(pieces), 2, -1)).reshape(-1, 2)
        changes = abs(fine.sum(axis=1) - coarse)
        is_rough = changes > WORK_ACCURACY * scale
        is_rough &= halvings_left > 0 and is_rough.sum() <= MOST_PIECES
        work, error = work + fine[~is_rough].sum(), error + changes[~is_rough].sum()
        if not is_rough.any():
            break
        pieces, coarse = np.concatenate(halves[is_rough]), fine[is_rough].ravel()
    return Rise(float(work), float(error))


def _works(discretisation: Discretisation, pieces: Array) -> Array:
    """The work against the drift, along the line between each pair of vectors."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    shares = (1 + nodes[:, None]) / 2
    forces = [discretisation.drifts(a + shares * (b - a)) @ (b - a) for a, b in pieces]
    return -np.array(forces) @ weights / 2


def way_along(
    full: Discretisation, discretisation: Discretisation, states: Array, first: Array, last: Array
) -> Array:
    """A polygon on `full` from `first` to `last` that keeps near the `states`.

    The straight line may cross a pole of the drift, or pass a hole on its other side.
    """
    corners = full.resample(evenly(states, WAY_SEGMENTS)[1:-1], discretisation)
    return np.vstack([first, corners, last])


class Chain(NamedTuple):
    """Stretches that each run straight up or down, and the descent beyond the last, if any."""

    stretches: list[Array]
    further: Descent | None


def to_saddle(discretisation: Discretisation, first: Array, last: Array) -> Chain | None:
    """The chain of one climb, if `last` is a saddle that descends to `first`."""
    sides = descents(discretisation, last)
    back = way_back(discretisation, sides, first)
    if back is None or not is_gradient_along(discretisation, back.states):
        return None
    return Chain([back.states[::-1]], sides[back is sides[0]])


def way_back(discretisation: Discretisation, sides: list[Descent], first: Array) -> Descent | None:
    """The side that leads to `first`. Around a driven ring both do, and one climbs less."""
    homeward = [side for side in sides if side.leads_to(discretisation, first)]
    if len(homeward) > 1:
        return max(homeward, key=lambda side: climbs(discretisation, side.states).sum())
    return homeward[0] if homeward else None


def climbs(discretisation: Discretisation, states: Array) -> Array:
    """The work against the drift from each state to the next, by the midpoint rule."""
    if discretisation.is_in_equilibrium:  # the drift is no force, but the energy is known
        return np.diff([discretisation.energy(x) for x in states])
    return -np.vecdot(
        discretisation.drifts((states[1:] + states[:-1]) / 2), np.diff(states, axis=0)
    )

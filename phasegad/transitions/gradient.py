"""Gradient systems, whose cheapest way up is a descent run backwards, at an action of 2ΔE."""

from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.search.search import Search
from phasegad.steady.levels import Point
from phasegad.steady.settings import Settings
from phasegad.systems.base import System
from phasegad.transitions.action import length_of
from phasegad.transitions.descent import SAME, Descent, descents

# A Jacobian is symmetric to this share, or to its own error.
SYMMETRIC = 1e-9
# An energy is integrated along a line with this many Gauss points.
GAUSS_POINTS = 48
# That integral agrees with an energy if it is within this share of the work done both ways.
SAME_WORK = 1e-6
SEARCH_STEPS = 500


def is_gradient(system: System, first: Array, last: Array) -> bool:
    """Whether b = −∇E in the metric of the noise, by its Jacobian at points between two states."""
    if system.whitening(first[None]) is not None:
        return False
    rng = np.random.default_rng(0)
    for share in (0.3, 0.6, 0.9):
        aside, v, w = (remove(system.space.noise(rng), system.silent) for _ in range(3))
        at = system.linearize(first + share * (last - first) + 0.05 * norm(last - first) * aside)
        image, other = at.jvp(v), at.jvp(w)
        slack = (SYMMETRIC + 10 * at.relative_error) * (norm(image) + norm(other))
        if not abs(w @ image - v @ other) <= slack:
            return False
    return True


def rise(system: System, first: Array, last: Array) -> float:
    """E(last) − E(first), for the E whose gradient is the drift.

    That is the work against the drift along the line between them. The system's own energy is more
    exact where it agrees, but an equation may descend a multiple of it, or add a force.
    """
    stated = system.energy_at(last) - system.energy_at(first)
    if system.descends_its_energy:
        return stated
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    chord = last - first
    forces = [system.linearize(first + (1 + node) / 2 * chord).drift @ chord for node in nodes]
    work = -weights @ forces / 2
    return float(stated if abs(stated - work) <= SAME_WORK * weights @ np.abs(forces) else work)


class Chain(NamedTuple):
    """Stretches that each run straight up or down, and the descent beyond the last, if any."""

    stretches: list[Array]
    further: Descent | None


def to_saddle(level: System, first: Array, last: Array) -> Chain | None:
    """If `last` is a saddle that descends to `first`."""
    sides = descents(level, last)
    for back, further in zip(sides, sides[::-1], strict=True):
        if back.leads_to(level, first):
            return Chain([back.states[::-1]], further)
    return None


def over_saddles(level: System, rough: Array) -> Chain | None:
    """Over the saddles nearest to the peaks of a `rough` path, if their descents join its ends."""
    slopes = -np.vecdot(level.drifts((rough[1:] + rough[:-1]) / 2), np.diff(rough, axis=0))
    stretches, here = [], rough[0]
    for peak in rough[1:-1][(slopes[:-1] > 0) & (slopes[1:] <= 0)]:
        steady = Search(level, Settings(max_steps=SEARCH_STEPS)).run(Point(level, peak))
        chain = None if steady is None else to_saddle(level, here, steady.point.on(level).x)
        if chain is not None and chain.further is not None:
            stretches += [*chain.stretches, chain.further.states]
            here = chain.further.states[-1]
    if stretches and norm(here - rough[-1]) < SAME * length_of(rough):
        return Chain(stretches, None)
    chain = to_saddle(level, here, rough[-1]) if stretches else None
    return None if chain is None else Chain(stretches + chain.stretches, chain.further)

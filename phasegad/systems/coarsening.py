"""Points on levels, and moving them from one level to another."""

import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.systems.base import System

# The share of a state that a level may cut off, for each purpose.
SEARCH_ACCURACY, SPECTRUM_ACCURACY, CURVE_ACCURACY, STATE_ACCURACY = 3e-3, 3e-5, 1e-10, 1e-13
# A pattern that is held only weakly needs this, or the grid holds it more strongly.
UNPINNED_ACCURACY = 1e-8
# Interpolation can overshoot the edge of the drift's domain. These shares of the state are shed.
RETREATS = 4.0 ** np.arange(-10, 0)


class State(NamedTuple):
    """The vector `x` of the level `system`, perhaps with a `frame` of directions."""

    system: System
    x: Array
    frame: Array | None = None

    def on(self, discretisation: System) -> "State":
        if discretisation is self.system:
            return self
        space, source = discretisation.space, self.system.space
        frame = None if self.frame is None else space.resample(self.frame, source)
        return State(
            discretisation, _inside_domain(discretisation, space.resample(self.x, source)), frame
        )

    def adapted(self, system: System, accuracy: float) -> "State":
        """On the cheapest level of `system` that holds it to `accuracy`."""
        return self.on(system.adapted(self.x, self.system, accuracy))

    def distance(self, other: "State") -> float:
        """In extents."""
        there = self.system.space.resample(other.x, other.system.space)
        return norm(self.x - there) / self.system.linearize(self.x).state_scale

    def is_image_of(self, other: "State", distance: float) -> bool:
        """Whether a symmetry takes it to within `distance` extents of `other`."""
        discretisation, x, _ = self.adapted(self.system, 0.01 * distance)
        there = discretisation.space.resample(other.x, other.system.space)
        return discretisation.symmetry.relates(
            x, there, distance * discretisation.linearize(x).state_scale
        )


def _inside_domain(discretisation: System, x: Array) -> Array:
    if np.isfinite(discretisation.linearize(x).drift).all():
        return x
    centre = discretisation.vector_of(
        np.full(discretisation.space.shape, discretisation.decode(x).mean())
    )
    for share in RETREATS:
        if np.isfinite(discretisation.linearize(nearer := x + share * (centre - x)).drift).all():
            return nearer
    return x


def pushed(system: System, x: Array, direction: Array, distance: float) -> Array:
    """`x`, moved along `direction` by a `distance` in extents, with what is conserved kept."""
    allowed = remove(direction, system.symmetry.conserved)
    return x + distance * system.linearize(x).state_scale / (norm(direction) or 1.0) * allowed


def is_finer(discretisation: System, other: System) -> bool:
    """Along any axis."""
    return any(map(operator.gt, discretisation.space.shape, other.space.shape))


def is_much_coarser(discretisation: System, other: System) -> bool:
    """Enough so to pay for the move."""
    return 2 * discretisation.space.dimension <= other.space.dimension


def discretisation_for(system: System, point: State, accuracy: float) -> System:
    """A level that holds `point` to `accuracy`: its own or the whole grid, if near in size."""
    if accuracy and is_much_coarser(point.system, system):
        discretisation = system.adapted(point.x, point.system, accuracy)
        if not (
            is_finer(discretisation, point.system) or is_much_coarser(discretisation, point.system)
        ):
            return point.system
        if is_much_coarser(discretisation, system):
            return discretisation
    return system.adapted(point.x, point.system, 0)


def finest(
    system: System, source: System, vectors: Iterable[Array], accuracy: float, rescale: bool = True
) -> System:
    """The cheapest level of `system` that holds all `vectors`, of `source`, to `accuracy`."""
    levels = [system.adapted(x, source, accuracy, rescale) for x in vectors]
    return max(levels, key=lambda discretisation: discretisation.space.dimension)

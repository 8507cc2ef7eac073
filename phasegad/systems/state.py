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


class Point(NamedTuple):
    """The vector `x` of the level `system`, perhaps with a `frame` of directions."""

    system: System
    x: Array
    frame: Array | None = None

    def on(self, level: System) -> "Point":
        if level is self.system:
            return self
        space, source = level.space, self.system.space
        frame = None if self.frame is None else space.adopt(self.frame, source)
        return Point(level, _inside_domain(level, space.adopt(self.x, source)), frame)

    def adapted(self, system: System, accuracy: float) -> "Point":
        """On the cheapest level of `system` that holds it to `accuracy`."""
        return self.on(system.adapted(self.x, self.system, accuracy))

    def distance(self, other: "Point") -> float:
        """In extents."""
        there = self.system.space.adopt(other.x, other.system.space)
        return norm(self.x - there) / self.system.linearize(self.x).extent

    def is_image_of(self, other: "Point", distance: float) -> bool:
        """Whether a symmetry takes it to within `distance` extents of `other`."""
        level, x, _ = self.adapted(self.system, 0.01 * distance)
        there = level.space.adopt(other.x, other.system.space)
        return level.symmetry.relates(x, there, distance * level.linearize(x).extent)


def _inside_domain(level: System, x: Array) -> Array:
    if np.isfinite(level.linearize(x).drift).all():
        return x
    centre = level.vector_of(np.full(level.space.shape, level.decode(x).mean()))
    for share in RETREATS:
        if np.isfinite(level.linearize(nearer := x + share * (centre - x)).drift).all():
            return nearer
    return x


def pushed(system: System, x: Array, direction: Array, distance: float) -> Array:
    """`x`, moved along `direction` by a `distance` in extents, with what is conserved kept."""
    allowed = remove(direction, system.symmetry.conserved)
    return x + distance * system.linearize(x).extent / (norm(direction) or 1.0) * allowed


def is_finer(level: System, other: System) -> bool:
    """Along any axis."""
    return any(map(operator.gt, level.space.shape, other.space.shape))


def is_much_coarser(level: System, other: System) -> bool:
    """Enough so to pay for the move."""
    return 2 * level.space.dimension <= other.space.dimension


def level_for(system: System, point: Point, accuracy: float) -> System:
    """A level that holds `point` to `accuracy`: its own or the whole grid, if near in size."""
    if accuracy and is_much_coarser(point.system, system):
        level = system.adapted(point.x, point.system, accuracy)
        if not (is_finer(level, point.system) or is_much_coarser(level, point.system)):
            return point.system
        if is_much_coarser(level, system):
            return level
    return system.adapted(point.x, point.system, 0)


def finest(
    system: System, source: System, vectors: Iterable[Array], accuracy: float, rescale: bool = True
) -> System:
    """The cheapest level of `system` that holds all `vectors`, of `source`, to `accuracy`."""
    levels = [system.adapted(x, source, accuracy, rescale) for x in vectors]
    return max(levels, key=lambda level: level.space.dimension)

"""Short cuts along modes that are too slow for the GAD and too curved for Newton."""

import math
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove, row_norms
from phasegad.linalg.newton import newton
from phasegad.steady.comoving import comoving
from phasegad.systems.base import System

# As a fraction of the space's extent.
FIRST_LEAP = 0.15


class Valley:
    """Notices that the GAD creeps along a valley, and proposes to leap ahead in it."""

    def __init__(self) -> None:
        self.length = FIRST_LEAP
        self.last_motion: Array | None = None
        self.last_leap: Array | None = None

    def leap(self, motion: Array, extent: float) -> Array | None:
        """A leap, if the latest `motion` was short and went the same way as the one before."""
        before, self.last_motion = self.last_motion, motion
        if before is None or not 0 < norm(motion) < 0.3 * self.length * extent:
            return None
        if motion @ before < 0.98 * norm(motion) * norm(before) or norm(motion) < 0.7 * norm(
            before
        ):
            return None
        if self.last_leap is not None and motion @ self.last_leap < 0:
            self.length /= 2  # the last leap went too far
        self.last_motion, self.last_leap = None, motion * self.length * extent / norm(motion)
        return self.last_leap


def loose_directions(system: System, x: Array) -> Array:
    """The directions in which the pattern may drift: the symmetries, and those of its interfaces.

    Along a stripe there is only its faint rippling, which the flow holds firmly in place.
    """
    moves = comoving(system, x, np.eye(len(system.space.box))).directions
    lengths = row_norms(moves)
    strong = moves[lengths <= 3 * lengths.min(initial=math.inf)]
    return orthonormal(np.vstack([system.symmetries, strong]))


def slide(system: System, x: Array, uphill: bool = False) -> Array | None:
    """Let a pattern drift to where it comes to rest, however slowly it would get there.

    A weak flow pins a pattern with eigenvalues as small as 1e-8. Here Newton finds the shape and
    its velocity at a fixed position, and exact translations move it, by secant steps.
    """
    space = system.space
    linearize = partial(comoving, system, directions=loose_directions(system, x))
    longest, at = min(space.box) / 16, linearize(x)
    floor = 1e-11 * at.typical_residual
    move = earlier = np.zeros(len(space.box))
    for _ in range(60):
        if (shape := newton(linearize, at, floor / 100, space.extent(x), floor=floor)) is None:
            return None
        velocity = remove(shape.velocity, system.symmetries) * (-1 if uphill else 1)
        slowing = (earlier - velocity) @ move
        time = move @ move / slowing if slowing > 0 else math.inf
        if norm(velocity) * time <= 1e-6 * longest or not norm(velocity):
            return shape.x
        if move @ velocity < 0:
            longest = min(longest, norm(move))
        move, earlier = velocity * min(time, longest / norm(velocity)), velocity
        at = linearize(space.shifted(shape.x, move))
    return at.x


def heading_of(system: System, x: Array, motion: Array) -> Array | None:
    """The direction in which `motion` translates the pattern `x`, if that is all that it does."""
    translations = comoving(system, x, loose_directions(system, x))
    overlaps = translations.neutral @ motion
    if norm(overlaps) < 0.9 * norm(motion):
        return None
    heading = overlaps @ translations.directions
    return heading / norm(heading)

"""Find where a weakly pinned pattern comes to rest, which neither the GAD nor Newton can.

The shape relaxes far faster than the position X moves. So Newton's method solves b + V·∇φ = 0 for
the shape and its velocity V at a fixed X, and the secant method then solves V(X) = 0.
"""

import math
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove, row_norms
from phasegad.core.tolerances import STOPPED_SHIFT
from phasegad.linalg.newton import newton
from phasegad.steady.moving_frame import MovingFrame, moving_frame
from phasegad.systems.base import Discretisation

# A pattern moves by at most this share of the box at once.
LONGEST_MOVE = 1 / 16
MOST_MOVES = 60
# A shape is solved to SIGNAL_SHARE of the residual that its motion causes, but no further than
# the relative residual SHAPE_RESIDUAL.
SIGNAL_SHARE, SHAPE_RESIDUAL = 1e-3, 1e-13
# A motion is a translation if this share of it is.
TRANSLATION_SHARE = 0.9


def loose_directions(discretisation: Discretisation, x: Array) -> Array:
    """The directions in which the pattern may drift: the symmetries, and those of its interfaces.

    Along a stripe there is only its faint rippling, which the flow holds firmly in place.
    """
    moves = moving_frame(discretisation, x, np.eye(len(discretisation.symmetry.box))).directions
    lengths = row_norms(moves)
    strong = moves[lengths <= 3 * lengths.min(initial=math.inf)]
    return orthonormal(np.vstack([discretisation.symmetry.directions, strong]))


def slide(discretisation: Discretisation, x: Array, uphill: bool = False) -> Array | None:
    """Translate a pattern to where it comes to rest. Returns None if its shape is lost on the way.

    A weak flow pins a pattern with eigenvalues as small as 1e-8, so time steps would never get
    there. With `uphill`, the pattern moves against its velocity, to an unstable position.
    """
    symmetry = discretisation.symmetry
    directions = loose_directions(discretisation, x)
    longest, move = LONGEST_MOVE * min(symmetry.box), np.zeros(len(symmetry.box))
    earlier = move
    for _ in range(MOST_MOVES):
        shape = shape_in_place(discretisation, symmetry.shifted(x, move), directions)
        if shape is None:
            if norm(move) < longest / 8:
                return None
            move = move / 2  # the shape must have time to follow
            continue
        x, velocity = shape.x, remove(shape.velocity, symmetry.directions) * (-1 if uphill else 1)
        slowing = (earlier - velocity) @ move
        time = move @ move / slowing if slowing > 0 else math.inf
        if norm(velocity) * time <= STOPPED_SHIFT * longest or not norm(velocity):
            break
        if move @ velocity < 0:
            longest = min(longest, norm(move))
        move, earlier = velocity * min(time, longest / norm(velocity)), velocity
    return x


def shape_in_place(
    discretisation: Discretisation, x: Array, directions: Array | None = None
) -> MovingFrame | None:
    """Solve for the shape and the velocity of the pattern near `x`, at its present position.

    The position is held along `directions`: by default, all in which the pattern may drift.
    """
    if directions is None:
        directions = loose_directions(discretisation, x)
    linearize = partial(moving_frame, discretisation, directions=directions)
    return newton(linearize, linearize(x), _residual_that_shows_velocity, 100 * SHAPE_RESIDUAL)


def _residual_that_shows_velocity(point: MovingFrame) -> float:
    """The relative residual under which the shape's error no longer hides the pattern's motion."""
    velocity = remove(point.velocity, point.symmetry.directions)
    signal = norm(point.symmetry.derivative(point.x, velocity)) / (point.rate * point.state_scale)
    return max(SHAPE_RESIDUAL, SIGNAL_SHARE * signal)


def heading_of(discretisation: Discretisation, x: Array, motion: Array) -> Array | None:
    """The direction in which `motion` translates the pattern `x`, if that is all that it does."""
    translations = moving_frame(discretisation, x, loose_directions(discretisation, x))
    overlaps = translations.neutral[: len(translations.directions)] @ motion
    if norm(overlaps) < TRANSLATION_SHARE * norm(motion):
        return None
    heading = overlaps @ translations.directions
    return heading / norm(heading)

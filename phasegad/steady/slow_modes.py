"""Patterns that a flow holds so weakly that neither the GAD nor Newton finds their place."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove, row_norms
from phasegad.linalg.newton import newton
from phasegad.steady.moving_frame import MovingFrame, moving_frame
from phasegad.systems.base import Discretisation

# A pattern moves by at most this share of the box at once, and rests with this share of that left.
LONGEST_MOVE, AT_REST = 1 / 16, 1e-6
MOST_MOVES = 60
# A velocity is read off a shape whose misfit is this share of what it causes, or rounding.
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
    """Let a pattern drift to where it comes to rest, however slowly it would get there.

    A weak flow pins a pattern with eigenvalues as small as 1e-8. Here Newton finds the shape and
    its velocity at a fixed position, and exact translations move it, by secant steps.
    """
    symmetry = discretisation.symmetry
    linearize = partial(
        moving_frame, discretisation, directions=loose_directions(discretisation, x)
    )
    longest, move = LONGEST_MOVE * min(symmetry.box), np.zeros(len(symmetry.box))
    earlier = move
    for _ in range(MOST_MOVES):
        shape = _shape(linearize, symmetry.shifted(x, move))
        if shape is None:
            if norm(move) < longest / 8:
                return None
            move = move / 2  # the shape must have time to follow
            continue
        x, velocity = shape.x, remove(shape.velocity, symmetry.directions) * (-1 if uphill else 1)
        slowing = (earlier - velocity) @ move
        time = move @ move / slowing if slowing > 0 else math.inf
        if norm(velocity) * time <= AT_REST * longest or not norm(velocity):
            break
        if move @ velocity < 0:
            longest = min(longest, norm(move))
        move, earlier = velocity * min(time, longest / norm(velocity)), velocity
    return x


def shape_in_place(discretisation: Discretisation, x: Array) -> MovingFrame | None:
    """The pattern near `x`, steady but for its drift."""
    return _shape(
        partial(moving_frame, discretisation, directions=loose_directions(discretisation, x)), x
    )


def _shape(linearize: Callable[[Array], MovingFrame], x: Array) -> MovingFrame | None:
    """The pattern in its place, exact enough to read its velocity off."""
    linearization: MovingFrame | None = linearize(x)
    for _ in range(3):
        assert linearization is not None
        drift = remove(linearization.velocity, linearization.symmetry.directions)
        signal = norm(linearization.symmetry.derivative(linearization.x, drift)) / (
            linearization.rate * linearization.state_scale
        )
        target = max(SHAPE_RESIDUAL, SIGNAL_SHARE * signal)
        if (
            linearization.relative_residual <= target
            or (linearization := newton(linearize, linearization, target, 100 * SHAPE_RESIDUAL))
            is None
        ):
            break
    return linearization


def heading_of(discretisation: Discretisation, x: Array, motion: Array) -> Array | None:
    """The direction in which `motion` translates the pattern `x`, if that is all that it does."""
    translations = moving_frame(discretisation, x, loose_directions(discretisation, x))
    overlaps = translations.neutral[: len(translations.directions)] @ motion
    if norm(overlaps) < TRANSLATION_SHARE * norm(motion):
        return None
    heading = overlaps @ translations.directions
    return heading / norm(heading)

"""Patterns that a flow holds so weakly that neither the GAD nor Newton finds their place."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove, row_norms
from phasegad.linalg.newton import newton
from phasegad.steady.moving_frame import Comoving, comoving
from phasegad.systems.base import System

# A pattern moves by at most this share of the box at once, and rests with this share of that left.
LONGEST_MOVE, AT_REST = 1 / 16, 1e-6
MOST_MOVES = 60
# A velocity is read off a shape whose misfit is this share of what it causes, or rounding.
SIGNAL_SHARE, SHAPE_MISFIT = 1e-3, 1e-13
# A motion is a translation if this share of it is.
TRANSLATION_SHARE = 0.9


def loose_directions(system: System, x: Array) -> Array:
    """The directions in which the pattern may drift: the symmetries, and those of its interfaces.

    Along a stripe there is only its faint rippling, which the flow holds firmly in place.
    """
    moves = comoving(system, x, np.eye(len(system.symmetry.box))).directions
    lengths = row_norms(moves)
    strong = moves[lengths <= 3 * lengths.min(initial=math.inf)]
    return orthonormal(np.vstack([system.symmetry.directions, strong]))


def slide(system: System, x: Array, uphill: bool = False) -> Array | None:
    """Let a pattern drift to where it comes to rest, however slowly it would get there.

    A weak flow pins a pattern with eigenvalues as small as 1e-8. Here Newton finds the shape and
    its velocity at a fixed position, and exact translations move it, by secant steps.
    """
    symmetry = system.symmetry
    linearize = partial(comoving, system, directions=loose_directions(system, x))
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


def shape_in_place(system: System, x: Array) -> Comoving | None:
    """The pattern near `x`, steady but for its drift."""
    return _shape(partial(comoving, system, directions=loose_directions(system, x)), x)


def _shape(linearize: Callable[[Array], Comoving], x: Array) -> Comoving | None:
    """The pattern in its place, exact enough to read its velocity off."""
    at: Comoving | None = linearize(x)
    for _ in range(3):
        assert at is not None
        drift = remove(at.velocity, at.symmetry.directions)
        signal = norm(at.symmetry.derivative(at.x, drift)) / (at.rate * at.extent)
        target = max(SHAPE_MISFIT, SIGNAL_SHARE * signal)
        if at.misfit <= target or (at := newton(linearize, at, target, 100 * SHAPE_MISFIT)) is None:
            break
    return at


def heading_of(system: System, x: Array, motion: Array) -> Array | None:
    """The direction in which `motion` translates the pattern `x`, if that is all that it does."""
    translations = comoving(system, x, loose_directions(system, x))
    overlaps = translations.neutral[: len(translations.directions)] @ motion
    if norm(overlaps) < TRANSLATION_SHARE * norm(motion):
        return None
    heading = overlaps @ translations.directions
    return heading / norm(heading)

"""Minimisation by L-BFGS, without bounds.

SciPy's L-BFGS-B spends as long on its bounds as a path's action takes to evaluate.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.run import check_time

MEMORY = 8
# A step must gain this share of what its slope promises. If not, it is shortened by these shares.
SUFFICIENT, LEAST_SHARE, MOST_SHARE = 1e-4, 0.1, 0.5
# One that keeps this share of its slope is lengthened by this factor.
STEEP, GROWTH = 0.9, 4.0
MOST_TRIALS = 20

Objective = Callable[[Array], tuple[float, Array]]


class _Point(NamedTuple):
    x: Array
    value: float
    gradient: Array


def lbfgs(
    objective: Objective, size: int, first_step: float, iterations: int, least_gain: float
) -> tuple[Array, float, float]:
    """Descend from zero. Gives the point reached, the first value and the last.

    `objective` gives a value and its gradient, and may give NaN outside its domain.
    """
    first = here = _Point(np.zeros(size), *objective(np.zeros(size)))
    pairs = deque[tuple[Array, Array, float]](maxlen=MEMORY)
    for _ in range(iterations):
        if not 0 < (steepness := norm(here.gradient)) < math.inf:
            break
        direction = (
            -_inverse(pairs, here.gradient) if pairs else -first_step / steepness * here.gradient
        )
        if (after := _line_search(objective, here, direction)) is None:
            break
        move, change, gain = (
            after.x - here.x,
            after.gradient - here.gradient,
            here.value - after.value,
        )
        if (curvature := move.dot(change)) > 0:
            pairs.append((move, change, curvature))
        here = after
        if gain <= least_gain:
            break
    return here.x, first.value, here.value


def _inverse(pairs: deque[tuple[Array, Array, float]], gradient: Array) -> Array:
    """The two-loop recursion for the inverse Hessian."""
    vector, weights = gradient.copy(), []
    for move, change, curvature in reversed(pairs):
        weights.append(move.dot(vector) / curvature)
        vector -= weights[-1] * change
    _, change, curvature = pairs[-1]
    vector *= curvature / change.dot(change)
    for move, change, curvature in pairs:
        vector += (weights.pop() - change.dot(vector) / curvature) * move
    return vector


def _line_search(objective: Objective, start: _Point, direction: Array) -> _Point | None:
    slope, length = start.gradient.dot(direction), 1.0
    best: _Point | None = None
    for _ in range(MOST_TRIALS):
        check_time()
        x = start.x + length * direction
        trial = _Point(x, *objective(x))
        new_slope, rise = trial.gradient.dot(direction), trial.value - start.value
        if math.isfinite(new_slope) and rise <= SUFFICIENT * length * slope:
            if best is not None and trial.value >= best.value:
                break
            best = trial
            if length < 1 or new_slope >= STEEP * slope:
                break
            length *= GROWTH
        elif best is not None:
            break
        else:
            vertex = length * slope / (length * slope - rise) / 2  # of the parabola
            length *= min(vertex, MOST_SHARE) if vertex > LEAST_SHARE else LEAST_SHARE
    return best

"""Unconstrained minimisation by the limited-memory BFGS method.

Each step is along −H ∇f, where H is an inverse Hessian built from the last few steps and changes
of the gradient. See Nocedal and Wright, *Numerical Optimization*, 2nd ed. (2006), sections 3.1
and 7.2. SciPy's L-BFGS-B spends as long on its bounds as a path's action takes to evaluate.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.run import check_time

# The constants c₁ and c₂ of the Wolfe conditions.
SUFFICIENT_DECREASE, CURVATURE = 1e-4, 0.9

Objective = Callable[[Array], tuple[float, Array]]


class _Point(NamedTuple):
    x: Array
    value: float
    gradient: Array


def lbfgs(
    objective: Objective, size: int, first_step: float, iterations: int, least_gain: float
) -> tuple[Array, float, float]:
    """Minimise `objective` from the origin. Returns the last point, and the first and last values.

    `objective` gives a value and its gradient, and may give NaN outside its domain. The first trial
    step has the length `first_step`. The iteration ends when a step gains at most `least_gain`.
    """
    first = here = _Point(np.zeros(size), *objective(np.zeros(size)))
    pairs = deque[tuple[Array, Array, float]](maxlen=8)
    for _ in range(iterations):
        if not 0 < (steepness := norm(here.gradient)) < math.inf:
            break
        direction = (
            -_inverse(pairs, here.gradient) if pairs else -first_step / steepness * here.gradient
        )
        if (after := _line_search(objective, here, direction)) is None:
            break
        move, change = after.x - here.x, after.gradient - here.gradient
        gain = here.value - after.value
        if (curvature := move.dot(change)) > 0:
            pairs.append((move, change, curvature))
        here = after
        if gain <= least_gain:
            break
    return here.x, first.value, here.value


def _inverse(pairs: deque[tuple[Array, Array, float]], gradient: Array) -> Array:
    """The product of the inverse Hessian with `gradient`, by the two-loop recursion."""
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
    """A point along `direction` with a sufficient decrease, or None if none is found.

    A step that fails Armijo's condition is shortened. A full step that fails Wolfe's curvature
    condition is lengthened.
    """
    slope, length = start.gradient.dot(direction), 1.0
    best: _Point | None = None
    for _ in range(20):
        check_time()
        x = start.x + length * direction
        trial = _Point(x, *objective(x))
        new_slope, rise = trial.gradient.dot(direction), trial.value - start.value
        if math.isfinite(new_slope) and rise <= SUFFICIENT_DECREASE * length * slope:
            if best is not None and trial.value >= best.value:
                break
            best = trial
            if length < 1 or new_slope >= CURVATURE * slope:
                break
            length *= 4.0
        elif best is not None:
            break
        else:
            vertex = length * slope / (length * slope - rise) / 2  # of the interpolating parabola
            length *= min(vertex, 0.5) if vertex > 0.1 else 0.1
    return best

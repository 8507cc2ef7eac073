"""Newton's method past the solvers' tolerances, for a state that failed the acceptance check.

A solver stops when the residual is small on its own scales. If those were too large, or the root is
zero or degenerate, that is too early. Nothing here need be trusted: each state is checked again.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.run import check_time
from phasegad.linalg.newton import correction
from phasegad.ode.ray import LARGEST_DENSE
from phasegad.steady.moving_frame import MovingFrame, at_steady_state
from phasegad.systems.base import Discretisation

MOST_STEPS = 30
# The iteration gives up after this many steps that are no shorter than the one before.
PATIENCE = 3
# A step that leaves less than this share of a value may be on its way to zero.
VANISHING = 0.9
# Towards a degenerate root, these multiples of a step are tried.
STRETCHES = np.exp(np.arange(40))


def polished(
    point: MovingFrame, discretisation: Discretisation, reach: float
) -> Iterator[tuple[MovingFrame, Array | None]]:
    """Yield ever better points within `reach` of the first, each with its Newton step if known."""
    start, last, setbacks = point.x, np.inf, 0
    for _ in range(MOST_STEPS):
        check_time()
        step = _newton_step(discretisation, point)
        if not np.isfinite(step).all():
            return
        yield point, step
        step = _stretched(discretisation, point, step)
        zeroed = _with_zeros(discretisation, point.x, step)
        if zeroed is not None and norm(zeroed - start) <= reach:
            yield at_steady_state(discretisation, zeroed), None
        setbacks += norm(step) >= last
        if setbacks == PATIENCE or not step.any() or norm(point.x + step - start) > reach:
            return
        point, last = at_steady_state(discretisation, point.x + step), norm(step)


def _newton_step(discretisation: Discretisation, point: MovingFrame) -> Array:
    """The Newton step. For an ODE a dense solve gives it, which resolves the smallest component."""
    if not discretisation.is_truncated and point.x.size <= LARGEST_DENSE:
        matrix, held = point.jvps(np.eye(point.x.size)).T, point.neutral
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrix + point.rate * held.T @ held, -point.drift)
    return correction(point, 1e-6)


def _stretched(discretisation: Discretisation, point: MovingFrame, step: Array) -> Array:
    """Lengthen `step` up to the least force along it: towards a degenerate root it falls short.

    A force that only fades away has no least value, and leaves the step as it is.
    """
    best, least = step, np.inf
    for stretch in STRETCHES:
        check_time()
        drift = discretisation.linearize(point.x + stretch * step).drift
        if (force := abs(float(step @ drift))) > least:
            return best
        if not force < least:
            break
        best, least = stretch * step, force
    return step


def _with_zeros(discretisation: Discretisation, x: Array, step: Array) -> Array | None:
    """x + step with zeros for what is vanishing, which Newton's method would never quite reach."""
    zero = np.zeros_like(x)
    if norm(x + step) < VANISHING * norm(x) and not discretisation.linearize(zero).drift.any():
        return zero
    if discretisation.is_truncated:
        return None
    before, after = discretisation.decode(x), discretisation.decode(x + step)
    is_vanishing = abs(after) < VANISHING * abs(before)
    return discretisation.encode(np.where(is_vanishing, 0, after)) if is_vanishing.any() else None

"""The root of b(x) = 0 near a given point, by an inexact Newton-Krylov method.

Each step s solves Db(x) s = −b(x) by GMRES, to a relative residual η, the *forcing term*. This
shrinks with the square of the last reduction of |b|, after the second choice of Eisenstat and
Walker, SIAM J. Sci. Comput. 17 (1996) 16.
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from phasegad.core.arrays import Array, norm
from phasegad.core.run import check_time
from phasegad.linalg.gmres import gmres

# Along a nearly neutral direction the steps do not shrink, and the iteration alternates between
# moving and recovering. It may take this many steps without halving its best residual.
PATIENCE = 4
# A step of more than SHORT_STEP state scales must be at most CONTRACTION times the last one.
SHORT_STEP, CONTRACTION = 0.2, 0.8


class NewtonProblem(Protocol):
    """The equations at one point `x`: the part of a `Linearization` that Newton's method needs."""

    x: Array

    @property
    def drift(self) -> Array: ...
    @property
    def relative_residual(self) -> float: ...
    @property
    def state_scale(self) -> float: ...
    def jvp(self, v: Array) -> Array: ...
    def precondition(self, residual: Array) -> Array: ...


Problem = TypeVar("Problem", bound=NewtonProblem)


def correction(point: NewtonProblem, reduction: float) -> Array:
    """The Newton step −Db⁻¹ b, solved to the relative residual `reduction`."""
    return gmres(point.jvp, point.precondition, -point.drift, reduction)


def newton(
    linearize: Callable[[Array], Problem],
    point: Problem,
    target: float | Callable[[Problem], float],
    floor: float,
    reach: float = 0.5,
) -> Problem | None:
    """Iterate from `point` until the relative residual is at most `target`, or return None.

    The `target` may be a function of the current point. A residual that stops falling below `floor`
    is taken to be rounding error, and accepted.

    There is no line search. The steps must shrink or be short, and stay within `reach` state scales
    of the start, so that a result is the root nearby and not one far away.
    """
    start, state_scale = point.x, point.state_scale
    best, previous, waited, gain = point, math.inf, 0, 1.0
    for _ in range(50):
        goal = target(point) if callable(target) else target
        if point.relative_residual <= goal:
            return point
        step = correction(point, _forcing_term(point.relative_residual, gain, goal))
        size = norm(step) / state_scale
        is_astray = size > max(CONTRACTION * previous, SHORT_STEP)
        if is_astray or not norm(point.x + step - start) <= reach * state_scale:
            break
        if (after := _inside_domain(linearize, point.x, step)) is None:
            break
        waited = 0 if after.relative_residual < best.relative_residual / 2 else waited + 1
        best = min(best, after, key=lambda point: point.relative_residual)
        if waited > (0 if best.relative_residual <= floor else PATIENCE):
            break
        point, previous, gain = after, size, after.relative_residual / point.relative_residual
    return best if best.relative_residual <= floor else None


def _forcing_term(residual: float, gain: float, target: float) -> float:
    """The accuracy of the next linear solve, after a step that scaled the residual by `gain`."""
    # Even an exact step leaves about 3 residual², and none need go far below the target.
    return max(min(0.02, gain**2, 3.0 * residual), 1e-6, 0.3 * target / residual)


def _inside_domain(linearize: Callable[[Array], Problem], x: Array, step: Array) -> Problem | None:
    """The equations at x + step, with the step halved until they are finite there; or None."""
    for halvings in range(12):
        check_time()
        point = linearize(x + step / 2**halvings)
        if math.isfinite(point.relative_residual):
            return point
    return None

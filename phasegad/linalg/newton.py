"""Matrix-free Newton-Krylov, for a point that is already near a root."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from phasegad.core.arrays import Array, norm
from phasegad.core.run import check_time
from phasegad.linalg.gmres import gmres

MOST_ITERATIONS = 50
# Along a nearly neutral direction the steps do not shrink, and the iteration alternates between
# moving and recovering. It may take this many short steps without halving its best misfit.
PATIENCE = 4
# A step that is longer than this, in extents, must be shorter than the last by this factor.
SHORT_STEP, CONTRACTION = 0.2, 0.8
# The limits of the factor by which one linear solve reduces its residual.
LOOSEST_SOLVE, TIGHTEST_SOLVE = 0.02, 1e-6
# An exact step reduces the misfit by about this many times itself, so a solve goes no further.
QUADRATIC = 3.0
# A step that leaves the domain of the equations is halved, at most this often.
MOST_HALVINGS = 12


class NewtonProblem(Protocol):
    """What Newton needs of a `Linearization`."""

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
    """The Newton step −Db⁻¹ b."""
    return gmres(point.jvp, point.precondition, -point.drift, reduction)


def newton(
    linearize: Callable[[Array], Problem],
    point: Problem,
    target: float,
    floor: float,
    reach: float = 0.5,
) -> Problem | None:
    """Bring the misfit to `target`. One that stops falling under `floor` is taken to be rounding.

    There is no line search. Unless the steps shrink or are short, and stay within `reach` extents
    of the start, the answer is None: a result is the root nearby, and not one far away.
    """
    start, state_scale = point.x, point.state_scale
    best, previous, waited, gain = point, math.inf, 0, 1.0
    for _ in range(MOST_ITERATIONS):
        if point.relative_residual <= target:
            return point
        reduction = min(LOOSEST_SOLVE, gain**2, QUADRATIC * point.relative_residual)
        step = correction(
            point, max(reduction, TIGHTEST_SOLVE, 0.3 * target / point.relative_residual)
        )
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


def _inside_domain(linearize: Callable[[Array], Problem], x: Array, step: Array) -> Problem | None:
    for halvings in range(MOST_HALVINGS):
        check_time()
        point = linearize(x + step / 2**halvings)
        if math.isfinite(point.relative_residual):
            return point
    return None

"""Matrix-free Newton-Krylov, for a point that is already near a root."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from phasegad.core.arrays import Array, norm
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


class Equations(Protocol):
    """What Newton needs of a `Linearization`."""

    x: Array

    @property
    def drift(self) -> Array: ...
    @property
    def misfit(self) -> float: ...
    @property
    def extent(self) -> float: ...
    def jvp(self, v: Array) -> Array: ...
    def precondition(self, residual: Array) -> Array: ...


At = TypeVar("At", bound=Equations)


def correction(at: Equations, reduction: float) -> Array:
    """The Newton step −Db⁻¹ b."""
    return gmres(at.jvp, at.precondition, -at.drift, reduction)


def newton(
    linearize: Callable[[Array], At], at: At, target: float, floor: float, reach: float = 0.5
) -> At | None:
    """Bring the misfit to `target`. One that stops falling under `floor` is taken to be rounding.

    There is no line search. Unless the steps shrink or are short, and stay within `reach` extents
    of the start, the answer is None: a result is the root nearby, and not one far away.
    """
    start, extent = at.x, at.extent
    best, previous, waited, gain = at, math.inf, 0, 1.0
    for _ in range(MOST_ITERATIONS):
        if at.misfit <= target:
            return at
        reduction = min(LOOSEST_SOLVE, gain**2, QUADRATIC * at.misfit)
        step = correction(at, max(reduction, TIGHTEST_SOLVE, 0.3 * target / at.misfit))
        size = norm(step) / extent
        is_astray = size > max(CONTRACTION * previous, SHORT_STEP)
        if is_astray or not norm(at.x + step - start) <= reach * extent:
            break
        if (after := _inside_domain(linearize, at.x, step)) is None:
            break
        waited = 0 if after.misfit < best.misfit / 2 else waited + 1
        best = min(best, after, key=lambda point: point.misfit)
        if waited > (0 if best.misfit <= floor else PATIENCE):
            break
        at, previous, gain = after, size, after.misfit / at.misfit
    return best if best.misfit <= floor else None


def _inside_domain(linearize: Callable[[Array], At], x: Array, step: Array) -> At | None:
    for halvings in range(MOST_HALVINGS):
        at = linearize(x + step / 2**halvings)
        if math.isfinite(at.misfit):
            return at
    return None

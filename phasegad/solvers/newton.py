"""Matrix-free Newton-Krylov, for a point that is already near a steady state."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from phasegad.core.arrays import Array, norm
from phasegad.solvers.gmres import gmres

MOST_ITERATIONS = 40
# Steps that do not shrink are put up with this often: along a nearly neutral direction the
# iteration alternates between moving and recovering.
MOST_SETBACKS = 5


class Equations(Protocol):
    """What Newton needs of a `Linearization`."""

    x: Array

    @property
    def drift(self) -> Array: ...
    @property
    def residual(self) -> float: ...
    def jvp(self, v: Array) -> Array: ...
    def precondition(self, residual: Array) -> Array: ...


At = TypeVar("At", bound=Equations)


def correction(at: Equations, reduction: float) -> Array:
    """The Newton step −Db⁻¹ b."""
    return gmres(at.jvp, at.precondition, -at.drift, reduction)


def newton(
    linearize: Callable[[Array], At], at: At, target: float, extent: float, reach: float = 0.5
) -> At | None:
    """Bring the residual to `target`, or as near as rounding lets it come.

    There is no line search. Unless the steps shrink, and stay within `reach` × `extent` of the
    start, the answer is None, so a result is the steady state nearby and not one far away.
    """
    start, previous, setbacks = at.x, math.inf, 0
    reduction = 0.02
    for _ in range(MOST_ITERATIONS):
        if at.residual <= target:
            return at
        step = correction(at, max(reduction, 0.3 * target / at.residual))
        size = norm(step)
        if size > 0.8 * previous:
            setbacks += 1 if size < 0.05 * extent else MOST_SETBACKS + 1
        if setbacks > MOST_SETBACKS or not norm(at.x + step - start) <= reach * extent:
            return None
        after = linearize(at.x + step)
        gain = after.residual / at.residual
        if size <= 1e-13 * max(extent, norm(at.x)) and gain > 0.5:
            return _at_rounding_floor(after if gain < 1 else at, extent)
        if not math.isfinite(gain):
            return None
        at, previous, reduction = after, size, min(0.02, max(gain * gain, 1e-6))
    return None


def _at_rounding_floor(at: At, extent: float) -> At | None:
    """`at`, unless its step vanished only because GMRES made no progress."""
    step = correction(at, 0.02)
    solved = norm(at.jvp(step) + at.drift) <= 0.5 * norm(at.drift)
    return at if solved and norm(step) <= 1e-9 * max(extent, norm(at.x)) else None

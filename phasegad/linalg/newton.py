"""Matrix-free Newton-Krylov, for a point that is already near a steady state."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from phasegad.core.arrays import Array, norm
from phasegad.linalg.gmres import gmres

MOST_ITERATIONS = 50
# Along a nearly neutral direction the steps do not shrink, and the iteration alternates between
# moving and recovering. It may take this many short steps without halving its best residual.
PATIENCE = 4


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
    linearize: Callable[[Array], At],
    at: At,
    target: float,
    extents: Array | float,
    reach: float = 0.5,
    floor: float = 0.0,
) -> At | None:
    """Bring the residual to `target`, or as near as rounding lets it come.

    There is no line search. Unless the steps shrink or are short, and stay within `reach` ×
    `extents` of the start, the answer is None: a result is the steady state nearby, and not one far
    away. A residual that stops falling under `floor` is taken to be rounding.
    """
    start, best, previous, waited, reduction = at.x, at, math.inf, 0, 0.02
    for _ in range(MOST_ITERATIONS):
        if at.residual <= target:
            return at
        step = correction(at, max(reduction, 0.3 * target / at.residual))
        size = norm(step / extents)
        is_astray = size > max(0.8 * previous, 0.2)
        if is_astray or not norm((at.x + step - start) / extents) <= reach:
            break
        after = linearize(at.x + step)
        if not math.isfinite(gain := after.residual / at.residual):
            break
        waited = 0 if after.residual < best.residual / 2 else waited + 1
        best = min(best, after, key=lambda point: point.residual)
        if waited and size <= 1e-13 * max(1, norm(at.x / extents)):
            return _at_rounding_floor(best, extents)
        if waited > (0 if best.residual <= floor else PATIENCE):
            break
        at, previous, reduction = after, size, min(0.02, max(gain * gain, 1e-6))
    return best if best.residual <= floor else None


def _at_rounding_floor(at: At, extents: Array | float) -> At | None:
    """`at`, unless its step vanished only because GMRES made no progress."""
    step = correction(at, 0.02)
    solved = norm(at.jvp(step) + at.drift) <= 0.5 * norm(at.drift)
    return at if solved and norm(step / extents) <= 1e-9 * max(1, norm(at.x / extents)) else None

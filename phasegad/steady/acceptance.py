"""The acceptance check: whether a state is a root of the drift, on evidence that has no scale.

Every steady state passes it before it is `converged`. It reads the drift, the state and its
eigenvalues, and never a state scale or a rate. So a bad estimate of those can cost time or end in
a failure, but cannot pass a false answer. A state passes in one of two ways.

Its *forward error*, the Newton correction Db⁻¹ b, is small against the state's own variation. Along
a nearly neutral eigenvector, where that correction means nothing, b must be small against its own
terms. Fields and large ODEs are judged so.

Its *backward error* is small: b(x) is a combination of the changes that b shows when each component
moves in its last digits. This is the test of Oettli and Prager, Numer. Math. 6 (1964) 405, but with
signs. So the large terms of a stiff ODE cancel in it as they do in b, and hide no slow force.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from phasegad.core.arrays import EPSILON, Array, Operator, norm, orthonormal, rms, row_norms
from phasegad.core.errors import InputError
from phasegad.linalg.gmres import gmres
from phasegad.ode.ray import FEW_EQUATIONS, LARGEST_DENSE
from phasegad.steady.moving_frame import MovingFrame
from phasegad.steady.spectrum.eigenvalues import REPORTED, Spectrum
from phasegad.systems.base import Discretisation

if TYPE_CHECKING:
    from phasegad.ode.discretisation import ODEDiscretisation

# The forward error may be the first share of a state's variation, plus the second of its size.
OF_VARIATION, OF_SIZE = 1e-7, 1e-10
# The force along a nearly neutral eigenvector may be this share of the terms of the drift.
OF_TERMS = 1e-10
# An eigenvalue is nearly neutral under this share of the largest leading one.
NEUTRAL = 1e-5
# The backward error is measured by moves of this share of a component, or of a parameter's span.
LAST_DIGITS = 1e-10
# A drift counts as zero within this many times such a change, or its own rounding.
SLACK = 4.0
# Rounding is measured these many Newton steps away, at which the drift must still be a line.
FAR_STEPS = 1e5 * np.array([1.0, -1.3, 1.7, -2.1, 2.3, -2.9, 3.1, -3.7])


def is_root(
    discretisation: Discretisation,
    point: MovingFrame,
    spectrum: Spectrum,
    spans: Mapping[str, float] | None = None,
    step: Array | None = None,
) -> bool:
    """Whether the drift at `point`, whose eigenvalues are in `spectrum`, vanishes.

    `spans` holds the intervals of the parameters that were solved for, and so are rounded too.
    With a Newton `step`, the rounding of terms that cancel inside the drift is measured along it.
    """
    if not np.isfinite(point.drift).all():
        return False
    if not point.drift.any():
        return True
    x, nearby = point.x, _with_last_digits_changed(discretisation, spans or {})
    if _is_ode(discretisation) and x.size <= LARGEST_DENSE:
        is_many = x.size > FEW_EQUATIONS
        if is_many and norm(point.drift) <= _allowance(discretisation, point, spectrum)[1]:
            return True
        return _has_small_backward_error(discretisation, x, nearby, step)

    def rounding() -> float:
        changes = [each.linearize(x).drift - point.base.drift for each in nearby]
        if step is not None:
            changes.append(_hidden_rounding(discretisation.drifts, x, step))
        return SLACK * max(map(norm, changes), default=0.0)

    return _has_small_forward_error(discretisation, point, spectrum, rounding)


def is_at_rest(point: MovingFrame, spectrum: Spectrum) -> bool:
    """Whether the part of the drift that moves the pattern is too small to tell from rounding."""
    force = norm(point.base.drift - point.drift)
    return force <= OF_VARIATION * _slow_rate(spectrum) * norm(point.x)


def _is_ode(discretisation: Discretisation) -> TypeGuard["ODEDiscretisation"]:
    if discretisation.is_truncated:
        return False
    from phasegad.ode.discretisation import ODEDiscretisation  # slow, and a field has no need of it

    return isinstance(discretisation, ODEDiscretisation)


def _has_small_forward_error(
    discretisation: Discretisation,
    point: MovingFrame,
    spectrum: Spectrum,
    rounding: Callable[[], float],
) -> bool:
    distance, force = _allowance(discretisation, point, spectrum)
    if norm(point.drift) <= force or norm(point.drift) <= (force := max(force, rounding())):
        return True
    # Stiff modes may hold a larger force. So correct them, and judge the force that is left.
    is_neutral = abs(spectrum.values) <= spectrum.errors + NEUTRAL * _slow_rate(spectrum)
    rest = point.without(orthonormal(spectrum.vectors[is_neutral]))
    reduction = max(force / norm(point.drift) / SLACK, 1e-8)
    correction = gmres(rest.jvp, rest.precondition, -rest.project(point.drift), reduction)
    return norm(correction) <= distance and norm(point.drift + point.jvp(correction)) <= force


def _allowance(
    discretisation: Discretisation, point: MovingFrame, spectrum: Spectrum
) -> tuple[float, float]:
    """The error that a state may have, and the norm of a drift that is small enough for that."""
    x, moduli = point.x, np.maximum(abs(spectrum.values) - spectrum.errors, 0)
    if not len(moduli):
        return 0.0, 0.0
    # Values on walls make a state other than zero even where its vector is zero.
    state, along = discretisation.decode(x), x if x.any() else point.drift
    to_norm = norm(along) / (discretisation.space.rms(along) or np.inf)
    variation = to_norm * float(state.std())
    distance = OF_VARIATION * variation + OF_SIZE * to_norm * rms(state)
    if norm(point.drift) <= (force := moduli.min() * distance):
        return distance, force
    terms = norm(point.base.jvp(x)) + (rate := _slow_rate(spectrum)) * variation
    return distance, max(force, min(OF_TERMS * terms, rate * distance))


def _slow_rate(spectrum: Spectrum) -> float:
    """The largest modulus among the leading eigenvalues. A long list may reach the stiff ones."""
    moduli = abs(spectrum.values) - spectrum.errors
    return float(moduli[: spectrum.index + REPORTED].max(initial=0.0))


def _has_small_backward_error(
    discretisation: "ODEDiscretisation",
    x: Array,
    nearby: Iterator[Discretisation],
    step: Array | None,
) -> bool:
    space, b = discretisation.space, discretisation.system.probe
    state = space.decode(x)
    # Many components, or mixed ones, are each known only to the rounding of the largest.
    is_shared = x.size > FEW_EQUATIONS or space.axes is not None
    sizes = space.units * abs(state / space.units).max() if is_shared else abs(state)
    values = b(state + LAST_DIGITS * sizes * _moves(x.size))
    drift, changes = values[0], np.nan_to_num(values[1:] - values[0], posinf=0, neginf=0)
    rounding = EPSILON / LAST_DIGITS * row_norms(changes.T)
    if step is not None:
        rounding += _hidden_rounding(b, state, space.decode(step))
    if _is_combination(drift, changes, rounding):
        return True
    others = [each.decode(each.linearize(x).drift) - drift for each in nearby]
    return bool(others) and _is_combination(drift, np.vstack([changes, *others]), rounding)


def _is_combination(drift: Array, changes: Array, rounding: Array) -> bool:
    """Whether `drift` = c @ `changes` + d × `rounding` for some c and d of norm at most `SLACK`."""
    terms = np.maximum(abs(changes).max(axis=0), rounding)
    if not np.all(abs(drift) <= SLACK * len(changes) * terms):
        return False
    if not terms.any():
        return True
    terms = np.where(terms > 0, terms, 1.0)
    drift, changes = drift / terms, changes / terms
    squares = changes.T @ changes + np.diag((rounding / terms) ** 2)
    squares += SLACK * EPSILON * np.trace(squares) * np.eye(drift.size)  # its own rounding
    return bool(0 <= drift @ np.linalg.solve(squares, drift) <= SLACK**2)


@np.errstate(all="ignore")
def _hidden_rounding(b: Operator, x: Array, step: Array) -> Array:
    """The rounding of each equation where terms cancel unseen, as those of exp(x) − 1 do near 0.

    Second differences over one Newton `step` show it. They count only if the drift is a line of
    the slope that Newton's method took, over very many such steps. Then they are no curvature.
    """
    places = (FAR_STEPS[:, None] + [-math.e, 0, math.e]).ravel()
    values = b(x + np.outer(np.append(0, places), step))
    drift, (behind, middle, ahead) = values[0], values[1:].reshape(-1, 3, x.size).swapaxes(0, 1)
    rounding = abs(behind - 2 * middle + ahead).max(axis=0)
    departure = abs(middle / FAR_STEPS[:, None] + drift).max(axis=0)
    return np.where(departure <= 0.1 * rounding, rounding, 0.0)


def _with_last_digits_changed(
    discretisation: Discretisation, spans: Mapping[str, float]
) -> Iterator[Discretisation]:
    for name, span in spans.items():
        value = discretisation.system.parameters[name]
        for change in LAST_DIGITS * max(span, abs(value)) * np.array([1, -1]):
            with suppress(InputError):  # at the end of the parameter's range
                yield discretisation.with_parameters(**{name: value + change})


@cache
def _moves(size: int) -> Array:
    """No move, one of each component alone, and a few of all together, which sample rounding."""
    together = np.random.default_rng(0).uniform(-1, 1, (2, size))
    return np.vstack([np.zeros(size), np.eye(size), together, -together])

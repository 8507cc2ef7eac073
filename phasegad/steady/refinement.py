"""From a point near a steady state to that state, on the grid that was asked for."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove
from phasegad.linalg.newton import correction, newton
from phasegad.steady.comoving import Comoving, comoving
from phasegad.steady.slow_modes import slide
from phasegad.steady.spectrum import Spectrum, certified, rightmost
from phasegad.systems.base import System

# The relative size of the Fourier modes that a grid may cut off, for each purpose.
SEARCH_ACCURACY, SPECTRUM_ACCURACY, STATE_ACCURACY = 1e-3, 1e-8, 1e-13
# A state counts as located if it is known to this fraction of an extent.
LOCATED = 1e-2


@dataclass(frozen=True)
class Steady:
    """A steady state `x` of `system`, which may be a coarse version of the user's."""

    system: System
    x: Array
    spectrum: Spectrum

    def on(self, system: System) -> Array:
        return system.space.adopt(self.x, self.system.space)


def settle(
    system: System, x: Array, accuracy: float, tolerance: float = math.inf, reach: float = 0.5
) -> Comoving | None:
    """Newton's method, to a relative `accuracy` and well under an absolute `tolerance`."""
    directions = system.neutral_directions(x)
    linearize = partial(comoving, system, directions=directions)
    at = linearize(x)
    natural = at.typical_residual
    target = min(0.1 * tolerance, accuracy * natural)
    root = newton(linearize, at, target, at.space.extents(x), reach, floor=1e-12 * natural)
    if root is None or root is at or len(directions) == len(system.space.box):
        return root
    return Comoving(root.base, system.neutral_directions(root.x))


def refine(system: System, steady: Steady, tolerance: float) -> Steady | None:
    """Carry a steady state to `system`'s own grid through ever finer ones, and verify its index.

    Each grid starts from the last one's answer, so on the largest there is usually nothing left
    to do but to check.
    """
    level, is_certified = _finer(system, steady, SPECTRUM_ACCURACY) or steady.system, False
    while (at := _settle_or_slide(level, steady.on(level), tolerance)) is not None:
        if is_certified:
            spectrum = rightmost(at, steady.spectrum, least=len(steady.spectrum.values))
        else:
            spectrum = certified(at, rightmost(at, steady.spectrum))
        steady, is_certified = Steady(level, at.x, spectrum), spectrum.converged
        if level is system:
            return with_state_error(steady, at)
        level = _finer(system, steady, STATE_ACCURACY) or system
    return None


def _finer(system: System, steady: Steady, accuracy: float) -> System | None:
    """The grid that reaches `accuracy`, or None if that of `steady` does."""
    level = system.coarsened(steady.x, steady.system, accuracy)
    if 2 * level.space.dimension > system.space.dimension:
        return system
    return level if level.space.dimension > steady.system.space.dimension else None


def _settle_or_slide(system: System, x: Array, tolerance: float) -> Comoving | None:
    at = settle(system, x, 1e-11, tolerance)
    if at is None and len(system.symmetries) < len(system.space.box):
        rested = slide(system, x)
        at = None if rested is None else settle(system, rested, 1e-11, tolerance)
    if at is not None and tolerance < at.base.residual:
        at = _pinned(system, at, tolerance) or at
    return at


def _pinned(system: System, at: Comoving, tolerance: float) -> Comoving | None:
    """A pattern that creeps only because the grid is coarse, moved to where the grid holds it."""
    is_slow = at.base.residual < 1e-5 * at.typical_residual
    if not (
        system.resolution_problem(at.x)
        or (is_slow and system.coarsened(at.x, system, 1e-6) is system)
    ):
        return None
    still = newton(system.linearize, at.base, 0.1 * tolerance, at.space.extent(at.x), reach=0.2)
    return None if still is None else Comoving(still, system.neutral_directions(still.x))


def with_state_error(steady: Steady, at: Comoving) -> Steady:
    """Add to the eigenvalues' errors what the state's own error causes."""
    system, spectrum = steady.system, steady.spectrum
    if not len(spectrum.values):
        return steady
    nearest = abs(spectrum.values.real).min()
    bound = 10 * max(at.rate, spectrum.scale) * _state_error(at, spectrum)
    if 10 * bound < nearest:
        return Steady(system, at.x, spectrum.widened(bound))
    # That crude bound is too near an eigenvalue, so improve the state, and measure.
    better = settle(system, at.x, math.inf, tolerance=0.1 * at.residual)
    if better is None or _state_error(better, spectrum) > LOCATED:
        spectrum = spectrum.widened(min(bound, 2 * nearest))
    elif better.residual < at.residual:
        at, spectrum = better, rightmost(better, spectrum, least=len(spectrum.values))
    return Steady(system, at.x, spectrum.widened(4 * _change_by_newton(system, at, spectrum)))


def _state_error(at: Comoving, spectrum: Spectrum) -> float:
    """How far the true steady state may be, in extents."""
    return norm(at.drift) / max(abs(spectrum.values).min(), 1e-300) / at.space.extent(at.x)


def _change_by_newton(system: System, at: Comoving, spectrum: Spectrum) -> Array:
    """How far one more Newton step would move each eigenvalue.

    Near a true root that is next to nothing. Where the drift only fades away, or the root is
    degenerate, it is half of the eigenvalue or more, however small the residual is.
    """
    # Along a marginal direction the step is meaningless, and may be huge.
    marginal = spectrum.vectors[abs(spectrum.values) <= spectrum.errors]
    step = remove(np.nan_to_num(correction(at, 1e-3)), orthonormal(marginal))
    share = min(1.0, LOCATED / max(at.space.distance(step, at.x), 1e-300))
    probe = comoving(system, at.x + share * step, at.directions)
    if not math.isfinite(probe.residual):
        return abs(spectrum.values)
    after = rightmost(probe, spectrum, least=len(spectrum.values)).values
    return abs(spectrum.values[:, None] - after).min(axis=1, initial=spectrum.scale) / share

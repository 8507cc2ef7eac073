"""From a point near a steady state to that state, on the grid that was asked for."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.solvers.comoving import Comoving, comoving
from phasegad.solvers.newton import correction, newton
from phasegad.solvers.spectrum import Spectrum, certified, rightmost
from phasegad.systems.base import Linearization, System

# The relative size of the Fourier modes that a grid may cut off, for each purpose.
SEARCH_ACCURACY, SPECTRUM_ACCURACY, STATE_ACCURACY = 1e-3, 1e-8, 1e-13


@dataclass(frozen=True)
class Steady:
    """A steady state `x` of `system`, which may be a coarse version of the user's."""

    system: System
    x: Array
    spectrum: Spectrum

    def on(self, system: System) -> Array:
        return system.space.adopt(self.x, self.system.space)


def natural_residual(at: Linearization) -> float:
    """The size of the drift at a typical distance from a steady state."""
    return at.rate * at.space.extent(at.x) * at.residual / (norm(at.drift) or 1.0) or math.inf


def settle(
    system: System, x: Array, accuracy: float, tolerance: float = math.inf, reach: float = 0.5
) -> Comoving | None:
    """Newton's method, to a relative `accuracy` and well under an absolute `tolerance`."""
    linearize = partial(comoving, system, directions=system.neutral_directions(x))
    at = linearize(x)
    target = min(0.1 * tolerance, accuracy * natural_residual(at))
    return newton(linearize, at, target, at.space.extent(x), reach)


def slide(system: System, x: Array, uphill: bool = False) -> Array | None:
    """Let a pattern drift to where it comes to rest, however slowly it would get there.

    A weak flow pins a pattern with eigenvalues as small as 1e-8, too slow for the GAD, and the
    way is too curved for Newton. So Newton finds the shape and its velocity at a fixed position,
    and exact translations move it, by secant steps on the velocity.
    """
    space = system.space
    linearize = partial(comoving, system, directions=np.eye(len(space.box)))
    longest, at = min(space.box) / 16, linearize(x)
    target = 1e-13 * natural_residual(at)
    move = earlier = np.zeros(len(space.box))
    for _ in range(60):
        if (shape := newton(linearize, at, target, space.extent(x))) is None:
            return None
        velocity = remove(shape.velocity, system.symmetries) * (-1 if uphill else 1)
        slowing = (earlier - velocity) @ move
        time = move @ move / slowing if slowing > 0 else math.inf
        if norm(velocity) * time <= 1e-6 * longest or not norm(velocity):
            return shape.x
        if move @ velocity < 0:
            longest = min(longest, norm(move))
        move, earlier = velocity * min(time, longest / norm(velocity)), velocity
        at = linearize(space.shifted(shape.x, move))
    return at.x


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
            return _with_state_error(steady, at)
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
    return at and comoving(system, at.x, system.neutral_directions(at.x))


def _with_state_error(steady: Steady, at: Comoving) -> Steady:
    """Add to the eigenvalues' errors what the state's own error causes."""
    spectrum, extent = steady.spectrum, at.space.extent(at.x)
    if not len(spectrum.values):
        return steady
    distance = norm(at.drift) / max(abs(spectrum.values).min(), 1e-300)
    bound = 10 * max(at.rate, spectrum.scale) * distance / extent
    if 10 * bound < abs(spectrum.values.real).min():
        return Steady(steady.system, at.x, spectrum.widened(bound))
    # That crude bound is too near an eigenvalue, so measure what one more Newton step changes.
    step = correction(at, 1e-3) if at.residual else 0 * at.x
    step *= min(1, 1e-3 * extent / (norm(step) or 1))
    directions = steady.system.neutral_directions(at.x)
    after = rightmost(comoving(steady.system, at.x + step, directions), spectrum)
    moved = abs(spectrum.values[:, None] - after.values).min(axis=1, initial=bound)
    return Steady(steady.system, at.x, spectrum.widened(4 * moved))

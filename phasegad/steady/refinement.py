"""Solve b(x) = 0 from a nearby point, on the grid that the user asked for.

`newton_solve` runs `linalg.newton` to a relative residual, and `solved` to the user's tolerance.
`refine` repeats that on ever finer grids (nested iteration), and computes the spectrum with error
bars that cover the grid and the error of the state itself. `accepted` takes a state through the
acceptance check, and improves it if it fails.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal
from phasegad.core.tolerances import (
    SEARCH_ACCURACY,
    SPECTRUM_ACCURACY,
    STATE_ACCURACY,
    STEADY,
    UNPINNED_ACCURACY,
)
from phasegad.linalg.gmres import gmres
from phasegad.linalg.newton import newton
from phasegad.steady.acceptance import is_root
from phasegad.steady.moving_frame import MovingFrame, at_rest, at_steady_state, moving_frame
from phasegad.steady.polish import polished
from phasegad.steady.slow_modes import slide
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import Spectrum, carried, rightmost
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import discretisation_for, is_much_coarser
from phasegad.systems.linearization import rounding_residual

# Newton aims at MARGIN times a tolerance. On a full grid of at most CHEAP_SIZE coordinates it goes
# on to the relative residual NEAR_ROUNDING.
MARGIN, CHEAP_SIZE, NEAR_ROUNDING = 0.03, 1000, 3e-15
# How far Newton may move, in state scales. A degenerate root always lies about one away, since the
# scales shrink towards it.
NEWTON_REACH = 1.2
# A state that fails the acceptance check may move further, since a stretched step overshoots.
POLISH_REACH = 3.0
# The change of the eigenvalues is measured over at most this fraction of a state scale.
LONGEST_PROBE = 1e-2
# A pattern's motion is put down to the grid if its relative residual at rest is under CREEPING,
# and no coarser grid holds it to PINNING_ACCURACY.
CREEPING, PINNING_ACCURACY = 1e-5, 1e-6
PINNING_TRIES = 5
# The most solves on the full grid. A degenerate state moves in each, so there must be a limit.
MOST_FULL_GRID_PASSES = 4
# Before a grid of more coordinates than this, the eigenvectors are improved on a smaller one.
COSTLY_SIZE = 5000


@dataclass(frozen=True)
class Steady:
    """A steady state `x` of a discretisation, with its rightmost eigenvalues."""

    discretisation: Discretisation
    x: Array
    spectrum: Spectrum
    is_accepted: bool = False
    """Whether it has passed the acceptance check."""

    @property
    def point(self) -> State:
        return State(self.discretisation, self.x)


def is_steady(linearization: MovingFrame, tolerance: float | None = None) -> bool:
    """Whether the residual is within `tolerance`, or without one, small on the system's scales."""
    if tolerance is None:
        return linearization.relative_residual <= max(STEADY, rounding_residual(linearization))
    return linearization.residual <= tolerance


def newton_solve(
    discretisation: Discretisation, x: Array, relative_residual: float, reach: float = NEWTON_REACH
) -> MovingFrame | None:
    """The root near `x` in the pattern's moving frame, to a `relative_residual`; or None."""
    symmetry = discretisation.symmetry
    directions = symmetry.neutral(x)
    linearize = partial(moving_frame, discretisation, directions=directions)
    start = linearize(x)
    floor = max(STEADY / 10, rounding_residual(start))
    root = newton(linearize, start, relative_residual, floor, reach)
    if root is None or root is start or len(directions) == len(symmetry.box):
        return root
    return MovingFrame(root.base, symmetry, symmetry.neutral(root.x))


def target_residual(discretisation: Discretisation, to_rounding: bool) -> float:
    """The relative residual at which Newton aims. `to_rounding` counts only where it is cheap."""
    is_cheap = to_rounding and discretisation.space.dimension <= CHEAP_SIZE
    return NEAR_ROUNDING if is_cheap else MARGIN * STEADY


def is_solved(linearization: MovingFrame, tolerance: float | None) -> bool:
    """Whether the residual is well within both the system's own tolerance and the user's."""
    return is_steady(linearization) and not linearization.residual > 3 * MARGIN * _goal(
        linearization, tolerance
    )


def solved(
    discretisation: Discretisation, x: Array, tolerance: float | None, to_rounding: bool = True
) -> MovingFrame | None:
    """The root near `x`, as exact as `is_solved` asks or as rounding allows; or None."""
    root = newton_solve(discretisation, x, target_residual(discretisation, to_rounding))
    for _ in range(2):  # the residual weighs stiff modes more than the relative one does
        if root is None or is_solved(root, tolerance):
            break
        target = root.relative_residual * MARGIN * _goal(root, tolerance) / root.residual
        root = newton_solve(discretisation, root.x, target) or root
    return root


def refine(full: Discretisation, steady: Steady, tolerance: float | None) -> Steady | None:
    """Solve for a steady state on ever finer grids up to the full one, and verify its index.

    Each grid starts from the last one's answer, so on the largest there is usually nothing left
    to do but to check. Returns None if the state does not exist on a finer grid, or is no root.
    """
    fine = _on_full_grid(full, steady, tolerance)
    return fine and accepted(fine)


def accepted(steady: Steady, spans: Mapping[str, float] | None = None) -> Steady | None:
    """`steady` if it passes the acceptance check, or else a better state beside it that does.

    `spans` holds the interval of each parameter that was solved for together with the state.
    """
    discretisation, known = steady.discretisation, steady.spectrum
    if steady.is_accepted:
        return steady
    first = at_steady_state(discretisation, discretisation.cleaned(steady.x))
    if is_root(discretisation, first, known, spans):
        return replace(steady, x=first.x, is_accepted=True)
    for point, step in polished(first, discretisation, POLISH_REACH * first.state_scale):
        if not is_root(discretisation, point, known, spans, step):
            continue
        spectrum = carried(point, known)
        if not np.array_equal(spectrum.values, known.values):
            spectrum = certified(point, spectrum)
        if is_root(discretisation, point, spectrum, spans, step):
            return Steady(discretisation, point.x, spectrum.no_surer_than(known), is_accepted=True)
        known = spectrum.no_surer_than(known)
    return None


def _on_full_grid(full: Discretisation, steady: Steady, tolerance: float | None) -> Steady | None:
    is_weakly_held = steady.spectrum.widened(grid_doubt(steady, SEARCH_ACCURACY)).marginal
    first = UNPINNED_ACCURACY if is_weakly_held else SPECTRUM_ACCURACY
    goals = [first, STATE_ACCURACY] + [0.0] * MOST_FULL_GRID_PASSES
    is_certified = has_state_error = False
    while goals:
        accuracy, discretisation = _next_discretisation(full, steady.point, goals[0])
        goals = goals[1:] if accuracy == goals[0] else goals
        known, is_whole = steady.spectrum, discretisation.space.dimension == full.space.dimension
        before = steady.point.on(discretisation).x
        if (linearization := _solved_or_slid(discretisation, before, tolerance, is_whole)) is None:
            return None
        # If the state has moved, its index and its scales must be found again.
        has_stayed = norm(linearization.x - before) <= SEARCH_ACCURACY * linearization.state_scale
        if is_certified and has_stayed:
            spectrum = carried(linearization, known)
        else:
            spectrum = certified(linearization, rightmost(linearization, known))
        steady, is_certified = Steady(discretisation, linearization.x, spectrum), spectrum.converged
        if is_whole and has_stayed and has_state_error:
            return Steady(discretisation, linearization.x, spectrum.no_surer_than(known))
        if is_whole and has_stayed:
            break
        has_state_error = accuracy == STATE_ACCURACY and not is_whole
        if has_state_error:
            steady = with_state_error(steady, linearization)
    assert linearization is not None
    return with_state_error(steady, linearization)


def _next_discretisation(
    full: Discretisation, point: State, goal: float
) -> tuple[float, Discretisation]:
    """The next accuracy and its grid: that of `goal`, or one in between if that is costly."""
    discretisation = discretisation_for(full, point, goal)
    if goal == STATE_ACCURACY and discretisation.space.dimension > COSTLY_SIZE:
        between = discretisation_for(full, point, UNPINNED_ACCURACY)
        if is_much_coarser(point.discretisation, between) and is_much_coarser(
            between, discretisation
        ):
            return UNPINNED_ACCURACY, between
    return goal, discretisation


def grid_doubt(steady: Steady, accuracy: float) -> float:
    """An estimate of how far a grid of this `accuracy` may move an eigenvalue."""
    linearization = at_steady_state(steady.discretisation, steady.x)
    return max(
        accuracy * linearization.rate / 2,
        3 * accuracy * steady.spectrum.real_scale,
        _pinning(linearization),
    )


def _pinning(linearization: MovingFrame) -> float:
    """The error that the grid causes in the eigenvalues of translations, which should be 0."""
    return 2 * max(
        (
            abs(each @ linearization.base.jvp(each))
            for each in linearization.neutral[: len(linearization.directions)]
        ),
        default=0.0,
    )


def _goal(linearization: MovingFrame, tolerance: float | None) -> float:
    """The residual that the user's tolerance and the system's own scales allow."""
    to_rms = linearization.residual / norm(linearization.drift) if linearization.residual else 1.0
    return min(
        tolerance or math.inf, STEADY * linearization.rate * linearization.state_scale * to_rms
    )


def _solved_or_slid(
    discretisation: Discretisation, x: Array, tolerance: float | None, is_whole: bool
) -> MovingFrame | None:
    """Solve where the pattern is, or else where the flow or the grid brings it to rest."""
    symmetry = discretisation.symmetry
    linearization = solved(discretisation, x, tolerance, is_whole)
    if linearization is None and len(symmetry.directions) < len(symmetry.box):
        rested = slide(discretisation, x)
        linearization = None if rested is None else solved(discretisation, rested, tolerance)
    if (
        linearization is not None
        and len(linearization.neutral)
        and not is_steady(at_rest(discretisation, linearization.x), tolerance)
    ):
        linearization = _pinned(discretisation, linearization) or linearization
    return linearization


def _pinned(discretisation: Discretisation, linearization: MovingFrame) -> MovingFrame | None:
    """Move a pattern that travels only because the grid is coarse to where the grid holds it."""
    needed = discretisation.coarsened_for(State(discretisation, linearization.x), PINNING_ACCURACY)
    is_coarse = needed.space.dimension == discretisation.space.dimension
    if not (
        discretisation.warning(linearization.x)
        or (is_coarse and linearization.base.relative_residual < CREEPING)
    ):
        return None
    symmetry, x, velocity = discretisation.symmetry, linearization.x, linearization.velocity
    cells = np.array(symmetry.cell)
    for _ in range(PINNING_TRIES):
        start = discretisation.linearize(x)
        if still := newton(discretisation.linearize, start, 1e-3 * STEADY, STEADY / 10, reach=0.2):
            return at_steady_state(discretisation, still.x)
        # The grid's force is a sine of the position, and Newton fails near its crest. Drift off it.
        x = symmetry.shifted(
            x, cells / (2 * np.pi) * velocity / (norm(linearization.velocity) or 1.0)
        )
        velocity = moving_frame(discretisation, x, linearization.directions).velocity
    return None


def with_state_error(steady: Steady, linearization: MovingFrame) -> Steady:
    """Add to the eigenvalues' errors what the grid and the state's own error cause."""
    discretisation, spectrum = steady.discretisation, steady.spectrum
    if not len(spectrum.values):
        return steady
    pinning = _pinning(linearization)
    spectrum = spectrum.widened(pinning)
    nearest = abs(spectrum.values.real).min()
    bound = 10 * max(linearization.rate, spectrum.scale) * _state_error(linearization, spectrum)
    if 10 * bound < nearest and len(spectrum.values) > 1:  # a lone one has no scale but itself
        return Steady(discretisation, linearization.x, spectrum.widened(bound))
    # That crude bound is too near an eigenvalue, so measure.
    change = _change_by_newton(discretisation, linearization, spectrum)
    return Steady(discretisation, linearization.x, spectrum.widened(4 * change))


def _newton_step(linearization: MovingFrame, spectrum: Spectrum) -> Array:
    """The Newton step, less its part along marginal eigenvectors, which may be huge noise."""
    marginal = orthonormal(spectrum.vectors[abs(spectrum.values) <= spectrum.errors])
    rest = linearization.without(marginal)
    return np.nan_to_num(
        gmres(rest.jvp, rest.precondition, -rest.project(linearization.drift), 1e-3)
    )


def _state_error(linearization: MovingFrame, spectrum: Spectrum) -> float:
    """An estimate of the distance to the true steady state, in state scales."""
    return (
        norm(linearization.drift)
        / max(abs(spectrum.values).min(), 1e-300)
        / linearization.state_scale
    )


def _change_by_newton(
    discretisation: Discretisation, linearization: MovingFrame, spectrum: Spectrum
) -> Array:
    """How far one more Newton step would move each eigenvalue.

    Near a true root that is next to nothing. Where the drift only fades away, or the root is
    degenerate, it is half of the eigenvalue or more, however small the residual is.
    """
    step = _newton_step(linearization, spectrum)
    share = min(1.0, LONGEST_PROBE * linearization.state_scale / max(norm(step), 1e-300))
    probe = moving_frame(discretisation, linearization.x + share * step, linearization.directions)
    if not math.isfinite(probe.residual):
        return abs(spectrum.values)
    after = rightmost(probe, spectrum, least=len(spectrum.values)).values
    return abs(spectrum.values[:, None] - after).min(axis=1, initial=spectrum.scale) / share

"""From a loop that nearly closes to a verified `Orbit`."""

import math

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.tolerances import SEARCH_ACCURACY
from phasegad.linalg.newton import correction
from phasegad.orbits.floquet import floquet
from phasegad.orbits.segments import Segments
from phasegad.orbits.shooting import (
    TOO_STIFF,
    OrbitGuess,
    Scheme,
    Shooting,
    quality_for,
    translations_of,
)
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import spoken
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.steady.verdict import travel_note, unsteady_saddle
from phasegad.systems.base import Discretisation, State

# A loop that varies by less than this many extents is a steady state.
SMALLEST_AMPLITUDE = 1e-4
# Newton's steps: how many, how long at most, and how often one is halved until the gaps shrink.
MOST_ITERATIONS, LONGEST_STEP, MOST_HALVINGS = 25, 0.3, 4
# The gaps are closed to this share of the accuracy, and each linear solve gains this factor.
GAP_SHARE, REDUCTION = 1e-2, 1e-3
ROUNDING = 1e-13
# An orbit is run several times over if it repeats within this share of its amplitude.
REPEATS = 1e-3
ROUGH = 1e-4


def closed(full: Discretisation, orbit_guess: OrbitGuess) -> Orbit | str:
    """The orbit near `orbit_guess`, on the system's own grid, or why there is none."""
    accuracy = quality_for(full).accuracy
    directions = translations_of(State(orbit_guess.discretisation, orbit_guess.starts[0]))
    if len(directions) != len(orbit_guess.scalars) - 1:  # a pattern has appeared, or faded
        orbit_guess = orbit_guess._replace(
            scalars=np.append(orbit_guess.scalars[0], np.zeros(len(directions)))
        )
    for in_space, in_time in ((SEARCH_ACCURACY, ROUGH), (accuracy, accuracy), (accuracy, accuracy)):
        finer = orbit_guess.coarsened(full, in_space)
        scheme = Scheme.of(finer, directions, in_time)
        if scheme.is_too_stiff:
            return TOO_STIFF
        guess = Shooting(finer, scheme)
        if (linearization := _solved(guess, in_time)) is None:
            return "Newton's method did not close the loop"
        if linearization.orbit_guess.amplitude < SMALLEST_AMPLITUDE:
            return "the loop shrank to a steady state"
        if (repeats := _repeats(linearization)) > 1:
            return closed(full, _once(linearization, repeats))
        orbit_guess = linearization.orbit_guess
        if in_time == accuracy and norm(linearization.x - guess.x) < math.sqrt(ROUGH):
            break  # it has moved too little to need another level or other steps
    assert linearization is not None
    remaining = translations_of(
        State(orbit_guess.discretisation, orbit_guess.starts[0])
    )  # a pattern may have faded
    return orbit_of(full, linearization, floquet(linearization.segments, remaining, accuracy, None))


def _solved(linearization: Shooting, accuracy: float) -> Shooting | None:
    """Newton's method, damped, since a first loop may be rough."""
    for _ in range(MOST_ITERATIONS):
        if linearization.relative_residual <= max(GAP_SHARE * accuracy, ROUNDING):
            return linearization
        if (
            not math.isfinite(linearization.relative_residual)
            or linearization.orbit_guess.amplitude < SMALLEST_AMPLITUDE
        ):
            return linearization if math.isfinite(linearization.relative_residual) else None
        step = correction(
            linearization,
            max(REDUCTION, GAP_SHARE * accuracy / linearization.relative_residual / 3),
        )
        step *= min(1, LONGEST_STEP / norm(step))
        trials = (
            linearization.at(linearization.x + step / 2**halvings)
            for halvings in range(MOST_HALVINGS)
        )
        if (
            better := next(
                (
                    each
                    for each in trials
                    if each.relative_residual < linearization.relative_residual
                ),
                None,
            )
        ) is None:
            return linearization if linearization.relative_residual <= accuracy else None
        if norm(step) > LONGEST_STEP / 10:
            linearization.scheme.coarse = None
        linearization = better
    return None


def _repeats(linearization: Shooting) -> int:
    orbit_guess, count = linearization.orbit_guess, len(linearization.orbit_guess.starts)
    allowed = REPEATS * orbit_guess.amplitude * linearization.scheme.scale / math.sqrt(count)
    invariants = orbit_guess.discretisation.symmetry.invariants
    for repeats in range(_near_returns(linearization.segments), 1, -1):
        if (
            norm(
                invariants(_state_at(linearization, 1 / repeats))
                - invariants(orbit_guess.starts[0])
            )
            < allowed
        ):
            return repeats
    return 1


def _near_returns(segments: Segments) -> int:
    """How often the loop passes within one time step of its start."""
    shapes = segments.discretisation.symmetry.invariants(
        segments.split(len(segments.starts) * segments.steps)
    )
    distances, steps = row_norms(shapes - shapes[0]), row_norms(shapes - np.roll(shapes, 1, axis=0))
    is_least = (distances < np.roll(distances, 1)) & (distances <= np.roll(distances, -1))
    return int(np.sum(is_least & (distances <= steps + np.roll(steps, -1))))


def _once(linearization: Shooting, repeats: int) -> OrbitGuess:
    count, scalars = len(linearization.orbit_guess.starts), linearization.orbit_guess.scalars
    starts = np.array([_state_at(linearization, k / count / repeats) for k in range(count)])
    return OrbitGuess(
        linearization.orbit_guess.discretisation,
        starts,
        np.append(scalars[0] - math.log(repeats), scalars[1:] / repeats),
    )


def _state_at(linearization: Shooting, phase: float) -> Array:
    segment, share = divmod(phase * len(linearization.orbit_guess.starts), 1)
    segments = linearization.segments.one(int(segment))
    return segments.with_(duration=share * segments.duration, shift=share * segments.shift).ends[0]


def orbit_of(full: Discretisation, linearization: Shooting, spectrum: Spectrum) -> Orbit:
    discretisation, period = (
        linearization.orbit_guess.discretisation,
        linearization.orbit_guess.period,
    )
    rows = linearization.exact.split(quality_for(full).phases)
    whole = full.resample(rows, discretisation)
    velocity = linearization.segments.shift / linearization.segments.duration
    velocity *= abs(linearization.segments.shift) > quality_for(full).accuracy * np.array(
        full.symmetry.box
    )
    if not len(translations_of(State(discretisation, rows[0]))):  # its pattern has faded away
        velocity *= 0
    status = "An orbit was found, but its exponents did not converge: no index is known."
    if spectrum.converged:
        leading = spoken(spectrum.values[: max(1, spectrum.index)].real) or "none"
        found = f"period {period:.7g} and index {spectrum.index} (exponent {leading})"
        status = f"Converged to an orbit of {found}."
    notes = [
        status,
        "An exponent is marginal: smaller than its error, and not counted."
        * bool(spectrum.marginal),
        travel_note(velocity),
        full.warning(whole[0]),
    ]
    values, errors = spectrum.with_zeros()
    states = np.array([*map(full.decode, whole)])
    direction = full.resample(np.vstack([spectrum.vectors, rows[1] - rows[0]])[0], discretisation)
    energy = float(np.mean([discretisation.energy(x) for x in rows]))
    return Orbit(
        full.system,
        state=states[0],
        direction=full.space.decode(direction / norm(direction)),
        energy=energy,
        barrier=energy - discretisation.metastable_energy(rows[0]),
        residual=max(map(discretisation.space.rms, linearization.segments.gaps)),
        index=spectrum.index if spectrum.converged else -1,
        marginal=spectrum.marginal,
        eigenvalues=values,
        eigenvalue_errors=errors,
        velocity=velocity,
        converged=spectrum.converged,
        status=" ".join(filter(None, notes)),
        settings={"tolerance": None},
        period=period,
        states=states,
    )


def failed_orbit(full: Discretisation, x: Array, status: str) -> Orbit:
    failure = vars(unsteady_saddle(full, x, {"tolerance": None}, status))
    return Orbit(**failure, states=failure["state"][None])

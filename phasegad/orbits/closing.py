"""A verified `Orbit` from a guess that nearly closes.

Newton's method solves the shooting equations, first roughly on a coarse grid and then to the full
accuracy. An orbit that goes round several times is cut to one turn. Its Floquet exponents then
give its index.
"""

import math
from enum import Enum

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.tolerances import NEGLIGIBLE_MOTION, SEARCH_ACCURACY
from phasegad.linalg.newton import correction
from phasegad.orbits.floquet import floquet
from phasegad.orbits.forced import mean_energies
from phasegad.orbits.segments import Segments
from phasegad.orbits.shooting import (
    TOO_STIFF,
    OrbitGuess,
    Scheme,
    Shooting,
    quality_for,
    translations_of,
)
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import spoken
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.steady.verdict import travel_note, unsteady_saddle
from phasegad.systems.base import Discretisation, State

# Newton's steps: how many, how long at most, and how often one is halved until the gaps shrink.
MOST_ITERATIONS, LONGEST_STEP, MOST_HALVINGS = 25, 0.3, 4
# The gaps are closed to this share of the accuracy, and each linear solve gains this factor.
GAP_SHARE, REDUCTION = 1e-2, 1e-3
# As a loop shrinks to a steady state, its equations become singular and slow to solve. Below this
# share of its first amplitude, a solve need gain no more than the gaps are small against the loop.
SHRUNK, LEAST_REDUCTION = 0.5, 0.1
# Newton's method has stalled if this many steps together leave this share of the gaps.
STALLED_STEPS, STALLED = 4, 0.98
# The accuracy of the time steps in the first solve.
ROUGH = 1e-4


class NoOrbit(Enum):
    """Why a guess gave no orbit. Each value is a clause for the status."""

    NO_RETURN = "the motion from the start never came back near an earlier state"
    STIFF = TOO_STIFF
    OPEN = "Newton's method did not close the loop"
    STEADY = "the loop shrank to a steady state"


def closed(full: Discretisation, guess: OrbitGuess) -> Orbit | NoOrbit:
    """The orbit near `guess`, on the full grid, or why there is none."""
    accuracy, directions = quality_for(full).accuracy, _translations(guess)
    if len(directions) != len(guess.scalars) - 1:  # a pattern has appeared, or faded
        guess = guess._replace(scalars=np.append(guess.scalars[0], np.zeros(len(directions))))
    for in_space, in_time in ((SEARCH_ACCURACY, ROUGH), (accuracy, accuracy), (accuracy, accuracy)):
        guess = guess.coarsened(full, in_space)
        scheme = Scheme.of(guess, directions, in_time)
        if scheme.is_too_stiff:
            return NoOrbit.STIFF
        first = Shooting(guess, scheme)
        if isinstance(shooting := _solved(first, in_time), NoOrbit):
            return shooting
        if not guess.is_forced and (repeats := _repeats(shooting, accuracy)) > 1:
            return closed(full, _once(shooting, repeats))
        solved, guess = shooting, shooting.orbit_guess
        if in_time == accuracy and norm(solved.x - first.x) < math.sqrt(ROUGH):
            break  # it has moved too little to need another grid or other steps
    return orbit_of(full, solved, floquet(solved.segments, _translations(guess), accuracy, None))


def _translations(guess: OrbitGuess) -> Array:
    return translations_of(State(guess.discretisation, guess.starts[0]))


def _solved(shooting: Shooting, accuracy: float) -> Shooting | NoOrbit:
    """Newton's method with a line search.

    `linalg.newton` gives up rather than leave the neighbourhood of its start. A guess of an orbit
    may be far from it, as one from another value of a parameter is.
    """
    target, residuals = GAP_SHARE * accuracy, []
    shrunk = SHRUNK * shooting.orbit_guess.amplitude
    for _ in range(MOST_ITERATIONS):
        if not math.isfinite(residual := shooting.relative_residual):
            break
        if not (guess := shooting.orbit_guess).is_forced and guess.amplitude < NEGLIGIBLE_MOTION:
            return NoOrbit.STEADY
        if residual <= target:
            return shooting
        residuals.append(residual)
        if len(residuals) > STALLED_STEPS and residual > STALLED * residuals[-1 - STALLED_STEPS]:
            return shooting if residual <= accuracy else NoOrbit.OPEN
        amplitude = shooting.orbit_guess.amplitude
        rough = min(LEAST_REDUCTION, residual / amplitude) if 0 < amplitude < shrunk else 0.0
        step = correction(shooting, max(REDUCTION, rough, target / residual / 3))
        step *= min(1, LONGEST_STEP / norm(step))
        trials = (shooting.at(shooting.x + step / 2**k) for k in range(MOST_HALVINGS))
        better = next((each for each in trials if each.relative_residual < residual), None)
        if better is None:
            return shooting if residual <= accuracy else NoOrbit.OPEN
        if norm(step) > LONGEST_STEP / 10:
            shooting.scheme.coarse = None  # the preconditioner no longer fits
        shooting = better
    return NoOrbit.OPEN


def _repeats(shooting: Shooting, accuracy: float) -> int:
    """How many times the orbit goes round within its period.

    Near a period doubling, two turns of one orbit differ by far more than the `accuracy`.
    """
    guess = shooting.orbit_guess
    allowed = guess.amplitude * shooting.scheme.scale * math.sqrt(accuracy / len(guess.starts))
    invariants = guess.discretisation.symmetry.invariants
    for repeats in range(_near_returns(shooting.segments), 1, -1):
        later = _state_at(shooting, 1 / repeats)
        if norm(invariants(later) - invariants(guess.starts[0])) < allowed:
            return repeats
    return 1


def _near_returns(segments: Segments) -> int:
    """How often the orbit passes its start, as closely as its samples can show."""
    phases = quality_for(segments.discretisation).phases
    states = segments.split(max(phases, len(segments.starts) * segments.steps))
    shapes = segments.discretisation.symmetry.invariants(states)
    distances, steps = row_norms(shapes - shapes[0]), row_norms(shapes - np.roll(shapes, 1, axis=0))
    is_least = (distances < np.roll(distances, 1)) & (distances <= np.roll(distances, -1))
    return int(np.sum(is_least & (distances <= steps + np.roll(steps, -1))))


def _once(shooting: Shooting, repeats: int) -> OrbitGuess:
    """The first turn of an orbit that goes round `repeats` times."""
    discretisation, starts, scalars = shooting.orbit_guess
    phases = np.arange(len(starts)) / len(starts) / repeats
    return OrbitGuess(
        discretisation,
        np.array([_state_at(shooting, phase) for phase in phases]),
        np.append(scalars[0] - math.log(repeats), scalars[1:] / repeats),
    )


def _state_at(shooting: Shooting, phase: float) -> Array:
    """The state after the fraction `phase` of the period."""
    position, fraction = divmod(phase * len(shooting.orbit_guess.starts), 1)
    segment = shooting.segments.one(int(position))
    return segment.shortened(fraction, segment.steps).ends[0]


def orbit_of(full: Discretisation, shooting: Shooting, spectrum: Spectrum) -> Orbit:
    """The result for solved shooting equations, whose Floquet exponents are `spectrum`."""
    segments, period, quality = shooting.segments, shooting.orbit_guess.period, quality_for(full)
    discretisation, rows = segments.discretisation, shooting.exact.split(quality.phases)
    whole = full.resample(rows, discretisation)
    velocity = segments.shift / segments.duration
    velocity *= abs(segments.shift) > quality.accuracy * np.array(full.symmetry.box)
    if not len(_translations(shooting.orbit_guess)):  # its pattern has faded away
        velocity *= 0
    status = "An orbit was found, but its exponents did not converge: no index is known."
    if spectrum.converged:
        leading = spoken(spectrum.values[: max(1, spectrum.index)].real) or "none"
        found = f"period {period:.7g} and index {spectrum.index} (exponent {leading})"
        status = f"Converged to an orbit of {found}."
    if spectrum.marginal:
        status += " An exponent is marginal: smaller than its error, and not counted."
    warning = full.warning(whole[0]) or ""
    notes = [status, full.system.subspace_note(), travel_note(velocity), warning]
    values, errors = spectrum.with_zeros()
    states = np.array([*map(full.decode, whole)])
    direction = full.resample(np.vstack([spectrum.vectors, rows[1] - rows[0]])[0], discretisation)
    energy, metastable_energy = mean_energies(discretisation, rows, period)
    return Orbit(
        full.system,
        state=states[0],
        direction=full.space.decode(direction / norm(direction)),
        energy=energy,
        barrier=energy - metastable_energy,
        residual=max(map(discretisation.space.rms, segments.gaps)),
        index=spectrum.index if spectrum.converged else -1,
        marginal=spectrum.marginal,
        eigenvalues=values,
        eigenvalue_errors=errors,
        velocity=velocity,
        converged=spectrum.converged,
        status=" ".join(filter(None, notes)),
        ending=Ending.CONVERGED if spectrum.converged else Ending.UNCERTAIN_INDEX,
        warning=warning,
        settings={"tolerance": None},
        period=period,
        states=states,
    )


def failed_orbit(state: State, ending: Ending, status: str) -> Orbit:
    """The result of a search that got no further than `state`, which is on the full grid."""
    failure = unsteady_saddle(state.discretisation, state.x, {"tolerance": None}, status, ending)
    return Orbit(**vars(failure), states=failure.state[None])

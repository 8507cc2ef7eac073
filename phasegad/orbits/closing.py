"""From a loop that nearly closes to a verified `Orbit`."""

import math

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.linalg.newton import correction
from phasegad.orbits.floquet import floquet
from phasegad.orbits.segments import Legs
from phasegad.orbits.shooting import (
    TOO_STIFF,
    Loop,
    Scheme,
    Shooting,
    quality_for,
    translations_of,
)
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import spoken
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.steady.verdict import travel_note, unsteady_saddle
from phasegad.systems.base import System
from phasegad.systems.state import SEARCH_ACCURACY, Point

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


def closed(system: System, loop: Loop) -> Orbit | str:
    """The orbit near `loop`, on the system's own grid, or why there is none."""
    accuracy = quality_for(system).accuracy
    directions = translations_of(Point(loop.system, loop.starts[0]))
    if len(directions) != len(loop.scalars) - 1:  # a pattern has appeared, or faded
        loop = loop._replace(scalars=np.append(loop.scalars[0], np.zeros(len(directions))))
    for in_space, in_time in ((SEARCH_ACCURACY, ROUGH), (accuracy, accuracy), (accuracy, accuracy)):
        finer = loop.adapted(system, in_space)
        scheme = Scheme.of(finer, directions, in_time)
        if scheme.is_too_stiff:
            return TOO_STIFF
        guess = Shooting(finer, scheme)
        if (at := _solved(guess, in_time)) is None:
            return "Newton's method did not close the loop"
        if at.loop.amplitude < SMALLEST_AMPLITUDE:
            return "the loop shrank to a steady state"
        if (repeats := _repeats(at)) > 1:
            return closed(system, _once(at, repeats))
        loop = at.loop
        if in_time == accuracy and norm(at.x - guess.x) < math.sqrt(ROUGH):
            break  # it has moved too little to need another level or other steps
    assert at is not None
    remaining = translations_of(Point(loop.system, loop.starts[0]))  # a pattern may have faded
    return orbit_of(system, at, floquet(at.legs, remaining, accuracy, None))


def _solved(at: Shooting, accuracy: float) -> Shooting | None:
    """Newton's method, damped, since a first loop may be rough."""
    for _ in range(MOST_ITERATIONS):
        if at.misfit <= max(GAP_SHARE * accuracy, ROUNDING):
            return at
        if not math.isfinite(at.misfit) or at.loop.amplitude < SMALLEST_AMPLITUDE:
            return at if math.isfinite(at.misfit) else None
        step = correction(at, max(REDUCTION, GAP_SHARE * accuracy / at.misfit / 3))
        step *= min(1, LONGEST_STEP / norm(step))
        trials = (at.at(at.x + step / 2**halvings) for halvings in range(MOST_HALVINGS))
        if (better := next((each for each in trials if each.misfit < at.misfit), None)) is None:
            return at if at.misfit <= accuracy else None
        if norm(step) > LONGEST_STEP / 10:
            at.scheme.coarse = None
        at = better
    return None


def _repeats(at: Shooting) -> int:
    loop, count = at.loop, len(at.loop.starts)
    allowed = REPEATS * loop.amplitude * at.scheme.scale / math.sqrt(count)
    invariants = loop.system.symmetry.invariants
    for repeats in range(_near_returns(at.legs), 1, -1):
        if norm(invariants(_state_at(at, 1 / repeats)) - invariants(loop.starts[0])) < allowed:
            return repeats
    return 1


def _near_returns(legs: Legs) -> int:
    """How often the loop passes within one time step of its start."""
    shapes = legs.system.symmetry.invariants(legs.split(len(legs.starts) * legs.steps))
    distances, steps = row_norms(shapes - shapes[0]), row_norms(shapes - np.roll(shapes, 1, axis=0))
    is_least = (distances < np.roll(distances, 1)) & (distances <= np.roll(distances, -1))
    return int(np.sum(is_least & (distances <= steps + np.roll(steps, -1))))


def _once(at: Shooting, repeats: int) -> Loop:
    count, scalars = len(at.loop.starts), at.loop.scalars
    starts = np.array([_state_at(at, k / count / repeats) for k in range(count)])
    return Loop(
        at.loop.system, starts, np.append(scalars[0] - math.log(repeats), scalars[1:] / repeats)
    )


def _state_at(at: Shooting, phase: float) -> Array:
    leg, share = divmod(phase * len(at.loop.starts), 1)
    legs = at.legs.one(int(leg))
    return legs.with_(duration=share * legs.duration, shift=share * legs.shift).ends[0]


def orbit_of(system: System, at: Shooting, spectrum: Spectrum) -> Orbit:
    level, period = at.loop.system, at.loop.period
    rows = at.exact.split(quality_for(system).phases)
    whole = system.space.adopt(rows, level.space)
    velocity = at.legs.shift / at.legs.duration
    velocity *= abs(at.legs.shift) > quality_for(system).accuracy * np.array(system.symmetry.box)
    if not len(translations_of(Point(level, rows[0]))):  # its pattern has faded away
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
        system.doubts(whole[0]),
    ]
    values, errors = spectrum.with_zeros()
    states = np.array([*map(system.decode, whole)])
    direction = system.space.adopt(np.vstack([spectrum.vectors, rows[1] - rows[0]])[0], level.space)
    energy = float(np.mean([level.energy_at(x) for x in rows]))
    return Orbit(
        system.with_parameters(),
        state=states[0],
        direction=system.space.decode(direction / norm(direction)),
        energy=energy,
        barrier=energy - level.metastable_energy(rows[0]),
        residual=max(map(level.space.rms, at.legs.gaps)),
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


def failed_orbit(system: System, x: Array, status: str) -> Orbit:
    failure = vars(unsteady_saddle(system, x, {"tolerance": None}, status))
    return Orbit(**failure, states=failure["state"][None])

"""`find_orbit`: a periodic orbit, from a state near it or from a trajectory."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, positive
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.threads import numerics
from phasegad.core.tolerances import SEARCH_ACCURACY
from phasegad.orbits.closing import closed, failed_orbit
from phasegad.orbits.recurrence import Track, orbit_guess_of, orbit_guess_over, returns
from phasegad.orbits.shooting import TOO_STIFF, OrbitGuess, quality_for, translations_of
from phasegad.results.orbit import Orbit
from phasegad.results.trajectory import Trajectory
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import STEADY, newton_solve
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.stepping.integrators import BlowUp, deterministic
from phasegad.systems.base import Discretisation, State, System
from phasegad.systems.coarsening import finest

# A state is followed for this many of the system's own times, and then this many times as long.
FIRST_DURATION, LONGER, RUNS = 10.0, 4.0, 4
SAMPLES, RUN_ACCURACY = 800, 1e-5
# From each run, this many of its returns are tried.
RETURNS_TRIED = 3
# A run of known period lasts this many.
PERIODS_RUN = 1.3
ADVICE = (
    "Try a start nearer to the orbit, a guess of its period, or track_edge for one between two "
    "basins."
)
ADVICE_IF_STIFF = "evolve can follow a stiff orbit that is stable."


def find_orbit(
    system: System,
    start: Any,
    period: float | None = None,
    *,
    progress: Callback | bool | None = None,
) -> Orbit:
    """Find a periodic orbit near `start`, with its Floquet exponents and its index.

    `start` is a state, which is followed until it nearly returns; or a `Trajectory` that nearly
    returns; or an `Orbit`. A guess of the `period` chooses among the returns. A search that fails
    still returns: see `converged` and `status`.
    """
    period, report = None if period is None else positive("period", period), callback(progress)
    with numerics():
        given = isinstance(start, Trajectory | Orbit)
        if given and len(start.states) < 2:
            raise InputError(f"start holds no motion to begin from. {start.status}")
        full, x, _ = system.begin(start.states[-1], start.system) if given else begin(system, start)
        problem = "the motion from the start never came back near an earlier state"
        for count, orbit_guess in enumerate(_guesses(full, start, x, period)):
            report(Progress("loops", count + 1))
            orbit = closed(full, orbit_guess)
            if isinstance(orbit, Orbit):
                break
            if problem != TOO_STIFF:  # which says more than what later guesses fail of
                problem = orbit
        else:
            advice = ADVICE_IF_STIFF if problem == TOO_STIFF else ADVICE
            orbit = failed_orbit(full, x, f"No orbit found: {problem}. {advice}")
    warn_if_unresolved([orbit])
    return orbit


def _guesses(
    full: Discretisation, start: Any, x: Array, period: float | None
) -> Iterator[OrbitGuess]:
    if isinstance(start, Orbit):
        yield orbit_guess_of(full, start, period)
    elif isinstance(start, Trajectory):
        rows = [full.system.begin(state, start.system).x for state in start.states]
        discretisation = finest(full, full, rows[:: len(rows) // 8 or 1], SEARCH_ACCURACY)
        yield from _orbit_guesses(
            Track(
                discretisation,
                start.times,
                discretisation.resample(np.array(rows), full),
            ),
            period,
        )
    else:
        yield from _from_state(full, x, period)


def _from_state(full: Discretisation, x: Array, period: float | None) -> Iterator[OrbitGuess]:
    point = State(full, x).coarsened(full, SEARCH_ACCURACY)
    rate = point.linearize().rate
    duration = PERIODS_RUN * period if period else FIRST_DURATION / rate
    for run in range(RUNS):
        track = _run(full, point, duration * LONGER**run)
        yield from _orbit_guesses(track, period)
        if period and run == 0 and track.times[-1] > period:
            yield orbit_guess_over(track, 0.0, period, quality_for(full).segments)
    for first, last in returns(track, period)[:1]:  # a sharp orbit needs closer samples
        there = State(track.discretisation, track.rows[track.times.searchsorted(first)])
        yield from _orbit_guesses(_run(full, there, PERIODS_RUN * (last - first)), last - first)
    yield from _around_a_spiral(point)


def _orbit_guesses(track: Track, period: float | None) -> Iterator[OrbitGuess]:
    for first, last in returns(track, period)[:RETURNS_TRIED]:
        yield orbit_guess_over(track, first, last, quality_for(track.discretisation).segments)


def _run(full: Discretisation, start: State, duration: float) -> Track:
    times, points = np.linspace(0, duration, SAMPLES), [start]
    with suppress(BlowUp):
        points.extend(deterministic(full, start.on(full).x, times, RUN_ACCURACY))
    discretisation = start.discretisation
    rows = [each.vector_on(discretisation) for each in points]
    return Track(discretisation, times[: len(rows)], np.array(rows))


def _around_a_spiral(point: State) -> Iterator[OrbitGuess]:
    """Too unstable an orbit cannot be followed round, but it may circle a steady state nearby."""
    discretisation = point.discretisation
    if (centre := newton_solve(discretisation, point.x, STEADY, math.inf)) is None:
        return
    spectrum = rightmost(at_steady_state(discretisation, centre.x))
    count = quality_for(discretisation).segments
    for position in np.flatnonzero(spectrum.values.imag > 0)[:1]:
        plane = spectrum.vectors[position : position + 2]
        weights = np.linalg.lstsq(plane.T, point.x - centre.x)[0]
        turns = complex(*weights) * np.exp(-2j * np.pi * np.arange(count) / count)
        starts = centre.x + np.transpose([turns.real, turns.imag]) @ plane
        slides = np.zeros(len(translations_of(point)))
        yield OrbitGuess(
            discretisation,
            starts,
            np.append(math.log(2 * np.pi / spectrum.values[position].imag), slides),
        )

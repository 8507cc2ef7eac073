"""`find_orbit`: a periodic orbit, from a state near it or from a trajectory.

The motion is followed until it nearly returns. Each such recurrence is a guess, which multiple
shooting tries to close. The shortest comes first. If its orbit misses the start, and the motion
later returns there far more closely, then the longer orbit is the one that was asked for.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from phasegad.core.errors import InputError, positive
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, no_time_limit, report, running
from phasegad.core.tolerances import SEARCH_ACCURACY, STEADY
from phasegad.orbits.closing import NoOrbit, closed, failed_orbit
from phasegad.orbits.forced import forced_guesses
from phasegad.orbits.passage import CLEARLY, closest_return, distance_from
from phasegad.orbits.recurrence import (
    PERIOD_FACTOR,
    Track,
    orbit_guess_of,
    orbit_guess_over,
    returns,
)
from phasegad.orbits.shooting import OrbitGuess, quality_for, translations_of
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.trajectory import Trajectory
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import newton_solve
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.stepping.flow_map import BlowUp
from phasegad.stepping.integrators import deterministic
from phasegad.systems.base import Discretisation, State, System
from phasegad.systems.coarsening import finest

# The first run lasts this many inverse rates, and each further one is this many times as long.
FIRST_DURATION, LONGER, RUNS = 10.0, 4.0, 4
SAMPLES, RUN_ACCURACY = 800, 1e-5
# This many returns of each run are tried.
RETURNS_TRIED = 3
# If the period is known, a run lasts this many periods.
PERIODS_RUN = 1.3
# An orbit through the start is sought over this many turns of a shorter one, with so many samples
# in each. A guess of the period that is longer than these turns may be a mistake.
TURNS, SAMPLES_PER_TURN = 16, 64
# A state is on an orbit, or beside it, within these shares of its size.
ON, BESIDE = 1e-6, 0.01
# An orbit with no multiplier above this is too attracting to have others close by.
ISOLATED = 0.5
ADVICE = (
    "Try a start nearer to the orbit, a guess of its period, or track_edge for one between two "
    "basins."
)
ADVICE_IF_STIFF = "evolve can follow a stiff orbit that is stable."
OUT_OF_TIME = (
    "The time limit passed before an orbit was verified. Give a larger time_limit, or a guess of "
    "the period."
)


def find_orbit(
    system: System,
    start: Any,
    period: float | None = None,
    *,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Orbit:
    """Find a periodic orbit near `start`, with its Floquet exponents and its index.

    Parameters
    ----------
    system : System
        A model or an `ODE`.
    start : state, Trajectory or Orbit
        A state, which is followed until it nearly returns; a trajectory that nearly returns; or an
        orbit of a similar system.
    period : float, optional
        A guess of the period, which chooses among the returns. Without one, a start that lies on
        an orbit gives that orbit, and not a shorter one nearby. A system that depends on the time
        needs none: its orbit has the `forcing_period`, and its `state` is that at t = 0.
    progress : callable or bool, optional
        A function that takes each `Progress`, or True for a progress bar.
    time_limit : float, optional
        The seconds after which the search stops, with the ending "time-limit".

    Returns
    -------
    Orbit
        A search that fails still returns: see `converged`, `ending` and `status`.

    Examples
    --------
    >>> import phasegad as pg
    >>> circle = pg.ODE({"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"})
    >>> orbit = pg.find_orbit(circle, [1, 0], period=6)
    >>> print(f"{orbit.period:.6f}", orbit.index)
    6.283185 0
    """
    period = None if period is None else positive("period", period)
    with running(time_limit, progress):
        with no_time_limit():
            state = _first_state(system, start)
        try:
            orbit = _search(start, state, period)
        except OutOfTime:
            orbit = failed_orbit(state, Ending.TIME_LIMIT, OUT_OF_TIME)
    warn_if_unresolved([orbit])
    return orbit


def _search(start: Any, state: State, period: float | None) -> Orbit:
    is_state = not isinstance(start, Trajectory | Orbit)
    is_forced = state.discretisation.system.depends_on_time
    if period and is_state and not is_forced and (orbit := _far_shorter(state, period)) is not None:
        return _through(state, orbit)
    problem = NoOrbit.NO_RETURN
    for count, guess in enumerate(_guesses(start, state, period), start=1):
        report("loops", count)
        if isinstance(outcome := closed(state.discretisation, guess), Orbit):
            is_chosen = period or is_forced or isinstance(start, Orbit)
            return outcome if is_chosen else _through(state, outcome)
        if problem is not NoOrbit.STIFF:  # which says more than what later guesses fail of
            problem = outcome
    advice = ADVICE_IF_STIFF if problem is NoOrbit.STIFF else ADVICE
    return failed_orbit(state, Ending.NOT_FOUND, f"No orbit found: {problem.value}. {advice}")


def _through(state: State, orbit: Orbit) -> Orbit:
    """A longer orbit that passes clearly closer to `state` than `orbit` does, or else `orbit`."""
    growths = np.sort(orbit.exponents.real) * orbit.period  # the flow's own is zero
    is_isolated = np.sum(growths > math.log(ISOLATED)) <= 1
    if is_isolated or (distance := distance_from(orbit, state)) < ON:
        return orbit
    full, turns = state.discretisation, TURNS + 1
    coarse = state.coarsened(full, SEARCH_ACCURACY)
    track = _run(full, coarse, turns * orbit.period, turns * SAMPLES_PER_TURN)
    period = closest_return(track)
    if period is None or period < PERIOD_FACTOR * orbit.period:
        return orbit
    longer = closed(full, orbit_guess_over(track, 0.0, period, quality_for(full).segments))
    if isinstance(longer, Orbit) and distance_from(longer, state) < CLEARLY * distance:
        return longer
    return orbit


def _far_shorter(state: State, period: float) -> Orbit | None:
    """An orbit of a far shorter period than the guess, if the motion starts or settles on it.

    Shooting over all its turns would take long, only to find the same orbit.
    """
    full = state.discretisation
    coarse = state.coarsened(full, SEARCH_ACCURACY)
    durations = FIRST_DURATION / coarse.linearize().rate * LONGER ** np.arange(1, RUNS)
    for duration in durations[LONGER * durations < period]:
        track = _run(full, coarse, duration)
        for first, last in returns(track)[:1]:
            if TURNS * (last - first) > period:
                return None
            orbit = closed(full, orbit_guess_over(track, first, last, quality_for(full).segments))
            if isinstance(orbit, Orbit):
                end = State(track.discretisation, track.rows[-1]).on(full)
                has_settled = orbit.index == 0 and distance_from(orbit, end) < BESIDE
                if has_settled or distance_from(orbit, state) < BESIDE:
                    return orbit
    return None


def _first_state(system: System, start: Any) -> State:
    if not isinstance(start, Trajectory | Orbit):
        return begin(system, start, allow_time=True)
    if len(start.states) < 2:
        raise InputError(f"start holds no motion to begin from. {start.status}")
    return system.begin(start.states[-1], start.system)


def _guesses(start: Any, state: State, period: float | None) -> Iterator[OrbitGuess]:
    full = state.discretisation
    if full.system.depends_on_time:
        yield from forced_guesses(start, state, period)
    elif isinstance(start, Orbit):
        yield orbit_guess_of(full, start, period)
    elif isinstance(start, Trajectory):
        rows = np.array([full.system.begin(each, start.system).x for each in start.states])
        coarse = finest(full, full, rows[:: len(rows) // 8 or 1], SEARCH_ACCURACY)
        yield from _from_track(Track(coarse, start.times, coarse.resample(rows, full)), period)
    else:
        yield from _from_state(full, state.coarsened(full, SEARCH_ACCURACY), period)


def _from_state(full: Discretisation, state: State, period: float | None) -> Iterator[OrbitGuess]:
    duration = PERIODS_RUN * period if period else FIRST_DURATION / state.linearize().rate
    tried: list[tuple[float, float]] = []
    for run in range(RUNS):
        track = _run(full, state, duration * LONGER**run)
        likeliest = returns(track, period)[:RETURNS_TRIED]
        for times in likeliest:  # each run goes over the one before it again
            spacing = track.times[1]
            if not any(np.allclose(times, each, rtol=0, atol=spacing) for each in tried):
                yield orbit_guess_over(track, *times, quality_for(track.discretisation).segments)
        tried += likeliest
        if period and run == 0 and track.times[-1] > period:
            yield orbit_guess_over(track, 0.0, period, quality_for(full).segments)
    for first, last in returns(track, period)[:1]:  # a sharp orbit needs closer samples
        there = State(track.discretisation, track.rows[track.times.searchsorted(first)])
        yield from _from_track(_run(full, there, PERIODS_RUN * (last - first)), last - first)
    yield from _around_a_spiral(state)


def _from_track(track: Track, period: float | None) -> Iterator[OrbitGuess]:
    for first, last in returns(track, period)[:RETURNS_TRIED]:
        yield orbit_guess_over(track, first, last, quality_for(track.discretisation).segments)


def _run(full: Discretisation, start: State, duration: float, samples: int = SAMPLES) -> Track:
    times, states = np.linspace(0, duration, samples), [start]
    with suppress(BlowUp):
        states.extend(deterministic(start.on(full), times, RUN_ACCURACY))
    rows = [each.vector_on(start.discretisation) for each in states]
    return Track(start.discretisation, times[: len(rows)], np.array(rows))


def _around_a_spiral(state: State) -> Iterator[OrbitGuess]:
    """An ellipse round a spiral point nearby, for an orbit that is too unstable to be followed."""
    discretisation = state.discretisation
    if (centre := newton_solve(discretisation, state.x, STEADY, math.inf)) is None:
        return
    spectrum = rightmost(at_steady_state(discretisation, centre.x))
    count = quality_for(discretisation).segments
    for position in np.flatnonzero(spectrum.values.imag > 0)[:1]:
        plane = spectrum.vectors[position : position + 2]
        weights = np.linalg.lstsq(plane.T, state.x - centre.x)[0]
        turns = complex(*weights) * np.exp(-2j * np.pi * np.arange(count) / count)
        starts = centre.x + np.transpose([turns.real, turns.imag]) @ plane
        period = 2 * np.pi / spectrum.values[position].imag
        slides = np.zeros(len(translations_of(state)))
        yield OrbitGuess(discretisation, starts, np.append(math.log(period), slides))

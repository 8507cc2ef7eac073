"""Guesses of an orbit under a periodic forcing: a fixed point of the flow map over one period.

The period is known and t = 0 fixes the phase, so no return need be sought. A guess is one period of
a motion, a state held still, or its quasi-static or linear response. A named pattern stands for a
transition state, so it is first taken to a saddle of the equations frozen in time.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.errors import InputError, lookup
from phasegad.core.tolerances import SEARCH_ACCURACY
from phasegad.fields.base import NUCLEUS
from phasegad.linalg.newton import correction
from phasegad.orbits.recurrence import NEAR, Track, orbit_guess_of
from phasegad.orbits.shooting import OrbitGuess, Scheme, Shooting, quality_for, translations_of
from phasegad.results.orbit import Orbit
from phasegad.results.trajectory import Trajectory
from phasegad.search.search import Search
from phasegad.steady.refinement import newton_solve
from phasegad.steady.settings import Settings
from phasegad.stepping.flow_map import BlowUp
from phasegad.stepping.integrators import deterministic
from phasegad.systems.base import Discretisation, State, System

PATTERNS = (NUCLEUS, "stripe-x", "stripe-y", "cross", "droplet")
# The accuracy of a motion that is only a guess, and the most GAD steps for a frozen saddle.
RUN_ACCURACY, SEARCH_STEPS = 1e-5, 1500
# A frozen steady state is sought within this many state scales of the last.
REACH = 1.0
# A motion settles for this many inverse rates, and then for so many times as long, so many times.
FIRST_DURATION, LONGER, RUNS = 10.0, 4.0, 4


def forcing_period_of(system: System, given: float | None = None) -> float:
    """The period of a system that depends on the time. A user's `given` period must be that."""
    if (period := system.period_of_forcing) is None:
        raise InputError(
            "The equations depend on t, so an orbit needs the time after which they repeat. "
            "Give the system a forcing_period, or follow it with evolve."
        )
    if given is not None and not math.isclose(given, period, rel_tol=NEAR):
        raise InputError(
            f"period = {given:g} is not the forcing_period, {period:g}. Leave it out. For a "
            "subharmonic orbit, give the system a multiple of its forcing_period."
        )
    return period


def forced_guesses(start: Any, state: State, period: float | None) -> Iterator[OrbitGuess]:
    """Guesses from a user's `start`, whose last `state` is on the full grid, the nearest first."""
    full = state.discretisation
    period = forcing_period_of(full.system, period)
    if isinstance(start, Orbit):
        yield orbit_guess_of(full, start, period)
        return
    if isinstance(start, Trajectory) and start.times[-1] - start.times[0] >= period:
        rows = np.array([full.system.begin(each, start.system).x for each in start.states])
        yield last_period_of(Track(full, start.times, rows))
    if lookup(start, PATTERNS) and (saddle := _frozen_saddle(state, period)):
        yield _held_still(saddle)
    motions = list(_motion(state, period, 1))
    if motions and _nearly_returns(motions[0]):
        yield last_period_of(motions.pop())
    yield from _quasi_static(state, period)
    yield _held_still(state)
    yield from _linear_response(state)
    yield from map(last_period_of, motions)
    yield from settling_guesses(state)


def settling_guesses(state: State) -> Iterator[OrbitGuess]:
    """Ever later periods of the motion from `state`, which come to a stable orbit if it does."""
    period = forcing_period_of(state.discretisation.system)
    count = math.ceil(FIRST_DURATION / (period * state.linearize().rate or 1.0))
    for run in range(RUNS):
        for track in _motion(state, period, 1 + round(count * LONGER**run)):
            state = State(track.discretisation, track.rows[-1])
            if _nearly_returns(track) or run == RUNS - 1:
                yield last_period_of(track)


def last_period_of(track: Track) -> OrbitGuess:
    """The last period of a motion, with its states in the order of their phases."""
    from scipy.interpolate import CubicSpline  # slow to import

    discretisation, times, rows = track
    period, count = forcing_period_of(discretisation.system), quality_for(discretisation).segments
    first = times[-1] - period
    low = max(int(times.searchsorted(first)) - 2, 0)
    wanted = first + (period * np.arange(count) / count - first) % period
    starts = CubicSpline(times[low:], rows[low:])(wanted)
    return _guess(discretisation, np.ascontiguousarray(starts))


def mean_energies(
    discretisation: Discretisation, rows: Array, period: float
) -> tuple[float, float]:
    """The mean energy of an orbit with evenly spaced `rows`, and that of the state below it.

    The second is NaN if the forcing changes it, since no steady state is then left to compare with.
    """
    frozen = [discretisation.at_time(period * k / len(rows)) for k in range(len(rows))]
    energy = float(np.mean([each.energy(x) for each, x in zip(frozen, rows, strict=True)]))
    below = frozen[0].metastable_energy(rows[0])
    if discretisation.system.depends_on_time:
        others = (frozen[k].metastable_energy(rows[k]) for k in (1, len(rows) // 3))
        if not all(math.isclose(each, below, abs_tol=1e-9 * abs(energy)) for each in others):
            below = math.nan
    return energy, below


def _guess(discretisation: Discretisation, starts: Array) -> OrbitGuess:
    slides = np.zeros(len(translations_of(State(discretisation, starts[0]))))
    period = forcing_period_of(discretisation.system)
    return OrbitGuess(discretisation, starts, np.append(math.log(period), slides))


def _held_still(state: State) -> OrbitGuess:
    count = quality_for(state.discretisation).segments
    return _guess(state.discretisation, np.tile(state.x, (count, 1)))


def _quasi_static(state: State, period: float) -> Iterator[OrbitGuess]:
    """Steady states of the equations frozen at each phase, if the forcing is slow."""
    count = quality_for(state.discretisation).segments
    if period / count * state.linearize().rate < 1:
        return
    coarse, x, _ = state.coarsened(state.discretisation, SEARCH_ACCURACY)
    starts = []
    for time in period * np.arange(count) / count:
        if (steady := newton_solve(coarse.at_time(time), x, RUN_ACCURACY, REACH)) is None:
            return
        starts.append(x := steady.x)
    yield _guess(coarse, np.array(starts))


def _linear_response(state: State) -> Iterator[OrbitGuess]:
    """The orbit of the equations linearised at `state`, which may be far larger than that is."""
    state = state.coarsened(state.discretisation, SEARCH_ACCURACY)
    guess = _held_still(state)
    still = Shooting(guess, Scheme.of(guess, translations_of(state), RUN_ACCURACY))
    if not still.scheme.is_too_stiff and 0 < still.relative_residual < math.inf:
        yield still.at(still.x + correction(still, RUN_ACCURACY)).orbit_guess


def _motion(state: State, period: float, count: int) -> Iterator[Track]:
    """The last of `count` periods of the motion from `state` at t = 0, unless it blows up."""
    full = state.discretisation
    times = period * np.linspace(count - 1, count, quality_for(full).segments + 1)
    with suppress(BlowUp):
        states = [state, *deterministic(state, np.union1d([0.0], times), RUN_ACCURACY)]
        yield Track(full, times, np.array([each.vector_on(full) for each in states[-len(times) :]]))


def _nearly_returns(track: Track) -> bool:
    distances = row_norms(track.rows - track.rows[0])
    at_rest = RUN_ACCURACY * track.discretisation.linearize(track.rows[0]).state_scale
    return bool(distances[-1] <= NEAR * distances.max() + at_rest)


def _frozen_saddle(state: State, period: float) -> State | None:
    """A saddle of index 1, with the equations frozen where they are nearest to their mean."""
    full, x = state.discretisation, state.x
    probe = x + SEARCH_ACCURACY * norm(x) * full.space.noise(np.random.default_rng(0))
    moments = [full.at_time(t) for t in np.linspace(0, period, quality_for(full).segments + 1)[:-1]]
    drifts = np.array([each.linearize(probe).drift for each in moments])
    frozen = moments[int(row_norms(drifts - drifts.mean(axis=0)).argmin())]
    search = Search(frozen, Settings(max_steps=SEARCH_STEPS))
    saddle = search.result(search.run(State(frozen, x)))
    return State(full, full.vector_of(saddle.state)) if saddle.converged else None

"""`track_edge`: the state on the boundary between two basins.

Two states on either side of the boundary are followed, and brought together again by bisection
whenever they have drifted apart. Between them runs a motion within the boundary, which comes to its
attractor there. Newton's method finishes that as a saddle or as an orbit. This is the edge tracking
of Skufca, Yorke and Eckhardt, Phys. Rev. Lett. 96 (2006) 174101.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from phasegad.core.arrays import norm
from phasegad.core.errors import whole
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, no_time_limit, report, running
from phasegad.orbits.basins import Basins, basins_of
from phasegad.orbits.closing import closed
from phasegad.orbits.ends import ends_of
from phasegad.orbits.forced import forcing_period_of, last_period_of
from phasegad.orbits.recurrence import Track, orbit_guess_over, returns
from phasegad.orbits.shooting import quality_for
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.search.candidates import Candidate
from phasegad.search.search import Search
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.settings import Settings, begin
from phasegad.steady.verdict import unsteady_saddle, warn_if_unresolved
from phasegad.stepping.flow_map import BlowUp
from phasegad.systems.base import State, System

Found = TypeVar("Found", Saddle, Orbit)

# Newton's method looks for a saddle within this many state scales of the motion.
SADDLE_REACH = 0.3
# Under this relative residual, the GAD takes over for at most this many steps.
CREEPING, SEARCH_STEPS = 5e-3, 1500
# After a guess has failed to close, the next is tried when the motion is this many times as long.
PATIENCE = 1.4
# A forced motion is nearly periodic if one period moves it by under this many state scales.
NEARLY_PERIODIC = 0.1
# This many moments of the motion are kept, or a whole period of a forcing.
REMEMBERED = 2000


def track_edge(
    system: System,
    first: Any,
    second: Any,
    *,
    seed: int = 0,
    max_rounds: int = 150,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Saddle | Orbit:
    """Find the transition state on the boundary between the basins of two attractors.

    Parameters
    ----------
    system : System
        A model or an `ODE`.
    first, second : state or Orbit
        Two stable states or stable orbits, or starts that lead to them.
    seed : int
        The seed of a random bend in the first line between the two. Another seed may lead to
        another transition state.
    max_rounds : int
        The most bisections. The motion on the boundary is followed for a while after each.
    progress : callable or bool, optional
        A function that takes each `Progress`, or True for a progress bar.
    time_limit : float, optional
        The seconds after which the tracking stops, with the ending "time-limit".

    Returns
    -------
    Saddle or Orbit
        A verified state or orbit of index 1. If the motion comes to neither, the result is a
        `Saddle` that is not `converged`, and holds the last state reached on the boundary.

    Examples
    --------
    >>> import phasegad as pg
    >>> wells = pg.ODE({"x": "x - x^3", "y": "1 - x^2 - y"})
    >>> edge = pg.track_edge(wells, [-1, 0], [1, 0])
    >>> print(edge.index, abs(edge.state).round(6))
    1 [0. 1.]
    """
    settings = Settings(seed=seed, max_steps=SEARCH_STEPS)
    rounds = whole("max_rounds", max_rounds, 1)
    with running(time_limit, progress):
        with no_time_limit():
            start = begin(system, first, allow_time=True)
        found = _tracked(start, first, second, settings, rounds)
    warn_if_unresolved([found])
    return found


def _tracked(
    start: State, first: Any, second: Any, settings: Settings, rounds: int
) -> Saddle | Orbit:
    full, latest = start.discretisation, start
    try:
        ends = ends_of(full, first, second)
        basins = basins_of(full, ends, np.random.default_rng(settings.seed))
        finisher = _Finisher(basins, settings)
        for count, track in enumerate(islice(_tracks(basins), rounds), start=1):
            report("bisections", count)
            latest = State(track.discretisation, track.rows[-1])
            if (found := finisher.attractor_of(track)) is not None:
                return found
        ending = Ending.STEP_LIMIT
        problem = (
            f"up to t = {basins.time:.4g} the motion on it came to neither a saddle nor an orbit "
            "of index 1. It may be chaotic, or need more max_rounds"
        )
    except BlowUp:
        ending, problem = Ending.BLEW_UP, "the motion on it blew up"
    except OutOfTime:
        ending, problem = Ending.TIME_LIMIT, "the time limit passed. Give a larger time_limit"
    with no_time_limit():
        status = f"No transition state found on the edge: {problem}."
        return unsteady_saddle(full, latest.on(full).x, settings.as_dict(), status, ending)


def _tracks(basins: Basins) -> Iterator[Track]:
    """The recent motion on the boundary, after each round of bisection."""
    track = Track(basins.discretisation, np.empty(0), basins.pair[:0])
    period = basins.full.system.period_of_forcing or 0.0
    while True:
        times, rows = basins.advance()
        earlier = basins.discretisation.resample(track.rows, track.discretisation)
        times, rows = np.append(track.times, times), np.vstack([earlier, rows])
        kept = max(REMEMBERED, len(times) - int(times.searchsorted(times[-1] - period)) + 1)
        track = Track(basins.discretisation, times[-kept:], rows[-kept:])
        yield track


class _Finisher:
    """Looks for the saddle or the orbit that a motion on the boundary is coming to."""

    def __init__(self, basins: Basins, settings: Settings) -> None:
        self._basins, self._settings = basins, settings
        self._search = Search(basins.full, settings)
        self._next_search = self._next_orbit = 0.0  # costly attempts wait for these times

    def attractor_of(self, track: Track) -> Saddle | Orbit | None:
        if self._basins.full.system.depends_on_time:
            return self._forced_orbit_of(track)
        time, state = track.times[-1], State(track.discretisation, track.rows[-1])
        found: Saddle | Orbit | None = self._saddle_near(state)
        if found is None:
            found = self._saddle_of(self._search.examiner.if_carried(state))
        is_slow = moving_frame(state.discretisation, state.x).relative_residual < CREEPING
        if found is None and is_slow and time > self._next_search:
            # It creeps along a slow mode, or over the ripples of a coarse grid.
            found, self._next_search = self._saddle_ahead(state), 2 * time
        if found is None and time > self._next_orbit:
            found = self._from_a_return(track)
        return found

    def _forced_orbit_of(self, track: Track) -> Orbit | None:
        full, (coarse, times, rows) = self._basins.full, track
        first = times[-1] - forcing_period_of(full.system)
        if first < times[0] or times[-1] < self._next_orbit:
            return None
        guess = last_period_of(track)
        before = [np.interp(first, times, column) for column in rows.T]
        shapes = coarse.symmetry.invariants(np.array([before, rows[-1]]))
        if norm(shapes[1] - shapes[0]) > NEARLY_PERIODIC * coarse.linearize(rows[-1]).state_scale:
            return None
        self._next_orbit = PATIENCE * times[-1]
        orbit = closed(full, guess)
        return self._if_on_the_edge(orbit) if isinstance(orbit, Orbit) else None

    def _saddle_near(self, state: State) -> Saddle | None:
        return self._saddle_of(self._search.examiner.examine(state, SADDLE_REACH))

    def _saddle_of(self, candidate: Candidate | None) -> Saddle | None:
        if candidate is None or not candidate.is_wanted:
            return None
        return self._if_on_the_edge(self._search.result(candidate.steady))

    def _saddle_ahead(self, state: State) -> Saddle | None:
        search = Search(self._basins.full, self._settings)
        steady = search.run(state)
        return None if steady is None else self._if_on_the_edge(search.result(steady))

    def _from_a_return(self, track: Track) -> Saddle | Orbit | None:
        """The orbit on which the motion nearly returns, or the saddle into which it spirals."""
        full, transient = self._basins.full, len(track.times) // 4
        recent = Track(track.discretisation, track.times[transient:], track.rows[transient:])
        if not (candidates := returns(recent)):
            return None
        self._next_orbit = PATIENCE * track.times[-1]
        guess = orbit_guess_over(recent, *candidates[0], quality_for(full).segments)
        saddle = self._saddle_near(State(guess.discretisation, guess.starts.mean(axis=0)))
        if saddle is None and isinstance(orbit := closed(full, guess), Orbit):
            return self._if_on_the_edge(orbit)
        return saddle

    def _if_on_the_edge(self, found: Found) -> Found | None:
        """`found`, if it has index 1 and just one of its sides leads to the first stable state."""
        if not (found.converged and found.index == 1):
            return None
        full = self._basins.full
        x, direction = full.vector_of(found.state), full.space.encode(found.direction)
        fates = set(self._basins.fates_beside(State(full, x), direction / norm(direction)))
        if len(fates) < 2 or 0 not in fates:
            return None
        if 1 in fates:
            return found
        note = "Its other side leads to a third state, which lies between the two."
        return replace(found, status=f"{found.status} {note}")

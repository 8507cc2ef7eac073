"""`track_edge`: the state on the boundary between two basins.

Two states on either side of the boundary are followed, and brought together again by bisection
whenever they have drifted apart. Between them runs a motion within the boundary, which comes to its
attractor there. Newton's method finishes that as a saddle or as an orbit.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError, whole
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.threads import numerics
from phasegad.orbits.basins import Basins, LostEdge
from phasegad.orbits.closing import closed
from phasegad.orbits.recurrence import Track, orbit_guess_over, returns
from phasegad.orbits.shooting import quality_for
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.search.find import stable_state
from phasegad.search.search import Search
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.settings import Settings, begin
from phasegad.steady.verdict import unsteady_saddle, warn_if_unresolved
from phasegad.systems.base import State, System

Found = TypeVar("Found", Saddle, Orbit)

# Two states are the same within this many extents.
SAME_STATE = 1e-6
# Newton looks for a saddle within this many extents of the motion.
SADDLE_REACH = 0.3
# Under this misfit, the GAD takes over for at most this many steps.
CREEPING, SEARCH_STEPS = 5e-3, 1500
# After a loop has failed to close, the next is tried when the motion is this many times as long.
PATIENCE = 1.4
# This many moments of the motion are kept.
REMEMBERED = 2000


def track_edge(
    system: System,
    first: Any,
    second: Any,
    *,
    seed: int = 0,
    max_rounds: int = 150,
    progress: Callback | bool | None = None,
) -> Saddle | Orbit:
    """Find the transition state between the stable states `first` and `second`.

    It is a verified `Saddle` or `Orbit` of index 1. If the motion on the boundary comes to neither
    within `max_rounds` bisections, the result is a `Saddle` that is not `converged`, whose `state`
    lies on the boundary. `seed` bends the first line between the two, and so may lead to another.
    """
    settings, report = Settings(seed=seed, max_steps=SEARCH_STEPS), callback(progress)
    rounds = whole("max_rounds", max_rounds, 1)
    with numerics():
        full, one, _ = begin(system, first)
        ends = [
            stable_state(full.system, name, given)
            for name, given in (("first", first), ("second", second))
        ]
        if State(full, ends[0]).distance(State(full, ends[1])) < SAME_STATE:
            raise InputError(
                "The two ends lead to the same stable state, so no edge parts them. "
                "Each must be near a steady state: a cycle cannot be an end."
            )
        basins = Basins(full, np.array(ends), np.random.default_rng(settings.seed))
        point = State(full, one)
        try:
            for count, (track, found) in enumerate(
                _attempts(basins, Search(full, settings), rounds)
            ):
                report(Progress("bisections", count + 1))
                point = State(track.discretisation, track.rows[-1])
                if found is not None:
                    break
            else:
                raise LostEdge(
                    f"up to t = {track.times[-1]:.4g} the motion on it came to neither a saddle "
                    "nor an orbit of index 1. It may be chaotic, or need more max_rounds"
                )
        except LostEdge as error:
            status = f"No transition state found on the edge: {error}."
            found = unsteady_saddle(full, point.on(full).x, settings.as_dict(), status)
    warn_if_unresolved([found])
    return found


def _attempts(
    basins: Basins, search: Search, rounds: int
) -> Iterator[tuple[Track, Saddle | Orbit | None]]:
    """After each round: the motion so far, and its end if that has been found."""
    track, next_orbit_guess, next_search = (
        Track(basins.discretisation, np.empty(0), basins.pair[:0]),
        0.0,
        0.0,
    )
    for _ in range(rounds):
        times, rows = basins.advance()
        earlier = basins.discretisation.resample(track.rows, track.discretisation)
        track = Track(
            basins.discretisation,
            np.append(track.times, times)[-REMEMBERED:],
            np.vstack([earlier, rows])[-REMEMBERED:],
        )
        found: Saddle | Orbit | None = _saddle_near(basins, search, rows[-1])
        is_slow = moving_frame(basins.discretisation, rows[-1]).relative_residual < CREEPING
        if found is None and is_slow and times[-1] > next_search:
            # It creeps along a slow mode, or over the ripples of a coarse grid.
            found, next_search = _saddle_ahead(basins, search.settings, rows[-1]), 2 * times[-1]
        if found is None and times[-1] > next_orbit_guess:
            recent = Track(track.discretisation, *(each[len(each) // 4 :] for each in track[1:]))
            for first, last in returns(recent)[:1]:
                orbit_guess = orbit_guess_over(
                    recent, first, last, quality_for(search.full).segments
                )
                found, next_orbit_guess = (
                    _saddle_near(basins, search, orbit_guess.starts.mean(axis=0)),
                    PATIENCE * times[-1],
                )
                if found is None and isinstance(orbit := closed(search.full, orbit_guess), Orbit):
                    found = _with_fates(basins, orbit)
        yield track, found


def _saddle_near(basins: Basins, search: Search, x: Array) -> Saddle | None:
    candidate = search.examiner.examine(State(basins.discretisation, x), SADDLE_REACH)
    if candidate is None or not candidate.is_wanted:
        return None
    return _with_fates(basins, search.result(candidate.steady))


def _saddle_ahead(basins: Basins, settings: Settings, x: Array) -> Saddle | None:
    search = Search(basins.full, settings)
    steady = search.run(State(basins.discretisation, x))
    return None if steady is None else _with_fates(basins, search.result(steady))


def _with_fates(basins: Basins, found: Found) -> Found | None:
    """If it has index 1, and its unstable direction leads to the first state on one side only."""
    if not (found.converged and found.index == 1):
        return None
    full = basins.full
    x, direction = full.vector_of(found.state), full.space.encode(found.direction)
    fates = set(basins.fates_beside(State(full, x), direction / norm(direction)))
    if len(fates) < 2 or 0 not in fates:
        return None
    note = " Its other side leads to a third state, which lies between the two." * (1 not in fates)
    return replace(found, status=found.status + note)

"""The two attractors between which `track_edge` bisects: stable states or stable orbits."""

from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.core.errors import InputError
from phasegad.core.run import check_time
from phasegad.core.tolerances import TOO_CLOSE_TO_BISECT
from phasegad.orbits.closing import closed
from phasegad.orbits.find import find_orbit
from phasegad.orbits.forced import forcing_period_of, settling_guesses
from phasegad.results.orbit import Orbit
from phasegad.search.find import stable_state
from phasegad.steady.settings import begin
from phasegad.systems.base import Discretisation


class End(NamedTuple):
    """An attractor, as `rows` that are evenly spaced in time. A steady state has just one."""

    rows: Array
    forcing_period: float | None = None

    @property
    def is_steady(self) -> bool:
        return len(self.rows) == 1

    def at(self, time: float) -> Array:
        """The rows where a motion on the attractor may be at `time`. A forcing leaves just one."""
        if self.forcing_period is None:
            return self.rows
        position, share = divmod(time / self.forcing_period * len(self.rows), 1)
        neighbours = self.rows.take([int(position), int(position) + 1], axis=0, mode="wrap")
        return np.array([[1 - share, share]]) @ neighbours


def separation(one: End, other: End) -> float:
    """The least distance between a motion on `one` and a motion on `other`."""
    if one.forcing_period:
        return float(row_norms(one.rows - other.rows).min())
    return float(min(row_norms(other.rows - x).min() for x in one.rows))


def ends_of(full: Discretisation, first: Any, second: Any) -> list[End]:
    """The distinct attractors that a user means by `first` and `second`."""
    one, other = _end(full, "first", first), _end(full, "second", second)
    least = TOO_CLOSE_TO_BISECT * full.linearize(one.rows[0]).state_scale
    if not (one.forcing_period or one.is_steady or other.is_steady):
        # The rows of one cycle, found twice, lie between each other.
        spacing = row_norms(one.rows - np.roll(one.rows, 1, axis=0)).max()
        if all(row_norms(one.rows - x).min() < spacing for x in other.rows):
            least = np.inf
    if separation(one, other) < least:
        raise InputError(
            "The two ends lead to the same stable state or orbit, so no edge parts them. "
            "If one is meant to be a cycle, give it as the result of find_orbit."
        )
    return [one, other]


def _end(full: Discretisation, name: str, given: Any) -> End:
    system = full.system
    period = forcing_period_of(system) if system.depends_on_time else None
    if isinstance(given, Orbit):
        orbit = find_orbit(system, given)
    elif period:
        orbit = _stable_forced_orbit(full, name, given)
    else:
        try:
            return End(stable_state(system, name, given)[None])
        except InputError:
            check_time()
            if (orbit := find_orbit(system, given)).index != 0:
                check_time()
                raise
    check_time()
    if orbit.index != 0:
        raise InputError(f"{name} is not a stable orbit. {orbit.status}")
    return End(np.array([full.vector_of(each) for each in orbit.states]), period)


def _stable_forced_orbit(full: Discretisation, name: str, given: Any) -> Orbit:
    for guess in settling_guesses(begin(full.system, given, allow_time=True).on(full)):
        if isinstance(orbit := closed(full, guess), Orbit) and orbit.index == 0:
            return orbit
    raise InputError(
        f"{name} leads to no stable orbit with the forcing_period. See with evolve where it goes. "
        "For a subharmonic orbit, give the system a multiple of its forcing_period."
    )

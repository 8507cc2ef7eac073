"""Choose where each climb of a search begins.

The first begins at the user's start. A later one is pushed off a state of the wrong index, or
begins at the model's own nucleus, or ever further from the start.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.core.tolerances import SEARCH_ACCURACY
from phasegad.search.candidates import Candidate
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.spectrum.eigenvalues import leading_directions
from phasegad.systems.base import Discretisation, State

# Distances, in state scales.
SYMMETRY_BREAKING, PUSH, PUSH_NOISE = 1e-3, 0.1, 0.01
MOST_PUSHES = 4
# The system's own start is tried when a climb is lost, or after this many that got stuck.
CLIMBS_NEAR_START = 3
# No restart is further from the start than this share of the horizon.
FARTHEST_RESTART = 0.05


class Launches:
    """The starting points of the climbs in one search for a state of this `index`."""

    def __init__(
        self, full: Discretisation, start: State, index: int, rng: np.random.Generator
    ) -> None:
        self.full, self.index, self.rng = full, index, rng
        # A generator that held `self` would be a cycle, and keep the system's arrays alive.
        self._restarts = _ever_further(start, index, rng)
        self._count, self._has_own_start = 0, index == 1
        self._pushed: Candidate | None = None
        self.is_own = False
        """Whether the latest launch was the system's own start."""

    def after(self, candidate: Candidate | None) -> State:
        """The next launch, given the state on which the last climb got stuck, if any."""
        self._count += 1
        if candidate is None and self._pushed is not None and self._pushed.pushes % 2:
            candidate = self._pushed  # one side of it was a dead end, so try the other
        can_push = candidate is not None and candidate.pushes < MOST_PUSHES
        self.is_own = False
        if self._has_own_start and self._count > (CLIMBS_NEAR_START if can_push else 1):
            self._has_own_start = False
            if (own := self.full.own_start()) is not None:
                self.is_own = True
                return _perturbed(self._coarse(own), self.rng)
        return self._push(candidate) if candidate and can_push else next(self._restarts)

    def _push(self, candidate: Candidate) -> State:
        """Push a candidate along its wrong direction, to each side in turn, with growing noise."""
        discretisation, x, _ = self._coarse(candidate.steady.point)
        wrong = candidate.wrong_direction(self.index)
        direction = discretisation.resample(wrong, candidate.steady.discretisation)
        x = pushed(discretisation, x, direction, (-1) ** candidate.pushes * PUSH)
        candidate.pushes, self._pushed = candidate.pushes + 1, candidate
        noise = candidate.pushes**2 * PUSH_NOISE
        return State(
            discretisation, pushed(discretisation, x, discretisation.space.noise(self.rng), noise)
        )

    def _coarse(self, point: State) -> State:
        return point.coarsened(self.full, SEARCH_ACCURACY)


def pushed(discretisation: Discretisation, x: Array, direction: Array, distance: float) -> Array:
    """`x`, moved along `direction` by `distance` state scales, with what is conserved kept."""
    allowed = remove(direction, discretisation.symmetry.conserved)
    state_scale = discretisation.linearize(x).state_scale
    return x + distance * state_scale / (norm(direction) or 1.0) * allowed


def _ever_further(start: State, index: int, rng: np.random.Generator) -> Iterator[State]:
    """Yield the slightly perturbed start, and then points ever further to each side of it."""
    yield _perturbed(start, rng)
    discretisation, linearization = (
        start.discretisation,
        moving_frame(start.discretisation, start.x),
    )
    leading = leading_directions(linearization, max(1, index))
    direction = leading[-1] if len(leading) else 0 * linearization.x  # if all of it is conserved
    for attempt in itertools.count():
        distance = min(PUSH * 2**attempt, FARTHEST_RESTART * discretisation.horizon)
        for sign in (1, -1):
            yield State(
                discretisation, pushed(discretisation, linearization.x, direction, sign * distance)
            )
        direction = discretisation.space.noise(rng)


def _perturbed(point: State, rng: np.random.Generator) -> State:
    """Add a little noise, since an exactly symmetric start would stay symmetric."""
    linearization = moving_frame(point.discretisation, point.x)
    return State(
        point.discretisation,
        pushed(
            point.discretisation,
            linearization.x,
            linearization.project(linearization.space.noise(rng)),
            SYMMETRY_BREAKING,
        ),
    )

"""Which of two stable states a motion comes to, and a pair that straddles the boundary."""

import numpy as np

from phasegad.core.arrays import Array, norm, remove, row_norms
from phasegad.core.errors import InputError
from phasegad.stepping.exponential import Exponential
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import finest

# As shares of the distance between the stable states: how far the first line bends, and how near a
# motion must come to one of them;
BEND, ARRIVED = 0.25, 0.02
# how close the pair is brought, and how far it may drift apart; and a push off a transition state.
TOGETHER, APART, PUSH = 1e-5, 1e-2, 2e-3
# Each bisection tries this many states at once.
SECTIONS = 3
GRID_ACCURACY = 1e-3
# A step is at most this share of the inverse rate, and two err by at most this many extents.
LONGEST_STEP, STEP_ACCURACY = 1.2, 7.5e-5
SHORTER, MOST_SHORTENINGS = 1.5, 12
# A fate is checked every few steps, for at most so many. One round has at most the third number.
STEPS_PER_CHECK, MOST_STEPS, ROUND_STEPS = 4, 6000, 300
# A motion is at rest if a step moves it by this share of the distance.
AT_REST = 1e-9
MOST_WIDENINGS = 12
ELSEWHERE = 2


class LostEdge(Exception):
    """Why the boundary cannot be followed."""


class Basins:
    """Of the two `ends`, vectors of `full`. The first row of `pair` leads to the first end.

    All motions take the same fixed steps, so that the boundary is the same for each.
    """

    def __init__(self, full: Discretisation, ends: Array, rng: np.random.Generator) -> None:
        self.full, self._ends, self.time = full, ends, 0.0
        self.discretisation = finest(full, full, [*ends, ends.mean(axis=0)], GRID_ACCURACY)
        self.pair = self.discretisation.resample(ends, full)
        self._strays: list[Array] = []
        self._prepare()
        bend = remove(self.discretisation.space.noise(rng), self.discretisation.symmetry.conserved)
        middle = self.pair.mean(axis=0) + BEND * self._distance * bend
        if np.isfinite(self.discretisation.drifts(middle[None])).all():
            self._prepare(middle)
            self._pair_with_an_end(middle)

    def advance(self) -> tuple[Array, Array]:
        """Bring the pair together, and follow it until it parts. Gives times and its midpoints."""
        self._bisect()
        while self._refined_for(self._strays):  # they may only have lacked points
            self._start_anew()
            self._bisect()
        rows = [self.pair.mean(axis=0)]
        while len(rows) <= ROUND_STEPS and self._gap < APART * self._distance:
            self.pair = self._stepper.step(self._nonlinear, self.pair)
            rows.append(self.pair.mean(axis=0))
        if not np.isfinite(self.pair).all():
            raise LostEdge("the motion on it blew up")
        times = self.time + self._stepper.dt * np.arange(1, len(rows))
        self.time = times[-1]
        return times, self._adapt(np.array(rows[1:]))

    def fates(self, rows: Array) -> Array:
        """For each: 0 or 1 for an end, or `ELSEWHERE`."""
        fates, active = np.full(len(rows), ELSEWHERE), np.arange(len(rows))
        for _ in range(MOST_STEPS // STEPS_PER_CHECK):
            checked = rows
            for _ in range(STEPS_PER_CHECK):
                before, rows = rows, self._stepper.step(self._nonlinear, rows)
            gaps = row_norms(self.discretisation.symmetry.invariants(rows)[:, None] - self._shapes)
            has_arrived = gaps.min(axis=1) < ARRIVED * self._distance
            fates[active[has_arrived]] = gaps.argmin(axis=1)[has_arrived]
            goes_on = ~has_arrived & (row_norms(rows - before) > AT_REST * self._distance)
            self._strays = [*self._strays, *checked[~(has_arrived | goes_on)]][-SECTIONS:]
            rows, active = rows[goes_on], active[goes_on]
            if not len(rows):
                break
        return fates

    def fates_beside(self, point: State, direction: Array) -> list[int]:
        x, push = self.discretisation.resample(np.array([point.x, direction]), point.discretisation)
        push *= self._distance / norm(push)
        for share in (PUSH, APART, 3 * APART):  # coarse steps may have moved the boundary a little
            fates = self.fates(x + np.outer([share, -share], push)).tolist()
            if fates[0] != fates[1]:
                break
        return fates

    @property
    def _gap(self) -> float:
        return norm(self.pair[1] - self.pair[0])

    def _bisect(self) -> None:
        shares = np.linspace(0, 1, SECTIONS + 2)[:, None]
        while self._gap > TOGETHER * self._distance:
            line = self.pair[0] + shares * (self.pair[1] - self.pair[0])
            first_beyond = 1 + int(np.append(self.fates(line[1:-1]) != 0, True).argmax())
            self.pair = line[first_beyond - 1 : first_beyond + 1]

    def _adapt(self, rows: Array) -> Array:
        """Take a finer level or shorter steps if the motion needs them.

        Gives `rows` on the level.
        """
        old = self.discretisation
        if self._refined_for([rows[-1]]) or not self._step_suits(rows[-1]):
            self._start_anew()
        return self.discretisation.resample(rows, old)

    def _refined_for(self, states: list[Array]) -> bool:
        """Move to a finer level, if one of these needs it."""
        old, self._strays = self.discretisation, []
        if not (states := [x for x in states if np.isfinite(old.linearize(x).drift).all()]):
            return False
        needed = finest(self.full, old, states, GRID_ACCURACY)
        if needed.space.dimension > old.space.dimension:
            self.discretisation, self.pair = needed, needed.resample(self.pair, old)
        return self.discretisation is not old

    def _step_suits(self, x: Array) -> bool:
        error = self._step_error(x) / STEP_ACCURACY
        is_timid = error < 1 / SHORTER**5 and SHORTER * self._stepper.dt <= self._longest
        return error <= SHORTER**4 and not is_timid

    def _start_anew(self) -> None:
        """Choose the step again. That moves the boundary, so widen the pair until it straddles."""
        self._prepare(middle := self.pair.mean(axis=0))
        for _ in range(MOST_WIDENINGS):
            fates = self.fates(self.pair)
            if fates[0] == 0 != fates[1]:
                return
            self.pair = self.pair + (self.pair - self.pair[::-1])
        self._pair_with_an_end(middle)

    def _pair_with_an_end(self, x: Array) -> None:
        self.pair = self.discretisation.resample(self._ends, self.full).copy()
        self.pair[int(self.fates(x[None])[0] != 0)] = x

    def _prepare(self, *others: Array) -> None:
        ends = self.discretisation.resample(self._ends, self.full)
        self._shapes = self.discretisation.symmetry.invariants(ends)
        self._distance = norm(self._shapes[1] - self._shapes[0])
        if not self._distance > TOGETHER * norm(ends[1] - ends[0]):
            raise InputError(
                "first and second differ only by a translation, so no edge parts them."
            )
        points = [self.discretisation.linearize(x) for x in (*ends, *others)]
        fastest = max(points, key=lambda linearization: linearization.explicit_rate)
        self._longest = LONGEST_STEP / fastest.explicit_rate
        self._stepper = Exponential(fastest.decay, self._longest)
        self._nonlinear = self.discretisation.nonlinear(fastest.decay)
        for _ in range(MOST_SHORTENINGS):
            if all(self._step_error(x) <= STEP_ACCURACY for x in others):
                break
            self._stepper = self._stepper.with_step(self._stepper.dt / SHORTER)

    def _step_error(self, x: Array) -> float:
        """In extents, once the fastest transients are over."""
        stepper, rows = self._stepper, x[None]
        for _ in range(2 * STEPS_PER_CHECK):
            rows = stepper.step(self._nonlinear, rows)
        error = stepper.checked_steps(self._nonlinear, stepper.start(self._nonlinear, rows))[2]
        return float(
            np.nan_to_num(norm(error) / self.discretisation.linearize(x).state_scale, nan=np.inf)
        )

"""The motion of a semilinear system to a given accuracy, with adaptive steps and an adaptive grid.

Steps are taken in pairs, whose error one step of twice the length reveals (step doubling). Every
few pairs, the motion moves to the coarsest grid that resolves it.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

from phasegad.core.arrays import Array, norm
from phasegad.spectral.resolution import EXACTING
from phasegad.stepping.control import StepControl, is_too_short
from phasegad.stepping.exponential import ORDER, Start
from phasegad.stepping.flow_map import FARTHEST, BlowUp, FlowMap, step_count
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import is_finer, is_much_coarser

CONTROL = StepControl(power=ORDER + 1)
# Errors add up, so each of n pairs of steps may err by ALL_STEPS / n accuracies, but by no less
# than LEAST_SHARE of one, and no more than one.
ALL_STEPS, LEAST_SHARE = 15.0, 0.25
# Waves keep their errors of phase, so with dispersion those two numbers are smaller.
ALL_WAVE_STEPS, LEAST_WAVE_SHARE = 1.0, 0.01
# A coarse grid may cut off this share of the accuracy. If it has come to cut off OVERDRAFT times
# as much, the last steps are taken again.
GRID_SHARE, OVERDRAFT = 0.02, 10
# While the motion speeds up, a step errs by at most this many accuracies of its own length, or by
# this share of the state.
MOVE_SHARE, ROUNDING = 100.0, 1e-14
# A jump of the equations in time errs in proportion to any step, so the bound above is dropped for
# steps under this share of the run.
JUMP = 1e-9
# The grid is checked after this many pairs of steps, and the stiff part is renewed if the system's
# rate has moved by this factor.
PAIRS_PER_CHECK, RATE_DRIFT = 6, 1.5
# The last so many steps before a sample time are made equal.
EVEN_STEPS = 12
# Steps are powers of this factor, so that their weights are used again.
STEP_FACTOR = 2**0.25


def adaptive_states(start: State, times: Array, accuracy: float) -> Iterator[State]:
    """The state at each of `times` but the first, on grids no finer than that of `start`."""
    integrator = _Integrator(start, times, max(accuracy, ROUNDING))
    while not integrator.is_finished:
        yield from integrator.advance()


class _Moment(NamedTuple):
    """The state at a `time`, and the number of sample times that it has `passed`."""

    time: float
    start: Start
    passed: int


class _Integrator:
    _moment: _Moment
    _discretisation: Discretisation
    _rate: float

    def __init__(self, start: State, times: Array, accuracy: float) -> None:
        self._full, self._times, self._accuracy = start.discretisation, times.tolist(), accuracy
        self._system = self._full.system
        self._cut = min(GRID_SHARE * accuracy, EXACTING)
        self._restart(start.coarsened(self._full, self._cut), self._times[0], 1)
        self._dt = accuracy ** (1 / CONTROL.power) / self._rate
        self._pairs_per_check = 1  # a smooth start soon needs more modes

    @property
    def is_finished(self) -> bool:
        return self._moment.passed == len(self._times)

    def advance(self) -> list[State]:
        """Take a few steps, check the grid, and return the samples that were passed."""
        current, moment, samples = self._discretisation, self._moment, list[Array]()
        for _ in range(self._pairs_per_check):
            moment, samples = self._pair(moment)
            if samples:
                break
        self._pairs_per_check, end = PAIRS_PER_CHECK, State(current, moment.start.x)
        needed = self._full.coarsened_for(end, self._cut)
        must_grow = is_finer(needed, current)
        if must_grow and is_finer(self._full.coarsened_for(end, OVERDRAFT * self._cut), current):
            moment, samples = self._moment, []
        point = end.at_time(moment.time).linearize()
        is_stale = abs(math.log(point.rate / self._rate)) > math.log(RATE_DRIFT)
        is_stale |= self._system.depends_on_time  # so may the stiff part
        must_move = must_grow or is_much_coarser(needed, current) or point.is_outdated
        self._moment = moment
        if (must_move or is_stale) and not self.is_finished:
            state = State(current, moment.start.x).on(needed if must_move else current)
            self._restart(state, moment.time, moment.passed)
        return [State(current, sample) for sample in samples]

    def _restart(self, state: State, time: float, passed: int) -> None:
        """Go on from `state`, with the stiff part and the scales that suit it."""
        if self._system.depends_on_time:
            state = state.at_time(time).refitted()
        linearization, self._discretisation = state.linearize(), state.discretisation
        self._rate, self._state_scale = linearization.rate, linearization.state_scale
        flow = FlowMap(state.discretisation, linearization.decay, 0.0)
        self._has_waves = flow.dispersion is not None
        self._moment = _Moment(time, flow.start(state.x, time), passed)
        self._flow_with_step = functools.lru_cache(maxsize=3)(flow.with_step)

    def _pair(self, moment: _Moment) -> tuple[_Moment, list[Array]]:
        """The end of two equal steps, and the states at the sample times that they reach."""
        time, start, passed = moment
        while True:
            dt = self._step_length(moment)
            flow = self._flow_with_step(float(f"{dt:.13e}"))  # rounding must not cost new weights
            middle, after, error = flow.checked_steps(start)
            end = flow.start(after, time + 2 * dt)
            excess = self._excess(start, end, dt, norm(error))
            self._dt = dt * CONTROL.factor(excess)
            if excess <= 1 and norm(after) < FARTHEST * self._state_scale:
                break
            time_scale = max(time, min(self._times[passed], 1 / self._rate))
            if excess <= 1 or is_too_short(dt, time_scale):
                raise BlowUp(time)
        samples = []
        for state in (middle, after):
            time += dt
            if self._times[passed] - time < dt / 2:
                time, passed = self._times[passed], passed + 1
                samples.append(state)
        return _Moment(time, end, passed), samples

    def _excess(self, start: Start, end: Start, dt: float, error: float) -> float:
        """The `error` of a pair of steps, divided by the error that is allowed."""
        size, speed = max(self._state_scale, norm(start.x)), norm(end.drift)
        total, least = (
            (ALL_WAVE_STEPS, LEAST_WAVE_SHARE) if self._has_waves else (ALL_STEPS, LEAST_SHARE)
        )
        share = min(max(total * 2 * dt / self._times[-1], least), 1.0)
        may_jump = self._system.depends_on_time and dt < JUMP * self._times[-1]
        if speed > norm(start.drift) and not may_jump:  # errors grow, as does a faint perturbation
            by_move = MOVE_SHARE * self._accuracy * norm(end.x - start.x) + ROUNDING * size
            allowed = min(min(share, LEAST_SHARE) * self._accuracy * size, by_move)
        else:
            allowed = share * self._accuracy * size
        return error / allowed if math.isfinite(error + speed) else math.inf

    def _step_length(self, moment: _Moment) -> float:
        """The length of the next two steps. Each ends on a sample time, or well short of it."""
        gap = self._times[moment.passed] - moment.time
        dt = self._dt
        if self._system.depends_on_time:
            dt = min(dt, self._system.forcing_terms.longest_step(moment.time, self._times[-1]) / 2)
        longest = STEP_FACTOR ** math.floor(math.log(dt, STEP_FACTOR))
        count = step_count(gap, longest)
        is_last = moment.passed == len(self._times) - 1
        if count == 1 and not is_last and math.isclose(gap, self._times[1] - self._times[0]):
            return gap
        return gap / (count + count % 2) if count <= EVEN_STEPS else longest

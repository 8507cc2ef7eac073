"""Carry one state forward in time, to an accuracy or with noise."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.dynamics.exponential import Exponential
from phasegad.steady.levels import Point
from phasegad.systems.base import System

# These shares of the requested accuracy go to one step, and to what a coarse level cuts off.
STEP_SHARE, LEVEL_SHARE, SCIPY_SHARE = 0.4, 1e-2, 1e-3
# While the motion speeds up, a step errs by at most this many accuracies of its own length, or by
# this share of the state.
MOVE_SHARE, ROUNDING = 100.0, 1e-14
# A level is checked after this many steps, and the stiff part renewed if the rate has moved by this
# factor.
STEPS_PER_CHECK, RATE_DRIFT = 12, 1.5
# Steps are powers of this factor, so that their weights are used again.
STEP_FACTOR, SAFETY, MOST_GROWTH = 2**0.25, 0.85, 4.0
STEPPERS_KEPT = 4
# A solution has blown up if its steps have shrunk to this share of the time, or it is this many
# extents out.
SHORTEST_STEP, FARTHEST = 1e-13, 1e100
# A noisy step is this share of the inverse rate, which is measured again after so many steps.
NOISY_STEP, NOISY_STEPS_PER_CHECK = 0.1, 50
# LSODA forms a dense Jacobian, so a larger system gets an explicit integrator.
LARGEST_IMPLICIT = 2000


class BlowUp(Exception):
    """The solution cannot be followed past the time in `args`."""


def deterministic(system: System, x: Array, times: Array, accuracy: float) -> Iterator[Point]:
    """The state at each of `times` but the first."""
    if system.linearize(x).decay is None:
        yield from _by_scipy(system, x, times, accuracy)
        return
    run = _Adaptive(system, Point(system, x), times[0], accuracy)
    for time in times[1:]:
        while run.time < time:
            run.advance(time)
        yield run.point


class _Adaptive:
    """Exponential steps with error control, on the coarsest level that holds the state."""

    point: Point
    _rate: float

    def __init__(self, system: System, start: Point, time: float, accuracy: float) -> None:
        self.system, self.time, self._accuracy = system, time, accuracy
        self._move_to(start.adapted(system, LEVEL_SHARE * accuracy))
        self._dt = accuracy**0.25 / self._rate

    def advance(self, stop: float) -> None:
        """Some steps towards `stop`. They are taken again if the level turns out too coarse."""
        level, x, _ = self.point
        time, slope = self.time, level.linearize(x).drift
        for _ in range(STEPS_PER_CHECK):
            if time < stop:
                time, x, slope = self._step(time, x, slope, stop)
        needed = self.system.adapted(x, level, LEVEL_SHARE * self._accuracy)
        if np.any(np.greater(needed.space.shape, level.space.shape)):
            self._move_to(self.point.on(needed))
            return
        self.time, self.point = time, Point(level, x)
        is_stale = abs(math.log(level.linearize(x).rate / self._rate)) > math.log(RATE_DRIFT)
        if 2 * needed.space.dimension <= level.space.dimension:
            self._move_to(self.point.on(needed))
        elif is_stale:
            self._move_to(self.point)

    def _move_to(self, point: Point) -> None:
        at = point.system.linearize(point.x)
        self.point, self._decay, self._rate, self._extent = point, at.decay, at.rate, at.extent
        self._steppers: dict[float, Exponential] = {}

    def _step(self, time: float, x: Array, slope: Array, stop: float) -> tuple[float, Array, Array]:
        level = self.point.system
        size = max(self._extent, norm(x))
        allowed = STEP_SHARE * self._accuracy * size
        while True:
            ladder = STEP_FACTOR ** math.floor(math.log(self._dt, STEP_FACTOR))
            count = math.ceil((stop - time) / ladder - 1e-9)
            dt = (stop - time) / count if count <= STEPS_PER_CHECK else ladder
            after, new_slope, error = self._stepper(dt).checked_step(
                lambda y: level.linearize(y).drift, x, slope
            )
            excess = norm(error) / allowed
            if norm(new_slope) > norm(slope):  # a faint perturbation that grows will come to matter
                by_move = MOVE_SHARE * self._accuracy * norm(after - x) + ROUNDING * size
                excess = max(excess, norm(error) / by_move)
            factor = SAFETY / max(excess, 1e-9) ** 0.25 if math.isfinite(excess) else 0.0
            self._dt = dt * min(max(factor, 1 / MOST_GROWTH), MOST_GROWTH)
            if excess <= 1 and allowed < FARTHEST * self._extent:
                return (stop if count == 1 else time + dt), after, new_slope
            if dt <= SHORTEST_STEP * max(time, stop - time) or excess <= 1:
                raise BlowUp(time)

    def _stepper(self, dt: float) -> Exponential:
        key = float(f"{dt:.11e}")
        is_known = key in self._steppers
        self._steppers[key] = self._steppers.pop(key) if is_known else Exponential(self._decay, dt)
        for oldest in list(self._steppers)[:-STEPPERS_KEPT]:
            del self._steppers[oldest]
        return self._steppers[key]


def _by_scipy(system: System, x: Array, times: Array, accuracy: float) -> Iterator[Point]:
    """LSODA, which switches between explicit and implicit formulas as the stiffness asks."""
    from scipy.integrate import DOP853, LSODA  # slow to import

    level, x, _ = Point(system, x).adapted(system, 0)
    tolerance, extent = max(SCIPY_SHARE * accuracy, 3e-14), level.linearize(x).extent
    solver: Any = (LSODA if x.size <= LARGEST_IMPLICIT else DOP853)(
        lambda _, y: level.linearize(y).drift,
        times[0],
        x,
        times[-1],
        rtol=tolerance,
        atol=tolerance * extent / math.sqrt(x.size) * SCIPY_SHARE,
    )
    for time in times[1:]:
        while solver.t < time:
            before = solver.t
            solver.step()
            is_stuck = solver.t - before <= SHORTEST_STEP * before and solver.t < time
            if solver.status == "failed" or is_stuck or not norm(solver.y) < FARTHEST * extent:
                raise BlowUp(before)
        yield Point(level, solver.dense_output()(time))


def noisy(
    system: System,
    x: Array,
    times: Array,
    temperature: float,
    seeds: list[list[int]],
    dt: float | None,
) -> Iterator[Point]:
    """On the whole grid, since noise reaches every mode. Each interval has one of the `seeds`."""
    for time, stop, seed in zip(times[:-1], times[1:], seeds, strict=True):
        rng = np.random.default_rng(seed)
        while time < stop:
            at = system.linearize(x)
            longest = dt or NOISY_STEP / at.explicit_rate
            if not longest > SHORTEST_STEP * stop:
                raise BlowUp(time)
            count = math.ceil((stop - time) / longest - 1e-9)
            stepper, rows = Exponential(at.decay, (stop - time) / count), x[None]
            for taken in range(min(count, NOISY_STEPS_PER_CHECK)):
                kicks = math.sqrt(2 * temperature) * system.kicks(rows, rng)
                rows = stepper.noisy_step(system.drifts, rows, kicks)
                if not np.isfinite(rows).all():
                    raise BlowUp(time + taken * stepper.dt)
            x, is_last = rows[0], count <= NOISY_STEPS_PER_CHECK
            time = stop if is_last else time + NOISY_STEPS_PER_CHECK * stepper.dt
        yield Point(system, x)

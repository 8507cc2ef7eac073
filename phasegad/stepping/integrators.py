"""Carry one state forward in time, to an accuracy or with noise."""

import functools
import itertools
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.spectral.resolution import EXACTING
from phasegad.stepping.exponential import ORDER, Exponential, Start
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import is_finer, is_much_coarser

# Errors add up, so each of n pairs of steps may err by this over n accuracies, within these limits.
ALL_STEPS, LEAST_SHARE, MOST_SHARE = 15.0, 0.25, 1.0
# These shares of the requested accuracy go to what a coarse level cuts off, and to SciPy's steps.
GRID_SHARE, SCIPY_SHARE = 0.02, 1e-3
# Steps are taken again if their level has come to cut off this many times its share.
OVERDRAFT = 10
# While the motion speeds up, a step errs by at most this many accuracies of its own length, or by
# this share of the state.
MOVE_SHARE, ROUNDING = 100.0, 1e-14
# A level is checked after this many pairs of steps, and the stiff part renewed if the rate has
# moved by this factor.
PAIRS_PER_CHECK, RATE_DRIFT = 6, 1.5
# So many steps before a sample time, they are made even.
EVEN_STEPS = 12
# Steps are powers of this factor, so that their weights are used again.
STEP_FACTOR, SAFETY, MOST_GROWTH = 2**0.25, 0.85, 4.0
STEPPERS_KEPT = 3
# A solution has blown up if its steps have shrunk to this share of the time, or it is this many
# extents out.
SHORTEST_STEP, FARTHEST = 1e-13, 1e100
# LSODA's steps can grow far beyond the inverse rate. But so does the increment of its difference
# Jacobian, which reaches the size of the state soon after this many inverse rates.
LONGEST_IMPLICIT = 1e26
# A noisy step is this share of the inverse rate, which is measured again after so many steps.
NOISY_STEP, NOISY_STEPS_PER_CHECK = 0.1, 50
# LSODA forms a dense Jacobian, so a larger system gets an explicit integrator.
LARGEST_IMPLICIT = 2000
# SciPy takes no finer relative tolerance.
FINEST_SCIPY = 3e-14
# A population is followed down to this many extents. It is recognised this many from the start.
FAINT, NEARBY = 1e-100, 1e-3


class BlowUp(Exception):
    """The solution cannot be followed past the time in `args`."""


def sample_times(duration: float, samples: int) -> Array:
    """Evenly spaced times from 0 to `duration`."""
    if duration / (samples - 1) < sys.float_info.min:
        raise InputError(f"duration = {duration:g} is too short for double precision.")
    return np.linspace(0, duration, samples)


def check_duration(
    full: Discretisation, x: Array, duration: float, is_noisy: bool, dt: float | None
) -> None:
    """Refuse a run whose steps from `x` would be lost in the rounding of its time."""
    if dt is not None:
        if dt <= SHORTEST_STEP * duration:
            raise InputError(
                f"dt = {dt:g} would need over {1 / SHORTEST_STEP:.0e} steps for duration = "
                f"{duration:g}. Choose a longer dt or a shorter duration."
            )
        return
    linearization = full.linearize(x)
    rate = linearization.noisy_rate / NOISY_STEP if is_noisy else linearization.rate
    is_implicit = not is_noisy and not full.is_semilinear and x.size <= LARGEST_IMPLICIT
    most = LONGEST_IMPLICIT if is_implicit else 1 / SHORTEST_STEP
    if math.isfinite(rate) and duration * rate >= most:
        raise InputError(
            f"duration = {duration:g} is too long for double precision: the system's time scale at "
            f"the start is {1 / rate:.2g}. Choose a duration well under {most / rate:.2g}."
        )


def deterministic(full: Discretisation, x: Array, times: Array, accuracy: float) -> Iterator[State]:
    """The state at each of `times` but the first."""
    if not full.is_semilinear:
        yield from _by_scipy(full, x, times, accuracy)
        return
    run = _Adaptive(full, State(full, x), times, max(accuracy, ROUNDING))
    while not run.is_finished:
        yield from run.advance()


class _Moment(NamedTuple):
    """The state at a `time`, by when so many of the sample times have been `passed`."""

    time: float
    start: Start
    passed: int


class _Adaptive:
    """Exponential steps with error control, on the coarsest level that holds the state."""

    moment: _Moment
    _discretisation: Discretisation
    _rate: float

    def __init__(self, full: Discretisation, start: State, times: Array, accuracy: float) -> None:
        self.full, self._times, self._accuracy = full, times.tolist(), accuracy
        self._cut = min(GRID_SHARE * accuracy, EXACTING)
        self._restart(start.coarsened(full, self._cut), times[0], 1)
        self._dt = accuracy ** (1 / (ORDER + 1)) / self._rate
        self._pairs_per_check = 1  # a smooth start soon needs more modes

    def advance(self) -> list[State]:
        """The samples within some steps. Those are taken again if the level was too coarse."""
        discretisation, moment, samples = self._discretisation, self.moment, list[Array]()
        for _ in range(self._pairs_per_check):
            moment, samples = self._pair(moment)
            if samples:
                break
        self._pairs_per_check, x = PAIRS_PER_CHECK, moment.start.x
        state = State(discretisation, x)
        needed = self.full.coarsened_for(state, self._cut)
        must_grow = is_finer(needed, discretisation)
        if must_grow and is_finer(
            self.full.coarsened_for(state, OVERDRAFT * self._cut), discretisation
        ):
            moment, samples = self.moment, []
        is_stale = abs(math.log(discretisation.linearize(x).rate / self._rate)) > math.log(
            RATE_DRIFT
        )
        must_move = must_grow or is_much_coarser(needed, discretisation)
        self.moment = moment
        if (must_move or is_stale) and not self.is_finished:
            point = State(discretisation, moment.start.x).on(
                needed if must_move else discretisation
            )
            self._restart(point, moment.time, moment.passed)
        return [State(discretisation, sample) for sample in samples]

    @property
    def is_finished(self) -> bool:
        return self.moment.passed == len(self._times)

    def _restart(self, point: State, time: float, passed: int) -> None:
        """With the stiff part and the scales that suit `point`."""
        linearization = point.linearize()
        self._discretisation, self._rate, self._state_scale = (
            point.discretisation,
            linearization.rate,
            linearization.state_scale,
        )
        self._nonlinear, stepper = (
            point.discretisation.nonlinear(linearization.decay),
            Exponential(linearization.decay, 0.0),
        )
        self._stepper = functools.lru_cache(STEPPERS_KEPT)(stepper.with_step)
        self.moment = _Moment(time, stepper.start(self._nonlinear, point.x), passed)

    def _pair(self, moment: _Moment) -> tuple[_Moment, list[Array]]:
        """Where two equal steps end, and the states at the sample times that they reach."""
        time, start, passed = moment
        while True:
            dt = self._length(moment)
            stepper = self._stepper(float(f"{dt:.13e}"))  # rounding must not cost new weights
            middle, after, error = stepper.checked_steps(self._nonlinear, start)
            end = stepper.start(self._nonlinear, after)
            excess = self._excess(start, end, dt, norm(error))
            factor = SAFETY / max(excess, 1e-9) ** (1 / (ORDER + 1))
            self._dt = dt * min(max(factor, 1 / MOST_GROWTH), MOST_GROWTH)
            if excess <= 1 and norm(after) < FARTHEST * self._state_scale:
                break
            time_scale = max(time, min(self._times[passed], 1 / self._rate))
            if excess <= 1 or dt <= SHORTEST_STEP * time_scale:
                raise BlowUp(time)
        samples = []
        for state in (middle, after):
            time += dt
            if self._times[passed] - time < dt / 2:
                time, passed = self._times[passed], passed + 1
                samples.append(state)
        return _Moment(time, end, passed), samples

    def _excess(self, start: Start, end: Start, dt: float, error: float) -> float:
        """The `error` over that which is allowed."""
        size, speed = max(self._state_scale, norm(start.x)), norm(end.slope)
        if speed > norm(start.slope):  # errors grow too, and so does a faint perturbation
            by_move = MOVE_SHARE * self._accuracy * norm(end.x - start.x) + ROUNDING * size
            allowed = min(LEAST_SHARE * self._accuracy * size, by_move)
        else:
            share = min(max(ALL_STEPS * 2 * dt / self._times[-1], LEAST_SHARE), MOST_SHARE)
            allowed = share * self._accuracy * size
        return error / allowed if math.isfinite(error + speed) else math.inf

    def _length(self, moment: _Moment) -> float:
        """Of the next two steps. Each ends on a sample time, or well short of it."""
        gap = self._times[moment.passed] - moment.time
        longest = STEP_FACTOR ** math.floor(math.log(self._dt, STEP_FACTOR))
        count = math.ceil(gap / longest - 1e-9)
        is_last = moment.passed == len(self._times) - 1
        if count == 1 and not is_last and math.isclose(gap, self._times[1] - self._times[0]):
            return gap
        return gap / (count + count % 2) if count <= EVEN_STEPS else longest


def _by_scipy(full: Discretisation, x: Array, times: Array, accuracy: float) -> Iterator[State]:
    """LSODA, which switches between explicit and implicit formulas as the stiffness asks.

    If the drift or anything else uses LSODA meanwhile, Radau takes over: it is slower, but shares
    no state.
    """
    from scipy.integrate import DOP853, Radau  # slow to import

    from phasegad.stepping.lsoda import Disturbed, GuardedLSODA

    discretisation, x, _ = State(full, x).coarsened(full, 0)
    tolerance, state_scale = (
        max(SCIPY_SHARE * accuracy, FINEST_SCIPY),
        discretisation.linearize(x).state_scale,
    )
    floors = np.full(x.size, tolerance * state_scale / math.sqrt(x.size) * SCIPY_SHARE)
    floors[_grows_in_proportion(discretisation, x)] *= FAINT
    work_arrays = ExitStack()

    def restarted(method: Any, time: float, x: Array, first_step: float | None = None) -> Any:
        work_arrays.close()
        options = {"rtol": tolerance, "atol": floors, "first_step": first_step}
        solver = method(
            lambda _, y: discretisation.linearize(y).drift, time, x, times[-1], **options
        )
        if method is GuardedLSODA:
            work_arrays.callback(solver.release)
        return solver

    with work_arrays:
        solver = restarted(GuardedLSODA if x.size <= LARGEST_IMPLICIT else DOP853, times[0], x)
        for time in times[1:]:
            while solver.t < time:
                before, x = solver.t, solver.y.copy()
                try:
                    solver.step()
                except Disturbed:
                    solver = restarted(Radau, before, x)
                    continue
                except ValueError:
                    if isinstance(solver, Radau) and not np.isfinite(solver.J).all():
                        raise BlowUp(before) from None  # Radau cannot factorise it
                    raise
                length, is_outside = solver.t - before, np.isnan(solver.y).any()
                if is_outside and length > SHORTEST_STEP * time:
                    # A long step may leave the drift's domain, though the motion does not.
                    solver = restarted(type(solver), before, x, length / MOST_GROWTH**2)
                    continue
                is_stuck = length <= SHORTEST_STEP * before and solver.t < time
                if (
                    solver.status == "failed"
                    or is_stuck
                    or not norm(solver.y) < FARTHEST * state_scale
                ):
                    raise BlowUp(before)
            yield State(discretisation, solver.dense_output()(time))


def _grows_in_proportion(discretisation: Discretisation, x: Array) -> Array:
    """Whether each component's drift vanishes with it, exactly, as a population's does.

    However rare it becomes, it may come back, and rounding never hides it.
    """
    if x.size > LARGEST_IMPLICIT:
        return np.zeros(x.size, bool)
    state_scale, drifts = discretisation.linearize(x).state_scale, np.empty((2, x.size))
    generic = x + NEARBY * state_scale * discretisation.space.noise(np.random.default_rng(0))
    for share, i in itertools.product((1, 2), range(x.size)):
        probe = generic.copy()
        probe[i] = share * FAINT * state_scale
        drifts[share - 1, i] = discretisation.linearize(probe).drift[i]
    return (drifts[0] != 0) & np.isclose(drifts[1], 2 * drifts[0], atol=0)


def noisy(
    full: Discretisation,
    x: Array,
    times: Array,
    temperature: float,
    seeds: list[list[int]],
    dt: float | None,
) -> Iterator[State]:
    """On the whole grid, since noise reaches every mode. Each interval has one of the `seeds`."""
    for time, stop, seed in zip(times[:-1], times[1:], seeds, strict=True):
        rng = np.random.default_rng(seed)
        while time < stop:
            linearization = full.linearize(x)
            longest = dt or NOISY_STEP / linearization.noisy_rate
            if not longest > SHORTEST_STEP * stop:
                raise BlowUp(time)
            count = math.ceil((stop - time) / longest - 1e-9)
            stepper, rows = Exponential(linearization.decay, (stop - time) / count), x[None]
            nonlinear = full.nonlinear(linearization.decay)
            for taken in range(min(count, NOISY_STEPS_PER_CHECK)):
                noise_increments = math.sqrt(2 * temperature) * full.noise_increments(rows, rng)
                rows = stepper.noisy_step(nonlinear, rows, noise_increments)
                if not np.isfinite(rows).all():
                    raise BlowUp(time + taken * stepper.dt)
            x, is_last = rows[0], count <= NOISY_STEPS_PER_CHECK
            time = stop if is_last else time + NOISY_STEPS_PER_CHECK * stepper.dt
        yield State(full, x)

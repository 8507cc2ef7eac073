"""The states of one motion at given times: ẋ = b to an accuracy, or dx = b dt + √(2T) σ dW."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.stepping.adaptive import adaptive_states
from phasegad.stepping.control import SHORTEST_STEP, is_too_short
from phasegad.stepping.flow_map import BlowUp, FlowMap, step_count
from phasegad.stepping.scipy_solvers import LARGEST_IMPLICIT, scipy_states
from phasegad.systems.base import State
from phasegad.systems.dispersion import Dispersion
from phasegad.systems.linearization import Linearization

# LSODA's steps can grow far beyond the inverse rate. But so does the increment of its difference
# Jacobian, which reaches the size of the state soon after this many inverse rates.
LONGEST_IMPLICIT = 1e26
# A noisy step is this share of the inverse rate, which is measured again after so many steps.
NOISY_STEP, NOISY_STEPS_PER_CHECK = 0.1, 50
# While equations change in time, so many noisy steps or more share one stiff part. It may move by
# this share meanwhile, unless it jumps: that is, still moves so within this share of a step.
STEPS_PER_CHANGE, STIFF_DRIFT, JUMP = 12, 0.1, 1e-3


def sample_times(duration: float, samples: int) -> Array:
    """Evenly spaced times from 0 to `duration`."""
    if duration / (samples - 1) < sys.float_info.min:
        raise InputError(f"duration = {duration:g} is too short for double precision.")
    return np.linspace(0, duration, samples)


def check_duration(start: State, duration: float, is_noisy: bool, dt: float | None) -> None:
    """Refuse a run whose steps from `start` would be lost in the rounding of its time."""
    if dt is not None:
        if is_too_short(dt, duration):
            raise InputError(
                f"dt = {dt:g} would need over {1 / SHORTEST_STEP:.0e} steps for duration = "
                f"{duration:g}. Choose a longer dt or a shorter duration."
            )
        return
    linearization = start.refitted().linearize()
    rate = linearization.noisy_rate / NOISY_STEP if is_noisy else linearization.rate
    is_explicit = is_noisy or start.discretisation.is_semilinear or start.x.size > LARGEST_IMPLICIT
    most = 1 / SHORTEST_STEP if is_explicit else LONGEST_IMPLICIT
    if math.isfinite(rate) and duration * rate >= most:
        raise InputError(
            f"duration = {duration:g} is too long for double precision: the system's time scale at "
            f"the start is {1 / rate:.2g}. Choose a duration well under {most / rate:.2g}."
        )


def deterministic(start: State, times: Array, accuracy: float) -> Iterator[State]:
    """The state at each of `times` but the first, at which it is `start` on the full grid."""
    integrate = adaptive_states if start.discretisation.is_semilinear else scipy_states
    return integrate(start, times, accuracy)


def noisy(
    start: State, times: Array, temperature: float, seeds: list[list[int]], dt: float | None
) -> Iterator[State]:
    """The state at each of `times` but the first. Each interval has one of the `seeds`.

    The grid is never made coarser, since noise reaches every mode.
    """
    full, state = start.discretisation, start
    for time, stop, seed in zip(times[:-1], times[1:], seeds, strict=True):
        rng = np.random.default_rng(seed)
        while time < stop:
            state = state.at_time(time).refitted()
            linearization, rows = state.linearize(), state.x[None]
            longest = dt or NOISY_STEP / linearization.noisy_rate
            if is_too_short(longest, stop):
                raise BlowUp(time)
            until = stop
            if full.system.depends_on_time:
                span = full.system.forcing_terms.longest_step(time, times[-1])
                most = min(span, NOISY_STEPS_PER_CHECK * longest, stop - time)
                lasting, rate = _unchanged_for(state, time, most, JUMP * min(longest, span))
                until = stop if lasting == stop - time else time + lasting
                longest = dt or min(longest, NOISY_STEP / rate, span / STEPS_PER_CHANGE)
            count = step_count(until - time, longest)
            flow = FlowMap(state.discretisation, linearization.decay, (until - time) / count)
            for now in (time + flow.dt * np.arange(min(count, NOISY_STEPS_PER_CHECK))).tolist():
                rows = flow.noisy_step(rows, now, temperature, rng)
                if not np.isfinite(rows).all():
                    raise BlowUp(now)
            state = State(state.discretisation, rows[0])
            is_last = count <= NOISY_STEPS_PER_CHECK
            time = until if is_last else time + NOISY_STEPS_PER_CHECK * flow.dt
        yield (state := State(full, state.vector_on(full)))


def _unchanged_for(state: State, time: float, span: float, least: float) -> tuple[float, float]:
    """How much of `span` the stiff part at `time` serves for, and the noisy rate after that."""
    now = state.linearize()
    allowed = STIFF_DRIFT * (abs(_damping(now)) + now.rate)
    while True:
        later = state.at_time(time + span).linearize()
        if span <= least or np.all(abs(_damping(later) - _damping(now)) <= allowed):
            return span, later.noisy_rate
        span /= 2


def _damping(linearization: Linearization) -> Array:
    decay = linearization.decay
    return (
        decay.damping
        if isinstance(decay, Dispersion)
        else np.asarray(0.0 if decay is None else decay)
    )

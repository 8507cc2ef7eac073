"""The motion of a system with no diagonal stiff part, by SciPy's integrators.

LSODA switches between explicit and implicit formulas as the stiffness asks. If the drift or
anything else uses LSODA meanwhile, Radau takes over: it is slower, but shares no state.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from phasegad.core.arrays import EPSILON, Array, norm
from phasegad.core.run import check_time
from phasegad.stepping.control import is_too_short
from phasegad.stepping.flow_map import FARTHEST, BlowUp
from phasegad.systems.base import Discretisation, State

# SciPy's tolerance is this share of the requested accuracy. It takes none finer than the second.
SCIPY_SHARE, FINEST_SCIPY = 1e-3, 3e-14
# LSODA forms a dense Jacobian, so a larger system gets an explicit integrator.
LARGEST_IMPLICIT = 2000
# A population is followed down to this many state scales.
FAINT = 1e-100
# Equations that jump in time may take this many steps in a row that hardly advance it.
STEPS_AT_JUMP = 200


def scipy_states(start: State, times: Array, accuracy: float) -> Iterator[State]:
    """The state at each of `times` but the first."""
    start, passed = start.coarsened(start.discretisation, 0), 1
    for solver in _stepped(start, times, accuracy):
        while passed < len(times) and times[passed] <= solver.t:
            yield State(start.discretisation, solver.dense_output()(times[passed]))
            passed += 1


def scipy_steps(start: State, duration: float, accuracy: float) -> Iterator[tuple[float, State]]:
    """The time and the state after each step that the integrator chooses, from t = 0."""
    start = start.coarsened(start.discretisation, 0)
    for solver in _stepped(start, np.array([0, duration]), accuracy):
        yield solver.t, State(start.discretisation, solver.y.copy())


def _stepped(start: State, times: Array, accuracy: float) -> Iterator[Any]:
    """SciPy's solver after each of its steps, from the first of `times` to the last."""
    from scipy.integrate import DOP853, Radau  # slow to import

    from phasegad.stepping.lsoda import Disturbed, GuardedLSODA

    discretisation, x, end = start.discretisation, start.x, times[-1]
    tolerance = max(SCIPY_SHARE * accuracy, FINEST_SCIPY)
    first = discretisation.linearize(x)
    state_scale = first.state_scale
    # Where fast terms cancel, their rounding is a noise on the slow motion that no step can follow.
    noise = EPSILON * first.cancellation
    floors = np.full(x.size, max(tolerance * SCIPY_SHARE, noise) * state_scale / math.sqrt(x.size))
    system, stalls = discretisation.system, 0
    frozen = map(discretisation.at_time, system.typical_times)
    floors[np.all([_grows_in_proportion(each, x) for each in frozen], axis=0)] *= FAINT
    work_arrays = ExitStack()

    def drift(time: float, x: Array) -> Array:
        return discretisation.at_time(time).linearize(x).drift

    def jacobian(time: float, x: Array) -> Array:
        return discretisation.at_time(time).linearize(x).jvps(np.eye(x.size)).T

    # SciPy's own differences take steps so short that this noise swamps the slow rates.
    options = {"rtol": tolerance, "atol": floors} | ({"jac": jacobian} if noise > EPSILON else {})

    def restarted(
        method: Any, time: float, x: Array, first_step: float | None = None, until: float = end
    ) -> Any:
        work_arrays.close()
        solver = method(drift, time, x, until, first_step=first_step, **options)
        if method is GuardedLSODA:
            work_arrays.callback(solver.release)
        return solver

    with work_arrays:
        solver = restarted(GuardedLSODA if x.size <= LARGEST_IMPLICIT else DOP853, times[0], x)
        while solver.t < end:
            check_time()
            before, x = solver.t, solver.y.copy()
            if solver.status == "finished":  # at a change of the equations
                solver = restarted(type(solver), before, x)
            try:
                solver.step()
            except Disturbed:
                solver = restarted(Radau, before, x)
                continue
            except ValueError:
                if isinstance(solver, Radau) and not np.isfinite(solver.J).all():
                    raise BlowUp(before) from None  # Radau cannot factorise it
                raise
            dt, goal = solver.t - before, times[np.searchsorted(times, before, side="right")]
            if np.isnan(solver.y).any() and not is_too_short(dt, goal):
                # A long step may leave the drift's domain, though the motion does not.
                solver = restarted(type(solver), before, x, dt / 16)
                continue
            if system.depends_on_time:
                until = before + system.forcing_terms.longest_step(before, end)
                if solver.t > until:  # the step may have missed a pulse
                    solver = restarted(type(solver), before, x, until=until)
                    continue
            stalls = stalls + 1 if is_too_short(dt, before) and solver.t < goal else 0
            is_stuck = stalls > (STEPS_AT_JUMP if system.depends_on_time else 0)
            is_bounded = norm(solver.y) < FARTHEST * state_scale
            if solver.status == "failed" or is_stuck or not is_bounded:
                raise BlowUp(before)
            yield solver


def _grows_in_proportion(discretisation: Discretisation, x: Array) -> Array:
    """Whether each component's drift is in proportion to it near zero, as a population's is.

    Such a component may come back however rare it becomes, and rounding never hides it.
    """
    if x.size > LARGEST_IMPLICIT:
        return np.zeros(x.size, bool)
    state_scale, drifts = discretisation.linearize(x).state_scale, np.empty((2, x.size))
    generic = x + 1e-3 * state_scale * discretisation.space.noise(np.random.default_rng(0))
    for share, i in itertools.product((1, 2), range(x.size)):
        check_time()
        probe = generic.copy()
        probe[i] = share * FAINT * state_scale
        drifts[share - 1, i] = discretisation.linearize(probe).drift[i]
    return (drifts[0] != 0) & np.isclose(drifts[1], 2 * drifts[0], atol=0)

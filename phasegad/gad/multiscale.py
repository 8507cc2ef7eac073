"""The simplified multiscale GAD, for saddles of an averaged drift F (Gu and Zhou, section II D).

    ẋ = F − 2 ⟨F, v⟩ v,    v̇ = DF v − ⟨v, DF v⟩ v

The GAD runs on noisy estimates until it hovers about one point. Then Newton steps on ever longer
averages locate that point, and the scatter between independent replicas gives its error.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm, real_array, rms
from phasegad.core.errors import InputError, choose, positive, whole
from phasegad.core.memory import BYTES_PER_VALUE, check_room
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, report, running
from phasegad.gad.ensemble import Ensemble, GaveUp
from phasegad.gad.equations import reflect, turn
from phasegad.linalg.davidson import real_eigensystem
from phasegad.ode.slow_fast import SlowFast
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle, spoken
from phasegad.results.stored import StoredSystem
from phasegad.results.trajectory import Trajectory

# The macro step, as a fraction of the averaged system's time scale.
MACRO_FRACTION = 0.15
WINDOW = 12
MOST_MICRO_STEPS = 2_000_000
BATCHES = 16
MOST_ATTEMPTS = 3
HORIZON = 30
# Lengths of averages, in correlation times of the fast process: for a first estimate, a macro step,
# the least for DF, and the wait after x has moved.
FIRST_AVERAGE, STEP_AVERAGE, JACOBIAN_AVERAGE, SETTLING = 8.0, 1.5, 6, 2
# The GAD hovers if its net move is under WANDERING of its path, or its speed has fallen to SLOWED.
WANDERING, SLOWED = 0.6, 0.5
MOST_NEWTON_STEPS = 16
# A Newton step within this many errors is noise. So is a bias within this many.
NOISY_STEP, NOISY_BIAS = 4, 3
# An average is lengthened SPARE times more than its error asks, but at most MOST_GROWTH times.
SPARE, MOST_GROWTH = 1.2, 30
# A step holds about so many arrays of the slow and the fast variables of each replica.
COPIES_PER_REPLICA = 6


class _Moment(NamedTuple):
    time: float
    x: Array
    direction: Array
    force: Array
    growth: float


class _Estimate(NamedTuple):
    x: Array
    error: Array
    force: Array
    jacobians: Array  # one for each batch of replicas


def run_multiscale_gad(
    system: SlowFast,
    start: ArrayLike,
    *,
    standard_error: float = 0.005,
    method: str = "simplified",
    direction: ArrayLike | None = None,
    epsilon: float | None = None,
    replicas: int = 1024,
    seed: int = 0,
    max_steps: int = 500,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Saddle:
    """Find an index-1 saddle of the averaged drift F, from simulations of the fast process alone.

    Parameters
    ----------
    system : SlowFast
        The slow drift and the fast process.
    start : array_like
        The first value of the slow variables.
    standard_error : float
        The run stops when the standard error of each component is under this.
    method : {"simplified", "simplified-adjoint"}
        The form of the gentlest ascent dynamics.
    direction : array_like, optional
        The first direction. By default the least stable ones are tried in turn.
    epsilon : float, optional
        If given, the climb integrates the coupled system at this ε in place of the limit.
    replicas : int
        The number of independent copies of the fast process.
    seed : int
        The seed of the noise.
    max_steps : int
        A bound on the macro steps, with or without `epsilon`.
    progress : callable or bool, optional
        A function that is given each `Progress` report, or True for a progress bar.
    time_limit : float, optional
        Seconds after which the result so far is returned, with the `ending` "time-limit".

    Returns
    -------
    Saddle
        It has a `standard_error` for each component, and a `trajectory`.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.SlowFast(lambda x, y: x - y**2, lambda x, y: -y, 1.0, [0.0])  # F = x − 1/2
    >>> saddle = pg.run_multiscale_gad(system, [1.0], standard_error=0.01)
    >>> saddle.ending, saddle.state.round(1).tolist()
    ('converged', [0.5])
    """
    if not isinstance(system, SlowFast):
        raise InputError(f"run_multiscale_gad needs a SlowFast system, not {system!r:.60}.")
    settings: dict[str, Any] = {
        "index": 1,
        "method": choose("method", method, ("simplified", "simplified-adjoint")),
        "standard_error": positive("standard_error", standard_error),
        "epsilon": None if epsilon is None else positive("epsilon", epsilon),
        "replicas": whole("replicas", replicas, 8 * BATCHES),
        "seed": whole("seed", seed),
        "max_steps": whole("max_steps", max_steps, 1),
    }
    x = np.array(real_array("start", start), ndmin=1)
    v = None if direction is None else np.array(real_array("direction", direction), ndmin=1)
    if x.ndim != 1 or (v is not None and (v.shape != x.shape or not v.any())):
        raise InputError("start and direction must be lists of one length, and direction not zero.")
    system.check(x)
    per_replica = COPIES_PER_REPLICA * (x.size + system.fast_start.size)
    check_room("replicas", settings["replicas"], BYTES_PER_VALUE * per_replica)
    rng = np.random.default_rng(seed)
    with running(time_limit, progress):
        # The GAD converges only from near enough, so other directions are tried if it gets lost.
        for attempt in range(1 if v is not None else min(x.size, MOST_ATTEMPTS)):
            saddle = _search(system, x, attempt if v is None else v, rng, settings)
            if saddle.index == 1 or saddle.ending is Ending.TIME_LIMIT:
                break
    return saddle


def _search(
    system: SlowFast,
    x: Array,
    direction: Array | int,
    rng: np.random.Generator,
    settings: dict[str, Any],
) -> Saddle:
    moments: list[_Moment] = []
    estimate, patience = None, WINDOW
    ending = Ending.STEP_LIMIT
    problem = f"the GAD had not settled after {settings['max_steps']} macro steps"
    try:
        ensemble = Ensemble(system, x, settings["replicas"], rng)
        for moment in _climb(ensemble, x, direction, settings):
            moments.append(moment)
            report("macro steps", len(moments))
            if (patience := patience - 1) <= 0 and _is_hovering(moments[-WINDOW:]):
                centre = np.mean([each.x for each in moments[-WINDOW // 2 :]], axis=0)
                estimate = _locate(ensemble, centre, settings["standard_error"])
                if estimate is not None and _index(estimate)[0] == 1:
                    break
                patience = 2 * WINDOW
    except FloatingPointError as error:
        ending, problem = Ending.BLEW_UP, str(error)
    except GaveUp as error:
        ending, problem = Ending.NOT_FOUND, str(error)
    except OutOfTime:
        ending, estimate = Ending.TIME_LIMIT, None
        problem = f"the time limit passed after {len(moments)} macro steps"
    moments = moments or [_Moment(0.0, x, 0 * x, np.nan * x, 0.0)]
    return _result(moments, estimate, ending, problem, settings)


def _climb(
    ensemble: Ensemble, x: Array, direction: Array | int, settings: dict[str, Any]
) -> Iterator[_Moment]:
    """Euler steps of the GAD, with F and DF v estimated afresh for each.

    A number for `direction` stands for that eigenvector of DF, counted from the least stable.
    """
    everywhere, start, time = np.eye(x.size), x, 0.0
    jacobian = ensemble.average(x, ensemble.steps_in(FIRST_AVERAGE), everywhere)[1].mean(axis=0).T
    rate = float(np.linalg.norm(jacobian, 2)) or 1.0
    is_adjoint = settings["method"] == "simplified-adjoint"
    if isinstance(direction, int):
        direction = real_eigensystem(jacobian.T if is_adjoint else jacobian)[1][direction]
    v = direction / norm(direction)
    for step in range(settings["max_steps"]):
        if step % WINDOW == WINDOW - 1:
            ensemble.calibrate(x)
        ensemble.adapt_step(x)
        dt, parts, micro_steps = MACRO_FRACTION / rate, 1, ensemble.steps_in(STEP_AVERAGE)
        if epsilon := settings["epsilon"]:  # x then moves with every micro step
            parts, micro_steps = max(1, round(dt / (epsilon * ensemble.dt))), 1
            dt = epsilon * ensemble.dt
        before, sampled = (time, x, v), np.zeros((2, x.size))
        for _ in range(parts):
            forces, derivatives = ensemble.average(
                x, micro_steps, everywhere if is_adjoint else v[None]
            )
            force = forces.mean(axis=0)
            image = derivatives.mean(axis=0) @ v if is_adjoint else derivatives.mean(axis=0)[0]
            sampled += np.array([force, image]) / parts
            x, v = x + dt * reflect(force, [v[None]]), v + dt * turn(image, v[None])
            v, time = v / norm(v), time + dt
        rate = max(rate, norm(sampled[1]) / 3)
        yield _Moment(*before, sampled[0], v @ sampled[1])
        if norm(x - start) > HORIZON * (1 + norm(start)):
            raise GaveUp("the GAD ran away")


def _is_hovering(moments: list[_Moment]) -> bool:
    """Whether the direction is unstable, and the motion has died down or is mostly noise."""
    steps = np.diff([moment.x for moment in moments], axis=0)
    early, late = np.array_split(steps, 2)
    is_noise = norm(steps.sum(axis=0)) < WANDERING * sum(map(norm, steps))
    has_slowed = norm(late.sum(axis=0)) < SLOWED * norm(early.sum(axis=0))
    return sum(moment.growth for moment in moments) > 0 and (is_noise or has_slowed)


def _locate(ensemble: Ensemble, x: Array, wanted: float) -> _Estimate | None:
    """Locate the root near `x` to a `wanted` standard error, by Newton steps on longer averages.

    The last step is as short as the noise, so the error of DF is harmless.
    """
    ensemble.calibrate(x)
    memories, previous, estimate = FIRST_AVERAGE, np.inf, None
    for _ in range(MOST_NEWTON_STEPS):
        ensemble.adapt_step(x)
        shorter = ensemble.steps_in(max(JACOBIAN_AVERAGE, memories / FIRST_AVERAGE))
        derivatives = ensemble.average(x, shorter, np.eye(x.size))[1]
        jacobians = np.array(
            [batch.mean(axis=0).T for batch in np.array_split(derivatives, BATCHES)]
        )
        steps = min(ensemble.steps_in(memories), MOST_MICRO_STEPS)
        forces, bias = ensemble.unbiased_force(x, steps)
        inverse = np.linalg.pinv(jacobians.mean(axis=0))
        step = -inverse @ forces.mean(axis=0)
        noise = (forces @ inverse.T).var(axis=0, ddof=1) / len(forces)
        error = np.sqrt(noise + (jacobians @ step @ inverse.T).var(axis=0, ddof=1) / BATCHES)
        is_close = norm(step) <= NOISY_STEP * (
            norm(error) + (norm(estimate.error) if estimate else 0)
        )
        if not is_close and norm(step) > previous:
            return None
        x, previous = x + step, norm(step) if not is_close else np.inf
        estimate = _Estimate(x, error, forces.mean(axis=0), jacobians)
        if abs(inverse @ bias).max() > NOISY_BIAS * max(wanted, error.max()):
            ensemble.fraction /= 2  # an extrapolation is safe only where it is small
        elif is_close and (error.max() <= wanted or steps == MOST_MICRO_STEPS):
            return estimate
        elif is_close:
            memories *= min(MOST_GROWTH, SPARE * (error.max() / wanted) ** 2)
        ensemble.average(x, ensemble.steps_in(SETTLING), np.empty((0, x.size)))
    return None


def _index(estimate: _Estimate) -> tuple[int, Array, Array]:
    """The index, the eigenvalues, and their errors: three standard errors, by the jackknife."""

    def eigenvalues(matrix: Array) -> Array:
        return np.sort_complex(np.linalg.eigvals(matrix))[::-1]

    total = estimate.jacobians.sum(axis=0)
    values = eigenvalues(total / BATCHES)
    without = np.array([eigenvalues((total - each) / (BATCHES - 1)) for each in estimate.jacobians])
    errors = 3 * np.sqrt((BATCHES - 1) * without.real.var(axis=0))
    is_decided = bool(np.all(abs(values.real) > errors))
    return int(np.sum(values.real > 0)) if is_decided else -1, values, errors


def _result(
    moments: list[_Moment],
    estimate: _Estimate | None,
    ending: Ending,
    problem: str,
    settings: dict[str, Any],
) -> Saddle:
    """The result for an `estimate` of the root. Without one, `ending` and `problem` say why."""
    system, last = StoredSystem({"kind": "python:SlowFast"}), moments[-1]
    index, values, errors = (
        _index(estimate) if estimate else (-1, np.empty(0, complex), np.empty(0))
    )
    if estimate is None:
        is_late = ending is Ending.TIME_LIMIT
        advice = "Raise time_limit." if is_late else "Try another start or direction."
        status = f"No index-1 saddle found: {problem}. {advice}"
    elif index != 1:
        ending = Ending.UNCERTAIN_INDEX if index < 0 else Ending.WRONG_INDEX
        status = f"No index-1 saddle found: the GAD met a state with eigenvalues {spoken(values)}."
    else:
        error = estimate.error.max()
        converged = error <= settings["standard_error"]
        ending = Ending.CONVERGED if converged else Ending.INACCURATE
        status = (
            f"{'Converged to' if converged else 'Ran out of samples at'} a state of index 1 "
            f"(eigenvalue {spoken(values[:1])}), with a standard error of {error:.2g}."
        )
    times, states, directions, forces, _ = map(np.array, zip(*moments, strict=True))
    trajectory = Trajectory(system, times, states, directions, np.array([*map(rms, forces)]))
    if ending is Ending.TIME_LIMIT:
        trajectory = replace(trajectory, status=status, complete=False, ending=ending)
    return Saddle(
        system,
        state=(estimate or last).x,
        direction=last.direction,
        energy=np.nan,
        residual=rms((estimate or last).force),
        index=index,
        marginal=int(np.sum(abs(values.real) <= errors)),
        eigenvalues=values,
        eigenvalue_errors=errors,
        velocity=np.empty(0),
        converged=ending is Ending.CONVERGED,
        status=status,
        settings=settings,
        standard_error=estimate.error if estimate else np.full_like(last.x, np.nan),
        trajectory=trajectory,
        ending=ending,
    )

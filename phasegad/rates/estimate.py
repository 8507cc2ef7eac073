"""`transition_rate`: how often noise carries a system from one stable state to another."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, choose, lookup, positive, whole
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.threads import numerics
from phasegad.orbits.edge import track_edge
from phasegad.paths.ascent import GRID_ACCURACY
from phasegad.paths.descent import descents
from phasegad.paths.gradient import is_gradient, is_gradient_along, rise, way_along, way_back
from phasegad.rates.kramers import kramers
from phasegad.rates.result import Rate
from phasegad.rates.splitting import NoBasin, Outcome, OutOfSteps, Sampler, Strays
from phasegad.results.saddle import Saddle, Solution
from phasegad.results.trajectory import Trajectory
from phasegad.search.find import find_saddle, stable_state
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import is_steady
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.sweeps.workers import Workers
from phasegad.systems.base import Discretisation, State, System
from phasegad.systems.coarsening import finest

METHODS = ("splitting", "kramers")
# As an end, these starts stand for the saddle that they lead to.
PATTERNS = ("stripe-x", "stripe-y", "cross", "droplet", "nucleus")
# Runs are made in rounds of this many, whoever makes them. Fewer than the second give no error bar.
ROUND, FEWEST_RUNS = 4, 12
# A step is at most this share of the inverse rate. Its bias may be this share of the requested
# error.
LONGEST_STEP, BIAS_SHARE = 0.15, 0.3
# Heun's step makes the temperature too low by this times (rate × dt)².
COOLING = 0.25
MOST_HALVINGS, TRAJECTORIES_KEPT = 4, 4
# A stable state's own time is at least this share of that of its slowest mode.
SLOW_SHARE = 0.5
# This share of the arrivals may be false, or the requested error if that is more.
MOST_STRAYS = 0.05
# A noise that varies is probed with this many kicks at each state, in steps of this share of dt.
NOISE_PROBES, NOISE_PROBE_STEP = 64, 0.01
# An error of the barrier under this share of the temperature is not worth reporting.
EXACT = 1e-4
NO_GRADIENT = (
    'method "kramers" does not apply: this is no gradient system with plain noise. '
    'Use method "splitting".'
)
TOO_FAST = "which is faster than the saddle can be crossed"
TOO_SOFT = "but the noise moves a soft mode beyond where the energy is quadratic"
NOT_JOINED = (
    "Another stable state lies between start and end, so one saddle does not give their rate. "
    'Use method "splitting". For that saddle alone:'
)


def transition_rate(
    system: System,
    start: Any,
    end: Any,
    temperature: float,
    method: str = "splitting",
    relative_error: float = 0.1,
    seed: int = 0,
    *,
    budget: float = 1e9,
    dt: float | None = None,
    workers: int = 1,
    client: Any = None,
    progress: Callback | bool | None = None,
) -> Rate:
    """The rate from the stable state `start` to `end`, under dx = b dt + √(2T) dW.

    `end` is the other stable state, or the `Saddle` or `Orbit` on the way to it. "splitting"
    samples until the `relative_error`, or until it has spent the `budget` of steps of single
    replicas. Its runs are shared out by `workers` or a Dask `client`, with the same result.
    "kramers" is the weak-noise formula for a gradient system.
    """
    settings = {
        "method": choose("method", method, METHODS),
        "temperature": positive("temperature", temperature),
        "relative_error": positive("relative_error", relative_error),
        "seed": whole("seed", seed),
        "budget": positive("budget", budget),
        "dt": None if dt is None else positive("dt", dt),
    }
    pool, report = Workers(workers, client), callback(progress)
    with numerics():
        full = begin(system, start).discretisation
        first, end = stable_state(full.system, "start", start), _as_saddle(full, end) or end
        if settings["method"] == "kramers":
            if not is_gradient(full, first, begin(full.system, end).x):
                raise InputError(NO_GRADIENT)
            top, far = _top_and_far(full, first, end, seed, needs_saddle=True)
            rate = _by_formula(full, first, top, far, settings)
        else:
            top, far = _top_and_far(full, first, end, seed)
            ends = np.array([first, top, _beyond(full, first, top, end) if far is None else far])
            with pool.connected():
                rate = _by_splitting(full, ends, settings, pool, report)
    return replace(rate, status=" ".join(filter(None, [rate.status, full.noise_caveat()])))


def _as_saddle(full: Discretisation, end: Any) -> Saddle | None:
    """The saddle that `end` stands for, if it names a pattern or is an unstable steady state."""
    if isinstance(end, Solution):
        return None
    discretisation, x, _ = begin(full.system, end).coarsened(full, 0)
    linearization = at_steady_state(discretisation, x)
    if lookup(end, PATTERNS) or (is_steady(linearization) and rightmost(linearization).index):
        saddle = find_saddle(full.system, end)
        return saddle if saddle.converged else None
    return None


def _top_and_far(
    full: Discretisation, first: Array, end: Any, seed: int, needs_saddle: bool = False
) -> tuple[Array, Array | None]:
    """The transition state, and the stable state beyond it if that is what `end` gave."""
    if isinstance(end, Solution) and end.index > 0:
        return begin(full.system, end).x, None
    far = stable_state(full.system, "end", end)
    edge = track_edge(full.system, full.decode(first), full.decode(far), seed=seed)
    if needs_saddle and not edge.converged:  # splitting can do with any state on the edge
        edge = find_saddle(full.system, edge.state, seed=seed)
        if not edge.converged:
            raise InputError("No saddle was found between start and end. Give the saddle as end.")
    return begin(full.system, edge).x, far


def _beyond(full: Discretisation, first: Array, top: Array, end: Solution) -> Array:
    """The stable state on the other side of the transition state `end`."""
    discretisation = finest(full, full, [first, top], GRID_ACCURACY)
    first, top = discretisation.resample(np.array([first, top]), full)
    source = end.system.discretise(end.state)
    push = discretisation.resample(source.space.encode(end.direction), source)
    for side in descents(discretisation, top, push):
        if side.has_settled and not side.leads_to(discretisation, first):
            return full.resample(side.states[-1], discretisation)
    raise InputError("end leads to no stable state other than start. Give that state as end.")


def _by_formula(
    full: Discretisation, first: Array, top: Array, far: Array | None, settings: dict[str, Any]
) -> Rate:
    states = np.array([first, top] if far is None else [first, top, far])
    discretisation = finest(full, full, states, GRID_ACCURACY, rescale=False)
    start, saddle, *others = discretisation.resample(states, full)
    sides = descents(discretisation, saddle)
    back = way_back(discretisation, sides, start)
    way = np.array([start, saddle]) if back is None else back.states[::-1]
    if not is_gradient_along(discretisation, way):
        raise InputError(NO_GRADIENT)
    barrier = rise(full, way_along(full, discretisation, way, first, top))
    wanted, temperature = settings["relative_error"], settings["temperature"]
    log_rate, error, is_rare, is_harmonic = kramers(
        full, first, top, barrier.value, temperature, wanted / 2, settings["seed"]
    )
    if not barrier.error < EXACT * temperature:
        error += barrier.error / temperature
    status = (
        f"Rate {_spelled(log_rate, error)} by the weak-noise formula, over one saddle and its "
        "translations. It holds where the barrier is many times the temperature."
    )
    if not (is_rare and is_harmonic):
        status = (
            "The weak-noise formula does not hold at this temperature: it gives "
            f"{_spelled(log_rate, error)}, {TOO_SOFT if is_rare else TOO_FAST}. "
            'Lower the temperature, or use method "splitting".'
        )
    is_joined = not all(side.has_settled for side in sides) or all(
        any(side.leads_to(discretisation, x) for side in sides) for x in (start, *others)
    )
    converged = bool(is_joined and is_rare and is_harmonic and error <= wanted)
    status = status if is_joined else f"{NOT_JOINED} {status}"
    return Rate(full.system, log_rate, error, 0.0, converged, status, settings)


def _by_splitting(
    full: Discretisation, ends: Array, settings: dict[str, Any], pool: Workers, report: Callback
) -> Rate:
    wanted, seed, budget = settings["relative_error"], settings["seed"], int(settings["budget"])
    fastest = max(full.linearize(x).noisy_rate for x in ends)
    memories = _memory(full, ends[0]), _memory(full, ends[2])
    dt = settings["dt"] or LONGEST_STEP / fastest
    sampler = Sampler(full, ends, memories, settings["temperature"], dt, budget)
    outcomes, problem, exponent, lag = list[Outcome](), "", math.nan, 0.0
    try:
        halvings = 0 if settings["dt"] else MOST_HALVINGS
        sampler, pilot = _planned(sampler, [seed, 0], max(MOST_STRAYS, wanted), halvings)
        # The rate goes as exp(−exponent), so it feels an error in T that many times over.
        exponent, spent = max(1.0, math.log(fastest) - pilot.log_rate), pilot.steps
        lag, allowed = _noise_rate(sampler, pilot), BIAS_SHARE * wanted / exponent
        # The root of lag × dt + COOLING × (fastest × dt)² = allowed.
        dt = 2 * allowed / (lag + math.sqrt(lag**2 + 4 * COOLING * fastest**2 * allowed))
        dt = min(sampler.dt, dt)
        sampler = replace(sampler, dt=settings["dt"] or dt)
        pool.limit_to(ROUND)
        while len(outcomes) < FEWEST_RUNS or not _mean(outcomes)[1] <= wanted:
            sampler = replace(sampler, budget=(budget - spent) // ROUND)
            count = _runs_needed(outcomes, wanted, budget - spent)
            outcomes += (
                new := _shared_out(
                    pool, sampler, [[seed, 1 + len(outcomes) + i] for i in range(count)]
                )
            )
            spent += sum(each.steps for each in new)
            report(Progress("runs", len(outcomes)))
    except OutOfSteps:
        problem = f" The budget of {budget:.3g} steps ran out first: give a larger one."
    except NoBasin:
        problem = " The start does not hold at this temperature: look at a noisy evolve."
    except Strays:
        problem = (
            " Replicas that have made the progress of the end go back, or on to another state: "
            "the coordinate of the splitting does not suit this transition."
        )
    except FloatingPointError:
        problem = " A replica blew up, or left the drift's domain: give a shorter dt."
    log_rate, error = _mean(outcomes)
    bias = exponent * (lag * sampler.dt + COOLING * (fastest * sampler.dt) ** 2)
    status = (
        f"Rate {_spelled(log_rate, error)} from {len(outcomes)} runs. The time step "
        f"{sampler.dt:.3g} may add {100 * bias:.1f} %."
    )
    reactive = [each.reactive for each in outcomes if each.reactive][:TRAJECTORIES_KEPT]
    trajectories = tuple(_trajectory(full, *each) for each in reactive)
    status = (status if outcomes else "No rate found.") + problem
    return Rate(full.system, log_rate, error, bias, not problem, status, settings, trajectories)


def _memory(full: Discretisation, x: Array) -> float:
    """Replicas that have not filled the slowest mode of the basin give a wrong flux."""
    discretisation, coarse, _ = State(full, x).coarsened(full, GRID_ACCURACY)
    spectrum = rightmost(at_steady_state(discretisation, coarse))
    slowest = abs(spectrum.values.real[~spectrum.is_marginal]).min(initial=math.inf)
    return max(1 / full.linearize(x).explicit_rate, SLOW_SHARE / float(slowest))


def _noise_rate(sampler: Sampler, pilot: Outcome) -> float:
    """The relative change of σ per time along a transition. A step holds σ fixed, and so lags."""
    full = sampler.discretisation
    if full.whitening(sampler.ends) is None or pilot.reactive is None:
        return 0.0
    rows, time = np.repeat(pilot.reactive[1], NOISE_PROBES, axis=0), NOISE_PROBE_STEP * sampler.dt

    def noise_increments(rows: Array, seed: int = 0) -> Array:
        return full.noise_increments(rows, np.random.default_rng(seed))

    def squares(values: Array) -> Array:
        return (values**2).reshape(-1, NOISE_PROBES, rows.shape[1]).sum(axis=1)

    here, shake = (
        noise_increments(rows),
        math.sqrt(2 * sampler.temperature * time) * noise_increments(rows, seed=1),
    )
    drifted, shaken = (
        squares(noise_increments(rows + move) - here)
        / np.where(squares(here) > 0, squares(here), np.inf)
        for move in (time * full.drifts(rows), shake)
    )
    return float(np.nan_to_num(np.sqrt(drifted) + shaken).mean(axis=0).max()) / time


def _planned(
    sampler: Sampler, seed: list[int], most_strays: float, halvings: int
) -> tuple[Sampler, Outcome]:
    """Strong noise reaches states with a stiffer drift, so the step may have to be halved."""
    for _ in range(halvings):
        try:
            return sampler.planned(seed, most_strays)
        except FloatingPointError:
            sampler = replace(sampler, dt=sampler.dt / 2)
    return sampler.planned(seed, most_strays)


def _runs_needed(outcomes: list[Outcome], wanted: float, budget: int) -> int:
    """Whole rounds, enough by the error so far but at most doubling. The budget may allow fewer."""
    if not outcomes:
        return ROUND
    excess = np.nan_to_num((_mean(outcomes)[1] / wanted) ** 2 - 1, nan=1.0)
    count = max(FEWEST_RUNS - len(outcomes), min(excess, 1) * len(outcomes))
    affordable = budget / np.mean([each.steps for each in outcomes])
    return ROUND * max(1, min(math.ceil(count / ROUND), int(affordable / ROUND)))


def _shared_out(pool: Workers, sampler: Sampler, seeds: list[list[int]]) -> list[Outcome]:
    tasks = [partial(sampler.run, seed) for seed in seeds]
    found = dict(pool.run(list(tasks)))
    for outcome in found.values():
        if isinstance(outcome, BaseException):
            raise outcome
    return [found[task] for task in tasks]


def _mean(outcomes: list[Outcome]) -> tuple[float, float]:
    """The logarithm of the mean rate, and its relative standard error."""
    logarithms = np.array([each.log_rate for each in outcomes])
    if len(outcomes) < 2 or not np.isfinite(largest := logarithms.max()):
        return math.nan, math.nan
    rates = np.exp(logarithms - largest)
    return largest + math.log(rates.mean()), float(
        rates.std(ddof=1) / rates.mean() / math.sqrt(len(rates))
    )


def _trajectory(full: Discretisation, times: Array, rows: Array) -> Trajectory:
    residuals = np.array([full.space.rms(drift) for drift in full.drifts(rows)])
    return Trajectory(full.system, times, np.array([*map(full.decode, rows)]), None, residuals)


def _spelled(log_rate: float, error: float) -> str:
    value = f"{math.exp(log_rate):.4g}" if not abs(log_rate) > 700 else f"exp({log_rate:.6g})"
    return f"{value} ± {100 * error:.2g} %" if error else value

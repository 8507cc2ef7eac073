"""A rate by splitting: the choice of its time step, and independent runs until it is accurate.

The rate goes as exp(−E/T), so a time step that changes the effective temperature by a fraction ε
biases it by ε E/T. For Heun's steps,

    ε = lag × dt + (rate × dt)² / 4

where `lag` is the relative change of the noise's strength in a unit of time.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.run import OutOfTime, no_time_limit, report
from phasegad.core.tolerances import PATH_ACCURACY
from phasegad.rates.result import Rate
from phasegad.rates.splitting import NoBasin, Outcome, OutOfSteps, Sampler, Strays
from phasegad.results.ending import Ending
from phasegad.results.trajectory import Trajectory
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.stepping.flow_map import BlowUp
from phasegad.sweeps.workers import Workers
from phasegad.systems.base import Discretisation, State

# Runs are made in rounds of this many, whoever makes them. Fewer than the second give no error bar.
ROUND, FEWEST_RUNS = 4, 12
# A step is at most this share of the inverse rate. Its bias may be this share of the requested
# error.
LONGEST_STEP, BIAS_SHARE = 0.15, 0.3
# Heun's step makes the temperature too low by this times (rate × dt)².
COOLING = 0.25
MOST_HALVINGS, TRAJECTORIES_KEPT = 4, 4
# A stable state's relaxation time is at least this share of that of its slowest mode.
SLOW_SHARE = 0.5
# This share of the arrivals may be false, or the requested error if that is more.
MOST_STRAYS = 0.05
# A noise that varies is probed with this many samples a state, in steps of this share of dt.
NOISE_PROBES, NOISE_PROBE_STEP = 64, 0.01


def sampled_rate(
    full: Discretisation, ends: Array, settings: dict[str, Any], pool: Workers
) -> Rate:
    """The rate from the first of `ends`, over the second, to the third."""
    wanted, seed, budget = settings["relative_error"], settings["seed"], int(settings["budget"])
    fastest = max(full.linearize(x).noisy_rate for x in ends)
    memories = _memory(full, ends[0]), _memory(full, ends[2])
    dt = settings["dt"] or LONGEST_STEP / fastest
    sampler = Sampler(full, ends, memories, settings["temperature"], dt, budget)
    outcomes, exponent, lag = list[Outcome](), math.nan, 0.0
    ending, problem = Ending.CONVERGED, ""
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
            new = _shared_out(pool, sampler, seed, range(len(outcomes), len(outcomes) + count))
            outcomes, spent = outcomes + new, spent + sum(each.steps for each in new)
    except OutOfTime:
        # An unfinished round is dropped, since the runs that finish first are no fair sample.
        ending, problem = Ending.TIME_LIMIT, "The time limit passed first: give a larger one."
    except OutOfSteps:
        ending = Ending.STEP_LIMIT
        problem = f"The budget of {budget:.3g} steps ran out first: give a larger one."
    except NoBasin:
        ending = Ending.NOT_FOUND
        problem = "The start does not hold at this temperature: look at a noisy evolve."
    except Strays:
        ending = Ending.NOT_FOUND
        problem = (
            "Replicas that have made the progress of the end go back, or on to another state: "
            "the coordinate of the splitting does not suit this transition."
        )
    except BlowUp:
        ending = Ending.BLEW_UP
        problem = "A replica blew up, or left the drift's domain: give a shorter dt."
    log_rate, error = _mean(outcomes)
    bias = exponent * (lag * sampler.dt + COOLING * (fastest * sampler.dt) ** 2)
    status = (
        f"Rate {spelled(log_rate, error)} from {len(outcomes)} runs. The time step "
        f"{sampler.dt:.3g} may add {100 * bias:.1f} %."
    )
    reactive = [each.reactive for each in outcomes if each.reactive][:TRAJECTORIES_KEPT]
    with no_time_limit():
        paths = tuple(_trajectory(full, *each) for each in reactive)
    status = f"{status if outcomes else 'No rate found.'} {problem}".strip()
    converged = ending is Ending.CONVERGED
    return Rate(
        full.system, log_rate, error, bias, converged, status, settings, paths, ending=ending
    )


def _memory(full: Discretisation, x: Array) -> float:
    """The relaxation time of a stable state. Until it has passed, replicas give a wrong flux."""
    discretisation, coarse, _ = State(full, x).coarsened(full, PATH_ACCURACY)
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

    here = noise_increments(rows)
    shake = math.sqrt(2 * sampler.temperature * time) * noise_increments(rows, seed=1)
    drifted, shaken = (
        squares(noise_increments(rows + move) - here)
        / np.where(squares(here) > 0, squares(here), np.inf)
        for move in (time * full.drifts(rows), shake)
    )
    return float(np.nan_to_num(np.sqrt(drifted) + shaken).mean(axis=0).max()) / time


def _planned(
    sampler: Sampler, seed: list[int], most_strays: float, halvings: int
) -> tuple[Sampler, Outcome]:
    """A sampler with levels, and its pilot run.

    Strong noise reaches states with a stiffer drift, so the step may have to be halved.
    """
    for _ in range(halvings):
        try:
            return sampler.planned(seed, most_strays)
        except BlowUp:
            sampler = replace(sampler, dt=sampler.dt / 2)
    return sampler.planned(seed, most_strays)


def _runs_needed(outcomes: list[Outcome], wanted: float, budget: int) -> int:
    """The number of further runs: whole rounds, which at most double those made so far."""
    if not outcomes:
        return ROUND
    excess = np.nan_to_num((_mean(outcomes)[1] / wanted) ** 2 - 1, nan=1.0)
    count = max(FEWEST_RUNS - len(outcomes), min(excess, 1) * len(outcomes))
    affordable = budget / np.mean([each.steps for each in outcomes])
    return ROUND * max(1, min(math.ceil(count / ROUND), int(affordable / ROUND)))


def _shared_out(pool: Workers, sampler: Sampler, seed: int, runs: range) -> list[Outcome]:
    """The outcomes of the `runs` with these numbers, in their order whoever makes them."""
    found = {}
    tasks = [partial(sampler.run, [seed, 1 + number]) for number in runs]
    for task, outcome in pool.run(list(tasks)):
        if isinstance(outcome, BaseException):
            raise outcome
        found[task] = outcome
        report("runs", runs.start + len(found))
    return [found[task] for task in tasks]


def _mean(outcomes: list[Outcome]) -> tuple[float, float]:
    """The logarithm of the mean rate, and its relative standard error."""
    logarithms = np.array([each.log_rate for each in outcomes])
    if len(outcomes) < 2 or not np.isfinite(largest := logarithms.max()):
        return math.nan, math.nan
    rates = np.exp(logarithms - largest)
    error = rates.std(ddof=1) / rates.mean() / math.sqrt(len(rates))
    return largest + math.log(rates.mean()), float(error)


def _trajectory(full: Discretisation, times: Array, rows: Array) -> Trajectory:
    residuals = np.array([full.space.rms(drift) for drift in full.drifts(rows)])
    return Trajectory(full.system, times, np.array([*map(full.decode, rows)]), None, residuals)


def spelled(log_rate: float, error: float) -> str:
    """A rate and its relative error, as a status gives them."""
    value = f"{math.exp(log_rate):.4g}" if not abs(log_rate) > 700 else f"exp({log_rate:.6g})"
    return f"{value} ± {100 * error:.2g} %" if error else value

"""Forward flux sampling (Allen, Warren and ten Wolde, 2005), with replicas that step in one batch.

rate = (flux out of the basin through a first level) × Π P(next level before the basin again). A
pilot run places the levels. With those fixed, each further run is an independent, unbiased
estimate.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.dynamics.exponential import Exponential
from phasegad.systems.base import System

# A batch holds about this many numbers, within these counts of replicas.
BATCH_NUMBERS, FEWEST_REPLICAS, MOST_REPLICAS = 40_000, 100, 4000
# In the stable state's own times: how long replicas settle, and how long their flux is counted.
SETTLING, COUNTING = 4.0, 8.0
# As quantiles of the coordinate in the basin: its edge, and the first level.
BASIN, FIRST_LEVEL = 0.5, 0.95
# Each level is reached by about this share of the replicas from the last.
PASSING = 0.3
# The far state is reached at this share of its coordinate, or where half of its basin lies.
ARRIVAL = 0.9
MOST_LEVELS = 200


class OutOfSteps(Exception):
    """The budget is spent."""


class NoBasin(Exception):
    """The noise does not let the replicas of the pilot run stay near the start."""


class Crossings(NamedTuple):
    """`states` just past a level, the `times` since they left the basin, and whence they came."""

    states: Array
    times: Array
    parents: Array


class Outcome(NamedTuple):
    """The logarithm of a run's rate, its steps, and one transition as times and states."""

    log_rate: float
    steps: int
    reactive: tuple[Array, Array] | None


@dataclass(frozen=True)
class Sampler:
    """For `system` from the first of `ends`, over the second, to the third.

    `levels` of the coordinate begin with the edge of the basin, and end at the far state.
    """

    system: System
    ends: Array
    temperature: float
    dt: float
    budget: int
    levels: tuple[float, ...] = ()

    def coordinate(self, rows: Array) -> Array:
        """Progress towards the saddle and the far state, from 0 to 1, wherever a pattern sits."""
        origin, direction = self._axis
        return (self.system.symmetry.invariants(rows) - origin) @ direction

    def planned(self, seed: list[int]) -> tuple["Sampler", Outcome]:
        """With its levels, from a pilot run."""
        run = _Run(self, seed)
        near, far = (self.coordinate(run.settled(end)) for end in self.ends[[0, 2]])
        goal = max(
            min(ARRIVAL, float(np.median(far))), (1 + self.coordinate(self.ends[1:2])[0]) / 2
        )
        basin, first = np.quantile(near, [BASIN, FIRST_LEVEL])
        if basin > np.median(far) / 2:
            raise NoBasin
        levels = [basin, min(first, (basin + goal) / 2)]
        log_rate, crossings = run.flux(basin, levels[1], goal)
        if not len(crossings.states):
            raise NoBasin
        while levels[-1] < goal and len(crossings.states) and len(levels) < MOST_LEVELS:
            highest = run.fired(crossings, basin, goal)[1]
            level = float(np.quantile(highest, 1 - PASSING))
            levels.append(goal if level >= goal else max(level, np.nextafter(levels[-1], goal)))
            crossings = run.fired(crossings, basin, levels[-1])[0]
            log_rate += math.log(max(len(crossings.states), 1) / self.replicas)
        return replace(self, levels=(*levels[:-1], goal)), Outcome(log_rate, run.steps, None)

    def run(self, seed: list[int]) -> Outcome:
        run, (basin, first, *others) = _Run(self, seed), self.levels
        log_rate, crossings = run.flux(basin, first, self.levels[-1])
        history = [crossings]
        for level in others:
            if len(history[-1].states):
                history.append(run.fired(history[-1], basin, level)[0])
                log_rate += _log(len(history[-1].states) / self.replicas)
        return Outcome(log_rate, run.steps, _traced_back(history))

    @property
    def replicas(self) -> int:
        return int(np.clip(BATCH_NUMBERS // self.ends.shape[1], FEWEST_REPLICAS, MOST_REPLICAS))

    @cached_property
    def _axis(self) -> tuple[Array, Array]:
        origin, saddle, far = self.system.symmetry.invariants(self.ends)
        direction = sum((each - origin) / norm(each - origin) for each in (saddle, far))
        return origin, direction / ((far - origin) @ direction)


class _Run:
    def __init__(self, sampler: Sampler, seed: list[int]) -> None:
        self._sampler, self._rng, self.steps = sampler, np.random.default_rng(seed), 0
        at = sampler.system.linearize(sampler.ends[0])
        self._stepper = Exponential(at.decay, sampler.dt)
        self._nonlinear = sampler.system.nonlinear(at.decay)
        self._steps_per_time = 1 / (at.explicit_rate * sampler.dt)

    def settled(self, x: Array) -> Array:
        rows = np.tile(x, (self._sampler.replicas, 1))
        for _ in range(math.ceil(SETTLING * self._steps_per_time)):
            rows = self._step(rows)
        return rows

    def flux(self, basin: float, level: float, goal: float) -> tuple[float, Crossings]:
        """The logarithm of the rate at which replicas pass `level`, coming from the basin."""
        sampler = self._sampler
        rows = self.settled(sampler.ends[0])
        is_inside, passed = sampler.coordinate(rows) < level, []
        warm_up = math.ceil(SETTLING * self._steps_per_time)
        count = math.ceil(COUNTING * self._steps_per_time)
        for step in range(warm_up + count):
            rows = self._step(rows)
            progress = sampler.coordinate(rows)
            passes = is_inside & (progress >= level)
            passed.append(rows[passes & (step >= warm_up)])
            rows[progress >= goal] = sampler.ends[0]
            is_inside = (is_inside & ~passes) | (progress < basin) | (progress >= goal)
        states = np.vstack(passed)
        log_rate = _log(len(states) / (len(rows) * count * sampler.dt))
        return log_rate, Crossings(states, np.zeros(len(states)), np.arange(len(states)))

    def fired(self, sources: Crossings, basin: float, level: float) -> tuple[Crossings, Array]:
        """Replicas from `sources`, until `level` or the basin. Also the highest that each came."""
        sampler, count = self._sampler, self._sampler.replicas
        # Each source is used equally often, as far as the count allows.
        parents = np.resize(self._rng.permutation(len(sources.states)), count)
        rows, active, time = sources.states[parents], np.arange(count), 0.0
        highest, found = np.full(count, -np.inf), []
        while True:
            progress = sampler.coordinate(rows)
            highest[active] = np.fmax(highest[active], progress)
            goes_on = (progress >= basin) & (progress < level)
            if not goes_on.all():
                origins = parents[active[progress >= level]]
                found.append((rows[progress >= level], sources.times[origins] + time, origins))
                rows, active = rows[goes_on], active[goes_on]
            if not len(rows):
                return Crossings(*map(np.concatenate, zip(*found, strict=True))), highest
            rows, time = self._step(rows), time + sampler.dt

    def _step(self, rows: Array) -> Array:
        sampler = self._sampler
        self.steps += max(len(rows), FEWEST_REPLICAS)  # a few replicas cost as much as a batch
        if self.steps > sampler.budget:
            raise OutOfSteps
        kicks = math.sqrt(2 * sampler.temperature) * sampler.system.kicks(rows, self._rng)
        rows = self._stepper.noisy_step(self._nonlinear, rows, kicks)
        if not np.isfinite(rows).all():
            raise FloatingPointError
        return rows


def _traced_back(history: list[Crossings]) -> tuple[Array, Array] | None:
    if not len(history[-1].states):
        return None
    position, moments = len(history[-1].states) // 2, {}
    for crossings in reversed(history):
        moments[crossings.times[position]] = crossings.states[position]
        position = crossings.parents[position]
    return np.array(list(moments))[::-1], np.array(list(moments.values()))[::-1]


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf

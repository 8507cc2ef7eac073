"""Forward flux sampling (Allen, Warren and ten Wolde, 2005), with replicas that step in one batch.

rate = Π P(next level before the basin again) / (mean time from one attempt to the next), where an
attempt leaves the basin through a first level. A pilot run places the levels. With those fixed,
each further run is an independent estimate.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.paths.descent import weights_at
from phasegad.stepping.flow_map import BlowUp, FlowMap
from phasegad.systems.base import Discretisation

# A batch holds about this many numbers, within these counts of replicas.
BATCH_NUMBERS, FEWEST_REPLICAS, MOST_REPLICAS = 40_000, 100, 4000
# Replicas settle, and their flux is counted, for so many relaxation times of the stable state.
SETTLING, COUNTING = 4.0, 8.0
# The edge of the basin, and the first level, are these quantiles of the coordinate in the basin.
BASIN, FIRST_LEVEL = 0.5, 0.95
# Each level is reached by about this share of the replicas from the last.
PASSING = 0.3
# The far state is reached at this share of its coordinate, or where half of its basin lies.
ARRIVAL = 0.9
MOST_LEVELS = 200
# The coordinate leans less towards a saddle that would otherwise lie beyond this share of it.
HIGHEST_TOP = 0.5
# An arrival is true if, without noise, it comes within this share of the way to the far state.
# It has this many of that state's relaxation times to do so.
NEAR, RELAXING = 0.5, 20.0


class OutOfSteps(Exception):
    """The budget is spent."""


class NoBasin(Exception):
    """The noise does not let the replicas of the pilot run stay near the start."""


class Strays(Exception):
    """Replicas at the last level are not yet bound for the far state."""


class Crossings(NamedTuple):
    """`states` just past a level, the `times` since they left the basin, and whence they came."""

    states: Array
    times: Array
    parents: Array


class Trials(NamedTuple):
    """The `crossings` of the replicas that passed, how high each came, and their mean time."""

    crossings: Crossings
    highest: Array
    duration: float


class Outcome(NamedTuple):
    """The logarithm of a run's rate, its steps, and one transition as times and states."""

    log_rate: float
    steps: int
    reactive: tuple[Array, Array] | None


@dataclass(frozen=True)
class Sampler:
    """Transitions from the first of `ends`, over the second, to the third.

    `memories` are the times in which the first and the third forget a disturbance. `levels` of the
    coordinate begin with the edge of the basin, and end at the far state.
    """

    discretisation: Discretisation
    ends: Array
    memories: tuple[float, float]
    temperature: float
    dt: float
    budget: int
    levels: tuple[float, ...] = ()

    def coordinate(self, rows: Array) -> Array:
        """Progress towards the saddle and the far state, from 0 to 1, wherever a pattern sits."""
        origin, direction = self._axis
        return (self.discretisation.symmetry.invariants(rows) - origin) @ direction

    def has_arrived(self, rows: Array) -> Array:
        """Whether each is near the far state in all directions, and not just by the coordinate."""
        origin, _, far = self._places(self.ends)
        return row_norms(self._places(rows) - far) < NEAR * norm(far - origin)

    def planned(self, seed: list[int], most_strays: float) -> tuple["Sampler", Outcome]:
        """This sampler with levels, and the pilot run that placed them.

        At most the share `most_strays` of its replicas may arrive falsely.
        """
        run = _Run(self, seed)
        near = self.coordinate(run.settled(self.ends[0], self.memories[0]))
        far = self.coordinate(run.settled(self.ends[2], min(self.memories)))
        goal = max(
            min(ARRIVAL, float(np.median(far))), (1 + self.coordinate(self.ends[1:2])[0]) / 2
        )
        basin, first = np.quantile(near, [BASIN, FIRST_LEVEL])
        if basin > np.median(far) / 2:
            raise NoBasin
        levels = [basin, min(first, (basin + goal) / 2)]
        log_rate, crossings = run.flux(basin, levels[1], goal)
        history = [crossings]
        if not len(crossings.states):
            raise NoBasin
        while levels[-1] < goal and len(crossings.states) and len(levels) < MOST_LEVELS:
            highest = run.fired(crossings, basin, goal).highest
            level = float(np.quantile(highest, 1 - PASSING))
            levels.append(goal if level >= goal else max(level, np.nextafter(levels[-1], goal)))
            history.append(crossings := run.fired(crossings, basin, levels[-1]).crossings)
            log_rate += math.log(max(len(crossings.states), 1) / self.replicas)
        if levels[-1] == goal and run.strays(crossings.states, most_strays):
            raise Strays
        pilot = Outcome(log_rate, run.steps, _traced_back(history))
        return replace(self, levels=(*levels[:-1], goal)), pilot

    def run(self, seed: list[int]) -> Outcome:
        run, (basin, first, *others) = _Run(self, seed), self.levels
        log_flux, crossings = run.flux(basin, first, self.levels[-1])
        history, log_chance, cycle = [crossings], 0.0, math.exp(-log_flux)
        for level in others:
            if len(history[-1].states):
                trials = run.fired(history[-1], basin, level)
                history.append(trials.crossings)
                # A rare attempt that lingers in a well on the way can take most of the time.
                cycle += math.exp(log_chance) * trials.duration
                log_chance += _log(len(history[-1].states) / self.replicas)
        return Outcome(log_chance - math.log(cycle), run.steps, _traced_back(history))

    @property
    def replicas(self) -> int:
        return int(np.clip(BATCH_NUMBERS // self.ends.shape[1], FEWEST_REPLICAS, MOST_REPLICAS))

    @cached_property
    def _axis(self) -> tuple[Array, Array]:
        places = self._places(self.ends)
        saddle, far = places[1:] - places[0]
        ratio, cosine = norm(saddle) / norm(far), saddle @ far / (norm(saddle) * norm(far))
        lean = 1.0
        if ratio > HIGHEST_TOP:  # else the saddle of a bent path may come after the far state
            lean = (HIGHEST_TOP - ratio * cosine) / (ratio - HIGHEST_TOP * cosine)
            lean = max(lean, 0.0) if ratio * cosine < 1 else lean
        direction = far / norm(far) + lean * saddle / norm(saddle)
        origin = self.discretisation.symmetry.invariants(self.ends[0])
        return origin, self._weights * direction / (far @ direction)

    @cached_property
    def _weights(self) -> Array | float:
        return weights_at(self.discretisation, self.ends)

    def _places(self, rows: Array) -> Array:
        return self.discretisation.symmetry.invariants(rows) * self._weights


class _Run:
    """The replicas of one run, with their random numbers and their count of `steps`."""

    def __init__(self, sampler: Sampler, seed: list[int]) -> None:
        self._sampler, self._rng, self.steps = sampler, np.random.default_rng(seed), 0
        linearization = sampler.discretisation.linearize(sampler.ends[0])
        self._flow = FlowMap(sampler.discretisation, linearization.decay, sampler.dt)

    def settled(self, x: Array, memory: float) -> Array:
        rows = np.tile(x, (self._sampler.replicas, 1))
        for _ in range(math.ceil(SETTLING * memory / self._sampler.dt)):
            rows = self._step(rows)
        return rows

    def flux(self, basin: float, level: float, goal: float) -> tuple[float, Crossings]:
        """The logarithm of the rate at which replicas pass `level`, per time that they wait."""
        sampler, memory = self._sampler, self._sampler.memories[0]
        rows = self.settled(sampler.ends[0], memory)
        is_inside, passed, waited = sampler.coordinate(rows) < level, [], 0
        warm_up, count = (math.ceil(times * memory / sampler.dt) for times in (SETTLING, COUNTING))
        for step in range(warm_up + count):
            waited += int(is_inside.sum()) if step >= warm_up else 0
            rows = self._step(rows)
            progress = sampler.coordinate(rows)
            passes = is_inside & (progress >= level)
            passed.append(rows[passes & (step >= warm_up)])
            rows[progress >= goal] = sampler.ends[0]
            is_inside = (is_inside & ~passes) | (progress < basin) | (progress >= goal)
        states = np.vstack(passed)
        log_rate = _log(len(states) / (max(waited, 1) * sampler.dt))
        return log_rate, Crossings(states, np.zeros(len(states)), np.arange(len(states)))

    def fired(self, sources: Crossings, basin: float, level: float) -> Trials:
        """Follow replicas from `sources` until they reach `level` or fall back into the basin."""
        sampler, count = self._sampler, self._sampler.replicas
        # Each source is used equally often, as far as the count allows.
        parents = np.resize(self._rng.permutation(len(sources.states)), count)
        rows, active, time = sources.states[parents], np.arange(count), 0.0
        highest, found, spent = np.full(count, -np.inf), [], 0.0
        while True:
            progress = sampler.coordinate(rows)
            highest[active] = np.fmax(highest[active], progress)
            goes_on = (progress >= basin) & (progress < level)
            if not goes_on.all():
                origins = parents[active[progress >= level]]
                found.append((rows[progress >= level], sources.times[origins] + time, origins))
                rows, active = rows[goes_on], active[goes_on]
            if not len(rows):
                crossings = Crossings(*map(np.concatenate, zip(*found, strict=True)))
                return Trials(crossings, highest, spent / count)
            rows, time = self._step(rows), time + sampler.dt
            spent += len(rows) * sampler.dt

    def strays(self, rows: Array, share: float) -> bool:
        """Whether more than this `share` of `rows` would not go on to the far state."""
        sampler, rows = self._sampler, rows[:: len(rows) // FEWEST_REPLICAS or 1]
        allowed = share * len(rows)
        for _ in range(math.ceil(RELAXING * sampler.memories[1] / sampler.dt)):
            if len(rows := rows[~sampler.has_arrived(rows)]) <= allowed:
                return False
            rows = self._step(rows, is_noisy=False)
        return True

    def _step(self, rows: Array, is_noisy: bool = True) -> Array:
        sampler = self._sampler
        self.steps += max(len(rows), FEWEST_REPLICAS)  # a few replicas cost as much as a batch
        if self.steps > sampler.budget:
            raise OutOfSteps
        # A rate is that of a steady system, so every step may begin at t = 0.
        temperature = sampler.temperature if is_noisy else 0.0
        rows = self._flow.noisy_step(rows, 0.0, temperature, self._rng)
        if not np.isfinite(rows).all():
            raise BlowUp(0.0)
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

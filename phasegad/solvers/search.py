"""The strategy of a search: climb on a coarse grid, hand over to Newton, and check the index.

Newton does not care about the index, so each steady state that it finds is examined. If the index
is wrong, the GAD goes on, pushed off that state if it has got stuck on it. If it runs away or
wanders, it starts again from a little further off.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove
from phasegad.core.progress import Callback, Progress, silent
from phasegad.solvers.comoving import Comoving, comoving
from phasegad.solvers.settings import Settings
from phasegad.solvers.spectrum import Spectrum, leading_directions, rightmost
from phasegad.solvers.steady import SEARCH_ACCURACY, Steady, refine, settle, slide
from phasegad.solvers.stepper import Stepper
from phasegad.systems.base import System

MOST_CLIMBS = 24
STEPS_PER_CLIMB = 2500
# Distances, as fractions of the space's extent.
SYMMETRY_BREAKING, PUSH, RUNAWAY = 1e-3, 0.1, 1e6
# The relative accuracy of eigenvalues on the search grid. Nearer to zero, the fine grid decides.
ROUGH = 2e-3


class Launch(NamedTuple):
    """Where a climb begins, on which grid, and with which frame, if not the least stable one."""

    system: System
    x: Array
    frame: Array | None = None


@dataclass
class Sighting:
    """A steady state that the search has met, and how often."""

    steady: Steady
    is_wanted: bool
    visits: int = 0
    pushes: int = 0


@dataclass
class Search:
    """One search on `system`. Without `verify`, it stops at a likely state on the coarse grid."""

    system: System
    settings: Settings
    progress: Callback = silent
    verify: bool = True
    sightings: list[Sighting] = field(default_factory=list)
    setbacks: list[str] = field(default_factory=list)
    steps: int = 0

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.settings.seed)
        self.nearest: tuple[float, Launch] | None = None

    def run(
        self, source: System, x: Array, is_warm: bool = False, guess: Spectrum | None = None
    ) -> Steady | None:
        """Search from `x`, a vector of `source`. A start that `is_warm` was a steady state."""
        start = self.coarse(source, x)
        self.nearest = math.inf, start
        sighting = self.examine(start, guess=guess) if is_warm else None
        restarts = self._restarts(start)
        for climb in range(MOST_CLIMBS):
            if (sighting and sighting.is_wanted) or self.steps >= self.settings.max_steps:
                break
            launch = self._push(sighting) if sighting and sighting.pushes < 4 else next(restarts)
            # Later climbs take more careful steps, and let Newton reach further.
            sighting = self.climb(launch, 0.4 if climb < 4 else 0.2, is_bold=climb >= 6)
        return sighting.steady if sighting and sighting.is_wanted else None

    def climb(self, launch: Launch, tolerance: float, is_bold: bool = False) -> Sighting | None:
        """Follow the GAD. Returns the state that was wanted, or another on which it got stuck."""
        level, stepper = launch.system, self._stepper(launch, tolerance)
        last = min(self.steps + STEPS_PER_CLIMB, self.settings.max_steps)
        first, interval = self.steps, 6
        while self.steps < last:
            steps = min(interval, last - self.steps)
            if setback := self._advance(stepper, steps, level.space.adopt(launch.x, launch.system.space)):
                self.setbacks.append(setback)
                return self.examine(launch, math.inf) if is_bold else None
            self.progress(Progress("GAD steps", self.steps))
            interval = min(250, max(6, (self.steps - first) // 2))
            here = self.coarse(level, stepper.at.x, stepper.frame, shrink=self.steps - first < 20)
            if here.system is not level:
                level, stepper = here.system, self._stepper(here, tolerance)
            if stepper.at.residual < self.nearest[0] if self.nearest else True:
                self.nearest = stepper.at.residual, here
            if not (stepper.is_ascending or is_bold or self._is_creeping(stepper.at)):
                continue
            sighting = self.examine(here, math.inf if is_bold else 0.5)
            if sighting is None and self._is_creeping(stepper.at):
                sighting = self._after_sliding(level, here.x)
            if sighting and (sighting.is_wanted or self._is_stuck(sighting.steady, here)):
                return sighting
        self.setbacks.append("wandered without settling")
        return None

    def examine(
        self, point: Launch, reach: float = 0.5, guess: Spectrum | None = None
    ) -> Sighting | None:
        """The steady state that Newton finds from `point`, if any, with a verdict on its index."""
        level = point.system
        if (at := settle(level, point.x, 1e-7, reach=reach)) is None:
            return None
        for sighting in self.sightings:
            if level.equivalent(at.x, sighting.steady.on(level), 1e-2 if level.space.box else 1e-4):
                sighting.visits += 1
                return Sighting(sighting.steady, False) if sighting.is_wanted else sighting
        at = comoving(level, at.x, level.neutral_directions(at.x))
        sighting = self._judge(Steady(level, at.x, rightmost(at, guess, ROUGH)))
        self.sightings.append(sighting)
        return sighting

    def coarse(
        self, source: System, x: Array, frame: Array | None = None, shrink: bool = True
    ) -> Launch:
        """`x` on the cheapest grid that is good enough to search on."""
        level = self.system.coarsened(x, source, SEARCH_ACCURACY)
        if not shrink and level.space.dimension <= source.space.dimension:
            level = source
        adopt = partial(level.space.adopt, source=source.space)
        return Launch(level, adopt(x), None if frame is None else adopt(frame))

    def _judge(self, steady: Steady) -> Sighting:
        index, spectrum = self.settings.index, steady.spectrum
        doubt = spectrum.widened(5 * ROUGH * spectrum.scale * (steady.system is not self.system))
        if not doubt.index <= index <= doubt.index + doubt.marginal and spectrum.converged:
            return Sighting(steady, False)
        if not self.verify and not doubt.marginal:
            return Sighting(steady, True)
        self.progress(Progress("verifying", self.steps))
        if (fine := refine(self.system, steady, self.settings.tolerance)) is None:
            self.setbacks.append("reached a state that did not survive on a finer grid")
            return Sighting(steady, False)
        return Sighting(fine, fine.spectrum.converged and fine.spectrum.index == index)

    def _stepper(self, launch: Launch, tolerance: float) -> Stepper:
        at, settings = comoving(launch.system, launch.x), self.settings
        frame = leading_directions(at, settings.index) if launch.frame is None else launch.frame
        linearize = partial(comoving, launch.system)
        return Stepper(linearize, at, frame, settings.method, settings.tau, tolerance=tolerance)

    def _advance(self, stepper: Stepper, steps: int, start: Array) -> str | None:
        """Take some steps. Returns what went wrong, if anything did."""
        space = stepper.at.space
        for _ in range(steps):
            self.steps += 1
            if not stepper.step():
                return "met a drift that is NaN, infinite or discontinuous"
        limit = RUNAWAY if not space.box else 100
        if norm(stepper.at.x - start) > limit * max(space.extent(start), 1.0):
            return "ran away to infinity"
        return None

    def _restarts(self, start: Launch) -> Iterator[Launch]:
        """The start, hardly perturbed, and then ever further off, to one side and the other."""
        level, x, _ = start
        at, extent = comoving(level, x), level.space.extent(x)
        yield Launch(level, x + SYMMETRY_BREAKING * extent * at.project(level.space.noise(self.rng)))
        direction = leading_directions(at, max(1, self.settings.index))[-1]
        for attempt in range(MOST_CLIMBS):
            distance = PUSH * 1.6**attempt if not level.space.box else min(PUSH * 2**attempt, 1.5)
            for sign in (1, -1):
                yield Launch(level, x + sign * distance * extent * direction)
            direction = level.space.noise(self.rng)

    def _push(self, sighting: Sighting) -> Launch:
        """Off a state of the wrong index, along the first direction whose stability is wrong."""
        steady, index = sighting.steady, self.settings.index
        spectrum, sign = steady.spectrum, (-1) ** sighting.pushes
        sighting.pushes += 1
        level, x, vectors = self.coarse(steady.system, steady.x)[:2] + (spectrum.vectors,)
        vectors = level.space.adopt(vectors, spectrum.space)
        wrong = min(index if spectrum.index > index else spectrum.index, len(vectors) - 1)
        direction = vectors[wrong] + 0.2 * sighting.pushes**2 * level.space.noise(self.rng) * 0.5
        return Launch(level, x + sign * PUSH * level.space.extent(x) * direction / norm(direction))

    def _is_stuck(self, steady: Steady, here: Launch) -> bool:
        x = steady.on(here.system)
        return here.system.equivalent(here.x, x, 0.3 * PUSH)

    def _is_creeping(self, at: Comoving) -> bool:
        """Whether the motion is almost wholly a translation."""
        if len(self.system.symmetries) == len(at.space.box):
            return False
        return norm(Comoving(at.base, np.eye(len(at.space.box))).drift) < 0.3 * norm(at.drift)

    def _after_sliding(self, source: System, x: Array, uphill: bool = False) -> Sighting | None:
        # A coarse grid would pin the pattern more strongly than the flow does.
        level = self.system.coarsened(x, source, 1e-8)
        rested = slide(level, level.space.adopt(x, source.space), uphill)
        return None if rested is None else self.examine(Launch(level, rested))

"""The strategy of a search: climb on a coarse grid, hand over to Newton, and check the index.

Newton does not care about the index, so each steady state that it finds is examined. If the index
is wrong, the GAD goes on, pushed off that state if it has got stuck on it. If it runs away or
wanders, it starts again from a little further off.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.progress import Callback, Progress, silent
from phasegad.dynamics.stepper import Stepper
from phasegad.steady.comoving import comoving
from phasegad.steady.refinement import SEARCH_ACCURACY, Steady, refine, settle
from phasegad.steady.saddle import Saddle
from phasegad.steady.settings import METHODS, Settings
from phasegad.steady.slow_modes import Valley, heading_of, slide
from phasegad.steady.spectrum import Spectrum, leading_directions, rightmost
from phasegad.steady.verdict import steady_saddle, unsteady_saddle
from phasegad.systems.base import System

MOST_CLIMBS = 24
STEPS_PER_CLIMB = 2500
# Distances, as fractions of the space's extent.
SYMMETRY_BREAKING, PUSH = 1e-3, 0.1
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
    climbs: int = 0
    accuracy: float = SEARCH_ACCURACY
    nearest: Launch | None = None
    least_residual: float = math.inf

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.settings.seed)

    def run(
        self, source: System, x: Array, is_warm: bool = False, guess: Spectrum | None = None
    ) -> Steady | None:
        """Search from `x`, a vector of `source`. A start that `is_warm` was a steady state."""
        start = self.nearest = self.coarse(source, x)
        at = start.system.linearize(start.x)
        is_steady = is_warm or at.residual <= 1e-8 * at.typical_residual
        sighting = self.examine(start, guess=guess) if is_steady else None
        restarts = self._restarts(start)
        while self.climbs < MOST_CLIMBS and self.steps < self.settings.max_steps:
            if sighting and sighting.is_wanted:
                break
            launch = self._push(sighting) if sighting and sighting.pushes < 4 else next(restarts)
            sighting = self.climb(launch)
        return sighting.steady if sighting and sighting.is_wanted else None

    def climb(self, launch: Launch) -> Sighting | None:
        """Follow the GAD. Returns the state that was wanted, or another on which it got stuck.

        Later climbs take more careful steps, may go higher, and let Newton reach further.
        """
        self.climbs += 1
        level, stepper, valley = launch.system, self._stepper(launch), Valley()
        taken, budget = 0, min(STEPS_PER_CLIMB, self.settings.max_steps - self.steps)
        while taken < budget:
            before, steps = stepper.at.x, min(max(6, taken // 2), 60, budget - taken)
            taken += steps
            if setback := self._advance(stepper, steps, launch):
                self.setbacks.append(setback)
                return self.examine(launch, math.inf) if self.climbs > 6 else None
            x = stepper.at.x
            leap = valley.leap(x - before, level.space.extent(x)) if taken > 60 else None
            here = self.coarse(level, x, stepper.frame, shrink=taken < 20)
            if stepper.at.residual < self.least_residual:
                self.nearest, self.least_residual = here, stepper.at.residual
            is_bold = self.climbs > 6 or taken > 1000
            # Newton is tried often at first, and later only now and then.
            if (stepper.is_ascending or is_bold) and (taken < 300 or taken % 240 < 60):
                sighting = self.examine(here, math.inf if is_bold else 0.5)
                if sighting and (sighting.is_wanted or self._is_stuck(sighting.steady, here)):
                    return sighting
            if leap is not None:
                if sighting := self._after_drifting(level, x, leap):
                    return sighting
                # A coarse grid pins interfaces with forces that can outweigh such slow ones.
                self.accuracy = min(self.accuracy, 1e-5)
                stepper = self._stepper(Launch(level, x + leap, stepper.frame))
            elif here.system is not level:
                level, stepper, valley = here.system, self._stepper(here), Valley()
        self.setbacks.append("wandered without settling")
        return None

    def examine(
        self, point: Launch, reach: float = 0.5, guess: Spectrum | None = None
    ) -> Sighting | None:
        """The steady state that Newton finds from `point`, if any, with a verdict on its index."""
        level = point.system
        if (at := settle(level, point.x, 1e-7, reach=reach)) is None:
            return None
        for known in self.sightings:
            if level.space.distance(at.x - known.steady.on(level), at.x) < 1e-3:
                known.visits += 1
                return known
        sighting = self._judge(Steady(level, at.x, rightmost(at, guess, ROUGH)))
        if sighting.is_wanted:
            return sighting
        for known in self.sightings:
            if known.steady.spectrum.index == sighting.steady.spectrum.index and level.equivalent(
                at.x, known.steady.on(level), 1e-3
            ):
                known.steady, known.visits = sighting.steady, known.visits + 1
                return known
        self.sightings.append(sighting)
        moved = self._off_wrong_position(sighting.steady)
        return moved if moved and moved.is_wanted else sighting

    def coarse(
        self, source: System, x: Array, frame: Array | None = None, shrink: bool = True
    ) -> Launch:
        """`x` on the cheapest grid that is good enough to search on."""
        level = self.system.coarsened(x, source, self.accuracy)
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
            self.setbacks.append("came to a small drift with no steady state near it")
            self.accuracy = max(1e-3 * self.accuracy, 1e-9)
            return Sighting(steady, False)
        return Sighting(fine, fine.spectrum.converged and fine.spectrum.index == index)

    def _stepper(self, launch: Launch) -> Stepper:
        at, settings = comoving(launch.system, launch.x), self.settings
        frame = launch.frame
        if frame is None:
            frame = leading_directions(at, settings.index, adjoint=METHODS[settings.method][0])
        linearize, tolerance = partial(comoving, launch.system), 0.4 if self.climbs <= 4 else 0.2
        return Stepper(linearize, at, frame, settings.method, settings.tau, tolerance=tolerance)

    def _advance(self, stepper: Stepper, steps: int, launch: Launch) -> str | None:
        """Take some steps. Returns what went wrong, if anything did."""
        for _ in range(steps):
            self.steps += 1
            if not stepper.step():
                return "met a drift that is NaN, infinite or discontinuous"
        self.progress(Progress("GAD steps", self.steps))
        at, space = launch.system.linearize(launch.x), launch.system.space
        rate, force = at.rate, max(norm(at.drift), at.rate * space.extent(launch.x))
        is_far = norm(stepper.at.x) > norm(launch.x) + space.horizon * space.extent(launch.x)
        ceiling = 2.0 ** (1 + self.climbs)
        if is_far or min(stepper.at.rate / rate, norm(stepper.at.drift) / force) > ceiling:
            return "ran away to infinity"
        return None

    def _restarts(self, start: Launch) -> Iterator[Launch]:
        """The start, hardly perturbed, and then ever further off, to one side and the other."""
        level, x, _ = start
        at = comoving(level, x)
        yield Launch(
            level, level.space.pushed(x, at.project(level.space.noise(self.rng)), SYMMETRY_BREAKING)
        )
        direction = leading_directions(at, max(1, self.settings.index))[-1]
        for attempt in range(MOST_CLIMBS):
            distance = min(PUSH * 2**attempt, 0.05 * level.space.horizon)
            for sign in (1, -1):
                yield Launch(level, level.space.pushed(x, direction, sign * distance))
            direction = level.space.noise(self.rng)

    def _push(self, sighting: Sighting) -> Launch:
        """Off a state of the wrong index: to one side, to the other, then more at random."""
        steady, pushes = sighting.steady, sighting.pushes
        sighting.pushes += 1
        level, x, _ = self.coarse(steady.system, steady.x)
        space = level.space
        direction = space.adopt(self._wrong_direction(steady), steady.system.space)
        x = space.pushed(x, direction, (-1) ** pushes * PUSH)
        return Launch(level, space.pushed(x, space.noise(self.rng), 0.1 * (1 + pushes) ** 2 * PUSH))

    def _wrong_direction(self, steady: Steady) -> Array:
        """The first eigenvector that is stable and should not be, or the reverse."""
        vectors = steady.spectrum.vectors
        if not len(vectors):
            return steady.system.space.noise(self.rng)
        vector = vectors[min(self.settings.index, steady.spectrum.index, len(vectors) - 1)]
        return vector / norm(vector)

    def _off_wrong_position(self, steady: Steady) -> Sighting | None:
        """If all that is wrong with a pattern is where it sits, let it slide somewhere else."""
        system, index = steady.system, self.settings.index
        heading = heading_of(system, steady.x, self._wrong_direction(steady))
        if heading is None or len(self.sightings) > 20:
            return None
        x = system.space.shifted(steady.x, heading * min(system.space.box) / 64)
        return self._after_sliding(system, x, uphill=steady.spectrum.index < index)

    def _is_stuck(self, steady: Steady, here: Launch) -> bool:
        return here.system.space.distance(here.x - steady.on(here.system), here.x) < 0.3 * PUSH

    def _after_drifting(self, system: System, x: Array, motion: Array) -> Sighting | None:
        """Where the pattern comes to rest, if its `motion` is nothing but a translation."""
        if heading_of(system, x, motion) is None:
            return None
        return self._after_sliding(system, x)

    def _after_sliding(self, source: System, x: Array, uphill: bool = False) -> Sighting | None:
        # A coarse grid would pin the pattern more strongly than the flow does.
        level = self.system.coarsened(x, source, 1e-8)
        rested = slide(level, level.space.adopt(x, source.space), uphill)
        return None if rested is None else self.examine(Launch(level, rested))


def search_result(search: Search, found: Steady | None) -> Saddle:
    """What was wanted, else the steady state that the search met most, else its best point."""
    system, settings = search.system, search.settings
    if found is not None:
        return steady_saddle(found, settings.as_dict(), settings.index)
    # A state of too high an index tells the user more than the stable state beside the start.
    ranked = sorted(
        search.sightings, key=lambda s: (s.steady.spectrum.index < settings.index, -s.visits)
    )
    for sighting in ranked[:3]:
        if fine := refine(system, sighting.steady, settings.tolerance):
            verb = "keeps coming back to" if sighting.visits > 1 else "met"
            return steady_saddle(fine, settings.as_dict(), settings.index, verb)
    assert search.nearest is not None
    level, x, _ = search.nearest
    reasons = " or ".join(reason for reason, _ in Counter(search.setbacks).most_common(2))
    status = (
        f"No index-{settings.index} saddle found, nor any steady state: in {search.steps} steps "
        f"the search {reasons or 'did not settle'}. There may be no saddle; try another start."
    )
    return unsteady_saddle(system, system.space.adopt(x, level.space), settings.as_dict(), status)
